"""The propagator of H(t) as a product of exponentials, U = … exp(-i H2 t2) exp(-i H1 t1).

Each factor W that is split off on the left leaves the Hamiltonian W⁻¹HW - iW⁻¹W' for the rest. That remainder is
computed, never assumed, and a product is returned only once it is a scalar. So U obeys iU' = HU, up to a phase.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, count, islice
from math import factorial, prod
from random import Random

import sympy as sp
from gmpy2 import mpq

from ...allowance import Unsolved
from ...expressions.writing import to_expr
from ...kernel.form import Form
from ...kernel.functions.applied import Applied
from ...kernel.words import Word, word_key
from ...scalars.arithmetic import factored, quotient, size
from ...scalars.conversion import scalar_symbols, to_scalar, to_sympy
from ...scalars.exact import IMAGINARY, Coefficient, from_terms, raised
from ...spectral.exponentials import by_time_dependence, is_rounding_error
from ..derivation import word_degree
from ..evolution_input import Problem
from ..propagation import Step
from ..splitting import commuting_groups, diagonal_operators, linked_sums
from ..time_functions import Clock, Notation
from .harmonics import (
    InsideFunction,
    from_harmonics,
    harmonic_operators,
    harmonics,
    over_coefficients,
)
from .pulse_areas import PulseAreas, sifted
from .turning_frames import rarer_frames, turning_frames

Factors = list[tuple[Form, Coefficient]]  # (H, t) for each exp(-iHt), the rightmost first

_MOST_FRAMES = 3  # one inside the other
_DEEPEST, _LONGEST = 7, 1000  # nested commutators, and their terms, up to which a series is awaited to end


def _without_constant(form: Form) -> Form:
    """The kernel's zero test is left out where it can be, as it takes long over waves of nearly one frequency."""
    form = form if form.plain else form.canonical()
    return form - form.constant


