"""Functions of operators on finite subsystems, written without the function."""

from collections.abc import Callable
from typing import Any

import sympy as sp
from gmpy2 import mpq

from ...families.family import Local
from ...scalars.conversion import to_scalar, to_sympy
from ...scalars.exact import Coefficient, raised
from ...spectral.matrix_functions import NoValue, exact_function
from ..form import Form
from ..sites import Site
from ..words import Word
from .applied import Applied

_LARGEST_ALGEBRA = 64  # words; past this an exact spectrum takes too long, and seldom has a closed form


def _eigenspaces(site: Site, held: set) -> list[tuple[Form, dict[Local, Coefficient]]] | None:
    """The projectors on which all the monomials ``held`` are numbers, each with those numbers."""
    family: Any = site.family
    if family.kind in ("transition", "fermion"):
        if any(j != k for j, k in held):
            return None
        projectors = {local: Form({((site, local),): 1}) for local in held}
        spaces = [(projector, {m: int(m == local) for m in held}) for local, projector in projectors.items()]
        return [*spaces, (1 - Form.sum(projectors.values()), dict.fromkeys(held, 0))]
    axis, *others = {generator for local in held for generator, _ in family.powers(local)}
    if others or family.kind not in ("pauli", "spin") or axis not in "xyz":
        return None
    values = [1, -1] if family.kind == "pauli" else [family.size - step for step in range(family.dimension)]
    spaces = []
    for value in values:
        projector = Form.scalar(1)
        for other in values:
            if other != value:
                projector = projector * (Form.generator(site, axis) - other) * (1 / mpq(value - other))
        spaces.append((projector, {local: raised(value, family.powers(local)[0][1]) for local in held}))
    return spaces


def projected(function: Applied, mapped: Callable) -> Form | None:
    """Split a function over the eigenspaces of a finite subsystem that its argument conserves."""
    if function.argument.composites:
        return None
    for site in sorted(function.sites, key=lambda site: site.key):
        held = {local for word in function.argument.terms for head, local in word if head is site}
        if site.family.dimension is None or (spaces := _eigenspaces(site, held)) is None:
            continue

        def image(numbers: dict, site: Site = site) -> Callable:
            return lambda other, monomial: Form.scalar(numbers[monomial]) if other is site else None

        return Form.sum(part * mapped((function, None), image(numbers)) for part, numbers in spaces)
    return None


def as_polynomial(function: Applied) -> Form | None:
    """f(X) through the matrix by which X multiplies the words that its powers reach."""
    argument = function.argument
    if not argument.plain or any(site.family.dimension is None for site in function.sites):
        return None
    words: list[Word] = [()]
    entries = {}
    for column, word in enumerate(words):
        for image, value in (argument * Form({word: 1})).terms.items():
            if image not in words:
                words.append(image)
            entries[words.index(image), column] = to_sympy(value)
        if len(words) > _LARGEST_ALGEBRA:
            raise NoValue("its argument couples too many levels for an exact spectrum. Use to_numpy.")
    matrix = exact_function(function.body, sp.Matrix(sp.SparseMatrix(len(words), len(words), entries)))
    return Form({word: to_scalar(matrix[row, 0]) for row, word in enumerate(words)})
