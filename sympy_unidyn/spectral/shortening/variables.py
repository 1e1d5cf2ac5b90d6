"""The variables in which a scalar is a Laurent polynomial: one for each angle, decay, function, radical and symbol."""

from enum import Enum
from functools import cache, lru_cache
from math import floor

import sympy as sp
from flint import fmpq_mpoly
from gmpy2 import mpq

from ...scalars.arithmetic import Ring, atom_key, atoms_of, content
from ...scalars.conversion import to_scalar
from ...scalars.exact import (
    IMAGINARY,
    IMAGINARY_ATOM,
    Atom,
    Coefficient,
    Kind,
    Monomial,
    atom_power,
    from_terms,
    terms_of,
    total,
)
from ...scalars.short_forms import monomial_order, power_expr
from ..waves import is_phase, wave_of, without_phases

Key = tuple[int, ...]  # the power of each column's variable
_I = (IMAGINARY_ATOM, 1)


class Motion(Enum):
    CIRCULAR = "exp(ix), which pairs with its inverse into cos and sin"
    HYPERBOLIC = "exp(x), which pairs into cosh and sinh"
    DECAY = "exp(x) that stays as it is, since exp(-x) cosh(x) would overflow"
    OPAQUE = "any other function"


@lru_cache(maxsize=1 << 12)
def exponent_terms(atom: Atom) -> dict[Monomial, mpq] | None:
    """The terms of x, if the atom is exp(x), or a wave that is made of exp(x) and exp(-x)."""
    if is_phase(atom):
        return terms_of(without_phases(to_scalar(atom.exponent)))
    return terms_of(IMAGINARY * wave.angle) if (wave := wave_of(atom)) else None


@lru_cache(maxsize=1 << 12)
def is_algebraic(atom: Atom) -> bool:
    """Whether the atom is a symbol, a constant, or a root of a polynomial in such."""
    if atom.kind is Kind.COMPOUND:
        pairs = (pair for monomial in terms_of(atom.value) for pair in monomial)
        return atom.period is not None and all(power > 0 and is_algebraic(inner) for inner, power in pairs)
    if atom.kind is Kind.ROOT:
        return atom.exponent == 1
    return atom.kind is Kind.PLAIN and (atom.base.is_Atom or isinstance(atom.base, sp.Indexed | sp.conjugate))


def whole_part(atom: Atom, power: mpq) -> int:
    """The part of a power that is a power of the sum that the atom stands for."""
    if atom.kind is not Kind.COMPOUND or atom.period is None:
        return 0
    return floor(power) if is_algebraic(atom) or power.denominator == 1 else 0


def _depth(atom: Atom) -> int:
    if atom.kind is not Kind.COMPOUND:
        return 0 if atom.kind is Kind.PLAIN else 1
    return 2 + max(map(_depth, atoms_of(atom.value)), default=0)


@lru_cache(maxsize=1 << 12)
def power_cost(atom: Atom, power: mpq) -> int:
    """The operations that a power takes to write."""
    if atom.kind is Kind.PLAIN and atom.base.is_Symbol:
        return (abs(power) != 1) + (power.denominator != 1)
    return int(sp.count_ops(power_expr(atom, abs(power))))


