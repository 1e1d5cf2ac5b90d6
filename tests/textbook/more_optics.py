"""More signals of quantum optics and of gates. The forms are model-derived, and checked against matrix exponentials."""

import sympy as sp
from sympy import cos, cosh, exp, pi, sin, sinh, sqrt

import sympy_unidyn as ud
from tests.dynamics.systems import (
    JAYNES_CUMMINGS,
    ONE,
    D,
    J,
    P,
    Q,
    S,
    a,
    ad,
    b,
    bd,
    c,
    cd,
    f,
    fd,
    g,
    na,
    nb,
    nc,
    q,
    spin,
    t,
    w,
)
from tests.textbook.optics import (
    EXCHANGE,
    LAMBDA,
    SPLITTER,
    X1,
    X2,
    Y1,
    Y2,
    Z1,
    Z2,
    A,
    B,
    E,
    R,
    W,
    alpha,
    i,
    n,
    over_photons,
    phi,
    theta,
)
from tests.textbook.problem import ALONG_X, DOWN, UP, Average, coherent, filled, fock, level

(X3, Y3, Z3), (m, md) = ud.pauli(3), ud.boson("m")
TWO = spin("G", 2)
VACUUM, GROUND = fock(0, 20), {E(0, 0): level(0, 3)}
RAMAN, V = LAMBDA + D * E(1, 1), sqrt(A**2 + B**2 + D**2)
K = sqrt(g**2 - D**2)

OPTICS = {
    "Raman excitation": Average([(RAMAN, t)], E(1, 1), GROUND, A**2 * sin(V * t / 2) ** 2 / V**2),
    "Raman transfer": Average(
        [(RAMAN, t)],
        E(2, 2),
        GROUND,
        A**2
        * B**2
        / W**4
        * ((cos(D * t / 2) - cos(V * t / 2)) ** 2 + (sin(D * t / 2) - D / V * sin(V * t / 2)) ** 2),
    ),
    "dark coherence": Average(
        [(LAMBDA, t)],
        E(0, 2),
        GROUND,
        -2 * A * B * sin(W * t / 4) ** 2 * (B**2 + A**2 * cos(W * t / 2)) / W**4,
    ),
    "detuned Rabi with three photons": Average(
        [(JAYNES_CUMMINGS, t)],
        S.z,
        {S.z: DOWN, a: fock(3, 6)},
        12 * g**2 * sin(t * sqrt(D**2 + 12 * g**2) / 2) ** 2 / (D**2 + 12 * g**2) - sp.S.Half,
    ),
    "photons in a coherent field": Average(
        [(EXCHANGE, t)],
        na,
        {S.z: DOWN, a: coherent(alpha)},
        alpha**2 - over_photons(sin(g * t * sqrt(n)) ** 2),
    ),
    "detuned collapse": Average(
        [(JAYNES_CUMMINGS, t)],
        S.z + sp.S.Half,
        {S.z: DOWN, a: coherent(alpha)},
        over_photons(4 * g**2 * n * sin(t * sqrt(D**2 + 4 * g**2 * n) / 2) ** 2 / (D**2 + 4 * g**2 * n)),
    ),
    "vacuum dipole": Average(
        [(JAYNES_CUMMINGS, t)],
        2 * S.m,
        {S.z: ALONG_X, a: fock(0, 3)},
        exp(-i * (w + D / 2) * t) * (cos(R * t / 2) - i * D / R * sin(R * t / 2)),
    ),
    "detuned amplifier": Average(
        [(D * (na + nb) + g * (ad * bd + a * b), t)],
        na,
        {a: fock(0, 25), b: fock(0, 25)},
        g**2 * sinh(K * t) ** 2 / K**2,
    ),
    "stimulated amplifier": Average(
        [(g * (ad * bd + a * b), t)], na, {a: fock(1, 25), b: fock(0, 25)}, cosh(2 * g * t)
    ),
    "pair correlations": Average(
        [(g * (ad * bd + a * b), t)],
        na * nb,
        {a: fock(0, 25), b: fock(0, 25)},
        sinh(g * t) ** 2 * cosh(2 * g * t),
    ),
    "detuned Hong-Ou-Mandel": Average(
        [(SPLITTER + D * na, t)],
        na * nb,
        {a: fock(1, 4), b: fock(1, 4)},
        (1 - 8 * g**2 * sin(R * t / 2) ** 2 / R**2) ** 2,
    ),
    "two photons in one port": Average(
        [(SPLITTER + D * na, t)],
        bd**2 * b**2,
        {a: fock(2, 4), b: fock(0, 4)},
        32 * g**4 * sin(R * t / 2) ** 4 / R**4,
    ),
    "three cavities": Average(
        [(A * (ad * b + bd * a) + B * (bd * m + md * b), t)],
        md * m,
        {a: fock(1, 2), b: fock(0, 2), m: fock(0, 2)},
        4 * A**2 * B**2 * sin(W * t / 2) ** 4 / W**4,
    ),
    "ring of cavities": Average(
        [(J * (ad * b + bd * a + bd * m + md * b + md * a + ad * m), t)],
        na,
        {a: fock(1, 2), b: fock(0, 2), m: fock(0, 2)},
        1 - 8 * sin(3 * J * t / 2) ** 2 / 9,
    ),
    "driven coherent state": Average(
        [(D * na + g * (a + ad), t)],
        na,
        {a: coherent(alpha, 30)},
        alpha**2 + 4 * g * (g + D * alpha) * sin(D * t / 2) ** 2 / D**2,
    ),
    "quenched oscillator": Average(
        [(P**2 / 2 + w**2 * Q**2 / 2, t)],
        2 * Q**2,
        {a: fock(0, 50)},
        cos(w * t) ** 2 + sin(w * t) ** 2 / w**2,
    ),
    "Kerr quadrature": Average(
        [(q * ad**2 * a**2 / 2, t)],
        a + ad,
        {a: coherent(alpha)},
        2 * alpha * exp(-2 * alpha**2 * sin(q * t / 2) ** 2) * cos(alpha**2 * sin(q * t)),
    ),
    "optomechanical phonons": Average(
        [(w * nb - g * na * (b + bd), t)],
        nb,
        {a: fock(1, 2), b: VACUUM},
        4 * g**2 * sin(w * t / 2) ** 2 / w**2,
    ),
    "optomechanical visibility": Average(
        [(w * nb + g * (S.z + sp.S.Half) * (b + bd), t)],
        2 * S.m,
        {S.z: ALONG_X, b: VACUUM},
        exp(g**2 * (i * w * t + exp(-i * w * t) - 1) / w**2),
    ),
    "echo of a force": Average(
        [(w * na + g * S.z * (a + ad), t), (S.x, pi), (w * na + g * S.z * (a + ad), t)],
        2 * S.x,
        {S.z: ALONG_X, a: VACUUM},
        exp(-8 * g**2 * sin(w * t / 2) ** 4 / w**2),
    ),
    "twisted variance": Average(
        [(q * TWO.x**2, t)],
        TWO.y**2,
        {TWO.z: (ud.Level(2), None, [1, 0, 0, 0, 0])},
        1 + 3 * sin(2 * q * t) ** 2 / 2,
    ),
    "Majorana formula": Average(
        [(D * ONE.z + 2 * g * ONE.x, t)],
        ONE.z * (ONE.z - 1) / 2,
        {ONE.z: (ud.Level(1), None, [1, 0, 0])},
        16 * g**4 * sin(R * t / 2) ** 4 / R**4,
    ),
    "tunnelling current": Average(
        [(D * nc + g * (cd * f + fd * c), t)],
        i * (cd * f - fd * c),
        {c: filled(1), f: filled(0)},
        2 * g * sin(R * t) / R,
    ),
}

