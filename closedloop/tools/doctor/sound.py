"""Whether there is a sound device."""

from collections.abc import Iterator

from closedloop.tools.doctor.probe import Found


def check_sound() -> Iterator[Found]:
    """Open the default output without starting it, so that nothing is heard."""
    import sounddevice

    if not any(each["max_output_channels"] for each in sounddevice.query_devices()):
        yield (
            "note",
            "There is no sound output. Only audible feedback and stimulation by sound need one.",
            "For those, connect speakers or headphones, and make them the default output.",
        )
        return
    device = sounddevice.query_devices(kind="output")
    stream = sounddevice.OutputStream(device["default_samplerate"], channels=1)
    stream.close()
    yield "ok", f"The default output, '{device['name']}', opens. Nothing was played.", ""
