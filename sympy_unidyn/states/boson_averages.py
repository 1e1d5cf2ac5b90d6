"""The value of F(a†) D(a†a) G(a) in a Fock, coherent or thermal state, from the scalar functions F, D and G."""

from collections.abc import Callable
from itertools import pairwise
from math import comb, factorial

import sympy as sp

from ..kernel.form import Form
from ..kernel.functions.applied import applied
from ..limits import check_size
from ..scalars.conversion import NOT_FINITE, to_scalar, to_sympy
from ..scalars.univariate_functions import EXP, Z, is_finite
from ..scalars.zero_test import simplified
from ..spectral.matrix_functions import NoValue, taylor_coefficients
from ..spectral.tidying import tidied
from .local import Coherent, Fock, State, Thermal

Diagonal = Callable[[sp.Expr], sp.Expr]  # D at a number of quanta
Exponentials = list[tuple[sp.Expr, int, sp.Expr]]  # terms c x^p exp(r x) as (c, p, r)

CIRCULAR = (sp.cos, sp.sin, sp.cosh, sp.sinh)
_END_LEVELS = 4  # at each end of a sum that are checked for 0/0
_FAR_LEVELS = (10**9, 10**12, 10**15)  # at which the terms of a series are sampled
_U, _V, _W = (sp.Dummy(name) for name in "uvw")


class NoAverage(Exception):
    """The text says why a word has no known value; whoever catches it adds the word."""


def exponential_terms(expr: sp.Expr, x: sp.Symbol) -> Exponentials | None:
    """``expr`` as a sum of terms c x^p exp(r x), or None if it has another shape."""
    if any(power.base.has(x) and not power.exp.is_Integer for power in expr.atoms(sp.Pow)):
        return None
    expr = expr.replace(
        lambda part: isinstance(part, CIRCULAR) and part.has(x), lambda part: part.rewrite(sp.exp)
    )
    expr = expr.replace(sp.exp, lambda exponent: sp.exp(sp.expand(exponent) if exponent.has(x) else exponent))
    terms = []
    for term in sp.Add.make_args(to_sympy(to_scalar(expr))):
        scale, power, rate = sp.S.One, 0, sp.S.Zero
        for factor in sp.Mul.make_args(term):
            base, exponent = factor.as_base_exp()
            if not factor.has(x):
                scale *= factor
            elif base == x and exponent.is_Integer and exponent > 0:
                power += int(exponent)
            elif not base.has(x) and not base.is_zero and not (slope := exponent.diff(x)).has(x):
                scale, rate = scale * base ** exponent.subs(x, 0), rate + slope * sp.log(base)
            else:
                return None
        terms.append((scale, power, rate))
    return terms


def _generating_function(state: State) -> sp.Expr:
    """The value of exp(u a†) exp(w a†a) exp(v a)."""
    if isinstance(state, Fock) and state.n.is_Integer:
        n = int(state.n)
        check_size(n * 100, "A function's value in so high a Fock state")
        weights = (sp.Rational(comb(n, j), factorial(j)) for j in range(n + 1))
        return sp.Add(*(weight * (_U * _V) ** j * sp.exp((n - j) * _W) for j, weight in enumerate(weights)))
    if isinstance(state, Fock):
        return sp.exp(state.n * _W) * sp.laguerre(state.n, -_U * _V * sp.exp(-_W))
    if isinstance(state, Coherent):
        alpha, star = state.alpha, sp.conjugate(state.alpha)
        return sp.exp(_U * star + _V * alpha + alpha * star * (sp.exp(_W) - 1))
    assert isinstance(state, Thermal)
    norm = 1 / (1 + state.nbar - state.nbar * sp.exp(_W))
    return norm * sp.exp(_U * _V * state.nbar * norm)


def _closed_form(state: State, left: Exponentials, middle: Exponentials, right: Exponentials) -> sp.Expr:
    generating, terms = _generating_function(state), []
    for y, j, w in middle:
        if isinstance(state, Thermal) and (state.nbar * (abs(sp.exp(w)) - 1) - 1).is_nonnegative:
            raise NoAverage(f"it diverges in {state}.")
        terms += [
            x * y * z * generating.diff((_U, p), (_W, j), (_V, q)).xreplace({_U: u, _W: w, _V: v})
            for x, p, u in left
            for z, q, v in right
        ]
    # SymPy refuses the negative degree that a derivative of a Laguerre polynomial has at small n.
    return sp.Add(*terms).replace(
        sp.assoc_laguerre, lambda m, k, x: sp.binomial(m + k, k) * sp.hyper([-m], [k + 1], x)
    )


def as_power(function: sp.Lambda) -> tuple[sp.Expr, sp.Expr] | None:
    """(c, p) if the function is c x^p."""
    (x,) = function.variables
    # A ladder operator has only whole powers, so (c x)^p is c^p x^p.
    scale, power = sp.powsimp(
        sp.expand_power_base(function.expr, force=True), combine="exp"
    ).as_coeff_exponent(x)
    return None if scale.has(x) or power.has(x) or power.is_integer is False else (scale, power)


