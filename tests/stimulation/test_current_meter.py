"""A reference channel in mA, against the current that is commanded."""

import numpy as np
import pytest

import closedloop
from closedloop.stimulation.command import Command
from closedloop.stimulation.current_meter import CurrentMeter
from closedloop.stimulation.waveform import Waveform
from closedloop.store.brainvision import BrainVision
from tests.kit.eeg import CAP_19, resting

RATE_HZ = 250


def first_fault(frequency_hz, measure):
    """`measure` turns times and the commanded 1 mA pp, ramped up over 2 s, into a reading."""
    commanded, meter = Waveform(), CurrentMeter(RATE_HZ, None)
    commanded.apply(Command(0, 1, frequency_hz, 0, 2))
    random = np.random.default_rng(0)
    for times in np.arange(60 * RATE_HZ).reshape(-1, 5) / RATE_HZ:
        late = commanded.render(times - 0.05).real
        measured = measure(times, late) + random.normal(0, 0.01, len(times))
        if fault := meter(measured, times[-1], commanded, continuous=True):
            return times[-1], fault
    return None


@pytest.mark.parametrize("frequency_hz", [0.5, 10, 40])
@pytest.mark.parametrize(("gain", "offset_ma"), [(0.85, 0.04), (1.1, -0.04), (-1, 0)])
def test_an_ordinary_monitor_output_is_no_fault(frequency_hz, gain, offset_ma):
    def with_a_spike(times, ma):
        return gain * ma + offset_ma + (times == 10)

    assert first_fault(frequency_hz, with_a_spike) is None


@pytest.mark.parametrize(
    ("frequency_hz", "gain", "offset_ma", "words", "within_s"),
    [
        (10, 5, 0, "reaches 2.5 mA, where the command's peak is 0.5 mA", 0.3),
        (10, 1.6, 0, "where the command's peak is 0.5 mA", 0.3),
        (10, 0.3, 0, "reaches only", 1.3),
        (10, 1, 0.15, "direct current, of about +0.1", 1.6),
        (10, 1, -0.1, "direct current, of about -0.", 3),
        (1, 1, 0.15, "direct current", 9),
    ],
)
def test_a_wrong_size_or_dc_is_found(frequency_hz, gain, offset_ma, words, within_s):
    def from_5_s(times, ma):
        return np.where(times > 5, gain * ma + offset_ma, ma)

    time_s, fault = first_fault(frequency_hz, from_5_s)
    assert words in fault
    assert 5 < time_s < 5 + within_s


@pytest.mark.parametrize(
    ("unit", "size", "offset", "words"),
    [
        ("mA", 2.5, 0.5, "'Monitor' reaches 3 mA"),
        ("µA", 500, 150, "'Monitor' shows direct current"),
        ("mA", 0.5, 0, None),
        ("n/a", 2.5, 0.5, None),
    ],
)
def test_a_recorded_reference_is_judged_in_its_own_unit(tmp_path, unit, size, offset, words):
    raw = resting(6)
    file = BrainVision(tmp_path / "eeg.vhdr", [*CAP_19, "Monitor"], ["µV"] * 19 + [unit], RATE_HZ)
    monitor = size * np.sin(2 * np.pi * 10 * raw.times) + offset
    file.append(np.column_stack([1e6 * raw.get_data().T, monitor]))
    file.flush()
    file.data.close()
    file.markers.close()
    block = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": 10, "duration_s": 6}
    protocol = {"signal": {"stimulation_reference": "Monitor"}, "blocks": [block]}
    session = closedloop.run(protocol, tmp_path / "eeg.vhdr", tmp_path / "out", report=False)
    faults = session.summary["faults"]
    assert words in faults[0] if words else not faults
