"""The scenario file: what a simulated session's brain and artifacts are like."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from closedloop.protocol import limits
from closedloop.protocol.base import Document, NonNegative, Number, Positive, Table, Text

Fraction = Annotated[NonNegative, Field(le=1)]
Millimetres = Annotated[Number, Field(ge=-1000, le=1000)]


class Rhythm(Table):
    """One rhythm of the simulated brain. It is a dipole that points away from the head's centre,
    and swings as a damped oscillator that is driven by noise and by the current.
    """

    mni_mm: tuple[Millimetres, Millimetres, Millimetres]
    """The dipole's place, as x, y and z in MNI coordinates."""

    frequency_hz: Positive
    """The frequency of the rhythm's spectral peak."""

    moment_nam: NonNegative = 60
    """The rhythm's usual amplitude, as a dipole moment in nanoampere-metres."""

    bandwidth_hz: Positive = 0.7
    """The width of the spectral peak. The wider it is, the sooner the phase wanders."""

    drive: NonNegative = 0
    """How strongly current drives the rhythm. With 1, a current of 1 mA peak to peak at the
    rhythm's frequency adds as much as `moment_nam`. With 0 it ignores the current.
    """

    follows: Annotated[int, Field(strict=True, ge=1)] | None = None
    """The number of an earlier rhythm, counted from 1, with which this one is coherent."""

    coupling: Fraction = 0.5
    """How coherent it is with the rhythm that it `follows`."""

    lag_deg: Number = 90
    """By how much it lags the rhythm that it `follows`."""


class Oddball(Table):
    """An oddball task: a train of `standard` and `target` markers, each with an evoked response. A
    standard's response is a fifth of a target's.
    """

    interval_s: Annotated[Number, Field(ge=0.2)] = 1
    """The time from one marker to the next."""

    target_share: Fraction = 0.3
    """The share of the markers that are targets."""

    mni_mm: tuple[Millimetres, Millimetres, Millimetres] = (0, -50, 50)
    """The place of the response's dipole, as x, y and z in MNI coordinates."""

    moment_nam: NonNegative = 120
    """The size of a target's response, as a dipole moment in nanoampere-metres."""


class Tms(Table):
    """What each pulse of transcranial magnetic stimulation (TMS) brings: an artifact in the EEG,
    and a motor evoked potential (MEP) in a further channel, `EMG`. The cortex's own response is not
    modelled.
    """

    artifact_mv: NonNegative = 20
    """The size of the spike that each pulse leaves in the EEG."""

    decay_ms: Annotated[Positive, Field(le=500)] = 30
    """The time constant of the decay that follows the spike."""

    mep_uv: NonNegative = 1000
    """The usual size of the MEP, which scatters widely and wanders over minutes."""

    mep_depth: Fraction = 0
    """The share of its size by which the MEP follows the rhythm's phase."""

    preferred_deg: Number = 180
    """The phase at which the MEP is largest, with 0 at the rhythm's positive peak."""

    rhythm: Annotated[int, Field(strict=True, ge=1)] = 1
    """The number of the rhythm whose phase the MEP follows, counted from 1."""


class Learning(Table):
    """A simulated participant who learns from feedback to change one rhythm's size, at most to
    double or half. They learn within minutes, far faster than people, so they can test a design but
    can't give a sample size.
    """

    rate: Annotated[NonNegative, Field(le=100)] = 1
    """How fast they learn. With 0 they can't."""

    rhythm: Annotated[int, Field(strict=True, ge=1)] = 1
    """The number of the rhythm that they can regulate, counted from 1."""

    after: Text | None = None
    """The folder of their previous session, whose skill they keep."""


