"""What people write above a table's columns, and what it says of them."""

import re

from closedloop.eeg.labels import is_on_the_scalp, kind_from_label
from closedloop.eeg.units import microvolts_in, milliamperes_in

_SECONDS = {
    1.0: ("s", "sec", "secs", "second", "seconds"),
    1e-3: ("ms", "msec", "millis", "millisecond", "milliseconds"),
    1e-6: ("us", "μs", "usec", "micros", "microsecond", "microseconds"),
    1e-9: ("ns", "nanos", "nanoseconds"),
}
_WITH_UNIT = re.compile(r"(.+?)(?:\s*[(\[](?:in )?(.+)[)\]]|(?:\s+in\s+|[\s_/,]+)(\w+))")
TIME = re.compile(
    r"(?!.*(delta|diff|reaction|zone))(.*time.*|t|ts|unix.*|date|zeit.*|temps|tiempo|tempo|elapsed.*)",
    re.I,
)
COUNTER = re.compile(
    r"|unnamed: 0|#|n|nr?o?\.?|id|idx|index|row|cnt|seq\w*|frame|.*counter"
    r"|(sample|packet|package)s?[\s_.]*(index|idx|id|n|no|nr|num|number|count|#)?",
    re.I,
)
MARKER = re.compile(
    r"(marker|event|annotation|comment|stimulus)s?([\s_]*(\d+|channel|id|code|value|name|label))?|elements",
    re.I,
)
BAND_POWER = re.compile(r"(?<![a-z])(delta|theta|alpha|beta|gamma)|^pow[._]", re.I)
NUMBERED = re.compile(
    r"(eeg|exg|ch|chan|channel|electrode|e)[\s_.-]*(ch|channel)?[\s_.-]*\d*", re.I
)


def seconds_in(unit: str) -> float | None:
    """Return the seconds in one of `unit`, or None if it is no unit of time."""
    return next((size for size, ways in _SECONDS.items() if unit.casefold() in ways), None)


def is_unit(cell: str) -> bool:
    unit = cell.strip("()[] ")
    known = microvolts_in(unit) or milliamperes_in(unit) or seconds_in(unit)
    return bool(known) and unit.isalpha() and unit.casefold() != "a"


def without_unit(title: str) -> tuple[str, str]:
    """Split `Fp1 (µV)`, `Fp1_uV` or `Time [ms]` into a label and a unit, which may be empty."""
    match = _WITH_UNIT.fullmatch(title)
    if match and is_unit(unit := match[2] or match[3]):
        return match[1], unit
    return title, ""


def is_time(title: str) -> bool:
    label = without_unit(title)[0]
    return bool(TIME.fullmatch(label) or seconds_in(label))


def is_familiar(title: str) -> bool:
    """Return whether a cell reads like the title of a column in a table of EEG."""
    label = re.sub("^raw[ _]", "", without_unit(title)[0], flags=re.I)
    if len(label.split()) > 3:
        return False
    known = is_on_the_scalp(label) or kind_from_label(label) or is_time(title)
    return bool(known or any(form.fullmatch(label) for form in (NUMBERED, MARKER)))
