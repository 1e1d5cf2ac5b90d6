"""Every example in section 4 of the pyBoLaNO paper, through both spellings."""

import pytest
import sympy as sp
from sympy import I, exp

import sympy_unidyn as ud
import sympy_unidyn.compat.pybolano as compat

pytestmark = pytest.mark.parametrize("bl", [ud, compat], ids=["top", "compat"])

x, t, g, gamma, omega_0 = sp.symbols("x t g gamma omega_0")
b, bd = ud.ops()
b1, bd1 = ud.ops(1)
b2, bd2 = ud.ops(sp.Symbol("2"))
b3, bd3 = ud.ops(3)


def assert_equation(equation, A, change):
    assert equation == sp.Eq(sp.Derivative(ud.expval(A), t), ud.expval(change))


def test_normal_ordering(bl):
    assert bl.normal_ordering(b * bd * b) == b + bd * b**2
    assert (
        bl.NO(b2 * b1 * bd2**2 * bd1) == 2 * bd1 * bd2 * b1 + bd1 * bd2**2 * b1 * b2 + 2 * bd2 + bd2**2 * b2
    )
    assert bl.NO(b1 * bd2 + 5 * b2**2 * bd1 * b1 + b2) == b2 + 5 * bd1 * b1 * b2**2 + bd2 * b1
    assert bl.NO(x * b1 * x**2 * bd1**2) == 2 * x**3 * bd1 + x**3 * bd1**2 * b1


def test_commutators(bl):
    assert bl.NO_commutator(bd * b, b) == bl.do_commutator(bd * b, b) == -b
    assert bl.NO_commutator(bd1 * bd2, b1 * b2) == -1 - bd1 * b1 - bd2 * b2
    assert bl.NO_commutator(b1 + 2 * b2**2, bd1**3 + 2 * bd2 * b2) == 8 * b2**2 + 3 * bd1**2
    assert bl.NO_commutator(x * b1, x**0.5 * bd1 * b) == x**1.5 * b


def test_harmonic_oscillator(bl):
    H = sp.Symbol("hbar") * omega_0 * bd * b
    # Eq. 27 prints a factor ħ too many; the paper's own output has none.
    assert_equation(bl.LME_expval_evo(H, [], b, hbar_is_one=False), b, -I * omega_0 * b)
    assert_equation(bl.LME_expval_evo(H, [], bd * b), bd * b, 0)


def test_rayleigh_oscillator(bl):
    mu, q0 = sp.symbols("mu q_0")
    H = omega_0 * bd * b + I * mu / 12 * (bd * b**3 - bd**3 * b) + I * mu / 24 * (b**4 - bd**4)
    H -= I * mu * (q0**2 - 1) / 4 * (b**2 - bd**2)
    D = [[mu * (q0**2 - 1), bd], [3 * mu / 4, b**2], [mu, bd * b - bd**2 / 2]]
    change = -I * omega_0 * b + mu / 2 * (q0**2 - 1) * (b + bd) - mu / 6 * (b**3 + bd**3)
    assert_equation(bl.LME_expval_evo(H, D, b), b, change - mu / 2 * (bd * b**2 + bd**2 * b))


def test_quantum_battery(bl):
    omega_c, omega_h = sp.symbols("omega_c omega_h")
    (bc, bdc), (bh, bdh) = bl.ops("c"), bl.ops("h")
    H = omega_c * bdc * bc + omega_h * bdh * bh + g * (bdc * bh + bdh * bc)
    flow = I * g * (bdc * bh - bdh * bc)
    assert_equation(bl.LME_expval_evo(H, [[gamma, bc]], bdc * bc), bdc * bc, -gamma * bdc * bc - flow)
    assert_equation(bl.LME_expval_evo(H, [[gamma, bc]], bdh * bh), bdh * bh, flow)


def test_trimer(bl):
    kappa, losses, gains = sp.Symbol("kappa"), sp.symbols("gamma_1:4"), sp.symbols("p_1:4")
    H = (omega_0 + I * kappa / 2) * bd1 * b1 + omega_0 * bd2 * b2 + (omega_0 - I * kappa / 2) * bd3 * b3
    H += g * (bd1 * b2 + bd2 * b1 + bd2 * b3 + bd3 * b2)
    D = [list(pair) for pair in zip(losses + gains, (b1, b2, b3, bd1, bd2, bd3), strict=True)]
    first, second = I * g * (bd1 * b2 - bd2 * b1), I * g * (bd2 * b3 - bd3 * b2)
    numbers, flows = (bd1 * b1, bd2 * b2, bd3 * b3), (-first, first - second, second)
    for n, loss, gain, flow in zip(numbers, losses, gains, flows, strict=True):
        assert_equation(bl.LME_expval_evo(H, D, n), n, gain - (loss - gain) * n + flow)


def test_nonreciprocal_resonators(bl):
    Delta, Omega, theta, Gamma, phi = sp.symbols("Delta Omega theta Gamma phi")
    H = Delta * (bd1 * b1 + bd2 * b2) + Omega * (b1 + bd1)
    H += g * (sp.E ** (I * theta) * bd1 * b2 + sp.E ** (-I * theta) * bd2 * b1)
    D = [[gamma, b1], [gamma, b2], [Gamma * sp.E ** (I * phi), b2, b1], [Gamma * sp.E ** (-I * phi), b1, b2]]
    decay = -I * (Delta - I * gamma / 2)
    forwards, backwards = (I * g * exp(s * I * theta) + Gamma * exp(s * I * phi) / 2 for s in (1, -1))
    assert_equation(bl.LME_expval_evo(H, D, b1), b1, decay * b1 - forwards * b2 - I * Omega)
    assert_equation(bl.LME_expval_evo(H, D, b2), b2, decay * b2 - backwards * b1)
