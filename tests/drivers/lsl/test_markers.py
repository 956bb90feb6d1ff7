import threading
from contextlib import closing
from uuid import uuid4

import pylsl

from closedloop.drivers.lsl.markers import MarkerStreams
from closedloop.drivers.lsl.source import LslSource
from testbench.rigs.processes import wait_for
from tests.kit.streams import (
    eeg_outlet,
    marker_outlet,
    microvolts,
    once_subscribed,
    push,
    unique_name,
)


def test_a_marker_stream_that_dies_before_its_first_read_does_not_hang_the_loop():
    name = f"brief-{uuid4()}"
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, "string", name))
    resolver = pylsl.ContinuousResolver("name", name)
    wait_for(resolver.results, 20)
    markers = MarkerStreams(resolver, "")
    markers.start()
    del outlet
    reading = threading.Thread(target=markers.read, daemon=True)
    reading.start()
    reading.join(10)
    assert not reading.is_alive()
    markers.close()


def test_named_streams_alone_are_joined_and_no_marker_of_theirs_is_lost_in_silence():
    name, eeg = unique_name(), microvolts(5)
    outlet, first_s = eeg_outlet(name), pylsl.local_clock() - 6
    described = pylsl.StreamInfo(f"{name}-notes", "annotations", 2, 0, "double64", name)
    described.set_channel_labels(["left", "right"])
    notes, task = pylsl.StreamOutlet(described), marker_outlet(f"{name}-task")
    other_room = marker_outlet(f"{name}-other")
    wanted = [f"{name}-notes", f"{name}-task@{name}-task", "absent"]
    events, sent = {}, [len(eeg)]

    def read_on():
        if chunk := source.read(250):
            events.update({event.value: event for event in chunk.events})
        else:
            push(outlet, eeg[:250], first_s + sent[0] / 250)
            sent[0] += 250
        return {"right", "unix"} <= events.keys() and any("left out" in each for each in events)

    with closing(LslSource(name, wanted)) as source:
        with once_subscribed(outlet, lambda _: push(outlet, eeg, first_s)):
            source.start()
        wait_for(lambda: len(source.marker_streams) == 2)
        assert source.marker_streams == (f"{name}-notes", f"{name}-task")
        assert f"joined: {name}-notes, {name}-task." in source.notes[-2]
        assert "'absent' of signal.marker_streams is not there" in source.notes[-1]
        notes.push_sample([0, -1], first_s + 2)
        task.push_sample(["early"], first_s - 1)
        task.push_sample(["unix"], 1.7e9)
        wait_for(read_on)
    assert not other_room.have_consumers()
    assert events["right"].sample == 500
    assert f"the markers of '{name}-task' are on another clock; timed by arrival" in events
    assert any("'early'" in text and "1.00 s before the first sample" in text for text in events)
