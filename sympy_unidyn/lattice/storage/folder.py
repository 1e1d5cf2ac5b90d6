"""The place where a run writes, and the count of its bytes against the disk limit."""

import errno
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from .faults import NoRoom, StorageError
from .memory import size_text
from .resources import UNLIMITED
from .temporary import temporary_directory

ROWS_FILE = re.compile(r"(order-\d{4,}|spill)-[0-9a-f]{16}\.rows")
SHARE_OF_FREE_SPACE = 0.9


class Folder:
    """A run's directory, or else a temporary one that is made on first use."""

    def __init__(self, path: Path | None = None, durable: bool = False) -> None:
        self._path = path
        self.durable = durable  # its files are synced and checksummed
        self.limit, self.used = UNLIMITED, 0
        self.peak = 0
        # Called at the limit, with whether the file is urgent. Says whether it has removed anything.
        self.relieve: Callable[[bool], bool] | None = None
        self._lock = threading.RLock()

    @property
    def path(self) -> Path:
        with self._lock:
            if self._path is None:
                self._path = temporary_directory(self)
            return self._path

    def __reduce__(self) -> tuple[type["Folder"], tuple[Path, bool]]:
        return Folder, (self.path, self.durable)

    def set_limit(self, limit: int | None) -> None:
        """Measure the run's files, and allow ``limit`` bytes in all, or less if the disk has not that much."""
        free = UNLIMITED
        with suppress(OSError):
            if self._path is not None:
                with os.scandir(self._path) as files:
                    own = (f for f in files if ROWS_FILE.fullmatch(f.name) or f.name.startswith("unidyn-"))
                    self.used = sum(file.stat().st_size for file in own)
            free = shutil.disk_usage(self._path or tempfile.gettempdir()).free
        room = self.used + int(free * (SHARE_OF_FREE_SPACE if limit is None else 1))
        self.limit = min(room, limit or UNLIMITED)

    def count(self, size: int) -> None:
        with self._lock:
            self.used += size
            self.peak = max(self.peak, self.used)

    def _take(self, size: int, urgent: bool) -> None:
        while True:
            with self._lock:
                if self.used + size <= self.limit:
                    return self.count(size)
            if self.relieve is None or not self.relieve(urgent):
                raise self.refusal()

    def refusal(self) -> NoRoom:
        return NoRoom(
            f"The run needs more than the {size_text(self.limit)} of disk that it may use in {self.path}. Make "
            "room or raise disk_limit, and repeat the call; with `directory`, it resumes from what was finished."
        )

    def write(self, name: str, pieces: Iterable[bytes], urgent: bool = True) -> int:
        """Write a new file in full or not at all, and return its size. An ``urgent`` one may cost other work."""
        path, size = self.path / name, 0
        try:
            with open(path, "xb") as file:
                for piece in pieces:
                    self._take(len(piece), urgent)
                    size += len(piece)
                    file.write(piece)
                if self.durable:
                    file.flush()
                    os.fsync(file.fileno())
        except BaseException as error:
            self.count(-size)
            with suppress(OSError):
                path.unlink()
            if not isinstance(error, OSError):
                raise
            # A quota, or another writer, does not show in the free space that was measured.
            if full := error.errno in (errno.ENOSPC, errno.EDQUOT):
                self.limit = min(self.limit, self.used)
            raise (NoRoom if full else StorageError)(
                f"cannot write {path}: {error.strerror}. Make room and repeat the call; "
                "with `directory`, it resumes from what was finished."
            ) from error
        return size

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            size = (self.path / name).stat().st_size
            (self.path / name).unlink()
            self.count(-size)
