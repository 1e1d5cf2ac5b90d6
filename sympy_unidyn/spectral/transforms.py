"""Laplace transforms that are rational in s, with exact coefficients.

Denominators are kept as products of monic factors, so no step needs a multivariate greatest common divisor.
"""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from ..progress import tracked
from ..scalars.arithmetic import Ring, is_gaussian, mirrored
from ..scalars.conversion import to_scalar, to_sympy
from ..scalars.exact import Coefficient, from_terms, total
from ..scalars.factored_forms import factored_quotient
from ..scalars.zero_test import simplified
from .exponentials import by_time_dependence
from .factors import factors
from .partial_fractions import SharedRoot, partial_fractions
from .polynomials import (
    Polynomial,
    X,
    added,
    division,
    multiplied,
    multiplied_out,
    polynomial,
    scaled,
    shifted,
    taylor,
)
from .responses import Responses, has_short_roots

Rows = list[dict[int, Coefficient]]  # a sparse square matrix

_PAIRED_RATES = 6


class Transform(NamedTuple):
    """``numerator(s)`` over the product of the monic ``poles``, each with its multiplicity."""

    numerator: Polynomial
    poles: Counter[Polynomial]

    def cancelled(self) -> "Transform":
        numerator, poles = self.numerator, self.poles.copy()
        for factor in self.poles:
            while poles[factor] and not any(map(simplified, (parts := division(numerator, factor))[1])):
                numerator, poles[factor] = parts[0], poles[factor] - 1
        return Transform(numerator, +poles)

    def modulated(self, weight: Coefficient, power: int, rate: Coefficient) -> "Transform":
        """The transform of this function times weight * t**power * exp(rate * t)."""
        numerator, poles = self
        for _ in range(power):
            once = Counter(poles.keys())
            parts = [
                multiplied_out(
                    multiplied(numerator, scaled(taylor(factor, 1), count)), once - Counter([factor])
                )
                for factor, count in poles.items()
            ]
            numerator = added([*parts, multiplied_out(scaled(taylor(numerator, 1), -1), once)])
            poles = poles + once
        if rate:
            numerator = shifted(numerator, -rate)
            poles = Counter({shifted(factor, -rate): count for factor, count in poles.items()})
        return Transform(scaled(numerator, weight), poles)


UNIT_STEP = Transform((1,), Counter([X]))


def constant(value: Coefficient) -> Transform:
    return Transform(polynomial([value]), Counter())


def common_poles(transforms: Iterable[Transform]) -> Counter[Polynomial]:
    poles: Counter[Polynomial] = Counter()
    for transform in transforms:
        if transform.numerator:
            poles |= transform.poles
    return poles


def numerator_over(poles: Counter[Polynomial], transforms: Iterable[Transform]) -> Polynomial:
    """The sum of the transforms, over a denominator that holds each of theirs."""
    return added(multiplied_out(part.numerator, poles - part.poles) for part in transforms)


def characteristic(rows: Rows) -> Polynomial:
    """det(s - A), by Berkowitz's algorithm, which never divides.

    Bordering a block B with a row r, a column c and a corner d multiplies its polynomial by the series
    s - d - rc/s - rBc/s² - …, of which the negative powers are dropped.
    """
    ring = Ring(*(x for row in rows for x in row.values()))
    matrix = [{j: ring.element(x) for j, x in row.items()} for row in rows]
    found = [ring.one]  # from the highest power down
    for n, last in enumerate(matrix):
        column = [row.get(n, ring.zero) for row in matrix[:n]]
        series = [ring.one, -last.get(n, ring.zero)]
        for _ in range(n):
            column = [
                sum((x * column[j] for j, x in row.items() if j < n), ring.zero) for row in matrix[: n + 1]
            ]
            series.append(-column.pop())
        found = [
            sum((x * series[k - j] for j, x in enumerate(found[: k + 1])), ring.zero) for k in range(n + 2)
        ]
    return tuple(simplified(ring.value(x)) for x in reversed(found))


