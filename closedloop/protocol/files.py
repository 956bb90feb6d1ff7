"""Finding TOML files by name or path, and reading them as people really save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from closedloop.errors import InputError, suggest

MAX_FILE_BYTES = 1_000_000

_PACKAGE = Path(__file__).parents[1]
_FOLDERS = {"protocol": "protocols", "profile": "devices", "scenario": "sims/scenarios"}
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_PATH = re.compile(r'^(\s*(?:recording|session)\s*=\s*)"([^"\'\n]*\\[^"\'\n]*)"', re.M)
_HINTS = (
    (r"[“”‘’„]", 'Replace the curly quotes with straight ones (").'),
    (r"=\s*-?\d+,\d+", "Write decimals with a point, not a comma."),
    (r'"[^"]*\\', "Put text with backslashes in single quotes."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[A-Za-z]", 'Put text in quotes, as in kind = "rest".'),
)


def bundled(kind: str) -> dict[str, Path]:
    root = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent
    return {path.stem: path for path in sorted((root / _FOLDERS[kind]).glob("*.toml"))}


def locate(kind: str, name: str | Path) -> Path:
    if Path(name).is_file():
        return Path(name)
    known = bundled(kind)
    if str(name) in known:
        return known[str(name)]
    raise InputError(
        f"'{name}' is neither a file nor a bundled {kind}. {suggest(str(name), known)}"
    )


def read_toml(path: Path) -> dict[str, Any]:
    text = _WINDOWS_PATH.sub(_as_literal, _read_text(path))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests brackets too deeply. Check its [ and ].") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:120] if place else ""
        hints = (hint for pattern, hint in _HINTS if re.search(pattern, line))
        hint = next(hints, "Correct it and save the file again.")
        quoted = f" The line is: {line}\n" if line else " "
        raise InputError(f"{path} is not valid TOML: {error}.{quoted}{hint}") from None


def _as_literal(match: re.Match[str]) -> str:
    """TOML would read the \\n and \\r of "C:\\new\\rest.fif" as control characters."""
    path = match[2]
    escaped_properly = "\\" not in path.replace("\\\\", "").replace("\\u00", "")
    return match[0] if escaped_properly else f"{match[1]}'{path}'"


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
    """A code page can't be known, so it is accepted only where it changes nothing: in comments."""
    try:
        if tomllib.loads(text := content.decode("latin-1")) == tomllib.loads(
            content.decode("ascii", "replace")
        ):
            return text
    except tomllib.TOMLDecodeError:
        pass
    line = content.count(b"\n", 0, error.start) + 1
    raise InputError(
        f"{path} has a character on line {line} that is not UTF-8. Save the file as UTF-8 text."
    )
