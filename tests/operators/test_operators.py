"""Creating operators, their hooks, printing and pickles."""

import itertools
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from sympy import I, Rational, cos
from sympy.physics.quantum import AntiCommutator, Commutator, Dagger

import sympy_unidyn as ud
from sympy_unidyn import NO, LatticeSum, PauliString

k, hbar = sp.Symbol("k", integer=True), sp.Symbol("hbar", positive=True)
a, ad = ud.boson()
E = ud.transitions("E", ["g", "e", 2], 1)
q, p = ud.operators("q p", lambda q, p: {(q, p): I * hbar}, hermitian=True)
GROUPS = [
    (a, ad, *ud.quadratures()),
    (*ud.boson("b", k, "up"), *ud.boson("b", 1, "up")),
    ud.boson("phi", k, continuous=True),
    (*ud.fermion("c", k), *ud.fermion("d")),
    (*ud.spin("I"), *ud.spin_ladder("I")),
    (*ud.spin("S", 1, s=1), *ud.spin_ladder("S", 1, s=1)),
    (*ud.pauli(0, -1), *ud.pauli(name="tau")),
    (E("g", "e"), E("e", 2), E("g", "g")),
    (*ud.operators("A B_1"), Dagger(ud.operators("A B_1")[0])),
    (q, p),
]
OPERATORS = [operator for group in GROUPS for operator in group]
EXPRESSIONS = [
    *OPERATORS,
    ad**2 * a**k,
    NO(cos(hbar * ad * a) ** 2 * a),
    NO(sp.Sum(ud.boson("b", k)[1], (k, 1, sp.oo))),
    LatticeSum(hbar * PauliString("XZ")),
]


@pytest.mark.parametrize("group", GROUPS, ids=str)
def test_sympys_hooks_agree_with_the_kernel(group):
    for x, y in itertools.product(group, repeat=2):
        assert NO(Commutator(x, y).doit() - ud.commutator(x, y)) == 0
        assert NO(AntiCommutator(x, y).doit() - ud.anticommutator(x, y)) == 0
        assert NO(Dagger(x * y) - ud.dagger(x * y)) == 0


def test_hooks_evaluate():
    (Ix, Iy, Iz), (c, cd), (X, _, _) = ud.spin(), ud.fermion(), ud.pauli()
    assert Commutator(a, ad).doit() == 1 == AntiCommutator(c, cd).doit()
    assert Commutator(Ix, Iy).doit() == I * Iz and Commutator(q, p).doit() == I * hbar
    assert Commutator(a, Ix).doit() == 0
    assert (Dagger(a), Dagger(Ix), Dagger(E("g", "e")), Dagger(q)) == (ad, Ix, E("e", "g"), q)
    assert (X * X, X**3, c * c) == (1, X, 0)


@pytest.mark.parametrize("expr", EXPRESSIONS, ids=str)
def test_round_trips(expr):
    assert pickle.loads(pickle.dumps(expr)) == expr
    assert eval(sp.srepr(expr), {**vars(sp), **vars(ud)}) == expr
    assert expr.func(*expr.args) == expr


def test_pickles_of_format_1_open():
    stored = pickle.loads((Path(__file__).parent / "expressions-format-1.pickle").read_bytes())
    assert stored == EXPRESSIONS
    assert NO(stored[0] * stored[1]) == ad * a + 1


def test_every_printer_tells_operators_apart():
    for printer in (str, sp.pretty, sp.latex, lambda expr: sp.pretty(expr, use_unicode=False)):
        assert len(set(map(printer, EXPRESSIONS))) == len(EXPRESSIONS)


def test_latex():
    assert sp.latex(ud.boson("b", k)[1] ** 2) == r"{b^{\dagger}_{k}}^{2}"
    assert sp.latex(ud.boson("a_b", r"x_1 %\}")[0]) == r"{\mathrm{a\_b}_{\mathrm{x\_1\ \%\backslash \}}}}"
    assert sp.latex(NO(cos(ad * a))) == r"{\cos{\left({a^{\dagger}} a \right)}}"


def test_the_same_call_gives_equal_operators():
    assert ud.boson("b", 1) == ud.boson("b", "1") == ud.boson("b", sp.S.One) == ud.boson("b", np.int64(1))
    assert ud.boson("b", sp.Symbol("2")) == ud.boson("b", 2)
    assert ud.spin(s=0.5) == ud.spin(s=Rational(1, 2)) == ud.spin(s=Fraction(1, 2)) != ud.spin()
    assert (q, p) == ud.operators(["q", "p"], lambda x, y: {(y, x): -I * hbar}, hermitian=True)
    assert ud.commutator(ud.operators("A B")[0], q) == 0


