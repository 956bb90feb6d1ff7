"""Each kind of biomarker on sinusoids, whose values have a closed form."""

import mne
import numpy as np
import pytest

import closedloop
from tests.kit.eeg import CAP_19, resting

RATE_HZ = 250
BIOMARKERS = {
    "ratio": {"kind": "ratio", "channels": ["Cz"], "band_hz": [4, 8], "over_hz": [15, 25]},
    "share": {"kind": "relative-power", "channels": ["Cz"], "band_hz": [4, 8]},
    "erd": {"kind": "erd", "channels": ["C3"], "band_hz": [15, 25]},
    "erd_from_rest": {"kind": "erd", "channels": ["C3"], "band_hz": [15, 25], "baseline": "rest"},
    "laterality": {"kind": "laterality", "channels": ["C3", "C4"], "band_hz": [15, 25]},
    "peak": {"kind": "peak-frequency", "channels": ["O1"], "band_hz": [7, 13]},
    "upper": {
        "kind": "relative-power",
        "channels": ["O2"],
        "peak_of": "peak",
        "around_peak_hz": [2, 6],
    },
    "no_peak": {"channels": ["F3"], "band_hz": [27, 33], "around_peak_hz": [-1, 1]},
    "scp": {"kind": "slow-potential", "channels": ["Pz"]},
    "sum": {"kind": "expression", "formula": "sqrt(ratio) + 2 * -laterality"},
    "undefined": {"kind": "expression", "formula": "ratio / (share - share)"},
}
BLOCKS = [
    {"kind": "calibration", "duration_s": 24},
    {"kind": "rest", "duration_s": 10},
    {"kind": "feedback", "biomarker": "scp"},
]


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    raw = resting(44, alpha_uv=0)
    eeg, times = raw.get_data() * 0.02, raw.times

    def add(label, microvolts):
        """So that it is there against the average reference."""
        eeg[CAP_19.index(label)] += 1e-6 * microvolts
        eeg[:2] -= 0.5e-6 * microvolts

    def sine(frequency_hz):
        return np.sin(2 * np.pi * frequency_hz * times)

    add("Cz", 6 * sine(6) + 2 * sine(20))
    add("C3", np.select([times < 24, times < 34], [4, 8], 2) * sine(20))
    add("C4", 4 * sine(20))
    add("O1", 6 * np.where(times < 34, sine(9.3), sine(11)))
    add("O2", 4 * sine(13) + 4 * sine(7))
    add("Pz", 20_000 - 12 * np.clip(times - 35, 0, 1))
    # Among silent channels these would look like loose leads. What is added averages to zero.
    others = [
        CAP_19.index(label)
        for label in ("F7", "Fz", "F4", "F8", "T7", "T8", "P7", "P3", "P4", "P8")
    ]
    ordinary = resting(44, seed=3).get_data()[others]
    eeg[others] += 3 * (ordinary - ordinary.mean(axis=0))
    eeg += 3 * resting(44, seed=4).get_data()[0]
    protocol = {"cleaning": {"bss_reg": "off"}, "biomarkers": BIOMARKERS, "blocks": BLOCKS}
    source = mne.io.RawArray(eeg, raw.info, verbose="error")
    return closedloop.run(protocol, source, tmp_path_factory.mktemp("kinds"))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ratio", 36 / 4),
        ("share", 36 / 40),
        ("erd", -75),
        ("erd_from_rest", -93.6),
        ("laterality", (4 - 16) / (4 + 16)),
        ("peak", 11),
        ("upper", 0.5),
        ("scp", -12),
        ("sum", 3 + 1.2),
    ],
)
def test_the_value_is_that_of_the_sinusoids(session, name, expected):
    assert session.biomarkers.query("onset > 40")[name].median() == pytest.approx(
        expected, rel=0.03
    )


def test_a_division_by_zero_has_no_value(session):
    assert session.biomarkers.undefined.isna().all()


def test_the_report_tells_which_band_each_person_got(session):
    page = (session.folder / "report.html").read_text("utf-8")
    assert "is 11.3–15.3 Hz, from 9.3 Hz" in page
    assert "is 29.0–31.0 Hz, from 30.0 Hz: the band&#39;s middle, since NO clear peak" in page


def test_blinks_stay_out_of_a_slow_potential(tmp_path):
    def spread(raw, name, mode):
        biomarkers = {"scp": {"kind": "slow-potential", "channels": ["Fz"]}}
        protocol = {
            "cleaning": {"bss_reg": mode},
            "biomarkers": biomarkers,
            "blocks": [{"kind": "rest"}],
        }
        rest = resting(60, blinks=20)
        return closedloop.run(
            protocol, raw, tmp_path / name, calibration=rest, report=False
        ).biomarkers.scp

    errors = {
        mode: (
            spread(resting(15, seed=1, blinks=4), mode, mode)
            - spread(resting(15, seed=1), f"{mode}-true", mode)
        ).std()
        for mode in ("anchored", "off")
    }
    assert errors["anchored"] < 0.3 * errors["off"]
