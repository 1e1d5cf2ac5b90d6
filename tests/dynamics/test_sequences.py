"""Pulse sequences, frames and averages."""

import pytest
import sympy as sp
from sympy import cos, exp, pi, sin

import sympy_unidyn as ud
from tests.dynamics.systems import (
    JAYNES_CUMMINGS,
    PAIR,
    TEXTBOOK,
    A,
    B,
    D,
    I,
    J,
    K,
    S,
    a,
    ad,
    assert_evolves,
    double_quantum,
    g,
    na,
    q,
    t,
    w,
)

i = sp.I
t1, t2, phi = sp.symbols("t1 t2 phi")
FREE = D * I.z + w * S.z + J * I.z * S.z


def signal(rho, detector):
    return ud.normalized_trace(rho * detector) * 4


def test_free_induction_decay():
    assert signal(ud.evolve(FREE, t, I.x), I.x) == cos(J * t / 2) * cos(D * t)


def test_inept():
    delay = pi / (2 * J)
    steps = [(I.x, pi / 2), (FREE, delay), (I.x + S.x, pi), (FREE, delay), (I.y + S.x, pi / 2)]
    assert ud.evolve_sequence(steps, I.z) == -2 * I.z * S.y
    detected = ud.evolve_sequence([*steps, (FREE, t)], I.z)
    assert_evolves(detected, [*steps, (FREE, t)], I.z, PAIR)
    assert signal(detected, S.x) == sin(J * t / 2) * cos(w * t)


@pytest.mark.parametrize("first, rho", [(I.x, I.z), (I.x + S.x, I.z + S.z)], ids=["hetero", "homo"])
def test_cosy(first, rho):
    steps = [(first, pi / 2), (FREE, t1), (I.x + S.x, pi / 2), (FREE, t2)]
    result = ud.evolve_sequence(steps, rho)
    assert_evolves(result, steps, rho, PAIR)
    cross_peak = sin(D * t1) * sin(J * t1 / 2) * sin(J * t2 / 2) * cos(w * t2)
    diagonal = sin(w * t1) * cos(J * t1 / 2) * cos(J * t2 / 2) * cos(w * t2) if rho.has(S.z) else 0
    assert signal(result, S.x) == cross_peak + diagonal


def test_echo_of_spins_of_any_size():
    H = D * A.z + J * A.z * B.z
    assert ud.evolve_sequence([(A.y, pi / 2), (H, t), (A.x, pi), (H, t)], A.z) == A.x
    steps = [(A.x, pi / 2), (H, t), (A.x + B.x, pi / 2), (H, t1), (A.y + B.x, phi)]
    assert_evolves(ud.evolve_sequence(steps, A.z), steps, A.z, {A.z: 3, B.z: 3})


def test_double_quantum_terms_are_single_products():
    steps, rho, space = double_quantum(5)
    result = ud.evolve_sequence(steps, rho)
    assert len(sp.expand(result).args) == 2**4
    assert_evolves(result, steps, rho, space, seeds=(2,))


def test_phase_cycles_select_coherence_orders():
    def pulse(phase):
        return sum(cos(phase) * s.x + sin(phase) * s.y for s in (I, S, K))

    total = I.z + S.z + K.z
    H = FREE + t1 * K.z + g * I.z * K.z + q * S.z * K.z
    steps = [(pulse(phi), pi / 2), (H, t), (pulse(phi), pi), (H, t), (pulse(phi + t2), pi / 2)]
    result = ud.evolve_sequence(steps, total)
    assert_evolves(result, steps, total, {**PAIR, K.z: None}, seeds=(2,))
    # A common phase step phi multiplies coherence order p by exp(-i p phi).
    for last, orders in ((0, (0, 2)), (pi / 2, (3,))):
        ladder = ud.NO(result.subs(t2, last), basis="ladder")
        for order in orders:
            selected = ud.time_average(exp(i * order * phi) * ladder, phi)
            assert selected != 0
            assert ud.NO(ud.commutator(total, selected) - order * selected) == 0


@pytest.mark.parametrize("name", ["AB pair", "Kerr", "Jaynes-Cummings", "spin-dependent force", "triplet"])
def test_a_result_feeds_the_next_evolution(name):
    H, operators, space = TEXTBOOK[name]
    for rho in operators[:2]:
        assert_evolves(ud.evolve(H, t1 / 2, ud.evolve(H, t, rho)), [(H, t + t1 / 2)], rho, space, seeds=(2,))


def test_evolving_back_cancels():
    H = w * I.z + D * S.z + J * (I.x * S.x + I.y * S.y)
    assert ud.evolve(H, -t, ud.evolve(H, t, I.z)) == I.z


def test_rabi_becomes_jaynes_cummings():
    frame = w * (na + S.z)
    rotating = ud.rotating_frame(frame + D * S.z + g * (S.p + S.m) * (a + ad), frame, t)
    assert ud.coefficients(rotating)[a * S.m] == g * exp(-2 * i * w * t)
    assert ud.NO(ud.time_average(rotating, t) - JAYNES_CUMMINGS + frame) == 0


def test_a_drive_may_depend_on_time():
    rotating = ud.rotating_frame(D * A.z + 2 * g * cos(w * t + phi) * A.x, w * A.z, t)
    assert ud.NO(ud.time_average(rotating, t)) == ud.NO((D - w) * A.z + g * (cos(phi) * A.x + sin(phi) * A.y))
    assert (
        ud.time_average(ud.rotating_frame(5.1 * A.z + cos(5.0 * t) * A.x, 5.0 * A.z, t), t)
        == 0.1 * A.z + 0.5 * A.x
    )


def test_averages_keep_envelopes():
    envelope = sp.Function("f")(t)
    expr = envelope * cos(w * t) ** 2 * a + exp(-g * t) * (1 + sin(w * t)) * ad + exp(i * (w - D) * t) * na
    assert ud.time_average(expr, t) == envelope * a / 2 + exp(-g * t) * ad


def test_averages_look_inside_sums():
    k = sp.Symbol("k", integer=True)
    mode, modes = ud.boson("a", k)[0], (k, 1, sp.Symbol("N", integer=True, positive=True))
    average = ud.time_average(sp.Sum((1 + cos(sp.IndexedBase("W")[k] * t)) * mode, modes), t)
    assert ud.NO(average - sp.Sum(mode, modes)) == 0


def test_polaron_transformation():
    H = D * S.z + w * na - 2 * g * w * S.z * (a + ad)
    assert ud.evolve(-2 * i * g * S.z * (ad - a), 1, H) == D * S.z + w * na - g**2 * w
