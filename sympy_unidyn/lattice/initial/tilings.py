"""States that are products over sites, or over copies of one entangled cell."""

from collections.abc import Iterable, Mapping
from functools import cache
from itertools import product
from math import lcm, prod
from typing import NamedTuple

import sympy as sp

from ...errors import InvalidInput, shown
from ...kernel.sites import Site
from ...kernel.translates import coordinates, placed_at
from ...operators.arguments import as_expr
from ...operators.generators import generator_expr
from ...operators.polynomial_reader import site_operators
from ...scalars.exact import Coefficient
from ...scalars.zero_test import simplified
from ...states.local import State
from ...states.preparations import Mixed, Pure, read_state
from ...states.product import ProductState
from ...states.spin_coherent import SpinCoherent
from ..models.model import Cell, Model, String
from ..models.notation import Notation, place_of
from .blockwise import LatticeState

LONGEST_PERIOD = 64


def _operator(site: Site) -> sp.Expr:
    return generator_expr(
        site, (0, 0) if site.family.kind == "transition" else next(iter(site.family.stems("")))
    )


class _Pattern(NamedTuple):
    """The index ``stride``·``wild`` + ``offset`` of a key."""

    wild: sp.Wild
    stride: int
    offset: int


@cache
def _pattern(entry: object) -> _Pattern | None:
    """None for a number or a label."""
    if not (isinstance(entry, sp.Expr) and entry.free_symbols):
        return None
    offset, rest = entry.as_coeff_Add()
    stride, wild = rest.as_coeff_Mul()
    is_free = isinstance(wild, sp.Wild) and not wild.properties and all(x.free_symbols for x in wild.exclude)
    if is_free and stride.is_Integer and offset.is_Integer:
        return _Pattern(wild, int(stride), int(offset))
    raise InvalidInput(
        "On a lattice each index of a key is a number, a label, a Wild j with no conditions, or of the form 2*j + 1, "
        f"not {shown(entry)}"
    )


def _is_concrete(key: Site) -> bool:
    return not any(map(_pattern, key.index))


def _generality(key: Site) -> tuple[int, int]:
    """Of the keys that cover a site, the least general gives its state."""
    patterns = list(filter(None, map(_pattern, key.index)))
    return len({p.wild for p in patterns}), -prod(abs(p.stride) for p in patterns)


def _match(key: Site, site: Site) -> dict | None:
    """The values of a key's Wilds that make it this site."""
    found: dict = {}
    for own, entry in zip(key.index, site.index, strict=False):
        if (pattern := _pattern(own)) is None:
            fits = own == entry
        elif isinstance(entry, str):
            fits = own == pattern.wild and found.setdefault(own, sp.Symbol(entry)) == sp.Symbol(entry)
        else:
            value = sp.Rational(entry - pattern.offset, pattern.stride)
            fits = value.is_Integer and found.setdefault(pattern.wild, value) == value
        if not fits:
            return None
    return found if key.species == site.species else None


def _meant(number: sp.Float) -> sp.Expr:
    """The whole number or the fraction of π that a Float is a rounding of, as in (-1.0)**j and cos(2*numpy.pi*j/3)."""
    turns = sp.Rational(float(number / sp.pi)).limit_denominator(LONGEST_PERIOD)
    exact = (x for x in (sp.Integer(round(number)), turns * sp.pi) if abs(x - number) <= 1e-14 * abs(number))
    return next(exact, number)


def _period(value: sp.Expr, coordinate: sp.Symbol) -> int | None:
    """The least p for which the value at p·n + r is seen not to depend on n, for each r."""
    n, value = sp.Dummy(integer=True), value.xreplace({x: _meant(x) for x in value.atoms(sp.Float)})
    for period in range(1, LONGEST_PERIOD + 1):
        if not any(sp.expand(value.subs(coordinate, period * n + r)).has(n) for r in range(period)):
            return period
    return None


def _quantities(local: State) -> list:
    """What fixes a state. Its angles grow from site to site where the state itself repeats."""
    parameters = local._parameters()
    if not isinstance(local, SpinCoherent):
        return list(parameters.values())
    return [wave(parameters[angle]) for angle in ("theta", "phi") for wave in (sp.cos, sp.sin)]


