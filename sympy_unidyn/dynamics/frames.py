"""Rotating frames, and the rotating-wave approximation."""

from collections.abc import Iterable

import sympy as sp

from ..errors import InvalidInput, InvalidType, shown
from ..expressions.reading import to_forms
from ..flows.conjugation import exactly_evolved
from ..flows.evolution_input import Problem, check_namesakes, checked_step
from ..flows.presentation import presented
from ..kernel.form import Form
from ..kernel.sums.summed import summed
from ..operators.arguments import as_expr
from ..scalars.conversion import atom_expr, atom_symbols, to_scalar, to_sympy
from ..scalars.exact import Coefficient, Monomial, from_terms, terms_of, total
from ..spectral.exponentials import is_rounding_error
from ..spectral.root_sums import ExpRootSum
from ..spectral.waves import is_phase, spectrum, superposed, vanishes

_OSCILLATING = (sp.functions.elementary.trigonometric.TrigonometricFunction, sp.sinc, ExpRootSum)
_WAVES = (sp.exp, sp.cos, sp.sin)


def rotating_frame(H: object, H0: object, t: object) -> sp.Expr:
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


def _check_steady(envelope: sp.Expr, t: sp.Symbol) -> None:
    phases = [x for x in envelope.atoms(sp.exp, sp.Pow) if x.exp.has(sp.I)]
    if any(call.has(t) for call in [*envelope.atoms(*_OSCILLATING), *phases]):
        raise InvalidInput(
            f"time_average cannot split a function of {shown(envelope)} into steady and oscillating terms. "
            f"Write it as a sum of products of cos, sin and exp of multiples of {t}."
        )


def _frequency(angle: Coefficient, t: sp.Symbol) -> sp.Expr:
    """The rate at which exp(i angle) turns. The imaginary part of the angle is growth or decay."""
    parts = []
    for term in sp.Add.make_args(to_sympy(angle).diff(t)):
        number, rest = term.as_independent(*term.free_symbols, as_Add=False)
        parts.append(sp.re(number * sp.I) * rest / sp.I if rest.is_imaginary else sp.re(number) * rest)
    return sp.Add(*parts)


def _is_resonant(frequency: sp.Expr, angles: Iterable[Coefficient], t: sp.Symbol, digits: int | None) -> bool:
    """Whether a frequency is zero for real symbols, or is only the rounding of the others in its product."""
    if vanishes(to_scalar(frequency.replace(sp.conjugate, lambda x: x))):
        return True
    return digits is not None and is_rounding_error(frequency, (_frequency(y, t) for y in angles), digits)


def _averaged_term(monomial: Monomial, number: Coefficient, t: sp.Symbol, digits: int | None) -> Coefficient:
    """One term as a sum of exponentials in t, without those whose frequency is not zero."""
    rest, weights = spectrum(monomial, lambda atom: t in atom_symbols(atom))
    for atom, power in monomial:
        inner = atom.exponent if is_phase(atom) else sp.Add(*atom.base.args)
        _check_steady(atom_expr(atom, power) if (atom, power) in rest else inner, t)
    steady: dict[Coefficient, Coefficient] = {}
    for angle, weight in weights.items():
        frequency = _frequency(angle, t)
        if frequency.has(t):
            raise InvalidInput(
                f"time_average needs constant frequencies, not {shown(frequency)}. "
                f"Expand the modulated term into cos, sin and exp of multiples of {t} first."
            )
        if _is_resonant(frequency, weights, t, digits):
            angle -= to_scalar(frequency * t)
            steady[angle] = steady.get(angle, 0) + weight
    return from_terms({rest: number}) * superposed(steady)


def time_average(expr: object, t: object) -> sp.Expr:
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
    check_namesakes(t, expr)
    problem = Problem(expr, [], [expr])
    (form,) = to_forms(problem.exact(expr).xreplace({sp.conjugate(t): t}))
    return problem.rounded(presented(_averaged(form, t, problem.notation.digits)))


def _averaged(form: Form, t: sp.Symbol, digits: int | None) -> Form:
    terms = []
    for word, value in form.terms.items():
        if t in (operator := Form({word: 1})).symbols:
            if len(word) == 1 and getattr(word[0][0], "binds", False):
                body, limits = word[0][0].opened(Form.scalar(value).symbols | operator.symbols)
                terms.append(summed(_averaged(body * value, t, digits), limits))
                continue
            raise InvalidInput(
                f"{shown(presented(operator))} holds {t} inside a function of operators, so whether it oscillates "
                "depends on the state. Give its spins a size, or average its matrix elements."
            )
        terms.append(operator * total(_averaged_term(m, x, t, digits) for m, x in terms_of(value).items()))
    return Form.sum(terms)
