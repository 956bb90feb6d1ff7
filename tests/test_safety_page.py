"""docs/safety.md names a test for each claim, and none of those may quietly go."""

import re

from tests.kit.machine import ROOT

PAGE = (ROOT / "docs" / "safety.md").read_text("utf-8")
NAMED = re.compile(r"`([\w/]+\.py)::(\w+)`")


def test_every_test_that_the_page_names_exists():
    named = NAMED.findall(PAGE)
    assert named
    for file, name in named:
        source = (ROOT / "tests" / file).read_text("utf-8")
        assert re.search(rf"^(def {name}\(|{name} = )", source, re.M), f"{file} has no {name}"


def test_every_row_of_claims_names_a_test():
    tables = re.findall(r"\| Shown by \|\n\|[-|]+\n((?:\|.*\n)+)", PAGE)
    rows = "".join(tables).splitlines()
    assert rows
    assert [row for row in rows if not NAMED.search(row)] == []
