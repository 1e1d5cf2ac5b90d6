"""Putting together what evolution has multiplied out: functions of operators, as in a spin echo, and powers."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, reduce
from itertools import combinations, islice, takewhile

import sympy as sp

from ..allowance import Unsolved
from ..errors import UniDynError
from ..expressions.short_operators import gathered, with_long_coefficients_tidied
from ..kernel.form import Form
from ..kernel.functions.applied import Applied, applied
from ..kernel.functions.finite_subsystems import projected
from ..kernel.words import Factor
from ..operators.base import noncommuting_parts
from ..operators.functions import OperatorFunction, operator_function
from ..operators.polynomial_reader import SiteOperator, site_operators
from ..scalars.exact import IMAGINARY
from ..scalars.univariate_functions import EXP, Z, exponent_of
from ..spectral.tidying import length
from .counted import product
from .evolution_input import Problem
from .methods.flow import generator_powers
from .presentation import function_of, presented
from .propagation import State, holds_function
from .splitting import commute

_MOST_PARTS, _MOST_FUNCTIONS, _MOST_TERMS = 3000, 40, 6
_SHORT = 20  # operations of a result that stays multiplied out
_LONG_BASE = 8  # operations of a sum whose square is over twice as long when multiplied out
_WAVES = (sp.cos, sp.sin, sp.cosh, sp.sinh)


def _is_simple(function: OperatorFunction) -> bool:
    body = function.body.base if function.body.is_Pow and function.body.exp.is_Integer else function.body
    known = isinstance(body, (sp.exp, *_WAVES)) and not body.args[0].diff(Z).has(Z)
    short = len(sp.Add.make_args(function.argument)) <= _MOST_TERMS and not holds_function(function.argument)
    return short and (known or exponent_of(body) is not None)


def _paired(form: Form) -> sp.Expr:
    """Write exp(X) and exp(-X), where they stand first in words, through cos and sin."""
    by_exponent: dict[Form, list[Form]] = {}
    for word, value in form.terms.items():
        heads = takewhile(lambda head: isinstance(head, Applied) and head.body == EXP, (f[0] for f in word))
        exponents = [head.argument for head in heads]
        if not all(commute(x, y) for x, y in combinations(exponents, 2)):
            exponents = exponents[:1]
        rest = Form.of_products([(word[len(exponents) :], value)])
        by_exponent.setdefault(Form.sum(exponents), []).append(rest)
    terms = []
    while by_exponent:
        exponent, rests = by_exponent.popitem()
        up = Form.sum(rests)
        if -exponent in by_exponent:
            down, angle = Form.sum(by_exponent.pop(-exponent)), exponent * -IMAGINARY
            terms.append(presented(up + down, function_of(sp.cos(Z), 1, angle)))
            terms.append(presented((up - down) * IMAGINARY, function_of(sp.sin(Z), 1, angle)))
        else:
            terms.append(presented(up, function_of(EXP, 1, exponent)))
    return sp.Add(*terms)


def is_nested(state: State) -> bool:
    """Whether a function of operators stands inside another."""
    exprs = [state] if isinstance(state, sp.Expr) else []
    parts = noncommuting_parts(exprs, lambda part: isinstance(part, OperatorFunction | SiteOperator))
    functions = (part for part in parts if isinstance(part, OperatorFunction))
    return any(holds_function(function.argument) for function in functions)


def without_functions(form: Form) -> Form:
    """The same operator as a polynomial, if its functions hold one component of each of some finite subsystems."""

    def image(factor: Factor, numbers: Callable | None = None) -> Form:
        head = factor[0]
        if numbers is not None:
            argument = head.argument.mapped(
                lambda *x: y if (y := numbers(*x)) is not None else Form({(x,): 1})
            )
            return without_functions(applied(head.body, argument))
        if factor[1] is not None:
            return Form({(factor,): 1})
        if not isinstance(head, Applied) or (polynomial := projected(head, image)) is None:
            raise Unsolved
        return polynomial

    return Form.sum(reduce(product, map(image, word), Form.scalar(x)) for word, x in form.terms.items())


def recombined(problem: Problem, expr: sp.Expr) -> State:
    """The expression, or its normal form if that is shorter. Through exponentials the kernel sees cos² + sin²."""
    parts = list(islice(sp.preorder_traversal(expr), _MOST_PARTS))
    functions = [part for part in parts if isinstance(part, OperatorFunction)]
    if len(parts) == _MOST_PARTS or len(functions) > _MOST_FUNCTIONS or not all(map(_is_simple, functions)):
        return expr
    waves = {f: operator_function(f.body.rewrite(_WAVES, sp.exp), f.argument) for f in functions}
    form = problem.read(expr.xreplace(waves)).canonical()
    if not any(isinstance(composite, Applied) for composite in form.composites):
        return form
    return min(expr, _paired(form), key=lambda candidate: len(str(candidate)))


def _is_linear(hamiltonian: Form) -> bool:
    """Whether each generator turns into a combination of generators, as in a rotation or a beam splitter."""
    ladders = all(site.family.kind in ("boson", "fermion") for site in hamiltonian.sites)
    degrees = (sum(power for _, power in generator_powers(word)) for word in hamiltonian.terms)
    return hamiltonian.plain and max(degrees, default=0) <= 2 * ladders


def _is_mode_power(rho: sp.Expr) -> bool:
    whole = rho.is_Pow and rho.exp.is_Integer and rho.exp > 1
    return bool(whole) and isinstance(rho.base, SiteOperator) and rho.base.site.family.kind == "boson"


def shortest_image(
    image: Callable[[sp.Expr], sp.Expr], rho: sp.Expr, hamiltonians: Iterable[Form]
) -> sp.Expr:
    """``image(rho)``, tidied. Brackets take the place of one term a word only where they halve the length.

    Evolution preserves products, so one candidate is rho with the image of each generator put in.
    """
    is_linear = cache(lambda: all(map(_is_linear, hamiltonians)))
    if _is_mode_power(rho) and is_linear():
        # No relation among bosons shortens the power of a long sum, so multiplying it out would be wasted.
        with suppress(UniDynError):
            base = image(rho.base)
            if base.is_Add and len(base.args) > 2 and length(base) >= _LONG_BASE:
                return base**rho.exp
    result = gathered(with_long_coefficients_tidied(image(rho)))
    products = [term.args_cnc()[1] for term in sp.Add.make_args(rho)]
    if not any(len(factors) > 2 or any(x.is_Pow for x in factors) for factors in products):
        return result
    if holds_function(rho) or rho.has(sp.Sum, sp.Integral, sp.Product):
        return result
    if length(result) <= _SHORT or not is_linear():
        return result
    with suppress(UniDynError):
        substituted = rho.xreplace({generator: image(generator) for generator in site_operators([rho])})
        return substituted if 2 * length(substituted) < length(result) else result
    return result
