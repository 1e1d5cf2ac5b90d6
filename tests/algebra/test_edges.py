"""Sums, integrals, series and substitutions where a plausible shortcut gives a wrong value."""

import math

import numpy as np
import pytest
import sympy as sp
from sympy import I, Integral, KroneckerDelta, Mod, Piecewise, Sum, cos, exp, oo, sqrt
from sympy.physics.quantum import Dagger

import sympy_unidyn as ud
from sympy_unidyn import NO, commutator, vev
from tests.explicit_matrices import Model

w, (p, t) = sp.Symbol("w", positive=True), sp.symbols("p t", real=True)
n = sp.Symbol("n", integer=True, nonnegative=True)
i, k, M, N = sp.symbols("i k M N", integer=True)
HALF = sp.S.Half
(a, ad), (Q, P), (A, B) = ud.boson(), ud.quadratures(), ud.operators("A B")
b, bd = ud.boson("b", p, continuous=True)


def mode(index):
    return ud.boson("a", index)[0]


def c(index):
    return ud.fermion("c", index)[0]


def test_a_convergent_integral_is_not_split():
    value = commutator(Integral((exp(p) - 1) / p * b, (p, 0, 1)), Integral(bd, (p, 0, 1)))
    for number in (value.evalf(), value.expand().evalf(), value.doit(), sp.lambdify([], value)()):
        assert complex(number) == pytest.approx(1.3179021514544)


def test_the_integral_of_pure_dephasing():
    value = vev(Integral((1 - cos(p * t)) / p**2 * b, (p, 0, oo)) * Integral(exp(-p) * bd, (p, 0, oo)))
    times = np.array([1e-4, 1, 30])
    assert sp.lambdify(t, value)(times) == pytest.approx(times * np.arctan(times) - np.log1p(times**2) / 2)


@pytest.mark.parametrize(
    "term, total", [(1 / i - 1 / (i + 1), 1), (1 / (2 * i - 1) - 1 / (2 * i), math.log(2))]
)
def test_a_convergent_series_is_not_split(term, total):
    value = vev(Sum(term * mode(i), (i, 1, oo)) * Sum(Dagger(mode(i)), (i, 1, oo)))
    assert [complex(x.evalf()) for x in (value, value.doit(), value.expand())] == pytest.approx([total] * 3)


def test_the_coefficients_of_a_singular_integral_converge():
    Iz = ud.spin("I")[2]
    expr = Integral((exp(p * Iz) - 1) / p, (p, 0, 1))
    assert list(ud.coefficients(expr).values()) == [1]
    assert ud.to_numpy(ud.collect_operators(expr), {Iz: 3})[0, 0] == pytest.approx(1.3179021514544)


def test_series_and_limits_in_a_root():
    assert NO(cos(sqrt(w) * Q)).series(w, 0, 3).removeO() == 1 - w * Q**2 / 2 + w**2 * Q**4 / 24
    assert NO(cos(Q / sqrt(w))).series(w, oo, 3).removeO() == 1 - Q**2 / (2 * w) + Q**4 / (24 * w**2)
    assert sp.limit((NO(exp(sqrt(w) * A)) - 1 - sqrt(w) * A) / w, w, 0) == A**2 / 2
    series = NO(exp(sqrt(w) * A + w * B)).series(w, 0, 2).removeO()
    assert (
        NO(series - 1 - sqrt(w) * A - w * (B + A**2 / 2) - sqrt(w) ** 3 * (A * B + B * A + A**3 / 3) / 2) == 0
    )


def test_an_integral_over_no_range_vanishes():
    scalar, moving = NO(Integral(exp(I * p**2), (p, 0, w)) * A), NO(Integral(exp(p * A) * B, (p, 0, w)))
    assert scalar.subs(w, 0) == 0 == moving.subs(w, 0)
    assert sp.limit((scalar - scalar.subs(w, 0)) / w, w, 0) == A


def test_sites_that_are_not_integers():
    def occupied(lower, upper):
        return vev(mode(HALF) * Sum(Dagger(mode(i)) * mode(i), (i, lower, upper)) * Dagger(mode(HALF)))

    assert occupied(-n - HALF, n + HALF) == 1 and occupied(-n, n) == 0


def test_only_a_plain_index_is_taken_for_a_site():
    assert vev(a**n * Sum(ad**i / sp.factorial(i), (i, 1, N))).subs({n: 0, N: 3}).doit() == 0
    shifted = commutator(c(k), Sum(Dagger(c(i + 1)) * c(i + 1), (i, 0, N - 1)))
    assert [shifted.subs({k: site, N: 2}) for site in range(4)] == [0, c(1), c(2), 0]
    ends = commutator(NO(Sum(mode(i + 1) - mode(i), (i, 1, M - 1))), Sum(Dagger(mode(i)), (i, 1, N)))
    assert ends.subs({M: 3, N: 2}) == -1


@pytest.mark.parametrize("condition", [i >= w, i > w])
def test_a_condition_between_two_sites(condition):
    result = NO(Sum(Piecewise((mode(i), condition), (0, True)), (i, 0, N)))
    assert result.subs({w: HALF, N: 2}).doit() == mode(1) + mode(2)


def test_a_ring_beside_its_ends():
    expr = Sum(Dagger(c(i)) * c(Mod(i + 1, N)), (i, 0, N - 1)) * c(N) * Dagger(c(0))
    for size in (1, 2, 3):
        assert NO(NO(expr).subs(N, size) - expr.subs(N, size)) == 0


def test_a_delta_leaves_a_bound_variable_alone():
    result = NO(KroneckerDelta(p, t) * Integral(p * sp.sin(p * t), (p, 0, 1)) * a)
    assert complex(result.subs({p: 1, t: 1}).coeff(a)) == pytest.approx(math.sin(1) - math.cos(1))


def test_subs_reaches_the_adjoint_of_a_free_operator():
    assert (Dagger(A) * A).subs(A, B) == Dagger(B) * B
    assert (Dagger(A) * B * A).subs({A: B, B: A}, simultaneous=True) == Dagger(B) * A * B
    matrix = sp.Matrix([[0, 2], [I, 0]])
    assert (Dagger(A) * A).subs({A: matrix}, simultaneous=True) == matrix.H * matrix


def test_an_operator_between_two_mode_squeezers_does_not_bounce():
    other, created = ud.boson("b")
    model = Model().boson("a", levels=9, trusted=2).boson("b", levels=9, trusted=2)
    for inner in (a * other, other, ad * other):
        expr = exp(a * other / 9) * inner * exp(ad * created / 8)
        model.assert_equal(NO(expr), expr)


def test_fair_input_raises_nothing():
    model = Model().fermion("c", 1).fermion("c", 2)
    for power in range(3):
        model.assert_equal(NO(c(2) ** n * c(1)), c(2) ** power * c(1), {n: power})
    assert NO(P * sp.log(Q)) == P * NO(sp.log(Q))
    assert sp.nfloat(a**2 / 4) == 0.25 * a**2
    string = NO(sp.Product(c(i), (i, 1, N))) ** 2
    assert sp.nfloat(string / 4).has(sp.Float(0.25))
