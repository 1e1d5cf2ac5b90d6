"""Functions of time as sums of envelope · exp(i phase), and their averages."""

from collections.abc import Callable, Iterable
from math import prod

import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import InvalidInput, shown
from ...kernel.form import Form
from ...kernel.sums.summed import summed
from ...scalars.arithmetic import square_root
from ...scalars.conversion import atom_expr, atom_symbols, reciprocal, to_scalar, to_sympy
from ...scalars.exact import IMAGINARY, UNIT, Atom, Coefficient, Monomial, from_terms, terms_of, total
from ...scalars.short_forms import compact
from ...spectral.exponentials import by_time_dependence, is_rounding_error
from ...spectral.root_sums import ExpRootSum
from ...spectral.waves import is_phase, phase, spectrum, superposed, vanishes
from ..presentation import polished, presented
from .resonances import coincidences, resonance

Harmonic = tuple[Monomial, Coefficient]  # an envelope, and a phase with no constant part

_OSCILLATING = (sp.functions.elementary.trigonometric.TrigonometricFunction, sp.sinc, ExpRootSum)
_SAWTEETH = (sp.Mod, sp.frac, sp.floor, sp.ceiling)


class InsideFunction(InvalidInput):
    """The time stands inside a function of operators."""


def over_coefficients(
    form: Form,
    t: sp.Symbol,
    change: Callable[[Coefficient, frozenset], Coefficient],
    indices: frozenset = frozenset(),
) -> Form:
    """Apply a linear map to the functions of time in a form. Inside sums, it is also given their indices."""
    terms = []
    for word, value in form.terms.items():
        if t not in (operator := Form({word: 1})).symbols:
            terms.append(Form({word: change(value, indices)}))
        elif len(word) == 1 and getattr(word[0][0], "binds", False):
            body, limits = word[0][0].opened(Form.scalar(value).symbols | operator.symbols)
            inner = indices | {limit.variable for limit in limits if not limit.integral}
            terms.append(summed(over_coefficients(body * value, t, change, inner), limits))
        else:
            raise InsideFunction(
                f"{shown(presented(operator))} holds {t} inside a function of operators, so whether it oscillates "
                "depends on the state. Give its spins a size, or average its matrix elements."
            )
    return Form.sum(terms)


def _oscillates(atom: Atom) -> bool:
    return atom.exponent.has(sp.I) if is_phase(atom) else atom.base.func in (sp.cos, sp.sin)


def harmonics(value: Coefficient, t: sp.Symbol) -> dict[Harmonic, Coefficient]:
    """The constant amplitude of each harmonic. None is zero."""
    found: dict[Harmonic, list[Coefficient]] = {}
    for moving, constant in by_time_dependence(value, t).items():
        envelope, weights = spectrum(moving, _oscillates)
        for angle, weight in weights.items():
            offset = by_time_dependence(angle, t).get(UNIT, 0)
            found.setdefault((envelope, angle - offset), []).append(constant * weight * phase(offset))
    return {key: amplitude for key, parts in found.items() if not vanishes(amplitude := total(parts))}


def harmonic_operators(form: Form, t: sp.Symbol) -> dict[Harmonic, Form]:
    """The operator that multiplies each harmonic of the coefficients."""
    found: dict[Harmonic, dict] = {}
    for word, value in form.terms.items():
        for key, amplitude in harmonics(value, t).items():
            found.setdefault(key, {})[word] = amplitude
    return {key: Form(terms) for key, terms in found.items()}


def from_harmonics(amplitudes: Iterable[tuple[Harmonic, Coefficient]]) -> Coefficient:
    by_envelope: dict[Monomial, dict] = {}
    for (envelope, angle), amplitude in amplitudes:
        waves = by_envelope.setdefault(envelope, {})
        waves[angle] = waves.get(angle, 0) + amplitude
    return total(
        from_terms({envelope: 1}) * superposed({angle: polished(x) for angle, x in waves.items() if x})
        for envelope, waves in by_envelope.items()
    )


