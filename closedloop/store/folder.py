"""A session's folder: what its files are called, and reading those that need no large library."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from closedloop.arrays import Array
from closedloop.errors import InputError
from closedloop.protocol.base import load
from closedloop.protocol.scenario import Scenario
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.biomarkers import Biomarker
from closedloop.protocol.tables.blocks import AnyBlock
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.protocol.tables.signal import Cleaning
from closedloop.store.sealing import SEALED
from closedloop.store.summary import FORMAT, Summary
from closedloop.store.tsv import read_rows
from closedloop.whole_files import naming_open_files, patiently, try_writing_in

SignalName = Literal["raw", "amplifier", "clean", "rois", "truth", "commanded"]
TableName = Literal[
    "biomarkers",
    "quality",
    "stimulation",
    "feedback",
    "flips",
    "events",
    "clock",
    "chunks",
    "heard",
    "ratings",
    "trials",
    "responses",
]
COPIES = "files"  # the subfolder for the files that the protocol names
_SUMMARY = "summary.json"
LAST_SUMMARY = "summary-last.json"  # beside a summary that another program kept locked to the end


class SessionFolder:
    """Names the files of a session, whether or not they exist. No other code spells these names.

    The maps and the pads' field each name the files within their own subfolder.
    """

    def __init__(self, path: str | Path, unsealed: bool = False) -> None:
        """If `unsealed`, a file that blinded stimulation has in `sealed/` is taken from there."""
        self.path = path = Path(path)
        self.sealed_summary_file = path / SEALED / _SUMMARY
        self.unsealed = unsealed and self.sealed_summary_file.exists()
        self.summary_file = self._found(_SUMMARY)
        self.protocol_file = path / "protocol.toml"
        self.scenario_file = path / "scenario.toml"
        self.calibration_file = path / "calibration.npz"
        self.report_file = (path / SEALED if self.unsealed else path) / "report.html"
        self.group_file = path / SEALED / "group.txt"
        self.maps_folder = path / "maps"
        self.field_folder = path / "field"

    def __str__(self) -> str:
        return str(self.path)

    def table(self, name: TableName, sealed: bool = False) -> Path:
        """Return a table's file. What would give a blinded session's group away is `sealed`."""
        return self.path / SEALED / f"{name}.tsv" if sealed else self._found(f"{name}.tsv")

    def header(self, name: SignalName, sealed: bool = False) -> Path:
        """Return the BrainVision header of a recording, which is the file to open."""
        return self.path / SEALED / f"{name}.vhdr" if sealed else self._found(f"{name}.vhdr")

    def files_of(self, name: SignalName) -> list[Path]:
        """Return a recording's header, markers and samples."""
        return [self.header(name).with_suffix(each) for each in (".vhdr", ".vmrk", ".eeg")]

    def places_file(self, sealed: bool) -> Path:
        """Return the file that says how far a video, music or the game got with its rewards."""
        return (self.path / SEALED if sealed else self.path) / "places.json"

    def samples(self, name: SignalName) -> Path:
        return self._found(f"{name}.eeg")

    @property
    def holds_session(self) -> bool:
        return self.summary_file.exists()

    @property
    def has_truth(self) -> bool:
        """Whether the EEG was simulated, and saved without its artifact too."""
        return self.header("truth").exists()

    @property
    def as_sampled(self) -> SignalName:
        """The recording that holds the amplifier's own samples."""
        return "amplifier" if self.header("amplifier").exists() else "raw"

    def read_summary(self) -> Summary:
        last = self.summary_file.with_name(LAST_SUMMARY)
        try:
            newest = last if last.exists() else self.summary_file
            with naming_open_files():
                summary: Summary = json.loads(patiently(lambda: newest.read_text("utf-8")))
            version = summary.get("format")
        except InputError:
            raise
        except (OSError, ValueError, AttributeError):
            raise InputError(
                f"{self} holds no session: it has no readable {_SUMMARY}. Give the folder that "
                "was --out of `closedloop run`."
            ) from None
        if version != FORMAT:
            raise InputError(f"{self} was written by a newer closedloop. Upgrade to open it.")
        return summary

    def read_protocol(self) -> Protocol:
        """Return the protocol as the session began."""
        protocol = load(Protocol, self.protocol_file)
        blocks = tuple(map(_as_it_ran, protocol.blocks))
        biomarkers = {name: _as_it_was_fitted(each) for name, each in protocol.biomarkers.items()}
        as_it_ran = {"blocks": blocks, "biomarkers": biomarkers}
        return protocol.model_copy(update=as_it_ran | {"cleaning": _as_it_held(protocol.cleaning)})

    def read_scenario(self) -> Scenario | None:
        return load(Scenario, self.scenario_file) if self.scenario_file.exists() else None

    def read_rows(self, name: TableName, sealed: bool = False) -> Iterator[dict[str, str]]:
        """Give a table's whole rows, as text."""
        return read_rows(self.table(name, sealed))

    def read_samples(self, name: SignalName, channels: int) -> Array:
        """Return samples × channels as stored, up to the last whole sample. They stay on disk."""
        length = self.samples(name).stat().st_size // (4 * channels)
        if not length:
            return np.empty((0, channels), np.float32)
        return np.memmap(self.samples(name), "<f4", "r", shape=(length, channels))

    def require_free(self) -> None:
        """Refuse a folder that holds any of a session's files, or that can't be written."""
        if any(path.exists() for path in self._entries()):
            raise InputError(
                f"{self} already holds a session, and a session is never overwritten. "
                "Choose another folder for --out."
            )
        try:
            try_writing_in(self.path)
        except OSError as error:
            raise InputError(
                f"Can't write a session in {self}: {error.strerror}. "
                "Choose another folder for --out."
            ) from None

    def _found(self, name: str) -> Path:
        sealed = self.path / SEALED / name
        return sealed if self.unsealed and sealed.exists() else self.path / name

    def _entries(self) -> Iterator[Path]:
        yield from (self.summary_file, self.protocol_file, self.scenario_file, self.report_file)
        yield from (self.calibration_file, self.maps_folder, self.field_folder)
        yield from (self.path / SEALED, self.path / COPIES, self.path / LAST_SUMMARY)
        yield self.places_file(sealed=False)
        yield from map(self.table, get_args(TableName))
        for name in get_args(SignalName):
            yield from self.files_of(name)


def _as_it_ran(block: AnyBlock) -> AnyBlock:
    """A session that saved no inhibit_s is from before inhibits were smoothed."""
    if isinstance(block, FeedbackBlock) and block.inhibit:
        unstated = "inhibit_s" not in block.model_fields_set
        return block.model_copy(update={"inhibit_s": 0.0}) if unstated else block
    return block


def _as_it_held(cleaning: Cleaning) -> Cleaning:
    """A session that saved no muscle_percent is from before muscle was judged in biomarkers."""
    unstated = "muscle_percent" not in cleaning.model_fields_set
    return cleaning.model_copy(update={"muscle_percent": "off"}) if unstated else cleaning


def _as_it_was_fitted(biomarker: Biomarker) -> Biomarker:
    """A session that saved no keeps_fitting is from before amplitudes went on fitting."""
    if "keeps_fitting" in type(biomarker).model_fields.keys() - biomarker.model_fields_set:
        return biomarker.model_copy(update={"keeps_fitting": False})
    return biomarker


def sessions_under(parent: Path) -> list[Path]:
    """Return the sessions' folders at any depth, the parent included."""
    found = [path.parent for path in sorted(parent.rglob(_SUMMARY))]
    return [each for each in found if not (each.name == SEALED and each.parent in found)]
