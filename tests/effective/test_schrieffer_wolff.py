"""The static series, against published values, matrix exponentials and diagonalization."""

import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from sympy import Rational as R

import sympy_unidyn as ud
from tests.dynamics.systems import (
    ONE,
    PAIR,
    A,
    D,
    I,
    J,
    P,
    Q,
    S,
    a,
    ad,
    b,
    bd,
    c,
    cd,
    dot,
    f,
    fd,
    g,
    na,
    nb,
    nc,
    nf,
    q,
    w,
)
from tests.effective.level_series import ladder, level_series

X, Y, Z = ud.pauli()
E = ud.transitions("E", 3)
U, t = sp.symbols("U t")
VALUES = {w: 1.0, D: 0.37, q: -0.043, J: 0.61}
TRANSMON = (w + D) * na + q * ad**2 * a**2 / 2 + w * nb


def test_the_quartic_oscillator_has_the_series_of_bender_and_wu():
    r = ud.schrieffer_wolff(na, g * (a + ad) ** 4 / 4, 5)
    assert [ud.vev(r[n]) / g**n for n in range(1, 6)] == [
        R(3, 4),
        R(-21, 8),
        R(333, 16),
        R(-30885, 128),
        R(916731, 256),
    ]
    assert ud.NO(r[2] + g**2 * (21 + 59 * na + 51 * na**2 + 34 * na**3) / 8) == 0


def test_high_orders_of_a_kerr_oscillator_match_the_series_of_single_levels():
    low, high = ladder(16)
    H0, V = high @ low + high @ high @ low @ low * R(3, 17), high @ high + low @ low + high + low
    r = ud.schrieffer_wolff(na + ad**2 * a**2 * R(3, 17), a**2 + ad**2 + a + ad, 6)
    for level in (0, 1, 3):
        assert [ud.expect(term, {a: ud.Fock(level)}) for term in r] == level_series(H0, V, level, 6)


def test_the_jaynes_cummings_series_has_catalan_numbers():
    r = ud.schrieffer_wolff(w * na + (w + D) * S.z, g * (a * S.p + ad * S.m), 8)
    for k in range(1, 5):
        levels = (na + 1) ** k * S.p * S.m - na**k * S.m * S.p
        assert (
            ud.NO(r[2 * k] - (-1) ** (k - 1) * sp.catalan(k - 1) * g ** (2 * k) / D ** (2 * k - 1) * levels)
            == 0
        )
        assert r[2 * k - 1] == 0


def test_the_ground_state_of_the_rabi_model():
    r = ud.schrieffer_wolff(na + R(17, 20) * Z, g * X * (a + ad), 4)
    assert ud.expect(r[2] + r[4], {Z: ud.Level(1)}) == -10 * g**2 / 27 - 1700 * g**4 / 19683


def hubbard(count, order):
    """The series on a ring, and the spins' products S_j·S_k."""
    modes = [[ud.fermion(name, j) for name in ("up", "down")] for j in range(count)]
    bonds = [(j, (j + 1) % count) for j in range(count if count > 2 else 1)]
    hops = sum(x[1] * y[0] + y[1] * x[0] for j, k in bonds for x, y in zip(modes[j], modes[k], strict=True))
    H0 = U * sum(up[1] * up[0] * down[1] * down[0] for up, down in modes)
    spins = [
        [
            (u[1] * d[0] + d[1] * u[0]) / 2,
            (u[1] * d[0] - d[1] * u[0]) / (2 * sp.I),
            (u[1] * u[0] - d[1] * d[0]) / 2,
        ]
        for u, d in modes
    ]
    space = {mode[0]: None for site in modes for mode in site}

    def matrix(expr):
        low = (np.diag(ud.to_numpy(H0, space, {U: 1})) == 0) & (
            np.diag(ud.to_numpy(sum(x[1] * x[0] for s in modes for x in s), space)) == count
        )
        return ud.to_numpy(expr, space, {U: 1, t: 1})[np.ix_(low, low)]

    def exchange(j, k):
        return matrix(sum(x * y for x, y in zip(spins[j], spins[k], strict=True)))

    return ud.schrieffer_wolff(H0, -t * hops, order), matrix, exchange


