"""``Pure``, ``Mixed`` and ``SpinCoherent``, against explicit vectors and density matrices."""

import pickle
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import sympy_unidyn as ud
from sympy_unidyn import Bloch, Coherent, Fock, InvalidInput, Level, Mixed, Pure, SpinCoherent, Thermal
from tests.explicit_matrices import Model, spin_matrices

HALF, R = sp.S.Half, sp.Rational
(a, ad), (b, bd), (Q, P) = ud.boson("a"), ud.boson("b"), ud.quadratures("a")
c, cd = zip(*(ud.fermion("c", j) for j in range(4)), strict=True)
(Ix, Iy, Iz), (Sx, Sy, Sz), (Jx, Jy, Jz) = ud.spin("I", s=HALF), ud.spin("S", s=1), ud.spin("J")
X, Y, Z = ud.pauli()
beta, r, s = sp.symbols("beta r s", positive=True)
theta, phi, t = sp.symbols("theta phi t", real=True)
alpha, N, i = sp.Symbol("alpha"), sp.Symbol("N", integer=True, positive=True), sp.Symbol("i", integer=True)
VALUES = {beta: R(6, 5), r: R(3, 10), alpha: R(1, 2) - sp.I / 3, theta: R(7, 10), phi: R(-6, 5), t: R(4, 5)}

ONE_MODE = Model().boson("a", levels=40)
TWO_MODES = Model().boson("a", levels=14).boson("b", levels=14)
FERMIONS = Model().fermion("c", 0).fermion("c", 1).fermion("c", 2).fermion("c", 3)
SPINS = Model().spin("I", s=HALF).spin("S", s=1).pauli()
HYBRID = Model().boson("a", levels=30).spin("I", s=HALF)
ALL_Z = sp.Sum(ud.pauli(i)[2], (i, 1, N))
SQUEEZE, PARITY = sp.exp(r * (a**2 - ad**2) / 2), sp.exp(sp.I * sp.pi * ad * a)


def number(value):
    value = (
        sp.S(value).subs(VALUES).replace(sp.Sum, lambda f, ends: sum(f.subs(ends[0], n) for n in range(30)))
    )
    return complex(value.evalf())


def check(model, state, density, observables):
    for observable in observables:
        expected = np.trace(density @ model.matrix(observable.subs(VALUES))) / np.trace(density)
        assert number(ud.expect(observable, state)) == pytest.approx(expected, abs=2e-7), observable


def first_column(model, operator):
    ket = model.matrix(operator.subs(VALUES))[:, 0]
    return np.outer(ket, ket.conj())


def displacement(amplitude):
    return sp.exp(amplitude * ad - sp.conjugate(amplitude) * a)


@pytest.mark.parametrize(
    "operator",
    [
        1 + alpha * ad**2,
        sp.exp(alpha * ad) + sp.I * sp.exp(-alpha * ad),
        sp.sinh(alpha * ad),
        displacement(alpha) * ad**2 - displacement(r),
        ad * displacement(alpha) * (1 + ad) * displacement(r),
        displacement(alpha) * (ad + 1) * a**2 * sp.exp(r * ad),
        sp.exp(r * (a**2 - ad**2) / 2) * ad,
        a * sp.exp(sp.I * r * ad**2 / 2),
        sp.exp(r * ad) * sp.exp(r * ad**2 / 2),
        displacement(alpha) * sp.exp(r * (a**2 - ad**2) / 2),
        sp.exp(sp.I * t * (ad * a) ** 2) * (1 + ad + ad**2),
        (a + 1) * SQUEEZE * ad,
        SQUEEZE + 2 / SQUEEZE,
    ],
    ids=str,
)
def test_pure_states_of_one_mode(operator):
    check(ONE_MODE, Pure(operator), first_column(ONE_MODE, operator), [a, ad * a, Q**3 * P])


def test_functions_in_a_cat_state():
    cat = displacement(alpha) + 2 * displacement(-alpha)
    functions = [sp.exp(sp.I * sp.pi * ad * a), sp.cos(t * Q), sp.sqrt(ad * a + 1) * a]
    check(ONE_MODE, Pure(cat), first_column(ONE_MODE, cat), functions)


