"""Signals of NMR and EPR. The forms are model-derived, and the tests check them against matrix exponentials."""

import sympy as sp
from sympy import cos, exp, pi, sin, sqrt

from tests.dynamics.systems import ONE, D, I, J, K, S, dot, g, q, spin, t, w
from tests.textbook.problem import Trace

i = sp.I
A, B, T, tau, t1, t2, beta, phi, wI, wS, J2, J3 = sp.symbols("A B T tau t1 t2 beta phi wI wS J2 J3")
THREE_HALVES = spin("F", sp.Rational(3, 2))
X, XS, XSK = (I.z,), (I.z, S.z), (I.z, S.z, K.z)
Fx, Fy, Fz = I.x + S.x, I.y + S.y, I.z + S.z

WEAK = wI * I.z + wS * S.z + J * I.z * S.z
AB = (w + D / 2) * I.z + (w - D / 2) * S.z + J * dot(I, S)
TILTED, W, C = D * I.z + w * I.x, sqrt(D**2 + w**2), sqrt(D**2 + J**2)
HYPERFINE = wS * S.z + wI * I.z + A * S.z * I.z + B * S.z * I.x
wa, wb = (sqrt((wI + sign * A / 2) ** 2 + B**2 / 4) for sign in (1, -1))
DEPTH = (B * wI / (wa * wb)) ** 2
d = (J2 - J3) / 2
Wp, Wm = (sqrt(J**2 + (D + sign * d) ** 2) for sign in (1, -1))
DIPOLAR = D * (3 * I.z * S.z - dot(I, S))

NMR = {
    "free induction decay": Trace([(I.y, beta), (w * I.z, t)], I.z, 4 * I.p, X, sin(beta) * exp(i * w * t)),
    "doublet": Trace([(WEAK, t)], I.x, 4 * I.p, XS, exp(i * wI * t) * cos(J * t / 2)),
    "triplet": Trace(
        [(w * I.z + J * I.z * (S.z + K.z), t)], I.x, 4 * I.p, XSK, exp(i * w * t) * cos(J * t / 2) ** 2
    ),
    "off-resonance nutation": Trace(
        [(TILTED, t)], I.z, 4 * I.z, X, 1 - 2 * w**2 * sin(W * t / 2) ** 2 / W**2
    ),
    "excitation profile": Trace([(TILTED, t)], I.z, 4 * I.x, X, 2 * D * w * sin(W * t / 2) ** 2 / W**2),
    "Ramsey fringes": Trace(
        [(TILTED, tau), (D * I.z, T), (TILTED, tau)],
        I.z,
        4 * I.z,
        X,
        1
        - 8
        * (w / W) ** 2
        * sin(W * tau / 2) ** 2
        * (cos(D * T / 2) * cos(W * tau / 2) - D / W * sin(D * T / 2) * sin(W * tau / 2)) ** 2,
    ),
    "composite inversion": Trace(
        [(I.x, beta), (I.y, 2 * beta), (I.x, beta)], I.z, 4 * I.z, X, 2 * cos(beta) ** 4 - 1
    ),
    "jump and return": Trace([(I.y, pi / 2), (w * I.z, t), (-I.y, pi / 2)], I.z, 4 * I.y, X, sin(w * t)),
    "J-modulated echo": Trace([(WEAK, t), (Fx, pi), (WEAK, t)], Fx, 2 * Fx, XS, cos(J * t)),
    "AB quartet": Trace(
        [(AB, t)],
        Fx,
        2 * (I.p + S.p),
        XS,
        exp(i * w * t) * (cos(J * t / 2) * cos(C * t / 2) + J / C * sin(J * t / 2) * sin(C * t / 2)),
    ),
    "AB exchange": Trace([(AB, t)], I.z, 4 * S.z, XS, J**2 * sin(C * t / 2) ** 2 / C**2),
    "AB echo": Trace(
        [(AB, t), (Fx, pi), (AB, t)],
        Fx,
        2 * Fx,
        XS,
        cos(J * t) * (1 - 2 * J**2 * sin(C * t / 2) ** 2 / C**2) + J / C * sin(J * t) * sin(C * t),
    ),
    "ABX": Trace(
        [(AB + wS * K.z + (J2 * I.z + J3 * S.z) * K.z, t)],
        K.x,
        4 * K.p,
        XSK,
        exp(i * wS * t)
        / 2
        * (
            cos((J2 + J3) * t / 2)
            + cos(Wp * t / 2) * cos(Wm * t / 2)
            + (J**2 + D**2 - d**2) * sin(Wp * t / 2) * sin(Wm * t / 2) / (Wp * Wm)
        ),
    ),
    "COSY cross peak": Trace(
        [(Fx, pi / 2), (WEAK, t1), (Fx, pi / 2), (WEAK, t2)],
        I.z,
        4 * S.p,
        XS,
        sin(wI * t1) * sin(J * t1 / 2) * sin(J * t2 / 2) * exp(i * wS * t2),
    ),
    "HMQC": Trace(
        [(J * I.z * S.z, tau), (S.x, pi / 2), (wS * S.z, t1), (S.x, pi / 2), (J * I.z * S.z, tau)],
        I.x,
        4 * I.x,
        XS,
        cos(J * tau / 2) ** 2 + sin(J * tau / 2) ** 2 * cos(wS * t1),
    ),
    "isotropic mixing of three": Trace(
        [(J * (dot(I, S) + dot(S, K) + dot(I, K)), t)], I.z, 4 * S.z, XSK, 4 * sin(3 * J * t / 4) ** 2 / 9
    ),
    "planar chain": Trace(
        [(J * (I.x * S.x + I.y * S.y + S.x * K.x + S.y * K.y), t)],
        I.z,
        4 * K.z,
        XSK,
        sin(sqrt(2) * J * t / 4) ** 4,
    ),
    "Pake doublet": Trace([(DIPOLAR, t)], Fx, 2 * Fx, XS, cos(3 * D * t / 2)),
    "solid echo": Trace(
        [(DIPOLAR, t1), (Fx, pi / 2), (DIPOLAR, t2)], Fx, 2 * Fx, XS, cos(3 * D * (t1 - t2) / 2)
    ),
    "Jeener-Broekaert echo": Trace(
        [(q * ONE.z**2, t1), (ONE.x, beta)], ONE.x, 3 * ONE.z**2, (ONE.z,), sin(2 * beta) * sin(q * t1)
    ),
    "spin 3/2 decay": Trace(
        [(q * THREE_HALVES.z**2, t)],
        THREE_HALVES.x,
        4 * THREE_HALVES.x,
        (THREE_HALVES.z,),
        2 + 3 * cos(2 * q * t),
    ),
    "rank-2 rotation": Trace(
        [(ONE.y, beta)], 3 * ONE.z**2 - 2, 3 * ONE.z**2 - 2, (ONE.z,), 3 * cos(beta) ** 2 - 1
    ),
}