class Factorization:
    """Finds the factors for Hamiltonians in the time ``t``, or raises ``Unsolved``."""

    def __init__(self, problem: Problem, t: sp.Symbol) -> None:
        self._problem, self._t, self._areas = problem, t, PulseAreas(t)
        self._digits = problem.notation.digits
        self._angles: list[Coefficient] = []  # the phases met so far, if the input held Floats

    def _moves(self, word: Word) -> bool:
        return self._t in Form({word: 1}).symbols

    def factors(
        self, H: Form, spared: Callable[[Form], bool] = lambda part: False, frames: int = 0
    ) -> Factors:
        """Parts of H that commute at all times are taken one by one. Those that are ``spared`` are left out."""
        H = self._collected(H) if self._digits else _without_constant(H)
        words = [Form({word: 1}) for word in sorted(H.terms, key=word_key)]
        groups = [H] if any(map(self._moves, H.terms)) else linked_sums(words)
        parts = [part for group in groups if not spared(part := Form({w: H.terms[w] for w in group.terms}))]
        static = Form.sum(part for part in parts if self._t not in part.symbols)
        found: Factors = [(static, to_scalar(self._t))] if static.terms else []
        try:
            return found + [
                x for part in parts if self._t in part.symbols for x in self._linked(part, frames)
            ]
        except InsideFunction:
            raise Unsolved from None

    def _linked(self, H: Form, frames: int) -> Factors:
        """A frame comes before a series that ends, since it leaves fewer integrals inside one another."""
        depth = self._depth(H)
        for frame in (
            self._frames(H, turning=depth not in (1, 2)) if depth != 1 and frames < _MOST_FRAMES else ()
        ):
            with suppress(Unsolved):
                outer = self.factors(frame, frames=frames + 1)
                return self.factors(self._in_frame(H, frame, outer), frames=frames + 1) + outer
        if depth is None:
            raise Unsolved
        return self._by_series(H)

    def _depth(self, H: Form) -> int | None:
        """The number of H at different times that a commutator may hold and be no scalar. None if it has no end."""
        operators, random = list(harmonic_operators(H, self._t).values()), Random(0)

        def sample() -> Form:
            mixed = Form.sum(operator * random.randrange(1, 1 << 30) for operator in operators)
            return mixed.substituted({self._t: sp.Dummy(real=True)}) if self._t in mixed.symbols else mixed

        nested = sample()
        for depth in range(1, _DEEPEST + 1):
            nested = _without_constant(sample().commutator(nested)).canonical()
            if not nested.terms:
                return depth
            if nested.size > _LONGEST:
                break
        return None

    def _by_series(self, H: Form) -> Factors:
        """Split off exp(-iG) with G = ∫H, which leaves Σ k/(k + 1)! (i[G, ·])^k H. This is Fer's series.

        If H commutes with itself nothing is left. If its commutators are central, the rest is Magnus's second term.
        """
        area = over_coefficients(H, self._t, lambda value, _: self._area(value))
        terms, nested = [], H
        for k in count(1):
            nested = self._collected(area.commutator(nested) * IMAGINARY)
            if not nested.terms:
                break
            if k > _DEEPEST:
                raise Unsolved
            terms.append(nested * mpq(k, factorial(k + 1)))
        return [*self.factors(self._collected(Form.sum(terms)), frames=_MOST_FRAMES), self._as_step(area)]

    def _area(self, value: Coefficient) -> Coefficient:
        area = self._areas.area(value)
        return min(area, from_harmonics(harmonics(area, self._t).items()), key=size)

    def _as_step(self, area: Form) -> tuple[Form, Coefficient]:
        """An exponent as a constant operator and a time, if all its terms share one function of t."""
        unit, factors = factored(next(iter(area.terms.values()), 1))
        time = prod(raised(x, n) for x, n in factors if self._t in scalar_symbols(x))
        time = time * from_terms({next(iter(by_time_dependence(unit, self._t))): 1})
        for shared in (time, *islice(area.terms.values(), 1)):
            terms = {word: quotient(value, shared) for word, value in area.terms.items()}
            if None not in terms.values() and self._t not in Form(terms).symbols:
                return Form(terms), shared
        return area, 1

    def _frames(self, H: Form, turning: bool) -> Iterator[Form]:
        """Hamiltonians in whose interaction picture H may be simpler."""
        t, seen = self._t, [H, Form({})]
        diagonal = {word for site in H.sites for x in diagonal_operators(site) for word in x.terms}

        def is_diagonal(word: Word) -> bool:
            return all((factor,) in diagonal for factor in word)

        def is_force(word: Word) -> bool:
            return word_degree(word) == 1 and any(x.family.kind == "boson" for x in Form({word: 1}).sites)

        operators = harmonic_operators(H, t)
        static = Form(
            {w: x for w, x in operators.get((frozenset(), 0), Form({})).terms.items() if not self._moves(w)}
        )
        turning = turning and not any(map(self._moves, H.terms))
        frames = chain(
            turning_frames(H, operators, t) if turning else (),
            (
                Form({w: x for w, x in H.terms.items() if not is_force(w)}),
                static,
                Form({w: x for w, x in H.terms.items() if is_diagonal(w)}),
            ),
            rarer_frames(H, operators, t) if turning else (),
        )
        for frame in frames:
            if frame not in seen:
                seen.append(frame)
                yield frame

    def _in_frame(self, H: Form, frame: Form, factors: Factors) -> Form:
        """W⁻¹(H - frame)W, where the factors of W obey iW' = frame W."""
        rest = H - frame
        if self._digits:
            rest = Form(
                {
                    w: x
                    for w, x in rest.terms.items()
                    if not self._is_rounding(x, [to_sympy(H.terms.get(w, 0))])
                }
            )
        for operator, time in reversed(factors):
            step = Step(self._problem, commuting_groups(operator), Clock(-time, Notation(naming=False)), True)
            moved = step(rest if all(isinstance(x, Applied) for x in rest.composites) else to_expr(rest))
            rest = moved if isinstance(moved, Form) else self._problem.read(moved)
        return self._collected(rest)

    def _is_rounding(self, value: Coefficient, sources: list[sp.Expr]) -> bool:
        return bool(self._digits and is_rounding_error(to_sympy(value), sources, self._digits))

    def _known(self, angle: Coefficient) -> Coefficient:
        """The phase, or an earlier one from which it differs by rounding alone."""
        if self._digits and angle and angle not in self._angles:
            sources = list(map(to_sympy, [angle, *self._angles]))
            for other in [0, *self._angles]:
                if self._is_rounding(angle - other, sources):
                    return other
            self._angles += [angle, -angle]
        return angle

    def _collected(self, form: Form) -> Form:
        """The form without its constant, and with its waves multiplied out so that they cancel."""

        def collected(value: Coefficient, _: frozenset) -> Coefficient:
            waves = harmonics(sifted(value, self._t), self._t)
            return from_harmonics(((f, self._known(x)), y) for (f, x), y in waves.items())

        return _without_constant(over_coefficients(form - form.constant, self._t, collected))
