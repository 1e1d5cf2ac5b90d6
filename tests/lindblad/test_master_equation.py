import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from sympy import I, Sum, oo

import sympy_unidyn as ud
from sympy_unidyn import LME_expval_evo, expval

t, w, g, gamma = sp.symbols("t w g gamma")
i, j, N = sp.symbols("i j N", integer=True)
a, ad = ud.boson()


def lowering(site):
    return ud.transitions("s", ["g", "e"], site)("g", "e")


def excited(site):
    return ud.transitions("s", ["g", "e"], site)("e", "e")


def assert_changes(equation, operator):
    assert sp.expand(equation.rhs - expval(operator)) == 0


def as_operator(expr):
    values = [part for part in expr.atoms(sp.Function) if hasattr(part, "operator")]
    return expr.xreplace({value: value.operator for value in values})


(c, cd), (d, dd) = ud.fermion("c"), ud.fermion("d")
Ix, Iy, Iz = ud.spin("I", s=1)
X, Y, Z = ud.pauli()
E = ud.transitions("E", 3)
SPACES = [
    ({c: None, d: None, X: None}, [c, cd, d, dd, X, Y, Z]),
    ({Iz: None, E(0, 0): None}, [Ix, Iy, Iz, *ud.spin_ladder("I", s=1), E(0, 1), E(2, 0), E(0, 0), E(1, 2)]),
    ({a: 16, c: None}, [a, ad, *ud.quadratures(), c, cd]),
]


@given(st.data())
def test_every_family_against_matrices(data):
    space, generators = data.draw(st.sampled_from(SPACES))
    words = st.lists(st.sampled_from(generators), min_size=1, max_size=2).map(lambda f: sp.Mul(*f))
    terms = st.tuples(st.sampled_from([1, -2, I, 1 + I]), words).map(lambda pair: pair[0] * pair[1])
    H, O, P, A = (sp.Add(*data.draw(st.lists(terms, min_size=1, max_size=2))) for _ in range(4))
    equation = LME_expval_evo(H, [(3, O), (I, O, P)], A)
    h, o, p, x, ours = (ud.to_numpy(e, space) for e in (H, O, P, A, as_operator(equation.rhs)))
    expected = 1j * (h @ x - x @ h)
    for rate, left in ((3, o.conj().T), (1j, p.conj().T)):
        expected += rate * (left @ x @ o - (left @ o @ x + x @ left @ o) / 2)
    assert np.allclose(ours[:18, :18], expected[:18, :18])


def test_sum_of_dissipators_over_all_integers():
    assert_changes(LME_expval_evo(0, [[gamma, lowering(i), (i, -oo, oo)]], excited(j)), -gamma * excited(j))


def test_the_summed_index_may_also_be_the_free_one():
    assert_changes(LME_expval_evo(0, [[gamma, lowering(j), (j, 1, N)]], excited(j)), -gamma * excited(j))


def test_symbolic_sums_agree_with_written_out_ones():
    rates, fields = sp.IndexedBase("G"), sp.IndexedBase("h")

    def equation(size, site):
        (ai, adi), (aj, _) = ud.boson("a", i), ud.boson("a", j)
        H = Sum(fields[i] * adi * ai + g * adi**2 * ai**2, (i, 1, size)) + w * Sum(
            adi * aj, (i, 1, size), (j, 1, size)
        )
        D = [[rates[i, j], ai, aj, (i, 1, size), (j, 1, size)], [gamma, Sum(adi, (i, 1, size))]]
        return LME_expval_evo(H, D, ud.boson("a", site)[0]).rhs

    k = sp.Symbol("k", integer=True)
    assert sp.expand(equation(N, k).subs({N: 3, k: 2}).doit() - equation(3, 2)) == 0


@pytest.mark.parametrize("kind", [sp.Matrix, np.array, list, tuple])
def test_rate_matrix(kind):
    G11, G12, G22 = sp.symbols("G11 G12 G22")
    s1, s2 = lowering(1), lowering(2)
    equation = LME_expval_evo(0, [[kind([[G11, G12], [G12, G22]]), [s1, s2]]], s1)
    assert_changes(equation, -G11 / 2 * s1 + G12 / 2 * (2 * excited(1) - 1) * s2)


