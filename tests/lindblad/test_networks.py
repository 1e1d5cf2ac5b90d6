"""Networks of modes in many symbols, against numerical integration and linearized theory."""

import numpy as np
import pytest
import sympy as sp
from sympy import I

import sympy_unidyn as ud
from sympy_unidyn import moment_equations

t, w, F, g, U, kappa, gamma = sp.symbols("t w F g U kappa gamma")
a, ad = ud.boson()
b, bd = ud.boson("b")


def assert_exact_matches_integration(system, initial, values):
    exact, numerical = system.solve_exact(initial), system.solve([0, 1], initial, values)
    for operator in system.observables:
        assert complex(exact[operator].subs({**values, t: 1})) == pytest.approx(
            numerical[operator][1], abs=1e-8
        )
    return exact


def test_second_moments_of_networks_in_many_symbols_are_short():
    c, cd = ud.boson("c")
    w2, w3, J, loss = sp.symbols("w2 w3 J loss")
    H = w * ad * a + w2 * bd * b + g * (ad * b + bd * a) + F * (a + ad)
    values = dict(zip((w, w2, w3, g, J, F, kappa, gamma, loss), np.linspace(0.3, 1.1, 9), strict=True))
    models = [
        (H + w3 * cd * c + J * (bd * c + cd * b), [[kappa, a], [gamma, b], [loss, c]]),
        (H, [[kappa, a], [gamma, b], [loss, bd]]),
        (H.subs(F, F * sp.cos(w3 * t)), [[kappa, a]]),
    ]
    for H, D in models:
        system = moment_equations(H, D, [ad * b])
        exact = assert_exact_matches_integration(system, {a: ud.Fock(1), b: ud.Coherent(I)}, values)
        assert sp.count_ops(exact[ad * b]) < 3000


@pytest.mark.parametrize("hopping", [g, sp.sqrt(2 * g), g**2 / (U + F)], ids=str)
def test_a_ring_has_a_double_rate_with_complex_coefficients(hopping):
    modes = [ud.ops(k) for k in range(3)]
    H = sum((w if x is y else hopping) * x[1] * y[0] for x in modes for y in modes)
    system = moment_equations(H, [[kappa, x[0]] for x in modes], [modes[0][0]])
    values = {w: 0.4, g: 0.7, U: 0.3, F: 0.6, kappa: 0.5}
    exact = assert_exact_matches_integration(system, {modes[0][0]: ud.Coherent(1)}, values)
    assert not exact[modes[0][0]].has(ud.ExpRootSum)


def test_real_moments_are_written_with_cosines():
    assert (
        not moment_equations(w * ad * a + F * (a + ad), [[kappa, a]], [ad * a]).solve_exact({})[ad * a].has(I)
    )
    modulated = moment_equations(0, [[kappa * sp.cos(t), a]], [ad * a]).solve_exact({a: ud.Fock(1)})
    assert modulated[ad * a] == sp.exp(-kappa * sp.sin(t))


def test_sideband_cooling_of_a_high_q_mode_settles():
    D, free = [[1e6, a], [101e2, b], [100e2, bd]], 1e7 * (ad * a + bd * b)
    steady = moment_equations(free + 100 * ad * a * (b + bd) + 1e10 * (a + ad), D, [bd * b], 2).steady_state()
    linear = moment_equations(free + 100 * abs(steady[a]) * (a + ad) * (b + bd), D, [bd * b]).steady_state()
    assert steady[bd * b] - abs(steady[b]) ** 2 == pytest.approx(linear[bd * b], rel=1e-2)
