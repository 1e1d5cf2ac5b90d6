"""Correlations and spectra against explicit Liouvillians, QuTiP and textbook formulas."""

import numpy as np
import pytest
import qutip as qt
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from sympy import I, Rational

import sympy_unidyn as ud
from sympy_unidyn import moment_equations
from tests.lindblad.liouvillians import Liouvillian

Omega, gamma, kappa, n, tau = sp.symbols("Omega gamma kappa n tau", positive=True)
w, Delta, t = sp.symbols("w Delta t", real=True)
(a, ad), (b, bd), E = ud.boson(), ud.boson("b"), ud.transitions("E", ["g", "e"])
down, up, excited = E("g", "e"), E("e", "g"), E("e", "e")
DELAYS, FREQUENCIES = np.array([0, 0.4, 1.7]), np.array([-2.1, 0, 0.6, 3])
LOWER = np.array([[0, 1], [0, 0]])


def atom(order=None, detuning=0):
    return moment_equations(detuning * excited + Omega * (up + down) / 2, [[gamma, down]], [excited], order)


def test_the_mollow_spectrum():
    steady = atom().steady_state()
    below = (gamma**2 + 2 * Omega**2) ** 2 + (5 * gamma**2 - 8 * Omega**2) * w**2 + 4 * w**4
    expected = 8 * gamma * Omega**4 * (2 * gamma**2 + Omega**2 + 2 * w**2)
    expected /= (gamma**2 + 2 * Omega**2) * (gamma**2 + 4 * w**2) * below
    found = steady.spectrum(up, down, w)
    assert sp.cancel(found - expected) == 0 and sp.count_ops(found) <= sp.count_ops(expected) + 6
    assert atom().steady_state({Omega: 4, gamma: 1}).spectrum(up, down, 0) == Rational(4096, 3993)
    assert steady.spectrum(up, down, w - Delta) == found.subs(w, w - Delta)


@pytest.mark.parametrize("order", [None, 1])
def test_antibunching(order):
    steady, m = atom(order).steady_state(), sp.sqrt(Omega**2 - gamma**2 / 16)
    expected = 1 - sp.exp(-3 * gamma * tau / 4) * (sp.cos(m * tau) + 3 * gamma / (4 * m) * sp.sin(m * tau))
    found = steady.correlation(excited, down, tau, left=up) / steady[excited] ** 2
    for values in ({Omega: 3, gamma: 1, tau: 0.7}, {Omega: 0.1, gamma: 2, tau: 1.1}):
        assert complex(found.subs(values)) == pytest.approx(complex(expected.subs(values)))


@pytest.mark.parametrize("values", [(2, 1, 1), (2.0, 0.7, -0.4), (0.25, 1.0, 0), (Rational(1, 4), 1, 0)])
def test_formulas_and_arrays_agree_with_the_liouvillian_also_at_an_exceptional_point(values):
    steady = atom(detuning=Delta).steady_state(dict(zip((Omega, gamma, Delta), values, strict=True)))
    drive, rate, detuning = map(float, values)
    exact = Liouvillian(np.array([[0, drive / 2], [drive / 2, detuning]]), [rate**0.5 * LOWER])
    rho = exact.steady()
    correlation, spectrum = (
        exact.correlation(LOWER.T, LOWER @ rho, DELAYS),
        exact.spectrum(LOWER.T, LOWER, rho, FREQUENCIES),
    )
    assert np.allclose(steady.correlation(up, down, DELAYS), correlation, atol=1e-12)
    assert np.allclose(sp.lambdify(tau, steady.correlation(up, down, tau))(DELAYS), correlation, atol=1e-10)
    assert np.allclose(steady.spectrum(up, down, FREQUENCIES), spectrum, atol=1e-12)
    assert np.allclose(sp.lambdify(w, steady.spectrum(up, down, w))(FREQUENCIES), spectrum, atol=1e-10)
    assert complex(steady.correlation(up, down, 0.4)) == pytest.approx(correlation[1])


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_random_three_level_systems(seed):
    random, T = np.random.default_rng(seed), ud.transitions("T", 3)
    H, jump, A, B, C = random.integers(-3, 4, (5, 3, 3)) + 1j * random.integers(-2, 3, (5, 3, 3))
    H = H + H.conj().T

    def operator(matrix):
        return sum(complex(x) * T(*index) for index, x in np.ndenumerate(matrix))

    steady, exact = (
        moment_equations(operator(H), [[1, operator(jump)]], [T(1, 1)]).steady_state(),
        Liouvillian(H, [jump]),
    )
    rho = exact.steady()
    found = steady.correlation(operator(A), operator(B), DELAYS / 9, left=operator(C))
    assert np.allclose(found, exact.correlation(A, B @ rho @ C, DELAYS / 9))
    assert np.allclose(
        steady.spectrum(operator(A), operator(B), FREQUENCIES), exact.spectrum(A, B, rho, FREQUENCIES)
    )


