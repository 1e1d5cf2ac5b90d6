"""Commutators with functions of non-linear arguments, and derivatives that were left unevaluated."""

import sympy as sp
from sympy import Derivative, I, Subs, cos, exp, sin

import sympy_unidyn as ud

k, x, y = sp.symbols("k x y")
a, ad = ud.boson()
Q, P = ud.quadratures()


def test_a_function_of_a_square_gives_a_derivative():
    assert ud.commutator(a, exp(x * ad**2)) == ud.NO(2 * x * ad * exp(x * ad**2))
    assert ud.commutator(P, exp(-(Q**2))) == ud.NO(2 * I * Q * exp(-(Q**2)))
    gaussian = exp(-(Q**2))
    assert ud.commutator(P**2, gaussian) == ud.NO((2 - 4 * Q**2) * gaussian + 4 * I * Q * gaussian * P)


def test_an_operator_commutes_with_its_own_functions():
    A, B = ud.operators("A B")
    for H in (A + B, x * ad * a + y * (a + ad), Q**4 + P**2):
        assert ud.commutator(H, exp(-I * x * H)) == 0
        assert ud.commutator(cos(H) + H, H**2) == 0
    assert ud.commutator(A - B, exp(A + B)) != 0


def test_a_two_level_function_at_a_symbolic_site():
    X = ud.pauli(k)[0]
    assert ud.NO(exp(I * x * X)) == cos(x) + I * sin(x) * X


def test_unevaluated_derivatives_and_substitutions_are_read():
    assert ud.commutator(a, Derivative(x**2 * ad, x)) == 2 * x
    assert ud.commutator(a, Subs(x * ad, x, 2)) == 2
    square = Derivative((a + x * ad) ** 2, x)
    assert ud.NO(square) == square
