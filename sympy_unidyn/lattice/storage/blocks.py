"""Arrays of rows that live in memory or in a file."""

import hashlib
import os
import re
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...errors import UniDynError
from ..arrays import Rows
from .memory import Memory

WORD = np.dtype("<i8")
ROWS_FILE = re.compile(r"(order-\d{4,}|spill)-[0-9a-f]{16}\.rows")
_SPILLING = threading.RLock()


class StorageError(UniDynError):
    """A directory or a file in it cannot be used. The message names it."""


class Damaged(StorageError):
    def __init__(self, path: Path, reason: str) -> None:
        super().__init__(path, reason)
        self.path, self.reason = path, reason

    def __str__(self) -> str:
        return f"{self.path} is damaged: {self.reason}. Restore it from a copy, or compute again in an empty directory."


def why_unreadable(error: OSError) -> str:
    return "it is missing" if isinstance(error, FileNotFoundError) else str(error.strerror)


@contextmanager
def writing(path: Path, durable: bool) -> Iterator[BinaryIO]:
    """A new file, which is removed again unless it is written in full."""
    try:
        with open(path, "xb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
    except BaseException as error:
        with suppress(OSError):
            path.unlink()
        if isinstance(error, OSError):
            raise StorageError(
                f"cannot write {path}: {error.strerror}. Make room and repeat the call; "
                "with `directory`, it resumes from what was finished."
            ) from error
        raise


class Folder:
    """Where blocks are written: a run's directory, or else a temporary one that is made on first use."""

    def __init__(self, path: Path | None = None, durable: bool = False) -> None:
        self._path = path
        self.durable = durable  # its files are synced and checksummed
        self._lock = threading.Lock()

    @property
    def path(self) -> Path:
        with self._lock:
            if self._path is None:
                self._path = Path(tempfile.mkdtemp(prefix="sympy_unidyn-"))
                weakref.finalize(self, _remove_tree, self._path, os.getpid())
            return self._path

    def __reduce__(self) -> tuple[type["Folder"], tuple[Path, bool]]:
        return Folder, (self.path, self.durable)


def _remove_tree(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked child must leave its parent's files alone
        shutil.rmtree(path, ignore_errors=True)


@dataclass(eq=False)
class Block:
    """``count`` rows of ``width`` words."""

    folder: Folder
    count: int
    width: int
    name: str | None = None  # of the file, once there is one
    sha256: str | None = None
    array: Rows | None = None

    @classmethod
    def holding(cls, rows: Rows, folder: Folder, memory: Memory) -> "Block":
        block = cls(folder, len(rows), rows.shape[1], array=rows)
        memory.watch(block)
        return block

    @classmethod
    def written(cls, rows: Rows, folder: Folder, prefix: str) -> "Block":
        block = cls(folder, *rows.shape)
        block._write(rows, prefix)
        return block

    @property
    def path(self) -> Path:
        return self.folder.path / str(self.name)

    @property
    def size(self) -> int:
        return self.count * self.width * WORD.itemsize

    def _write(self, rows: Rows, prefix: str) -> None:
        # Names are never reused, so a task that runs twice cannot write over what a manifest lists.
        name, data = f"{prefix}-{os.urandom(8).hex()}.rows", np.ascontiguousarray(rows, WORD).data
        with writing(self.folder.path / name, self.folder.durable) as file:
            file.write(data)
        self.sha256 = hashlib.sha256(data).hexdigest() if self.folder.durable else None
        self.name = name

    def spill_priority(self) -> float:
        # Finished rows go before hash tables: they are written and read once, and need no second merge.
        return 0 if self.array is None else 1e30 * self.size

    def spill(self) -> None:
        with _SPILLING:
            if (rows := self.array) is not None:
                self._write(rows, "spill")
                self.array = None

    def discard(self) -> None:
        with _SPILLING:
            self.array = None
        if self.name is not None:
            self.path.unlink(missing_ok=True)

    def fault(self, thorough: bool = True) -> str | None:
        """What is wrong with the file, if anything. Only a thorough check reads it."""
        try:
            if (size := self.path.stat().st_size) != self.size:
                return f"it has {size:,} bytes instead of {self.size:,}"
            if thorough and self.sha256 is not None:
                with open(self.path, "rb") as file:
                    if hashlib.file_digest(file, "sha256").hexdigest() != self.sha256:
                        return "its checksum does not match"
        except OSError as error:
            return why_unreadable(error)
        return None

    def pieces(self, memory: Memory, most_bytes: int) -> Iterator[Rows]:
        """The rows, checked first. A file is read in pieces of at most ``most_bytes``."""
        if (rows := self.array) is not None:
            yield rows
            return
        if reason := self.fault():
            raise Damaged(self.path, reason)
        step = max(1, most_bytes // (self.width * WORD.itemsize))
        with open(self.path, "rb") as file:
            for start in range(0, self.count, step):
                rows = memory.zeros(min(step, self.count - start), self.width, dtype=WORD)
                if file.readinto(rows.data) != rows.nbytes:
                    raise Damaged(self.path, "it was cut short while being read")
                yield rows
                del rows

    def whole(self, memory: Memory) -> Rows:
        (rows,) = self.pieces(memory, self.size)
        return rows