def with_waves_outside(form: Form, t: sp.Symbol) -> Form:
    """A travelling wave such as Σ cos(wt + qj) X_j as waves in t times sums without it."""

    def split(value: Coefficient, indices: frozenset) -> Coefficient:
        if not indices:
            return value
        return total(from_terms({f: 1}) * phase(angle) * x for (f, angle), x in harmonics(value, t).items())

    return over_coefficients(form, t, split)


def frequency_of(angle: Coefficient, t: sp.Symbol) -> sp.Expr:
    """The rate at which exp(i angle) turns. The imaginary part of the angle is growth or decay."""
    parts = []
    for term in sp.Add.make_args(to_sympy(angle).diff(t)):
        number, rest = term.as_independent(*term.free_symbols, *term.atoms(AppliedUndef), as_Add=False)
        parts.append(sp.re(number * sp.I) * rest / sp.I if rest.is_imaginary else sp.re(number) * rest)
    return sp.Add(*parts)


def as_real(frequency: sp.Expr) -> sp.Expr:
    """The adjoint of a drive holds conjugate(w) unless w is declared real."""
    return frequency.replace(sp.conjugate, lambda x: x)


def _is_train(pulses: sp.Sum, t: sp.Symbol) -> bool:
    """Whether a sum repeats one function of time without end."""
    endless = [index for index, *ends in pulses.limits if any(end.is_infinite for end in ends)]
    return any(x.has(t) and x.has(*endless) for x in pulses.function.atoms(sp.Add))


def _check_steady(envelope: sp.Expr, t: sp.Symbol) -> None:
    phases = [
        x
        for x in envelope.atoms(sp.exp, sp.Pow)
        if x.exp.has(sp.I) or (x.exp.has(t) and (x.base.is_negative or x.base.has(sp.I)))
    ]
    trains = [x for x in envelope.atoms(sp.Sum) if _is_train(x, t)]
    if any(call.has(t) for call in [*envelope.atoms(*_OSCILLATING, *_SAWTEETH), *phases, *trains]):
        raise InvalidInput(
            f"time_average cannot split a function of {shown(envelope)} into steady and oscillating terms. "
            f"Write it as a sum of products of cos, sin and exp of multiples of {t}."
        )


def _constant_frequency(angle: Coefficient, t: sp.Symbol) -> sp.Expr:
    if (frequency := frequency_of(angle, t)).has(t):
        raise InvalidInput(
            f"time_average needs constant frequencies, or a phase modulated by cos and sin, not {shown(frequency)}. "
            f"Expand the modulated term into cos, sin and exp of multiples of {t} first."
        )
    return frequency


def _modulations(angle: Coefficient, t: sp.Symbol) -> tuple[Coefficient, dict[sp.Expr, list[Coefficient]]]:
    """A phase as its steady part, and for each frequency w the α and β of its terms α exp(iwt) + β exp(-iwt)."""
    steady, found = [], {}  # type: list[Coefficient], dict[sp.Expr, list[Coefficient]]
    for monomial, number in terms_of(angle).items():
        rest, weights = spectrum(monomial, lambda atom: t in atom_symbols(atom) and _oscillates(atom))
        _check_steady(to_sympy(from_terms({rest: 1})), t)
        for inner, weight in weights.items():
            w = _constant_frequency(inner, t)
            amplitude = from_terms({rest: number}) * weight * phase(inner - to_scalar(w * t))
            if (w := as_real(w)) == 0:
                steady.append(amplitude)
            else:
                negative = w.could_extract_minus_sign()
                found.setdefault(-w if negative else w, [0, 0])[negative] += amplitude
    return total(steady), {w: pair for w, pair in found.items() if any(pair)}


def _sideband(n: sp.Expr, up: Coefficient, down: Coefficient) -> Coefficient:
    """The coefficient of z^n in exp(i(up z + down/z)): (2i up/R)^n J_n(R), with R² = 4 up down."""
    if n.could_extract_minus_sign():
        return _sideband(-n, down, up)
    if not up or not down:
        return to_scalar((sp.I * to_sympy(up)) ** n / sp.factorial(n))
    radius = square_root(polished(4 * up * down))
    return to_scalar(
        compact(polished(2 * IMAGINARY * up * reciprocal(radius))) ** n * sp.besselj(n, compact(radius))
    )


