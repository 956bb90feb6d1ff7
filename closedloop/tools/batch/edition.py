"""Which software this is. Two clones of one version number may hold different code."""

import hashlib
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path

from closedloop import __version__

# The libraries whose version can change a result.
_NUMERICS = ("mne", "nilearn", "numba", "numpy", "scipy", "scikit-learn", "python-picard")


@cache
def edition() -> str:
    """Return the version, and a digest of the source that ignores the system's line endings."""
    package = Path(__file__).parents[2]
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:12]}"


@cache
def software() -> dict[str, str]:
    """Return the version of closedloop, and of each library that its results depend on."""
    return {"closedloop": edition()} | {name: version(name) for name in _NUMERICS}


def difference(theirs: Mapping[str, str], ours: Mapping[str, str]) -> tuple[str, str] | None:
    """Return the first package that differs, as they have it and as we do, or None if none does."""
    for name, wanted in ours.items():
        if theirs.get(name) != wanted:
            return f"{name} {theirs[name]}" if name in theirs else f"no {name}", f"{name} {wanted}"
    return None
