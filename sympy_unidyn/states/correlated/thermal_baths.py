"""Gibbs states that reduce to a product: a sum over N subsystems, and modes that a conserved operator displaces."""

from typing import NamedTuple

import sympy as sp

from ...families.family import CARTESIAN
from ...kernel.form import Form
from ...kernel.functions.applied import Applied
from ...kernel.sites import Site
from ...kernel.sums.ranges import Limit
from ...kernel.sums.summed import Summed
from ...scalars.arithmetic import square_root
from ...scalars.conversion import reciprocal, to_scalar, to_sympy
from ...scalars.exact import HALF
from ..bath_averages import typical_term
from ..local import Bloch, State, Thermal


class ThermalBath(NamedTuple):
    """The state of each subsystem in a range. ``site`` and ``state`` hold a ``Wild`` for the index."""

    site: Site
    state: State
    limit: Limit

    def holds(self, form: Form, bound: frozenset = frozenset()) -> bool:
        """Whether the form's subsystems of this species are certainly in the range. So are the indices in ``bound``."""
        for head, local in (factor for word in form.terms for factor in word):
            if isinstance(head, Summed):
                inside = (x.variable for x in head.limits if self._spans(x.lower, x.upper))
                held = self.holds(head.body, (bound - head.bound).union(inside))
            elif isinstance(head, Applied):
                held = self.holds(head.argument, bound)
            elif local is None:
                held = all(site.species != self.site.species for site in head.sites)
            elif head.species == self.site.species:
                index = head.index[0]
                held = index in bound or (not isinstance(index, str) and self._spans(index, index))
            else:
                held = True
            if not held:
                return False
        return True

    def _spans(self, lower: sp.Expr, upper: sp.Expr) -> bool:
        gaps = sp.S(lower - self.limit.lower), sp.S(self.limit.upper - upper)
        return bool(gaps[0].is_integer and all(gap.is_nonnegative or gap is sp.nan for gap in gaps))


def thermal_mode(site: Site, exponent: Form) -> Thermal | None:
    """The state exp(-ε a†a), if that is the exponent and it has a trace."""
    if not site.family.ladder_ordered or list(exponent.terms) != [word := ((site, (1, 1)),)]:
        return None
    energy = -to_sympy(exponent.terms[word])
    if not site.fermionic and energy.is_nonpositive:
        return None
    return Thermal(1 / (sp.exp(energy) + (1 if site.fermionic else -1)))


def _thermal_spin(site: Site, exponent: Form) -> Bloch | None:
    """exp(b·σ) has the polarization tanh(|b|) b/|b|."""
    if site.family.dimension != 2 or site.family.kind not in ("spin", "pauli"):
        return None
    terms, scale = exponent.rebased(lambda _: CARTESIAN).terms, HALF if site.family.kind == "spin" else 1
    words = (word for axis in "xyz" for word in Form.generator(site.in_basis(CARTESIAN), axis).terms)
    field = [to_sympy(terms.get(word, 0) * scale) for word in words]
    if field.count(0) == 2:
        return Bloch(*map(sp.tanh, field))
    size = to_sympy(square_root(to_scalar(sum(x**2 for x in field))))
    return Bloch(*(sp.tanh(size) * x / size for x in field))


def thermal_bath(exponent: Form) -> ThermalBath | None:
    """The state exp(Σ h_i), where h_i is a mode's number or a spin 1/2 in a field; else None."""
    index, wild, limits = sp.Dummy("i", integer=True), sp.Wild("i"), set()  # type: sp.Dummy, sp.Wild, set
    term = typical_term(exponent, index, limits)
    if term is None or len(limits) != 1 or len(term.sites) != 1 or term.composites:
        return None
    (site,) = term.sites
    # With a symbolic index, a†a is a word of two factors.
    concrete, scalars = Site(site.family, site.name, (0,)), term - term.constant
    term = scalars.mapped(lambda _, local: Form({((concrete, local),): 1}))
    if site.index != (index,) or not (state := thermal_mode(concrete, term) or _thermal_spin(concrete, term)):
        return None
    return ThermalBath(site.substituted({index: wild}), state._substituted({index: wild}), limits.pop())


def polaron_frame(exponent: Form) -> tuple[Form, Form] | None:
    """(S, G') with exp(S) G' exp(-S) = -ε a†a + x a† + x† a + …, for a mode whose displacement x is conserved.

    S = (x a† - x† a)/ε, and G' holds that mode as -ε a†a alone.
    """
    for site in sorted(exponent.sites, key=lambda site: site.key) if exponent.plain else ():
        if site.family.kind != "boson" or not (rate := exponent.terms.get(((site, (1, 1)),))):
            continue
        up, down = (
            Form({word: x for word, x in exponent.terms.items() if (site, local) in word})
            for local in ((1, 0), (0, 1))
        )
        generator = (down - up) * reciprocal(rate)
        first = exponent.commutator(generator).canonical()
        second = first.commutator(generator).canonical()
        moved = (exponent + first + second * HALF).canonical()
        is_free = sum(any(other is site for other, _ in word) for word in moved.terms) == 1
        if up.terms and is_free and second.commutator(generator).is_zero():
            return generator, moved - moved.constant
    return None
