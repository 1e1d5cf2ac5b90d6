"""Conversions, checked against SymPy's own ordering and Pauli algebra."""

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from sympy.physics.quantum import Commutator, Dagger, HermitianOperator, Ket, Operator
from sympy.physics.quantum.boson import BosonOp
from sympy.physics.quantum.fermion import FermionOp
from sympy.physics.quantum.operatorordering import normal_ordered_form
from sympy.physics.quantum.pauli import SigmaMinus, SigmaPlus, SigmaX, SigmaY, SigmaZ, qsimplify_pauli

import sympy_unidyn as ud
from sympy_unidyn.compat.sympy_operators import from_sympy, to_sympy

a, ad = ud.boson()
x, k = sp.symbols("x k")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (a, BosonOp("a")),
        (ud.boson("b", 1, "L")[1], Dagger(BosonOp("b[1, L]"))),
        (ud.fermion("d")[1], FermionOp("d", False)),
        (ud.pauli()[0], SigmaX()),
        (ud.pauli(0)[1], SigmaY(0)),
        (ud.pauli("left")[2], SigmaZ("left")),
        (ud.pauli(0, -1)[2], SigmaZ(sp.Symbol("sigma[0, -1]"))),
        (ud.pauli(name="B")[0], SigmaX(sp.Symbol("B[]"))),
        (ud.NO(sp.cos(x * ad * a)), sp.cos(x * Dagger(BosonOp("a")) * BosonOp("a"))),
        (ad**k, Dagger(BosonOp("a")) ** k),
        (sp.Matrix([a, 2]), sp.Matrix([BosonOp("a"), 2])),
        (sp.Eq(x * a, 1, evaluate=False), sp.Eq(x * BosonOp("a"), 1, evaluate=False)),
        (3, 3),
    ],
    ids=str,
)
def test_both_ways(ours, theirs):
    assert to_sympy(ours) == theirs
    assert from_sympy(theirs) == ours


def test_every_call_reads_names_as_from_sympy_does():
    assert ud.commutator(SigmaX("a"), SigmaY("b")) == ud.commutator(SigmaX(0), SigmaY()) == 0
    assert ud.commutator(BosonOp("a[1]"), ud.boson("a", 1)[1]) == 1


def test_one_way():
    Q, P = ud.quadratures()
    assert ud.NO(from_sympy(to_sympy(Commutator(Q, P) + Q * P)) - Q * P) == sp.I
    assert ud.NO(from_sympy(SigmaPlus(1) * SigmaMinus(1))) == sp.S.Half + ud.pauli(1)[2] / 2
    A, B = ud.operators("A B")
    assert to_sympy(Dagger(A) * B) == Dagger(Operator("A")) * Operator("B")
    assert to_sympy(ud.operators("H", hermitian=True)[0]) == HermitianOperator("H")


@pytest.mark.parametrize("kind", [BosonOp, FermionOp])
@given(word=st.lists(st.tuples(st.sampled_from("cd"), st.booleans()), min_size=2, max_size=5))
def test_ordering_keeps_its_meaning(kind, word):
    theirs = sp.Mul(*(kind(*letter) for letter in word))
    ordered = normal_ordered_form(theirs, independent=True, recursive_limit=50)
    assert ud.NO(from_sympy(theirs) - from_sympy(ordered)) == 0


@given(
    st.lists(
        st.tuples(st.sampled_from([SigmaX, SigmaY, SigmaZ]), st.sampled_from([False, 0, "u", "v"])),
        max_size=4,
    )
)
def test_pauli_sites_stay_apart(word):
    theirs = sp.Mul(*(kind(name) for kind, name in word))
    sites = {name if name is not False else None for _, name in word}
    assert len({from_sympy(SigmaX(False if name is None else name)) for name in sites}) == len(sites)
    assert ud.commutator(from_sympy(SigmaX("u")), from_sympy(SigmaY("v"))) == 0
    if sites <= {"u", "v"}:
        assert ud.NO(from_sympy(theirs) - from_sympy(qsimplify_pauli(theirs))) == 0


@pytest.mark.parametrize(
    ("expr", "message"),
    [
        ("a", "SymPy expression"),
        (ud.spin("I")[0], "no operator with the rules"),
        (ud.transitions("E", 2)(0, 1), "no operator with the rules"),
        (ud.operators("x p", relations=lambda x, p: {(x, p): sp.I})[0], "no operator with the rules"),
        (ud.boson("a", k)[0], "symbolic or continuous"),
        (ud.fermion("c", 1, continuous=True)[0], "symbolic or continuous"),
        (ud.boson("a[1]")[0], "another subsystem"),
        (ud.LatticeSum(ud.pauli(0)[0]), "density"),
        (ud.OperatorFunction(sp.Lambda(x, abs(x)), a + ad), "function of a scalar"),
        (ud.operators("A")[0] * Operator("A"), "two different operators"),
    ],
    ids=str,
)
def test_what_sympy_cannot_represent(expr, message):
    with pytest.raises(ud.UniDynError, match=message):
        to_sympy(expr)


def test_a_ket_is_refused():
    with pytest.raises(ud.UniDynError, match="expect"):
        from_sympy(BosonOp("a") * Ket("psi"))
