"""Rotating frames, and the rotating-wave approximation."""

import sympy as sp

from ..errors import InvalidType, shown
from ..expressions.reading import to_forms
from ..flows.conjugation import exactly_evolved
from ..flows.drives.harmonics import averaged
from ..flows.drives.steps import propagated
from ..flows.evolution_input import Problem, check_namesakes, checked_step
from ..flows.presentation import presented
from ..operators.arguments import as_expr
from ..spectral.exponentials import is_rounding_error

_WAVES = (sp.exp, sp.cos, sp.sin)


def rotating_frame(H: object, H0: object, t: object) -> sp.Expr:
    """exp(iH0t) H exp(-iH0t) - H0: the Hamiltonian in the frame that turns with H0. H may depend on t.

    If H0 does too, this is U†(H - H0)U with the propagator U of H0.

    >>> import sympy_unidyn as ud
    >>> from sympy import symbols
    >>> w, g, t = symbols("w g t")
    >>> a, ad = ud.boson()
    >>> ud.rotating_frame(w*ad*a + g*(a + ad), w*ad*a, t)
    g*exp(I*t*w)*Dagger(a) + g*exp(-I*t*w)*a
    """
    hamiltonian, (frame, time) = as_expr(H, "The Hamiltonian"), checked_step(H0, t)
    if isinstance(t, tuple | sp.Tuple) and not isinstance(time, sp.Tuple):
        check_namesakes(t[0], hamiltonian)
        hamiltonian = hamiltonian.subs(t[0], t[2])
    return _rotating(hamiltonian, frame, time)


def _rotating(H: sp.Expr, H0: sp.Expr, time: sp.Expr) -> sp.Expr:
    if isinstance(time, sp.Tuple):
        check_namesakes(time[0], H)
        return propagated([(H0, time)], sp.Add(H, -H0).subs(time[0], time[2]), heisenberg=True)
    problem = Problem(H, [H0], [H, H0, time])
    check_namesakes(time, H)
    rotating = exactly_evolved(problem, [(H0, -time)], problem.exact(H) - problem.exact(H0))
    if problem.notation.digits and time.is_Symbol:
        rotating = rotating.xreplace(problem.notation.sums)
        waves = rotating.atoms(*_WAVES) - problem.exact(H).atoms(*_WAVES)
        rotating = rotating.xreplace(
            {
                wave: wave.subs(time, 0)
                for wave in waves
                if _is_rounding(wave, time, H0, problem.notation.digits)
            }
        )
    return problem.result(rotating)


def _is_rounding(wave: sp.Expr, t: sp.Symbol, H0: sp.Expr, digits: int) -> bool:
    """Whether a wave's frequency is only the rounding of H0's frequencies, as 0.1 + 0.2 - 0.3 is."""
    sizes = [abs(x) for x in H0.atoms(sp.Float)] or [0]
    frequency = wave.args[0].diff(t) / (sp.I if isinstance(wave, sp.exp) else 1)
    number, unit = frequency.evalf().as_coeff_Mul()
    small = 0 < abs(number) < min(sizes) / 1000 and is_rounding_error(number, sizes, digits)
    return bool(small) and not unit.has(sp.I) and unit.free_symbols <= H0.free_symbols


def time_average(expr: object, t: object) -> sp.Expr:
    """``expr`` without the terms that oscillate in the symbol ``t``: the rotating-wave approximation.

    A frequency counts as real, and as non-zero unless it vanishes identically. An envelope such as ``g(t)`` or
    ``exp(-k*t)`` is kept as it is. A phase modulated by cos or sin gives Bessel functions.

    >>> import sympy_unidyn as ud
    >>> from sympy import cos, sin, symbols
    >>> w, t = symbols("w t")
    >>> Ix, Iy, Iz = ud.spin("I")
    >>> ud.time_average(2*cos(w*t)*(Ix*cos(w*t) - Iy*sin(w*t)), t)
    Ix
    """
    expr = as_expr(expr)
    if not isinstance(t, sp.Symbol) or not t.is_commutative:
        raise InvalidType(f"time_average averages over a Symbol, not {shown(t)}")
    check_namesakes(t, expr)
    problem = Problem(expr, [], [expr])
    (form,) = to_forms(problem.exact(expr).xreplace({sp.conjugate(t): t}))
    return problem.rounded(presented(averaged(form, t, problem.notation.digits)))
