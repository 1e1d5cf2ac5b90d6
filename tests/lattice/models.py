"""Models that several test files use."""

from pathlib import Path

import sympy as sp

import sympy_unidyn as ud

ROOT = Path(__file__).parents[2]  # where a child process can import these
h, hx, hz, J, v = sp.symbols("h hx hz J v")


def string(*factors):
    """A product from (letter, *cell) factors; a letter such as "Xb" is on the sublattice b."""
    operators = (ud.pauli(*cell, name=text[1:] or "sigma")["XYZ".index(text[0])] for text, *cell in factors)
    return sp.Mul(*operators)


def steps(dimension):
    return [tuple(int(k == axis) for k in range(dimension)) for axis in range(dimension)]


def ising(dimension, field=h):
    origin = (0,) * dimension
    bonds = sum(string(("X", *origin), ("X", *step)) for step in steps(dimension))
    return ud.LatticeSum(bonds + field * string(("Z", *origin))), ud.LatticeSum(string(("Z", *origin)))


def mixed_field_chain():
    X, _, Z = ud.pauli(0)
    return ud.LatticeSum(ud.PauliString("XX") + hx * X + hz * Z), ud.LatticeSum(Z)


def results(r):
    return r.string_counts(), r.moments(), r.quench_coefficients()


def heisenberg(dimension):
    origin = (0,) * dimension
    return ud.LatticeSum(sum(string((x, *origin), (x, *step)) for step in steps(dimension) for x in "XYZ"))


def hop(first, second):
    return -(ud.dagger(first) * second + ud.dagger(second) * first)


def occupation(mode):
    """Less one half."""
    return ud.dagger(mode) * mode - sp.S.Half


def hubbard(dimension):
    """With the particle current along the first axis."""
    up, down = (ud.fermion("c", *[0] * dimension, spin)[0] for spin in ("up", "down"))
    density, current = v * occupation(up) * occupation(down), 0
    for here, spin in ((up, "up"), (down, "down")):
        neighbours = [ud.fermion("c", *step, spin)[0] for step in steps(dimension)]
        density += sum(hop(here, there) for there in neighbours)
        current += hop(here, sp.I * neighbours[0])
    return ud.LatticeSum(density), ud.LatticeSum(current)
