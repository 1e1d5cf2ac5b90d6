"""A sum over a bath of unknown size as one subsystem: its total spin, or the one bright mode that is coupled."""

from collections import Counter
from collections.abc import Callable, Iterator
from math import prod

import sympy as sp

from ...allowance import Unsolved
from ...families.bosons import bosons
from ...families.family import LADDER, Local
from ...kernel.form import Form
from ...kernel.functions.applied import Applied, applied
from ...kernel.sites import Site, overlap
from ...kernel.sums.ranges import Limit
from ...kernel.sums.summed import Summed, summed
from ...kernel.words import Word
from ...scalars.conversion import scalar_symbols, substitute, to_scalar, to_sympy
from ...scalars.exact import Coefficient
from ...states.local import State, Thermal, amplitude
from ...states.product import ProductState
from .collective import States, direction_of, over_total_spin, solved, summed_monomial, total_site
from .ensembles import Unexcited
from .subspace import Experiment

SumImage = Callable[[Site, Local, Coefficient], Form]  # of Σ_i weight(i) · monomial(i)


class Bath:
    """The subsystems of one species that sums of unknown length run over."""

    def __init__(self, head: Summed) -> None:
        limit = head.limits[0]
        self.index = sp.Dummy("i", integer=True)
        self.limit = limit._replace(variable=self.index)
        sites = [site for site in head.body.sites if limit.variable in site.symbols]
        if limit.integral or len(sites) != 1 or limit.variable not in sites[0].index:
            raise Unsolved
        self.site = sites[0].substituted({limit.variable: self.index})

    def _is_over(self, head: Summed) -> bool:
        return any(
            site.species == self.site.species and site.symbols & head.bound for site in head.body.sites
        )

    def mapped(self, form: Form, image: SumImage) -> Form:
        """The form with each sum over the bath replaced. A multiple sum must be a product of single ones."""
        parts = []
        for word, value in form.terms.items():
            term = Form.scalar(value)
            for head, local in word:
                if isinstance(head, Applied):
                    term = term * applied(head.body, self.mapped(head.argument, image))
                elif isinstance(head, Summed) and self._is_over(head):
                    ((inner, weight),) = head.body.terms.items()
                    term = term * self._product(inner, weight, head.limits, image)
                else:
                    term = term * Form.of_products([(((head, local),), 1)])
            parts.append(term)
        return Form.sum(parts)

    def _product(self, word: Word, weight: Coefficient, limits: tuple[Limit, ...], image: SumImage) -> Form:
        """One sum over as many indices as it has factors in the bath, or over one index of a†a."""
        sites = {self.site.substituted({self.index: limit.variable}): limit.variable for limit in limits}
        ranges = {limit._replace(variable=self.index) for limit in limits}
        if len(limits) == 1 and self.site.family.ladder_ordered:
            held = [local for site, local in word if site in sites]
            word = (
                *(f for f in word if f[0] not in sites),
                (*sites, tuple(map(sum, zip(*held, strict=True)))),
            )
        once = Counter(site for site, _ in word if site in sites) == Counter(sites.keys())
        stray = any(head.symbols & set(sites.values()) for head, _ in word if head not in sites)
        if ranges != {self.limit} or not once or stray or (len(limits) > 1 and scalar_symbols(weight)):
            raise Unsolved
        term = Form.scalar(weight if len(limits) > 1 else 1)
        for head, local in word:
            if head in sites:
                own = 1 if len(limits) > 1 else substitute(weight, {sites[head]: self.index})
                term = term * image(self.site, local, own)
            else:
                term = term * Form.of_products([(((head, local),), 1)])
        return term

    def singled_out(self, sites: list[Site]) -> list[Site]:
        """Those of the subsystems, which are named outside the sums, that the sums include."""
        found = []
        for site in sites:
            if not site.symbols & {self.index} and overlap(site, self.site):
                place = site.index[self.site.index.index(self.index)]
                below, above = sp.S(place - self.limit.lower), sp.S(self.limit.upper - place)
                if below.is_zero or (below.is_Integer and below > 0 and above.is_nonnegative):
                    found.append(site)
                elif not (below.is_negative or above.is_negative):
                    raise Unsolved
        return found