class _Keys:
    """A product state as a dict. A Wild in a key stands for any coordinate or label, and a concrete key goes first."""

    def __init__(self, state: Mapping) -> None:
        self._entries: list[tuple[tuple[int, int], Site, State]] = []
        for key, local in state.items():
            sites = {operator.site for operator in site_operators([as_expr(key, "A key of a state")])}
            if len({site.key for site in sites}) != 1 or not isinstance(local, State):
                ProductState({key: local})  # raises the error that expect would
            site = sites.pop()
            self._entries.append((_generality(site), site, local))
        self._entries.sort(key=lambda entry: entry[0])

    def at(self, site: Site) -> dict[sp.Expr, State]:
        """The state of one site, as a dict. It is empty if no key covers the site."""
        matches = [(rank, m, x) for rank, key, x in self._entries if (m := _match(key, site)) is not None]
        if len(matches) > 1 and matches[0][0] == matches[1][0]:
            raise InvalidInput(f"The state lists the subsystem of {shown(_operator(site))} twice")
        return {_operator(site): local._substituted(values) for _, values, local in matches[:1]}

    def concrete_sites(self) -> list[Site]:
        return [key for _, key, _ in self._entries if _is_concrete(key)]

    def period(self, sites: Iterable[Site], dimension: int, concrete: bool = True) -> Cell | None:
        """A period of the state on the sublattices of ``sites``. Unless ``concrete``, keys with no Wild are ignored."""
        cell = [sp.Dummy(integer=True) for _ in range(dimension)]
        periods = [1] * dimension
        for site, (_, key, local) in product(sites, self._entries):
            if key.species != site.species or (_is_concrete(key) and not concrete):
                continue
            axes = [own for own, x in zip(key.index, site.index, strict=True) if not isinstance(x, str)]
            patterns = list(filter(None, map(_pattern, axes)))
            first = [own if (p := _pattern(own)) is None else p.offset for own in axes]
            if (
                any(isinstance(x, str) for x in first)
                or (values := _match(key, placed_at(site, first))) is None
            ):
                continue  # the key is of another sublattice
            if len({pattern.wild for pattern in patterns}) < dimension:  # it covers one site, row or diagonal
                return None
            values |= {pattern.wild: x for pattern, x in zip(patterns, cell, strict=True)}
            for axis, pattern in enumerate(patterns):
                quantities = (x.xreplace(values) for x in _quantities(local) if isinstance(x, sp.Expr))
                for found in (1, *(_period(x, cell[axis]) for x in quantities)):
                    if found is None:
                        return None
                    periods[axis] = lcm(periods[axis], found * pattern.stride)
        return tuple(periods)


class _Tiling(LatticeState):
    """The value of a string is the product of those of its blocks."""

    def __init__(self, model: Model, notation: Notation) -> None:
        super().__init__(model, notation)
        self.block_value = cache(self._block_value)
        self._unit = [notation.subsystem(model, own) for own in range(len(notation.labels))]

    def _state_of(self, letters: String) -> ProductState:
        raise NotImplementedError

    def _block_value(self, letters: String) -> Coefficient:
        form = self.notation.operator(self.model, [(letters, 1)])
        return simplified(self._state_of(letters).value(form)) if letters else 1

    def absorbed(self, value: Coefficient, letters: String) -> Coefficient:
        return value * self.block_value(letters) or None

    def _check_covered(self) -> None:
        """Raise now what a site with no state, or a wrong one, would raise after the work."""
        for cell, own in product(product(*map(range, self.period or ())), range(len(self._unit))):
            if self.period is not None:
                self.block_value(((self._home_of(cell, own), 3),))

    def _home_of(self, cell: Cell, sublattice: int) -> int:
        return self.home(self.model.geometry.site(cell, sublattice))


