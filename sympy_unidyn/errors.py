"""The errors that every layer shares."""

from collections.abc import Sequence

from sympy import Expr

__all__ = ["InvalidInput", "LimitExceeded", "NoClosedForm", "UniDynError"]


class UniDynError(Exception):
    """Base class of every error that this package raises.

    >>> import sympy_unidyn as ud
    >>> try:
    ...     ud.spin("I", s=0.3)
    ... except ud.UniDynError as error:
    ...     print(error)
    s must be a positive multiple of 1/2 or None, not 0.3
    """


class InvalidInput(UniDynError, ValueError):
    """An argument has the right type but a value that the call cannot use.

    >>> import sympy_unidyn as ud
    >>> ud.NO(1, basis="polar")
    Traceback (most recent call last):
    sympy_unidyn.errors.InvalidInput: basis must be "ladder", "cartesian" or None, not 'polar'
    """


class InvalidType(UniDynError, TypeError):
    """An argument is not the kind of object that the call takes."""


class LimitExceeded(UniDynError):
    """The job is past a documented size limit. The message says how to raise it.

    >>> import sympy_unidyn as ud
    >>> a, ad = ud.boson()
    >>> with ud.size_limit(100):
    ...     ud.NO((a + ad)**40)
    Traceback (most recent call last):
    sympy_unidyn.errors.LimitExceeded: ...
    """


class NoClosedForm(UniDynError, ValueError):
    """No closed form was found. From ``evolve``, ``derivatives`` holds rho and its first time derivatives at t = 0.

    >>> import sympy_unidyn as ud
    >>> from sympy import Symbol
    >>> Q, P = ud.quadratures()
    >>> try:
    ...     ud.evolve(P**2/2 + Q**4/4, Symbol("t"), Q)
    ... except ud.NoClosedForm as error:
    ...     print(error.derivatives[:3])
    [Qa, -Pa, -Qa**3]
    """

    def __init__(self, message: str, derivatives: Sequence[Expr] = ()) -> None:
        super().__init__(message)
        self.derivatives = list(derivatives)


class MissingExtra(UniDynError, ImportError):
    """The call needs an optional dependency. The message names the extra to install."""


def shown(piece: object, width: int = 200) -> str:
    """The caller's input as an error message quotes it: cut to a readable length."""
    text = repr(piece)
    return text if len(text) <= width else text[: width - 3] + "..."
