"""⟨bra|L U⁻¹ A U R|ket⟩ for each dyad of a product state, inside the subspace that connects the two."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import sympy as sp

from ...allowance import TooLarge, Unsolved, spend
from ...flows.time_functions import Clock
from ...kernel.form import Form
from ...kernel.sites import Site
from ...progress import tracked
from ...scalars.arithmetic import times
from ...scalars.conversion import to_scalar, to_sympy
from ...scalars.exact import Coefficient, total
from ...states.boson_averages import NoAverage
from ...states.local import State, Thermal
from .ensembles import Vector, ensemble, level_average
from .field_functions import FieldFunctions
from .kets import BasisStates, Ket, Levels, gathered
from .propagator import Propagator

_COST_OF_A_DYAD = 50


class Experiment(NamedTuple):
    """The value of ``left`` U⁻¹ ``observable`` U ``right``. Every form is in the ladder basis."""

    hamiltonians: list[Form]
    clocks: list[Clock]
    observable: Form
    left: Form
    right: Form

    @property
    def forms(self) -> list[Form]:
        return [*self.hamiltonians, self.observable, self.left, self.right]

    def with_forms(self, forms: Sequence[Form]) -> "Experiment":
        return Experiment(list(forms[:-3]), self.clocks, *forms[-3:])

    @property
    def sites(self) -> list[Site]:
        return sorted(frozenset().union(*(form.sites for form in self.forms)), key=lambda site: site.key)


def tensor(vectors: Sequence[Vector]) -> Ket:
    spend(prod(map(len, vectors)))
    return {
        tuple(level for level, _ in entries): prod(x for _, x in entries)
        for entries in product(*(vector.items() for vector in vectors))
    }


def _restricted(vector: Ket, support: set[Levels]) -> Ket:
    return {levels: x for levels, x in vector.items() if levels in support}


class Subspace:
    """An experiment on concrete subsystems in given states. The bras may have Hamiltonians of their own."""

    def __init__(
        self, experiment: Experiment, states: dict[Site, State], for_bras: Sequence[Form] = ()
    ) -> None:
        self._experiment, self._states = experiment, states
        self._sites = sorted(states, key=lambda site: site.key)
        self._ensembles = [ensemble(site, states[site]) for site in self._sites]
        ladders = {site: x.ladder for site, x in zip(self._sites, self._ensembles, strict=True) if x.ladder}
        self._basis, self._ladders = BasisStates(self._sites, ladders), ladders
        self._spread = [place for place, x in enumerate(self._ensembles) if x.level is not None]
        known: dict[tuple, Propagator] = {}
        self._forward, self._backward = (
            [
                known.setdefault((form, clock.time), Propagator(form, clock, self._basis))
                for form, clock in zip(forms, experiment.clocks, strict=True)
            ]
            for forms in (experiment.hamiltonians, for_bras or experiment.hamiltonians)
        )

    def _image(self, form: Form, support: set[Levels] | Ket) -> set[Levels]:
        return {new for old in support for new in self._basis.column(form, old)}

    def _observed(self, kets: set[Levels], bra: Ket) -> dict[Levels, Ket]:
        """The observable's column for each of these basis states, as far as the bra can see it."""
        observable = self._experiment.observable
        try:
            return {levels: self._basis.column(observable, levels) for levels in kets}
        except TooLarge:
            raise
        except Unsolved:
            window = self._image(self._experiment.left.adjoint(), bra)
            for step in self._backward:
                window = step.reach(window)
            column = FieldFunctions(observable, self._basis, self._ladders, window)
            return {levels: column(levels) for levels in kets}

    def _pairs(self, ket: Ket, bra: Ket) -> Iterator[tuple[Levels, Ket, Ket]]:
        """(d, bra, A ket) after the steps, for each change d of the symbolic levels. Sectors that miss are skipped."""
        experiment, basis = self._experiment, self._basis
        ket = basis.applied(experiment.right, ket)
        reached = set(ket)
        for step in self._forward:
            reached = step.reach(reached)
        columns = self._observed(reached, bra)
        met = [set().union(*columns.values())]
        for step in reversed(self._backward):
            met.insert(0, step.reach(met[0]))
        bras: dict[Levels, Ket] = {}
        for levels in self._image(experiment.left, met[0]):
            if (key := tuple(0 if j in self._spread else n for j, n in enumerate(levels))) in bra:
                bras.setdefault(tuple(levels[j] for j in self._spread), {})[levels] = bra[key]
        ends = {}
        for change, vector in sorted(bras.items()):
            if any(
                d and isinstance(self._states[self._sites[j]], Thermal)
                for j, d in zip(self._spread, change, strict=True)
            ):
                continue
            vector = basis.applied_to_bra(vector, experiment.left, met[0])
            for step, support in zip(self._backward, met[1:], strict=True):
                vector = _restricted(step(vector, is_bra=True), support)
            ends[change] = vector
        seen = set().union(*ends.values())
        needed = [{old for old in reached if not seen.isdisjoint(columns[old])}]
        for step in reversed(self._forward):
            needed.insert(0, step.reach(needed[0]))
        for step, support in zip(self._forward, needed, strict=False):
            ket = step(_restricted(ket, support))
        ket = gathered((new, times(x, y)) for old, x in ket.items() for new, y in columns[old].items())
        return ((change, vector, ket) for change, vector in ends.items())

    def value(self) -> Coefficient:
        dyads = [x.dyads for x in self._ensembles]
        spend(_COST_OF_A_DYAD * (count := prod(map(len, dyads))))
        terms: list[tuple[Levels, Coefficient]] = []
        for choice in tracked(product(*dyads), "Propagating", count):
            for change, bra, ket in self._pairs(
                *(tensor([dyad[side] for dyad in choice]) for side in (0, 1))
            ):
                terms.append(
                    (change, total(times(x, ket[levels]) for levels, x in bra.items() if levels in ket))
                )
        parts = gathered(terms)
        for place in reversed(self._spread):
            by_rest: dict[Levels, dict[int, sp.Expr]] = {}
            for change, x in parts.items():
                by_rest.setdefault(change[:-1], {})[change[-1]] = to_sympy(x)
            state, level = self._states[self._sites[place]], self._ensembles[place].level
            try:
                parts = {rest: to_scalar(level_average(state, level, x)) for rest, x in by_rest.items()}
            except NoAverage:
                raise Unsolved from None
        return parts.get((), 0)
