"""Random results of the package's calls, each with the matrix that it must have and the values to try it at."""

from collections.abc import Callable
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import scipy.linalg
import sympy as sp
from sympy import I, Integral, Mod, Piecewise, Product, Rational, Sum, cos, exp, sin, sqrt

import sympy_unidyn as ud
from tests.explicit_matrices import Model, spin_matrices
from tests.properties.oracle import Oracle

x, w, p = sp.symbols("x w p", real=True)  # derivatives and series are in x; x and w may be equal frequencies
y = sp.Symbol("y")
n = sp.Symbol("n", integer=True, nonnegative=True)
i, j, k, K, N, M = sp.symbols("i j k K N M", integer=True)
g = sp.IndexedBase("g")
SCALARS = [1, 1, -1, 2, I, Rational(1, 3), sqrt(2), x, x, w, y, x - w, cos(x), exp(I * x * w), 1 / (2 + x), n]
SCALARS += [Integral(exp(I * p**2), (p, 0, x))]


class Family(NamedTuple):
    oracle: Oracle
    space: dict | None  # for to_numpy
    factor: Callable  # draws one
    hamiltonians: list
    states: list  # each with its density matrix at some values; the empty one stands for vev


class Result(NamedTuple):
    text: str
    family: Family
    compute: Callable
    expected: Callable  # the matrix at some values


def drawn_from(generators, functions):
    return lambda random: random.choice(functions if random.random() < 0.3 else generators)


def projector(ket):
    return np.outer(ket, np.conj(ket))


def kron(*factors):
    return reduce(np.kron, factors)


def bloch(*components):
    return np.eye(2) / 2 + sum(complex(c) * s for c, s in zip(components, spin_matrices(0.5), strict=False))


def boson_states(a):
    def coherent(values):
        return projector(np.cumprod([1, *(complex(values[y]) / np.sqrt(np.arange(1, 30)))]))

    return [
        *[({}, lambda v: projector(np.eye(30)[0]))] * 2,
        ({a: ud.Fock(n)}, lambda v: projector(np.eye(30)[v[n]])),
        ({a: ud.Coherent(y)}, coherent),
        ({a: ud.Thermal(Rational(1, 5))}, lambda v: np.diag(6.0 ** -np.arange(30))),
    ]


def spin_states(Iz):
    def pointing(values):
        _, Sy, Sz, *_ = spin_matrices(1.5)
        turn = scipy.linalg.expm(-1j * float(values[w]) * Sz) @ scipy.linalg.expm(-1j * float(values[x]) * Sy)
        return projector(turn[:, 0])

    size = Rational(3, 2)
    return [
        ({Iz: ud.Level(size - 1, s=size)}, lambda v: projector(np.eye(4)[1])),
        ({Iz: ud.SpinCoherent(x, w, s=size)}, pointing),
    ]


def boson():
    (a, ad), (Q, P) = ud.boson(), ud.quadratures()
    number = ad * a
    functions = [a**n, ad**n, exp(x * a), exp(y * ad), exp(I * x * number), cos(w * number), 1 / (number + 1)]
    functions += [sqrt(number + 1), exp(y * ad - x * a), cos(x * Q), exp(I * w * P), exp(x * a**2 / 4), Q**n]
    functions += [Integral(exp(I * p * number), (p, 0, x)), Integral((exp(p) - 1) / p * a, (p, 0, 1))]
    hamiltonians = [w * number, w * number + x * (a + ad), w * ad**2 * a**2, I * (a**2 - ad**2) / 4, w * Q]
    oracle = Oracle(Model().boson("a", levels=30))
    factor = drawn_from([a, ad, a, ad, number, Q, P], functions)
    return Family(oracle, {a: 30}, factor, hamiltonians, boson_states(a))


def spin():
    (Ix, Iy, Iz), (Ip, Im) = ud.spin("I"), ud.spin_ladder("I")
    functions = [
        exp(x * Iz),
        cos(x * Iz),
        sin(w * Iz**2),
        exp(y * Ip),
        Ip**n,
        Iz**n,
        sin(x * Ix),
        sp.sinh(x) * Iy,
    ]
    functions += [1 / (Iz + 3), cos(Ix + x * Iy), Integral((exp(p * Iz) - 1) / p, (p, 0, 1))]
    hamiltonians = [Iz, w * Iz + Ix, Iz**2, Iy]
    factor = drawn_from([Ix, Iy, Iz, Ip, Im], functions)
    return Family(Oracle(Model().spin("I")), {Iz: 4}, factor, hamiltonians, spin_states(Iz))


