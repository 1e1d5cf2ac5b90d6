"""Putting numbers in for the symbols of a scalar expression."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from numbers import Number
from typing import Any

import mpmath
import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

from ..errors import InvalidInput, InvalidType, shown
from ..limits import check_size
from ..operators.polynomial_reader import holds_operator
from ..progress import tracked

Values = Mapping[Any, Any]

DIGITS = 40  # closed forms cancel heavily near a degeneracy, so scalars carry more digits than a double
_LIMIT_DIGITS = 250
_SERIES_TERMS = 3000


class _Degenerate(Exception):
    """The polynomial of a RootSum has a repeated root."""


def _number(value: Any, key: Any) -> sp.Expr:
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, Number) and not isinstance(value, bool):
        value = sp.sympify(value, strict=True)
    if not isinstance(value, sp.Expr) or not value.is_number:
        raise InvalidType(f"params must map {shown(key)} to a number, not to {shown(value)}")
    if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise InvalidInput(f"params must map {shown(key)} to a finite number, not to {shown(value)}")
    # A whole Float must serve as an index, an exponent and the limit of a sum.
    return _widened(value.xreplace({x: sp.Integer(x) for x in value.atoms(sp.Float) if x % 1 == 0}), DIGITS)


def _widened(expr: sp.Basic, digits: int) -> sp.Basic:
    return expr.xreplace({x: sp.Float(x, digits) for x in expr.atoms(sp.Float)})


def checked_parameters(params: Mapping | None) -> Values:
    if params is None:
        return {}
    if not isinstance(params, Mapping):
        raise InvalidType(f"params must be a dict from symbols to numbers, not {shown(params)}")
    values = {}
    for key, value in params.items():
        if isinstance(key, UndefinedFunction):
            if not isinstance(value, sp.Lambda | sp.FunctionClass):
                raise InvalidType(f"params must map the function {key} to a Lambda, not to {shown(value)}")
            values[key] = value
        elif isinstance(key, sp.IndexedBase):
            import numpy as np

            if not (array := np.array(value, dtype=object)).ndim:
                raise InvalidType(f"params must map the IndexedBase {key} to an array, not to {shown(value)}")
            values |= {key[index]: _number(entry, key[index]) for index, entry in np.ndenumerate(array)}
        elif isinstance(key, sp.Expr) and not key.is_number and not holds_operator(key):
            values[key] = _number(value, key)
        else:
            hint = (
                "Replace an operator with expr.subs."
                if isinstance(key, sp.Expr)
                else "Use the Symbol itself."
            )
            raise InvalidType(f"A key of params must be a scalar symbol, not {shown(key)}. {hint}")
    return values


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
        free = {key: value for key, value in values.items() if key not in expr.variables}
        bound = expr.func(substituted(expr.function, free, digits), *expr.limits).subs(values)
        return (
            _series_value(bound, digits) if digits and bound.has(sp.Sum) and not bound.free_symbols else bound
        )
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


def _series_value(series: sp.Expr, digits: int) -> sp.Expr:
    """An infinite sum. SymPy's ``evalf`` can stop after one term when the summand holds Floats."""
    if isinstance(series, sp.Sum):
        body, (variable, lower, upper) = outermost(series)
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
    closed = series.xreplace({x: sp.Rational(x) for x in series.atoms(sp.Float)}).doit()
    if closed.has(sp.Sum):
        raise InvalidInput(
            f"{shown(series)} does not converge fast enough to be summed. Give it finite limits."
        )
    return closed


def _decided(condition: sp.Basic, values: Values, digits: int | None) -> sp.Basic:
    try:
        return substituted(condition, values, digits)
    except TypeError:
        raise InvalidInput(f"The condition {shown(condition)} compares numbers that are not real") from None


@lru_cache(maxsize=1 << 10)
def _root_value(root: sp.CRootOf, digits: int) -> sp.Expr:
    return root.eval_approx(digits)


def _root_sum(expr: sp.RootSum, values: Values, digits: int) -> sp.Expr:
    coefficients = [substituted(c, values, digits).evalf(digits) for c in expr.poly.all_coeffs()]
    for coefficient in coefficients:
        require_values(coefficient, expr)
    (variable,) = expr.fun.variables
    roots = _distinct_roots(tuple(coefficients), digits)
    return sp.Add(*(substituted(expr.fun.expr, {**values, variable: r}, digits).evalf(digits) for r in roots))


