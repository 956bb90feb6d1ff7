"""Small, quick simulated sessions, scored against the simulation's truth."""

import mne
from scipy.signal import hilbert

import closedloop
from testbench.rigs.processes import write_toml
from testbench.truths.phase import analytic, average_referenced

RATE_HZ, CALIBRATION_S = 250, 24
AT_OZ = {"channels": ["Oz"], "band_hz": [8, 12]}
BIOMARKERS = {"size": AT_OZ, "phase": AT_OZ | {"kind": "phase"}}


def simulate(folder, block, scenario=None, protocol=None, **options):
    """A calibration, and then one stimulation block."""
    folder.mkdir(exist_ok=True)
    scenario = {"montage": "biosemi32", "rate_hz": RATE_HZ, "pads": ["Fz", "Pz"]} | (scenario or {})
    blocks = [{"kind": "calibration", "duration_s": CALIBRATION_S}, {"kind": "stimulation"} | block]
    protocol = {"signal": {"chunk_ms": 20}, "biomarkers": BIOMARKERS, "blocks": blocks} | (
        protocol or {}
    )
    source = f"sim:{write_toml(folder / 'scenario.toml', scenario)}"
    return closedloop.run(protocol, source, folder / "session", **{"report": False} | options)


def after(signal, start_s, stop_s):
    """Times are from the start of stimulation."""
    return signal[
        round((CALIBRATION_S + start_s) * RATE_HZ) : round((CALIBRATION_S + stop_s) * RATE_HZ)
    ]


def flow(session):
    """What the emulator delivered, in mA."""
    return mne.io.read_raw(session.folder / "raw.vhdr").get_data("tACS")[0]


def current(session):
    return hilbert(flow(session))


def true_alpha(session):
    truth = mne.io.read_raw(session.folder / "truth.vhdr", preload=True)
    scalp = average_referenced(truth.get_data(session.summary["eeg_channels"]))
    return analytic(scalp[truth.ch_names.index("Oz")], (8, 12), RATE_HZ)
