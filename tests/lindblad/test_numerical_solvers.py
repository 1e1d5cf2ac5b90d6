"""Pulses, scales, slow rates and sweeps: where a numerical solver could be quietly wrong."""

from collections import deque

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from scipy.integrate import quad
from sympy import Heaviside, I, Rational, pi

import sympy_unidyn as ud
from sympy_unidyn import expval, moment_equations
from sympy_unidyn.lindblad.solving.system import System
from tests.lindblad.test_identical import LASER, N, R, g, laser, s, z

t, F, Delta = sp.symbols("t F Delta", real=True)
f, (a, ad), (b, bd), (X, Y, Z) = sp.Function("f"), ud.boson(), ud.boson("b"), ud.pauli()
T = sp.Symbol("T", positive=True)
G2 = expval(ad**2 * a**2) / expval(ad * a) ** 2
u = (t - 37.31) / 1e-4


def turned(drive, times, params=None, **options):
    """The cosine of the area of a drive."""
    return moment_equations(drive * X / 2, [], [Z]).solve(times, {Z: ud.Bloch(0, 0, 1)}, params, **options)[
        Z
    ][-1]


@pytest.mark.parametrize(
    ("drive", "area"),
    [
        (20 * pi * (Heaviside(t - 37.31) - Heaviside(t - 37.36)), np.pi),
        (sp.Piecewise((1e3, (t > 99) & (t < 99.001)), (0, True)), 1),
        (1e6 * Heaviside(5e-7 - abs(t - 50.123)), 1),
        (1e4 * sp.exp(-(u**2)), np.pi**0.5),
        (1e4 * sp.exp(sp.expand(-((100 * t - 3731) ** 2))) / 100, np.pi**0.5),
        (500 * (sp.tanh(2 * u) - sp.tanh(2 * u - 20)), 1),
        (10 * (sp.erf(100 * (t - 37.3)) - sp.erf(100 * (t - 37.35))), 1),
        (5e3 * (100 * u / sp.sqrt(1 + 1e4 * u**2) - 100 * (u - 1) / sp.sqrt(1 + 1e4 * (u - 1) ** 2)), 1),
        (1e2 / (1 + sp.exp((37 - t) / 1e-3)) / (1 + sp.exp((t - 37.01) / 1e-3)), 1 / (1 - np.exp(-10))),
        (1e4 / sp.cosh(u) ** 2, 2),
        (1e2 * sp.exp(100 * t - 3731) / (1 + sp.exp(100 * t - 3731)) ** 2, 1),
        (1e4 * sp.Max(0, 1 - abs(u)) + 0.01, 2),
        (sp.Piecewise((100, sp.Mod(t + 3, 10) < 0.001), (0, True)), 1),
        (1e3 * sp.sin(pi * t / 50 + 0.3) ** (2 * 10**8), 1e5 / (np.pi * 1e8) ** 0.5),
    ],
)
def test_no_pulse_in_a_formula_is_stepped_over(drive, area):
    assert turned(drive, [0, 100]) == pytest.approx(np.cos(area), abs=1e-6)


@pytest.mark.parametrize("method", [None, "DOP853", "BDF"])
def test_no_pulse_that_the_times_show_is_stepped_over(method):
    times = [0, 10, 10.005, 10.01, 20.003, 20.013, 30]
    pulses = {f: lambda t: 50 * np.pi * (10 <= t < 10.01 or 20.003 < t < 20.013)}
    assert turned(f(t), times, pulses, method=method) == pytest.approx(-1, abs=1e-7)


@pytest.mark.parametrize("method", [None, "LSODA", "BDF", "Radau", "DOP853"])
def test_tolerances_follow_each_moment(method):
    weak = moment_equations(1e-4 * (a + ad), [[1, a]], [ad**2 * a**2]).solve(
        [0, 30], {}, method=method, rtol=1e-8
    )
    decayed = moment_equations(0, [[1, a]], [ad**2 * a**2, ad * a]).solve(
        [0, 25], {a: ud.Thermal(1)}, method=method, rtol=1e-8
    )
    with np.errstate(invalid="ignore"):
        assert [weak[G2][-1], decayed[G2][-1]] == pytest.approx([1, 2], rel=1e-4)


