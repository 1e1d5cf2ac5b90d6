"""exp(G) X exp(-G), wherever its flow has a closed form."""

from contextlib import suppress
from functools import lru_cache
from itertools import product

import sympy as sp

from ..errors import LimitExceeded, NoClosedForm
from ..expressions.reading import Reader, to_forms
from ..expressions.writing import to_expr
from ..flows.conjugation import evolved
from ..kernel.form import Form
from ..kernel.functions.special_arguments import split_scale
from ..kernel.functions.two_level_exponentials import with_rotations
from ..operators.arguments import as_expr
from ..operators.functions import OperatorFunction, operator_function
from ..operators.polynomial_reader import SiteOperator, holds_operator
from ..operators.unevaluated import rebuilt
from ..scalars.conversion import to_sympy
from ..scalars.exact import IMAGINARY
from ..scalars.univariate_functions import EXP

_DISTRIBUTED = 256  # terms up to which a product of sums is multiplied out in search of pairs


def _generator(factor: sp.Expr) -> sp.Expr | None:
    """G, if the factor is exp(G)."""
    if isinstance(factor, sp.exp):
        return factor.exp if holds_operator(factor) else None
    if isinstance(factor, OperatorFunction):
        return factor.argument if factor.body == EXP else None
    if isinstance(factor, sp.adjoint) and (inner := _generator(factor.args[0])) is not None:
        return sp.adjoint(inner, evaluate=False)
    if factor.is_Pow and factor.exp.is_Integer and (inner := _generator(factor.base)) is not None:
        return inner * factor.exp
    return None


def _holds_exponential(expr: sp.Basic) -> bool:
    stack = [expr]
    while stack:
        part = stack.pop()
        if not isinstance(part, SiteOperator) and getattr(part, "is_commutative", None) is False:
            if isinstance(part, sp.exp) or (isinstance(part, OperatorFunction) and part.body == EXP):
                return True
            stack += part.args
    return False


def _product(factors: list[sp.Expr]) -> sp.Expr:
    return sp.Mul._from_args(factors, all(factor.is_commutative for factor in factors))


@lru_cache(maxsize=1 << 8)
def _transformed(left: sp.Expr, inner: sp.Expr, right: sp.Expr) -> sp.Expr | None:
    """exp(left) inner exp(right) without the exponentials, if left + right is a scalar and the flow closes."""
    first, middle, last = to_forms(left, inner, right)
    if not (excess := (first + last).canonical()).is_scalar or first.is_scalar:
        return None
    # The normal form's own rules come first, but they would write the rotation of a spin 1/2 in half angles.
    if not all(site.family.dimension for site in first.sites) and _keeps_ladder_order(first):
        (direct,) = to_forms(_product([operator_function(EXP, left), inner, operator_function(EXP, right)]))
        if len(direct.canonical().composites) <= len(middle.composites):
            return to_expr(direct)
    if _holds_exponential(inner) and not (middle := with_rotations(middle)).composites:
        inner = to_expr(middle)
    with suppress(NoClosedForm, LimitExceeded):
        return sp.exp(to_sympy(excess.constant)) * evolved([_as_step(first)], inner)
    return None


def _as_step(generator: Form) -> tuple[sp.Expr, sp.Expr]:
    """(H, t) with G = -iHt. H is Hermitian if it can be, so frequencies are real and t stands outside their roots."""
    scale, unit = split_scale(generator)
    if (unit + unit.adjoint()).is_zero():
        return to_expr(unit * IMAGINARY), scale
    return to_expr(unit), sp.I * scale


def _keeps_ladder_order(generator: Form) -> bool:
    """Whether each term is a single ladder operator or commutes with the others, so that ordering is cheap."""
    terms = [Form({word: 1}) for word in generator.terms]
    return len(terms) > 16 or all(x.commutator(y).canonical().is_scalar for x, y in product(terms, repeat=2))


def _with_pairs_removed(factors: list[sp.Expr]) -> list[sp.Expr]:
    """The factors of a product, each pair of opposite exponentials applied to what it encloses, innermost first."""
    done: list[sp.Expr] = []
    for factor in factors:
        right = _generator(factor)
        for place in reversed(range(len(done))) if right is not None else ():
            left = _generator(done[place])
            if (
                left is not None
                and (value := _transformed(left, _product(done[place + 1 :]), right)) is not None
            ):
                done[place:] = [value]
                break
        else:
            done.append(factor)
    return done


def _factors(expr: sp.Expr) -> list[sp.Expr]:
    """The factors of a product, with whole powers and adjoints opened where they hold an exponential."""
    if expr.is_Mul:
        return [part for factor in expr.args for part in _factors(factor)]
    if _generator(expr) is None and _holds_exponential(expr):
        if expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= 4:
            return _factors(expr.base) * int(expr.exp)
        if isinstance(expr, sp.adjoint) and expr.args[0].is_Mul:
            return [sp.adjoint(factor, evaluate=False) for factor in reversed(_factors(expr.args[0]))]
    return [expr]


def without_sandwiches(expr: sp.Basic) -> sp.Basic:
    """An equal expression, fit only to be read, with each exp(G) X exp(-G) that has a closed form replaced by it."""
    if not _holds_exponential(expr):
        return expr
    if not expr.is_Mul:
        return rebuilt(expr, [without_sandwiches(arg) for arg in expr.args])
    factors = [without_sandwiches(factor) for factor in _factors(expr)]
    choices = [sp.Add.make_args(f) if any(map(_is_framed, sp.Add.make_args(f))) else (f,) for f in factors]
    if sum(map(_holds_exponential, factors)) < 2 or sp.prod(map(len, choices)) > _DISTRIBUTED:
        choices = [(factor,) for factor in factors]
    flattened = ([part for factor in choice for part in _factors(factor)] for choice in product(*choices))
    pairs = [(before, _with_pairs_removed(before)) for before in flattened]
    if all(len(before) == len(after) for before, after in pairs):
        return expr if factors == _factors(expr) else _product(factors)
    return sp.Add._from_args([_product(after) for _, after in pairs], False)


def _is_framed(term: sp.Expr) -> bool:
    return any(_generator(factor) is not None for factor in sp.Mul.make_args(term))


class _ExponentialMet(Exception):
    pass


class _ReaderWithoutExponentials(Reader):
    """Stops at the first exponential, so that input without one is never searched for them."""

    def read_other(self, expr: sp.Expr) -> Form:
        if _generator(expr) is not None:
            raise _ExponentialMet
        return super().read_other(expr)


def evaluated_forms(*values: object, basis: str | None = None) -> list[Form]:
    """``to_forms``, with sandwiches and the exponentials of two-level operators evaluated."""
    exprs = [as_expr(value) for value in values]
    try:
        return list(map(_ReaderWithoutExponentials(*exprs, basis=basis).read, exprs))
    except _ExponentialMet:
        opened = [without_sandwiches(expr) for expr in exprs]
        return list(map(with_rotations, map(Reader(*exprs, *opened, basis=basis).read, opened)))
