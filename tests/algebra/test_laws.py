"""NO against explicit matrices, and the laws of the algebra, on random polynomials of every family."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import I, Rational

import sympy_unidyn as ud
from sympy_unidyn import NO, commutator, dagger
from tests.explicit_matrices import Model, polynomials, spin_matrices


def su2(hermitian):
    operators = ud.operators(
        "u v w", lambda u, v, w: {(u, v): I * w, (v, w): I * u, (w, u): I * v}, hermitian=hermitian
    )
    if hermitian:
        return Model().add(operators, spin_matrices(1.5)[:3])
    # A similarity transformation keeps the relations and makes the adjoints unrelated to the operators.
    change = np.random.default_rng(1).normal(size=(4, 4)) + 3 * np.eye(4)
    matrices = [change @ matrix @ np.linalg.inv(change) for matrix in spin_matrices(1.5)[:3]]
    return Model().add([*operators, *map(sp.adjoint, operators)], matrices + [m.conj().T for m in matrices])


def declared_boson():
    (b,) = ud.operators("b", lambda b: {(b, sp.adjoint(b)): 1})
    matrix = np.diag(np.sqrt(np.arange(1, 14)), 1)
    return Model().add([b, sp.adjoint(b)], [matrix, matrix.T], trusted=3)


MODELS = {
    "bosons": Model().boson("a", levels=9, trusted=2).boson("b", 1, levels=9, trusted=2),
    "fermions": Model().fermion("d").fermion("c", 2).fermion("c", "up").fermion("c", 1),
    "any spin": Model().spin("I", stand_in=2.5).spin("S", stand_in=1),
    "spins 1/2": Model().spin("I", s=0.5).spin("S", s=0.5),
    "spin 1": Model().spin("I", s=1),
    "spin 3/2": Model().spin("I", s=Rational(3, 2)),
    "spin 2": Model().spin("I", s=2),
    "paulis": Model().pauli(0).pauli(1).pauli(0, 1),
    "transitions": Model().transitions("E", "gef").transitions("F", [0, 1], 7),
    "free": Model().free(ud.operators("A B C")),
    "declared": su2(hermitian=True),
    "declared, unknown adjoints": su2(hermitian=False),
    "declared with adjoints": declared_boson(),
    "mixture": Model().fermion("d").boson("a", levels=9, trusted=2).spin("S", s=0.5).fermion("c").pauli(),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@every_model
@settings(max_examples=25)
@given(data=st.data())
def test_ordering_keeps_the_matrix(model, data):
    x, y = (data.draw(polynomials(model.operators)) for _ in range(2))
    basis = data.draw(st.sampled_from([None, "ladder", "cartesian"]))
    ordered = NO(x * y, basis)
    model.assert_equal(ordered, model.matrix(x) @ model.matrix(y))
    assert NO(ordered, basis) == ordered
    assert ordered == sp.Add(*(sp.Mul(*sp.Mul.make_args(term)) for term in sp.Add.make_args(ordered)))
    model.assert_equal(dagger(x), model.matrix(x).conj().T)


@every_model
@settings(max_examples=10)
@given(data=st.data())
def test_laws(model, data):
    x, y, z = (data.draw(polynomials(model.operators, degree=3, terms=2)) for _ in range(3))
    assert NO(NO(x * y) * z - x * NO(y * z)) == 0
    assert NO(commutator(x, y) - x * y + y * x) == 0
    assert NO(ud.anticommutator(x, y) - x * y - y * x) == 0
    assert NO(sum(commutator(a, commutator(b, c)) for a, b, c in [(x, y, z), (y, z, x), (z, x, y)])) == 0
    assert NO(dagger(x * y) - dagger(y) * dagger(x)) == 0
    assert NO(dagger(dagger(x)) - x) == 0
    assert NO(sum(word * scalar for word, scalar in ud.coefficients(x).items()) - x) == 0


@pytest.mark.parametrize("basis", ["ladder", "cartesian"])
@pytest.mark.parametrize("twice", [1, 2, 3, 4])
def test_words_of_a_spin_are_a_basis_of_its_matrices(twice, basis):
    """Independent words are what makes NO(x - y) vanish exactly when x equals y."""
    s = Rational(twice, 2)
    model = Model().spin("I", s=s)
    x, y, z = ud.spin("I", s=s)
    words = set()
    for degree in range(twice + 3):
        words |= set(ud.coefficients(NO((x + sp.pi * y + sp.E * z) ** degree, basis)))
    assert len(words) == (twice + 1) ** 2
    assert np.linalg.matrix_rank([model.matrix(word).ravel() for word in words]) == len(words)
