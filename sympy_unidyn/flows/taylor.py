"""The Taylor series of an evolving operator, under a Hamiltonian that may depend on time."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import count

import sympy as sp
from gmpy2 import mpq
from sympy.core.relational import Relational

from ..errors import InvalidInput, shown
from ..expressions.reading import to_forms
from ..expressions.writing import written_terms
from ..kernel.form import Form
from ..scalars.conversion import NOT_FINITE
from ..scalars.exact import IMAGINARY
from .evolution_input import Problem

_KINKS = (sp.Abs, sp.sign, sp.Heaviside, sp.floor, sp.ceiling, sp.frac, sp.Mod, Relational)
_HIGHEST_CONTACT = 8  # the order of a zero past which its sign is not sought


def _leading(x: sp.Expr, clock: sp.Dummy) -> sp.Expr:
    """The first derivative that is not zero at the start. It has the sign that x takes just after."""
    for n in range(_HIGHEST_CONTACT + 1):
        if (value := x.diff(clock, n).subs(clock, 0)) != 0 and not value.has(*NOT_FINITE):
            return value
        if value != 0:
            break
    raise InvalidInput(f"Cannot tell the sign of {shown(x)} just after the start")


def _branch(kink: sp.Basic, clock: sp.Dummy) -> sp.Basic:
    """The smooth function, or the constant condition, that a kink or a jump equals just after the start."""
    if isinstance(kink, Relational):
        return kink.func(_leading(kink.lhs - kink.rhs, clock), 0)
    x = kink.args[0]
    if isinstance(kink, sp.Abs):
        return x * sp.Abs(lead := _leading(x, clock)) / lead if x.subs(clock, 0) == 0 else kink
    if isinstance(kink, sp.sign | sp.Heaviside):
        return kink.func(_leading(x, clock))
    unit = kink.args[1] if isinstance(kink, sp.Mod) else 1
    sense = -1 if isinstance(kink, sp.ceiling) else 1
    start = (y := sense * x / unit).subs(clock, 0)
    whole = sense * (sp.floor(start) - (sp.Heaviside(-_leading(y - start, clock)) if start.is_integer else 0))
    return x - unit * whole if isinstance(kink, sp.Mod | sp.frac) else whole


def _at_start(H: sp.Expr, clock: sp.Dummy) -> sp.Expr:
    """The value, or else the limit, as sin(t)/t needs."""
    if not (value := H.subs(clock, 0)).has(*NOT_FINITE):
        return value
    with suppress(ValueError, NotImplementedError, sp.PoleError):
        limits = [scalar.limit(clock, 0) * word for word, scalar in written_terms(to_forms(H)[0]).items()]
        if not (limit := sp.Add(*limits)).has(clock, sp.Limit, sp.AccumBounds):
            return limit
    return value


def _coefficients(H: sp.Expr, span: sp.Tuple) -> Iterator[sp.Expr]:
    """The Taylor coefficients of H on the side of the start on which the span lies."""
    t, start, end = span
    clock, sense = sp.Dummy(t.name, real=True), -1 if (end - start).is_negative else 1
    derivative = (
        H.xreplace({sp.conjugate(t): t})
        .subs(t, start + sense * clock)
        .replace(lambda x: isinstance(x, sp.Max | sp.Min) and x.has(clock), lambda x: x.rewrite(sp.Piecewise))
        .replace(lambda x: isinstance(x, _KINKS) and x.has(clock), lambda x: _branch(x, clock))
        .replace(lambda x: isinstance(x, sp.sinc) and x.has(clock), lambda x: sp.sin(*x.args) / x.args[0])
    )
    for n in count():
        if (value := _at_start(derivative, clock)).has(*NOT_FINITE, sp.DiracDelta):
            raise InvalidInput(f"{shown(H)} has no derivative of order {n} at {t} = {start}")
        yield value * sense**n / sp.factorial(n)
        derivative = derivative.diff(clock)


def taylor_terms(problem: Problem, H: sp.Expr, time: sp.Expr, rho: sp.Expr) -> Iterator[Form]:
    """rho_0, rho_1, … from (n + 1) rho_(n + 1) = -i Σ [H_k, rho_(n - k)]. It stops if all the rest are zero."""
    driven = isinstance(time, sp.Tuple)
    coefficients = _coefficients(H, time) if driven else iter([H])
    hamiltonians: list[Form] = []
    terms = [problem.read(rho)]
    while driven or terms[-1].terms:
        yield terms[-1]
        if driven or not hamiltonians:
            hamiltonians.append(problem.read(next(coefficients)))
        change = Form.sum(x.commutator(y) for x, y in zip(hamiltonians, reversed(terms), strict=False))
        terms.append((change * (-IMAGINARY * mpq(1, len(terms)))).canonical())
