"""Modes as functions of one evolution's time."""

from math import factorial
from typing import Any

import mpmath
import sympy as sp
from gmpy2 import mpq

from ..kernel.form import Form
from ..scalars.arithmetic import square_root
from ..scalars.conversion import reciprocal, substitute, to_scalar, to_sympy
from ..scalars.exact import HALF, IMAGINARY, Coefficient, from_terms, raised, terms_of
from ..scalars.short_forms import compact
from ..spectral.root_sums import ExpRootSum, numerical_roots
from ..spectral.waves import cos_sin, shortened, superposed, vanishes
from .counted import combined
from .modes import Mode, Polynomial

Waves = list[tuple[Coefficient, Form]]  # the sum of exp(-i frequency t) * form


class Notation:
    """What the steps of one call share: names for the sums in Hamiltonians, and the precision of their Floats."""

    def __init__(self, digits: int | None = None, naming: bool = True) -> None:
        self.digits, self._naming = digits, naming
        self.sums: dict[sp.Dummy, sp.Expr] = {}
        self.outside: list[sp.Expr] = []  # a name could not cancel against its symbols in these
        self.noise = 0  # relative size of the error that numerical roots have brought in

    def name(self, value: Coefficient) -> Coefficient:
        expr = to_sympy(value)
        if not self._naming or any(other.has(*expr.free_symbols) for other in self.outside):
            return value
        symbol = next((symbol for symbol, known in self.sums.items() if known == expr), None)
        if symbol is None:
            self.sums[symbol := sp.Dummy(f"sum{len(self.sums)}")] = expr
        return to_scalar(symbol)

    def restored(self, value: Coefficient) -> Coefficient:
        return substitute(value, self.sums) if self.sums else value


class Clock:
    def __init__(self, time: Coefficient, notation: Notation) -> None:
        self.time, self.notation = time, notation
        self.s = -IMAGINARY * time

    def reversed(self) -> "Clock":
        return Clock(-self.time, self.notation)

    def waves(self, modes: list[Mode]) -> Waves:
        waves = []
        for mean, denominator, numerators in modes:
            for offset, weights in self._responses(denominator):
                waves.append((mean + offset, combined(weights, numerators)))
        return waves

    def superposed(self, waves: Waves) -> Form:
        by_word: dict[Any, dict] = {}
        for frequency, form in waves:
            angle = -self.notation.restored(frequency) * self.time
            for word, value in form.terms.items():
                angles = by_word.setdefault(word, {})
                angles[angle] = angles.get(angle, 0) + value
        return Form({w: superposed({a: x for a, x in angles.items() if x}) for w, angles in by_word.items()})

    def value(self, modes: list[Mode]) -> Form:
        return self.superposed(self.waves(modes))

    def _responses(self, denominator: Polynomial) -> list[tuple[Coefficient, list[Coefficient]]]:
        """For each k, the residues of y^k exp(sy)/denominator(y), as (frequency, weights by k)."""
        order = len(denominator) - 1
        if not any(denominator[:-1]):
            return [(0, [raised(self.s, n) * mpq(1, factorial(n)) for n in reversed(range(order))])]
        if order == 2:
            return [(0, self.oscillation(-denominator[0]))]
        if self.notation.digits and all(to_sympy(c).is_number for c in denominator):
            roots = self._numerical(denominator, self.notation.digits)
            if roots:
                return roots
        if (
            order == 4
            and not any(denominator[1::2])
            and (weights := self._beats(denominator[2], denominator[0]))
        ):
            return [(0, weights)]
        arguments = [compact(c) for c in denominator[:-1]]
        return [(0, [to_scalar(ExpRootSum(compact(self.s), k, *arguments)) for k in range(order)])]

    def oscillation(self, square: Coefficient) -> list[Coefficient]:
        """-i sin(Rt)/R and cos(Rt), given R². Both are even in R, so either root serves."""
        if vanishes(self.notation.restored(square)):
            return [self.s, 1]
        root = square_root(square)
        cos, sin = cos_sin(root * self.time)
        return [-IMAGINARY * sin * reciprocal(root), cos]

    def _beats(self, b: Coefficient, c: Coefficient) -> list[Coefficient] | None:
        """The responses of y⁴ + b y² + c."""
        discriminant = shortened(b * b - 4 * c)
        if vanishes(self.notation.restored(discriminant)):
            return None
        gap = square_root(discriminant)
        weights = [0] * 4
        for sign in (1, -1):
            square = (sign * gap - b) * HALF
            odd, even = (x * reciprocal(gap) * sign for x in self.oscillation(square))
            weights = [x + y for x, y in zip(weights, (odd, even, odd * square, even * square), strict=True)]
        return weights

    def _numerical(self, denominator: Polynomial, digits: int, spare: int = 20) -> list | None:
        """One frequency for each root, to three times the digits of the input. None if roots coincide."""
        bits = 10 * digits + spare

        def exact(number: Any, scale: Any) -> Coefficient:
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
            self.notation.noise = mpq(1, 10 ** (2 * digits))
            responses = []
            for root, row in zip(roots, gaps, strict=True):
                weights = [root**k / mpmath.fprod(row) for k in range(len(roots))]
                responses.append((exact(root, radius), [exact(x, x) if x else 0 for x in weights]))
            return responses

    def denoised(self, form: Form) -> Form:
        """Drop what is left, far below the input's precision, of terms that cancel between numerical roots."""
        if not self.notation.noise:
            return form
        rows = {word: terms_of(value) for word, value in form.terms.items()}
        floor = self.notation.noise * max(
            (abs(x) for terms in rows.values() for x in terms.values()), default=0
        )
        return Form(
            {w: from_terms({m: x for m, x in terms.items() if abs(x) > floor}) for w, terms in rows.items()}
        )