def test_superexchange_on_two_sites():
    r, matrix, exchange = hubbard(2, 6)
    for n, gap in ((2, 4), (4, -16), (6, 128)):
        assert np.allclose(matrix(r[n]), gap * (exchange(0, 1) - np.eye(4) / 4))


def test_ring_exchange_on_a_square():
    r, matrix, s = hubbard(4, 4)
    ring = s(0, 1) @ s(2, 3) + s(0, 3) @ s(1, 2) - s(0, 2) @ s(1, 3)
    edges = s(0, 1) + s(1, 2) + s(2, 3) + s(3, 0)
    assert np.allclose(matrix(r[4]), 13 * np.eye(16) - 20 * edges + 4 * (s(0, 2) + s(1, 3)) + 80 * ring)


F = ud.spin("F", s=R(3, 2))
# name: (H0, V, keep, order, the space as {operator: (levels, levels compared)}, an observable)
MODELS = {
    "Rabi": (w * na + (w + D) * Z / 2, g * X * (a + ad), None, 4, {Z: None, a: (14, 3)}, a),
    "transmon": (TRANSMON, g * (a + ad) * (b + bd), None, 2, {a: (8, 3), b: (8, 3)}, a + ad),
    "transmon, excitations kept": (TRANSMON, g * (a + ad) * (b + bd), na + nb, 3, {a: (8, 2), b: (8, 2)}, nb),
    "graded": (w * na, [g * (a + ad) ** 3 / 6, g**2 * (a + ad) ** 4 / 24], None, 3, {a: (24, 3)}, Q),
    "levels that do not exist": (w * na**2, g * (a**2 + ad**2 + a + ad), None, 3, {a: (14, 5)}, a),
    "a pole below the vacuum": (w * (na**2 + na), g * (a + ad), None, 4, {a: (12, 4)}, na),
    "degenerate levels": (
        D * E(2, 2),
        g * (E(0, 2) + E(2, 0) + sp.I * J * (E(1, 2) - E(2, 1))),
        None,
        4,
        {E(0, 0): None},
        E(0, 1),
    ),
    "one level kept apart": (
        D * E(1, 1) + w * E(2, 2),
        g * sum(E(j, k) for j in range(3) for k in range(3)),
        [E(0, 0)],
        3,
        {E(0, 0): None},
        E(0, 0),
    ),
    "resonant qubits on a bus": (
        w * na + D * (I.z + S.z),
        g * (I.x + J * S.x) * (a + ad),
        None,
        3,
        {**PAIR, a: (9, 2)},
        I.x,
    ),
    "Ising": (J * I.z * S.z + J * I.z / 2, g * (I.x + S.y), None, 3, PAIR, I.z),
    "quadrupole": (
        w * F[2] + D * F[2] ** 2,
        g * (F[0] + F[1] * F[2] + F[2] * F[1]),
        None,
        3,
        {F[2]: None},
        F[0],
    ),
    "a spin of any size": (
        w * A.z + q * A.z**2 + D * na,
        g * A.x * (a + ad),
        None,
        2,
        {A.z: 4, a: (7, 2)},
        A.p,
    ),
    "Dicke": (w * ONE.z + D * na, g * ONE.x * (a + ad), None, 3, {ONE.z: None, a: (9, 2)}, ONE.y),
    "Holstein": (
        w * na + D * nc + J * nc * nf,
        g * (nc * (a + ad) + cd * f + fd * c + cd * fd + f * c),
        None,
        3,
        {c: None, f: None, a: (9, 2)},
        c,
    ),
    "a rational H0": (
        w * na + D / (na + 3) + J * S.z / (2 + na + S.z),
        g * S.x * (a + ad),
        None,
        2,
        {S.z: None, a: (9, 3)},
        S.z,
    ),
    "a tilted field": (J * S.x + D * S.z + w * na, g * S.z * (a + ad), None, 3, {S.z: None, a: (9, 2)}, S.y),
    "a mass and a spring": (P**2 / (2 * J) + w**2 * Q**2 / 2, g * Q**3 / 4, None, 2, {a: (40, 2)}, Q),
    "total spin kept": (J * dot(I, S), g * (I.z + D * S.x), [dot(I, S)], 3, PAIR, I.z),
    "Floats and phases": (
        1.3 * na + 0.7 * S.z - 0.02 * na**2,
        g * (sp.exp(sp.I * D) * a + sp.exp(-sp.I * D) * ad) * S.x * sp.sqrt(J),
        None,
        3,
        {S.z: None, a: (9, 2)},
        a,
    ),
}


