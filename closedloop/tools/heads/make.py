"""Preparing a head, ahead of the session."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NotRequired, TypedDict, cast

from closedloop.errors import InputError, listing, missing_extra, suggest
from closedloop.head import bem
from closedloop.head.anatomy import shapes
from closedloop.head.anatomy.forward import import_forward
from closedloop.head.anatomy.sources import place_sources
from closedloop.head.fem import building
from closedloop.head.prepared import PreparedHead, write_head
from closedloop.head.tissues.labels import read_labels
from closedloop.head.tissues.table import S_PER_M, TissueTable, load_table
from closedloop.head.tissues.volume import FILE, Tissues, write_tissues
from closedloop.progress import step
from closedloop.tools.heads.report import head_page

_SOLVERS = {
    "mne": "linear collocation",
    "openmeeg": "OpenMEEG's symmetric BEM",
    "fem": "finite elements",
}
_SOURCES = {"volume": "on a 6 mm grid in grey matter", "surface": "on the cortical surface"}
_USUAL = bem.Conductivities()


class HeadResults(TypedDict):
    """What `make_head` returns. An imported forward solution has only the first two."""

    findings: list[str]
    caveats: list[str]
    s_per_m: NotRequired[dict[str, float]]
    solver: NotRequired[str]
    sources: NotRequired[str]
    head_to_t1_mm: NotRequired[list[list[float]]]


def make_head(
    t1: str | Path | None = None,
    *,
    out: str | Path,
    freesurfer: str | Path | None = None,
    forward: str | Path | None = None,
    template: bool = False,
    labels: str | Path | None = None,
    tissues: str | Path | None = None,
    scalp_s_per_m: float = _USUAL.scalp,
    skull_s_per_m: float = _USUAL.skull,
    brain_s_per_m: float = _USUAL.brain,
    solver: str = "mne",
    sources: str = "volume",
) -> HeadResults:
    """Make a head model in a new folder, for sessions and `networks` to use.

    It comes from exactly one of `t1`, `freesurfer`, `forward` and `template`, or from `labels`
    alone. Look at the folder's report.html before using the head.

    Args:
        t1: This is a T1 image of the whole head, as NIfTI or MGZ.
        out: The head is written to this folder, which must be new or empty.
        freesurfer: This is a FreeSurfer subject's folder, with mri/T1.mgz. Beside `forward`, it
            only supplies the subject's mapping to MNI space.
        forward: This is a file with an MNE forward solution for EEG, with free orientations. It
            brings its own conductivities, solver and sources, so leave those at their defaults.
        template: If true, the head is made from the template's anatomy.
        labels: This is a volume of labelled tissues, for the "fem" solver. Alone, it is the
            participant's own; with `t1` or `freesurfer`, it is warped to their head.
        tissues: This table gives the "fem" solver its labels and conductivities. It is "simnibs",
            "mida", "brainweb" or a TOML file.
        scalp_s_per_m: This is the scalp's conductivity in S/m, for the two BEM solvers.
        skull_s_per_m: This is the skull's conductivity in S/m, for the two BEM solvers.
        brain_s_per_m: This is the brain's conductivity in S/m, for the two BEM solvers.
        solver: Choose "mne" (BEM by linear collocation), "openmeeg" (symmetric BEM) or "fem"
            (finite elements). The last two need the extra `anatomy`.
        sources: Choose "volume" for a 6 mm grid in grey matter, or "surface" for the cortex.

    Returns:
        A dictionary whose `findings` and `caveats` are lists of sentences. Unless the head came
        from `forward`, it also has the `s_per_m`, `solver` and `sources` that were used.

    Raises:
        InputError: The options conflict, an input can't be used, an extra is missing, or `out` is
            taken or can't be written.
    """
    folder = Path(out)
    conductivities = bem.Conductivities(scalp_s_per_m, skull_s_per_m, brain_s_per_m)
    given = sum(map(bool, (t1, freesurfer or forward, template)))
    if given > 1 or not (given or labels):
        raise InputError(
            "Give exactly one of --t1, --freesurfer, --forward and --template, or else --labels."
        )
    if labels and (forward or template):
        raise InputError("--labels goes alone, or with --t1 or --freesurfer. Leave the rest out.")
    if forward and (conductivities, solver, sources) != (_USUAL, "mne", "volume"):
        raise InputError(
            "A forward solution has its own conductivities, solver and sources. Leave those "
            "options out, or make the head with --t1 or --freesurfer."
        )
    _check_options(conductivities, solver, sources)
    table = _table(tissues, bool(labels), conductivities, solver)
    _check_free(folder)

    shape, fine, coarse = None, None, None
    subject = Path(freesurfer) if freesurfer else None
    made_with: dict[str, Any] = {}
    if forward:
        prepared, caveats = import_forward(Path(forward), subject)
        findings = [f"{len(prepared.sources_mni):,} sources were imported."]
    else:
        if solver == "fem":
            volume = read_labels(Path(labels), table) if labels else None
            shape = _shape(t1, subject, solver) if given else None
            shape, fine = building.anatomy(shape, volume, table.close_holes)
            s_per_m = {name: (S_PER_M | table.s_per_m)[name] for name in fine.names}
            shape = replace(shape, caveats=[*shape.caveats, *_unused(table, s_per_m)])
            prepared, coarse = building.solve(shape, fine, s_per_m, sources)
        else:
            shape = _shape(t1, subject, solver)
            s_per_m = conductivities._asdict()
            prepared = _solve(shape, conductivities, solver, sources)
        findings = [*shape.findings, *_describe(prepared, s_per_m, solver, sources)]
        caveats = list(shape.caveats)
        made_with = {"s_per_m": s_per_m, "solver": solver, "sources": sources}
        if shape.to_scan is not None:
            made_with["head_to_t1_mm"] = shape.to_scan.tolist()
    with step("Drawing the head"):
        page = head_page(folder.resolve().name, prepared, shape, findings, caveats, coarse)
    summary = made_with | {"findings": findings, "caveats": caveats}
    _write(folder, prepared, shape, fine, page, summary)
    return cast(HeadResults, summary)


def _check_options(conductivities: bem.Conductivities, solver: str, sources: str) -> None:
    for tissue, value in conductivities._asdict().items():
        if not 1e-4 <= value <= 5:
            raise InputError(
                f"The {tissue}'s conductivity can't be {value:g}. Give it in S/m, from 0.0001 to "
                f"5; the usual value is {getattr(_USUAL, tissue)}."
            )
    for what, given, valid in (
        ("solver", solver, _SOLVERS),
        ("kind of sources", sources, _SOURCES),
    ):
        if given not in valid:
            raise InputError(f"There is no {what} '{given}'. {suggest(given, valid)}")
    if solver == "openmeeg" and not find_spec("openmeeg"):
        raise missing_extra("OpenMEEG's BEM", "anatomy")
    if solver == "fem" and not find_spec("pyamg"):
        raise missing_extra("The finite-element head", "anatomy")


def _table(
    tissues: str | Path | None, labelled: bool, conductivities: bem.Conductivities, solver: str
) -> TissueTable:
    if solver != "fem" and (labelled or tissues):
        raise InputError("--labels and --tissues are for finite elements. Add --solver fem.")
    if solver == "fem" and conductivities != _USUAL:
        raise InputError(
            "Finite elements take their conductivities from --tissues. Give it a TOML file with "
            "lines such as skull = 0.02 under [s_per_m]."
        )
    table = load_table(tissues)
    if table.tissue_of and not labelled:
        raise InputError(f"{tissues} names labels, but there is no volume of them. Add --labels.")
    return table


def _unused(table: TissueTable, s_per_m: Mapping[str, float]) -> list[str]:
    unused = listing(name for name in table.s_per_m if name not in s_per_m)
    own = ", ".join(s_per_m)
    note = f"The table's conductivity for {unused} changed nothing: this head has only {own}."
    return [note] if unused else []


def _check_free(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already exists, and is never overwritten. Choose a new --out.")


def _shape(t1: str | Path | None, subject: Path | None, solver: str) -> shapes.Shape:
    counts = bem.SYMMETRIC_VERTICES if solver == "openmeeg" else bem.VERTICES
    if t1:
        return shapes.of_t1(Path(t1), counts)
    return shapes.of_freesurfer(subject, counts) if subject else shapes.of_template(counts)


def _solve(
    shape: shapes.Shape, conductivities: bem.Conductivities, solver: str, kind: str
) -> PreparedHead:
    sources = place_sources(kind, shape.warp, shape.layers[2])
    stored: bem.StoredSolution | bem.VirtualElectrodes
    with step(f"Solving the head by {_SOLVERS[solver]}"):
        conductor = bem.solve(shape.layers, conductivities, solver)
        if solver == "mne":
            stored = bem.StoredSolution.of(conductor)
        else:  # OpenMEEG's slow part is the sources, so they too are done now
            stored = bem.VirtualElectrodes.of(conductor, sources.points)
    individual = shape.image is not None
    return PreparedHead(
        shape.description, individual, shape.scalp, shape.fiducials, shape.warp, sources, stored
    )


def _describe(
    prepared: PreparedHead, s_per_m: Mapping[str, float], solver: str, sources: str
) -> Sequence[str]:
    values = ", ".join(f"{name} {value:g}" for name, value in s_per_m.items())
    return [
        f"There are {len(prepared.sources_mni):,} sources {_SOURCES[sources]}.",
        f"The head was solved by {_SOLVERS[solver]}, with {values} S/m.",
    ]


def _write(
    folder: Path,
    prepared: PreparedHead,
    shape: shapes.Shape | None,
    fine: Tissues | None,
    page: str,
    summary: dict[str, Any],
) -> None:
    _check_free(folder)  # again: minutes have passed
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if shape and shape.tissues is not None:
            shape.tissues.to_filename(folder / "tissues.nii.gz")
        if fine:
            write_tissues(folder / FILE, fine)
        (folder / "report.html").write_text(page, "utf-8")
        write_head(prepared, folder, summary)
    except OSError as error:
        raise InputError(
            f"{folder} can't be written ({error.strerror}). Choose another --out."
        ) from error
