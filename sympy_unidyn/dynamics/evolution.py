"""The public calls that evolve an operator."""

from collections.abc import Iterable
from numbers import Integral

import sympy as sp

from ..errors import InvalidInput, InvalidType, shown
from ..expressions.writing import written_terms
from ..flows.conjugation import Steps
from ..flows.drives.steps import propagated
from ..flows.evolution_input import Problem, checked_step
from ..flows.taylor import taylor_terms
from ..limits import check_size
from ..operators.arguments import as_expr
from ..operators.hooks import hooked
from ..progress import tracked


def evolve(H: object, t: object, rho: object, picture: str = "schrodinger") -> sp.Expr:
    """U rho U† in closed form, derived from the commutation relations alone. For a constant H, U is exp(-iHt).

    H may depend on the Symbol t. Then dU/dt = -iH(t)U from U(0) = 1, or over the span if t is ``(t, start, end)``.
    ``picture="heisenberg"`` gives U† rho U. The result is in rho's basis. Raises ``NoClosedForm`` if none is found.

    >>> import sympy_unidyn as ud
    >>> from sympy import symbols
    >>> w, t = symbols("w t")
    >>> Ix, Iy, Iz = ud.spin("I")
    >>> ud.evolve(w*t*Iz, t, Ix, picture="heisenberg")
    -sin(t**2*w/2)*Iy + cos(t**2*w/2)*Ix
    >>> ud.evolve(w*Iz, t, Ix)
    sin(t*w)*Iy + cos(t*w)*Ix
    """
    return evolve_sequence([(H, t)], rho, picture)


def checked_steps(steps: object) -> Steps:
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


def evolve_sequence(
    steps: Iterable[tuple[object, object]], rho: object, picture: str = "schrodinger"
) -> sp.Expr:
    """Evolve rho through ``[(H1, t1), (H2, t2), …]``, first step first.

    A step may be driven as in ``evolve``. Its clock starts at 0, unless its time is a span ``(t, start, end)``.

    >>> import sympy_unidyn as ud
    >>> from sympy import pi, symbols
    >>> w, t = symbols("w t")
    >>> Ix, Iy, Iz = ud.spin("I")
    >>> ud.evolve_sequence([(Iy, pi/2), (w*Iz, t), (Ix, pi), (w*Iz, t)], Iz)
    Ix
    """
    if picture not in ("schrodinger", "heisenberg"):
        raise InvalidInput(f'picture must be "schrodinger" or "heisenberg", not {shown(picture)}')
    return hooked(propagated(checked_steps(steps), as_expr(rho, "rho"), picture == "heisenberg"))


def evolve_series(H: object, t: object, rho: object, order: int) -> sp.Expr:
    """The Taylor polynomial of ``evolve(H, t, rho)`` through ``t**order``, for any Hamiltonian.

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
    series = taylor_terms(problem, H, time, rho)
    time = time[2] - time[1] if isinstance(time, sp.Tuple) else time
    problem.read(time)  # refuses a time that is not finite
    terms: list[sp.Expr] = []
    for n, term in zip(tracked(range(int(order) + 1), "Expanding"), series, strict=False):
        check_size(len(terms) + term.size * (int(order) + 1 - n) if n > 1000 else term.size, "This series")
        terms += [sp.Mul(time**n, scalar, word) for word, scalar in written_terms(term).items()]
    return hooked(sp.Add(*terms))