GATES = {
    "fSim": Average(
        [(g * (X1 * X2 + Y1 * Y2) / 2 + q * Z1 * Z2, t)],
        X1,
        {Z1: ALONG_X, Z2: UP},
        cos(g * t) * cos(2 * q * t),
    ),
    "controlled phase": Average(
        [((1 - Z1) * (1 - Z2) / 4, phi)], X1, {Z1: ALONG_X, Z2: ALONG_X}, cos(phi / 2) ** 2
    ),
    "QAOA on a triangle": Average(
        [(Z1 * Z2 + Z2 * Z3 + Z1 * Z3, theta), (X1 + X2 + X3, phi)],
        Z1 * Z2,
        dict.fromkeys((Z1, Z2, Z3), ALONG_X),
        sin(4 * phi) * sin(4 * theta) / 2 + sin(2 * phi) ** 2 * sin(2 * theta) ** 2,
    ),
    "Grover steps": Average(
        [(Y1, theta / 2), (Z1, pi / 2), (Y1, -theta / 2), (Z1, pi / 2), (Y1, theta / 2)],
        (1 - Z1) / 2,
        {Z1: UP},
        sin(3 * theta / 2) ** 2,
    ),
    "kicked qubit": Average(
        [(X1 / 2, theta), (Z1 / 2, phi)] * 3,
        (1 - Z1) / 2,
        {Z1: UP},
        sin(theta / 2) ** 2 * (4 * cos(theta / 2) ** 2 * cos(phi / 2) ** 2 - 1) ** 2,
    ),
    "GHZ phase": Average(
        [(X1 * X2 * X3, pi / 4), (Z1 + Z2 + Z3, phi / 2), (X1 * X2 * X3, -pi / 4)],
        (1 + Z1) / 2,
        dict.fromkeys((Z1, Z2, Z3), UP),
        cos(3 * phi / 2) ** 2,
    ),
    "exchange with a gradient": Average(
        [(J * (X1 * X2 + Y1 * Y2 + Z1 * Z2) / 4 + D * (Z1 - Z2) / 4, t)],
        Z1,
        {Z1: UP, Z2: DOWN},
        (D**2 + J**2 * cos(t * sqrt(D**2 + J**2))) / (D**2 + J**2),
    ),
    "W state": Average(
        [(g * (X1 * (X2 + X3) + Y1 * (Y2 + Y3)) / 2, t)],
        (1 + Z2) / 2,
        {Z1: UP, Z2: DOWN, Z3: DOWN},
        sin(sqrt(2) * g * t) ** 2 / 2,
    ),
    "CHSH": Average(
        [(Y1 * X2, pi / 4), (Y1 / 2, theta), (Y2 / 2, phi)], Z1 * Z2, {Z1: UP, Z2: UP}, cos(theta - phi)
    ),
    "Ramsey with crosstalk": Average(
        [(D * Z1 / 2 + q * Z1 * Z2, t)], X1, {Z1: ALONG_X, Z2: ALONG_X}, cos(D * t) * cos(2 * q * t)
    ),
}
