"""Textbook signals with their formulas. Each form is model-derived, and the tests check it against matrices."""

from typing import NamedTuple

import sympy as sp
from sympy import I, Sum, cos, exp, factorial, pi, sin, sqrt

import sympy_unidyn as ud
from sympy_unidyn import Bloch, Coherent, Fock, Level, Mixed, Pure, SpinCoherent, Thermal

t, tau, T, A, B, D, J, U, g, q, w, theta = sp.symbols("t tau T A B D J U g q w theta", real=True)
r, s, beta, nbar = sp.symbols("r s beta nbar", positive=True)
n, k = sp.symbols("n k", integer=True, nonnegative=True)
N, i, HALF = sp.Symbol("N", integer=True, positive=True), sp.Symbol("i", integer=True), sp.S.Half

(a, ad), (b, bd), (c, cd) = (ud.boson(name) for name in "abc")
(Ix, Iy, Iz), (Sx, Sy, Sz), (Kx, Ky, Kz), (Lx, Ly, Lz) = (ud.spin(name, s=HALF) for name in "ISKL")
(Sp, Sm), (Ip, Im) = ud.spin_ladder("S", s=HALF), ud.spin_ladder("I", s=HALF)
(Jx, Jy, Jz), (Mx, My, Mz) = ud.spin("J"), ud.spin("M", s=3)
E = ud.transitions("E", 3)
(u1, u1d), (u2, u2d), (d1, d1d), (d2, d2d) = (ud.fermion(name, site) for name in "ud" for site in (1, 2))
Bx, By, Bz = (Sum(x, (i, 1, N)) for x in ud.spin("B", i, s=HALF))
Bp, Bm = (Sum(x, (i, 1, N)) for x in ud.spin_ladder("B", i, s=HALF))
bath, first = ud.spin("B", sp.Wild("j"), s=HALF)[2], ud.spin("B", 1, s=HALF)[2]
up, down, mixed, along_x = Level(HALF), Level(-HALF), Bloch(0, 0, 0), Bloch(1, 0, 0)

IS = Ix * Sx + Iy * Sy + Iz * Sz
JC = g * (Sp * a + Sm * ad)
Fx, Fy, Fz = Sx + Kx + Lx, Sy + Ky + Ly, Sz + Kz + Lz
TC = g * ((Fx + I * Fy) * a + (Fx - I * Fy) * ad)
ESEEM = D * Sz + w * Iz + A * Sz * Iz + B * Sz * Ix
HUBBARD = -J * (u1d * u2 + u2d * u1 + d1d * d2 + d2d * d1) + U * (u1d * u1 * d1d * d1 + u2d * u2 * d2d * d2)
Wp, Wm = (sqrt((w + sign * A / 2) ** 2 + B**2 / 4) for sign in (1, -1))
Wr, Wu, Wn = sqrt(D**2 + w**2), sqrt(U**2 + 16 * J**2), sqrt(D**2 + 4 * g**2 * (n + 1))

R = sp.Rational
VALUES = {x: R(3 + 7 * j % 11, 10 + j % 3) for j, x in enumerate([t, tau, T, A, B, D, J, U, g, q, w, theta])}
VALUES |= {r: R(4, 5), s: R(3, 2), beta: R(3, 2), nbar: R(1, 4), n: 2, N: 3}


class Problem(NamedTuple):
    steps: list
    observable: sp.Expr
    state: object
    textbook: sp.Expr


