"""A small system that dephases in independent baths, with pulses in between: the product rule.

While the system is in a basis state, each part of the bath has a Hamiltonian of its own. So a pathway of such states
for the ket and one for the bra contribute their amplitudes times Π tr(ρ U_bra⁻¹ U_ket) over the parts.
"""

from itertools import product
from math import prod

import sympy as sp

from ...allowance import Unsolved, spend
from ...kernel.form import Form
from ...kernel.functions.special_arguments import disjoint_parts
from ...kernel.sites import Site, overlap
from ...kernel.sums.summed import Summed
from ...kernel.words import Word, is_odd, is_plain
from ...scalars.conversion import to_sympy
from ...scalars.exact import Coefficient, total
from ...spectral.tidying import tidied
from ...states.bath_averages import product_over
from ...states.local import State
from ...states.product import ProductState
from .bath_sums import Bath
from .ensembles import ensemble
from .kets import BasisStates, Ket, Levels
from .propagator import Propagator
from .subspace import Experiment, Subspace, tensor

Path = tuple[Levels | None, ...]  # the system's state during each step; None where the bath does not see it
_COST_OF_A_PAIR = 100


class _Pathways:
    """The system is what the observable and the state's operators act on."""

    def __init__(self, experiment: Experiment, base: ProductState) -> None:
        self._experiment, self._base = experiment, base
        self._system = sorted({s for form in experiment.forms[-3:] for s in form.sites}, key=lambda s: s.key)
        if not all(site.plain and site.family.dimension for site in self._system):
            raise Unsolved
        self._ensembles = [ensemble(site, self._state(site)) for site in self._system]
        ladders = {s: x.ladder for s, x in zip(self._system, self._ensembles, strict=True) if x.ladder}
        self._basis = BasisStates(self._system, ladders)
        self._bath: Bath | None = None
        opened = [self._opened(form) for form in experiment.hamiltonians]
        self._own = [Form({w: x for w, x in h.terms.items() if not self._split(w)[1]}) for h in opened]
        self._coupled = [h - own for h, own in zip(opened, self._own, strict=True)]
        rests = Form({self._split(word)[1]: 1 for form in self._coupled for word in form.terms})
        self._parts = [part.sites for part in disjoint_parts(rests)]
        typical = [part for part in self._parts if not all(site.plain for site in part)]
        if any(map(is_odd, rests.terms)) or any(x.level is not None for x in self._ensembles):
            raise Unsolved
        if typical != ([{self._bath.site}] if self._bath else []) or len(self._parts) + len(typical) < 2:
            raise Unsolved
        if self._bath and any(overlap(self._bath.site, s) for s in [*self._system, *base.listed_sites()]):
            raise Unsolved
        spend(prod(site.family.dimension or 0 for site in self._system))
        self._everything = list(product(*(range(site.family.dimension or 0) for site in self._system)))
        owns = {self._split(word)[0] for form in self._coupled for word in form.terms}
        spend(len(owns) * len(self._everything))
        self._eigenvalues = {(own, k): self._eigenvalue(own, k) for own in owns for k in self._everything}

    def _state(self, site: Site) -> State:
        if (state := self._base.state_of(site)) is None:
            raise Unsolved
        return state

    def _opened(self, form: Form) -> Form:
        """The form with each sum over the bath replaced by its typical term."""
        terms = []
        for word, value in form.terms.items():
            if word and isinstance(head := word[0][0], Summed) and len(word) == 1 == len(head.limits):
                self._bath = bath = self._bath or Bath(head)
                body = head.body.substituted({head.limits[0].variable: bath.index})
                if head.limits[0]._replace(variable=bath.index) != bath.limit or bath.site not in body.sites:
                    raise Unsolved
                terms.append(body * value)
            elif is_plain(word):
                terms.append(Form({word: value}))
            else:
                raise Unsolved
        return Form.sum(terms)

    def _split(self, word: Word) -> tuple[Word, Word]:
        own = tuple(factor for factor in word if factor[0] in self._system)
        return own, tuple(factor for factor in word if factor not in own)

    def _eigenvalue(self, word: Word, levels: Levels) -> Coefficient:
        """The bath must see the system through diagonal operators alone."""
        if (column := self._basis.column(Form({word: 1}), levels)).keys() - {levels}:
            raise Unsolved
        return column.get(levels, 0)

    def _paths(self, vector: Ket, is_bra: bool) -> dict[Path, Ket]:
        paths: dict[Path, Ket] = {(): vector}
        for own, coupled, clock in zip(self._own, self._coupled, self._experiment.clocks, strict=True):
            step = Propagator(own, clock, self._basis)
            if coupled.sites.isdisjoint(self._system):
                paths = {(*path, None): step(x, is_bra) for path, x in paths.items()}
                continue
            spend(_COST_OF_A_PAIR * sum(map(len, paths.values())))
            paths = {(*path, k): step({k: x}, is_bra) for path, ket in paths.items() for k, x in ket.items()}
            if any(ket.keys() != {path[-1]} for path, ket in paths.items()):
                raise Unsolved
        return paths

    def _weights(self) -> dict[tuple[Path, Path], Coefficient]:
        experiment, basis, weights = self._experiment, self._basis, {}  # type: Experiment, BasisStates, dict
        for choice in product(*(x.dyads for x in self._ensembles)):
            ket, bra = (tensor([dyad[side] for dyad in choice]) for side in (0, 1))
            kets = self._paths(basis.applied(experiment.right, ket), False)
            bras = self._paths(basis.applied_to_bra(bra, experiment.left, self._everything), True)
            spend(_COST_OF_A_PAIR * len(kets) * len(bras))
            for (first, ket), (second, bra) in product(kets.items(), bras.items()):
                image = basis.applied(experiment.observable, ket)
                overlaps = (x * image[levels] for levels, x in bra.items() if levels in image)
                weights[first, second] = total([weights.get((first, second), 0), *overlaps])
        return {pair: value for pair, value in weights.items() if value}

    def _seen_by(self, part: frozenset[Site], path: Path) -> list[Form]:
        """The Hamiltonians of one part of the bath along a pathway."""
        forms = []
        for coupled, levels in zip(self._coupled, path, strict=True):
            split = ((*self._split(word), x) for word, x in coupled.terms.items())
            forms.append(
                Form.sum(
                    Form({rest: x * (self._eigenvalues[own, levels or ()] if own else 1)})
                    for own, rest, x in split
                    if rest[0][0] in part
                )
            )
        return forms

    def _echo(self, part: frozenset[Site], kets: Path, bras: Path) -> sp.Expr:
        one = Form.scalar(1)
        experiment = Experiment(self._seen_by(part, kets), self._experiment.clocks, one, one, one)
        states = {site: self._state(site) for site in part}
        value = tidied(to_sympy(Subspace(experiment, states, self._seen_by(part, bras)).value()))
        return product_over(value, self._bath.limit) if self._bath and self._bath.site in part else value

    def value(self) -> sp.Expr:
        by_echo: dict[sp.Expr, Coefficient] = {}
        for pair, weight in self._weights().items():
            echo = sp.Mul(*(self._echo(part, *pair) for part in self._parts))
            by_echo[echo] = by_echo.get(echo, 0) + weight
        return sp.factor_terms(sp.Add(*(tidied(to_sympy(x)) * echo for echo, x in by_echo.items())))


def pathway_value(experiment: Experiment, base: ProductState) -> sp.Expr:
    return _Pathways(experiment, base).value()
