"""What the console remembers from one session to the next."""

import os
from contextlib import suppress
from pathlib import Path

from platformdirs import user_data_path, user_documents_path
from pydantic import BaseModel, Field


class RememberedPerson(BaseModel):
    """The paths of one participant's head model and electrode positions, or "" for none.

    They are kept by participant, so that nobody gets another's head or cap.
    """

    head: str = ""
    electrodes: str = ""


class Memory(BaseModel):
    """The operator's last choices, kept in console.json to fill in the pages next time."""

    format: int = 1
    folder: str = Field(default_factory=lambda: str(user_documents_path() / "closedloop"))
    protocol: str = "demo"
    edits: dict[str, dict[str, str]] = {}  # by protocol and key, as typed
    source_kind: str = "sim"
    sources: dict[str, str] = {"sim": "default"}  # by kind
    stimulator: str = "generator"
    port: str = ""
    window: bool = True
    live_map: bool = True
    bids: str = ""
    people: dict[str, RememberedPerson] = {}  # by their folder

    @classmethod
    def recall(cls) -> "Memory":
        """Read the saved choices, or return the defaults if the file is missing or damaged."""
        try:
            return cls.model_validate_json(_path().read_bytes())
        except (OSError, ValueError):
            return cls()

    def keep(self) -> None:
        """Save the choices, ignoring any failure to write."""
        with suppress(OSError):  # a convenience, which is never worth a session
            _path().parent.mkdir(parents=True, exist_ok=True)
            _path().write_text(self.model_dump_json(indent=2), "utf-8")


def _path() -> Path:
    return Path(os.environ.get("CLOSEDLOOP_HOME") or user_data_path("closedloop")) / "console.json"
