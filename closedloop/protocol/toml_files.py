"""Finding TOML files by name or path, and reading them as people really save them."""

import codecs
import os
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from closedloop.errors import InputError, listing, suggest
from closedloop.protocol.paths import PATH_KEYS

MAX_FILE_BYTES = 1_000_000

_PACKAGE = Path(__file__).parents[1]
_FOLDERS = {
    "protocol": "protocols",
    "profile": "devices",
    "scenario": "sims/scenarios",
    "sweep": "sims/sweeps",
}
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PATH_KEYS = "|".join(PATH_KEYS)
# A key that holds paths, with one string or with a list of strings that may span lines.
_PATH_VALUES = re.compile(
    rf"""(?:^|[{{,.])[ \t]*(?:{_PATH_KEYS})[ \t]*=[ \t]*"""
    r"""(?:"[^"\n]+"|\[(?:"[^"\n]*"|'[^'\n]*'|#[^\n]*+|[\s,])*+\])""",
    re.M,
)
_QUOTED = re.compile(r"""#[^\n]*|'[^'\n]*'|"([^"\n]*)\"""")
# Parsing a dotted key takes time and memory by the square of its parts. Ours have four at most.
_MOST_KEY_PARTS = 100
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_ENDLESS_KEY = re.compile(
    rf"(?:^|[{{,\[])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{_MOST_KEY_PARTS}}}", re.M
)
_HINTS = (
    (r"^```", "Remove the lines of backticks that were copied with the text."),
    (r"[“”‘’„]", 'Replace the curly quotes with straight ones (").'),
    (r"[\xa0\u2000-\u200b\u202f\ufeff]", "It holds a special space. Type its spaces again."),
    (r"[=\[,]\s*[−–]", "Write a minus as a plain hyphen (-)."),
    (r"=\s*-?\d+,\d+", "Write decimals with a point, not a comma."),
    (r'"[^"]*\\', "Put text with backslashes in single quotes."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*-?[\d.]+\s*[A-Za-zµ%°]", "Write the number alone: its unit is in the key's name."),
    (r"^\[blocks\]", "Begin each block with [[blocks]], in double brackets."),
    (r"=\s*\[?\s*[A-Za-z]", 'Put text in quotes, as in kind = "rest".'),
)


def bundled(kind: str) -> dict[str, Path]:
    root = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent
    return {path.stem: path for path in sorted((root / _FOLDERS[kind]).glob("*.toml"))}


def locate(kind: str, name: str | Path) -> Path:
    # os.path, because pathlib raises for a name that is too long or a folder that is closed.
    if os.path.isfile(name):  # noqa: PTH113
        return Path(name)
    known = bundled(kind)
    if str(name) in known:
        return known[str(name)]
    if os.path.isdir(name):  # noqa: PTH112
        raise InputError(f"'{name}' is a folder. Give the {kind}'s TOML file.")
    # Windows hides endings, and Notepad adds its own.
    near = [f"{name}{end}" for end in (".toml", ".txt", ".toml.txt")]
    if found := next(filter(os.path.isfile, near), None):
        remedy = f"Did you mean '{found}'?"
    elif other := next((each for each in _FOLDERS if str(name) in bundled(each)), None):
        remedy = f"It is a bundled {other}. `closedloop list` shows where each kind goes."
    elif Path(name).name != str(name) or Path(name).suffix:
        remedy = f"Check the path, or choose from: {listing(known, most=24)}."
    else:
        remedy = suggest(str(name), known)
    raise InputError(f"'{name}' is neither a file nor a bundled {kind}. {remedy}")


def toml_text(path: Path) -> str:
    """Return a file's text as it is parsed, whatever its encoding and its line endings."""
    return _with_windows_paths(_read_text(path))


def read_toml(path: Path) -> dict[str, Any]:
    text = toml_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty. Save it again, beginning with format = 1.")
    try:
        return _parse(path, text)
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{path} nests brackets too deeply. Check its [ and ].") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:120] if place else ""
        hints = (hint for pattern, hint in _HINTS if re.search(pattern, line))
        hint = next(hints, "Correct it and save the file again.")
        quoted = f" The line is: {line}\n" if line else " "
        raise InputError(f"{path} is not valid TOML: {error}.{quoted}{hint}") from None


def _parse(path: Path, text: str) -> dict[str, Any]:
    if found := _ENDLESS_KEY.search(text):
        line = text.count("\n", 0, found.end()) + 1
        raise InputError(
            f"{path} has a key of over {_MOST_KEY_PARTS} dotted parts on line {line}. Remove it."
        )
    return tomllib.loads(text)


def _with_windows_paths(text: str) -> str:
    """Escape Windows paths: TOML would read the \\n and \\r of "C:\\new\\rest.fif" as controls."""

    def escaped(quoted: re.Match[str]) -> str:
        properly = "\\" not in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", quoted[1] or "")
        return quoted[0] if properly else quoted[0].replace("\\", "\\\\")

    return _PATH_VALUES.sub(lambda values: _QUOTED.sub(escaped, values[0]), text)


def _read_text(path: Path) -> str:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path} is over 1 MB, too large for settings. Is it the right file?")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}. Check its permissions.") from None
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        text = _decode_legacy(path, content, error)
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a\0")


def _decode_legacy(path: Path, content: bytes, error: UnicodeDecodeError) -> str:
    """Accept an unknown code page only where it changes nothing, which is in comments."""
    content = content.removeprefix(codecs.BOM_UTF8)
    text = content.decode("ascii", "replace")
    with suppress(ValueError, RecursionError):
        if "\ufffd" not in str(_parse(path, _with_windows_paths(text))):
            # The designer saves the comments again, so they get the likeliest code page.
            return content.decode("mbcs" if os.name == "nt" else "cp1252", "replace")
    line = content.count(b"\n", 0, error.start) + 1
    raise InputError(
        f"{path} has a character on line {line} that is not UTF-8. Save the file as UTF-8 text."
    )
