"""How long markers wait for their computer's clock to be measured."""

import math
from types import SimpleNamespace

import pytest
from pylsl.util import TimeoutError as LslTimeoutError

from closedloop.drivers.lsl import markers


def test_the_wait_begins_anew_when_a_restart_has_lost_the_measurement(monkeypatch):
    state = SimpleNamespace(now_s=1, measured=False)

    def time_correction(timeout_s):
        if not state.measured:
            raise LslTimeoutError
        return 7.0

    def offset_at(now_s, measured):
        state.now_s, state.measured = now_s, measured
        return joined.offset_s()

    monkeypatch.setattr(markers, "time", SimpleNamespace(monotonic=lambda: state.now_s))
    joined = markers._Joined(None, "task", SimpleNamespace(time_correction=time_correction), None)
    for began_s in (1, 100):
        for now_s in (began_s, began_s + 4):
            with pytest.raises(LslTimeoutError):
                offset_at(now_s, measured=False)
        assert math.isnan(offset_at(began_s + 6, measured=False))
        assert offset_at(began_s + 7, measured=True) == 7
