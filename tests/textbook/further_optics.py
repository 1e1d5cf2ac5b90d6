"""Further signals of optics and of gates. The forms are model-derived, and checked against matrix exponentials."""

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
    nf,
    q,
    spin,
    t,
    w,
)
from tests.textbook.more_optics import GROUND, TWO, X3, Y3, Z3, K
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
    T,
    W,
    alpha,
    i,
    n,
    over_photons,
    phi,
    theta,
)
from tests.textbook.problem import ALONG_X, DOWN, UP, Average, Reached, coherent, filled, fock, level

ATOM, SQUEEZER = spin("U", sp.S.Half), i * (a**2 - ad**2) / 2
AMPLIFIER, RABI = ad * bd + a * b, D * Z1 / 2 + g * X1
PAIR = {a: fock(0, 25), b: fock(0, 25)}
XY = X1 * X2 + Y1 * Y2

OPTICS = {
    "SU(1,1) interferometer": Average(
        [(AMPLIFIER / 3, g), (na, phi), (AMPLIFIER / 3, g)],
        na,
        PAIR,
        sinh(2 * g / 3) ** 2 * cos(phi / 2) ** 2,
    ),
    "EPR variance": Average(
        [(i * AMPLIFIER - 2 * i * ad * bd, t)], (a + ad + b + bd) ** 2, PAIR, 2 * exp(-2 * t)
    ),
    "variance of squeezed photons": Average(
        [(g * SQUEEZER, t)], ad**2 * a**2, {a: fock(0, 80)}, sinh(g * t) ** 2 * (3 * sinh(g * t) ** 2 + 1)
    ),
    "rotated squeezing": Average(
        [(g * SQUEEZER, t), (na, phi)],
        (a + ad) ** 2,
        {a: fock(0, 80)},
        cosh(2 * g * t) - sinh(2 * g * t) * cos(2 * phi),
    ),
    "detuned squeezing": Average(
        [(D * na + g * SQUEEZER, t)],
        (a + ad) ** 2,
        {a: fock(0, 80)},
        1 + 2 * g**2 * sinh(K * t) ** 2 / K**2 - g * sinh(2 * K * t) / K,
    ),
    "squeezed coherent state": Average(
        [(g * SQUEEZER, t)], na, {a: coherent(alpha, 80)}, alpha**2 * exp(-2 * g * t) + sinh(g * t) ** 2
    ),
    "unbalanced interferometer": Average(
        [(SPLITTER / g, theta), (na, phi), (SPLITTER / g, theta)],
        na * nb,
        {a: fock(1, 4), b: fock(1, 4)},
        (1 - 2 * sin(2 * theta) ** 2 * cos(phi / 2) ** 2) ** 2,
    ),
    "twin Fock states": Average(
        [(SPLITTER, t)], (na - nb) ** 2, {a: fock(2, 5), b: fock(2, 5)}, 12 * sin(2 * g * t) ** 2
    ),
    "homodyne beat": Average(
        [(SPLITTER + D * na, t)],
        nb,
        {a: coherent(alpha, 14), b: fock(1, 14)},
        1 + 4 * g**2 * (alpha**2 - 1) * sin(R * t / 2) ** 2 / R**2,
    ),
    "cross Kerr": Average(
        [(q * na * nb + w * na, t)],
        a + ad,
        {a: coherent(alpha, 14), b: coherent(alpha, 14)},
        2 * alpha * exp(alpha**2 * (cos(q * t) - 1)) * cos(w * t + alpha**2 * sin(q * t)),
    ),
    "Kerr second moment": Average(
        [(q * ad**2 * a**2 / 2, t)],
        a**2,
        {a: coherent(alpha)},
        alpha**2 * exp(alpha**2 * (exp(-2 * i * q * t) - 1) - i * q * t),
    ),
    "two kicks": Average(
        [(a + ad, A), (w * na, t), (a + ad, B)], na, {a: fock(0, 30)}, A**2 + B**2 + 2 * A * B * cos(w * t)
    ),
    "cavity Ramsey": Average(
        [(D * na + g * (a + ad), t), (D * na, T), (D * na + g * (a + ad), t)],
        na,
        {a: fock(0, 30)},
        16 * g**2 * sin(D * t / 2) ** 2 * cos(D * (t + T) / 2) ** 2 / D**2,
    ),
    "pointer states": Average(
        [((D + 2 * q * S.z) * na + g * (a + ad), t)],
        na,
        {S.z: ALONG_X, a: fock(0, 20)},
        2 * g**2 * (sin((D + q) * t / 2) ** 2 / (D + q) ** 2 + sin((D - q) * t / 2) ** 2 / (D - q) ** 2),
    ),
    "two-photon Jaynes-Cummings": Average(
        [(D * S.z + g * (a**2 * S.p + ad**2 * S.m), t)],
        na,
        {S.z: UP, a: fock(0, 5)},
        16 * g**2 * sin(t * sqrt(D**2 + 8 * g**2) / 2) ** 2 / (D**2 + 8 * g**2),
    ),
    "blue sideband": Average(
        [(g * (ad * S.p + a * S.m), t)],
        S.z + sp.S.Half,
        {S.z: DOWN, a: coherent(alpha)},
        over_photons(sin(g * t * sqrt(n + 1)) ** 2),
    ),
    "field of a vacuum Rabi cycle": Average(
        [(JAYNES_CUMMINGS, t)],
        a,
        {S.z: ALONG_X, a: fock(0, 3)},
        -i * g * exp(-i * (w + D / 2) * t) * sin(R * t / 2) / R,
    ),
    "two atoms through a cavity": Reached(
        [(EXCHANGE, t), (g * (a * ATOM.p + ad * ATOM.m), T)],
        ATOM.z + sp.S.Half,
        {S.z: UP, ATOM.z: DOWN, a: fock(0, 3)},
        sin(g * t) ** 2 * sin(g * T) ** 2,
    ),
    "two atoms in a cavity": Average(
        [(g * (a * (S.p + ATOM.p) + ad * (S.m + ATOM.m)), t)],
        S.z + sp.S.Half,
        {S.z: UP, ATOM.z: DOWN, a: fock(0, 3)},
        cos(g * t / sqrt(2)) ** 4,
    ),
    "Ramsey with a photon": Average(
        [(EXCHANGE, t), (D * S.z, T), (EXCHANGE, t)],
        na,
        {S.z: UP, a: fock(0, 3)},
        sin(2 * g * t) ** 2 * cos(D * T / 2) ** 2,
    ),
    "ladder of three levels": Average(
        [(A * (E(0, 1) + E(1, 0)), t), (B * (E(1, 2) + E(2, 1)), T), (A * (E(0, 1) + E(1, 0)), t)],
        E(0, 0),
        GROUND,
        (cos(A * t) ** 2 - sin(A * t) ** 2 * cos(B * T)) ** 2,
    ),
    "Autler-Townes": Average(
        [(LAMBDA + D * E(1, 1), t)],
        E(1, 1),
        {E(0, 0): level(1, 3)},
        1 - W**2 * sin(t * sqrt(W**2 + D**2) / 2) ** 2 / (W**2 + D**2),
    ),
    "spin-2 rotation": Average(
        [(TWO.y, theta)],
        TWO.z**4,
        {TWO.z: (ud.Level(0), None, [0, 0, 1, 0, 0])},
        3 * sin(theta) ** 2 * (1 + 3 * sin(theta) ** 2),
    ),
    "spin mixing": Average(
        [(q * ONE.z**2 + g * (ONE.x**2 - ONE.y**2) + D * ONE.z / 2, t)],
        ONE.z,
        {ONE.z: (ud.Level(1), None, [1, 0, 0])},
        1 - 8 * g**2 * sin(R * t / 2) ** 2 / R**2,
    ),
    "spreading packet": Average(
        [(P**2 / 2 + g * Q, t)], Q**2, {a: fock(0, 60)}, (1 + t**2) / 2 + g**2 * t**4 / 4
    ),
    "Kitaev pair": Average(
        [(J * (cd * f + fd * c) + g * (cd * fd + f * c) + D * (nc + nf) / 2, t)],
        nc * nf,
        {c: filled(1), f: filled(1)},
        1 - 4 * g**2 * sin(R * t / 2) ** 2 / R**2,
    ),
}

