"""The choices with which networks are mapped, for one person and for a group alike."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from closedloop.arrays import Band
from closedloop.errors import InputError, suggest
from closedloop.protocol.tables.maps import INVERSE_NAMES, Inverse
from closedloop.tools.networks.components import KINDS
from closedloop.tools.networks.envelopes import BANDS
from closedloop.tools.networks.grid import GRIDS
from closedloop.tools.networks.inputs import USABLE

# What a folder was mapped with if its summary doesn't say, as the first release's don't.
UNSTATED = {"grid": "grey-matter", "inverse": "eloreta", "regularisation": 0.05}
# A recording must reach this many times the lower edge of a band's highest rhythm.
_LEAST_REACH = 1.5


@dataclass(frozen=True)
class NetworkMethod:
    """Holds the options of `networks` that decide what a map means."""

    band: str
    ica: str
    grid: str
    inverse: Inverse
    seed: int

    @classmethod
    def checked(
        cls, band: str, ica: str, grid: str, inverse: str, regularisation: float | str, seed: int
    ) -> "NetworkMethod":
        """Return the method that a user's options name, or raise `InputError`."""
        for what, given, valid in (
            ("band", band, BANDS),
            ("kind of ICA", ica, KINDS),
            ("grid", grid, GRIDS),
            ("inverse", inverse, INVERSE_NAMES),
        ):
            if given not in valid:
                raise InputError(f"There is no {what} '{given}'. {suggest(str(given), valid)}")
        if seed < 0:
            raise InputError("The seed is negative. Give 0 or more.")
        if isinstance(regularisation, str):
            with suppress(ValueError):  # the command line gives a number as text too
                regularisation = float(regularisation)
        try:
            solution = Inverse.model_validate({"method": inverse, "regularisation": regularisation})
        except ValidationError:
            raise InputError(
                f"The regularisation can't be {regularisation!r}. Give a number from 0.000001 to "
                '100, such as 0.05, or "auto".'
            ) from None
        return cls(band, ica, grid, solution, seed)

    @property
    def facts(self) -> dict[str, Any]:
        """The entries of a summary that people must share to be compared."""
        return {
            "band": self.band,
            "ica": self.ica,
            "grid": self.grid,
            "inverse": self.inverse.method,
            "regularisation": self.inverse.regularisation,
        }

    def bands_hz(self, recording: str, rate_hz: float) -> list[Band]:
        """Return the band's ranges, cut to what a recording at that rate can hold."""
        top_hz = USABLE * rate_hz
        low_hz, high_hz = BANDS["gamma" if self.band == "wide" else self.band][-1]
        if top_hz < min(high_hz, _LEAST_REACH * low_hz):
            raise InputError(
                f"At {rate_hz:g} samples a second, {recording} has too little of the {self.band} "
                "band. Choose a lower --band."
            )
        return [(low_hz, min(high_hz, top_hz)) for low_hz, high_hz in BANDS[self.band]]
