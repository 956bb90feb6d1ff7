"""A group's networks: their table, their images and their report."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict, cast

import nibabel
import numpy as np

from closedloop.arrays import Array
from closedloop.errors import listing
from closedloop.reports.html import render
from closedloop.reports.style import as_png, style
from closedloop.store.tsv import TableFile
from closedloop.tools.networks.figures import on_brain
from closedloop.tools.networks.folder import FORMAT, IMAGE, REPORT, TABLE
from closedloop.tools.networks.group.statistics import ALPHA, FEWEST_PEOPLE, PersonMaps, chance_q

_PEAK = ("peak_x_mm", "peak_y_mm", "peak_z_mm")
_SELECTED = (
    "Each map was picked for its likeness to the template, so maps agree within the template even "
    "in noise. Only q allows for that: it says whether the network is there, and p only where."
)


class GroupResults(TypedDict):
    """A group's group.json, which `group_networks` also returns."""

    format: int
    networks: list[dict[str, Any]]  # the rows of its table
    findings: list[str]
    caveats: list[str]
    people: list[str]
    failed: list[str]
    permutations: int
    seed: int
    templates: str
    band: str
    ica: str


@dataclass(frozen=True)
class Group:
    """Holds a group's maps and their tests, and writes them as tables, images and a report.

    `mask` is x × y × z. `tested` is keyed by the network's number, with a t and a p for each voxel.
    """

    people: list[PersonMaps]
    failures: dict[str, str]  # why each of the others is left out
    mask: Array  # the voxels that all people have
    maps: list[Array]  # for each network: people × voxels
    tested: dict[int, tuple[Array, Array]]  # t and p

    def write(self, folder: Path, permutations: int, seed: int) -> GroupResults:
        """Write every file into an existing folder, and return the content of group.json."""
        rows = [self._row(number, float(q)) for number, q in enumerate(chance_q(self.people))]
        failed = [f"{name} is left out: {why}" for name, why in self.failures.items()]
        summary = {
            "format": FORMAT,
            "networks": rows,
            "findings": self._findings(rows),
            "caveats": [*failed, _SELECTED],
            "people": [person.name for person in self.people],
            "failed": list(self.failures),
            "permutations": permutations,
            "seed": seed,
        } | self.people[0].method
        matches = [{"person": each.name} | row for each in self.people for row in each.rows]
        for name, content in ((TABLE, rows), ("people.tsv", matches)):
            table = TableFile(folder / name, content[0])
            with table.file:
                for row in content:
                    table.append(row.values())
        means = [each.mean(axis=0) for each in self.maps]
        untested = (np.zeros(self.mask.sum()), np.ones(self.mask.sum()))
        t, p = zip(*(self.tested.get(at, untested) for at in range(len(rows))), strict=True)
        self._image(np.transpose(means)).to_filename(folder / IMAGE)
        self._image(np.transpose(t)).to_filename(folder / "t.nii.gz")
        self._image(np.transpose(p), outside=1).to_filename(folder / "p.nii.gz")
        (folder / REPORT).write_text(self._page(folder.resolve().name, summary), "utf-8")
        (folder / "group.json").write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
        return cast(GroupResults, summary)

    def _row(self, number: int, q: float) -> dict[str, Any]:
        good = sum(person.rows[number]["match"] == "good" for person in self.people)
        row = {"name": self.people[0].rows[number]["name"], "people": good, "q": q}
        row |= {"match": "weak"} | dict.fromkeys(("voxels", "t", "p", *_PEAK))
        if number not in self.tested:
            return row
        t, p = self.tested[number]
        means = self.maps[number].mean(axis=0)
        agreed = p < ALPHA
        peak = np.where(agreed, means, -np.inf).argmax() if agreed.any() else means.argmax()
        place = nibabel.affines.apply_affine(self.people[0].affine, np.argwhere(self.mask)[peak])
        row |= {"match": "good" if max(q, p.min()) < ALPHA else "weak"}
        row |= {"voxels": int(agreed.sum()), "t": float(t[peak]), "p": float(p[peak])}
        return row | dict(zip(_PEAK, place.tolist(), strict=True))

    def _findings(self, rows: list[dict[str, Any]]) -> list[str]:
        def named(wanted: list[dict[str, Any]]) -> str:
            return listing((f"{row['name']} ({row['people']})" for row in wanted), len(rows))

        weak = [row for row in rows if row["match"] == "weak"]
        kinds = {
            "Their matches beat chance, and their maps agree,": [r for r in rows if r not in weak],
            "Chance could have given their matches": [row for row in weak if row["voxels"]],
            "Their maps agree nowhere": [row for row in weak if row["voxels"] == 0],
            f"A test needs {FEWEST_PEOPLE} people, so there is none": [
                row for row in weak if row["voxels"] is None
            ],
        }
        return [
            f"{len(self.people)} people were mapped. In brackets: how many have a good match.",
            *(f"{words} for {named(each)}." for words, each in kinds.items() if each),
        ]

    def _image(self, values: Array, outside: float = 0.0) -> nibabel.Nifti1Image:
        voxels = np.full((*self.mask.shape, *values.shape[1:]), outside, np.float32)
        voxels[self.mask] = values
        image = nibabel.Nifti1Image(voxels, self.people[0].affine)
        image.set_sform(self.people[0].affine, "mni")
        return image

    def _page(self, name: str, summary: dict[str, Any]) -> str:
        with style():
            images = {
                number: as_png(on_brain(self._image(means * (p < ALPHA)), 0.0, "mean z"))
                for number, (_, p) in self.tested.items()
                if (means := self.maps[number].mean(axis=0)).any() and p.min() < ALPHA
            }
        words = {key: summary[key] for key in ("findings", "caveats")}
        return render(
            "group", name=name, summary=summary, images=images, people=self.people, **words
        )
