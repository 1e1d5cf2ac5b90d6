"""Sines, cosines and phases inside exact coefficients, and the identities that shorten them."""

from collections.abc import Callable, Collection, Mapping
from functools import lru_cache, reduce
from itertools import product
from typing import NamedTuple

import sympy as sp
from gmpy2 import mpq

from ..scalars.arithmetic import atom_key, atoms_of, by_power, leading_number, size
from ..scalars.conversion import to_scalar
from ..scalars.exact import (
    HALF,
    IMAGINARY,
    IMAGINARY_ATOM,
    Atom,
    Coefficient,
    Kind,
    Monomial,
    Scalar,
    atom_power,
    from_terms,
    raised,
    terms_of,
    total,
)
from ..scalars.short_forms import compact
from ..scalars.zero_test import simplified
from .root_sums import ExpRootSum

_LONG = 100  # terms of a coefficient that is not worth turning into sums of waves
_PARTNERS = {sp.cos: sp.sin, sp.sin: sp.cos, sp.cosh: sp.sinh, sp.sinh: sp.cosh}


class Wave(NamedTuple):
    """An atom that is ``weight * cos(angle)`` or ``weight * sin(angle)``. Hyperbolic ones have imaginary angles."""

    angle: Coefficient
    even: bool
    weight: Coefficient
    partner: Atom


@lru_cache(maxsize=1 << 14)
def wave_of(atom: Atom) -> Wave | None:
    function = atom.base.func
    if atom.kind is not Kind.PLAIN or function not in _PARTNERS:
        return None
    argument = atom.base.args[0]
    angle = to_scalar(argument) * (1 if function in (sp.cos, sp.sin) else IMAGINARY)
    partner = Atom(Kind.PLAIN, _PARTNERS[function](argument, evaluate=False))
    return Wave(angle, function in (sp.cos, sp.cosh), -IMAGINARY if function is sp.sinh else 1, partner)


def _is_generic(argument: sp.Expr) -> bool:
    """Whether SymPy would leave the cosine and sine as they are. It takes long to find that out itself."""
    if not argument.is_Mul or argument.could_extract_minus_sign() or not argument.free_symbols:
        return False
    return not argument.has(sp.I, sp.pi, sp.Function) and not any(x.is_zero for x in argument.free_symbols)


@lru_cache(maxsize=1 << 14)
def cos_sin(angle: Coefficient) -> tuple[Coefficient, Coefficient]:
    if any(atom.kind is Kind.COMPOUND for atom in atoms_of(angle)):
        angle = simplified(angle)
    if angle and leading_number(angle) < 0:
        cos, sin = cos_sin(-angle)
        return cos, -sin
    argument = compact(angle)
    if _is_generic(argument):
        return to_scalar(sp.cos(argument, evaluate=False)), to_scalar(sp.sin(argument, evaluate=False))
    return to_scalar(sp.cos(argument)), to_scalar(sp.sin(argument))


@lru_cache(maxsize=1 << 12)
def phase(angle: Coefficient) -> Coefficient:
    """exp(i angle)."""
    return to_scalar(sp.exp(compact(IMAGINARY * simplified(angle)), evaluate=False)) if angle else 1


def _paired(waves: Mapping[Coefficient, Coefficient]) -> Coefficient:
    terms, waves = [], dict(waves)
    while waves:
        angle, value = waves.popitem()
        other = waves.get(-angle)
        if other is not None and size(value + other) + size(value - other) <= size(value) + size(other):
            cos, sin = cos_sin(angle)
            terms += [(value + waves.pop(-angle)) * cos, (value - other) * IMAGINARY * sin]
        else:
            terms.append(value * phase(angle))
    return total(terms)


def superposed(waves: Mapping[Coefficient, Coefficient]) -> Coefficient:
    """The sum of ``value * exp(i angle)``, with opposite angles paired into cos and sin."""
    result = _paired(waves)
    if len(waves) > 1 and not any(-angle in waves for angle in waves):
        centre = total(waves) * raised(len(waves), -1)
        centred = {angle - centre: value for angle, value in waves.items()}
        if all(-angle in centred for angle in centred) and size(other := _paired(centred)) <= size(result):
            return other * phase(centre)
    return result


def is_phase(atom: Atom) -> bool:
    return atom.kind is Kind.EXPONENTIAL and atom.base is sp.E and atom.period is None


