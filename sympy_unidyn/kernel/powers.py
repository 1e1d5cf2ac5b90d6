"""Long products and integer powers of forms, and refusing those that would explode before the time is spent."""

from __future__ import annotations

from math import comb, factorial, prod
from typing import TYPE_CHECKING

from gmpy2 import mpq

from ..limits import BITS_PER_TERM, check_size, extrapolated, term_limit
from ..progress import tracked
from ..scalars.exact import raised, terms_of
from .forecasts import check_contractions, check_power
from .sites import Site

if TYPE_CHECKING:
    from .form import Form

_FORECAST_FROM = 20_000  # terms of a power from which its final size is extrapolated
HIGH_POWER = (
    16  # beyond, a generator that is a sum in its site's basis is raised as a form, with these checks
)
_SQUARED_UP_TO = 16  # terms; beyond, multiplying by the base again and again is cheaper than squaring


def product(forms: list[Form]) -> Form:
    if len(forms) > 12 and not all(form.plain for form in forms):
        check_contractions((word for x in forms if len(x.terms) == 1 for word in x.terms), "This product")
    result, checked = forms[0], False
    for done, form in enumerate(tracked(forms[1:], "Multiplying") if len(forms) > 8 else forms[1:], 1):
        if not checked and len(result.terms) > _FORECAST_FROM // 10:
            check_size(len(result.terms) * _new_choices(forms[done:], set(result.sites)), "This product")
            checked = True
        result = result * form
    return result


def _new_choices(forms: list[Form], seen: set[Site]) -> int:
    """How many ways the factors have of acting on subsystems that no earlier factor touched."""
    choices = 1
    for form in forms:
        choices *= len(
            {tuple(f for f in word if f[1] is not None and f[0] not in seen) for word in form.terms}
        )
        seen |= form.sites
    return choices


def power(base: Form, exponent: int) -> Form:
    """By Wick's theorem if the base is linear in bosons, by squaring while it stays small, else step by step."""
    if exponent < 2:
        return base if exponent else base.scalar(1)
    if exponent > 3 and len(base.terms) > 1 and base.plain and all(map(_is_linear_in_bosons, base.terms)):
        return _linear_power(base, exponent)
    if exponent > 2 and len(base.terms) > _SQUARED_UP_TO and base.plain:
        check_power(base.terms, exponent, f"The power {exponent} of this sum")
    result, size, reached = base, base.size, 1
    while exponent > 64 and 2 * reached <= exponent and size <= _SQUARED_UP_TO:
        if (square := result * result).size > _SQUARED_UP_TO:
            break
        result, size, reached = square, square.size, 2 * reached
    if 2 * reached > exponent:
        return result * power(base, exponent - reached)
    weights: dict[int, int] = {}
    for step in tracked(range(reached + 1, exponent + 1), "Raising to a power"):
        result, previous = result * base, size
        size = result.size
        if result.is_scalar:
            return power(base, exponent % step) * raised(result.constant, exponent // step)
        if step >= 32 and step.bit_count() == 1 and result.plain:
            weights[step] = _bits(result)
            if step // 2 in weights and any(site.family.dimension is None for site in result.sites):
                bits = extrapolated((step // 2, weights[step // 2]), (step, weights[step]), exponent)
                check_size(
                    bits // BITS_PER_TERM, f"The power {exponent} of this sum, with its long integers,"
                )
        if size > max(previous, _FORECAST_FROM // 10):
            forecast = _forecast(result, previous, step, exponent) if step < exponent else size
            # An early forecast is rough, so it counts only when it is far past the limit.
            if size > _FORECAST_FROM or forecast > term_limit() * 10**6:
                check_size(forecast, f"The power {exponent} of this sum")
    return result


def _bits(form: Form) -> int:
    numbers = (number for value in form.terms.values() for number in terms_of(value).values())
    return sum(number.numerator.bit_length() + number.denominator.bit_length() for number in numbers)


def _forecast(form: Form, previous: int, step: int, exponent: int) -> int:
    """Extrapolate polynomial growth, but not past what finite subsystems can hold."""
    size = form.size
    forecast = extrapolated((step - 1, previous), (step, size), exponent)
    if not form.plain or any(site.family.dimension is None for site in form.sites):
        return forecast
    seen: dict[Site, set] = {}
    for word in form.terms:
        for site, local in word:
            seen.setdefault(site, set()).add(local)
    return min(forecast, prod(len(held) + 1 for held in seen.values()) * size // len(form.terms))


def _is_linear_in_bosons(word: tuple) -> bool:
    return len(word) == 1 and word[0][0].family.kind == "boson" and sum(word[0][1]) == 1


def _linear_power(base: Form, exponent: int) -> Form:
    """(L + R)^n by Wick's theorem, where L holds the generators that stand left and [R, L] is a scalar."""
    left, right = (type(base)({w: x for w, x in base.terms.items() if w[0][1][side]}) for side in (0, 1))
    pair = right.commutator(left).constant
    degrees = range(exponent, -1, -2) if pair else [exponent]
    count = len(base.terms)
    job = f"The power {exponent} of this sum"
    check_size(exponent + 1, job)
    check_size(comb(exponent + count - 1, count - 1), job)
    check_size(sum(comb(degree + count - 1, count - 1) for degree in degrees), job)
    lefts, rights = [base.scalar(1)], [base.scalar(1)]
    for _ in range(exponent):
        lefts.append(lefts[-1] * left)
        rights.append(rights[-1] * right)
    parts, contracted = [], 1
    for pairs, degree in enumerate(tracked(degrees, "Raising to a power")):
        ways = mpq(factorial(exponent), factorial(pairs) * factorial(degree) * 2**pairs)
        parts += [
            lefts[j] * (contracted * ways * comb(degree, j)) * rights[degree - j] for j in range(degree + 1)
        ]
        contracted = contracted * pair
    return base.sum(parts)
