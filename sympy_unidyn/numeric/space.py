"""The subsystems of a calculation, the matrices of their generators, and Kronecker products with the identity."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import combinations
from math import prod
from numbers import Integral

import numpy as np
import sympy as sp

from ..errors import InvalidInput, InvalidType, shown
from ..families.family import Family, Generator
from ..kernel.sites import Site, check_distinguishable, index_entry, overlap
from ..operators.arguments import as_expr
from ..operators.generators import generator_expr
from ..operators.polynomial_reader import SiteOperator, site_operators
from .parameters import Values
from .substitution import substituted

Support = tuple[int, ...]  # ascending positions in the space
# Entries factor * sqrt(radicand) as (factor, rows, columns, radicands); the arrays hold integers.
Band = tuple[sp.Expr, np.ndarray, np.ndarray, np.ndarray]


def bands(family: Family, generator: Generator, dimension: int) -> list[Band]:
    """The non-zero entries of a generator, in a family that has matrices."""
    columns, found = np.arange(dimension), []
    for step, scale, weight, square in family.bands(generator, columns, dimension) or ():
        signed = (columns >= -step) * (columns < dimension - step) * weight * abs(weight) * square
        for sign in (1, -1):
            kept = np.flatnonzero(sign * signed > 0)
            found.append((sp.S(scale) * sign, kept + step, kept, sign * signed[kept]))
    return found


def _site(operator: SiteOperator, values: Values) -> Site:
    """The operator's site with ``values`` in its index. One that has no matrix is refused."""
    site = operator.site
    if site.family.bands(operator.generator, 0, site.family.dimension or 1) is None:
        origin = "operators()" if site.family.kind == "declared" else f"the {site.family.kind} family"
        raise InvalidInput(
            f"{shown(operator)} comes from {origin}, which fixes no matrix. "
            "Replace it by a boson, fermion, spin, Pauli or transition operator with expr.subs."
        )
    if site.fermionic and site.family.dimension != 2:
        raise InvalidInput(f"{shown(operator)} has no matrix: Jordan-Wigner strings need two levels a site.")
    if site.family.continuous:
        raise InvalidInput(f"{shown(operator)} is a continuous mode and has no matrix. Use discrete modes.")
    if not site.symbols:
        return site
    index = (index_entry(substituted(e, values)) if isinstance(e, sp.Expr) else e for e in site.index)
    return Site(site.family, site.name, tuple(index))


def _dimension(key: object, site: Site, given: object) -> int:
    fixed = site.family.dimension
    if given is None:
        if fixed is None:
            raise InvalidInput(
                f"{shown(key)} does not fix its dimension. Give one in space, as in {{{key}: 3}}."
            )
        return fixed
    if not isinstance(given, Integral) or isinstance(given, bool):
        raise InvalidType(f"The dimension of {shown(key)} must be an integer or None, not {shown(given)}")
    if given < 1:
        raise InvalidInput(f"The dimension of {shown(key)} must be positive, not {given}")
    if fixed not in (None, given):
        raise InvalidInput(f"{shown(key)} has dimension {fixed}, not {given}. Write {{{key}: None}}.")
    return int(given)


class Space:
    """An ordered product of subsystems."""

    def __init__(self, space: Mapping, values: Values) -> None:
        """``space`` is as in ``to_matrix``, and ``values`` go into the indices of its keys."""
        if not isinstance(space, Mapping):
            raise InvalidType(
                f"space must be a dict from operators to dimensions, such as {{a: 20}}, not {shown(space)}"
            )
        self.sites: list[Site] = []
        self.dimensions: list[int] = []
        self._positions: dict[tuple, int] = {}
        keys = list(space)
        for key, given in space.items():
            sites = [_site(operator, values) for operator in site_operators([as_expr(key, "A key of space")])]
            if len({(site.species, site.key) for site in sites}) != 1:
                raise InvalidInput(f"A key of space must be an operator of one subsystem, not {shown(key)}")
            site = sites[0]
            first = self._positions.setdefault((site.species, site.key), len(self.sites))
            if first < len(self.sites):
                raise InvalidInput(f"space lists one subsystem twice: {shown(keys[first])} and {shown(key)}")
            self.sites.append(site)
            self.dimensions.append(_dimension(key, site, given))
        check_distinguishable(self.sites)
        if not all(site.plain for site in self.sites):
            for (u, first), (v, second) in combinations(zip(self.sites, keys, strict=True), 2):
                if overlap(u, v):
                    raise InvalidInput(
                        f"{shown(first)} and {shown(second)} in space may be one subsystem. Give the indices values."
                    )
        self.dimension = prod(self.dimensions)
        self.everything: Support = tuple(range(len(self.sites)))

    def position(self, operator: SiteOperator, values: Values) -> int:
        site = _site(operator, values)
        if (position := self._positions.get((site.species, site.key))) is not None:
            return position
        check_distinguishable([*self.sites, site])
        missing = generator_expr(site, operator.generator)
        if site.symbols:
            raise InvalidInput(
                f"{shown(missing)} is not in space. Give its index a value, in params or with subs."
            )
        raise InvalidInput(
            f"{shown(missing)} is not in space. Add it: {{..., {missing}: {site.family.dimension or 'dimension'}}}."
        )

    def size(self, support: Support) -> int:
        return prod(self.dimensions[position] for position in support)

    def widened(
        self, rows: np.ndarray, columns: np.ndarray, support: Support, target: Support
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where entries of a matrix on ``support`` stand on ``target``: rows, columns and signs, a line an entry."""
        layout = tuple((self.dimensions[p], self.sites[p].fermionic, p in support) for p in target)
        own, others, strings, occupied = (_cached_tables if self.size(target) <= 4096 else _tables)(layout)
        crossed = (strings[rows] ^ strings[columns])[:, None] & occupied
        signs = 1 - 2 * (np.bitwise_count(crossed) & 1).astype(np.int8)
        return own[rows][:, None] + others, own[columns][:, None] + others, signs


def _tables(layout: tuple[tuple[int, bool, bool], ...]) -> tuple[np.ndarray, ...]:
    """Offsets of the states of the old and of the added subsystems, and their Jordan-Wigner bit masks.

    Each added fermion has a bit. ``occupied`` sets it where that fermion is present; ``strings`` sets it where an
    odd number of the old fermions behind it are.
    """
    own = others = strings = occupied = np.zeros(1, dtype=np.int64)
    stride, bit = prod(dimension for dimension, _, _ in layout), 1
    for dimension, fermionic, old in layout:
        stride //= dimension
        levels = np.arange(dimension)
        if old:
            own = (own[:, None] + stride * levels).ravel()
            strings = (strings[:, None] ^ levels * ((bit - 1) * fermionic)).ravel()
        else:
            others = (others[:, None] + stride * levels).ravel()
            occupied = (occupied[:, None] | levels * (bit * fermionic)).ravel()
            bit <<= fermionic
    return own, others, strings, occupied


_cached_tables = lru_cache(maxsize=256)(_tables)