EPR = {
    "two-pulse ESEEM": Trace(
        [(S.x, pi / 2), (HYPERFINE, tau), (S.x, pi), (HYPERFINE, tau)],
        S.z,
        4 * S.y,
        XS,
        1 - 2 * DEPTH * sin(wa * tau / 2) ** 2 * sin(wb * tau / 2) ** 2,
    ),
    "DEER": Trace(
        [(WEAK, t), (I.x, beta), (WEAK, tau - t), (S.x, pi), (WEAK, tau)],
        S.x,
        4 * S.x,
        XS,
        1 - 2 * sin(beta / 2) ** 2 * sin(J * t / 2) ** 2,
    ),
    "out-of-phase echo": Trace(
        [(Fx, beta), (WEAK, tau), (Fx, pi), (WEAK, tau)], I.z * S.z, 8 * Fx, XS, sin(2 * beta) * sin(J * tau)
    ),
    "triplet in zero field": Trace(
        [(D * ONE.z**2 + g * (ONE.x**2 - ONE.y**2), t)], ONE.x, 3 * ONE.x, (ONE.z,), 2 * cos((D + g) * t)
    ),
    "muonium in a field": Trace(
        [(A * dot(I, S) + w * S.z, t)],
        I.z,
        4 * I.z,
        XS,
        1 - A**2 * sin(sqrt(A**2 + w**2) * t / 2) ** 2 / (A**2 + w**2),
    ),
    "radical pair": Trace(
        [(A * dot(I, K), t)], 1 - 4 * dot(I, S), sp.S.One / 4 - dot(I, S), XSK, (5 + 3 * cos(A * t)) / 8
    ),
}
