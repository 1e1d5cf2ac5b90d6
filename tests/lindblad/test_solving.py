"""Solutions against QuTiP's density matrices, built from QuTiP's own operators."""

import pickle

import numpy as np
import pytest
import qutip as qt
import sympy as sp
from sympy import I, Rational

import sympy_unidyn as ud
from sympy_unidyn import expval, moment_equations

t, w, F, g, U, kappa, gamma = sp.symbols("t w F g U kappa gamma")
a, ad = ud.boson()
b, bd = ud.boson("b")
E = ud.transitions("E", ["g", "e"])
down, up, excited = E("g", "e"), E("e", "g"), E("e", "e")
TIMES = np.linspace(0, 3, 7)


def density_matrix(H, jumps, state, observables, times=TIMES):
    options = {"atol": 1e-12, "rtol": 1e-10, "nsteps": 100_000}
    return np.array(qt.mesolve(H, state, times, jumps, e_ops=observables, options=options).expect)


def sampled(expr, params=None, times=TIMES):
    expr = expr.subs(params or {})
    return np.array([complex(expr.subs(t, time).evalf()) for time in times])


def assert_both_solvers(system, initial, params, expected, tolerance=1e-7, symbolic=True):
    numerical = system.solve(TIMES, initial, params)
    exact = system.solve_exact(initial, None if symbolic else params)
    for operator, curve in zip(system.observables, expected, strict=True):
        assert np.allclose(numerical[operator], curve, rtol=0, atol=tolerance)
        assert np.allclose(sampled(exact[operator], params, TIMES[::3]), curve[::3], rtol=0, atol=tolerance)


def cavity(*observables):
    return moment_equations(w * ad * a + F * (a + ad), [[kappa, a]], observables)


def test_driven_damped_cavity():
    q, system, params = qt.destroy(25), cavity(a, ad * a, a**2), {w: 0.7, F: 0.5, kappa: 0.9}
    H, jumps, observables = 0.7 * q.dag() * q + 0.5 * (q + q.dag()), [0.9**0.5 * q], [q, q.dag() * q, q * q]
    assert_both_solvers(
        system, {a: ud.Fock(2)}, params, density_matrix(H, jumps, qt.basis(25, 2), observables)
    )
    steady = system.steady_state()
    assert steady[ad * a] == 4 * F**2 / (kappa**2 + 4 * w**2)
    assert system.steady_state({w: 1, F: 1, kappa: 2})[a] == -(1 + I) / 2
    assert system.steady_state(params)[a] == pytest.approx(qt.expect(q, qt.steadystate(H, jumps)))
    assert sp.simplify(steady[expval(ad * a) - expval(a) * expval(ad)]) == 0


@pytest.mark.parametrize("detuning", [0, w])
def test_resonance_fluorescence(detuning):
    system = moment_equations(detuning * excited + F / 2 * (up + down), [[gamma, down]], [excited, down])
    q, params = qt.destroy(2), {w: 0.6, F: 2.0, gamma: 0.8}
    H = (0.6 if detuning else 0) * q.dag() * q + q + q.dag()
    expected = density_matrix(H, [0.8**0.5 * q], qt.basis(2, 0), [q.dag() * q, q])
    for symbolic in (True, False):
        assert_both_solvers(system, {excited: ud.Level("g")}, params, expected, symbolic=symbolic)
    assert sp.cancel(system.steady_state()[excited] - F**2 / (4 * detuning**2 + 2 * F**2 + gamma**2)) == 0


def test_quantum_battery():
    H = w * (ad * a + bd * b) + g * (ad * b + bd * a)
    system = moment_equations(H, [[gamma, a]], [ad * a, bd * b])
    p, q = qt.tensor(qt.destroy(4), qt.qeye(4)), qt.tensor(qt.qeye(4), qt.destroy(4))
    H = p.dag() * p + q.dag() * q + 0.8 * (p.dag() * q + q.dag() * p)
    expected = density_matrix(H, [0.5**0.5 * p], qt.basis([4, 4], [3, 0]), [p.dag() * p, q.dag() * q])
    assert_both_solvers(system, {a: ud.Fock(3)}, {w: 1, g: 0.8, gamma: 0.5}, expected)


