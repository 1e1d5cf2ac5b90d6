"""Putting numbers in for the symbols of a scalar expression."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations

import mpmath
import sympy as sp
from sympy.core.function import UndefinedFunction

from ..errors import InvalidInput, shown
from ..limits import check_size
from ..progress import tracked
from ..scalars.integrals import DOUBLE_BITS, numerical_integral, with_quadrature
from ..spectral.root_sums import numerical_roots
from .parameters import DIGITS, Values, require_values, unknowns_in, widened, without_floats

_LIMIT_DIGITS = 250
_SERIES_TERMS = 3000


class NotFinite(InvalidInput):
    """A part of an expression has no value at these parameters. The whole may still have a limit."""


class _Degenerate(Exception):
    """The polynomial of a RootSum has a repeated root."""


def index_range(lower: sp.Expr, upper: sp.Expr) -> tuple[Iterator[sp.Expr], int] | None:
    """The values of a bound index and their sign, or None if they cannot be listed."""
    length = upper - lower + 1
    if not length.is_Integer:
        return None
    check_size(abs(int(length)), "This Sum or Product")
    # As in SymPy, a range that runs backwards counts the values between its ends negatively.
    steps = tracked(range(min(int(length), 0), max(int(length), 0)), "Evaluating")
    return (lower + step for step in steps), -1 if length < 0 else 1


def outermost(expr: sp.Expr) -> tuple[sp.Expr, sp.Tuple]:
    """A Sum or Product as its body and outermost limit."""
    *inner, limit = expr.limits
    if not inner:
        return expr.function, limit
    # The constructor is bypassed, as it folds indicators around operators.
    body = sp.Expr.__new__(type(expr), expr.function, *inner)
    body.is_commutative = expr.is_commutative
    return body, limit


def substituted(expr: sp.Basic, values: Values, digits: int | None = None) -> sp.Basic:
    """``expr`` with values for its free symbols. With ``digits``, roots of polynomials become Floats too."""
    if expr in values:
        return values[expr]
    if isinstance(expr, sp.CRootOf):
        return _root_value(expr, digits) if digits else expr
    if isinstance(expr, sp.RootSum):
        return _root_sum(expr, values, digits) if digits else expr.subs(values)
    if not expr.args:
        return sp.Float(expr, digits) if digits and expr.is_Float else expr
    if isinstance(expr, sp.Piecewise):
        for branch, condition in expr.args:
            truth = _decided(condition, values, digits)
            if truth is sp.true:
                return substituted(branch, values, digits)
            if truth is not sp.false:
                break
    if isinstance(expr, sp.Sum | sp.Product):
        body, (variable, *ends) = outermost(expr)
        if listed := index_range(*(substituted(end, values) for end in ends)):
            parts = [substituted(body, {**values, variable: index}, digits) for index in listed[0]]
            return sp.Add(*parts) * listed[1] if isinstance(expr, sp.Sum) else sp.Mul(*parts) ** listed[1]
    if isinstance(expr, sp.Sum | sp.Product | sp.Integral):
        return _bound_value(expr, values, digits)
    if isinstance(expr, sp.adjoint):
        return sp.conjugate(substituted(expr.args[0], values, digits))
    if isinstance(expr, sp.Derivative | sp.Subs):
        for key, value in values.items():
            expr = expr.replace(key, value) if isinstance(key, UndefinedFunction) else expr
        done = expr.doit()
        return done.subs(values) if done.has(sp.Derivative, sp.Subs) else substituted(done, values, digits)
    args = [substituted(arg, values, digits) for arg in expr.args]
    if expr.is_Mul and any(
        new == 0 and isinstance(old, sp.Piecewise | sp.KroneckerDelta)
        for new, old in zip(args, expr.args, strict=True)
    ):
        return sp.S.Zero  # the other factors need no value outside an indicator's range
    if expr.func in values:
        return substituted(values[expr.func](*args), values, digits)
    rebuilt = expr if all(new is old for new, old in zip(args, expr.args, strict=True)) else expr.func(*args)
    return values.get(rebuilt, rebuilt)


def _bound_value(expr: sp.Expr, values: Values, digits: int | None) -> sp.Expr:
    """An integral, or a sum or product that cannot be listed. It is a number if ``digits`` and it has one."""
    if any(len(ends) != 3 for ends in expr.limits):
        return expr.subs({key: value for key, value in values.items() if isinstance(key, sp.Expr)})
    body, (variable, *ends) = outermost(expr)
    # A variable of its own, since the bound one may also be a key, or occur in a value.
    new = sp.Dummy(
        variable.name, **({"real": True} if isinstance(expr, sp.Integral) else variable.assumptions0)
    )
    body, ends = (
        substituted(body, {**values, variable: new}, digits),
        [substituted(e, values, digits) for e in ends],
    )
    bound = with_quadrature(expr.func(body, (new, *ends)))
    if not digits or unknowns_in(bound) or bound.has(sp.nan, sp.zoo):
        return bound
    if not isinstance(bound, sp.Integral):
        return _series_value(bound, digits) if bound.has(sp.Sum) else bound
    try:
        # More digits than DIGITS are asked for only to take a limit.
        return numerical_integral(bound, DOUBLE_BITS if digits == DIGITS else 3 * digits)
    except InvalidInput:
        if (closed := without_floats(bound).doit()).has(sp.Integral):
            raise
        return closed


def _series_value(series: sp.Expr, digits: int) -> sp.Expr:
    """An infinite sum. SymPy's ``evalf`` can stop after one term when the summand holds Floats."""
    exact = series.xreplace({x: sp.Rational(x) for x in series.atoms(sp.Float)})
    if isinstance(series, sp.Sum):
        body, (variable, lower, upper) = outermost(series)
        if lower.is_Integer and upper is sp.oo and body.is_rational_function(variable):
            return _rational_series(outermost(exact)[0], variable, lower, digits)
        if lower.is_Integer and upper is sp.oo:
            total, largest, negligible = sp.S.Zero, 0, 0
            for index in tracked(range(lower, lower + _SERIES_TERMS), "Summing"):
                term = substituted(body, {variable: sp.Integer(index)}, digits).evalf(digits)
                if not (size := abs(term)).is_Number or not size.is_finite:
                    break
                total, largest = total + term, max(largest, size)
                negligible = negligible + 1 if size * 10**25 < largest else 0
                if negligible == 30:
                    return total
    closed = exact.doit()
    if closed.has(sp.Sum):
        raise InvalidInput(
            f"{shown(series)} does not converge fast enough to be summed. Give it finite limits."
        )
    return closed