class Variables:
    """The columns of a scalar's keys, and the ring of the coefficients beside them.

    A column is exp(step * monomial), or atom**step for an opaque atom. Its step is half of the least that occurs, so
    that a sum can be centred. Variables are taken as independent, which may miss an identity but never assumes one.
    """

    def __init__(self, value: Coefficient) -> None:
        self._powers: dict[Monomial, set] = {}
        self._opaque: dict[Atom, set] = {}
        self._paired: set[Monomial] = set()
        self._algebraic: set[tuple[Atom, mpq]] = {_I}
        self._collect(value, False)
        self.units: list[Monomial] = sorted(self._powers, key=monomial_order)
        self.motions = [self._motion(unit) for unit in self.units]
        self.steps = [content(self._powers[unit]) / 2 for unit in self.units]
        for k, unit in enumerate(self.units):
            if self.motions[k] is Motion.DECAY and max(self._powers[unit]) < 0:
                self.steps[k] *= -1
        for atom in sorted(self._opaque, key=atom_key):
            self.units.append(frozenset({(atom, 1)}))
            self.motions.append(Motion.OPAQUE)
            self.steps.append(content(self._opaque[atom]) / 2)
        self.origin: Key = (0,) * len(self.units)
        self._column = {
            (unit, m is Motion.OPAQUE): k
            for k, (unit, m) in enumerate(zip(self.units, self.motions, strict=True))
        }
        # Outer radicals lead, so that the remainder by W² - radicand lowers W.
        self.ring = Ring(
            from_terms({frozenset({pair}): 1 for pair in self._algebraic}), rank=lambda atom: -_depth(atom)
        )
        self.i = self.ring.element(IMAGINARY)
        self.generators = self.ring.generators
        self.i_index = self.generators.index(_I)
        self.relations: dict[int, fmpq_mpoly] = {
            k: self.ring.element(atom_power(atom, power)) ** int(atom.period / power)
            - self.ring.element(atom.value)
            for k, (atom, power) in enumerate(self.generators)
            if atom.period is not None
        }
        self.angle_cost = cache(self._angle_cost)

    def _collect(self, value: Coefficient, below: bool) -> None:
        for atom, power in {pair for monomial in terms_of(value) for pair in monomial}:
            if whole := whole_part(atom, power):
                self._collect(atom.value, below or whole < 0)
                power -= whole
            if not power:
                continue
            if is_algebraic(atom):
                self._algebraic.add((atom, abs(power)))
                self._collect(atom.value if atom.kind is Kind.COMPOUND else 0, below)
            elif (terms := exponent_terms(atom)) is not None and (is_phase(atom) or power.denominator == 1):
                for unit, number in terms.items():
                    self._powers.setdefault(unit, set()).add(number * power if is_phase(atom) else number)
                    if below or not is_phase(atom):
                        self._paired.add(unit)
            else:
                self._opaque.setdefault(atom, set()).add(power)

    def _motion(self, unit: Monomial) -> Motion:
        if _I in unit:
            return Motion.CIRCULAR
        both_signs = min(self._powers[unit]) < 0 < max(self._powers[unit])
        return Motion.HYPERBOLIC if both_signs or unit in self._paired else Motion.DECAY

    def columns(self, *motions: Motion) -> tuple[int, ...]:
        return tuple(k for k, motion in enumerate(self.motions) if motion in motions)

    def key(self, terms: dict[Monomial, mpq], power: mpq = 1, opaque: bool = False) -> Key:
        """The key of exp(power * Σ terms), or of a power of an opaque atom."""
        key = list(self.origin)
        for unit, number in terms.items():
            k = self._column[unit, opaque]
            key[k] = int(number * power / self.steps[k])
        return tuple(key)

    def exponent(self, key: Key) -> Coefficient:
        """x, where exp(x) is the part of the key that is not opaque."""
        columns = zip(key, self.units, self.steps, self.motions, strict=True)
        return total(
            from_terms({unit: n * step}) for n, unit, step, m in columns if n and m is not Motion.OPAQUE
        )

    def _angle_cost(self, key: Key) -> int:
        """About the operations of ``exponent(key)`` without its i, with shared factors written once."""
        terms = [(self.units[k] - {_I}, abs(n * self.steps[k])) for k, n in enumerate(key) if n]
        shared = frozenset.intersection(*(unit for unit, _ in terms))
        scale = content(number for _, number in terms)
        factors = [*shared, *(pair for unit, _ in terms for pair in unit - shared)]
        numbers = (scale.numerator != 1) + (scale.denominator != 1) + sum(x != scale for _, x in terms)
        return max(sum(1 + power_cost(*pair) for pair in factors) - 1, 0) + numbers

    def reduced(self, p: fmpq_mpoly) -> fmpq_mpoly:
        """With every radical, and i, to a power below its index."""
        for relation in self.relations.values():
            p %= relation
        return p

    def mirrored(self, p: fmpq_mpoly, generator: int) -> fmpq_mpoly:
        """With the other sign for a generator in which p is linear."""
        return p - 2 * self.ring.gens[generator] * p.derivative(generator)

    def opaque_factors(self, key: Key) -> list[tuple[Atom, mpq]]:
        return [
            (next(iter(self.units[k]))[0], key[k] * self.steps[k])
            for k in self.columns(Motion.OPAQUE)
            if key[k]
        ]
