"""Changing a value in TOML text, while its comments and its layout stay as the user wrote them.

Every edit is also made to the plain values, and the new text must read back as those. Where a
file's layout defeats that, the text is written afresh, with all its comments at the top.
"""

import re
import tomllib
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import tomli_w
import tomlkit
from tomlkit.exceptions import TOMLKitError

from closedloop.console.designer.places import Place, at, entries, is_within, spelt_place
from closedloop.console.designer.sections import Section, comments_in, cut, heading_of, joined

_LAST = "blocks"  # other tables go before the blocks, as in the bundled protocols


def inline(value: Any) -> str:
    """Return a value as TOML on one line."""
    if isinstance(value, dict):
        pairs = (
            f"{tomlkit.key(name).as_string()} = {inline(each)}" for name, each in value.items()
        )
        return f"{{ {', '.join(pairs)} }}" if value else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline, value))}]"
    # tomli_w writes TOML 1.0, as Python reads it; tomlkit has escapes of a later version.
    return tomli_w.dumps({"x": value}).removeprefix("x = ").rstrip("\n")


def with_value(text: str, place: Place, value: Any) -> str:
    """Return the text with a value at a place. An index just past a list's end adds an entry."""
    values = tomllib.loads(text)
    _store(values, place, value)
    return _edited(text, values, lambda sections: _put(sections, place, value))


def without(text: str, place: Place) -> str:
    """Return the text less what is at a place. A table's own comments go with it."""
    values = tomllib.loads(text)
    if at(values, place) is None:
        return text
    del at(values, place[:-1])[place[-1]]
    if len(place) > 1 and not at(values, place[:-1]) and _is_only_implied(text, place[:-1]):
        return without(text, place[:-1])
    return _edited(text, values, lambda sections: _remove(sections, place))


def swapped(text: str, one: Place, other: Place) -> str:
    """Return the text with two entries of one list, or of one table, in each other's place."""
    values = tomllib.loads(text)
    container, first, second = at(values, one[:-1]), one[-1], other[-1]
    order = [{first: second, second: first}.get(part, part) for part in entries(container)]
    if isinstance(container, list):
        reordered: Any = [container[int(part)] for part in order]
    else:
        reordered = {part: container[part] for part in order}
    _store(values, one[:-1], reordered)
    return _edited(
        text,
        values,
        lambda sections: _swap_sections(sections, one, other),
        lambda sections: _swap_lines(sections, one, other),
        lambda sections: _put(sections, one[:-1], reordered),
    )


def renamed(text: str, place: Place, name: str) -> str:
    """Return the text with another name for the key or the table at a place."""
    values = tomllib.loads(text)
    table = {name if old == place[-1] else old: v for old, v in at(values, place[:-1]).items()}
    _store(values, place[:-1], table)

    def rename_headings(sections: list[Section]) -> None:
        for each in sections:
            if is_within(each.place, place):
                heading = heading_of((*place[:-1], name, *each.place[len(place) :]))
                each.heading = "  ".join([heading, *comments_in(each.heading)]) + "\n"

    def rename_key(sections: list[Section]) -> None:
        owner, old = _owner(sections, place), re.escape(str(place[-1]))
        new = tomlkit.key(name).as_string()
        owner.body = re.sub(rf'(?m)^"?{old}"?(?=\s*[=.])', lambda _: new, owner.body)

    return _edited(
        text, values, rename_headings, rename_key, lambda each: _put(each, place[:-1], table)
    )


def _edited(text: str, wanted: dict[str, Any], *ways: Callable[[list[Section]], None]) -> str:
    """Return the text as edited in the first way that gives the `wanted` values."""
    for way in ways:
        sections = cut(text)
        with suppress(TOMLKitError, ValueError, LookupError, TypeError):
            way(sections)
            if _meaning(tomllib.loads(new := joined(sections))) == _meaning(wanted):
                return new
    return "".join(f"{comment}\n" for comment in comments_in(text)) + tomli_w.dumps(wanted)


def _meaning(value: Any) -> Any:
    """The order of named tables counts, since a biomarker may use only those above it."""
    if isinstance(value, list):
        return list(map(_meaning, value))
    if not isinstance(value, dict):
        return repr(value)
    named = all(isinstance(each, dict) for each in value.values())
    return [(key, _meaning(value[key])) for key in (value if named else sorted(value))]


def _store(values: Any, place: Place, value: Any) -> None:
    """Whatever is in the way, such as a number where a table belongs, is replaced."""
    part, *rest = place
    if rest and isinstance(at(values, (part,)), list if isinstance(rest[0], int) else dict):
        _store(values[part], tuple(rest), value)
    elif isinstance(part, int) and part == len(values):
        values.append(_nested(tuple(rest), value))
    else:
        values[part] = _nested(tuple(rest), value)


def _nested(place: Place, value: Any) -> Any:
    for part in reversed(place):
        value = [value] if isinstance(part, int) else {part: value}
    return value


def _owner(sections: list[Section], place: Place) -> Section:
    around = (each for each in sections if is_within(place[:-1], each.place))
    return max(around, key=lambda each: len(each.place))


