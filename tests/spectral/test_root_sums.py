"""The root sum and the single root, against exponentials and eigenvalues of companion matrices."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import sympy_unidyn as ud
from sympy_unidyn import ExpRootSum, PolynomialRoot

s, p, q, x = sp.symbols("s p q x")


def corner(s, k, *coefficients):
    """The residues of x^k exp(s x) / p(x) add up to the corner of C^k exp(s C)."""
    companion = np.eye(len(coefficients), k=1, dtype=complex)
    companion[-1] = np.negative(coefficients)
    return (np.linalg.matrix_power(companion, k) @ expm(s * companion))[0, -1]


@pytest.mark.parametrize("k", [0, 2, 4])
def test_arrays_in_every_argument_also_where_roots_coincide(k):
    function = sp.lambdify((s, p, q), ExpRootSum(s, k, q, p, 0))
    grid = np.ix_([0, 1e-6, 0.7, 2j], [-3, 0, 1 + 1j], [2, 0, 2 + 1e-9])
    assert np.allclose(function(*grid), np.vectorize(corner)(grid[0], k, grid[2], grid[1], 0), 1e-12, 1e-14)
    assert function(0.7, -3, 2) == pytest.approx(corner(0.7, k, 2, -3, 0), rel=1e-13)
    assert np.isnan(function(1, np.array([np.nan, 1]), 1)).tolist() == [True, False]
    assert function(np.array([]), 1, 1).shape == (0,)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from([0, -1, -1 + 2j, -1 - 2j, -1e-3, -1e4, 3j]), min_size=1, max_size=6),
    st.integers(0, 2),
)
def test_doubles_agree_with_high_precision(roots, k):
    coefficients, times = np.poly(roots)[:0:-1], np.array([0.01, 1, 30])
    expected = np.array([complex(ExpRootSum(time, k, *coefficients).evalf()) for time in times])
    for arguments in (coefficients, np.outer(coefficients, np.ones(3))):
        found = ExpRootSum._imp_(times, k, *arguments)
        assert np.allclose(found, expected, rtol=1e-8, atol=1e-10 * np.abs(expected).max() + 1e-200)


def test_mpmath_keeps_its_precision_on_plain_numbers():
    with mpmath.workdps(50):
        assert abs(sp.lambdify(s, ExpRootSum(s, 0, 1, -2), "mpmath")(2) - 2 * mpmath.exp(2)) < 1e-47
        assert abs(sp.lambdify(q, PolynomialRoot(1, q, 0), "mpmath")(-2) - mpmath.sqrt(2)) < 1e-47


@pytest.mark.parametrize("values", [(0.7, 1.3, 0.4), (0.7, -3, 2)])
@pytest.mark.parametrize("position", range(3))
def test_derivatives_by_every_symbol(values, position):
    step = np.eye(3)[position] * 1e-5
    ends = [corner(a * b, 1, c, b, 0) for a, b, c in (values + step, values - step)]
    change = ExpRootSum(s * p, 1, q, p, 0).diff((s, p, q)[position])
    assert sp.lambdify((s, p, q), change)(*values) == pytest.approx((ends[0] - ends[1]) / 2e-5, rel=1e-7)


def test_series():
    assert sp.series(ExpRootSum(s, 0, q, 0), s, 0, 5).removeO() == s - q * s**3 / 6
    slope = sp.series(ExpRootSum(1, 0, q, 0), q, 0, 2).removeO().coeff(q)
    assert float(slope) == pytest.approx(-1 / 6)


def test_a_root_under_lambdify_and_diff():
    roots, values = [PolynomialRoot(j, q, -3, 0) for j in range(3)], np.array([-5, 0.5, 2, 7])
    expected = [[complex(root.subs(q, value)) for value in values] for root in roots]
    assert np.allclose(sp.lambdify(q, roots)(values), expected, atol=1e-7)
    assert np.allclose(np.sort_complex(np.roots([1, 0, -3, 7])), np.array(expected)[:, 3])
    assert float(PolynomialRoot(1, -q, 0).diff(q).subs(q, 4)) == pytest.approx(0.25)


@pytest.mark.parametrize(
    "call", [lambda: ExpRootSum(s, -1, q), lambda: ExpRootSum(s, x, q), lambda: PolynomialRoot(2, p, q)]
)
def test_counts_are_checked(call):
    with pytest.raises(ud.UniDynError, match="whole number"):
        call()