def _phase_angle(powers: Collection[tuple[Atom, mpq]]) -> Coefficient:
    return -IMAGINARY * total(to_scalar(atom.exponent) * power for atom, power in powers)


def _by_phase(value: Coefficient, atoms: Collection[Atom]) -> dict[Coefficient, Coefficient]:
    waves: dict[Monomial, dict] = {}
    for monomial, number in terms_of(value).items():
        phases = frozenset(pair for pair in monomial if pair[0] in atoms)
        waves.setdefault(phases, {})[monomial - phases] = number
    return {_phase_angle(phases): from_terms(terms) for phases, terms in waves.items()}


def with_paired_phases(value: Coefficient) -> Coefficient:
    """Write exp(ix) and exp(-ix) through cos and sin, unless that is longer."""
    phases = sorted(filter(is_phase, atoms_of(value)), key=atom_key)
    for atoms in [phases] + [[atom] for atom in phases] * (len(phases) > 1):
        waves = _by_phase(value, atoms)
        if any(angle and -angle in waves for angle in waves):
            value = min(_paired(waves), value, key=size)
    return value


def without_phases(value: Coefficient, phases: Collection[Atom] | None = None) -> Coefficient:
    """Write exp(ix) as cos x + i sin x, for these atoms or for all."""
    if phases is None:
        phases = {atom for atom in atoms_of(value) if is_phase(atom) and atom.exponent.has(sp.I)}
    pairs = ((cos_sin(angle), weight) for angle, weight in _by_phase(value, phases).items())
    return total(weight * (cos + IMAGINARY * sin) for (cos, sin), weight in pairs)


def spectrum(monomial: Monomial, chosen: Callable[[Atom], bool]) -> tuple[Monomial, dict]:
    """The other factors of a monomial, and its ``chosen`` waves and phases as {angle: weight of exp(i angle)}."""
    phases = {(atom, power) for atom, power in monomial if is_phase(atom) and chosen(atom)}
    waves = {(a, power) for a, power in monomial if wave_of(a) and 0 < power == int(power) and chosen(a)}
    offset = _phase_angle(phases)
    return monomial - phases - waves, {angle + offset: x for angle, x in _as_phases(waves).items()}


@lru_cache(maxsize=1 << 12)
def _in_phases(value: Coefficient) -> Coefficient:
    terms = []
    for monomial, number in terms_of(value).items():
        rest, weights = spectrum(monomial, lambda atom: True)
        terms += [from_terms({rest: number}) * x * phase(angle) for angle, x in weights.items()]
    return total(terms)


def with_phases(value: Coefficient) -> Coefficient:
    """Write cos x + i sin x as exp(ix), where that is shorter."""
    for atom in sorted(filter(wave_of, atoms_of(value)), key=atom_key):
        pair = (atom, wave_of(atom).partner)  # type: ignore[union-attr]
        if atom.base.func is sp.cos and atoms_of(value).issuperset((*pair, IMAGINARY_ATOM)):
            # Terms can merge only if they differ in these factors alone, and few such groups are distinct.
            merging = {*pair, IMAGINARY_ATOM, *atoms_of(phase(wave_of(atom).angle))}  # type: ignore[union-attr]
            powers = {x for monomial in value.terms for x in monomial if x[0] in merging}
            groups: dict[Monomial, dict] = {}
            for monomial, number in value.terms.items():
                groups.setdefault(monomial - powers, {})[monomial & powers] = number
            images = {rest: _in_phases(from_terms(terms)) for rest, terms in groups.items()}
            if sum(map(size, images.values())) < size(value):
                value = total(from_terms({rest: 1}) * image for rest, image in images.items())
    return value


def _changed(monomial: Monomial, *changes: tuple[Atom, int]) -> Monomial:
    powers = dict(monomial)
    for atom, change in changes:
        powers[atom] = powers.get(atom, 0) + change
    return frozenset(pair for pair in powers.items() if pair[1])


@lru_cache(maxsize=1 << 12)
def _sum_rule(first: Atom, second: Atom, sign: int) -> Coefficient:
    """``first * second + sign * (their partners)`` as one wave, or None."""
    x, y = wave_of(first), wave_of(second)
    assert x and y
    hyperbolic = [atom.base.func in (sp.cosh, sp.sinh) for atom in (first, second)]
    if not x.even or hyperbolic[0] != hyperbolic[1]:
        return None
    if y.even:
        return cos_sin(x.angle + y.angle * (sign if hyperbolic[0] else -sign))[0]
    return cos_sin(y.angle + x.angle * sign)[1] * y.weight


