"""Exact simplifications of a signal's problem, which come before any method."""

from collections.abc import Collection, Iterable

import sympy as sp

from ...allowance import Unsolved
from ...expressions.writing import to_expr
from ...families.family import CARTESIAN, LADDER, Local
from ...flows.conjugation import evolved
from ...kernel.form import Form
from ...kernel.functions.special_arguments import disjoint_parts
from ...kernel.sites import Site, overlap
from ...kernel.words import is_odd
from ...operators.generators import generator_expr
from ...scalars.arithmetic import square_root
from ...scalars.conversion import to_scalar, to_sympy
from ...spectral.tidying import tidied
from ...spectral.waves import vanishes
from ...states.correlated.gaussian_states import Gaussian
from ...states.correlated.sandwich import in_ladders
from ...states.local import Bloch, Coherent, Fock, Level, State, Thermal, amplitude, moment
from ...states.product import ProductState
from ...states.spin_coherent import Pointing, as_pointing
from .ensembles import Squeezed
from .subspace import Experiment

FormSteps = list[tuple[Form, sp.Expr]]


def within_reach(steps: FormSteps, observable: Form) -> FormSteps:
    """The parts of each Hamiltonian that the observable can feel. The others commute with it as it then is."""
    sites, kept = set(observable.sites), []
    opaque = any(head.universal for head in observable.composites)
    for hamiltonian, time in reversed(steps):
        parts = [
            part
            for part in disjoint_parts(hamiltonian - hamiltonian.constant)
            if opaque
            or any(map(is_odd, part.terms))
            or any(head.universal or head.fermionic for head in part.composites)
            or any(overlap(u, v) for u in part.sites for v in sites)
        ]
        if time != 0 and (form := Form.sum(parts)).terms:
            sites |= form.sites
            kept.append((form, time))
    return kept[::-1]


def _is_diagonal(site: Site, local: Local) -> bool:
    if site.family.kind in ("spin", "pauli"):
        return [generator for generator, _ in site.family.powers(local)] == ["z"]
    return (site.family.ladder_ordered or site.family.kind == "transition") and local[0] == local[1]


def with_constants_put_in(steps: FormSteps, base: ProductState, others: frozenset[Site]) -> FormSteps:
    """Put in the value of each subsystem that starts in a basis state, and that every Hamiltonian leaves there.

    ``others`` are the subsystems that the state's own operators act on.
    """
    forms = [form for form, _ in steps]
    if not all(form.plain for form in forms):
        return steps
    factors = {factor for form in forms for word in form.terms for factor in word}
    moving = {site.key for site in others} | {
        site.key for site, local in factors if not _is_diagonal(site, local)
    }
    values = {}
    for site, local in factors:
        state = None if site.key in moving else base.state_of(site)
        definite = isinstance(state, Fock) and (state.n.is_Integer or not site.fermionic)
        if state and (definite or isinstance(state, Level) or state in (Bloch(0, 0, 1), Bloch(0, 0, -1))):
            values[site, local] = Form.scalar(moment(state, site.family, local))
    if not values:
        return steps
    return [(form.mapped(lambda *f: values.get(f) or Form({(f,): 1})), time) for form, time in steps]


def _carried(part: Form, time: sp.Expr, base: ProductState) -> tuple[Site, State] | None:
    """A subsystem's state after a step that only displaces its coherent field, or turns its coherent spin."""
    site, *others = part.sites
    if others or not part.plain or (state := base.state_of(site)) is None:
        return None
    shapes = {word[0][1] for word in in_ladders(part).terms if word}
    pointing = as_pointing(state, site.family)
    if pointing and set(map(sum, shapes)) == {1}:
        part = part.rebased(lambda _: CARTESIAN)
        values = {generator_expr(site.in_basis(CARTESIAN), axis): getattr(pointing, axis) for axis in "xyz"}
    elif site.family.kind == "boson" and amplitude(state) is not None and shapes <= {(1, 0), (0, 1), (1, 1)}:
        values = {generator_expr(site.in_basis(LADDER), "-"): to_sympy(amplitude(state))}
    else:
        return None
    moved = [tidied(evolved([(to_expr(part), -time)], operator).xreplace(values)) for operator in values]
    return site, Pointing(moved[0], moved[1], moved[2], pointing.s) if pointing else Coherent(*moved)


def with_first_steps_taken(steps: FormSteps, base: ProductState) -> FormSteps:
    """Take into ``base`` the first steps that leave a coherent state coherent."""
    while steps:
        hamiltonian, time = steps[0]
        carried = [_carried(part, time, base) for part in disjoint_parts(hamiltonian) if part.sites]
        if None in carried:
            break
        for site, state in filter(None, carried):
            base.assign(site, state)
        steps = steps[1:]
    return steps


def with_squeeze_taken(experiment: Experiment, base: ProductState) -> tuple[Experiment, dict[Site, State]]:
    """A first step that squeezes a vacuum, as the state of one mode. Of twin beams, one alone is thermal."""
    first = experiment.hamiltonians[0] if experiment.hamiltonians else Form({})
    modes = sorted(first.sites, key=lambda site: site.key)
    if len(modes) not in (1, 2) or not first.sites.isdisjoint(experiment.left.sites | experiment.right.sites):
        return experiment, {}
    count = 2 // len(modes)
    words = [tuple((site, local) for site in modes) for local in ((count, 0), (0, count))]
    empty = all(site.plain and site.family.kind == "boson" and base.amplitude(site) == 0 for site in modes)
    rest = experiment._replace(hamiltonians=experiment.hamiltonians[1:], clocks=experiment.clocks[1:])
    used = [site for site in modes if any(overlap(site, other) for other in rest.sites)]
    if not empty or first.terms.keys() != set(words) or len(used) != 1:
        return experiment, {}
    up, down = (count * experiment.clocks[0].s * first.terms[word] for word in words)
    r = to_sympy(square_root(-up * down))
    if len(modes) == 2:
        return rest, {used[0]: Thermal(sp.sinh(r) ** 2)}
    gain = sp.tanh(r) / r
    return rest, {used[0]: Squeezed(gain * to_sympy(up), -gain * to_sympy(down), sp.tanh(r), 1 / sp.cosh(r))}


def marginal_states(gaussians: Iterable[Gaussian], sites: Collection[Site]) -> dict[Site, State]:
    """The state of the one mode of each Gaussian state that is among ``sites``: thermal, or a squeezed vacuum."""
    states: dict[Site, State] = {}
    for gaussian in gaussians:
        if not (used := [mode for mode in gaussian.sites if any(overlap(mode, site) for site in sites)]):
            continue
        a, ad = (Form.generator(used[0], letter) for letter in "-+")
        mean, quanta, up, down = (gaussian.traced(x).constant for x in (a, ad * a, a * a, ad * ad))
        if len(used) > 1 or mean:
            raise Unsolved
        if not up and not down:
            states[used[0]] = Thermal(tidied(to_sympy(quanta)))
        elif vanishes(quanta * (quanta + 1) - up * down):
            up, down = (tidied(to_sympy(x) / to_sympy(quanta + 1)) for x in (up, down))
            size = to_sympy(square_root(to_scalar(up * down)))
            states[used[0]] = Squeezed(up, down, size, sp.sqrt(1 - up * down))
        else:
            raise Unsolved
    return states
