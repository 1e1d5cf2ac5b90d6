"""Functions of time as sums of t^k exp(λt), and the test for a resonance between Floats."""

from collections.abc import Iterable
from functools import lru_cache

import sympy as sp

from ..scalars.arithmetic import atoms_of
from ..scalars.conversion import atom_symbols, scalar_symbols, to_scalar, to_sympy
from ..scalars.exact import IMAGINARY, Atom, Coefficient, Kind, Monomial, from_terms, raised, terms_of, total
from ..scalars.zero_test import simplified
from .waves import is_phase, spectrum, unit_roots_expanded, wave_of

_ROUNDING = 50  # units in the last digit by which Floats that stand for one frequency may differ


@lru_cache(maxsize=1 << 12)
def _moves(atom: Atom, t: sp.Symbol) -> bool:
    return t in atom_symbols(atom)


def by_time_dependence(value: Coefficient, t: sp.Symbol) -> dict[Monomial, Coefficient]:
    """The constant that multiplies each function of time."""
    groups: dict[Monomial, dict] = {}
    for monomial, number in terms_of(value).items():
        moving = frozenset(pair for pair in monomial if _moves(pair[0], t))
        groups.setdefault(moving, {})[monomial - moving] = number
    return {moving: from_terms(terms) for moving, terms in groups.items()}


@lru_cache(maxsize=1 << 12)
def growth(moving: Monomial, t: sp.Symbol) -> tuple[int, Coefficient] | None:
    """(k, λ) if the monomial is t^k exp(λt)."""
    k, rates = 0, []
    for atom, power in moving:
        if atom.kind is Kind.PLAIN and atom.base == t and power > 0 and power.denominator == 1:
            k = int(power)
        elif atom.kind is Kind.EXPONENTIAL and not sp.Tuple(atom.base, atom.exponent / t).has(t):
            rates.append(to_scalar(atom.exponent / t * sp.log(atom.base)) * power)
        else:
            return None
    return k, simplified(total(rates))


@lru_cache(maxsize=1 << 10)
def _wave_as_exponentials(atom: Atom, t: sp.Symbol) -> Coefficient:
    """None unless the atom is a cos, sin, cosh or sinh of constant frequency."""
    wave = wave_of(atom)
    if wave is None or any(growth(m, t) not in ((0, 0), (1, 0)) for m in by_time_dependence(wave.angle, t)):
        return None
    weights = spectrum(frozenset({(atom, 1)}), lambda _: True)[1]
    phases = (
        x * to_scalar(sp.exp(to_sympy(IMAGINARY * angle), evaluate=False)) for angle, x in weights.items()
    )
    # A fraction of a turn goes into the amplitudes, where it becomes a plain number.
    return unit_roots_expanded(total(phases))


def with_exponentials(value: Coefficient, t: sp.Symbol, phases: set[Atom] | None = None) -> Coefficient:
    """Rewrite the waves of each term that then is t^k exp(λt). ``phases`` collects what came from cos and sin."""
    parts = []
    for moving, product in by_time_dependence(value, t).items():
        waves = frozenset((a, p) for a, p in moving if 0 < p == int(p) and _wave_as_exponentials(a, t))
        if growth(moving - waves, t):
            moving -= waves
            for atom, power in waves:
                product = product * raised(pair := _wave_as_exponentials(atom, t), int(power))
                if phases is not None and atom.base.func in (sp.cos, sp.sin):
                    phases.update(filter(is_phase, atoms_of(pair)))
        parts.append(product * from_terms({moving: 1}))
    return total(parts)


def exponential_terms(value: Coefficient, t: sp.Symbol) -> list[tuple[Coefficient, int, Coefficient]] | None:
    """``value`` as a sum of weight * t**k * exp(λt), if it is one. The time counts as real."""
    if t not in scalar_symbols(value):
        return [(value, 0, 0)]
    value = with_exponentials(to_scalar(to_sympy(value).replace(sp.conjugate(t), t)), t)
    terms = []
    for moving, weight in by_time_dependence(value, t).items():
        if (found := growth(moving, t)) is None:
            return None
        terms.append((weight, *found))
    return terms


def is_rounding_error(frequency: sp.Expr, sources: Iterable[sp.Expr], digits: int) -> bool:
    """Whether a frequency is only the rounding of the Floats that it was made from, as 0.1 + 0.2 - 0.3 is.

    The number before each product of symbols is compared with the largest one that the ``sources`` have there.
    """
    own, *others = (x.evalf(2 * digits).as_coefficients_dict() for x in (frequency, *sources))
    return all(
        abs(number) * 10**digits < _ROUNDING * max((abs(other.get(unit, 0)) for other in others), default=0)
        for unit, number in own.items()
        if number
    )
