"""One run of a sweep, as a worker does it."""

import gc
import hashlib
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from closedloop.errors import InputError
from closedloop.launch.run import run
from closedloop.plugins import Plugins, register
from closedloop.tools.sweeps.cells import Cell
from closedloop.tools.sweeps.fingerprints import content_digest
from closedloop.tools.sweeps.outcomes import measures, score
from closedloop.whole_files import patiently, scratch_folder

_SHARE = "Workers read it by this path: put it on a disk that they share."


@dataclass(frozen=True)
class CheckedCell:
    """A combination of settings that has passed its checks, with the plugins that it needs.

    `digest` stands for its settings, files and software, and so tells whether a run can be reused.
    """

    cell: Cell
    contents: dict[str, str]  # each file's digest, by path
    plugins: Plugins
    digest: str


@dataclass(frozen=True, slots=True)
class SweepRun:
    """A worker's job: one cell with one seed. Its session is kept under `keep_in`, if given."""

    checked: CheckedCell
    seed: int
    keep_in: Path | None

    @property
    def name(self) -> str:
        """A digest that identifies the run. Whatever could change the result changes it."""
        return hashlib.sha256(f"{self.checked.digest} {self.seed}".encode()).hexdigest()[:16]


def perform(job: SweepRun) -> dict[str, Any]:
    """Run one dry session, and return its outcomes.

    No port is passed on and the EEG is never live, so commands can only reach an emulator,
    whichever device the profile describes.
    """
    cell = job.checked.cell
    _require_same_files(job)
    for (family, name), factory in job.checked.plugins.items():
        register(family, name, factory)
    with scratch_folder() as scratch:
        source = source_of(cell, scratch)
        protocol = cell.protocol.model_dump(mode="json", exclude_none=True)
        session = run(
            protocol,
            source,
            Path(scratch, "session"),
            calibration=cell.files.get("calibration"),
            head=cell.files.get("head"),
            electrodes=cell.files.get("electrodes"),
            stimulator=profile_of(cell),
            seed=job.seed,
            report=False,
        )
        wanted = {*measures(cell), "ended"}
        outcomes = {name: value for name, value in score(session).items() if name in wanted}
        if job.keep_in:
            _keep(session.folder, job.keep_in / job.name)
    # A session freezes the collector, which so never gets round to earlier sessions' cycles.
    gc.collect()
    return outcomes


def source_of(cell: Cell, scratch: Path) -> str | Path:
    """Return a cell's source as `run` takes it, writing any scenario into `scratch`.

    A recording goes as a `Path`, which is never taken for a live stream's name.
    """
    if isinstance(cell.source, Path):
        return cell.source
    (scenario := scratch / "scenario.toml").write_text(cell.source.to_toml(), "utf-8")
    return f"sim:{scenario}"


def profile_of(cell: Cell) -> dict[str, Any] | None:
    """Return a cell's profile as `run` takes it."""
    return cell.profile.model_dump(exclude_unset=True) if cell.profile else None


def _require_same_files(job: SweepRun) -> None:
    if job.keep_in and not job.keep_in.is_dir():
        raise InputError(
            f"The worker can't see {job.keep_in}. To keep sessions, put --out on a shared disk."
        )
    for path, expected in job.checked.contents.items():
        try:
            found = content_digest(job.checked.cell, path)
        except InputError:
            raise InputError(f"The worker can't read {path}. {_SHARE}") from None
        if found != expected:
            raise InputError(f"{path} has changed, or the worker has another copy. {_SHARE}")


def _keep(session: Path, folder: Path) -> None:
    """Copy a session to `folder`, where it appears whole or not at all.

    If the folder is there, an earlier attempt left the same.
    """
    partial = folder.with_suffix(".partial")
    if not folder.exists():
        shutil.rmtree(partial, ignore_errors=True)
        shutil.copytree(session, partial, dirs_exist_ok=True)  # Windows moves no open file
        patiently(lambda: partial.rename(folder))
