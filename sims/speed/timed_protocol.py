"""Every timing runs this protocol, with blocks of its own."""

from testbench.sessions import OCCIPITAL

# Both cleaners and phase-lock are the defaults.
PHASE_LOCKING = {
    "rois": {"occipital": OCCIPITAL},
    "biomarkers": {
        "alpha": {"roi": "occipital"},
        "phase": {"kind": "phase", "roi": "occipital", "band_hz": [8, 12]},
    },
}
