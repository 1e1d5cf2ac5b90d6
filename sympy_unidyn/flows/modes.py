"""An equation's solution as a sum of modes, one for each factor of its characteristic polynomial.

With M = [H, ·] and s = -it, exp(sM) rho is the sum of the residues of exp(sx) N(x)/p(x), where p(M) rho = 0 and N is
made of the powers M^k rho. The modes are the partial fractions of N/p.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from math import prod
from typing import NamedTuple

from ..kernel.form import Form
from ..scalars.arithmetic import fraction
from ..scalars.exact import Coefficient
from ..spectral.factors import factors as irreducible_factors
from ..spectral.factors import linear_factors
from ..spectral.partial_fractions import SharedRoot, partial_fractions
from ..spectral.polynomials import Polynomial
from ..spectral.waves import shortened
from .counted import combined
from .derivation import Equation


class Mode(NamedTuple):
    """The fraction ``sum(numerators[k] * y**k) / denominator(y)`` in y = x - mean."""

    mean: Coefficient
    denominator: Polynomial
    numerators: list[Form]


def factors(polynomial: Sequence[Coefficient]) -> list[tuple[Polynomial, int]]:
    """Monic factors with their multiplicities. A quadratic is left whole only if it is simple and needs a radical."""
    counts: Counter[Polynomial] = Counter()
    for factor, count in irreducible_factors(tuple(polynomial)).items():
        for part in linear_factors(factor) if len(factor) == 3 and count > 1 else [factor]:
            counts[part] += count
    return list(counts.items())


def modes_of(
    equation: Equation, restored: Callable[[Coefficient], Coefficient] = lambda value: value
) -> list[Mode]:
    """The partial fractions. ``restored`` undoes abbreviations, under which a divisor might hide a zero."""
    polynomial = tuple(equation.polynomial)
    try:
        parts = partial_fractions(dict(factors(polynomial)), restored)
    except SharedRoot:
        parts = partial_fractions({polynomial: 1})
    modes = []
    for part in parts:
        divisor = shortened(prod(part.divisors))
        numerators = [combined(weights, equation.powers) for weights in part.resolvent_weights(polynomial)]
        cancelled = [
            Form({w: fraction(shortened(x), divisor) for w, x in n.terms.items()}) for n in numerators
        ]
        modes.append(Mode(part.mean, part.denominator, cancelled))
    return modes
