"""The public calls that evolve an operator."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby
from numbers import Integral
from operator import itemgetter
from typing import Any

import sympy as sp
from gmpy2 import mpq

from ..allowance import Unsolved
from ..errors import InvalidInput, InvalidType, UniDynError, shown
from ..expressions.writing import written_terms
from ..flows.evolution_input import Problem, checked_step
from ..flows.methods.amplitudes import in_amplitudes
from ..flows.methods.scalar_flow import first_success
from ..flows.propagation import State, Step, as_expression, holds_function
from ..flows.recombination import is_nested, recombined, without_functions
from ..kernel.form import Form
from ..limits import check_size
from ..operators.arguments import as_expr
from ..progress import tracked
from ..scalars.exact import IMAGINARY

Steps = list[tuple[sp.Expr, sp.Expr]]


def evolve(H: Any, t: Any, rho: Any) -> sp.Expr:
    """exp(-iHt) rho exp(+iHt) in closed form, derived from the commutation relations alone.

    For the Heisenberg picture pass ``-t``. The result is in rho's basis. Raises ``NoClosedForm`` if none is found.

    >>> import sympy_unidyn as ud
    >>> from sympy import symbols
    >>> w, t = symbols("w t")
    >>> Ix, Iy, Iz = ud.spin("I")
    >>> ud.evolve(w*Iz, t, Ix)
    sin(t*w)*Iy + cos(t*w)*Ix
    """
    return evolve_sequence([(H, t)], rho)


def checked_steps(steps: Any) -> Steps:
    if not isinstance(steps, Iterable) or isinstance(steps, str):
        raise InvalidType(f"The steps must be a list such as [(H1, t1), (H2, t2)], not {shown(steps)}")
    checked = []
    for step in steps:
        if not isinstance(step, tuple | list | sp.Tuple) or len(step) != 2:
            raise InvalidType(
                f"Each step must be a pair (H, t), not {shown(step)}. Write [(H1, t1), (H2, t2)]."
            )
        checked.append(checked_step(*step))
    return checked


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


def evolved(problem: Problem, steps: Steps, rho: sp.Expr) -> sp.Expr:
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


def evolve_sequence(steps: Iterable[tuple[Any, Any]], rho: Any) -> sp.Expr:
    """Evolve rho through ``[(H1, t1), (H2, t2), …]``, first step first.

    >>> import sympy_unidyn as ud
    >>> from sympy import pi, symbols
    >>> w, t = symbols("w t")
    >>> Ix, Iy, Iz = ud.spin("I")
    >>> ud.evolve_sequence([(Iy, pi/2), (w*Iz, t), (Ix, pi), (w*Iz, t)], Iz)
    Ix
    """
    checked, rho = checked_steps(steps), as_expr(rho, "rho")
    problem = Problem(rho, [step[0] for step in checked], [part for step in checked for part in step])
    return problem.result(evolved(problem, checked, rho))


def evolve_series(H: Any, t: Any, rho: Any, order: int) -> sp.Expr:
    """The Taylor polynomial of exp(-iHt) rho exp(+iHt) through ``t**order``, for any Hamiltonian.

    >>> import sympy_unidyn as ud
    >>> from sympy import Symbol
    >>> Q, P = ud.quadratures()
    >>> ud.evolve_series(P**2/2 + Q**4/4, Symbol("t"), Q, 2)
    -t**2*Qa**3/2 - t*Pa + Qa
    """
    (H, time), rho = checked_step(H, t), as_expr(rho, "rho")
    if not isinstance(order, Integral) or isinstance(order, bool):
        raise InvalidType(f"order must be an integer, not {shown(order)}")
    if order < 0:
        raise InvalidInput(f"order must be 0 or more, not {order}")
    problem = Problem(rho, [H], [])
    hamiltonian, term = problem.read(H), problem.read(rho)
    problem.read(time)  # refuses a time that is not finite
    terms = []
    for n in tracked(range(int(order) + 1), "Expanding"):
        if n:
            term = (hamiltonian.commutator(term) * (-IMAGINARY * mpq(1, n))).canonical()
        if not term.terms:
            break
        check_size(len(terms) + term.size * (int(order) + 1 - n) if n > 1000 else term.size, "This series")
        terms += [sp.Mul(time**n, scalar, word) for word, scalar in written_terms(term).items()]
    return sp.Add(*terms)
