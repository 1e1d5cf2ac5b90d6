"""Division, factors and square roots of exact coefficients, with their atoms as the variables."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from math import gcd, lcm, prod
from operator import add, sub

import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx
from gmpy2 import mpq

from ..allowance import spend
from .assembly import compare_key
from .conversion import reciprocal, to_scalar, to_sympy
from .exact import (
    HALF,
    IMAGINARY,
    IMAGINARY_ATOM,
    UNIT,
    Atom,
    Coefficient,
    Kind,
    atom_power,
    from_terms,
    raised,
    terms_of,
    total,
)

_HIGHEST_DEGREE = 200  # FLINT cannot be interrupted, and a decimal in an exponent can mean a degree of 10**9


def size(value: Coefficient) -> int:
    return len(terms_of(value))


def atoms_of(*values: Coefficient) -> set[Atom]:
    return {atom for value in values for monomial in terms_of(value) for atom, _ in monomial}


@lru_cache(maxsize=1 << 12)
def atom_key(atom: Atom) -> tuple:
    """An order on atoms that is the same in every process."""
    return compare_key(atom.base), compare_key(atom.exponent)


def leading_number(value: Coefficient) -> mpq:
    """The number of a term that is chosen by its atoms alone."""
    terms = terms_of(value)
    if len(terms) == 1:
        return mpq(next(iter(terms.values())))
    return mpq(terms[min(terms, key=lambda m: (not m, sorted((atom_key(a), p) for a, p in m)))])


def content(numbers: Iterable) -> mpq:
    """The largest rational that leaves all these numbers whole."""
    fractions = [mpq(number) for number in numbers]
    return mpq(gcd(*(x.numerator for x in fractions)), lcm(*(x.denominator for x in fractions)))


def variable(name: str) -> tuple[Atom, Coefficient]:
    """A new indeterminate, as an atom and as a coefficient."""
    atom = Atom(Kind.PLAIN, sp.Dummy(name))
    return atom, atom_power(atom)


def times(left: Coefficient, right: Coefficient) -> Coefficient:
    spend(size(left) * size(right))
    return left * right


def by_power(value: Coefficient, atom: Atom) -> dict[mpq, Coefficient]:
    """The coefficient of each power of an atom."""
    groups: dict[mpq, dict] = {}
    for monomial, number in terms_of(value).items():
        power = dict(monomial).get(atom, 0)
        groups.setdefault(power, {})[monomial - {(atom, power)}] = number
    return {power: from_terms(terms) for power, terms in groups.items()}


def _exponents(value: Coefficient, atoms: list[Atom]) -> dict[tuple, mpq]:
    rows = {}
    for monomial, number in terms_of(value).items():
        powers = dict(monomial)
        rows[tuple(powers.get(atom, 0) for atom in atoms)] = mpq(number)
    return rows


def _from_exponents(rows: Iterable[tuple[Iterable, mpq]], atoms: list[Atom]) -> Coefficient:
    terms = []
    for exponents, number in rows:
        pairs = [(a, int(p) if p == int(p) else p) for a, p in zip(atoms, exponents, strict=True) if p]
        term = from_terms({frozenset(pair for pair in pairs if pair[0].kind is Kind.PLAIN): number})
        terms.append(
            prod((atom_power(*pair) for pair in pairs if pair[0].kind is not Kind.PLAIN), start=term)
        )
    return total(terms)


def mirrored(value: Coefficient, root: Atom = IMAGINARY_ATOM) -> Coefficient:
    """With the other sign for i, or for the square root of a prime."""
    pair = (root, root.period * HALF)
    return from_terms({monomial: -x if pair in monomial else x for monomial, x in terms_of(value).items()})


def _rationalized(numerator: Coefficient, divisor: Coefficient) -> tuple[Coefficient, Coefficient]:
    """The same fraction without i or the square root of a prime in its divisor."""
    roots = sorted((atom for atom in atoms_of(divisor) if atom.kind is Kind.ROOT), key=atom_key)
    for atom in roots[:5]:
        parts = by_power(divisor, atom)
        power = 1 if atom is IMAGINARY_ATOM else HALF
        if power in parts and parts.keys() <= {0, power}:
            root = atom_power(atom, power)
            mirror = parts[0] - parts[power] * root if 0 in parts else root
            numerator, divisor = times(numerator, mirror), times(divisor, mirror)
    return numerator, divisor


def quotient(numerator: Coefficient, divisor: Coefficient) -> Coefficient:
    """``numerator / divisor`` if that needs no sum in a denominator, else None."""
    if not numerator:
        return 0
    if size(divisor) > 1:
        numerator, divisor = _rationalized(numerator, divisor)
    if size(divisor) == 1:
        return numerator * raised(divisor, -1)
    atoms = list(atoms_of(numerator, divisor))
    remainder, lower = _exponents(numerator, atoms), _exponents(divisor, atoms)
    # Powers may be negative, so the division ends only because they cannot fall below these.
    floors = [
        min(x) - min(y) for x, y in zip(zip(*remainder, strict=True), zip(*lower, strict=True), strict=True)
    ]
    lead = max(lower)
    lead_number = lower.pop(lead)
    found = []
    while remainder:
        top = max(remainder)
        step, number = tuple(map(sub, top, lead)), remainder.pop(top) / lead_number
        if any(power < floor for power, floor in zip(step, floors, strict=True)):
            return None
        spend(len(lower) + len(remainder) / 30)
        found.append((step, number))
        for exponents, other in lower.items():
            key = tuple(map(add, step, exponents))
            remainder[key] = remainder.get(key, 0) - number * other
            if not remainder[key]:
                del remainder[key]
    return _from_exponents(found, atoms)


class Ring:
    """FLINT's polynomials in the atoms of some coefficients. It knows no relation among them, not even i² = -1.

    A generator is a root of an atom or of its inverse, so that every exponent is a natural number. Those of
    lowest ``rank`` lead in the order of terms.
    """

    def __init__(self, *values: Coefficient, rank: Callable[[Atom], int] = lambda atom: 0) -> None:
        roots: dict[tuple[Atom, bool], int] = {}
        for atom, power in {pair for value in values for monomial in terms_of(value) for pair in monomial}:
            roots[atom, power < 0] = lcm(roots.get((atom, power < 0), 1), int(power.denominator))
        keys = sorted(roots, key=lambda key: (rank(key[0]), atom_key(key[0]), key[1]))
        self._atoms = list(dict.fromkeys(atom for atom, _ in keys))
        self._generators = [
            (self._atoms.index(a), -roots[a, low] if low else roots[a, low]) for a, low in keys
        ]
        self.context = fmpq_mpoly_ctx.get(("x", max(len(keys), 1)), "lex")
        self.zero, self.one = self.element(0), self.element(1)
        self.gens = self.context.gens()
        self.generators = [(self._atoms[j], mpq(1, root)) for j, root in self._generators]

    def widened(self, count: int) -> fmpq_mpoly_ctx:
        """A context with more variables before these."""
        return fmpq_mpoly_ctx.get(("x", count + len(self.gens)), "lex")

    def element(self, value: Coefficient) -> fmpq_mpoly:
        terms = {}
        for powers, x in _exponents(value, self._atoms).items():
            key = tuple(max(int(powers[j] * root), 0) for j, root in self._generators)
            terms[key or (0,)] = fmpq(int(x.numerator), int(x.denominator))
        return self.context.from_dict(terms)

    def value(self, element: fmpq_mpoly) -> Coefficient:
        rows = []
        for key, x in element.terms():
            powers = [0] * len(self._atoms)
            for (j, root), n in zip(self._generators, key, strict=False):
                powers[j] += int(n) if root == 1 else mpq(int(n), root)
            rows.append((powers, mpq(int(x.p), int(x.q))))
        return _from_exponents(rows, self._atoms)


@lru_cache(maxsize=1 << 10)
def factored(value: Coefficient) -> tuple[Coefficient, list[tuple[Coefficient, int]]]:
    """A single term, and sums with their multiplicities, whose product is ``value``.

    The sums are irreducible over the rationals if the atoms are independent, and of a moderate degree.
    """
    if size(value) < 2:
        return value, []
    spend(size(value))
    atoms = list(atoms_of(value))
    rows = _exponents(value, atoms)
    floors = [min(column) for column in zip(*rows, strict=True)]
    value = from_terms(
        {
            frozenset((a, p - low) for a, p, low in zip(atoms, powers, floors, strict=True) if p != low): x
            for powers, x in rows.items()
        }
    )
    ring = Ring(value)
    polynomial = ring.element(value)
    if max(polynomial.degrees()) > _HIGHEST_DEGREE:
        return _from_exponents([(floors, 1)], atoms), [(ring.value(polynomial), 1)]
    unit, factors = polynomial.factor()
    unit = _from_exponents([(floors, mpq(int(unit.p), int(unit.q)))], atoms)
    return unit, [(ring.value(factor), int(count)) for factor, count in factors]


def fraction(numerator: Coefficient, divisor: Coefficient) -> Coefficient:
    """``numerator / divisor``, with common factors cancelled."""
    if not numerator:
        return 0
    unit, factors = factored(divisor)
    remaining: dict[int, list[Coefficient]] = {}
    for factor, count in factors:
        while count and (reduced := quotient(numerator, factor)) is not None:
            numerator, count = reduced, count - 1
        remaining.setdefault(count, []).append(factor)
    for count, group in remaining.items():
        # x² - y² is shorter than (x - y)(x + y), and can cancel against its own square root.
        merged = count and sum(map(size, group)) < 9 and size(prod(group)) <= max(map(size, group))
        for factor in [prod(group)] if merged else group:
            numerator = numerator * raised(_reciprocal(factor), count) if count else numerator
    return numerator * raised(unit, -1)


_reciprocal = lru_cache(maxsize=1 << 10)(reciprocal)


def divided(numerator: Coefficient, divisor: Coefficient) -> Coefficient:
    """``numerator / divisor``, where the division is expected to leave no remainder."""
    exact = quotient(numerator, divisor)
    return fraction(numerator, divisor) if exact is None else exact


@lru_cache(maxsize=1 << 10)
def split_square(value: Coefficient) -> tuple[Coefficient, Coefficient]:
    """(outside, inside) with ``value == outside**2 * inside``. The sign of ``outside`` is arbitrary."""
    unit, factors = factored(value)
    if size(unit) != 1:
        return 1, value
    ((monomial, number),) = terms_of(unit).items()
    root = sp.sqrt(abs(to_sympy(number))).as_coeff_Mul()[0] if abs(number) != 1 else sp.S.One
    outside, inside = to_scalar(root), number / mpq(to_scalar(root)) ** 2
    for atom, power in monomial:
        half = 0 if atom.kind is Kind.ROOT else int(mpq(power) / 2)
        outside, inside = outside * atom_power(atom, half), inside * atom_power(atom, power - 2 * half)
    for factor, count in factors:
        outside, inside = outside * raised(factor, count // 2), inside * raised(factor, count % 2)
    return outside, inside


@lru_cache(maxsize=1 << 10)
def square_root(value: Coefficient) -> Coefficient:
    """One of the two square roots. It holds a factor i if ``value`` looks negative for real symbols."""
    outside, inside = split_square(value)
    if inside in (1, -1):
        return outside if inside == 1 else outside * IMAGINARY
    radicand, numbers = to_sympy(inside), terms_of(inside).values()
    negative = radicand.is_negative if radicand.is_number else all(number < 0 for number in numbers)
    return outside * to_scalar(sp.I * sp.sqrt(-radicand) if negative else sp.sqrt(radicand))


def is_rational(value: Coefficient) -> bool:
    return terms_of(value).keys() <= {UNIT}


def is_gaussian(value: Coefficient) -> bool:
    """Whether the value is a complex number with rational parts."""
    return atoms_of(value) <= {IMAGINARY_ATOM}
