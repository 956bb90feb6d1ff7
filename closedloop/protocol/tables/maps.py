"""A protocol's inverse solutions, and its whole-brain maps."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from closedloop.protocol.base import BandHz, Number, Positive, Table, Text

Method = Literal["eloreta", "sloreta", "mne", "weighted-mne", "lcmv"]
INVERSE_NAMES = {
    "eloreta": "eLORETA",
    "sloreta": "sLORETA",
    "mne": "minimum norm",
    "weighted-mne": "weighted minimum norm",
    "lcmv": "an LCMV beamformer",
}
Offset = Annotated[Number, Field(ge=-20, le=20)]
_USUAL_SPANS_S = {"erd": ((0, 2), (-1, 0)), "evoked": ((-0.2, 0.8), (-0.2, 0))}


class Inverse(Table):
    """An inverse solution, which estimates sources from EEG, and its regularisation."""

    method: Method = "eloreta"
    regularisation: Annotated[Number, Field(ge=1e-6, le=100)] | Literal["auto"] = 0.05


class Map(Table):
    """A whole-brain map of a band's power, of its change after markers, or of their response."""

    kind: Literal["power", "erd", "evoked"]
    band_hz: BandHz
    markers: tuple[Text, ...] = ()
    window_s: tuple[Offset, Offset] | None = None
    baseline_s: tuple[Offset, Offset] | None = None
    reject_uv: Positive = 150
    recent: Annotated[int, Field(strict=True, ge=1, le=200)] = 10
    inverse: Inverse | None = None

    @property
    def follows_markers(self) -> bool:
        """Whether its epochs begin at markers, and not one after another."""
        return self.kind != "power"

    @property
    def averages_signal(self) -> bool:
        """Whether it averages the EEG itself over epochs, and not its power."""
        return self.kind == "evoked"

    @property
    def is_percent_change(self) -> bool:
        """Whether its values are changes from a baseline, and so have a sign."""
        return self.kind == "erd"

    def describe(self) -> str:
        """Say what is mapped."""
        start_s, stop_s = self.spans_s[0]
        band = "{:g}–{:g} Hz".format(*self.band_hz)
        trials = f"from {start_s:g} to {stop_s:g} s after {' or '.join(map(repr, self.markers))}"
        if self.averages_signal:
            return f"the {band} response {trials}"
        return f"the change of {band} power {trials}" if self.follows_markers else f"{band} power"

    @property
    def spans_s(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """The window and the baseline, from the marker. Power takes one second after another."""
        window_s, baseline_s = _USUAL_SPANS_S.get(self.kind, ((0, 1), (0, 1)))
        return self.window_s or window_s, self.baseline_s or baseline_s

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.follows_markers:
            self.refuse_idle_keys({"markers", "window_s", "baseline_s"}, self.kind)
        elif not self.markers:
            raise ValueError(f'"{self.kind}" needs markers, the names of those that begin a trial')
        if any(stop - start < 0.02 for start, stop in self.spans_s):
            raise ValueError("give window_s and baseline_s as [start, stop], 0.02 s or more apart")
        if self.band_hz[0] < 0.1:
            raise ValueError("a band below 0.1 Hz takes a filter of over half a minute. Raise it")
        return self
