"""Integrals of the usual pulse shapes. SymPy's ``integrate`` is not asked: it may take minutes, or jump branches."""

from collections.abc import Iterator

import sympy as sp

from ...errors import InvalidInput, shown
from ...scalars.arithmetic import atoms_of, square_root
from ...scalars.conversion import NOT_FINITE, to_scalar, to_sympy
from ...scalars.exact import Coefficient, Monomial, from_terms, terms_of, total
from ...scalars.short_forms import compact
from ...spectral.waves import vanishes
from ..evolution_input import has_pole
from .time_integrals import TimeIntegrals

_X = sp.Dummy("x")
_JUMPS = (sp.Heaviside, sp.DiracDelta, sp.Piecewise)
_OF_A_LINEAR_ARGUMENT = {
    1 / sp.cosh(_X): 2 * sp.atan(sp.tanh(_X / 2)),
    sp.sech(_X): 2 * sp.atan(sp.tanh(_X / 2)),
    1 / sp.cosh(_X) ** 2: sp.tanh(_X),
    sp.sech(_X) ** 2: sp.tanh(_X),
    sp.tanh(_X): sp.log(sp.cosh(_X)),
    sp.erf(_X): _X * sp.erf(_X) + sp.exp(-(_X**2)) / sp.sqrt(sp.pi),
}


def _coefficients(expr: sp.Expr, t: sp.Symbol) -> list[sp.Expr]:
    """Those of a polynomial in t, highest first. Anything else has none."""
    return sp.Poly(expr, t).all_coeffs() if expr.is_polynomial(t) else []


def _root(expr: sp.Expr) -> sp.Expr:
    return compact(square_root(to_scalar(expr)))


def _gaussian(k: int, exponent: sp.Expr, t: sp.Symbol) -> sp.Expr:
    """∫ t^k exp(at² + bt + c), by parts down to k = 0."""
    a, b, _ = _coefficients(exponent, t)
    if k == 0:
        rate, centre = _root(-a), sp.cancel(-b / (2 * a))
        return (
            sp.exp(sp.expand(exponent.subs(t, centre)))
            * sp.sqrt(sp.pi)
            * sp.erf(rate * (t - centre))
            / (2 * rate)
        )
    lower = (k - 1) * _gaussian(k - 2, exponent, t) if k > 1 else 0
    return (t ** (k - 1) * sp.exp(exponent) - lower - (b * _gaussian(k - 1, exponent, t) if b else 0)) / (
        2 * a
    )


def _antiderivatives(f: sp.Expr, t: sp.Symbol) -> Iterator[sp.Expr]:
    """Guesses for a product of functions of t. Each is continuous for as long as f is finite."""
    factors = sp.Mul.make_args(f)
    exponent = sp.Add(*(x.exp for x in factors if isinstance(x, sp.exp)))
    power = _coefficients(sp.Mul(*(x for x in factors if not isinstance(x, sp.exp))), t)
    # Under a carrier, a Gaussian's area is the product of an overflow and an underflow.
    if 0 < len(power) < 10 and len(_coefficients(exponent, t)) == 3 and not exponent.has(sp.I):
        yield _gaussian(len(power) - 1, exponent, t)
    if isinstance(f, sp.Derivative) and set(f.variables) == {t}:
        yield f.expr.diff(t, f.derivative_count - 1)
    base, n = f.as_base_exp()
    if (
        isinstance(base, sp.Function)
        and len(base.args) == 1
        and len(line := _coefficients(base.args[0], t)) == 2
    ):
        if (shape := f.xreplace({base.args[0]: _X})) in _OF_A_LINEAR_ARGUMENT:
            yield _OF_A_LINEAR_ARGUMENT[shape].xreplace({_X: base.args[0]}) / line[0]
    elif len(line := _coefficients(base, t)) == 2 and not n.has(t):
        yield (sp.log(sp.expand(base / line[1])) if n == -1 else base ** (n + 1) / (n + 1)) / line[0]
    elif (
        len(line) == 3
        and n == -1
        and (width := _root(4 * line[0] * line[2] - line[1] ** 2))
        and not width.has(sp.I)
    ):
        yield 2 * sp.atan(sp.factor((2 * line[0] * t + line[1]) / width)) / width


def _indicator(condition: sp.Basic, t: sp.Symbol) -> sp.Expr:
    """A condition as 1 or 0, in step functions where it compares times. Its value at a jump has no area."""
    if isinstance(condition, sp.And):
        return sp.Mul(*(_indicator(x, t) for x in condition.args))
    if isinstance(condition, sp.Or):
        return 1 - sp.Mul(*(1 - _indicator(x, t) for x in condition.args))
    if isinstance(condition, sp.Le | sp.Lt | sp.Ge | sp.Gt):
        excess = condition.gts - condition.lts
        if len(_coefficients(excess, t)) == 2:
            return sp.Heaviside(excess)
    return sp.Piecewise((1, condition), (0, True))


