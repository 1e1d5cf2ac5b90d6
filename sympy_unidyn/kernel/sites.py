"""A site is one subsystem: a family, a name and an index. Two with symbolic indices may be the same one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import combinations, product
from typing import Any
from weakref import WeakValueDictionary

import sympy as sp

from ..errors import InvalidInput
from ..families.family import Family
from ..scalars.conversion import replace_symbols, to_scalar
from ..scalars.exact import Coefficient

Index = tuple[Any, ...]  # each entry an int, a str (a label) or a SymPy expression


def index_entry(entry: sp.Expr) -> int | sp.Expr:
    """An index as sites hold it, so that equal indices are equal entries."""
    if not entry.is_Atom:
        entry = sp.expand(entry)
    if entry.is_Float and entry % 1 == 0:
        return int(entry)
    return int(entry) if entry.is_Integer else entry


def _entry_key(entry: int | str | sp.Expr) -> tuple:
    if isinstance(entry, int | str):
        return (int(isinstance(entry, str)), entry)
    offset, rest = entry.as_coeff_Add()
    return (2, str(rest), float(offset), sp.srepr(entry))


class Site:
    """Equal sites are identical objects."""

    __slots__ = ("__weakref__", "family", "fermionic", "index", "key", "name", "plain", "species", "symbols")
    _alive: WeakValueDictionary[tuple, Site] = WeakValueDictionary()

    family: Family
    name: str
    index: Index
    key: tuple  # the order of sites in a word; the same in both bases
    species: tuple  # only sites of one species can coincide; the same in both bases
    symbols: frozenset
    plain: bool  # certainly distinct from every other plain site
    fermionic: bool

    def __new__(cls, family: Family, name: str, index: Index) -> Site:
        site = cls._alive.get((family, name, index))
        if site is None:
            site = object.__new__(cls)
            site.family, site.name, site.index, site.fermionic = family, name, index, family.fermionic
            site.key = (family.rank, name, tuple(map(_entry_key, index)))
            site.species = (family.kind, family.parameters, name, len(index))
            expressions = [entry for entry in index if isinstance(entry, sp.Expr)]
            site.symbols = frozenset().union(*(entry.free_symbols for entry in expressions))
            site.plain = not family.continuous and all(entry.is_Rational for entry in expressions)
            site = cls._alive.setdefault((family, name, index), site)
        return site

    def in_basis(self, basis: str) -> Site:
        return Site(self.family.in_basis(basis), self.name, self.index)

    def substituted(self, mapping: Mapping) -> Site:
        if self.symbols.isdisjoint(mapping):
            return self
        index = (
            index_entry(replace_symbols(e, mapping)) if isinstance(e, sp.Expr) else e for e in self.index
        )
        return Site(self.family, self.name, tuple(index))

    def __repr__(self) -> str:
        return self.name + (f"[{', '.join(map(str, self.index))}]" if self.index else "")


@lru_cache(maxsize=1 << 14)
def _index_delta(first: Index, second: Index, continuous: bool) -> Coefficient:
    delta = 1
    for i, j in zip(first, second, strict=True):
        if isinstance(i, str) or isinstance(j, str):
            if not (isinstance(i, str) and isinstance(j, str) and i == j):
                return 0
        else:
            delta = delta * to_scalar(sp.DiracDelta(sp.S(i) - j) if continuous else sp.KroneckerDelta(i, j))
    return delta


def overlap(first: Site, second: Site) -> Coefficient:
    """The delta that says whether two sites are the same: 0 if they certainly are not."""
    if first.species != second.species:
        return 0
    if first.plain and second.plain:
        return int(first.key == second.key)
    return _index_delta(first.index, second.index, first.family.continuous)


def clash(first: Site, second: Site) -> InvalidInput:
    def described(site: Site) -> str:
        family: Any = site.family
        details = {
            "spin": lambda: f" with s={family.size}",
            "transition": lambda: f" with levels {family.levels}",
        }.get(family.kind, lambda: " (continuous)" if family.continuous else "")()
        return f"{family.kind} {site.name!r}{f' at {site.index!r}' if site.index else ''}{details}"

    return InvalidInput(
        f"Two operators print alike but follow different rules: {described(first)} and {described(second)}. "
        "Create both with the same call, or give one another name."
    )


def check_distinguishable(sites: Iterable[Site]) -> None:
    """Refuse sites that a reader would take for one, although they follow different rules."""
    printed: dict[tuple, dict[tuple, dict[tuple, Site]]] = {}
    for site in sites:
        text = tuple(map(str, site.index))
        for stem in set(site.family.stems(site.name).values()):
            twin = (
                printed.setdefault((stem, len(text)), {}).setdefault(site.species, {}).setdefault(text, site)
            )
            if twin.key != site.key and not overlap(twin, site):
                raise clash(twin, site)
    for by_species in printed.values():
        for first, second in combinations(by_species.values(), 2):
            for text in first.keys() & second.keys():
                raise clash(first[text], second[text])
            for some, others in ((first, second), (second, first)):
                for u, v in product([site for site in some.values() if site.symbols], others.values()):
                    if _index_delta(u.index, v.index, False):
                        raise clash(u, v)