def errors(H0, V, keep, order, space, observable, sizes=(0.004, 0.002)):
    """How far the Hamiltonian and the observable are from their conjugation by exp(S), for each size of g."""
    r = ud.schrieffer_wolff(H0, V, order, keep=keep)
    levels = {key: x[0] if isinstance(x, tuple) else x for key, x in space.items()}
    low = np.ones(1, bool)
    for key, x in space.items():
        low = np.kron(
            low,
            np.arange(x[0]) < x[1]
            if isinstance(x, tuple)
            else np.ones(len(ud.to_numpy(key, {key: x})), bool),
        )
    H, transformed, found = H0 + (sum(V) if isinstance(V, list) else V), r.transform(observable), []
    for size in sizes:

        def matrix(expr, size=size):
            return ud.to_numpy(expr, levels, VALUES | {g: size})

        turn, effective = expm(matrix(r.generator)), matrix(r.hamiltonian)
        kept = [matrix(x) for x in ([H0] if keep is None else keep if isinstance(keep, list) else [keep])]
        assert all(np.abs((x @ effective - effective @ x)[np.ix_(low, low)]).max() < 1e-10 for x in kept)
        pairs = ((matrix(H), effective), (matrix(observable), matrix(transformed)))
        found.append([np.abs((turn @ x @ np.linalg.inv(turn) - y)[np.ix_(low, low)]).max() for x, y in pairs])
    return np.array(found)


@pytest.mark.filterwarnings("ignore:An energy difference")
@pytest.mark.parametrize("name", MODELS)
def test_the_error_of_the_transformation_falls_at_the_promised_order(name):
    large, small = errors(*MODELS[name], sizes=(0.01, 0.005))
    assert (small < large / (0.85 * 2 ** (MODELS[name][3] + 1))).all() and (large < 1e-3).all()


@settings(max_examples=12)
@given(st.data())
def test_random_perturbations(data):
    letters = st.sampled_from([a, na, S.p, S.z, c * f, cd * f, nc, E(0, 1), E(1, 2), E(2, 2)])
    words = data.draw(st.lists(st.lists(letters, min_size=1, max_size=2), min_size=1, max_size=2))
    V = g * sum(sp.Mul(*word) + ud.dagger(sp.Mul(*word)) for word in words)
    H0 = w * na + q * na**2 + D * (S.z + E(1, 1)) + J * nc * (nf + S.z) + (w + J) * E(2, 2)
    large, small = errors(H0, V, None, 2, {a: (8, 2), S.z: None, c: None, f: None, E(0, 0): None}, S.x)
    assert (small < large / 7 + 1e-13).all()


@pytest.mark.parametrize("order", [2, 4, 6])
def test_the_error_against_diagonalization_falls_at_the_promised_order(order):
    H0, V, space = (
        TRANSMON.subs({w: 1, D: R(37, 100), q: R(-43, 1000)}),
        g * (a + ad) * (b + bd),
        {a: 9, b: 9},
    )
    effective, found = ud.schrieffer_wolff(H0, V, order).hamiltonian, []
    for size in (0.03, 0.015):
        exact = np.linalg.eigvalsh(ud.to_numpy(H0 + V, space, {g: size}))[:5]
        found.append(
            np.abs(exact - np.sort(np.diag(ud.to_numpy(effective, {a: 3, b: 3}, {g: size})).real)[:5]).max()
        )
    assert found[0] / found[1] == pytest.approx(2 ** (order + 2), rel=0.15)