@lru_cache(maxsize=1 << 8)
def _distinct_roots(coefficients: tuple[sp.Expr, ...], digits: int) -> list[sp.Expr]:
    if coefficients[0] == 0 or not all(c.is_finite for c in coefficients):
        raise _Degenerate
    with mpmath.workdps(digits):
        numbers = [mpmath.mpmathify(c._to_mpmath(mpmath.mp.prec)) for c in coefficients]
        # The roots are found on a scale of 1, since the solver's tolerance is absolute.
        scale = max(abs(c / numbers[0]) ** (mpmath.mpf(1) / k) for k, c in enumerate(numbers) if k) or 1
        try:
            scaled = [c / scale**k for k, c in enumerate(numbers)]
            roots = mpmath.polyroots(scaled, maxsteps=10 * digits, extraprec=10 * digits)
        except mpmath.libmp.NoConvergence:
            raise _Degenerate from None
        gap = min((abs(x - y) for k, x in enumerate(roots) for y in roots[:k]), default=1)
        if gap < mpmath.mpf(10) ** (-6 if digits == DIGITS else -digits // 3):
            raise _Degenerate
        return [sp.Expr._from_mpmath(root * scale, mpmath.mp.prec) for root in roots]


def require_values(expr: sp.Basic, source: sp.Basic, allowed: tuple = ()) -> None:
    """Refuse an expression that still holds a parameter."""
    indexed = expr.atoms(sp.Indexed)
    missing = indexed | {call.func for call in expr.atoms(AppliedUndef)}
    missing |= expr.free_symbols - {entry.base.label for entry in indexed} - set(allowed)
    if missing:
        names = ", ".join(sorted(map(str, missing)))
        raise InvalidInput(
            f"{shown(source)} needs a value for {names}. Give it in params; a key must be the very Symbol of "
            "the expression, with the same assumptions."
        )


def prepared_body(body: sp.Expr, values: Values, variable: sp.Symbol, source: sp.Basic) -> sp.Expr:
    """A function of ``variable`` alone."""
    try:
        body = substituted(body, values, DIGITS)
    except _Degenerate:
        raise InvalidInput(f"{shown(source)} sums over roots that coincide at these params") from None
    require_values(body, source, (variable,))
    return body


def _attempt(expr: sp.Expr, values: Values, digits: int) -> complex | None:
    try:
        value = substituted(expr, values, digits)
    except _Degenerate:
        return None
    if value.has(sp.nan, sp.zoo) or value.is_infinite:
        return None
    require_values(value, expr)
    try:
        return complex(value if value.is_Number else value.evalf(20))
    except (TypeError, ValueError):
        raise InvalidInput(f"The coefficient {shown(expr)} has no numerical value") from None


def scalar_value(expr: sp.Expr, values: Values) -> complex:
    """The value of a scalar. At a removable singularity, such as sin(w t)/w at w = 0, it is the limit."""
    value = _attempt(expr, values, DIGITS)
    if value is not None:
        return value
    if not expr.has(sp.KroneckerDelta, sp.DiracDelta, sp.Piecewise, sp.Sum, sp.Product):
        moving = sorted((key for key in values if expr.has(key)), key=str)
        moving = [key for key in moving if isinstance(key, sp.Expr) and not key.is_integer]
        nearby = []
        for step, shift in (("1e-30", 2), ("-1e-36", 7)):
            slopes = (sp.log(sp.Float(shift + k, _LIMIT_DIGITS)) for k in range(len(moving)))
            moved = {
                key: _widened(values[key], _LIMIT_DIGITS) + sp.Float(step, _LIMIT_DIGITS) * slope
                for key, slope in zip(moving, slopes, strict=True)
            }
            nearby.append(_attempt(expr, {**values, **moved}, _LIMIT_DIGITS))
        far, near = nearby
        if far is not None and near is not None:
            if abs(near) < abs(far) / 100 and abs(near) < 1e-15:
                return 0j
            if abs(far - near) <= 1e-12 * abs(near):
                return near
    raise InvalidInput(f"The coefficient {shown(expr)} is not finite at these params")
