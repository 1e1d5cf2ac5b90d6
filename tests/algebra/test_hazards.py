"""The hooks on results, and the safe spelling in each row of the manual's table of hazards."""

import operator
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad_vec
from sympy import I, Rational, Sum, cos, exp, sin, sqrt
from sympy.physics.quantum import Commutator, Dagger, Operator

import sympy_unidyn as ud
from sympy_unidyn import NO
from tests.explicit_matrices import Model
from tests.properties.checks import through_cse
from tests.properties.oracle import Oracle, slope

t, T, w, g, x = sp.symbols("t T w g x", real=True)
r = sp.Symbol("r", positive=True)
i, k, N = sp.symbols("i k N", integer=True)
a, ad = ud.boson()
X, Y, Z = ud.pauli()
(Ix, Iy, Iz), (Sx, Sy, Sz) = ud.spin("I"), ud.spin("S", s=1 / 2)
A, B = ud.operators("A B")
BOSON, FREE = Oracle(Model().boson("a", levels=20)), Oracle(Model().free([A, B]))
SPINS, QUBIT = Oracle(Model().spin("I").spin("S", s=1 / 2)), Oracle(Model().pauli())
VALUES = {t: 0.3, T: 0.7, w: 1.3, g: -0.4, x: 0.2, r: 0.6}


def assert_equal(oracle, expr, wanted, values=VALUES):
    wanted = wanted if isinstance(wanted, np.ndarray) else oracle.matrix(wanted, values)
    assert np.allclose(oracle.matrix(expr, values)[oracle.trusted], wanted[oracle.trusted], atol=1e-8)


def area(oracle, expr, lower, upper):
    return quad_vec(lambda time: oracle.matrix(expr, {**VALUES, t: time}), lower, upper)[0]


INTEGRANDS = [
    (BOSON, exp(2 * I * g * t * ad * a) * a),
    (BOSON, ad * cos(t * ad * a) * exp(-t) + t * a),
    (FREE, exp(t * A) * B),
    (FREE, B * exp(t * A) * B * t + cos(t) * A * B),
    (FREE, exp(t * A) * B * exp(-t * A)),
    (FREE, (exp(t * A) - 1) / t),
    (SPINS, cos(t * (w + Sz * Iz)) * Ix + sin(t * Iz) * Iy * cos(t * Iz)),
]


@pytest.mark.parametrize("oracle, expr", INTEGRANDS)
def test_integrals_keep_the_order(oracle, expr):
    wanted = area(oracle, expr, 0, VALUES[T])
    assert_equal(oracle, ud.integrate_operators(expr, (t, 0, T)), wanted)
    assert_equal(oracle, sp.integrate(NO(expr), (t, 0, T)), wanted)


def test_integrate_after_arithmetic_on_a_result():
    expr = NO(exp(t * A)) * B
    assert_equal(FREE, sp.integrate(expr, (t, 0, T)), area(FREE, expr, 0, VALUES[T]))


def test_the_integral_of_a_kerr_evolution_is_closed_and_has_no_pole():
    kerr = ud.evolve(g * ad**2 * a**2, t, a)
    for integral in (sp.integrate(kerr, (t, 0, T)), sp.integrate(kerr, t).subs(t, T)):
        assert not integral.has(sp.Integral) and integral.subs(g, 0) == T * a
        assert_equal(BOSON, integral, area(BOSON, kerr, 0, VALUES[T]))
    damped = ud.integrate_operators(exp(-r * t) * kerr, (t, 0, sp.oo))
    assert_equal(BOSON, damped, (r - 2 * I * g * ad * a) ** -1 * a)
    assert ud.integrate_operators(exp(-t * A), (t, 0, sp.oo)).has(sp.Integral)  # it need not converge


def test_an_integral_keeps_the_value_of_a_step_on_its_edge():
    scalar = sp.Heaviside(N - 1, 1) * t
    assert ud.integrate_operators(scalar, (t, 0, 2)).subs(N, 1) == 2
    assert sp.integrate(NO(scalar * a), t).subs({N: 1, t: 2}) == 2 * a


