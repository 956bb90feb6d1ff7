"""Double-blind allocation from a sealed key.

The key holds a secret from which the groups are computed, so reading it shows nobody's group. That
guards against a glance, not against a programmer.
"""

import hashlib
import hmac
import json
import secrets
from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path

from closedloop.errors import InputError, suggest
from closedloop.whole_files import written_whole

REAL, SHAM = "real", "sham"
_FORMAT = 1
# Each run of participants is half real and half sham. The runs' lengths vary, so that guessing
# three groups doesn't give the fourth.
_RUNS = (2, 4, 6)


@dataclass(frozen=True)
class Key:
    """A study's participants, and the secret from which their groups are computed."""

    participants: tuple[str, ...]
    secret: str
    opened: str | None = None  # the date of unblinding

    @property
    def id(self) -> str:
        return self._digest("id", *self.participants).hex()[:12]

    @property
    def stamp(self) -> str:
        """What the file gives as its id. Once opened it covers the date, which so can't be cut."""
        return self._digest("opened", self.id, self.opened).hex()[:12] if self.opened else self.id

    def groups(self) -> dict[str, str]:
        groups: dict[str, str] = {}
        while left := self.participants[len(groups) :]:
            run = left[: _RUNS[self._digest("run", str(len(groups)))[0] % len(_RUNS)]]
            shuffled = sorted(run, key=lambda name: self._digest("place", name))
            groups |= {name: (REAL, SHAM)[shuffled.index(name) % 2] for name in run}
        return groups

    def listed(self, participant: str | None) -> str:
        """Return a participant's id as the key spells it, or refuse one that it doesn't list."""
        if participant is None:
            raise InputError("A blinded protocol needs --participant, as listed in its key.")
        for name in self.participants:
            if name.casefold() == participant.strip().casefold():
                return name
        hint = suggest(participant, self.participants)
        raise InputError(f"The key lists no participant '{participant}'. {hint}")

    def to_json(self) -> str:
        return json.dumps({"format": _FORMAT, "id": self.stamp, **asdict(self)}, indent=2) + "\n"

    def _digest(self, *words: str) -> bytes:
        return hmac.digest(self.secret.encode(), json.dumps(words).encode(), hashlib.sha256)


def seal(path: Path, count: int, prefix: str, secret: str | None = None) -> Key:
    if count < 2 or count % 2:
        raise InputError(f"{count} participants can't make two equal groups. Give an even number.")
    width = max(2, len(str(count)))
    names = tuple(f"{prefix}{number:0{width}}" for number in range(1, count + 1))
    key = Key(names, secret or secrets.token_hex(32))
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(key.to_json())
    except OSError as error:
        raise InputError(
            f"Can't create {path}: {error.strerror}. A key is never overwritten; choose another."
        ) from None
    return key


def read_key(path: Path) -> Key:
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] != _FORMAT:
            raise InputError(f"{path} was made by a newer closedloop. Upgrade to use it.")
        key = Key(tuple(stored["participants"]), stored["secret"], stored["opened"])
        if stored["id"] in (key.stamp, key.id):  # the first release stamped no date
            return key
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"Can't read the key {path}: {error.strerror}. `closedloop allocate` makes one."
        ) from None
    except (ValueError, LookupError, TypeError, AttributeError):
        pass
    raise InputError(f"The key {path} has been changed since it was made or opened. Restore it.")


def describe_opened(day: str) -> str:
    return f"The study's key was opened on {day}, so a session with it is no longer blind."


def unblind(path: Path) -> Key:
    """Open a key for good. The key itself records when that was first done."""
    key = read_key(path)
    if key.opened is None:
        key = replace(key, opened=date.today().isoformat())
        try:
            with written_whole(path) as file:
                file.write(key.to_json().encode())
        except OSError as error:
            raise InputError(f"Can't mark {path} as opened: {error.strerror}.") from None
    return key