def _sideband_orders(
    frequency: sp.Expr, modulations: list[sp.Expr], digits: int | None
) -> list[sp.Expr] | None:
    """The whole numbers n with frequency + Σ n w = 0, or None if there are none."""
    ratio = sp.cancel(-frequency / modulations[0])
    if len(modulations) == 1 and ratio.is_number and digits:
        whole = sp.Integer(round(sp.re(ratio)))
        return [whole] if is_rounding_error(ratio - whole, [ratio], digits) else None
    columns = [terms_of(to_scalar(x)) for x in (*modulations, -frequency)]
    units = {unit for column in columns for unit in column}
    matrix, pivots = sp.Matrix(
        [[to_sympy(column.get(unit, 0)) for column in columns] for unit in units]
    ).rref()
    count = len(modulations)
    if pivots[:count] != tuple(range(count)):
        raise InvalidInput(
            f"A phase modulated at the commensurate frequencies {shown(modulations)} averages to an infinite sum of "
            "Bessel functions. Expand all modulations but one in a series."
        )
    if len(pivots) == count:
        orders = list(matrix[:count, count])
        return orders if all(n.is_Integer for n in orders) else None
    if not any(symbol.is_integer for symbol in ratio.free_symbols):
        return None
    if count == 1 and ratio.is_integer:
        return [ratio]
    if count == 1 and not all(symbol.is_integer for symbol in ratio.free_symbols):
        return None
    raise InvalidInput(
        f"Whether {shown(frequency)} meets a sideband of {shown(modulations)} depends on its integers"
    )


def _steady_part(
    frequency: sp.Expr, modulations: dict[sp.Expr, list[Coefficient]], indices: frozenset, digits: int | None
) -> Coefficient:
    """The average of a wave with a real frequency and the modulations that ``_modulations`` gives."""
    parts = []
    for condition, (rate, *rates) in coincidences(sp.Tuple(frequency, *modulations), indices):
        if not modulations:
            steady = (
                to_scalar(resonance(rate, indices)) if rate.has(*indices) else int(vanishes(to_scalar(rate)))
            )
        elif (orders := _sideband_orders(rate, rates, digits)) is None:
            continue
        else:
            steady = prod(_sideband(n, *pair) for n, pair in zip(orders, modulations.values(), strict=True))
        parts.append(steady and steady * to_scalar(condition))
    return total(parts)


def _averaged_term(monomial: Monomial, t: sp.Symbol, indices: frozenset, digits: int | None) -> Coefficient:
    """One term as a sum of exponentials in t, without those whose frequency is not zero."""
    rest, weights = spectrum(monomial, lambda atom: t in atom_symbols(atom))
    for atom, power in rest:
        _check_steady(atom_expr(atom, power), t)
    split = [(*_modulations(angle, t), weight) for angle, weight in weights.items()]
    frequencies = [_constant_frequency(angle, t) for angle, _, _ in split]
    steady: dict[Coefficient, Coefficient] = {}
    for (angle, modulations, weight), frequency in zip(split, frequencies, strict=True):
        share = _steady_part(as_real(frequency), modulations, indices, digits)
        if not share and (modulations or not (digits and is_rounding_error(frequency, frequencies, digits))):
            continue
        angle -= to_scalar(frequency * t)
        steady[angle] = steady.get(angle, 0) + weight * (share or 1)
    return from_terms({rest: 1}) * superposed(steady)


def averaged(form: Form, t: sp.Symbol, digits: int | None) -> Form:
    """The form without its oscillating terms. With ``digits``, frequencies that differ by rounding are equal."""
    return over_coefficients(
        form,
        t,
        lambda value, indices: total(
            _averaged_term(m, t, indices, digits) * x for m, x in terms_of(value).items()
        ),
    )
