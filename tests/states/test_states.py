"""``expect`` against density matrices from QuTiP."""

import pickle
from itertools import product

import numpy as np
import pytest
import qutip as qt
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import sympy_unidyn as ud
from sympy_unidyn import Bloch, Coherent, Fock, Level, Thermal
from sympy_unidyn.expressions.reading import to_forms
from sympy_unidyn.states.product import ProductState

(a, ad), (b, bd) = ud.boson("a"), ud.boson("b")
(c, cd), (d, dd) = ud.fermion("c"), ud.fermion("d")
Q, P = ud.quadratures("a")
X, Y, Z = ud.pauli()
Ix, Iy, Iz = ud.spin("I")
Ip, Im = ud.spin_ladder("I")
Sx, Sy, Sz = ud.spin("S", s=1)
E = ud.transitions("E", ["g", "e", "r"])
N, R = ad * a, sp.Rational
alpha, z = sp.symbols("alpha z")
x, t = sp.symbols("x t", real=True)
nbar = sp.Symbol("nbar", positive=True)
n, m = sp.symbols("n m", integer=True, nonnegative=True)
i, j, k = sp.symbols("i j k", integer=True)
f = sp.Function("f")
VALUES = {alpha: 0.4 - 0.3j, x: 0.3, t: 0.7, nbar: 0.2, n: 3, m: 2}
CUT = 40


def number(scalar):
    assert not ud.is_operator(scalar)
    return ud.to_numpy(scalar, {}, VALUES)[0, 0]


def bloch(px, py, pz):
    return (qt.qeye(2) + px * qt.sigmax() + py * qt.sigmay() + pz * qt.sigmaz()) / 2


def check(expr, *subsystems):
    """Each subsystem is (key, our state, QuTiP's density matrix)."""
    space = {key: rho.shape[0] for key, _, rho in subsystems}
    density = qt.tensor(*(rho for *_, rho in subsystems)).full()
    expected = np.trace(density @ ud.to_numpy(expr, space, VALUES))
    value = ud.expect(expr, {key: state for key, state, _ in subsystems if state})
    assert number(value) == pytest.approx(expected, abs=1e-8, rel=1e-8)


BOSON_STATES = [
    (a, None, qt.fock_dm(CUT, 0)),
    (Q, Fock(2), qt.fock_dm(CUT, 2)),
    (ad, Fock(n), qt.fock_dm(CUT, 3)),
    (N, Coherent(alpha), qt.coherent_dm(CUT, 0.4 - 0.3j)),
    (a, Thermal(nbar), qt.thermal_dm(CUT, 0.2)),
]
QUBIT = (Z, Bloch(x, R(1, 5), -t), bloch(0.3, 0.2, -0.7))
DISPLACE = sp.exp(x * (1 + sp.I) * ad - x * (1 - sp.I) * a)


@pytest.mark.parametrize(
    "middle",
    [1, N, (a + ad) ** 2, (a + ad) ** 3 * bd * b, sp.exp(x * N), sp.sqrt(N + bd * b), a**m * ad**n],
    ids=str,
)
def test_symbolic_powers_in_any_order(middle):
    expr = a**n * middle * ad**m
    values = {quanta: ud.expect(expr, {a: Fock(quanta), b: Fock(1)}) for quanta in (0, 2)}
    for powers in product(range(4), repeat=2):
        params = dict(zip((n, m), powers, strict=True)) | {x: R(1, 3)}
        matrix = ud.to_numpy(expr.subs(params), {b: 2, a: 12})
        for quanta, value in values.items():
            assert complex(value.subs(params)) == pytest.approx(matrix[12 + quanta, 12 + quanta])


def test_the_norm_of_a_number_state():
    assert ud.vev(a**n * ad**n) == sp.factorial(n)
    assert ud.vev(a**n * ad**m) == ud.NO(sp.factorial(n) * sp.KroneckerDelta(n, m))


@pytest.mark.parametrize("state", BOSON_STATES, ids=lambda state: str(state[1]))
@pytest.mark.parametrize(
    "expr",
    [
        (a + 2 * ad + x) ** 4,
        Q * P**3 * Q,
        DISPLACE,
        ad * DISPLACE * a**2,
        sp.cos(x * Q) ** 2,
        P * sp.sin(Q + t),
        sp.exp(x * N),
        a * sp.exp(sp.I * t * N) * ad**2 * a,
        (-1) ** N * DISPLACE,
        sp.cos(x * N) * N,
        sp.cos(t * sp.sqrt(N + 1)),
        ad * sp.sqrt(N) * a + a * sp.exp(-x * N**2),
        ud.OperatorFunction(sp.Lambda(z, sp.sin(t * sp.sqrt(z)) / sp.sqrt(z)), N),
        sp.exp(-sp.I * t * (N + x * (a + ad))),
        ad**m * a**m,
    ],
    ids=str,
)
def test_bosons(expr, state):
    check(expr, state)


