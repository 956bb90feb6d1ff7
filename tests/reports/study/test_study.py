from dataclasses import replace

import pytest

import closedloop
from closedloop.feedback.allocation import read_key, seal
from testbench.measures.learning import FEEDBACK, PROTOCOL, trial


@pytest.fixture(scope="module")
def learners(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trial") / "learners"
    blocks = [{"kind": "calibration", "duration_s": 24}, FEEDBACK | {"repeats": 2}]
    short = PROTOCOL | {"cleaning": {"decomposition": "cca"}, "blocks": blocks}
    return folder, trial(folder, rate=3, participants=10, protocol=short)


def test_real_feedback_is_told_from_sham(learners):
    folder, change = learners
    assert change["p"] < 0.05
    assert change["real"] > 0.5 > abs(change["sham"])
    page = (folder / "study.html").read_text("utf-8")
    assert "The real group learnt more" in page
    assert "CRED-nf" in page


@pytest.mark.parametrize("with_key", [False, True])
def test_before_unblinding_everyone_is_pooled(learners, tmp_path, with_key):
    key = replace(read_key(learners[0] / "study.key"), opened=None)
    (sealed := tmp_path / "sealed.key").write_text(key.to_json())
    found = closedloop.study(
        learners[0] / "sessions", tmp_path / "study.html", sealed if with_key else None
    )
    assert list(found) == ["findings"]
    assert "<td>sham" not in (tmp_path / "study.html").read_text("utf-8")


def test_another_studys_key_is_refused(learners, tmp_path):
    seal(tmp_path / "other.key", 10, "P")
    with pytest.raises(closedloop.InputError, match="another key"):
        closedloop.study(learners[0] / "sessions", tmp_path / "study.html", tmp_path / "other.key")
