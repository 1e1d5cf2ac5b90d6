"""The polynomials in the manual, against a fresh run and against their two solvable limits."""

import re
from math import comb
from pathlib import Path

import pytest
import sympy as sp

import sympy_unidyn as ud
from benchmarks.lattice import ising, parsed, table

LATTICES = {"chain": 1, "square": 2, "cubic": 3}


def recorded(name):
    text = (Path(__file__).parents[1] / "doc" / "moments" / f"{name}.txt").read_text()
    return [parsed(line.replace("**", "^")) for line in re.findall(r"^\d+: (.*)$", text, re.MULTILINE)]


@pytest.mark.parametrize("name", LATTICES)
def test_the_first_orders_are_what_the_package_computes(name):
    assert recorded(name)[:7] == [table(sp.S(mu)) for mu in ud.moments(*ising(LATTICES[name]), 6)]


@pytest.mark.parametrize("name", LATTICES)
def test_every_order_is_right_in_zero_and_in_strong_field(name):
    bonds = 2 * LATTICES[name]
    for n, moment in enumerate(recorded(name)[1:], 1):
        # Without a field a spin precesses at twice the sum of its neighbours' X.
        frequencies = {2 * (bonds - 2 * down): comb(bonds, down) for down in range(bonds + 1)}
        assert moment[0, 0] * 2**bonds == sum(count * f ** (2 * n) for f, count in frequencies.items())
        # In a strong one, the pairs of spins that a bond flips precess at 4 hz.
        assert moment[0, 2 * n - 2] == 4 * bonds * 16 ** (n - 1)
