"""Markdown that GitHub and mkdocs show alike."""

import re
import textwrap


def table(titles, rows):
    lines = [titles, ["---"] * len(titles), *rows]
    return "\n".join(f"| {' | '.join(map(_cell, cells))} |" for cells in lines)


def paragraph(text):
    """Wrap between words, but never within code, nor where a line would begin a list."""
    tied = re.sub(
        r"`[^`]*`| (?=[-+>#]|\d+[.)] )", lambda m: m[0].replace(" ", "\0"), _escaped(text)
    )
    lines = textwrap.wrap(tied, 110, break_on_hyphens=False, break_long_words=False)
    return "\n".join(lines).replace("\0", " ")


def entries(rows):
    """List names, each with any facts and its meaning. In a table, long names would be broken."""
    return "\n".join(
        f"- **`{name}`**{': ' * bool(facts)}{facts}<br>\n{textwrap.indent(paragraph(text), '  ')}"
        for name, facts, text in rows
    )


def link(heading, text=None):
    """Link to a heading of this page. Both make the same anchor of one with single spaces."""
    anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
    return f"[{text or heading}](#{anchor})"


def code(words):
    return ", ".join(f"`{word}`" for word in words)


def _cell(text):
    if re.search(r"`[^`]*\|[^`]*`", text):
        raise ValueError(f"GitHub and mkdocs can't agree on a | within code. Reword: {text}")
    return _escaped(text).replace("|", "\\|")


def _escaped(text):
    """Keep what isn't code from being taken for HTML or emphasis."""
    parts = text.split("`")
    parts[::2] = [part.replace("<", "&lt;").replace("*", "\\*") for part in parts[::2]]
    return "`".join(parts)
