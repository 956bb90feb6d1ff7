"""The public recordings are replayed through ROI biomarkers whose physiology is known."""

from testbench.recordings import EYES_CLOSED, EYES_OPEN, eegmmidb_path
from testbench.sessions import OCCIPITAL, session

ROIS = {
    "occipital": (OCCIPITAL, [8, 13]),
    "frontal": ({"mni_mm": [0, 50, 20], "radius_mm": 15}, [8, 13]),
    "left": ({"mni_mm": [-38, -20, 58], "radius_mm": 10}, [13, 30]),
    "right": ({"mni_mm": [38, -20, 58], "radius_mm": 10}, [13, 30]),
}
PROTOCOL = {
    "rois": {name: roi for name, (roi, _) in ROIS.items()},
    "biomarkers": {name: {"roi": name, "band_hz": band} for name, (_, band) in ROIS.items()},
    "blocks": [{"kind": "rest"}],
}


def replay(subject, run):
    calibration = eegmmidb_path(subject, EYES_OPEN)
    with session(PROTOCOL, eegmmidb_path(subject, run), calibration=calibration) as ran:
        return ran.biomarkers, ran.events


def alpha_rise(subject):
    """Eyes closed over eyes open, in the occipital and the frontal ROI."""
    opened, closed = (replay(subject, run)[0].median() for run in (EYES_OPEN, EYES_CLOSED))
    return closed.occipital / opened.occipital, closed.frontal / opened.frontal