def _is_only_implied(text: str, place: Place) -> bool:
    """Whether a table or a list is written only through the headings of its entries."""
    places = [each.place for each in cut(text)]
    return place not in places and any(is_within(each, place) for each in places)


def _put(sections: list[Section], place: Place, value: Any) -> None:
    sections[:] = [each for each in sections if not is_within(each.place, place)]
    owner = _owner(sections, place)
    rest = place[len(owner.place) :]
    if rest[0] in tomllib.loads(owner.body):
        return _put_in_body(owner, rest, value)
    has_headings = any(is_within(each.place, (*owner.place, rest[0])) for each in sections)
    holds_tables = isinstance(value, list) and value and all(isinstance(v, dict) for v in value)
    if owner.place and not has_headings:
        _put_in_body(owner, rest, value)
    elif isinstance(value, dict):
        sections.insert(_room_for(sections, place), Section.new(place))
        for key, each in value.items():
            _put(sections, (*place, key), each)
    elif holds_tables:
        for index, each in enumerate(value):
            _put(sections, (*place, index), each)
    elif len(rest) > 1:
        sections.insert(_room_for(sections, place[:-1]), Section.new(place[:-1]))
        _put(sections, place, value)
    else:
        _put_in_body(owner, rest, value)
    return None


def _room_for(sections: list[Section], place: Place) -> int:
    """Return where a new heading goes: after its nearest kin, or else before the blocks."""
    for depth in range(len(place) - 1, 0, -1):
        if kin := [n for n, each in enumerate(sections) if is_within(each.place, place[:depth])]:
            return kin[-1] + 1
    blocks = (n for n, each in enumerate(sections) if each.place[:1] == (_LAST,))
    return next(blocks, len(sections))


def _put_in_body(section: Section, place: Place, value: Any) -> None:
    written = tomllib.loads(section.body)
    depth = next(n for n in range(len(place) - 1, -1, -1) if at(written, place[:n]) is not None)
    value, part = _nested(place[depth + 1 :], value), place[depth]
    if depth == 0 and part not in written:
        section.body += f"{tomlkit.key(str(part)).as_string()} = {_laid_out(value)}\n"
        return

    def change(container: Any) -> None:
        if isinstance(part, int) and part == len(container):
            container.append(tomlkit.value(inline(value)))
        else:
            container[part] = tomlkit.value(_laid_out(value) if depth == 0 else inline(value))

    if depth and isinstance(part, str) and at(written, place[: depth + 1]) is None:
        # A table in braces holds no comment, and tomlkit would add a key to it with no spaces.
        _put_in_body(section, place[:depth], at(written, place[:depth]) | {part: value})
    else:
        _change_body(section, place[: depth + 1], change)


def _laid_out(value: Any) -> str:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "".join(["[\n", *(f"  {inline(each)},\n" for each in value), "]"])
    return inline(value)


def _remove(sections: list[Section], place: Place) -> None:
    sections[:] = [each for each in sections if not is_within(each.place, place)]
    owner = _owner(sections, place)
    rest = place[len(owner.place) :]
    if at(tomllib.loads(owner.body), rest) is None:
        return
    if len(rest) > 1 and isinstance(rest[-1], str):
        table = at(tomllib.loads(owner.body), rest[:-1])
        _put_in_body(owner, rest[:-1], {key: table[key] for key in table if key != rest[-1]})
    else:
        _change_body(owner, rest, lambda container: container.pop(rest[-1]))


def _change_body(section: Section, place: Place, change: Callable[[Any], object]) -> None:
    """Apply `change` to what holds a place. A comment that this drops gets a line of its own."""
    document = tomlkit.parse(section.body)
    container: Any = document
    for part in place[:-1]:
        container = container[part]
    change(container)
    body = document.as_string()
    lost = Counter(comments_in(section.body)) - Counter(comments_in(body))
    about = " ".join(spelt_place(place).split())
    section.body = body + "".join(f"# Of {about}: {each}\n" for each in lost.elements())


def _swap_sections(sections: list[Section], one: Place, other: Place) -> None:
    first, second = ([s for s in sections if is_within(s.place, each)] for each in (one, other))
    instead: dict[int, list[Section]] = {id(each): [] for each in first + second}
    instead |= {id(first[0]): second, id(second[0]): first}
    sections[:] = [new for each in sections for new in instead.get(id(each), [each])]


def _swap_lines(sections: list[Section], one: Place, other: Place) -> None:
    """Entries that have a line each take the comments on those lines along."""
    owner = _owner(sections, one)
    lines = owner.body.splitlines(keepends=True)
    written = tomllib.loads(owner.body)

    def line_of(place: Place) -> int:
        value = at(written, place[len(owner.place) :])
        for number, line in enumerate(lines):
            with suppress(tomllib.TOMLDecodeError):
                if tomllib.loads(f"x = [{line}]") == {"x": [value]}:
                    return number
            with suppress(tomllib.TOMLDecodeError):
                if tomllib.loads(line) == {place[-1]: value}:
                    return number
        raise LookupError(place)

    first, second = line_of(one), line_of(other)
    lines[first], lines[second] = lines[second], lines[first]
    owner.body = "".join(lines)