def test_denominators_are_factored_and_none_is_false():
    shift = ud.schrieffer_wolff(TRANSMON, g * (ad * b + a * bd), 2)[2]
    energies = [ud.expect(shift, {a: ud.Fock(j), b: ud.Fock(k)}) for j, k in ((1, 1), (1, 0), (0, 1), (0, 0))]
    assert sp.factor(energies[0] - energies[1] - energies[2] + energies[3]) == 2 * g**2 * q / (D * (D + q))
    # Two spins that do not interact have no pole where their frequencies meet.
    r = ud.schrieffer_wolff(w * I.z + D * S.z, g * (I.x + S.x), 4)
    assert r[4] == -(g**4) * I.z / (8 * w**3) - g**4 * S.z / (8 * D**3)


def test_floats_that_differ_by_rounding_are_resonant():
    r = ud.schrieffer_wolff((0.1 + 0.2) * na + 0.3 * nb, g * (ad * b + a * bd), 2)
    assert ud.NO(r[1] - g * (ad * b + a * bd)) == 0 and r[2] == 0


@pytest.mark.parametrize("order", [1, 2])
def test_a_resonance_on_some_levels_of_a_boson_is_reported(order):
    with pytest.warns(UserWarning, match=r"vanishes at Dagger\(a\)\*a = [01], Dagger\(b\)\*b = [01]"):
        r = ud.schrieffer_wolff(U * (ad**2 * a**2 + bd**2 * b**2) / 2, J * (ad * b + a * bd), order)
    assert ud.expect(r[order], {a: ud.Fock(2), b: ud.Fock(2)}) == (-12 * J**2 / U if order == 2 else 0)


def test_the_result_is_a_sequence_that_renders_and_pickles():
    r = ud.schrieffer_wolff(w * na, g * (a + ad), 2)
    assert list(r) == [w * na, 0, -(g**2) / w] and r[-1] == r[2] and sum(r[1:]) == r[2] and r.order == 2
    assert "H^{(2)} &= - \\frac{g^{2}}{w}" in r._repr_latex_()
    assert ud.NO(r.transform(a * b * sp.cos(J)) - (a - g / w) * b * sp.cos(J)) == 0
    copy = pickle.loads(pickle.dumps(r))
    assert list(copy) == list(r) and copy.generator == r.generator
    assert ud.schrieffer_wolff(w * na, g * a, 0).generator == 0
    with pytest.raises(IndexError, match="orders 0 to 2"):
        r[3]
    with pytest.raises(TypeError, match="integer"):
        r["1"]


k = sp.Symbol("k", integer=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((P**2, Q**2, 2), "grows with time"),
        ((w * na + g * (a * S.p + ad * S.m), S.x, 2), "no finite set of scalar frequencies"),
        ((na, sp.cos(Q), 2), "Expand it into a list of orders"),
        ((na, ud.boson("m", k)[0], 2), "fixed number of subsystems"),
        ((S.x, 1 / (na + 1), 2), "must be diagonal"),
        ((na, a + ad, 2, [a + ad]), "must commute"),
        ((na + nb, ad * b + a * bd, 1, [na]), "cannot be removed"),
        ((na, a, -1), "0 or more"),
        ((na, a, 1.5), "integer"),
        ((na, a, 10**4), "size_limit"),
        ((na, ["a"], 1), "V must be"),
    ],
)
def test_what_cannot_be_treated_is_explained(arguments, message):
    with pytest.raises(ud.UniDynError, match=message):
        ud.schrieffer_wolff(*arguments)
