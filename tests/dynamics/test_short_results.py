"""Results that are only of use in a short form, and sums over modes."""

import numpy as np
import pytest
import sympy as sp
from sympy import cos, exp, pi, sin, sqrt

import sympy_unidyn as ud
from tests.dynamics.systems import (
    JAYNES_CUMMINGS,
    ONE,
    D,
    I,
    J,
    K,
    S,
    a,
    ad,
    assert_evolves,
    b,
    bd,
    dot,
    g,
    na,
    nb,
    q,
    spin,
    t,
    w,
)

i = sp.I
E = ud.transitions("E", 3)
RAMAN = g * (E(0, 2) + E(2, 0)) + J * (E(1, 2) + E(2, 1))
k, N = sp.Symbol("k", integer=True), sp.Symbol("N", integer=True, positive=True)


def test_populations_are_squares_of_amplitudes():
    square = J**2 + g**2
    amplitude = (J**2 + g**2 * cos(t * sqrt(square))) / square
    assert ud.evolve(RAMAN, t, E(0, 0)).coeff(E(0, 0)) == amplitude**2


@pytest.mark.parametrize("rho", [E(0, 0), 2 * E(1, 1), E(0, 1), q * E(2, 0)], ids=str)
@pytest.mark.parametrize("H", [RAMAN, RAMAN + D * E(0, 0) + w * E(1, 1)], ids=["resonant", "cubic"])
def test_amplitudes_of_an_atom(H, rho):
    assert_evolves(ud.evolve(H, t, rho), [(H, t)], rho, {E(0, 0): None}, seeds=(2,))


def test_amplitudes_of_modes():
    (c, cd), (f, fd), (u, up) = map(ud.fermion, "cfu")
    H = g * (cd * f + fd * c) + J * (fd * up + u * f) + D * fd * f
    for rho in (cd * c, cd * f, c * u):
        assert_evolves(ud.evolve(H, t, rho), [(H, t)], rho, dict.fromkeys((c, f, u)), seeds=(2,))


def test_a_phase_stays_a_phase():
    X, Y, Z = ud.pauli()
    assert ud.evolve(w * Z / 2, t, X - i * Y) == exp(i * w * t) * X - i * exp(i * w * t) * Y


@pytest.mark.parametrize("size", [sp.Rational(3, 2), 2], ids=str)
def test_quadrupolar_echo(size):
    F = spin("F", size)
    steps = [(F.y, pi / 2), (q * F.z**2, t), (F.x, pi / 2), (q * F.z**2, t)]
    echo = ud.evolve_sequence(steps, F.z)
    assert not echo.has(ud.OperatorFunction, i)
    assert_evolves(echo, steps, F.z, {F.z: None}, seeds=(2,))
    chained = ud.evolve(*steps[3], ud.evolve_sequence(steps[:3], F.z))
    assert not chained.has(ud.OperatorFunction)
    assert_evolves(chained, steps, F.z, {F.z: None}, seeds=(2,))


def test_equal_steps_add_their_times():
    assert ud.evolve_sequence([(JAYNES_CUMMINGS, t), (JAYNES_CUMMINGS, -t)], S.z) == S.z


def test_results_are_smooth_at_time_zero():
    result, slope = ud.evolve(JAYNES_CUMMINGS, t, S.z), ud.commutator(-i * JAYNES_CUMMINGS, S.z)
    assert ud.NO(result.diff(t).subs(t, 0)) == slope
    assert ud.NO(result.series(t, 0, 2).removeO() - S.z - t * slope) == 0


def test_close_numerical_roots_give_waves():
    H = 2870.0 * ONE.z**2 + 1e-4 * ONE.z + 3e-3 * ONE.x
    result = ud.evolve(H, t, ONE.x)
    assert not result.has(ud.ExpRootSum)
    assert_evolves(result, [(H, t)], ONE.x, {ONE.z: None}, seeds=(2,), fixed={t: 30})


