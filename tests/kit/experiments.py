"""Small experiments with conditions, which run in a second or two."""

import closedloop
from testbench.rigs.processes import write_toml

AT_O1 = {"channels": ["O1"], "band_hz": [8, 13]}
TABLES = {
    "signal": {"chunk_ms": 20},
    "cleaning": {"bss_reg": "off", "decomposition": "pca"},
    "biomarkers": {"phase": AT_O1 | {"kind": "phase"}, "size": AT_O1},
}
CALIBRATION = {"kind": "calibration", "duration_s": 20}
PULSES = {"kind": "stimulation", "strategy": "phase-trigger", "duration_s": 60}
PEAK, TROUGH = {"label": "peak", "target_deg": 0}, {"label": "trough", "target_deg": 180}
SHAM = {"label": "sham", "strategy": "sham"}
SMALL_HEAD = {"montage": "biosemi16", "rate_hz": 250, "blinks_per_minute": 0, "pads": ["Fz", "Cz"]}


def dry_run(folder, blocks, scenario=None, tables=None, **options):
    """A calibration on a small simulated cap, and then these blocks."""
    folder.mkdir(parents=True, exist_ok=True)
    source = f"sim:{write_toml(folder / 'head.toml', SMALL_HEAD | (scenario or {}))}"
    protocol = TABLES | {"blocks": [CALIBRATION, *blocks]} | (tables or {})
    return closedloop.run(protocol, source, folder / "session", **{"report": False} | options)


def pulses_of(session):
    return session.stimulation.query("burst_s > 0 and outcome != 'skipped'")
