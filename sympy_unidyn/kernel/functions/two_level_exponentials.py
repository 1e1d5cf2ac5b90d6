"""The exponential of a two-level operator with several symbolic coefficients, in cos and sin.

Its frequency is a square root, which products and zero tests handle badly. So the normal form keeps the exponential,
and only a finished result is rewritten.
"""

import sympy as sp

from ...scalars.conversion import to_scalar, to_sympy
from ...scalars.exact import HALF
from ...scalars.univariate_functions import EXP
from ..form import Form
from ..powers import product
from ..words import Composite
from .applied import Applied
from .special_arguments import is_two_level, ratio, split_scale


def _rotation(function: Composite) -> Form | None:
    """exp(x(m + V)) = exp(xm) (cosh xΩ + V sinh(xΩ)/Ω), where V² = Ω² is a scalar."""
    if not (isinstance(function, Applied) and function.body == EXP and is_two_level(function.argument)):
        return None
    scale, unit = split_scale(function.argument)
    square = (unit * unit).canonical()
    if (trace := 0 if square.is_scalar else ratio(square - square.constant, unit)) is None:
        return None
    mean = trace * HALF
    squared = sp.factor_terms(to_sympy(square.constant + mean * mean))
    number, rest = squared.as_coeff_Mul()
    frequency = sp.sqrt(number) * sp.sqrt(rest)
    odd = sp.sinh(scale * frequency) / frequency if squared != 0 else scale
    if squared.is_zero is None and squared.is_real:
        # Not sinc, whose series SymPy leaves unexpanded.
        odd = sp.Piecewise((scale, sp.Eq(squared, 0)), (odd, True))
    elif squared.is_zero is None:  # Eq would stay undecided for a number such as (1 + i)**2
        odd = scale * sp.sinc(sp.I * scale * frequency)
    value = (unit - mean) * to_scalar(odd) + to_scalar(sp.cosh(scale * frequency))
    return value * to_scalar(sp.exp(scale * to_sympy(mean)))


def with_rotations(form: Form) -> Form:
    images = {function: value for function in form.composites if (value := _rotation(function)) is not None}
    if not images:
        return form
    return Form.sum(
        product([Form.scalar(x), *(images.get(f[0]) or Form.of_products([((f,), 1)]) for f in word)])
        if any(head in images for head, _ in word)
        else Form({word: x})
        for word, x in form.terms.items()
    )