def test_a_complex_integral_as_a_drive():
    x = sp.Symbol("x", real=True)
    drive = sp.Integral(sp.exp(I * x**2), (x, 0, t))
    solution = moment_equations(drive * ad + sp.conjugate(drive) * a, [], [a]).solve([0, 2], {})
    assert solution[a][-1] == pytest.approx(0.7827312 - 1.3013242j, abs=1e-7)


def test_derivatives_of_drives_and_of_moments():
    system = moment_equations(f(t).diff(t) * (a + ad), [], [ad * a])
    solution = system.solve([0, 1], {}, {f: sp.sin})
    assert solution[a][-1] == pytest.approx(-1j * np.sin(1))
    assert solution[expval(ad * a, t).diff(t)][-1] == pytest.approx(np.sin(2))
    assert solution[expval(a, t).diff(t, 2)][-1] == pytest.approx(1j * np.sin(1))
    with pytest.raises(ud.InvalidInput, match="derivative of a Python function"):
        system.solve([0, 1], {}, {f: np.sin})


@pytest.mark.parametrize(("fast", "slow"), [(1e8, 1e-6), (2 * np.pi * 1e12, 1e-9 / 3), (1e3, 1e-4)])
@pytest.mark.parametrize("start", [None, 0, 1])
def test_a_slow_rate_is_no_conservation_law(fast, slow, start):
    E = ud.transitions("E", [1, 2, 3])
    system = moment_equations(
        fast * (E(3, 2) + E(2, 3)), [[fast, E(3, 2)], [slow, E(1, 2)], [slow, E(3, 1)]], [E(1, 1)]
    )
    initial = None if start is None else {E(1, 1): ud.Level(start + 1)}
    assert system.steady_state(initial=initial)[E(1, 1)] == pytest.approx(4 / 13, rel=1e-6)


def shelving(fast, slow):
    E = ud.transitions("E", [1, 2, 3])
    D = [[fast, E(3, 2)], [slow, E(1, 2)], [slow, E(3, 1)]]
    return moment_equations(fast * (E(3, 2) + E(2, 3)), D, [E(1, 1)]), E(1, 1)


def test_rounding_noise_does_not_stall_a_stiff_set(monkeypatch):
    calls, change = [], System.change
    monkeypatch.setattr(System, "change", lambda *arguments: calls.append(0) or change(*arguments))
    system, shelved = shelving(1e8, 1e-2)
    # The fast pair holds 4/9 of its population in level 2, so the shelf relaxes at 13/9 of the slow rate.
    expected = (4 + 9 * np.exp(-13 / 9 * np.array([0, 1, 100]))) / 13
    assert system.solve([0, 1e2, 1e4], {shelved: ud.Level(1)})[shelved] == pytest.approx(expected, rel=1e-6)
    assert len(calls) < 10_000


@pytest.mark.parametrize("slow", [1e-6, Rational(1, 10**6), 10.0])
def test_a_narrow_line_beside_fast_rates(slow):
    system, shelved = shelving(10**8, slow)
    steady, rate, x = system.steady_state(), 13 / 9 * float(slow), np.array([0, 1, 3])
    assert steady.spectrum(shelved, shelved, rate * x) == pytest.approx(
        72 / 169 / rate / (1 + x**2), rel=1e-6
    )
    assert steady.correlation(shelved, shelved, x / rate) == pytest.approx(
        (16 + 36 * np.exp(-x)) / 169, rel=1e-6
    )


def test_a_sweep_warns_of_a_line_that_doubles_blur():
    system, shelved = shelving(1e8, F)
    with pytest.warns(RuntimeWarning, match="may be off"):
        system.steady_state({F: [1e-6, 1]}).spectrum(shelved, shelved, 0)


