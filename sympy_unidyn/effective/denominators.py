"""The kernel and the inverse of [K, ·], for H0 or an operator of ``keep`` as K."""

from collections.abc import Iterator
from functools import cache
from itertools import product as choices
from math import prod

from flint import fmpq, fmpq_mpoly

from ..allowance import TooLarge, Unsolved, allowance
from ..errors import InvalidInput, LimitExceeded, shown
from ..expressions.writing import to_expr
from ..flows.derivation import LinearMap
from ..kernel.form import Form
from ..kernel.sites import Site
from ..kernel.words import Word
from ..limits import check_size
from .fraction_sums import Fractions, added_into, fraction_sum
from .shifts import Shift, ShiftAlgebra, Shifts, Steps

Levels = dict[Site, int]


def _projector(site: Site, level: int) -> Form:
    if site.fermionic:
        number = Form({((site, (1, 1)),): 1})
        return number if level else 1 - number
    return Form.generator(site, (level, level))


class Differences:
    """For a diagonal K: a shift has the difference K(after) - K(before), a function of the counters.

    On finite subsystems it is taken level by level, since it may vanish on some levels alone. Those spins that
    are left in the words must enter K as a multiple of Iz. With ``digits``, mere rounding counts as zero.
    """

    def __init__(self, algebra: ShiftAlgebra, operator: Shifts, digits: int | None) -> None:
        self._algebra, self._field = algebra, algebra.field
        terms = [(word, value) for (_, word), value in operator.items()]
        self._rates = {word[0][0]: x for word, x in terms if word and word[0][0].family.kind == "spin"}
        self._terms = [
            ({site: local[0] for site, local in w}, x)
            for w, x in terms
            if not w or w[0][0] not in self._rates
        ]
        self._noise: dict[tuple, fmpq] = {}
        for _, value in terms if digits else ():
            for powers, number in value.get((), self._field.context.constant(0)).terms():
                key = powers[self._field.counters :]
                self._noise[key] = max(self._noise.get(key, 0), abs(number) * 50 / 10 ** (digits or 0))
        self.differences: list[tuple[Steps, fmpq_mpoly]] = []  # the numerators of those met so far
        self._parts, self.kept, self.inverse = (
            cache(self._find_parts),
            cache(self._kept),
            cache(self._inverse),
        )

    def _by_levels(self, word: Word, sites: set[Site]) -> Iterator[tuple[Form, Levels, Levels]]:
        """The word as a sum of parts that have one level before, and one after, on each of these sites."""
        after, before = ({site: local[k] for site, local in word if site in sites} for k in (0, 1))
        free = sorted(sites - before.keys(), key=lambda site: site.key)
        check_size(prod((site.family.dimension or 0) ** 2 for site in free), "An energy denominator of H0")
        for levels in choices(*(range(site.family.dimension or 0) for site in free)):
            chosen = dict(zip(free, levels, strict=True))
            part = prod((_projector(*pair) for pair in chosen.items()), start=Form({word: 1}))
            yield part, before | chosen, after | chosen

    def _find_parts(self, shift: Shift) -> list[tuple[Shifts, Fractions]]:
        """The shift in parts, each with its difference."""
        steps, word = shift
        changed = {site for site, local in word if site.family.kind != "spin" and local[0] != local[1]}
        terms = [(levels, x, self._field.shifted(x, steps) if any(steps) else x) for levels, x in self._terms]
        terms = [(levels, x, y) for levels, x, y in terms if x != y or not changed.isdisjoint(levels)]
        parts: dict[str, tuple[list[Form], Fractions]] = {}
        for part, before, after in self._by_levels(word, {site for term in terms for site in term[0]}):
            difference: Fractions = {}
            for levels, old, new in terms:
                added_into(difference, new, int(levels.items() <= after.items()))
                added_into(difference, old, -int(levels.items() <= before.items()))
            for site, local in word:
                added_into(
                    difference, self._rates.get(site, {}), local[0] - local[-1] if site in self._rates else 0
                )
            difference = self._field.together(self._denoised(difference))
            difference = {} if self._field.is_zero(difference) else difference
            parts.setdefault(str(difference), ([], difference))[0].append(part)
        self.differences += [(steps, x) for _, difference in parts.values() for x in difference.values()]
        return [(self._placed(Form.sum(forms), steps), difference) for forms, difference in parts.values()]

    def _placed(self, form: Form, steps: Steps) -> Shifts:
        return {(steps, word): self._field.lift(value) for word, value in form.terms.items()}

    def _denoised(self, value: Fractions) -> Fractions:
        if not self._noise or () not in value:
            return value
        start = self._field.counters
        terms = {powers: x for powers, x in value[()].terms() if abs(x) > self._noise.get(powers[start:], 0)}
        return value | {(): self._field.context.from_dict(terms)}

    def _kept(self, shift: Shift) -> Shifts:
        return next((part for part, difference in self._parts(shift) if not difference), {})

    def _inverse(self, shift: Shift) -> Shifts:
        parts = [(part, self._reciprocal(x, shift[0])) for part, x in self._parts(shift) if x]
        return self._algebra.combination(
            (1, {key: self._field.times(x, y) for key, x in part.items()}) for part, y in parts
        )

    def _reciprocal(self, value: Fractions, steps: Steps) -> Fractions:
        """1/value, where a pole at a level that does not exist is moved by the infinitesimal.

        A path through such a level has the weight zero. That must not cancel against the pole, as in N/N.
        """
        ((denominator, numerator),) = self._field.reciprocal(value).items()
        factors = []
        for factor, power in denominator:
            root = whole_root(self._algebra, factor)
            if root is not None and root[1] < max(0, -steps[root[0]]):
                factor = self._field.number(
                    self._field.factors[factor] + self._field.variables[self._algebra.infinitesimal]
                )
            factors.append((factor, power))
        return {tuple(sorted(factors)): numerator}

    def reciprocal_of_operator(self) -> Shifts:
        """1/K. Raises ``ZeroDivisionError`` if K is zero on some level."""
        terms = []
        for part, levels, _ in self._by_levels((), {site for term in self._terms for site in term[0]}):
            value = fraction_sum(x for needed, x in self._terms if needed.items() <= levels.items())
            if self._field.is_zero(value):
                raise ZeroDivisionError
            inverse = self._reciprocal(value, self._algebra.still)
            terms.append(
                (1, {k: self._field.times(x, inverse) for k, x in self._algebra.of_words(part).items()})
            )
        return self._algebra.combination(terms)


