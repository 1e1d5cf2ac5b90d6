"""Arrays of rows that live in memory or in a file."""

import hashlib
import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..arrays import Rows
from .compression import WORD, Decompressor, chunk_rows, compressed
from .faults import Damaged, StorageError, unreadable
from .folder import Folder
from .memory import Memory

__all__ = ["WORD", "Block", "Folder", "StorageError"]

_SPILLING = threading.RLock()


@dataclass(eq=False)
class Block:
    """``count`` rows of ``width`` words."""

    folder: Folder
    count: int
    width: int
    name: str | None = None  # of the file, once there is one
    sha256: str | None = None
    array: Rows | None = None
    words: int = 0  # of a key, which compression needs. A file with 0 is of format 1: the bare array
    file_size: int = 0

    @classmethod
    def holding(cls, rows: Rows, words: int, folder: Folder, memory: Memory) -> "Block":
        block = cls(folder, len(rows), rows.shape[1], array=rows, words=words)
        memory.watch(block)
        return block

    @classmethod
    def written(cls, rows: Rows, words: int, folder: Folder, prefix: str, urgent: bool = True) -> "Block":
        block = cls(folder, len(rows), rows.shape[1], words=words)
        block._write(rows, prefix, urgent)
        return block

    @property
    def path(self) -> Path:
        return self.folder.path / str(self.name)

    @property
    def size(self) -> int:
        """In memory."""
        return self.count * self.width * WORD.itemsize

    def _write(self, rows: Rows, prefix: str, urgent: bool = True) -> None:
        # Names are never reused, so a task that runs twice cannot write over what a manifest lists.
        name, digest = f"{prefix}-{os.urandom(8).hex()}.rows", hashlib.sha256()

        def pieces() -> Iterator[bytes]:
            for piece in compressed(rows, self.words):
                digest.update(piece)
                yield piece

        self.file_size = self.folder.write(name, pieces(), urgent)
        self.name, self.sha256 = name, digest.hexdigest()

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
            self.folder.remove(self.name)

    def check(self, thorough: bool = True) -> None:
        """Raise ``Damaged`` unless the file is as it was written. Only a thorough check reads it."""
        try:
            if (size := self.path.stat().st_size) != self.file_size:
                raise Damaged(self.path, f"it has {size:,} bytes instead of {self.file_size:,}")
            if thorough:
                with open(self.path, "rb") as file:
                    if hashlib.file_digest(file, "sha256").hexdigest() != self.sha256:
                        raise Damaged(self.path, "its checksum does not match")
        except OSError as error:
            raise unreadable(self.path, error) from None

    def pieces(self, memory: Memory, most_bytes: int) -> Iterator[Rows]:
        """The rows, checked first. A file is read in pieces of ``most_bytes``, rounded up to whole chunks."""
        if (rows := self.array) is not None:
            yield rows
            return
        self.check()
        chunk = chunk_rows(self.width)
        step = chunk * -(-most_bytes // (chunk * self.width * WORD.itemsize))
        with open(self.path, "rb") as file:
            decompressor = Decompressor(file, self.words)
            for start in range(0, self.count, step):
                rows = memory.zeros(min(step, self.count - start), self.width, dtype=WORD)
                try:
                    if self.words:
                        decompressor.fill(rows)
                    elif file.readinto(rows.data) != rows.nbytes:
                        raise ValueError
                except ValueError:
                    raise Damaged(self.path, "it does not hold the rows that its manifest lists") from None
                yield rows
                del rows

    def whole(self, memory: Memory) -> Rows:
        (rows,) = self.pieces(memory, self.size)
        return rows