def _rational_series(body: sp.Expr, index: sp.Symbol, lower: sp.Integer, digits: int) -> sp.Expr:
    """The sum from ``lower`` to ∞ of a rational function: the terms up to its last pole, then Euler-Maclaurin."""
    top, bottom = (sp.Poly(part, index) for part in sp.fraction(sp.cancel(body)))
    if not top.is_zero and top.degree() > bottom.degree() - 2:
        return sp.zoo
    with mpmath.workdps(digits):
        bits = mpmath.mp.prec
        above, below = ([c.evalf(digits)._to_mpmath(bits) for c in p.all_coeffs()] for p in (top, bottom))

        def term(x: mpmath.mpf) -> mpmath.mpc:
            return mpmath.polyval(above, x) / mpmath.polyval(below, x)

        # No root of the denominator lies beyond Fujiwara's bound.
        reach = 2 * max((abs(c / below[0]) ** (1 / k) for k, c in enumerate(below) if k), default=0)
        start = max(int(lower), 0) + int(reach) + 3 * digits
        check_size(start - int(lower), "This Sum")
        try:
            head = mpmath.fsum(map(term, tracked(range(lower, start), "Summing")))
        except ZeroDivisionError:
            return sp.zoo
        tail = mpmath.quad(lambda u: term(start / u) * start / u**2, [0, 1], method="gauss-legendre")
        return sp.Expr._from_mpmath(head + mpmath.sumem(term, [start, mpmath.inf], integral=tail), bits)


def _decided(condition: sp.Basic, values: Values, digits: int | None) -> sp.Basic:
    try:
        return substituted(condition, values, digits)
    except TypeError:
        raise InvalidInput(f"The condition {shown(condition)} compares numbers that are not real") from None


@lru_cache(maxsize=1 << 10)
def _root_value(root: sp.CRootOf, digits: int) -> sp.Expr:
    return root.eval_approx(digits)


def _root_sum(expr: sp.RootSum, values: Values, digits: int) -> sp.Expr:
    coefficients = tuple(substituted(c, values, digits).evalf(digits) for c in expr.poly.all_coeffs())
    require_values(sp.Tuple(*coefficients))
    (variable,), roots = expr.fun.variables, _distinct_roots(coefficients, digits)
    return sp.Add(*(substituted(expr.fun.expr, {**values, variable: r}, digits).evalf(digits) for r in roots))


