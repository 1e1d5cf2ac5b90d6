import pickle
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import j0, j1

import sympy_unidyn as ud

h, g, t = sp.symbols("h g t", real=True)


def moments_of(squares):
    """Sums over closed walks on the chain, in which a step down from site n weighs b_n**2."""
    walks, moments = {0: 1}, [1]
    for step in range(1, 2 * len(squares) + 1):
        later = {}
        for site, weight in walks.items():
            if site < 2 * len(squares) - step:
                later[site + 1] = later.get(site + 1, 0) + weight
            if site:
                later[site - 1] = later.get(site - 1, 0) + weight * squares[site - 1]
        walks = later if isinstance(squares[-1], Fraction) else {k: sp.expand(v) for k, v in later.items()}
        if step % 2 == 0:
            moments.append(walks[0])
    return moments


@cache
def ring(sites):
    """The mixed-field Ising ring at h_x = h_z = 1 and its magnetization, as integer matrices."""

    def on(matrix, j):
        left, right = (scipy.sparse.identity(2**k, dtype=np.int64) for k in (j, sites - j - 1))
        return scipy.sparse.kron(scipy.sparse.kron(left, np.array(matrix)), right, format="csr")

    X, Z = ([on(m, j) for j in range(sites)] for m in ([[0, 1], [1, 0]], [[1, 0], [0, -1]]))
    H = sum(X[j] @ X[(j + 1) % sites] + X[j] + Z[j] for j in range(sites))
    return H, sum(Z).toarray().astype(np.int64)


@cache
def ring_moments(sites, order):
    H, A = ring(sites)
    H, A = H.tocoo(), A.astype(object)
    norms = []
    for n in range(order + 1):
        norms.append((A * A).sum())
        product = np.zeros_like(A)
        for row, column, value in zip(H.row, H.col, H.data, strict=True):
            product[row] += int(value) * A[column]
        A = product - (-1) ** n * product.T
    return [sp.Rational(norm, norms[0]) for norm in norms]


@cache
def spectrum(sites):
    """The frequencies and weights of C(t), by exact diagonalization."""
    H, A = ring(sites)
    energies, states = np.linalg.eigh(H.toarray())
    weights = (states.T @ A @ states).ravel() ** 2
    return np.subtract.outer(energies, energies).ravel(), weights / weights.sum()


def exact_autocorrelation(sites, times):
    frequencies, weights = spectrum(sites)
    return np.array([weights @ np.cos(frequencies * time) for time in times])


def test_order_60_is_exact():
    # The moments of 1/cosh(t) are the Euler numbers, and those of a Gaussian are double factorials.
    assert ud.lanczos_coefficients([abs(sp.euler(2 * n)) for n in range(61)]) == list(range(1, 61))
    gaussian = [sp.factorial2(2 * n - 1) for n in range(61)]
    assert ud.lanczos_coefficients(gaussian) == [sp.sqrt(n) for n in range(1, 61)]


@given(st.lists(st.fractions(Fraction(1, 9), 50, max_denominator=9), min_size=1, max_size=12))
def test_any_chain_is_recovered_from_its_moments(squares):
    assert [b**2 for b in ud.lanczos_coefficients(moments_of(squares))] == squares


def test_order_44_of_a_ring_agrees_with_orthogonalized_lanczos_vectors():
    frequencies, weights = spectrum(6)
    basis, expected = [np.sqrt(weights)], []
    for _ in range(44):
        vector = frequencies * basis[-1]
        for _ in range(2):
            vector -= np.array(basis).T @ (np.array(basis) @ vector)
        expected.append(np.linalg.norm(vector))
        basis.append(vector / expected[-1])
    assert [float(b) for b in ud.lanczos_coefficients(ring_moments(6, 44))] == pytest.approx(
        expected, rel=1e-9
    )


