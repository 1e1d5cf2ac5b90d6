"""Operators as sums of shifts: T^k · word · f(N).

T^k adds k to the *counter* N of each *ladder*: a boson's number, or Iz of a spin of any size. f is a rational function
of the counters before the shift. With a† = T and a = T⁻¹ N, or I+ = T and I- = T⁻¹ (I² - Iz² + Iz), a product is only

    T^k f(N) · T^l g(N) = T^(k + l) f(N + l) g(N).

All other subsystems are in the word, which the kernel multiplies.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import reduce
from itertools import product as choices
from operator import add

import sympy as sp
from flint import fmpq
from gmpy2 import mpq

from ..kernel.form import Form
from ..kernel.functions.applied import Applied
from ..kernel.sites import Site
from ..kernel.words import Factor, Word, is_odd, plain_product
from ..limits import check_size
from ..progress import tracked
from ..scalars.arithmetic import variable
from ..scalars.conversion import to_scalar
from ..scalars.exact import Coefficient, Scalar
from ..scalars.univariate_functions import Z
from .fraction_sums import Field, Fractions, added_into
from .levels import as_transitions, twin

Steps = tuple[int, ...]
Shift = tuple[Steps, Word]
Shifts = dict[Shift, Fractions]

_SPARE_VARIABLES = 24
_MANY_PAIRS = 100  # of terms that share their coefficients, from which the kernel's commutator is the faster


def rational_parts(function: Applied) -> list[list[Coefficient]] | None:
    """The coefficients of the numerator and the denominator of a rational function, highest degree first."""
    if not function.body.is_rational_function(Z):
        return None
    return [list(map(to_scalar, sp.Poly(x, Z).all_coeffs())) for x in function.body.as_numer_denom()]


def scalars_in(form: Form) -> list[Coefficient]:
    """The coefficients of a form, also those inside its rational functions."""
    values = list(form.terms.values())
    for function in form.composites:
        if isinstance(function, Applied):
            values += scalars_in(function.argument) + [
                x for part in rational_parts(function) or () for x in part
            ]
    return values


class ShiftAlgebra:
    """Products of shifts. ``finite`` spins and Paulis enter words as their twins; other sites as they are."""

    def __init__(self, forms: Sequence[Form], ladders: Sequence[Site], finite: Collection[Site]) -> None:
        self.ladders, self.twins = list(ladders), {twin(site): site for site in finite}
        self.still: Steps = (0,) * len(ladders)
        # After the counters come the squares I² of the spins, and an infinitesimal.
        spins = [j for j, site in enumerate(ladders) if site.family.kind == "spin"]
        self.squares = {j: len(ladders) + k for k, j in enumerate(spins)}
        self.infinitesimal = len(ladders) + len(spins)
        counters = [variable(f"counter{j}")[0] for j in range(self.infinitesimal + 1)]
        values = [value for form in forms for value in scalars_in(form)]
        self.field = Field(counters, values, 0 if ladders else _SPARE_VARIABLES)
        self.one: Shifts = {(self.still, ()): self.field.one}

    def lowering(self, ladder: int) -> Fractions:
        """a†a or I+ I-: the f of the lowering operator."""
        counter = self.field.variables[ladder]
        if ladder not in self.squares:
            return {(): counter}
        return {(): self.field.variables[self.squares[ladder]] - counter * counter + counter}

    def step(self, ladder: int, count: int) -> Steps:
        return tuple(count * (j == ladder) for j in range(len(self.ladders)))

    def of_words(self, form: Form) -> Shifts:
        return {(self.still, word): self.field.lift(value) for word, value in form.terms.items()}

    def polynomial_factor(self, factor: Factor) -> Shifts:
        """One site's monomial."""
        site, local = factor
        if site not in self.ladders:
            finite = site in self.twins.values()
            return self.of_words(as_transitions(site, local) if finite else Form({(factor,): 1}))
        j = self.ladders.index(site)
        images: dict[str, Shifts] = {
            "+": {(self.step(j, 1), ()): self.field.one},
            "-": {(self.step(j, -1), ()): self.lowering(j)},
            "z": {(self.still, ()): {(): self.field.variables[j]}},
        }
        return reduce(
            self.product, [images[g] for g, count in site.family.powers(local) for _ in range(count)]
        )

    def _add(
        self, result: Shifts, steps: Steps, words: Iterable[tuple[Word, Coefficient]], value: Fractions
    ) -> None:
        for word, weight in words:
            target = result.setdefault((steps, word), {})
            if type(weight) is int:
                added_into(target, value, weight)
            elif type(weight) is not Scalar:
                added_into(target, value, fmpq(int(weight.numerator), int(weight.denominator)))
            else:
                added_into(target, self.field.times(value, self.field.lift(weight)))

    def _moved(self, operator: Shifts, others: Shifts) -> dict[Steps, Shifts]:
        """The operator with its counters shifted by each of the others' steps."""
        return {
            steps: {key: self.field.shifted(x, steps) for key, x in operator.items()}
            if any(steps)
            else operator
            for steps in {steps for steps, _ in others}
        }

    def product(self, left: Shifts, right: Shifts) -> Shifts:
        result: Shifts = {}
        moved = self._moved(left, right)
        for (second, v), y in right.items():
            for (first, u), x in moved[second].items():
                if words := plain_product(u, v):
                    self._add(result, tuple(map(add, first, second)), words, self.field.times(x, y))
        return result

    def _by_coefficient(self, operator: Shifts) -> list[tuple[Fractions, Form]]:
        """An operator without ladders as a sum of fractions, each times a form with rational coefficients."""
        groups: dict[tuple, tuple[Fractions, dict]] = {}
        for (_, word), value in operator.items():
            for denominator, numerator in value.items():
                number = numerator.leading_coefficient()
                monic = numerator / number
                terms = groups.setdefault((denominator, str(monic)), ({denominator: monic}, {}))[1]
                terms[word] = mpq(int(number.p), int(number.q))
        return [(value, Form(terms)) for value, terms in groups.values()]

    def commutator(self, left: Shifts, right: Shifts) -> Shifts:
        """[left, right]. Terms on different subsystems are skipped, so a large system costs what its links do."""
        result: Shifts = {}
        if not self.ladders and (pairs := len(left) * len(right)) > _MANY_PAIRS:
            ours, theirs = self._by_coefficient(left), self._by_coefficient(right)
            if len(ours) * len(theirs) * _MANY_PAIRS < pairs:
                for (x, one), (y, other) in choices(ours, theirs):
                    self._add(result, (), one.commutator(other).terms.items(), self.field.times(x, y))
                return result
        lefts, rights, times = self._moved(left, right), self._moved(right, left), self.field.times
        supports = [(key, {site for site, _ in key[1]}, is_odd(key[1])) for key in left]
        for (second, v), y in tracked(right.items(), "Commuting"):
            sites, odd = {site for site, _ in v}, is_odd(v)
            for (first, u), support, also_odd in supports:
                x, moved_y = lefts[second][first, u], rights[first][second, v]
                alike = not self.ladders or (x == left[first, u] and y == moved_y)
                if alike and sites.isdisjoint(support) and not (odd and also_odd):
                    continue
                steps = tuple(map(add, first, second))
                forward, backward = plain_product(u, v), [(w, -z) for w, z in plain_product(v, u)]
                if not alike and backward:
                    self._add(result, steps, backward, times(moved_y, left[first, u]))
                elif backward:
                    merged = dict(forward)
                    for word, weight in backward:
                        merged[word] = merged.get(word, 0) + weight
                    forward = [pair for pair in merged.items() if pair[1]]
                if forward:
                    self._add(result, steps, forward, times(x, y))
            check_size(len(result), "A term of the series")
        return result

    def combination(self, terms: Iterable[tuple[int | mpq, Shifts]]) -> Shifts:
        """A linear combination, cleaned up. The products above are not."""
        result: Shifts = {}
        for weight, operator in terms:
            number = fmpq(int(weight.numerator), int(weight.denominator))
            for key, value in operator.items():
                added_into(result.setdefault(key, {}), value, number)
        result = {key: collected for key, x in result.items() if (collected := self.field.collected(x))}
        check_size(sum(len(x) for value in result.values() for x in value.values()), "A term of the series")
        return result

    def mapped(self, operator: Shifts, image: Callable[[Shift], Shifts]) -> Shifts:
        """Replace each shift by its image, and keep its function on the right."""
        result: Shifts = {}
        for key, value in operator.items():
            for new, weight in image(key).items():
                added_into(result.setdefault(new, {}), self.field.times(weight, value))
        return self.combination([(1, result)])

    def is_zero(self, operator: Shifts) -> bool:
        return all(map(self.field.is_zero, operator.values()))
