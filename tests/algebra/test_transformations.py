"""exp(G) X exp(-G), and ``substitute``."""

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm
from sympy import I, Rational, Sum, conjugate, cos, exp, sin, sinh
from sympy.physics.quantum import Dagger

import sympy_unidyn as ud
from sympy_unidyn import NO, substitute
from tests.explicit_matrices import Model

r, z = sp.Symbol("r", real=True), sp.Symbol("z")
i, N = sp.symbols("i N", integer=True)
site = sp.Wild("site")
(a, ad), (b, bd), (Q, P) = ud.boson(), ud.boson("b"), ud.quadratures()
(c, cd), (d, dd) = ud.fermion("c"), ud.fermion("d")
(Ix, Iy, Iz), (Ip, Im), (X, Y, Z) = ud.spin("I"), ud.spin_ladder("I"), ud.pauli()
A, B = ud.operators("A B")
VALUES = {r: Rational(-1, 7), z: Rational(1, 9) - I / 8}
ONE, TWO = (
    Model().boson("a", levels=30),
    Model().boson("a", levels=12, trusted=2).boson("b", levels=12, trusted=2),
)
SANDWICHES = {
    "displacement": (ONE, z * ad - conjugate(z) * a, ad**2 * a),
    "squeezer": (ONE, r * (a**2 - ad**2) / 2, ad * a),
    "complex squeezer": (ONE, (conjugate(z) * a**2 - z * ad**2) / 2, Q),
    "shear": (ONE, I * r * Q**2, P**2),
    "two-mode squeezer": (TWO, r * (a * b - ad * bd), ad * a),
    "beam splitter": (TWO, z * ad * b - conjugate(z) * bd * a, a),
    "rotation": (Model().spin("I"), I * r * (Ix + 2 * Iz), Iz * Iy),
    "qubit": (Model().pauli(), I * (r * X + Z), Y),
    "Bogoliubov": (Model().fermion("c").fermion("d"), z * cd * dd - conjugate(z) * d * c, cd * c + d),
}


@pytest.mark.parametrize("model, G, inner", SANDWICHES.values(), ids=SANDWICHES)
def test_sandwiches_are_evaluated(model, G, inner):
    result, generator = NO(exp(-G) * inner * exp(G)), model.matrix(G.subs(VALUES))
    assert not result.has(ud.OperatorFunction)
    model.assert_equal(expm(-generator) @ model.matrix(inner) @ expm(generator), result, VALUES)


def test_textbook_sandwiches():
    for G in (r * (a**2 - ad**2) / 2, r * (a * b - ad * bd)):
        assert sp.simplify(ud.vev(exp(-G) * ad * a * exp(G)) - sinh(r) ** 2) == 0
    U = exp(r * (ad * b - bd * a))
    assert NO(Dagger(U) * a * U) == cos(r) * a + sin(r) * b
    assert sp.simplify(ud.expect(U**-1 * ad * a * U, {a: ud.Fock(2)}) - 2 * cos(r) ** 2) == 0


def test_nested_sandwiches_give_a_displaced_squeezed_state():
    U = NO(exp(z * ad - conjugate(z) * a)) * NO(exp(r * (a**2 - ad**2) / 2))
    assert sp.simplify(ud.vev(Dagger(U) * ad * a * U) - z * conjugate(z) - sinh(r) ** 2) == 0


@pytest.mark.parametrize("real", [True, None])
def test_a_two_level_propagator_is_written_out_and_holds_at_zero_frequency(real):
    t, D, w = sp.symbols("t D w", real=real)
    U = exp(-I * t * (D * Z + w * X))
    assert not NO(U).has(ud.OperatorFunction) and NO(U).subs({D: 0, w: 0}) == 1
    Model().pauli().assert_equal(NO(U), U, {t: 2, D: 1, w: Rational(1, 3) if real else VALUES[z]})


def test_a_sandwich_with_an_ordered_adjoint_keeps_no_exponential():
    U = exp(z * ad - conjugate(z) * a) * exp(r * (a**2 - ad**2) / 2)
    assert NO(ud.dagger(U) * a * U) == sp.cosh(r) * a - sinh(r) * ad + z


