"""Nothing that anyone sees of a session tells which stimulation it gave."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import pytest
from typer.testing import CliRunner

import closedloop
from closedloop.cli.commands import app
from closedloop.drivers.terminal import status_line
from closedloop.feedback.allocation import read_key, seal, unblind
from closedloop.launch.new_session import RunFlags, conduct
from closedloop.session.loop import Loop
from closedloop.store.reader import UnsealedSession
from testbench.rigs.lab import PtyStimulator
from testbench.rigs.processes import write_toml
from tests.kit.experiments import CALIBRATION, PEAK, SHAM, SMALL_HEAD, TABLES, TROUGH, dry_run
from tests.kit.steering import Steering

pytestmark = pytest.mark.usefixtures("precedence")

ARMS = ("peak", "trough", "sham")
BLOCK = {"kind": "stimulation", "duration_s": 8, "ramp_s": 1, "settle_s": 2}
BLOCK |= {"conditions": [PEAK, TROUGH | {"current_ma_pp": 0.8}, SHAM]}
REST = {"kind": "rest", "duration_s": 4}


class Onlooker(Steering):
    """Keeps all that a terminal, a console, a script and an LSL inlet would be given."""

    def __init__(self):
        super().__init__({})
        self.seen = []

    def show(self, view):
        self.seen.append(
            (status_line(view, True), replace(view, taken_s=0), self.running.results())
        )

    def take(self, chunk, stored, reading, gauges):
        self.seen.append(gauges is None or (stored.tolist(), reading.values))

    def log(self, event):
        self.seen.append(event)

    def push(self, chunk, clean, moments, values):
        self.seen.append(clean.tolist())

    def mark(self, event, newest):
        self.seen.append(event)


def protocol_of(key, how="allocated"):
    return TABLES | {
        "control": {"stimulation": how, "key": str(key)},
        "blocks": [CALIBRATION, BLOCK, REST],
    }


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """One simulated head in each arm, by arm, with what was seen of it."""
    folder = tmp_path_factory.mktemp("blinded")
    key = seal(folder / "study.key", 6, "P", "a secret", ARMS)
    source = f"sim:{write_toml(folder / 'head.toml', SMALL_HEAD)}"
    found = {}
    for arm in ARMS:
        participant = next(name for name, group in key.groups().items() if group == arm)
        host, made = Onlooker(), Loop.__init__

        def with_outlets(loop, protocol, equipment, inputs, host=host, made=made):
            made(loop, protocol, replace(equipment, outlets=host), inputs)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Loop, "__init__", with_outlets)
            flags = RunFlags(participant=participant)
            conduct(
                protocol_of(folder / "study.key"), source, folder / arm / "session", host, flags
            )
        found[arm] = closedloop.Session(folder / arm / "session"), host.seen
    return folder / "study.key", found


def test_each_arm_gets_its_own_current(study):
    sent = {arm: UnsealedSession(each.folder).stimulation for arm, (each, _) in study[1].items()}
    assert {arm: set(each.condition.dropna()) for arm, each in sent.items()} == {
        a: {a} for a in ARMS
    }
    assert sent["trough"].current_ma_pp.max() == pytest.approx(0.8)
    assert sent["sham"].onset[sent["sham"].current_ma_pp > 0].max() < 22.1


def test_the_operator_and_the_outlets_are_shown_the_same_in_every_arm(study):
    seen = [each for _, each in study[1].values()]
    assert seen[0] == seen[1] == seen[2]
    lines = (each[0] for each in seen[0] if isinstance(each, tuple) and isinstance(each[0], str))
    assert any("at most 1 mA pp; Space or Esc stops" in line for line in lines)


def test_the_folders_and_the_reports_differ_only_in_the_eeg_and_in_what_is_sealed(study):
    def told(session):
        closedloop.report(session.folder)
        of_the_eeg = ("raw.eeg", "clean.eeg", "truth.eeg", "biomarkers.tsv", "calibration.npz")
        files = (each for each in session.folder.iterdir() if each.is_file())
        texts = {
            each.name: each.read_text("utf-8") for each in files if each.name not in of_the_eeg
        }
        started, participant = session.summary["started"], session.summary["participant"]
        for own in (
            started,
            started.replace("T", " "),
            f'"{participant}"',
            f"participant {participant}",
        ):
            texts = {name: text.replace(own, "") for name, text in texts.items()}
        return texts

    assert told(study[1]["peak"][0]) == told(study[1]["sham"][0])


def test_a_replay_needs_no_key_and_stays_sealed(study, tmp_path):
    session, _ = study[1]["trough"]
    again = closedloop.replay(session.folder, tmp_path, report=False)
    assert again.biomarkers.equals(session.biomarkers)
    assert again.stimulation.empty
    assert again.summary["blocks"][1]["condition"] == "sealed"
    assert set(UnsealedSession(tmp_path).stimulation.condition.dropna()) == {"trough"}


def test_only_its_own_opened_key_unseals_a_report(study, tmp_path):
    folder = study[1]["trough"][0].folder
    with pytest.raises(closedloop.InputError, match="still sealed"):
        closedloop.report(folder, study[0])
    seal(tmp_path / "other.key", 6, "P", arms=ARMS)
    with pytest.raises(closedloop.InputError, match="not allocated by this key"):
        closedloop.report(folder, tmp_path / "other.key")
    assert "still blinded" in closedloop.study(folder, tmp_path / "a.html", study[0])["findings"][1]
    (opened := tmp_path / "opened.key").write_bytes(study[0].read_bytes())
    unblind(opened)
    page = closedloop.report(folder, opened)
    assert page.parent.name == "sealed"
    assert "“trough”" in page.read_text("utf-8")


def test_arming_says_the_same_in_every_arm(study, tmp_path):
    asked = []
    with PtyStimulator("generator") as device:
        for session, _ in study[1].values():
            host, name = Onlooker(), session.summary["participant"]
            host.arming = lambda lines, name=name: asked.append("\n".join(lines).replace(name, ""))
            flags = RunFlags(stimulator="generator", port=device.port, bench=True, participant=name)
            with pytest.raises(closedloop.InputError, match="not armed"):
                conduct(protocol_of(study[0]), session.folder, tmp_path, host, flags)
    plans = {text.partition("They have no record")[0] for text in asked}
    assert len(plans) == 1
    assert "ONE of these conditions" in asked[0]


def test_a_shuffled_order_is_the_keys_and_not_the_seeds(tmp_path):
    def order(secret):
        seal(key := tmp_path / f"{secret}.key", 2, "P", secret)
        block = BLOCK | {"duration_s": 0.2, "repeats": 5}
        tables = {"control": {"stimulation": "shuffled", "key": str(key)}}
        session = dry_run(tmp_path / secret, [block], tables=tables, participant="P01")
        assert set(session.events.value[session.events.kind == "trial"]) == {"sealed"}
        return [each["condition"] for each in UnsealedSession(session.folder).summary["blocks"][1:]]

    one, other = order("one"), order("other")
    assert one != other
    assert Counter(one) == dict.fromkeys(ARMS, 5)


def test_a_key_for_other_arms_no_key_and_no_period_are_refused(tmp_path):
    seal(tmp_path / "plain.key", 2, "P")
    with pytest.raises(closedloop.InputError, match="--arms peak,trough,sham"):
        closedloop.check(protocol_of(tmp_path / "plain.key"))
    seal(tmp_path / "crossover.key", 6, "P", arms=ARMS, crossover=True)
    with pytest.raises(closedloop.InputError, match="Give --period, from 1 to 3"):
        closedloop.run(protocol_of(tmp_path / "crossover.key"), "sim:", tmp_path, participant="P01")
    with pytest.raises(closedloop.InputError, match="only a rehearsal"):
        closedloop.run("blinded-tacs", "sim:", tmp_path, stimulator="generator", port="none")


@pytest.mark.parametrize(("arms", "count"), [("a,b", 8), ("a,b,c", 12), ("a,b,c,d", 12)])
def test_a_crossover_is_balanced_for_period_and_for_what_came_before(arms, count, tmp_path):
    arguments = ["allocate", str(count), "--out", str(tmp_path / "key"), "--arms", arms]
    assert CliRunner().invoke(app, [*arguments, "--crossover"]).exit_code == 0
    orders, labels = list(read_key(tmp_path / "key").sequences().values()), arms.split(",")
    assert all(sorted(order) == labels for order in orders)
    for period in zip(*orders, strict=True):
        assert Counter(period) == dict.fromkeys(labels, count // len(labels))
    followed = Counter(pair for order in orders for pair in pairwise(order))
    assert list(followed.values()) == [count // len(labels)] * len(labels) * (len(labels) - 1)


def test_a_key_whose_arms_were_edited_is_refused(tmp_path):
    seal(path := tmp_path / "key", 6, "P", arms=ARMS)
    path.write_text(path.read_text().replace('"crossover": false', '"crossover": true'))
    with pytest.raises(closedloop.InputError, match="has been changed"):
        read_key(path)
