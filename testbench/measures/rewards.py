"""A reward rule's predicted rate, against what the calibration's own EEG then gives."""

from testbench.sessions import session

BANDS_HZ = {"smr": [12, 15], "theta": [4, 7], "high_beta": [22, 36], "beta": [15, 18]}
TEXTBOOK = {"inhibit": {"theta": 80, "high_beta": 80}}
RULES = {
    "no inhibit": {},
    "two inhibits": TEXTBOOK,
    "with a dwell time": TEXTBOOK | {"dwell_s": 0.25, "success_percent": 60},
    "unsmoothed inhibits": TEXTBOOK | {"dwell_s": 0.25, "success_percent": 60, "inhibit_s": 0},
    "in µV": {"threshold_uv": 4, "inhibit_uv": {"theta": 15, "high_beta": 10}},
    "two bands": TEXTBOOK | {"also": {"beta": {"success_percent": 70}}},
    "adaptive": TEXTBOOK | {"adapt_s": 20},
}


def predicted_and_given(raw, rule):
    """Return both shares of the time, and how often a second an inhibit began."""
    biomarkers = {name: {"channels": ["C4"], "band_hz": band} for name, band in BANDS_HZ.items()}
    block = {"kind": "feedback", "biomarker": "smr"} | rule
    with session({"biomarkers": biomarkers, "blocks": [block]}, raw, calibration=raw) as ran:
        [results] = ran.summary["blocks"]
        began = ran.events.value[ran.events.kind == "hold"].str.startswith("inhibit").sum()
    return results["predicted_share"], results["rewarded_share"], began / results["duration_s"]
