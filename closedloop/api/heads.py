"""Preparing a head, ahead of the session."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from closedloop.analysis.head_page import head_page
from closedloop.errors import InputError, missing_extra, suggest
from closedloop.head import bem
from closedloop.head.anatomy import shapes
from closedloop.head.anatomy.forward import import_forward
from closedloop.head.anatomy.sources import place_sources
from closedloop.head.prepared import PreparedHead, write_head
from closedloop.progress import step

_SOLVERS = {"mne": "linear collocation", "openmeeg": "OpenMEEG's symmetric BEM"}
_SOURCES = {"volume": "on a 6 mm grid in grey matter", "surface": "on the cortical surface"}
_USUAL = bem.Conductivities()


def make_head(
    t1: str | Path | None = None,
    *,
    out: str | Path,
    freesurfer: str | Path | None = None,
    forward: str | Path | None = None,
    template: bool = False,
    scalp_s_per_m: float = _USUAL.scalp,
    skull_s_per_m: float = _USUAL.skull,
    brain_s_per_m: float = _USUAL.brain,
    solver: str = "mne",
    sources: str = "volume",
) -> dict[str, Any]:
    """Make a head model in the new folder `out`, and return its `findings` and `caveats`.

    It comes from one of: a T1 image, a FreeSurfer subject's folder, an MNE forward solution (with
    or without its subject), or the template. `solver` is "mne" or "openmeeg"; `sources` is
    "volume" or "surface". Look at the folder's report.html before using the head.
    """
    folder = Path(out)
    conductivities = bem.Conductivities(scalp_s_per_m, skull_s_per_m, brain_s_per_m)
    if sum(map(bool, (t1, freesurfer or forward, template))) != 1:
        raise InputError("Give exactly one of --t1, --freesurfer, --forward and --template.")
    if forward and (conductivities, solver, sources) != (_USUAL, "mne", "volume"):
        raise InputError(
            "A forward solution has its own conductivities, solver and sources. Leave those "
            "options out, or make the head with --t1 or --freesurfer."
        )
    _check_options(conductivities, solver, sources)
    _check_free(folder)

    shape, subject = None, Path(freesurfer) if freesurfer else None
    made_with: dict[str, Any] = {}
    if forward:
        prepared, caveats = import_forward(Path(forward), subject)
        findings = [f"{len(prepared.sources_mni):,} sources were imported."]
    else:
        shape = _shape(t1, subject, solver)
        prepared = _solve(shape, conductivities, solver, sources)
        findings = [*shape.findings, *_describe(prepared, conductivities, solver, sources)]
        caveats = list(shape.caveats)
        made_with = {"s_per_m": conductivities._asdict(), "solver": solver, "sources": sources}
        if shape.to_scan is not None:
            made_with["head_to_t1_mm"] = shape.to_scan.tolist()
    with step("Drawing the head"):
        page = head_page(folder.resolve().name, prepared, shape, findings, caveats)
    summary = made_with | {"findings": findings, "caveats": caveats}
    _write(folder, prepared, shape, page, summary)
    return summary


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


def _check_free(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already exists, and is never overwritten. Choose a new --out.")


def _shape(t1: str | Path | None, subject: Path | None, solver: str) -> shapes.Shape:
    counts = bem.VERTICES if solver == "mne" else bem.SYMMETRIC_VERTICES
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
    prepared: PreparedHead, conductivities: bem.Conductivities, solver: str, sources: str
) -> Sequence[str]:
    values = ", ".join(f"{name} {value:g}" for name, value in conductivities._asdict().items())
    return [
        f"There are {len(prepared.sources_mni):,} sources {_SOURCES[sources]}.",
        f"The head was solved by {_SOLVERS[solver]}, with {values} S/m.",
    ]


def _write(
    folder: Path,
    prepared: PreparedHead,
    shape: shapes.Shape | None,
    page: str,
    summary: dict[str, Any],
) -> None:
    _check_free(folder)  # again: minutes have passed
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if shape and shape.tissues is not None:
            shape.tissues.to_filename(folder / "tissues.nii.gz")
        (folder / "report.html").write_text(page, "utf-8")
        write_head(prepared, folder, summary)
    except OSError as error:
        raise InputError(
            f"{folder} can't be written ({error.strerror}). Choose another --out."
        ) from error
