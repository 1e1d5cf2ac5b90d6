"""Methods for a polynomial under a whole Hamiltonian, which is a sum of parts that commute."""

from collections.abc import Callable
from functools import partial, reduce
from itertools import chain, repeat
from typing import NamedTuple

import sympy as sp

from ...allowance import TooLarge, Unsolved
from ...garbage import collector_paused
from ...kernel.form import Form
from ...kernel.sites import Site
from ...kernel.words import Factor
from ...progress import tracked
from ...scalars.exact import Coefficient
from ..splitting import commute
from .flow import SHORT_SOLVE, Flow, Piece, Stage, State, added, first_success
from .rotations import rotated

_LONG = 100  # terms of an operator whose mere length may use up an allowance


class Progress(NamedTuple):
    """A polynomial evolved under the parts that give it scalar frequencies, and the ``remaining`` parts."""

    form: Form
    remaining: list[Flow]
    too_large: bool  # whether a higher size limit would help


def _factors_by_site(form: Form) -> dict[Site, list] | None:
    """The monomials that occur on each site of a long polynomial."""
    if len(form.terms) < 16 or not form.plain:
        return None
    factors: dict[Site, list] = {}
    for site, local in set(chain.from_iterable(form.terms)):
        factors.setdefault(site, []).append(local)
    return factors


def _relabelled(flows: list[Flow], form: Form, factors: dict[Site, list]) -> Form | None:
    """The form under all the flows in one pass, if each only permutes one site's monomials, as a hard pulse does."""
    images: dict[Factor, tuple[Factor, Coefficient]] = {}
    sites = [site for flow in flows for site in flow.hamiltonian.sites]
    if len(set(sites)) != len(flows) or any(len(flow.hamiltonian.sites) != 1 for flow in flows):
        return None
    for flow, site in zip(flows, sites, strict=True):
        if site.fermionic or site.family.dimension is None or not flow.hamiltonian.plain:
            return None
        for local in factors.get(site, ()):
            try:
                (word, value), *others = flow.image(((site, local),)).terms.items()
            except Unsolved:
                return None
            if others or len(word) != 1 or word[0][0] is not site or value not in (1, -1):
                return None
            images[site, local] = word[0], value
    new = {factor: factor for site, held in factors.items() for factor in zip(repeat(site), held)}
    new.update({factor: image for factor, (image, _) in images.items()})
    negated = {factor for factor, (_, sign) in images.items() if sign == -1}
    terms = {
        tuple(map(new.__getitem__, word)): -value if len(negated.intersection(word)) & 1 else value
        for word, value in form.terms.items()
    }
    return Form(terms, plain=True)


class Parts:
    """The flows of one step. ``alone(flow, state)`` evolves any operator under one of them."""

    def __init__(self, flows: list[Flow], alone: Callable[[Flow, State], State], polynomial: bool) -> None:
        self.flows, self.alone, self._polynomial = flows, alone, polynomial
        self._together = {flow.written: flow for flow in flows}
        self._progress: dict[int, tuple[Form, Progress]] = {}  # by identity, as a long form is slow to hash

    def together(self, flows: list[Flow]) -> Flow:
        hamiltonian = Form.sum(flow.written for flow in flows)
        if hamiltonian not in self._together:
            self._together[hamiltonian] = Flow(hamiltonian, self.flows[0].clock, self.flows[0].table)
        return self._together[hamiltonian]

    def spreads(self, form: Form) -> bool:
        return not self._polynomial and any(flow.spreads(form) for flow in self.flows)

    def progress(self, start: Form) -> Progress:
        """Let each part act in turn, if it can with scalar frequencies."""
        if id(start) not in self._progress:
            form, remaining, too_large = start, [], False
            factors = _factors_by_site(form)
            pulsed = factors and _relabelled(self.flows, form, factors)
            for flow in tracked([] if pulsed else self.flows, "Evolving"):
                try:
                    if factors is None or not flow.spares(factors):
                        # The old form goes before the collector returns, and with it all that was made on the way.
                        with collector_paused(len(form.terms)):
                            form = flow.solved(Stage.POLYNOMIAL, form)
                            factors = _factors_by_site(form)
                except Unsolved as failure:
                    remaining.append(flow)
                    too_large |= isinstance(failure, TooLarge) and (flow.bounded or form.size > _LONG)
            self._progress[id(start)] = start, Progress(pulsed or form, remaining, too_large)
        return self._progress[id(start)][1]

    def left(self, form: Form) -> int:
        """The number of parts that need operators for frequencies."""
        return len(self.progress(form).remaining)


def _word_by_word(flow: Flow, form: Form, solve: Callable[[Form], list[Piece]]) -> sp.Expr:
    terms = list(flow.divided(form))
    images = {inside: solve(Form({inside: 1})) for inside in dict.fromkeys(term[0] for term in terms)}
    return added([p._replace(form=p.form * Form({rest: x})) for word, rest, x in terms for p in images[word]])


def in_one_rotation(parts: Parts, form: Form) -> sp.Expr:
    """The result with the frequencies of all parts in one operator."""
    flow = parts.together([flow for flow in parts.flows if not commute(flow.written, form)])
    return _word_by_word(
        flow, form, lambda x: first_success(lambda: rotated(flow, x, False), share=SHORT_SOLVE)
    )


def rest_together(parts: Parts, start: Form) -> sp.Expr:
    """Scalar frequencies where there are some, then operators for the sum of the remaining parts."""
    form, remaining, _ = parts.progress(start)
    flow = parts.together(remaining)
    return _word_by_word(flow, form, partial(flow.solved, Stage.OPERATOR_WORD))


def rest_in_turn(parts: Parts, start: Form) -> State:
    """The same with each remaining part alone, which may put one function of operators inside another."""
    form, remaining, _ = parts.progress(start)
    return reduce(lambda state, flow: parts.alone(flow, state), remaining, form)
