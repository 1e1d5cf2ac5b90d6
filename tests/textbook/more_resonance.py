"""More signals of NMR and EPR. The forms are model-derived, and checked against matrix exponentials."""

import sympy as sp
from sympy import cos, exp, pi, sin, sqrt

from tests.dynamics.systems import ONE, D, I, J, K, S, dot, g, q, spin, t, w
from tests.textbook.problem import Trace
from tests.textbook.resonance import (
    AB,
    HYPERFINE,
    J2,
    J3,
    THREE_HALVES,
    TILTED,
    WEAK,
    XS,
    XSK,
    A,
    B,
    C,
    Fx,
    Fy,
    T,
    W,
    X,
    beta,
    i,
    phi,
    t1,
    t2,
    tau,
    wa,
    wb,
    wI,
    wS,
)

L, FIVE_HALVES = spin("L", sp.S.Half), spin("G", sp.Rational(5, 2))
NUCLEAR = HYPERFINE - wS * S.z
Gx, Gy = Fx + K.x, Fy + K.y
AMX = J * I.z * S.z + J2 * I.z * K.z + J3 * S.z * K.z
AX2 = J * I.z * (S.z + K.z)
R = sqrt((wI - wS) ** 2 + J**2 / 4)
Q = sqrt(q**2 + 4 * w**2)
Z = sqrt(w**2 + g**2)

NMR = {
    "quartet": Trace(
        [(w * I.z + J * I.z * (S.z + K.z + L.z), t)],
        I.x,
        4 * I.x,
        (*XSK, L.z),
        cos(w * t) * cos(J * t / 2) ** 3,
    ),
    "1:1:1 triplet": Trace(
        [(w * I.z + J * I.z * ONE.z, t)],
        I.x,
        4 * I.p,
        (I.z, ONE.z),
        exp(i * w * t) * (1 + 2 * cos(J * t)) / 3,
    ),
    "DEPT": Trace(
        [
            (S.x + K.x, pi / 2),
            (AX2, pi / J),
            (I.x, pi / 2),
            (S.x + K.x, pi),
            (AX2, pi / J),
            (I.x, pi),
            (S.y + K.y, beta),
            (AX2, pi / J),
        ],
        S.z + K.z,
        4 * I.x,
        XSK,
        sin(2 * beta),
    ),
    "binomial 1-1 pulse": Trace(
        [(I.x, beta), (w * I.z, t), (-I.x, beta)],
        I.z,
        4 * I.z,
        X,
        1 - 2 * sin(beta) ** 2 * sin(w * t / 2) ** 2,
    ),
    "Hahn echo with any angles": Trace(
        [(I.y, phi), (w * I.z, t), (I.x, beta), (w * I.z, t)],
        I.z,
        4 * I.p,
        X,
        sin(phi) * (sin(beta / 2) ** 2 + cos(beta / 2) ** 2 * exp(2 * i * w * t))
        - i * cos(phi) * sin(beta) * exp(i * w * t),
    ),
    "rotary echo": Trace(
        [(TILTED, t), (D * I.z - w * I.x, t)],
        I.z,
        4 * I.z,
        X,
        1 - 8 * D**2 * w**2 * sin(W * t / 2) ** 4 / W**4,
    ),
    "spin lock": Trace([(TILTED, t)], I.x, 4 * I.x, X, (w**2 + D**2 * cos(W * t)) / W**2),
    "Hartmann-Hahn": Trace(
        [(wI * I.z + wS * S.z + J * (I.x * S.x + I.y * S.y) / 2, t)],
        I.z,
        4 * S.z,
        XS,
        J**2 * sin(R * t / 2) ** 2 / (4 * R**2),
    ),
    "off-resonance decoupling": Trace(
        [(J * I.z * S.z + w * S.x, t)],
        I.x,
        4 * I.x,
        XS,
        1 - J**2 * sin(t * sqrt(J**2 / 4 + w**2) / 2) ** 2 / (2 * (J**2 / 4 + w**2)),
    ),
    "double-quantum filter": Trace(
        [(AMX, t), (Gx, pi / 2)], Gx, -8 * I.z * S.y, XSK, sin(J * t / 2) * cos(J2 * t / 2)
    ),
    "COSY diagonal of AMX": Trace(
        [(Gx, pi / 2), (AMX + wI * I.z, t1), (Gx, pi / 2), (AMX + wI * I.z, t2)],
        I.z,
        4 * I.p,
        XSK,
        sin(wI * t1)
        * cos(J * t1 / 2)
        * cos(J2 * t1 / 2)
        * cos(J * t2 / 2)
        * cos(J2 * t2 / 2)
        * exp(i * wI * t2),
    ),
    "COSY with a small flip angle": Trace(
        [(Fx, pi / 2), (WEAK, t1), (Fx, beta), (WEAK, t2)],
        I.z,
        4 * S.p,
        XS,
        sin(beta) * sin(J * t1 / 2) * sin(J * t2 / 2) * exp(i * wS * t2) * sin(beta) * sin(wI * t1),
    ),
    "zero-quantum beats": Trace(
        [(AB, t)],
        I.x * S.x + I.y * S.y,
        8 * (I.x * S.x + I.y * S.y),
        XS,
        1 - 2 * D**2 * sin(C * t / 2) ** 2 / C**2,
    ),
    "singlet order": Trace([(AB, t)], dot(I, S), 2 * (I.z - S.z), XS, D * J * sin(C * t / 2) ** 2 / C**2),
    "spin-1 nutation": Trace(
        [(q * ONE.z**2 + w * ONE.x, t)],
        ONE.z,
        3 * ONE.z / 2,
        (ONE.z,),
        cos(q * t / 2) * cos(Q * t / 2) + q / Q * sin(q * t / 2) * sin(Q * t / 2),
    ),
    "spin 5/2 decay": Trace(
        [(q * FIVE_HALVES.z**2, t)],
        FIVE_HALVES.x,
        12 * FIVE_HALVES.x,
        (FIVE_HALVES.z,),
        9 + 16 * cos(2 * q * t) + 10 * cos(4 * q * t),
    ),
    "quadrupolar echo": Trace(
        [(q * ONE.z**2, t1), (ONE.x, beta), (q * ONE.z**2, t2)],
        ONE.x,
        3 * ONE.x / 2,
        (ONE.z,),
        cos(q * t1) * cos(q * t2) - cos(2 * beta) * sin(q * t1) * sin(q * t2),
    ),
    "triple-quantum filter": Trace(
        [(q * THREE_HALVES.z**2, t), (THREE_HALVES.y, beta)],
        THREE_HALVES.x,
        4 * THREE_HALVES.z,
        (THREE_HALVES.z,),
        -sin(beta) * (2 + 3 * cos(2 * q * t)),
    ),
    "methyl group": Trace(
        [(D * (3 * (I.z * S.z + I.z * K.z + S.z * K.z) - dot(I, S) - dot(I, K) - dot(S, K)), t)],
        Gx,
        4 * Gx,
        XSK,
        3 * (1 + cos(3 * D * t)) / 2,
    ),
    "A2X mixing": Trace(
        [(J * (dot(I, S) + dot(I, K)), t)], I.z, 4 * I.z, XSK, 1 - 8 * sin(3 * J * t / 4) ** 2 / 9
    ),
    "zero-field AX3": Trace(
        [(J * (dot(I, S) + dot(I, K) + dot(I, L)), t)],
        I.z,
        4 * I.z,
        (*XSK, L.z),
        (7 + 4 * cos(J * t) + 5 * cos(2 * J * t)) / 16,
    ),
    "REDOR with a finite pulse": Trace(
        [(D * I.z * S.z, t), (S.x, beta), (-D * I.z * S.z, t)],
        I.x,
        4 * I.x,
        XS,
        1 - 2 * sin(beta / 2) ** 2 * sin(D * t / 2) ** 2,
    ),
}

