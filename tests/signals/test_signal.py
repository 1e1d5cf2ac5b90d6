"""``signal``, against density matrices and matrix exponentials."""

import random

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import sympy_unidyn as ud
from sympy_unidyn import Bloch, Coherent, Fock, Level, Mixed, Pure, SpinCoherent, Thermal
from tests.explicit_matrices import Model
from tests.signals.random_signals import KINDS, random_problem
from tests.signals.signal_oracle import matrix_signal, written_out
from tests.signals.signal_problems import (
    HALF,
    IS,
    JC,
    PROBLEMS,
    TC,
    VALUES,
    A,
    Bm,
    Bp,
    Bx,
    By,
    Bz,
    D,
    E,
    Fx,
    Fy,
    Fz,
    Im,
    Ip,
    Ix,
    Iy,
    Iz,
    J,
    Jx,
    Jy,
    Jz,
    Kx,
    Ky,
    Kz,
    Lz,
    N,
    Sm,
    Sp,
    Sx,
    Sy,
    Sz,
    T,
    a,
    ad,
    along_x,
    b,
    bath,
    bd,
    beta,
    down,
    g,
    i,
    mixed,
    n,
    q,
    r,
    t,
    theta,
    up,
    w,
)

R, PARITY = sp.Rational, sp.exp(sp.I * sp.pi * ad * a)
(f, fd), field = ud.boson("f", i), ud.boson("f", sp.Wild("j"))[0]
(bx, _, bz), (bp, bm) = ud.spin("B", i, s=HALF), ud.spin_ladder("B", i, s=HALF)


def total(term):
    return sp.Sum(term, (i, 1, N))


def assert_right(steps, observable, state, values=VALUES, tolerance=1e-7, **options):
    value = ud.signal(steps, observable, state)
    expected = matrix_signal(steps, observable, state, values, **options)
    assert complex(written_out(value, values)) == pytest.approx(expected, abs=tolerance)
    return value


@pytest.mark.parametrize("name", PROBLEMS)
def test_textbook_signals_are_right_and_short(name):
    *problem, textbook = PROBLEMS[name]
    value = assert_right(*problem)
    assert complex(written_out(value - textbook, VALUES)) == pytest.approx(0, abs=1e-7)
    assert sp.count_ops(value) <= 2 * sp.count_ops(textbook)
    assert textbook.has(sp.I) or not value.has(sp.I)


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6])
@pytest.mark.parametrize("kind", KINDS)
def test_random_problems(kind, seed):
    assert_right(*random_problem(kind, random.Random(seed)), tolerance=1e-6)


