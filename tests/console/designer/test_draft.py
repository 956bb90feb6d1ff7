"""Editing a protocol's text. `tomllib` and plain lists say what each edit must mean."""

import os
import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from closedloop import InputError
from closedloop.protocol.base import load
from closedloop.protocol.schema import Protocol
from closedloop.protocol.toml_files import bundled

pytest.importorskip("tomlkit")
from closedloop.console.designer.draft import Draft, Version
from closedloop.console.designer.places import at, everything_in

WRITTEN = """\
format = 1
# Agreed with the ethics board.

[biomarkers.smr]   # the trained one
channels = [
  "C3",  # left
  "C4",
]
band_hz = [12, 15]   # Egner's band

# Eyes open.
[[blocks]]
kind = "calibration"
duration_s = 60

# The training.
[[blocks]]
kind = "feedback"
biomarker = "smr"
duration_s = 30   # of each trial
instruction = '''
[not a heading]
# nor a comment'''
conditions = [
  { label = "up" },   # as usual
  { label = "down", direction = "down" },   # the reverse
]
"""
# The same things, written in TOML's other ways.
ODD = """\
signal.band_hz = [1, 40]  # dotted
biomarkers = { a = { channels = ["O1"] }, b = { channels = ["O2"] } }  # in braces

[[blocks]]  # first
kind = "feedback"
duration_s = 5
[[blocks.conditions]]
label = "x"  # one
[screen]
full = true
[[blocks.conditions]]
label = "y"  # two
[blocks.inhibit]
b = 90
[[ "blocks" ]]
kind = "rest"
"""


def drafted(text=WRITTEN):
    return Draft(Version(text))


def test_a_changed_value_changes_its_own_line_alone():
    draft = drafted()
    draft.put({("biomarkers", "smr", "band_hz"): [13, 15]})
    assert draft.text == WRITTEN.replace("[12, 15]", "[13, 15]")


def test_clearing_a_field_on_the_way_keeps_its_line_and_is_one_step():
    draft = drafted()
    for value in (3, None, 4, 45):
        draft.type(("blocks", 1, "duration_s"), value)
    assert draft.text == WRITTEN.replace("duration_s = 30", "duration_s = 45")
    draft.undo()
    assert draft.text == WRITTEN
    draft.redo()
    assert draft.values["blocks"][1]["duration_s"] == 45


def test_a_block_and_a_condition_move_with_their_comments():
    draft = drafted()
    draft.move(("blocks", 1, "conditions", 1), -1)
    draft.move(("blocks", 1), -1)
    assert '# The training.\n[[blocks]]\nkind = "feedback"' in draft.text
    assert draft.text.endswith('# Eyes open.\n[[blocks]]\nkind = "calibration"\nduration_s = 60\n')
    assert '"down" },   # the reverse\n  { label = "up" },   # as usual' in draft.text


def test_a_new_key_stays_clear_of_the_next_tables_comment():
    draft = drafted()
    draft.put({("blocks", 0, "instruction"): "Relax", ("biomarkers", "b"): {"roi": "sma"}})
    assert 'duration_s = 60\ninstruction = "Relax"\n\n# The training.' in draft.text
    assert '\n[biomarkers.b]\nroi = "sma"\n\n# Eyes open.' in draft.text


def test_a_renamed_biomarker_is_renamed_wherever_it_is_used():
    draft = Draft.of("smr-training")
    before = draft.text
    draft.rename(("biomarkers", "smr"), "my rhythm")
    draft.rename(("biomarkers", "theta"), "slow")
    protocol = load(Protocol, draft.values)
    assert list(protocol.biomarkers) == ["my rhythm", "slow", "high_beta"]
    assert protocol.blocks[1].biomarker == "my rhythm"
    assert protocol.blocks[1].inhibit == {"slow": 95, "high_beta": 95}
    assert re.findall("#.*", draft.text) == re.findall("#.*", before)
    with pytest.raises(InputError, match="already one named 'slow'"):
        draft.rename(("biomarkers", "high_beta"), "slow")


