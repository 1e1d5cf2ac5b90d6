"""Finite spins and Pauli operators as transitions between their levels, and back.

The levels of a spin are scaled so that I- has the entries 1. That keeps square roots out of the calculation.
"""

from functools import lru_cache
from math import prod

from gmpy2 import mpq

from ..families.family import LADDER, Local
from ..families.transitions import transition_family
from ..kernel.form import Form
from ..kernel.sites import Site
from ..scalars.exact import HALF, IMAGINARY


def twin(site: Site) -> Site:
    """The subsystem of transitions that stands for a spin or Pauli site. Level 0 is the highest m."""
    levels = tuple(range(site.family.dimension or 0))
    return Site(transition_family(levels), f"{site.family.kind} {site.name}\0", site.index)


def _raising(level: int, dimension: int) -> int:
    return level * (dimension - level)


@lru_cache(maxsize=1 << 12)
def as_transitions(site: Site, local: Local) -> Form:
    """A monomial of a spin or Pauli site, on its ``twin``."""
    other, count = twin(site), site.family.dimension or 0
    up = Form.sum(Form.generator(other, (j - 1, j)) * _raising(j, count) for j in range(1, count))
    down = Form.sum(Form.generator(other, (j, j - 1)) for j in range(1, count))
    z = Form.sum(Form.generator(other, (j, j)) * mpq(count - 1 - 2 * j, 2) for j in range(count))
    images = {"+": up, "-": down, "z": z, "x": (up + down) * HALF, "y": (down - up) * (IMAGINARY * HALF)}
    scale = 2 if site.family.kind == "pauli" else 1
    return prod(((images[g] * scale) ** n for g, n in site.family.powers(local)), start=Form.scalar(1))


@lru_cache(maxsize=1 << 12)
def from_transition(site: Site, end: int, start: int) -> Form:
    """|end⟩⟨start| of the twin: a power of I± beside the polynomial in Iz that picks out the lower level."""
    count = site.family.dimension or 0
    if site.family.kind == "pauli":
        x, y, z = (Form.generator(site, axis) * HALF for axis in "xyz")
        up, down = x + y * IMAGINARY, x - y * IMAGINARY
    else:
        up, down, z = (Form.generator(site.in_basis(LADDER), letter) for letter in "+-z")
    steps, lower = abs(end - start), max(end, start)
    level = mpq(count - 1, 2) - z
    picks = prod(
        ((level - j) * mpq(1, lower - j) for j in range(steps, count) if j != lower), start=Form.scalar(1)
    )
    if end > start:
        return picks * down**steps
    return up**steps * picks * mpq(1, prod(_raising(j, count) for j in range(end + 1, start + 1)))