def test_the_average_of_a_two_level_propagator_has_a_value_in_numpy():
    D, w = sp.symbols("D w", real=True)
    value = ud.expect(exp(-I * (D * Z + w * X)), {Z: ud.Level(0)})
    wanted = expm(-1j * np.array([[0.3, 0.4], [0.4, -0.3]]))[0, 0]
    assert sp.lambdify([D, w], value)(0.3, 0.4) == pytest.approx(wanted)


def test_a_sandwich_without_a_closed_form_stays():
    assert NO(exp(A) * B * exp(-A)) == NO(exp(A)) * B * NO(exp(-A))


@pytest.mark.parametrize(
    "expr, mapping, wanted",
    [
        (ad * a, {a: a + z}, (ad + conjugate(z)) * (a + z)),
        (Q, {a: I * a}, -P),
        (ad * a, {Q: 2 * Q, P: P / 2}, 2 * Q**2 + P**2 / 8 - Rational(1, 2)),
        (cos(ad * a) * b, {a: b, b: a}, cos(bd * b) * a),
        (Ip * Iz, {Ix: Iy, Iy: -Ix}, -I * Ip * Iz),
        (Y, {X: Z, Z: X}, -Y),
        (Dagger(A) * B, {A: I * B, B: A}, -I * Dagger(B) * A),
        (cd * c * r, {c: dd, r: 2}, 2 * d * dd),
    ],
)
def test_substitute_is_a_map_of_the_algebra(expr, mapping, wanted):
    assert NO(substitute(expr, mapping) - wanted) == 0


def test_substitute_keeps_the_basis():
    assert substitute(Q, {a: a + r}) == Q + sp.sqrt(2) * r and substitute(Ip, {Ix: Iy, Iy: -Ix}) == -I * Ip


def test_substitute_under_a_sum():
    def mode(index):
        return ud.boson("a", index)[0]

    hopping = Sum(Dagger(mode(i)) * mode(i + 1), (i, 1, N))
    assert substitute(hopping, {mode(site): exp(I * r * site) * mode(site)}) == exp(I * r) * NO(hopping)
    shifted = substitute(hopping, {mode(2): mode(2) + 1})
    for size in (0, 1, 2):
        assert NO(shifted.subs(N, size)) == substitute(hopping.subs(N, size).doit(), {mode(2): mode(2) + 1})
    with pytest.raises(ud.InvalidInput, match="Wild"):
        substitute(hopping, {mode(i): 2 * mode(i)})


def test_substitute_puts_symbols_into_indices_and_derivatives():
    (ai, _), (a1, _), (b1, _) = ud.boson("a", i), ud.boson("a", 1), ud.boson("b", 1)
    assert substitute(ai, {i: 1, a1: b1}) == b1
    assert substitute(ai, {i: 1, ud.boson("a", site)[0]: ud.boson("b", site)[0]}) == b1
    assert substitute(sp.Derivative(r**2 * a, r), {r: 2, a: b}) == 4 * b


def test_substitute_in_a_lattice_sum():
    (X0, _, Z0), X1, (Xj, _, Zj) = ud.pauli(0), ud.pauli(1)[0], ud.pauli(site)
    shifted = substitute(ud.LatticeSum(Z0, momentum=(r,)), {Zj: ud.pauli(site + 1)[0], r: sp.pi})
    assert shifted == ud.LatticeSum(-X0, momentum=(sp.pi,))
    staggered = {Xj: (-1) ** site * Xj, Zj: (-1) ** site * Zj}
    assert substitute(ud.LatticeSum(X0 * X1), staggered) == ud.LatticeSum(-X0 * X1)
    with pytest.raises(ud.InvalidInput, match="cell to cell"):
        substitute(ud.LatticeSum(X0 * X1 + Z0), staggered)


def test_substitute_agrees_with_a_unitary():
    U = expm(ONE.matrix(VALUES[z] * ad - conjugate(VALUES[z]) * a))
    expr = Q**3 + ad * exp(I * P / 3)
    ONE.assert_equal(np.conj(U.T) @ ONE.matrix(expr) @ U, substitute(expr, {a: a + z}), VALUES)


@pytest.mark.parametrize(
    "mapping, message", [([(a, b)], "must be a dict"), ({ad * a: b}, "one operator"), ({r: a}, "commutes")]
)
def test_substitute_refuses(mapping, message):
    with pytest.raises(ud.UniDynError, match=message):
        substitute(r * a, mapping)
