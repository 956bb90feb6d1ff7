"""`doctor`: every check of this computer, and what is said if one of them fails."""

import os
import platform
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from pathlib import Path

from closedloop import __version__
from closedloop.errors import missing_extra
from closedloop.progress import step
from closedloop.tools.doctor import packages
from closedloop.tools.doctor.findings import Checkup, ComputerFinding, cause_and_remedy
from closedloop.tools.doctor.probe import Probe

_TOPICS = ("Python", "Packages", "Extras", "Screen", "Sound", "LSL", "Timers", "Disk", "Ports")
# A first import compiles a library, while a virus scanner reads each of its files.
_LOADING_S = 90.0
_MOST_AT_ONCE = 4


def doctor(folder: str | Path = ".") -> Checkup:
    """Check whether this computer can run a session, and say what to do about each finding.

    Windows open for a moment. No sound is played, and nothing is sent to a stimulator's port.

    Args:
        folder: Where sessions will be kept. It need not exist yet.

    Returns:
        The `findings`, each with a `topic`, `severity`, `text` and `remedy`; and `ready`, which is
        false if any would stop a session. As text, it is what `closedloop doctor` prints.
    """
    extras = [each for each in packages.EXTRAS if packages.is_installed(each)]
    probes = list(_probes(str(Path(folder).expanduser().absolute()), extras))
    with step("Checking this computer"):
        with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_AT_ONCE)) as pool:
            found = dict(zip(probes, pool.map(Probe.run, probes), strict=True))
        # These measure time, so each has the computer to itself.
        found |= {probe: probe.run() for probe in _timed_probes(extras)}
    working = [each for each in extras if not found[_loading(each)]]
    findings = [_python(), *_on_extras(extras, working), *chain(*found.values()), *_untried(extras)]
    return Checkup(tuple(sorted(findings, key=lambda each: _TOPICS.index(each.topic))))


def _python() -> ComputerFinding:
    text = (
        f"closedloop {__version__} runs on Python {platform.python_version()} "
        f"({platform.system()} {platform.machine()}), in {sys.prefix}."
    )
    if sys.maxsize > 2**32:
        return ComputerFinding("Python", "ok", text)
    remedy = "Install a 64-bit Python, and closedloop in that."
    return ComputerFinding("Python", "warning", f"{text} With 32 bits, memory runs out.", remedy)


def _on_extras(installed: list[str], working: list[str]) -> Iterator[ComputerFinding]:
    if working:
        yield ComputerFinding(
            "Extras", "ok", f"These are installed, and load: {', '.join(working)}."
        )
    absent = [each for each in packages.EXTRAS if each not in installed]
    if available := list(filter(packages.installs_here, absent)):
        uses = "".join(f"\n{each:<11}for {packages.EXTRAS[each]}" for each in available)
        command = packages.install_command(*available[:2])
        remedy = f"Install any that you need, in the closedloop folder. For example:\n{command}"
        yield ComputerFinding("Extras", "note", f"These are not installed:{uses}", remedy)
    for extra in (each for each in absent if each not in available):
        advice = str(missing_extra(f"For {packages.EXTRAS[extra]}, closedloop", extra))
        yield ComputerFinding("Extras", "note", *cause_and_remedy(advice))


def _untried(extras: list[str]) -> Iterator[ComputerFinding]:
    if "display" not in extras:
        for topic, what in (("Screen", "The participant's window"), ("Sound", "Sound")):
            yield ComputerFinding(
                topic, "note", f"{what} needs the extra 'display', and was not tried."
            )


def _loading(extra: str) -> Probe:
    return Probe(
        "Extras" if extra else "Packages",
        f"{__package__}.packages:check_packages",
        (extra,),
        "warning" if extra else "problem",
        f"The extra '{extra}' doesn't load" if extra else "A package doesn't load",
        "Install it afresh. In the closedloop folder, run:\n"
        f"{packages.install_command(extra)} --force-reinstall",
        _LOADING_S,
    )


def _probes(folder: str, extras: list[str]) -> Iterator[Probe]:
    yield from map(_loading, [packages.CORE, *extras])
    yield Probe(
        "LSL",
        f"{__package__}.lsl:check_lsl",
        (),
        "problem",
        "LSL doesn't work, so no amplifier's stream can be read",
        f"Let {sys.executable} through the firewall, and turn off any VPN. If you have a file "
        "lsl_api.cfg, or one that LSLAPICFG names, check that too.",
    )
    yield Probe(
        "Disk",
        f"{__package__}.disk:check_disk",
        (folder,),
        "problem",
        f"Nothing can be written in {folder}",
        "Keep sessions in a folder of your own, on this computer's disk.",
    )
    yield Probe(
        "Disk",
        f"{__package__}.disk:check_home",
        (),
        "warning",
        "Participants' daily totals can't be kept, so they can be given no real current",
        "Set the environment variable CLOSEDLOOP_HOME to a folder in which you may write.",
    )
    yield Probe(
        "Ports",
        f"{__package__}.ports:check_serial",
        (),
        "warning",
        "The serial ports can't be listed",
        "Unplug USB serial devices one by one, to find the driver that needs installing again.",
    )
    if "ni" in extras:
        yield Probe(
            "Ports",
            f"{__package__}.ports:check_ni",
            (),
            "warning",
            "National Instruments cards can't be listed",
            "Restart the computer. If that doesn't help, install NI-DAQmx again.",
        )
    if "visa" in extras:
        yield Probe(
            "Ports",
            f"{__package__}.ports:check_visa",
            (),
            "warning",
            "VISA doesn't work, so no generator on USB or the LAN can be used",
            "Install the VISA library of the generator's maker again.",
        )
    if "display" in extras:
        yield Probe(
            "Sound",
            f"{__package__}.sound:check_sound",
            (),
            "warning",
            "No sound output opens, so neither audible feedback nor stimulation by sound will work",
            "Choose a default output that no other program holds."
            + " If PortAudio is missing, install libportaudio2." * (sys.platform == "linux"),
        )
    yield Probe(
        "Screen",
        f"{__package__}.screen:check_screen",
        ("console",) * ("console" in extras),
        "warning",
        "The console can't open its window",
        "Install libxcb-cursor0, libxcb-icccm4 and libxcb-keysyms1, or use `closedloop run`."
        if sys.platform == "linux"
        else "Install the extra 'console' afresh, or use `closedloop run`.",
    )


def _timed_probes(extras: list[str]) -> Iterator[Probe]:
    yield Probe(
        "Timers",
        f"{__package__}.timers:check_timers",
        (),
        "warning",
        "The timers could not be measured",
        "Close other programs, and check again.",
    )
    if "display" in extras:
        yield Probe(
            "Screen",
            f"{__package__}.screen:check_window",
            (),
            "problem",  # since a live session opens it unasked
            "The participant's window doesn't open",
            "Install the graphics card's OpenGL driver, and work at the computer's own desktop. "
            "Until then, sessions need --display terminal.",
            _LOADING_S / 2,
        )