def two_level():
    (X, Y, Z), (Sx, Sy, Sz), E = ud.pauli(), ud.spin("S", s=1 / 2), ud.transitions("E", 2)
    functions = [exp(I * x * X), cos(x * Z + Sz), exp(I * (x * X + w * Z)), X**n, 1 / (2 + X), E(0, 1) ** n]
    functions += [
        exp(x * Sx + y * Sz),
        exp(x * (X * Sx + Y * Sy)),
        exp(I * x * (w * E(1, 1) + E(0, 1) + E(1, 0))),
    ]
    hamiltonians = [w * Z + Z * Sz, X * Sx + Y * Sy, w * Z + x * X, w * Z + x * Sz + X * Sx]
    oracle = Oracle(Model().pauli().spin("S", s=1 / 2).transitions("E", [0, 1]))
    generators = [X, Y, Z, Sx, Sy, Sz, E(0, 1), E(1, 0), E(0, 0)]
    state = {Z: ud.Bloch(x, w, 0.5), Sz: ud.Bloch(0, x, w), E(0, 0): ud.Level(1)}
    states = [(state, lambda v: kron(bloch(v[x], v[w], 0.5), bloch(0, v[x], v[w]), np.diag([0, 1])))]
    space = dict.fromkeys([Z, Sz, E(0, 0)])
    return Family(oracle, space, drawn_from(generators, functions), hamiltonians, states)


def fermions():
    (c, cd), (d, dd) = ud.fermion("c"), ud.fermion("d")
    functions = [
        c**n,
        dd**n,
        exp(x * cd * c),
        exp(x * cd + y * d),
        exp(x * (cd * d + dd * c)),
        cos(w * (c + cd)),
    ]
    hamiltonians = [cd * d + dd * c, w * cd * c + x * dd * d, cd * dd + d * c + w * cd * c, cd * c * dd * d]
    oracle = Oracle(Model().fermion("c").fermion("d"))
    states = [
        ({}, lambda v: np.diag([1, 0, 0, 0])),
        ({c: ud.Fock(1), d: ud.Thermal(Rational(1, 3))}, lambda v: np.diag([0, 0, 2, 1])),
    ]
    return Family(oracle, dict.fromkeys([c, d]), drawn_from([c, cd, d, dd], functions), hamiltonians, states)


def free():
    A, B = ud.operators("A B")
    functions = [exp(x * A), cos(w * B), exp(x * A / 2 + x**2 * B), exp(A / 3 + x * B), A**-1, A**n]
    functions += [Integral(exp(p * A), (p, 0, x)), ud.bch(x * A, B, order=3)]
    return Family(Oracle(Model().free([A, B])), None, drawn_from([A, B, A.adjoint()], functions), [], [])


def chain(operators, model, states):
    """Sums over the sites 0 to 4. Only k is taken to lie in 1…N."""
    ranges = [(1, N), (1, N), (0, N - 1), (1, N - 1), (2, N), (0, M), (1, M - 1)]

    def factor(random):
        def at(index):
            return random.choice(operators(index))

        weight = random.choice([1, 1, 1, g[i], x**i, i, Piecewise((1, i >= w), (0, True))])
        return random.choice(
            [
                lambda: at(random.choice([k, K, k + 1, 1, N, M])),
                lambda: at(random.choice([k, K])),
                lambda: Sum(weight * at(random.choice([i, i + 1])), (i, *random.choice(ranges))),
                lambda: Sum(weight * at(i) * at(random.choice([i, i + 1])), (i, *random.choice(ranges))),
                lambda: Sum((first := at(i)).subs(i, i + 1) - first, (i, *random.choice(ranges))),
                lambda: Sum(at(i) * at(j), (j, *random.choice([(1, N), (i + 1, N), (1, i - 1)])), (i, 1, N)),
                lambda: Sum(at(i) * at(Mod(i + 1, N)), (i, 0, N - 1)),
                lambda: Sum(weight * at(N + 1 - i), (i, 1, N)),
                lambda: Product(at(i), (i, 1, N)) if random.random() < 0.3 else at(k),
            ]
        )()

    return Family(Oracle(model), dict.fromkeys(operators(site)[0] for site in range(5)), factor, [], states)


