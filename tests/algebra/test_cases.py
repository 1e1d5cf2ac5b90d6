"""Small inputs that other systems get wrong, and the commutator identities of UniDyn's appendix."""

import pytest
import sympy as sp
from sympy import I, Rational, cos, exp, pi, sin, sqrt
from sympy.physics.quantum import AntiCommutator, Commutator, Dagger

import sympy_unidyn as ud
from sympy_unidyn import NO, commutator, dagger

a, ad = ud.boson("a")
b, bd = ud.boson("b")
c, cd = ud.fermion("c")
d, dd = ud.fermion("d")
Q, P = ud.quadratures("a")
Ix, Iy, Iz = ud.spin("I")
Ip, Im = ud.spin_ladder("I")
A, B, C, D = ud.operators("A B C D")
x, y, alpha = sp.symbols("x y alpha")


def test_mixed_species_and_signs():
    assert NO(c * ad) == ad * c
    assert NO(a * bd) == bd * a
    assert commutator(cd * c * (a + ad), c) == -a * c - ad * c
    assert NO(d * c + c * d) == 0
    assert commutator(cd, d) == 2 * cd * d
    assert NO(cd * c * dd * d) == cd * dd * d * c


def test_sites():
    (X1, Y1, _), (X2, Y2, Z2) = ud.pauli(1), ud.pauli(2)
    assert commutator(X1 - I * Y1, X2 - I * Y2) == 0
    assert NO(X1 * Z2 + Z2 * X1) == 2 * X1 * Z2


def test_brackets_and_powers():
    expected = ad**4 + 4 * ad**3 * a + 6 * ad**2 * a**2 + 4 * ad * a**3 + a**4
    assert NO((a + ad) ** 4) == expected + 6 * ad**2 + 12 * ad * a + 6 * a**2 + 3
    terms = ud.coefficients(a**7 * ad**7)
    assert len(terms) == 8 and terms[sp.S.One] == 5040
    assert ud.coefficients(a**300 * ad**300)[sp.S.One] == sp.factorial(300)


@pytest.mark.parametrize("linear", [x * a + I * ad + b - 2 * bd, Q + x * P, a + b, Q + bd + 2 * b])
def test_the_closed_formula_for_powers_equals_repeated_products(linear):
    assert NO(linear**7) == NO(NO(linear**3) * NO(linear**3 * A) * A**-1 * linear)


def test_high_powers_of_finite_operators():
    X, _, Z = ud.pauli()
    assert NO((X + Z) ** 1001) == 2**500 * X + 2**500 * Z
    assert NO(ud.spin("S", s=1)[0] ** 1001) == ud.spin("S", s=1)[0]
    assert (
        NO(sum(ud.pauli(j)[0] for j in range(3)) ** 200).subs({ud.pauli(j)[0]: 1 for j in range(3)}) == 3**200
    )


def test_scalars_of_any_type():
    assert NO(a * ad + I + pi + cos(x)) == ad * a + 1 + I + pi + cos(x)
    assert NO(3) == 3 and NO(0) == 0 and NO(1j) == 1.0 * I
    assert NO(ad * a / 2 + Rational(1, 10**30) * Ix) == ad * a / 2 + Rational(1, 10**30) * Ix
    assert NO(1e-300 * a * ad + b) == 1e-300 * ad * a + 1e-300 + b


def test_conjugated_parameters():
    drive = alpha.conjugate() * a + alpha * ad
    assert NO(drive - dagger(drive)) == 0 == NO(drive - Dagger(drive))


def test_collecting():
    assert ud.collect_operators(x * ad * a + y * ad * a) == (x + y) * ad * a
    assert ud.collect_operators((sin(x) ** 2 + cos(x) ** 2) * a * ad, sp.simplify) == ad * a + 1
    assert ud.coefficients(x * d * cd + y * cd * d + 2) == {cd * d: y - x, sp.S.One: 2}
    assert ud.coefficients(0) == {}


def test_no_looks_through_wrappers_and_maps_over_containers():
    assert (
        NO(Commutator(a**2, ad) + AntiCommutator(c, cd + d) + Dagger(Commutator(Ix, Iy)))
        == 2 * a + 1 - I * Iz
    )
    assert NO(sp.Eq(a * ad, b * bd)) == sp.Eq(ad * a + 1, bd * b + 1, evaluate=False)
    assert NO(sp.Matrix([[a * ad, Q]])) == sp.Matrix([[ad * a + 1, sqrt(2) * a / 2 + sqrt(2) * ad / 2]])
    assert dagger(sp.Matrix([[a, I * c]])) == sp.Matrix([[ad], [-I * cd]])
    assert ud.is_operator(sp.Matrix([a])) and ud.is_operator(exp(A)) and not ud.is_operator(x + 1)


def test_each_subsystem_keeps_its_basis():
    Sp = ud.spin_ladder("S")[0]
    assert NO(P * Q * Iy * Sp) == Q * P * Iy * Sp - I * Iy * Sp
    assert NO(Ix + Ip) == 3 * Ip / 2 + Im / 2
    assert NO(Ip, basis="cartesian") == Ix + I * Iy
    assert NO((Q**2 + P**2) / 2, basis="ladder") == ad * a + Rational(1, 2)


@pytest.mark.parametrize(
    "left, right",
    [
        (commutator(A + B, A + C), Commutator(A, C) + Commutator(B, A) + Commutator(B, C)),
        (commutator(x * A, y * B) + commutator(x, A), x * y * (A * B - B * A)),
        (commutator(A, B * C), Commutator(A, B) * C + B * Commutator(A, C)),
        (commutator(A * B, C), A * Commutator(B, C) + Commutator(A, C) * B),
        (
            commutator(A * B, C * D),
            A * Commutator(B, C) * D
            + Commutator(A, C) * B * D
            + C * A * Commutator(B, D)
            + C * Commutator(A, D) * B,
        ),
        (commutator(A, commutator(B, C)) + commutator(B, commutator(C, A)), commutator(commutator(A, B), C)),
        (commutator(Ix, Iy), I * Iz),
        (commutator(Iy, Iz), I * Ix),
        (commutator(Iz, Ix), I * Iy),
        (commutator(Ix**2 + Iy**2 + Iz**2, Ix + Iy + Iz), 0),
        (commutator(Iz, Ip), Ip),
        (commutator(Ip, Im), 2 * Iz),
        (commutator(ad * a, ad), ad),
        (commutator(ad * a, a), -a),
        (commutator(Q, P), I),
        (commutator(ad * a, Q), -I * P),
    ],
)
def test_commutator_identities(left, right):
    assert NO(left - right) == 0


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: NO("a*ad"), "'a\\*ad'"),
        (lambda: NO(ud.boson()), "Unpack"),
        (lambda: NO(None), "None"),
        (lambda: NO(True), "True"),
        (lambda: commutator(a, sp.Matrix([a])), "Matrix"),
        (lambda: NO(a, basis="polar"), "polar"),
        (lambda: NO(sp.oo * a), "finite"),
        (lambda: NO(a * (x + sp.Order(x**2))), "removeO"),
        (lambda: NO(a / ((x + 1) ** 2 - x**2 - 2 * x - 1)), "zero"),
        (lambda: ud.collect_operators(a, "simplify"), "func"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ud.UniDynError, match=message):
        call()
