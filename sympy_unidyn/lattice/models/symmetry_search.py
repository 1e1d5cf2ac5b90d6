"""Finds the group that fixes the Hamiltonian and the dissipators, and fixes the observable up to a phase.

An element is a *placement* of the sites and a *relabelling* of the letters.

Placements. Put each sublattice at the mean position of the sites that it shares a term with. A symmetry moves
these positions rigidly, so it keeps Q = Σ vvᵀ over the vectors v between such sites. That leaves a few integer
matrices, and the positions give each sublattice's offset.

Relabellings. Spin rotations permute X, Y and Z, or turn larger spins upside down; a phase of i swaps the two
Majorana operators of a mode. Each comes with signs, such as a rotation by π or a particle-hole map, and those solve
a linear system over GF(2). Signs alone merge no strings, so one solution stands for all.
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import combinations, permutations, product
from math import factorial, lcm, prod

import numpy as np
from flint import fmpq_mat

from .action import MOST_PATTERNS, Action
from .alphabets import MODE, QUBIT, tensor_indices
from .model import FIELD_BITS, Model, String, Weights
from .symmetry import (
    Element,
    Group,
    Matrix,
    Relabelling,
    about_centre,
    applied,
    axis_matrix,
    image,
    trivial_group,
)

# Each candidate is tried on every term, and each element on every product.
MOST_SHUFFLES = 24
MOST_SUBLATTICES = 12
MOST_CANDIDATES = 5000
MOST_ELEMENTS = 768

Position = tuple[Fraction | int, ...]
Equation = tuple[int, bool]  # the unknown signs in a mask multiply to -1, or do not. Bit 0 is the character.


def point_group(model: Model) -> Group:
    """The largest group found, with the identity first."""
    if not 1 <= model.geometry.dimension <= 3:
        return trivial_group(model)
    action = Action(model)
    if model.geometry.sublattices <= MOST_SUBLATTICES and action.pattern_count <= MOST_PATTERNS:
        placements, relabellings = list(_placements(model, action)), _relabellings(model)
        for tried in (relabellings, relabellings[:1]):
            if len(placements) * len(tried) <= MOST_CANDIDATES:
                group = _symmetries(model, [g._replace(letters=r) for r in tried for g in placements], True)
                if len(group) <= MOST_ELEMENTS:
                    return group
    origin = [(0,) * model.geometry.dimension] * model.geometry.sublattices
    return _symmetries(model, list(_placed(model, _axis_matrices(model.geometry.dimension), origin)), False)


def _axis_matrices(dimension: int) -> list[Matrix]:
    signs = list(product((1, -1), repeat=dimension))
    return [axis_matrix(axes, sign) for axes in permutations(range(dimension)) for sign in signs]


def _positions(model: Model, bonds: list[tuple[int, int]]) -> list[Position]:
    """The equilibrium of equal springs, with sublattice 0 at the origin. All are there if the graph falls apart."""
    dimension, count, _ = model.geometry
    springs, pulls = np.zeros((count, count), object), np.zeros((count, dimension), object)
    for bond in bonds if count > 1 else ():
        for (cell, own), (far, other) in permutations(map(model.geometry.locate, bond)):
            springs[own, own] += 1
            springs[own, other] -= 1
            pulls[own] += [b - a for a, b in zip(cell, far, strict=True)]
    if count == 1 or not (system := fmpq_mat(springs[1:, 1:].tolist())).det():
        return [(0,) * dimension] * count
    solution = system.solve(fmpq_mat(pulls[1:].tolist())).tolist()
    return [(0,) * dimension, *(tuple(Fraction(int(x.p), int(x.q)) for x in row) for row in solution)]


@lru_cache(maxsize=64)
def _isometries(form: Matrix) -> list[Matrix]:
    """The matrices M of entries 0 and ±1 with M·form·Mᵀ = form, if they are a group; else those of the axes."""
    dimension, metric = len(form), np.array(form, object)
    vectors = list(product((0, 1, -1), repeat=dimension))[1:]
    overlaps = (np.array(vectors, object) @ metric @ np.array(vectors, object).T).tolist()
    rows = [[n for n in range(len(vectors)) if overlaps[n][n] == form[k][k]] for k in range(dimension)]
    pairs = list(combinations(range(dimension), 2))
    chosen = (ns for ns in product(*rows) if all(overlaps[ns[j]][ns[k]] == form[j][k] for j, k in pairs))
    stack = np.array([[vectors[n] for n in numbers] for numbers in chosen])
    stack = stack[np.abs(np.linalg.det(stack)).round() == 1]
    known = {matrix.tobytes() for matrix in stack}
    if len(stack) > 48 or any(m.tobytes() not in known for row in stack[:, None] @ stack for m in row):
        return _axis_matrices(dimension)
    found = [tuple(map(tuple, matrix)) for matrix in stack.tolist()]
    on_axes = [matrix for matrix in _axis_matrices(dimension) if matrix in found]
    return list(dict.fromkeys([*on_axes, *found]))


def _placements(model: Model, action: Action) -> Iterator[Element]:
    geometry = model.geometry
    bonds = [pair for support in action.supports for pair in combinations(support, 2)]
    positions = _positions(model, bonds)
    unit = lcm(*(x.denominator for position in positions for x in position))
    vectors = np.zeros((len(bonds), geometry.dimension), object)
    for vector, bond in zip(vectors, bonds, strict=True):
        first, second = (np.array(cell, object) + positions[own] for cell, own in map(geometry.locate, bond))
        vector[:] = [int(x * unit) for x in second - first]
    return _placed(model, _isometries(tuple(map(tuple, (vectors.T @ vectors).tolist()))), positions)


def _placed(model: Model, matrices: list[Matrix], positions: list) -> Iterator[Element]:
    """Each way in which a matrix and a translation take the sublattices onto sublattices of the same kind."""
    own = range(len(positions))
    marks = [(model.alphabet(j).kind, tuple(x % 1 for x in positions[j])) for j in own]
    permuted = prod(factorial(marks.count(mark)) for mark in set(marks)) <= MOST_SHUFFLES
    for matrix in matrices:
        if not any(map(any, positions)):
            shuffles = permutations(own) if permuted and len(own) <= 4 else [tuple(own)]
            fitting = (s for s in shuffles if all(marks[j] == marks[k] for j, k in enumerate(s)))
            yield from (about_centre(model, matrix, shuffle, 1) for shuffle in fitting)
            continue
        turned = np.array([applied(matrix, position) for position in positions], object)
        for first in own if permuted else [0]:
            moved = turned + positions[first]
            options = [[k for k in own if marks[k] == (marks[j][0], tuple(moved[j] % 1))] for j in own]
            for shuffle in (
                product([first] * (first in options[0]), *options[1:]) if permuted else [tuple(own)]
            ):
                if len(set(shuffle)) == len(own) and all(k in options[j] for j, k in enumerate(shuffle)):
                    offsets = (tuple(map(int, moved[j] - positions[k])) for j, k in enumerate(shuffle))
                    element = Element(matrix, tuple(offsets), shuffle)
                    # A stored element that keeps boxes has no offsets, and with a momentum they decide its character.
                    yield about_centre(model, matrix, shuffle, 1) if element.keeps_boxes else element


def _unchanged(model: Model) -> list[Relabelling]:
    return [tuple(range(model.alphabet(own).size)) for own in range(model.geometry.sublattices)]


def _relabellings(model: Model) -> list[tuple[Relabelling, ...]]:
    """One automorphism for each permutation of the letters, from the identity. All spins turn together."""
    kinds = [model.alphabet(own).kind for own in range(model.geometry.sublattices)]
    rotations = [(0, 1, 2, 3), (0, 2, 3, 1), (0, 3, 1, 2), (0, 2, -1, 3), (0, 1, 3, -2), (0, -3, 2, 1)]
    if model.is_pauli_hamiltonian:  # most rotations already change how often each letter occurs in H
        counts = [sum(own == letter for term in model.hamiltonian for _, own in term) for letter in range(4)]
        rotations = [turn for turn in rotations if [counts[abs(letter)] for letter in turn] == counts]
    modes = [own for own, kind in enumerate(kinds) if kind == MODE]
    swaps = (
        product((False, True), repeat=len(modes)) if len(modes) <= 6 else [[x] * len(modes) for x in (0, 1)]
    )
    flips = (False, True) if any(kind.name == "spin" for kind in kinds) else (False,)
    found = []
    for turn, flip, swap in product(rotations if QUBIT in kinds else rotations[:1], flips, swaps):
        letters = _unchanged(model)
        for own, kind in enumerate(kinds):
            if kind == QUBIT:
                letters[own] = turn
            elif kind == MODE and swap[modes.index(own)]:
                letters[own] = (0, 2, -1, 3)
            elif kind.name == "spin" and flip:
                indices = tensor_indices(kind.dimension)
                letters[own] = tuple((-1) ** (n - abs(m)) * indices.index((n, -m)) for n, m in indices)
        found.append(tuple(letters))
    return [(), *found[1:]]


def _sign_masks(model: Model) -> list[list[int]]:
    """For each sublattice and letter, the unknown signs whose product may multiply its image."""
    masks = []
    for own in range(model.geometry.sublattices):
        kind = model.alphabet(own).kind
        if kind in (QUBIT, MODE):
            first = 4 if kind == QUBIT else 16 << 2 * own
            masks.append([0, first, 2 * first, 3 * first])
        else:
            masks.append([2 * (m & 1) * (kind.name == "spin") for _, m in tensor_indices(kind.dimension)])
    return masks


def _keeps_momentum(model: Model, matrix: Matrix) -> bool:
    """Whether q·Mr = q·r: exactly for each wave, and modulo 2π for the parity."""
    transpose = tuple(zip(*matrix, strict=True))
    odd = tuple(x % 2 for x in applied(transpose, model.parity)) if model.parity else ()
    return odd == model.parity and all(applied(transpose, wave) == wave for wave in model.waves)


def _symmetries(model: Model, candidates: list[Element], with_signs: bool) -> Group:
    """The candidates that some signs make symmetries, each with those signs."""
    masks, group = _sign_masks(model), []
    for candidate in (g for g in candidates if _keeps_momentum(model, g.matrix)):
        if (fitted := _Fit(model, candidate, masks).result()) is None:
            continue
        element, equations = fitted
        solutions = (x for x in (0, 1) if all(bool(mask & x) == negative for mask, negative in equations))
        if (signs := next(solutions, None)) is None and not (with_signs and (signs := _solved(equations))):
            continue
        if signs > 1:
            letters = tuple(
                tuple(
                    -new if (mask & signs).bit_count() & 1 else new for new, mask in zip(*pair, strict=True)
                )
                for pair in zip(element.letters or _unchanged(model), masks, strict=True)
            )
            element = element._replace(letters=letters)
        group.append(element._replace(character=-1) if signs & 1 else element)
    return tuple(group)


def _solved(equations: list[Equation]) -> int | None:
    """The mask of the signs that are -1, by Gaussian elimination."""
    pivots: dict[int, Equation] = {}
    for mask, negative in equations:
        while (top := mask.bit_length()) in pivots:
            mask, negative = mask ^ pivots[top][0], negative ^ pivots[top][1]
        if mask:
            pivots[top] = mask, negative
        elif negative:
            return None
    solution = 0
    for top, (mask, negative) in sorted(pivots.items()):
        solution |= ((mask & solution).bit_count() & 1 ^ negative) << (top - 1)
    return solution


class _Fit:
    """Compares a model with its image under one candidate, term by term and up to signs."""

    def __init__(self, model: Model, element: Element, masks: list[list[int]]) -> None:
        self._model, self._element, self._masks = model, element, masks
        self._equations: list[Equation] = []

    def result(self) -> tuple[Element, list[Equation]] | None:
        """The element with its translation and twist, and what its signs must satisfy. None if no signs can do."""
        model, geometry = self._model, self._model.geometry
        for term, weights in model.hamiltonian.items():
            moved, sign = image(model, self._element, term)
            if not self._agrees(term, weights, sign, model.hamiltonian.get(geometry.anchored(moved))):
                return None
        for (left, right), weights in model.channels.items():
            (first, sign), (second, flip) = (image(model, self._element, side) for side in (left, right))
            other = model.channels.get(geometry.anchored_pair(first, second))
            if not self._agrees(left + right, weights, sign * flip, other):
                return None
        if not geometry.periodic and not self._centred():
            return None
        for place, (string, weights) in enumerate(model.observable.items()):
            moved, sign = image(model, self._element, string)
            moved, code, flip = model.anchored(moved)
            other = model.observable.get(moved)
            if model.waves and other and not place:
                self._element = self._element._replace(twist=min(weights) + code - min(other))
                if self._element.twist % (1 << FIELD_BITS * (model.variables - len(model.waves))):
                    return None
            turned = {old + code - self._element.twist: weight for old, weight in weights.items()}
            if not self._agrees(string, turned, sign * flip, other, 1):
                return None
        return self._element, self._equations

    def _agrees(
        self, string: String, weights: Weights, sign: int, other: Weights | None, mask: int = 0
    ) -> bool:
        if other != weights and other != {code: -weight for code, weight in weights.items()}:
            return False
        for site, letter in string:
            mask ^= self._masks[site % len(self._masks)][letter]
        self._equations.append((mask, (other == weights) == (sign < 0)))
        return True

    def _centred(self) -> bool:
        """Add the translation that keeps the mean position of a local observable's letters, if one does."""
        model, element = self._model, self._element
        before = [pair for string in model.observable for pair in string]
        after = [pair for string in model.observable for pair in image(model, element, string)[0]]
        if not before:
            return True
        old, new = (np.array([model.geometry.locate(s)[0] for s, _ in x], object) for x in (before, after))
        gap = old.sum(0) - new.sum(0)
        offsets = np.array(element.offsets, object) + gap // len(before)
        self._element = element._replace(offsets=tuple(map(tuple, offsets.tolist())))
        return not any(gap % len(before))