class Sites(_Tiling):
    """A product state, which need not be periodic if the observable is local."""

    is_product = True

    def __init__(self, state: Mapping, model: Model, notation: Notation) -> None:
        """Find the period, which a summed observable must have."""
        super().__init__(model, notation)
        if not model.geometry.dimension:
            self._whole, self.period = read_state(state), ()
        else:
            self._keys = _Keys(state)
            self.period = self._keys.period(self._unit, model.geometry.dimension)
        if self.period is None and model.geometry.periodic:
            raise InvalidInput(
                f"The state {shown(state)} does not fit a cell: a LatticeSum is averaged over the state's period, and "
                f"none of up to {LONGEST_PERIOD} cells was found. Give every key Wild coordinates, and values such as "
                "(-1)**j, Mod(j, 3) or cos(pi*j/2). A local observable takes any product state."
            )
        self._check_covered()

    def _state_of(self, letters: String) -> ProductState:
        if not self.model.geometry.dimension:
            return self._whole
        return ProductState(self._keys.at(self.notation.subsystem(self.model, letters[0][0])))

    def block(self, site: int) -> Cell:
        return (site,)


class Cells(_Tiling):
    """Copies of a ``Pure`` or ``Mixed`` state side by side. On a finite system it is the state of the whole."""

    _corner: Cell

    def __init__(self, state: Pure | Mixed, model: Model, notation: Notation) -> None:
        """The repeated cell is the box of the sites that the state names."""
        super().__init__(model, notation)
        self._state, self._corner, self.period = read_state(state), (), ()
        if dimension := model.geometry.dimension:
            keys = _Keys(state.base)
            named = [
                *{operator.site for operator in site_operators([state.operator])},
                *keys.concrete_sites(),
            ]
            self._corner, self.period = self._box(state, named)
            inner = keys.period(self._unit, dimension, concrete=False)
            if inner is None or any(n % m for n, m in zip(self.period, inner, strict=True)):
                raise InvalidInput(
                    f"The base of {shown(state)} does not fit its cell of {self.period} sites: it must repeat with it."
                )
        self._check_covered()

    def _box(self, state: object, named: list[Site]) -> tuple[Cell, Cell]:
        """Its corner and its edges. A sublattice must be named in all its cells or none, or the tiling is a guess."""
        dimension = self.model.geometry.dimension
        cells: dict[tuple, set[tuple]] = {}
        known = {(site.species, place_of(site, True)) for site in self._unit}
        for site in named:
            cell, sublattice = coordinates(site), (site.species, place_of(site, True))
            if len(cell) != dimension or any(type(x) is not int for x in cell) or sublattice not in known:
                raise InvalidInput(
                    f"The state {shown(state)} does not fit the cell: {site} is no site of the lattice of H and A"
                )
            cells.setdefault(sublattice, set()).add(cell)
        axes = list(zip(*set().union(*cells.values()), strict=True)) or [(0,)] * dimension
        edges = tuple(max(axis) - min(axis) + 1 for axis in axes)
        if any(len(found) != prod(edges) for found in cells.values()):
            raise InvalidInput(
                f"The state {shown(state)} does not fit a cell: its sites do not fill their box of {edges} cells, "
                "which is repeated. Name the other sites of the box in its base, or number the sites so that those "
                "that are entangled share a cell."
            )
        return tuple(map(min, axes)), edges

    def _state_of(self, letters: String) -> ProductState:
        return self._state

    def _block_value(self, letters: String) -> Coefficient:
        value = super()._block_value(letters)
        if value and self.period and sum(self.model.alphabet(site).odd[x] for site, x in letters) & 1:
            raise InvalidInput(
                "The state of a cell must have an even or an odd number of fermions, or be a mixture of the two. "
                "Copies of a superposition of them depend on the order of the cells."
            )
        return value

    def _relative(self, site: int) -> list[tuple[int, int]]:
        """For each axis, the number of the site's copy of the cell and its place within that."""
        cell = self.model.geometry.locate(site)[0]
        return [divmod(x - low, n) for x, low, n in zip(cell, self._corner, self.period or (), strict=True)]

    def block(self, site: int) -> Cell:
        return tuple(copy for copy, _ in self._relative(site))

    def home(self, site: int) -> int:
        geometry = self.model.geometry
        cell = [low + x for low, (_, x) in zip(self._corner, self._relative(site), strict=True)]
        return geometry.site(cell, site % geometry.sublattices)
