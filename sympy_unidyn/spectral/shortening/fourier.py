"""The normal form of a scalar: a product of powers of sums Σ coefficient * Π variable**key.

Coefficients are polynomials in the symbols, the radicals and i, reduced by their equations. Over one denominator equal
scalars have equal numerators, so a pole that is not there cancels.
"""

from collections.abc import Callable, Iterable
from functools import reduce
from operator import add, neg, sub
from typing import NamedTuple

from flint import fmpq, fmpq_mpoly
from gmpy2 import mpq

from ...allowance import TooLarge, Unsolved, spend
from ...scalars.arithmetic import content
from ...scalars.exact import Atom, Coefficient, Monomial, atom_power, from_terms, terms_of
from ...scalars.short_forms import monomial_order
from ..waves import is_phase, wave_of
from .variables import Key, Motion, Variables, exponent_terms, is_algebraic, whole_part

Series = dict[Key, fmpq_mpoly]

HIGHEST_DEGREE = 64  # FLINT cannot be interrupted


class Factor:
    """A sum without a common factor, centred on the origin, and real if a multiple of it is. Equal ones are identical.

    One that does not ``move`` is an irreducible polynomial in the symbols and radicals.
    """

    __slots__ = ("moves", "name", "series", "size")

    def __init__(self, series: Series, name: str) -> None:
        self.series, self.name, self.moves = series, name, len(series) > 1
        self.size = sum(map(len, series.values()))

    @property
    def polynomial(self) -> fmpq_mpoly:
        return next(iter(self.series.values()))


class Term(NamedTuple):
    """number * i**turns * Π variable**shift * Π factor**power."""

    number: mpq
    turns: int
    shift: Key
    powers: dict[Factor, int]

    def times(self, other: "Term", power: int = 1) -> "Term":
        powers = dict(self.powers)
        for factor, count in other.powers.items():
            if total := powers.pop(factor, 0) + count * power:
                powers[factor] = total
        half_turns, turns = divmod(self.turns + other.turns * power, 2)
        number = self.number * other.number**power * (-1 if half_turns % 2 else 1)
        return Term(
            number, turns, tuple(x + y * power for x, y in zip(self.shift, other.shift, strict=True)), powers
        )


def added(parts: Iterable[Series]) -> Series:
    total: Series = {}
    for part in parts:
        for key, x in part.items():
            total[key] = total[key] + x if key in total else x
    return {key: x for key, x in total.items() if x}


def _rational(number: fmpq) -> mpq:
    return mpq(int(number.p), int(number.q))


def _flint(number: mpq) -> fmpq:
    return fmpq(int(number.numerator), int(number.denominator))


