"""The zero test for coefficients whose atoms are related, and cancellation of their denominators.

A numerical probe only ever proves a coefficient non-zero. One is dropped only on a symbolic proof.
"""

import cmath
import math
from functools import lru_cache
from typing import Any
from zlib import crc32

import sympy as sp
from sympy.core.function import AppliedUndef

from ..errors import InvalidInput
from .conversion import to_scalar, to_sympy
from .exact import Atom, Coefficient, Kind, Monomial, Scalar, atom_power, from_terms, raised, terms_of

_UNKNOWNS = (sp.Symbol, sp.Indexed, sp.Idx, AppliedUndef, sp.KroneckerDelta, sp.DiracDelta)
_UNEVALUATED = (sp.Sum, sp.Integral, sp.Product, sp.Derivative, sp.Subs, sp.Piecewise, sp.RootOf, sp.RootSum)


def simplified(value: Coefficient) -> Coefficient:
    """An equal coefficient with common factors of its fractions cancelled; 0 if it is provably zero."""
    if type(value) is not Scalar or len(value.terms) == 1:
        return value
    if all(_is_independent(atom) for monomial in value.terms for atom, _ in monomial):
        return value
    return _simplified(value)


def _is_independent(atom: Atom) -> bool:
    return atom.kind is Kind.ROOT or (atom.kind is not Kind.EXPONENTIAL and isinstance(atom.base, _UNKNOWNS))


@lru_cache(maxsize=1 << 12)
def _simplified(value: Scalar) -> Coefficient:
    value = _cancel_denominators(_merge_inexact(value))
    suspect = len(terms_of(value)) > 1 and _may_vanish(value, 0) and _may_vanish(value, 1)
    return 0 if suspect and _proves_zero(to_sympy(value)) else value


def _merge_inexact(value: Scalar) -> Coefficient:
    """Add up terms that differ only in having come from a Float."""
    numbers: dict[Monomial, Any] = {}
    marks: dict[Monomial, Monomial] = {}
    for monomial, number in value.terms.items():
        mark = frozenset(pair for pair in monomial if pair[0].kind is Kind.INEXACT)
        exact = monomial - mark
        numbers[exact] = numbers.get(exact, 0) + number
        marks[exact] = marks.get(exact, mark) | mark
    return from_terms({exact | marks[exact]: number for exact, number in numbers.items() if number})


def _cancel_denominators(value: Coefficient) -> Coefficient:
    sums = {
        atom
        for monomial in terms_of(value)
        for atom, power in monomial
        if power < 0 and atom.kind is Kind.COMPOUND and atom.base.is_Add
    }
    for atom in sorted(sums, key=lambda atom: sp.default_sort_key(atom.base)):
        done: set = set()
        while lowest := min((p for p in _by_power(value, atom) if p < 0 and p not in done), default=0):
            done.add(lowest)
            numerator = _by_power(value, atom)[lowest]
            quotient = _exact_quotient(numerator, atom.value)
            if quotient is not None:
                value = value - numerator * atom_power(atom, lowest) + quotient * atom_power(atom, lowest + 1)
    return value


def _by_power(value: Coefficient, atom: Atom) -> dict[Any, Coefficient]:
    groups: dict[Any, dict] = {}
    for monomial, number in terms_of(value).items():
        power = next((p for other, p in monomial if other is atom), 0)
        groups.setdefault(power, {})[monomial - {(atom, power)}] = number
    return {power: from_terms(terms) for power, terms in groups.items()}


