"""What closed forms need from SymPy's polynomials: characteristic polynomials, factors and compact fractions."""

from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from itertools import combinations
from math import comb, prod
from typing import Any

import sympy as sp
from gmpy2 import mpq
from sympy.polys.matrices import DomainMatrix

from ..kernel.scalar_io import reciprocal, to_scalar, to_sympy
from ..kernel.scalars import IMAGINARY, IMAGINARY_ATOM, Coefficient, atom_power, terms_of, total
from ..kernel.zeros import simplified
from ..limits import check_size
from .laplace import Poly

Rows = list[dict[int, Coefficient]]  # a sparse square matrix

# Beyond these sizes, tidying a result costs far more than finding it.
_FACTORED_TERMS, _FACTORED_ATOMS, _CANCELLED_ATOMS = 24, 6, 9
# SymPy factors far faster with i as a plain symbol. It then misses only factors that rely on i² = -1.
_I = sp.Dummy("i")
_S = sp.Dummy("s")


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


def characteristic(rows: Rows) -> Poly:
    """det(s - A)."""
    size, values = len(rows), [x for row in rows for x in row.values()]
    symbols = len({a for x in values for monomial in terms_of(x) for a, _ in monomial} - {IMAGINARY_ATOM})
    check_size(
        size**3 * comb(size + max(symbols - 1, 0), size) // 8,
        f"A closed form for {size} coupled moments in {symbols} parameters (fewer, if params gives values)",
    )
    if size == 1:
        return (-rows[0].get(0, 0), 1)
    if not symbols:
        return tuple(map(gaussian_value, reversed(gaussian_matrix(rows, size).charpoly())))
    ring = _Ring(values)
    entries = {i: {j: ring.element(x) for j, x in row.items()} for i, row in enumerate(rows) if row}
    coefficients = DomainMatrix(entries, (size, size), ring.domain).charpoly()
    return tuple(simplified(ring.value(coefficient)) for coefficient in reversed(coefficients))


def poly_expr(p: Poly, variable: sp.Expr) -> sp.Expr:
    return sp.Add(*(to_sympy(x) * variable**k for k, x in enumerate(p)))


def square_root(value: Coefficient) -> sp.Expr:
    """One of the two square roots, with squared factors taken out."""
    factors = _factors(value)
    number, rest = sp.expand(sp.Mul(*(base ** (power % 2) for base, power in factors))).as_content_primitive()
    return sp.Mul(*(base ** (power // 2) for base, power in factors)) * sp.sqrt(number) * sp.sqrt(rest)


def monic_factors(p: Poly, thorough: bool) -> Counter[Poly]:
    """The factors of a monic polynomial; ``thorough`` also looks for those with complex or algebraic numbers."""
    if len(p) == 2:
        return Counter([p])
    expr = sp.together(poly_expr(p, _S)).as_numer_denom()[0]
    found: Counter[Poly] = Counter()
    for rough, count in sp.factor_list(expr.xreplace({sp.I: _I}))[1]:
        rough = sp.expand(rough.xreplace({_I: sp.I}))
        parts = [(rough, 1)]
        if thorough and sp.degree(rough, _S) > 1:
            roots = {x for x in rough.atoms(sp.Pow) if x.base.is_Rational and x.exp.is_Rational}
            parts = sp.factor_list(rough, **({"extension": [sp.I, *roots]} if roots else {"gaussian": True}))[
                1
            ]
        for part, repeats in parts:
            if part.has(_S):
                coefficients = [to_scalar(x) for x in reversed(sp.Poly(part, _S, domain=sp.EX).all_coeffs())]
                inverse = reciprocal(coefficients[-1])
                monic = (*(simplified(x * inverse) for x in coefficients[:-1]), 1)
                for factor in _split_quadratic(monic) if thorough else [monic]:
                    found[factor] += count * repeats
    return found


def _split_quadratic(p: Poly) -> list[Poly]:
    if len(p) != 3:
        return [p]
    half = p[1] * mpq(1, 2)
    root = square_root(p[0] - half * half)
    if any(not x.exp.is_integer and not x.base.is_Rational for x in root.atoms(sp.Pow)):
        return [p]
    return [(simplified(half + IMAGINARY * to_scalar(root) * sign), 1) for sign in (1, -1)]


@lru_cache(maxsize=1 << 10)
def _factors(value: Coefficient) -> list[tuple[sp.Expr, int]]:
    """Bases and their powers. A long polynomial only has its common factor taken out."""
    if is_gaussian(value):
        return [(to_sympy(value), 1)]
    ring = _Ring([value])
    element = ring.element(value)
    if len(element) <= _FACTORED_TERMS and ring.domain.ngens <= _FACTORED_ATOMS:
        number, parts = element.factor_list()
    else:
        number, element = element.primitive()
        common = ring.domain.ring({tuple(map(min, zip(*element, strict=True))): 1})
        parts = [(common, 1), (element.exquo(common), 1)]
    factors = [(sp.QQ.to_sympy(number), 1)]
    for part, count in parts:
        if 2 * sum(x < 0 for x in part.values()) > len(part):
            part = -part
            factors.append((sp.S.NegativeOne, count))
        for factor in sp.Mul.make_args(to_sympy(ring.value(part))):
            base, power = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
            factors.append((base, count * int(power)))
    return factors


def _cancelled(
    numerator: Coefficient, denominators: list[Coefficient]
) -> tuple[Coefficient, list[Coefficient]]:
    ring = _Ring([numerator, *denominators])
    if not 0 < ring.domain.ngens <= _CANCELLED_ATOMS:
        return numerator, denominators
    above, below = ring.element(numerator), []
    for denominator in denominators:
        _, above, rest = above.cofactors(ring.element(denominator))
        below.append(ring.value(rest))
    return ring.value(above), below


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
