"""Rotating frames, and the rotating-wave approximation."""

from typing import Any

import sympy as sp

from ..algebra.arithmetic import by_power
from ..algebra.reading import to_forms
from ..errors import InvalidInput, InvalidType, shown
from ..kernel.form import Form
from ..kernel.scalar_io import atom_expr, atom_symbols, to_scalar, to_sympy
from ..kernel.scalars import IMAGINARY_ATOM, Coefficient, Monomial, from_terms, terms_of, total
from ..kernel.sums import summed
from ..operators.arguments import as_expr
from .evolution import evolved
from .presentation import presented
from .problem import Problem, checked_step
from .root_sums import ExpRootSum
from .trigonometry import is_phase, spectrum, superposed, vanishes

_OSCILLATING = (sp.functions.elementary.trigonometric.TrigonometricFunction, sp.sinc, ExpRootSum)


def rotating_frame(H: Any, H0: Any, t: Any) -> sp.Expr:
    """exp(iH0t) H exp(-iH0t) - H0: the Hamiltonian in the frame that turns with H0. H may depend on t.

    >>> import sympy_unidyn as ud
    >>> from sympy import symbols
    >>> w, g, t = symbols("w g t")
    >>> a, ad = ud.boson()
    >>> ud.rotating_frame(w*ad*a + g*(a + ad), w*ad*a, t)
    g*exp(I*t*w)*Dagger(a) + g*exp(-I*t*w)*a
    """
    H, (H0, time) = as_expr(H, "The Hamiltonian"), checked_step(H0, t)
    problem = Problem(H, [H0], [H, H0, time])
    return evolved(problem, [(H0, -time)], problem.exact(H) - problem.exact(H0))


def _check_steady(envelope: sp.Expr, t: sp.Symbol) -> None:
    phases = [x for x in envelope.atoms(sp.exp, sp.Pow) if x.exp.has(sp.I)]
    if any(call.has(t) for call in [*envelope.atoms(*_OSCILLATING), *phases]):
        raise InvalidInput(
            f"time_average cannot split a function of {shown(envelope)} into steady and oscillating terms. "
            f"Write it as a sum of products of cos, sin and exp of multiples of {t}."
        )


def _averaged_term(monomial: Monomial, number: Any, t: sp.Symbol) -> Coefficient:
    rest, weights = spectrum(monomial, lambda atom: t in atom_symbols(atom))
    for atom, power in monomial:
        inner = atom.exponent if is_phase(atom) else sp.Add(*atom.base.args)
        _check_steady(atom_expr(atom, power) if (atom, power) in rest else inner, t)
    steady = {}
    for angle, weight in weights.items():
        # Without a factor i, a part of the angle is an oscillation; with one, it is growth or decay.
        frequency = to_sympy(by_power(angle, IMAGINARY_ATOM).get(0, 0)).diff(t)
        if frequency.has(t):
            raise InvalidInput(
                f"time_average needs constant frequencies, not {shown(frequency)}. "
                f"Expand the modulated term into cos, sin and exp of multiples of {t} first."
            )
        if vanishes(to_scalar(frequency)):
            steady[angle] = weight
    return from_terms({rest: number}) * superposed(steady)


def time_average(expr: Any, t: Any) -> sp.Expr:
    """``expr`` without the terms that oscillate in the symbol ``t``: the rotating-wave approximation.

    A frequency counts as real, and as non-zero unless it vanishes identically. An envelope such as ``g(t)`` or
    ``exp(-k*t)`` is kept as it is.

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
    problem = Problem(expr, [], [expr])
    return problem.result(presented(_averaged(to_forms(problem.exact(expr))[0], t)))


def _averaged(form: Form, t: sp.Symbol) -> Form:
    terms = []
    for word, value in form.terms.items():
        if t in (operator := Form({word: 1})).symbols:
            if len(word) == 1 and getattr(word[0][0], "binds", False) and t not in Form.scalar(value).symbols:
                terms.append(summed(_averaged(word[0][0].body, t), word[0][0].limits) * value)
                continue
            raise InvalidInput(
                f"{shown(presented(operator))} holds {t} inside a function of operators, so whether it oscillates "
                "depends on the state. Give its spins a size, or average its matrix elements."
            )
        terms.append(operator * total(_averaged_term(m, x, t) for m, x in terms_of(value).items()))
    return Form.sum(terms)