@lru_cache(maxsize=1 << 8)
def _distinct_roots(coefficients: tuple[sp.Expr, ...], digits: int) -> list[sp.Expr]:
    if coefficients[0] == 0 or not all(c.is_finite for c in coefficients):
        raise _Degenerate
    with mpmath.workdps(digits):
        bits = mpmath.mp.prec
        lead, *lower = (c._to_mpmath(bits) for c in coefficients)
        roots = numerical_roots([c / lead for c in reversed(lower)], bits)
        least = max(map(abs, roots)) * mpmath.mpf(10) ** (-6 if digits == DIGITS else -digits // 3)
        if any(abs(x - y) <= least for x, y in combinations(roots, 2)):
            raise _Degenerate
        return [sp.Expr._from_mpmath(root, bits) for root in roots]


def prepared_body(body: sp.Expr, values: Values, variable: sp.Symbol, source: sp.Basic) -> sp.Expr:
    """A function of ``variable`` alone."""
    try:
        body = substituted(body, values, DIGITS)
    except _Degenerate:
        raise InvalidInput(f"{shown(source)} sums over roots that coincide at these params") from None
    if body.has(sp.nan, sp.zoo):
        raise NotFinite(f"{shown(source)} is not finite at these params")
    require_values(body, variable)
    return body


def _attempt(expr: sp.Expr, values: Values, digits: int) -> complex | None:
    try:
        value = substituted(expr, values, digits)
    except _Degenerate:
        return None
    if value.has(sp.nan, sp.zoo) or value.is_infinite:
        return None
    require_values(value)
    try:
        return complex(value if value.is_Number else value.evalf(20))
    except (TypeError, ValueError):
        raise InvalidInput(f"The coefficient {shown(expr)} has no numerical value") from None


def continuous_keys(expr: sp.Expr, values: Values) -> list[sp.Expr]:
    """The parameters of ``expr`` that may be moved a little, to take a limit."""
    keys = (key for key in values if isinstance(key, sp.Expr) and not key.is_integer and expr.has(key))
    return sorted(keys, key=str)


def _radicand_keys(expr: sp.Expr, values: Values) -> list[sp.Expr]:
    """Integers that enter through a root, as a photon number enters a frequency, and nowhere as a count or index."""
    roots = [power.base for power in expr.atoms(sp.Pow) if power.exp.is_Rational and power.exp.q > 1]
    counts = [*(power.exp for power in expr.atoms(sp.Pow)), *expr.atoms(sp.Indexed)]
    waves = sp.exp, sp.cos, sp.sin, sp.cosh, sp.sinh, sp.sinc
    counts += [call for call in expr.atoms(sp.Function) if not isinstance(call, waves)]
    integers = (key for key in values if isinstance(key, sp.Symbol) and key.is_integer)
    found = (
        key for key in integers if any(x.has(key) for x in roots) and not any(x.has(key) for x in counts)
    )
    return sorted(found, key=str)


def scalar_value(expr: sp.Expr, values: Values) -> complex:
    """The value of a scalar. At a removable singularity, such as sin(w t)/w at w = 0, it is the limit."""
    value = _attempt(expr, values, DIGITS)
    if value is not None:
        return value
    if not expr.has(sp.KroneckerDelta, sp.DiracDelta, sp.Piecewise, sp.Sum, sp.Product):
        moving, nearby = continuous_keys(expr, values) + _radicand_keys(expr, values), []
        for step, shift in (("1e-30", 2), ("-1e-36", 7)):
            slopes = (sp.log(sp.Float(shift + k, _LIMIT_DIGITS)) for k in range(len(moving)))
            moved = {
                key: widened(values[key], _LIMIT_DIGITS) + sp.Float(step, _LIMIT_DIGITS) * slope
                for key, slope in zip(moving, slopes, strict=True)
            }
            nearby.append(_attempt(expr, {**values, **moved}, _LIMIT_DIGITS))
        far, near = nearby
        if far is not None and near is not None:
            if abs(near) < abs(far) / 100 and abs(near) < 1e-15:
                return 0j
            if abs(far - near) <= 1e-12 * abs(near):
                return near
    raise NotFinite(f"The coefficient {shown(expr)} is not finite at these params")