PROBLEMS = {
    "lambda system": Problem(
        [(A * (E(0, 1) + E(1, 0)) / 2 + B * (E(1, 2) + E(2, 1)) / 2, t)],
        E(2, 2),
        {E(0, 0): Level(0)},
        4 * A**2 * B**2 * sin(sqrt(A**2 + B**2) * t / 4) ** 4 / (A**2 + B**2) ** 2,
    ),
    "Bose-Hubbard dimer": Problem(
        [(-J * (ad * b + bd * a) + U * (ad**2 * a**2 + bd**2 * b**2) / 2, t)],
        ad * a * bd * b,
        {a: Fock(1), b: Fock(1)},
        1 - 16 * J**2 * sin(Wu * t / 2) ** 2 / Wu**2,
    ),
    "Hubbard dimer": Problem(
        [(HUBBARD, t)],
        u1d * u1 * d1d * d1,
        Pure(u1d * d2d - d1d * u2d),
        8 * J**2 * sin(Wu * t / 2) ** 2 / Wu**2,
    ),
    "Hong-Ou-Mandel": Problem(
        [(ad * b + bd * a, theta)], ad * a * bd * b, Pure(ad * bd), cos(2 * theta) ** 2
    ),
    "NOON fringes": Problem(
        [(ad * a, theta), (I * (ad * b - bd * a), pi / 4)],
        exp(I * pi * bd * b),
        Pure(ad**3 + bd**3),
        cos(3 * theta),
    ),
    "parity of twin Fock states": Problem(
        [(ad * b + bd * a, theta)],
        exp(I * pi * ad * a),
        {a: Fock(n), b: Fock(n)},
        (-1) ** n * sp.legendre(n, cos(4 * theta)),
    ),
    "parity of one twin beam": Problem(
        [(I * (ad * bd - a * b), r / 8)], exp(I * pi * ad * a), {}, 1 / sp.cosh(r / 4)
    ),
    "photon parity": Problem([(JC, t)], exp(I * pi * ad * a), {Sz: up}, cos(2 * g * t)),
    "detuned Rabi, n photons": Problem(
        [(JC + w * ad * a + (w + D) * Sz, t)],
        Sm * Sp,
        {Sz: up, a: Fock(n)},
        4 * g**2 * (n + 1) * sin(Wn * t / 2) ** 2 / Wn**2,
    ),
    "two-photon Rabi": Problem(
        [(g * (Sp * a**2 + Sm * ad**2), t)],
        2 * Sz,
        {Sz: down, a: Fock(n)},
        -cos(2 * g * t * sqrt(n * (n - 1))),
    ),
    "intensity-dependent coupling": Problem(
        [(g * (Sp * a * sqrt(ad * a) + Sm * sqrt(ad * a) * ad), t)],
        2 * Sz,
        {Sz: up, a: Fock(n)},
        cos(2 * g * t * (n + 1)),
    ),
    "collapse and revival": Problem(
        [(JC, t)],
        2 * Sz,
        {Sz: up, a: Coherent(r)},
        exp(-(r**2)) * Sum(r ** (2 * k) / factorial(k) * cos(2 * g * t * sqrt(k + 1)), (k, 0, sp.oo)),
    ),
    "dipole in a coherent field": Problem(
        [(JC, t)],
        Sy,
        {Sz: down, a: Coherent(r)},
        r
        * exp(-(r**2))
        * Sum(
            r ** (2 * k) / factorial(k) * cos(g * t * sqrt(k)) * sin(g * t * sqrt(k + 1)) / sqrt(k + 1),
            (k, 0, sp.oo),
        ),
    ),
    "thermal field": Problem(
        [(JC, t)],
        Sp * Sm,
        {Sz: down, a: Thermal(nbar)},
        Sum(nbar**k / (1 + nbar) ** (k + 1) * sin(g * t * sqrt(k)) ** 2, (k, 0, sp.oo)),
    ),
    "even cat": Problem(
        [(JC, t)],
        2 * Sz,
        Pure(exp(r * ad) + exp(-r * ad), {Sz: up}),
        Sum(r ** (4 * k) / factorial(2 * k) * cos(2 * g * t * sqrt(2 * k + 1)), (k, 0, sp.oo))
        / sp.cosh(r**2),
    ),
    "Kerr": Problem([(U * ad**2 * a**2 / 2, t)], a, {a: Coherent(r)}, r * exp(r**2 * (exp(-I * U * t) - 1))),
    "readout": Problem(
        [((D + 2 * q * Sz) * ad * a + g * (a + ad), t)],
        a,
        {Sz: up},
        g * (exp(-I * (D + q) * t) - 1) / (D + q),
    ),
    "down-conversion of one photon": Problem(
        [(g * (a * bd * cd + ad * b * c), t)], bd * b, {a: Fock(1)}, sin(g * t) ** 2
    ),
    "one of three atoms": Problem(
        [(TC, t)], Sp * Sm, {Sz: up, Kz: down, Lz: down}, (2 + cos(sqrt(3) * g * t)) ** 2 / 9
    ),
    "three atoms, two photons": Problem(
        [(TC, t)],
        ad * a,
        {a: Fock(2), Sz: down, Kz: down, Lz: down},
        2 * (2 + 3 * cos(sqrt(10) * g * t)) ** 2 / 25 + 3 * sin(sqrt(10) * g * t) ** 2 / 5,
    ),
    "vacuum Rabi, N atoms": Problem(
        [(g * (Bp * a + Bm * ad), t)], ad * a, {a: Fock(1), bath: down}, cos(g * sqrt(N) * t) ** 2
    ),
    "radiation trapping": Problem(
        [(g * (Bp * a + Bm * ad), t)],
        first + HALF,
        {first: up, bath: down},
        (N - 1 + cos(g * sqrt(N) * t)) ** 2 / N**2,
    ),
    "twisting, spin 3": Problem([(q * Mx**2, t)], Mz, {Mz: Level(3)}, 3 * cos(q * t) ** 5),
    "twisting, any size": Problem([(q * Jx**2, t)], Jz, {Jz: Level(s, s)}, s * cos(q * t) ** (2 * s - 1)),
    "twisting, variance": Problem(
        [(Jy, pi / 2), (q * Jz**2, t)],
        Jy**2,
        {Jz: Level(s, s)},
        s / 2 + s * (2 * s - 1) * (1 - cos(2 * q * t) ** (2 * s - 2)) / 4,
    ),
    "twisting, correlation": Problem(
        [(q * Jz**2, t)],
        Jy * Jz + Jz * Jy,
        {Jz: SpinCoherent(pi / 2, 0, s)},
        s * (2 * s - 1) * sin(q * t) * cos(q * t) ** (2 * s - 2),
    ),
    "twisting, N spins": Problem([(q * Bz**2, t)], Bx, {bath: along_x}, N * cos(q * t) ** (N - 1) / 2),
    "central spin": Problem([(A * Sz * Bz, t)], Sp, {Sz: along_x, bath: mixed}, cos(A * t / 2) ** N / 2),
    "central spin, polarized bath": Problem(
        [(A * (Sx * Bx + Sy * By + Sz * Bz), t)],
        Sz,
        {Sz: up, bath: down},
        HALF - 4 * N * sin((N + 1) * A * t / 4) ** 2 / (N + 1) ** 2,
    ),
    "ESEEM": Problem(
        [(Sx, pi / 2), (ESEEM, tau), (Sx, pi), (ESEEM, tau)],
        2 * Sy,
        {Sz: up, Iz: mixed},
        1 - 2 * (B * w / (Wp * Wm)) ** 2 * sin(Wp * tau / 2) ** 2 * sin(Wm * tau / 2) ** 2,
    ),
    "Ramsey": Problem(
        [(D * Iz + w * Ix, tau), (D * Iz, T), (D * Iz + w * Ix, tau)],
        2 * Iz,
        {Iz: up},
        1
        - 8
        * (w / Wr * sin(Wr * tau / 2)) ** 2
        * (cos(D * T / 2) * cos(Wr * tau / 2) - D / Wr * sin(D * T / 2) * sin(Wr * tau / 2)) ** 2,
    ),
    "singlet-triplet mixing": Problem(
        [(D * (Iz - Sz) / 2 + J * IS, t)],
        sp.Rational(1, 4) - IS,
        Pure(Im - Sm, {Iz: up, Sz: up}),
        1 - D**2 * sin(sqrt(D**2 + J**2) * t / 2) ** 2 / (D**2 + J**2),
    ),
    "zero-field AX3": Problem(
        [(J * (Ix * Fx + Iy * Fy + Iz * Fz), t)],
        2 * Iz,
        {Iz: up, Sz: mixed, Kz: mixed, Lz: mixed},
        (7 + 4 * cos(J * t) + 5 * cos(2 * J * t)) / 16,
    ),
    "pulse on a Gibbs state": Problem(
        [(Ix, theta), (w * Iz, t)],
        Iy,
        Mixed(exp(-beta * w * Iz)),
        sp.tanh(beta * w / 2) * sin(theta) * cos(w * t) / 2,
    ),
    "INEPT": Problem(
        [(Ix, pi / 2), (J * Iz * Sz, tau), (Iy + Sx, pi / 2), (J * Iz * Sz, T)],
        Sx,
        Mixed(1 + q * Iz, {Sz: mixed}),
        -q * sin(J * tau / 2) * sin(J * T / 2) / 4,
    ),
}
