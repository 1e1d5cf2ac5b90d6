"""Modes as functions of one evolution's time."""

import sympy as sp

from ..kernel.form import Form
from ..kernel.words import Word
from ..scalars.conversion import substitute, to_scalar, to_sympy
from ..scalars.exact import IMAGINARY, Coefficient, from_terms, terms_of
from ..spectral.responses import Responses
from ..spectral.waves import superposed
from .counted import combined
from .modes import Mode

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
    """One evolution's time, which turns modes into operators."""

    def __init__(self, time: Coefficient, notation: Notation) -> None:
        self.time, self.notation = time, notation
        self.s = -IMAGINARY * time
        self._responses = Responses(time, -IMAGINARY, notation.digits, notation.restored)

    def reversed(self) -> "Clock":
        return Clock(-self.time, self.notation)

    def waves(self, modes: list[Mode]) -> Waves:
        waves = []
        for mean, denominator, numerators in modes:
            for offset, weights in self._responses(denominator):
                waves.append((mean + offset, combined(weights, numerators)))
        self.notation.noise = self.notation.noise or self._responses.noise
        return waves

    def superposed(self, waves: Waves) -> Form:
        by_word: dict[Word, dict] = {}
        for frequency, form in waves:
            angle = -self.notation.restored(frequency) * self.time
            for word, value in form.terms.items():
                angles = by_word.setdefault(word, {})
                angles[angle] = angles.get(angle, 0) + value
        return Form({w: superposed({a: x for a, x in angles.items() if x}) for w, angles in by_word.items()})

    def value(self, modes: list[Mode]) -> Form:
        return self.superposed(self.waves(modes))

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
