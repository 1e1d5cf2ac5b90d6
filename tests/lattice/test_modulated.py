"""Hamiltonians and states that vary from cell to cell, against matrices on rings."""

from functools import reduce

import numpy as np
import pytest
import sympy as sp

import sympy_unidyn as ud
from tests.lattice.rings import Ring

j, k = sp.Wild("j"), sp.Wild("k")
P, UP, DOWN = ud.PauliString, ud.Bloch(0, 0, 1), ud.Bloch(0, 0, -1)
g, q, w = sp.symbols("g q w")
(c, cd), (c1, cd1) = ud.fermion("c", 0), ud.fermion("c", 1)
XXZ = ud.LatticeSum(P("XX") + P("YY") + P("ZZ") / 2)
NEEL = {ud.pauli(j)[2]: ud.Bloch(0, 0, (-1) ** j)}
VALUES = {g: 0.7, q: sp.pi / 4, w: 0.3 + 0.8 * sp.I}


def staggered(density):
    return ud.LatticeSum(density, momentum=(sp.pi,))


def vector(*cell):
    return reduce(np.kron, [np.array(x, complex) for x in cell] * (8 // len(cell)))


SPINS = XXZ + g * staggered(P("Z") + P("XX"))
HOP = w * cd * c1 + sp.conjugate(w) * cd1 * c
RICE_MELE = ud.LatticeSum(HOP + cd * c * cd1 * c1) + g * staggered(HOP + cd * c)


@pytest.mark.parametrize(
    "H, A",
    [
        (SPINS, ud.LatticeSum(P("X"))),
        (SPINS, ud.LatticeSum(P("Z"), momentum=(q,))),
        (XXZ, ud.LatticeSum(P("ZZ")) + g * staggered(P("Z"))),
        (RICE_MELE, ud.LatticeSum(c, momentum=(q,))),
        (RICE_MELE, ud.LatticeSum(cd * c - sp.S.Half)),
    ],
)
def test_moments_with_several_momenta(H, A):
    ring = Ring((8,), [H, A], VALUES)
    assert np.allclose(ring.numbers(ud.moments(H, A, 2)), ring.moments(H, A, 2))


DECAY = [[g, (P("X") - sp.I * P("Y")) / 2]]
SINGLETS = ud.Pure(P("XI") - P("IX"), {ud.pauli(j)[2]: UP})


@pytest.mark.parametrize(
    "H, A, given, ket, D",
    [
        (SPINS, staggered(P("Z")), {"state": NEEL}, vector([1, 0], [0, 1]), []),
        (SPINS, ud.LatticeSum(P("XX")), {"state": NEEL}, vector([1, 0], [0, 1]), DECAY),
        (SPINS, staggered(P("Y")), {"p": (1, 0, 0)}, vector([1, 1]) / 16, []),
        (SPINS, P("ZZ"), {"state": SINGLETS}, vector([0, 1, -1, 0], [1]) / 4, []),
        (
            RICE_MELE,
            ud.LatticeSum(HOP),
            {"state": {ud.fermion("c", 2 * j + 1)[0]: ud.Fock(1)}},
            vector([1, 0], [0, 1]),
            [],
        ),
    ],
)
def test_quenches_with_several_momenta(H, A, given, ket, D):
    ring = Ring((8,), [H, A], VALUES)
    found = ring.numbers(ud.quench_coefficients(H, A, 3, D=D, **given))
    assert np.allclose(found, ring.quench(H, A, 3, ket, D)) and found[1:].any()


def test_a_norm_that_depends_on_whether_momenta_coincide_is_refused():
    with pytest.raises(ud.InvalidInput, match="whether they are equal"):
        ud.moments(XXZ, ud.LatticeSum(P("Z")) + ud.LatticeSum(P("Z"), momentum=(q,)), 1)


@pytest.mark.parametrize(
    "state",
    [
        {ud.pauli(2 * j)[2]: UP, ud.pauli(2 * j - 1)[2]: DOWN},
        {ud.pauli(j)[2]: UP, ud.pauli(2 * j + 1)[2]: DOWN},
        {ud.pauli(j + 1)[2]: ud.Bloch(0, 0, -((-1) ** j))},
        {ud.pauli(j)[2]: ud.Bloch(0, 0, (-1.0) ** j)},
        {ud.pauli(j)[2]: ud.SpinCoherent(np.pi * j, 0)},
    ],
)
def test_spellings_of_the_neel_state(state):
    found = ud.quench_coefficients(XXZ, staggered(P("Z")), 4, state=state)
    assert np.allclose(np.array(found, float), [1, 0, -32, 0, 1664])


def test_a_stride_multiplies_the_period_of_its_values():
    state = {ud.pauli(2 * j)[2]: ud.Bloch(0, 0, (-1) ** j), ud.pauli(2 * j + 1)[2]: UP}
    A = ud.LatticeSum(P("Z"), momentum=(sp.pi / 2,))
    assert ud.quench_coefficients(XXZ, A, 0, state=state) == [sp.S.Half]


def test_a_diagonal_is_no_period():
    X, _, Z = ud.pauli(0, 0)
    H, state = ud.LatticeSum(X), {ud.pauli(j, k)[2]: UP, ud.pauli(j, j)[2]: DOWN}
    A = ud.pauli(1, 0)[2] + 10 * ud.pauli(3, 3)[2]
    assert ud.quench_coefficients(H, A, 2, state=state) == [-9, 0, 36]
    with pytest.raises(ud.InvalidInput, match="does not fit a cell"):
        ud.quench_coefficients(H, ud.LatticeSum(Z), 2, state=state)


@pytest.mark.parametrize(
    "index", [j**2, j + k, sp.Wild("e", properties=[lambda n: n.is_even]), sp.Wild("e", exclude=[0])]
)
def test_a_key_that_cannot_be_honoured_is_refused(index):
    with pytest.raises(ud.InvalidInput, match="each index of a key"):
        ud.quench_coefficients(XXZ, P("Z"), 1, state={ud.pauli(index)[2]: UP})
