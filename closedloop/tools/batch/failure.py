"""What stands in for the result of a job that gave none."""

import traceback
from dataclasses import dataclass

from closedloop.errors import InputError


@dataclass(frozen=True)
class Failure:
    """Says why a job gave no result, in text that can be sent back from any worker."""

    reason: str
    traceback: str = ""  # of anything but a user's mistake

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        if isinstance(error, InputError):
            return cls(str(error))
        return cls(f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error)))