@pytest.mark.parametrize(
    "state", [BOSON_STATES[0], BOSON_STATES[1], BOSON_STATES[3]], ids=lambda state: str(state[1])
)
@pytest.mark.parametrize(
    "expr", [sp.exp(x * (a**2 - ad**2) / 2), sp.exp(-x * Q**2), sp.exp(sp.I * x * P**2)], ids=str
)
def test_gaussian_exponentials(expr, state):
    check(expr, state)


@pytest.mark.parametrize("state", BOSON_STATES[1:], ids=lambda state: str(state[1]))
@pytest.mark.parametrize(
    "expr",
    [sp.exp(x * X * (a - ad)) * Z, sp.cos(t * sp.sqrt(N + (1 + Z) / 2)) * X, sp.exp(sp.I * t * N * Z) * Y],
    ids=str,
)
def test_a_boson_with_a_qubit(expr, state):
    check(expr, state, QUBIT)


@pytest.mark.parametrize(
    "expr", [sp.exp(sp.I * t * N * bd * b), sp.cos(x * (a + ad + b + bd)), 1 / (N + bd * b + 1)], ids=str
)
def test_two_bosons(expr):
    check(expr, (a, Coherent(alpha), qt.coherent_dm(14, 0.4 - 0.3j)), (b, Fock(1), qt.fock_dm(14, 1)))


@pytest.mark.parametrize(
    "expr", [sp.exp(x * (a * b - ad * bd)), ad * a * sp.exp(sp.I * x * (a * b + ad * bd))], ids=str
)
def test_two_mode_squeezing(expr):
    check(expr, (a, Coherent(alpha), qt.coherent_dm(18, 0.4 - 0.3j)), (b, None, qt.fock_dm(18, 0)))


def test_a_symbolic_fock_state_holds_for_few_quanta():
    general = ud.expect(DISPLACE * N**2, {a: Fock(n)})
    for quanta in range(4):
        assert number(general.subs(n, quanta)) == pytest.approx(
            number(ud.expect(DISPLACE * N**2, {a: Fock(quanta)}))
        )


@given(st.lists(st.lists(st.integers(0, 9), min_size=1, max_size=5), min_size=2, max_size=7))
def test_empty_modes_among_occupied_ones(factors):
    (e, ed), (b1, b1d) = ud.fermion("e"), ud.fermion("b1")
    letters = [c, cd, d, dd, e, ed, b1, b1d, Q, X]
    empty = qt.fock_dm(2, 0)
    modes = [
        (c, None, empty),
        (d, Thermal(nbar), qt.qdiags([0.8, 0.2], 0)),
        (e, None, empty),
        (b1, Fock(1), qt.fock_dm(2, 1)),
    ]
    check(
        sp.Mul(*(sp.Add(*(letters[i] for i in terms)) for terms in factors)),
        *modes,
        (a, None, qt.fock_dm(4, 0)),
        QUBIT,
    )


FINITE = [
    QUBIT,
    (c, Thermal(nbar), qt.qdiags([0.8, 0.2], 0)),
    (d, Fock(1), qt.fock_dm(2, 1)),
    (Sx, Level(-1), qt.fock_dm(3, 2)),
    (E("g", "e"), Level("e"), qt.fock_dm(3, 1)),
    (Iz, Bloch(t, x, 0), bloch(0.7, 0.3, 0)),
]
LETTERS = [X, Y, c, cd, d, dd, Sx, Sy, Sz, E("e", "g"), E("g", "e"), E("g", "g"), Ix, Iy, Ip]


@given(st.lists(st.lists(st.sampled_from(LETTERS), min_size=1, max_size=3), min_size=1, max_size=4))
def test_polynomials_on_finite_subsystems(factors):
    check(sp.Mul(*(sp.Add(*terms) for terms in factors)), *FINITE)


@pytest.mark.parametrize(
    "expr",
    [
        sp.exp(-sp.I * t * (X + x * Z)),
        sp.cos(t * Sx) * Sz + Sx * sp.exp(x * Sz) * Sy,
        sp.exp(t * (Sx + Sz)),
        sp.exp(t * Iz * Sz) * Ix,
        sp.sin(t * Iy + x),
        sp.exp(t * (cd * d + dd * c)) * cd * c,
        sp.exp(t * (E("e", "g") + E("g", "r") + x * E("e", "e"))),
    ],
    ids=str,
)
def test_functions_on_finite_subsystems(expr):
    check(expr, *FINITE)


