"""The checksums of a compiled step: sums modulo a prime over all rows, taken on both sides of the step.

*From the products on.* With a hash of each key, the sum of hash × weight over the products must equal that over the
finished rows. This covers the tables, overflow, spills, passes, resuming and Dask.

*From the old layer on.* For a linear functional f, f(LA) = (Lᵀf)(A). The left side is read from the new rows, and the
right side from the old ones, by code that shares nothing with the step's kernels: see ``compiled/functionals.py``
and ``compiled/sign_functional.py``. The norm is summed a second time too. An error escapes a sum that sees it with a
chance of about one in 10¹².
"""

import numpy as np

from ...errors import UniDynError
from ..arrays import Rows
from ..compiled import checksum
from ..compiled.functionals import PauliFunctional, ProductFunctional, Side, monomial_table, value_of
from ..compiled.sign_functional import SignFunctional
from ..models.action import MOST_PATTERNS, Action
from ..models.model import Model, Weights
from ..models.symmetry import Group, is_plain_pauli
from ..storage.layer import Layout, PackedLayer, Shape, Shard
from ..storage.records import Balance
from .plan import Plan

Functional = PauliFunctional | ProductFunctional | SignFunctional


class ChecksumMismatch(UniDynError):
    """A step's result is not the commutator of the layer before."""


def functional_for(model: Model, group: Group) -> Functional:
    """The cheapest that does not vanish on the model's layers."""
    if is_plain_pauli(model, group):
        return PauliFunctional(model)
    product, action = ProductFunctional(model, group), Action(model)
    if product.vanishes and action.pattern_count <= MOST_PATTERNS:
        return SignFunctional(model, group, action, product)
    return product


def load_checks(functional: Functional) -> None:
    """Compile the kernels of the checks, or load them from the cache."""
    rows = np.zeros((0, 2), np.int64)
    side = Side(Layout(1, 0, 0), rows, 0, (1, 1, 1))
    checksum.hashed_sum(rows, 0, 1)
    functional.of_sources(rows, 1, (1, 1, 1), side)
    functional.of_finished(rows, 1, (1, 1, 1), side)


class Checks:
    """The checksums of one step. Each method gives a part of a ``Balance``, and all parts must add up to zero."""

    def __init__(self, plan: Plan, source: PackedLayer, functional: Functional, hashed: bool) -> None:
        """``hashed`` asks for the check from the products on even where the functional sees every row."""
        self._functional, self._hashed = functional, hashed or not isinstance(functional, PauliFunctional)
        longest = max(shard.longest for shard in source.shards)
        self._old, self._new = (
            Side(layer.layout, monomial_table(plan.rules.model, layer.monomials), longest, plan.most_edges)
            for layer in (source, plan)
        )

    def of_sources(self, rows: Rows, shard: Shard) -> Balance:
        return Balance(value=self._functional.of_sources(rows, shard.words, shard.shape, self._old))

    def of_products(self, rows: Rows, count: int, words: int) -> Balance:
        return Balance(hashed=checksum.hashed_sum(rows, count, words) if self._hashed else 0)

    def of_finished(self, rows: Rows, words: int, shape: Shape) -> Balance:
        value, norm = self._functional.of_finished(rows, words, shape, self._new)
        return Balance(-self.of_products(rows, len(rows), words).hashed, -value, -norm)

    def settle(self, order: int, balance: Balance, norm: Weights | None) -> None:
        """Raise unless the sums agree. ``norm`` is the step's own sum of |weight|² × stabilizer, if it took one."""
        differences = {"its rows are not the sum of its products": balance.hashed}
        differences["its rows are not the commutator of the order before"] = balance.value
        if norm is not None:
            differences["its moment is not the norm of its rows"] = balance.norm + value_of(norm)
        if failed := [what for what, difference in differences.items() if difference % checksum.PRIME]:
            raise ChecksumMismatch(
                f"Order {order} failed its checksum: {failed[0]}. It was discarded. Faulty memory or a faulty "
                "disk can do that, so repeat the call. If it fails again, please report it as a bug."
            )