@pytest.mark.parametrize("order", [None, 2])
def test_a_thermal_mode_adds_the_moments_that_it_needs(order):
    steady = moment_equations(
        Delta * ad * a, [[kappa * (n + 1), a], [kappa * n, ad]], [a], order
    ).steady_state()
    assert sp.simplify(steady.correlation(ad, a, tau) - n * sp.exp((I * Delta - kappa / 2) * tau)) == 0
    assert sp.cancel(steady.spectrum(ad, a, w) - 4 * n * kappa / (kappa**2 + 4 * (w - Delta) ** 2)) == 0
    assert sp.simplify(steady.correlation(ad * a, a, tau, left=ad) - n**2 * (1 + sp.exp(-kappa * tau))) == 0
    assert sp.cancel(steady.spectrum(ad * a, ad * a, w) - 2 * kappa * n * (n + 1) / (kappa**2 + w**2)) == 0


def test_symbols_count_as_real_unless_they_are_conjugated():
    x, k, f, omega = sp.symbols("x k f omega")
    H = x * ad * a + (f * ad**2 + sp.conjugate(f) * a**2) / 2
    formula = moment_equations(H, [[k, a]], [ad * a]).steady_state().spectrum(a, a, omega)
    q = qt.destroy(14).full()
    exact = Liouvillian(0.5 * q.T @ q + (0.1 + 0.2j) * q.T @ q.T / 2 + (0.1 - 0.2j) * q @ q / 2, [2**0.5 * q])
    found = sp.lambdify([x, k, f, omega], formula)(0.5, 2, 0.1 + 0.2j, FREQUENCIES)
    assert np.allclose(found, exact.spectrum(q, q, exact.steady(), FREQUENCIES), atol=1e-8)


def test_a_kerr_resonator_converges_with_the_order():
    q = qt.destroy(14)
    H, errors = 0.05 * q.dag() ** 2 * q**2 + 0.5 * (q + q.dag()), []
    exact = Liouvillian(H.full(), [q.full()])
    rho, q = exact.steady(), q.full()
    expected = [
        exact.spectrum(q.T, q, rho, FREQUENCIES),
        exact.spectrum(q.T @ q, q.T @ q, rho, FREQUENCIES),
        exact.correlation(q.T @ q, q @ rho @ q.T, DELAYS),
    ]
    for order in (2, 4):
        steady = moment_equations(0.05 * ad**2 * a**2 + 0.5 * (a + ad), [[1, a]], [a], order).steady_state()
        found = [
            steady.spectrum(ad, a, FREQUENCIES),
            steady.spectrum(ad * a, ad * a, FREQUENCIES),
            steady.correlation(ad * a, a, DELAYS, left=ad),
        ]
        errors.append([abs(x - y).max() / abs(y).max() for x, y in zip(found, expected, strict=True)])
    assert (np.array(errors[1]) < np.array(errors[0]) / 3).all() and max(errors[1]) < 5e-3, errors


@pytest.mark.parametrize(("U", "order", "tolerance"), [(0, None, 1e-10), (0.7, None, 1e-10), (0.05, 2, 2e-3)])
def test_odd_fermions_get_the_graded_sign(U, order, tolerance):
    (c, cd), (d, dd) = ud.fermion("c"), ud.fermion("d")
    p, q = (qt.fdestroy(2, k).full() for k in range(2))
    H, jumps = 0.4 * p.T @ p + p.T @ q + q.T @ p + U * p.T @ p @ q.T @ q, [p, 0.5**0.5 * q.T]
    rho, graded = Liouvillian(H, jumps).steady(), Liouvillian(H, jumps, -1)
    model = 0.4 * cd * c + cd * d + dd * c + U * cd * c * dd * d
    system = moment_equations(model, [[1, c], [0.5, dd]], [cd * c], order)
    steady = system.steady_state()
    assert np.allclose(
        steady.correlation(c, dd, DELAYS), graded.correlation(p, q.T @ rho, DELAYS), atol=tolerance
    )
    assert np.allclose(
        steady.correlation(cd, 1, DELAYS, left=c), graded.correlation(p.T, rho @ p, DELAYS), atol=tolerance
    )
    even = Liouvillian(H, jumps).correlation(q.T @ q, p @ rho @ p.T, DELAYS)
    assert np.allclose(steady.correlation(dd * d, c, DELAYS, left=cd), even, atol=10 * tolerance)
    late = system.solve([0, 50], {}).correlation(c, dd, 50, DELAYS)
    assert np.allclose(late, steady.correlation(c, dd, DELAYS), atol=1e-7)


