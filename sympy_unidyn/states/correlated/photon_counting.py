"""exp(λa†a) as an average of displacements, which linear optics and Gaussian states both keep simple.

With κ = 1 - exp(λ), it is :exp(-κa†a): = E[exp(-κv a†) exp(ua)] over Gaussian variables with E[uv] = 1 and
E[u²] = E[v²] = 0. This gives parities, Wigner functions and the generating functions of photon numbers.
"""

from collections.abc import Callable
from functools import cache
from math import prod
from typing import NamedTuple

import sympy as sp

from ...allowance import Unsolved
from ...errors import InvalidInput
from ...kernel.form import Form
from ...kernel.functions.applied import Applied, applied
from ...kernel.words import Factor
from ...scalars.conversion import to_scalar, to_sympy
from ...scalars.exact import Coefficient, total
from ...scalars.univariate_functions import EXP
from ...spectral.tidying import tidied
from ..boson_averages import boson_degrees, disentangled
from ..function_rewrites import as_exponentials
from ..kept_powers import kept_power


class NotGaussian(Unsolved):
    """The value of the displacements has no known average."""


class _Counter(NamedTuple):
    """The variables of one factor z^(a†a). ``kappa`` stands for 1 - z until they are integrated out."""

    u: sp.Dummy
    v: sp.Dummy
    kappa: sp.Dummy
    z: sp.Expr


def _is_counting(head: object) -> bool:
    """Whether this is a function of a†a + xa† + ya, or of a sum of those over modes."""
    return (
        isinstance(head, Applied)
        and (1, 1) in (degrees := boson_degrees(head.argument))
        and degrees <= {(1, 1), (1, 0), (0, 1)}
        and all(len(word) < 2 for word in head.argument.terms)
    )


def counts_photons(form: Form) -> bool:
    return any(map(_is_counting, form.composites))


def _displacements(form: Form, counters: list[_Counter]) -> Form:
    """The form with each z^(a†a) as exp(-κv a†) exp(ua). Their variables are added to ``counters``."""

    def image(factor: Factor) -> Form:
        head, own = factor[0], Form.of_products([((factor,), 1)])
        if not _is_counting(head):
            return own
        if head.body != EXP or len(head.argument.terms) > 1:
            simpler = disentangled(head.argument) if head.body == EXP else as_exponentials(head)
            return own if simpler is None else _displacements(simpler, counters)
        ((((site, _),), rate),) = head.argument.terms.items()
        counters.append(new := _Counter(sp.Dummy("u"), sp.Dummy("v"), sp.Dummy("k"), sp.exp(to_sympy(rate))))
        up, down = Form.generator(site, "+") * to_scalar(-new.kappa * new.v), Form.generator(site, "-")
        return applied(EXP, up) * applied(EXP, down * to_scalar(new.u))

    return Form.sum(prod(map(image, word), start=Form.scalar(x)) for word, x in form.terms.items())


def _polynomial_mean(weight: sp.Expr, x: _Counter, means: list[sp.Expr], pairs: list[sp.Expr]) -> sp.Expr:
    """The mean of a polynomial in u and v by Wick's theorem. ``pairs`` are the covariances uu, uv and vv."""

    @cache
    def moment(p: int, q: int) -> sp.Expr:
        if min(p, q) < 0 or p == q == 0:
            return sp.S(int(p == q == 0))
        if not p:
            return means[1] * moment(0, q - 1) + (q - 1) * pairs[2] * moment(0, q - 2)
        paired = (p - 1) * pairs[0] * moment(p - 2, q) + q * pairs[1] * moment(p - 1, q - 1)
        return means[0] * moment(p - 1, q) + paired

    return sp.Add(*(c * moment(*powers) for powers, c in _coefficients(weight, x).items()))


def _laguerre_mean(weight: sp.Expr, x: _Counter, shift: sp.Expr, spread: sp.Expr) -> sp.Expr:
    """The mean of L_n(c uv), or of L_n(c uv) L_n(c' uv), where uv has the covariance ``spread``.

    With σ = 1 - c · spread they are σⁿ L_n(c · shift/σ), where ``shift`` is E[u]E[v], and for shift = 0 and
    σ = 1 - (c + c') spread, σⁿ P_n(1 + 2cc' spread²/σ). Both follow from the generating function of the L_n.
    """
    scale, varying = weight.as_independent(x.u, x.v, as_Add=False)
    factors = [varying.base] * 2 if varying.is_Pow and varying.exp == 2 else sp.Mul.make_args(varying)
    if not all(isinstance(f, sp.laguerre) for f in factors) or len({f.args[0] for f in factors}) > 1:
        raise NotGaussian
    arguments = [_coefficients(f.args[1], x) for f in factors]
    if any(c.keys() != {(1, 1)} for c in arguments) or len(factors) > 1 + (shift == 0):
        raise NotGaussian
    n, slopes = factors[0].args[0], [c[1, 1] for c in arguments]
    base = tidied(1 - sum(slopes) * spread)
    if base == 0:  # as behind a 50:50 beam splitter; only the leading term of the polynomial is left
        if len(slopes) == 2:
            return scale * sp.binomial(2 * n, n) * kept_power(prod(slopes) * spread**2, n)
        return scale * kept_power(-slopes[0] * shift, n) / (sp.factorial(n) if shift != 0 else 1)
    if len(slopes) == 2:
        return scale * kept_power(base, n) * sp.legendre(n, 1 + 2 * prod(slopes) * spread**2 / base)
    return scale * kept_power(base, n) * (sp.laguerre(n, slopes[0] * shift / base) if shift != 0 else 1)


