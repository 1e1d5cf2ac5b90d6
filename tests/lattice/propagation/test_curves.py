"""``propagate`` against exact evolution. Its estimate must cover its error, and be small where that is due."""

import random
from math import factorial

import numpy as np
import pytest
import sympy as sp
from scipy import sparse
from scipy.sparse.linalg import expm_multiply
from scipy.special import j0, j1

import sympy_unidyn as ud
from tests.lattice.rings import Ring

j, k = sp.Wild("j"), sp.Wild("k")
P = ud.PauliString
X, Y, Z = ([ud.pauli(site)[axis] for site in range(8)] for axis in range(3))
HEISENBERG = ud.LatticeSum(P("XX") + P("YY") + P("ZZ"))
UP = {ud.pauli(j)[2]: ud.Bloch(0, 0, 1)}
NEEL = {ud.pauli(j)[2]: ud.Bloch(0, 0, (-1) ** j)}


def square_ising(h):
    Z = ud.pauli(0, 0)[2]
    return ud.LatticeSum(Z * ud.pauli(1, 0)[2] + Z * ud.pauli(0, 1)[2] + h * ud.pauli(0, 0)[0])


def assert_within(curve, exact, most):
    assert np.all(abs(curve.values - exact) <= curve.error + 1e-13)
    assert curve.error.max() <= most


def series(coefficients, times):
    return sum(complex(q) * times**n / factorial(n) for n, q in enumerate(coefficients))


def random_model(seed, size):
    """Couplings between neighbours on a ring, or between any pairs, and a field on every site."""
    rng = random.Random(seed)
    pairs = [(n, (n + 1) % size) if seed % 2 else rng.sample(range(size), 2) for n in range(size)] * 2
    bonds = sum(rng.uniform(-1, 1) * rng.choice((X, Y, Z))[a] * rng.choice((X, Y, Z))[b] for a, b in pairs)
    fields = sum(rng.uniform(-1, 1) * rng.choice((X, Y, Z))[n] for n in range(size))
    return bonds + fields, [np.array([rng.gauss(0, 1) for _ in range(3)]) for _ in range(size)]


def product_state(ring, directions):
    state, rho = {}, ring.identity.toarray() / ring.size
    for n, vector in enumerate(directions):
        x, y, z = vector / np.linalg.norm(vector) * 0.999
        state[Z[n]] = ud.Bloch(x, y, z)
        rho = ring.matrix(1 + x * X[n] + y * Y[n] + z * Z[n]) @ rho
    return state, rho


@pytest.mark.filterwarnings("ignore:propagate has not converged")
@pytest.mark.parametrize("seed", range(6))
def test_the_error_estimate_covers_the_error_at_every_threshold(seed):
    (H, directions), times = random_model(seed, 7), np.linspace(0, 2.5, 26)
    ring, A = Ring((7,), [H]), Z[0] + X[1] * X[2] / 2
    state, rho = product_state(ring, directions)
    energies, vectors = np.linalg.eigh(ring.matrix(H).toarray())
    a, rho = (vectors.conj().T @ m @ vectors for m in (ring.matrix(A).toarray(), rho))
    waves = np.exp(1j * np.outer(times, energies))
    for given, weights in ((state, a * rho.T), (None, abs(a) ** 2 / np.sum(abs(a) ** 2))):
        exact = np.einsum("tj,jk,tk->t", waves, weights, waves.conj())
        for threshold, most in ((3e-2, 3), (3e-3, 0.5), (1e-4, 0.02), (0, 1e-11)):
            assert_within(ud.propagate(H, A, times, given, threshold=threshold), exact, most)


