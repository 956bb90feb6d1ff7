"""A stimulation block's table in a protocol, and what each strategy must say about itself."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    SerializeAsAny,
    SerializerFunctionWrapHandler,
    ValidationError,
    field_validator,
    model_serializer,
    model_validator,
)

from closedloop.built_in import strategy_class
from closedloop.plugins import Plugins
from closedloop.protocol import limits
from closedloop.protocol.base import (
    NonNegative,
    Number,
    Positive,
    Table,
    Text,
    as_its_kind,
    explain,
)
from closedloop.protocol.tables.biomarkers import A_PHASE, Need
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.protocol.tables.trials import MOST_CONDITIONS, TRIAL_KEYS, InTrials, Order

# These say when a pulse may come, and what it is.
PULSE_KEYS = frozenset({"count", "interval_s", "when", "stimulus"})
# Every strategy's table has these keys, but only one that lists a key in `reads` may be given it.
SHARED_STRATEGY_KEYS = frozenset(
    {"biomarker", "frequency_hz", "target_deg", "verify", "min_interval_s", "burst_cycles"}
    | {"response", "direction", "percentile", "hysteresis", "session", "options"}
    | PULSE_KEYS
)
_NOT_IN_TRIALS = "that strategy is not supported in trials. Give it a block of its own"

Frequency = Annotated[Number, Field(ge=limits.MIN_FREQUENCY_HZ, le=limits.MAX_FREQUENCY_HZ)]
Carrier = Annotated[Number, Field(ge=limits.MIN_CARRIER_HZ, le=limits.MAX_CARRIER_HZ)]
PulseInterval = Annotated[NonNegative, Field(le=limits.MAX_STIMULATION_S)]
PulseNumber = Annotated[int, Field(strict=True, ge=1, le=limits.MAX_COUNT)]
Current = Annotated[NonNegative, Field(le=limits.MAX_CURRENT_MA_PP)]
Target = Annotated[Number, Field(ge=-360, le=360)] | Literal["random"]
Cycles = Annotated[int, Field(strict=True, ge=1, le=limits.MAX_COUNT)]
Wait = Annotated[Number, Field(ge=0.05, le=limits.MAX_STIMULATION_S)]
Rank = Annotated[NonNegative, Field(le=100)]


class StimulationCondition(Table):
    """A kind of trial or of pulse. What it leaves out is as in its block."""

    label: Text
    """The condition's name in the tables and the report. With `control.stimulation = "allocated"`,
    the labels are the arms of the study's key.
    """

    cue: Text | None = None
    """A text that is shown for the block's `cue_s` before each of its trials. A blinded study
    allows none.
    """

    instruction: Text | None = None
    """A text that is shown during its trials. A blinded study allows none, and neither do single
    pulses.
    """

    strategy: Text | None = None
    """Its own strategy, which can be any but `"replay"`. Among pulses it can only be `"sham"`,
    whose pulses are timed and logged like the others but withheld.
    """

    biomarker: Text | None = None
    """Its own biomarker. Single pulses all use the block's."""

    current_ma_pp: Current | None = None
    """Its own current, in milliamps peak to peak."""

    frequency_hz: Frequency | None = None
    """Its own frequency of the current."""

    target_deg: Target | None = None
    """Its own angle to the rhythm, where 0 is in phase and 180 is in anti-phase."""

    burst_cycles: Cycles | None = None
    """Its own number of cycles in a burst."""


