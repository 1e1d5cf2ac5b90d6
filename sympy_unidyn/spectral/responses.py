"""Partial fractions as functions of time."""

from collections.abc import Callable
from math import factorial

import mpmath
from gmpy2 import mpq

from ..scalars.arithmetic import size, square_root
from ..scalars.conversion import reciprocal, to_scalar, to_sympy
from ..scalars.exact import HALF, IMAGINARY, Coefficient, raised
from ..scalars.short_forms import compact
from .polynomials import Polynomial, centred, power
from .root_sums import ExpRootSum, numerical_roots
from .waves import cos_sin, shortened, vanishes

Response = tuple[Coefficient, list[Coefficient]]  # (r, weights): exp(s r) weights[k] belongs to y**k

_NESTED_TERMS = 8  # of a quartic whose roots are worth writing as nested radicals


def has_short_roots(factor: Polynomial, count: int) -> bool:
    """Whether the responses of factor**count are short without a root sum."""
    if len(factor) != 5 or count > 1:
        return len(factor) < 4
    about_mean = centred(factor)[1]
    return not any(about_mean[1::2]) and sum(map(size, about_mean)) <= _NESTED_TERMS


class Responses:
    """The sums of the residues of y^k exp(sy)/denominator(y), where s = unit * time.

    The unit is -i for a Hamiltonian and 1 for rates. With ``digits``, roots that have no short formula are found
    numerically, and ``noise`` becomes their relative error. ``restored`` undoes abbreviations, which may hide a zero.
    """

    def __init__(
        self,
        time: Coefficient,
        unit: Coefficient,
        digits: int | None = None,
        restored: Callable[[Coefficient], Coefficient] = lambda value: value,
    ) -> None:
        self._time, self._unit, self._s = time, unit, unit * time
        self._digits, self._restored, self.noise = digits, restored, 0

    def __call__(self, factor: Polynomial, count: int = 1, nested: bool = True) -> list[Response]:
        """The responses of the monic factor**count. A quadratic must have no linear term.

        ``nested`` allows nested radicals for a quartic that is even.
        """
        denominator = power(factor, count)
        order = len(denominator) - 1
        if not any(factor[:-1]) or (len(factor) == 3 and vanishes(self._restored(factor[0]))):
            return [(0, [raised(self._s, n) * mpq(1, factorial(n)) for n in reversed(range(order))])]
        if len(factor) == 3:
            return [(0, self._repeated(-factor[0], count))]
        numerical = self._digits and count == 1 and all(to_sympy(c).is_number for c in factor)
        if self._digits and numerical and (roots := self._numerical(factor, self._digits)):
            return roots
        even = order == 4 and not any(denominator[1::2])
        if nested and even and (weights := self._beats(factor[2], factor[0])):
            return [(0, weights)]
        arguments = [compact(c) for c in denominator[:-1]]
        return [(0, [to_scalar(ExpRootSum(compact(self._s), k, *arguments)) for k in range(order)])]

    def _oscillation(self, square: Coefficient) -> list[Coefficient]:
        """sinh(Rs)/R and cosh(Rs), given R². Both are even in R, so either root serves."""
        if vanishes(self._restored(square)):
            return [self._s, 1]
        frequency = square_root(-self._unit * self._unit * square)
        cos, sin = cos_sin(frequency * self._time)
        return [self._unit * sin * reciprocal(frequency), cos]

    def _repeated(self, square: Coefficient, count: int) -> list[Coefficient]:
        """The responses f of 1/q^n and g of y/q^n, for q = y² - R², and from them those of higher powers of y.

        By parts, g(n + 1) = s f(n)/2n and f(n + 1) = (s g(n) - (2n - 1) f(n))/(2n R²).
        """
        weights = self._oscillation(square)
        for n in range(1, count):
            (f, g, *_), lower = weights, weights
            weights = [
                (self._s * g - (2 * n - 1) * f) * reciprocal(2 * n * square),
                self._s * f * mpq(1, 2 * n),
            ]
            for k, weight in enumerate(lower):
                weights.append(weight + square * weights[k])
        return weights

    def _beats(self, b: Coefficient, c: Coefficient) -> list[Coefficient] | None:
        """The responses of y⁴ + b y² + c."""
        discriminant = shortened(b * b - 4 * c)
        if vanishes(self._restored(discriminant)):
            return None
        gap = square_root(discriminant)
        weights = [0] * 4
        for sign in (1, -1):
            square = (sign * gap - b) * HALF
            odd, even = (x * reciprocal(gap) * sign for x in self._oscillation(square))
            weights = [x + y for x, y in zip(weights, (odd, even, odd * square, even * square), strict=True)]
        return weights

    def _numerical(self, denominator: Polynomial, digits: int, spare: int = 20) -> list[Response] | None:
        """One frequency for each root, to three times the digits of the input. None if roots coincide."""
        bits = 10 * digits + spare

        def exact(number: mpmath.mpc, scale: mpmath.mpc) -> Coefficient:
            step = mpmath.ldexp(1, int(mpmath.mag(scale)) - bits)
            real, imaginary = (int(mpmath.nint(part / step)) for part in (number.real, number.imag))
            return (real + IMAGINARY * imaginary) * mpq(2) ** (int(mpmath.mag(scale)) - bits)

        with mpmath.workprec(2 * bits):
            roots = numerical_roots([to_sympy(c)._to_mpmath(2 * bits) for c in denominator[:-1]], 2 * bits)
            radius = max(map(abs, roots))
            gaps = [[x - y for k, y in enumerate(roots) if k != j] for j, x in enumerate(roots)]
            if min(abs(gap) for row in gaps for gap in row) < radius / 10 ** (2 * digits):
                return None
            # Close roots have large weights, which cancel against the numerators.
            lost = max(int(mpmath.mag(mpmath.fprod(radius / gap for gap in row))) for row in gaps)
            if lost > spare:
                return self._numerical(denominator, digits, lost + 20)
            self.noise = mpq(1, 10 ** (2 * digits))
            responses = []
            for root, row in zip(roots, gaps, strict=True):
                weights = [root**k / mpmath.fprod(row) for k in range(len(roots))]
                responses.append((exact(root, radius), [exact(x, x) if x else 0 for x in weights]))
            return responses
