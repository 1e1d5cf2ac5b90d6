from math import prod

import pytest
import sympy as sp
from sympy import I
from sympy.utilities.iterables import multiset_partitions

import sympy_unidyn as ud
from sympy_unidyn import expval, moment_equations

w, g, U, kappa = sp.symbols("w g U kappa")
a, ad = ud.boson()
KERR = w * ad * a + U / 2 * ad**2 * a**2 + g * (a + ad)


def subjects(equations):
    return [equation.lhs.expr.operator for equation in equations]


def moments_in(expr):
    return {part.operator for part in expr.atoms(sp.Function) if hasattr(part, "operator")}


def test_a_linear_set_is_closed_and_halved():
    H = w * ad * a + g * (a + ad)
    system = moment_equations(H, [[kappa, a]], [ad * a])
    assert subjects(system) == [ad * a, a] and len(system) == 2 and system.is_linear
    assert subjects(system.all_equations) == [ad * a, a, ad]
    assert system.all_equations == [ud.LME_expval_evo(H, [[kappa, a]], A) for A in (ad * a, a, ad)]
    assert sp.latex(system).count("&=") == 2 and r"\begin{aligned}" in system._repr_latex_()
    assert moment_equations(H, [[kappa, a]], expval(ad * a)).equations == system.equations


@pytest.mark.parametrize(
    ("H", "D", "count"),
    [
        (g * ad + sp.conjugate(g) * a, [[1, sp.sqrt(kappa) * a]], 2),
        (sp.Function("f")(sp.Symbol("t")) * (sp.exp(I * w) * ad + sp.exp(-I * w) * a), [], 2),
        (g * ad + w * a, [], 3),
        ((w + I * kappa) * ad * a + a + ad, [], 3),
        (sp.Symbol("z", complex=True) * (a + ad), [], 3),
        (a + ad, [[I, a]], 3),
        (a + ad, [[1, a, ad]], 3),
    ],
)
def test_halved_only_where_rho_stays_hermitian(H, D, count):
    assert len(moment_equations(H, D, [ad * a]).equations) == count


def test_fermion_equations_have_the_written_sign():
    (c, cd), (d, dd) = ud.fermion("c"), ud.fermion("d")
    H, D = g * (c * d + dd * cd) + w * cd * c + U * cd * c * dd * d, [[kappa, c]]
    for equation in moment_equations(H, D, [cd * c]).all_equations:
        assert equation == ud.LME_expval_evo(H, D, equation.lhs.expr.operator)


def test_a_degree_may_rise_and_still_close():
    b, bd = ud.boson("b")
    assert ad * a in subjects(moment_equations(w * bd * b + g * ad * a * (b + bd), [[kappa, a]], [b]))


def test_one_symbolic_site_of_a_sum_closes():
    i, j = sp.symbols("i j", integer=True)
    (ai, adi), (aj, adj) = ud.boson("a", i), ud.boson("a", j)
    everywhere = (i, -sp.oo, sp.oo)
    system = moment_equations(sp.Sum(w * adi * ai, everywhere), [[kappa, ai, everywhere]], [adj * aj])
    assert [equation.rhs for equation in system] == [-kappa * expval(adj * aj)]
    with pytest.raises(ValueError, match="new symbolic site"):
        moment_equations(sp.Sum(adi * ud.boson("a", i + 1)[0], everywhere), [], [aj])
    with pytest.raises(ValueError, match="numerical limits"):
        moment_equations(0, [[kappa, sp.Sum(ai, (i, 1, sp.Symbol("N")))]], [aj])
    with pytest.raises(ValueError, match="may be equal"):
        moment_equations(0, [], [ai * aj], order=1)


