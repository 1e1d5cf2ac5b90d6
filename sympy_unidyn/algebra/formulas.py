"""The public calls that make a result ready for print: its short form, and its lines."""

from contextlib import suppress
from functools import partial

import sympy as sp
from sympy.core.evalf import prec_to_dps

from ..errors import InvalidInput, InvalidType, UniDynError, shown
from ..expressions.reading import to_forms
from ..expressions.short_operators import by_operator, gathered, with_coefficients
from ..expressions.writing import written_terms
from ..flows.dependence import is_zero, precise, sampled
from ..flows.evolution_input import check_namesakes
from ..limits import check_size
from ..operators.arguments import as_expr, mapped
from ..operators.polynomial_reader import holds_operator
from ..progress import tracked
from ..scalars.conversion import exact_value, rational, to_scalar, to_sympy
from ..scalars.exact import IMAGINARY, Coefficient, total
from ..scalars.short_forms import rounded
from ..spectral.exponentials import exponential_terms, is_rounding_error
from ..spectral.root_sums import ExpRootSum, PolynomialRoot
from ..spectral.tidying import BOUNDED, THOROUGH, expanded_size, length, shortest, without_signs
from ..spectral.waves import shortened

_ORDERED_TERMS = 20_000  # the most that ordering may multiply out
_CANCELLED = 60  # operations of a quotient that is searched for a divisor that cancels
_WAVES = [sp.cos, sp.sin, sp.tan, sp.cot, sp.cosh, sp.sinh, sp.tanh, sp.coth]
_GAIN = 1.5  # operators share a bracket if that is shorter by this factor


def tidy(expr: object) -> sp.Basic:
    """An equal, short form of a scalar, or of each coefficient of an operator. It maps over matrices and equations.

    Every step is exact, also for negative and complex symbols. A real quantity comes without i, poles that cancel
    are gone, and sums over one range become one. If nothing shorter is found, ``expr`` comes back as it is.

    >>> import sympy_unidyn as ud
    >>> from sympy import I, cos, exp, symbols
    >>> w, t = symbols("w t")
    >>> ud.tidy(3 - 4*cos(w*t) + (exp(2*I*w*t) + exp(-2*I*w*t))/2)
    8*sin(t*w/2)**4
    """
    return mapped(expr, lambda leaf: _tidy(as_expr(leaf)))


