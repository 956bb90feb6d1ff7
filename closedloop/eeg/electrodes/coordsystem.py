"""What a BIDS dataset's coordsystem.json says of its electrodes: their axes and the fiducials."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.electrodes.text import Point
from closedloop.eeg.readers.sidecars import entities, read_facts, sidecars

# Where x, y and z point: anterior, left, superior; or right, anterior, superior.
_AXES = {
    "ALS": r"ctf|eeglab(-hj)?|4dbti|kityokogawa|als",
    "RAS": r"captrak|elektaneuromag|neuromag\w*|chietiitab|acpc|scanras|mni\w*|fsaverage\w*|fslr"
    r"|talairach|icbm\w*|ras",
}
_DIRECTIONS = {"R": (1, 0, 0), "L": (-1, 0, 0), "A": (0, 1, 0), "P": (0, -1, 0)}
_DIRECTIONS |= {"S": (0, 0, 1), "I": (0, 0, -1)}


def in_its_system(
    path: Path, points: list[Point], is_fiducial: Callable[[str], object]
) -> tuple[list[Point], bool]:
    """Complete the points of an electrodes.tsv, and say whether their axes are known.

    If they are, the points are turned so that x points right, y forward and z up.
    """
    facts = read_facts(sidecars(path, "coordsystem.json")[-1:])
    if points and not any(is_fiducial(point.label) for point in points):
        try:
            points = points + _landmarks(facts, points, is_fiducial)
        except (ValueError, TypeError, AttributeError) as error:
            raise ValueError(f"the coordsystem.json beside it is damaged: {error}") from None
    axes = _axes(facts, entities(path).get("space", ""))
    if axes is None:
        return points, False
    return [Point(label, at @ axes) for label, at in points], True


def _axes(facts: dict[str, Any], space: str) -> Array | None:
    """Return the directions of x, y and z as rows, by the system's name or its description."""
    system = str(facts.get("EEGCoordinateSystem", space))
    code = next((code for code, names in _AXES.items() if re.fullmatch(names, system, re.I)), None)
    description = str(facts.get("EEGCoordinateSystemDescription", ""))
    told = set(re.findall(r"\b([RL][AP][SI]|[AP][RL][SI])\b", description))
    code = code or (told.pop() if len(told) == 1 else None)
    return np.array([_DIRECTIONS[letter] for letter in code], float) if code else None


def _landmarks(
    facts: dict[str, Any], points: list[Point], is_fiducial: Callable[[str], object]
) -> list[Point]:
    kind = "AnatomicalLandmark" if "AnatomicalLandmarkCoordinates" in facts else "Fiducials"
    given = facts.get(f"{kind}Coordinates", {}).items()
    found = [Point(n, np.array(at, float).reshape(3)) for n, at in given if is_fiducial(n)]
    system = facts.get("EEGCoordinateSystem")
    if len(found) < 3 or (system and facts.get(f"{kind}CoordinateSystem", system) != system):
        return []
    # The landmarks may have a unit of their own.
    cap, marks = (np.array([at for _, at in each]) for each in (points, found))
    ratio = np.linalg.norm(cap.std(axis=0)) / (np.linalg.norm(marks.std(axis=0)) + 1e-12)
    return [Point(label, at * 10 ** np.round(np.log10(ratio + 1e-12))) for label, at in found]
