"""Which earlier sessions a participant is shown, and with how many points."""

import json
import shutil

import pytest

import closedloop
from closedloop.drivers.display import Display
from closedloop.drivers.operator import Operator
from closedloop.feedback.allocation import seal
from closedloop.feedback.history import EarlierSessions, history_in_replay, history_of
from closedloop.launch.host import Host, Watchers
from closedloop.launch.new_session import RunFlags, conduct
from tests.kit.eeg import resting
from tests.kit.steering import ALPHA, LABELS, RATE_HZ, SIGNAL

CONDITIONS = [
    {"label": "game", "display": "game"},
    {"label": "video", "display": "video", "sound": "music"},
    {"label": "unaided", "transfer": True},
]
BLOCK = {"kind": "feedback", "duration_s": 4, "rest_s": 0.4, "order": "fixed"}
PROTOCOL = {
    "signal": SIGNAL,
    "cleaning": {"bss_reg": "off"},
    "screen": {"history": True},
    "biomarkers": {"alpha": ALPHA},
    "blocks": [BLOCK | {"conditions": CONDITIONS, "reward_sound": "chime"}],
}


class Participant(Host, Display):
    """Keeps all that a window would be handed."""

    def __init__(self):
        self.seen = []

    def operator(self, real_current, cleanup):
        return Operator(present=False)

    def watch(self, opening):
        return Watchers(self, None, in_real_time=False)

    def show(self, view):
        self.seen.append((view.look, view.level, view.rewarded, view.score, view.outlook))

    @property
    def score(self):
        return max(score or 0 for *_, score, _ in self.seen)


def attend(out, seed, participant="P01", protocol=PROTOCOL):
    flags = RunFlags(calibration=resting(21, RATE_HZ, LABELS), participant=participant)
    conduct(protocol, resting(14, RATE_HZ, LABELS, seed=seed), out, person := Participant(), flags)
    return person


def copy(session, to, **changes):
    shutil.copytree(session, to)
    summary = json.loads((to / "summary.json").read_text("utf-8"))
    (to / "summary.json").write_text(json.dumps(summary | changes))


@pytest.fixture(scope="module")
def pilots(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pilots")
    people = [attend(folder / str(seed), seed) for seed in (1, 2)]
    assert 0 < people[0].score != people[1].score
    return folder, *people


def test_earlier_sessions_have_the_scores_that_were_shown_in_order_of_time(pilots, tmp_path):
    folder, one, two = pilots
    copy(folder / "1", tmp_path / "a", started="2026-03-02T10:00:00+01:00", participant=" p01")
    copy(folder / "2", tmp_path / "b", started="2026-03-02T10:30:00+02:00")
    copy(folder / "1", tmp_path / "c", started="2026-03-03T10:00:00+01:00")
    (tmp_path / "b" / "places.json").write_text('{"game": 3, "video": 8}')
    (tmp_path / "a" / "places.json").write_text('{"game": 5}')
    (tmp_path / "c" / "places.json").write_text('{"game": NaN}')
    places = {"game": 5, "video": 8}
    found = history_of("P01", tmp_path / "today", dry=True)
    assert found == EarlierSessions((two.score, one.score, one.score), places)
    assert history_in_replay(tmp_path / "c") == EarlierSessions((two.score, one.score), places)


def test_dry_runs_replays_and_other_people_are_no_part_of_a_real_history(pilots, tmp_path):
    folder, one, two = pilots
    live = {"source": {"name": "amp", "live": True}, "displays": ["game"]}
    copy(folder / "1", tmp_path / "real", **live)
    copy(folder / "2", tmp_path / "dry")
    copy(folder / "2", tmp_path / "played over LSL", **live, played_back=True)
    copy(folder / "2", tmp_path / "another's", **live, participant="P02")
    copy(folder / "2", tmp_path / "no window", **live | {"displays": []})
    copy(folder / "2", tmp_path / "only calibrated", **live, blocks=[])
    copy(folder / "2", tmp_path / "damaged", **live)
    (tmp_path / "damaged" / "feedback.tsv").write_bytes(b"\0\xff")
    (tmp_path / "notes.txt").touch()
    closedloop.replay(tmp_path / "real", tmp_path / "replay", report=False)
    assert history_of("P01", tmp_path / "today", dry=False).points == (one.score,)
    assert history_of("P01", tmp_path / "today", dry=True).points == (two.score, two.score)
    assert history_of("P01", tmp_path / "new" / "today", dry=False) == EarlierSessions()


def test_in_a_blinded_study_the_sham_group_is_shown_the_donors_all_through(pilots, tmp_path):
    folder, donor, own = pilots
    groups = seal(tmp_path / "key", 2, "P").groups()
    control = {"sessions": [str(folder / "1")], "key": str(tmp_path / "key")}
    for name, group in groups.items():
        person = attend(tmp_path / name / "1", 2, name, PROTOCOL | {"control": control})
        expected = donor if group == "sham" else own
        for seen, theirs in zip(person.seen, expected.seen, strict=True):
            assert (seen[0], *seen[2:]) == (theirs[0], *theirs[2:])
            assert seen[1] == pytest.approx(theirs[1], abs=1e-6)
        assert history_of(name, tmp_path / name / "2", dry=True).points == (expected.score,)


def test_a_donor_may_have_had_other_pictures_and_sounds(pilots):
    keys = {"conditions": CONDITIONS, "without_reward": "pause", "sound": "tone"}
    protocol = PROTOCOL | {
        "blocks": [BLOCK | keys],
        "control": {"sessions": [str(pilots[0] / "1")]},
    }
    assert "a yoked sham" in closedloop.check(protocol)


def test_history_needs_the_score():
    with pytest.raises(closedloop.InputError, match="score = false hides"):
        closedloop.check(PROTOCOL | {"screen": {"history": True, "score": False}})