@pytest.mark.parametrize("seed", range(3))
def test_dissipators_follow_the_liouvillian(seed):
    (H, directions), times = random_model(seed, 4), np.linspace(0, 3, 7)
    lowering = [(X[n] - sp.I * Y[n]) / 2 for n in range(4)]
    D = [[0.4, lowering[0]], [0.2, Z[1]], [0.3, lowering[2] + sp.I * lowering[3]], [0.1, X[0] * Y[3]]]
    ring, A = Ring((4,), [H]), lowering[1] * Z[2]
    state, rho = product_state(ring, directions)
    one, h = ring.identity, ring.matrix(H)
    generator = -1j * (sparse.kron(h, one) - sparse.kron(one, h.T))
    for rate, jump in D:
        c = ring.matrix(jump)
        loss = c.conj().T @ c
        generator += rate * (
            sparse.kron(c, c.conj()) - (sparse.kron(loss, one) + sparse.kron(one, loss.T)) / 2
        )
    path = expm_multiply(generator.tocsr(), rho.ravel(), start=0, stop=3, num=7)
    exact = path @ ring.matrix(A).toarray().T.ravel()
    for threshold, most in ((1e-2, 0.5), (None, 1e-6)):
        assert_within(ud.propagate(H, A, times, state, D, threshold), exact, most)


def test_free_fermion_chains_give_bessel_functions():
    H, times = ud.LatticeSum(P("XX") + P("YY")) / 4, np.linspace(0, 20, 41)
    assert_within(ud.propagate(H, Z[0], times), j0(times) ** 2, 1e-6)
    assert_within(ud.propagate(H, Z[3], times, NEEL), -j0(2 * times), 1e-6)
    assert_within(ud.propagate(H, ud.LatticeSum(Z[0], momentum=(sp.pi,)), times, NEEL), j0(2 * times), 1e-6)
    assert_within(
        ud.propagate(H, ud.LatticeSum(Z[0], momentum=(0.8,)), times), j0(2 * np.sin(0.4) * times), 1e-6
    )
    critical = ud.propagate(ud.LatticeSum(P("XX") + P("Z")), ud.LatticeSum(P("Z")), times[1:] / 4, UP)
    assert_within(critical, 0.5 + j1(2 * times[1:]) / (2 * times[1:]), 1e-6)


def test_the_critical_ising_chain_has_a_gaussian_autocorrelation():
    times = np.linspace(0, 2, 11)
    assert_within(ud.propagate(ud.LatticeSum(P("XX") + P("Z")), X[0], times), np.exp(-2 * times**2), 1e-6)


def test_a_domain_wall_melts_as_free_fermions_do():
    H, times = ud.LatticeSum(P("XX") + P("YY")) / 4, np.linspace(0, 6, 13)
    wall = {ud.pauli(j)[2]: ud.Bloch(0, 0, sp.sign(sp.S.Half - j))}
    assert_within(ud.propagate(H, Z[0], times, wall), j0(times) ** 2, 1e-6)


def test_the_square_lattice_is_within_its_estimate_of_a_torus():
    """On 4 by 4 sites, nothing of this size has gone round by t = 0.2."""
    H, A, times = square_ising(3), ud.pauli(0, 0)[2], np.linspace(0, 0.2, 5)
    ring = Ring((4, 4), [H.density])
    path = expm_multiply(-1j * ring.matrix(H), np.eye(1, ring.size)[0], start=0, stop=0.2, num=5)
    exact = abs(path) ** 2 @ ring.matrix(A).diagonal()
    up = {ud.pauli(j, k)[2]: ud.Bloch(0, 0, 1)}
    for threshold, most in ((1e-2, 0.1), (1e-3, 1e-2), (5e-5, 1e-3)):
        assert_within(ud.propagate(H, A, times, up, threshold=threshold), exact, most)


def triangular():
    here, *others = (ud.pauli(*site) for site in ((0, 0), (1, 0), (0, 1), (1, -1)))
    return ud.LatticeSum(sum(here[axis] * there[axis] for there in others for axis in range(3)) / 4)


def honeycomb():
    a, *b = ud.pauli(0, 0, "a"), ud.pauli(0, 0, "b"), ud.pauli(-1, 0, "b"), ud.pauli(0, -1, "b")
    return ud.LatticeSum(sum(a[axis] * b[axis][axis] for axis in range(3)) / 2 + (a[2] + b[0][2]) / 3)


