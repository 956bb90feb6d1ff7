"""A protocol's inverse solutions, and its whole-brain maps."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from closedloop.protocol.base import BandHz, Number, Positive, Table, Text

Method = Literal["eloreta", "sloreta", "loreta", "mne", "weighted-mne", "lcmv"]
INVERSE_NAMES = {
    "eloreta": "eLORETA",
    "sloreta": "sLORETA",
    "loreta": "LORETA",
    "mne": "minimum norm",
    "weighted-mne": "weighted minimum norm",
    "lcmv": "an LCMV beamformer",
}
Offset = Annotated[Number, Field(ge=-20, le=20)]
USUAL_SPANS_S = {"erd": ((0, 2), (-1, 0)), "evoked": ((-0.2, 0.8), (-0.2, 0))}


class Inverse(Table):
    """An inverse solution, which estimates the activity of sources in the brain from the EEG."""

    method: Method = "eloreta"
    """The kind of inverse solution. `"loreta"` is low-resolution electromagnetic tomography, which
    finds the smoothest current, and `"eloreta"` and `"sloreta"` are its exact and standardised
    successors. `"mne"` is the minimum norm, which is drawn to the surface, and `"weighted-mne"`
    adds depth weights. `"lcmv"` is a beamformer, which cancels correlated sources, so don't use it
    for connectivity.
    """

    regularisation: Annotated[Number, Field(ge=1e-6, le=100)] | Literal["auto"] = 0.05
    """How much noise the inverse allows for, relative to the mean eigenvalue. More gives smoother
    sources. `"auto"` takes the value from 0.001 to 1 under which the calibration is likeliest. That
    differs between sessions, and an ROI's reach with it, so fix the value for a trial.
    """

    noise: Literal["white", "calibration"] = "white"
    """What the inverse takes for noise. `"white"` is equal and independent at every channel.
    `"calibration"` has the covariance of the cleaned resting EEG, so that the channels and patterns
    that are large at rest count for less. The inverse then differs between sessions.
    """

    orientation: Literal["free", "normal"] = "free"
    """Which way each source's current may point. `"normal"` holds it at right angles to the cortex,
    and needs a head that was made with `--sources surface`. The folds are fsaverage's and not the
    participant's own, so `"free"` is safer.
    """

    @property
    def follows_cortex(self) -> bool:
        """Whether each source's current is held to the cortex's normal."""
        return self.orientation == "normal"

    @property
    def measures_noise(self) -> bool:
        """Whether the noise's covariance is the calibration's."""
        return self.noise == "calibration"

    def describe(self) -> str:
        """Name the method, with what is unusual in its sources and its noise."""
        normal = " along the cortex's normals" * self.follows_cortex
        noise = " with the calibration's noise covariance" * self.measures_noise
        return INVERSE_NAMES[self.method] + normal + noise

    @model_validator(mode="after")
    def _noise_has_an_effect(self) -> Self:
        if self.measures_noise and self.method == "lcmv":
            raise ValueError(
                '"lcmv" is built on the calibration\'s covariance already. Remove noise'
            )
        if self.measures_noise and self.regularisation == "auto":
            raise ValueError(
                'with noise = "calibration", "auto" would find nothing but noise in the '
                "calibration. Give regularisation as a number, such as 0.05"
            )
        return self


class Map(Table):
    """A whole-brain map of a band's power, of its change after markers, or of their response."""

    kind: Literal["power", "erd", "evoked"]
    """What is mapped at each source. `"power"` is the band's power, over one second after another.
    `"erd"` is event-related desynchronisation, the percent change of the trials' mean power from
    their baseline. `"evoked"` is the size of the average response, at every sample.
    """

    band_hz: BandHz
    """The band that is mapped, as its lower and upper edge. It starts at 0.1 Hz or above and lies
    within `signal.band_hz`, though an evoked map may reach lower.
    """

    markers: tuple[Text, ...] = ()
    """The markers that begin a trial, as `events.tsv` spells them. A trial of a feedback block is
    `"trial: LABEL"`. `"erd"` and `"evoked"` need them, and `"power"` takes none.
    """

    window_s: tuple[Offset, Offset] | None = None
    """The start and the end of the time that is mapped, from the marker. Left out, it is `[0, 2]`
    for `"erd"` and `[-0.2, 0.8]` for `"evoked"`.
    """

    baseline_s: tuple[Offset, Offset] | None = None
    """The start and the end of the baseline, from the marker. Left out, it is `[-1, 0]` for `"erd"`
    and `[-0.2, 0]` for `"evoked"`.
    """

    reject_uv: Positive = 150
    """An epoch is rejected if any channel spans more than this. So is one with muscle activity or
    lost samples.
    """

    recent: Annotated[int, Field(strict=True, ge=1, le=200)] = 10
    """How many of the latest epochs the moving average holds. The average of all is kept too."""

    inverse: Inverse | None = None
    """An inverse solution for this map alone, in place of the protocol's."""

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
        window_s, baseline_s = USUAL_SPANS_S.get(self.kind, ((0, 1), (0, 1)))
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
