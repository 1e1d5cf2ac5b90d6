"""Temporary directories of spilled rows, which must not outlast their process, however it ends."""

import os
import re
import shutil
import signal
import socket
import tempfile
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .faults import StorageError
from .locking import LOCK, has_locks, locked

SETTLED_SECONDS = 60.0  # by when a new directory has been locked by its maker
_OWN: dict[Path, tuple[int, ExitStack]] = {}  # each with the process that made it, and its lock


def _remove(path: Path) -> None:
    if path in _OWN and _OWN[path][0] == os.getpid():  # a forked child must leave its parent's files alone
        _OWN.pop(path)[1].close()
        shutil.rmtree(path, ignore_errors=True)


def temporary_directory(owner: object) -> Path:
    """A directory that lives as long as ``owner``. Those that killed processes left beside it are removed."""
    prefix = f"sympy_unidyn-{re.sub(r'[^a-zA-Z0-9.]', '_', socket.gethostname())}-"
    try:
        path = Path(tempfile.mkdtemp(prefix=prefix))
    except OSError as error:
        raise StorageError(
            f"cannot make a temporary directory: {error}. Set TMPDIR to another disk."
        ) from None
    _OWN[path] = os.getpid(), (stack := ExitStack())
    weakref.finalize(owner, _remove, path)
    with suppress(OSError, StorageError):
        if has_locks(path):
            stack.enter_context(locked(path))
            for other in set(path.parent.glob(f"{prefix}*")) - _OWN.keys():
                _remove_if_abandoned(other)
    return path


def _remove_if_abandoned(path: Path) -> None:
    with suppress(OSError, StorageError):
        own = not path.is_symlink() and (not hasattr(os, "getuid") or path.stat().st_uid == os.getuid())
        if own and time.time() - (path / LOCK).stat().st_mtime > SETTLED_SECONDS:
            with locked(path):
                shutil.rmtree(path, ignore_errors=True)


class _Terminated(BaseException):
    pass


@contextmanager
def tidy_on_sigterm() -> Iterator[None]:
    """Let SIGTERM unwind the block and remove the temporary directories before it ends the process.

    A handler that the program has set is left in place. A second signal ends the process at once.
    """

    terminated = False

    def unwind(number: int, frame: object) -> None:
        nonlocal terminated
        terminated = True
        signal.signal(number, signal.SIG_DFL)
        raise _Terminated

    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if terminated:
            for path in list(_OWN):
                _remove(path)
            signal.raise_signal(signal.SIGTERM)
