"""The allowance of work that keeps a search for a closed form from hanging."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .limits import term_limit


class Unsolved(Exception):
    """One method does not apply. The public calls turn the last of these into ``NoClosedForm``."""


class TooLarge(Unsolved):
    """One method has used up its allowance."""


_remaining: ContextVar[list[float] | None] = ContextVar("remaining", default=None)


@contextmanager
def allowance(share: float) -> Iterator[None]:
    """Allow as many elementary steps as this share of the size limit. Counting keeps results repeatable."""
    token = _remaining.set([share * term_limit()])
    try:
        yield
    finally:
        _remaining.reset(token)


def spend(steps: float) -> None:
    if (remaining := _remaining.get()) is not None:
        remaining[0] -= steps
        if remaining[0] < 0:
            raise TooLarge


def foresee(steps: float) -> None:
    """Give up now if work that is yet to come would use up the allowance."""
    if (remaining := _remaining.get()) is not None and remaining[0] < steps:
        raise TooLarge
