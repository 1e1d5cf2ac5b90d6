"""``normalized_trace`` against the traces of matrices."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import sympy_unidyn as ud

X, Y, Z = ud.pauli()
Ix, Iy, Iz = ud.spin("I", s=1.5)
Ip, Im = ud.spin_ladder("I", s=1.5)
(c, cd), (d, dd) = ud.fermion("c"), ud.fermion("d")
E = ud.transitions("E", 3)
x = sp.Symbol("x")
i, j, size = sp.symbols("i j N", integer=True)
SPACE = dict.fromkeys([X, Ix, c, d, E(0, 0)])


def check(expr):
    expected = np.trace(ud.to_numpy(expr, SPACE, {x: 0.4})) / 96
    assert complex(ud.normalized_trace(expr).subs(x, 0.4)) == pytest.approx(expected)


LETTERS = [X, Y, Z, Ix, Iy, Iz, Ip, Im, c, cd, d, dd, E(0, 0), E(0, 2), E(2, 0), E(1, 1), x]


@given(st.lists(st.lists(st.sampled_from(LETTERS), min_size=1, max_size=4), min_size=1, max_size=3))
def test_polynomials(factors):
    check(sp.Mul(*(sp.Add(*terms) for terms in factors)) ** 2)


@pytest.mark.parametrize(
    "expr",
    [
        sp.exp(x * Iz) * Iz,
        sp.exp(-x * (X + 2 * Z)),
        sp.cos(x * Ix * Z) * Iy**2,
        sp.exp(x * (cd * d + dd * c)),
    ],
    ids=str,
)
def test_functions(expr):
    check(expr)


def test_symbolic_sites():
    assert ud.normalized_trace(ud.pauli(i)[0] * ud.pauli(j)[0]) == sp.KroneckerDelta(i, j)
    assert ud.normalized_trace(ud.fermion("c", i)[0] * ud.fermion("c", j)[1]) == sp.KroneckerDelta(i, j) / 2
    assert ud.normalized_trace(sp.Sum(ud.pauli(i)[2], (i, 1, size)) ** 4) == 3 * size**2 - 2 * size


@pytest.mark.parametrize(
    ("expr", "message"),
    [
        (ud.boson()[0], "finite dimension"),
        (X * ud.boson()[0], "finite dimension"),
        (X * ud.spin("S")[0], "a size"),
        (ud.operators("A")[0], "finite dimension"),
        (ud.fermion("c", x, continuous=True)[0], "finite dimension"),
        (ud.LatticeSum(ud.pauli(0)[0]), "finitely many"),
    ],
)
def test_errors(expr, message):
    with pytest.raises(ud.UniDynError, match=message):
        ud.normalized_trace(expr)


@pytest.mark.parametrize("power", [2, 3, 4])
def test_traces_of_products_of_sums(power):
    h = sp.Symbol("h")
    (Sp, Sm), (X, Y, Z) = ud.spin_ladder("T", s=1 / 2), ud.pauli(0)
    H, other = h * Sp * X + Sm * Y + Z + ud.pauli(1)[0] * Z / 3, 1 + Sp * Sm + sp.I * Y
    for expr in (H**power, 2 * X * H**power * other * Sm * other):
        matrix = ud.to_matrix(expr, {Sp: None, X: None, ud.pauli(1)[0]: None})
        assert sp.expand(ud.normalized_trace(expr) - matrix.trace() / 8) == 0