def test_trimer():
    modes, losses, gains = [ud.ops(k) for k in range(3)], sp.symbols("gamma0:3"), sp.symbols("p0:3")
    H = w * sum(up * down for down, up in modes)
    H += g * sum(modes[k][1] * modes[k + 1][0] + modes[k + 1][1] * modes[k][0] for k in range(2))
    D = [
        [rate, mode[kind]]
        for kind, rates in enumerate((losses, gains))
        for rate, mode in zip(rates, modes, strict=True)
    ]
    system = moment_equations(H, D, [up * down for down, up in modes])
    rates = [0.5, 0.7, 1.1, 0.02, 0.01, 0.005]
    q = qt.enr_destroy([6] * 3, 5)
    H = 0.8 * sum(q[k].dag() * q[k + 1] + q[k + 1].dag() * q[k] for k in range(2))
    jumps = [rate**0.5 * jump for rate, jump in zip(rates, [*q, *(x.dag() for x in q)], strict=True)]
    expected = density_matrix(H, jumps, qt.enr_fock([6] * 3, 5, [1, 0, 0]), [x.dag() * x for x in q])
    params = {w: 1, g: 0.8, **dict(zip(losses + gains, rates, strict=True))}
    assert_both_solvers(system, {modes[0][0]: ud.Fock(1)}, params, expected, 1e-5, symbolic=False)


def test_kerr_resonator_converges_with_the_order():
    q = qt.destroy(25)
    H = 0.05 * q.dag() ** 2 * q**2 + 0.7 * (q + q.dag())
    (expected,) = density_matrix(H, [q], qt.coherent(25, 0.5j), [q.dag() * q])
    errors = []
    for order in (1, 2, 4, 6):
        system = moment_equations(U / 2 * ad**2 * a**2 + F * (a + ad), [[1, a]], [ad * a], order)
        curve = system.solve(TIMES, {a: ud.Coherent(I / 2)}, {U: 0.1, F: 0.7})[ad * a]
        errors.append(abs(curve - expected).max())
    assert errors == sorted(errors, reverse=True) and errors[-1] < 1e-5 < errors[0]
    steady = qt.expect(q.dag() * q, qt.steadystate(H, [q]))
    assert system.steady_state({U: 0.1, F: 0.7})[ad * a] == pytest.approx(steady, abs=1e-4)


def test_single_atom_laser_converges_with_the_order():
    p, s = qt.tensor(qt.destroy(14), qt.qeye(2)), qt.tensor(qt.qeye(14), qt.destroy(2))
    H, jumps = 0.6 * (p.dag() * s + s.dag() * p), [p, 0.5 * s, 2 * s.dag()]
    (expected,) = density_matrix(H, jumps, qt.basis([14, 2], [0, 0]), [p.dag() * p])
    errors = []
    for order in (2, 4, 6):
        system = moment_equations(g * (ad * down + up * a), [[1, a], [0.25, down], [4, up]], [ad * a], order)
        errors.append(abs(system.solve(TIMES, {excited: ud.Level("g")}, {g: 0.6})[ad * a] - expected).max())
    assert errors == sorted(errors, reverse=True) and errors[-1] < 1e-4 < errors[0]
    steady = qt.expect(p.dag() * p, qt.steadystate(H, jumps))
    assert system.steady_state({g: 0.6})[ad * a] == pytest.approx(steady, abs=1e-3)


def test_interacting_fermions_close_exactly_and_by_cumulants():
    c, cd = zip(*(ud.fermion("c", k) for k in range(3)), strict=True)
    q = [qt.fdestroy(3, k) for k in range(3)]

    def model(c, cd, U):
        pairs = [cd[0] * c[1], cd[1] * c[2], 0.5 * cd[0] * c[2], 0.3 * cd[0] * cd[2]]
        adjoints = [cd[1] * c[0], cd[2] * c[1], 0.5 * cd[2] * c[0], 0.3 * c[2] * c[0]]
        return sum(pairs + adjoints) + U * cd[0] * c[0] * cd[1] * c[1]

    H = model(q, [x.dag() for x in q], 0.2)
    expected = density_matrix(H, [q[2]], qt.basis([2] * 3, [1, 0, 1]), [q[1].dag() * q[1], q[0] * q[1]])
    for order, tolerance in ((None, 1e-7), (2, 3e-3), (4, 3e-4)):
        system = moment_equations(model(c, cd, U), [[1, c[2]]], [cd[1] * c[1], c[0] * c[1]], order)
        solution = system.solve(TIMES, {c[0]: ud.Fock(1), c[2]: ud.Fock(1)}, {U: 0.2})
        assert np.allclose([solution[A] for A in system.observables], expected, rtol=0, atol=tolerance)