def test_rate_matrix_rows_belong_to_the_operator_left_of_rho():
    b = ud.boson("b")[0]
    assert LME_expval_evo(0, [[[[0, g], [0, 0]], [a, b]]], b) == LME_expval_evo(0, ((g, a, b),), b)


def test_odd_observables_follow_the_trace_with_no_extra_sign():
    assert_changes(LME_expval_evo(0, [[gamma, c]], c), -gamma * c / 2)
    assert_changes(LME_expval_evo(0, [[gamma, c]], d), -2 * gamma * cd * c * d)


def test_hbar():
    plain, positive = sp.Symbol("hbar"), sp.Symbol("hbar", positive=True)
    assert_changes(LME_expval_evo(w * ad * a, [[gamma, a]], a, False), (-I * w / plain - gamma / 2) * a)
    for hbar in (plain, positive, sp.physics.quantum.hbar):
        assert_changes(LME_expval_evo(hbar * w * ad * a, [], a, hbar_is_one=False), -I * w * a)
    x, p = ud.operators("x p", relations=lambda x, p: {(x, p): I * positive}, hermitian=True)
    assert_changes(LME_expval_evo(p**2 / 2, [], x, hbar_is_one=False), p)


def test_time_dependence():
    real, tau = sp.Symbol("t", real=True), sp.Symbol("tau")
    drive = sp.Function("f")(real)
    assert LME_expval_evo(drive * (a + ad), [], a) == sp.Eq(expval(a, real).diff(real), -I * drive)
    assert LME_expval_evo(t * ad * a, [], a, t=tau).rhs == -I * t * expval(a, tau)
    assert_changes(LME_expval_evo(0, [[gamma, sp.exp(I * t) * a]], a), -gamma * a / 2)
    rotating = LME_expval_evo(w * ad * a, [], sp.exp(I * w * t) * a)
    assert rotating.rhs == 0 and rotating.lhs == (sp.exp(I * w * t) * expval(a)).diff(t)


def test_the_observable_chooses_the_basis():
    Q, P = ud.quadratures()
    assert LME_expval_evo(w * ad * a, [[gamma, a]], Q) == sp.Eq(
        expval(Q).diff(t), expval(w * P - gamma * Q / 2)
    )
    assert LME_expval_evo(w * Ix, [], Iz, basis="ladder").rhs == expval(ud.NO(w * Iy, basis="ladder"))


def test_functions_and_free_operators():
    Q, P = ud.quadratures()
    assert_changes(LME_expval_evo(-g * sp.cos(Q), [], P), -g * sp.sin(Q))
    A, B = ud.operators("A B", hermitian=True)
    assert_changes(LME_expval_evo(B, [[2, B]], A), I * (B * A - A * B) + 2 * B * A * B - B**2 * A - A * B**2)


@pytest.mark.parametrize(
    ("D", "message"),
    [
        (None, "D must be a list"),
        ([gamma, a], r"not gamma.*\[\[rate, O\]\]"),
        ([[a]], r"\[a\] is malformed"),
        ([[gamma, a, a, a]], "malformed"),
        ([[a, gamma]], "rate first"),
        ([[gamma, w]], "no jump operator"),
        ([[gamma, "a"]], "'a'"),
        ([[gamma, [a, ad]]], "malformed"),
        ([[sp.eye(2), a]], "needs a list"),
        ([[sp.eye(3), [a, ad]]], "2 by 2"),
        ([[gamma, lowering(i), (i, 0, sp.S.Half)]], "between integers"),
        ([[gamma, lowering(i), (i, 0, 10**9)]], "size_limit"),
    ],
)
def test_malformed_dissipators(D, message):
    with pytest.raises(ud.UniDynError, match=message):
        LME_expval_evo(0, D, a)


def test_bad_arguments():
    with pytest.raises(TypeError, match="Hamiltonian"):
        LME_expval_evo("H", [], a)
    with pytest.raises(TypeError, match="t must be"):
        LME_expval_evo(0, [], a, t=1)
    with pytest.raises(ValueError, match="hbar_is_one"):
        LME_expval_evo(0, [], a, t)
    with pytest.raises(ValueError, match="print alike"):
        LME_expval_evo(ud.spin("I")[2], [], Ix)
