"""Writing a file so that a crash or a power cut leaves the old one or the new, and never a part."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def written_whole(path: Path) -> Iterator[BinaryIO]:
    aside = Path(f"{path}.partial")
    try:
        with aside.open("wb") as file:
            with suppress(OSError):  # there may be no old file, or a drive that has no modes
                shutil.copymode(path, aside)
            yield file
            file.flush()
            os.fsync(file.fileno())
        aside.replace(path)
    except BaseException:
        with suppress(OSError):
            aside.unlink()
        raise