@pytest.mark.parametrize(
    "operator",
    [
        ad**3 + sp.exp(sp.I * phi) * bd**3,
        sp.exp(r * (ad * bd - a * b)),
        sp.exp(sp.I * r * ad * bd),
        a * b * sp.exp(r * (ad * bd - a * b)),
        1 + sp.exp(r * (ad * bd - a * b)),
        sp.exp(r * (ad + bd)) - sp.exp(alpha * ad),
    ],
    ids=str,
)
def test_pure_states_of_two_modes(operator):
    check(TWO_MODES, Pure(operator), first_column(TWO_MODES, operator), [ad * a, a * b, ad**3 * b**3, ad * b])


@pytest.mark.parametrize(
    "operator", [displacement(alpha) * SQUEEZE, a * sp.exp(sp.I * r * ad**2 / 2)], ids=str
)
def test_photon_counting_in_squeezed_states(operator):
    functions = [displacement(r) * PARITY * displacement(-r), ad * sp.exp(sp.I * t * ad * a), r ** (ad * a)]
    check(ONE_MODE, Pure(operator), first_column(ONE_MODE, operator), functions)


@pytest.mark.parametrize("unitary", [SQUEEZE, displacement(alpha)], ids=str)
def test_transformed_thermal_states(unitary):
    rho = unitary * sp.exp(-beta * ad * a) * sp.adjoint(unitary)
    check(ONE_MODE, Mixed(rho), ONE_MODE.matrix(rho.subs(VALUES)), [Q**2, ad * a * P, PARITY])


def test_a_gibbs_state_of_n_spins():
    def observable(over):
        return over(lambda j: ud.spin("B", j, s=HALF)[0]) * over(lambda j: ud.spin("B", j, s=HALF)[2])

    def exponent(over):
        return -over(lambda j: j * ud.spin("B", j, s=HALF)[2] + r * ud.spin("B", j, s=HALF)[0])

    summed, listed = (lambda term: sp.Sum(term(i), (i, 1, N))), (lambda term: term(1) + term(2))
    model = Model().spin("B", 1, s=HALF).spin("B", 2, s=HALF)
    rho = expm(model.matrix(exponent(listed).subs(VALUES)))
    value = ud.expect(observable(summed), Mixed(sp.exp(exponent(summed)))).subs(N, 2).doit()
    assert number(value) == pytest.approx(np.trace(rho @ model.matrix(observable(listed))) / np.trace(rho))


def test_symbolic_sizes():
    assert ud.expect((ad * a) ** 2, Pure(ad**N + bd**N)) == N**2 / 2
    Xi, _, Zi = ud.pauli(i)
    w_state = Pure(sp.Sum(Xi, (i, 1, N)), {ud.pauli(sp.Wild("j"))[2]: Level(0)})
    assert sp.simplify(ud.expect(sp.Sum(Zi, (i, 1, N)), w_state)) == N - 2


def words(letters, longest):
    return st.lists(st.sampled_from(letters), max_size=longest).map(lambda word: sp.Mul(*word))


def polynomials(letters, longest):
    term = st.builds(sp.Mul, st.sampled_from([1, -2, sp.I]), words(letters, longest))
    return st.lists(term, min_size=1, max_size=4).map(lambda terms: sp.Add(*terms))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(polynomials(cd + c[:1], 3), polynomials(c + cd, 4))
def test_fermion_signs(operator, observable):
    ket = FERMIONS.matrix(operator * cd[1])[:, 0]
    if not ket.any():
        with pytest.raises(InvalidInput, match="norm zero"):
            Pure(operator, {c[1]: Fock(1)})
        return
    check(FERMIONS, Pure(operator, {c[1]: Fock(1)}), np.outer(ket, ket.conj()), [observable, cd[0] * c[2]])