SINGLET = ud.Pure(X[0] - X[1], {Z[0]: ud.Bloch(0, 0, 1), Z[1]: ud.Bloch(0, 0, 1)})
S = [ud.spin("S", site, s=sp.S.Half) for site in range(2)]
QUENCHES = {
    "staggered": (HEISENBERG, ud.LatticeSum(Z[0], momentum=(sp.pi,)), NEEL, None),
    "spiral": (
        HEISENBERG + ud.LatticeSum(P("XY") - P("YX")) / 2,
        ud.LatticeSum(X[0] + Y[0] * Z[1], momentum=(2 * sp.pi / 3,)),
        {ud.pauli(j)[2]: ud.Bloch(sp.cos(2 * sp.pi * j / 3), sp.sin(2 * sp.pi * j / 3), 0)},
        None,
    ),
    "dimers": (HEISENBERG, Z[0] * Z[1], SINGLET, None),
    "dimers, summed": (HEISENBERG, ud.LatticeSum(Z[0] * Z[2]), SINGLET, None),
    "cluster": (
        ud.LatticeSum(P("XX") + P("Z") / 2 + P("X") / 3),
        P("ZXZ"),
        ud.MatrixProductState([[[1, 1], [0, 0]], [[0, 0], [1, -1]]]),
        None,
    ),
    "complex tensors": (
        HEISENBERG,
        ud.LatticeSum(P("XY")),
        ud.MatrixProductState([[[1, 0.5j], [0.25, 0]], [[0, 0.5], [1, -0.5]]]),
        None,
    ),
    "decay": (ud.LatticeSum(P("ZZ") + P("X")), ud.LatticeSum(Z[0]), UP, [[0.5, (X[0] - sp.I * Y[0]) / 2]]),
    "pair decay": (HEISENBERG, Z[0], NEEL, [[0.1, X[0] + X[1] - sp.I * (Y[0] + Y[1])]]),
    "spins": (
        ud.LatticeSum(S[0][0] * S[1][0] + 2 * S[0][2] * S[1][2] + S[0][1]),
        S[0][2] + 3,
        {ud.spin("S", j, s=sp.S.Half)[2]: ud.SpinCoherent(1, 0)},
        None,
    ),
    "stripes": (triangular(), ud.pauli(0, 0)[2], {ud.pauli(j, k)[2]: ud.Bloch(0, 0, (-1) ** j)}, None),
    "honeycomb": (
        honeycomb(),
        ud.LatticeSum(ud.pauli(0, 0, "a")[0]),
        {ud.pauli(j, k, "a")[2]: ud.Bloch(1, 0, 0), ud.pauli(j, k, "b")[2]: ud.Bloch(0, 0.6, 0.8)},
        None,
    ),
    "finite, entangled": (
        X[0] * X[1] + Z[1] * Y[2] + Z[0],
        Y[0] * X[1] + Z[1] * Z[0],
        ud.Pure(X[0] - X[1], {Z[n]: ud.Bloch(0, 0, 1) for n in range(3)}),
        None,
    ),
}


@pytest.mark.parametrize("symmetry", [True, False])
@pytest.mark.parametrize("name", QUENCHES)
def test_early_times_follow_the_exact_series(name, symmetry):
    (H, A, state, D), times = QUENCHES[name], np.array([0, 0.01, 0.02])
    exact = series(ud.quench_coefficients(H, A, 5, state=state, D=D), times)
    assert abs(exact[-1] - exact[0]) > 1e-5
    curve = ud.propagate(H, A, times, state, D, 1e-9, symmetry=symmetry)
    assert abs(curve.values - exact).max() < 2e-7


