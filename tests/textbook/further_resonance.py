"""Further signals of NMR and EPR. The forms are model-derived, and checked against matrix exponentials."""

import sympy as sp
from sympy import cos, exp, pi, sin, sqrt

from tests.dynamics.systems import ONE, D, I, J, K, S, dot, g, q, spin, t, w
from tests.textbook.more_resonance import AMX, AX2, FIVE_HALVES, NUCLEAR, Gx, L, Q, Z
from tests.textbook.problem import Trace
from tests.textbook.resonance import (
    AB,
    DEPTH,
    DIPOLAR,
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

IS, AX3 = J * I.z * S.z, J * I.z * (S.z + K.z + L.z)
F = THREE_HALVES
M = spin("M", 1)
PLUS, MINUS = sqrt((D + J / 2) ** 2 + w**2), sqrt((D - J / 2) ** 2 + w**2)
ZERO_QUANTUM = I.x * S.x + I.y * S.y
CHAIN = sqrt(J**2 + J2**2)
ZERO_FIELD = D * ONE.z**2 + g * (ONE.x**2 - ONE.y**2)
UPPER, LOWER = sqrt(D**2 + D * J + 9 * J**2 / 4), sqrt(D**2 - D * J + 9 * J**2 / 4)

NMR = {
    "HSQC": Trace(
        [(IS, tau), (I.y + S.x, pi / 2), (wS * S.z, t1), (I.y + S.x, pi / 2), (IS, tau)],
        I.y,
        4 * I.y,
        XS,
        cos(J * tau / 2) ** 2 - sin(J * tau / 2) ** 2 * cos(wS * t1),
    ),
    "refocused INEPT of a methyl group": Trace(
        [(AX3, tau)], 2 * I.y * S.z, -4 * I.x, (*XSK, L.z), sin(J * tau / 2) * cos(J * tau / 2) ** 2
    ),
    "INADEQUATE": Trace(
        [(Fx, pi / 2), (WEAK, tau), (Fx, pi), (WEAK, tau), (Fx, pi / 2), (WEAK, t1)],
        I.z + S.z,
        4 * I.p * S.p,
        XS,
        i * sin(J * tau) * exp(i * (wI + wS) * t1),
    ),
    "relayed COSY": Trace(
        [(AMX, tau), (Gx, pi / 2)], 2 * I.z * S.y, 8 * S.z * K.y, XSK, sin(J * tau / 2) * sin(J3 * tau / 2)
    ),
    "E.COSY": Trace(
        [(AMX, t1), (Gx, beta), (AMX, t2)],
        I.x,
        4 * S.x,
        XSK,
        sin(beta) ** 2 * sin(J * t1 / 2) * sin(J * t2 / 2) * cos(J2 * t1 / 2) * cos(J3 * t2 / 2),
    ),
    "SEMUT of a methylene group": Trace(
        [(AX2, t), (S.x + K.x, beta), (AX2, t)],
        I.x,
        4 * I.x,
        XSK,
        (1 - 2 * cos(beta / 2) ** 2 * sin(J * t / 2) ** 2) ** 2,
    ),
    "J-resolved doublet": Trace(
        [(WEAK, t1 / 2), (Fx, pi), (WEAK, t1 / 2), (WEAK, t2)],
        I.x,
        4 * I.p,
        XS,
        exp(i * wI * t2) * cos(J * (t1 + t2) / 2),
    ),
    "binomial 1-2-1 pulse": Trace(
        [(I.x, beta), (w * I.z, t), (-I.x, 2 * beta), (w * I.z, t), (I.x, beta)],
        I.z,
        4 * I.z,
        X,
        1 - 8 * sin(beta) ** 2 * cos(beta) ** 2 * sin(w * t / 2) ** 4,
    ),
    "two echoes with bad pulses": Trace(
        [(w * I.z, t), (I.x, beta), (w * I.z, 2 * t), (I.x, beta), (w * I.z, t)],
        I.x,
        4 * I.x,
        X,
        1 - 8 * cos(beta / 2) ** 4 * cos(w * t) ** 2 * sin(w * t) ** 2,
    ),
    "three phased pulses": Trace(
        [(I.x, beta), (cos(phi) * I.x + sin(phi) * I.y, beta), (I.x, beta)],
        I.z,
        4 * I.z,
        X,
        cos(beta) * (cos(beta) ** 2 - sin(beta) ** 2 * (sin(phi) ** 2 + 2 * cos(phi)))
        - sin(beta) ** 2 * (cos(phi) ** 2 * cos(beta) + sin(phi) ** 2 * (1 - cos(beta))),
    ),
    "phase of a soft pulse": Trace(
        [(TILTED, t)], I.z, 4 * I.p, X, w / W * (D / W * (1 - cos(W * t)) - i * sin(W * t))
    ),
    "soft refocusing": Trace([(TILTED, t)], I.p, 2 * I.p, X, w**2 * sin(W * t / 2) ** 2 / W**2),
    "soft pulse between delays": Trace(
        [(D * I.z, tau), (TILTED, t), (D * I.z, tau)],
        I.m,
        2 * I.p,
        X,
        exp(2 * i * D * tau) * (cos(W * t / 2) + i * D / W * sin(W * t / 2)) ** 2,
    ),
    "selective inversion of a doublet": Trace(
        [(TILTED + IS, t)],
        I.z,
        4 * I.z,
        XS,
        1 - w**2 * (sin(PLUS * t / 2) ** 2 / PLUS**2 + sin(MINUS * t / 2) ** 2 / MINUS**2),
    ),
    "scaled coupling": Trace(
        [(TILTED + IS, t)],
        S.x,
        4 * S.x,
        XS,
        cos(PLUS * t / 2) * cos(MINUS * t / 2)
        + (D**2 + w**2 - J**2 / 4) * sin(PLUS * t / 2) * sin(MINUS * t / 2) / (PLUS * MINUS),
    ),
    "AB cross peak": Trace(
        [(AB, t)], I.x, 4 * S.p, XS, J / C * exp(i * w * t) * sin(J * t / 2) * sin(C * t / 2)
    ),
    "M2S echoes": Trace(
        [(AB, t), (Fx, pi), (AB, t)],
        I.z - S.z,
        2 * (S.z - I.z),
        XS,
        2 * (1 - 2 * J**2 * sin(C * t / 2) ** 2 / C**2) ** 2 - 1,
    ),
    "AB2 exchange": Trace(
        [(D * I.z + J * (dot(I, S) + dot(I, K)), t)],
        I.z,
        4 * I.z,
        XSK,
        1 - J**2 * (sin(UPPER * t / 2) ** 2 / UPPER**2 + sin(LOWER * t / 2) ** 2 / LOWER**2),
    ),
    "uneven planar chain": Trace(
        [(J * ZERO_QUANTUM + J2 * (S.x * K.x + S.y * K.y), t)],
        I.z,
        4 * K.z,
        XSK,
        4 * J**2 * J2**2 * sin(CHAIN * t / 4) ** 4 / CHAIN**4,
    ),
    "cross polarization of a methylene group": Trace(
        [(D * (ZERO_QUANTUM + I.x * K.x + I.y * K.y), t)], S.z + K.z, 4 * I.z, XSK, sin(D * t / sqrt(2)) ** 2
    ),
    "double-quantum recoupling with an offset": Trace(
        [(D * (I.z + S.z) / 2 + J * (I.x * S.x - I.y * S.y), t)],
        I.z + S.z,
        2 * (I.z + S.z),
        XS,
        1 - 2 * J**2 * sin(C * t / 2) ** 2 / C**2,
    ),
    "dipolar echo with any angle": Trace(
        [(DIPOLAR, t), (Fx, beta), (DIPOLAR, t)],
        Fx,
        2 * Fx,
        XS,
        1 - 2 * cos(beta) ** 2 * sin(3 * D * t / 2) ** 2,
    ),
    "spin alignment": Trace(
        [(q * ONE.z**2, t1), (ONE.x, beta), (ONE.x, phi), (q * ONE.z**2, t2)],
        ONE.x,
        3 * ONE.x / 2,
        (ONE.z,),
        cos(q * t1) * cos(q * t2) - cos(2 * (beta + phi)) * sin(q * t1) * sin(q * t2),
    ),
    "spin-1 double quanta": Trace(
        [(q * ONE.z**2 + w * ONE.x, t)],
        ONE.x,
        3 * ONE.x / 2,
        (ONE.z,),
        1 - 2 * q**2 * sin(Q * t / 2) ** 2 / Q**2,
    ),
    "spin 3/2 echo": Trace(
        [(q * F.z**2, t), (F.x, pi / 2), (q * F.z**2, t)],
        F.x,
        4 * F.x,
        (F.z,),
        5 - 3 * sin(q * t) ** 2 * (1 - cos(2 * q * t)),
    ),
    "spin 5/2 with an offset": Trace(
        [(w * FIVE_HALVES.z + q * FIVE_HALVES.z**2, t)],
        FIVE_HALVES.x,
        12 * FIVE_HALVES.p,
        (FIVE_HALVES.z,),
        exp(i * w * t) * (9 + 16 * cos(2 * q * t) + 10 * cos(4 * q * t)),
    ),
    "CD2 quintet": Trace(
        [(J * I.z * (ONE.z + M.z), t)], I.x, 4 * I.x, (I.z, ONE.z, M.z), (1 + 2 * cos(J * t)) ** 2 / 9
    ),
    "mixing with a deuteron": Trace(
        [(J * dot(I, ONE), t)], I.z, 4 * I.z, (I.z, ONE.z), (11 + 16 * cos(3 * J * t / 2)) / 27
    ),
}

EPR = {
    "ESEEM by coherence order": Trace(
        [(HYPERFINE, t1), (S.x, pi), (HYPERFINE, t1)],
        S.p,
        2 * S.p,
        XS,
        1 - 2 * DEPTH * sin(wa * t1 / 2) ** 2 * sin(wb * t1 / 2) ** 2,
    ),
    "ESEEM of two equal nuclei": Trace(
        [
            (NUCLEAR + NUCLEAR.xreplace({I.z: K.z, I.x: K.x}), tau),
            (S.x, pi),
            (NUCLEAR + NUCLEAR.xreplace({I.z: K.z, I.x: K.x}), tau),
        ],
        S.x,
        4 * S.x,
        XSK,
        (1 - 2 * DEPTH * sin(wa * tau / 2) ** 2 * sin(wb * tau / 2) ** 2) ** 2,
    ),
    "ESEEM of a carbon beside an NV centre": Trace(
        [
            (wI * I.z + (S.z + sp.S.Half) * (A * I.z + B * I.x), tau),
            (S.x, pi),
            (wI * I.z + (S.z + sp.S.Half) * (A * I.z + B * I.x), tau),
        ],
        S.x,
        4 * S.x,
        XS,
        1
        - 2
        * B**2
        / ((wI + A) ** 2 + B**2)
        * sin(wI * tau / 2) ** 2
        * sin(tau * sqrt((wI + A) ** 2 + B**2) / 2) ** 2,
    ),
    "NOVEL": Trace(
        [(w * S.x + wI * I.z + B * S.z * I.x, t)],
        S.x,
        4 * I.z,
        XS,
        B**2
        / 4
        * (
            sin(t * sqrt((w - wI) ** 2 + B**2 / 4) / 2) ** 2 / ((w - wI) ** 2 + B**2 / 4)
            - sin(t * sqrt((w + wI) ** 2 + B**2 / 4) / 2) ** 2 / ((w + wI) ** 2 + B**2 / 4)
        ),
    ),
    "DEER of three spins": Trace(
        [(AMX, t), (I.x, pi), (S.x + K.x, beta), (AMX, t)],
        I.x,
        4 * I.x,
        XSK,
        (1 - 2 * sin(beta / 2) ** 2 * sin(J * t / 2) ** 2)
        * (1 - 2 * sin(beta / 2) ** 2 * sin(J2 * t / 2) ** 2),
    ),
    "SIFTER": Trace(
        [(WEAK, t1), (Fx, pi), (WEAK, t1), (Fx, pi / 2), (WEAK, t2), (Fx, pi), (WEAK, t2)],
        Fx,
        2 * Fx,
        XS,
        cos(J * (t1 - t2)),
    ),
    "Davies ENDOR": Trace(
        [(S.x * (sp.S.Half + I.z), beta), (I.x * (sp.S.Half + S.z), phi)],
        S.z,
        8 * S.z * (sp.S.Half + I.z),
        XS,
        cos(beta) + sin(beta / 2) ** 2 * sin(phi / 2) ** 2,
    ),
    "triplet beats": Trace(
        [(w * ONE.z + ZERO_FIELD, t)],
        ONE.x,
        3 * ONE.x / 2,
        (ONE.z,),
        cos(D * t) * cos(Z * t) - g / Z * sin(D * t) * sin(Z * t),
    ),
    "transverse muonium": Trace(
        [(A * dot(I, S) + w * S.z, t)],
        I.x,
        4 * I.x,
        XS,
        cos(A * t / 2) * cos(w * t / 2) * cos(t * sqrt(A**2 + w**2) / 2)
        + w / sqrt(A**2 + w**2) * cos(A * t / 2) * sin(w * t / 2) * sin(t * sqrt(A**2 + w**2) / 2),
    ),
    "radical pair in a high field": Trace(
        [(D * I.z + A * I.z * K.z + B * S.z * L.z, t)],
        1 - 4 * dot(I, S),
        sp.S.One / 4 - dot(I, S),
        (*XSK, L.z),
        (1 + cos(D * t) * cos(A * t / 2) * cos(B * t / 2)) / 2,
    ),
    "radical pair with two nuclei": Trace(
        [(A * dot(I, K) + B * dot(S, L), t)],
        1 - 4 * dot(I, S),
        sp.S.One / 4 - dot(I, S),
        (*XSK, L.z),
        (1 + 3 * cos(A * t / 2) ** 2 * cos(B * t / 2) ** 2) / 4,
    ),
}