def test_spins_and_hybrids():
    operator = Ix + sp.exp(sp.I * theta * Sy) * X + alpha * Sx**2
    state = Pure(operator, {Iz: Level(HALF), Sz: Level(1), Z: Level(0)})
    check(SPINS, state, first_column(SPINS, operator), [Ix * Sz, Y * Sx * Iy, sp.exp(t * Sx) * Z])
    operator = displacement(alpha) + 2 * Ix * displacement(-alpha)
    check(
        HYBRID, Pure(operator, {Iz: Level(HALF)}), first_column(HYBRID, operator), [Ix, Iz * a, Iy * ad * a]
    )


def hop(j, k, weight=1):
    return weight * cd[j] * c[k] + sp.conjugate(weight) * cd[k] * c[j]


CHAIN = hop(0, 1, sp.I) + hop(1, 2) + cd[3] * c[3]
PAIRS = hop(0, 1) + cd[1] * cd[2] + c[2] * c[1] + r * cd[3] * c[3]
FERMION_WORDS = [
    cd[0] * c[1],
    c[0] * cd[2],
    cd[0] * c[1] * cd[3] * c[3],
    c[1] * c[2],
    cd[0] * c[1] * cd[1] * c[2],
]


@pytest.mark.parametrize(
    ("model", "H", "observables"),
    [
        (SPINS, Ix * Sx + Iy * Sy + Iz * Sz + r * (Iz + Sz) + X, [Iz, Ix * Sx, X * Sz**2]),
        (SPINS, 0.7 * Iz * Sz + 0.2 * Sx + 0.4 * Iy * Z, [Sx, Iz * Sz, Iy * Z]),
        (FERMIONS, CHAIN, FERMION_WORDS),
        (FERMIONS, PAIRS, FERMION_WORDS),
        (FERMIONS, hop(0, 2) + hop(1, 3, sp.I), [*FERMION_WORDS, cd[0] * cd[1] * c[2] * c[3]]),
        (FERMIONS, hop(0, 2) + hop(1, 3) + 2 * cd[0] * c[0] * cd[1] * c[1], [cd[0] * cd[1] * c[2] * c[3]]),
        (ONE_MODE, ad * a, [Q**4, sp.cos(t * Q)]),
        (ONE_MODE, ad * a + r * (sp.I * a - sp.I * ad), [P, Q**2 * P]),
        (ONE_MODE, P**2 / 2 + Q**2 + r * (Q * P + P * Q) + Q, [Q * P, Q**4, P * sp.cos(t * Q) * a]),
        (ONE_MODE, ad * a + r * ad**2 * a**2, [ad * a, Q**4]),
        (TWO_MODES, 2 * ad * a + 3 * bd * b + sp.I * (ad * b - bd * a), [ad * b, ad * bd * a * b]),
        (HYBRID, (1 + r * Iz) * ad * a + Iz, [Iz, Iz * Q**2]),
        (HYBRID, ad * a + r * Iz * Q + Iz, [Iz * Q, Ix + Q**2]),
        (HYBRID, ad * a + 2 * Iz + r * (Ix * Q - Iy * P), [Iz]),
    ],
)
def test_gibbs_states(model, H, observables):
    check(model, Mixed(sp.exp(-beta * H)), expm(-model.matrix((beta * H).subs(VALUES))), observables)


def test_a_density_beside_its_base():
    state = Mixed((1 + Iz * Z + Ix) * 3, {Sz: Level(1)})
    density = SPINS.matrix((1 + Iz * Z + Ix) * Sz * (Sz + 1))
    check(SPINS, state, density, [Iz * Z * Sz, Ix + Sx**2])
    rho = 1 + hop(0, 2, sp.I) / 2
    density = FERMIONS.matrix(rho * cd[1] * c[1] * c[3] * cd[3])
    check(FERMIONS, Mixed(rho, {c[1]: Fock(1)}), density, [cd[0] * cd[1] * c[2] * c[1], cd[2] * c[0]])
    check(ONE_MODE, Mixed(r ** (ad * a)), np.diag(0.3 ** np.arange(40)), [Q**2])
    assert ud.expect(Sz**2, Mixed(Sx**2 + Sy**2 + Sz**2)) == R(2, 3)


