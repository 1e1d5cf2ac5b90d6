"""Integrating an operator over a parameter, which SymPy's ``integrate`` does as if its factors commuted."""

import sympy as sp

from ..errors import InvalidType, shown
from ..operators.arguments import as_expr, mapped
from ..operators.functions import OperatorFunction, operator_function
from ..operators.series import as_one_operator
from ..scalars.integrals import with_quadrature
from ..scalars.univariate_functions import Z
from .ordering import NO, coefficients


def _of_waves(integrand: sp.Expr, t: sp.Symbol, lower: sp.Expr, upper: sp.Expr) -> sp.Expr | None:
    """The integral of a sum of terms c exp(ut), written so that it has no pole at u = 0; None for other terms.

    It is c T exp(um) sinc(iuT/2) for a range of length T and midpoint m.
    """
    waves = (sp.cos, sp.sin, sp.cosh, sp.sinh)
    integrand = integrand.replace(lambda x: isinstance(x, waves) and x.has(t), lambda x: x.rewrite(sp.exp))
    length, terms = upper - lower, []
    for term in sp.Add.make_args(sp.expand(integrand)):
        constant, wave = term.as_independent(t, as_Add=False)
        rate = sp.expand(sp.powsimp(wave.diff(t) / wave))
        if rate.has(t) or length.is_infinite:
            return None
        middle = wave.subs(t, 0) * sp.exp(rate * (upper + lower) / 2)
        terms.append(
            constant * length * middle * sp.sinc(sp.factor_terms(sp.expand(sp.I * rate)) * length / 2)
        )
    return sp.Add(*terms)


def _of_term(scalar: sp.Expr, word: sp.Expr, limits: sp.Tuple) -> sp.Expr:
    """The integral of one term. Functions of one operator X that stand together are a scalar function of X."""
    t, factors = limits[0], sp.Mul.make_args(word)
    moving = [place for place, factor in enumerate(factors) if t in factor.free_symbols]
    if not moving:
        return with_quadrature(sp.integrate(scalar, limits)) * word
    run = factors[moving[0] : moving[-1] + 1]
    shapes = [as_one_operator(f.argument, t) if isinstance(f, OperatorFunction) else None for f in run]
    if all(shape is not None and shape[1] == shapes[0][1] for shape in shapes):  # type: ignore[index]
        body = sp.Mul(*(f.body.subs(Z, shape[0]) for f, shape in zip(run, shapes, strict=True) if shape))
        if (value := _of_waves(scalar * body, *limits)) is not None:
            function = operator_function(value, shapes[0][1])  # type: ignore[index]
            return sp.Mul(*factors[: moving[0]], function, *factors[moving[-1] + 1 :])
    integral = sp.Expr.__new__(sp.Integral, scalar * word, limits)
    integral.is_commutative = False
    return integral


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

    def integrated(leaf: sp.Expr) -> sp.Expr:
        terms = coefficients(as_expr(leaf).subs(ends[0], t)).items()
        return NO(sp.Add(*(_of_term(scalar, word, sp.Tuple(t, *ends[1:])) for word, scalar in terms)))

    return mapped(expr, integrated)
