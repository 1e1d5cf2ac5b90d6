"""Exact scalars: rationals, and polynomials over them in the scalar atoms of the input.

A coefficient is an ``int``, an ``mpq`` or a ``Scalar``, and they mix under ``+``, ``-`` and ``*``. A ``Scalar`` is
never constant, so a coefficient that cancels term by term is the plain number 0. Relations that term-by-term
arithmetic cannot see (cos² + sin² = 1) are left to ``zero_test``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from enum import Enum
from functools import lru_cache
from math import comb
from sys import is_finalizing
from typing import Any
from weakref import WeakValueDictionary

from gmpy2 import mpq
from sympy import Expr, S

from ..limits import check_size

Coefficient = Any  # int | mpq | Scalar


class Kind(Enum):
    __hash__ = object.__hash__  # that of Enum is written in Python, and every new atom is hashed

    PLAIN = "a symbol or a function value"
    ROOT = "i, (-1)**n or a prime: its exponent is reduced modulo a period"
    COMPOUND = "a sum or product under a negative or fractional power"
    EXPONENTIAL = "a base raised to a symbolic monomial"
    IDEMPOTENT = "a Kronecker delta or an indicator"
    INEXACT = "marks a term that came from a Float; its base is the precision"


class _Key(tuple):
    """A tuple that can be looked up as the interpreter exits, when SymPy's hashing and comparing fail to import."""

    def __init__(self, items: tuple) -> None:
        self._hash = hash(items)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object, exiting: Callable[[], bool] = is_finalizing) -> bool:
        return self is other if exiting() else super().__eq__(other)


class Atom:
    """``base ** (exponent * e)``, with the rational e kept in the monomial. Equal atoms are identical."""

    __slots__ = ("__weakref__", "base", "exponent", "kind", "period", "probes", "value")
    _alive: WeakValueDictionary[tuple, Atom] = WeakValueDictionary()

    base: Expr
    exponent: Expr
    kind: Kind
    period: mpq | None  # atom ** period is the coefficient `value`; None where no power of the atom collapses
    value: Coefficient
    probes: dict[int, complex]

    def __new__(
        cls,
        kind: Kind,
        base: Expr,
        exponent: Expr = S.One,
        period: mpq | None = None,
        value: Coefficient = None,
    ) -> Atom:
        atom = cls._alive.get((kind, base, exponent))
        if atom is None:
            atom = object.__new__(cls)
            atom.kind, atom.base, atom.exponent = kind, base, exponent
            atom.period, atom.value, atom.probes = period, value, {}
            atom = cls._alive.setdefault(_Key((kind, base, exponent)), atom)
        return atom

    def reduced(self, power: mpq) -> tuple[mpq, Coefficient]:
        """``self ** power`` as (remaining power, coefficient)."""
        if self.kind is Kind.IDEMPOTENT or self.kind is Kind.INEXACT:
            return 1, 1
        if self.period is None:
            return power, 1
        whole, rest = divmod(power, self.period)
        if self.kind is Kind.ROOT:
            return rest, raised(self.value, int(whole))
        if rest or (whole < 0 and isinstance(self.value, Scalar) and len(self.value.terms) > 1):
            return power, 1
        return 0, raised(self.value, int(whole))

    def __repr__(self) -> str:
        return str(self.base**self.exponent) if self.kind is not Kind.INEXACT else "1.0"


Monomial = frozenset[tuple[Atom, mpq]]
UNIT: Monomial = frozenset()


def _monomial_product(left: Monomial, right: Monomial) -> tuple[Monomial, Coefficient]:
    """Set operations reuse the stored hashes, so only the atoms on both sides cost anything."""
    if len(left) < len(right):
        left, right = right, left
    powers = dict(left)
    for atom, _ in right:
        if atom in powers:
            break
    else:
        return left | right, 1
    shared = [pair for pair in right if pair[0] in powers]
    pairs, factor = {*left, *right}, 1
    for pair in shared:
        atom = pair[0]
        pairs -= {pair, (atom, powers[atom])}
        power = pair[1] + powers[atom]
        if atom.kind is not Kind.PLAIN:
            power, extra = atom.reduced(power)
            factor = factor * extra
        if power:
            pairs.add((atom, power))
    return frozenset(pairs), factor


# Short monomials, such as i, a coupling or the mark of a Float, meet again and again.
_short_product = lru_cache(maxsize=1 << 12)(_monomial_product)


def monomial_product(left: Monomial, right: Monomial) -> tuple[Monomial, Coefficient]:
    """The product as a monomial and the factor that collapsing powers leave."""
    if not left or not right:
        return left or right, 1
    return (_short_product if len(left) + len(right) < 5 else _monomial_product)(left, right)


