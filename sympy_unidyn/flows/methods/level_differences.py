"""Evolution under any function of number operators, z components and projectors, as perturbation theory gives one.

A shift X of quantum numbers obeys X H = H' X, where H' is H at the shifted numbers. So with creators C, annihilators
A and a shift M of the other subsystems, C M A evolves into C exp(-it(H_C - H_MA)) M A. Standing between C and A, the
exponent is never needed at a boson's level below 0.
"""

from functools import reduce
from itertools import product as choices
from math import prod

import sympy as sp

from ...allowance import Unsolved
from ...expressions.writing import to_expr
from ...families.family import LADDER
from ...kernel.form import Form
from ...kernel.sites import Site
from ...kernel.words import Factor, is_plain
from ...scalars.exact import IMAGINARY
from ...scalars.univariate_functions import EXP
from ...spectral.waves import phase
from ..conserved import is_finite_sum
from ..derivation import LinearMap
from ..presentation import function_of
from ..splitting import diagonal_operators, is_diagonal
from .commuting_parts import Parts
from .flow import Piece, Stage, added, eigenparts
from .rotations import divisors, multiplier


def _is_boson(site: Site) -> bool:
    return site.family.kind == "boson"


def _in_ladders(form: Form) -> Form:
    return form.rebased(lambda site: LADDER if _is_boson(site) else None).canonical()


def _past_annihilator(H: Form, site: Site) -> Form:
    """H' with a H = H' a. In normal order, each word of a H ends in that a."""
    lowering, products = Form.generator(site, "-"), []
    moved = (lowering * H).canonical()
    for word, value in moved.terms.items():
        place = max((j for j, (head, local) in enumerate(word) if head == site and local[1]), default=None)
        if place is None:
            raise Unsolved
        creators, annihilators = word[place][1]
        rest = [(site, (creators, annihilators - 1))] * (creators + annihilators > 1)
        products.append(((*word[:place], *rest, *word[place + 1 :]), value))
    shifted = Form.of_products(products)
    if not (shifted * lowering - moved).is_zero():
        raise Unsolved
    return shifted


def _past_shift(H: Form, shift: Form) -> Form:
    """H' with X H = H' X, for a shift X of one subsystem that stands in no function."""
    (site,) = shift.sites
    if any(site in function.sites for function in H.composites):
        raise Unsolved
    by_bystanders: dict[Form, list[Form]] = {}
    for word, value in H.terms.items():
        own, others = (
            Form.of_products([(tuple(x for x in word if (x[0] == site) is side), 1)])
            for side in (True, False)
        )
        sign = (others * own).terms[word]  # a fermion's two halves may have stood around other fermions
        by_bystanders.setdefault(others, []).append(own * (value * sign))
    terms = []
    for others, own_terms in by_bystanders.items():
        local = Form.sum(own_terms)
        change = local.commutator(shift)
        rate = multiplier(change, shift, divisors(local), True) if change.terms else change
        if rate is None:
            raise Unsolved
        terms.append(others * (local - rate))
    return Form.sum(terms)


def _shifts(factor: Factor) -> list[Form]:
    """One subsystem's monomial as a sum of parts that each change its quantum numbers by fixed steps."""
    parts = [Form({(factor,): 1})]
    for operator in diagonal_operators(factor[0]):
        parts = [x for part in parts for x in eigenparts(LinearMap(operator.commutator), part)]
    return parts


def has_mixed_functions(parts: Parts, form: Form) -> bool:
    """Whether H holds a function times other operators, for which a search for an equation is long and fails."""
    words = (word for flow in parts.flows if not flow.written.plain for word in flow.written.terms)
    return form.plain and any(len(word) > 1 and not is_plain(word) for word in words)


def by_level_differences(parts: Parts, form: Form) -> sp.Expr:
    """The parts of H apart from its functions act with scalar frequencies, and the others by differences of levels."""
    touched = {site.key for flow in parts.flows if not flow.written.plain for site in flow.written.sites}
    apart = [flow for flow in parts.flows if touched.isdisjoint(site.key for site in flow.written.sites)]
    H = Form.sum(flow.written for flow in parts.flows if flow not in apart)
    if not (
        is_finite_sum(H) and all(x.plain for x in H.sites | form.sites) and is_diagonal(H := _in_ladders(H))
    ):
        raise Unsolved
    form = _in_ladders(reduce(lambda x, flow: flow.solved(Stage.POLYNOMIAL, x), apart, form))
    pieces, one, time = [], Form.scalar(1), parts.flows[0].clock.time
    for word, value in form.terms.items():
        up, down = (
            [site for site, local in word if _is_boson(site) for _ in range(local[side])] for side in (0, 1)
        )
        after, before = (reduce(_past_annihilator, sites, H) for sites in (up, down))
        creators, annihilators = (
            prod((Form.generator(site, letter) for site in sites), start=one)
            for sites, letter in ((up, "+"), (down, "-"))
        )
        for shifts in choices(*(_shifts(factor) for factor in word if not _is_boson(factor[0]))):
            difference = after - reduce(_past_shift, (x for x in shifts if x.sites), before)
            turn = function_of(EXP, -IMAGINARY * time, difference - difference.constant)
            rest = prod(shifts, start=one) * annihilators * (value * phase(-difference.constant * time))
            pieces.append(
                Piece(sp.S.One, creators * rest)
                if difference.is_scalar
                else Piece(to_expr(creators) * turn, rest)
            )
    return added(pieces)
