"""The point group common to a Hamiltonian and an observable.

The search covers the maps that take boxes to boxes: axes are permuted and reflected, and sublattices permuted.
"""

from functools import lru_cache
from itertools import permutations, product
from typing import NamedTuple

from .model import Cell, Geometry, Model, String, Terms

# Every permutation of the sublattices is tried, and each one that is a symmetry is tried on every product.
MOST_PERMUTED_SUBLATTICES = 4


class Element(NamedTuple):
    """Coordinate k of the image is ``signs[k]`` times coordinate ``axes[k]``."""

    axes: tuple[int, ...]
    signs: tuple[int, ...]
    sublattices: tuple[int, ...]
    character: int  # the observable maps to this multiple of itself


Group = tuple[Element, ...]


def trivial_group(model: Model) -> Group:
    geometry = model.geometry
    axes = tuple(range(geometry.dimension))
    return (Element(axes, (1,) * len(axes), tuple(range(geometry.sublattices)), 1),)


@lru_cache(maxsize=1 << 16)
def _moved(geometry: Geometry, element: Element, centre: Cell, site: int) -> int:
    cell, sublattice = geometry.locate(site)
    new = [
        sign * cell[axis] + (centre[k] - sign * centre[axis]) // 2
        for k, (axis, sign) in enumerate(zip(element.axes, element.signs, strict=True))
    ]
    return geometry.site(new, element.sublattices[sublattice])


def image(model: Model, element: Element, string: String, periodic: bool) -> String:
    """The transformed string: up to a translation if ``periodic``, else about the observable's centre."""
    geometry = model.geometry
    moved = [(_moved(geometry, element, model.centre, site), letter) for site, letter in string]
    result = tuple(sorted(moved))
    return geometry.anchored(result) if periodic else result


def _maps_to(model: Model, element: Element, terms: Terms, periodic: bool) -> bool:
    return all(
        terms.get(image(model, element, string, periodic))
        == {code: element.character * weight for code, weight in weights.items()}
        for string, weights in terms.items()
    )


def point_group(model: Model) -> Group:
    """The maps that fix the Hamiltonian and fix the observable up to its sign. The identity is first."""
    geometry = model.geometry
    if not 1 <= geometry.dimension <= 3:
        return trivial_group(model)
    unmoved = tuple(range(geometry.sublattices))
    shuffles = list(permutations(unmoved)) if len(unmoved) <= MOST_PERMUTED_SUBLATTICES else [unmoved]
    group = []
    for axes in permutations(range(geometry.dimension)):
        if not geometry.periodic and any((model.centre[k] - model.centre[a]) % 2 for k, a in enumerate(axes)):
            continue  # about this centre the map would take sites off the lattice
        for signs, shuffle in product(product((1, -1), repeat=len(axes)), shuffles):
            even = Element(axes, signs, shuffle, 1)
            if _maps_to(model, even, model.hamiltonian, True):
                for element in (even, even._replace(character=-1)):
                    if _maps_to(model, element, model.observable, geometry.periodic):
                        group.append(element)
                        break
    return tuple(group)


def is_plain_pauli(model: Model, group: Group) -> bool:
    """Whether a step is a commutator of Pauli strings, and the group moves their sites and changes no sign."""
    return all(element.character > 0 for element in group)
