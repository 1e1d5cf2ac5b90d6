"""Every operator family and every kind of root, against matrix exponentials."""

from itertools import combinations

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from sympy import cos, exp, pi, sin, sqrt

import sympy_unidyn as ud
from sympy_unidyn.expressions.reading import to_forms
from sympy_unidyn.flows.splitting import commuting_groups
from sympy_unidyn.kernel.form import Form
from tests.dynamics.systems import (
    FERMIONS,
    ONE,
    PAIR,
    A,
    B,
    D,
    I,
    J,
    K,
    P,
    Q,
    S,
    a,
    ad,
    assert_evolves,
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
    t,
    w,
)

i = sp.I
E = ud.transitions("E", 3)
LEVELS = {E(0, 0): None}
X, Y, Z = ud.pauli(0)
Qb, Pb = ud.quadratures("b")
ATOM = {S.z: None, a: (10, 5)}
THREE = {**PAIR, K.z: None}
RAMAN = g * (E(0, 2) + E(2, 0)) + J * (E(1, 2) + E(2, 1))
GATED = w * I.z + J * E(1, 1) * (I.x * S.x + I.y * S.y) + g * E(2, 2) * S.x


def chain(length):
    modes = [ud.fermion("u", j) for j in range(length)]
    hopping = sum(x[1] * y[0] + y[1] * x[0] for x, y in zip(modes, modes[1:], strict=False))
    return g * hopping, modes[0][0], {mode[0]: None for mode in modes}


