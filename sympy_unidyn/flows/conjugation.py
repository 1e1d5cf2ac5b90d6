"""The entry to this layer: ``evolved`` and ``conjugated``. No method assumes that H is Hermitian."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import TypeVar

import sympy as sp

from ..allowance import Unsolved
from ..errors import UniDynError
from ..expressions.reading import to_forms
from ..expressions.writing import to_expr
from ..kernel.form import Form
from .amplitudes import in_amplitudes
from .evolution_input import Problem
from .methods.flow import State, first_success
from .propagation import Step, as_expression, holds_function
from .recombination import is_nested, recombined, shortest_image, without_functions

Steps = list[tuple[sp.Expr, sp.Expr]]
Operator = TypeVar("Operator", Form, sp.Expr)


def evolved(steps: Steps, rho: sp.Expr, inexact: Sequence[sp.Expr] = ()) -> sp.Expr:
    """exp(-iHt) rho exp(iHt) for each (H, t) in turn, with H taken as constant. Raises ``NoClosedForm``.

    The result is in Floats if the steps hold any, or the expressions in ``inexact`` that they were made from.
    """
    problem = Problem(
        rho, [step[0] for step in steps], [*inexact, *(part for step in steps for part in step)]
    )
    hamiltonians = (problem.read(H) for H, _ in steps)
    return problem.result(
        shortest_image(partial(exactly_evolved, problem, steps), problem.exact(rho), hamiltonians)
    )


def conjugated(G: Operator, X: Operator) -> Operator:
    """exp(G) X exp(-G), of two expressions or of two forms, in their bases. Raises ``NoClosedForm``."""
    if not isinstance(X, Form):
        return evolved([(G, sp.I)], X)
    bases = {site.species: site.family.basis for site in G.sites | X.sites}
    return to_forms(conjugated(to_expr(G), to_expr(X)))[0].rebased(lambda site: bases.get(site.species))


def _stepped(problem: Problem, steps: Steps, state: State, polynomial: bool = False) -> sp.Expr:
    for number, (hamiltonian, time) in enumerate(steps, 1):
        start, step = state, Step.under(problem, hamiltonian, time, polynomial)
        try:
            state = step(start)
        except Unsolved as cause:
            raise problem.failure(cause, hamiltonian, as_expression(start)) from None
        if isinstance(start, sp.Expr) and holds_function(start):
            state = recombined(problem, state)
        elif number == len(steps) and isinstance(state, Form):
            return in_amplitudes(step, start if isinstance(start, Form) else problem.read(start), state)
    return as_expression(state)


def exactly_evolved(problem: Problem, steps: Steps, rho: sp.Expr) -> sp.Expr:
    """The exact result, which may hold the problem's abbreviations."""
    steps = [(H, sp.Add(*(time for _, time in run))) for H, run in groupby(steps, itemgetter(0))]
    rho = problem.exact(rho)
    result = _stepped(problem, steps, rho)
    if (len(steps) > 1 or holds_function(rho)) and is_nested(result) and not is_nested(rho):
        # A function of a large spin is short after one step, but the next step may put it inside another.
        with suppress(Unsolved, UniDynError):
            start = first_success(lambda: without_functions(problem.read(rho)))
            if all(site.family.dimension for H, _ in steps for site in problem.read(H).sites):
                return _stepped(problem, steps, start, polynomial=True)
    return result
