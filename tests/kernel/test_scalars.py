import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from sympy import I, Rational, cos, exp, pi, sin, sqrt

import sympy_unidyn as ud
from sympy_unidyn.scalars.conversion import conjugate, to_scalar, to_sympy
from sympy_unidyn.scalars.zero_test import simplified

x, y = sp.symbols("x y")
r = sp.Symbol("r", real=True)
n = sp.Symbol("n", integer=True)
a, ad = ud.boson()
ROOT = sp.CRootOf(x**5 - x - 1, 0)
LEAVES = [
    x,
    y,
    r,
    I,
    pi,
    sqrt(2),
    sqrt(6),
    2 ** Rational(1, 3),
    Rational(-2, 3),
    sqrt(x),
    sqrt(x * y),
    sqrt(r**2),
]
LEAVES += [
    exp(I * x),
    exp(-x / 2 + y),
    exp(I * pi / 3),
    exp(1),
    x**n,
    I**n,
    (-1) ** n,
    (-2) ** x,
    cos(x),
    sp.Abs(r),
]
LEAVES += [1 / (x + 1), 1 / (2 - 2 * y), sqrt(x + y), 1 / sqrt(-4 * x - 4 * y), (-8) ** Rational(1, 3)]
scalars = st.recursive(
    st.sampled_from(LEAVES),
    lambda inner: st.one_of(
        st.tuples(inner, inner).map(lambda pair: sp.Add(*pair, evaluate=False)),
        st.tuples(inner, inner).map(lambda pair: sp.Mul(*pair, evaluate=False)),
        st.tuples(inner, st.sampled_from([2, 3, -1, -2])).map(lambda pair: sp.Pow(*pair, evaluate=False)),
    ),
    max_leaves=6,
)
POINT = {x: Rational(-7, 5) + I / 3, y: Rational(-3, 4) - I / 5, r: Rational(-5, 3), n: 3}


@given(scalars)
def test_arithmetic_keeps_the_value_on_every_branch(expr):
    value = simplified(to_scalar(expr))
    expected = complex(expr.doit().subs(POINT))
    assert complex(to_sympy(value).subs(POINT)) == pytest.approx(expected)
    assert complex(to_sympy(conjugate(value)).subs(POINT)) == pytest.approx(expected.conjugate())


@given(scalars, scalars)
def test_assembled_expressions_equal_ordinary_ones(first, second):
    result = ud.NO(first.doit() * a * ad + second.doit() * ud.pauli(1)[0] * ad**2)
    assert result == sp.Add(*(sp.Mul(*sp.Mul.make_args(term)) for term in sp.Add.make_args(result)))


@pytest.mark.parametrize("one", [(exp(I * x), exp(-I * x)), (sqrt(2), sqrt(2) / 2), (x + 1, 1 / (x + 1))])
def test_products_that_are_one(one):
    assert ud.commutator(one[0] * a, one[1] * ad) == 1


@pytest.mark.parametrize(
    "zero",
    [
        x / (x + 1) + 1 / (x + 1) - 1,
        1 / (x + 1) - 1 / (x + 2) - 1 / (x**2 + 3 * x + 2),
        sqrt(x + y) ** 3 - x * sqrt(x + y) - y * sqrt(x + y),
        cos(x) ** 2 + sin(x) ** 2 - 1,
        sin(2 * x) - 2 * sin(x) * cos(x),
        exp(I * x) - cos(x) - I * sin(x),
        exp(I * pi / 3) - Rational(1, 2) - sqrt(3) * I / 2,
        1 / (1 + sqrt(2)) - sqrt(2) + 1,
        1 / (1 + I * x) - (1 - I * x) / (1 + x**2),
        sp.Abs(x) ** 2 - x * x.conjugate(),
        sp.factorial(n + 1) - (n + 1) * sp.factorial(n),
        (0.5 * x + 0.25) * (2 * x - 1) - x**2 + Rational(1, 4),
    ],
)
def test_hidden_zeros(zero):
    assert ud.NO(zero * a + ad) == ad


@pytest.mark.parametrize(
    "small", [sqrt(x**2) - x, exp(Rational(1, 10**40)) - 1, sin(pi * r), 1 + (-1) ** n, ROOT**2 + ROOT]
)
def test_nothing_else_is_dropped(small):
    assert sp.expand(ud.NO(small * a) - small * a) == 0


def test_fractions_cancel():
    assert ud.NO((x / (x + 1) + 1 / (x + 1)) * a) == a


def test_floats_stay_floats_and_the_rest_stays_exact():
    assert ud.NO(0.1 * a * ad + a / 3) == 0.1 * ad * a + 0.1 + a / 3
    precise = sp.Float("0.1", 50)
    assert ud.NO(precise * a) == precise * a


def test_a_pulse_far_from_the_origin_stays_usable():
    t, a = sp.Symbol("t", real=True), ud.boson()[0]
    for shape, centre in ((sp.exp(-((t - 70.5) ** 2) / 0.04), 70.5), (1 / ((t - 1e9) ** 2 + 1.0), 1e9)):
        assert sp.lambdify(t, ud.coefficients(shape * a)[a], "math")(centre) == 1
    assert ud.NO((sp.exp((t + 1) ** 2) - sp.exp(t**2 + 2 * t + 1)) * a) == 0
