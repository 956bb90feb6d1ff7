"""Learning is measured in a double-blind trial on simulated participants."""

import tomli_w

import closedloop
from closedloop.feedback.allocation import seal, unblind

FEEDBACK = {"kind": "feedback", "duration_s": 60, "repeats": 4, "rest_s": 2, "adapt_s": 60}
PROTOCOL = {
    "signal": {"chunk_ms": 100},
    "biomarkers": {"alpha": {"channels": ["Oz"]}},
    "blocks": [{"kind": "calibration", "duration_s": 30}, FEEDBACK],
}


def trial(folder, rate, participants=20, sessions=1, protocol=PROTOCOL):
    """The study report's contrast of learning. The sham is yoked to a pilot's session."""
    folder.mkdir(parents=True)

    def attend(protocol, out, seed, after=None, **options):
        learner = {"rate": rate} | ({"after": str(after)} if after else {})
        scenario = {"montage": "biosemi16", "rate_hz": 125, "learner": learner}
        (path := folder / "participant.toml").write_text(tomli_w.dumps(scenario))
        return closedloop.run(
            protocol, f"sim:{path}", out, seed=seed, report=False, **options
        ).folder

    pilot = attend(protocol, folder / "pilot", seed=0)
    names = seal(key := folder / "study.key", participants, "P", secret="repeatable").participants
    blinded = protocol | {"control": {"sessions": [str(pilot)], "key": str(key)}}
    for number, name in enumerate(names, 1):
        last = None
        for day in range(1, sessions + 1):
            out = folder / "sessions" / f"{name}-{day}"
            last = attend(blinded, out, 100 * number + day, last, participant=name)
    unblind(key)
    return closedloop.study(folder / "sessions", folder / "study.html", key)["change_z"]
