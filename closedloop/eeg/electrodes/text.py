"""Labelled points from the text that digitisers, toolboxes and spreadsheets write."""

import codecs
import csv
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from closedloop.arrays import Array

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.I)
_ABSENT = ("", "n/a", "na", "nan", "[]")
_LABEL_COLUMNS = ("label", "labels", "name", "site", "electrode", "ch_name", "channel", "id")
_NEUROSCAN_CODES = {"78": "nasion", "76": "lpa", "82": "rpa", "67": "centroid"}
_CARDINALS = {"1": "lpa", "2": "nasion", "3": "rpa"}


class Point(NamedTuple):
    """Holds one labelled position (x, y, z) of an electrode file, in the file's frame and unit."""

    label: str  # empty for a point of the head's shape
    at: Array


class TextRow(NamedTuple):
    """Holds the cells of one line of a file, and its number (from 1) for error messages."""

    line: int
    cells: list[str]


def decode(content: bytes) -> str:
    """Return a file's text, whatever its encoding and line endings."""
    encoding = next((name for marks, name in _MARKS if content.startswith(marks)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    # Of a legacy code page only the ASCII matters: labels and numbers are written in it.
    text = content.decode(encoding, "replace").rstrip("\x1a\0")
    text = re.sub("[\xa0\u202f]", " ", re.sub("[\ufeff\u200b]", "", text))
    return re.sub(r"\r+\n?", "\n", text).replace("\u2212", "-")


def number(cell: str) -> float:
    """Parse a number that has a decimal point or a decimal comma, or raise ValueError."""
    if not _is_number(cell.strip()):
        raise ValueError(f"'{cell[:20]}' is no number")
    return float(cell.replace(",", "."))


def from_angles(theta_deg: float, phi_deg: float, radius: float = 1.0) -> Array:
    """Return x, y and z for spherical angles as BESA and BrainVision count them.

    Theta is measured from the vertex, and phi from the right ear.
    """
    theta, phi = math.radians(theta_deg), math.radians(phi_deg)
    ring = radius * math.sin(theta)
    return np.array([ring * math.cos(phi), ring * math.sin(phi), radius * math.cos(theta)])


def text_points(text: str, suffix: str) -> list[Point]:
    """Parse the points of a text file, or raise ValueError with the line at fault.

    `suffix` is the file's, in lower case. It settles the formats that have no column titles.
    """
    if re.search(r"^\s*Positions\s*$", text, re.M | re.I):
        return _asa(text)
    if re.search(r"^\s*%[FN]\s", text, re.M):
        return list(_polhemus(text))
    rows = _rows(text)
    for index, row in enumerate(rows):
        titles = [re.sub(r"[\s_]*([(\[].*|[cm]?m)$", "", cell.lower()) for cell in row.cells]
        named = [cell.lower() for cell in row.cells]
        for axes in (("x", "y", "z"), ("theta", "phi")):
            if set(axes) <= set(titles):
                label = next((named.index(n) for n in _LABEL_COLUMNS if n in named), 0)
                columns = [titles.index(axis) for axis in axes]
                return list(_titled(rows[index + 1 :], label, columns, len(titles)))
    points: list[Point] = []
    for line, cells in rows:
        cells = [cell for cell in cells if cell]
        if len(cells) < 3 or cells[0].startswith(("#", "%")) or cells[-1].lower() in _ABSENT:
            continue
        try:
            points.append(_untitled(cells, suffix))
        except ValueError as error:
            if points and any(map(_is_number, cells)):  # all else is a title or a remark
                raise ValueError(f"line {line}: {error}") from None
    if suffix == ".pos" and sum(not p.label.isdigit() for p in points if p.label) > 12:
        return [Point("" if label.isdigit() else label, at) for label, at in points]
    return points


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _rows(text: str) -> list[TextRow]:
    """Split at whichever separator leaves the most numbers whole."""
    # Titles may be written as a comment, and "#" may be the first of them.
    lines = [re.sub(r"^\s*(//|#) *(?=\w.*\b[xX]\b)", "", line) for line in text.split("\n")]
    lines = ["" if re.match(r"\s*(//|#(?![,;\t]))", line) else line for line in lines]

    def split(line: str, separator: str) -> list[str]:
        if separator == " ":
            return [cell.strip("\"'") for cell in line.split()]
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        return [cell.strip().strip("'") for cell in cells]

    tables = ([split(line, separator) for line in lines] for separator in "\t;| ,")
    best = max(tables, key=lambda table: sum(min(3, sum(map(_is_number, row))) for row in table))
    return [TextRow(line, cells) for line, cells in enumerate(best, start=1) if any(cells)]


def _titled(rows: list[TextRow], label: int, axes: list[int], width: int) -> Iterator[Point]:
    for line, cells in rows:
        values = [cells[axis] if axis < len(cells) else "" for axis in axes]
        if not any(map(_is_number, values)):
            continue
        try:
            if any(map(_is_number, cells[width:])):  # as when commas are decimal marks too
                raise ValueError("it has more values than titles")
            at = [number(value) for value in values]
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
        name = "" if label in axes or label >= len(cells) else cells[label]
        yield Point(name, np.array(at) if len(at) == 3 else from_angles(*at))


def _untitled(cells: list[str], suffix: str) -> Point:
    if suffix in (".loc", ".locs", ".eloc"):  # EEGLAB: degrees clockwise from the nose; half turns
        at = from_angles(180 * number(cells[2]), 90 - number(cells[1]))
        return Point(" ".join(cells[3:]).rstrip("."), at)
    if suffix == ".elp":  # BESA: a type, perhaps; a label; angles; a radius, perhaps
        cells = cells[1:] if cells[0].upper() in ("EEG", "FID", "POL", "REF") else cells
        if len(cells) >= 3:
            return Point(cells[0], from_angles(number(cells[1]), number(cells[2])))
    if not _is_number(cells[-1]) and len(cells) > 3 and _is_number(cells[0]):
        cells = [cells[-1], *cells[-4:-1]]
    words = cells[:-3]
    at = np.array([number(cell) for cell in cells[-3:]])
    if len(words) == 2:
        kind = words[0].lower()
        name = words[1]
        if suffix == ".dat":
            return Point(_NEUROSCAN_CODES.get(name, words[0]), at)
        if kind in ("cardinal", "hpi", "extra"):
            label = _CARDINALS.get(name.lstrip("0"), name) if kind == "cardinal" else kind
            return Point(label, at)
        if kind.isdigit() or (kind in ("eeg", "fid") and not name.isdigit()):
            return Point(name, at)
    if len(words) > 1 and _is_number(words[-1]) and words[-2].lower() not in ("eeg", "ch", "e"):
        raise ValueError("it has more than three numbers, and no titles say which are x, y and z")
    return Point(" ".join(words), at)


def _asa(text: str) -> list[Point]:
    sections: dict[str, list[str]] = {}
    current: list[str] = []
    for line in map(str.strip, text.split("\n")):
        if re.match(r"(Positions|Labels|HeadShapePoints|Number\w+|Unit\w+|Polygons)\b", line, re.I):
            current = sections.setdefault(line.lower(), [])
        elif line and not line.startswith("#"):
            current.append(line)

    def point(line: str) -> Point:
        label, _, values = line.rpartition(":")
        if len(values.split()) != 3:
            raise ValueError(f"'{line[:40]}' is not three numbers")
        return Point(label.strip(), np.array([number(value) for value in values.split()]))

    points = [point(line) for line in sections["positions"]]
    if not all(each.label for each in points):
        labels = sections.get("labels", [])
        labels = labels if len(labels) == len(points) else " ".join(labels).split()
        if len(labels) != len(points):
            raise ValueError(f"it has {len(points)} positions and {len(labels)} labels")
        points = [Point(label, each.at) for label, each in zip(labels, points, strict=True)]
    return points + [Point("", point(line).at) for line in sections.get("headshapepoints", [])]


def _polhemus(text: str) -> Iterator[Point]:
    """Parse Isotrak's format: three %F lines, then each sensor's %N line and its position."""
    fiducials = ["nasion", "lpa", "rpa"]
    label = ""
    for cells in filter(None, map(str.split, text.split("\n"))):
        if cells[0] == "%N":
            label = " ".join(cells[1:])
        elif cells[0] == "%F" and fiducials and len(cells) == 4:
            yield Point(fiducials.pop(0), np.array([number(cell) for cell in cells[1:]]))
            label = ""
        elif len(cells) == 3 and all(map(_is_number, cells)):
            yield Point(label, np.array([number(cell) for cell in cells]))
            label = ""
