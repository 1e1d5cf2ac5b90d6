"""The limit of a matrix whose terms have poles that cancel only between different operators, as in (exp(wA) - 1)/w."""

from collections.abc import Callable
from functools import reduce
from operator import add, mul

import numpy as np
import sympy as sp
from numpy.polynomial import chebyshev

from ..errors import InvalidInput
from ..operators.polynomial_reader import site_operators
from .floating import Array
from .parameters import DIGITS, Values
from .substitution import continuous_keys

_NODES = np.cos(np.pi * (np.arange(12) + 0.5) / 12)  # an even number, so none is the point itself
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, 11))
_AT_CENTRE = chebyshev.chebvander(0.0, 11)[0] @ _TO_COEFFICIENTS
_TOLERANCE = 1e-10


def _moving(expr: sp.Expr, values: Values) -> list[sp.Expr]:
    """The parameters that can be varied: not an index, an exponent or the limit of a sum."""
    fixed = [*site_operators([expr]), *(x for part in expr.atoms(sp.Sum, sp.Product) for x in part.limits)]
    fixed += [*(power.exp for power in expr.atoms(sp.Pow)), *expr.atoms(sp.KroneckerDelta)]
    return [key for key in continuous_keys(expr, values) if not any(part.has(key) for part in fixed)]


def _along(at: Callable[[Values], Array], values: Values, slopes: dict) -> tuple[Array, float] | None:
    """``at(values)``, interpolated from points on a line through it, and the largest entry on that line.

    The line is shortened until the Chebyshev series has converged, which at a true pole it never does.
    """
    for step in 0.25 * 16.0 ** -np.arange(11):
        moved = (
            {key: values[key] + sp.Float(x * slopes[key], DIGITS) for key in slopes} for x in step * _NODES
        )
        try:
            samples = [at({**values, **point}) for point in moved]
        except InvalidInput:
            continue
        value, *tail = (reduce(add, map(mul, samples, row)) for row in (_AT_CENTRE, *_TO_COEFFICIENTS[-2:]))
        size = max(abs(sample).max() for sample in samples)
        if max(abs(part).max() for part in tail) <= _TOLERANCE * size:
            return value, size
    return None


def matrix_limit(at: Callable[[Values], Array], values: Values, expr: sp.Expr) -> Array | None:
    """The limit of the matrix ``at`` as the parameters of ``expr`` tend to ``values``; None if there is none."""
    keys, found = _moving(expr, values), []
    # Equal parameters move at different speeds, so a line leaves every resonance. Two lines must agree.
    for shift in (2, 7):
        slopes = {key: (abs(complex(values[key])) or 1) * np.log(k + shift) for k, key in enumerate(keys)}
        if not slopes or (limit := _along(at, values, slopes)) is None:
            return None
        found.append(limit)
    (first, size), (second, _) = found
    return first if abs(first - second).max() <= 100 * _TOLERANCE * size else None