def test_closed_forms_in_floats_do_not_overflow_at_long_times():
    system = moment_equations(0.5 * (ad * b + bd * a), [[1e4, a]], [bd * b])
    formula = system.solve_exact({b: ud.Fock(1)})[bd * b]
    assert sp.lambdify(system.t, formula)(1e4) == pytest.approx(np.exp(-1))
    steady = laser(N).steady_state(LASER | {N: 50})
    assert sp.lambdify(T, steady.correlation(ad, a, T))(700.0) == pytest.approx(
        steady.correlation(ad, a, 700), abs=0, rel=1e-6
    )
    assert sp.lambdify(F, steady.spectrum(ad, a, F))(0.3) == pytest.approx(steady.spectrum(ad, a, 0.3))


def test_an_undamped_oscillation_has_no_steady_state(monkeypatch):
    monkeypatch.setattr("sympy_unidyn.lindblad.solving.stationary._STEPS", 2000)
    with pytest.raises(RuntimeError, match="not settled"):
        moment_equations(ad * a + ad**2 * a**2, [], [a], 1).steady_state(initial={a: ud.Coherent(1)})


def test_rounding_is_no_slow_rate():
    vector = np.sqrt([0.3, 0.7])
    system = moment_equations(0, [[np.outer(vector, vector), [a, b]]], [ad * a])
    assert system.steady_state(initial={a: ud.Fock(1)})[ad * a] == pytest.approx(0.49)


@pytest.mark.filterwarnings("error")
def test_optomechanical_cooling():
    H = 10 * ad * a + bd * b + 0.0125 * ad * a * (b + bd) + 200 * (a + ad)
    steady = moment_equations(H, [[20, a]], [bd * b], 2).steady_state(initial={b: ud.Thermal(4e6)})
    assert steady[bd * b] == pytest.approx(10.870294, abs=1e-6)


@pytest.mark.parametrize(
    ("assumption", "value"),
    [
        ("real", 1j),
        ("positive", -1),
        ("integer", 2.5),
        ("real", sp.exp(I * t)),
        ("real", lambda t: 1j),
        ("imaginary", 1),
        ("even", 3),
    ],
)
def test_a_value_must_keep_the_assumptions_of_its_symbol(assumption, value):
    x = sp.Symbol("x", **{assumption: True})
    with pytest.raises(ud.InvalidInput, match="is declared"):
        moment_equations(x * ad + sp.conjugate(x) * a, [[1, a]], [ad * a]).solve([0, 1], {}, {x: value})


def test_only_a_symbol_in_use_must_keep_its_assumptions():
    x, y, g = sp.Symbol("x", positive=True), sp.Symbol("y"), sp.IndexedBase("g", positive=True)
    f, i = sp.Function("f", real=True), sp.Symbol("i", integer=True)
    shared = {x: -1, y: x, g: [2, -1], f: I * t}
    decay, start = moment_equations(0, [[g[0], a]], [ad * a]), {a: ud.Fock(1)}
    solution = decay.solve([0, 1], start, shared)
    assert solution[ad * a][1] == pytest.approx(np.exp(-2))
    assert decay.steady_state(shared)[ad * a] == 0
    axes = decay.solve_exact(start).plot([0, 1], params=shared | {decay.t: 5}, ax=Figure().subplots())
    assert axes.lines[0].get_ydata() == pytest.approx([1, np.exp(-2)])
    assert ud.to_numpy(g[0] * a, {a: 2}, shared)[0, 1] == 2
    for call in (
        lambda: solution[x * ad * a],
        lambda: decay.solve([0, 1], {a: ud.Coherent(sp.exp(I * x))}, shared),
        lambda: moment_equations(0, [[1, sp.exp(I * x) * a]], [ad * a]).solve_exact(None, shared),
        lambda: moment_equations(f(t) * ad * a, [[1, a]], [a]).solve([0, 1], start, shared),
        lambda: decay.solve_exact(start).plot([0, 1], params={g: [-1]}, ax=Figure().subplots()),
        lambda: ud.to_numpy(y * a, {a: 2}, shared),
        lambda: ud.to_numpy(sp.Sum(g[i], (i, 0, 1)) * a, {a: 2}, shared),
    ):
        with pytest.raises(ud.InvalidInput, match="is declared"):
            call()


