"""What closed forms need from SymPy's polynomials: characteristic polynomials, factors and compact fractions."""

from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from itertools import combinations
from math import comb, prod

import sympy as sp
from gmpy2 import mpq
from sympy.polys.matrices import DomainMatrix

from ..kernel.scalar_io import reciprocal, to_scalar, to_sympy
from ..kernel.scalars import IMAGINARY, IMAGINARY_ATOM, Coefficient, atom_power, terms_of, total
from ..kernel.zeros import simplified
from ..limits import check_size
from .laplace import Poly

Rows = list[dict[int, Coefficient]]  # a sparse square matrix

_FACTORED_TERMS = 150  # beyond this, factoring a result for display costs more than finding it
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


def characteristic(rows: Rows) -> Poly:
    """det(s - A)."""
    size = len(rows)
    powers = {pair for row in rows for x in row.values() for monomial in terms_of(x) for pair in monomial}
    symbols = len({atom for atom, _ in powers} - {IMAGINARY_ATOM})
    check_size(
        size**3 * comb(size + max(symbols - 1, 0), size) // 8,
        f"A closed form for {size} coupled moments in {symbols} parameters (fewer, if params gives values)",
    )
    if size == 1:
        return (-rows[0].get(0, 0), 1)
    if not symbols:
        return tuple(map(gaussian_value, reversed(gaussian_matrix(rows, size).charpoly())))
    # Each atom is one generator; a negative or fractional power of it is another.
    units = {pair: (pair[0], 1) if pair[1] > 0 and pair[1] % 1 == 0 else pair for pair in powers}
    order = list(set(units.values()))
    domain = sp.QQ[[sp.Dummy() for _ in order]]
    generators = dict(zip(order, domain.gens, strict=True))

    def element(value: Coefficient) -> object:
        return sum(
            prod(
                (generators[units[pair]] ** int(pair[1] / units[pair][1]) for pair in monomial),
                start=domain(sp.QQ(int(x.numerator), int(x.denominator))),
            )
            for monomial, x in terms_of(value).items()
        )

    entries = {i: {j: element(x) for j, x in row.items()} for i, row in enumerate(rows) if row}
    return tuple(
        simplified(
            total(
                prod(
                    (atom_power(a, p * n) for (a, p), n in zip(order, exponents, strict=True) if n),
                    start=mpq(int(x.numerator), int(x.denominator)),
                )
                for exponents, x in coefficient.items()
            )
        )
        for coefficient in reversed(DomainMatrix(entries, (size, size), domain).charpoly())
    )


def poly_expr(p: Poly, variable: sp.Expr) -> sp.Expr:
    return sp.Add(*(to_sympy(x) * variable**k for k, x in enumerate(p)))


def square_root(value: sp.Expr) -> sp.Expr:
    """One of the two square roots, with squared factors taken out."""
    outside, inside = [], []
    for factor in _factors(value):
        base, power = factor.as_base_exp()
        whole = power // 2 if power.is_Integer and not base.is_number else 0
        outside.append(base**whole)
        inside.append(base ** (power - 2 * whole))
    number, rest = sp.Mul(*inside).as_coeff_Mul()
    return sp.Mul(*outside) * sp.sqrt(abs(number)) * sp.sqrt(sp.sign(number) * rest)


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
    root = square_root(to_sympy(p[0] - half * half))
    if any(not x.exp.is_integer and not x.base.is_Rational for x in root.atoms(sp.Pow)):
        return [p]
    return [(simplified(half + IMAGINARY * to_scalar(root) * sign), 1) for sign in (1, -1)]


@lru_cache(maxsize=1 << 10)
def _factors(expr: sp.Expr) -> tuple[sp.Expr, ...]:
    if expr.is_number:
        return (expr,)
    if len(expr.args) > _FACTORED_TERMS:
        return sp.Mul.make_args(sp.factor_terms(expr))
    # Functions are hidden, as `factor` would pull exp(-x) into a denominator and expand what they hold.
    hidden = {sp.I: _I} | {part: sp.Dummy() for part in expr.atoms(sp.Function) if not part.is_Symbol}
    factored = sp.factor(expr.xreplace(hidden))
    shown = {new: old for old, new in hidden.items()}
    # Factor by factor, as a product of a number and one sum would be multiplied out again.
    return tuple(factor.xreplace(shown) for factor in sp.Mul.make_args(factored))


def fraction(numerator: Coefficient, denominators: Iterable[Coefficient]) -> sp.Expr:
    """The quotient, factored, with conjugate factors of the denominator multiplied together."""
    if not numerator:
        return sp.S.Zero
    powers: dict[sp.Expr, sp.Expr] = {}
    for value, sign in [(numerator, 1), *((x, -1) for x in denominators)]:
        for factor in _factors(to_sympy(value)):
            base, power = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
            powers[base] = powers.get(base, 0) + sign * power
    if all(base.is_number for base in powers):
        return sp.expand(sp.Mul(*(base**power for base, power in powers.items())))
    for x, y in combinations([base for base in powers if base.is_Add and base.has(sp.I)], 2):
        mirrored = x.xreplace({sp.I: -sp.I})
        if powers[x] == powers[y] != 0 and mirrored in (y, -y):
            for factor in (sp.expand(x * mirrored), sp.S(1 if mirrored == y else -1)):
                powers[factor] = powers.get(factor, 0) + powers[x]
            powers[x] = powers[y] = 0
    return sp.Mul(*(base**power for base, power in powers.items()))
