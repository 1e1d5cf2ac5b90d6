"""An exact coefficient as a short expression, with repeated factors written once."""

from collections import Counter
from functools import lru_cache, reduce
from typing import Any

import sympy as sp
from gmpy2 import gcd, lcm, mpq

from ..kernel.scalar_io import atom_expr, rational, to_scalar, to_sympy
from ..kernel.scalars import IMAGINARY_ATOM, Atom, Coefficient, Kind, Monomial, from_terms, terms_of, total
from .arithmetic import atom_key, atoms_of

Sum = dict[Monomial, Any]


def compact(value: Coefficient) -> sp.Expr:
    """The coefficient as a product of nested sums."""
    if any(atom.kind is Kind.INEXACT for atom in atoms_of(value)):
        return to_sympy(value)
    return sp.Mul(*factors_of(value))


def factors_of(value: Coefficient) -> list[sp.Expr]:
    """The factors of ``compact(value)``. Kept apart, a number is not multiplied into a sum."""
    if not value or any(atom.kind is Kind.INEXACT for atom in atoms_of(value)):
        return [to_sympy(value)]
    return _factors(terms_of(value))


def _is_exponential(atom: Atom) -> bool:
    return atom.kind is Kind.EXPONENTIAL and atom.base is sp.E


@lru_cache(maxsize=1 << 14)
def _power(atom: Atom, power: Any) -> sp.Expr:
    if atom.kind is Kind.COMPOUND and atom.base.is_Add:
        return sp.Add(*_summands(terms_of(atom.value))) ** rational(power)
    return atom_expr(atom, power)


@lru_cache(maxsize=1 << 12)
def _exponential(powers: Monomial) -> sp.Expr:
    return sp.exp(compact(total(to_scalar(atom.exponent) * power for atom, power in powers)))


def _monomial(monomial: Monomial) -> list[sp.Expr]:
    exponentials = frozenset(pair for pair in monomial if _is_exponential(pair[0]))
    factors = [_power(*pair) for pair in monomial - exponentials]
    return [*factors, _exponential(exponentials)] if exponentials else factors


@lru_cache(maxsize=1 << 12)
def _length(atom: Atom) -> int:
    if atom is IMAGINARY_ATOM:
        return 1
    return 1 + sum(1 for part in (atom.base, atom.exponent) for _ in sp.preorder_traversal(part))


def _without(terms: Sum, powers: dict[Atom, Any]) -> Sum:
    def lowered(monomial: Monomial) -> Monomial:
        return frozenset((a, p - powers.get(a, 0)) for a, p in monomial if p != powers.get(a, 0))

    return {lowered(monomial): number for monomial, number in terms.items()}


def _shared(terms: list[tuple[Monomial, Any]]) -> tuple[Any, dict[Atom, Any]]:
    """The positive number and the powers that are worth taking out of a sum."""
    rows = [dict(monomial) for monomial, _ in terms]
    shared = {}
    for atom in rows[0]:
        powers = [row.get(atom, 0) for row in rows]
        if len(set(powers)) == 1 or (not _is_exponential(atom) and min(powers) * max(powers) > 0):
            shared[atom] = min(powers, key=abs)
    numbers = [mpq(number) for _, number in terms]
    content = mpq(reduce(gcd, (x.numerator for x in numbers)), reduce(lcm, (x.denominator for x in numbers)))
    if sum(x.denominator > 1 for x in numbers) * 2 <= len(numbers) > 1:
        content = mpq(content.numerator)
    return content, shared


def shared_factor(terms: list[tuple[Monomial, Any]]) -> Coefficient:
    """An invertible single term that is worth taking out of a sum."""
    content, shared = _shared(terms)
    if content.denominator * content.numerator > 100:
        content = 1
    pairs = frozenset(
        p for p in shared.items() if p[0].kind not in (Kind.IDEMPOTENT, Kind.INEXACT, Kind.COMPOUND)
    )
    return from_terms({pairs: -content if all(number < 0 for _, number in terms) else content})


def _primitive(terms: Sum) -> tuple[Any, Monomial, Sum]:
    """The number and the monomial that all terms share, and what remains."""
    content, shared = _shared(list(terms.items()))
    terms = _without(terms, shared)
    negatives = sum(number < 0 for number in terms.values()) * 2
    first = min(terms, key=lambda m: (len(m), sorted((atom_key(a), p) for a, p in m)))
    if negatives > len(terms) or (negatives == len(terms) and terms[first] < 0):
        content = -content
    return content, frozenset(shared.items()), {m: number / content for m, number in terms.items()}


def _factors(terms: Sum) -> list[sp.Expr]:
    if len(terms) == 1:
        ((monomial, number),) = terms.items()
        return [rational(number), *_monomial(monomial)]
    content, shared, rest = _primitive(terms)
    summands = _summands(rest)
    inner = sp.Mul.make_args(summands[0]) if len(summands) == 1 else [sp.Add(*summands)]
    return [rational(content), *_monomial(shared), *inner]


def _summands(terms: Sum) -> list[sp.Expr]:
    """Gather the terms that share the factor which saves most, again and again; then merge equal brackets."""
    terms = dict(terms)
    brackets: dict[frozenset, Sum] = {}
    while terms:
        counts = Counter(pair for monomial in terms for pair in monomial)
        repeated = [pair for pair, count in counts.items() if count > 1]
        if not repeated:
            break
        best = max(repeated, key=lambda p: ((counts[p] - 1) * _length(p[0]), atom_key(p[0]), p[1]))
        group = {monomial: terms.pop(monomial) for monomial in list(terms) if best in monomial}
        content, shared, rest = _primitive(group)
        brackets.setdefault(frozenset(rest.items()), {})[shared] = content
    if len(terms) > 1:
        content, shared, rest = _primitive(terms)
        if frozenset(rest.items()) in brackets:
            brackets[frozenset(rest.items())][shared], terms = content, {}
    products = [_factors(outer) + _factors(dict(inner)) for inner, outer in brackets.items()]
    return [sp.Mul(*factors) for factors in products + [_factors({m: x}) for m, x in terms.items()]]


def rounded(expr: sp.Expr, digits: int) -> sp.Expr:
    """A scalar expression with its numbers as Floats. Exponents, and factors ±1, stay exact."""
    if expr.is_number:
        return expr if expr in (0, 1, -1, sp.I, -sp.I) else expr.evalf(digits)
    if expr.is_Mul or expr.is_Pow:
        numbers, factors = [], []
        for factor in sp.Mul.make_args(expr):
            base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
            if factor.is_number:
                numbers.append(factor)
            elif base.is_Add and exponent.is_Rational:
                # Clearing the denominators of decimals leaves huge integers in a sum.
                scale = abs(max(base.args, key=sp.default_sort_key).as_coeff_Mul()[0])
                numbers.append(scale**exponent)
                factors.append(sp.Add(*(rounded(term / scale, digits) for term in base.args)) ** exponent)
            else:
                factors.append(rounded(base, digits) ** exponent)
        return sp.Mul(rounded(sp.Mul(*numbers), digits), *factors)
    if expr.is_Add or isinstance(expr, sp.exp | sp.cos | sp.sin | sp.cosh | sp.sinh | sp.sinc):
        return expr.func(*(rounded(arg, digits) for arg in expr.args))
    return expr.rounded(digits) if hasattr(expr, "rounded") else expr
