"""Values that no arithmetic or parser can carry are refused like any other mistake."""

import pytest

import closedloop
from closedloop.protocol.base import load
from closedloop.protocol.profile import Profile
from closedloop.protocol.scenario import Scenario
from closedloop.protocol.schema import Protocol

REST = {"blocks": [{"kind": "rest"}]}
BURSTS = {"kind": "stimulation", "strategy": "phase-trigger", "duration_s": 5}
DOTTED = {"kind": "expression", "formula": "a" + ".b" * 900}


@pytest.mark.parametrize(
    ("schema", "values", "words"),
    [
        (Protocol, REST | {"signal": {"band_hz": [1e-9, 45]}}, "band_hz: no filter reaches so low"),
        (
            Protocol,
            {"blocks": [BURSTS | {"burst_cycles": 10**400}]},
            "burst_cycles: should be less",
        ),
        (Protocol, {"blocks": [{"kind": "rest", "duration_s": 10**5000}]}, "too large to show"),
        (Protocol, REST | {"biomarkers": {"f": DOTTED}}, "a formula can't hold 'a.b.b"),
        (Profile, {"driver": "closedloop", "gain_ma_per_v": 1e-320}, "gain_ma_per_v: should be"),
        (Scenario, {"oddball": {"mni_mm": [1e300, 0, 0]}}, "mni_mm #1: should be less"),
    ],
    ids=["band", "cycles", "duration", "formula", "gain", "place"],
)
def test_an_absurd_value_is_named(schema, values, words):
    with pytest.raises(closedloop.InputError, match=words):
        load(schema, values)


@pytest.mark.parametrize("line", ["a{} = 1", "[a{}]", "[[ a{} ]]", "x = {{y = 1, a{} = 1}}"])
@pytest.mark.parametrize("part", [".b", " . 'b'", '."b\\""'])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_key_of_thousands_of_parts_is_refused_unparsed(tmp_path, line, part, encoding):
    (path := tmp_path / "protocol.toml").write_text(f"# é\n{line.format(part * 5000)}", encoding)
    with pytest.raises(closedloop.InputError, match=r"dotted parts on line 2|is not UTF-8"):
        closedloop.check(path)
