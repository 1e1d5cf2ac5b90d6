"""Seeded random problems for ``signal``: Hamiltonians that conserve a charge, in every kind of state."""

import sympy as sp

import sympy_unidyn as ud
from sympy_unidyn import Bloch, Coherent, Fock, Level, Mixed, Pure, SpinCoherent, Thermal
from tests.signals.signal_problems import (
    HUBBARD,
    IS,
    Bm,
    Bp,
    Bx,
    By,
    Bz,
    D,
    Fx,
    Fy,
    Fz,
    Ip,
    Ix,
    Iy,
    Iz,
    J,
    Jx,
    Jy,
    Jz,
    Kz,
    Lz,
    N,
    Sm,
    Sp,
    Sx,
    Sy,
    Sz,
    U,
    a,
    ad,
    along_x,
    bath,
    beta,
    d1,
    d1d,
    d2,
    d2d,
    down,
    first,
    g,
    i,
    mixed,
    n,
    nbar,
    r,
    s,
    t,
    tau,
    theta,
    u1,
    u1d,
    u2,
    u2d,
    up,
)

R = sp.Rational
alpha = sp.Symbol("alpha")
VALUES = {t: R(7, 10), tau: R(-2, 5), g: R(-9, 10), D: R(6, 5), J: R(3, 5), theta: R(4, 5), r: R(1, 2)}
VALUES |= {alpha: R(2, 5) + sp.I / 2, beta: 2, nbar: R(1, 5), N: 3}
HALVES = [up, down, mixed, along_x, Bloch(0, 0, r), Bloch(r, R(1, 3), 0), SpinCoherent(theta, 1)]


def _closed(*terms):
    return sp.Add(*(term + sp.adjoint(term) for term in terms))


def cavity(rng):
    coupling = _closed(rng.choice([g, sp.I * g]) * Sp * a ** rng.choice([1, 1, 2]))
    others = [coupling + D * Sz, coupling, J * Sz * ad * a, J * ad**2 * a**2, Sx, coupling + J * ad * a * Sz]
    field = rng.choice([Fock(1), Fock(n), Coherent(alpha), Thermal(nbar), Fock(0)])
    states = [{a: field, Sz: rng.choice(HALVES)}] * 3
    states += [Pure(1 + Sp * ad, {a: Coherent(alpha), Sz: down}), Mixed(sp.exp(-beta * (ad * a + Sz)))]
    states += [
        Pure(sp.exp(alpha * ad) - Sp * sp.exp(-r * ad), {Sz: down}),
        Pure(ad + Sp, {a: Fock(n), Sz: down}),
    ]
    return [coupling, *others], [Sz, Sx, a, ad * a, Sp * a**2, sp.exp(sp.I * sp.pi * ad * a), Sy * ad], states


def spins(rng):
    pairs = Ix * Fx + Iy * Fy
    steps = [
        J * pairs + D * Iz,
        J * (pairs + Iz * Fz),
        J * Iz * Fz + D * Fx,
        Ix,
        Fy,
        g * Fz**2,
        J * IS,
        J * (Fx**2 + Fy**2),
    ]
    same = dict.fromkeys([Sz, Kz, Lz], rng.choice(HALVES))
    states = [
        {Iz: rng.choice(HALVES)} | same,
        Mixed(1 + r * (Ix + Fx)),
        Pure(Fx + Ix, dict.fromkeys([Iz, Sz, Kz, Lz], up)),
    ]
    return steps, [Iz, Ip, Fz, Fx * Ix, Sz, Fy**2], states


def fermions(rng):
    hops = [_closed(J * u1d * u2), _closed(sp.I * J * d1d * u2), _closed(g * u1d * d2d)]
    steps = [HUBBARD.subs(U, D), *hops, hops[0] + D * u1d * u1 * d1d * d1, hops[2] + D * u1d * u1 * u2d * u2]
    states = [
        {u1: Fock(1), d2: Fock(1)},
        {u1: Thermal(nbar), d1: Fock(1)},
        Pure(u1d * d2d + sp.I * d1d * u2d + r),
    ]
    states += [
        Mixed(sp.exp(-beta * hops[1]), {u1: Fock(1)}),
        Pure(1 + d2d + u1d),
        Mixed(sp.exp(hops[0] + hops[1])),
    ]
    return steps, [u1d * u1, d2d * u1, u1 * d2, u1d * u2 * d1d * d1, d2], states


def large_spin(rng):
    Jp, Jm = ud.spin_ladder("J")
    steps = [
        g * Jz**2,
        g * Jx**2 + D * Jx,
        Jy,
        J * (Jx * Sx + Jy * Sy + Jz * Sz),
        J * Jz * Sz,
        _closed(g * Jp * Sm),
    ]
    own = rng.choice(
        [
            Level(s, s),
            Level(-s, s),
            Level(s - n, s),
            SpinCoherent(theta, 1, s),
            SpinCoherent(theta, 0, R(3, 2)),
        ]
    )
    return steps, [Jz, Jp, Jx**2, Sz, Sp * Jm], [{Jz: own, Sz: rng.choice(HALVES[:4])}]


def baths(rng):
    weighted = [sp.Sum(x.function * (i + 1), *x.limits) for x in (Bp, Bz)]
    steps = [g * (Bp * Sm + Bm * Sp), J * Sz * Bz, J * Sz * weighted[1] + D * Bx, Sx, By, g * Bz**2]
    steps += [_closed(g * weighted[0] * Sm).doit(deep=False) + D * Bz]
    state = {Sz: rng.choice(HALVES[:4]), bath: rng.choice(HALVES)} | rng.choice([{}, {}, {first: up}])
    return steps, [Sz, Sp, Bz, Bx, first], [state]


KINDS = [cavity, spins, fermions, large_spin, baths]


def random_problem(kind, rng):
    hamiltonians, observables, states = kind(rng)
    steps = [(rng.choice(hamiltonians), time) for time in (t, tau)[: rng.choice([1, 2])]]
    return steps, rng.choice(observables), rng.choice(states), VALUES | {n: rng.choice([0, 1, 2]), s: R(3, 2)}