def test_huge_exact_roots_behave_as_numbers():
    square = sp.Rational(7 * 3**10000 + 1, 3**10000)
    (b,) = ud.lanczos_coefficients([1, square])
    assert b**2 == square and b**3 == square * b and b**-2 == 1 / square and b > 2
    assert float(2 * b / 3) == pytest.approx(2 * 7**0.5 / 3, rel=1e-15)
    assert abs(b.evalf(60) - sp.sqrt(7).evalf(70)) < 1e-58
    assert sp.lambdify(t, b * t)(2.0) == pytest.approx(2 * 7**0.5, rel=1e-15)
    assert str(b).startswith("sqrt(") and sp.latex(b).startswith(r"\sqrt{\frac{")
    assert pickle.loads(pickle.dumps(b)) == b
    assert ud.lanczos_coefficients([1, square**2]) == [square]


def test_digits_are_all_correct():
    exact = ud.lanczos_coefficients(ring_moments(6, 44))
    for b, rounded in zip(exact, ud.lanczos_coefficients(ring_moments(6, 44), digits=40), strict=True):
        assert rounded.is_Float and abs(sp.Rational(rounded) ** 2 / b**2 - 1) < sp.Rational(1, 10**39)


@pytest.mark.parametrize(
    "squares",
    [
        [4 * h**2, 4 + g**2, h**2 + g**2, 3 * g**4 + 1, 9],
        [1 / h**2, h**2, 2, g**2 / 3],
        [sp.cos(h) ** 2, 1 + sp.sin(h) ** 2, sp.exp(g)],
        [sp.sqrt(2), 1 + sp.sqrt(5), 3, sp.sqrt(10)],
        [sp.pi, 1 + sp.E, sp.sqrt(2) * h**2],
    ],
)
def test_symbolic_and_irrational_moments(squares):
    found = ud.lanczos_coefficients(moments_of(squares))
    assert [sp.simplify(b**2 - square) for b, square in zip(found, squares, strict=True)] == [0] * len(
        squares
    )


def test_generic_moments():
    m2, m4, m6 = sp.symbols("m2 m4 m6")
    expected = [m2, m4 / m2 - m2, (m6 * m2 - m4**2) / (m2 * (m4 - m2**2))]
    found = ud.lanczos_coefficients([1, m2, m4, m6])
    assert [sp.cancel(b**2 - square) for b, square in zip(found, expected, strict=True)] == [0, 0, 0]


def test_a_closed_krylov_space_ends_the_list_at_zero():
    assert ud.lanczos_coefficients([1]) == []
    assert ud.lanczos_coefficients([1, 0, 0]) == [0]
    assert ud.lanczos_coefficients([1, 4, 16, 64, 256]) == [2, 0]
    assert ud.lanczos_coefficients([(2 * h) ** (2 * n) for n in range(6)]) == [2 * abs(h), 0]
    assert ud.lanczos_coefficients([1, 2 * sp.sqrt(2), 8, 16 * sp.sqrt(2)])[1:] == [0]
    assert ud.lanczos_coefficients([1, sp.cos(h) ** 2, (1 - sp.sin(h) ** 2) ** 2, sp.cos(h) ** 6])[1:] == [0]
    rounded = ud.lanczos_coefficients([float(m) for m in moments_of([sp.S(1) / 3, sp.S(2) / 7, 0, 1, 1])])
    assert [float(b) ** 2 for b in rounded] == pytest.approx([1 / 3, 2 / 7, 0], rel=1e-12)
    assert ud.lanczos_coefficients([1, 0.0, 0.0]) == [0]


def test_rounded_moments_give_only_the_digits_that_they_fix():
    moments = [m * sp.Rational(10, 7) ** n for n, m in enumerate(ring_moments(6, 44))]
    exact = ud.lanczos_coefficients(moments)
    found = ud.lanczos_coefficients(np.array(moments[:15], dtype=float))
    assert found[0]._prec > found[-1]._prec
    for b, rounded in zip(exact, found, strict=False):
        assert abs(sp.Rational(rounded) / b - 1).evalf() < 2.0 ** (4 - rounded._prec)
    with pytest.raises(ud.UniDynError, match=r"fewer than 4 digits of b_\d+.*Rational"):
        ud.lanczos_coefficients([float(m) for m in moments])
    precise = ud.lanczos_coefficients([m.evalf(80) for m in moments])
    assert abs((precise[-1] / exact[-1]).evalf(40) - 1) < 1e-30


