"""What the console remembers from one session to the next."""

import os
import tomllib
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from platformdirs import user_data_path, user_documents_path
from pydantic import BaseModel, Field, field_validator


class RememberedEdits(BaseModel):
    """The settings that were changed in a protocol with this checksum, by key and as typed."""

    texts: dict[str, str]
    checksum: int


class RememberedPerson(BaseModel):
    """One participant's head model and electrode positions, or "" for none, and their settings.

    They are kept by participant, so that nobody gets another's head, cap or current.
    """

    head: str = ""
    electrodes: str = ""
    edits: dict[str, RememberedEdits] = {}  # by protocol


class RememberedStudy(BaseModel):
    """A study's protocol, its number of sessions for each participant, and who was enrolled."""

    protocol: str = ""
    sessions: int = 1
    enrolled: list[str] = []


class RememberedDraft(BaseModel):
    """The designer's unsaved work, with the file that it began from and that file's text."""

    text: str
    file: Path | None
    saved: str

    @field_validator("text")
    @classmethod
    def _is_toml(cls, text: str) -> str:
        tomllib.loads(text)
        return text


class Memory(BaseModel):
    """The operator's last choices, kept in console.json to fill in the pages next time."""

    format: int = 1
    folder: str = Field(default_factory=lambda: str(user_documents_path() / "closedloop"))
    protocol: str = "demo"
    edits: dict[str, dict[str, str]] = {}  # the last session's, by protocol and key
    source_kind: str = "sim"
    sources: dict[str, str] = {"sim": "default"}  # by kind
    stimulator: str = "generator"
    port: str = ""
    pulse_stimulators: dict[str, tuple[str, str]] = {}  # a profile and a port, by the stimulus
    window: bool = True
    live_map: bool = True
    bids: str = ""
    people: dict[str, RememberedPerson] = {}  # by their folder
    studies: dict[str, RememberedStudy] = {}  # by their folder
    draft: RememberedDraft | None = None

    @classmethod
    def recall(cls) -> "Memory":
        """Read the saved choices, or return the defaults if the file is missing or damaged."""
        try:
            return cls.model_validate_json(_path().read_bytes())
        except (OSError, ValueError):
            return cls()

    def stimulator_for(self, stimulus: str | None) -> tuple[str, str]:
        """Return the last profile and port for a protocol's stimulus, or "" where there is none."""
        if stimulus is None:
            return self.stimulator, self.port
        return self.pulse_stimulators.get(stimulus, ("", ""))

    def keep(self) -> None:
        """Save the choices, ignoring any failure to write."""
        with suppress(OSError):  # a convenience, which is never worth a session
            _path().parent.mkdir(parents=True, exist_ok=True)
            _path().write_text(self.model_dump_json(indent=2), "utf-8")


def scratch_path() -> Path:
    """Return an unused folder for a try of a draft, where no study will count it."""
    return _path().with_name("dry-runs") / uuid4().hex[:8]


def _path() -> Path:
    return Path(os.environ.get("CLOSEDLOOP_HOME") or user_data_path("closedloop")) / "console.json"
