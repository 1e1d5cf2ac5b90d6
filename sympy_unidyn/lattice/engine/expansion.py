"""The arguments of the kernels that apply one step to the rows of a shard."""

from collections.abc import Callable
from math import prod

import numpy as np

from ..arrays import Indices, Rows, Words
from ..compiled import expand, merge
from ..compiled import expand_by_table as by_table
from ..compiled.action_tables import TableRules
from ..compiled.rule_tables import Rules
from ..models.model import Model
from ..models.symmetry import Group, has_box_rules
from ..storage.layer import Shape, Shard, limbs_for
from .plan import Plan

Buffer = Callable[[int, int], tuple[Words, Words, Indices]]  # room for at least so many rows of a width


def rules_for(model: Model, group: Group) -> Rules | TableRules:
    return Rules(model, group) if has_box_rules(model, group) else TableRules(model, group)


def load_model_kernels() -> None:
    flat, rows = np.zeros(32, np.int64), np.zeros((0, 2), np.int64)
    merge.survey(rows, 0, flat, rows, rows, rows, flat, flat, rows, flat)


def load_expansion(rules: Rules | TableRules) -> None:
    """Compile the kernel that reads these rules, or load it from the cache."""
    flat, rows, grid = np.zeros(64, np.int64), np.zeros((0, 2), np.int64), np.zeros(1, np.uint8)
    if isinstance(rules, TableRules):
        by_table.expand_by_table(rows, 0, flat, (flat,) * 13, (flat,) * 11)
    else:
        expand.lay_out(rows, rows, rows, flat, 0)
        tables = rows, flat, rows, rows, rows, rows, rows, flat
        expand.expand(rows, 0, flat, *tables, grid, rows, rows, rows, *[flat] * 4)


class Expansion:
    """``products`` are exact signed rows with keys of ``words`` words. The new layer is their sum by key."""

    def __init__(self, plan: Plan, shard: Shard, buffer: Buffer) -> None:
        """Size the products and the kernel's lists for the longest string of ``shard``."""
        rules = plan.rules
        self._plan, self._shard = plan, shard
        self.words = plan.layout.words(rules.grid(shard.shape).most_sites)
        self._limbs = limbs_for(shard.weight_bits + rules.coupling_bits)
        products, self.routes, self.order = buffer(
            shard.longest * rules.most_per_site, self.words + self._limbs
        )
        self.products = products.reshape(-1, self.words + self._limbs)
        self._kernel, self._arguments = (
            (expand.expand, self._box_arguments(rules, products))
            if isinstance(rules, Rules)
            else (by_table.expand_by_table, self._table_arguments(rules, products))
        )

    def _widths(self) -> tuple[tuple[int, ...], ...]:
        """The fields of the source rows and of the products, as both kernels take them."""
        pairs = (self._shard.words, self._plan.source_layout), (self.words, self._plan.layout)
        return tuple(
            (words, x.monomial_bits, x.offset_shift, x.offset_bits, x.tag_bits) for words, x in pairs
        )

    def _box_arguments(self, rules: Rules, products: Words) -> tuple:
        """What ``expand`` takes after the rows and the first of them."""
        shard, words, limbs, (old, new) = self._shard, self.words, self._limbs, self._widths()
        grid, sublattices = rules.grid(shard.shape), rules.model.geometry.sublattices
        narrow = limbs <= 2 and rules.coupling_bits < 64
        settings = [
            *grid.bounds,
            *old,
            *new,
            limbs,
            sublattices,
            rules.most_per_site,
            narrow,
            rules.longest_term,
        ]
        frames = 1024 if words <= 32 and shard.block.count > 64 else 32
        self._shapes = np.empty(1 + 6 * grid.size // sublattices, np.int64)
        return (
            *(np.array(settings, np.int64), grid.cells, rules.first_move, rules.moves, grid.factors),
            *(rules.couplings, self._plan.successors, rules.elements, rules.candidates),
            np.zeros(grid.size, np.uint8),
            np.empty((shard.longest, expand.SITE_WORDS), np.int64),
            np.empty((shard.longest * rules.most_per_site + 1, expand.PENDING_WORDS), np.int64),
            np.empty((frames, expand.KEY + words + expand.SPARE_WORDS), np.int64),
            *(np.zeros(2 * (words + expand.SPARE_WORDS), np.int64), self._shapes, products, self.routes),
        )

    def _table_arguments(self, rules: TableRules, products: Words) -> tuple:
        """What ``expand_by_table`` takes after the rows and the first of them."""
        plan, shard, model, (old, new) = self._plan, self._shard, rules.model, self._widths()
        grid, sublattices, quads = (
            rules.grid(shard.shape),
            model.geometry.sublattices,
            (len(rules.group) + 3) // 4,
        )
        odd_words = (grid.most_sites + 63) // 64 * model.has_fermions
        settings = [
            *rules.quad_settings(shard.shape, plan.strides),
            *(*old, shard.block.width - shard.words, *new, self._limbs),
            *(model.letter_bits, sublattices, rules.kinds, len(rules.group), quads, odd_words),
            *(rules.most_per_site, prod(shard.shape) * sublattices, shard.longest),
            *(rules.outcome_words, rules.coupling_words, plan.successors.shape[1], len(plan.monomials)),
            model.has_momentum,
        ]
        sites = (shard.longest + 2) * by_table.SITE_WORDS
        entries = (shard.longest + rules.outcome_words + 1) * by_table.ENTRY_WORDS
        sizes = grid.size, sites, entries, 4 * quads, 4 * quads, self.words, self.words, odd_words
        self._shapes = np.empty(1 + grid.most_shapes, np.int64)
        lists = *(np.zeros(size, np.int64) for size in sizes), self._shapes, products, self.routes
        return np.array(settings, np.int64), rules.tables(grid, plan.successors, plan.strides), lists

    def expand(self, rows: Rows, start: int) -> tuple[int, int]:
        """Fill the buffer from row ``start``. Returns the next row, or -1 at a malformed one, and the products."""
        return self._kernel(rows, start, *self._arguments)

    def shapes(self) -> list[Shape]:
        """The boxes of the products now in the buffer, as their routes number them."""
        codes = self._shapes[1 : 1 + self._shapes[0]].tolist()
        return [(code >> 40, code >> 20 & 0xFFFFF, code & 0xFFFFF) for code in codes]
