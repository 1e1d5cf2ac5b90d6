"""The errors that every layer shares."""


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
    """An argument has the right type but a value that the call cannot use."""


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


def shown(piece: object, width: int = 200) -> str:
    """The caller's input as an error message quotes it: cut to a readable length."""
    text = repr(piece)
    return text if len(text) <= width else text[: width - 3] + "..."