def test_independent_spins_are_not_multiplied_out():
    spins = [ud.pauli(j)[2] for j in range(40)]
    value = ud.expect(spins[3] * spins[7], Mixed(sp.exp(-beta * sum(spins))))
    assert number(value) == pytest.approx(np.tanh(1.2) ** 2)


def test_initial_states_of_moment_equations():
    system = ud.moment_equations(ad * b + bd * a, [], [ad * a])
    solution = system.solve([0, 0.4], initial=Pure(ad + sp.I * bd))
    assert solution[ad * a][-1] == pytest.approx((1 + np.sin(0.8)) / 2)
    solution = system.solve([0, 0.4], initial=Mixed(sp.exp(-ad * a)))
    assert solution[ad * a][-1] == pytest.approx(np.cos(0.4) ** 2 / (np.e - 1))
    solution = ud.moment_equations(Iz, [], [Ix]).solve([0, 0.4], initial={Iz: SpinCoherent(1, 2)})
    assert solution[Ix][-1] == pytest.approx(np.sin(1) * np.cos(2.4) / 2)
    exact = system.solve_exact(initial=Pure(ad + sp.exp(sp.I * phi) * bd))[ad * a]
    (time,) = exact.free_symbols - {phi}
    assert number(exact.subs(time, t)) == pytest.approx((1 + np.sin(1.6) * np.sin(-1.2)) / 2)


@pytest.mark.parametrize("size", [HALF, 1, R(5, 2)])
def test_spin_coherent_states(size):
    x, y, z, *_ = spin_matrices(float(size))
    ket = (expm(1.2j * z) @ expm(-0.7j * y))[:, 0]
    model, density = Model().spin("J", stand_in=float(size)), np.outer(ket, ket.conj())
    up, down = ud.spin_ladder("J")
    observables = [
        Jx * Jy**2 * Jz,
        up**2 * Jz * down,
        Jx * sp.exp(sp.I * t * Jz) * Jy**2,
        sp.cos(t * Jy) * Jz,
    ]
    observables += [sp.exp(sp.I * t * Jx**2) * Jy]
    check(model, {Jz: SpinCoherent(theta, phi, size)}, density, observables[:4])
    for observable in observables:
        value = ud.expect(observable, {Jz: SpinCoherent(theta, phi, s)}).subs(s, size).doit()
        assert number(value) == pytest.approx(np.trace(density @ model.matrix(observable.subs(VALUES))))
    own = ud.spin("J", s=size)
    check(
        Model().spin("J", s=size),
        {own[2]: SpinCoherent(theta, phi)},
        density,
        [own[0] * own[1], sp.exp(own[0])],
    )


def test_a_pauli_site_and_a_spiral_of_spins():
    assert ud.expect(Y, {Z: SpinCoherent(theta, phi)}) == sp.sin(theta) * sp.sin(phi)
    j = sp.Wild("j")
    spiral = {ud.spin("K", j, s=2)[2]: SpinCoherent(sp.pi / 2, j * phi)}
    assert ud.expect(ud.spin("K", 3, s=2)[0], spiral) == 2 * sp.cos(3 * phi)