def test_floats_beside_symbols():
    found = ud.lanczos_coefficients(
        [sp.S(m).subs(g, 0.3) for m in moments_of([h**2 + g, 2 * g, 1 + h**2, 0, 1])]
    )
    assert [float(b.subs(h, 2)) ** 2 for b in found] == pytest.approx([4.3, 0.6, 5, 0], rel=1e-10)


@pytest.mark.parametrize(
    ("moments", "message"),
    [
        ([], "must start with mu_0 = 1"),
        ([16, 640], "put 1 in front"),
        ([1, 4, 10], r"b_2\*\*2 would be -1.5"),
        ([1, 4.0, 10.0], r"b_2\*\*2 would be -1.5"),
        ([1, sp.I], "No Hermitian H"),
        ([1, 2.0j], "real number"),
        ([1, 0, 2, 0, 8], r"moments\[2\].*without the odd"),
        ([1, 0.0, 2.0], "without the odd"),
        ([1, 4, 16, 65], r"b_2 = 0 fixes.*moments\[3\]"),
        ([1, sp.oo], "finite"),
        ([1, float("nan")], "finite"),
        ([1, ud.pauli(0)[0]], "finite scalars"),
        ([1, "2"], "SymPy expression or a number"),
        (3, "must be a list"),
        ({0: 1, 1: 2}, "must be a list"),
    ],
)
def test_bad_moments(moments, message):
    with pytest.raises(ud.UniDynError, match=message):
        ud.lanczos_coefficients(moments)


@pytest.mark.parametrize("digits", [0, 2.5, True])
def test_bad_digits(digits):
    with pytest.raises(ud.UniDynError, match="digits must"):
        ud.lanczos_coefficients([1, 2], digits=digits)


@pytest.mark.parametrize("order", [1, 2, 7, 12])
def test_bounds_enclose_a_ring_at_all_times(order):
    times = np.linspace(0, 3, 61)
    lower, upper = sp.lambdify(t, ud.autocorrelation_bounds(ring_moments(6, 44)[: order + 1], t))(times)
    exact = exact_autocorrelation(6, times)
    assert np.all(lower <= exact + 1e-12) and np.all(exact <= upper + 1e-12)
    assert np.max((upper - lower)[:2]) < 10.0**-order


def test_bounds_are_the_last_two_taylor_polynomials():
    lower, upper = ud.autocorrelation_bounds([h ** (2 * n) for n in range(4)], t)
    assert (lower, upper) == tuple(sp.cos(h * t).series(t, 0, n).removeO() for n in (8, 6))


def test_bounds_at_a_float_survive_cancellation():
    assert ud.autocorrelation_bounds([1] * 90, 40.0) == pytest.approx([np.cos(40.0)] * 2, abs=1e-14)


@pytest.mark.parametrize(("moments", "time"), [([1], t), ([1, 2], sp.I), ([1, 2], "t"), ([2, 2], t)])
def test_bad_bounds(moments, time):
    with pytest.raises(ud.UniDynError):
        ud.autocorrelation_bounds(moments, time)


TIMES = np.linspace(0.01, 12, 25)


