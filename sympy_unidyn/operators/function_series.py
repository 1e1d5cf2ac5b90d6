"""Series of a function of an operator, in whole or fractional powers of a parameter.

SymPy's own would treat the terms of the argument as commuting.
"""

from math import ceil

import sympy as sp

from ..scalars.series_under_sums import taylor_terms, with_remainder
from ..scalars.univariate_functions import Z
from .base import OperatorExpr


def scalar_series(body: sp.Expr, x: sp.Symbol, n: sp.Expr) -> sp.Expr:
    """The terms below x**n. SymPy's own series of sinc leaves sin(x)/x in them."""
    if not body.has(x):
        return body
    return body.replace(sp.sinc, lambda u: sp.sin(u) / u).series(x, 0, max(ceil(n), 1)).removeO()


def _powers(series: sp.Expr, x: sp.Symbol) -> dict[sp.Rational, sp.Expr]:
    """The coefficient of each power of x. It may hold log x, but no other function of x."""
    powers: dict[sp.Rational, list[sp.Expr]] = {}
    for term in sp.Add.make_args(sp.expand(series, power_exp=False)):
        factors = [factor.as_base_exp() for factor in sp.Mul.make_args(term)]
        power = sp.Add(*(exponent for base, exponent in factors if base == x))
        rest = sp.Mul(*(factor for factor in sp.Mul.make_args(term) if factor.as_base_exp()[0] != x))
        if (
            not power.is_Rational
            or x in rest.xreplace({sp.log(x): 1}).free_symbols
            or rest.has(sp.nan, sp.zoo)
        ):
            raise sp.PoleError(f"{term} has no series in powers of {x}")
        powers.setdefault(power, []).append(rest)
    return {power: sp.Add(*terms) for power, terms in powers.items() if sp.Add(*terms) != 0}


def _below(series: sp.Expr, x: sp.Symbol, n: sp.Expr) -> sp.Expr:
    terms = ((power, term) for power, value in _powers(series, x).items() for term in sp.Add.make_args(value))
    return sp.Add(*(term * x**power for power, term in terms if power < n))


def leading_term(series: sp.Expr, x: sp.Symbol) -> sp.Expr:
    powers = _powers(series, x)
    return powers[min(powers)] * x ** min(powers)


def _termwise(expr: sp.Expr, x: sp.Symbol, n: sp.Expr) -> sp.Expr:
    """The series of a sum of products, in which SymPy expands only scalars and single functions."""
    terms = []
    for term in sp.Add.make_args(sp.expand_mul(expr)):
        scalars, operators = term.args_cnc()
        if sp.Mul(*operators).has(x):
            terms.append(term.nseries(x, n=ceil(n)).removeO())
        else:
            terms.append(scalar_series(sp.Mul(*scalars), x, n) * sp.Mul(*operators))
    return _below(sp.Add(*terms), x, n)


def as_one_operator(argument: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """(s + c Z, X) if the argument is s + c X, with x in the scalars s and c alone."""
    if not argument.has(x):
        return Z, argument
    terms = sp.Add.make_args(sp.expand_mul(argument))
    shift = sp.Add(*(term for term in terms if term.is_commutative))
    scale, operator = sp.factor_terms(sp.Add(*(t for t in terms if not t.is_commutative))).args_cnc()
    return None if sp.Mul(*operator).has(x) else (shift + sp.Mul(*scale) * Z, sp.Mul(*operator))


def _about_a_scalar(function: OperatorExpr, start: sp.Expr, x: sp.Symbol, n: sp.Expr) -> sp.Expr:
    """Σ f⁽ᵏ⁾(start) stepᵏ/k!, where the argument is start + step and the step vanishes with x."""
    step = _termwise(function.argument, x, n) - start
    slope, power, terms = function.body, sp.S.One, []
    while power != 0:
        value = scalar_series(slope.subs(Z, start + x), x, 1) if not slope.has(x) else slope.subs(Z, start)
        if min(_powers(value := scalar_series(value, x, n), x), default=0) < 0:
            raise sp.PoleError(f"{function} has no Taylor series at {x} = 0")
        terms.append((value if slope.has(x) else _below(value, x, sp.Rational(1, 1000))) * power)
        slope, power = slope.diff(Z) / len(terms), _below(power * step, x, n)
    return sp.Add(*terms)


def function_series(function: OperatorExpr, x: sp.Symbol, n: int) -> sp.Expr:
    """The series of an ``OperatorFunction`` at x = 0, with its remainder O(xⁿ)."""
    if function.body == Z:
        series = sp.Add(*taylor_terms(function, x, n))
    elif single := as_one_operator(function.argument, x):
        powers = _powers(scalar_series(function.body.subs(Z, single[0]), x, n), x)
        series = sp.Add(*(function.func(sp.Lambda(Z, f), single[1]) * x**k for k, f in powers.items()))
    else:
        lowest = _powers(_termwise(function.argument, x, 1), x)
        start = lowest.get(sp.S.Zero, sp.S.Zero)
        if min(lowest, default=0) < 0 or start.has(x):
            raise sp.PoleError(f"{function} has no Taylor series at {x} = 0")
        if start.is_commutative:
            series = _about_a_scalar(function, start, x, n)
        else:
            truncated = function.func(function.args[0], _termwise(function.argument, x, max(n, 1)))
            series = sp.Add(*taylor_terms(truncated, x, n))
    return with_remainder(_below(series, x, n), x, n)
