"""One writer to a directory, also on the file systems of clusters that have no locks."""

import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .faults import StorageError

LOCK = "unidyn.lock"
TOUCH_SECONDS, ABANDONED_SECONDS = 20.0, 300.0


def has_locks(directory: Path) -> bool:
    """Whether the system can hold a lock there, which it releases when the holder dies."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=directory) as file:
            try:
                fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True


def _keep_fresh(path: Path, released: threading.Event) -> None:
    while not released.wait(TOUCH_SECONDS):
        with suppress(OSError):
            os.utime(path)


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Hold the directory's lock. Without the system's locks, that is a file which its holder keeps touching."""
    from filelock import FileLock, SoftFileLock, Timeout

    path, released = directory / LOCK, threading.Event()
    try:
        directory.mkdir(parents=True, exist_ok=True)
        by_system = has_locks(directory)
        with suppress(FileNotFoundError):
            if not by_system and time.time() - path.stat().st_mtime > ABANDONED_SECONDS:
                path.unlink()
        lock = FileLock(path) if by_system else SoftFileLock(path)
        lock.acquire(timeout=0)
    except Timeout:
        raise StorageError(
            f"{directory} is being written by another run, which holds {path}. Wait for it to end, or use "
            "another directory."
            + f" If that run was killed, delete this one file, or wait {ABANDONED_SECONDS / 60:.0f} minutes: "
            "this file system cannot tell." * (not by_system)
        ) from None
    except OSError as error:
        raise StorageError(f"cannot write in the directory {directory}: {error.strerror}") from None
    try:
        if not by_system:
            threading.Thread(target=_keep_fresh, args=(path, released), daemon=True).start()
        yield
    finally:
        released.set()
        lock.release()
