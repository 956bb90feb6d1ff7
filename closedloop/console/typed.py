"""Values as people type them into a field, and as a field shows them."""

import re
import tomllib
from contextlib import suppress
from typing import Any

from closedloop.console.designer.toml_edits import inline
from closedloop.protocol.keys import Takes

_UNITS = {
    "ma_pp_per_s": "mA pp/s",
    "ma_pp": "mA pp",
    "hz": "Hz",
    "ms": "ms",
    "s": "s",
    "mm": "mm",
    "uv": "µV",
    "deg": "°",
    "percent": "%",
}
_SPELLINGS = {"bss_reg": "BSS-REG", "ac_reg": "AC-REG", "rois": "ROIs", "uv": "µV", "z": "z"}
_ABBREVIATIONS = {"roi", "eog", "emg", "osc", "mni"}
_BETWEEN_NUMBERS = re.compile(r"[,;\s]+|(?<=\d)[-–]")


def key_label(key: str) -> str:
    """Return a key as a field's label, as in "Band (Hz)" for `band_hz`."""
    ending = next((each for each in _UNITS if key.endswith(f"_{each}")), "")
    stem = key.removesuffix(f"_{ending}") if ending else key
    words = [stem] if stem in _SPELLINGS else stem.split("_")
    said = [_SPELLINGS.get(w, w.upper() if w in _ABBREVIATIONS else w) for w in words]
    if words[0] not in _SPELLINGS:
        said[0] = said[0][:1].upper() + said[0][1:]
    return " ".join(said) + (f" ({_UNITS[ending]})" if ending else "")


def spelt(value: Any) -> str:
    """Return a value in its plainest form, as in "12, 15" or "theta = 95"."""
    if isinstance(value, tuple | list):
        return ", ".join(map(spelt, value))
    if isinstance(value, dict):
        return inline(value)[1:-1].strip()
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.12g}" if isinstance(value, float) else "" if value is None else str(value)


def field_text(value: Any, takes: Takes) -> str:
    """Return a value as text that `parsed` reads back: plainly if it can be, or else as TOML."""
    plain = spelt(value)
    return plain if value is None or parsed(plain, takes) == value else inline(value)


def parsed(text: str, takes: Takes) -> Any:
    """Return the value that a field's text stands for, or None if it is empty.

    What doesn't fit stays text, for the schema to refuse in its own words.
    """
    if not (text := text.strip()):
        return None
    for word in (True, False) if takes.form == "flag" else takes.words:
        if text.casefold() == spelt(word).casefold() and (
            takes.form == "flag" or text == spelt(word)
        ):
            return word
    if (text[0] in "[{" and takes.form != "text") or text[0] == '"':
        with suppress(ValueError, KeyError, RecursionError):
            return _toml(text)
    match takes.form:
        case "number" | "integer":
            return number(text)
        case "list" | "fixed" if takes.parts[0].form in ("number", "integer"):
            return [number(part) for part in _BETWEEN_NUMBERS.split(text.strip("[]")) if part]
        case "list" | "fixed":
            parts = (part.strip() for part in re.split("[,;]", text.strip("[]")))
            return [part for part in parts if part]
        case "named":
            return _pairs(text, takes.parts[0])
        case "either":
            return _one_of(text, takes)
    return text


def number(text: str) -> Any:
    """Return the number that a text stands for, or the text if there is any doubt."""
    plain = text.replace("−", "-")
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", plain, re.ASCII):
        return text
    return int(plain) if re.fullmatch(r"[+-]?\d{1,9}", plain) else float(plain)


def _toml(text: str) -> Any:
    return tomllib.loads(f"x = {text}")["x"]


def _pairs(text: str, takes: Takes) -> Any:
    with suppress(ValueError, KeyError, RecursionError):
        return _toml(f"{{{text}}}")
    pairs = [part.partition("=") for part in re.split(r"[,;](?=[^,;=]*=)", text)]
    found = {name.strip(): parsed(value, takes) for name, _, value in pairs}
    return found if len(found) == len(pairs) and None not in found.values() else text


def _one_of(text: str, takes: Takes) -> Any:
    single = number(text)
    # "1,5" may be one and a half, and must not pass for the range from 1 to 5.
    is_single = not isinstance(single, str) or re.fullmatch(r"\d+,\d+", text)
    if is_single and any(part.form in ("number", "integer") for part in takes.parts):
        return single
    several = next((part for part in takes.parts if part.form in ("list", "fixed")), None)
    return parsed(text, several) if several else text
