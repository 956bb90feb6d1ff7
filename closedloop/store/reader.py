"""A session folder, opened. It may be unfinished, or cut off by a crash."""

import io
from functools import cached_property
from pathlib import Path

import mne
import pandas as pd

from closedloop.store.folder import SessionFolder, SignalName
from closedloop.store.summary import Summary
from closedloop.store.tsv import unguarded
from closedloop.store.writer import RATING_COLUMNS, STIMULATION_COLUMNS

_MNE_TYPES = {
    "eeg": "eeg",
    "excluded": "eeg",
    "eog": "eog",
    "emg": "emg",
    "movement": "emg",
    "ecg": "ecg",
    "trigger": "stim",
}


class Session:
    """A session's folder, opened. Recordings and tables are read when they are first asked for.

    Args:
        folder: The folder that was `out` of the session.

    Attributes:
        folder: That folder.
        summary: The contents of its summary.json.
    """

    _unsealed = False

    def __init__(self, folder: str | Path) -> None:
        self.folder: Path = Path(folder)
        self.files = SessionFolder(folder, self._unsealed)
        self.summary: Summary = self.files.read_summary()

    def __repr__(self) -> str:
        return f"Session({str(self.folder)!r})"

    @cached_property
    def raw(self) -> mne.io.BaseRaw:
        """Every channel as it was recorded, under the source's labels, at the session's rate."""
        return self._recorded("raw")

    @cached_property
    def amplifier(self) -> mne.io.BaseRaw:
        """The same at the amplifier's own rate. Unless the session resampled, it equals `raw`."""
        return self._recorded(self.files.as_sampled)

    @cached_property
    def clean(self) -> mne.io.BaseRaw:
        """The EEG as the loop cleaned it, sample for sample with `raw`."""
        return read_signals(self.files.header("clean"))

    @cached_property
    def rois(self) -> mne.io.BaseRaw | None:
        """Each ROI's moment in nAm, sample for sample with `raw`, or None if none was saved.

        The channels are `NAME_x`, `NAME_y` and `NAME_z`. They are zero until the calibration.
        """
        header = self.files.header("rois")
        return read_signals(header) if header.exists() else None

    @cached_property
    def biomarkers(self) -> pd.DataFrame:
        """A row for each chunk: its `onset` in seconds, and each biomarker's value."""
        return read_table(self.files.table("biomarkers"))

    @cached_property
    def stimulation(self) -> pd.DataFrame:
        """A row for each command to the stimulator, in order of `onset`."""
        table = read_table(self.files.table("stimulation"), {"condition": str})
        for column in STIMULATION_COLUMNS:  # the first release had fewer
            table[column] = table.get(column, float("nan"))
        return table.sort_values("onset", kind="stable", ignore_index=True)

    @cached_property
    def quality(self) -> pd.DataFrame:
        """A row for each chunk, whose `hold` says why its values were not acted on."""
        return read_table(self.files.table("quality"), {"hold": str})

    @cached_property
    def events(self) -> pd.DataFrame:
        """A row for each marker, state, fault and change, in order of `onset`."""
        table = read_table(self.files.table("events"), {"trial_type": str, "value": str})
        return table.sort_values("onset", kind="stable", ignore_index=True)

    @cached_property
    def ratings(self) -> pd.DataFrame:
        """A row for each question that was asked, with its `answer`."""
        if not (path := self.files.table("ratings")).exists():
            return pd.DataFrame(columns=list(RATING_COLUMNS))
        return read_table(path, dict.fromkeys(("name", "choice", "question"), str))

    def _recorded(self, name: SignalName) -> mne.io.BaseRaw:
        raw = read_signals(self.files.header(name))
        types = {
            label: _MNE_TYPES.get(kind, "misc")
            for label, kind in self.summary["channels"].items()
            if label in raw.ch_names
        }
        return raw.set_channel_types(types, on_unit_change="ignore", verbose="error")


class UnsealedSession(Session):
    """A session whose stimulation was blinded, with all that `sealed/` holds of it."""

    _unsealed = True


def read_signals(path: Path) -> mne.io.BaseRaw:
    return mne.io.read_raw_brainvision(path, eog=(), ignore_marker_types=True, verbose="error")


def read_table(path: Path, types: dict[str, type] | None = None) -> pd.DataFrame:
    """Return a table's whole rows, with users' text as they wrote it."""
    content = path.read_bytes()
    whole_lines = io.BytesIO(content[: content.rfind(b"\n") + 1])
    table = pd.read_csv(
        whole_lines, sep="\t", na_values=["n/a"], keep_default_na=False, dtype=types
    )
    for column in table.select_dtypes(exclude=["number", "bool"]):
        texts = (text for text in table[column].unique() if isinstance(text, str))
        if originals := {text: unguarded(text) for text in texts if text.startswith("'")}:
            table[column] = table[column].replace(originals)
    return table.rename(columns=unguarded)
