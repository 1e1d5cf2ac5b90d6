"""Rational functions of parameters and quantum numbers, as sums of fractions with factored denominators.

A perturbation series has many energy denominators, and over a common one its numerators would be huge. So fractions
stay apart unless their sum is small, and no gcd is ever taken: a numerator is only divided by known factors.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from math import comb, lcm, prod
from random import Random

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx
from gmpy2 import mpq

from ..errors import InvalidInput
from ..scalars.arithmetic import atom_key
from ..scalars.exact import IMAGINARY, Atom, Coefficient, Kind, atom_power, terms_of, total
from ..spectral.waves import vanishes

Denominator = tuple[tuple[int, int], ...]  # (number of an irreducible factor, power), in order
Fractions = dict[Denominator, fmpq_mpoly]  # the sum of numerator/denominator. Shared, so never changed


def _is_fraction(atom: Atom, power: mpq) -> bool:
    return atom.kind is Kind.COMPOUND and power.denominator == 1


def _root_degrees(values: Iterable[Coefficient], degrees: dict[Atom, int]) -> dict[Atom, int]:
    """For each atom, the root of it that has only whole powers in these values."""
    for atom, power in {pair for value in values for monomial in terms_of(value) for pair in monomial}:
        if _is_fraction(atom, power):
            _root_degrees([atom.value], degrees)
        else:
            degrees[atom] = lcm(degrees.get(atom, 1), int(power.denominator))
    return degrees


def added_into(target: Fractions, value: Fractions, weight: int | fmpq = 1) -> None:
    for denominator, numerator in value.items():
        numerator = numerator if weight == 1 else numerator * weight
        target[denominator] = target[denominator] + numerator if denominator in target else numerator


def fraction_sum(values: Iterable[Fractions]) -> Fractions:
    result: Fractions = {}
    for value in values:
        added_into(result, value)
    return {denominator: numerator for denominator, numerator in result.items() if numerator}


class Field:
    """Arithmetic on ``Fractions``. The first variables are the ``counters``, then come the atoms of ``values``.

    Atoms count as independent, but for i and the roots of primes. ``spare`` variables serve atoms that appear later.
    """

    def __init__(self, counters: Sequence[Atom], values: Iterable[Coefficient], spare: int = 0) -> None:
        degrees = _root_degrees([IMAGINARY, *values], {})
        self.counters = len(counters)
        self.context = fmpq_mpoly_ctx.get(("x", len(counters) + len(degrees) + spare), "lex")
        self.variables = self.context.gens()
        self.one: Fractions = {(): self.context.constant(1)}
        self.roots: list[tuple[Atom, int]] = []  # variable j is atom**(1/degree)
        self._relations: list[fmpq_mpoly] = []
        for atom in [*counters, *sorted(degrees, key=atom_key)]:
            self._register(atom, degrees.get(atom, 1))
        self.factors: list[fmpq_mpoly] = []
        self.factor_variables: list[frozenset[int]] = []
        self._numbers: dict[str, int] = {}
        self._lifted: dict[Coefficient, Fractions] = {}
        self._products: dict[tuple[Denominator, Denominator], Denominator] = {}
        self._shifted: dict[tuple[int, tuple[int, ...]], int] = {}

    def _register(self, atom: Atom, degree: int) -> None:
        if len(self.roots) == len(self.variables):
            raise InvalidInput(
                "The frequencies of H0 hold too many different functions. Name some by symbols."
            )
        if atom.kind is Kind.ROOT:
            self._relations.append(
                self.variables[len(self.roots)] ** int((atom.period or 0) * degree) - atom.value
            )
        self.roots.append((atom, degree))

    def _atom(self, atom: Atom, power: mpq) -> Fractions:
        if _is_fraction(atom, power):
            return self.power(self.lift(atom.value), int(power))
        for (other, degree), variable in zip(self.roots, self.variables, strict=False):
            if other is atom and (power * degree).denominator == 1:
                return self.power({(): variable}, int(power * degree))
        self._register(atom, int(power.denominator))
        return self._atom(atom, power)

    def lift(self, value: Coefficient) -> Fractions:
        if value not in self._lifted:
            terms = []
            for monomial, number in terms_of(value).items():
                term: Fractions = {
                    (): self.context.constant(fmpq(int(number.numerator), int(number.denominator)))
                }
                for atom, power in monomial:
                    term = self.times(term, self._atom(atom, power))
                terms.append(term)
            self._lifted[value] = fraction_sum(terms)
        return self._lifted[value]

    def lowered(self, polynomial: fmpq_mpoly) -> Coefficient:
        """Undo ``lift``."""

        def power(root: tuple[Atom, int], count: int) -> Coefficient:
            return atom_power(root[0], mpq(count, root[1]) if count % root[1] else count // root[1])

        return total(
            prod((power(root, int(n)) for root, n in zip(self.roots, powers, strict=False) if n), start=1)
            * mpq(int(number.p), int(number.q))
            for powers, number in polynomial.terms()
        )

    @property
    def independent(self) -> bool:
        """Whether no identity can hold among the variables, as one does between a cosine and a sine."""
        return all(a.kind is Kind.ROOT or (a.kind is Kind.PLAIN and a.base.is_Symbol) for a, _ in self.roots)

    def number(self, factor: fmpq_mpoly) -> int:
        """The number by which denominators name an irreducible, primitive polynomial."""
        number = self._numbers.setdefault(str(factor), len(self.factors))
        if number == len(self.factors):
            self.factors.append(factor)
            self.factor_variables.append(frozenset(j for j, n in enumerate(factor.degrees()) if n > 0))
        return number

    def counts(self, factor: int) -> bool:
        """Whether a factor depends on a counter."""
        return min(self.factor_variables[factor]) < self.counters

    def _joined(self, left: Denominator, right: Denominator) -> Denominator:
        if (left, right) not in self._products:
            powers = dict(left)
            for factor, power in right:
                powers[factor] = powers.get(factor, 0) + power
            self._products[left, right] = tuple(sorted(powers.items()))
        return self._products[left, right]

    def times(self, left: Fractions, right: Fractions) -> Fractions:
        result: Fractions = {}
        for first, x in left.items():
            for second, y in right.items():
                key = self._joined(first, second) if first and second else first or second
                result[key] = result[key] + x * y if key in result else x * y
        return result

    def power(self, value: Fractions, exponent: int) -> Fractions:
        base, result = self.reciprocal(value) if exponent < 0 else value, self.one
        for _ in range(abs(exponent)):
            result = self.times(result, base)
        return result

    def reciprocal(self, value: Fractions) -> Fractions:
        ((denominator, numerator),) = self.together(value).items()
        content, factors = numerator.factor()
        below = tuple(sorted((self.number(factor), int(power)) for factor, power in factors))
        return {below: self._expanded(denominator) / content}

    def shifted(self, value: Fractions, steps: tuple[int, ...]) -> Fractions:
        """The value with a whole step added to each of the first counters."""
        images = [x + step for x, step in zip(self.variables, steps, strict=False)]
        images += self.variables[len(steps) :]

        def moved(factor: int) -> int:
            if (factor, steps) not in self._shifted:
                self._shifted[factor, steps] = self.number(self.factors[factor].compose(*images))
            return self._shifted[factor, steps]

        return {tuple(sorted((moved(f), n) for f, n in key)): x.compose(*images) for key, x in value.items()}

    def at_zero(self, value: Fractions, variable: int) -> Fractions:
        """The value where a variable is zero. Raises ``ZeroDivisionError`` at a pole."""
        terms = []
        for denominator, numerator in value.items():
            term: Fractions = {(): numerator.subs({variable: 0})}
            for factor, power in denominator:
                if not (below := self.factors[factor].subs({variable: 0})):
                    raise ZeroDivisionError
                term = self.times(term, self.power({(): below}, -power))
            terms.append(term)
        return fraction_sum(terms)

    def _expanded(self, denominator: Iterable[tuple[int, int]]) -> fmpq_mpoly:
        return prod((self.factors[factor] ** power for factor, power in denominator), start=self.one[()])

    def _reduced(self, polynomial: fmpq_mpoly) -> fmpq_mpoly:
        for relation in self._relations:
            polynomial %= relation
        return polynomial

    def _cancelled(self, denominator: Denominator, numerator: fmpq_mpoly) -> Fractions:
        remaining = []
        for factor, power in denominator if numerator else ():
            while power and not (division := divmod(numerator, self.factors[factor]))[1]:
                numerator, power = division[0], power - 1
            remaining += [(factor, power)] if power else []
        return {tuple(remaining): numerator} if numerator else {}

    @staticmethod
    def _common(value: Fractions) -> dict[int, int]:
        return dict(sorted(pair for denominator in value for pair in denominator))

    def together(self, value: Fractions) -> Fractions:
        """The value as one fraction in lowest terms, or none if it is zero."""
        common, numerator = self._common(value), self.context.constant(0)
        for denominator, part in value.items():
            own = dict(denominator)
            numerator += part * self._expanded((f, n - own.get(f, 0)) for f, n in common.items())
        return self._cancelled(tuple(common.items()), self._reduced(numerator))

    def growth(self, value: Fractions) -> int:
        """About the most terms by which ``together`` multiplies a numerator."""
        common = self._common(value)
        lowest = {f: min(dict(denominator).get(f, 0) for denominator in value) for f in common}
        missing = {f: n - lowest[f] for f, n in common.items() if n > lowest[f]}
        degree = sum(n * int(self.factors[f].total_degree()) for f, n in missing.items())
        count = len(frozenset().union(*(self.factor_variables[f] for f in missing)))
        return min(
            comb(degree + count - 1, degree) if count else 1,
            prod(len(self.factors[f]) ** n for f, n in missing.items()),
        )

    def by_counted_factors(self, value: Fractions) -> list[Fractions]:
        """The value in parts whose denominators differ only in parameters."""
        groups: dict[Denominator, Fractions] = {}
        for denominator, numerator in value.items():
            groups.setdefault(tuple(p for p in denominator if self.counts(p[0])), {})[denominator] = numerator
        return list(groups.values())

    def by_monomials(self, value: Fractions, chosen: Callable[[int], bool]) -> list[Fractions]:
        """The value in parts that have one power of each ``chosen`` variable."""
        places = [j for j in range(len(self.roots)) if chosen(j)]
        groups: dict[Hashable, dict] = {}
        for denominator, numerator in value.items():
            for powers, number in numerator.terms():
                part = groups.setdefault(tuple([powers[j] for j in places]), {})
                part.setdefault(denominator, {})[powers] = number
        return [{key: self.context.from_dict(x) for key, x in part.items()} for part in groups.values()]

    def by_bystanders(self, value: Fractions) -> list[Fractions]:
        """``by_monomials`` in the variables that are in no denominator."""
        below = frozenset().union(*(self.factor_variables[factor] for factor in self._common(value)))
        return self.by_monomials(value, lambda variable: variable not in below)

    def collected(self, value: Fractions) -> Fractions:
        """A quick clean-up: fractions are added where their sum is sure to be small."""
        value = {key: reduced for key, x in value.items() if (reduced := self._reduced(x))}
        if len(value) < 2:
            return value
        parts = self.by_counted_factors(value)
        return fraction_sum(
            self.together(x) if len(x) > 1 and self.growth(x) <= 4 * len(x) + 8 else x for x in parts
        )

    def without_false_poles(self, value: Fractions) -> Fractions:
        """An equal value in which each factor of a denominator is a pole of the sum. Zero has no terms."""
        value = self.collected(value)
        parts = self.by_bystanders(value) if len(value) > 1 else [value]
        return fraction_sum(map(self._with_true_poles, parts))

    def _with_true_poles(self, value: Fractions) -> Fractions:
        value = fraction_sum(self._cancelled(*term) for term in value.items())
        for factor, top in self._common(value).items():
            for power in range(top, 0, -1):
                singular = {key: x for key, x in value.items() if (factor, power) in key}
                if singular and (len(singular) == 1 or self._has_residue(singular, factor)):
                    break
                rest = {key: x for key, x in value.items() if key not in singular}
                value = fraction_sum([rest, self.together(singular)])
        return value

    def _has_residue(self, value: Fractions, factor: int) -> bool:
        """Whether the numerators fail to cancel at one generic zero of a factor that all terms share."""
        polynomial, random = self.factors[factor], Random(factor)
        degrees = list(polynomial.degrees())
        if 1 not in degrees:
            return False
        point, place = [fmpq(random.getrandbits(40) + 1) for _ in degrees], degrees.index(1)
        point[place] -= polynomial(*point) / polynomial.derivative(place)(*point)
        values = {f: self.factors[f](*point) for f in self._common(value) if f != factor}
        return bool(
            sum(x(*point) / prod(values[f] ** n for f, n in key if f != factor) for key, x in value.items())
        )

    def is_zero(self, value: Fractions) -> bool:
        value = self.without_false_poles(value)
        return not value or (
            not self.independent and all(vanishes(self.lowered(x)) for x in self.together(value).values())
        )
