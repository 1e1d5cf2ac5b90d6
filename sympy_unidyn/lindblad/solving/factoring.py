"""What closed forms need from SymPy's polynomials: characteristic polynomials, factors and compact fractions."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, lru_cache
from itertools import combinations
from math import comb, lcm, prod
from typing import Any

import sympy as sp
from gmpy2 import mpq
from sympy.polys.matrices import DomainMatrix

from ...allowance import TooLarge, allowance
from ...limits import check_size
from ...scalars.arithmetic import (
    atom_key,
    atoms_of,
    by_power,
    content,
    divided,
    factored,
    quotient,
    size,
    variable,
)
from ...scalars.conversion import atom_expr, reciprocal, to_scalar, to_sympy
from ...scalars.exact import IMAGINARY, IMAGINARY_ATOM, Coefficient, Kind, atom_power, raised, terms_of, total
from ...scalars.factoring import hensel_factors, ring_of
from ...scalars.zero_test import simplified
from .laplace import Poly, S, shifted

Rows = list[dict[int, Coefficient]]  # a sparse square matrix

# Shares of the size limit. A factor that is missed only makes a result longer.
_POLE_SHARE, _TIDYING_SHARE = 0.5, 0.02
_GCD_MONOMIALS, _FIELD_ROOTS = 100_000, 3
_S_ATOM = variable("s")[0]


def is_gaussian(value: Coefficient) -> bool:
    return all(atom is IMAGINARY_ATOM for monomial in terms_of(value) for atom, _ in monomial)


def gaussian_matrix(rows: Rows, columns: int) -> DomainMatrix:
    entries = {
        i: {j: sp.QQ_I.from_sympy(to_sympy(x)) for j, x in row.items()} for i, row in enumerate(rows) if row
    }
    return DomainMatrix(entries, (len(rows), columns), sp.QQ_I)


def gaussian_value(number: object) -> Coefficient:
    return to_scalar(sp.QQ_I.to_sympy(number))


class _Ring:
    """SymPy's sparse polynomials in the atoms of some coefficients, with i as one more generator."""

    def __init__(self, values: Iterable[Coefficient]) -> None:
        powers = {pair for value in values for monomial in terms_of(value) for pair in monomial}
        # A negative or fractional power of an atom is a generator of its own.
        self._unit_of = {(a, p): (a, 1) if p > 0 and p % 1 == 0 else (a, p) for a, p in powers}
        self._units = sorted(set(self._unit_of.values()), key=str)
        self.domain = sp.QQ[[sp.Dummy() for _ in self._units]]

    def element(self, value: Coefficient) -> Any:
        terms = {}
        for monomial, x in terms_of(value).items():
            exponents = {self._unit_of[pair]: int(pair[1] / self._unit_of[pair][1]) for pair in monomial}
            terms[tuple(exponents.get(unit, 0) for unit in self._units)] = sp.QQ(
                int(x.numerator), int(x.denominator)
            )
        return self.domain.ring.from_dict(terms)

    def value(self, element: Any) -> Coefficient:
        return total(
            prod(
                (
                    atom_power(atom, power * n)
                    for (atom, power), n in zip(self._units, exponents, strict=True)
                    if n
                ),
                start=mpq(int(x.numerator), int(x.denominator)),
            )
            for exponents, x in element.items()
        )


def _symbol_count(rows: Rows) -> int:
    return len(atoms_of(*(x for row in rows for x in row.values())) - {IMAGINARY_ATOM})


def block_cost(rows: Rows) -> int:
    """About the number of terms that a closed form passes through."""
    n = len(rows)
    return n**3 * comb(n + max(_symbol_count(rows) - 1, 0), n) // 8


def characteristic(rows: Rows) -> Poly:
    """det(s - A)."""
    n, values = len(rows), [x for row in rows for x in row.values()]
    check_size(
        block_cost(rows),
        f"A closed form for {n} coupled moments in {_symbol_count(rows)} parameters (fewer, if params gives values)",
    )
    if n == 1:
        return (-rows[0].get(0, 0), 1)
    if all(map(is_gaussian, values)):
        return tuple(map(gaussian_value, reversed(gaussian_matrix(rows, n).charpoly())))
    ring = _Ring(values)
    entries = {i: {j: ring.element(x) for j, x in row.items()} for i, row in enumerate(rows) if row}
    coefficients = DomainMatrix(entries, (n, n), ring.domain).charpoly()
    return tuple(simplified(ring.value(coefficient)) for coefficient in reversed(coefficients))


def poly_expr(p: Poly, s: sp.Expr) -> sp.Expr:
    return sp.Add(*(to_sympy(x) * s**k for k, x in enumerate(p)))


