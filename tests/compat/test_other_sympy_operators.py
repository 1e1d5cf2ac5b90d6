"""SymPy's spin, ``secondquant`` and ``paulialgebra`` operators as input, checked against SymPy's own rules."""

from itertools import product

import pytest
import sympy as sp
from sympy.physics import secondquant
from sympy.physics.paulialgebra import Pauli, evaluate_pauli_product
from sympy.physics.quantum import hbar, represent
from sympy.physics.quantum.spin import J2, Jminus, Jplus, Jx, Jy, Jz
from sympy.physics.secondquant import B, Bd, F, Fd

import sympy_unidyn as ud
from sympy_unidyn import NO

i, j = sp.symbols("i j", integer=True)


@pytest.mark.parametrize("operator", [Jx, Jy, Jz, Jplus, Jminus, J2])
def test_spin_operators_have_sympys_matrices(operator):
    assert (ud.to_matrix(operator, {Jz: 3}) - represent(operator, j=1)).expand().is_zero_matrix


def test_spin_operators_carry_hbar():
    assert NO(ud.commutator(Jx, Jy) - sp.I * hbar * Jz) == 0
    assert ud.from_sympy(Jx) == hbar * ud.spin("J")[0]


def test_second_quantized_operators():
    assert ud.commutator(B(i), Bd(j)) == sp.KroneckerDelta(i, j) == ud.anticommutator(F(i), Fd(j))
    assert ud.from_sympy(Bd(0) * F(1)) == ud.boson("b", 0)[1] * ud.fermion("f", 1)[0]
    assert ud.expect(Bd(0) * B(0), {B(0): ud.Fock(2)}) == 2
    assert NO(secondquant.Dagger(F(1) * F(2)) - Fd(2) * Fd(1)) == 0


def test_an_order_about_the_fermi_level_needs_declared_indices():
    hole = sp.Symbol("m", below_fermi=True)
    assert NO(secondquant.NO(Fd(hole) * F(hole)) + F(hole) * Fd(hole)) == 0
    with pytest.raises(ud.InvalidInput, match="Fermi level"):
        NO(secondquant.NO(Fd(i) * F(j)))


def test_pauli_products():
    for first, second in product((1, 2, 3), repeat=2):
        ours = NO(ud.from_sympy(Pauli(first)) * ud.from_sympy(Pauli(second)))
        assert ours == ud.from_sympy(evaluate_pauli_product(Pauli(first) * Pauli(second)))