def _bright_mode(experiment: Experiment, bath: Bath, state: State, mode: Site) -> tuple[Experiment, State]:
    """Σ f_i a_i → B and Σ f'_i a†_i → (Σ f_i f'_i) B†, which keeps the commutators, and Σ a†_i a_i → B†B.

    The dark modes do not move. Spins in an end of their ladder act as such bosons while they share one quantum.
    """
    direction, weights = direction_of(bath.site, state), {}  # type: tuple | None, dict[str, Coefficient]
    is_boson, whole, count = bath.site.family.kind == "boson", total_site(0), to_scalar(bath.limit.length)
    if is_boson and amplitude(state) != 0 and not isinstance(state, Thermal):
        raise Unsolved
    if not is_boson and (direction is None or direction[2] not in (1, -1)):
        raise Unsolved
    norm = to_scalar(symbol := sp.Dummy())

    def ladder(letter: str, weight: Coefficient) -> Form:
        if weights.setdefault(letter, weight) != weight:
            raise Unsolved
        return Form.generator(mode, letter) * (norm if letter == "+" else 1)

    def image(site: Site, local: Local, weight: Coefficient) -> Form:
        number = Form({((mode, (1, 1)),): 1})
        if direction is None:
            if sum(local) == 1:
                return ladder("+" if local[0] else "-", weight)
            if local != (1, 1) or weight != 1:
                raise Unsolved
            return number

        def on_bright(_: Site, monomial: Local, z: int = int(direction[2])) -> Form:
            if not monomial[1]:
                return ladder("+" if monomial[1 + z] else "-", weight)
            if weight != 1:
                raise Unsolved
            return (count * to_scalar(direction[3]) - number) * z

        return summed_monomial(site, local, whole, count).mapped(on_bright)

    forms = [bath.mapped(form, image) for form in experiment.forms]
    if isinstance(state, Thermal) and any(mode in form.sites for form in forms[-3:]):
        raise Unsolved  # the dark modes would add their own quanta
    strength = summed(Form.scalar(prod(weights.values())), [bath.limit]).constant if len(weights) == 2 else 1
    strength = to_sympy(strength) * (2 * direction[3] if direction else 1)
    forms = [form.substituted({symbol: strength}) for form in forms]
    return experiment.with_forms(forms), state if is_boson else Unexcited()


def subspace_value(experiment: Experiment, base: ProductState, states: States | None = None) -> Coefficient:
    """The value of an experiment, after each bath of unknown size has become one subsystem."""
    states = dict(states or {})
    sums = [head for form in experiment.forms for head in _sums(form)]
    if not sums:
        found = {site: states.get(site) or base.state_of(site) for site in experiment.sites}
        if any(not site.plain or state is None for site, state in found.items()):
            raise Unsolved
        return solved(experiment, states | found)  # type: ignore[arg-type]
    bath = Bath(min(sums, key=lambda head: (len(head.limits), head.key)))
    free = [site for site in experiment.sites if not any(site.symbols & head.bound for head in sums)]
    named = bath.singled_out(sorted({*free, *base.listed_sites()}, key=lambda site: site.key))
    state = base.unlisted(bath.site)
    if bath.index in sp.Tuple(*state._parameters().values()).free_symbols:
        raise Unsolved
    direction, count = direction_of(bath.site, state), bath.limit.length - len(named)
    whole = total_site(-1 - len(states))

    def image(site: Site, local: Local, weight: Coefficient) -> Form:
        if direction is None or scalar_symbols(weight):
            raise Unsolved
        alone = Form.sum(Form({((other, local),): 1}) for other in named)
        return (summed_monomial(site, local, whole, to_scalar(count)) + alone) * weight

    try:
        forms = [bath.mapped(form, image) for form in experiment.forms]
    except Unsolved:
        if named:
            raise
        mode = Site(bosons(LADDER, False), "\0bright", (len(states),))
        experiment, states[mode] = _bright_mode(experiment, bath, state, mode)
        return subspace_value(experiment, base, states)
    reduced = experiment.with_forms(forms)
    return over_total_spin(
        lambda own: subspace_value(reduced, base, states | {whole: own}), count, direction or ()
    )


def _sums(form: Form) -> Iterator[Summed]:
    for head in form.composites:
        if isinstance(head, Applied):
            yield from _sums(head.argument)
        elif isinstance(head, Summed):
            yield head
        else:
            raise Unsolved
