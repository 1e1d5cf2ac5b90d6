"""Evolution under the rational functions of number operators that perturbation theory gives."""

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import sympy_unidyn as ud
from tests.dynamics.systems import (
    FERMIONS,
    ONE,
    D,
    J,
    Q,
    S,
    a,
    ad,
    assert_evolves,
    b,
    bd,
    c,
    cd,
    f,
    fd,
    g,
    na,
    nb,
    nc,
    nf,
    q,
    t,
    w,
)

KERR = w * na + q * na**2
TRANSMON = (w + D) * nb + q * bd**2 * b**2 / 2 + w * na, g * (ad * b + a * bd)
MODES = {a: (6, 3), b: (6, 3)}


@pytest.mark.parametrize(
    ("H0", "V", "rho", "space"),
    [
        (*TRANSMON, Q + bd + ad * b**2 + nb, MODES),
        (KERR + D * S.z, g * (a * S.p + ad * S.m), S.x + a * S.y, {a: (6, 3), S.z: None}),
        (KERR + D * ONE.z, g * (a * ONE.p + ad * ONE.m), ONE.x + a, {a: (6, 3), ONE.z: None}),
        (KERR + D * nc + J * nf, g * (a * cd * f + ad * fd * c), c * fd + a * c, {a: (6, 3), **FERMIONS}),
    ],
)
def test_an_effective_hamiltonian_evolves_any_polynomial(H0, V, rho, space):
    H = ud.schrieffer_wolff(H0, V, 2).hamiltonian
    assert_evolves(ud.evolve(H, t, rho), [(H, t)], rho, space, seeds=(2,))


def test_a_sequence_with_a_bystander():
    H = ud.schrieffer_wolff(*TRANSMON, 2).hamiltonian + J * S.x
    steps = [(H, t), (H.subs(q, J), 2 * t)]
    assert_evolves(ud.evolve_sequence(steps, a * S.z), steps, a * S.z, {**MODES, S.z: None}, seeds=(2,))


@pytest.mark.parametrize(("rho", "coherent", "other"), [(a, a, b), (b, b, a)])
def test_the_result_has_expectation_values(rho, coherent, other):
    H, values = ud.schrieffer_wolff(*TRANSMON, 2).hamiltonian, {w: 0.9, D: -0.6, q: 0.45, g: 0.25, t: 1.3}
    state = {coherent: ud.Coherent(sp.S.Half), other: ud.Fock(1)}
    value = ud.expect(ud.evolve(H, t, rho, picture="heisenberg"), state)
    space = {coherent: 12, other: 4}
    start = expm(ud.to_numpy((ud.dagger(coherent) - coherent) / 2, space))[:, 1]
    ket = expm(-1j * ud.to_numpy(H * t, space, values)) @ start
    assert complex(value.subs(values).evalf()) == pytest.approx(np.vdot(ket, ud.to_numpy(rho, space) @ ket))


def test_an_effective_hamiltonian_may_be_the_next_h0():
    H0 = ud.schrieffer_wolff(KERR + D * S.z, g * (a * S.p + ad * S.m), 2).hamiltonian
    space, values = {a: 5, S.z: None}, {w: 0.9, q: 0.45, D: -0.6, g: 0.25}
    second = ud.to_numpy(ud.schrieffer_wolff(H0, S.x, 2)[2], space, values)
    up, down = np.diag(ud.to_numpy(H0, space, values))[2:4]
    assert second[2, 2] == pytest.approx(1 / (4 * (up - down)))
