"""Real outlets on loopback. Nothing here depends on how fast the samples travel."""

import itertools
import time
from contextlib import closing
from threading import Event

import numpy as np
import pylsl
import pytest

from closedloop.drivers.lsl import streams
from closedloop.drivers.lsl.source import LslSource
from closedloop.drivers.source import SourceEnded
from closedloop.errors import InputError
from testbench.rigs.processes import wait_for
from tests.kit.streams import (
    CAP_8,
    eeg_outlet,
    marker_outlet,
    microvolts,
    once_subscribed,
    push,
    unique_name,
)

EEG = microvolts(8).astype(np.float32)


def read(source, samples, size=10):
    return [wait_for(lambda: source.read(size)) for _ in range(samples // size)]


def events_of(chunks, kind):
    return [event for chunk in chunks for event in chunk.events if event.kind == kind]


def markers_named(name, source, outlet, chunks, count, send=lambda: None):
    """Markers may travel slower than the EEG, so the EEG goes on until they have come."""
    for _ in range(1000):
        if len(ours := [e for e in events_of(chunks, "marker") if name in e.value]) >= count:
            break
        send()
        push(outlet, EEG[:10], chunks[-1].stamps[-1] + 1 / 250)
        chunks += read(source, 10)
        time.sleep(0.02)
    return ours


def test_samples_are_recut_with_their_stamps_and_markers_find_theirs_across_a_gap():
    name = unique_name()
    outlet, task = eeg_outlet(name), marker_outlet(name, rate_hz=500)
    kept, sent, all_sent = np.r_[:1000, 1050:2000], [], Event()

    def send(now_s):
        sent.extend(now_s - 8 + kept / 250)
        for sample in (0, 400, 1020, 1060):
            task.push_sample([f"{name} {sample}"], now_s - 8 + (sample + 0.2) / 250)
        for part in np.array_split(np.arange(len(kept)), 53):
            outlet.push_chunk(EEG[kept[part]], [sent[at] for at in part])
        all_sent.set()

    with once_subscribed(outlet, send), closing(LslSource(name)) as source:
        assert not outlet.have_consumers()
        assert source.header.labels == tuple(CAP_8)
        source.start()
        all_sent.wait()
        chunks = read(source, len(kept))
        ours = markers_named(name, source, outlet, chunks.copy(), 4)
    np.testing.assert_array_equal(np.concatenate([chunk.data for chunk in chunks]), EEG[kept])
    assert np.concatenate([chunk.stamps for chunk in chunks]).tolist() == sent
    assert [(gap.sample, gap.value) for gap in events_of(chunks, "gap")] == [
        (1000, "50 samples lost")
    ]
    assert [event.sample for event in ours] == [0, 400, 1000, 1010]


def test_a_silent_stream_gives_nothing_and_its_backlog_keeps_its_age():
    name = unique_name()
    outlet, first_s = eeg_outlet(name), pylsl.local_clock() - 9
    with once_subscribed(outlet, lambda _: push(outlet, EEG[:200], first_s)):
        source = LslSource(name)
        source.start()
    with closing(source):
        read(source, 200)
        assert source.read(10) is None
        push(outlet, EEG[200:1003], first_s + 0.8)
        backlog = read(source, 800)
        assert backlog[-1].time_s == pytest.approx(first_s + 999 / 250, abs=1e-4)
        assert not events_of(backlog, "gap")
        wait_for(lambda: source.read(10) or source._waiting == 3)
    np.testing.assert_array_equal(source.read(10).data, EEG[1000:1003])
    with pytest.raises(SourceEnded):
        source.read(10)


def test_a_restarted_connector_is_joined_again_and_the_pause_is_a_gap():
    name = unique_name()
    outlet, first_s = eeg_outlet(name), pylsl.local_clock() - 9
    with once_subscribed(outlet, lambda _: push(outlet, EEG[:500], first_s)):  # noqa: F821
        source = LslSource(name)
        source.start()
    with closing(source):
        read(source, 500)
        del outlet
        again = eeg_outlet(name)
        assert again.wait_for_consumers(60)
        push(again, EEG[1000:1500], first_s + 4)
        (gap,) = events_of(read(source, 500), "gap")
    assert (gap.sample, gap.duration_s) == (500, pytest.approx(2))


def test_a_task_that_starts_late_and_is_restarted_gives_each_marker_once():
    name = unique_name()
    outlet, first_s = eeg_outlet(name), pylsl.local_clock() - 3
    with once_subscribed(outlet, lambda _: push(outlet, EEG[:500], first_s)):
        source = LslSource(name)
        source.start()
    with closing(source):
        chunks = read(source, 500)
        for launch in (f"{name} first", f"{name} second"):
            # Any session on this computer joins it too, so a consumer need not be ours yet.
            task, numbers = marker_outlet(name), itertools.count()

            def send(task=task, launch=launch, numbers=numbers):
                task.push_sample([f"{launch} {next(numbers)}"], first_s + 1)

            found = markers_named(launch, source, outlet, chunks, 50, send)
            assert {event.sample for event in found} == {250}
            received = [int(event.value.split()[-1]) for event in found]
            assert received == list(range(received[0], received[0] + len(found)))
            del task, send


def test_twins_are_told_apart_by_source_id_and_a_marker_stream_is_no_eeg():
    name = unique_name()
    outlets = [eeg_outlet(name, source_id="left"), eeg_outlet(name, 4, source_id="right")]
    outlets.append(marker_outlet(f"{name}-task", rate_hz=100, form="int32"))
    resolver = pylsl.ContinuousResolver()
    wait_for(lambda: sum(name in stream.name() for stream in resolver.results()) == 3)
    with pytest.raises(InputError, match="More than one") as raised:
        streams.find_stream(name, resolver)
    assert all(f"lsl:{name}@{side}" in str(raised.value) for side in ("left", "right"))
    assert streams.find_stream(f"{name}@right", resolver).channel_count() == 4
    with pytest.raises(InputError, match="holds markers, not EEG"):
        streams.find_stream(f"{name}-task", resolver)


def test_an_unknown_stream_is_refused_with_the_way_to_look(monkeypatch):
    monkeypatch.setattr(streams, "SEARCH_S", 0.1)
    with pytest.raises(InputError, match=r"No LSL stream is named 'nowhere'.*closedloop streams"):
        LslSource("nowhere")
