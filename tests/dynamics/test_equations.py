"""Differential equations, series, sums over roots, factoring, and every refusal."""

import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from sympy.physics.quantum import TensorProduct

import sympy_unidyn as ud
from sympy_unidyn.scalars.arithmetic import factored
from sympy_unidyn.scalars.conversion import to_scalar, to_sympy
from tests.dynamics.systems import JAYNES_CUMMINGS, TEXTBOOK, A, D, J, P, Q, S, a, ad, g, na, q, t, w

i = sp.I
DUFFING = P**2 / 2 + Q**4 / 4
E = ud.transitions("E", 3)
LADDER = D * E(2, 2) + w * E(1, 1) + g * (E(0, 1) + E(1, 0) + E(1, 2) + E(2, 1))


@pytest.mark.parametrize(
    "name, orders",
    {
        "triplet": [3],
        "spin-1 quadrupole": [4],
        "twisting, any spin": [1, 2],
        "AB pair": [4, 8],
        "Jaynes-Cummings": [3, 4, 4],
        "Kerr": [1, 1],
        "dispersive": [2, 2],
        "falling particle": [3, 5],
        "BCS": [2],
    }.items(),
)
def test_equations_hold(name, orders):
    H, operators, _ = TEXTBOOK[name]
    for rho, order in zip(operators, orders, strict=True):
        equation = ud.evolution_equation(H, rho)
        *lower, top = equation.derivatives
        assert equation.order == order == len(equation.frequencies)
        assert ud.NO(lower[0] - rho) == 0
        assert ud.NO(top + i * ud.commutator(H, lower[-1])) == 0
        assert ud.NO(top - sum(c * x for c, x in zip(equation.coefficients, lower, strict=True))) == 0


@pytest.mark.parametrize(
    "H, rho, space",
    [
        (JAYNES_CUMMINGS, a, {S.z: None, a: 6}),
        (TEXTBOOK["AB pair"][0], S.p, TEXTBOOK["AB pair"][2]),
        (LADDER, E(0, 0), {E(0, 0): None}),
        (D * A.z + w * A.x, A.z**2, {A.z: 3}),
    ],
)
def test_frequencies_annihilate_rho(H, rho, space):
    values = {w: 0.7, D: -0.4, g: 0.3, J: 1.1}
    hamiltonian, matrix = (ud.to_numpy(x, space, values) for x in (H, rho))
    for frequency in ud.evolution_equation(H, rho).frequencies:
        matrix = hamiltonian @ matrix - matrix @ hamiltonian - ud.to_numpy(frequency, space, values) @ matrix
    assert np.abs(matrix[:3, :3]).max() < 1e-9


def test_an_equation_renders():
    equation = ud.evolution_equation(w * A.z, A.x)
    assert equation._repr_latex_() == r"$\displaystyle \ddot{\rho} = - w^{2} \rho$"
    assert pickle.loads(pickle.dumps(equation)) == equation


def test_series():
    closed = ud.coefficients(ud.evolve(D * A.z + w * A.x, 2 * t, A.z))
    taylor = sum(value.series(t, 0, 5).removeO() * word for word, value in closed.items())
    assert ud.NO(ud.evolve_series(D * A.z + w * A.x, 2 * t, A.z, 4) - taylor) == 0
    assert ud.evolve_series(DUFFING, t, Q, 0) == Q
    assert ud.evolve_series(P**2 / 2, t, Q, 10**9) == Q - t * P


def test_sum_over_roots():
    s = sp.Rational(7, 3) * i
    roots = np.roots([1, 0.5, -3, 1])
    expected = sum(x * np.exp(complex(s) * x) / (3 * x**2 + x - 3) for x in roots)
    term = ud.ExpRootSum(t, 1, 1, q, sp.S.Half)
    assert abs(complex(term.subs({t: s, q: -3})) - expected) < 1e-13
    assert abs(sp.lambdify((t, q), term)(np.array([0, complex(s)]), -3.0)[1] - expected) < 1e-13
    assert abs(ud.ExpRootSum(2, 0, 1, -2).evalf(40) - 2 * sp.exp(2)) < 1e-38  # a double root at 1
    point = {t: sp.S.Half, q: -3}
    for symbol in (t, q):
        step = sp.Rational(1, 10**12)
        moved = term.subs({**point, symbol: point[symbol] + step}) - term.subs(point)
        assert abs((moved / step - term.diff(symbol).subs(point)).evalf(30)) < 1e-10
    assert [ud.ExpRootSum(0, k, w, g) for k in range(3)] == [0, 1, -g]
    assert r"\sum_{x:" in sp.latex(term**2)


TERMS = st.sampled_from([w, -g, 2 * w * g, g**2, q / 3, 1, w / q])


@given(st.lists(st.tuples(st.integers(1, 3), TERMS, TERMS, st.integers(1, 2)), min_size=1, max_size=3))
def test_factors_agree_with_sympy(parts):
    polynomial = sp.expand(sp.Mul(*((t**n + x * t ** (n - 1) + y) ** count for n, x, y, count in parts)))
    unit, factors = factored(to_scalar(polynomial))
    assert sp.expand(to_sympy(unit) * sp.Mul(*(to_sympy(f) ** n for f, n in factors))) == polynomial
    known = [sp.factor_list(sp.numer(sp.together(t**n + x * t ** (n - 1) + y)))[1] for n, x, y, _ in parts]
    expected = sum(
        m * part[3] for part, found in zip(parts, known, strict=True) for f, m in found if f.is_Add
    )
    assert sum(n for _, n in factors) == expected


