"""What can go wrong with a run's files."""

from pathlib import Path

from ...errors import LimitExceeded, UniDynError


class StorageError(UniDynError):
    """A directory or a file in it cannot be used. The message names it."""


class NoRoom(StorageError, LimitExceeded):
    """The disk, a quota or ``disk_limit`` cannot take a file."""


class Damaged(StorageError):
    def __init__(self, path: Path, reason: str, advice: str = "") -> None:
        super().__init__(path, reason, advice)
        self.path, self.reason = path, reason
        self.advice = advice or "To compute what it held again, repeat the call; the rest of the run is kept."

    def __str__(self) -> str:
        return f"{self.path} is damaged: {self.reason}. {self.advice}"


def unreadable(path: Path, error: OSError) -> StorageError:
    """Only a missing file counts as damaged: one that is forbidden, or on a server that is away, may be whole."""
    if isinstance(error, FileNotFoundError):
        return Damaged(path, "it is missing")
    return StorageError(f"cannot read {path}: {error.strerror}")