def test_large_frequencies_add_no_digits():
    H = 2e10 * np.pi * (na + 1.02 * S.z + 0.01 * (a * S.p + ad * S.m))
    equation = ud.evolution_equation(H, S.z)
    results = [ud.evolve(H, t, S.z), ud.rotating_frame(H, 2e10 * np.pi * na, t), *equation.derivatives]
    assert {x._prec for x in sp.Tuple(*results).atoms(sp.Float)} == {53}


def test_numerical_frequencies_are_real():
    H = 0.3 * E(1, 1) + 1.1 * E(2, 2) + RAMAN.subs({g: 1, J: 1})
    energies = np.linalg.eigvalsh(ud.to_numpy(H, {E(0, 0): None}))
    frequencies = sorted(map(float, ud.evolution_equation(H, E(0, 0)).frequencies))
    assert np.allclose(frequencies, np.unique(np.subtract.outer(energies, energies)))


def test_many_couplings_give_one_operator_frequency():
    rate = D + J * S.z + g * K.z + q * spin("L", sp.S.Half).z
    assert set(ud.evolution_equation(rate * I.z, I.x).frequencies) == {rate, ud.NO(-rate)}


def test_a_root_that_depends_on_several_operators_is_refused():
    H = D * I.z + w * S.z + q * K.z + J * dot(I, S) + g * dot(I, K)
    with pytest.raises(ud.NoClosedForm), ud.size_limit(100_000):
        ud.evolution_equation(H, I.p)


def first_modes(expr):
    return expr.subs(N, 2).doit()


@pytest.mark.parametrize("rho", [S.p, S.x])
def test_dephasing_by_a_bath(rho):
    mode, created = ud.boson("m", k)
    H = D * S.z + sp.Sum((w + k * q / 9) * created * mode + g * k * S.z * (mode + created) / 4, (k, 1, N))
    space = {S.z: None, **{mode.subs(k, n): (11, 2) for n in (1, 2)}}
    assert_evolves(first_modes(ud.evolve(H, t, rho)), [(first_modes(H), t)], rho, space, seeds=(0,))


def test_a_central_spin():
    nucleus = ud.spin("n", k, s=sp.S.Half)[2]
    H = S.z * sp.Sum((J + k * g) * nucleus + q, (k, 1, N))
    space = {S.z: None, **{nucleus.subs(k, n): None for n in (1, 2)}}
    assert_evolves(first_modes(ud.evolve(H, t, S.x)), [(first_modes(H), t)], S.x, space, seeds=(2,))


@pytest.mark.parametrize("size", [sp.S.Half, 1], ids=str)
def test_couplings_among_any_number_of_spins(size):
    j = sp.Symbol("j", integer=True)
    (x, _, z), other = ud.spin("n", j, s=size), ud.spin("n", k, s=size)[2]
    space = {z.subs(j, n): None for n in (1, 2)}
    for H in (
        q * sp.Sum(other, (k, 1, N)) ** 2,
        sp.Sum((J + g * j * k**2) * z * other, (j, 1, N), (k, 1, N)),
    ):
        rho = x.subs(j, 1)
        assert_evolves(first_modes(ud.evolve(H, t, rho)), [(first_modes(H), t)], rho, space, seeds=(2,))


def test_density_interactions_of_any_number_of_fermions():
    j = sp.Symbol("j", integer=True)
    (c, cd), (f, fd) = ud.fermion("c", j), ud.fermion("c", k)
    H, rho = sp.Sum((J + g * j * k**2) * cd * c * fd * f, (j, 1, N), (k, 1, N)), c.subs(j, 1)
    space = {c.subs(j, n): None for n in (1, 2)}
    assert_evolves(first_modes(ud.evolve(H, t, rho)), [(first_modes(H), t)], rho, space, seeds=(2,))


