"""Models that several test files use."""

from pathlib import Path

import sympy as sp

import sympy_unidyn as ud

ROOT = Path(__file__).parents[2]  # where a child process can import these
h, hx, hz, J = sp.symbols("h hx hz J")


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