def _at(value: sp.Expr, level: sp.Symbol, point: sp.Expr) -> sp.Expr:
    try:
        return taylor_coefficients(value.xreplace({level: Z}), point, 1)[0]
    except NoValue as error:
        raise NoAverage(str(error)) from None


def _check_convergent(term: sp.Expr, level: sp.Symbol) -> None:
    """Refuse a series of numbers whose terms do not fall off. ``evalf`` would extrapolate it to a finite value."""
    if term.free_symbols <= {level} and not term.has(sp.Sum):
        windows = (
            [term.xreplace({level: sp.Float(start + j, 40)}).evalf() for j in range(4)]
            for start in _FAR_LEVELS
        )
        sizes = [
            max(abs(x) * start for x in window) for window, start in zip(windows, _FAR_LEVELS, strict=True)
        ]
        if sizes[-1] > 0 and all(later >= 0.99 * earlier for earlier, later in pairwise(sizes)):
            raise NoAverage("it diverges.")


def series(weight: sp.Expr, value: sp.Expr, level: sp.Symbol, last: sp.Expr = sp.oo) -> sp.Expr:
    """Σ weight · value from level 0 to ``last``. A term near an end that reads 0/0, as sin(√n)/√n, is set apart."""
    if last.is_Integer and last < 2 * _END_LEVELS:
        return sp.Add(*(weight.subs(level, j) * _at(value, level, sp.S(j)) for j in range(last + 1)))
    ends, apart = [sp.S.Zero, last], []
    for side, step in ((0, 1), (1, -1))[: 1 if last is sp.oo else 2]:
        points = [ends[side] + step * j for j in range(_END_LEVELS)]
        singular = [j for j, x in enumerate(points) if value.xreplace({level: x}).has(*NOT_FINITE)]
        for point in points[: max(singular, default=-1) + 1]:
            apart.append(weight.subs(level, point) * _at(value, level, point))
            ends[side] += step
    if last is sp.oo:
        _check_convergent(weight * value, level)
    return sp.Add(*apart) + sp.Sum(weight * value, (level, *ends))


def level_sum(value: sp.Expr, level: sp.Symbol) -> sp.Expr:
    """The sum over all numbers of quanta. That of n^p exp(rn) is a derivative of 1/(1 - exp(r))."""
    if (terms := exponential_terms(value, level)) is None:
        return series(sp.S.One, tidied(value), level)
    if any(
        (abs(sp.exp(rate)) - 1).is_nonnegative or sp.re(rate).is_nonnegative for _, _, rate in terms if value
    ):
        raise NoAverage("it diverges.")
    return sp.Add(*(x * (1 / (1 - sp.exp(_W))).diff(_W, p).xreplace({_W: r}) for x, p, r in terms if x))


def guarded(weight: sp.Expr, value: sp.Expr) -> sp.Expr:
    """weight · value, and 0 wherever the weight is. There a ladder has left the spectrum, and ``value`` may be 1/0."""
    if weight == 0 or not weight.free_symbols & value.free_symbols or _is_entire(value, weight.free_symbols):
        return weight * value
    factors = sp.Mul.make_args(sp.factor(sp.expand_func(weight)))
    if all(factor.is_polynomial() and sp.total_degree(factor.as_base_exp()[0]) < 2 for factor in factors):
        zeros = [zero for factor in factors for zero in sp.solve(factor, dict=True)]
        if not any(sp.together(value).subs(zero).has(*NOT_FINITE) for zero in zeros):
            return weight * value
    return sp.Piecewise((0, sp.Eq(weight, 0)), (weight * value, True))


def _is_entire(value: sp.Expr, symbols: set[sp.Symbol]) -> bool:
    return all(is_finite(value.xreplace({symbol: Z})) for symbol in symbols)


def _finite_sum(n: int, left: sp.Lambda, right: sp.Lambda, diagonal: Diagonal) -> sp.Expr:
    check_size(n * 1000, "A function's value in so high a Fock state")
    try:
        first, second = (taylor_coefficients(side(Z), sp.S.Zero, n + 1) for side in (left, right))
    except NoValue:
        raise NoAverage("a function of a ladder operator must have a Taylor series at 0.") from None
    weights = (x * y * sp.ff(n, j) for j, (x, y) in enumerate(zip(first, second, strict=True)))
    return sp.Add(*(weight * diagonal(sp.Integer(n - j)) for j, weight in enumerate(weights) if weight != 0))


