"""Temporary storage for a recording that is too long to hold in memory."""

import tempfile
import threading
import weakref

from closedloop.errors import InputError

_IN_MEMORY_BYTES = 8_000_000


class SpillFile:
    """Keeps bytes in a temporary file, which is removed with this object or with the process."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()  # a seek and its read belong together
        weakref.finalize(self, self._file.close)

    def append(self, content: bytes) -> tuple[int, int]:
        """Store `content`, and return its offset and size."""
        with self._lock:
            try:
                offset = self._file.seek(0, 2)
                self._file.write(content)
                self._file.flush()
            except OSError as error:
                raise InputError(
                    f"Can't keep a text recording's samples in {tempfile.gettempdir()} "
                    f"({error.strerror}). Make room there, or name another folder in TMPDIR."
                ) from None
        return offset, len(content)

    def read(self, offset: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)
