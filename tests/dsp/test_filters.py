import numpy as np
import pytest
from hypothesis import given
from scipy import signal

from closedloop.dsp.filters import Filter, band_pass, find_line, notches
from closedloop.dsp.reference import ReferenceMonitor
from closedloop.dsp.ring_buffer import RingBuffer, bridge_gaps
from tests.kit.cuts import chunk_lengths, in_chunks

RATE_HZ = 500
NOISE = np.random.default_rng(0).normal(size=(5000, 3))
TIMES = np.arange(5000) / RATE_HZ


@given(chunk_lengths)
def test_the_filter_equals_scipys_however_the_stream_is_cut(lengths):
    sections, samples = band_pass((1, 45), RATE_HZ), NOISE[:1000] - NOISE[0]
    expected = signal.sosfilt(sections, samples, axis=0)
    np.testing.assert_allclose(in_chunks(Filter(sections), lengths, samples), expected, atol=1e-9)


def test_an_offset_makes_no_transient():
    plain, offset = (Filter(band_pass((1, 45), RATE_HZ))(NOISE + each) for each in (0, 30_000))
    np.testing.assert_allclose(offset, plain, atol=1e-5)


@pytest.mark.parametrize("line_hz", [50, 60])
def test_mains_noise_is_found_and_removed(line_hz):
    hum = 5 * np.sin(2 * np.pi * line_hz * TIMES)[:, None]
    assert find_line(NOISE + hum, RATE_HZ) == line_hz
    assert Filter(notches(line_hz, (1, 45), RATE_HZ))(hum)[1000:].std() < 0.01


def test_no_mains_is_found_in_plain_noise():
    assert find_line(NOISE, RATE_HZ) is None


@given(chunk_lengths)
def test_a_window_holds_the_newest_samples(lengths):
    window = RingBuffer(40, 3)
    in_chunks(lambda chunk: window.push(chunk) or chunk, lengths, NOISE[:700])
    np.testing.assert_array_equal(window.samples, NOISE[660:700])


def test_a_gap_is_bridged_by_the_last_number():
    bridged = bridge_gaps(np.array([[np.nan, 2], [3, np.inf], [np.nan, 5]]), np.array([1, 0]))
    np.testing.assert_array_equal(bridged, [[1, 2], [3, 2], [3, 5]])


@pytest.mark.parametrize("unit", [1e-6, 1, 1e4])
@pytest.mark.parametrize("noise", [0, 0.002])
def test_the_reference_is_active_only_around_current(unit, noise):
    current = np.sin(2 * np.pi * 10 * TIMES) * ((TIMES > 5) & (TIMES < 7))
    recorded = unit * (current + noise * NOISE[:, 0])
    active = ReferenceMonitor(RATE_HZ)(recorded, recorded).active
    assert active[(TIMES > 5.01) & (TIMES < 7)].all()
    assert not active[((TIMES > 3.5) & (TIMES < 5)) | (TIMES > 9.1)].any()
