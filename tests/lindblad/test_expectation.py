import copy
import pickle
from pathlib import Path

import pytest
import sympy as sp
from sympy import I

import sympy_unidyn as ud
from sympy_unidyn import expval

t, w, kappa, F = sp.symbols("t w kappa F")
j, N = sp.symbols("j N", integer=True)
a, ad = ud.boson()
aj, adj = ud.boson("a", j)
(c, cd), (d, dd) = ud.fermion("c"), ud.fermion("d")


def cavity(A, mode=(a, ad)):
    b, bd = mode
    return ud.LME_expval_evo(w * bd * b + F * (b + bd), [[kappa, b]], A)


def test_linear_ordered_and_commutative():
    assert expval(1) == 1 and expval(0) == 0 and expval(w) == w
    assert expval(w * a * ad + 2 * a) == w * expval(ad * a) + w + 2 * expval(a)
    assert expval(c * dd) == -expval(dd * c)
    assert expval(a) * expval(ad) == expval(ad) * expval(a)
    assert expval(ad * a).operator == ad * a
    assert not ud.is_operator(expval(a)) and not ud.is_operator(expval(aj))


def test_operators_that_print_alike_have_different_values():
    assert expval(ud.spin("I")[2]) != expval(ud.spin("I", s=1)[2])


def test_time():
    real, tau = sp.Symbol("t", real=True), sp.Symbol("tau")
    assert expval(a).args == (t,)
    assert expval(real * a) == real * expval(a, real)
    assert expval(a, tau).subs(tau, 0) == expval(a, 0) != expval(a)
    assert expval(a).diff(w) == 0 == expval(aj).diff(w)
    with pytest.raises(ud.UniDynError, match="different symbols named t"):
        expval(t * a + real * ad)
    with pytest.raises(ud.UniDynError, match="both the time and an index"):
        expval(ud.boson("a", t)[0])
    with pytest.raises(TypeError, match="not the operator"):
        expval(a, a)
    with pytest.raises(TypeError, match="'a'"):
        expval("a")


def test_conjugate_is_the_value_of_the_adjoint():
    Q, P = ud.quadratures()
    assert sp.conjugate(expval(ad * a**2)) == expval(ad**2 * a)
    assert sp.conjugate(expval(c * d)) == expval(dd * cd)
    assert sp.conjugate(expval(Q * P)) == expval(Q * P) - I
    assert sp.conjugate(expval(aj)) == expval(adj)
    assert ud.dagger(expval(a) * a) == expval(ad) * ad


def test_a_symbolic_index_is_seen_by_subs_and_sum():
    k = sp.Symbol("k", integer=True)
    a1, a2 = (ud.boson("a", n)[0] for n in (1, 2))
    assert sp.Sum(expval(aj), (j, 1, 2)).doit() == expval(a1 + a2)
    assert expval(sp.Sum(w * aj, (j, 1, N))).subs(N, 2).doit().expand() == w * expval(a1) + w * expval(a2)
    assert expval(ud.fermion("c", j)[0] * ud.fermion("c", k)[0]).subs(k, j) == 0
    assert expval(aj, 2 * t).diff(t).subs(j, 1).doit() == expval(a1, 2 * t).diff(t).doit()


@pytest.mark.parametrize("mode", [(a, ad), (aj, adj)])
def test_sympy_solvers(mode):
    b, bd = mode
    equation = cavity(b, mode)
    assert equation.lhs == sp.Derivative(expval(b), t) == expval(b).diff(t)
    (steady,) = sp.solve(equation.rhs, expval(b))
    assert sp.simplify(steady + I * F / (I * w + kappa / 2)) == 0
    matrix, _ = sp.linear_eq_to_matrix([cavity(bd * b, mode).rhs], [expval(b), expval(bd), expval(bd * b)])
    assert matrix == sp.Matrix([[I * F, -I * F, -kappa]])
    assert sp.lambdify([expval(b), w, kappa, F], equation.rhs)(1, 3, 2, 4) == -1 - 7j
    assert equation.rhs.subs(expval(b), 0) == -I * F


def test_dsolve():
    solution = sp.dsolve(cavity(a).subs(F, 0), ics={expval(a, 0): 2})
    assert solution.lhs == expval(a)
    assert sp.simplify(solution.rhs - 2 * sp.exp(-(I * w + kappa / 2) * t)) == 0


@pytest.mark.parametrize(
    "same",
    [lambda e: e.doit(), sp.simplify, sp.expand, copy.deepcopy, lambda e: pickle.loads(pickle.dumps(e))],
)
def test_equations_stay_equations(same):
    for equation in (cavity(a), cavity(ad * a), cavity(a + ad), cavity(aj, (aj, adj))):
        after = same(equation)
        assert isinstance(after, sp.Eq)
        assert after.lhs == equation.lhs and sp.expand(after.rhs - equation.rhs) == 0


def test_printing():
    n = expval(ad * a)
    assert str(n) == "<Dagger(a)*a>" and str(expval(a, 0)) == "<a>(0)"
    assert sp.pretty(expval(ad), use_unicode=True) == "⟨a†⟩"
    assert sp.latex(n) == r"{\left\langle {a^{\dagger}} a \right\rangle}"
    assert sp.latex(n**2) == sp.latex(n) + "^{2}"
    assert eval(sp.srepr(n + expval(aj)), vars(sp) | vars(ud)) == n + expval(aj)


def stored_values():
    E = ud.transitions("E", ["g", "e"])
    return [cavity(ad * a), expval(adj * aj), expval(cd * d * E("e", "g"), 0), expval(a).func]


def test_pickles_of_format_1_open():
    assert pickle.loads((Path(__file__).parent / "expectations_v1.pickle").read_bytes()) == stored_values()
