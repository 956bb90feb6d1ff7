"""A double-blind trial on 20 simulated participants: some who can learn, and some who can't.

Give a folder to keep the sessions and reports in.
"""

import sys
import tempfile
from pathlib import Path

import tomli_w

import closedloop
from closedloop.feedback.allocation import seal, unblind
from sims.bench import row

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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(sys.argv[1] if len(sys.argv) > 1 else scratch)
        row("change (SD)", "real", "sham", "CI from", "to", "p")
        for name, rate in (("learners", 1), ("non-learners", 0)):
            row(name, *trial(root / name, rate, sessions=2).values())