def _coefficients(expr: sp.Expr, x: _Counter) -> dict[tuple[int, int], sp.Expr]:
    """A polynomial in u and v, by their powers."""
    parts: dict[tuple[int, int], list[sp.Expr]] = {}
    for term in sp.Add.make_args(to_sympy(to_scalar(expr))):
        scale, varying = term.as_independent(x.u, x.v, as_Add=False)
        powers = [varying.as_coeff_exponent(variable)[1] for variable in (x.u, x.v)]
        is_monomial = varying == x.u ** powers[0] * x.v ** powers[1] or term == 0
        if not is_monomial or not all(power.is_Integer and power >= 0 for power in powers):
            raise NotGaussian
        parts.setdefault((int(powers[0]), int(powers[1])), []).append(scale)
    return {powers: sp.Add(*terms) for powers, terms in parts.items()}


def _integrated(weight: sp.Expr, exponent: sp.Expr, counters: list[_Counter]) -> sp.Expr:
    """E[weight · exp(exponent)] for a quadratic exponent, one pair of variables at a time.

    exp(Au² + Buv + Cv²) leaves Gaussian variables, and the factor 1/√((1 - B)² - 4AC). For the first pair, that root
    is of two numbers with positive real parts, so it is the principal one. Later pairs need a real z for that.
    """
    sizes = {x.kappa: 1 - abs(x.z) for x in counters}
    values = {x.kappa: 1 - x.z for x in counters}
    for number, x in enumerate(counters):
        found = _coefficients(exponent, x)
        A, B, C, p, q, rest = (
            found.pop(k, sp.S.Zero) for k in ((2, 0), (1, 1), (0, 2), (1, 0), (0, 1), (0, 0))
        )
        A, gap, C = (tidied(part) for part in (A, 1 - B, C))
        determinant = gap**2 - 4 * A * C
        if found or (A * C != 0 and number and not all(y.z.is_real for y in counters[: number + 1])):
            raise NotGaussian
        if any(part.xreplace(sizes).is_nonpositive for part in (gap, determinant)):
            raise InvalidInput("This function of a†a diverges in this state")
        A, gap, C, p, q, rest, weight, determinant = (
            part.xreplace(values) if number + 1 == len(counters) else part
            for part in (A, gap, C, p, q, rest, weight, determinant)
        )
        pairs = [part / determinant for part in (2 * C, gap, 2 * A)]
        means = [pairs[0] * p + pairs[1] * q, pairs[1] * p + pairs[2] * q]
        if not any(f.has(x.u, x.v) for f in weight.atoms(sp.laguerre)):
            weight = _polynomial_mean(weight, x, means, pairs)
        elif A == C == 0:
            terms = sp.Add.make_args(to_sympy(to_scalar(weight)))
            weight = sp.Add(*(_laguerre_mean(term, x, means[0] * means[1], pairs[1]) for term in terms))
        else:
            raise NotGaussian
        weight /= gap if A * C == 0 else sp.sqrt(tidied(determinant))
        exponent = rest + (p * means[0] + q * means[1]) / 2
    return (weight * sp.exp(exponent)).xreplace(values)


def counted(form: Form, value_of: Callable[[Form], Coefficient]) -> Coefficient:
    """The value of a form in the ladder basis, from a linear map that knows those of displacements."""
    counters: list[_Counter] = []
    value = value_of(_displacements(form, counters))
    if not counters:
        return value
    variables = [variable for x in counters for variable in (x.u, x.v)]
    weights: dict[tuple[sp.Expr, tuple], list[sp.Expr]] = {}
    for term in sp.Add.make_args(to_sympy(value)):
        factors = sp.Mul.make_args(term)
        waves = [f for f in factors if isinstance(f, sp.exp) and f.has(*variables)]
        held = tuple(x for x in counters if term.has(x.u, x.v))
        key = (sp.Add(*(f.exp for f in waves)), held)
        weights.setdefault(key, []).append(sp.Mul(*(f for f in factors if f not in waves)))
    values = {x.kappa: 1 - x.z for x in counters}
    means = [
        _integrated(sp.Add(*terms), exponent, list(held)).xreplace(values)
        for (exponent, held), terms in weights.items()
    ]
    if any(mean.has(sp.zoo, sp.nan) for mean in means):
        raise NotGaussian
    return total(map(to_scalar, means))
