"""An amplifier whose connector is restarted with other settings."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pylsl
import pytest

import closedloop
from closedloop.drivers.lsl.restarts import columns_after_restart
from closedloop.drivers.source import SourceChanged
from closedloop.eeg.stream import Header
from testbench.rigs.processes import wait_for
from tests.kit.streams import CAP_8, eeg_outlet, microvolts, push, unique_name

EEG = microvolts(8).astype(np.float32)
PROTOCOL = {"signal": {"chunk_ms": 40}, "blocks": [{"kind": "rest", "duration_s": 8}]}
HEADER = Header("amp", 250, ("C3", "C4", "Oz"), ("",) * 3, ("uV",) * 3)


def through_a_restart(out, order, first_s, second_s, **changes):
    """Five seconds of EEG, and three more from a new outlet, with the columns in `order`."""
    name, raw = unique_name(), out / "raw.eeg"
    outlet = eeg_outlet(name)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(closedloop.run, PROTOCOL, f"lsl:{name}", out, report=False)
        assert outlet.wait_for_consumers(60)
        push(outlet, EEG[:1250], first_s)
        wait_for(lambda: raw.exists() and raw.stat().st_size == EEG[:1250].nbytes)
        del outlet
        outlet = eeg_outlet(name, [CAP_8[column] for column in order], **changes)
        wait_for(lambda: outlet.have_consumers() or running.done(), 60)
        push(outlet, np.ascontiguousarray(EEG[1250:, order]), second_s)
        return running.result(60)


def test_channels_that_come_back_in_another_order_are_matched_by_label(tmp_path):
    first_s = pylsl.local_clock() - 9
    session = through_a_restart(tmp_path, [3, 0, 1, 2, 7, 6, 5, 4], first_s, first_s + 6)
    assert session.summary["ended"] == "completed"
    np.testing.assert_allclose(session.raw.get_data().T * 1e6, EEG, atol=1e-4)
    at_the_restart = session.events[session.events["sample"] == 1250].set_index("kind").value
    assert "another order" in at_the_restart["source"]
    assert at_the_restart["gap"] == "250 samples lost"


def test_another_rate_ends_the_session_before_any_of_its_samples(tmp_path):
    first_s = pylsl.local_clock() - 9
    session = through_a_restart(tmp_path / "a", list(range(8)), first_s, first_s + 6, rate_hz=500)
    for each in (session, closedloop.replay(session.folder, tmp_path / "b", report=False)):
        assert (each.summary["states"][-1], each.raw.n_times) == ("aborted", 1250)
        assert each.summary["faults"] == [each.summary["ended"]]
        assert "500 Hz instead of 250 Hz" in each.summary["ended"]


@pytest.mark.parametrize(
    ("changes", "difference"),
    [
        ({"labels": ("C3", "C4", "Pz")}, r"other labels \(without Oz; with Pz\)"),
        ({"labels": ("C3", "C4"), "units": ("uV",) * 2}, "2 channels instead of 3"),
        ({"labels": ("Ch1", "Ch2", "Ch3")}, "other labels"),
        ({"labels": ("Oz", "C3", "C4"), "units": ("V", "uV", "uV")}, "V instead of uV for Oz"),
        ({"units": ("counts",) * 3}, "counts instead of uV"),
    ],
)
def test_the_difference_is_named(changes, difference):
    with pytest.raises(SourceChanged, match=difference):
        columns_after_restart(HEADER, replace(HEADER, **changes))


def test_another_spelling_is_no_difference():
    respelt = replace(HEADER, labels=("C3", "C4", "OZ"), units=("microvolts",) * 3)
    assert columns_after_restart(HEADER, respelt) is None