def test_the_integral_of_an_average_keeps_the_value_of_a_step_on_its_edge():
    total = Sum(ud.pauli(i)[2], (i, 1, N))
    value = ud.expect(ud.pauli(2)[2] * total, {ud.pauli(sp.Wild("j"))[2]: ud.Bloch(0, 0, x)})
    for size in (1, 2, 3):
        wanted = Rational(size, 3) + Rational(2 * (size >= 2), 3)
        assert sp.integrate(value, (x, 0, 1)).subs(N, size) == wanted


@pytest.mark.parametrize("height, area", [(1, T), (t, T**2 / 2)])
@pytest.mark.parametrize("integral", [sp.integrate, ud.integrate_operators])
def test_an_integral_leaves_a_condition_under_its_sum(integral, height, area):
    result = integral(NO(Sum(sp.Piecewise((height, i >= r), (0, True)), (i, 1, N)) * a), (t, 0, T))
    assert result.free_symbols == {r, N, T}
    assert_equal(BOSON, result.subs({N: 3, r: Rational(3, 2)}), 2 * area * a)


@pytest.mark.parametrize(
    "term", [sp.Piecewise((x, i >= r), (0, True)), sp.Piecewise((ud.pauli(i)[0] / (i - k), i > k), (0, True))]
)
def test_simplify_and_factor_leave_a_condition_under_its_sum(term):
    result, values = NO(2 * Sum(term, (i, 1, N)) * a + ad), {N: 3, r: Rational(3, 2), k: 1}
    for simplified in (sp.simplify(result), sp.factor(result), ud.collect_operators(result, sp.simplify)):
        assert NO(simplified.subs(values) - result.subs(values)) == 0


@pytest.mark.parametrize("limits", [t, (t, 1), (1, 0, 1), (t, 0, a)])
def test_integrate_operators_refuses_bad_limits(limits):
    with pytest.raises(TypeError, match="limits must"):
        ud.integrate_operators(t * a, limits)


def test_coefficients():
    rho = ud.evolve(w * Iz + g * Iz * Sz, t, Ix)
    assert rho.coeff(Ix) == cos(w * t) * cos(g * t / 2) == ud.coefficients(rho + Iz)[Ix]
    assert rho.coeff(2 * Iy * Sz) == cos(w * t) * sin(g * t / 2) and rho.coeff(Iz) == 0
    polynomial = NO(w * ad * a + g * ad + x * a + 3 * a**2)
    assert [polynomial.coeff(y) for y in (ad, a, w)] == [g, w * ad + x, ad * a] and polynomial.coeff(
        a, 2
    ) == 3
    assert ud.collect_operators(w * a + g * a) == (w + g) * a


@pytest.mark.parametrize("right", [False, True])
@pytest.mark.parametrize(
    "expr, word",
    [
        (w * ad * a + x * a, ad),
        (w * ad * a + w * ad * X + 2, ad),
        (w * Iy * Sz + g * Ix, Iy),
        (w * ad * a * X + g * a * X + Z, a),
        (w * g * a - 2 * X, w * a),
        (w * a - 2 * X, -X),
        (w * ad * a, ad),
    ],
)
def test_coeff_is_sympys_where_that_loses_nothing(expr, word, right):
    assert NO(expr).coeff(word, right=right) == expr.coeff(word, right=right)


def test_coeff_is_zero_where_the_terms_only_share_a_factor():
    assert NO(2 * w * Iy * Sz + 2 * g * Iy * X).coeff(Iy) == 0


