"""Formulas in ``expval`` as keys of a solution: their sums and time derivatives are worked out by the equations."""

import sympy as sp

from ...errors import InvalidInput, shown
from ...kernel.sums.ranges import Limit, bound_expr
from ...scalars.conversion import to_sympy
from ..equations.hierarchy import Hierarchy
from ..expectation import Expectation


def averages_in(expr: sp.Basic) -> set[sp.Expr]:
    return {part for part in expr.atoms(sp.Function) if isinstance(part, Expectation)}


def _summed(part: sp.Sum, hierarchy: Hierarchy) -> sp.Expr:
    names = {average: sp.Dummy() for average in averages_in(part)}
    body = part.function.xreplace(names)
    if any(body.diff(name).has(*names.values()) for name in names.values()):
        raise InvalidInput(f"A sum in the key of a solution must be linear in expval, unlike {shown(part)}")
    operator = body.xreplace({name: average.operator for average, name in names.items()})
    return hierarchy.written(
        hierarchy.polynomial(bound_expr(operator, [Limit(*ends) for ends in part.limits]))
    )


def _derivative(part: sp.Derivative, hierarchy: Hierarchy) -> sp.Expr:
    """By the chain rule, with the equation of each moment."""
    expr = part.expr
    for variable in (variable for variable, count in part.variable_count for _ in range(count)):
        if variable != hierarchy.time:
            raise InvalidInput(f"A solution gives derivatives by the time only, unlike {shown(part)}")
        expr = expr.xreplace(
            {x: hierarchy.written(hierarchy.polynomial(x.operator)) for x in averages_in(expr)}
        )
        names = {average: sp.Dummy() for average in averages_in(expr)}
        change = (expr := expr.xreplace(names)).diff(variable)
        for average, name in names.items():
            (((number,), sign),) = hierarchy.polynomial(average.operator).items()
            change += expr.diff(name) * to_sympy(sign) * hierarchy.written(hierarchy.changes[number])
        expr = change.xreplace({name: average for average, name in names.items()})
    return expr


def in_moments(formula: sp.Expr, hierarchy: Hierarchy) -> sp.Expr:
    formula = formula.xreplace({average.args[-1]: hierarchy.time for average in averages_in(formula)})
    formula = formula.replace(
        lambda x: isinstance(x, sp.Sum) and averages_in(x), lambda x: _summed(x, hierarchy)
    )
    return formula.replace(
        lambda x: isinstance(x, sp.Derivative) and averages_in(x), lambda x: _derivative(x, hierarchy)
    )