VALUES = st.one_of(
    st.booleans(),
    st.integers(-5, 500),
    st.floats(allow_nan=False, allow_infinity=False),
    st.text(st.characters(codec="utf-8"), max_size=8),
    st.lists(st.integers(0, 40), max_size=2),
)
TEXTS = [WRITTEN, ODD, *(path.read_text("utf-8") for path in bundled("protocol").values())]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.sampled_from(TEXTS[:2]) | st.sampled_from(TEXTS), st.data())
def test_any_edits_mean_what_they_say_and_lose_no_comment(text, data):
    draft, expected = drafted(text), tomllib.loads(text)
    comments = set(re.findall(r"# .*", text)) - {"# nor a comment'''"}
    for _ in range(4):
        place, old = data.draw(st.sampled_from(list(everything_in(expected))))
        around, part = at(expected, place[:-1]), place[-1]
        if isinstance(old, dict) and isinstance(part, int) and data.draw(st.booleans()):
            to = data.draw(st.integers(0, len(around) - 1))
            around.insert(to, around.pop(part))
            draft.move(place, to - part)
        elif isinstance(old, dict):
            old["added"] = value = data.draw(VALUES)
            draft.put({(*place, "added"): value})
        elif isinstance(old, list) and old and isinstance(old[0], dict):
            to = data.draw(st.integers(0, len(old)))
            old.insert(to, {"label": "new"})
            draft.insert((*place, to), {"label": "new"})
        elif isinstance(part, str) and len(around) > 1 and data.draw(st.booleans()):
            del around[part]
            draft.put({place: None})
        else:
            around[part] = value = data.draw(VALUES)
            draft.put({place: value})
        assert tomllib.loads(draft.text) == expected
    assert [each for each in comments if each not in draft.text] == []
    if text != ODD:  # the file has not been written afresh
        assert draft.text.startswith("format = ") or "format" not in expected


def test_paths_name_the_same_files_from_another_folder(tmp_path):
    (old := tmp_path / "old").mkdir()
    (old / "p.toml").write_text(
        '[control]\nsessions = ["pilot"]\nkey = "study.key"  # sealed\n'
        '[biomarkers.key]\nchannels = ["O1"]\n[[blocks]]\nkind = "feedback"\nduration_s = 9\n'
    )
    draft = Draft.of(old / "p.toml")
    for file in (tmp_path / "new" / "q.toml", tmp_path / "r.toml"):
        draft.save(file)
        assert load(Protocol, file) == load(Protocol, old / "p.toml")
    assert 'key = "old/study.key"  # sealed' in (tmp_path / "r.toml").read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_notepad_keeps_its_comments_and_its_windows_paths(encoding, tmp_path):
    text = '# 5 µV, für Zoë\r\n[control]\r\nkey = "C:\\new\\trial.key"\r\n'
    (file := tmp_path / "p.toml").write_bytes(text.encode(encoding))
    draft = Draft.of(file)
    draft.put({("control", "biomarker"): "b"})
    draft.save(file)
    assert file.read_bytes().startswith(f"# 5 µV, für Zoë{os.linesep}".encode())
    assert tomllib.loads(file.read_text("utf-8"))["control"]["key"] == "C:\\new\\trial.key"


def test_nobodys_file_is_overwritten_unawares(tmp_path):
    draft, file = Draft.of("demo"), tmp_path / "p.toml"
    with pytest.raises(InputError, match="bundled protocol can't be changed"):
        draft.save(bundled("protocol")["demo"])
    draft.save(file)
    assert not draft.would_overwrite(file)
    assert Draft.of("demo").would_overwrite(file)
    file.write_text("# changed in an editor meanwhile\n")
    assert draft.would_overwrite(file)
    with pytest.raises(InputError, match="Can't write"):
        draft.save(file / "within-a-file.toml")


def test_a_file_of_the_wrong_shape_can_be_put_right():
    draft = drafted('blocks = 3  # three\n[[biomarkers]]\nroi = "sma"\n')
    draft.put({("biomarkers", "a"): {"roi": "sma"}, ("blocks", 0): {"kind": "rest"}})
    assert draft.values == {"biomarkers": {"a": {"roi": "sma"}}, "blocks": [{"kind": "rest"}]}
    assert "# three" in draft.text
