"""The arguments of the kernel that commutes the rows of one shard with the Hamiltonian."""

from collections.abc import Callable

import numpy as np

from ..arrays import Indices, Rows, Words
from ..compiled import expand, merge
from ..compiled.rule_tables import Rules
from ..models.model import Model
from ..models.symmetry import Group
from ..storage.layer import Shape, Shard, limbs_for
from .plan import Plan

Buffer = Callable[[int, int], tuple[Words, Words, Indices]]  # room for at least so many rows of a width


def rules_for(model: Model, group: Group) -> Rules:
    return Rules(model, group)


def load_model_kernels() -> None:
    flat, rows = np.zeros(32, np.int64), np.zeros((0, 2), np.int64)
    merge.survey(rows, 0, flat, rows, rows, rows, flat, flat, rows)


def load_expansion(rules: Rules) -> None:
    """Compile the kernel that reads these rules, or load it from the cache."""
    flat, rows, grid = np.zeros(32, np.int64), np.zeros((0, 2), np.int64), np.zeros(1, np.uint8)
    expand.expand(
        rows, 0, flat, rows, flat, rows, rows, rows, rows, rows, flat, grid, rows, rows, rows, *[flat] * 4
    )


class Expansion:
    """``products`` are exact signed rows with keys of ``words`` words. The new layer is their sum by key."""

    def __init__(self, plan: Plan, shard: Shard, buffer: Buffer) -> None:
        """Size the products and the kernel's lists for the longest string of ``shard``."""
        rules = plan.rules
        old, new, sublattices = plan.source_layout, plan.layout, rules.model.geometry.sublattices
        grid = rules.grid(shard.shape)
        self.words = words = new.words(grid.most_sites)
        limbs = limbs_for(shard.weight_bits + rules.coupling_bits)
        settings = [
            *grid.bounds,
            *(shard.words, old.monomial_bits, old.offset_shift, old.offset_bits, old.tag_bits),
            *(words, new.monomial_bits, new.offset_shift, new.offset_bits, new.tag_bits, limbs),
            *(sublattices, rules.most_per_site, limbs <= 2 and rules.coupling_bits < 64),
        ]
        most = shard.longest * rules.most_per_site
        products, self.routes, self.order = buffer(most, words + limbs)
        self.products = products.reshape(-1, words + limbs)
        frames = 1024 if words <= 32 and shard.block.count > 64 else 32
        self._shapes = np.empty(1 + 6 * grid.size // sublattices, np.int64)
        self._arguments = (
            *(np.array(settings, np.int64), grid.cells, rules.first_move, rules.moves, grid.factors),
            *(rules.couplings, plan.successors, rules.elements, rules.candidates),
            np.zeros(grid.size, np.uint8),
            np.empty((shard.longest, expand.SITE_WORDS), np.int64),
            np.empty((most + 1, expand.PENDING_WORDS), np.int64),
            np.empty((frames, expand.KEY + words + expand.SPARE_WORDS), np.int64),
            *(np.zeros(2 * (words + expand.SPARE_WORDS), np.int64), self._shapes, products, self.routes),
        )

    def expand(self, rows: Rows, start: int) -> tuple[int, int]:
        """Fill the buffer from row ``start``. Returns the next row, or -1 at a malformed one, and the products."""
        return expand.expand(rows, start, *self._arguments)

    def shapes(self) -> list[Shape]:
        """The boxes of the products now in the buffer, as their routes number them."""
        codes = self._shapes[1 : 1 + self._shapes[0]].tolist()
        return [(code >> 40, code >> 20 & 0xFFFFF, code & 0xFFFFF) for code in codes]