def test_pauli_strings():
    assert PauliString("XIZ") == ud.pauli(0)[0] * ud.pauli(2)[2]
    assert PauliString({(1, 0): "Y", (0, 0): "X"}) == ud.pauli(0, 0)[0] * ud.pauli(1, 0)[1]
    assert PauliString("II") == 1 == PauliString({})


def test_lattice_sums():
    XX, Z = PauliString("XX"), PauliString("Z")
    assert LatticeSum(PauliString("IIXX")) == LatticeSum(XX)
    assert LatticeSum(Z - PauliString("IZ")) == 0
    assert NO(2 * LatticeSum(XX) + LatticeSum(Z)) == LatticeSum(2 * XX + Z)
    bond = -2 * I * (PauliString("XY") + PauliString("YX"))
    assert ud.commutator(LatticeSum(XX + Z), LatticeSum(Z)) == LatticeSum(bond)
    assert ud.commutator(LatticeSum(XX), PauliString("IZ")) == NO(
        -2 * I * (PauliString("XY") + PauliString("IYX"))
    )
    assert Dagger(LatticeSum(I * XX)) == LatticeSum(-I * XX)
    assert LatticeSum(hbar**2 * Z).diff(hbar).subs(hbar, 3) == LatticeSum(6 * Z)


@pytest.mark.parametrize(
    "first, second",
    [
        (ud.spin("I")[0], ud.spin("I", s=0.5)[2]),
        (ud.spin("I", k)[0], ud.spin("I", 2, s=1)[0]),
        (ud.boson("c")[0], ud.fermion("c")[1]),
        (ud.boson("b", k)[0], ud.boson("b", k, continuous=True)[0]),
        (ud.boson("b", k)[0], ud.boson("b", "k")[0]),
        (ud.operators("A B")[0], ud.operators("A C")[0]),
        (ud.operators("q p")[0], q),
        (ud.transitions("E", 2)(0, 1), ud.transitions("E", 3)(0, 1)),
    ],
)
def test_operators_that_print_alike_are_refused(first, second):
    for call in (lambda: NO(first + second), lambda: ud.commutator(first, second)):
        with pytest.raises(ud.UniDynError, match="print alike"):
            call()


def test_spins_of_different_sizes_may_share_a_name_on_different_sites():
    assert ud.commutator(ud.spin("I", 1, s=0.5)[0], ud.spin("I", 2, s=1)[1]) == 0


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: ud.boson(1), "name"),
        (lambda: ud.boson(""), "name"),
        (lambda: ud.boson("a", (1, 2)), "separate arguments"),
        (lambda: ud.boson("a", a), "index"),
        (lambda: ud.boson("a", continuous=True), "needs an index"),
        (lambda: ud.spin(s=0), "multiple of 1/2"),
        (lambda: ud.spin(s=k), "multiple of 1/2"),
        (lambda: PauliString("XQ"), "'Q'"),
        (lambda: PauliString(3), "text"),
        (lambda: PauliString({0: "X", (0, 1): "Z"}), "dimensions"),
        (lambda: ud.transitions("E", 1), "two or more"),
        (lambda: ud.transitions("E", ["g", "g"]), "different"),
        (lambda: ud.transitions("E", None), "levels"),
        (lambda: E("g", "f"), "'f' is not a level"),
        (lambda: ud.operators(3), "names"),
        (lambda: ud.operators("A A"), "different"),
        (lambda: ud.operators("A B", {}), "function"),
        (lambda: ud.operators("A B", lambda A, B: {A: 1}), "pair"),
        (lambda: ud.operators("A B", lambda A, B: {(A, B): A * B}), "linear"),
        (lambda: ud.operators("A B", lambda A, B: {(A, B): A**2}), "linear"),
        (lambda: ud.operators("A B", lambda A, B: {(A, B): a}), "linear"),
        (lambda: ud.operators("A B", lambda A, B: {(A, B): sp.exp(A)}), "linear"),
        (lambda: ud.operators("A B", lambda A, B: {(A, B): 1, (B, A): 1}), "contradicts"),
        (lambda: ud.operators("A B", lambda A, B: {(A, A): 1}), "contradicts"),
        (lambda: ud.operators("A B", lambda A, B: {(A, B): 1}, hermitian=True), "adjoint"),
        (
            lambda: ud.operators("A B C", lambda A, B, C: {(A, B): C, (B, C): B}),
            "Jacobi identity for A, B, C",
        ),
        (lambda: LatticeSum(a), "Pauli"),
        (lambda: LatticeSum(ud.pauli(k)[0]), "integer coordinates"),
        (lambda: LatticeSum(sp.exp(ud.pauli(0)[0])), "polynomial"),
        (lambda: LatticeSum(ud.pauli(0)[0] + ud.pauli(0, 0)[0]), "dimensions"),
        (lambda: ud.commutator(LatticeSum(ud.pauli(0)[0]), LatticeSum(ud.pauli(0, 0)[1])), "dimensions"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ud.UniDynError, match=message):
        call()
