"""Equal forms of a function of operators that are easier to average. None of them depends on the state."""

import sympy as sp

from ..errors import InvalidInput
from ..kernel.form import Form
from ..kernel.functions.applied import Applied, applied
from ..kernel.functions.finite_subsystems import as_polynomial, projected
from ..kernel.words import Word, word_key
from ..scalars.conversion import reciprocal, to_sympy
from ..scalars.univariate_functions import EXP, Z
from ..spectral.matrix_functions import NoValue
from .boson_averages import CIRCULAR, NoAverage, disentangled
from .word_factors import factor_forms, mapped_factor, monomials_in, ordered_product


def in_simpler_functions(function: Applied) -> Form | None:
    """An equal form whose functions are simpler."""
    for inner in function.argument.composites:
        if (simpler := in_simpler_functions(inner)) is not None:  # type: ignore[arg-type]
            parts = (
                ordered_product(
                    simpler if f[0] == inner else form
                    for f, form in zip(word, factor_forms(word), strict=True)
                )
                * x
                for word, x in function.argument.terms.items()
            )
            return applied(function.body, Form.sum(parts))
    try:
        if (simpler := projected(function, mapped_factor) or as_polynomial(function)) is not None:
            return simpler
    except NoValue as error:
        raise NoAverage(str(error)) from None
    bosons = [(site, local) for site, local in monomials_in((function, None)) if site.family.kind == "boson"]
    if all(m == n for _, (m, n) in bosons) or not all(any(m[side] for _, m in bosons) for side in (0, 1)):
        return None
    if (simpler := _through_square(function)) is not None:
        return simpler
    if function.body != EXP:
        return as_exponentials(function)
    return _with_charge_apart(function.argument) or disentangled(function.argument)


def _with_charge_apart(exponent: Form) -> Form | None:
    """exp(C + V) as exp(C) exp(V), for a conserved C = ω a†a + x Z and a V whose square keeps the boson numbers."""
    if not exponent.plain:
        return None
    moving = (word for word in exponent.terms if not _keeps_quanta(word))
    finite = {factor for word in moving for factor in word if factor[0].family.dimension == 2}
    if len(finite) != 2:
        return None
    word = min((w for w in exponent.terms if set(w) & set(finite)), key=word_key)
    quanta = Form({w: x for w, x in exponent.terms.items() if len(w) == 1 and not w[0][0].family.dimension})
    level = Form({tuple(f for f in word if f in finite): 1})
    level = level * level.adjoint()
    rates = [x.commutator(Form({word: 1})).terms.get(word) for x in (quanta, level)]
    if not all(rates) or not all(map(_keeps_quanta, quanta.terms)):
        return None
    charge = quanta - level * (rates[0] * reciprocal(rates[1]))
    if not charge.commutator(exponent).is_zero():
        return None
    rest = _through_square(Applied(EXP, (exponent - charge).canonical()))
    return None if rest is None else applied(EXP, charge) * rest


def _keeps_quanta(word: Word) -> bool:
    return all(local[0] == local[1] for site, local in word if site.family.kind == "boson")


def _through_square(function: Applied) -> Form | None:
    """f(c + xV) as even(V²) + odd(V²) V, if V² keeps every boson number, as in the Jaynes–Cummings model."""
    argument = function.argument
    if not argument.plain or not (moving := [word for word in argument.terms if not _keeps_quanta(word)]):
        return None
    scale = argument.terms[min(moving, key=word_key)]
    unit = ((argument - argument.constant) * reciprocal(scale)).canonical()
    square = (unit * unit).canonical()
    if not all(map(_keeps_quanta, square.terms)):
        return None
    centre, step = to_sympy(argument.constant), to_sympy(scale) * sp.sqrt(Z)
    if function.body == EXP:
        even, odd = sp.exp(centre) * sp.cosh(step), sp.exp(centre) * to_sympy(scale) * sp.sinc(sp.I * step)
    else:
        upper, lower = (function.body.subs(Z, centre + sign * step) for sign in (1, -1))
        even, odd = (upper + lower) / 2, (upper - lower) / (2 * sp.sqrt(Z))
    return applied(even, square) + applied(odd, square) * unit


def as_exponentials(function: Applied) -> Form | None:
    if function.body == EXP:
        return None
    body = function.body.replace(
        lambda part: part.is_Pow and part.exp.has(Z) and not part.base.has(Z),
        lambda part: sp.exp(sp.expand(part.exp * sp.log(part.base))),
    )
    body = sp.expand(body.replace(lambda part: isinstance(part, CIRCULAR), lambda part: part.rewrite(sp.exp)))
    try:
        simpler = applied(body, function.argument)
    except InvalidInput:
        return None
    return simpler if all(getattr(part, "body", EXP) == EXP for part in simpler.composites) else None
