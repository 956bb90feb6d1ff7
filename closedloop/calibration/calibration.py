"""The calibration: the ingredients of every filter, and its file."""

import json
import zipfile
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.judging.components import Verdict
from closedloop.eeg.stream import Montage
from closedloop.eeg.wiring import Wiring
from closedloop.errors import InputError
from closedloop.head.cap.placement import Placement
from closedloop.head.loading import TemplateHead
from closedloop.head.model import Leadfield
from closedloop.store.folder import SessionFolder
from closedloop.whole_files import written_whole

_FORMAT = 1
_PLACED = tuple(field.name for field in fields(Placement) if field.name != "positions")


@dataclass(frozen=True)
class RestingEeg:
    """What was recorded for a calibration: µV, unfiltered, against the amplifier's reference."""

    names: tuple[str, ...]
    rate_hz: float
    eeg: Array  # samples × channels
    eog: Array
    emg: Array
    positions: Array | None  # channels × 3, metres, in the head's frame, which lies on MNI
    restored: bool  # whether the last channel is the amplifier's reference, all zeros
    markers: tuple[tuple[int, str], ...] = ()  # sample, text
    stated_wiring: Wiring | None = None  # the first release stored none

    @property
    def wiring(self) -> Wiring:
        """As it was fitted. The first release took any channels for a whole cap."""
        return self.stated_wiring or Wiring()

    @property
    def duration_s(self) -> float:
        return len(self.eeg) / self.rate_hz


@dataclass(frozen=True)
class Calibration:
    """What is learnt from resting EEG, with that EEG. The loop's filters are derived from it."""

    resting: RestingEeg
    settings: dict[str, Any]  # the protocol's keys that the fit depends on
    line_hz: float | None
    bad: dict[str, str]  # channel → reason
    unmixing: Array  # channels × components
    maps: Array  # components × channels, volts
    verdicts: tuple[Verdict, ...]
    leadfield: Leadfield | None
    head: str = TemplateHead.description
    head_identity: str = TemplateHead.identity
    head_size: float = 1.0
    digitised: Montage | None = None
    residual_mm: float | None = None
    coregistration: str = ""

    @property
    def placement(self) -> Placement:
        return Placement(self.resting.positions, **{key: getattr(self, key) for key in _PLACED})

    @property
    def on_template(self) -> bool:
        return self.head_identity == TemplateHead.identity

    def placed(self, placement: Placement, leadfield: Leadfield | None) -> "Calibration":
        resting = replace(self.resting, positions=placement.positions)
        facts = {key: getattr(placement, key) for key in _PLACED}
        return replace(self, resting=resting, leadfield=leadfield, **facts)

    def removed(self, mode: str) -> list[int]:
        """Return the components that BSS-REG removes in a mode."""
        return [each.component for each in self.verdicts if mode != "off" and not each.spared]

    def save(self, path: str | Path) -> None:
        values = {field.name: getattr(self.resting, field.name) for field in fields(RestingEeg)}
        values |= vars(self.leadfield) if self.leadfield else {}
        values |= {"unmixing": self.unmixing, "maps": self.maps}
        arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        facts = {name: value for name, value in values.items() if name not in arrays}
        facts |= {"format": _FORMAT, "settings": self.settings, "line_hz": self.line_hz}
        facts |= {"bad": self.bad, "verdicts": [asdict(verdict) for verdict in self.verdicts]}
        facts |= {key: getattr(self, key) for key in _PLACED}
        facts["stated_wiring"] = asdict(self.resting.wiring)
        facts["digitised"] = self.digitised and self.digitised.as_lists()
        with written_whole(Path(path)) as file:
            np.savez(file, allow_pickle=False, facts=json.dumps(facts), **arrays)


def is_saved_calibration(path: Path) -> bool:
    folder = SessionFolder(path)
    return path.suffix == ".npz" or folder.holds_session or folder.calibration_file.exists()


def calibration_of(folder: SessionFolder) -> Calibration | None:
    """Return a session's calibration, or None if it has none."""
    return load_calibration(folder.calibration_file) if folder.calibration_file.exists() else None


def load_calibration(path: Path) -> Calibration:
    """Read a calibration from its file, or from the session folder that holds it."""
    path = SessionFolder(path).calibration_file if path.is_dir() else path
    try:
        with np.load(path, allow_pickle=False) as archive:
            values = dict(archive)
        values = json.loads(str(values.pop("facts"))) | values
        if values["format"] > _FORMAT:
            raise InputError(f"{path} was saved by a newer closedloop. Upgrade to open it.")
        values["names"] = tuple(values["names"])
        values["markers"] = tuple(map(tuple, values["markers"]))
        wiring = values.get("stated_wiring")
        values["stated_wiring"] = Wiring(**wiring) if wiring else None
        if values.get("digitised"):
            values["digitised"] = Montage.from_lists(values["digitised"])
        leadfield = None
        if "gain" in values:
            leadfield = Leadfield(values["points"], values["gain"], values.get("cortex"))
        return Calibration(
            RestingEeg(**{field.name: values[field.name] for field in fields(RestingEeg)}),
            **{name: values[name] for name in ("settings", "line_hz", "bad", "unmixing", "maps")},
            verdicts=tuple(Verdict(**verdict) for verdict in values["verdicts"]),
            leadfield=leadfield,
            **{key: values[key] for key in _PLACED if key in values},
        )
    except InputError:
        raise
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        cause = "it doesn't exist" if not path.exists() else f"it is damaged: {error}"
        raise InputError(
            f"Can't load the calibration {path} ({cause}). Give the folder of a session that "
            "finished its calibration, or a resting recording."
        ) from None