def test_spin_one_in_components():
    Ix, Iy, Iz = ud.spin(s=1)
    system = moment_equations(Iz**2 + Ix, [[Rational(1, 2), Ix - I * Iy]], [Iz, Ix * Iy])
    x, y, z = qt.jmat(1)
    H, jumps = z * z + x, [0.5**0.5 * (x - 1j * y)]
    expected = density_matrix(H, jumps, qt.basis(3, 0), [z, x * y])
    words = [equation.lhs.expr for equation in system.all_equations]
    initial = {word: ud.to_matrix(word.operator, {Iz: None})[0, 0] for word in words}
    assert_both_solvers(system, initial, None, expected)
    assert complex(system.steady_state()[Iz]) == pytest.approx(qt.expect(z, qt.steadystate(H, jumps)))


@pytest.mark.parametrize(
    "drive", [sp.cos(2 * t), t * sp.exp(-t), sp.sin(t) ** 2 + 1, sp.cos(t), sp.exp(-(t**2))]
)
def test_time_dependent_drives(drive):
    q, function = qt.destroy(30), sp.lambdify(t, drive)
    H = [q.dag() * q, [0.4 * (q + q.dag()), lambda t: function(t)]]
    expected = density_matrix(H, [], qt.coherent(30, 0.5), [q, q.dag() * q])
    f, initial = sp.Function("f"), {a: ud.Coherent(sp.S.Half)}
    system = moment_equations(ad * a + 2 * f(t) / 5 * (a + ad), [], [a, ad * a])
    for params in ({f: function}, {f(t): function}, {f: sp.Lambda(t, drive)}, {f(t): F * drive, F: 1}):
        assert np.allclose(system.solve(TIMES, initial, params)[ad * a], expected[1], atol=1e-7)
    exact = system.solve_exact(initial, {f: drive})
    if drive == sp.exp(-(t**2)):
        assert np.allclose(sampled(exact[a], times=TIMES[-1:]), expected[0][-1], atol=1e-7)
    else:
        assert np.allclose([sampled(exact[A]) for A in (a, ad * a)], expected, atol=1e-7)


def test_resonant_drive_of_quadratures():
    Q, P = ud.quadratures()
    system = moment_equations(w * (Q**2 + P**2) / 2 - F * sp.cos(w * t) * Q, [], [Q])
    assert sp.simplify((system.solve_exact({})[Q] - F * t * sp.sin(w * t) / 2).rewrite(sp.exp)) == 0


def test_a_modulated_frequency():
    exact = moment_equations(w * sp.cos(t) * ad * a, [], [a]).solve_exact()
    assert sp.simplify((exact[a] / expval(a, 0) - sp.exp(-I * w * sp.sin(t))).rewrite(sp.exp)) == 0
    chirped = moment_equations(t * ad * a + a + ad, [], [a])
    assert np.allclose(sampled(chirped.solve_exact({})[a], times=[2]), chirped.solve([0, 2], {})[a][-1])
    decaying = moment_equations(0, [[1 / (1 + t), a]], [ad * a]).solve_exact({a: ud.Fock(1)})
    assert sp.simplify(decaying[ad * a].doit()) == 1 / (1 + t)


def test_a_sum_over_roots_can_be_evaluated_and_stored():
    modes = [ud.ops(k) for k in range(4)]
    H = sum(u[1] * v[0] + v[1] * u[0] for u, v in zip(modes, modes[1:], strict=False))
    first = modes[0][0]
    system, initial = moment_equations(H, [[kappa, first]], [first]), {first: ud.Coherent(1)}
    exact, expected = system.solve_exact(initial)[first], system.solve(TIMES, initial, {kappa: 0.7})[first]
    assert exact.has(ud.ExpRootSum) and pickle.loads(pickle.dumps(exact)) == exact
    assert np.allclose(sampled(exact, {kappa: 0.7}), expected)
    assert np.allclose(sp.lambdify([t, kappa], exact)(TIMES, 0.7), expected)


