"""Signals of quantum optics and of gates. The forms are model-derived, and checked against matrix exponentials."""

import sympy as sp
from sympy import cos, exp, pi, sin, sinh, sqrt

import sympy_unidyn as ud
from tests.dynamics.systems import (
    JAYNES_CUMMINGS,
    D,
    J,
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
from tests.textbook.problem import ALONG_X, DOWN, UP, Average, coherent, filled, fock, level

i = sp.I
A, B, T, theta, phi = sp.symbols("A B T theta phi")
alpha, n = sp.Symbol("alpha", real=True), sp.Symbol("n", integer=True, nonnegative=True)
E, F = ud.transitions("E", 3), spin("F", 3)
(X1, Y1, Z1), (X2, Y2, Z2) = ud.pauli(1), ud.pauli(2)

LAMBDA, W = A * (E(0, 1) + E(1, 0)) / 2 + B * (E(1, 2) + E(2, 1)) / 2, sqrt(A**2 + B**2)
EXCHANGE, SPLITTER = g * (a * S.p + ad * S.m), g * (ad * b + bd * a)
R = sqrt(D**2 + 4 * g**2)
POISSON = alpha ** (2 * n) / sp.factorial(n)


def over_photons(summand):
    return exp(-(alpha**2)) * sp.Sum(POISSON * summand, (n, 0, sp.oo))


OPTICS = {
    "Lambda transfer": Average(
        [(LAMBDA, t)], E(2, 2), {E(0, 0): level(0, 3)}, 4 * A**2 * B**2 * sin(W * t / 4) ** 4 / W**4
    ),
    "Lambda survival": Average(
        [(LAMBDA, t)], E(0, 0), {E(0, 0): level(0, 3)}, (B**2 + A**2 * cos(W * t / 2)) ** 2 / W**4
    ),
    "vacuum Rabi": Average(
        [(JAYNES_CUMMINGS, t)], na, {S.z: UP, a: fock(0, 3)}, 4 * g**2 * sin(R * t / 2) ** 2 / R**2
    ),
    "Rabi with two photons": Average(
        [(EXCHANGE, t)], 2 * S.z, {S.z: UP, a: fock(2, 5)}, cos(2 * sqrt(3) * g * t)
    ),
    "collapse and revival": Average(
        [(EXCHANGE, t)], 2 * S.z, {S.z: UP, a: coherent(alpha)}, over_photons(cos(2 * g * t * sqrt(n + 1)))
    ),
    "dipole in a coherent field": Average(
        [(EXCHANGE, t)],
        2 * S.x,
        {S.z: ALONG_X, a: coherent(alpha)},
        over_photons(
            cos(g * t * sqrt(n)) * cos(g * t * sqrt(n + 1))
            + alpha**2 * sin(g * t * sqrt(n + 1)) * sin(g * t * sqrt(n + 2)) / sqrt((n + 1) * (n + 2))
        ),
    ),
    "dispersive readout": Average(
        [((D + 2 * q * S.z) * na + g * (a + ad), t)],
        a,
        {S.z: UP, a: fock(0, 20)},
        g * (exp(-i * (D + q) * t) - 1) / (D + q),
    ),
    "driven cavity": Average(
        [(D * na + g * (a + ad), t)], na, {a: fock(0, 20)}, 4 * g**2 * sin(D * t / 2) ** 2 / D**2
    ),
    "Hong-Ou-Mandel": Average([(SPLITTER, t)], na * nb, {a: fock(1, 4), b: fock(1, 4)}, cos(2 * g * t) ** 2),
    "Mach-Zehnder": Average(
        [(SPLITTER / g, pi / 4), (na, phi), (SPLITTER / g, pi / 4)],
        nb,
        {a: fock(1, 3), b: fock(0, 3)},
        cos(phi / 2) ** 2,
    ),
    "squeezed vacuum": Average([(i * g * (a**2 - ad**2) / 2, t)], na, {a: fock(0, 60)}, sinh(g * t) ** 2),
    "squeezed quadrature": Average(
        [(i * g * (a**2 - ad**2) / 2, t)], (a + ad) ** 2, {a: fock(0, 60)}, exp(-2 * g * t)
    ),
    "Kerr revival": Average(
        [(q * ad**2 * a**2 / 2, t)], a, {a: coherent(alpha)}, alpha * exp(alpha**2 * (exp(-i * q * t) - 1))
    ),
    "spin-dependent force": Average(
        [(w * na + g * S.z * (a + ad), t)],
        2 * S.x,
        {S.z: ALONG_X, a: fock(0, 20)},
        exp(-2 * g**2 * sin(w * t / 2) ** 2 / w**2),
    ),
    "photon dephasing": Average(
        [(2 * q * S.z * na, t)],
        2 * S.x,
        {S.z: ALONG_X, a: coherent(alpha)},
        exp(-2 * alpha**2 * sin(q * t) ** 2) * cos(alpha**2 * sin(2 * q * t)),
    ),
    "one-axis twisting": Average(
        [(q * F.x**2, t)], F.z, {F.z: (ud.Level(3), None, [1, 0, 0, 0, 0, 0, 0])}, 3 * cos(q * t) ** 5
    ),
    "pair creation": Average(
        [(D * (nc + nf) / 2 + g * (cd * fd + f * c), t)],
        nc,
        {c: filled(0), f: filled(0)},
        4 * g**2 * sin(R * t / 2) ** 2 / R**2,
    ),
}

GATES = {
    "iSWAP": Average([(g * (X1 * X2 + Y1 * Y2) / 2, t)], (1 + Z2) / 2, {Z1: UP, Z2: DOWN}, sin(g * t) ** 2),
    "Molmer-Sorensen parity": Average(
        [(X1 * X2, pi / 4), (cos(phi) * (X1 + X2) + sin(phi) * (Y1 + Y2), pi / 4)],
        Z1 * Z2,
        {Z1: UP, Z2: UP},
        sin(2 * phi),
    ),
    "cross resonance": Average(
        [(g * Z1 * X2 + w * X2 + q * Z1 * Z2, t)],
        Z2,
        {Z1: UP, Z2: UP},
        1 - 2 * (g + w) ** 2 * sin(t * sqrt((g + w) ** 2 + q**2)) ** 2 / ((g + w) ** 2 + q**2),
    ),
    "QAOA on an edge": Average(
        [(Z1 * Z2, theta), (X1 + X2, phi)], Z1 * Z2, {Z1: ALONG_X, Z2: ALONG_X}, sin(4 * phi) * sin(2 * theta)
    ),
    "Euler angles": Average(
        [(Y1 / 2, theta), (Z1 / 2, phi), (Y1 / 2, T)],
        Z1,
        {Z1: UP},
        cos(theta) * cos(T) - sin(theta) * sin(T) * cos(phi),
    ),
    "Ising pair in a field": Average(
        [(J * Z1 * Z2 + g * (X1 + X2), t)],
        Z1 * Z2,
        {Z1: UP, Z2: UP},
        1 - 4 * g**2 * sin(t * sqrt(J**2 + 4 * g**2)) ** 2 / (J**2 + 4 * g**2),
    ),
}
