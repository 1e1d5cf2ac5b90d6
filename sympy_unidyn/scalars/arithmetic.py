"""Division, factors and square roots of exact coefficients, with their atoms as the variables."""

from collections.abc import Iterable
from functools import lru_cache
from math import gcd, lcm, prod
from operator import add, sub
from typing import Any

import sympy as sp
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
from .factoring import polynomial_factors, ring_of


def size(value: Coefficient) -> int:
    return len(terms_of(value))


def atoms_of(*values: Coefficient) -> set[Atom]:
    return {atom for value in values for monomial in terms_of(value) for atom, _ in monomial}


@lru_cache(maxsize=1 << 12)
def atom_key(atom: Atom) -> tuple:
    """An order on atoms that is the same in every process."""
    return compare_key(atom.base), compare_key(atom.exponent)


def leading_number(value: Coefficient) -> Any:
    """The number of a term that is chosen by its atoms alone."""
    terms = terms_of(value)
    if len(terms) == 1:
        return mpq(next(iter(terms.values())))
    return mpq(terms[min(terms, key=lambda m: (not m, sorted((atom_key(a), p) for a, p in m)))])


def content(numbers: Iterable) -> Any:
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


def by_power(value: Coefficient, atom: Atom) -> dict[Any, Coefficient]:
    """The coefficient of each power of an atom."""
    groups: dict[Any, dict] = {}
    for monomial, number in terms_of(value).items():
        power = dict(monomial).get(atom, 0)
        groups.setdefault(power, {})[monomial - {(atom, power)}] = number
    return {power: from_terms(terms) for power, terms in groups.items()}


def _exponents(value: Coefficient, atoms: list[Atom]) -> dict[tuple, Any]:
    rows = {}
    for monomial, number in terms_of(value).items():
        powers = dict(monomial)
        rows[tuple(powers.get(atom, 0) for atom in atoms)] = mpq(number)
    return rows


def _from_exponents(rows: Iterable[tuple[Iterable, Any]], atoms: list[Atom]) -> Coefficient:
    terms = []
    for exponents, number in rows:
        pairs = [(a, int(p) if p == int(p) else p) for a, p in zip(atoms, exponents, strict=True) if p]
        term = from_terms({frozenset(pair for pair in pairs if pair[0].kind is Kind.PLAIN): number})
        terms.append(
            prod((atom_power(*pair) for pair in pairs if pair[0].kind is not Kind.PLAIN), start=term)
        )
    return total(terms)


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


@lru_cache(maxsize=1 << 10)
def factored(value: Coefficient) -> tuple[Coefficient, list[tuple[Coefficient, int]]]:
    """A single term, and sums with their multiplicities, whose product is ``value``."""
    if size(value) < 2:
        return value, []
    atoms = sorted(atoms_of(value), key=atom_key)
    rows = _exponents(value, atoms)
    columns = list(zip(*rows, strict=True))
    floors = [min(column) for column in columns]
    scales = [lcm(*(int(mpq(power).denominator) for power in column)) for column in columns]

    def whole(powers: tuple) -> tuple:
        return tuple(int((p - floor) * scale) for p, floor, scale in zip(powers, floors, scales, strict=True))

    def number(element: Any) -> Any:
        return mpq(int(element.numerator), int(element.denominator))

    def restored(factor: Any) -> Coefficient:
        return _from_exponents(((map(mpq, powers, scales), number(x)) for powers, x in factor.items()), atoms)

    polynomial = ring_of(len(atoms)).from_dict(
        {whole(powers): sp.QQ(int(x.numerator), int(x.denominator)) for powers, x in rows.items()}
    )
    factors = [(factor.monic().primitive()[1], n) for factor, n in polynomial_factors(polynomial)]
    unit = number(polynomial.LC) / prod(number(factor.LC) ** n for factor, n in factors)
    return _from_exponents([(floors, unit)], atoms), [(restored(f), n) for f, n in factors]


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