OTHERS = {
    "AB3": (
        [(D * Iz + J * (Ix * Fx + Iy * Fy + Iz * Fz), t)],
        Ix,
        Mixed(1 + 2 * Ix, dict.fromkeys([Sz, Kz, Lz], mixed)),
    ),
    "three excited atoms": ([(TC, t)], ad * a, dict.fromkeys([Sz, Kz, Lz], up)),
    "a displacement first": ([(sp.I * (ad - a), r), (JC, t)], Sy, {Sz: up}),
    "a displacement last": ([(JC, t), (ad + a, r)], ad * a * Sz, {Sz: up}),
    "a unitary in the state": ([(JC, t)], Sz, Pure(sp.exp(sp.I * theta * Sx) * (1 + ad), {Sz: up})),
    "a Kerr Gibbs state": ([(JC, t)], Sz, Mixed(sp.exp(-((ad * a) ** 2)), {Sz: down})),
    "a function of finite subsystems": ([(JC, t), (Ix * Sx, T)], sp.exp(Ix + Iz * Sz), {Sz: up, Iz: up}),
    "an echo in a bath": (
        [(H := Sz * total(i * bz) + w * Bx, t), (Sx, theta), (H, t)],
        Sz + Sp,
        {Sz: along_x, bath: Bloch(0, 0, r)},
    ),
    "a mixed Heisenberg bath": ([(A * (Sx * Bx + Sy * By + Sz * Bz), t)], Sz, {Sz: up, bath: Bloch(0, 0, r)}),
    "unequal atoms": ([(total(i * g * (bp * a + bm * ad)) + D * Bz, t)], Bz, {a: Fock(1), bath: down}),
    "a W state": ([(g * (Bp * a + Bm * ad), t)], ad * a, Pure(Bp, {bath: down})),
    "a bright mode": ([(total(i * g * (Sp * f + Sm * fd)) + D * total(fd * f), t)], Sz, {Sz: up}),
    "a cubic": (
        [(E(0, 1) + E(1, 0) + E(1, 2) + E(2, 1) + E(1, 1) + D * E(2, 2), t)],
        E(2, 2),
        {E(0, 0): Level(0)},
    ),
    "Floats": ([(1.3 * IS + 0.4 * Iz + 0.7 * (Ix * Kx + Iy * Ky), t)], Iz, {Iz: up, Sz: down, Kz: down}),
    "a function of a quadrature": ([(JC, t)], sp.cos(q * (a + ad)) * Sz + Sx * a, {Sz: along_x, a: Fock(2)}),
    "a displaced parity": (
        [(JC, t)],
        sp.exp(r * (ad - a)) * sp.exp(sp.I * sp.pi * ad * a) * sp.exp(r * (a - ad)),
        Pure(1 + ad, {Sz: up}),
    ),
    "a squeezed vacuum": (
        [(JC, t)],
        Sz + a**2,
        Pure(sp.exp(sp.I * q * (a**2 + ad**2) / 8), {Sz: up}),
    ),
    "a vacuum squeezed by pairs": ([(JC, t)], Sz, Pure(sp.exp(sp.I * ad**2 / 8), {Sz: up})),
    "a twin beam made of pairs": ([(JC, t)], Sz, Pure(sp.exp(ad * bd / 4), {Sz: up})),
    "a displaced Fock state": ([(JC, t)], Sz, Pure(sp.exp((ad - a) / 2), {a: Fock(1), Sz: up})),
    "a polaron Gibbs state": (
        [(Sx, theta)],
        Sz * (a + ad) + Sy,
        Mixed(sp.exp(-beta * (ad * a + g * Sz * (a + ad) + D * Sz))),
    ),
    "a bath at a temperature": ([(A * Sz * Bz, t)], Sp, Mixed(sp.exp(-beta * w * Bz), {Sz: along_x})),
    "no step": ([], Ix, {Iz: SpinCoherent(theta, q)}),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_kinds(name):
    value = assert_right(*OTHERS[name])
    assert value.has(ud.ExpRootSum) == (name == "a cubic")


@pytest.mark.parametrize(
    ("observable", "state"),
    [
        (PARITY, {a: Fock(n), b: Coherent(r / 3)}),
        (sp.exp(sp.I * q * ad * a), {a: Thermal(r / 12), b: Coherent(r / 3)}),
        (PARITY, Pure(sp.exp(r * (a**2 - ad**2) / 8), {b: Coherent(r / 3)})),
        (PARITY * sp.exp(-r * bd * b), Pure(sp.exp(r * (a**2 - ad**2) / 8))),
    ],
    ids=str,
)
def test_counting_photons_behind_a_beam_splitter(observable, state):
    assert_right([(ad * b + bd * a, theta)], observable, state, levels=9)


def test_parity_behind_an_even_beam_splitter():
    value = assert_right([(ad * b + bd * a, sp.pi / 4)], PARITY, {a: Fock(n), b: Coherent(R(1, 4))}, levels=9)
    assert value.subs(n, 0) == sp.exp(-R(1, 16))


def test_a_twisting_echo_needs_the_size_of_its_spin():
    x, y, z = ud.spin("J", s=2)
    assert_right([(q * z**2, t), (y, theta), (-q * z**2, t)], y, {z: SpinCoherent(sp.pi / 2, 0)})


def test_one_twin_beam_is_thermal():
    value = ud.signal([(ad * bd + a * b, r), (q * Sz * ad * a, t)], Sp, {Sz: along_x})
    assert value == HALF / (1 + (1 - sp.exp(sp.I * q * t)) * sp.sinh(r) ** 2)


def test_a_squeezed_vacuum_has_closed_forms():
    state = Pure(sp.exp((a**2 - ad**2) / 8))
    assert not assert_right([(q * (ad * a) ** 2, t)], a**2 + ad * a, state).has(sp.Sum)


@pytest.mark.parametrize(
    "state",
    [{Sz: along_x, field: Thermal(R(1, 20))}, Mixed(sp.exp(-total((2 + i) * fd * f)), {Sz: along_x})],
    ids=["Thermal", "Mixed"],
)
def test_a_bath_of_displaced_modes(state):
    H = Sz * total(g * (f + fd) / i) + total((w + i) * fd * f)
    assert_right([(H, t)], Sp, state, VALUES | {N: 2}, levels=10)


@pytest.mark.parametrize("level", [0, 1, 2])
def test_a_symbolic_fock_number_holds_at_the_bottom(level):
    both = g * ((Sp + Ip) * a + (Sm + Im) * ad)
    assert_right([(both, t)], Sz * Iz, {a: Fock(n), Sz: down, Iz: down}, VALUES | {n: level}, levels=6)


def test_fifty_equivalent_atoms():
    atoms = [ud.transitions("A", ["g", "e"], j) for j in range(50)]
    H = g * sum(atom("e", "g") * a + atom("g", "e") * ad for atom in atoms)
    state = {a: Fock(1)} | {atom("g", "g"): Level("g") for atom in atoms}
    assert sp.simplify(ud.signal([(H, t)], ad * a, state) - sp.cos(5 * sp.sqrt(2) * g * t) ** 2) == 0


def test_a_large_spin_and_a_matrix_of_observables():
    x, _, z = ud.spin("J", s=200)
    values = ud.signal([(q * z**2, t)], sp.Matrix([x, z]), {z: SpinCoherent(sp.pi / 2, 0)})
    assert values == sp.Matrix([200 * sp.cos(q * t) ** 399, 0])


@pytest.mark.parametrize(
    ("H", "observable"),
    [
        (sp.exp(-(t**2)) * JC, ad * a),
        (
            g * (Sp * a * sp.exp(sp.I * w * t) + Sm * ad * sp.exp(-sp.I * w * t)),
            Sz * sp.exp(sp.I * sp.pi * ad * a),
        ),
        (w * ad * a + g * sp.cos(q * t) * (a + ad) + Sz, ad * a),
    ],
    ids=str,
)
def test_driven_steps(H, observable):
    model = Model().boson("a", levels=14).spin("S", s=HALF)
    parts = [
        term.as_independent(t, as_Add=False) for term in sp.Add.make_args(H.expand().subs(VALUES | {t: t}))
    ]
    parts = [(sp.lambdify(t, x.args_cnc()[0]), model.matrix(c * sp.Mul(*x.args_cnc()[1]))) for c, x in parts]
    start = np.eye(28, dtype=complex)[2]
    change = lambda time, ket: -1j * sum(np.prod(x(time)) * matrix @ ket for x, matrix in parts)  # noqa: E731
    ket = solve_ivp(change, (0, 1), start, rtol=1e-10, atol=1e-12).y[:, -1]
    value = ud.signal([(H, t)], observable, {a: Fock(1), Sz: up}).subs(VALUES | {t: 1})
    assert complex(value) == pytest.approx(ket.conj() @ model.matrix(observable) @ ket, abs=1e-6)


@pytest.mark.parametrize(
    ("problem", "error", "message"),
    [
        (([(JC, t)], Sz, {a: Fock(1)}), ud.InvalidInput, "No state is given"),
        (([(JC, t)], Sz, {Sz: Fock(1)}), ud.InvalidInput, "not a state of"),
        (([(JC, t)], Sz, {ud.spin("S", s=1)[2]: Level(1)}), ud.InvalidInput, "different rules"),
        (([(JC, t)], Sz, Fock(1)), TypeError, "A state is a dict"),
        (((JC, t), Sz, {Sz: up}), TypeError, "must be a pair"),
        (([(JC - sp.I * r * ad * a, t)], Sz, {Sz: up}), ud.InvalidInput, "Hermitian"),
        (([(JC, sp.I * t)], Sz, {Sz: up}), ud.InvalidInput, "real time"),
        (([(Jx * Sx + Jy * Sy, t)], Sz, {Sz: up, Jz: Level(0)}), ud.InvalidInput, "size of a spin"),
        (([(Sz * Bz, t)], Sx, {Sz: up, bz: mixed}), ud.InvalidInput, "Wild"),
        (([(Sx * (a + ad) + ad * a + Sz, t)], Sz, {Sz: up}), ud.NoClosedForm, "small subspace"),
        (
            ([(total(i * (bp * a + bm * ad)), t)], ad * a, {a: Fock(2), bath: down}),
            ud.NoClosedForm,
            "small subspace",
        ),
        (([(Sz + sp.cos(t) * Sx, t)], Sz, {Sz: up}), ud.NoClosedForm, "depends on the time"),
    ],
)
def test_refusals(problem, error, message):
    with pytest.raises(error, match=message):
        ud.signal(*problem)


def test_the_size_limit():
    with ud.size_limit(300), pytest.raises(ud.LimitExceeded, match="size_limit"):
        ud.signal(*PROBLEMS["Bose-Hubbard dimer"][:3])