def _exact_quotient(numerator: Coefficient, divisor: Scalar) -> Coefficient:
    """Long division in an atom whose highest power in the divisor has a single term. None if it is not exact."""
    if len(terms_of(numerator)) < 2:
        return None
    for atom in {atom for monomial in divisor.terms for atom, _ in monomial}:
        if atom.kind not in (Kind.PLAIN, Kind.EXPONENTIAL) or atom.period is not None:
            continue
        parts = _by_power(divisor, atom)
        top = max(parts)
        lead = terms_of(parts[top])
        if len(parts) == 1 or len(lead) > 1:
            continue
        if any(other.kind in (Kind.IDEMPOTENT, Kind.COMPOUND, Kind.INEXACT) for other, _ in next(iter(lead))):
            continue
        inverse = raised(parts[top], -1)
        floor = min(_by_power(numerator, atom)) - min(parts)
        quotient, previous = 0, None
        while numerator:
            degree, leading = max(_by_power(numerator, atom).items(), key=lambda item: item[0])
            if degree - top < floor or (previous is not None and degree >= previous):
                return None
            step = leading * inverse * atom_power(atom, degree - top)
            quotient, numerator, previous = quotient + step, numerator - step * divisor, degree
        return quotient
    return None


def _sample(unknown: sp.Expr, trial: int) -> sp.Expr:
    """A repeatable, generic value that agrees with the unknown's assumptions."""
    seed = crc32(f"{unknown}{trial}".encode())
    if unknown.is_Symbol and unknown.is_integer:
        parity = trial if unknown.is_odd is None else int(unknown.is_odd)
        size = sp.Integer(2 * (3 + seed % 11) + parity)
    else:
        size = sp.Rational(500 + seed % 997, 1009)
        if unknown.is_Symbol and not unknown.is_extended_real:
            size = size * sp.I if unknown.is_imaginary else size + sp.I * sp.Rational(1 + seed % 89, 401)
    # The second trial is negative where it may be, so that sqrt(x**2) - x does not look like zero.
    return -size if unknown.is_nonpositive or (trial and not unknown.is_nonnegative) else size


def _logarithm(atom: Atom, trial: int) -> complex:
    if trial not in atom.probes:
        pair = sp.Tuple(atom.base, atom.exponent)
        samples = {unknown: _sample(unknown, trial) for unknown in pair.atoms(*_UNKNOWNS, *_UNEVALUATED)}
        try:
            base, exponent = pair.xreplace(samples)
            atom.probes[trial] = cmath.log(complex(base)) * complex(exponent)
        except (TypeError, ValueError, OverflowError):
            atom.probes[trial] = cmath.log(complex(_sample(atom.base, trial)))
    return atom.probes[trial]


def _may_vanish(value: Scalar, trial: int) -> bool:
    logarithms = [
        (0 if number > 0 else cmath.pi * 1j)
        + math.log(abs(int(number.numerator)))
        - math.log(int(number.denominator))
        + sum(
            _logarithm(atom, trial) * float(power)
            for atom, power in monomial
            if atom.kind is not Kind.INEXACT
        )
        for monomial, number in value.terms.items()
    ]
    largest = max(logarithm.real for logarithm in logarithms)
    terms = [cmath.exp(logarithm - largest) for logarithm in logarithms]
    return not abs(sum(terms)) > 1e-11 * sum(map(abs, terms))


def _proves_zero(expr: sp.Expr) -> bool:
    # Sums and integrals are frozen so that the proof neither evaluates them nor waits for them.
    expr = expr.xreplace({part: sp.Dummy() for part in expr.atoms(*_UNEVALUATED)})
    if expr.has(sp.Float):
        expr = sp.nsimplify(expr, rational=True, rational_conversion="exact")
    expr = expr.replace(sp.exp, lambda exponent: sp.exp(sp.expand(exponent)))
    rewritten = expr.replace(sp.Abs, lambda x: sp.sqrt(x * sp.conjugate(x))).replace(
        lambda part: isinstance(part, _CIRCULAR), lambda part: part.rewrite(sp.exp)
    )
    try:
        if not to_scalar(rewritten) or not to_scalar(sp.together(rewritten).as_numer_denom()[0]):
            return True
    except InvalidInput:
        return False
    return sp.simplify(expr) == 0 or sp.simplify(sp.expand_complex(expr)) == 0


_CIRCULAR = (
    sp.functions.elementary.trigonometric.TrigonometricFunction,
    sp.functions.elementary.hyperbolic.HyperbolicFunction,
)