def fermion_chain():
    model = Model()
    for site in range(5):
        model.fermion("c", site)
    thermal = {ud.fermion("c", sp.Wild("j"))[0]: ud.Thermal(Rational(1, 3))}
    states = [({}, lambda v: projector(np.eye(32)[0])), (thermal, lambda v: kron(*[np.diag([2, 1])] * 5))]
    return chain(lambda site: ud.fermion("c", site), model, states)


def pauli_chain():
    model = Model()
    for site in range(5):
        model.pauli(site)
    state = {ud.pauli(sp.Wild("j"))[2]: ud.Bloch(x, w, Rational(1, 2))}
    return chain(ud.pauli, model, [(state, lambda v: kron(*[bloch(v[x], v[w], 0.5)] * 5))])


FAMILIES = {
    f.__name__: cache(f) for f in (boson, spin, two_level, fermions, free, fermion_chain, pauli_chain)
}


def some_values(random):
    """Generic values, or at random n = 0, N = 1, equal frequencies and a vanishing one."""
    real = [Rational(sign * top, 23) for top in range(2, 9) for sign in (1, -1)]
    values = {
        x: random.choice(real),
        y: random.choice(real) + I * random.choice(real),
        n: random.randrange(3),
    }
    values[w] = random.choice(
        [values[x], sp.S.Zero, *(random.choice(real) * Rational(9, 8) for _ in range(4))]
    )
    values |= {N: random.randint(1, 3), M: random.randint(1, 3), K: random.randrange(5)}
    return values | {k: random.randint(1, values[N])}


def sandwich(G, A):
    return ud.OperatorFunction(sp.Lambda(p, exp(p)), G) * A * ud.OperatorFunction(sp.Lambda(p, exp(p)), -G)


def some_result(random, name):
    family = FAMILIES[name]()
    most = 2 if "chain" in name else 3

    def term(factors):
        return sp.Mul(
            random.choice(SCALARS), *(family.factor(random) for _ in range(random.randint(1, factors)))
        )

    def matrix(expr):
        return lambda values: family.oracle.matrix(expr, values)

    call = random.choice(
        ["NO"] * 3
        + ["commutator"] * 2
        + ["dagger"]
        + ["evolve", "sandwich"] * bool(family.hamiltonians)
        + ["average"] * 5 * bool(family.states)
    )
    if call == "average":
        (state, density), A = random.choice(family.states), term(most - 1) * family.factor(random)
        if family.hamiltonians and random.random() < 0.3:
            A = sandwich(-I * x * random.choice(family.hamiltonians), term(2))

        def average(values):
            rho = density(values)
            return np.trace(rho @ matrix(A)(values)) / np.trace(rho) * family.oracle.one

        if state:
            return Result(f"expect({A}, {state})", family, lambda: ud.expect(A, state), average)
        return Result(f"vev({A})", family, lambda: ud.vev(A), average)
    if call == "commutator":
        A, B = term(most - 1), term(most - 1)
        first, second = matrix(A), matrix(B)
        return Result(
            f"commutator({A}, {B})",
            family,
            lambda: ud.commutator(A, B),
            lambda v: first(v) @ second(v) - second(v) @ first(v),
        )
    if call in ("evolve", "sandwich"):
        H, A = random.choice(family.hamiltonians), term(1)
        time = sp.S.One if H.has(x) else x

        def evolved(values):
            U = scipy.linalg.expm(-1j * matrix(H * time)(values))
            return U @ matrix(A)(values) @ U.conj().T

        if call == "evolve":
            return Result(f"evolve({H}, {time}, {A})", family, lambda: ud.evolve(H, time, A), evolved)
        framed = sandwich(-I * time * H, A)
        return Result(f"NO({framed})", family, lambda: ud.NO(framed), evolved)
    expr = term(most) + (term(most - 1) if random.random() < 0.4 else 0)
    if call == "dagger":
        return Result(f"dagger({expr})", family, lambda: ud.dagger(expr), lambda v: matrix(expr)(v).conj().T)
    return Result(f"NO({expr})", family, lambda: ud.NO(expr), matrix(expr))
