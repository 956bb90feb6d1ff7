"""Connectivity is measured between two ROIs, in simulated brains whose coupling is known."""

from testbench.sessions import session

MEASURES = ("imaginary-coherence", "wpli", "envelope-correlation", "plv")
BETA = {"frequency_hz": 20, "moment_nam": 40, "bandwidth_hz": 3}
LEFT, RIGHT = (BETA | {"mni_mm": [x, -20, 58]} for x in (-38, 38))
BRAINS = {
    "no rhythm": [],
    "one strong source between": [BETA | {"mni_mm": [0, -20, 58], "moment_nam": 300}],
    **{f"coupling {k}": [LEFT, RIGHT | {"follows": 1, "coupling": k}] for k in (0, 0.3, 0.6, 0.9)},
}


def medians(rhythms, duration_s=120, **scenario):
    pair = {"kind": "connectivity", "rois": ["left-m1", "right-m1"], "band_hz": [17, 23]}
    protocol = {
        "signal": {"chunk_ms": 100},
        "biomarkers": {measure: pair | {"measure": measure} for measure in MEASURES},
        "blocks": [
            {"kind": "calibration", "duration_s": 30},
            {"kind": "rest", "duration_s": duration_s},
        ],
    }
    with session(protocol, {"rhythms": rhythms, "rate_hz": 250} | scenario) as ran:
        return ran.biomarkers[list(MEASURES)].median()
