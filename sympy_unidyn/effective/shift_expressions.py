"""Sums of shifts as short expressions: creators, a function of number operators, annihilators, and the word."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from math import prod
from typing import NamedTuple

import sympy as sp
from flint import fmpq_mpoly

from ..expressions.writing import word_expr
from ..flows.presentation import operator_expr, polished
from ..kernel.form import Form
from ..kernel.sites import Site
from ..kernel.words import Word
from ..progress import tracked
from ..scalars.conversion import to_sympy
from ..scalars.short_forms import factors_of, rounded
from .denominators import whole_root
from .fraction_sums import Denominator, Field, Fractions, added_into, fraction_sum
from .levels import from_transition
from .shifts import ShiftAlgebra, Shifts, Steps

_MOST_GROWTH = 150  # of a numerator, past which a common denominator is not worth trying
_NESTED_TERMS = 12  # of a polynomial whose repeated factors are worth gathering

Ordered = tuple[
    Steps, Steps, Fractions
]  # powers of raising operators, of lowering ones, and the function between


class Formula(NamedTuple):
    """The factors of an expression, built only if it proves the shortest."""

    length: float
    factors: Callable[[], list[sp.Expr]]


def _factor_times_sum(outside: Formula, terms: list[Formula]) -> list[sp.Expr]:
    return [*outside.factors(), sp.Add(*(sp.Mul(*term.factors()) for term in terms))]


class Shortener:
    """Chooses how to group a sum of fractions. ``inexact`` keeps the poles apart, since rounding would move them."""

    def __init__(self, field: Field, inexact: bool) -> None:
        self._field, self._inexact = field, inexact
        self._written: dict[str, list[sp.Expr]] = {}
        self._fractions: dict[tuple[Denominator, str], Formula] = {}
        self._splits = [field.by_counted_factors, field.by_bystanders, lambda x: [{k: x[k]} for k in x]]

    @staticmethod
    def _length(polynomial: fmpq_mpoly) -> float:
        return sum(sum(map(bool, powers)) + 0.5 + x.height_bits() / 8 for powers, x in polynomial.terms())

    def _polynomial(self, polynomial: fmpq_mpoly) -> list[sp.Expr]:
        if (key := str(polynomial)) not in self._written:
            value = self._field.lowered(polynomial)
            value = value if self._field.independent else polished(value)
            self._written[key] = factors_of(value) if len(polynomial) <= _NESTED_TERMS else [to_sympy(value)]
        return self._written[key]

    def _fraction(self, denominator: Denominator, numerator: fmpq_mpoly) -> Formula:
        if (key := (denominator, str(numerator))) not in self._fractions:
            self._fractions[key] = self._factored(denominator, numerator)
        return self._fractions[key]

    def _factored(self, denominator: Denominator, numerator: fmpq_mpoly) -> Formula:
        """One fraction, with its numerator factored if that is shorter."""
        content, found = numerator.factor()
        monomial = [(x, n) for x, n in found if len(x) == 1]
        sums = [(x, n) for x, n in found if len(x) > 1]
        whole = [(prod(x**n for x, n in sums), 1)] if len(sums) > 1 else sums
        powers = monomial + min(sums, whole, key=lambda parts: sum(self._length(x) for x, _ in parts))
        powers += [(self._field.factors[factor], -power) for factor, power in denominator]

        def factors() -> list[sp.Expr]:
            number = sp.Rational(int(content.p), int(content.q))
            return [number, *(x ** int(n) for base, n in powers for x in self._polynomial(base))]

        return Formula(1 + content.height_bits() / 8 + sum(self._length(x) for x, _ in powers), factors)

    def _sum(self, value: Fractions, split: int) -> Iterator[Formula]:
        """The value as what its terms share, times the sum that each way to split the rest gives."""
        shared = (
            reduce(fmpq_mpoly.gcd, value.values())
            if len(value) > 1
            else next(iter(value.values())).term_content()
        )
        lowest = {f: min(dict(key).get(f, 0) for key in value) for f, _ in next(iter(value))}
        outside = self._fraction(tuple(pair for pair in lowest.items() if pair[1]), shared)
        inside = {
            tuple((f, n - lowest.get(f, 0)) for f, n in key if n > lowest.get(f, 0)): x / shared
            for key, x in value.items()
        }
        for position in range(split, len(self._splits)):
            if len(parts := self._splits[position](inside)) > 1:
                terms = [self.shortest(part, position + 1) for part in parts]
                length = outside.length + sum(term.length for term in terms)
                yield Formula(length, partial(_factor_times_sum, outside, terms))

    def shortest(self, value: Fractions, split: int = 0) -> Formula:
        field = self._field
        if len(value) == 1:
            return self._fraction(*next(iter(value.items())))
        options = list(self._sum(value, split))
        if field.growth(value) <= _MOST_GROWTH and not (
            self._inexact and len(field.by_counted_factors(value)) > 1
        ):
            options += [self._fraction(*term) for term in field.together(value).items()]
        return min(options, key=lambda option: option.length)


class Writer:
    """Writes shifts with each subsystem in the basis ``bases[site.key]``, and in Floats if ``digits`` is given."""

    def __init__(self, algebra: ShiftAlgebra, bases: Mapping[tuple, str | None], digits: int | None) -> None:
        self._algebra, self._field, self._bases, self._digits = algebra, algebra.field, bases, digits
        self._shortener = Shortener(algebra.field, digits is not None)
        self._images: dict[sp.Expr, sp.Expr] = {}
        self._counters = {}
        for j, site in enumerate(algebra.ladders):
            (counter,) = (Form.on_site(site, terms) for terms in site.family.diagonal())
            self._counters[self._field.roots[j][0]] = counter
            if j in algebra.squares:
                square = Form.generator(site, "+") * Form.generator(site, "-") + counter * counter - counter
                self._counters[self._field.roots[algebra.squares[j]][0]] = square

    def _in_original_sites(self, word: Word) -> Form:
        def image(site: Site, local: tuple) -> Form:
            original = self._algebra.twins.get(site)
            return Form({((site, local),): 1}) if original is None else from_transition(original, *local)

        return Form({word: 1}).mapped(image).rebased(lambda site: self._bases.get(site.key))

    def _with_projectors(self, operator: Shifts) -> Shifts:
        """Bring back the first level's projector where each level's own function is shorter than the differences."""

        def length(*values: Fractions) -> int:
            return sum(len(x) + len(key) for value in values for key, x in value.items())

        sites = {site for _, word in operator for site, _ in word if site.family.kind == "transition"}
        for site in sorted(sites, key=lambda site: site.key):
            for steps, word in [key for key in operator if site not in dict(key[1])]:
                levels = range(site.family.dimension or 0)
                keys = [
                    (steps, tuple(sorted((*word, (site, (j, j))), key=lambda x: x[0].key))) for j in levels
                ]
                old = [operator.get(key, {}) for key in keys]
                new = [self._field.without_false_poles(fraction_sum([operator[steps, word], x])) for x in old]
                if any(old) and length(*new) <= length(operator[steps, word], *old):
                    del operator[steps, word]
                    operator.update(zip(keys, new, strict=True))
        return operator

    def _ordered(self, steps: Steps, value: Fractions) -> Iterator[Ordered]:
        """T^k f(N) as a†^k f(N), and T^-k f(N) as h(N) a^k with h(N) = f(N + k)/((N + 1) … (N + k))."""
        field, lowered = self._field, tuple(max(0, -step) for step in steps)
        value = field.shifted(value, lowered) if any(lowered) else value
        for ladder, count in enumerate(lowered):
            for step in range(1, count + 1):
                weight = field.shifted(self._algebra.lowering(ladder), self._algebra.step(ladder, step))
                value = field.times(value, field.reciprocal(weight))
        return self._in_the_limit(tuple(max(0, step) for step in steps), lowered, value)

    def _in_the_limit(self, raised: Steps, lowered: Steps, value: Fractions) -> Iterator[Ordered]:
        """Let the infinitesimal vanish. Where it guards a level, use h(N) = h(0) + a† (h(N + 1) - h(0))/(N + 1) a."""
        algebra, field = self._algebra, self._field
        value = field.without_false_poles(value)
        guarded = {f for key in value for f, _ in key if algebra.infinitesimal in field.factor_variables[f]}
        roots = sorted(root for factor in guarded if (root := whole_root(algebra, factor)) and root[1] >= 0)
        if not roots:
            yield (
                raised,
                lowered,
                field.without_false_poles(field.at_zero(value, algebra.infinitesimal)) if guarded else value,
            )
            return
        ladder = roots[0][0]
        near = {key: x for key, x in value.items() if not guarded.isdisjoint(dict(key))}
        yield raised, lowered, {key: x for key, x in value.items() if key not in near}
        step, ground = algebra.step(ladder, 1), field.at_zero(near, ladder)
        yield from self._in_the_limit(raised, lowered, ground)
        change = field.shifted(near, step)
        added_into(change, ground, -1)
        change = field.times(change, field.reciprocal({(): field.variables[ladder] + 1}))
        more = [tuple(x + y for x, y in zip(counts, step, strict=True)) for counts in (raised, lowered)]
        yield from self._in_the_limit(more[0], more[1], change)

    def _ladder_powers(self, letter: str, counts: Steps) -> list[sp.Expr]:
        pairs = zip(self._algebra.ladders, counts, strict=True)
        return [word_expr(*Form.generator(site, letter, n).terms)[0] for site, n in pairs if n]

    def _function(self, value: Fractions) -> list[sp.Expr]:
        factors = self._shortener.shortest(value).factors()
        if self._digits:
            factors = sp.Mul.make_args(rounded(sp.Mul(*factors), self._digits))
        return list(map(self._with_counters, factors))

    def _with_counters(self, expr: sp.Expr) -> sp.Expr:
        """Put in the number operators. The same few denominators recur all through a long result."""
        if expr not in self._images:
            self._images[expr] = (
                expr.func(*map(self._with_counters, expr.args))
                if expr.is_Add or expr.is_Mul
                else operator_expr(expr, self._counters)
            )
        return self._images[expr]

    def written(self, operator: Shifts) -> sp.Expr:
        algebra = self._algebra

        def original(shift: tuple[Steps, Word]) -> Shifts:
            return {
                (shift[0], w): self._field.lift(x) for w, x in self._in_original_sites(shift[1]).terms.items()
            }

        parts: dict[tuple[Steps, Steps, Word], list[Fractions]] = {}
        for (steps, word), value in self._with_projectors(algebra.mapped(operator, original)).items():
            for raised, lowered, function in self._ordered(steps, value):
                parts.setdefault((raised, lowered, word), []).append(function)
        terms = []
        for (raised, lowered, word), functions in tracked(parts.items(), "Shortening"):
            if value := fraction_sum(functions):
                operators, sign = word_expr(word)
                factors = self._function({key: x * sign for key, x in value.items()})
                ladders = self._ladder_powers("+", raised), self._ladder_powers("-", lowered)
                terms.append(sp.Mul(*ladders[0], *factors, *ladders[1], operators))
        return sp.Add(*terms)
