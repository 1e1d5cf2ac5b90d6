"""The Taylor series of an evolving operator, under a Hamiltonian that may depend on time."""

from collections.abc import Iterator
from itertools import count

import sympy as sp
from gmpy2 import mpq

from ..errors import InvalidInput, shown
from ..kernel.form import Form
from ..scalars.conversion import NOT_FINITE
from ..scalars.exact import IMAGINARY
from .evolution_input import Problem


def _coefficients(H: sp.Expr, t: sp.Symbol, start: sp.Expr) -> Iterator[sp.Expr]:
    derivative = H.xreplace({sp.conjugate(t): t}).subs(t, clock := sp.Dummy(t.name, real=True))
    for n in count():
        if (value := derivative.subs(clock, start)).has(*NOT_FINITE, sp.DiracDelta):
            raise InvalidInput(f"{shown(H)} has no derivative of order {n} at {t} = {start}")
        yield value / sp.factorial(n)
        derivative = derivative.diff(clock)


def taylor_terms(problem: Problem, H: sp.Expr, time: sp.Expr, rho: sp.Expr) -> Iterator[Form]:
    """rho_0, rho_1, … from (n + 1) rho_(n + 1) = -i Σ [H_k, rho_(n - k)]. It stops if all the rest are zero."""
    driven = isinstance(time, sp.Tuple)
    coefficients = _coefficients(H, time[0], time[1]) if driven else iter([H])
    hamiltonians: list[Form] = []
    terms = [problem.read(rho)]
    while driven or terms[-1].terms:
        yield terms[-1]
        if driven or not hamiltonians:
            hamiltonians.append(problem.read(next(coefficients)))
        change = Form.sum(x.commutator(y) for x, y in zip(hamiltonians, reversed(terms), strict=False))
        terms.append((change * (-IMAGINARY * mpq(1, len(terms)))).canonical())