def _joined_pairs(value: Scalar, fresh: Collection[Atom]) -> Coefficient:
    """Join pairs of terms by the addition formulas, in an order that is the same in every process.

    A monomial is coded as one integer with a digit for each atom, so that exchanging waves is an addition.
    """
    atoms = sorted(atoms_of(value), key=atom_key)
    powers = sorted({power for monomial in value.terms for _, power in monomial})
    # Powers that are no natural numbers get digits too far apart for an exchange to turn one into another.
    whole = {
        power: int(power) if 0 < power == int(power) < 990 else 1000 + 4 * k for k, power in enumerate(powers)
    }
    digits = {atom: (1000 + 4 * len(powers)) ** k for k, atom in enumerate(atoms)}
    partners = {a: digits[w.partner] - digits[a] for a in atoms if (w := wave_of(a)) and w.partner in digits}
    terms = {sum(digits[a] * whole[p] for a, p in monomial): monomial for monomial in value.terms}
    common, merged = frozenset.intersection(*value.terms), []
    for code in sorted(terms):
        if (monomial := terms.get(code)) is None:
            continue
        number = value.terms[monomial]
        waves = sorted((digits[a], a, p) for a, p in monomial - common if a in partners and whole[p] < 1000)
        for (_, first, power), (_, second, _) in product(waves, waves):
            step = partners[first] + partners[second]
            other = terms.get(code + step) if step and (first is not second or power > 1) else None
            if (
                other is None
                or abs(value.terms[other]) != abs(number)
                or not (first in fresh or second in fresh)
            ):
                continue
            if (wave := _sum_rule(first, second, 1 if value.terms[other] == number else -1)) is not None:
                del terms[code], terms[code + step]
                merged.append(from_terms({_changed(monomial, (first, -1), (second, -1)): number}) * wave)
                break
    return total([from_terms({m: value.terms[m] for m in terms.values()}), *merged]) if merged else value


def contracted(value: Coefficient, fresh: frozenset[Atom]) -> Coefficient:
    """Use the addition formulas backwards, on products that hold one of the ``fresh`` atoms."""
    if type(value) is not Scalar:
        return value
    # Without the factors that all terms share, many coefficients of a pulse sequence are the same small problem.
    inert = frozenset([pair for pair in frozenset.intersection(*value.terms) if pair[0] not in fresh])
    core = from_terms({monomial - inert: number for monomial, number in value.terms.items()})
    short = _contracted(core, fresh)
    return value if short == core else from_terms({inert: 1}) * short


@lru_cache(maxsize=1 << 10)
def _contracted(value: Coefficient, fresh: frozenset[Atom]) -> Coefficient:
    """Join pairs of terms until none is left, and then write sin x cos x through sin 2x."""
    while size(value) > 1 and (joined := _joined_pairs(value, fresh)) is not value:
        value = joined
    for atom in sorted(fresh, key=atom_key):
        wave = wave_of(atom)
        assert wave
        pair = {(atom, 1), (wave.partner, 1)}
        if not wave.even and any(pair <= monomial for monomial in terms_of(value)):
            doubled = cos_sin(2 * wave.angle)[1] * wave.weight * HALF
            value = total(
                from_terms({m - pair: x}) * doubled if pair <= m else from_terms({m: x})
                for m, x in value.terms.items()
            )
    return value


def _as_phases(powers: Collection[tuple[Atom, mpq]]) -> dict[Coefficient, Coefficient]:
    """A product of whole positive powers of waves, as {angle: weight of exp(i angle)}."""
    weights: dict[Coefficient, Coefficient] = {0: 1}
    for atom, power in powers:
        wave = wave_of(atom)
        assert wave
        up = wave.weight * HALF * (1 if wave.even else -IMAGINARY)
        for _ in range(int(power)):
            weights, previous = {}, weights
            for angle, value in previous.items():
                for new, weight in ((angle + wave.angle, up), (angle - wave.angle, up if wave.even else -up)):
                    weights[new] = weights.get(new, 0) + value * weight
    return {angle: value for angle, value in weights.items() if value}


