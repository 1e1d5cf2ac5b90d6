"""Operators, textbook systems and the comparison with ``scipy.linalg.expm`` that the tests share."""

from functools import reduce
from random import Random
from types import SimpleNamespace

import numpy as np
import sympy as sp
from scipy.linalg import expm

import sympy_unidyn as ud

w, D, J, g, q, t = sp.symbols("w D J g q t")
HALF = sp.S.Half


def spin(name, s=None):
    x, y, z = ud.spin(name, s=s)
    p, m = ud.spin_ladder(name, s=s)
    return SimpleNamespace(x=x, y=y, z=z, p=p, m=m)


def dot(first, second):
    return first.x * second.x + first.y * second.y + first.z * second.z


I, S, K = (spin(name, HALF) for name in "ISK")
A, B, C = (spin(name) for name in "ABC")  # of any size
ONE, BIG = spin("T", 1), spin("F", sp.Rational(7, 2))
(a, ad), (b, bd) = ud.boson("a"), ud.boson("b")
(c, cd), (f, fd) = ud.fermion("c"), ud.fermion("f")
Q, P = ud.quadratures("a")
na, nb, nc, nf = ad * a, bd * b, cd * c, fd * f

PAIR, FERMIONS = {I.z: None, S.z: None}, {c: None, f: None}
JAYNES_CUMMINGS = w * na + (w + D) * S.z + g * (a * S.p + ad * S.m)

# name: (Hamiltonian, initial operators, space). An oscillator is (levels kept, levels compared).
TEXTBOOK = {
    "AMX": (D * I.z + J * I.z * S.z + g * I.z * K.z, [I.p, I.x], {**PAIR, K.z: None}),
    "triplet": (J * I.z * ONE.z, [I.x], {I.z: None, ONE.z: None}),
    "spin-1 quadrupole": (D * ONE.z + q * (ONE.z**2 - sp.Rational(2, 3)), [ONE.x], {ONE.z: None}),
    "twisting, spin 7/2": (D * BIG.z + q * BIG.z**2, [BIG.p, BIG.x], {BIG.z: None}),
    "twisting, any spin": (D * A.z + q * A.z**2, [A.p, A.x], {A.z: 6}),
    "isotropic mixing": (J * dot(I, S), [I.z], PAIR),
    "AB pair": ((w + D / 2) * I.z + (w - D / 2) * S.z + J * dot(I, S), [I.p, I.x], PAIR),
    "cross polarisation": ((w + D) * I.z + w * S.z + J * (I.x * S.x + I.y * S.y), [I.z], PAIR),
    "Jaynes-Cummings": (JAYNES_CUMMINGS, [S.z, a, S.m], {S.z: None, a: (10, 6)}),
    "Kerr": (w * na + q * ad**2 * a**2 / 2, [a, a**2], {a: (10, 8)}),
    "dispersive": (w * na + D * S.z + 2 * q * na * S.z, [S.x, a], {S.z: None, a: (8, 6)}),
    "optomechanics": (D * na + w * nb - g * na * (b + bd), [b, a], {a: (3, 3), b: (70, 3)}),
    "spin-dependent force": (D * S.z + w * na + g * S.z * (a + ad), [a, S.p], {S.z: None, a: (50, 4)}),
    "displacement": (D * S.z + w * na, [sp.exp(2 * g * (a - ad)) * S.p], {S.z: None, a: (50, 4)}),
    "beam splitter": (
        (w + D / 2) * na + (w - D / 2) * nb + g * (ad * b + a * bd),
        [a, na],
        {a: (7, 3), b: (7, 3)},
    ),
    "two-mode squeezing": (D * (na + nb) + g * (ad * bd + a * b), [a], {a: (17, 2), b: (17, 2)}),
    "driven oscillator": (w * na + g * (a + ad), [a, na], {a: (50, 4)}),
    "falling particle": (P**2 / (2 * w) + g * Q, [Q, Q**2], {a: (90, 3)}),
    "hopping": ((w + D / 2) * nc + (w - D / 2) * nf - J * (cd * f + fd * c), [c, nc], FERMIONS),
    "BCS": (w * (nc + nf) + D * (cd * fd + f * c), [c], FERMIONS),
}


def random_values(symbols, seed):
    """Values of either sign. The time is short enough for truncated oscillators."""
    rng = Random(seed)
    values = {}
    for symbol in sorted(symbols, key=str):
        sign = 1 if symbol.is_positive else (-1) ** seed if seed < 2 else rng.choice((1, -1))
        values[symbol] = sign * rng.uniform(0.4, 0.9)
    return values


def mismatch(result, steps, rho, space, values):
    """The largest difference between ``result`` and rho conjugated by matrix exponentials."""
    sizes = {key: size[0] if isinstance(size, tuple) else size for key, size in space.items()}
    masks = [
        np.arange(size[0]) < size[1]
        if isinstance(size, tuple)
        else np.ones(len(ud.to_numpy(key, {key: size})), bool)
        for key, size in space.items()
    ]
    low = np.flatnonzero(reduce(np.kron, masks))
    exact = ud.to_numpy(rho, sizes, values)
    for H, time in steps:
        generator = -1j * complex(sp.sympify(time).subs(values)) * ud.to_numpy(H, sizes, values)
        exact = expm(generator) @ exact @ expm(-generator)
    return np.abs((ud.to_numpy(result, sizes, values) - exact)[np.ix_(low, low)]).max()


def assert_evolves(result, steps, rho, space, seeds=(0, 1, 2), fixed=None):
    symbols = sp.Tuple(rho, *(part for step in steps for part in step)).free_symbols
    assert result.free_symbols <= symbols
    for seed in seeds:
        assert mismatch(result, steps, rho, space, random_values(symbols, seed) | (fixed or {})) < 1e-8


def double_quantum(count):
    spins = [ud.spin("I", j, s=sp.S.Half) for j in range(count)]
    couplings = sum(sp.Symbol(f"J{j}{k}") * spins[j][2] * spins[k][2] for k in range(count) for j in range(k))
    pulse = sum(spin[0] for spin in spins)
    steps = [(pulse, sp.pi / 2), (couplings, t), (pulse, sp.pi), (couplings, t), (pulse, sp.pi / 2)]
    return steps, spins[0][2], {spin[2]: None for spin in spins}