def _tidy(expr: sp.Expr) -> sp.Expr:
    if not holds_operator(expr):
        return shortest(expr, THOROUGH)
    forms = [expr]
    if expanded_size(expr) < _ORDERED_TERMS:
        with suppress(UniDynError):
            forms.append(sp.Add(*(x * word for word, x in written_terms(to_forms(expr)[0]).items())))
    short = partial(shortest, steps=max(THOROUGH // len(by_operator(forms[-1])), BOUNDED // 10))
    return min((gathered(with_coefficients(form, short), _GAIN) for form in reversed(forms)), key=length)


def _over_roots(s: sp.Expr, k: sp.Expr, *lower: sp.Expr) -> sp.Expr:
    """A root sum term by term. Its roots must be simple, which is tried at one value of the symbols."""
    x = sp.Dummy()
    p = sp.Add(x ** len(lower), *(c * x**n for n, c in enumerate(lower)))
    symbols = sorted(p.free_symbols - {x}, key=sp.default_sort_key)
    if sp.expand(sp.discriminant(p.subs({y: sp.prime(9 + 3 * n) for n, y in enumerate(symbols)}), x)) == 0:
        return ExpRootSum(s, k, *lower)
    roots = (PolynomialRoot(j, *lower) for j in range(len(lower)))
    return sp.Add(*((x**k * sp.exp(s * x) / p.diff(x)).xreplace({x: root}) for root in roots))


def _listed(expr: sp.Expr, t: sp.Symbol) -> sp.Expr:
    """With the sums and products that depend on the time written out, where they have a given number of terms."""

    def written(binder: sp.Sum | sp.Product) -> sp.Expr:
        *inner, (variable, first, last) = binder.limits
        if not (count := last - first + 1).is_Integer or count < 0:
            return binder
        check_size(int(count), f"This {binder.func.__name__}")
        body = binder.func(binder.function, *inner) if inner else binder.function
        parts = (_listed(body.subs(variable, first + k), t) for k in range(count))
        return sp.Add(*parts) if isinstance(binder, sp.Sum) else sp.Mul(*parts)

    return expr.replace(lambda x: isinstance(x, sp.Sum | sp.Product) and t in x.free_symbols, written)


def _amplitudes(scalar: sp.Expr, t: sp.Symbol) -> dict[Coefficient, list[Coefficient]]:
    """The terms at each frequency of an exact scalar."""
    opened = without_signs(scalar).replace(
        lambda x: isinstance(x, sp.sinc | ExpRootSum) and x.has(t),
        lambda x: sp.sin(x.args[0]) / x.args[0] if isinstance(x, sp.sinc) else _over_roots(*x.args),
    )
    terms = exponential_terms(to_scalar(opened), t)
    if terms is None and length(opened) < _CANCELLED and not opened.has(sp.Sum, sp.Piecewise):
        # A divisor may cancel, as in the sin(3t)/sin(t) of a grating.
        terms = exponential_terms(to_scalar(sp.cancel(opened.rewrite(_WAVES, sp.exp))), t)
    groups: dict[tuple[int, Coefficient], list[Coefficient]] = {}
    for weight, power, rate in terms or ():
        groups.setdefault((power, -IMAGINARY * rate), []).append(weight)
    if terms is None or any(power and not is_zero(total(weights)) for (power, _), weights in groups.items()):
        raise InvalidInput(
            f"{shown(scalar)} is not a finite sum of terms amplitude*exp(I*f*{t}), so it has no lines. It may grow "
            f"with a power of {t}, or hold {t} in a sum, a denominator or another function. Give a Sum or a "
            "power a definite number of terms."
        )
    return {frequency: weights for (power, frequency), weights in groups.items() if not power}


def spectral_lines(expr: object, t: object) -> dict[sp.Expr, sp.Expr]:
    """A dict from frequency f to amplitude, such that ``expr`` is the sum of amplitude*exp(i f t).

    Equal frequencies are merged, and lines of amplitude zero are dropped. A line that decays as exp(-kt) has
    the imaginary part k in its frequency. The amplitudes of an operator are operators.

    >>> import sympy_unidyn as ud
    >>> from sympy import I, cos, exp, symbols
    >>> w, J, t = symbols("w J t")
    >>> ud.spectral_lines(exp(I*w*t)*cos(J*t/2), t)
    {-J/2 + w: 1/2, J/2 + w: 1/2}
    """
    expr = as_expr(expr)
    if not isinstance(t, sp.Symbol) or not t.is_commutative:
        raise InvalidType(f"spectral_lines takes a Symbol for the time, not {shown(t)}")
    check_namesakes(t, expr)
    listed = _listed(expr, t)
    floats = listed.atoms(sp.Float)
    digits = max(15, *(prec_to_dps(x._prec) for x in floats)) if floats else None
    exact = listed.xreplace({x: rational(exact_value(x)) for x in floats})
    scalars = written_terms(to_forms(exact)[0]) if holds_operator(exact) else {sp.S.One: exact}
    if moving := next((word for word in scalars if word.has(t)), None):
        raise InvalidInput(
            f"The frequency of {shown(moving)} is an operator. Take an expectation value or a trace first."
        )
    by_word = {word: _amplitudes(scalar, t) for word, scalar in scalars.items()}
    frequencies = {f: to_sympy(shortened(f)) for lines in by_word.values() for f in lines}
    found = {}
    for same in tracked(_coinciding(frequencies, digits), "Collecting lines"):
        terms = []
        for word, lines in by_word.items():
            if not is_zero(value := total(weight for f in same for weight in lines.get(f, ()))):
                amplitude = shortest(to_sympy(value), BOUNDED)
                terms.append((rounded(amplitude, digits) if digits else amplitude) * word)
        if terms:
            found[rounded(frequencies[same[0]], digits) if digits else frequencies[same[0]]] = sp.Add(*terms)
    numerical = all(f.is_number for f in found)
    order = sorted(found, key=(lambda f: complex(f).real) if numerical else sp.default_sort_key)
    return {frequency: found[frequency] for frequency in order}


@precise
def _coinciding(frequencies: dict[Coefficient, sp.Expr], digits: int | None) -> list[list[Coefficient]]:
    """The frequencies in groups that are equal, or that differ only by the rounding of Floats. The shortest leads."""
    points = {f: complex(sampled(f)) for f in frequencies}
    reach = 1e-9 * max(map(abs, points.values()), default=0)
    groups: list[list[Coefficient]] = []
    for f in sorted(frequencies, key=lambda f: (len(text := str(frequencies[f])), text)):
        for group in groups:
            if abs(points[f] - points[group[0]]) <= reach and (
                is_zero(gap := f - group[0])
                or (digits and is_rounding_error(to_sympy(gap), frequencies.values(), digits))
            ):
                group.append(f)
                break
        else:
            groups.append([f])
    return groups
