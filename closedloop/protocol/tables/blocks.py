"""The blocks that a protocol walks through."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from closedloop.protocol import limits
from closedloop.protocol.base import Duration, NonNegative, Number, Positive, Table, Text
from closedloop.protocol.tables.feedback import FeedbackBlock


class CalibrationBlock(Table):
    kind: Literal["calibration"]
    duration_s: Duration | None = None
    instruction: Text = "Please sit still and relax"

    @model_validator(mode="after")
    def _usable_length(self) -> Self:
        shortest, longest = limits.MIN_CALIBRATION_S, limits.MAX_CALIBRATION_S
        if self.duration_s is not None and not shortest <= self.duration_s <= longest:
            raise ValueError(
                f"a calibration of {self.duration_s:g} s is too "
                f"{'short' if self.duration_s < shortest else 'long'}. Set duration_s between "
                f"{shortest:g} and {longest:g}; 60 is usual"
            )
        return self


class RestBlock(Table):
    kind: Literal["rest"]
    duration_s: Duration | None = None
    instruction: Text | None = None


# The keys that only some of our strategies read.
_STRATEGY_KEYS = {
    "phase-lock": {"biomarker", "target_deg", "verify"},
    "phase-trigger": {"biomarker", "target_deg", "frequency_hz", "min_interval_s", "burst_cycles"},
    "amplitude": {
        *("biomarker", "frequency_hz", "response", "direction", "percentile", "hysteresis"),
        "verify",
    },
    "evoked": {"biomarker", "frequency_hz", "response", "direction", "hysteresis"},
    "open-loop": {"biomarker", "frequency_hz"},
    "sham": {"biomarker", "frequency_hz"},
    "replay": {"session"},
}
Frequency = Annotated[Number, Field(ge=limits.MIN_FREQUENCY_HZ, le=limits.MAX_FREQUENCY_HZ)]
PulseInterval = Annotated[NonNegative, Field(le=limits.MAX_STIMULATION_S)]
PulseNumber = Annotated[int, Field(strict=True, ge=1, le=limits.MAX_COUNT)]


class StimulationBlock(Table):
    kind: Literal["stimulation"]
    duration_s: Annotated[Positive, Field(le=limits.MAX_STIMULATION_S)]
    strategy: Text = "phase-lock"
    biomarker: Text | None = None
    current_ma_pp: Annotated[NonNegative, Field(le=limits.MAX_CURRENT_MA_PP)] = 1.0
    frequency_hz: Frequency | None = None
    ramp_s: Annotated[Positive, Field(le=limits.MAX_SETTLING_S)] = 5
    settle_s: Annotated[NonNegative, Field(le=limits.MAX_SETTLING_S)] = 15
    on_s: Annotated[Number, Field(ge=0.2)] | None = None
    off_s: Annotated[Number, Field(ge=0.7)] | None = None

    target_deg: Annotated[Number, Field(ge=-360, le=360)] | Literal["random"] = 0
    verify: bool = True
    min_interval_s: Annotated[Number, Field(ge=0.05)] = 1
    burst_cycles: Annotated[int, Field(strict=True, ge=1, le=limits.MAX_COUNT)] = 3
    response: Literal["threshold", "proportional"] = "threshold"
    direction: Literal["above", "below"] = "above"
    percentile: Annotated[Positive, Field(lt=100)] = 50
    hysteresis: Annotated[NonNegative, Field(le=1)] = 0.1
    session: Text | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    @property
    def needs(self) -> str | None:
        """The kind of biomarker that the strategy acts on; "any" for a lab's own strategy."""
        if self.strategy in ("open-loop", "sham", "replay"):
            return None
        kinds = {"phase-lock": "phase", "phase-trigger": "phase", "evoked": "evoked"}
        return "amplitude" if self.strategy == "amplitude" else kinds.get(self.strategy, "any")

    @property
    def may_pulse(self) -> bool:
        """Whether it can give triggers or bursts, as far as the protocol tells."""
        return self.strategy in ("phase-trigger", "replay") or self.needs == "any"

    @property
    def pulse_interval_s(self) -> float:
        """The least time between its pulses. A lab's own strategy has none unless it is written."""
        written = self.needs == "any" and "min_interval_s" in self.model_fields_set
        return self.min_interval_s if written or self.strategy == "phase-trigger" else 0.0

    @model_serializer(mode="wrap")
    def _without_an_idle_interval(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Saving the default would turn it into an interval that the lab never asked for."""
        values: dict[str, Any] = dump(self)
        if self.needs == "any" and not self.pulse_interval_s:
            values.pop("min_interval_s", None)
        return values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        shortest_s = self.current_ma_pp / limits.MAX_SLEW_MA_PP_PER_S
        if self.ramp_s < shortest_s:
            raise ValueError(
                f"{self.current_ma_pp:g} mA pp in {self.ramp_s:g} s is too steep. "
                f"Set ramp_s to at least {shortest_s:g}"
            )
        if (self.on_s is None) != (self.off_s is None):
            raise ValueError("give both on_s and off_s, or neither")
        if self.strategy == "replay" and not self.session:
            raise ValueError('"replay" needs session, the folder whose commands it repeats')
        if self.strategy in _STRATEGY_KEYS:
            foreign = set().union(*_STRATEGY_KEYS.values(), {"options"})
            self.refuse_idle_keys(foreign - _STRATEGY_KEYS[self.strategy], self.strategy)
        return self


AnyBlock = CalibrationBlock | RestBlock | FeedbackBlock | StimulationBlock
Block = Annotated[AnyBlock, Field(discriminator="kind")]
