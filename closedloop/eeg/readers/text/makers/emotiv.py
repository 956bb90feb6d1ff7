"""The exports of EmotivPRO, and of TestBench, which lists its titles in its first line."""

import re
from dataclasses import replace

from closedloop.eeg.labels import standard_label
from closedloop.eeg.readers.text.columns import Role, TextColumn, TextFormat, stated_rate_hz
from closedloop.eeg.readers.text.makers import plain
from closedloop.eeg.readers.text.table import TextTable
from closedloop.errors import InputError

# Titles without `EEG.`; the first that fits gives the role.
_ROLES: tuple[tuple[str, Role], ...] = (
    (r"timestamp", "time"),
    (r"counter", "counter"),
    (r"interpolated", "filled"),
    (r"marker( ?value ?int|[ _]?hardware)?|hardware[ _]?marker", "marker"),
    # Quality, band powers, metrics and motion all come more slowly than the EEG.
    (r"(cq|eq|pow|pm|mot|mc|fe)[._].*|raw_?cq|marker.*|.*time.*|.*batter.*|.*flag", "unused"),
    (r"gyro.*|sync", "misc"),
)


def describe(table: TextTable) -> TextFormat | None:
    """Describe the table if its first line or its titles are Emotiv's."""
    listed = re.search(r"labels:\s*([^,;\t\"]+)", "\n".join(table.preamble))
    titles = list(table.titles) or (listed[1].split() if listed else [])
    bare = [re.sub(r"^EEG\.", "", title, flags=re.I) for title in titles]
    exported = any(re.match(r"\W*title:.*sampling", line) for line in table.preamble)
    own = re.compile(r"EEG\.(Counter|Interpolated|AF3)|(CQ|POW)\.AF3.*|RAW_CQ|INTERPOLATED", re.I)
    if not titles or not (exported or any(map(own.fullmatch, titles))):
        return None
    if not table.titles and len(titles) != table.width:
        raise InputError(
            f"The first line of {table.name} lists {len(titles)} labels for its {table.width} "
            "columns, so it is unclear which is which. Export it again, or correct that list."
        )
    columns = plain.titled_columns(table, bare)
    prefixed = {label for label, title in zip(bare, titles, strict=True) if label != title}
    return TextFormat(
        "an export of Emotiv",
        tuple(_column(column, column.label in prefixed) for column in columns),
        stated_rate_hz(table.preamble),
        other_rows=True,
        if_slow="Export the recording again, with its raw EEG.",
    )


def _column(column: TextColumn, prefixed: bool) -> TextColumn:
    for pattern, role in _ROLES:
        if re.fullmatch(pattern, column.label, re.I):
            return replace(column, role=role)
    if standard_label(column.label) or (prefixed and column.role == "eeg"):
        return replace(column, role="eeg", unit="µV")
    return replace(column, role="misc") if column.role == "eeg" else column