def test_coeff_looks_into_brackets():
    Rx, _, Rz = ud.spin("R")
    rho = ud.evolve(w * (Iz + Sz + Rz) + g * (Ix + Sx + Rx), t, Iz + Sz + Rz)
    wanted = ud.coefficients(rho)[Ix].subs(VALUES)
    for found in (rho.coeff(Ix).subs(VALUES), rho.subs(VALUES).coeff(Sx), rho.evalf(subs=VALUES).coeff(Rx)):
        assert complex(found.subs(VALUES)) == pytest.approx(complex(wanted))
    assert rho.coeff(Ix, right=True) == 1 and rho.coeff(Ix, 0).has(Sx) and not rho.coeff(Ix, 0).has(Ix)
    product = ud.evolve(w * Iz + g * Sz + x * Z, t, Ix * Sx * X)
    assert product.coeff(Iy * Sx * X) == sin(w * t) * cos(g * t) * cos(2 * x * t)
    with ud.size_limit(4), pytest.raises(ud.LimitExceeded):
        product.coeff(Ix)
    assert ud.coefficients(x * (Ix + Sx))[Ix] == x


NEXT_STEPS = {
    "twice": lambda rho: 2 * rho,
    "a third": lambda rho: Rational(1, 3) * rho,
    "a float": lambda rho: np.float64(0.5) * rho * 1.5,
    "a symbol": lambda rho: x * rho / r,
    "negated": lambda rho: -rho,
    "added to": lambda rho: (Iz + x * Ix) + rho + 1,
    "subtracted": lambda rho: Ix - rho - Iz,
    "a phase cycle": lambda rho: sum(phase * rho.subs(g, phase * g) for phase in (1, -1)) / 2,
    "diff": lambda rho: sp.diff(rho, t),
    "doit": lambda rho: rho.doit(),
    "n": lambda rho: rho.n(),
    "simplify": sp.simplify,
}


@pytest.mark.parametrize("step", NEXT_STEPS.values(), ids=NEXT_STEPS)
def test_coeff_looks_into_brackets_after_a_next_step(step):
    (Rx, _, Rz), one_spin = ud.spin("R"), ud.evolve(w * Iz + g * Ix, t, Iz)
    rho = ud.evolve(w * (Iz + Sz + Rz) + g * (Ix + Sx + Rx), t, Iz + Sz + Rz)
    assert rho.func(*rho.args).coeff(Ix) == 0
    wanted = complex(ud.coefficients(step(one_spin))[Ix].subs(VALUES))
    assert wanted and complex(step(rho).coeff(Ix).subs(VALUES)) == pytest.approx(wanted)


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
@pytest.mark.parametrize("other", [0, 1, 0.5, sp.oo, x, B, A + B, NO(B * A + x), sp.O(x), Operator("O")])
@pytest.mark.parametrize("result", [NO(exp(t * A) * B), NO(x * A + B)])
def test_arithmetic_on_a_result_is_sympys(operation, other, result):
    plain, plain_other = result.func(*result.args), pickle.loads(pickle.dumps(other))
    assert operation(result, other) == operation(plain, plain_other)
    assert operation(other, result) == operation(plain_other, plain)


@pytest.mark.parametrize("matrix", [sp.Matrix([[1, B]]), sp.ImmutableMatrix([[1, B]]), np.array([[1, B]])])
def test_a_result_multiplies_the_entries_of_a_matrix_in_order(matrix):
    result = NO(x * A + B)
    assert (result * matrix)[0, 1] == (x * A + B) * B and (matrix * result)[0, 1] == B * (x * A + B)


def test_arithmetic_with_what_is_no_expression_is_refused():
    with pytest.raises(TypeError, match="unsupported operand"):
        NO(x * A + B) + "A"


@pytest.mark.parametrize("expr", [A**2 + 2 * A * B + B**2, A**2 + A * B + B * A + B**2, x * A * B + x * B])
def test_factor(expr):
    assert_equal(FREE, sp.factor(NO(expr)), expr)
    assert_equal(FREE, ud.collect_operators(expr, sp.factor), expr)


def test_factor_beside_an_integral_with_an_imaginary_exponent():
    expr = 3 * sp.Integral(exp(I * t**2), (t, 0, x)) * X + 1
    assert_equal(QUBIT, sp.factor(NO(expr)), expr)


def test_evalf_of_a_sum_once_its_symbols_have_values():
    total = NO(Sum(x**i * sp.Heaviside(k - i, 1), (i, 0, N)))
    assert total.subs({x: Rational(1, 2), k: 2, N: 5}).evalf() == pytest.approx(1.75)