def test_an_open_hierarchy_points_to_order():
    X, Y, Z = ud.pauli()
    spins = [ud.pauli(k) for k in range(30)]
    chain = sum(u[2] * v[2] + u[0] + u[2] for u, v in zip(spins, spins[1:], strict=False))
    for H, A in (
        (KERR, a),
        (a * (X + I * Y) + ad * (X - I * Y), Z),
        (ud.spin()[2] ** 2, ud.spin()[0]),
        (chain, spins[9][2]),
    ):
        with pytest.raises(ud.LimitExceeded, match="do not close.*order=2"):
            moment_equations(H, [], [A])
    with pytest.raises(ud.LimitExceeded, match="max_equations=3.*lower order"):
        moment_equations(KERR, [], [a], order=4, max_equations=3)


def test_mean_field():
    (equation,) = moment_equations(KERR, [[kappa, a]], [a], order=1).equations
    alpha = expval(a)
    assert equation.rhs == sp.expand(-(I * w + kappa / 2) * alpha - I * g - I * U * expval(ad) * alpha**2)


def by_set_partitions(factors, order):
    """The cumulant expansion from its definition, on positions."""

    def moment(block):
        return expval(sp.Mul(*(factors[k] for k in block)))

    def cumulant(block):
        parts = multiset_partitions(list(block))
        return sum((-1) ** (len(p) - 1) * sp.factorial(len(p) - 1) * prod(map(moment, p)) for p in parts)

    allowed = (p for p in multiset_partitions(list(range(len(factors)))) if max(map(len, p)) <= order)
    return sp.expand(sum(prod(map(cumulant, p)) for p in allowed))


def expansion(word, order):
    """⟨word⟩ as it enters d⟨q⟩/dt = -i ⟨word⟩ for H = q† word."""
    q, qd = ud.boson("q")
    return sp.expand(I * moment_equations(qd * word, [], [q], order=order).equations[0].rhs)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_cumulants_follow_their_definition(order):
    factors = [ad, ad, a, ud.boson("b")[0], ud.pauli()[2]]
    word = sp.Mul(*factors)
    assert expansion(word, order) == by_set_partitions(factors, order)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_four_fermions_give_wicks_theorem(order):
    p, q, r, s = ud.fermion("c", 2)[1], ud.fermion("c", 0)[1], ud.fermion("c", 1)[0], ud.fermion("c", 3)[0]
    wick = expval(p * q) * expval(r * s) - expval(p * r) * expval(q * s) + expval(p * s) * expval(q * r)
    assert expansion(p * q * r * s, order) == wick


def test_an_odd_word_keeps_one_odd_factor():
    (c, cd), (d, _) = ud.fermion("c"), ud.fermion("d")
    hartree_fock = expval(cd * c) * expval(d) - expval(cd * d) * expval(c) + expval(c * d) * expval(cd)
    assert expansion(cd * c * d, 2) == hartree_fock


def test_hermitian_components_keep_real_equations():
    (Ix, Iy, Iz), (Q, P) = ud.spin(), ud.quadratures()
    assert moment_equations(g * Iz**2, [], [Ix], order=1).equations[0].rhs == -2 * g * expval(Iy) * expval(Iz)
    assert moment_equations(Q * P**2 + P**2 * Q, [], [Q], order=1).equations[0].rhs == 4 * expval(Q) * expval(
        P
    )


def test_no_moment_beyond_the_order_is_left():
    system = moment_equations(KERR, [[kappa, a]], [ad**2 * a**2], order=3)
    held = set().union(*(moments_in(equation.rhs) for equation in system.all_equations))
    assert held == set(subjects(system.all_equations)) and len(held) == 9 and len(system) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, [], []), "empty"),
        ((0, [], "a"), "list of operators"),
        ((0, [], 3), "list of operators"),
        ((0, [], [w]), "scalar w"),
        ((0, [], [a], 0), "order must be"),
        ((0, [], [a], 1.5), "order must be"),
        ((sp.cos(a + ad), [], [a], 2), "polynomials"),
        ((expval(a) * ad, [], [a]), "order=1"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ud.UniDynError, match=message):
        moment_equations(*arguments)
