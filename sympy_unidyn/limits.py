"""The limit on the size of symbolic results. It decides whether a job runs, never what it returns."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import exp, log
from numbers import Integral

from .errors import InvalidInput, LimitExceeded, shown

DEFAULT_TERMS = 2_000_000
BITS_PER_TERM = 1024  # a long integer counts as one term for every so many bits

_terms: ContextVar[int] = ContextVar("terms", default=DEFAULT_TERMS)


@contextmanager
def size_limit(terms: int) -> Iterator[None]:
    """Allow symbolic results of up to ``terms`` terms inside a ``with`` block (default 2,000,000).

    >>> import sympy_unidyn as ud
    >>> a, ad = ud.boson()
    >>> with ud.size_limit(10**8):
    ...     len(ud.NO((a + ad)**10).args)
    36
    """
    if not isinstance(terms, Integral) or terms < 1:
        raise InvalidInput(f"size_limit takes a positive integer, not {shown(terms)}")
    token = _terms.set(int(terms))
    try:
        yield
    finally:
        _terms.reset(token)


def term_limit() -> int:
    return _terms.get()


def check_size(terms: int, job: str) -> None:
    """Refuse ``job`` (a noun phrase) if its known or predicted number of terms is past the limit."""
    limit = _terms.get()
    if terms > limit:
        terms = int(terms)
        size = f"{terms:,}" if terms < 10**15 else f"10**{int(terms.bit_length() * 0.30103)}"
        raise LimitExceeded(
            f"{job} needs about {size} terms, and the limit is {limit:,}. "
            "To raise it, run the call inside `with sympy_unidyn.size_limit(terms):`."
        )


def extrapolated(earlier: tuple[int, int], latest: tuple[int, int], step: int) -> int:
    """The size at ``step`` by the power law through two points (step, size). It errs low."""
    degree = log(latest[1] / earlier[1]) / log(latest[0] / earlier[0])
    return int(latest[1] * exp(min(degree * log(step / latest[0]), 600)))
