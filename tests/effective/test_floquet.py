"""The van Vleck series, against published values and the propagator over one period."""

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm
from sympy import besselj, cos, exp, sin

import sympy_unidyn as ud
from tests.dynamics.systems import PAIR, A, D, I, J, P, Q, S, g, q, t, w
from tests.dynamics.test_drives import VALUES, propagator

v = sp.Symbol("v")


def test_the_first_order_is_the_sum_of_commutators():
    B, C, F, G, H = ud.operators("B C F G H")
    drive = (
        B
        + C * exp(sp.I * w * t)
        + F * exp(-sp.I * w * t)
        + G * exp(3 * sp.I * w * t)
        + H * exp(-3 * sp.I * w * t)
    )
    r = ud.floquet_expansion(drive, t, 1)
    assert r[0] == B and ud.NO(r[1] - (C * F - F * C) / w - (G * H - H * G) / (3 * w)) == 0


def test_the_pendulum_of_kapitza():
    r = ud.floquet_expansion(P**2 / 2 + g * cos(w * t) * cos(Q), t, 2)
    assert r[1] == 0 and ud.NO(r[2] - g**2 * sin(Q) ** 2 / (4 * w**2)) == 0


def test_the_bloch_siegert_shift_has_the_series_of_shirley():
    """At resonance the splitting of the quasi-energies is stationary in the spin's frequency."""
    H = ud.rotating_frame((w + D) * S.z + 4 * g * cos(w * t) * S.x, w * S.z, t)
    field = ud.coefficients(ud.floquet_expansion(H, t, 6).hamiltonian)
    shift = g**2 + g**4 / 4 - 35 * g**6 / 32
    slope = (field[S.x] ** 2 + field[S.z] ** 2).diff(D).subs({D: -shift, w: 1 + shift})
    large, small = (slope.subs(g, sp.Rational(1, n)) for n in (1000, 2000))
    assert float(large / small) == pytest.approx(2**8, rel=1e-3)


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_the_error_over_a_period_falls_at_the_promised_order(order):
    H = (
        J * I.z * S.z
        + D * I.z
        + cos(2 * v * t + q) * I.x
        + sin(3 * v * t) * (S.y + I.z * S.x)
        + g * sin(v * t) ** 2 * I.y
    )
    r, found = ud.floquet_expansion(H, t, order), []
    observable = r.transform(I.x)
    for frequency in (8, 16):

        def matrix(expr, time=0, frequency=frequency):
            return ud.to_numpy(expr, PAIR, VALUES | {v: frequency, t: time})

        end = 2.6 * np.pi / frequency
        kick = expm(matrix(r.generator, end))
        U = np.linalg.inv(kick) @ expm(-1j * end * matrix(r.hamiltonian)) @ expm(matrix(r.generator))
        moved = kick @ matrix(I.x) @ np.linalg.inv(kick) - matrix(observable, end)
        found.append([np.abs(x).max() for x in (U - propagator(H.subs(v, frequency), PAIR, 0, end), moved)])
    assert found[0][0] / found[1][0] == pytest.approx(2 ** (order + 1), rel=0.25)
    assert found[1][1] <= found[0][1] / (0.75 * 2 ** (order + 1))


def test_floats_and_constant_hamiltonians():
    r = ud.floquet_expansion(cos(0.3 * t) * A.x + sin((0.1 + 0.2) * t) * A.y + cos(0.45 * t) * A.z, t, 1)
    assert ud.coefficients(r[1]) == {A.z: pytest.approx(-1 / 0.6)}
    assert list(ud.floquet_expansion(D * A.z, t, 2)) == [D * A.z, 0, 0]


def test_the_average_of_a_modulated_phase():
    assert ud.floquet_expansion(cos(g * sin(w * t) - 2 * w * t) * A.x, t, 0)[0] == besselj(2, g) * A.x


@pytest.mark.parametrize(
    ("H", "order", "message"),
    [
        (cos(w * t) * A.x + cos(v * t) * A.y, 1, "no common period"),
        (cos(t) * A.x + cos(sp.sqrt(2) * t) * A.y, 0, "no common period"),
        (cos(t) * A.x + cos(2**0.5 * t) * A.y, 1, "no common period"),
        (cos(g * sin(w * t) + v * t) * A.x, 0, "no common period"),
        (cos(t**2) * A.x, 0, "a phase holds"),
        (exp(-g * t) * cos(w * t) * A.x, 1, "it holds exp"),
        (t * A.x, 0, "it holds t"),
        (cos(g * sin(w * t)) * A.x, 1, "harmonics=M"),
        (cos(Q - t), 1, "stands inside"),
    ],
)
def test_a_drive_that_is_not_periodic_is_refused(H, order, message):
    with pytest.raises(ud.UniDynError, match=message):
        ud.floquet_expansion(H, t, order)


def test_the_time_is_a_symbol():
    with pytest.raises(TypeError, match="Symbol"):
        ud.floquet_expansion(A.x, 2 * t, 1)


@pytest.mark.parametrize("order", [1, 2])
def test_a_modulated_phase_with_enough_harmonics_has_the_promised_error(order):
    angle = sin(2 * v * t + q) / 2 + 2 * v * t
    H = D * S.z + cos(angle) * S.x + sin(angle) * S.y
    r, errors = ud.floquet_expansion(H, t, order, harmonics=6), []
    for frequency in (8, 16):
        end = np.pi / frequency
        S0, effective = (
            ud.to_numpy(x, {S.z: None}, VALUES | {v: frequency, t: 0}) for x in (r.generator, r.hamiltonian)
        )
        U = expm(-S0) @ expm(-1j * end * effective) @ expm(S0)
        errors.append(np.abs(U - propagator(H.subs(v, frequency), {S.z: None}, 0, end)).max())
    assert errors[0] / errors[1] == pytest.approx(2 ** (order + 2), rel=0.25)


def test_harmonics_counts_from_the_common_frequency():
    second, third = (cos(n * w * t) * A.x + sin(n * w * t) * A.y for n in (2, 3))
    assert ud.floquet_expansion(second + third, t, 1, harmonics=2)[1] == -A.z / (4 * w)
    with pytest.raises(ud.InvalidInput, match="harmonics must be 0 or more"):
        ud.floquet_expansion(second, t, 1, harmonics=-1)


def test_a_travelling_wave_under_a_sum():
    j, N = sp.Symbol("j", integer=True), sp.Symbol("N", integer=True, positive=True)
    x, y, z = ud.spin("S", j)
    H = sp.Sum(cos(w * t + q * j) * x + sin(w * t + q * j) * y, (j, 1, N))
    assert ud.NO(ud.floquet_expansion(H, t, 1)[1] + sp.Sum(z, (j, 1, N)) / (2 * w)) == 0
