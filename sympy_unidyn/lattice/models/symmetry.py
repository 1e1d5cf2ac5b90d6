"""The maps of a lattice model onto itself, and what they do to a string."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from operator import mul
from typing import NamedTuple

from .model import Cell, Geometry, Letters, Model, String, Weights, add_into

Matrix = tuple[Cell, ...]
Relabelling = tuple[int, ...]  # for each letter its image, negative if that comes with a minus sign


class Element(NamedTuple):
    """Sublattice j of cell r goes to ``sublattices[j]`` of the cell ``matrix``·r + ``offsets[j]``.

    The observable goes to ``character`` times the monomial ``twist``, a phase of its momentum, times itself.
    """

    matrix: Matrix
    offsets: tuple[Cell, ...]
    sublattices: tuple[int, ...]
    character: int = 1
    letters: tuple[Relabelling, ...] = ()  # by sublattice; empty if every letter stays
    twist: int = 0

    @property
    def keeps_boxes(self) -> bool:
        """Whether it only permutes and reflects the axes, and permutes the sites within a cell."""
        on_axes = all(sum(map(abs, row)) == 1 for row in self.matrix)
        return on_axes and len(set(self.offsets)) == 1 and not self.letters

    @property
    def axes(self) -> tuple[int, ...]:
        """If it keeps boxes, coordinate k of an image follows ``signs[k]`` times coordinate ``axes[k]``."""
        return tuple(list(map(abs, row)).index(1) for row in self.matrix)

    @property
    def signs(self) -> tuple[int, ...]:
        return tuple(map(sum, self.matrix))


Group = tuple[Element, ...]


def axis_matrix(axes: Sequence[int], signs: Sequence[int]) -> Matrix:
    return tuple(
        tuple(s * (k == axis) for k in range(len(axes))) for axis, s in zip(axes, signs, strict=True)
    )


def applied(matrix: Matrix, vector: Sequence[int]) -> Cell:
    return tuple([sum(map(mul, row, vector)) for row in matrix])


def about_centre(model: Model, matrix: Matrix, sublattices: Sequence[int], character: int) -> Element:
    """The element that moves whole cells, and fixes the centre of the observable's box as nearly as it can."""
    offset = tuple((a - b) // 2 for a, b in zip(model.centre, applied(matrix, model.centre), strict=True))
    return Element(matrix, (offset,) * len(sublattices), tuple(sublattices), character)


def trivial_group(model: Model) -> Group:
    dimension, sublattices, _ = model.geometry
    return (about_centre(model, axis_matrix(range(dimension), [1] * dimension), range(sublattices), 1),)


def has_box_rules(model: Model, group: Group) -> bool:
    """Whether the model is a Pauli Hamiltonian alone, with a group that keeps boxes: the case of the fast kernel."""
    return model.is_pauli_hamiltonian and _keeps_boxes(group)


@lru_cache(maxsize=16)
def _keeps_boxes(group: Group) -> bool:
    return all(element.keeps_boxes for element in group)


def is_plain_pauli(model: Model, group: Group) -> bool:
    """Whether the model is a Pauli Hamiltonian alone, with a group that changes neither letters nor signs."""
    return model.is_pauli_hamiltonian and all(g.character == 1 and not g.letters for g in group)


@lru_cache(maxsize=1 << 16)
def _moved(geometry: Geometry, matrix: Matrix, site: int) -> int:
    return geometry.site(applied(matrix, geometry.locate(site)[0]), 0)


def site_image(geometry: Geometry, element: Element, site: int) -> int:
    own = site % geometry.sublattices
    return _moved(geometry, element.matrix, site) + geometry.site(
        element.offsets[own], element.sublattices[own]
    )


def sorting_sign(places: Iterable[int]) -> int:
    """The sign of the permutation that sorts distinct numbers."""
    seen: list[int] = []
    swaps = 0
    for place in places:
        swaps += sum(earlier > place for earlier in seen)
        seen.append(place)
    return -1 if swaps & 1 else 1


def image(model: Model, element: Element, string: String) -> tuple[String, int]:
    """The transformed string, where the element puts it, and the sign from its letters and their order."""
    geometry, sign = model.geometry, 1
    moved = [(site_image(geometry, element, site), letter) for site, letter in string]
    if element.letters:
        for place, (site, letter) in enumerate(string):
            new = element.letters[site % geometry.sublattices][letter]
            moved[place], sign = (moved[place][0], abs(new)), sign if new > 0 else -sign
    if model.has_fermions:
        sign *= sorting_sign(site for site, letter in moved if model.alphabet(site).odd[letter])
    return tuple(sorted(moved)), sign


def orbit(model: Model, group: Group, string: String) -> dict[String, tuple[int, int]]:
    """Each image of a string of a layer, with the monomial and the sign by which its coefficient differs."""
    found = {}
    for element in group:
        member, sign = image(model, element, string)
        member, code, flip = model.anchored(member)
        found[member] = code - element.twist, sign * flip * element.character
    return found


def averaged_counts(group: Group, values: dict[Letters, Weights]) -> dict[Letters, Weights]:
    """A layer's sums by the numbers of X, Y and Z, from those of one string for each orbit with the orbit's total."""
    if not values or not any(element.letters for element in group):
        return values
    found: dict[Letters, Weights] = {}
    turns = Counter((g.letters[0][1:] if g.letters else (1, 2, 3), g.character) for g in group)
    for (turn, character), times in turns.items():
        for counts, weights in values.items():
            (_, x), (_, y), (_, z) = sorted(zip(map(abs, turn), counts, strict=True))
            flips = sum(count for letter, count in zip(turn, counts, strict=True) if letter < 0)
            for code, weight in weights.items():
                add_into(found.setdefault((x, y, z), {}), code, (-1) ** flips * character * times * weight)
    return {counts: {c: w // len(group) for c, w in weights.items()} for counts, weights in found.items()}
