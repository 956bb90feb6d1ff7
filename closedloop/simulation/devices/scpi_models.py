"""What the emulated SCPI generators accept and answer.

This is written apart from the driver's dialects, so that a mistake in those shows. It has the same
sources, and assumes the following, which none of them confirms.

- `*RST` clears all modulation and coupling, and a DG1000Z takes `VOLT:UNIT` and `BURS:PHAS` as a
  Keysight does.
- A held range refuses a larger amplitude, and switching ranges makes a spike. The ranges are those
  in the manual of Agilent's E1441A.
- A query or a setting takes 2 ms, and a reset 0.1 s.
- The 33250A's serial buffer is like that of Agilent's 34401A, with 100 bytes, and ten more while a
  query awaits its answer. The driver stays within both, so it needs no handshake.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

# A setting's value after `*RST`, and its range or choices.
Setting = tuple[float, tuple[float, float]] | tuple[str, tuple[str, ...]]
SWITCH = ("OFF", "ON")

_SHARED: dict[str, Setting] = {
    "OUTP": ("OFF", SWITCH),
    "OUTP:LOAD": (50.0, (1.0, 9.9e37)),
    "OUTP:POL": ("NORM", ("NORM", "INV")),
    "FUNC": ("SIN", ("SIN", "DC")),
    "VOLT:OFFS": (0.0, (-10.0, 10.0)),
    "VOLT:UNIT": ("VPP", ("VPP", "VRMS")),
    "VOLT": (0.1, (0.002, 20.0)),
    "VOLT:RANG:AUTO": ("ON", SWITCH),
    "FREQ": (1000.0, (1e-6, 20e6)),
    "BURS:MODE": ("TRIG", ("TRIG", "GAT")),
    "BURS:NCYC": (1.0, (1.0, 1e6)),
    "BURS:PHAS": (0.0, (-360.0, 360.0)),
    "BURS:STAT": ("OFF", SWITCH),
    "AM:STAT": ("OFF", SWITCH),
    "SWE:STAT": ("OFF", SWITCH),
}
_KEYSIGHT: dict[str, Setting] = _SHARED | {"TRIG:SOUR": ("IMM", ("IMM", "EXT", "BUS"))}
_SUM: dict[str, Setting] = {"SUM:STAT": ("OFF", SWITCH)}


@dataclass(frozen=True)
class ScpiModel:
    """Describes one model of generator. The defaults are those of Keysight's.

    Attributes:
        identity: Its answer to `*IDN?`.
        settings: Those that it knows, by their short headers.
        source: The header of its trigger source, and the choices that mean `*TRG` and its timer.
        delay: The header of its trigger delay.
        spelling: Its answers for the words that it doesn't give back as they were set.
        number: The format of its numbers.
        no_error: Its answer when the queue of errors is empty.
        joins_commands: Whether it takes several commands in a message. If not, they hang it.
        reports_ignored_triggers: Whether a trigger that starts no burst queues an error.
        has_rs232: Whether it loses the bytes that a handshake would have held back.
        settle_s: Another message within this time keeps a setting from the output.
        relay_s: How long its output takes to switch off.
    """

    identity: str
    settings: Mapping[str, Setting]
    source: tuple[str, str, str] = ("TRIG:SOUR", "BUS", "IMM")
    delay: str = "TRIG:DEL"
    spelling: Mapping[str, str] = field(default_factory=lambda: {"OFF": "0", "ON": "1"})
    number: str = "+.13E"
    no_error: str = '+0,"No error"'
    joins_commands: bool = True
    reports_ignored_triggers: bool = True
    has_rs232: bool = False
    settle_s: float = 0.0
    relay_s: float = 0.0


# By the family that a profile names.
MODELS = {
    "keysight-33200": ScpiModel(
        "Agilent Technologies,33250A,0,2.01-1.01-2.00-03-2",
        _KEYSIGHT | {"TRIG:DEL": (0.0, (0.0, 85.0))},
        has_rs232=True,
    ),
    "keysight-33500": ScpiModel(
        "Agilent Technologies,33522B,EMULATED,3.05-1.19-2.00-52-00",
        _KEYSIGHT
        | _SUM
        | {
            "TRIG:DEL": (0.0, (0.0, 1000.0)),
            "COMB:FEED": ("NONE", ("NONE", "CH2")),
            "SOUR2:TRAC": ("OFF", SWITCH),
        },
        number="+.15E",
    ),
    "rigol-dg1000z": ScpiModel(
        "Rigol Technologies,DG1062Z,EMULATED,03.01.12  ",
        _SHARED
        | _SUM
        | {
            "VOLT": (5.0, (0.002, 20.0)),
            "BURS:MODE": ("TRIG", ("TRIG", "INF", "GAT")),
            "BURS:TRIG:SOUR": ("INT", ("INT", "EXT", "MAN")),
            "BURS:TDEL": (0.0, (0.0, 100.0)),
            "BURS:IDLE": ("FPT", ("FPT", "TOP", "CENTER", "BOTTOM")),
            "COUP:AMPL": ("OFF", SWITCH),
        },
        source=("BURS:TRIG:SOUR", "MAN", "INT"),
        delay="BURS:TDEL",
        spelling={"NORM": "NORMAL", "INV": "INVERTED"},
        number=".6E",
        no_error='0,"No error"',
        joins_commands=False,
        reports_ignored_triggers=False,
        settle_s=0.05,
        relay_s=0.1,
    ),
}