def test_the_symbolic_steady_state_of_the_trimer():
    modes, losses, gains = [ud.ops(k) for k in range(3)], sp.symbols("gamma0:3"), sp.symbols("p0:3")
    H = g * sum(modes[k][1] * modes[k + 1][0] + modes[k + 1][1] * modes[k][0] for k in range(2))
    D = [[losses[k], modes[k][0]] for k in range(3)] + [[gains[k], modes[k][1]] for k in range(3)]
    n = modes[0][1] * modes[0][0]
    system = moment_equations(H, D, [n])
    params = dict(zip((g, *losses, *gains), [0.8, 0.5, 0.7, 1.1, 0.2, 0.1, 0.4], strict=True))
    late = system.solve([0, 200], {}, params)[n][-1]
    assert complex(system.steady_state()[n].subs(params)) == pytest.approx(late)


def test_squeezed_quadrature_is_real():
    Q = ud.quadratures()[0]
    variance = moment_equations(I * g * (a**2 - ad**2) / 2, [[kappa, a]], [ad * a]).steady_state()[Q**2]
    assert sp.cancel(variance - kappa / (2 * kappa + 4 * g)) == 0
    detuned = moment_equations(w * ad * a + g * (a**2 + ad**2), [[kappa, a]], [ad * a]).steady_state()
    assert not detuned[Q**2].has(I)


@pytest.mark.parametrize("rate", [0.1 + 0.2, 0.3 + 1e-13])
def test_floats_near_a_degeneracy_do_not_cancel_away(rate):
    system = moment_equations(0, [[0.3, a], [rate, b], [1, a, b]], [b])
    exact, numerical = system.solve_exact({a: ud.Coherent(1)}), system.solve(TIMES, {a: ud.Coherent(1)})
    assert abs(numerical[b]).max() > 0.1 and np.allclose(sampled(exact[b]), numerical[b], atol=1e-9)


def test_a_solution_says_what_can_be_pickled():
    with pytest.raises(TypeError, match="equations"):
        pickle.dumps(cavity(a).solve(TIMES, {}, GOOD))


def test_two_atoms_with_a_complex_rate_matrix():
    first, second = (ud.transitions("s", "ge", k)("g", "e") for k in (1, 2))
    H, n = first.adjoint() * first + first + first.adjoint(), second.adjoint() * second
    system = moment_equations(H, [[sp.Matrix([[1, I / 2], [-I / 2, 1]]), [first, second]]], [n])
    p, q = qt.tensor(qt.destroy(2), qt.qeye(2)), qt.tensor(qt.qeye(2), qt.destroy(2))
    jumps = [0.75**0.5 * (p - 1j * q), (p + 1j * q) / 2]
    expected = density_matrix(p.dag() * p + p + p.dag(), jumps, qt.basis([2, 2], [1, 0]), [q.dag() * q])
    assert_both_solvers(system, {first: ud.Level("e"), second: ud.Level("g")}, None, expected)


def test_exceptional_point():
    system = moment_equations(ad * b + bd * a, [[4, a]], [bd * b])
    assert system.solve_exact({a: ud.Fock(1)})[bd * b] == t**2 * sp.exp(-2 * t)


@pytest.mark.parametrize(("centre", "width"), [(70, Rational(1, 5)), (70.5, 0.2), (w, g)])
def test_a_short_late_pulse_is_neither_missed_nor_overflows(centre, width):
    pulse = sp.exp(-(((t - centre) / width) ** 2))
    value = moment_equations(pulse * (a + ad), [], [a]).solve([0, 100], {}, {w: 70.5, g: 0.2})[a][-1]
    assert value == pytest.approx(-1j * np.pi**0.5 / 5)


@pytest.mark.parametrize("method", [None, "BDF", "Radau"])
def test_stiff_problem(method):
    # A bad cavity: b decays at the Purcell rate 4 g²/κ = 1.
    system = moment_equations(g * (ad * b + bd * a), [[kappa, a]], [bd * b])
    solution = system.solve(TIMES, {b: ud.Fock(1)}, {g: 5e3, kappa: 1e8}, method=method, rtol=1e-8)
    assert np.allclose(solution[bd * b], np.exp(-TIMES), atol=1e-6)