def test_along_a_driven_trajectory():
    q, drive = qt.destroy(2), 3 * sp.exp(-((t - 1) ** 2))
    system = moment_equations(excited / 2 + drive * (up + down), [[1, down]], [excited])
    solution = system.solve(np.linspace(0, 2, 5), {excited: ud.Level("g")})
    H = [q.dag() * q / 2, [q + q.dag(), lambda t: 3 * np.exp(-((t - 1) ** 2))]]
    options = {"atol": 1e-12, "rtol": 1e-10}
    for start in (0.5, 1.23):
        rho = qt.mesolve(H, qt.fock_dm(2, 0), [0, start], [q], options=options).states[-1]
        for left, A, source, matrix in (
            (None, up, q * rho, q.dag()),
            (up, excited, q * rho * q.dag(), q.dag() * q),
        ):
            states = qt.mesolve(
                H, source, start + DELAYS, [q], options=options | {"normalize_output": False}
            ).states
            assert np.allclose(
                solution.correlation(A, down, start, DELAYS, left),
                [(matrix * x).tr() for x in states],
                atol=1e-7,
            )
    grid = solution.correlation(up, down, solution.times[:, None], DELAYS[::-1])
    assert grid.shape == (5, 3) and np.allclose(grid[:, -1], solution[excited])
    turning = solution.correlation(sp.exp(I * t) * up, t * down, 1.5, 0.4)
    assert turning == pytest.approx(1.5 * np.exp(1.9j) * grid[3, 1])


def test_a_trajectory_under_closure_tends_to_the_steady_state():
    system = moment_equations(0.1 * ad**2 * a**2 + 0.5 * (a + ad), [[1, a]], [a], 3)
    late = system.solve([0, 60], {}).correlation(ad * a, a, 60, DELAYS, left=ad)
    assert np.allclose(late, system.steady_state().correlation(ad * a, a, DELAYS, left=ad), atol=1e-8)


def test_a_parameter_in_the_earlier_operator_is_read_at_the_earlier_time():
    solution = moment_equations(0, [[2, a]], [ad * a], t=t).solve([0, 1], {a: ud.Fock(1)}, {w: t**2})
    assert solution.correlation(w * ad, w * a, 0.5, 1) == pytest.approx(1.5**2 * 0.5**2 * np.exp(-2))


def test_a_closed_form_has_correlations():
    system = moment_equations(Delta * ad * a + sp.cos(t) * (a + ad), [[kappa, a]], [a])
    formula = system.solve_exact({a: ud.Fock(2)}).correlation(ad, a, t, tau)
    values = {Delta: 0.3, kappa: 0.8}
    expected = system.solve([0, 1], {a: ud.Fock(2)}, values).correlation(ad, a, 0.9, DELAYS)
    assert np.allclose(sp.lambdify([t, tau], formula.subs(values))(0.9, DELAYS), expected)
    assert np.allclose(system.solve_exact({a: ud.Fock(2)}, values).correlation(ad, a, 0.9, DELAYS), expected)


def test_a_line_of_zero_width_is_not_dropped_quietly():
    steady = moment_equations(ad * a, [[1, b]], [ad * a]).steady_state(initial={a: ud.Thermal(1)})
    assert steady.correlation(ad, a, tau) == sp.exp(I * tau)
    for omega in (w, FREQUENCIES):
        with pytest.warns(RuntimeWarning, match="never decays"):
            steady.spectrum(ad, a, omega)


