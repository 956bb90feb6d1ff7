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
from closedloop.tools.networks.group.pooled import Pooled
from closedloop.tools.networks.group.statistics import ALPHA, FEWEST_PEOPLE
from closedloop.tools.networks.report import method_in_words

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
    grid: str
    inverse: str
    regularisation: float | str
    concatenated: bool


@dataclass(frozen=True)
class Group:
    """Holds a group's maps and their tests, and writes them as tables, images and a report.

    `tested` is keyed by the network's number, with a t and a p for each voxel.
    """

    pooled: Pooled
    tested: dict[int, tuple[Array, Array]]

    def write(self, folder: Path, permutations: int, seed: int) -> GroupResults:
        """Write every file into an existing folder, and return the content of group.json."""
        pooled = self.pooled
        rows = [self._row(number) for number in range(len(pooled.maps))]
        failed = [f"{name} is left out: {why}" for name, why in pooled.failures.items()]
        findings = self._joint_findings if pooled.method["concatenated"] else self._findings
        summary = {
            "format": FORMAT,
            "networks": rows,
            "findings": findings(rows),
            "caveats": [*failed, *pooled.caveats, _SELECTED],
            "people": list(pooled.people),
            "failed": list(pooled.failures),
            "permutations": permutations,
            "seed": seed,
        } | pooled.method
        matches = [{"person": name} | row for name, own in pooled.people.items() for row in own]
        for name, content in ((TABLE, rows), ("people.tsv", matches)):
            table = TableFile(folder / name, content[0])
            with table.file:
                for row in content:
                    table.append(row.values())
        untested = (np.zeros(pooled.mask.sum()), np.ones(pooled.mask.sum()))
        t, p = zip(*(self.tested.get(at, untested) for at in range(len(rows))), strict=True)
        self._image(np.transpose(pooled.overall)).to_filename(folder / IMAGE)
        self._image(np.transpose(t)).to_filename(folder / "t.nii.gz")
        self._image(np.transpose(p), outside=1).to_filename(folder / "p.nii.gz")
        (folder / REPORT).write_text(self._page(folder.resolve().name, summary), "utf-8")
        (folder / "group.json").write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
        return cast(GroupResults, summary)

    def _row(self, number: int) -> dict[str, Any]:
        pooled = self.pooled
        row = {"name": pooled.method["names"][number]} | pooled.evidence[number]
        row |= {"match": "weak"} | dict.fromkeys(("voxels", "t", "p", *_PEAK))
        if number not in self.tested:
            return row
        t, p = self.tested[number]
        overall = pooled.overall[number]
        agreed = p < ALPHA
        # Parts of one component are alike everywhere, so their agreement is no evidence for it.
        supported = np.ones_like(agreed) if pooled.method["concatenated"] else agreed
        peak = (np.where(supported, overall, -np.inf) if supported.any() else overall).argmax()
        place = nibabel.affines.apply_affine(pooled.affine, np.argwhere(pooled.mask)[peak])
        good = row["q"] < ALPHA and supported.any() and not pooled.doubts[number]
        row |= {"match": "good" if good else "weak"}
        row |= {"voxels": int(agreed.sum()), "t": float(t[peak]), "p": float(p[peak])}
        return row | dict(zip(_PEAK, place.tolist(), strict=True))

    def _joint_findings(self, rows: list[dict[str, Any]]) -> list[str]:
        lines = [f"{len(self.pooled.people)} people were mapped, by one ICA of all their EEG."]
        for row, doubts in zip(rows, self.pooled.doubts, strict=True):
            if row["voxels"] is None:
                doubts = (*doubts, f"a test needs {FEWEST_PEOPLE} people")
            verdict = row["match"] + f" ({'; '.join(doubts)})" * bool(doubts)
            lines.append(f"{row['name']}: r = {row['r']:.2f}, q = {row['q']:.2g}, {verdict}.")
        return lines

    def _findings(self, rows: list[dict[str, Any]]) -> list[str]:
        def named(wanted: list[dict[str, Any]]) -> str:
            return listing((f"{row['name']} ({row['people']})" for row in wanted), len(rows))

        count = len(self.pooled.people)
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
            f"{count} people were mapped. In brackets: how many have a good match.",
            *(f"{words} for {named(each)}." for words, each in kinds.items() if each),
        ]

    def _image(self, values: Array, outside: float = 0.0) -> nibabel.Nifti1Image:
        mask, affine = self.pooled.mask, self.pooled.affine
        voxels = np.full((*mask.shape, *values.shape[1:]), outside, np.float32)
        voxels[mask] = values
        image = nibabel.Nifti1Image(voxels, affine)
        image.set_sform(affine, "mni")
        return image

    def _page(self, name: str, summary: dict[str, Any]) -> str:
        images = {}
        with style():
            for number, (_, p) in self.tested.items():
                overall, agreed = self.pooled.overall[number], p < ALPHA
                match = summary["networks"][number]["match"]
                if summary["concatenated"]:
                    figure = on_brain(self._image(overall), match, outline=self._image(agreed))
                    images[number] = as_png(figure)
                elif (shown := overall * agreed).any():
                    images[number] = as_png(on_brain(self._image(shown), match, 0.0, "mean z"))
        return render(
            "group",
            name=name,
            summary=summary,
            method=method_in_words(summary),
            images=images,
            people=self.pooled.people,
            findings=summary["findings"],
            caveats=summary["caveats"],
        )