def square_root(value: Coefficient) -> sp.Expr:
    """One of the two square roots, with squared factors taken out."""
    factors = _factors(value)
    number, rest = sp.expand(sp.Mul(*(base ** (power % 2) for base, power in factors))).as_content_primitive()
    return sp.Mul(*(base ** (power // 2) for base, power in factors)) * sp.sqrt(number) * sp.sqrt(rest)


def _factored(value: Coefficient, share: float) -> tuple[Coefficient, list[tuple[Coefficient, int]]]:
    """As ``factored``. If that takes too long, only what all terms share is taken out."""
    with suppress(TooLarge), allowance(share):
        return factored(value)
    first, *others = map(dict, terms_of(value))
    floors = {atom: min(power, *(other.get(atom, 0) for other in others)) for atom, power in first.items()}
    unit = content(terms_of(value).values()) * prod(atom_power(a, p) for a, p in floors.items() if p > 0)
    return unit, [(value * raised(unit, -1), 1)]


def _monic(value: Coefficient) -> Poly:
    parts = by_power(value, _S_ATOM)
    inverse = reciprocal(parts[max(parts)])
    return (*(simplified(parts.get(k, 0) * inverse) for k in range(max(parts))), 1)


def monic_factors(p: Poly, thorough: bool) -> Counter[Poly]:
    """The factors of a monic polynomial; ``thorough`` also looks for those with complex or algebraic numbers."""
    if len(p) == 2:
        return Counter([p])
    atoms = atoms_of(*p)
    if any(atom.kind is Kind.COMPOUND for atom in atoms):
        # Sums in denominators hide factors. Scaling the roots by a common denominator clears them.
        ratios = [sp.fraction(sp.together(to_sympy(x))) for x in reversed(p)]
        scale = _root_scale([to_scalar(below) for _, below in ratios])
        cleared = tuple(
            divided(to_scalar(above) * raised(scale, k), to_scalar(below))
            for k, (above, below) in enumerate(ratios)
        )[::-1]
        if size(scale) > 1 and atoms_of(*cleared) != atoms:
            return Counter(
                {
                    tuple(divided(x, raised(scale, len(q) - 1 - k)) for k, x in enumerate(q)): count
                    for q, count in _centred_factors(cleared, thorough).items()
                }
            )
    return _centred_factors(p, thorough)


def _root_scale(denominators: list[Coefficient]) -> Coefficient:
    """A product of sums whose k-th power the k-th denominator divides, but for a single term."""
    powers: dict[Coefficient, int] = {}
    for k, denominator in enumerate(denominators[1:], 1):
        for part, count in _parts(denominator)[1]:
            powers[part] = max(powers.get(part, 0), -(-count // k))
    return prod(raised(part, count) for part, count in powers.items())


def _centred_factors(p: Poly, thorough: bool) -> Counter[Poly]:
    # Centring the roots takes out what they share, such as the mean loss rate, and leaves far fewer terms.
    centre = p[-2] * mpq(-1, len(p) - 1)
    centred = shifted(p, centre)
    if sum(map(size, centred)) >= sum(map(size, p)):
        centre, centred = 0, p
    zeros = next(k for k, x in enumerate(centred) if x)
    found = Counter({S: zeros})
    for rough, count in _factored(_in_s(centred[zeros:]), _POLE_SHARE)[1]:
        if max(by_power(rough, _S_ATOM)):
            for part, repeats in _algebraic_factors(_monic(rough)) if thorough else [(_monic(rough), 1)]:
                for factor in _split_quadratic(part) if thorough else [part]:
                    found[factor] += count * repeats
    return Counter({shifted(factor, -centre): count for factor, count in found.items() if count})


def _in_s(p: Poly) -> Coefficient:
    return total(x * atom_power(_S_ATOM, k) for k, x in enumerate(p))


def _algebraic_factors(p: Poly) -> list[tuple[Poly, int]]:
    """The factors whose numbers hold i, or the roots of integers that p holds."""
    if len(p) == 2:
        return [(p, 1)]
    degree = len(p) - 1
    terms = [(k, dict(monomial), x) for k, value in enumerate(p) for monomial, x in terms_of(value).items()]
    numbers = {a for a in atoms_of(*p) if a.kind is Kind.ROOT and atom_expr(a, 1).is_number}
    atoms = sorted(atoms_of(*p) - numbers, key=atom_key)
    roots = {atom_expr(a, m[a]) for _, m, _ in terms for a in numbers & m.keys()} - {sp.I}
    if len(roots) > _FIELD_ROOTS:
        return [(p, 1)]
    field = sp.QQ.algebraic_field(sp.I, *sp.ordered(roots)) if roots else sp.QQ_I
    # Each variable is a root of an atom, and s is scaled by enough of it that no power is negative.
    steps = [mpq(1, lcm(*(mpq(m.get(a, 0)).denominator for _, m, _ in terms))) for a in atoms]
    lifts = [max(-m.get(a, 0) for _, m, _ in terms) for a in atoms]
    ring, in_field = ring_of(len(atoms) + 1, field), cache(field.from_sympy)
    monic = ring.zero
    for k, m, x in terms:
        powers = zip(atoms, lifts, steps, strict=True)
        key = (k, *(int((m.get(a, 0) + (degree - k) * lift) / step) for a, lift, step in powers))
        monic += ring(
            {key: in_field(to_sympy(x) * sp.Mul(*(atom_expr(a, m[a]) for a in numbers & m.keys())))}
        )

    def restored(factor: Any) -> Poly:
        order = factor.degree()
        coefficients: list[Coefficient] = [0] * (order + 1)
        for (k, *powers), x in factor.items():
            value = to_scalar(field.to_sympy(x))
            for atom, n, lift, step in zip(atoms, powers, lifts, steps, strict=True):
                value = value * atom_power(atom, n * step - (order - k) * lift)
            coefficients[k] += value
        return tuple(map(simplified, coefficients))

    with suppress(TooLarge), allowance(_POLE_SHARE / 4):
        return [(restored(factor), count) for factor, count in hensel_factors(monic)]
    return [(p, 1)]


def _split_quadratic(p: Poly) -> list[Poly]:
    if len(p) != 3:
        return [p]
    half = p[1] * mpq(1, 2)
    root = square_root(p[0] - half * half)
    if any(not x.exp.is_integer and not x.base.is_Rational for x in root.atoms(sp.Pow)):
        return [p]
    return [(simplified(half + IMAGINARY * to_scalar(root) * sign), 1) for sign in (1, -1)]


@lru_cache(maxsize=1 << 10)
def _parts(value: Coefficient) -> tuple[Coefficient, list[tuple[Coefficient, int]]]:
    """A single term or a number, and sums of mostly positive terms with their powers."""
    if is_gaussian(value):
        return value, []
    unit, factors = _factored(value, _TIDYING_SHARE)
    parts = []
    for factor, count in factors:
        excess = 2 * sum(x < 0 for x in terms_of(factor).values()) - size(factor)
        sign = -1 if excess > 0 or (not excess and to_sympy(factor).could_extract_minus_sign()) else 1
        unit = unit * sign**count
        parts.append((factor * sign, count))
    return unit, parts


def _factors(value: Coefficient) -> list[tuple[sp.Expr, int]]:
    """Bases and their powers."""
    unit, parts = _parts(value)
    factors = [(to_sympy(part), count) for part, count in parts]
    for factor in sp.Mul.make_args(to_sympy(unit)):
        base, power = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
        factors.append((base, int(power)))
    return factors


def _without_gcd(numerator: Coefficient, denominator: Coefficient) -> tuple[Coefficient, Coefficient]:
    """SymPy's gcd packs a polynomial into one integer, with digits for every monomial within its degrees."""
    if size(denominator) > 1:
        ring = _Ring([numerator, denominator])
        above, below = ring.element(numerator), ring.element(denominator)
        if (
            prod(max(pair) + 1 for pair in zip(above.degrees(), below.degrees(), strict=True))
            <= _GCD_MONOMIALS
        ):
            common, above, below = above.cofactors(below)
            if not common.is_ground:
                return ring.value(above), ring.value(below)
    return numerator, denominator


def _cancelled(
    numerator: Coefficient, denominators: list[Coefficient]
) -> tuple[Coefficient, list[Coefficient]]:
    below: list[Coefficient] = []
    coprime: dict[Coefficient, list[Coefficient]] = {}
    for original in denominators:
        if original in coprime:
            below += coprime[original]
            continue
        before, first = numerator, len(below)
        numerator, denominator = _without_gcd(numerator, original)
        unit, parts = _parts(denominator)
        below.append(unit)
        for part, count in parts:
            with suppress(TooLarge), allowance(_TIDYING_SHARE):
                while count and (reduced := quotient(numerator, part)) is not None:
                    numerator, count = reduced, count - 1
            below += [part] * count
        if numerator is before:
            coprime[original] = below[first:]
    return numerator, below


def fraction(numerator: Coefficient, denominators: Iterable[Coefficient]) -> sp.Expr:
    """The quotient, factored, with conjugate factors of the denominator multiplied together."""
    if not numerator:
        return sp.S.Zero
    denominators = list(denominators)
    if all(map(is_gaussian, [numerator, *denominators])):
        above, below = (sp.QQ_I.from_sympy(to_sympy(x)) for x in (numerator, prod(denominators)))
        return sp.QQ_I.to_sympy(above / below)
    numerator, denominators = _cancelled(numerator, denominators)
    powers: dict[sp.Expr, int] = {}
    for value, sign in [(numerator, 1), *((x, -1) for x in denominators)]:
        for base, power in _factors(value):
            powers[base] = powers.get(base, 0) + sign * power
    for x, y in combinations([base for base in powers if base.is_Add and base.has(sp.I)], 2):
        mirrored = x.xreplace({sp.I: -sp.I})
        if powers[x] == powers[y] != 0 and mirrored in (y, -y):
            for factor in (sp.expand(x * mirrored), sp.S(1 if mirrored == y else -1)):
                powers[factor] = powers.get(factor, 0) + powers[x]
            powers[x] = powers[y] = 0
    return sp.Mul(*(base**power for base, power in powers.items()))
