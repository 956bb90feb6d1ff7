"""Every combination of a sweep meets a session's own checks, before any of them runs."""

from contextlib import closing
from pathlib import Path

from closedloop.drivers.stimulators.registry import driver_of
from closedloop.eeg.electrodes.montages import read_electrodes
from closedloop.errors import InputError, suggest
from closedloop.head.loading import load_head
from closedloop.launch.allocation import assign_group
from closedloop.launch.check import checked_protocol
from closedloop.launch.source import input_checks
from closedloop.launch.source.calibration_input import read_calibration
from closedloop.launch.source.setup import SourceSetup
from closedloop.launch.stimulator.plan import StimulationPlan
from closedloop.plugins import Factory, Plugins
from closedloop.progress import step
from closedloop.protocol.schedule import Step
from closedloop.protocol.schema import Protocol
from closedloop.tools.batch.edition import software
from closedloop.tools.sweeps import fingerprints
from closedloop.tools.sweeps.cells import Cell, cells, describe_cell
from closedloop.tools.sweeps.outcomes import measures
from closedloop.tools.sweeps.schema import Power, Sweep
from closedloop.tools.sweeps.worker import CheckedCell, profile_of, source_of
from closedloop.whole_files import scratch_folder

# All of a scenario that can be at odds with a protocol, or with the world.
_FIT = {"recording": True, "montage": True, "rate_hz": True, "pads": True, "learner": {"after"}}


def checked_cells(sweep: Sweep, folder: Path) -> tuple[list[CheckedCell], list[str]]:
    """Return every cell, checked, and the notes that their sessions would give an operator."""
    every, checks, checked = list(cells(sweep, folder)), _Checks(), []
    with step(f"Checking {len(every):,} combination(s)", len(every)) as advance:
        for cell in every:
            try:
                if sweep.power:
                    _require_power(sweep.power, cell)
                checked.append(checks.passed(cell))
            except InputError as error:
                raise InputError(f"With {describe_cell(cell.labels)}: {error}") from None
            advance()
    return checked, list(checks.notes)


class _Checks:
    """Remembers what has passed, since most of a large grid's cells differ in little."""

    def __init__(self) -> None:
        self.notes: dict[str, None] = {}
        self._software = list(software().values())
        self._protocols: dict[str, Protocol] = {}
        self._fits: set[str] = set()
        self._contents: dict[str, str] = {}
        self._code: dict[Factory, str] = {}

    def passed(self, cell: Cell) -> CheckedCell:
        text = repr([cell.protocol.model_dump_json(), cell.profile, "calibration" in cell.files])
        if text not in self._protocols:
            self._protocols[text] = _runnable(cell)
        if (fit := _fit(cell)) not in self._fits:
            self.notes |= dict.fromkeys(_open(self._protocols[text], cell))
            self._fits.add(fit)

        files = fingerprints.files_of(cell)
        plugins = _plugins(cell)  # a script's `register` reaches no worker by itself
        for path in set(files) - self._contents.keys():
            self._contents[path] = fingerprints.content_digest(cell, path)
        for factory in set(plugins.values()) - self._code.keys():
            self._code[factory] = fingerprints.code_digest(factory)
        contents = {path: self._contents[path] for path in files}
        code = self._software + [self._code[factory] for factory in plugins.values()]
        return CheckedCell(cell, contents, plugins, fingerprints.cell_digest(cell, contents, code))


def _plugins(cell: Cell) -> Plugins:
    """Return the lab's code that a cell needs. A driver only says which emulator stands in."""
    plugins = dict(cell.protocol.plugins())
    if cell.profile:
        driver = driver_of(cell.profile)
        if not getattr(driver, "__module__", "").startswith("closedloop."):
            plugins["stimulator", cell.profile.driver] = driver
    return plugins


def _steps(protocol: Protocol, cell: Cell) -> list[Step]:
    return input_checks.steps_to_run(protocol, "calibration" in cell.files, 1, 0)


def _runnable(cell: Cell) -> Protocol:
    protocol = checked_protocol(cell.protocol.model_dump(mode="json", exclude_none=True))
    calibrates = any(block.kind == "calibration" for block in protocol.blocks)
    if protocol.biomarkers and not (calibrates or "calibration" in cell.files):
        raise InputError(
            "The runs have no calibration. Add a calibration block to the protocol, or name one in "
            'the sweep, as calibration = "FILE".'
        )
    steps = _steps(protocol, cell)
    for seed in range(len(protocol.control.sessions) if protocol.control else 0):
        assign_group(protocol, None, seed=seed)  # each seed takes the next donor
    StimulationPlan(protocol, steps, profile_of(cell))
    return protocol


def _fit(cell: Cell) -> str:
    """Return all that `_open` could find fault with."""
    protocol, source = cell.protocol, cell.source
    steps = _steps(protocol, cell)
    return repr(
        [
            cell.files,
            protocol.model_dump(exclude={"blocks", "control"}),
            [(each.block.kind, each.block.duration_s) for each in steps],
            [block.frequency_hz for block in protocol.stimulation_blocks],
            source if isinstance(source, Path) else source.model_dump(include=_FIT),  # type: ignore[arg-type]
            [rhythm.frequency_hz for rhythm in getattr(source, "rhythms", ())],
        ]
    )


def _open(protocol: Protocol, cell: Cell) -> list[str]:
    """Go as far as a session goes before it records, which computes a cap's leadfield once."""
    files = cell.files
    head = load_head(files["head"]) if "head" in files else None
    electrodes = read_electrodes(files["electrodes"]) if "electrodes" in files else None
    resting = None
    if "calibration" in files:
        resting = read_calibration(files["calibration"], protocol.signal)
    with scratch_folder() as scratch:
        source, protocol = input_checks.open_source(source_of(cell, scratch), protocol, 0)
    with closing(source):
        blocks = [each.block for each in _steps(protocol, cell)]
        notes = input_checks.check_length(blocks, source)
        return notes + SourceSetup(protocol, source, resting, electrodes, 0, head).start()


def _require_power(power: Power, cell: Cell) -> None:
    if cell.recording:
        raise InputError(
            "[power] takes each seed as a participant, but a recording is one person whatever "
            "the seed. Use a simulated brain, or remove [power]."
        )
    if "calibration" in cell.files:
        raise InputError(
            "[power] takes each seed as a participant, but a calibration is one person's whatever "
            "the seed. Remove calibration, so that each calibrates itself, or remove [power]."
        )
    usable = [
        name for name, each in measures(cell).items() if each.kind in ("number", "size", "share")
    ]
    if power.outcome not in usable:
        raise InputError(
            f"power.outcome: '{power.outcome}' is no continuous outcome of these runs. "
            f"{suggest(power.outcome, usable)}"
        )
