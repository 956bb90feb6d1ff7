"""A session folder, opened. It may be unfinished, or cut off by a crash."""

import io
import json
from functools import cached_property
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from closedloop.errors import InputError
from closedloop.session.recorder import FORMAT
from closedloop.store.tsv import unguarded

_MNE_TYPES = {
    "eeg": "eeg",
    "excluded": "eeg",
    "eog": "eog",
    "emg": "emg",
    "ecg": "ecg",
    "trigger": "stim",
}


class Session:
    """`raw` and `clean` are `mne.io.Raw`, tables are `pandas.DataFrame`, `summary` is a dict."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        try:
            self.summary: dict[str, Any] = json.loads(
                (self.folder / "summary.json").read_text("utf-8")
            )
        except (OSError, ValueError):
            raise InputError(
                f"{folder} holds no session: it has no readable summary.json. Give the folder that "
                "was --out of `closedloop run`."
            ) from None
        if self.summary.get("format") != FORMAT:
            raise InputError(f"{folder} was written by a newer closedloop. Upgrade to open it.")

    def __repr__(self) -> str:
        return f"Session({str(self.folder)!r})"

    @cached_property
    def raw(self) -> Any:
        raw = read_signals(self.folder / "raw.vhdr")
        kinds = {
            label: kind for label, kind in self.summary["channels"].items() if label in raw.ch_names
        }
        types = {label: _MNE_TYPES.get(kind, "misc") for label, kind in kinds.items()}
        return raw.set_channel_types(types, on_unit_change="ignore", verbose="error")

    @cached_property
    def clean(self) -> Any:
        return read_signals(self.folder / "clean.vhdr")

    @cached_property
    def biomarkers(self) -> Any:
        return read_table(self.folder / "biomarkers.tsv")

    @cached_property
    def stimulation(self) -> Any:
        return read_table(self.folder / "stimulation.tsv").sort_values(
            "onset", kind="stable", ignore_index=True
        )

    @cached_property
    def quality(self) -> Any:
        return read_table(self.folder / "quality.tsv", {"hold": str})

    @cached_property
    def events(self) -> Any:
        table = read_table(self.folder / "events.tsv", {"trial_type": str, "value": str})
        return table.sort_values("onset", kind="stable", ignore_index=True)


def read_signals(path: Path) -> Any:
    return mne.io.read_raw_brainvision(path, eog=(), ignore_marker_types=True, verbose="error")


def read_table(path: Path, types: dict[str, type] | None = None) -> Any:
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
