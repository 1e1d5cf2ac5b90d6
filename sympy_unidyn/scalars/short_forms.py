"""An exact coefficient as a short expression, with repeated factors written once."""

from collections import Counter
from functools import lru_cache

import sympy as sp
from gmpy2 import mpq

from .arithmetic import atom_key, atoms_of, content, size
from .conversion import atom_expr, rational, to_scalar, to_sympy
from .exact import IMAGINARY_ATOM, Atom, Coefficient, Kind, Monomial, from_terms, terms_of, total

Sum = dict[Monomial, mpq]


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
def power_expr(atom: Atom, power: mpq) -> sp.Expr:
    if atom.kind is Kind.COMPOUND and atom.base.is_Add:
        return sp.Add(*_summands(terms_of(atom.value))) ** rational(power)
    return atom_expr(atom, power)


@lru_cache(maxsize=1 << 12)
def _exponential(powers: Monomial) -> sp.Expr:
    return sp.exp(compact(total(to_scalar(atom.exponent) * power for atom, power in powers)))


def _monomial(monomial: Monomial) -> list[sp.Expr]:
    exponentials = frozenset(pair for pair in monomial if _is_exponential(pair[0]))
    factors = [power_expr(*pair) for pair in monomial - exponentials]
    return [*factors, _exponential(exponentials)] if exponentials else factors


@lru_cache(maxsize=1 << 12)
def _length(atom: Atom) -> int:
    if atom is IMAGINARY_ATOM:
        return 1
    return 1 + sum(1 for part in (atom.base, atom.exponent) for _ in sp.preorder_traversal(part))


def _without(terms: Sum, powers: dict[Atom, mpq]) -> Sum:
    shared = frozenset(powers.items())

    def lowered(monomial: Monomial) -> Monomial:
        if shared <= monomial:
            return monomial - shared
        return frozenset((a, p - powers.get(a, 0)) for a, p in monomial if p != powers.get(a, 0))

    return {lowered(monomial): number for monomial, number in terms.items()}


def _shared(terms: list[tuple[Monomial, mpq]]) -> tuple[mpq, dict[Atom, mpq]]:
    """The positive number and the powers that are worth taking out of a sum."""
    rows = [dict(monomial) for monomial, _ in terms]
    shared = {}
    for atom in set(rows[0]).intersection(*rows[1:]):
        powers = [row.get(atom, 0) for row in rows]
        if len(set(powers)) == 1 or (not _is_exponential(atom) and min(powers) * max(powers) > 0):
            shared[atom] = min(powers, key=abs)
    numbers = [mpq(number) for _, number in terms]
    number = content(numbers)
    if sum(x.denominator > 1 for x in numbers) * 2 <= len(numbers) > 1:
        number = mpq(number.numerator)
    return number, shared


def shared_factor(terms: list[tuple[Monomial, mpq]]) -> Coefficient:
    """An invertible single term that is worth taking out of a sum of operators."""
    number, shared = _shared(terms)
    inexact = any(atom.kind is Kind.INEXACT for monomial, _ in terms for atom, _ in monomial)
    if inexact or min(abs(x) for _, x in terms) != number or max(abs(x) for _, x in terms) > 8 * number:
        number = 1
    kept = (Kind.IDEMPOTENT, Kind.INEXACT, Kind.COMPOUND)
    pairs = frozenset(pair for pair in shared.items() if pair[0].kind not in kept)
    return from_terms({pairs: -number if all(x < 0 for _, x in terms) else number})


def _simplest(terms: Sum) -> Monomial:
    fewest = min(map(len, terms))
    return min((monomial for monomial in terms if len(monomial) == fewest), key=monomial_order)


def _primitive(terms: Sum) -> tuple[mpq, Monomial, Sum]:
    """The number and the monomial that all terms share, and what remains."""
    scale, shared = _shared(list(terms.items()))
    terms = _without(terms, shared)
    negatives = sum(number < 0 for number in terms.values()) * 2
    if negatives > len(terms) or (negatives == len(terms) and terms[_simplest(terms)] < 0):
        scale = -scale
    return scale, frozenset(shared.items()), {m: number / scale for m, number in terms.items()}


def _factors(terms: Sum) -> list[sp.Expr]:
    if len(terms) == 1:
        ((monomial, number),) = terms.items()
        return [rational(number), *_monomial(monomial)]
    scale, shared, rest = _primitive(terms)
    summands = _summands(rest)
    inner = sp.Mul.make_args(summands[0]) if len(summands) == 1 else [sp.Add(*summands)]
    return [rational(scale), *_monomial(shared), *inner]


def monomial_order(monomial: Monomial) -> list:
    """An order that is the same in every process."""
    return sorted((atom_key(atom), power) for atom, power in monomial)


def _completed_square(terms: Sum) -> tuple[mpq, Sum, Sum] | None:
    """(number, root, rest) if ``number * root**2 + rest`` is the same sum in fewer terms."""
    squares = [m for m in terms if all(a.kind is Kind.PLAIN and p % 2 == 0 for a, p in m)]
    roots = [frozenset((atom, power // 2) for atom, power in m) for m in sorted(squares, key=monomial_order)]
    best, fewest = None, len(terms)
    for pivot in roots:
        unit = from_terms({pivot: 1})
        products = {root: next(iter(terms_of(unit * from_terms({root: 1})))) for root in roots}
        number = mpq(terms[products[pivot]])
        root = {m: terms[both] / (2 * number) for m, both in products.items() if both in terms} | {pivot: 1}
        rest = from_terms(terms) - from_terms(root) * from_terms(root) * number
        if len(root) > 1 and len(root) + size(rest) < fewest:
            best, fewest = (number, root, terms_of(rest)), len(root) + size(rest)
    return best


def _summands(terms: Sum) -> list[sp.Expr]:
    """Gather the terms that share the factor which saves most, again and again; then merge equal brackets."""
    if 2 < len(terms) < 16 and (square := _completed_square(terms)):
        number, root, rest = square
        return [sp.Mul(rational(number), *(factor**2 for factor in _factors(root))), *_summands(rest)]
    terms = dict(terms)
    brackets: dict[frozenset, Sum] = {}
    while terms:
        counts = Counter(pair for monomial in terms for pair in monomial)
        repeated = [pair for pair, count in counts.items() if count > 1]
        if not repeated:
            break
        best = max(repeated, key=lambda p: ((counts[p] - 1) * _length(p[0]), atom_key(p[0]), p[1]))
        group = {monomial: terms.pop(monomial) for monomial in list(terms) if best in monomial}
        scale, shared, rest = _primitive(group)
        brackets.setdefault(frozenset(rest.items()), {})[shared] = scale
    if len(terms) > 1:
        scale, shared, rest = _primitive(terms)
        if frozenset(rest.items()) in brackets:
            brackets[frozenset(rest.items())][shared], terms = scale, {}
    products = [_factors(outer) + _factors(dict(inner)) for inner, outer in brackets.items()]
    return [sp.Mul(*factors) for factors in products + [_factors({m: x}) for m, x in terms.items()]]


@lru_cache(maxsize=1 << 12, typed=True)
def rounded(expr: sp.Expr, digits: int) -> sp.Expr:
    """A scalar expression with its numbers as Floats. Exponents, and factors ±1, stay exact."""
    if expr.is_Rational:
        return expr if expr.q == 1 and abs(expr.p) < 2 else sp.Float(expr, digits)
    if expr.is_number:
        return expr if expr in (sp.I, -sp.I) else expr.evalf(digits)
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
