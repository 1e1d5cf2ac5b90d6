"""How an evolution fails, and the allowance of work that keeps it from hanging."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import sympy as sp

from ..errors import LimitExceeded, UniDynError
from ..limits import term_limit


class NoClosedForm(UniDynError, ValueError):
    """No closed form was found. ``derivatives`` holds rho and its first time derivatives at t = 0.

    >>> import sympy_unidyn as ud
    >>> from sympy import Symbol
    >>> Q, P = ud.quadratures()
    >>> try:
    ...     ud.evolve(P**2/2 + Q**4/4, Symbol("t"), Q)
    ... except ud.NoClosedForm as error:
    ...     print(error.derivatives[:3])
    [Qa, -Pa, -Qa**3]
    """

    def __init__(self, message: str, derivatives: Sequence[sp.Expr] = ()) -> None:
        super().__init__(message)
        self.derivatives = list(derivatives)


class ClosedFormTooLarge(NoClosedForm, LimitExceeded):
    """The search for a closed form ran past the size limit."""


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
