"""`sweep`: a protocol's dry runs over a grid of settings, sources and seeds."""

import time
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import TypedDict

import pandas as pd

from closedloop.progress import tell
from closedloop.protocol.base import Settings, load
from closedloop.protocol.toml_files import locate
from closedloop.store.reader import read_table
from closedloop.tools.batch.failure import Failure
from closedloop.tools.batch.jobs import check_cluster, run_jobs
from closedloop.tools.sweeps import report
from closedloop.tools.sweeps.checks import checked_cells
from closedloop.tools.sweeps.folder import ERRORS, POWER, REPORT, RUNS, SweepFolder
from closedloop.tools.sweeps.outcomes import Measure, measures
from closedloop.tools.sweeps.results import DONE, FAILED, PENDING, Results, RunResult
from closedloop.tools.sweeps.schema import Sweep
from closedloop.tools.sweeps.worker import SweepRun, perform

_TELL_EVERY_S = 10.0
_MOST_NOTES = 10


class SweepResults(TypedDict):
    """What `sweep` returns. `power` is None unless the sweep asks for it."""

    findings: list[str]
    runs: pd.DataFrame
    power: pd.DataFrame | None


def sweep(
    sweep: Settings,
    out: str | Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    keep_sessions: bool = False,
) -> SweepResults:
    """Run a protocol dry over a grid of settings, sources and seeds, and write a report.

    Args:
        sweep: This is a bundled sweep's name, the path of a TOML file, or a dictionary with the
            same keys. docs/reference.md explains them.
        out: The journal, tables and report are written to this folder. Runs that it already holds
            are reused, so the same call resumes an interrupted sweep.
        workers: This many processes work on this computer. By default there is one a core, as far
            as memory allows.
        scheduler: This is the address of a Dask scheduler, whose workers are used instead.
        keep_sessions: If true, each run's session folder is kept, in `sessions` within `out`.

    Returns:
        A dictionary with the sentences `findings`, and the tables `runs` and `power` as
        `pandas.DataFrame`. `power` is None unless the sweep asks for it. A run that fails raises
        nothing: its `status` is "failed".

    Raises:
        InputError: The sweep or one of its combinations is invalid, `out` can't be used, or the
            cluster as a whole fails.
    """
    check_cluster(workers, scheduler)
    design = load(Sweep, sweep)
    folder = SweepFolder(Path(out))
    file = None if isinstance(sweep, Mapping) else locate("sweep", sweep).resolve()
    cells, notes = checked_cells(design, file.parent if file else Path.cwd())
    keep_in = folder.sessions if keep_sessions else None
    runs = [SweepRun(cell, seed, keep_in) for cell in cells for seed in design.seeds]
    columns: dict[str, Measure] = {}
    for each in cells:
        columns |= measures(each.cell)
    columns["faults"] = columns.pop("faults")  # last, whichever cell had it first

    failures: dict[str, Failure] = {}
    folder.begin(keep_sessions)
    try:
        _perform(_missing(runs, folder), folder, failures, workers, scheduler)
    finally:
        results = Results(design, [_row(run, folder, failures) for run in runs], columns)
        _write(folder, results, failures)
        name = file.stem if file else folder.path.absolute().name
        folder.write_text(REPORT, report.page(name, results, notes[:_MOST_NOTES]))

    texts: dict[str, type] = dict.fromkeys(("run", "source", "condition"), str)
    return {
        "findings": report.findings(results) + report.caveats(results),
        "runs": read_table(folder.path / RUNS, texts),
        "power": read_table(folder.path / POWER, texts) if design.power else None,
    }


def _missing(runs: list[SweepRun], folder: SweepFolder) -> list[SweepRun]:
    """Return the runs still to do, seed by seed, so that an unfinished sweep covers its grid."""
    distinct = {run.name: run for run in runs}
    missing = [
        run
        for name, run in distinct.items()
        if name not in folder.finished or (run.keep_in and not (run.keep_in / name).is_dir())
    ]
    if folder.finished:
        tell(f"{len(distinct) - len(missing):,} of {len(distinct):,} runs are reused.")
    if unused := len(folder.finished.keys() - distinct.keys()):
        tell(f"{unused:,} earlier runs had other settings, files or software, and are left out.")
    return sorted(missing, key=lambda run: run.seed)


def _perform(
    runs: list[SweepRun],
    folder: SweepFolder,
    failures: dict[str, Failure],
    workers: int | None,
    scheduler: str | None,
) -> None:
    if runs:
        tell(f"Starting {len(runs):,} runs …")
    began_s = told_s = time.monotonic()
    with closing(run_jobs(perform, runs, workers=workers, scheduler=scheduler)) as finished:
        for count, (run, result) in enumerate(finished, 1):
            if isinstance(result, Failure):
                if len(failures) < _MOST_NOTES:
                    tell(f"Run {run.name} failed: {result.reason}")
                failures[run.name] = result
            else:
                folder.record(run.name, result)
            if count < len(runs) and (now_s := time.monotonic()) - told_s > _TELL_EVERY_S:
                told_s = now_s
                left_s = (now_s - began_s) / count * (len(runs) - count)
                left = f"{left_s / 60:.0f} min" if left_s > 120 else f"{left_s:.0f} s"
                tell(f"{count:,} of {len(runs):,} runs, {len(failures)} failed; about {left} left.")


def _row(run: SweepRun, folder: SweepFolder, failures: dict[str, Failure]) -> RunResult:
    name = run.name
    labels = run.checked.cell.labels
    if name in failures:
        return RunResult(name, labels, run.seed, FAILED, {"ended": failures[name].reason})
    status = DONE if name in folder.finished else PENDING
    return RunResult(name, labels, run.seed, status, folder.finished.get(name, {}))


def _write(folder: SweepFolder, results: Results, failures: dict[str, Failure]) -> None:
    folder.write_table(RUNS, results.run_table())
    if results.sweep.power:
        folder.write_table(POWER, results.power_table())
    if errors := {each.traceback: name for name, each in failures.items() if each.traceback}:
        folder.write_text(ERRORS, "\n".join(f"Run {errors[each]}\n{each}" for each in errors))