@pytest.mark.parametrize(
    "H, A",
    [
        (HEISENBERG, ud.LatticeSum(Z[0], momentum=(1.1,))),
        (HEISENBERG, ud.LatticeSum(X[0] * Y[1] - Y[0] * X[1] + Z[0] / 2, momentum=(sp.pi / 2,))),
        (triangular(), ud.LatticeSum(ud.pauli(0, 0)[2], momentum=(0.5, 2))),
        (honeycomb(), ud.pauli(0, 0, "b")[1] + 1),
    ],
)
def test_autocorrelations_follow_the_moments(H, A):
    times = np.array([0, 0.02, 0.04])
    even = sum(
        (-1) ** n * float(mu) * times ** (2 * n) / factorial(2 * n)
        for n, mu in enumerate(ud.moments(H, A, 4))
    )
    assert abs(ud.propagate(H, A, times, threshold=1e-9).values.real - even).max() < 1e-8


def test_the_units_of_time_and_of_the_observable_do_not_matter():
    H, times = ud.LatticeSum(P("XX") + P("Z") + P("X") / 2), np.linspace(0, 1, 5)
    plain = ud.propagate(H, Z[0], times, UP, threshold=1e-4)
    scaled = ud.propagate(2**30 * H, Z[0] / 2**40, times / 2**30, UP, threshold=1e-4)
    assert np.allclose(scaled.values * 2**40, plain.values, 0, 1e-12) and scaled.strings == plain.strings


def test_what_does_not_move():
    assert ud.propagate(HEISENBERG, ud.LatticeSum(Z[0]), [0, 5]).values == pytest.approx([1, 1], abs=1e-6)
    assert ud.propagate(0, Z[0] + 2, [0, 5], {Z[0]: ud.Bloch(0, 0, 1)}).values.tolist() == [3, 3]
    assert ud.propagate(HEISENBERG, 0, [0, 5], UP).values.tolist() == [0, 0]
    assert ud.propagate(HEISENBERG, Z[0], 0).values == 1


@pytest.mark.parametrize("field", [0, 1])
def test_many_weak_couplings_add_up_in_the_estimate(field):
    """Each is below the threshold, and together they turn the central spin by an angle above it."""
    H, times = Z[0] * (field + sum(ud.pauli(n)[2] for n in range(1, 41)) / 5000), np.linspace(0, 1, 5)
    curve = ud.propagate(H, Y[0], times, {**UP, Z[0]: ud.Bloch(1, 0, 0)}, threshold=1e-3)
    assert_within(curve, np.sin((2 * field + 0.016) * times), 0.15)


def test_a_long_range_tail_adds_up_in_the_estimate():
    couplings, times = {r: 1 / r**2 for r in range(1, 41)}, np.linspace(0, 0.2, 11)
    H = ud.LatticeSum(sum(J * Z[0] * ud.pauli(r)[2] for r, J in couplings.items()))
    curve = ud.propagate(H, Y[0], times, {**UP, Z[0]: ud.Bloch(1, 0, 0)}, threshold=1e-3)
    assert_within(curve, np.sin(4 * sum(couplings.values()) * times), 0.5)


def test_a_state_that_sees_no_string_that_was_kept_is_no_sign_of_convergence():
    spins, times = [ud.pauli(n) for n in range(12)], np.linspace(0, 1, 5)
    H, parity = sp.pi / 4 * sum(s[0] for s in spins), sp.Mul(*(s[2] for s in spins))
    curve = ud.propagate(H, parity, times, {ud.pauli(j)[2]: ud.Bloch(0, 1, 0)}, threshold=0.1)
    assert_within(curve, np.sin(np.pi / 2 * times) ** 12, 2)


def test_a_momentum_that_does_not_fit_the_state_gives_zero_at_once():
    curve = ud.propagate(HEISENBERG, ud.LatticeSum(Z[0], momentum=(1,)), [0, 9], NEEL)
    assert not curve.values.any() and not curve.error.any()


def test_thousands_of_turns_in_the_laboratory_frame():
    times = np.linspace(0, 10, 7)
    assert_within(ud.propagate(200 * (Z[0] + Z[1]) + X[0] * X[1], Z[0], times, NEEL), np.cos(2 * times), 1e-9)