class StimulationBlock(InTrials):
    """A block of transcranial alternating current stimulation (tACS), or of triggers or sounds that
    are timed by the EEG. Its `strategy` says how the stimulus follows the EEG.

    Each strategy is a subclass, in a file of `stimulation/strategies`. The subclass is the
    strategy's one description: other code asks it, and never compares its name. It sets the class
    variables below, adds any keys of its own as fields, and overrides methods.
    """

    reads: ClassVar[frozenset[str]] = frozenset()  # of the shared keys
    needs: ClassVar[Need | None] = None  # None if the current doesn't depend on the EEG
    # What it asks for, as far as a protocol can tell. Pulses are triggers or bursts.
    current: ClassVar[Literal["continuous", "pulses", "unknown"]] = "continuous"
    uses_baseline: ClassVar[bool] = False  # the biomarker's values over the calibration
    is_sham: ClassVar[bool] = False  # whether its current is only for the sensation
    in_trials: ClassVar[bool] = True  # whether it can be a condition, or be repeated
    elsewhere = {  # noqa: RUF012
        **dict.fromkeys(FeedbackBlock.model_fields, "It goes under [blocks.feedback]"),
        "cue": "It goes in a condition. A text for the whole block is its instruction",
    }

    kind: Literal["stimulation"]
    """Says that this block stimulates."""

    duration_s: Annotated[Positive, Field(le=limits.MAX_SOUND_S)]
    """How long it lasts, with its ramps. With trials this is the length of each, and with `count`
    it is the longest that it may take. A session may stimulate for an hour in all, and only sounds
    may go on for longer.
    """

    strategy: Text = "phase-lock"
    """How the stimulus follows the EEG. It is a bundled strategy, or one that your lab has
    registered.
    """

    biomarker: Text | None = None
    """The name of the biomarker that the stimulus follows. Left out, it is the first that suits the
    strategy. Open-loop and sham current only take their frequency from it.
    """

    current_ma_pp: Current = 1.0
    """The most current that it gives, in milliamps peak to peak. So 1 swings from −0.5 to +0.5 mA.
    """

    frequency_hz: Frequency | None = None
    """The frequency of the current. Left out, it is that of the participant's own rhythm in the
    biomarker's band.
    """

    carrier_hz: Carrier | None = None
    """A fast carrier, of which the current's sine becomes the envelope (amplitude-modulated tACS).
    It must be at least 5 times the envelope's frequency, and twice the top of `signal.band_hz`. All
    conditions share it, and bursts and triggers take none.
    """

    ramp_s: Annotated[Positive, Field(le=limits.MAX_SETTLING_S)] = 5
    """How long the current takes to rise at the start, and to fall at the end. Both ramps lie
    within `duration_s`. None may be steeper than 2 mA peak to peak in a second.
    """

    settle_s: Annotated[NonNegative, Field(le=limits.MAX_SETTLING_S)] = 15
    """For how long current ignores the EEG at first, while the cleaning learns its artifact. Pulses
    don't wait for this. Later trials of a block settle again only after a pause, after 2 minutes
    without current, or if the biomarker could not be trusted at the end of the last.
    """

    on_s: Annotated[Number, Field(ge=0.2)] | None = None
    """For how long current is on, if it takes turns with reading the EEG. The EEG is then read only
    while the current is off. It is on for as many whole cycles as fit, and for one at least. Give
    `off_s` too.
    """

    off_s: Annotated[Number, Field(ge=0.7)] | None = None
    """For how long current is off between two stretches of `on_s`."""

    conditions: Annotated[tuple[StimulationCondition, ...], Field(max_length=MOST_CONDITIONS)] = ()
    """The kinds of trial or of pulse that are compared. Continuous current changes its condition
    from trial to trial, and pulses from one pulse to the next.
    """

    order: Order = "per-participant"
    instruction: Text | None = None
    """A text that the participant sees meanwhile."""

    feedback: FeedbackBlock | None = None
    """Feedback that is given meanwhile, with the keys of a feedback block. It follows the
    stimulation's trials, so it has no duration or trials of its own. A rhythm at the current's own
    frequency reads too low, so train another band, or set `adapt_s`.
    """

    count: PulseNumber | None = None
    """The number of pulses, half a second after the last of which the block ends. A pulse that the
    device skipped is owed again.
    """

    interval_s: tuple[Wait, Wait] | None = None
    """The range from which the least wait after each pulse is drawn, as in `[2, 3]`. One number
    gives a fixed wait. It replaces the default of `min_interval_s`.
    """

    when: Annotated[dict[str, tuple[Rank, Rank]], Field(min_length=1)] | None = None
    """Biomarkers that must each lie between two percentiles for a pulse to be given. `{ mu_size =
    [50, 100] }` waits until that one is in the upper half of its own last minute. A fifth of the
    range is given up at its inner edges, and no pulse comes in the first 2 s.
    """

    stimulus: Literal["trigger", "sound"] | None = None
    """What a pulse is, if it is no burst of current. It chooses that kind of stimulator by default,
    and refuses one that gives current.
    """

    target_deg: Target = 0.0
    """The stimulus's phase minus the rhythm's. 0 is in phase or on the positive peak, 180 is in
    anti-phase or in the trough, and 90 is a quarter cycle early. `"random"` draws a new angle every
    second, or for every pulse.
    """

    verify: bool = True
    """Whether continuous current pauses now and then, to test that it follows the brain and not its
    own artifact. At alpha, a pause lasts about a quarter of a second, and they take 7% of the time.
    Without them a lock can't be verified.
    """

    min_interval_s: Annotated[Number, Field(ge=0.05)] = 1
    """The least time between two pulses, also from one block to the next."""

    burst_cycles: Cycles = 3
    """The number of cycles in each burst of current. No burst may last over 0.95 s."""

    response: Literal["threshold", "proportional"] = "threshold"
    """How the current follows the biomarker. `"threshold"` turns it on or off, and `"proportional"`
    scales it between none and `current_ma_pp`.
    """

    direction: Literal["above", "below"] = "above"
    """Whether current is given for values above the threshold, or below it. With `"below"`, a
    proportional current falls as the biomarker rises.
    """

    percentile: Annotated[Positive, Field(lt=100)] = 50
    """The threshold, as a percentile of the biomarker's values in the calibration."""

    hysteresis: Annotated[NonNegative, Field(le=1)] = 0.1
    """The width of a zone in which the current stays as it is, so that it doesn't flicker. It is a
    share of the biomarker's range: from the 5th to the 95th percentile of the calibration, or from
    0 to 1 for a probability.
    """

    session: Text | None = None
    """The folder of the session whose current is repeated. Its stimulation must be unsealed, not
    cut into trials, and at least as long as this block.
    """

    options: dict[str, Any] = Field(default_factory=dict)
    """Settings that are handed to your lab's own strategy."""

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
        drawn_s = self.interval_s[0] if self.interval_s else 0.0
        return max(drawn_s, self.min_interval_s if self._has_min_interval else 0.0)

    @property
    def lacks_a_frequency(self) -> bool:
        """Whether it must take its frequency from a biomarker."""
        return "frequency_hz" in self.reads and not self.frequency_hz

    @property
    def pulse_by_pulse(self) -> bool:
        """Whether its conditions change with each pulse, and not with each trial."""
        return self.current == "pulses" or bool(self.may_pulse and (self.count or self.interval_s))

    @property
    def trials(self) -> int:
        return 1 if self.pulse_by_pulse else self.repeats * max(1, len(self.conditions))

    @property
    def caption(self) -> str:
        return self.instruction or (self.feedback.caption if self.feedback else "")

    @property
    def highest_ma_pp(self) -> float:
        return max(each.current_ma_pp for each in self.variants().values())

    def variants(self) -> dict[str, "StimulationBlock"]:
        """Return the block as each condition has it, by label."""
        return {each.label: self._variant(each) for each in self.conditions} or {"": self}

    @property
    def changeable_keys(self) -> tuple[str, ...]:
        """The keys that an operator may change while it runs. Never list one that sets the dose."""
        return ()

    def account(self, biomarker: str | None, pulses: str | None) -> str:
        """Say how it stimulated, as a clause in the past tense for a report's Methods.

        `pulses` names what went out if that was no current, as in "triggers" or "sounds".
        """
        given = f"{pulses} were given" if pulses else "current was given"
        return f"{given} {self.describe(biomarker)}"

    def describe(self, biomarker: str | None) -> str:
        """Say how the current is given, as in "continuous, whatever the EEG does"."""
        return f"by the strategy '{self.strategy}'"

    def check_keys(self) -> None:
        """Raise ValueError, with a remedy, if the strategy can't work with these keys."""

    def plugins(self) -> Plugins:
        """Return the lab's own code that it runs, or raise `InputError` if that is missing."""
        return {}

    @property
    def _idle_keys(self) -> frozenset[str]:
        return SHARED_STRATEGY_KEYS.difference(*(each.reads for each in self.variants().values()))

    @property
    def _has_min_interval(self) -> bool:
        """Its default holds only for our own strategy, and only where no interval_s replaces it."""
        by_default = self.current == "pulses" and not self.interval_s
        written = "min_interval_s" in self.model_fields_set
        return "min_interval_s" in self.reads and (by_default or written)

    def _variant(self, condition: StimulationCondition) -> "StimulationBlock":
        own = condition.model_dump(exclude={"label", "cue"}, exclude_none=True)
        kind = strategy_class(own.get("strategy", self.strategy))
        if not kind.in_trials:
            raise ValueError(f"'{condition.label}': {_NOT_IN_TRIALS}")
        if self.pulse_by_pulse and kind.is_sham:  # timed like the others, and then withheld
            kind = type(self)
            own |= {"strategy": self.strategy, "current_ma_pp": 0}
        left_out = TRIAL_KEYS | (SHARED_STRATEGY_KEYS - kind.reads)
        inherited = self.model_fields_set.intersection(kind.model_fields) - left_out
        try:
            variant: StimulationBlock = kind.model_validate(
                {key: getattr(self, key) for key in inherited} | own
            )
        except ValidationError as error:
            raise ValueError(f"in '{condition.label}', {explain(error)}") from None
        return variant

    def _check_pulse_keys(self) -> None:
        if self.interval_s and self.interval_s[0] > self.interval_s[1]:
            raise ValueError("give interval_s with the shorter first, as in [2, 3]")
        for name, (lowest, highest) in (self.when or {}).items():
            if lowest >= highest or (lowest, highest) == (0, 100):
                raise ValueError(
                    f"when.{name} must be two percentiles that leave some out, as in [50, 100]"
                )
        if self.carrier_hz and self.pulse_by_pulse:
            raise ValueError(
                "carrier_hz is for continuous current, and pulses with a carrier are not "
                'supported. Remove it, or use strategy = "phase-lock"'
            )
        if self.stimulus:
            for key in ("current_ma_pp", "burst_cycles", "frequency_hz"):
                if getattr(self, key) and not self.is_usual(key):
                    raise ValueError(f"{key} has no effect on a {self.stimulus}. Remove it")

    def _check_conditions(self) -> None:
        self.check_trials(self.conditions)
        if self.repeats > 1 and not self.in_trials:
            raise ValueError(f"repeats: {_NOT_IN_TRIALS}")
        if len(self.conditions) < 2 and not self.is_usual("order"):
            raise ValueError("order has no effect without two conditions or more. Remove it")
        if not self.pulse_by_pulse:
            return
        for key in ("repeats", "cue_s", "rest_s"):
            if not self.is_usual(key):
                raise ValueError(
                    f"{key} is for trials, but here conditions go pulse by pulse. Set count and "
                    "interval_s instead"
                )
        for each, variant in zip(self.conditions, self.variants().values(), strict=False):
            if variant.strategy != self.strategy:
                raise ValueError(
                    f"in '{each.label}', \"{variant.strategy}\" among pulses is not supported. "
                    'Give it a block of its own, or use target_deg = "random" or strategy = "sham"'
                )
            if each.biomarker or each.instruction:
                raise ValueError(
                    f"in '{each.label}', a biomarker or an instruction for single pulses is not "
                    "supported. Set it for the whole block"
                )

    @field_validator("interval_s", mode="before")
    @classmethod
    def _a_range(cls, given: Any) -> Any:
        return (given, given) if isinstance(given, int | float) else given

    @field_validator("feedback", mode="before")
    @classmethod
    def _lasts_as_the_trial(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        usual = FeedbackBlock(kind="feedback").model_dump(mode="json")
        for key in sorted({"duration_s", *TRIAL_KEYS}.intersection(given)):
            if given[key] not in (usual[key], ()):
                raise ValueError(f"it follows the stimulation's trials. Move {key} to that block")
        return {"kind": "feedback", **given}

    @model_serializer(mode="wrap")
    def _without_idle_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out the defaults that would be refused, or would take effect, once written."""
        idle = set(self._idle_keys) if self.conditions else set()
        readers = (each for each in self.variants().values() if "min_interval_s" in each.reads)
        if not all(each._has_min_interval for each in readers):
            idle.add("min_interval_s")
        return {key: value for key, value in dump(self).items() if key not in idle}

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
        self._check_pulse_keys()
        self._check_conditions()
        strategies = dict.fromkeys(each.strategy for each in self.variants().values())
        self.refuse_idle_keys(self._idle_keys, '" or "'.join(strategies))
        return self


def _of_its_strategy(values: Any) -> Any:
    usual = StimulationBlock.model_fields["strategy"].default
    return as_its_kind(values, "strategy", usual, strategy_class)


AnyStimulationBlock = Annotated[SerializeAsAny[StimulationBlock], BeforeValidator(_of_its_strategy)]