@pytest.mark.parametrize(
    "H, rho",
    [
        (DUFFING, Q),
        (w * na + D * S.z + g * S.x * (a + ad), S.z),
        (q * A.z**2 + w * A.x, A.z),
        (P**2 / 2 + sp.cos(Q), Q),
        ud.operators("F G"),
    ],
)
def test_an_open_equation_is_refused(H, rho):
    for call in (lambda: ud.evolve(H, t, rho), lambda: ud.evolution_equation(H, rho)):
        with pytest.raises(ud.NoClosedForm, match="evolve_series") as caught:
            call()
        derivatives = pickle.loads(pickle.dumps(caught.value)).derivatives
        assert derivatives[:2] == [rho, ud.commutator(-i * H, rho)]


def test_the_size_limit_bounds_the_search():
    with ud.size_limit(100), pytest.raises(ud.LimitExceeded, match="size_limit") as caught:
        ud.evolve(LADDER, t, E(0, 0))
    assert isinstance(caught.value, ud.NoClosedForm)


def test_three_strongly_coupled_symbolic_spins_have_too_long_an_equation():
    spins = [ud.spin("n", j, s=1 / 2) for j in range(3)]
    shifts, couplings = sp.symbols("w:3"), sp.symbols("J:3")
    H = sum(shifts[j] * x[2] for j, x in enumerate(spins))
    H += sum(couplings[j] * spins[j][k] * spins[j + 1][k] for j in range(2) for k in range(3))
    with pytest.raises(ud.LimitExceeded, match="size_limit"):
        ud.evolution_equation(H, spins[0][0])


def test_floats_of_extreme_sizes():
    weights = ud.coefficients(ud.evolve(1e300 * A.z + 1e-300 * A.x, t, A.y).subs(t, 1e-300))
    assert float(weights[A.y]) == pytest.approx(float(sp.cos(1)))
    assert float(weights[A.z] * 10**600) == pytest.approx(float(sp.sin(1)))
    with pytest.raises(ud.NoClosedForm):
        ud.evolve(1e300 * E(1, 1) + 1e-300 * (E(0, 1) + E(1, 0)) + E(1, 2) + E(2, 1), t, E(0, 0))


def test_a_series_in_tensor_products_that_square_to_one():
    X, Y, Z = ud.pauli()
    H, rho = TensorProduct(X, X) + TensorProduct(Z, Y) / 3, TensorProduct(Z, X)

    def matrix(expr):
        terms = (term.as_independent(TensorProduct) for term in sp.Add.make_args(expr))
        return sum(
            complex(x) * np.kron(*(ud.to_numpy(part, {Z: None}) for part in product.args))
            for x, product in terms
        )

    terms = [matrix(rho)]
    for n in range(1, 5):
        terms.append(-1j * (matrix(H) @ terms[-1] - terms[-1] @ matrix(H)) / n)
    assert np.allclose(matrix(ud.evolve_series(H, 1, rho, 4)), sum(terms))


def test_a_tensor_product_is_an_unknown_operator():
    product = TensorProduct(A.x, A.z)
    assert ud.evolve(product, t, product) == product
    assert ud.time_average(sp.cos(t) ** 2 * product, t) == product / 2


@pytest.mark.parametrize(
    "call, error, message",
    [
        (lambda: ud.evolve(sp.cos(t) * na, -t, a), ValueError, "picture"),
        (lambda: ud.evolve(q * na, -2 * q, a), ValueError, "depends on the time q"),
        (lambda: ud.evolve_series(sp.sqrt(t) * na, t, a, 2), ValueError, "no derivative of order 1"),
        (lambda: ud.evolve(TensorProduct(A.x, A.z), t, TensorProduct(A.z, A.z)), ValueError, "TensorProduct"),
        (lambda: ud.evolve(na, a, t), TypeError, "time must be a scalar"),
        (lambda: ud.evolve(na, sp.oo, a), ValueError, "finite"),
        (lambda: ud.evolve("na", t, a), TypeError, "Hamiltonian"),
        (lambda: ud.evolve(na, t, 1 / a), ValueError, "no inverse"),
        (lambda: ud.evolve(A.z, t, ud.spin("A", s=1)[0]), ValueError, "print alike"),
        (lambda: ud.evolve_sequence(na, a), TypeError, "must be a list"),
        (lambda: ud.evolve_sequence((na, t), a), TypeError, "pair"),
        (lambda: ud.evolve_series(na, t, a, 1.5), TypeError, "integer"),
        (lambda: ud.evolve_series(na, t, a, -1), ValueError, "0 or more"),
        (lambda: ud.time_average(a, 2 * t), TypeError, "Symbol"),
        (lambda: ud.time_average(sp.cos(t**2) * a, t), ValueError, "constant frequencies"),
        (lambda: ud.time_average(a / (2 + sp.cos(t)), t), ValueError, "cannot split"),
        (lambda: ud.time_average(sp.exp(sp.tan(t)) * a, t), ValueError, "cannot split"),
        (
            lambda: ud.time_average(sp.cosh(sp.cos(sp.cos(t)) / (2 + sp.cos(t))) * a, t),
            ValueError,
            "cannot split",
        ),
        (lambda: ud.time_average(sp.exp(i * t * na), t), ValueError, "depends on the state"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message) as caught:
        call()
    assert isinstance(caught.value, ud.UniDynError)