def test_an_operator_is_no_value():
    with pytest.raises(TypeError, match="finite scalar"):
        ud.to_numpy(F * a, {a: 2}, {F: a})
    with pytest.raises(ValueError, match="finite scalar"):
        moment_equations(0, [[F, a]], [a]).steady_state({F: a})


class ArrayLike:
    def __array__(self, dtype=None, copy=None):
        return np.array([1, 2], dtype)


@pytest.mark.parametrize("array", [deque([1, 2]), ArrayLike(), range(1, 3), sp.Tuple(1, 2), sp.Array([1, 2])])
def test_an_array_is_whatever_numpy_takes_for_one(array):
    g = sp.IndexedBase("g")
    assert ud.to_numpy(g[1] * a, {a: 2}, {g: array})[0, 1] == 2


def test_arrays_count_from_zero():
    rates = sp.IndexedBase("g")
    with pytest.raises(ud.InvalidInput, match="count from 0"):
        moment_equations(0, [[rates[1] + rates[2], a]], [a]).solve([0, 1], {}, {rates: [1, 2]})


@pytest.mark.parametrize(
    "drive",
    [
        Heaviside(t - 1),
        Heaviside(t - F),
        t * Heaviside(T - t) + Heaviside(t - 2 * T),
        sp.Piecewise((sp.cos(t), (t > 0.5) & (t < 1.5)), (0, True)),
        Heaviside(t - T) - Heaviside(t - F),
        sp.exp(-(t**2)),
        abs(t - 1),
    ],
)
def test_closed_forms_of_switched_and_gaussian_drives(drive):
    exact, values = (
        moment_equations(drive * (a + ad), [[1, a]], [a, ad * a], t=t).solve_exact({}),
        {T: 0.7, F: 1.2},
    )
    force = sp.lambdify(t, drive.subs(values))
    expected = (
        -1j * quad(lambda x: force(x) * np.exp(x / 2 - 1), 0, 2, points=[0.5, 0.7, 1, 1.2, 1.4, 1.5])[0]
    )
    assert sp.lambdify([t, T, F], exact[a])(np.array([0, 2]), 0.7, 1.2) == pytest.approx([0, expected])
    assert complex(exact[ad * a].subs(values | {t: 2}).evalf()) == pytest.approx(abs(expected) ** 2)


def test_a_closed_form_for_a_square_pulse_on_a_qubit():
    exact = moment_equations(F * Heaviside(T - t) * X / 2, [], [Z]).solve_exact({Z: ud.Bloch(0, 0, 1)})
    assert exact[Z] == sp.Piecewise((sp.cos(F * t), t < T), (sp.cos(F * T), True))


def test_a_linear_sweep_broadcasts():
    detunings, forces = np.linspace(-2, 2, 5)[:, None], [1, 2, 3]
    x = sp.Symbol("x")
    system = moment_equations(Delta * ad * a + F * (a + ad), [[1, a]], [ad * a])
    steady = system.steady_state({Delta: detunings, F: sp.sqrt(x), x: forces})
    assert (
        np.allclose(steady[ad * a], np.multiply(forces, 4 / (1 + 4 * detunings**2)))
        and steady[ad * a].dtype == float
    )
    assert np.allclose(steady[expval(ad * a) / F**2], 4 / (1 + 4 * detunings**2)) and steady[1].shape == (
        5,
        3,
    )
    assert "shape (5, 3)" in repr(steady)
    axes = system.steady_state({Delta: 0, F: forces}).plot(ax=Figure().subplots())
    assert np.allclose(axes.lines[0].get_ydata(), [4, 16, 36]) and axes.get_xlabel() == "$F$"
    for params, message in (
        ({Delta: [1, 2], F: forces}, "broadcast"),
        ({Delta: [], F: 1}, "finite"),
        ({Delta: [1j], F: 1}, "declared real"),
        ({F: forces}, "no value for Delta"),
    ):
        with pytest.raises(ud.InvalidInput, match=message):
            system.steady_state(params)
    with pytest.raises(ud.InvalidInput, match="one axis"):
        steady.plot()