def test_a_mode_coupled_to_a_degenerate_bath():
    mode, created = ud.boson("m", k)
    H = D * nb + sp.Sum(w * created * mode + g * k * (bd * mode + b * created), (k, 1, N))
    space = dict.fromkeys((b, mode.subs(k, 1), mode.subs(k, 2)), (4, 2))
    result = ud.evolve(H, t, b)
    assert len(result.args) == 2
    assert_evolves(first_modes(result), [(first_modes(H), t)], b, space | {b: (5, 2)}, seeds=(2,))


def test_kerr_modes():
    mode, created = ud.boson("m", k)
    first, H = mode.subs(k, 1), q * sp.Sum(created**2 * mode**2, (k, 1, N))
    assert ud.evolve(H, t, first) == ud.evolve(q * ud.dagger(first) ** 2 * first**2, t, first)


def test_modes_that_do_not_commute_are_no_bath():
    mode, created = ud.boson("m", k)
    exchange = sp.Sum(g * k * (S.p * mode + S.m * created), (k, 1, N))
    hopping = sp.Sum(created * mode.subs(k, k + 1) + created.subs(k, k + 1) * mode, (k, -sp.oo, sp.oo))
    for H, rho in ((exchange, S.p), (hopping, mode.subs(k, 0))):
        with pytest.raises(ud.NoClosedForm):
            ud.evolve(H, t, rho)


def test_a_very_large_spin():
    M = spin("M", 20)
    with pytest.raises(ud.NoClosedForm), ud.size_limit(100_000):
        ud.evolve(w * M.x + q * M.z**2, t, M.z)
    donor = spin("Bi", sp.Rational(9, 2))
    H = J * dot(donor, S) + w * S.z
    assert_evolves(ud.evolve(H, t, S.z), [(H, t)], S.z, {S.z: None, donor.z: None}, seeds=(2,))


@pytest.mark.parametrize("unit", [1, 2 * np.pi, 2e9 * pi, w], ids=str)
def test_rounding_does_not_hide_a_resonance(unit):
    frame, pair = 0.1 * unit * na + 0.2 * unit * nb, ad * bd
    for drive in (2 * cos((0.1 + 0.2) * unit * t), exp(-i * (0.1 + 0.2) * unit * t)):
        average = ud.time_average(ud.rotating_frame(frame + drive * pair, frame, t), t)
        assert average == pair
    detuned = ud.rotating_frame(frame + cos(0.3000000001 * unit * t) * pair, frame, t)
    assert ud.time_average(detuned, t) == 0


def test_a_slow_envelope_is_not_rounding():
    for envelope in (exp(-1e-6 * t), cos(1e-6 * t)):
        assert ud.rotating_frame(1e10 * na + envelope * b, 1e10 * na, t) == envelope * b


def test_a_symbolic_detuning_is_not_rounding():
    assert ud.time_average(cos((4e17 + D) * t) * cos(4e17 * t) * b, t) == 0


def test_averages_take_conjugated_frequencies_as_real():
    drive = g * exp(i * w * t) * a
    rotating = ud.rotating_frame(w * na + drive + ud.dagger(drive), w * na, t)
    assert ud.time_average(rotating, t) == g * a + sp.conjugate(g) * ad


def test_a_time_is_told_from_a_parameter():
    tau, hbar = sp.symbols("tau hbar")
    for H, time in [(tau * S.x, tau / hbar), (sin(w * q) * S.x, q / hbar)]:
        with pytest.raises(ud.UniDynError, match="depends on the time"):
            ud.evolve(H, time, S.z)
    assert ud.evolve(t * S.x, pi / t, S.z) == -S.z
    assert ud.evolve(g**2 / D * S.x, pi * D / g**2, S.z) == -S.z
    assert ud.evolve(t * S.x, sp.Dummy("t"), S.x) == S.x
    other = cos(sp.Symbol("t", real=True)) * S.x
    for call in (
        ud.evolve,
        lambda *_: ud.time_average(other, t),
        lambda *_: ud.rotating_frame(other, S.z, t),
    ):
        with pytest.raises(ud.UniDynError, match="assumptions differ"):
            call(other, t, S.z)
