"""Which closedloop this is. Two clones of one version number may hold different code."""

import hashlib
from functools import cache
from pathlib import Path

from closedloop import __version__


@cache
def edition() -> str:
    """Return the version, and a digest of the source that ignores the system's line endings."""
    package = Path(__file__).parents[2]
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:12]}"
