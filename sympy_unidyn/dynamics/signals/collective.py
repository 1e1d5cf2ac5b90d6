"""Equivalent spins as one total spin."""

from collections import Counter
from collections.abc import Callable, Iterator
from math import comb, factorial, prod

import sympy as sp
from gmpy2 import mpq

from ...allowance import Unsolved
from ...families.family import LADDER, Local
from ...families.spins import spins
from ...kernel.form import Form
from ...kernel.sites import Site
from ...scalars.conversion import to_scalar, to_sympy
from ...scalars.exact import HALF, Coefficient, total
from ...spectral.tidying import tidied
from ...spectral.waves import vanishes
from ...states.boson_averages import series
from ...states.local import Bloch, Level, State, level_number
from ...states.spin_coherent import Pointing, as_pointing
from .ensembles import Populations
from .subspace import Experiment, Subspace

States = dict[Site, State]
_FEWEST_IN_A_GROUP = 3  # two spins are as quick to treat one by one


def total_site(count: int) -> Site:
    """A site that no user can name."""
    return Site(spins(LADDER, None), "\0total", (count,))


def direction_of(site: Site, state: State) -> tuple[sp.Expr, ...] | None:
    """(x, y, z, s): the polarization and size of a two-level system or of a spin coherent state."""
    if pointing := as_pointing(state, site.family):
        return pointing.x, pointing.y, pointing.z, pointing.s
    if isinstance(state, Bloch):
        return state.px, state.py, state.pz, sp.S.Half
    if site.family.dimension != 2 or site.family.kind not in ("spin", "pauli", "transition"):
        return None
    z = 1 - 2 * level_number(state, site.family) if isinstance(state, Level) else 0
    return sp.S.Zero, sp.S.Zero, sp.S(z), sp.S.Half


def summed_monomial(site: Site, local: Local, whole: Site, count: Coefficient) -> Form:
    """The sum of one monomial over ``count`` subsystems like ``site``, in their total spin."""
    if site.family.kind == "transition":
        if local == (1, 1):
            return count * HALF - Form.generator(whole, "z")
        return Form.generator(whole, "-" if local == (1, 0) else "+")
    (generator, power), *others = site.family.powers(local)
    if others or power > 1:
        raise Unsolved
    return Form.generator(whole, generator) * (2 if site.family.kind == "pauli" else 1)


def over_total_spin(
    value_in: Callable[[State], Coefficient], count: sp.Expr, direction: tuple
) -> Coefficient:
    """The value for ``count`` spins in the same state, from those in the states of their total spin.

    Pure states add up to the largest spin. Spins 1/2 with polarization z have the total j = count/2 - k in
    C(count, k) - C(count, k - 1) ways, and each of its levels has the probability of so many spins up and down.
    """
    x, y, z, size = direction
    if vanishes(to_scalar(x**2 + y**2 + z**2 - 1)):
        return value_in(Pointing(x, y, z, size * count))
    if x != 0 or y != 0:
        raise Unsolved
    up, down = (1 + z) / 2, (1 - z) / 2
    if count.is_Integer:
        number, parts = int(count), []
        for k in range(number // 2 + 1):
            ways = comb(number, k) - (comb(number, k - 1) if k else 0)
            weights = tuple(to_scalar(ways * up ** (number - j) * down**j) for j in range(k, number - k + 1))
            parts.append(value_in(Populations(weights)))
        return total(parts)
    k, j = (sp.Dummy(name, integer=True, nonnegative=True) for name in "kj")
    value = tidied(to_sympy(value_in(Level(count / 2 - k - j, count / 2 - k))))
    weight = (sp.binomial(count, k) - sp.binomial(count, k - 1)) * sp.powsimp(
        up ** (count - k - j) * down ** (k + j)
    )
    return to_scalar(sp.Sum(series(weight, value, j, count - 2 * k), (k, 0, sp.floor(count / 2))))


def _in_total_spin(form: Form, group: list[Site], whole: Site) -> Form:
    """The form as a polynomial in the group's total spin, if it is one. Longer products are taken off first."""
    members, parts, seen = set(group), [], set()
    while inside := [w for w in form.terms if any(f[0] in members for f in w)]:
        word = max(inside, key=lambda w: sum(f[0] in members for f in w))
        rest = Form.of_products([(tuple(f for f in word if f[0] not in members), form.terms[word])])
        held = Counter(local for site, local in word if site in members)
        if (key := (*rest.terms, frozenset(held.items()))) in seen:
            raise Unsolved
        seen.add(key)
        written = collective = rest * mpq(1, prod(map(factorial, held.values())))
        for local in held.elements():
            written = written * Form.sum(Form({((site, local),): 1}) for site in group)
            collective = collective * summed_monomial(group[0], local, whole, len(group))
        form = form - written
        parts.append(collective)
    if not members.isdisjoint(form.sites):
        raise Unsolved
    return Form.sum([form, *parts])


def _groups(experiment: Experiment, states: States) -> Iterator[list[Site]]:
    """The sets of subsystems that have the same state, and the same coefficients in every form."""
    marks: dict[Site, list] = {site: [] for site in states}
    for number, form in enumerate(experiment.forms):
        for word, value in form.terms.items():
            for site, local in word:
                if local is not None:
                    marks[site].append((number, local, value, len(word)))
    groups: dict[tuple, list[Site]] = {}
    for site, found in marks.items():
        if not isinstance(states[site], Populations) and (direction := direction_of(site, states[site])):
            groups.setdefault((site.family, direction, frozenset(Counter(found).items())), []).append(site)
    return (group for group in groups.values() if len(group) >= _FEWEST_IN_A_GROUP)


def solved(experiment: Experiment, states: States) -> Coefficient:
    """The value of an experiment on concrete subsystems, with each group of equivalent spins as one."""
    for group in _groups(experiment, states):
        whole, direction = total_site(len(states)), direction_of(group[0], states[group[0]]) or ()
        others = {site: state for site, state in states.items() if site not in group}
        try:
            forms = [_in_total_spin(form, group, whole) for form in experiment.forms]
        except Unsolved:
            continue
        if direction[:2] == (0, 0) or vanishes(to_scalar(sum(x**2 for x in direction[:3]) - 1)):
            break
    else:
        return Subspace(experiment, states).value()
    reduced = experiment.with_forms(forms)
    return over_total_spin(lambda own: solved(reduced, others | {whole: own}), sp.S(len(group)), direction)
