"""UniDyn's own examples and nineteen textbook systems, against formulas and matrix exponentials."""

import pickle

import pytest
import sympy as sp
from sympy import cos, cosh, exp, pi, sin, sinh, sqrt

import sympy_unidyn as ud
from tests.dynamics.systems import (
    JAYNES_CUMMINGS,
    TEXTBOOK,
    A,
    B,
    D,
    J,
    P,
    Q,
    S,
    a,
    ad,
    assert_evolves,
    b,
    bd,
    g,
    na,
    t,
    w,
)

i, phi = sp.I, sp.Symbol("phi")
OSCILLATOR = w * (ad * a + a * ad) / 2
FORCE = g / sqrt(2) * (exp(-i * phi) * ad + exp(i * phi) * a)
SQUEEZER = g / 2 * (exp(-i * phi) * ad**2 + exp(i * phi) * a**2)
CASES = [(name, rho) for name, (_, operators, _) in TEXTBOOK.items() for rho in operators]


@pytest.mark.parametrize(
    "H, rho, expected",
    [
        (w * A.z, A.x, A.x * cos(w * t) + A.y * sin(w * t)),
        (w * A.x, A.z, A.z * cos(w * t) - A.y * sin(w * t)),
        (w * A.z, A.p, A.p * exp(-i * w * t)),
        (J * A.z * S.z, A.x, A.x * cos(J * t / 2) + 2 * A.y * S.z * sin(J * t / 2)),
        (OSCILLATOR, a, a * exp(i * w * t)),
        (OSCILLATOR, ad, ad * exp(-i * w * t)),
        (OSCILLATOR, Q, Q * cos(w * t) - P * sin(w * t)),
        (OSCILLATOR, P, P * cos(w * t) + Q * sin(w * t)),
        (g * P, Q, Q - g * t),
        (g * Q, P, P + g * t),
        (FORCE, Q, Q + g * t * sin(phi)),
        (FORCE, P, P + g * t * cos(phi)),
        (SQUEEZER, ad, ad * cosh(g * t) - i * a * exp(i * phi) * sinh(g * t)),
        (SQUEEZER.subs(phi, pi / 2), Q, exp(g * t) * Q),
        (SQUEEZER.subs(phi, pi / 2), P, exp(-g * t) * P),
        (SQUEEZER.subs(phi, 3 * pi / 2), Q, exp(-g * t) * Q),
        (g * (ad * b + a * bd), a, a * cos(g * t) + i * b * sin(g * t)),
    ],
)
def test_rotations_come_out_literally(H, rho, expected):
    assert ud.evolve(H, t, rho) == expected


R, BEAT = sqrt(D**2 + w**2), sqrt(D**2 - g**2)


@pytest.mark.parametrize(
    "H, rho, expected",
    [
        (
            D * A.z + w * A.x,
            A.z,
            (D**2 * A.z + D * w * A.x + (w**2 * A.z - D * w * A.x) * cos(R * t)) / R**2
            - w * A.y * sin(R * t) / R,
        ),
        (J * A.z * S.z, S.x, cos(J * t * A.z) * S.x + sin(J * t * A.z) * S.y),
        (
            D * na + SQUEEZER,
            ad,
            ad * cos(BEAT * t) - i * (D * ad + g * exp(i * phi) * a) * sin(BEAT * t) / BEAT,
        ),
        (-2 * i * g * A.z * (ad - a), A.p, exp(-2 * g * t * (ad - a)) * A.p),
        (-2 * i * g * A.z * (ad - a), A.m, exp(2 * g * t * (ad - a)) * A.m),
        (w * na + g * (a + ad), a, exp(i * w * t) * a + g / w * (exp(i * w * t) - 1)),
        (w * A.z, (1 + A.x) / 2, (1 + A.x * cos(w * t) + A.y * sin(w * t)) / 2),
        (
            w * A.z + D * B.z,
            A.x + 2 * B.x,
            A.x * cos(w * t) + A.y * sin(w * t) + 2 * B.x * cos(D * t) + 2 * B.y * sin(D * t),
        ),
    ],
)
def test_corrected_equations_of_the_paper(H, rho, expected):
    assert ud.NO(ud.evolve(H, t, rho) - expected) == 0


@pytest.mark.parametrize("name, rho", CASES, ids=str)
def test_textbook_systems_match_matrices(name, rho):
    H, _, space = TEXTBOOK[name]
    result = ud.evolve(H, t, rho)
    # Squeezing must be brief, or the matrices would have to be huge.
    fixed = {t: 0.3} if name == "two-mode squeezing" else None
    assert_evolves(result, [(H, t)], rho, space, fixed=fixed)
    assert len(str(result)) < 800


@pytest.mark.parametrize("rho", [S.z, a, S.m])
def test_a_frequency_may_vanish_on_a_state(rho):
    """On resonance the ground state has no Rabi frequency."""
    space = TEXTBOOK["Jaynes-Cummings"][2]
    resonant = JAYNES_CUMMINGS.subs(D, 0)
    for result in (ud.evolve(JAYNES_CUMMINGS, t, rho).subs(D, 0), ud.evolve(resonant, t, rho)):
        assert_evolves(result, [(resonant, t)], rho, space, seeds=(1,))


@pytest.mark.parametrize(
    "name", ["Jaynes-Cummings", "dispersive", "twisting, any spin", "spin-dependent force"]
)
@pytest.mark.parametrize("rewrite", [sp.simplify, sp.expand, ud.NO, lambda x: pickle.loads(pickle.dumps(x))])
def test_results_survive_rewriting(name, rewrite):
    H, operators, space = TEXTBOOK[name]
    for rho in operators[-1:] if name.startswith("spin") else operators[:1]:
        assert_evolves(rewrite(ud.evolve(H, t, rho)), [(H, t)], rho, space, seeds=(2,))


@pytest.mark.parametrize(
    "name", ["AMX", "spin-1 quadrupole", "AB pair", "cross polarisation", "falling particle"]
)
def test_hermitian_input_gives_real_coefficients(name):
    H, operators, _ = TEXTBOOK[name]
    assert not ud.evolve(H, t, operators[-1]).has(sp.I)