def boson_average(state: State, left: sp.Lambda, right: sp.Lambda, diagonal: Diagonal) -> sp.Expr:
    """⟨left(a†) diagonal(a†a) right(a)⟩: by a generating function if it has one, else as a sum over levels."""
    powers = as_power(left), as_power(right)
    if powers[0] and powers[1] and not isinstance(state, Coherent):
        (x, p), (y, q) = powers[0], powers[1]
        if (scale := x * y * sp.KroneckerDelta(p, q)) == 0:
            return scale
        if isinstance(state, Fock):
            weight = sp.ff(state.n, p)
            return scale * guarded(weight, diagonal(state.n - p)) if weight != 0 else weight
    level = sp.Dummy("n", integer=True, nonnegative=True)
    concrete = isinstance(state, Fock) and state.n.is_Integer
    outer = [exponential_terms(side.expr, *side.variables) for side in (left, right)]
    value = None if concrete and None in outer else diagonal(level)
    middle = None if value is None else exponential_terms(value, level)
    if outer[0] is not None and middle is not None and outer[1] is not None:
        return _closed_form(state, outer[0], middle, outer[1])
    if concrete or value is None:
        return _finite_sum(int(state.n), left, right, diagonal)  # type: ignore[attr-defined]
    if isinstance(state, Coherent):
        alpha, star = state.alpha, sp.conjugate(state.alpha)
        weight = (alpha * star) ** level / sp.factorial(level)
        return left(star) * right(alpha) * sp.exp(-alpha * star) * series(weight, value, level)
    if isinstance(state, Thermal) and powers[0] and powers[1]:
        if not value.has(level):
            return scale * value * sp.factorial(p) * state.nbar**p
        ratio, lowest = (sp.cancel(x / (1 + state.nbar)) for x in (state.nbar, 1))
        return scale * ratio**p * lowest * series(ratio**level * sp.rf(level + 1, p), value, level)
    raise NoAverage(f"no closed form is implemented for this function in {state}. Use to_numpy.")


def boson_degrees(form: Form) -> set[tuple[int, int]]:
    """The numbers of creators and annihilators in the terms, if this is a polynomial in bosons."""
    if not form.plain or any(site.family.kind != "boson" for site in form.sites):
        return set()
    return {(sum(m[0] for _, m in word), sum(m[1] for _, m in word)) for word in form.terms if word}


def _squeezing(up: sp.Expr, down: sp.Expr) -> sp.Expr | None:
    """sqrt(-up * down), if it is known to be real."""
    if sp.expand(up + sp.conjugate(down)) == 0:
        return abs(up)
    return sp.sqrt(-up * down) if sp.expand_complex(up * down).is_nonpositive else None


def _two_mode_squeeze(exponent: Form) -> Form | None:
    sites = sorted(exponent.sites, key=lambda site: site.key)
    up, down = (tuple((site, local) for site in sites) for local in ((1, 0), (0, 1)))
    if len(sites) != 2 or exponent.terms.keys() != {up, down}:
        return None
    if (angle := _squeezing(to_sympy(exponent.terms[up]), to_sympy(exponent.terms[down]))) is None:
        return None
    gain = to_scalar(sp.tanh(angle) / angle)
    left, right = (applied(EXP, Form({word: exponent.terms[word] * gain})) for word in (up, down))
    first, second = (applied(sp.cosh(angle) ** -Z, Form({((site, (1, 1)),): 1})) for site in sites)
    return left * first * second * right * to_scalar(1 / sp.cosh(angle))


def disentangled(exponent: Form) -> Form | None:
    """exp(exponent) in normal order: a driven oscillator, a squeeze, or the square of a quadrature.

    Other quadratic exponents are left alone, since the branch of their square root depends on the parameters.
    """
    if not exponent.plain or any(site.family.kind != "boson" for site in exponent.sites):
        return None
    if len(exponent.sites) > 1:
        return _two_mode_squeeze(exponent)
    (site,) = exponent.sites
    values = {word[0][1]: to_sympy(value) for word, value in exponent.terms.items()}
    A, B, C, u, v = (values.pop(local, sp.S.Zero) for local in ((2, 0), (1, 1), (0, 2), (1, 0), (0, 1)))
    if values:
        return None

    def exponential(local: tuple[int, int], scale: sp.Expr) -> Form:
        return applied(EXP, Form({((site, local),): to_scalar(scale)}))

    if A == 0 and C == 0:
        growth = (sp.exp(B) - 1) / B
        ordered = exponential((1, 0), u * growth) * exponential((1, 1), B) * exponential((0, 1), v * growth)
        return ordered * to_scalar(sp.exp(u * v * (growth - 1) / B))
    if u != 0 or v != 0:
        return None
    if not simplified(to_scalar(B**2 - 4 * A * C)):
        norm, gain = 1 - B, 1 / (1 - B)
    elif B == 0 and (angle := _squeezing(2 * A, 2 * C)) is not None:
        norm, gain = sp.cosh(angle), sp.tanh(angle) / angle
    else:
        return None
    if sp.re(norm).is_nonpositive:
        raise NoAverage("it diverges.")
    number = applied(norm**-Z, Form({((site, (1, 1)),): 1}))
    ordered = exponential((2, 0), A * gain) * number * exponential((0, 2), C * gain)
    return ordered * to_scalar(sp.exp(-B / 2) / sp.sqrt(norm))