class Scenario(Document):
    """A simulated participant for a dry run: their brain, their cap, and the artifact that current
    leaves in their EEG.
    """

    description: Text | None = None
    """One line that says what is simulated."""

    recording: Text | None = None
    """A file of real EEG that takes the place of the simulated brain, sample for sample. The
    artifact is added to it, but it doesn't answer to current.
    """

    montage: Text = "biosemi64"
    """The cap, by any of MNE's built-in names. Sites that the protocol names are added to it."""

    rate_hz: Annotated[Number, Field(ge=limits.MIN_RATE_HZ, le=limits.MAX_RATE_HZ)] = 500
    """The sampling rate."""

    rhythms: Annotated[tuple[Rhythm, ...], Field(max_length=100)] = (
        Rhythm(mni_mm=(0, -88, 8), frequency_hz=10.2, drive=0.5),
        Rhythm(mni_mm=(-38, -20, 58), frequency_hz=20, moment_nam=15, bandwidth_hz=2),
        Rhythm(mni_mm=(38, -20, 58), frequency_hz=21, moment_nam=15, bandwidth_hz=2),
    )
    """The brain's rhythms, above a 1/f background. Left out, they are occipital alpha, and beta in
    each motor cortex.
    """

    oddball: Oddball | None = None
    """Adds markers, and evoked responses to them."""

    learner: Learning | None = None
    """Makes the participant learn from feedback."""

    tms: Tms | None = None
    """Makes each pulse one of transcranial magnetic stimulation."""

    blinks_per_minute: Annotated[NonNegative, Field(le=120)] = 12
    """How often the participant blinks, on average."""

    clenches_per_minute: Annotated[NonNegative, Field(le=120)] = 0
    """How often the participant clenches their jaw for 2 s, on average, once the calibration is
    over. They also do whatever a guided calibration asks.
    """

    muscle_uv: Annotated[NonNegative, Field(le=10_000)] = 60
    """The root mean square of a tense jaw or forehead, at an electrode right over the muscle."""

    delay_ms: Annotated[NonNegative, Field(le=200)] = 4
    """How long the EEG takes from the scalp to closedloop."""

    artifact_ratio: NonNegative = 1000
    """The size of the current's artifact at 1 mA peak to peak, in times the EEG's. Both are root
    mean squares. With 0 there is no artifact.
    """

    pads: tuple[Text, Text] = ("Cz", "Oz")
    """The 10-05 sites of the two stimulation pads. Without `field`, these hold whatever pads the
    protocol has.
    """

    field: bool = False
    """Whether the pads' electric field sets the artifact's scalp pattern and each rhythm's dose. It
    is solved on the template head, for the protocol's pads, or else for 50 mm discs on `pads`. Each
    `drive` is then multiplied by the peak field along its dipole at 1 mA peak to peak, over 0.1
    V/m. It needs the extra `anatomy`.
    """

    lag_deg: Annotated[NonNegative, Field(le=45)] = 2
    """The standard deviation (SD) of the artifact's phase lag over the channels."""

    drift: Fraction = 0.01
    """How much each pad's impedance wanders, as a share of it. It has a memory of 20 s."""

    sidebands: Fraction = 0.003
    """How deeply the heartbeat and the breathing modulate the artifact."""

    harmonics: Fraction = 0.002
    """The size of the second and of the third harmonic, as a share of the artifact at 1 mA peak to
    peak.
    """

    higher_harmonics: Fraction = 0
    """The size of each harmonic from the fourth to the ninth, as a share of the artifact."""

    demodulation: Fraction = 0.01
    """With a carrier, the artifact at its envelope's frequency, as a share of that of plain
    current. The default is a guess, since we have no recording of it.
    """

    electrode_drift: Fraction = 0
    """The SD of each electrode's own gain on the artifact, as a share of it. It has a memory of 70
    s, and the electrode's lag drifts by 0.3 times as many radians. Most bundled scenarios have
    0.002.
    """

    movements_per_minute: Annotated[NonNegative, Field(le=120)] = 0
    """How often the head moves, on average."""

    movement_step: Fraction = 0.01
    """The SD of the step that a movement gives each electrode's gain, as a share of it."""

    stimulator_noise: Fraction = 0
    """White noise in the current. It is the root mean square below 50 Hz, as a share of that of 1
    mA peak to peak.
    """

    reference_noise: Fraction = 0
    """White noise in the channel `tACS` alone, which records the current. It is measured as
    `stimulator_noise` is, and is there while no current flows too.
    """

    anti_alias: bool = False
    """Whether the amplifier's sinc³ filter acts on the artifact and on the channel `tACS`.
    `delay_ms` is then at least one sample.
    """

    clock_ppm: Annotated[Number, Field(ge=-10_000, le=10_000)] = 100
    """By how many parts per million the stimulator's clock differs from the amplifier's."""

    clip_mv: Positive | None = None
    """The amplifier's range, beyond which it clips. Left out, it never does."""

    @model_validator(mode="after")
    def _rhythms_exist(self) -> Self:
        if any((each.follows or 0) > before for before, each in enumerate(self.rhythms)):
            raise ValueError("follows must be the number of an earlier rhythm, from 1")
        if self.learner and (self.recording or self.learner.rhythm > len(self.rhythms)):
            raise ValueError("a learner needs a simulated rhythm of that number, and no recording")
        if (
            self.tms
            and self.tms.mep_depth
            and (self.recording or self.tms.rhythm > len(self.rhythms))
        ):
            raise ValueError("mep_depth needs a simulated rhythm of that number, and no recording")
        return self
