"""What this computer remembers of a participant: today's stimulation, and their personal cap."""

import hashlib
import json
import os
import threading
import unicodedata
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any
from uuid import uuid4

from platformdirs import user_data_path

from closedloop.errors import InputError
from closedloop.whole_files import written_whole

_FORMAT = 1
_SAVE_EVERY_S = 1.0


class Participant:
    """One small file a session or titration, so that no two processes ever write the same."""

    def __init__(self, name: str) -> None:
        self.name = name
        spelling = unicodedata.normalize("NFKC", name).strip().casefold()
        if not spelling:
            raise InputError("--participant is empty. Give an id, such as P01.")
        home = Path(os.environ.get("CLOSEDLOOP_HOME") or user_data_path("closedloop"))
        key = hashlib.sha256(spelling.encode(errors="replace")).hexdigest()[:24]
        self.folder = home / "participants" / key

    def stimulated_today_s(self) -> float:
        """A session that ran past midnight counts for both days."""
        today = date.today().isoformat()
        doses = self._read("dose", "until", "stimulated_s")
        return sum(seconds for until, seconds in doses if until >= today)

    def cap_ma_pp(self) -> float | None:
        """The lowest of their latest titrations at each frequency."""
        return min((cap for _, cap in self._read("cap", "date", "cap_ma_pp")), default=None)

    def set_cap(self, cap_ma_pp: float, frequency_hz: float) -> None:
        facts = {"date": date.today().isoformat(), "frequency_hz": frequency_hz}
        self.write(f"cap-{frequency_hz:g}hz.json", facts | {"cap_ma_pp": cap_ma_pp})

    def write(self, name: str, facts: dict[str, Any]) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            text = json.dumps({"format": _FORMAT, "participant": self.name, **facts})
            with written_whole(self.folder / name) as file:
                file.write(text.encode())
        except OSError as error:
            raise InputError(
                f"Can't keep the participant's record in {self.folder}: {error.strerror}. Free "
                "some space, or set CLOSEDLOOP_HOME to another folder."
            ) from None

    def _read(self, kind: str, day: str, amount: str) -> list[tuple[str, float]]:
        found = []
        for path in self.folder.glob(f"{kind}-*.json"):
            try:
                facts = json.loads(path.read_text("utf-8"))
                if facts["format"] != _FORMAT or not float(facts[amount]) >= 0:
                    raise ValueError
                found.append((str(facts[day]), float(facts[amount])))
            except (OSError, ValueError, LookupError, TypeError):
                raise InputError(
                    f"The participant's record {path} can't be read, so their limits are unknown. "
                    "Check their stimulation by hand, then remove that file."
                ) from None
        return found


class DoseLog:
    """Saves a session's stimulation time every second, so that a crash can't erase it."""

    def __init__(self, participant: Participant, used_s: Callable[[], float]) -> None:
        self._participant, self._used_s = participant, used_s
        self._name = f"dose-{date.today()}-{uuid4().hex[:8]}.json"
        self._saved_s = -1.0
        self.error: str | None = None
        self._save(0.0)
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._keep_saving, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _keep_saving(self) -> None:
        last = False
        while not last:
            last = self._closed.wait(_SAVE_EVERY_S)
            used_s = self._used_s()
            try:
                # Ahead of the truth while the session runs, for a crash before the next save.
                self._save(used_s if last or not used_s else used_s + 2 * _SAVE_EVERY_S)
                self.error = None
            except InputError:
                self.error = "the participant's daily total can't be saved"

    def _save(self, used_s: float) -> None:
        if used_s != self._saved_s:
            facts = {"until": date.today().isoformat(), "stimulated_s": round(used_s, 2)}
            self._participant.write(self._name, facts)
            self._saved_s = used_s
