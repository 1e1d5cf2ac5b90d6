"""The zero test for coefficients whose atoms are related, and cancellation of their denominators.

A numerical probe only ever proves a coefficient non-zero. One is dropped only on a symbolic proof.
"""

import cmath
import math
from functools import lru_cache
from zlib import crc32

import sympy as sp
from gmpy2 import mpq
from sympy.core.function import AppliedUndef

from ..errors import InvalidInput
from .arithmetic import atom_key, atoms_of, by_power, quotient, size
from .conversion import to_scalar, to_sympy
from .exact import Atom, Coefficient, Kind, Monomial, Scalar, atom_power, from_terms, terms_of, total

_UNKNOWNS = (sp.Symbol, sp.Indexed, sp.Idx, AppliedUndef, sp.KroneckerDelta, sp.DiracDelta)
_UNEVALUATED = (sp.Sum, sp.Integral, sp.Product, sp.Derivative, sp.Subs, sp.Piecewise, sp.RootOf, sp.RootSum)


def simplified(value: Coefficient) -> Coefficient:
    """An equal coefficient with common factors of its fractions cancelled; 0 if it is provably zero."""
    if type(value) is not Scalar or len(value.terms) == 1:
        return value
    related = {atom for monomial in value.terms for atom, _ in monomial if not _is_independent(atom)}
    if not related:
        return value
    if len(related) == 1 and (mark := related.pop()).kind is Kind.INEXACT:
        return value if all((mark, 1) in monomial for monomial in value.terms) else _merge_inexact(value)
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
    numbers: dict[Monomial, mpq] = {}
    marks: dict[Monomial, Monomial] = {}
    for monomial, number in value.terms.items():
        mark = frozenset(pair for pair in monomial if pair[0].kind is Kind.INEXACT)
        exact = monomial - mark
        numbers[exact] = numbers.get(exact, 0) + number
        marks[exact] = marks.get(exact, mark) | mark
    return from_terms({exact | marks[exact]: number for exact, number in numbers.items() if number})


def _cancel_denominators(value: Coefficient) -> Coefficient:
    """Divide each sum that stands in a denominator into its numerator, where that leaves no remainder."""
    for atom in sorted(
        (a for a in atoms_of(value) if a.kind is Kind.COMPOUND and a.base.is_Add), key=atom_key
    ):
        if any(inner.kind is Kind.IDEMPOTENT for inner in atoms_of(atom.value)):
            continue
        parts = by_power(value, atom)
        waiting = {power for power in parts if power < 0}
        while waiting:
            waiting.remove(lowest := min(waiting))
            if size(parts[lowest]) > 1 and (reduced := quotient(parts[lowest], atom.value)) is not None:
                parts[lowest], parts[lowest + 1] = 0, parts.get(lowest + 1, 0) + reduced
                waiting.update([lowest + 1] * (lowest < -1))
                value = total(part * atom_power(atom, power) for power, part in parts.items())
    return value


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
    if isinstance(unknown, _UNEVALUATED):  # SymPy would integrate numerically to find a sign
        return -size if trial else size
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
