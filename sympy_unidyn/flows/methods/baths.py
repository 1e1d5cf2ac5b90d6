"""A Hamiltonian that is a sum over independent modes, such as a bath, as one typical mode."""

from typing import NamedTuple

import sympy as sp

from ...allowance import Unsolved
from ...kernel.form import Form
from ...kernel.sums.ranges import Limit
from ...kernel.sums.summed import Summed, summed
from ...scalars.conversion import to_scalar


class Bath(NamedTuple):
    """The sum of ``mode`` over ``limit``."""

    mode: Form
    limit: Limit

    def total(self, form: Form) -> Form:
        return summed(form, [self.limit])

    def separates(self, *forms: Form) -> bool:
        """Whether each of these, for one mode, commutes with each for any other mode."""
        index = self.limit.variable
        other = sp.Dummy(integer=True)
        apart = 1 - to_scalar(sp.KroneckerDelta(index, other))
        moved = [form.substituted({index: other}) for form in forms]
        return all((x.commutator(y) * apart).is_zero() for x in forms for y in moved)

    def is_apart_from(self, form: Form) -> bool:
        """Whether a polynomial holds no operator that may be one of the modes'."""
        species = {site.species for site in self.mode.sites if site.symbols}
        return not form.composites and all(site.species not in species for site in form.sites)


def as_bath(hamiltonian: Form) -> Bath:
    """The Hamiltonian as one sum whose terms commute. Raises ``Unsolved`` if it is none."""
    index = sp.Dummy("k", integer=True)
    terms, limits = [], set()
    for word, value in hamiltonian.terms.items():
        head = word[0][0]
        if not isinstance(head, Summed) or len(word) > 1 or len(head.limits) > 1 or head.limits[0].integral:
            raise Unsolved
        (limit,) = head.limits
        terms.append(head.body.substituted({limit.variable: index}) * value)
        limits.add(Limit(index, limit.lower, limit.upper, False))
    if len(limits) != 1 or not (bath := Bath(Form.sum(terms), limits.pop())).separates(bath.mode):
        raise Unsolved
    return bath