@pytest.mark.parametrize("method", [None, "BDF", "DOP853"])
def test_a_failed_integration_raises(method):
    system = moment_equations(0, [[1, ad**2]], [ad * a], order=1)
    with pytest.raises(ud.UniDynError, match="integration failed"):
        system.solve([0, 10], {a: ud.Coherent(1)}, method=method, rtol=1e-6)


def test_complex_parameters_do_not_rely_on_the_halving():
    solution = cavity(ad * a).solve([0, 1], {}, {w: 0, F: 1j, kappa: 0})
    assert np.allclose([solution[A][-1] for A in (a, ad, ad * a)], [1, -1, -1])


def test_lookups():
    solution = cavity(ad * a).solve(TIMES, {a: ud.Coherent(g)}, {w: 1, F: 0, kappa: 0, g: 2})
    Q = ud.quadratures()[0]
    assert solution[ad * a].dtype == solution[Q].dtype == float and solution[a].dtype == complex
    assert np.allclose(solution[Q], 8**0.5 * np.cos(TIMES)) and np.allclose(solution[g * a * ad], 10)
    assert np.allclose(solution[sp.exp(I * t) * a], 2) and np.allclose(solution[1], 1)
    assert np.allclose(solution[expval(ad * a) / expval(a) / g], np.exp(1j * TIMES))
    assert np.array_equal(solution.times, TIMES)
    with pytest.raises(KeyError, match=r"Add a\*\*2 to the observables"):
        solution[a**2]
    with pytest.raises(ValueError, match="time t only"):
        solution[expval(a, 0)]


def test_listed_initial_moments():
    system, params = cavity(ad * a), {w: 1, F: 1, kappa: 1}
    listed = system.solve(TIMES, {expval(a): 1j, expval(ad * a): 1}, params)
    assert np.allclose(listed[ad * a], system.solve(TIMES, {a: ud.Coherent(I)}, params)[ad * a])
    with pytest.raises(ValueError, match=r"no value for <Dagger\(a\)\*a>"):
        system.solve(TIMES, {expval(a): 1}, params)
    with pytest.raises(ValueError, match="mixes"):
        system.solve(TIMES, {expval(a): 1, a: ud.Fock(1)}, params)


def test_indexed_parameters():
    rates, i = sp.IndexedBase("k"), sp.Symbol("i")
    a1, ad1 = ud.boson("a", 1)
    system = moment_equations(0, [[rates[i], ud.boson("a", i)[0], (i, 0, 1)]], [ad1 * a1])
    assert np.allclose(
        system.solve(TIMES, {a1: ud.Fock(1)}, {rates: np.array([5, 2])})[ad1 * a1], np.exp(-2 * TIMES)
    )
    with pytest.raises(ValueError, match=r"no value for k\[1\]"):
        system.solve(TIMES, {}, {rates: [1]})


@pytest.mark.parametrize("params", [None, {gamma: 2}, {gamma: 0.3}])
def test_a_conserved_quantity_needs_the_initial_state(params):
    system = moment_equations(0, [[gamma, a + b]], [bd * b])
    with pytest.raises(ValueError, match="not unique"):
        system.steady_state(params)
    assert complex(system.steady_state(params, initial={a: ud.Fock(1)})[bd * b]) == pytest.approx(0.25)


def test_bistability_follows_the_initial_state():
    system = moment_equations(-3 * ad * a + ad**2 * a**2 / 2 + (a + ad) * 1.4, [[1, a]], [a], order=1)
    low, _, high = sorted(np.roots([1, -6, 9.25, -1.96]))
    assert system.steady_state()[ad * a] == pytest.approx(low, rel=1e-9)
    assert system.steady_state(initial={a: ud.Coherent(-1.4 - 1.2j)})[ad * a] == pytest.approx(high, rel=1e-9)


def test_an_unstable_fixed_point_warns():
    system = moment_equations(0, [[1, ad], [1, a**2]], [a], order=1)
    with pytest.warns(RuntimeWarning, match="unstable"):
        assert system.steady_state()[a] == 0
    assert system.steady_state(initial={a: ud.Coherent(0.1)})[ad * a] == pytest.approx(0.5)


