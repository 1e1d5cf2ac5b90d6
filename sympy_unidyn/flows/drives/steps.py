"""The entry to this package: steps that may be driven. Such a step's time is the triple (t, start, end)."""

from contextlib import suppress
from itertools import islice
from math import factorial

import sympy as sp

from ...allowance import Unsolved
from ...errors import InvalidInput, NoClosedForm, UniDynError, shown
from ...expressions.writing import to_expr
from ...kernel.form import Form
from ...limits import size_limit, term_limit
from ...scalars.integrals import with_quadrature
from ...scalars.short_forms import compact
from ..conjugation import Steps, evolved
from ..evolution_input import Problem, has_pole
from ..presentation import with_floats
from ..splitting import commute
from ..taylor import taylor_terms
from .factorization import Factorization

_AREAS = (sp.Integral, sp.erf, sp.atan, sp.tanh)
_SHARE = 4  # a frame is one guess among several, so it gets this part of the size limit


def _check_poles(H: sp.Expr, span: sp.Tuple) -> None:
    """Refuse a span that is known to pass a pole of H, where an antiderivative is no longer the integral."""
    t, start, end = span
    for power in H.atoms(sp.Pow):
        if power.exp.is_negative and power.is_commutative and power.base.is_polynomial(t):
            polynomial = sp.Poly(power.base, t)
            for root in sp.roots(polynomial) if 0 < polynomial.degree() < 3 else ():
                inside = root.is_real and ((root - start) * (end - root)).is_nonnegative
                if inside and root != start and has_pole(H.subs(t, t + root), t):
                    raise InvalidInput(f"{shown(H)} has no integral up to or across {t} = {root}")


def _exact_steps(H: sp.Expr, span: sp.Expr, rho: sp.Expr | None) -> tuple[Steps, int | None]:
    """The static steps and the digits of H's Floats. Given rho, the parts of H that commute with it are left out."""
    if not isinstance(span, sp.Tuple):
        return [(H, span)], None
    t, start, end = span
    clock = t if (start, end) == (0, t) else sp.Dummy(t.name, real=True)
    problem = Problem(H, [], [H, span])
    H, start, end = (problem.exact(x) for x in (H.xreplace({sp.conjugate(t): t}), start, end))
    _check_poles(H, sp.Tuple(t, start, end))
    hamiltonian = problem.read(H if clock == t else H.subs(t, start + clock))

    def spared(part: Form) -> bool:
        return rho is not None and commute(part.substituted({clock: sp.Dummy(real=True)}), problem.read(rho))

    with size_limit(max(1, term_limit() // _SHARE)):
        factors = Factorization(problem, clock).factors(hamiltonian, spared)
    steps = [(to_expr(operator), with_quadrature(compact(time))) for operator, time in factors]
    return [
        (x.subs(clock, end - start), y.subs(clock, end - start)) for x, y in steps
    ], problem.notation.digits


def _derivatives(H: sp.Expr, span: sp.Tuple, rho: sp.Expr) -> list[sp.Expr]:
    derivatives = []
    with suppress(UniDynError):
        for n, term in enumerate(islice(taylor_terms(Problem(rho, [H], []), H, span, rho), 3)):
            derivatives.append(to_expr(term * factorial(n)))
    return derivatives


def _advice(t: sp.Symbol) -> str:
    return (
        f"Use floquet_expansion(H, {t}, order) for a fast periodic drive, magnus(H, {t}, order) for a short one, or "
        "rotating_frame and time_average for the rotating-wave approximation."
    )


def _refusal(H: sp.Expr, span: sp.Tuple, rho: sp.Expr | None) -> NoClosedForm:
    conjugates = {x.args[0] for x in H.atoms(sp.conjugate)} - {span[0]}
    in_phases = {x for call in H.atoms(sp.exp, sp.cos, sp.sin) for x in conjugates if call.has(x)}
    names = ", ".join(sorted(map(str, in_phases)))
    hint = f" H also holds the conjugate of {names}: declare real symbols with real=True." if names else ""
    return NoClosedForm(
        f"Found no closed form under {shown(H)}, which depends on the time {span[0]}. It does not commute with itself "
        f"at other times, no frame was found in which it does, and its Magnus series does not end.{hint} "
        + _advice(span[0]),
        [] if rho is None else _derivatives(H, span, rho),
    )


def static_steps(H: sp.Expr, time: sp.Expr) -> Steps:
    """Steps with constant Hamiltonians that have the propagator of one checked step, up to a phase.

    Raises ``NoClosedForm`` if none are found.
    """
    try:
        steps, digits = _exact_steps(H, time, None)
    except Unsolved:
        raise _refusal(H, time, None) from None
    return [(with_floats(x, digits), with_floats(y, digits)) for x, y in steps] if digits else steps


def _evolved(steps: Steps, rho: sp.Expr, inexact: list[sp.Expr]) -> sp.Expr:
    """``evolved``, with each area of a drive behind a symbol: the kernel would take it for a sum over modes."""
    given = sp.Tuple(*inexact).atoms(*_AREAS)
    whole = sp.Tuple(*(part for step in steps for part in step))
    areas = [
        x for x in whole.atoms(*_AREAS) - given if x.is_commutative and x.free_symbols <= whole.free_symbols
    ]
    if not areas:
        return evolved(steps, rho, inexact)
    names = {area: sp.Dummy(f"area{j}") for j, area in enumerate(sp.ordered(areas))}
    result = evolved([(H.xreplace(names), time.xreplace(names)) for H, time in steps], rho, inexact)
    digits = Problem(sp.S.One, [], inexact).notation.digits

    def rounded(area: sp.Expr) -> sp.Expr:
        if digits and not isinstance(area, sp.Integral):
            return sp.nfloat(area, digits)
        return area.xreplace({x: sp.Float(x, digits) for x in area.atoms(sp.Rational) if digits and x.q > 4})

    return result.xreplace({name: rounded(area) for area, name in names.items()})


def _through(steps: Steps, static: Steps, rho: sp.Expr, inexact: list[sp.Expr]) -> sp.Expr:
    """Evolve through the ``static`` steps that stand for these. A refusal says that a drive lies behind them."""
    try:
        return _evolved(static, rho, inexact)
    except NoClosedForm as error:
        if not (spans := [time for _, time in steps if isinstance(time, sp.Tuple)]):
            raise
        raise type(error)(
            f"The drive was split into steps with constant Hamiltonians. {error} {_advice(spans[0][0])}",
            _derivatives(*steps[0], rho) if len(steps) == 1 else error.derivatives,
        ) from None


def propagated(steps: Steps, rho: sp.Expr, heisenberg: bool = False) -> sp.Expr:
    """U rho U⁻¹ for checked steps, first step first, or in the Heisenberg picture U⁻¹ rho U."""
    inexact = [part for step in steps for part in step]
    pending: Steps = []
    for H, time in reversed(steps) if heisenberg else steps:
        try:
            static = _exact_steps(H, time, None)[0]
        except Unsolved:
            rho, pending = _through(steps, pending, rho, inexact) if pending else rho, []
            try:
                static = _exact_steps(H, time, rho)[0]
            except Unsolved:
                raise _refusal(H, time, rho) from None
        pending += [(x, -y) for x, y in reversed(static)] if heisenberg else static
    return _through(steps, pending, rho, inexact)