class Fourier:
    """Arithmetic on the sums and terms of one scalar."""

    def __init__(self, variables: Variables) -> None:
        self.variables, self.ring = variables, variables.ring
        self.one = Term(mpq(1), 0, variables.origin, {})
        self._signs = [-1 if motion is Motion.CIRCULAR else 1 for motion in variables.motions]
        self._centred = [motion in (Motion.CIRCULAR, Motion.HYPERBOLIC) for motion in variables.motions]
        self._factors: dict[str, Factor] = {}
        self._constants: dict[str, Term] = {}
        self._inverses: dict[Atom, Term] = {}

    def _interned(self, series: Series) -> Factor:
        series = dict(sorted(series.items(), key=lambda item: item[0]))
        name = repr(series)
        return self._factors.get(name) or self._factors.setdefault(name, Factor(series, name))

    def scaled(self, series: Series, p: fmpq_mpoly) -> Series:
        return {key: y for key, x in series.items() if (y := self.variables.reduced(x * p))}

    def product(self, left: Series, right: Series) -> Series:
        spend(len(left) * len(right) + sum(map(len, left.values())) * sum(map(len, right.values())) / 50)
        rows = ({tuple(map(add, j, k)): x * y for k, y in right.items()} for j, x in left.items())
        return self.scaled(added(rows), self.ring.one)

    def conjugate(self, series: Series) -> Series:
        """As if every symbol were real. It only chooses among exact rewritings, so they need not be."""
        i, mirrored = self.variables.i_index, self.variables.mirrored
        return {tuple(map(int.__mul__, key, self._signs)): mirrored(x, i) for key, x in series.items()}

    def expanded(self, term: Term) -> Series:
        """A term without negative powers, multiplied out."""
        start = {term.shift: self.variables.i**term.turns * _flint(term.number)}
        return reduce(
            self.product, (f.series for f, count in term.powers.items() for _ in range(count)), start
        )

    def constant(self, p: fmpq_mpoly) -> Term:
        """A polynomial that is not zero, factored."""
        if p.is_constant():
            return self.one._replace(number=_rational(p.leading_coefficient()))
        if (name := repr(p)) not in self._constants:
            spend(2 + len(p) / 5)
            number, factors = p.factor() if max(p.degrees()) <= HIGHEST_DEGREE else (fmpq(1), [(p, 1)])
            powers = {
                self._interned({self.one.shift: f}): int(n) for f, n in factors if f != self.variables.i
            }
            turns = len(factors) - len(powers)
            self._constants[name] = Term(_rational(number), turns, self.one.shift, powers)
        return self._constants[name]

    def term(self, series: Series) -> Term:
        """A sum that is not zero, with all that its coefficients and keys share taken out."""
        spend(2 + len(series) + sum(map(len, series.values())) / 10)
        if len(series) == 1:
            ((key, x),) = series.items()
            return self.constant(x)._replace(shift=key)
        columns = zip(zip(*series, strict=True), self._centred, strict=True)
        shift = tuple(
            (min(column) + max(column)) // 2 if centred else min(column) for column, centred in columns
        )
        common = reduce(fmpq_mpoly.gcd, series.values())
        series = {tuple(map(sub, key, shift)): x / common for key, x in series.items()}
        outside = self.constant(common)._replace(shift=shift)
        if self.conjugate(series) == {key: -x for key, x in series.items()}:
            series, outside = (
                self.scaled(series, -self.variables.i),
                outside.times(self.one._replace(turns=1)),
            )
        number = content(_rational(c) for x in series.values() for c in x.coeffs())
        number = number if series[max(series)].leading_coefficient() > 0 else -number
        scale = _flint(1 / number)
        factor = self._interned({key: x * scale for key, x in series.items()})
        return outside.times(Term(number, 0, self.one.shift, {factor: 1}))

    def read(self, value: Coefficient) -> Term | None:
        """The scalar over one denominator, in lowest terms. None if it is zero."""
        groups: dict[tuple[Monomial, Monomial], dict] = {}
        for monomial, number in terms_of(value).items():
            plain: list[tuple[Atom, mpq]] = []
            below, moving = plain.copy(), plain.copy()
            for atom, power in monomial:
                if whole := whole_part(atom, power):
                    below.append((atom, whole))
                    power -= whole
                if power and is_algebraic(atom):
                    (plain if power > 0 else below).append((atom, power))
                elif power:
                    (below if power < 0 and power.denominator == 1 and wave_of(atom) else moving).append(
                        (atom, power)
                    )
            groups.setdefault((frozenset(below), frozenset(moving)), {})[frozenset(plain)] = number
        fractions: dict[Monomial, list[Series]] = {}
        for (divisors, functions), terms in groups.items():
            series = {self.one.shift: self.ring.element(from_terms(terms))}
            for pair in sorted(functions, key=lambda pair: monomial_order(frozenset({pair}))):
                series = reduce(self.product, self._function(*pair), series)
            fractions.setdefault(divisors, []).append(series)
        scales = {divisors: self._scale(divisors) for divisors in sorted(fractions, key=monomial_order)}
        lowest: dict[Factor, int] = {}
        for factor, power in (
            pair for scale in scales.values() for pair in scale.powers.items() if pair[1] < 0
        ):
            lowest[factor] = min(power, lowest.get(factor, 0))
        denominator = self.one._replace(powers=dict(sorted(lowest.items(), key=lambda pair: pair[0].name)))
        numerator = added(
            self.product(added(fractions[divisors]), self.expanded(scale.times(denominator, -1)))
            for divisors, scale in scales.items()
        )
        return self._cancelled(numerator, denominator) if numerator else None

    def _function(self, atom: Atom, power: mpq) -> list[Series]:
        """Sums whose product is this power of the atom."""
        variables, terms = self.variables, exponent_terms(atom)
        if terms is not None and is_phase(atom):
            return [{variables.key(terms, power): self.ring.one}]
        if terms is None or (wave := wave_of(atom)) is None or power.denominator != 1:
            return [{variables.key({frozenset({(atom, 1)}): 1}, power, opaque=True): self.ring.one}]
        if not terms or power > HIGHEST_DEGREE:
            raise TooLarge
        key = variables.key(terms)
        up = variables.reduced(self.ring.element(wave.weight) * (1 if wave.even else -variables.i)) / 2
        return [{key: up, tuple(map(neg, key)): up if wave.even else -up}] * int(power)

    def _scale(self, divisors: Monomial) -> Term:
        """Whole powers of sums and negative powers of symbols and waves, factored."""
        scale = self.one
        for atom, power in sorted(divisors, key=lambda pair: monomial_order(frozenset({pair}))):
            if atom.value is None and is_algebraic(atom):
                scale = scale.times(self.constant(self.ring.element(atom_power(atom, -power))), -1)
                continue
            if atom not in self._inverses:
                if (base := self.read(atom_power(atom) if atom.value is None else atom.value)) is None:
                    raise Unsolved
                self._inverses[atom] = self.factored(base)
            scale = scale.times(self._inverses[atom], int(power))
        return scale

    def _cancelled(self, numerator: Series, denominator: Term) -> Term:
        """The quotient. A divisor f that holds a square root divides N if f f̄ divides N f̄; f and f̄ join as f f̄."""
        for factor in [f for f in denominator.powers if not f.moves]:
            if (norm := self.norm(factor)) is None:
                continue
            mirror, product = norm
            while denominator.powers.get(factor, 0) < 0:
                parts = {key: divmod(x, product) for key, x in self.scaled(numerator, mirror).items()}
                if any(remainder for _, remainder in parts.values()):
                    break
                numerator = {key: x for key, (x, _) in parts.items()}
                denominator = denominator.times(self.one._replace(powers={factor: 1}))
        for factor in [f for f in denominator.powers if not f.moves]:
            if norm := self.norm(factor):
                both = self.constant(norm[0]).times(self.one._replace(powers={factor: 1}))
                while all(denominator.powers.get(f, 0) <= -count for f, count in both.powers.items()):
                    denominator = denominator.times(both).times(self.constant(norm[1]), -1)
        term = self.term(numerator)
        if any(factor.moves for factor in denominator.powers):
            term = self.factored(term)
        return term.times(denominator)

    def norm(self, factor: Factor) -> tuple[fmpq_mpoly, fmpq_mpoly] | None:
        """f̄ and f f̄, where the bar changes the sign of the first square root that f holds."""
        p, variables = factor.polynomial, self.variables
        degrees = p.degrees()
        root = next((k for k, relation in variables.relations.items() if degrees[k] == 1), None)
        if root is None or variables.relations[root].degrees()[root] != 2 or len(p) < 2:
            return None
        mirror = variables.mirrored(p, root)
        return (mirror, product) if (product := variables.reduced(p * mirror)) else None

    def factored(self, term: Term) -> Term:
        """With its sums split into their factors over the rationals."""
        for factor, power in list(term.powers.items()):
            if factor.moves and (parts := self.factors(factor.series)):
                term = term.times(self.one._replace(powers={factor: -power})).times(parts, power)
        return term

    def factors(
        self, series: Series, restored: Callable[[fmpq_mpoly], fmpq_mpoly] = lambda p: p
    ) -> Term | None:
        """The sum as a product of at least two sums, or None.

        Its coefficients need not be reduced. ``restored`` undoes a change of their variables.
        """
        columns = list(zip(*series, strict=True))
        floors = [min(column) for column in columns]
        # Columns that move together count as one, so that exp(ix) has a low degree whatever x is.
        steps = [
            int(content(n - low for n in column)) or 1 for column, low in zip(columns, floors, strict=True)
        ]
        rows = {
            tuple((n - low) // step for n, low, step in zip(key, floors, steps, strict=True)): x
            for key, x in series.items()
        }
        terms = {(*key, *powers): number for key, x in rows.items() for powers, number in x.terms()}
        if max(map(max, terms)) > HIGHEST_DEGREE:
            return None
        spend(10 + len(terms))
        width = len(floors)
        number, found = self.ring.widened(width).from_dict(terms).factor()
        if sum(count for factor, count in found if any(factor.degrees()[:width])) < 2:
            return None
        product, constants = self.one._replace(shift=tuple(floors)), self.ring.one * number
        for factor, count in found:
            groups: dict[Key, dict] = {}
            for powers, x in factor.terms():
                groups.setdefault(tuple(map(int.__mul__, map(int, powers[:width]), steps)), {})[
                    powers[width:]
                ] = x
            part = {key: restored(self.ring.context.from_dict(group)) for key, group in groups.items()}
            if len(part) == 1:
                constants *= part[self.one.shift] ** count
            else:
                product = product.times(self.term(self.scaled(part, self.ring.one)), int(count))
        return product.times(self.constant(self.variables.reduced(constants)))
