"""Integrating an operator over a parameter, which SymPy's ``integrate`` does as if its factors commuted."""

import sympy as sp

from ..errors import InvalidType, shown
from ..operators.arguments import as_expr, mapped
from ..operators.term_integrals import integrated
from .ordering import NO


def integrate_operators(expr: object, limits: tuple) -> sp.Basic:
    """The integral of ``expr`` over ``limits``, which are ``(t, lower, upper)``, in normal order.

    What has no closed form stays an ``Integral``, which ``to_numpy`` evaluates.

    >>> import sympy_unidyn as ud
    >>> from sympy import I, exp, symbols
    >>> t, T = symbols("t T", real=True)
    >>> a, ad = ud.boson()
    >>> ud.integrate_operators(exp(2*I*t*ad*a)*a, (t, 0, T))
    T*sinc(T*Dagger(a)*a)*exp(I*T*Dagger(a)*a)*a
    """
    if (
        not isinstance(limits, tuple | list | sp.Tuple)
        or len(limits) != 3
        or not isinstance(limits[0], sp.Symbol)
    ):
        raise InvalidType(f"limits must be a symbol and its two ends, such as (t, 0, T), not {shown(limits)}")
    ends = [as_expr(end, "A limit") for end in limits]
    if not all(end.is_commutative for end in ends):
        raise InvalidType(f"limits must be scalars, not {shown(limits)}")
    t = sp.Dummy("t", real=True)

    return mapped(
        expr, lambda leaf: NO(integrated(NO(as_expr(leaf).subs(ends[0], t)), sp.Tuple(t, *ends[1:])))
    )
