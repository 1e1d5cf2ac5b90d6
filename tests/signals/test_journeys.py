"""What users do next with a result, and results as the input of another call."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import stats

import sympy_unidyn as ud

t, g, D = sp.symbols("t g D", real=True)
r = sp.Symbol("r", positive=True)
a, ad = ud.boson()
half = sp.S.Half
Sx, Sy, Sz = ud.spin("S", s=half)
Sp, Sm = ud.spin_ladder("S", s=half)
PHOTONS = np.arange(2000)


def inversion(field):
    return ud.signal([(g * (Sp * a + Sm * ad), t)], 2 * Sz, {Sz: ud.Level(half), a: field})


def averaged(weights, times):
    return np.cos(2 * np.multiply.outer(times, np.sqrt(PHOTONS + 1))) @ weights


@pytest.mark.parametrize("amplitude", [0, 2.0, -3, 15, 1 + 2j])
def test_revivals_are_lambdified_for_arrays(amplitude):
    alpha, times = sp.Symbol("alpha"), np.linspace(0, 100, 7)
    curve = sp.lambdify([t, g, alpha], pickle.loads(pickle.dumps(inversion(ud.Coherent(alpha)))) / 2)
    expected = averaged(stats.poisson.pmf(PHOTONS, abs(amplitude) ** 2), times)
    assert np.allclose(2 * curve(times, 1, amplitude), expected, rtol=0, atol=1e-11)


def test_thermal_sum_broadcasts_and_survives_subs_diff_and_tidy():
    formula, times, means = inversion(ud.Thermal(r)).subs(g, 1), np.array([0, 0.7, 9]), np.array([0.5, 20])
    expected = averaged(stats.geom.pmf(PHOTONS[:, None] + 1, 1 / (1 + means)), times)
    for form in (formula, ud.tidy(formula + formula) / 2):
        assert np.allclose(sp.lambdify([t, r], form)(times[:, None], means), expected)
    slope = np.diff(averaged(stats.geom.pmf(PHOTONS + 1, 0.5), np.array([0.7 - 1e-6, 0.7 + 1e-6]))) / 2e-6
    assert np.allclose(sp.lambdify(t, formula.diff(t).subs(r, 1))(0.7), slope)


@pytest.mark.parametrize(("amplitude", "time"), [(2.0, 0.7), (5, 3), (10.0, 60.0)])
def test_revivals_under_evalf_and_mpmath(amplitude, time):
    formula = inversion(ud.Coherent(r)).subs(g, 1)
    expected = pytest.approx(averaged(stats.poisson.pmf(PHOTONS, amplitude**2), time), abs=1e-12)
    assert float(formula.subs({r: amplitude, t: time}).evalf()) == expected
    assert float(sp.lambdify([r, t], formula, "mpmath")(mpmath.mpf(amplitude), time)) == expected


def test_series_of_revivals():
    formula = inversion(ud.Coherent(r))
    assert sp.simplify(sp.series(formula, t, 0, 3).removeO() - 1 + 2 * g**2 * t**2 * (r**2 + 1)) == 0
    weak = sp.cos(2 * g * t) * (1 - r**2) + r**2 * sp.cos(2 * sp.sqrt(2) * g * t)
    assert sp.expand(sp.series(formula, r, 0, 4).removeO() - weak) == 0


def test_sum_whose_first_terms_vanish():
    n = sp.Symbol("n", integer=True)
    late = ud.vev(sp.Sum(r**n * sp.cos(sp.sqrt(n)) / sp.factorial(n - 40), (n, 0, sp.oo)))
    assert sp.lambdify(r, late)(1) == pytest.approx(
        stats.poisson.pmf(PHOTONS, 1) @ np.cos(np.sqrt(PHOTONS + 40)) * np.e
    )


def test_sums_without_a_decaying_weight_are_refused():
    n = sp.Symbol("n", integer=True)
    with pytest.raises(sp.PoleError):
        sp.series(ud.vev(sp.Sum(sp.cos(n * t) / n**2, (n, 1, sp.oo))), t, 0, 2)
    with pytest.raises(ud.InvalidInput, match="where to stop"):
        sp.lambdify(t, ud.vev(sp.Sum(sp.cos(n * t) / n**2, (n, 1, sp.oo))))
    with pytest.raises(ud.InvalidInput, match="does not converge"):
        sp.lambdify(r, ud.vev(sp.Sum(r**n * sp.cos(n), (n, 0, sp.oo))))(2.0)


def test_dispersive_readout_has_one_pole():
    w, k, F = sp.symbols("w k F")
    effective = ud.schrieffer_wolff(w * ad * a + (w + D) * Sz, g * (a * Sp + ad * Sm), 2)
    with pytest.raises(TypeError, match=r"\.hamiltonian"):
        ud.moment_equations(effective, [[k, a]], [a])
    field = ud.moment_equations(effective.hamiltonian + F * (a + ad), [[k, a], [r, Sm]], [a]).steady_state()[
        a
    ]
    assert not field.has(r)
    assert sp.simplify(field + F / (w - g**2 / D - sp.I * k / 2)) == 0


def test_limit_in_a_photon_number():
    n = sp.Symbol("n", integer=True, nonnegative=True)
    assert ud.to_numpy(sp.sin(sp.sqrt(n) * t) / sp.sqrt(n) * Sz, {Sz: None}, {n: 0, t: 2})[
        0, 0
    ] == pytest.approx(1)
    with pytest.raises(ud.InvalidInput, match="not finite"):
        ud.to_numpy((1 - (-1) ** n) / n * Sz, {Sz: None}, {n: 0})


def test_huge_sum_with_contractions_is_refused():
    indices = sp.symbols("i j k l", integer=True)
    modes = [ud.boson("a", index) for index in indices]
    word = modes[0][0] * modes[1][0] * modes[2][0] * modes[3][1]
    with pytest.raises(ud.LimitExceeded):
        ud.NO(sp.Sum(word, *((index, 1, 100) for index in indices)))


def test_series_in_a_thermal_field():
    steps = [(D * Sz + g * (Sp * a + Sm * ad), t)]
    terms = sp.series(ud.signal(steps, 2 * Sz, {Sz: ud.Level(half), a: ud.Thermal(r)}), t, 0, 3).removeO()
    assert float(terms.subs({r: 2, g: 1, D: 5, t: 1}).evalf()) == pytest.approx(1 - 2 * 3)


i, N = sp.symbols("i N", integer=True, positive=True)
G, W = sp.IndexedBase("G"), sp.IndexedBase("W")
BATH, MIXED = ud.spin("I", i, s=half), {ud.spin("I", sp.Wild("j"), s=half)[2]: ud.Bloch(0, 0, 0)}


def test_product_over_a_spin_bath():
    formula = ud.signal(
        [(Sz * sp.Sum(G[i] * BATH[2], (i, 1, N)), t)], 2 * Sp, {Sz: ud.Bloch(1, 0, 0), **MIXED}
    )
    times, couplings = np.array([0, 0.7]), np.array([9.0, 1, 2, 3])
    expected = np.cos(np.outer(times, couplings[1:]) / 2).prod(axis=1)
    assert np.allclose(sp.lambdify([t, G, N], formula)(times, couplings, 3), expected)
    written = sp.cos(G[1] * t / 2) * sp.cos(G[2] * t / 2)
    assert pickle.loads(pickle.dumps(formula)).subs(N, 2).doit() == written
    terms = sp.series(formula, t, 0, 5).removeO().subs(N, 2).doit()
    assert sp.expand(terms - sp.series(written, t, 0, 5).removeO()) == 0


def test_series_of_a_sum_over_modes():
    b, bd = ud.boson("b", i)
    H = sp.Sum(W[i] * bd * b + G[i] * Sz * (b + bd), (i, 1, N))
    terms = sp.series(ud.signal([(H, t)], 2 * Sp, {Sz: ud.Bloch(1, 0, 0)}), t, 0, 3).removeO()
    assert sp.expand(terms.subs(N, 2).doit()) == 1 - t**2 * G[1] ** 2 / 2 - t**2 * G[2] ** 2 / 2


def test_double_sum_over_total_spins():
    H = sum(x * sp.Sum(y, (i, 1, N)) for x, y in zip((Sx, Sy, Sz), BATH, strict=True))
    formula, times = ud.signal([(H, t)], Sz, {Sz: ud.Level(half), **MIXED}), np.array([0, 0.7])
    expected = float(formula.subs({N: 5, t: 0.7}).doit())
    assert np.allclose(sp.lambdify([t, N], formula)(times, 5), [0.5, expected])
    assert float(formula.subs({N: 5, t: 0.7}).evalf()) == pytest.approx(expected)
    assert np.allclose(sp.lambdify([t, N], formula)(times, 1), (1 + np.cos(times)) / 4)
