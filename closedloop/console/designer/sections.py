"""A TOML file cut at its headings, so that each table can move with the comments above it.

tomlkit gives those comments to the table before, and so would leave them behind.
"""

import re
import tomllib
from collections import Counter
from dataclasses import dataclass

import tomlkit

from closedloop.console.designer.places import Place

_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^\\]|\\.)*?"{3,5}|\'\'\'.*?\'{3,5}|"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\'|(#[^\n]*)', re.S
)
_ABOVE_A_HEADING = re.compile(r"(?:^[ \t]*#.*\n)*\Z", re.M)


@dataclass
class Section:
    """One heading with the comments directly above it, and the keys below it."""

    place: Place  # () for the keys before the first heading
    above: str = ""
    heading: str = ""
    body: str = ""

    @classmethod
    def new(cls, place: Place) -> "Section":
        return cls(place, heading=heading_of(place) + "\n")


def heading_of(place: Place) -> str:
    dotted = ".".join(tomlkit.key(part).as_string() for part in place if isinstance(part, str))
    return f"[[{dotted}]]" if isinstance(place[-1], int) else f"[{dotted}]"


def comments_in(text: str) -> list[str]:
    return [found[1].rstrip() for found in _STRING_OR_COMMENT.finditer(text) if found[1]]


def cut(text: str) -> list[Section]:
    """Return the sections of valid TOML, in order."""
    sections = [Section(())]
    lengths: Counter[Place] = Counter()
    for line in re.findall(r".*\n", text.rstrip("\n") + "\n"):
        last = sections[-1]
        # Within a list or a long string, a line may begin with a bracket too.
        if line.lstrip().startswith("[") and _is_whole(last.body):
            above = _ABOVE_A_HEADING.search(last.body)
            start = above.start() if above and _is_whole(last.body[: above.start()]) else None
            comments = "" if start is None else last.body[start:]
            last.body = last.body[:start]
            sections.append(Section(_place_of(line, lengths), comments, line))
        else:
            last.body += line
    for section in sections:
        section.body = re.sub(r"\s*\Z", "\n", section.body, count=1) * bool(section.body.strip())
    return sections


def joined(sections: list[Section]) -> str:
    """Return the text of sections, with an empty line between each two."""
    return "\n".join(filter(None, (each.above + each.heading + each.body for each in sections)))


def _is_whole(text: str) -> bool:
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return False
    return True


def _place_of(heading: str, lengths: Counter[Place]) -> Place:
    """`lengths` counts the entries so far of each list of tables, and is kept up to date."""
    place: Place = ()
    inner = tomllib.loads(heading)
    while inner and isinstance(inner, dict):
        ((name, inner),) = inner.items()
        place += (name,)
        lengths[place] += isinstance(inner, list)
        place += (lengths[place] - 1,) * bool(lengths[place])
    return place
