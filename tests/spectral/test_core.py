"""Factors, partial fractions and inverse transforms, against SymPy's polynomials and SciPy's matrix exponential."""

from collections import Counter

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from sympy import I, sqrt

import sympy_unidyn as ud
from sympy_unidyn.scalars.arithmetic import factored
from sympy_unidyn.scalars.conversion import to_scalar, to_sympy
from sympy_unidyn.spectral.exponentials import is_rounding_error
from sympy_unidyn.spectral.factors import factors
from sympy_unidyn.spectral.transforms import Transform, constant, inverse_transform, resolvent

x, t, w, g = sp.symbols("x t w g")
VALUES = {w: sp.Rational(-7, 10), g: sp.Rational(2, 5) + I / 3, t: sp.Rational(9, 10)}


def coefficients(expr):
    return tuple(map(to_scalar, reversed(sp.Poly(expr, x).all_coeffs())))


def assert_inverts(matrix):
    matrix = sp.Matrix(matrix)
    rows = [{j: to_scalar(entry) for j, entry in enumerate(row) if entry != 0} for row in matrix.tolist()]
    column = resolvent(rows, [[constant(int(j == 0))] for j in range(matrix.rows)])
    found = [complex(inverse_transform(part, t).subs(VALUES).evalf(25)) for part in column]
    assert np.allclose(found, expm(np.array((matrix * t).subs(VALUES), complex))[:, 0], atol=1e-11)


@pytest.mark.parametrize(
    "parts",
    [
        [x - I * w, x + I * g + 1, x - 2 * w + I, x - I * w],
        [x**2 + I * w * x + g, x**3 + w * x + I * g],
        [x - I * sqrt(2) * g, x - I * sqrt(2) * g, x + 2 * I * sqrt(2) * g],
        [x - g / (w + 1), x + 2 * g / (w + 1), x - w],
        [x - 10**40 * g, x + 10**41 * w, x - 3**90],
    ],
)
def test_factors_with_complex_numbers_roots_and_denominators(parts):
    found = factors(coefficients(sp.expand(sp.Mul(*parts))))
    at_point = [sum(to_sympy(c) * x**k for k, c in enumerate(f)).subs(VALUES) for f in found.elements()]
    assert Counter(map(sp.expand, at_point)) == Counter(sp.expand(part.subs(VALUES)) for part in parts)


def test_a_huge_degree_is_left_whole():
    value = to_scalar(x ** (10**9) - 1)
    assert factored(value) == (1, [(value, 1)])


@settings(max_examples=25)
@given(st.lists(st.sampled_from([0, 0, 0, 1, -1, 2, I, w, g, -w, I * w]), min_size=9, max_size=9))
def test_inverse_of_a_resolvent_is_the_exponential(entries):
    assert_inverts(sp.Matrix(3, 3, entries))


@pytest.mark.parametrize(
    "denominator",
    [
        (x**2 + w) ** 3 * (x + g),
        (x**2 + g * x + w) ** 2 * (x**2 + 3) * x**2,
        (x**3 + w * x + 1) ** 2 * (x - 1) ** 2,
        (x**4 + w * x**2 + g) * (x**3 - 2) * (x**3 + x + 1),
    ],
)
def test_repeated_and_long_factors(denominator):
    assert_inverts(sp.Matrix.companion(sp.Poly(denominator, x)))


@pytest.mark.parametrize("first, second", [(x**2 + w**2, x - I * w), (x**2 - w, x - sqrt(w))])
def test_factors_that_share_a_root(first, second):
    found = inverse_transform(Transform((1,), Counter(map(coefficients, (first, second)))), t)
    companion = sp.Matrix.companion(sp.Poly(first * second, x)) * t
    expected = expm(np.array(companion.subs(VALUES), complex))[-1, 0]
    assert complex(found.subs(VALUES).evalf()) == pytest.approx(expected)


def test_rounding_is_judged_symbol_by_symbol():
    assert is_rounding_error(sp.S(0.1 + 0.2 - 0.3) * w, [0.3 * w + g], 15)
    assert not is_rounding_error(1e-17 * w, [0.3 * g], 15)
    assert not is_rounding_error(1e-13 * w, [0.3 * w], 15)


def test_solve_exact_has_the_right_derivative_and_is_finite_where_roots_meet():
    E = ud.transitions("E", 2)
    system = ud.moment_equations(w * E(1, 1) + E(0, 1) + E(1, 0), [[g, E(0, 1)]], [E(1, 1)])
    start = {E(1, 1): ud.Level(0)}
    population = system.solve_exact(start)[E(1, 1)]

    def integrated(detuning, rate):
        return system.solve([0, 2], start, {w: detuning, g: rate}, rtol=1e-11, atol=1e-13)[E(1, 1)][-1]

    slope = (integrated(1.0001, 1) - integrated(0.9999, 1)) / 0.0002
    assert complex(population.diff(w).subs({w: 1, g: 1, t: 2})) == pytest.approx(slope, abs=1e-6)
    assert complex(population.subs({w: 0, g: 8, t: 2})) == pytest.approx(integrated(0, 8), abs=1e-8)
