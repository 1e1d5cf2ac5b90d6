"""The moments at the start of an evolution."""

from collections.abc import Mapping
from math import prod

import sympy as sp

from ...errors import InvalidInput, InvalidType, shown
from ...expressions.writing import word_expr
from ...kernel.form import Form
from ...kernel.words import Factor
from ...operators.arguments import as_expr
from ...operators.polynomial_reader import holds_operator
from ...scalars.conversion import conjugate, to_scalar
from ...scalars.exact import Coefficient
from ...states.preparations import is_state, read_state
from ...states.product import ProductState, Trace
from ..equations.hierarchy import Hierarchy
from ..expectation import Expectation, word_value


def initial_moments(hierarchy: Hierarchy, initial: object) -> dict[int, Coefficient]:
    """From a product state as in ``expect``, or from a value for each ``expval``."""
    initial = {} if initial is None else initial
    if not isinstance(initial, Mapping) and not is_state(initial):
        raise InvalidType(f"initial must be a state such as {{a: Coherent(1)}}, not {shown(initial)}")
    if isinstance(initial, Mapping) and any(isinstance(key, Expectation) for key in initial):
        return _listed_moments(hierarchy, initial)
    state = read_state(initial)
    return {number: state.value(Form({hierarchy.words[number]: 1})) for number in hierarchy.changes}


def _listed_moments(hierarchy: Hierarchy, initial: Mapping) -> dict[int, Coefficient]:
    """The values given for each ``expval``, and those that follow from ⟨A†⟩ = ⟨A⟩*."""
    given, implied = {}, {}
    for key, value in initial.items():
        if not isinstance(key, Expectation):
            raise InvalidInput(
                f"initial mixes expectation values with the key {shown(key)}. Use one kind of key."
            )
        value = as_expr(value, f"The initial value of {shown(key)}")
        if holds_operator(value):
            raise InvalidInput(f"The initial value of {shown(key)} must be a scalar, not {shown(value)}")
        given[key.operator] = to_scalar(value)
    values = {}
    for number in hierarchy.changes:
        word, sign = word_expr(hierarchy.words[number])
        if word in given:
            values[number] = given[word] * sign
            adjoint = Form({hierarchy.words[number]: 1}).adjoint().terms
            if list(adjoint.values()) in ([1], [-1]):
                ((partner, factor),) = adjoint.items()
                implied[hierarchy.expansion.number(partner)] = conjugate(values[number]) * factor
    values = implied | values
    if missing := [hierarchy.shown(number) for number in hierarchy.changes if number not in values]:
        raise InvalidInput(f"initial has no value for {', '.join(missing[:20])}{', …' * (len(missing) > 20)}")
    return {number: values[number] for number in hierarchy.changes}


def symbolic_moments(hierarchy: Hierarchy) -> dict[int, Coefficient]:
    return {number: word_value(hierarchy.words[number], sp.S.Zero) for number in hierarchy.changes}


def neutral_moments(hierarchy: Hierarchy) -> dict[int, Coefficient]:
    """Bosons in vacuum, and every finite subsystem fully mixed."""
    vacuum, mixed = ProductState({}), Trace()

    def value(factor: Factor) -> Coefficient:
        family = factor[0].family
        if family.kind != "boson" and family.dimension is None:
            raise InvalidInput(
                f"steady_state needs a state to start {shown(word_expr((factor,))[0])} from. Pass initial={{...}}."
            )
        return (vacuum if family.kind == "boson" else mixed).value(Form({(factor,): 1}))

    return {number: prod(map(value, hierarchy.words[number])) for number in hierarchy.changes}