def _in_steps(pieces: sp.Piecewise, t: sp.Symbol) -> sp.Expr:
    result, otherwise = sp.S.Zero, sp.S.One
    for value, condition in pieces.args:
        result += otherwise * (chosen := _indicator(condition, t)) * value
        otherwise *= 1 - chosen
    return result


def sifted(value: Coefficient, t: sp.Symbol) -> Coefficient:
    """The value with each smooth factor of a kick taken at the moment of the kick."""
    if not any(isinstance(atom.base, sp.DiracDelta) for atom in atoms_of(value)):
        return value
    terms = []
    for monomial, number in terms_of(value).items():
        jumps, smooth = sp.sift(
            sp.Mul.make_args(to_sympy(from_terms({monomial: number}))), lambda x: x.has(*_JUMPS), binary=True
        )
        factor = sp.Mul(*smooth)
        for kick in (x for x in jumps if isinstance(x, sp.DiracDelta) and len(x.args) == 1):
            if len(line := _coefficients(kick.args[0], t)) == 2:
                at_kick = factor.subs(t, -line[1] / line[0])
                factor = factor if at_kick.has(*NOT_FINITE) else at_kick
        terms.append(to_scalar(sp.Mul(factor, *jumps)))
    return total(terms)


def _kick_area(argument: sp.Expr, rest: sp.Expr, t: sp.Symbol) -> sp.Expr | None:
    """An antiderivative of δ(x) rest. The kick's own step θ(x) rises during it, so δ θ^k has θ^(k + 1)/(k + 1)."""
    slope, offset = _coefficients(argument, t)
    step, moment = sp.Heaviside(argument), -offset / slope
    rest, k = rest.as_coeff_exponent(step)
    others = [x.args[0] if isinstance(x, sp.Heaviside) else 0 for x in rest.atoms(*_JUMPS) if x.has(t)]
    if any(sp.expand(sp.S(x).subs(t, moment)) == 0 for x in others):
        return None
    return step ** (k + 1) * rest.subs(t, moment) / (slope * (k + 1))


class PulseAreas(TimeIntegrals):
    """``TimeIntegrals`` that also knows Gaussians, sech, Lorentzians, powers, derivatives, steps and kicks."""

    def area(self, value: Coefficient) -> Coefficient:
        """The integral from 0 to t."""
        return self.with_waves(self.integral(self.with_exponentials(value)))

    def _switched(self, f: sp.Expr) -> sp.Expr | None:
        """The area of a step or a kick at t0 times h: θ (H(t) - H(t0)) with H' = h, or θ h(t0), less that at 0."""
        t, factors = self.t, sp.Mul.make_args(f)

        def without(factor: sp.Expr) -> sp.Expr:
            return sp.Mul(*(x for x in factors if x != factor))

        for pieces in (x for x in factors if isinstance(x, sp.Piecewise) and x.args[-1].cond == sp.true):
            steps = _in_steps(pieces, t)
            if not any(x.has(t) for x in steps.atoms(sp.Piecewise)):
                return to_sympy(self.area(to_scalar(without(pieces) * steps)))
        for factor in factors:
            switch, power = factor.as_base_exp()
            kick = isinstance(switch, sp.DiracDelta) and len(switch.args) == 1 and power == 1
            if not kick and not (isinstance(switch, sp.Heaviside) and power.is_positive):
                continue
            rest, line = without(factor), _coefficients(switch.args[0], t)
            if len(line) != 2 or rest.has(sp.DiracDelta) or (not kick and has_pole(rest, t)):
                continue
            if kick:
                guess = _kick_area(switch.args[0], rest, t)
            else:
                area = to_sympy(self.area(to_scalar(rest)))
                guess = sp.Heaviside(switch.args[0]) * (area - area.subs(t, -line[1] / line[0]))
            if guess is not None and not (start := guess.subs(t, 0)).has(*NOT_FINITE):
                return guess - start
        return None

    def _unevaluated(self, moving: Monomial) -> Coefficient:
        t, f = self.t, to_sympy(from_terms({moving: 1}))
        if has_pole(f, t):
            raise InvalidInput(
                f"The drive {shown(f)} has no integral from {t} = 0. Start later, with the time ({t}, start, end). "
                f"If {t} is the length of a pulse and H is constant, give it another name."
            )
        if f.has(*_JUMPS) and (area := self._switched(f)) is not None:
            return to_scalar(area)
        for guess in _antiderivatives(f, t):
            start = guess.subs(t, 0)
            if not start.has(*NOT_FINITE) and vanishes(to_scalar(guess.diff(t) - f)):
                return to_scalar(guess - start)
        return super()._unevaluated(moving)