def whole_root(algebra: ShiftAlgebra, factor: int) -> tuple[int, int] | None:
    """(j, n) if the factor is N - n for the boson j, but for the infinitesimal."""
    ladder, *others = sorted(algebra.field.factor_variables[factor] - {algebra.infinitesimal}) or [
        algebra.infinitesimal
    ]
    if others or ladder >= len(algebra.ladders) or ladder in algebra.squares:
        return None
    rest = algebra.field.variables[ladder] - algebra.field.factors[factor].subs({algebra.infinitesimal: 0})
    return (ladder, int(rest.leading_coefficient()) if rest else 0) if rest.is_constant() else None


class Frequencies:
    """For any polynomial K under which each word X obeys an equation p(M) X = 0, with M = [K, ·].

    Let q be p without its root 0, and q(x) = q₀ + x r(x). Then q(M) X/q₀ commutes with K, and on the rest M has
    the inverse -r(M)/q₀. No root of p is ever needed.
    """

    def __init__(self, algebra: ShiftAlgebra, operator: Form, name: str) -> None:
        self._algebra, self._operator, self._name = algebra, operator, name
        self._bracket = LinearMap(operator.commutator)
        self.differences: list[tuple[Steps, fmpq_mpoly]] = []
        self._solved = cache(self._solve)

    def kept(self, shift: Shift) -> Shifts:
        return self._solved(shift[1])[0]

    def inverse(self, shift: Shift) -> Shifts:
        return self._solved(shift[1])[1]

    def _solve(self, word: Word) -> tuple[Shifts, Shifts]:
        """The word's kept part, and the inverse on its other part."""
        algebra, form = self._algebra, Form({word: 1})
        try:
            with allowance(1):
                polynomial, powers = self._bracket.equation(form, self._bracket.order(form))
        except Unsolved as cause:
            raise self._refusal(form, cause) from None
        if len(polynomial) > 2 and not polynomial[0] and not polynomial[1]:
            raise self._refusal(form, None)
        q = polynomial if polynomial[0] else polynomial[1:]
        scale = algebra.field.reciprocal(algebra.field.lift(q[0]))

        def over_q0(weights: list, forms: list[Form], times: Fractions) -> Shifts:
            terms = algebra.of_words(Form.sum(x * weight for weight, x in zip(weights, forms, strict=False)))
            return {key: algebra.field.times(x, times) for key, x in terms.items()}

        kept = {} if polynomial[0] else over_q0(q, powers, scale)
        terms = [(-1, over_q0(q[1:], powers, scale))]
        if kept and len(q) > 1:
            terms.append((1, over_q0([x * q[1] for x in q], powers, algebra.field.times(scale, scale))))
        kept, inverse = (
            {key: algebra.field.together(x) for key, x in part.items()}
            for part in (kept, algebra.combination(terms))
        )
        return kept, inverse

    def _refusal(self, form: Form, cause: Unsolved | None) -> Exception:
        start = f"{self._name} = {shown(to_expr(self._operator))} is not diagonal, and under it {shown(to_expr(form))}"
        if cause is None:
            return InvalidInput(
                f"{start} grows with time, as a free particle's position does. It has no frequencies to divide by."
            )
        if isinstance(cause, TooLarge):
            return LimitExceeded(
                f"{start} has more frequencies than the size limit allows. Diagonalize {self._name} first, or run the "
                "call inside `with sympy_unidyn.size_limit(terms):`."
            )
        return InvalidInput(
            f"{start} has no finite set of scalar frequencies. Write {self._name} in number operators, z components "
            "and projectors, and move the other terms into V."
        )