GATES = {
    "Ramsey with a phase": Average(
        [(X1 / 2, theta), (D * Z1 / 2, t), ((cos(phi) * X1 + sin(phi) * Y1) / 2, theta)],
        (1 - Z1) / 2,
        {Z1: UP},
        sin(theta) ** 2 * cos((D * t - phi) / 2) ** 2,
    ),
    "Rabi echo": Average(
        [(RABI, t), (X1, pi / 2), (RABI, t)],
        Z1,
        {Z1: UP},
        1 - 2 * (1 - 8 * g**2 * sin(R * t / 2) ** 2 / R**2) ** 2,
    ),
    "echoed cross resonance": Average(
        [(g * Z1 * X2 + w * X2, t), (X1, pi / 2), (-g * Z1 * X2 - w * X2, t)],
        Z2,
        {Z1: ALONG_X, Z2: UP},
        cos(4 * g * t),
    ),
    "two Trotter steps": Average(
        [(X1 + X2, theta), (Z1 * Z2, phi), (X1 + X2, theta)],
        Z1,
        {Z1: UP, Z2: UP},
        cos(2 * theta) ** 2 - sin(2 * theta) ** 2 * cos(2 * phi),
    ),
    "QAOA on a path": Average(
        [(Z1 * Z2 + Z2 * Z3, theta), (X1 + X2 + X3, phi)],
        Z1 * Z2,
        dict.fromkeys((Z1, Z2, Z3), ALONG_X),
        sin(4 * phi) * sin(2 * theta) * cos(theta) ** 2,
    ),
    "QAOA with fields": Average(
        [(J * Z1 * Z2 + D * Z1, t), (X1 + X2, phi)],
        Z1,
        {Z1: ALONG_X, Z2: ALONG_X},
        sin(2 * phi) * sin(2 * D * t) * cos(2 * J * t),
    ),
    "XYZ gate": Average(
        [(A * X1 * X2 + B * Y1 * Y2 + J * Z1 * Z2, t)],
        Z1,
        {Z1: UP, Z2: ALONG_X},
        cos(2 * A * t) * cos(2 * B * t),
    ),
    "Floquet calibration": Average(
        [(XY / 2, theta), (Z1 / 2, phi)] * 2,
        (1 + Z2) / 2,
        {Z1: UP, Z2: DOWN},
        sin(2 * theta) ** 2 * cos(phi / 2) ** 2,
    ),
    "Rydberg blockade": Average(
        [(g * (X1 * (1 - Z2) + X2 * (1 - Z1)) / 2 + D * (Z1 + Z2) / 2, t)],
        (2 + Z1 + Z2) / 2,
        {Z1: DOWN, Z2: DOWN},
        8 * g**2 * sin(t * sqrt(D**2 + 8 * g**2) / 2) ** 2 / (D**2 + 8 * g**2),
    ),
    "Molmer-Sorensen on three": Average(
        [(X1 * X2 + X2 * X3 + X1 * X3, theta)], Z1 * Z2, dict.fromkeys((Z1, Z2, Z3), UP), cos(2 * theta) ** 2
    ),
    "Heisenberg chain of three": Average(
        [(J * (XY + Z1 * Z2 + X2 * X3 + Y2 * Y3 + Z2 * Z3), t)],
        (1 + Z3) / 2,
        {Z1: UP, Z2: DOWN, Z3: DOWN},
        (7 - 6 * cos(2 * J * t) - 3 * cos(4 * J * t) + 2 * cos(6 * J * t)) / 18,
    ),
    "signal processing": Average(
        [(X1, theta), (Z1, phi), (X1, theta), (Z1, -phi), (X1, theta)],
        (1 + Z1) / 2,
        {Z1: UP},
        cos(theta) ** 2 * (1 - 2 * sin(theta) ** 2 * (1 + cos(2 * phi))) ** 2,
    ),
    "phase estimation": Average(
        [((1 - Z1) / 2 + 1 - Z2, phi)],
        (1 + X1) * (1 + X2) / 4,
        {Z1: ALONG_X, Z2: ALONG_X},
        cos(phi / 2) ** 2 * cos(phi) ** 2,
    ),
    "hardware-efficient ansatz": Average(
        [(Y1 / 2, theta), (Y2 / 2, phi), ((1 - Z1) * (1 - Z2), pi / 4), (Y1 / 2, T)],
        Z1,
        {Z1: UP, Z2: UP},
        cos(theta) * cos(T) - sin(theta) * sin(T) * cos(phi),
    ),
}
