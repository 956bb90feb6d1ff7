import pytest

import closedloop
from closedloop.protocol.base import load
from closedloop.protocol.describe import describe
from closedloop.protocol.schema import Protocol

PROTOCOL = {
    "signal": {"chunk_ms": 100, "movement_emg": ["left", "right"], "process_hz": 125},
    "blocks": [{"kind": "rest", "duration_s": 12}],
}


def test_a_dry_run_has_limbs_whose_movements_are_marked_also_at_a_lower_rate(tmp_path):
    events = closedloop.run(PROTOCOL, "sim:default", tmp_path / "dry", report=False).events
    markers = events[events.kind == "marker"]
    assert markers.value.to_list() == ["movement: left", "movement: right", "movement: left"]
    assert markers.onset.to_list() == pytest.approx([2, 6, 10], abs=0.02)


def test_check_names_the_markers():
    assert "The marker 'movement: right' is set" in " ".join(describe(load(Protocol, PROTOCOL)))