@pytest.mark.parametrize("result", [NO(exp(t * A) * B), NO(exp(t * A) + B)])
def test_a_result_with_hooks_passes_for_a_plain_one(result):
    plain = result.func(*result.args)
    assert type(plain) in (sp.Add, sp.Mul) and type(pickle.loads(pickle.dumps(result))) is type(plain)
    assert result == plain == result and hash(result) == hash(plain)
    assert sp.srepr(result) == sp.srepr(plain) and sp.latex(result) == sp.latex(plain)


def test_solving():
    assert NO((B * A + Dagger(A)) * A**-1) == B + Dagger(A) * A**-1
    equation = ud.commutator(w * ad * a, x * (ad - a)) - g * (a + ad)
    assert sp.solve(ud.coefficients(equation).values(), [x]) == {x: g / w}


def test_trigonometric_rules():
    expr = sin(A) * B * cos(A)
    for rewritten in (sp.simplify(NO(expr)), sp.trigsimp(NO(expr)), ud.collect_operators(expr, sp.simplify)):
        assert_equal(FREE, rewritten, expr)
    assert sp.expand_trig(NO(cos(X + Z))) == cos(sqrt(2))
    assert_equal(FREE, sp.expand_trig(NO(cos(A + B))), cos(A + B))


@pytest.mark.parametrize("oracle, expr", [(BOSON, exp(t * a + ad)), (FREE, (A + t * B) ** 2)])
def test_derivatives(oracle, expr):
    assert_equal(oracle, NO(expr).diff(t), slope(lambda time: oracle.matrix(expr, {t: time}), VALUES[t]))
    first = NO(expr).series(t, 0, 2).removeO().diff(t)
    assert_equal(oracle, first, slope(lambda time: oracle.matrix(expr, {t: time}), 0))


def test_the_derivative_of_an_unknown_operator():
    F = sp.Function("F", commutative=False)(t)
    assert NO(sp.Derivative(F**2, t)) == F * F.diff(t) + F.diff(t) * F


def test_sums_products_and_commutators_keep_their_places():
    a_k, ad_i = ud.boson("a", k)[0], ud.boson("a", i)[1]
    total = NO(Sum(ad_i, (i, 1, N)))
    assert NO(sp.simplify(a_k * total - total * a_k)) == 1 == NO(through_cse(a_k * total - total * a_k))
    c = [ud.fermion("c", site)[0] for site in (i, 1, 2)]
    string = NO(sp.Product(c[0], (i, 1, N)))
    assert NO(sp.simplify(string).doit().subs(N, 2)) == NO(c[1] * c[2])
    for expr in (ud.bch(A, B, order=3), NO(Commutator(A, B) * exp(A) + exp(A) * B)):
        assert_equal(FREE, through_cse(expr), expr)


def test_functions_as_they_are_typed():
    apart = FREE.matrix(exp(A), {}) @ FREE.matrix(exp(B - A), {})
    assert_equal(FREE, NO(exp(A)) * NO(exp(B - A)), apart)
    assert np.allclose(ud.to_numpy(sqrt(ud.dagger(a) * a), {a: 3}).diagonal(), [0, 1, 2**0.5])
    assert np.allclose(ud.to_numpy(sp.sinc(sp.pi * ad * a), {a: 3}).diagonal(), [1, 0, 0])
    for function in (cos(X), sqrt(X)):
        assert_equal(QUBIT, ud.dagger(function), QUBIT.matrix(function, {}).conj().T)
    with pytest.raises(ud.InvalidInput, match="sqrt"):
        NO(sp.Abs(A) * B)


def test_a_series_with_a_power_of_the_variable():
    assert NO(x**k * exp(x) * a).subs(k, 1).series(x, 0, 2).removeO() == x * a


def test_a_density_operator():
    rho = sp.Symbol("rho", commutative=False)
    assert ud.commutator(a, rho) == a * rho - rho * a
    assert ud.substitute(ad * rho * a, {a: a + Rational(1, 2)}) == sp.expand(
        (ad + sp.S.Half) * rho * (a + sp.S.Half)
    )