def test_no_steady_state(monkeypatch):
    with pytest.raises(ValueError, match="Gain exceeds loss"):
        moment_equations(0, [[1, a], [g, ad]], [ad * a]).steady_state({g: 2})
    with pytest.raises(ValueError, match="Gain exceeds loss"):
        moment_equations(1e10 * ad * a, [[1, a], [2, ad]], [ad * a, a]).steady_state()
    with pytest.raises(ValueError, match="depends on time"):
        cavity(a).steady_state({F: sp.cos(t)})
    for force in (1, 1.0):
        with pytest.raises(ValueError, match="without limit"):
            cavity(a).steady_state({w: 0, kappa: 0, F: force}, initial={})
    monkeypatch.setattr("sympy_unidyn.lindblad.solving.stationary._STEPS", 2000)
    with pytest.raises(RuntimeError, match="not settled"):
        moment_equations(ad**2 * a**2, [], [a], order=1).steady_state(initial={a: ud.Coherent(1)})
    with pytest.raises(ValueError, match="needs a state"):
        moment_equations(ud.spin()[2] ** 2, [], [ud.spin()[0]], order=1).steady_state()


def test_no_closed_form():
    with pytest.raises(ValueError, match="needs linear equations"):
        moment_equations(ad**2 * a**2, [], [a], order=1).solve_exact({})
    with pytest.raises(ValueError, match=r"cos\(t\)"):
        moment_equations(sp.cos(t) * (up + down) + excited, [], [excited]).solve_exact(
            {excited: ud.Level("g")}
        )
    modes = [ud.ops(k) for k in range(10)]
    H = sum(g * (u[1] * v[0] + v[1] * u[0]) + w * u[1] * u[0] for u, v in zip(modes, modes[1:], strict=False))
    with pytest.raises(ud.LimitExceeded, match="100 coupled moments"):
        moment_equations(H, [[kappa, modes[0][0]]], [modes[0][1] * modes[0][0]]).steady_state()


GOOD = {w: 1, F: 1, kappa: 1}


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((TIMES, {}, {w: 1}), {}, "no value for F, kappa"),
        ((TIMES, {a: "alpha"}, GOOD), {}, "alpha"),
        ((TIMES, [], GOOD), {}, "initial must be"),
        ((TIMES, {}, [1]), {}, "params must be"),
        ((TIMES, {}, {"w": 1}), {}, "Symbol itself"),
        ((TIMES, {}, GOOD | {t: 1}), {}, "is the time"),
        ((TIMES, {}, GOOD | {w: np.nan}), {}, "finite"),
        ((TIMES, {}, GOOD | {w: w + 1}), {}, "through itself"),
        ((TIMES, {}, GOOD | {F: sp.DiracDelta(t - 1)}), {}, "kick"),
        ((TIMES, {}, GOOD | {F: lambda t: None}), {}, "F must return a number"),
        (([1, 0], {}, GOOD), {}, "increasing"),
        ((5, {}, GOOD), {}, "linspace"),
        (([0, w], {}, GOOD), {}, "real numbers"),
        ((TIMES, {}, GOOD), {"method": "Euler"}, "LSODA"),
        ((TIMES, {}, GOOD), {"rtol": 0}, "rtol"),
    ],
)
def test_bad_input_to_solve(arguments, options, message):
    with pytest.raises(ud.UniDynError, match=message):
        cavity(a).solve(*arguments, **options)


def test_a_missing_state_is_named():
    with pytest.raises(ud.UniDynError, match="E"):
        moment_equations(up + down, [], [excited]).solve(TIMES, {})
    with pytest.raises(ValueError, match="no value for g"):
        cavity(a).solve(TIMES, {a: ud.Coherent(g)}, GOOD)
    with pytest.raises(TypeError, match="Only solve"):
        cavity(a).solve_exact({}, {F: np.cos})


def test_plots():
    from matplotlib.figure import Figure

    system = cavity(ad * a, a)
    solution, exact = system.solve(TIMES, {}, GOOD), system.solve_exact({})
    for axes in (
        solution.plot(ax=Figure().subplots()),
        exact.plot(TIMES, params=GOOD, ax=Figure().subplots()),
    ):
        curves = [line.get_ydata() for line in axes.lines]
        assert np.allclose(curves, [solution[ad * a], solution[a].real, solution[a].imag])
        assert axes.get_xlabel() == "$t$" and r"\langle" in axes.lines[0].get_label()
        axes.figure.draw_without_rendering()
    assert exact._repr_latex_().count("&=") == 2
