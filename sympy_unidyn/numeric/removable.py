"""The limit of a matrix whose terms have poles that cancel only between different operators, as in (exp(wA) - 1)/w."""

from collections.abc import Callable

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


def matrix_limit(at: Callable[[Values], Array], values: Values, expr: sp.Expr) -> Array | None:
    """``at(values)`` interpolated from points on a line through ``values``; None if it is not smooth there.

    The line is shortened until the Chebyshev series has converged, which at a true pole it never does.
    """
    keys = _moving(expr, values)
    sizes = [abs(complex(values[key])) for key in keys]
    # Equal parameters move at different speeds, so the line leaves every resonance.
    slopes = [(size or 1) * np.log(k + 2) for k, size in enumerate(sizes)]
    for step in 0.25 * 8.0 ** -np.arange(14) if keys else ():
        try:
            samples = [
                at(
                    {
                        **values,
                        **{k: values[k] + sp.Float(x, DIGITS) * s for k, s in zip(keys, slopes, strict=True)},
                    }
                )
                for x in step * _NODES
            ]
        except InvalidInput:
            continue
        value, *tail = (
            sum(weight * sample for weight, sample in zip(row, samples, strict=True))
            for row in (_AT_CENTRE, *_TO_COEFFICIENTS[-2:])
        )
        if max(abs(part).max() for part in tail) <= _TOLERANCE * max(abs(x).max() for x in samples):
            return value
    return None
