"""The process around a command: signals, error messages and the exit status."""

import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..errors import UniDynError
from . import commands
from .grammar import parse
from .messages import tell

FAILURE, TROUBLE, BROKEN_PIPE = 1, 2, 141

# The engine words its advice for Python callers.
_ADVICE = (
    (r'memory_limit="(\d+)MB"', r"--memory-limit \1"),
    (r"^memory_limit(?= is)|(?<=a lower )memory_limit", "--memory-limit"),
    (r"\bdisk_limit", "--disk-limit"),
    (r"a `directory`", "a --res-dir"),
    (r"; with `directory`, it", ": it"),
    (r"([Rr])epeat the call", r"\1epeat the command with --resume"),
    (r"Keeping only the moments, and not the strings of every order,", "--moments-only"),
    (r", or open this one with load_commutators", ""),
)


class Stopped(KeyboardInterrupt):
    """Its argument is the number of the signal."""


@contextmanager
def _stopping_on_signals() -> Iterator[None]:
    """Make SIGTERM unwind the run as Ctrl-C does. A second signal ends the process at once, which is safe too."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()

    def stop(number: int, frame: object) -> None:
        for each in numbers:
            signal.signal(each, signal.SIG_DFL)
        raise Stopped(number)

    def unraisable(report: "sys.UnraisableHookArgs") -> None:
        # Python drops an exception raised in a finalizer or a callback of the compiler, and would run on.
        if isinstance(report.exc_value, Stopped):
            signal.raise_signal(report.exc_value.args[0])
        previous_hook(report)

    previous_hook, sys.unraisablehook = sys.unraisablehook, unraisable
    previous = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        sys.unraisablehook = previous_hook
        for number, handler in previous.items():
            signal.signal(number, handler)


def _message(error: BaseException) -> str:
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror or error)
    text = str(error) or "out of memory"
    for python, shell in _ADVICE:
        text = re.sub(python, shell, text)
    return text


def _show_warning(message: Warning | str, *place: object) -> None:
    tell(f"warning: {message}")


def _discard_output() -> None:
    """Python flushes stdout again as it exits, and would report the same failure with a traceback."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``unidyn`` with these arguments, by default those of the process, and return its exit status."""
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
    except SystemExit as ending:
        return int(ending.code or 0)
    try:
        with _stopping_on_signals(), warnings.catch_warnings():
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            status = getattr(commands, arguments.command)(arguments)
            sys.stdout.flush()
        return status
    except KeyboardInterrupt as stop:
        advice = ""
        if arguments.command == "compute":
            advice = f" Continue the run in {arguments.res_dir} with --resume"
            advice += " in place of --force." if arguments.force else "."
        tell(f"stopped.{advice}")
        return 128 + (stop.args[0] if isinstance(stop, Stopped) else signal.SIGINT)
    except BrokenPipeError:  # as from `unidyn ... | head`
        _discard_output()
        return BROKEN_PIPE
    except (UniDynError, OSError, MemoryError) as error:
        tell(f"error: {_message(error)}")
        try:
            sys.stdout.flush()
        except OSError:
            _discard_output()
        # From validate, 1 means that the files differ.
        return TROUBLE if arguments.command == "validate" else FAILURE
