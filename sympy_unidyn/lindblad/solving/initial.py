"""The moments at the start of an evolution."""

from collections.abc import Mapping
from itertools import combinations_with_replacement
from math import comb, prod

import sympy as sp

from ...errors import InvalidInput, InvalidType, shown
from ...expressions.writing import to_expr, word_expr
from ...kernel.form import Form
from ...kernel.sites import Site
from ...kernel.words import Factor, Terms
from ...operators.arguments import as_expr
from ...operators.polynomial_reader import holds_operator
from ...scalars.conversion import conjugate, scalar_symbols, to_scalar
from ...scalars.exact import Coefficient
from ...states.preparations import Mixed, Pure, is_state, read_state
from ...states.product import ProductState, Trace
from ..equations.cumulants import Runs, degree, product_of
from ..equations.hierarchy import Hierarchy
from ..equations.templates import NotIdentical
from ..expectation import Expectation, word_value

_HIGHEST_POWER, _MOST_PRODUCTS = 4, 2000


def initial_moments(hierarchy: Hierarchy, initial: object) -> dict[int, Coefficient]:
    """From a product state as in ``expect``, or from a value for each ``expval``."""
    initial = {} if initial is None else initial
    if not isinstance(initial, Mapping) and not is_state(initial):
        raise InvalidType(f"initial must be a state such as {{a: Coherent(1)}}, not {shown(initial)}")
    if isinstance(initial, Mapping) and any(isinstance(key, Expectation) for key in initial):
        return _listed_moments(hierarchy, initial)
    state = read_state(initial)
    _check_identical(hierarchy, initial, state)
    if hierarchy.closure.charges:
        _check_neutral(hierarchy, state)
    return {number: state.value(Form({hierarchy.words[number]: 1})) for number in hierarchy.changes}


def _check_identical(hierarchy: Hierarchy, initial: object, state: ProductState) -> None:
    """Identical subsystems need one Wild key, and a state that does not depend on it, or a symmetric operator."""
    model, index = hierarchy.generator, sp.Dummy(integer=True)
    advice = "Identical subsystems need one state for all: give it under a key with a Wild index, as in s(Wild('j'))."
    if model.sample() is model:
        return
    if isinstance(initial, Pure | Mixed):
        model.sampled(initial.operator)
        state = ProductState(initial.base)
    for site in state.sites:
        if model.position(site) is not None and not any(isinstance(x, sp.Wild) for x in site.symbols):
            raise NotIdentical(f"The initial state singles out {site}. {advice}")
    for site, local in {factor for number in hierarchy.changes for factor in hierarchy.words[number]}:
        if (k := model.position(site)) is not None:
            anywhere = Site(site.family, site.name, (*site.index[:k], index, *site.index[k + 1 :]))
            if index in scalar_symbols(state.value(Form.on_site(anywhere, ((local, 1),)))):
                raise NotIdentical(f"The initial state of {site.name} depends on the site. {advice}")


def _charged(hierarchy: Hierarchy, operator: sp.Expr) -> InvalidInput:
    names = ", ".join(shown(charge.operator) for charge in hierarchy.closure.charges)
    return InvalidInput(f"The initial state breaks symmetry={names}: in it, <{shown(operator)}> is not zero")


def _check_neutral(hierarchy: Hierarchy, state: ProductState) -> None:
    """Try the moments that the equations have dropped, those of each subsystem, and products across correlated ones."""
    sites = {site for number in hierarchy.changes for site, _ in hierarchy.words[number]}
    sites |= {site for runs in hierarchy.expansion.dropped for site, _, _ in runs}
    sites |= {site.in_basis(hierarchy.generator.bases.of(site)) for site in state.sites if site.plain}
    generators = {site: [(site, g, 1) for g in site.family.off_diagonal()] for site in sites}
    tried: set[Runs] = {
        ((site, g, n),)
        for runs in generators.values()
        for site, g, _ in runs
        for n in range(1, _HIGHEST_POWER + 1)
    }
    joint = {site.key for site in getattr(state, "correlated", ())}
    linked = [run for site, runs in generators.items() if site.key in joint for run in runs]
    for count in range(2, _HIGHEST_POWER + 1):
        if comb(len(linked) + count, count) < _MOST_PRODUCTS:
            tried.update(combinations_with_replacement(linked, count))
    for runs in sorted(tried | hierarchy.expansion.dropped, key=lambda runs: (degree(runs), str(runs))):
        charged = any(0 not in charge.of(runs) for charge in hierarchy.closure.charges)
        if charged and not Form.scalar(state.value(form := product_of(runs))).is_zero():
            raise _charged(hierarchy, to_expr(form))


def _listed_moments(hierarchy: Hierarchy, initial: Mapping) -> dict[int, Coefficient]:
    """The values given for each ``expval``, and those that follow from ⟨A†⟩ = ⟨A⟩*."""
    given: Terms = {}
    implied: Terms = {}
    for key, value in initial.items():
        if not isinstance(key, Expectation):
            raise InvalidInput(
                f"initial mixes expectation values with the key {shown(key)}. Use one kind of key."
            )
        value = as_expr(value, f"The initial value of {shown(key)}")
        if holds_operator(value):
            raise InvalidInput(f"The initial value of {shown(key)} must be a scalar, not {shown(value)}")
        form = hierarchy.generator.read(key.operator)
        if hierarchy.closure.charges and value != 0 and not hierarchy.moments_of(form):
            raise _charged(hierarchy, key.operator)
        for table, moment, x in (
            (given, form, to_scalar(value)),
            (implied, form.adjoint(), conjugate(to_scalar(value))),
        ):
            if list(moment.terms.values()) in ([1], [-1]):
                ((word, sign),) = moment.terms.items()
                word, turned = hierarchy.generator.representative(word)
                if table.setdefault(word, x := x * sign * turned) != x and table is given:
                    raise NotIdentical(
                        f"initial gives {shown(key)} a value that differs among identical subsystems"
                    )
    known = implied | given
    values = {
        number: known[word] for number in hierarchy.changes if (word := hierarchy.words[number]) in known
    }
    if missing := [hierarchy.shown(number) for number in hierarchy.changes if number not in values]:
        raise InvalidInput(f"initial has no value for {', '.join(missing[:20])}{', …' * (len(missing) > 20)}")
    return values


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