SYSTEMS = {
    "tilted field": (w * (sin(q) * cos(g) * A.x + sin(q) * sin(g) * A.y + cos(q) * A.z), A.z**2, {A.z: 3}),
    "two spins of any size": (D * A.z + J * A.z * B.z, A.x * B.x, {A.z: 3, B.z: 4}),
    "conditional nutation": (J * A.z * B.z + w * A.x, A.z, {A.z: 2, B.z: 3}),
    "Breit-Rabi": (J * dot(A, S) + w * S.z, S.x, {S.z: None, A.z: 4}),
    "vector model": (J * dot(A, B), A.z, {A.z: 3, B.z: 2}),
    "two offsets": (w * I.z + D * S.z + J * dot(I, S), I.p, PAIR),
    "ESEEM": (w * S.z + D * I.z + S.z * (J * I.z + g * I.x), S.x, PAIR),
    "zero-field splitting": (D * ONE.z**2 + q * (ONE.x**2 - ONE.y**2) + w * ONE.z, ONE.x, {ONE.z: None}),
    "Heisenberg triple": (J * (dot(I, S) + dot(S, K)), I.z, THREE),
    "ABC in Floats": (1.3 * I.z + 0.4 * S.z + 0.7 * dot(I, S) + 0.3 * dot(I, K), I.p, THREE),
    "lambda system": (D * E(2, 2) + RAMAN, E(0, 0), LEVELS),
    "cubic": (D * E(2, 2) + w * E(1, 1) + RAMAN, E(0, 1), LEVELS),
    "cubic in Floats": (0.7 * E(2, 2) + 0.2 * E(1, 1) + RAMAN.subs({g: 1.1, J: 0.4}), E(0, 0), LEVELS),
    "two-photon": (w * na + D * S.z + g * (a**2 * S.p + ad**2 * S.m), a, ATOM),
    "Kerr cavity": (q * na**2 + D * S.z + g * (a * S.p + ad * S.m), S.z, ATOM),
    "cavity in Floats": (1.0 * na + 1.3 * S.z + 0.25 * (a * S.p + ad * S.m), S.z, ATOM),
    "Pauli cavity": (D * Z + g * (a * (X + i * Y) + ad * (X - i * Y)), X, {X: None, a: (8, 4)}),
    "Tavis-Cummings": (D * (I.z + S.z) + g * (a * (I.p + S.p) + ad * (I.m + S.m)), I.z, {**PAIR, a: (7, 3)}),
    "cross-Kerr": (w * na + q * na * nb + g * ad**2 * a**2, Q, {a: (7, 4), b: (6, 4)}),
    "root of the number": (w * sqrt(na), ad, {a: (6, 4)}),
    "kick": (g * cos(Q), P, {a: (40, 3)}),
    "normal modes": (w * na + D * nb + g * Q * Qb / 4, Q, {a: (12, 2), b: (12, 2)}),
    "Stern-Gerlach": (P**2 / 2 + g * S.z * Q, S.x, {S.z: None, a: (50, 3)}),
    "force on any spin": (w * na + g * A.z * (a + ad), A.x, {A.z: 3, a: (40, 3)}),
    "Holstein": (D * nc + w * na + g * nc * (a + ad), c, {c: None, a: (40, 3)}),
    "Hubbard atom": (w * (nc + nf) + q * nc * nf, c, FERMIONS),
    "odd in fermions": (g * (c + cd) + w * nc, fd * c + f, FERMIONS),
    "chain of 4": chain(4),
    "chain of 6": chain(6),
    "critical squeezing": (g * na + g * (ad**2 + a**2) / 2, a, {a: (60, 3)}),
    "lossy mode": ((w - i * g) * na + J * (ad * b + bd * a), a, {a: (5, 2), b: (5, 2)}),
    "exceptional point": (i * g * Z + g * X, Z, {X: None}),
    "gated exchange": (GATED, S.y + I.x, {**PAIR, **LEVELS}),
    "thermal state": (w * A.x, exp(-D * A.z) * A.y + cos(A.z), {A.z: 3}),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_systems_match_matrices(name):
    H, rho, space = SYSTEMS[name]
    assert_evolves(ud.evolve(H, t, rho), [(H, t)], rho, space, seeds=(1, 2))


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_parts_of_a_hamiltonian_commute(name):
    (hamiltonian,) = to_forms(SYSTEMS[name][0])
    parts = commuting_groups(hamiltonian)
    assert all(x.commutator(y).is_zero() for x, y in combinations(parts, 2))
    assert (Form.sum(parts) - hamiltonian).is_scalar


@pytest.mark.parametrize(
    "time", [-t, 2 * t + q, pi / (2 * J), 0.3, 0, -i * t, pi / sqrt(J**2 + (w - D) ** 2)]
)
def test_any_time(time):
    for H, rho, space in [SYSTEMS["two offsets"], SYSTEMS["two spins of any size"]]:
        assert_evolves(ud.evolve(H, time, rho), [(H, time)], rho, space, seeds=(2,))


def test_floats_stay_floats():
    assert ud.evolve(2.5 * A.z, t, A.x) == cos(2.5 * t) * A.x + sin(2.5 * t) * A.y
    assert ud.evolve(w * A.z, t, 0.5 * A.p) == 0.5 * exp(-i * w * t) * A.p
    H, rho, _ = SYSTEMS["cubic in Floats"]
    assert len(ud.evolve(H, t, rho).atoms(sp.cos)) == 3


def test_a_sum_over_roots_is_finite_where_roots_coincide():
    H, rho, space = SYSTEMS["cubic"]
    result = ud.evolve(H, t, rho)
    assert result.has(ud.ExpRootSum)
    assert_evolves(result, [(H, t)], rho, space, seeds=(2,), fixed={g: 0, J: 0, w: 0})


def test_declared_algebras():
    hbar, m = sp.symbols("hbar m")
    x, p = ud.operators("x p", relations=lambda x, p: {(x, p): i * hbar}, hermitian=True)
    assert ud.evolve(p**2 / (2 * m) + m * w**2 * x**2 / 2, -t / hbar, x) == x * cos(w * t) + p * sin(
        w * t
    ) / (m * w)
    # su(1, 1) is represented by two photons of one mode.
    K0, Kp, Km = ud.operators("K0 Kp Km", relations=lambda z, u, v: {(z, u): u, (z, v): -v, (u, v): -2 * z})
    photons = {K0: (na + sp.S.Half) / 2, Kp: ad**2 / 2, Km: a**2 / 2}
    for H in (w * K0 + g * (Kp + Km) / 2, q * K0**2):
        result = ud.evolve(H, t, Kp).xreplace(photons)
        assert_evolves(result, [(H.xreplace(photons), t)], ad**2 / 2, {a: (50, 3)})
    assert ud.NO(ud.evolve(w * K0, t, Kp**-1) * Kp) == exp(i * w * t)


def test_symbolic_indices():
    j, k = sp.symbols("j k", integer=True)
    W = sp.IndexedBase("W")
    (aj, _), (ak, akd) = ud.boson("a", j), ud.boson("a", k)
    everywhere = (k, -sp.oo, sp.oo)
    H = sp.Sum(W[k] * akd * ak, everywhere)
    assert ud.evolve(H, t, aj) == exp(i * t * W[j]) * aj
    assert ud.NO(ud.evolve(H, t, sp.Sum(ak, everywhere)) - sp.Sum(exp(i * t * W[k]) * ak, everywhere)) == 0
    single = ud.evolve(w * akd * ak, t, aj)
    assert ud.NO(single.subs({j: 1, k: 1})) == exp(i * w * t) * aj.subs(j, 1)
    assert ud.NO(single.subs({j: 1, k: 2})) == aj.subs(j, 1)


def test_ising_chain_without_end():
    left, right = ud.pauli(-1)[2], ud.pauli(1)[2]
    result = ud.evolve(ud.LatticeSum(J * Z * right), t, X)
    assert ud.NO(result - ud.evolve(J * (left + right) * Z, t, X)) == 0


def test_result_uses_the_basis_of_rho():
    assert ud.evolve(g * (Q * Pb - Qb * P), t, a) == a * cos(g * t) + b * sin(g * t)
    assert not ud.evolve(g * (A.p + A.m), t, A.y).has(A.p, A.m)


def test_a_conserved_sum_needs_no_closed_terms():
    duffing = P**2 / 2 + Q**4 / 4
    assert ud.evolve(duffing, t, duffing) == duffing


POOLS = [
    ([I.x, I.y, I.z, S.x, S.z, S.p], PAIR),
    ([A.x, A.z, A.p, S.z, S.x], {A.z: 3, S.z: None}),
    ([c, cd, f, fd, nc, nf], FERMIONS),
    ([E(0, 1), E(1, 2), E(1, 1), E(2, 0), S.z], {**LEVELS, S.z: None}),
    ([na, S.z, a * S.p, S.x * na], {S.z: None, a: (14, 2)}),
]


@st.composite
def problems(draw):
    pool, space = draw(st.sampled_from(POOLS))
    words = st.lists(st.sampled_from(pool), min_size=1, max_size=2).map(lambda factors: sp.Mul(*factors))
    weights = st.sampled_from([w, g, -g, sp.S.Half, w - g, sp.Float(0.3)])
    terms = [(draw(weights), draw(words)) for _ in range(draw(st.integers(1, 3)))]
    return sp.Add(*(x * (word + ud.dagger(word)) for x, word in terms)), ud.NO(draw(words)), space


def test_random_hamiltonians_match_matrices_or_are_refused():
    moved, refused = [], []

    @given(problems())
    def check(problem):
        H, rho, space = problem
        try:
            with ud.size_limit(200_000):
                result = ud.evolve(H, t, rho)
        except ud.NoClosedForm:
            refused.append(problem)
        else:
            assert_evolves(result, [(H, t)], rho, space, seeds=(2,))
            moved.append(result.has(t))

    check()
    assert len(refused) <= len(moved) / 8 and sum(moved) >= 12


def test_floats_keep_their_accuracy_where_amplitudes_cancel():
    H = 1e-9 * na + 0.3 * (a + ad)
    assert_evolves(ud.evolve(H, t, na), [(H, t)], na, {a: (30, 3)})


def test_a_product_evolves_factor_by_factor():
    H = w * nb + g * na * (b + bd) / 2
    assert_evolves(ud.evolve(H, t, ad * b), [(H, t)], ad * b, {a: (3, 3), b: (30, 2)}, seeds=(2,))