@pytest.mark.parametrize(
    "expr", [Ix**2 * Iz, Im * sp.exp(x * Iz) * Ip, Ix * Iy / (Iz + 5), sp.cos(t * Ix)], ids=str
)
def test_a_spin_takes_its_size_from_its_level(expr):
    check(expr, (Iz, Level(0.5, s=1.5), qt.fock_dm(4, 1)))


def test_literal_values():
    assert ud.expect(a * ad, {a: Coherent(alpha)}) == alpha * sp.conjugate(alpha) + 1
    assert ud.expect(a * bd, {}) == 0
    assert ud.expect(f(N), {a: Fock(n)}) == f(n)
    assert ud.expect(a * f(N) * ad, {a: Level(2)}) == 3 * f(3)
    assert ud.expect(ad * (1 / (N + 1)) * a, {}) == 0
    assert ud.expect(f(Iz) + Ip * Im - Im * Ip, {Iz: Level(x)}) == f(x) + 2 * x
    assert ud.expect(Z + X, {X: Level(1)}) == -1
    assert ud.expect(sp.Matrix([N, 2]), {a: Fock(1.0)}) == sp.Matrix([1, 2])
    assert ud.expect(sp.exp(x * N), {a: Thermal(nbar)}).equals(1 / (1 + nbar - nbar * sp.exp(x)))
    assert ud.expect(sp.cos(t * sp.sqrt(N + 1)), {a: Coherent(alpha)}).has(sp.Sum)
    assert ProductState({a: Fock(2)}).value(to_forms(Q**2)[0]) * 2 == 5


def test_states_are_values():
    for state in (Fock(n), Coherent(1j), Thermal(nbar), Bloch(0, x, 0), Level("e"), Level(0, 1)):
        assert pickle.loads(pickle.dumps(state)) == state
    assert repr(Level("e")) == "Level('e')"
    assert Fock(1) != Thermal(1)


@pytest.mark.parametrize(
    ("build", "states"),
    [
        (lambda p: ud.boson("a", p)[0] + 2 * ud.boson("a", p)[1], (Coherent(alpha), Thermal(nbar))),
        (lambda p: sp.cos(ud.quadratures("a", p)[0]), (Fock(1), Coherent(alpha))),
        (lambda p: ud.fermion("c", p)[0] + 2 * ud.fermion("c", p)[1], (Fock(1), Thermal(x))),
    ],
)
def test_an_index_that_may_be_a_listed_mode(build, states):
    state = {build(0): states[0], build(1): states[1]}
    general = ud.expect(build(i) * build(j) * build(1) * build(i), state)
    for p, q in product(range(4), repeat=2):
        concrete = ud.expect(build(p) * build(q) * build(1) * build(p), state)
        assert number(general.subs({i: p, j: q})) == pytest.approx(number(concrete))


def test_symbolic_keys():
    (ak, akd), (a1, a1d), (aj, ajd) = (ud.boson("a", index) for index in (k, 1, j))
    assert ud.expect(akd * ak, {ak: Fock(n)}) == n
    assert ud.expect(a1d * a1, {ak: Fock(n)}) == n * sp.KroneckerDelta(k, 1)
    assert ud.expect(akd * aj, {ak: Thermal(nbar), aj: Thermal(nbar)}) == nbar * sp.KroneckerDelta(j, k)
    assert ud.expect(ak * aj, {ak: Coherent(f(k)), aj: Coherent(f(j))}) == f(j) * f(k)
    assert ud.expect(sp.Sum(f(j) * ajd * aj, (j, -sp.oo, sp.oo)), {a1: Fock(2)}) == 2 * f(1)


