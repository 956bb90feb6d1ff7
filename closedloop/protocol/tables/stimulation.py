"""A stimulation block's table in a protocol, and what each strategy must say about itself."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from closedloop.built_in import strategy_class
from closedloop.plugins import Plugins
from closedloop.protocol import limits
from closedloop.protocol.base import NonNegative, Number, Positive, Table, Text, as_its_kind
from closedloop.protocol.tables.biomarkers import A_PHASE, Need

# Every strategy's table has these keys, but only one that lists a key in `reads` may be given it.
SHARED_STRATEGY_KEYS = frozenset(
    {"biomarker", "frequency_hz", "target_deg", "verify", "min_interval_s", "burst_cycles"}
    | {"response", "direction", "percentile", "hysteresis", "session", "options"}
)

Frequency = Annotated[Number, Field(ge=limits.MIN_FREQUENCY_HZ, le=limits.MAX_FREQUENCY_HZ)]
PulseInterval = Annotated[NonNegative, Field(le=limits.MAX_STIMULATION_S)]
PulseNumber = Annotated[int, Field(strict=True, ge=1, le=limits.MAX_COUNT)]


class StimulationBlock(Table):
    """A block of stimulation. Each strategy is a subclass, in a file of `stimulation/strategies`.

    The subclass is the strategy's one description: other code asks it, and never compares its name.
    It sets the class variables below, adds any keys of its own as fields, and overrides methods.
    """

    reads: ClassVar[frozenset[str]] = frozenset()  # of the shared keys
    needs: ClassVar[Need | None] = None  # None if the current doesn't depend on the EEG
    # What it asks for, as far as a protocol can tell. Pulses are triggers or bursts.
    current: ClassVar[Literal["continuous", "pulses", "unknown"]] = "continuous"
    uses_baseline: ClassVar[bool] = False  # the biomarker's values over the calibration
    is_sham: ClassVar[bool] = False  # whether its current is only for the sensation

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
    def may_pulse(self) -> bool:
        return self.current != "continuous"

    @property
    def aims(self) -> bool:
        """Whether it puts its current at `target_deg` to a rhythm."""
        return self.needs == A_PHASE

    @property
    def locks(self) -> bool:
        """Whether it is known to keep continuous current at an angle to a rhythm."""
        return self.aims and not self.may_pulse

    @property
    def pulse_interval_s(self) -> float:
        """The least time between its pulses."""
        return self.min_interval_s if "min_interval_s" in self.reads else 0.0

    @property
    def changeable_keys(self) -> tuple[str, ...]:
        """The keys that an operator may change while it runs. Never list one that sets the dose."""
        return ()

    def describe(self, biomarker: str | None) -> str:
        """Say how the current is given, as in "continuous, whatever the EEG does"."""
        return f"by the strategy '{self.strategy}'"

    def check_keys(self) -> None:
        """Raise ValueError, with a remedy, if the strategy can't work with these keys."""

    def plugins(self) -> Plugins:
        """Return the lab's own code that it runs, or raise `InputError` if that is missing."""
        return {}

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
        self.check_keys()
        self.refuse_idle_keys(SHARED_STRATEGY_KEYS - self.reads, self.strategy)
        return self


def _of_its_strategy(values: Any) -> Any:
    usual = StimulationBlock.model_fields["strategy"].default
    return as_its_kind(values, "strategy", usual, strategy_class)


AnyStimulationBlock = Annotated[SerializeAsAny[StimulationBlock], BeforeValidator(_of_its_strategy)]
