"""A simulated participant's learning, by reinforcement (Williams 1992).

In a feedback block the size of a rhythm is multiplied by exp(skill + attempt), where the attempt
wanders at random. An attempt that comes with better feedback than usual is added to the skill. The
learner sees only the display, so a sham, which ignores its attempts, teaches nothing.
"""

import math

import numpy as np
from scipy.signal import lfilter

from closedloop.arrays import Array
from closedloop.drivers.display import Display, View
from closedloop.errors import InputError
from closedloop.protocol.scenario import Learning
from closedloop.store.folder import SessionFolder

_ATTEMPT_SD, _ATTEMPT_S = 0.25, 1.5
_USUAL_S = 10.0
_PACE_PER_S = 0.02
_MOST_SKILL = math.log(2)


class Learner(Display):
    """A simulated participant who watches the feedback, and so changes one rhythm's size."""

    def __init__(self, settings: Learning, rate_hz: float, seed: int) -> None:
        self._settings = settings
        self._rate_hz = rate_hz
        self._random = np.random.default_rng([seed, 2])
        self._keep = math.exp(-1 / (_ATTEMPT_S * rate_hz))
        self._attempt = 0.0
        self._usual = 0.5
        self._view = View("setup")
        self.skills = _earlier_skills(settings.after) if settings.after else {}  # by aim

    def show(self, view: View) -> None:
        self._view = view

    def gains(self, count: int, rhythms: int) -> Array:
        """Return the factors on the rhythms' sizes for the next samples, as samples × rhythms."""
        view, elapsed_s, gains = self._view, count / self._rate_hz, np.ones((count, rhythms))
        if view.state != "feedback":
            return gains
        skill = self.skills.get(view.aim, 0.0)
        if view.level is not None:
            surprise = view.level - self._usual
            self._usual += surprise * min(1, elapsed_s / _USUAL_S)
            skill += _PACE_PER_S * self._settings.rate * surprise * self._attempt * elapsed_s
            self.skills[view.aim] = skill = min(max(skill, -_MOST_SKILL), _MOST_SKILL)
        kicks = math.sqrt(1 - self._keep**2) * self._random.standard_normal(count)
        attempts, _ = lfilter([1], [1, -self._keep], kicks, zi=[self._keep * self._attempt])
        self._attempt = float(attempts[-1])
        # Less half its variance, so that mere trying leaves the mean size as it was.
        tried = _ATTEMPT_SD * attempts - _ATTEMPT_SD**2 / 2
        gains[:, self._settings.rhythm - 1] = np.exp(skill + tried)
        return gains


def _earlier_skills(folder: str) -> dict[str, float]:
    try:
        skills = SessionFolder(folder).read_summary()["learnt"]
        return {str(aim): float(skill) for aim, skill in skills.items()}
    except (OSError, LookupError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"learner.after: {folder} is no session of a simulated learner. Give that of their "
            "previous session."
        ) from None