def test_plots():
    steady = atom().steady_state({Omega: np.array([1, 4]), gamma: 1})
    axes = steady.plot_spectrum(up, down, FREQUENCIES, ax=Figure().subplots())
    assert axes.lines[1].get_ydata()[1] == pytest.approx(4096 / 3993) and "= 4" in axes.lines[1].get_label()
    axes.figure.draw_without_rendering()
    axes = (
        atom()
        .steady_state({Omega: 1, gamma: 1})
        .plot_correlation(excited, down, DELAYS, up, Figure().subplots())
    )
    assert abs(axes.lines[0].get_ydata()[0]) < 1e-14
    axes.figure.draw_without_rendering()
    solution = atom().solve([0, 1], {excited: ud.Level("e")}, {Omega: 0, gamma: 2})
    axes = solution.plot_correlation(up, down, [0, 1], DELAYS, ax=Figure().subplots())
    assert np.allclose(axes.lines[1].get_ydata(), np.exp(-2 - DELAYS))
    axes.figure.draw_without_rendering()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.correlation(up, down, [-1, 0]), "negative"),
        (lambda s: s.correlation(up, down, -tau), "negative"),
        (lambda s: s.spectrum(up, down, [1j]), "real numbers"),
        (lambda s: s.spectrum(up, down, "w"), "real numbers"),
        (lambda s: s.spectrum(up, down, FREQUENCIES), "no value for Omega"),
        (lambda s: s.spectrum("up", down, w), "A must be"),
        (lambda s: s.spectrum(ud.expval(up, 0), down, w), "expectation value"),
        (lambda s: s.spectrum(s.t * up, down, w), "must not hold the time"),
        (lambda s: s.spectrum(sp.exp(ad * a), down, w), "polynomials"),
        (
            lambda s: atom().steady_state({Omega: [1, 2], gamma: 1}).spectrum(up, down, w),
            "sweep has no formula",
        ),
        (
            lambda s: atom().steady_state({Omega: [1, 2], gamma: 1}).spectrum(up, down, DELAYS),
            "do not broadcast",
        ),
        (
            lambda s: (
                atom().solve([1, 2], {up: ud.Level("g")}, {Omega: 1, gamma: 1}).correlation(up, down, 0, 1)
            ),
            "before",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ud.UniDynError, match=message):
        call(atom().steady_state())


def test_a_conserved_quantity_leaves_the_spectrum_smooth_at_zero():
    atoms = [ud.transitions("E", ["g", "e"], k)("g", "e") for k in (1, 2)]
    J, matrix = sum(atoms), np.kron(LOWER, np.eye(2)) + np.kron(np.eye(2), LOWER)
    system = moment_equations(0.2 * (J + ud.dagger(J)), [[1, J]], [ud.dagger(J) * J])
    steady = system.steady_state(initial=dict.fromkeys(atoms, ud.Level("g")))
    oracle = Liouvillian(0.2 * (matrix + matrix.T), [matrix])
    expected = oracle.spectrum(matrix.T, matrix, oracle.evolved(np.diag([1.0, 0, 0, 0]), 200), [1e-5])
    assert np.allclose(steady.spectrum(ud.dagger(J), J, [0, 1e-16, 1e-14, 1e-12]), expected, 1e-4, 0)


def test_a_symbol_that_the_model_conjugates_is_complex_in_a_spectrum():
    m = sp.Symbol("m")
    system = moment_equations(Delta * ad * a, [[2, a], [1, ad], [m, a, ad], [m.conjugate(), ad, a]], [a * a])
    point = {m: 0.3 + 0.4j, Delta: 0.5}
    for A in a, ad:
        formula = system.steady_state().spectrum(A, A, w).subs(point | {w: 0.3})
        assert complex(formula) == pytest.approx(system.steady_state(point).spectrum(A, A, 0.3))


@pytest.mark.parametrize("drive", [1e6, 1e8, 10**8])
def test_thermal_noise_shows_beside_a_large_amplitude(drive):
    system = moment_equations(drive * (a + ad), [[n + 1, a], [n, ad]], [ad * a])
    steady = system.steady_state({n: Rational(1, 100)})
    assert steady.spectrum(ad, a, [0, 0.5]) == pytest.approx([0.04, 0.02])
    assert float(steady.spectrum(ad, a, w).subs(w, 0.5)) == pytest.approx(0.02)
    with pytest.warns(RuntimeWarning, match="only rounding error"):
        system.steady_state({n: [0.01, 0.02]}).spectrum(ad, a, 0)


def test_the_inelastic_spectrum_of_a_weak_drive():
    frequencies = np.array([0, 1, 30])
    found = atom().steady_state({Omega: 1e-6, gamma: 1}).spectrum(up, down, frequencies)
    assert np.allclose(found, 16e-24 / (1 + 4 * frequencies**2) ** 2, 1e-6, 0)


def test_a_number_gives_a_formula_in_the_symbols_that_are_left():
    steady = moment_equations(Delta * ad * a, [[1.5, a], [0.5, ad]], [ad * a]).steady_state()
    assert float(steady.spectrum(ad, a, 0.25).subs(Delta, 0.25)) == pytest.approx(2)
    assert complex(steady.correlation(ad, a, 2).subs(Delta, 1)) == pytest.approx(np.exp(2j - 1) / 2)


def test_a_closed_form_has_no_correlation_before_its_start():
    solution = moment_equations(0, [[1, a]], [ad * a]).solve_exact({a: ud.Fock(1)})
    for start in -1, [1, -1]:
        with pytest.raises(ud.InvalidInput, match="before the initial time"):
            solution.correlation(ad, a, start, 1)