def test_exponentials_of_sums_factorize():
    weights, (Xi, _, Zi) = sp.IndexedBase("g"), ud.pauli(i)
    expr = sp.exp(sp.I * t * sp.Sum(weights[i] * Zi, (i, 1, N))) * sp.cos(sp.Sum(Xi, (i, 1, N))) * Ix
    value = ud.expect(expr, {ud.pauli(sp.Wild("j"))[2]: Bloch(0, HALF, r), Iz: Bloch(1, 0, 0)})
    x, y, z = (2 * m for m in spin_matrices(0.5)[:3])
    rho = (np.eye(2) + y / 2 + 0.3 * z) / 2
    terms = (
        [np.trace(rho @ expm(0.8j * g * z) @ expm(sign * 1j * x)) for g in (1, 2, 3)] for sign in (1, -1)
    )
    value = value.subs(N, 3).doit().subs({weights[k]: k for k in (1, 2, 3)})
    assert number(value) == pytest.approx(sum(reduce(np.multiply, factors) for factors in terms) / 4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Pure(a), "norm zero"),
        (lambda: Pure(0), "norm zero"),
        (lambda: Pure(cd[0] * cd[1] + cd[1] * cd[0]), "norm zero"),
        (lambda: Pure(a - alpha, {a: Coherent(alpha)}), "norm zero"),
        (lambda: Pure(ad, {a: Thermal(1)}), "must be a pure state"),
        (lambda: Pure(X, {Z: Bloch(0, 0, HALF)}), "must be a pure state"),
        (lambda: Pure(1 + Ix), "No state is given"),
        (lambda: Pure(sp.exp(ad**2)), "infinite norm"),
        (lambda: Pure(sp.exp(alpha * (a**2 - ad**2))), "declared real"),
        (lambda: Pure(ad, Fock(1)), "is a dict"),
        (lambda: ud.expect(Ix, Pure(ad)), "No state is given"),
        (lambda: ud.expect(sp.cos(Q**3), Pure(sp.exp(r * ad**2))), "Gaussian"),
        (lambda: ud.expect(ud.spin("I", s=1)[2], Mixed(1 + Iz)), "different rules"),
        (lambda: ud.expect(a, Fock(1)), "Pure"),
        (lambda: Mixed(Iz), "trace zero"),
        (lambda: Mixed(0), "trace zero"),
        (lambda: Mixed(1 + sp.I * Iz), "not Hermitian"),
        (lambda: Mixed(sp.exp(sp.I * t * Iz)), "not Hermitian"),
        (lambda: Mixed(2 + c[0] + cd[0]), "odd in fermions"),
        (lambda: Mixed(sp.exp(-Jz)), "has a size"),
        (lambda: Mixed(1 + Iz, {Iz: Level(HALF)}), "lists it again"),
        (lambda: Mixed(sp.exp(ALL_Z**2)), "Wild key"),
        (lambda: Mixed(sp.exp(ALL_Z), {ud.pauli(1)[2]: Level(0)}), "apart from that sum"),
        (lambda: ud.expect(ud.pauli(0)[2], Mixed(sp.exp(ALL_Z))), "may reach others"),
        (lambda: ud.signal([], ALL_Z.subs(N, N + 1), Mixed(sp.exp(ALL_Z))), "may reach others"),
        (lambda: ud.expect(sp.exp(3 * ad * a), Pure(SQUEEZE.subs(r, 1))), "diverges"),
        (lambda: Pure(a ** (N + 1), {a: Fock(N)}), "norm zero"),
        (lambda: Mixed(1 + ud.pauli(i)[2] * ud.pauli(1)[2]), "may coincide"),
        (lambda: Mixed(sp.exp(beta * ad * a)), "infinite trace"),
        (lambda: Mixed(sp.exp(-(Q**2))), "diverges"),
        (lambda: Mixed(sp.exp(-ad * a - bd * b - 2 * ad * b - 2 * bd * a)), "diverges"),
        (lambda: Mixed(sp.exp((ad * a) ** 2)), "diverges"),
        (lambda: Mixed(ad * a), "diverges"),
        (lambda: SpinCoherent(sp.I, 0), "must be real"),
        (lambda: SpinCoherent(0, 0, R(1, 3)), "multiple of 1/2"),
        (lambda: ud.expect(Sz, {Sz: SpinCoherent(1, 0, 2)}), "own size"),
        (lambda: ud.expect(a, {a: SpinCoherent(1, 0)}), "not a state of"),
        (lambda: ud.expect(Jz, {Jz: SpinCoherent(1, 0)}), "size of a spin"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ud.UniDynError, match=message):
        call()


def stored_states():
    return [Pure(Ix - Sx, {Iz: Level(HALF), Sz: SpinCoherent(theta, 0)}), Mixed(sp.exp(-beta * ad * a))]


def test_stored_states_load():
    fixture = (Path(__file__).parents[1] / "stored" / "states-format-1.pickle").read_bytes()
    for data in (fixture, pickle.dumps(stored_states())):
        pure, mixed = pickle.loads(data)
        assert [pure, mixed] == stored_states()
        assert ud.expect(ad * a, mixed) == ud.expect(ad * a, stored_states()[1])