def test_a_sweep_marks_points_without_a_steady_state():
    with pytest.warns(RuntimeWarning, match="nan at F = 2"):
        values = moment_equations(0, [[1, a], [F, ad]], [ad * a]).steady_state({F: [0.5, 2]})[ad * a]
    assert values[0] == pytest.approx(1) and np.isnan(values[1])


def test_a_sweep_shows_hysteresis_and_warns_where_it_jumps():
    system, forces = (
        moment_equations(-3 * ad * a + ad**2 * a**2 / 2 + F * (a + ad), [[1, a]], [a], 1),
        np.linspace(0.2, 2.6, 13),
    )
    low, _, high = sorted(np.roots([1, -6, 9.25, -1.96]))
    with pytest.warns(RuntimeWarning, match="jumps to another branch at F = 2.2\\."):
        assert system.steady_state({F: forces})[ad * a][6] == pytest.approx(low)
    with pytest.warns(RuntimeWarning, match="jumps to another branch at F = 0.8\\."):
        assert system.steady_state({F: forces[::-1]})[ad * a][6] == pytest.approx(high)


@pytest.mark.filterwarnings("error")
def test_a_threshold_is_no_jump():
    gains = np.array([0.3, 0.8, 1.3, 2, 0.6])
    steady = moment_equations(0, [[1, a], [F, ad], [1, a**2]], [a], 1).steady_state(
        {F: gains}, initial={a: ud.Coherent(0.1)}
    )
    assert np.allclose(steady[ad * a], np.maximum(gains - 1, 0) / 2)


@pytest.mark.filterwarnings("error")
def test_a_sweep_through_the_thresholds_of_a_large_laser():
    system, pumps = laser(N), np.logspace(-8, 0, 17)
    kappa, Gamma = sp.symbols("kappa Gamma", real=True)
    params = LASER | {N: 200_000, g: 1e-4, kappa: 1, Gamma: 1e-7}
    steady = system.steady_state(params | {R: pumps})
    # Every excitation that is pumped in leaves through the cavity or by spontaneous emission.
    assert np.allclose(
        steady[ad * a], 2e5 * (pumps * (1 - steady[z(1)]) - 1e-7 * steady[z(1)]), rtol=1e-7, atol=0
    )
    heights = steady.spectrum(ad, a, np.array([[0], [1e-6]]))
    for k in (1, 9, 15):
        single = system.steady_state(params | {R: pumps[k]})
        assert steady[ad * a][k] == pytest.approx(single[ad * a], rel=1e-9) and single[ad * a] > 0
        assert heights[:, k] == pytest.approx(single.spectrum(ad, a, [0, 1e-6]), rel=1e-6)


def test_the_default_method_suits_stiff_and_mild_sets(monkeypatch):
    calls, change = [], System.change
    monkeypatch.setattr(System, "change", lambda *arguments: calls.append(0) or change(*arguments))
    system, state, results = laser(9), {s(sp.Wild("j")): ud.Level("g")}, []
    kappa = sp.Symbol("kappa", real=True)
    for loss, method in (1e5, None), (1e5, "BDF"), (1, None), (1, "DOP853"):
        calls.clear()
        results.append(
            (system.solve([0, 3], state, LASER | {kappa: loss}, method=method)[ad * a][-1], len(calls))
        )
    for (value, work), (expected, best) in (results[:2], results[2:]):
        assert value == pytest.approx(expected, rel=1e-7) and work < 3 * best


def test_exact_numbers_stay_exact():
    assert moment_equations(a + ad, [[Rational(1, 3), a]], [ad * a]).steady_state()[ad * a] == 36