@lru_cache(maxsize=1 << 12)
def _linear(powers: Monomial) -> Coefficient:
    return _paired(_as_phases(powers))


def _families(value: Coefficient) -> list[set[Atom]]:
    """The waves of ``value``, grouped by angles in rational ratio."""
    families: dict[Coefficient, set[Atom]] = {}
    for atom in sorted(filter(wave_of, atoms_of(value)), key=atom_key):
        if angle := wave_of(atom).angle:  # type: ignore[union-attr]
            families.setdefault(angle * (1 / leading_number(angle)), set()).add(atom)
    return list(families.values())


def _linearized(value: Coefficient, family: set[Atom]) -> Coefficient:
    """Turn products of one family's waves into sums."""
    parts = {
        m: frozenset((a, p) for a, p in m if a in family and 0 < p == int(p) < 50) for m in terms_of(value)
    }
    if all(sum(power for _, power in part) < 2 for part in parts.values()):
        return value
    return total(from_terms({m - part: value.terms[m]}) * _linear(part) for m, part in parts.items())


def _over_one_denominator(value: Coefficient) -> Coefficient:
    """Add up fractions where that saves terms, as in 1 - x/(x + y)."""
    sums = [atom for atom in atoms_of(value) if atom.kind is Kind.COMPOUND and atom.base.is_Add]
    for atom in sorted(sums, key=atom_key):
        parts = by_power(value, atom)
        for power in sorted(parts, reverse=True):
            if power in parts and power - 1 in parts and power <= HALF:
                merged = parts[power] * atom.value + parts[power - 1]
                if size(merged) < size(parts[power]) + size(parts[power - 1]):
                    parts[power - 1] = merged
                    del parts[power]
        value = total(part * atom_power(atom, power) for power, part in parts.items())
    return value


def _by_function(value: Coefficient, change: Callable[[Coefficient], Coefficient]) -> Coefficient:
    """Apply ``change`` to the factor of each product of functions of the time."""
    fractions: dict[Monomial, dict] = {}
    for monomial, number in terms_of(value).items():
        functions = frozenset(
            (a, p) for a, p in monomial if is_phase(a) or wave_of(a) or a.base.func is ExpRootSum
        )
        fractions.setdefault(functions, {})[monomial - functions] = number
    return total(change(from_terms(terms)) * from_terms({part: 1}) for part, terms in fractions.items())


def with_fractions_added(value: Coefficient) -> Coefficient:
    """An equal coefficient with no more terms, in which each function of the time has one fraction before it."""
    if size(value) < 3 or not any(atom.kind is Kind.COMPOUND for atom in atoms_of(value)):
        return value
    linear = reduce(_linearized, _families(value), value) if size(value) < _LONG else value
    return min(
        value, *(_by_function(x, _over_one_denominator) for x in dict.fromkeys((value, linear))), key=size
    )


def shortened(value: Coefficient) -> Coefficient:
    """An equal coefficient with no more terms: cos² + sin² and common factors of fractions are cancelled."""
    previous = None
    while 1 < size(value) != previous:
        previous = size(value)
        for family in _families(value):
            value = min(value, _linearized(value, family), key=size)
    if size(value) < 2:
        return value
    # The kernel's zero test would evaluate each function of time, and hand near misses to SymPy's simplify.
    return _by_function(value, simplified)


def vanishes(value: Coefficient) -> bool:
    """Whether a coefficient is provably zero."""
    if size(value) < 2:
        return not value
    by_angle: dict[Coefficient, list[Coefficient]] = {}
    for monomial, number in value.terms.items():
        rest, weights = spectrum(monomial, lambda atom: True)
        for angle, weight in weights.items():
            by_angle.setdefault(angle, []).append(from_terms({rest: number}) * weight)
    if not any(simplified(total(terms)) for terms in by_angle.values()):
        return True
    return len(by_angle) > 1 and not simplified(value)


def unit_roots_expanded(value: Coefficient) -> Coefficient:
    """Write exp(i pi r) as cos + i sin, so that it can cancel against square roots."""
    terms = []
    for monomial, number in terms_of(value).items():
        for atom, power in monomial:
            if atom.kind is Kind.EXPONENTIAL and atom.period is not None:
                cos, sin = cos_sin(to_scalar(sp.pi) * power)
                number = number * (cos + IMAGINARY * sin)
            else:
                number = number * atom_power(atom, power)
        terms.append(number)
    return total(terms)