def adjugate_applied(
    rows: Rows, determinant: Polynomial, vector: list[Polynomial], at_zero: bool = False
) -> list[Polynomial]:
    """adj(s - A) @ vector, by Horner's rule in the theorem of Cayley and Hamilton."""
    term, result = vector, vector
    for coefficient in tracked(determinant[-2:0:-1], "Solving"):
        term = [
            added([scaled(own, coefficient), *(scaled(term[j], x) for j, x in row.items())])
            for own, row in zip(vector, rows, strict=True)
        ]
        result = term if at_zero else [added([(0, *old), new]) for old, new in zip(result, term, strict=True)]
    return result


def resolvent(rows: Rows, inputs: list[list[Transform]], determinant: Polynomial = ()) -> list[Transform]:
    """(s - A)⁻¹ b, where b[j] is the sum of ``inputs[j]``. Pass ``characteristic(rows)`` if it is known."""
    poles = common_poles(part for parts in inputs for part in parts)
    vector = [numerator_over(poles, parts) for parts in inputs]
    if not any(vector):
        return [constant(0)] * len(rows)
    determinant = determinant or characteristic(rows)
    poles = poles + factors(determinant)
    return [Transform(p, poles).cancelled() for p in adjugate_applied(rows, determinant, vector)]


def _grouped(transform: Transform, numerical: bool) -> Counter[Polynomial]:
    """The poles, with those multiplied together that are shorter so.

    The conjugate rates of a real function give sines and cosines. Factors that need a root sum share one, since
    parting them would divide by their resultant.
    """
    poles = transform.poles.copy()
    # Among many rates, a repeated quadratic is far slower than its two roots.
    affordable = poles.total() <= _PAIRED_RATES or max(poles.values()) == 1
    if affordable and all(x == mirrored(x) for x in transform.numerator):
        for factor in transform.poles:
            mirror = tuple(map(mirrored, factor))
            if len(factor) == 2 and mirror != factor and poles[factor] == poles[mirror] > 0:
                poles[multiplied(factor, mirror)] += poles.pop(factor)
                del poles[mirror]
    long = Counter(
        {
            factor: count
            for factor, count in poles.items()
            if not has_short_roots(factor, count) and not (numerical and all(map(is_gaussian, factor)))
        }
    )
    return poles - long + Counter([multiplied_out((1,), long)]) if long else poles


def _inverse(transform: Transform, t: sp.Symbol, digits: int | None) -> sp.Expr:
    """One term for each partial fraction, with the factors that its waves share written once."""
    responses, terms = Responses(to_scalar(t), 1, digits), []
    for part in partial_fractions(_grouped(transform, digits is not None)):
        numerator = part.times(transform.numerator)
        for offset, weights in responses(part.factor, part.count, has_short_roots(part.factor, part.count)):
            value = total(x * weight for x, weight in zip(numerator, weights, strict=False))
            waves = [
                factored_quotient(simplified(x), part.divisors) * to_sympy(from_terms({moving: 1}))
                for moving, x in by_time_dependence(value, t).items()
            ]
            shared = (
                set(sp.Mul.make_args(waves[0])).intersection(*map(sp.Mul.make_args, waves)) if waves else ()
            )
            rests = (sp.Mul(*(x for x in sp.Mul.make_args(wave) if x not in shared)) for wave in waves)
            terms.append(sp.Mul(*shared, sp.Add(*rests), sp.exp(to_sympy(part.mean + offset) * t)))
    return sp.Add(*terms)


def inverse_transform(transform: Transform, t: sp.Symbol, digits: int | None = None) -> sp.Expr:
    """The function of t that has this transform: the sum of the residues of exp(st) transform(s).

    With ``digits``, roots that have no short formula are found numerically, as rationals of thrice that precision.
    """
    with suppress(SharedRoot):
        return _inverse(transform, t, digits)
    poles: Counter[Polynomial] = Counter()
    for factor in transform.poles.elements():
        poles += factors(factor, algebraic=True)
    transform = Transform(transform.numerator, poles).cancelled()
    with suppress(SharedRoot):
        return _inverse(transform, t, digits)
    # Factors share a root through a relation among the scalars. One root sum is right whatever its roots are.
    return _inverse(
        Transform(transform.numerator, Counter([multiplied_out((1,), transform.poles)])), t, digits
    )
