"""What each family of SCPI generators must be told, and how.

The facts come from these sources, and `simulation/devices/scpi_models.py` lists what is assumed.

- The 33500's burst modes, `*TRG` with `TRIG:SOUR BUS`, and that the load setting can double the
  output: Agilent 33500 Series Operating and Service Guide. Its other headers: the drivers of
  PyMeasure and QCoDeS.
- That a 33200 holds a burst's start phase between bursts: the 33210A's manual.
- Keysight's `VOLT:RANG:AUTO`: a third party's driver for the 33250A. It is not confirmed for the
  33500, nor `TRIG:DEL` for each 33200, so the instrument is asked whether it has them.
- The DG1000Z's `OUTP:LOAD` and `VOLT:RANG:AUTO`: RIGOL DG1000Z Programming Guide. Its `*TRG`,
  `BURS:TRIG:SOUR MAN`, `BURS:MODE` and `BURS:IDLE`: the guides of the DG800 and DG2000. The last
  three and `BURS:TDEL` are also in Lothar Maisenbacher's driver.
- Maisenbacher observed on a DG1062Z with firmware 03.01.12 that two commands in a message hang it,
  that its relay takes 0.1 s, and that it ignores a trigger during a burst. A message within 50 ms
  of a setting can leave it playing continuously, though the setting reads back right.
- The answers to `*IDN?`: logs of real instruments in public repositories.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from closedloop.errors import InputError, suggest
from closedloop.protocol.profile import Profile

# The headers that every family shares. Without a channel's number, each means the first channel.
OUTPUT = "OUTP"
POLARITY = "OUTP:POL"
AMPLITUDE = "VOLT"
AUTORANGE = "VOLT:RANG:AUTO"
FREQUENCY = "FREQ"
CYCLES = "BURS:NCYC"
BURSTING = "BURS:STAT"
NEXT_ERROR = "SYST:ERR"

# Peak to peak, into an open circuit. Every family can give what lies between these.
LEAST_V = 0.02
MOST_V = 20.0

# In this order: the load comes before any amplitude, which would otherwise be doubled.
_SINE_BURST = {
    "OUTP:LOAD": "INF",
    POLARITY: "NORM",
    "FUNC": "SIN",
    "VOLT:OFFS": "0",
    "VOLT:UNIT": "VPP",
    AMPLITUDE: str(LEAST_V),
    FREQUENCY: "10",
    "BURS:MODE": "TRIG",
    CYCLES: "1",
    "BURS:PHAS": "0",  # any other start phase is held as DC between bursts
}
_KEYSIGHT_TRIGGER = {"TRIG:SOUR": "BUS", "TRIG:DEL": "0"}


@dataclass(frozen=True)
class Dialect:
    """Describes one family of generators. Whatever it doesn't set is left to `*RST`.

    Attributes:
        family: Its name in a profile's `options`.
        profile: The bundled profile that names it.
        identity: A pattern that the start of its answer to `*IDN?` matches, in any case.
        trigger: The settings that make `*TRG`, and nothing else, start a burst at once.
        optional: The headers that some of its members lack.
        root: What is written before a header.
        stop: The message that switches its output off, whatever came before.
        queries_per_message: How many queries may be joined by semicolons.
        settle_s: How long it must be left alone after a setting.
        relay_s: How long its output takes to switch off.
    """

    family: str
    profile: str
    identity: str
    trigger: Mapping[str, str]
    optional: tuple[str, ...] = ()
    root: str = ""
    # The newline ends any damaged message. With its own, these are the ten bytes that an RS-232
    # port still takes once it has signalled a hold-off.
    stop: str = "\nOUTP OFF"
    queries_per_message: int = 4  # which stay far below the 100 bytes of an RS-232 input buffer
    settle_s: float = 0.0
    relay_s: float = 0.0

    @property
    def at_rest(self) -> dict[str, str]:
        """These are the settings that await the first burst, in the order of setting them."""
        return {**_SINE_BURST, **self.trigger, BURSTING: "ON"}

    def fits(self, identity: str) -> bool:
        return bool(re.match(self.identity, identity, re.IGNORECASE))


# Other makers sell copies of the 33200 series, so only those known to differ are turned away.
_KIN_OF_THE_33250A = Dialect(
    "keysight-33200",
    "scpi-generator",
    r"(?!rigol|siglent)[^,]+,",
    _KEYSIGHT_TRIGGER,
    optional=("TRIG:DEL", AUTORANGE),
)
_DIALECTS = (
    Dialect(
        "keysight-33500",
        "keysight-33500",
        r"(agilent|keysight) technologies, ?335\d\d[AB],",
        _KEYSIGHT_TRIGGER,
    ),
    Dialect(
        "rigol-dg1000z",
        "rigol-dg1000z",
        r"rigol technologies, ?DG10\d\dZ,",
        {"BURS:TRIG:SOUR": "MAN", "BURS:TDEL": "0", "BURS:IDLE": "FPT"},
        root=":",
        stop=":OUTP OFF",
        queries_per_message=1,
        settle_s=0.1,
        relay_s=0.1,
    ),
    _KIN_OF_THE_33250A,  # last, since it fits the most
)


def dialect_of(profile: Profile) -> Dialect:
    """Return the dialect that a profile names. The options of a lab's own driver name none."""
    if profile.driver != "scpi" or "family" not in profile.options:
        return _KIN_OF_THE_33250A
    family = str(profile.options["family"])
    known = {each.family: each for each in _DIALECTS}
    if family not in known:
        raise InputError(
            f"The profile's options.family: '{family}' is unknown. {suggest(family, known)}"
        )
    return known[family]


def describe_misfit(identity: str, dialect: Dialect) -> str:
    """Say that an instrument isn't of the profile's family, and which profile may suit it."""
    suitable = next((each for each in _DIALECTS if each.fits(identity)), None)
    advice = f"try the profile '{suitable.profile}'" if suitable else "no profile is made for it"
    return f"the instrument says that it is {identity!r}, which is no {dialect.family}; {advice}"