def test_wild_keys_cover_every_site():
    any_site, size = sp.Wild("w"), sp.Symbol("L", integer=True, positive=True)
    Zi, Zj = ud.pauli(i)[2], ud.pauli(j)[2]
    polarized = {ud.pauli(any_site)[2]: Bloch(0, 0, x)}
    assert ud.expect(sp.Sum(Zi, (i, 1, size)) ** 2, polarized) == sp.expand(size + size * (size - 1) * x**2)
    assert ud.expect(sp.Product(Zi, (i, 1, size)), polarized).doit() == x**size
    flipped = ud.expect(Zi * Zj, polarized | {ud.pauli(0)[0]: Level(1)})
    assert [flipped.subs({i: p, j: q}) for p, q in ((0, 0), (0, 1), (2, 1), (1, 1))] == [1, -x, x**2, 1]
    field = {ud.boson("a", any_site, continuous=True)[0]: Coherent(f(any_site))}
    value = ud.expect(ud.boson("a", x, continuous=True)[0] * ud.boson("a", t, continuous=True)[1], field)
    assert value == f(x) * sp.conjugate(f(t)) + sp.DiracDelta(t - x)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: Fock(-1), "whole number"),
        (lambda: Fock(1.5), "whole number"),
        (lambda: Fock("1"), "SymPy expression"),
        (lambda: Coherent(a), "scalar"),
        (lambda: Coherent(sp.oo), "finite"),
        (lambda: Thermal(-0.1), "from 0 up"),
        (lambda: Bloch(1, 1, 0), "no longer than 1"),
        (lambda: Bloch(sp.I, 0, 0), "real"),
        (lambda: ud.expect(a, Fock(1)), "is a dict"),
        (lambda: ud.expect(a, {a: 1}), "not a state"),
        (lambda: ud.expect(a, {a * b: Fock(1)}), "one subsystem"),
        (lambda: ud.expect(a, {a: Fock(1), Q: Fock(1)}), "twice"),
        (lambda: ud.expect(c, {c: Fock(2)}), "0 or 1"),
        (lambda: ud.expect(c, {c: Thermal(2)}), "at most 1"),
        (lambda: ud.expect(c, {c: Coherent(1)}), "Fock or Thermal"),
        (lambda: ud.expect(Sz, {Sz: Bloch(0, 0, 1)}), "Level"),
        (lambda: ud.expect(Sz, {Sz: Fock(0)}), "Level"),
        (lambda: ud.expect(Sz, {Sz: Level(2)}), "eigenvalue m"),
        (lambda: ud.expect(Sz, {Sz: Level(0.5)}), "eigenvalue m"),
        (lambda: ud.expect(Sz, {Sz: Level(0, 2)}), "own size"),
        (lambda: ud.expect(Z, {Z: Level(-1)}), "among the levels"),
        (lambda: ud.expect(E("g", "g"), {E("g", "g"): Level(0)}), "among the levels"),
        (lambda: ud.expect(Z * N, {a: Fock(1)}), "No state is given"),
        (lambda: ud.expect(Ix**2, {Iz: Level(0)}), "size of a spin"),
        (lambda: ud.expect(sp.cos(Ix), {Iz: Level(0)}), "size of the spin"),
        (lambda: ud.expect(Iz, {ud.spin("I", s=1)[2]: Level(0)}), "print alike"),
        (lambda: ud.expect(ud.pauli(k)[2], {ud.pauli(1)[2]: Level(0)}), "Wild"),
        (lambda: ud.expect(1, {ud.pauli(k)[2]: Level(0), ud.pauli(1)[2]: Level(1)}), "may be one"),
        (lambda: ud.expect(1, {ud.pauli(sp.Wild("w"), 0)[2]: Level(0)}), "Wild of its own"),
        (lambda: ud.expect(sp.Sum(ud.pauli(k)[2], (k, 1, n)), {ud.pauli(k)[2]: Level(0)}), "runs over k"),
        (lambda: ud.expect(1, {ud.boson("a", x, continuous=True)[0]: Fock(1)}), "continuous"),
        (lambda: ud.expect(ud.operators("A")[0], {}), "no states"),
        (lambda: ud.expect(sp.Symbol("M", commutative=False), {}), "No value is known"),
        (lambda: ud.expect(sp.exp(N), {a: Thermal(1)}), "diverges"),
        (lambda: ud.expect(sp.exp(Q**2), {}), "diverges"),
        (lambda: ud.expect(sp.log(N), {}), "singular"),
        (lambda: ud.expect(sp.log(N), {a: Coherent(1)}), "singular"),
        (lambda: ud.expect(sp.exp(sp.I * Q**3), {a: Fock(1)}), "no closed form"),
    ],
)
def test_errors(job, message):
    with pytest.raises(ud.UniDynError, match=message):
        job()


@pytest.mark.parametrize("conditions", [{"properties": [lambda n: n.is_even]}, {"exclude": [1]}])
def test_a_wild_covers_only_the_sites_that_its_conditions_allow(conditions):
    state = {ud.boson("a", sp.Wild("j", **conditions))[0]: ud.Fock(3)}

    def number(site):
        a, ad = ud.boson("a", site)
        return ud.expect(ad * a, state)

    assert number(2) == 3
    for site in (1, sp.Symbol("k", integer=True)):
        with pytest.raises(ud.InvalidInput, match="may leave out"):
            number(site)