EPR = {
    "nuclear precession": Trace(
        [(NUCLEAR, t)],
        I.z,
        4 * I.z,
        XS,
        1 - B**2 * (sin(wa * t / 2) ** 2 / wa**2 + sin(wb * t / 2) ** 2 / wb**2) / 4,
    ),
    "electron decay": Trace(
        [(HYPERFINE, t)],
        S.x,
        4 * S.p,
        XS,
        exp(i * wS * t)
        * (
            cos(wa * t / 2) * cos(wb * t / 2)
            + (wI**2 - (A**2 + B**2) / 4) * sin(wa * t / 2) * sin(wb * t / 2) / (wa * wb)
        ),
    ),
    "triplet in a field": Trace(
        [(w * ONE.z + D * ONE.z**2 + g * (ONE.x**2 - ONE.y**2), t)],
        ONE.z,
        3 * ONE.z / 2,
        (ONE.z,),
        1 - 2 * g**2 * sin(Z * t) ** 2 / Z**2,
    ),
    "Mims ENDOR": Trace(
        [(A * S.z * I.z, tau), (S.y, pi / 2), (I.x, beta), (S.y, pi / 2), (A * S.z * I.z, tau)],
        S.x,
        -4 * S.x,
        XS,
        cos(A * tau / 2) ** 2 + cos(beta) * sin(A * tau / 2) ** 2,
    ),
    "singlet-triplet mixing": Trace(
        [(D * (I.z - S.z) / 2 + J * dot(I, S), t)],
        1 - 4 * dot(I, S),
        sp.S.One / 4 - dot(I, S),
        XS,
        1 - D**2 * sin(C * t / 2) ** 2 / C**2,
    ),
    "double-quantum coherence": Trace(
        [(D * I.z * S.z, t), (Fx, pi / 2), (Fx, pi / 2), (D * I.z * S.z, T)],
        Fx,
        2 * Fx,
        XS,
        cos(D * (t + T) / 2),
    ),
}