@pytest.mark.parametrize(
    ("lanczos", "extrapolation", "expected"),
    [
        ([1], "linear", 1 / np.cosh(TIMES)),
        ([0.5, 1], "linear", 1 / np.cosh(TIMES / 2)),
        (range(1, 30), "linear", 1 / np.cosh(TIMES)),
        ([2**0.5], lambda n: (n * (n + 1)) ** 0.5, 1 / np.cosh(TIMES) ** 2),
        ([sp.sqrt(n) for n in range(1, 7)], "sqrt", np.exp(-(TIMES**2) / 2)),
        ([1], "constant", j1(2 * TIMES) / TIMES),
        ([sp.sqrt(2), 1, 1, 1, 1, 1], "linear", j0(2 * TIMES)),
        ([3], None, np.cos(3 * TIMES)),
        ([3, 4, 0], "linear", (16 + 9 * np.cos(5 * TIMES)) / 25),
        ([3], lambda n: 4 * (n == 2), (16 + 9 * np.cos(5 * TIMES)) / 25),
        ([0], "linear", np.ones(25)),
    ],
)
def test_chains_with_closed_forms(lanczos, extrapolation, expected):
    assert ud.autocorrelation(lanczos, TIMES, extrapolation=extrapolation) == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.parametrize(
    ("name", "growth"), [("linear", lambda n: n), ("logarithmic", lambda n: n / np.log(n + 1))]
)
@pytest.mark.parametrize("alternation", [0.3, -0.3])
def test_the_stated_law_is_fitted_and_followed(name, growth, alternation):
    # Until t = 8 no wave comes back from the end of 1,500 sites.
    n = np.arange(1, 1500)
    hoppings, times = 0.2 * growth(n) + 1 + alternation * (-1) ** n, np.linspace(0, 8, 9)
    hoppings[:3] = 2, 1, 3
    expected = ud.autocorrelation(hoppings, times, extrapolation=None)
    assert ud.autocorrelation(hoppings[:9], times, extrapolation=name) == pytest.approx(expected, abs=1e-8)


def test_falling_coefficients_are_continued_level():
    falling = ud.autocorrelation([5, 4, 3, 2], TIMES)
    assert np.array_equal(falling, ud.autocorrelation([5, 4, 3, 2], TIMES, extrapolation="constant"))


def test_the_recursion_method_follows_exact_diagonalization():
    lanczos, times = ud.lanczos_coefficients(ring_moments(6, 44)), np.linspace(0, 2, 21)
    assert ud.autocorrelation(lanczos, times) == pytest.approx(exact_autocorrelation(6, times), abs=1e-6)
    # A ring of three closes its Krylov space, so the result holds at any time.
    lanczos, times = ud.lanczos_coefficients(ring_moments(3, 30)), np.linspace(0, 200, 21)
    assert lanczos[-1] == 0
    assert ud.autocorrelation(lanczos, times) == pytest.approx(exact_autocorrelation(3, times), abs=1e-10)


@pytest.mark.parametrize("unit", [1e-170, 1e9, 1e170])
def test_the_unit_of_time_does_not_matter(unit):
    found = ud.autocorrelation([n * unit for n in range(1, 6)], TIMES / unit)
    assert found == pytest.approx(1 / np.cosh(TIMES), abs=1e-8)


def test_times_keep_their_shape():
    found = ud.autocorrelation([1], [[0, -1], [sp.Rational(1, 2), sp.pi]])
    assert found == pytest.approx(1 / np.cosh([[0, 1], [0.5, np.pi]]), abs=1e-8)
    assert ud.autocorrelation([1], 0).shape == () and ud.autocorrelation([1], []).shape == (0,)


@pytest.mark.parametrize(
    ("lanczos", "times", "extrapolation", "message"),
    [
        ([], [1], "linear", "empty"),
        ([2 * h], [1], "linear", "b_1 depends on h"),
        ([1, -2], [1], "linear", "b_2 is -2"),
        ([sp.I], [1], "linear", "real"),
        ([1], t, "linear", "times must"),
        ([1], [1j], "linear", "times must"),
        ([1], ["1"], "linear", "times must"),
        ([1], [np.inf], "linear", "times must"),
        ([1], [1], "cubic", "'linear', 'logarithmic'"),
        ([1], [1], lambda n: 2.5 - n, "b_3 = -0.5"),
        ([1], [1], lambda n: h, r"extrapolation\(2\) must"),
        ([1], [1], lambda n: n**2 * (1 + n % 3), "smooth"),
        ([1], [1e9], "linear", "size_limit"),
    ],
)
def test_bad_autocorrelation(lanczos, times, extrapolation, message, monkeypatch):
    monkeypatch.setattr("sympy_unidyn.lattice.recursion.chain._DEEPEST", 600)
    with pytest.raises(ud.UniDynError, match=message):
        ud.autocorrelation(lanczos, times, extrapolation=extrapolation)
