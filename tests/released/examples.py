"""Settings as users of the first release write them: the least that each table needs."""

from typing import Any, NamedTuple

AT_O1, PAIR = {"channels": ["O1"]}, {"channels": ["O1", "O2"]}
BIOMARKERS = {
    "amplitude": AT_O1,
    "phase": AT_O1,
    "evoked": AT_O1 | {"markers": ["target"]},
    "relative-power": AT_O1,
    "ratio": AT_O1 | {"over_hz": [15, 20]},
    "erd": AT_O1,
    "laterality": PAIR,
    "peak-frequency": AT_O1,
    "slow-potential": AT_O1,
    "connectivity": PAIR,
    "expression": {"formula": "2 * amplitude"},
}
STRATEGIES = {
    "phase-lock": {},
    "phase-trigger": {},
    "amplitude": {},
    "evoked": {"frequency_hz": 10},
    "open-loop": {"frequency_hz": 10},
    "sham": {"biomarker": "phase"},
    "replay": {"session": "../session"},
}
REST = {"kind": "rest", "duration_s": 2}
FEEDBACK = {"kind": "feedback", "duration_s": 2}
STIMULATION = {"kind": "stimulation", "duration_s": 2}
EVERY_KIND = {
    "biomarkers": {kind: {"kind": kind} | keys for kind, keys in BIOMARKERS.items()},
    "blocks": [
        {"kind": "calibration", "duration_s": 20},
        REST,
        FEEDBACK,
        # First, so that it repeats the one block of stimulation that its session has.
        STIMULATION | {"strategy": "replay"} | STRATEGIES["replay"],
        *(STIMULATION | {"strategy": name} | STRATEGIES[name] for name in list(STRATEGIES)[:-1]),
    ],
}
PADS = [{"site": "Fz", "size_mm": 50}, {"site": "Oz", "size_mm": [50, 70]}]


class Example(NamedTuple):
    """A valid file of one kind, and the keys that lead to one of its tables."""

    kind: str
    document: dict[str, Any]
    place: tuple[str | int, ...] = ()

    def table_in(self, document):
        for key in self.place:
            document = document[key]
        return document


def _table(name, keys, *within):
    biomarkers = {name: EVERY_KIND["biomarkers"][name] for name in ("amplitude", "phase", "evoked")}
    document = {"biomarkers": biomarkers, "blocks": [REST, FEEDBACK]}
    return Example("protocol", document | {name: keys}, (name, *within))


def _biomarker(keys, *within):
    return _table("biomarkers", {"amplitude": AT_O1, "own": keys}, "own", *within)


def _block(keys, *within):
    return _table("blocks", [REST, keys], 1, *within)


def _map(kind, **keys):
    return _table("maps", {"own": {"kind": kind, "band_hz": [8, 13]} | keys}, "own")


_RHYTHM = {"mni_mm": [0, -88, 8], "frequency_hz": 10}
_POWER = {
    "protocol": "demo",
    "seeds": 8,
    "conditions": {"real": {}, "sham": {}},
    "power": {"outcome": "change_z", "participants": [10]},
}
TABLES = {
    "protocol": Example("protocol", {"blocks": [REST]}),
    **{name: _table(name, {}) for name in ("signal", "cleaning", "safety", "screen", "inverse")},
    "control": _table("control", {"sessions": ["pilot"]}),
    "roi": _table("rois", {"own": {"mni_mm": [0, -88, 8]}}, "own"),
    "pad": _table("pads", PADS, 0),
    "map power": _map("power"),
    "map erd": _map("erd", markers=["go"]),
    "map evoked": _map("evoked", markers=["go"]),
    "biomarker": _biomarker(AT_O1),
    **{f"biomarker {kind}": _biomarker(keys) for kind, keys in EVERY_KIND["biomarkers"].items()},
    "biomarker of a lab": _biomarker(AT_O1 | {"kind": "own"}),
    "inverse of a biomarker": _biomarker({"roi": "occipital", "inverse": {}}, "inverse"),
    "calibration": _block({"kind": "calibration"}),
    "rest": _block({"kind": "rest"}),
    "feedback": _block(FEEDBACK),
    "condition": _block(FEEDBACK | {"conditions": [{"label": "left"}]}, "conditions", 0),
    "stimulation": _block(STIMULATION),
    **{
        f"stimulation {name}": _block(STIMULATION | {"strategy": name} | keys)
        for name, keys in STRATEGIES.items()
    },
    "stimulation of a lab": _block(STIMULATION | {"strategy": "own"}),
    "profile": Example("profile", {"driver": "closedloop"}),
    "scenario": Example("scenario", {}),
    "rhythm": Example("scenario", {"rhythms": [_RHYTHM]}, ("rhythms", 0)),
    "oddball": Example("scenario", {"oddball": {}}, ("oddball",)),
    "learner": Example("scenario", {"learner": {}}, ("learner",)),
    "sweep": Example("sweep", {"protocol": "demo"}),
    "power": Example("sweep", _POWER, ("power",)),
    "tissues": Example("tissues", {}),
}

SIGNAL = {"band_hz": [1, 25], "chunk_ms": 47, "line_hz": "off"}
SCENARIO = {
    "montage": "biosemi16",
    "rate_hz": 64,
    "pads": ["Fz", "Oz"],
    "blinks_per_minute": 0,
    "oddball": {"interval_s": 0.5, "target_share": 0.5, "moment_nam": 600},
    "learner": {"rate": 2},
}
_SHORT_EPOCH = {"window_s": [-0.05, 0.05], "baseline_s": [-0.05, 0], "reject_uv": 1000}
SIMULATED = {
    "signal": SIGNAL,
    "rois": {"own": {"mask": "mask.nii.gz"}},
    "biomarkers": {
        "alpha": {"roi": "own"},
        "phase": {"kind": "phase", "roi": "occipital"},
        "p300": {"kind": "evoked", "channels": ["Pz"], "markers": ["target", "standard"]}
        | {"window_s": [0.1, 0.4]},
    },
    "maps": {
        "alpha": {"kind": "power", "band_hz": [8, 13], "reject_uv": 1000},
        "p300": {"kind": "evoked", "band_hz": [4, 20], "markers": ["target"]} | _SHORT_EPOCH,
    },
    "pads": PADS,
    "blocks": [FEEDBACK | {"duration_s": 4}, STIMULATION | {"current_ma_pp": 0.5, "ramp_s": 0.5}],
}
PILOT = {"signal": SIGNAL, "biomarkers": {"alpha": AT_O1}, "blocks": [FEEDBACK]}
BLINDED = PILOT | {"control": {"sessions": ["pilot"], "key": "trial/opened.key"}}
OF_A_LAB = {
    "signal": SIGNAL,
    "biomarkers": {"spread": AT_O1 | {"kind": "lab-spread", "options": {"scale": 2}}},
    "blocks": [
        FEEDBACK | {"duration_s": 1},
        STIMULATION | {"strategy": "lab-bursts", "ramp_s": 0.5, "options": {"every_s": 0.4}},
    ],
}
SWEEP = _POWER | {
    "protocol": PILOT | {"blocks": [{"kind": "calibration", "duration_s": 20}, FEEDBACK]},
    "settings": {"scenario.montage": "biosemi16", "scenario.rate_hz": 64},
    "conditions": {"up": {}, "down": {"blocks.2.direction": "down"}},
    "grid": {"scenario.delay_ms": [8]},
}
TISSUES = {"base": "simnibs", "labels": {"11": "fat"}, "s_per_m": {"skull": 0.02}}
