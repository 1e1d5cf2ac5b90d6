"""Matrices whose parts have no value alone, and integrals in results under ``lambdify`` and ``evalf``."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.special import erf
from sympy import Heaviside, I, Integral, Piecewise, Sum, cos, exp, oo, sin, sqrt

import sympy_unidyn as ud
from sympy_unidyn import NO, to_numpy

x, y, t, p = sp.symbols("x y t p", real=True)
i, n = sp.Symbol("i", integer=True), sp.Symbol("n", integer=True, nonnegative=True)
(a, ad), (Q, P), (X, Y, Z), Iz = ud.boson(), ud.quadratures(), ud.pauli(), ud.spin("I")[2]


@pytest.mark.parametrize(
    "scalar, value",
    [
        (Integral((exp(p) - 1) / p, (p, 0, 1)), 1.3179021514544),
        (Integral(exp(-p) * (1 - cos(p)) / p, (p, 0, oo)), math.log(2) / 2),
        (Integral(exp(-p) * (p - sin(p)) / p**2, (p, 0, oo)), math.pi / 4 + math.log(2) / 2 - 1),
        (Sum(1 / i - 1 / (i + 1), (i, 1, oo)), 1),
        (Sum(1 / (2 * i - 1) - 1 / (2 * i), (i, 1, oo)), math.log(2)),
        (Sum(1 / (i**2 + 900), (i, 0, oo)), math.pi / 60 + 1 / 1800),
    ],
)
def test_convergent_integrals_and_sums(scalar, value):
    expr = scalar.func(scalar.function * Z, *scalar.limits)
    for form in (expr, NO(expr)):
        assert to_numpy(form, {Z: None}).diagonal() == pytest.approx([value, -value])


@pytest.mark.parametrize(
    "expr, params, diagonal",
    [
        ((exp(x * Iz) - 1) / x, {x: 0}, [1, 0, -1]),
        ((exp(x * Iz) - exp(y * Iz)) / (x - y), {x: 1, y: 1}, [math.e, 0, -1 / math.e]),
        (Iz * (cos(x * t) - cos(y * t)) / (x - y), {x: 0.3, y: 0.1 + 0.2, t: 1}, np.sin([-0.3, 0, 0.3])),
        (Iz * x * sin(sqrt(x**2 + y**2)) / sqrt(x**2 + y**2), {x: 0, y: 0}, [0, 0, 0]),
        (Iz * Sum(sin(i * x) / x, (i, 1, n)), {x: 0, n: 3}, [6, 0, -6]),
        (Iz * Piecewise((sin(x * t) / x, t > 1), (0, True)), {x: 0, t: 2}, [2, 0, -2]),
    ],
)
def test_zero_over_zero_takes_its_limit(expr, params, diagonal):
    assert to_numpy(NO(expr), {Iz: 3}, params).diagonal() == pytest.approx(diagonal, abs=1e-9)


def test_an_evolution_at_a_vanishing_frequency():
    result = ud.evolve(x * ad * a + y * (a + ad), t, a)
    assert np.allclose(to_numpy(result, {a: 2}, {x: 0, y: 1, t: 2}), [[2j, 1], [0, 2j]])


@pytest.mark.parametrize(
    "scalar", [1 / x, x / y, sin(x) / abs(x), Sum(1 / i, (i, 1, oo)), Sum(1 / i**2, (i, -1, oo))]
)
def test_no_limit_is_refused(scalar):
    with pytest.raises(ud.InvalidInput, match="not finite"):
        to_numpy(scalar * Z, {Z: None}, {x: 0, y: 0})


def test_the_corner_of_a_product_of_quadratures():
    for expr in (Q**2, Q**3 * P, P**4):
        assert np.allclose(to_numpy(NO(expr), {a: 3}), to_numpy(expr, {a: 9})[:3, :3])
    assert to_numpy(NO(Q**2), {a: 3})[2, 2] == pytest.approx(2.5)


def test_a_triangular_exponential_with_nearly_equal_diagonal_entries():
    E = ud.transitions("E", 3)
    expr = exp(x * E(0, 0) + y * E(1, 1) + 5 * E(2, 2) + 3 * E(0, 1) + 2 * E(1, 2))
    assert to_numpy(expr, {E(0, 0): None}, {x: 0.3, y: 0.1 + 0.2})[0, 1] == pytest.approx(3 * math.exp(0.3))


def test_a_symbolic_power_of_a_nilpotent_matrix():
    for power in range(4):
        assert ud.to_matrix(a**n, {a: 3}).subs(n, power) == ud.to_matrix(a, {a: 3}) ** power


def test_a_magnus_term_with_a_lambda():
    f = sp.Function("f")
    matrix = to_numpy(ud.magnus(f(t) * X, t, 1)[0], {X: None}, {f: sp.Lambda(x, cos(x)), t: 1})
    assert matrix[0, 1] == pytest.approx(-1j * math.sin(1))


@pytest.mark.parametrize(
    "integrand, exact",
    [
        (exp(I * p), lambda t: (np.exp(1j * t) - 1) / 1j),
        (Heaviside(p - 1) * exp(-p), lambda t: np.maximum(np.exp(-1) - np.exp(-t), 0)),
        (exp(-(10**6) * (p - 7) ** 2), lambda t: np.pi**0.5 / 2000 * (1 + erf(1000 * (t - 7)))),
        (I * Integral(cos(x), (x, 0, p)), lambda t: 1j * (1 - np.cos(t))),
    ],
)
def test_integrals_in_results_have_values(integrand, exact):
    value, times = ud.commutator(Integral(integrand, (p, 0, t)) * a, ad), np.array([0, 0.5, 2, 40])
    assert sp.lambdify(t, value)(times) == pytest.approx(exact(times), abs=1e-11)
    for digits in (6, 15):
        assert complex(value.subs(t, 40).evalf(digits)) == pytest.approx(exact(40), rel=1e-5)
    assert to_numpy(value * Z, {Z: None}, {t: 40})[0, 0] == pytest.approx(exact(40))


def test_a_divergent_integral_is_refused():
    with pytest.raises(ud.InvalidInput, match="does not converge"):
        sp.lambdify(t, ud.commutator(Integral(1 / (p - 1) ** 2, (p, 0, t)) * a, ad))(2)


def test_a_divergent_integral_has_no_finite_value():
    with pytest.raises(ud.InvalidInput, match="no numerical value"):
        to_numpy(Integral(sin(p) * Z, (p, 0, oo)), {Z: 2})
    assert to_numpy(Integral(10**40 / sqrt(p) * Z, (p, 0, 1)), {Z: 2})[0, 0] == pytest.approx(2e40)