class Scalar:
    """A non-constant polynomial: ``terms`` maps a monomial to a non-zero rational. Immutable."""

    __slots__ = ("_hash", "terms")

    def __init__(self, terms: dict[Monomial, mpq]) -> None:
        self.terms = terms
        self._hash: int | None = None

    def __add__(self, other: Coefficient) -> Coefficient:
        """Adds the shorter sum into a copy of the longer."""
        if type(other) is Scalar:
            small, large = other.terms, self.terms
            if len(small) > len(large):
                small, large = large, small
        elif not isinstance(other, RATIONALS):
            return NotImplemented
        elif not other:
            return self
        else:
            small, large = {UNIT: other}, self.terms
        terms = large.copy()
        for monomial, number in small.items():
            number += terms.get(monomial, 0)
            if number:
                terms[monomial] = number
            else:
                del terms[monomial]
        return from_terms(terms)

    __radd__ = __add__

    def __neg__(self) -> Scalar:
        return Scalar({monomial: -number for monomial, number in self.terms.items()})

    def __sub__(self, other: Coefficient) -> Coefficient:
        return self + -other

    def __rsub__(self, other: Coefficient) -> Coefficient:
        return -self + other

    def __mul__(self, other: Coefficient) -> Coefficient:
        """Multiplies out, and replaces each power that collapses, such as i², by its value."""
        if type(other) is not Scalar:
            if not isinstance(other, RATIONALS):
                return NotImplemented
            if other == 1:
                return self
            return Scalar({m: number * other for m, number in self.terms.items()}) if other else 0
        if len(self.terms) == 1 == len(other.terms):
            ((left, x),), ((right, y),) = self.terms.items(), other.terms.items()
            monomial, factor = monomial_product(left, right)
            if type(factor) is not Scalar and factor:
                return Scalar({monomial: x * y * factor}) if monomial else x * y * factor
        terms: dict[Monomial, mpq] = {}
        for left, x in self.terms.items():
            for right, y in other.terms.items():
                monomial, factor = monomial_product(left, right)
                if type(factor) is Scalar:
                    for part, number in terms_of(factor * from_terms({monomial: x * y})).items():
                        terms[part] = terms.get(part, 0) + number
                else:
                    terms[monomial] = terms.get(monomial, 0) + x * y * factor
            if len(terms) > 1000:
                check_size(len(terms), "A scalar coefficient")
        if not all(terms.values()):
            terms = {monomial: number for monomial, number in terms.items() if number}
        return from_terms(terms)

    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        return type(other) is Scalar and self.terms == other.terms

    def __hash__(self) -> int:
        if self._hash is None:
            self._hash = hash(frozenset(self.terms.items()))
        return self._hash

    def __repr__(self) -> str:
        return " + ".join(
            "*".join([str(number), *(f"({atom})**{power}" for atom, power in monomial)])
            for monomial, number in self.terms.items()
        )


RATIONALS = (int, type(mpq()), type(mpq().numerator))


def from_terms(terms: dict[Monomial, mpq]) -> Coefficient:
    """The coefficient with these non-zero terms."""
    if len(terms) == 1 and UNIT in terms:
        return terms[UNIT]
    return Scalar(terms) if terms else 0


def terms_of(value: Coefficient) -> dict[Monomial, mpq]:
    if type(value) is Scalar:
        return value.terms
    return {UNIT: value} if value else {}


def total(values: Iterable[Coefficient]) -> Coefficient:
    """The sum of many coefficients, in linear time."""
    terms: dict[Monomial, mpq] = {}
    for value in values:
        for monomial, number in terms_of(value).items():
            terms[monomial] = terms.get(monomial, 0) + number
    return from_terms({monomial: number for monomial, number in terms.items() if number})


def atom_power(atom: Atom, power: mpq = 1) -> Coefficient:
    power, factor = atom.reduced(power)
    return Scalar({frozenset({(atom, power)}): 1}) * factor if power else factor


def raised(value: Coefficient, power: int) -> Coefficient:
    """An integer power. A negative one needs a value of one term, with no delta in it."""
    if type(value) is not Scalar:
        return value**power if power >= 0 else mpq(value) ** power
    if len(value.terms) == 1:
        ((monomial, number),) = value.terms.items()
        result = raised(number, power)
        for atom, exponent in monomial if power else ():
            result = result * atom_power(atom, exponent * power)
        return result
    atoms = {atom for monomial in value.terms for atom, _ in monomial if atom.kind is Kind.PLAIN}
    independent = min(len(atoms), len(value.terms) - 1)
    check_size(comb(power + independent, independent), "A power of a scalar sum")
    result = 1
    for _ in range(power):
        result = result * value
    return result


IMAGINARY_ATOM = Atom(Kind.ROOT, S.ImaginaryUnit, period=2, value=-1)
IMAGINARY: Scalar = atom_power(IMAGINARY_ATOM)
HALF = mpq(1, 2)
