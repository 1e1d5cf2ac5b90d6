"""Products by bit masks, against the word-by-word product and against matrices."""

import random
from functools import reduce
from itertools import combinations_with_replacement
from unittest.mock import Mock

import numpy as np
import pytest
import sympy as sp

import sympy_unidyn as ud
from sympy_unidyn.expressions.reading import to_forms
from sympy_unidyn.kernel import bit_products, dense_contractions
from sympy_unidyn.kernel.bit_products import bit_product
from sympy_unidyn.kernel.form import Form
from sympy_unidyn.kernel.words import add_into, plain_product

x, y = sp.symbols("x y")
FERMIONS = [operator for j in range(5) for operator in ud.fermion("c", j)]
BOSONS = [operator for j in range(3) for operator in ud.boson("a", j)]
PAULIS = [operator for j in range(5) for operator in ud.pauli(j)]
HALVES = [operator for j in range(3) for operator in ud.spin("I", j, s=sp.S.Half)]
OPERATORS = {
    "fermions": FERMIONS,
    "bosons": BOSONS,
    "modes": FERMIONS[:6] + BOSONS[:4],
    "paulis": PAULIS,
    "qubits": PAULIS[:6] + HALVES,
    # Long enough words carry tags.
    "many modes": [operator for j in range(12) for operator in (*ud.fermion("c", j), *ud.boson("a", j))],
    "many paulis": [operator for j in range(30) for operator in ud.pauli(j)],
}
SCALARS = {
    "integers": lambda rng: rng.randint(1, 9),
    "floats": lambda rng: complex(rng.gauss(0, 1), rng.gauss(0, 1)),
    "fractions": lambda rng: sp.Rational(rng.randint(-99, 99), rng.randint(1, 10**12)),
    "symbols": lambda rng: rng.choice([x, 1 / x, sp.I * y, sp.sqrt(2), sp.sqrt(x + y), sp.exp(x), 0.5]),
}


def random_sum(rng, operators, scalar):
    words = (rng.choices(operators, k=rng.randint(0, 5)) for _ in range(30))
    return sp.Add(*(sp.Mul(scalar(rng), *word) for word in words))


def word_by_word(left, right):
    terms = {}
    for u, first in left.terms.items():
        for v, second in right.terms.items():
            add_into(terms, plain_product(u, v), first * second)
    return Form(terms)


@pytest.mark.parametrize("scalar", SCALARS.values(), ids=SCALARS)
@pytest.mark.parametrize("operators", OPERATORS.values(), ids=OPERATORS)
def test_the_results_are_those_of_the_general_product(operators, scalar):
    rng = random.Random(1)
    left, right = to_forms(*(random_sum(rng, operators, scalar) for _ in range(2)))
    product = word_by_word(left, right)
    assert Form(bit_product(left, right)) == product
    assert Form(bit_product(left, right, meetings=10**6)) == product - word_by_word(right, left)


@pytest.mark.parametrize("name", ["fermions", "paulis"])
def test_against_matrices(name):
    def string(before, matrix, site):
        return reduce(np.kron, [before] * site + [np.array(matrix)] + [np.eye(2)] * (4 - site))

    if name == "fermions":
        matrices = [
            string(np.diag([1, -1]), m, j) for j in range(5) for m in (np.eye(2, k=1), np.eye(2, k=-1))
        ]
    else:
        paulis = ([[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]])
        matrices = [string(np.eye(2), m, j) for j in range(5) for m in paulis]
    known = dict(zip(OPERATORS[name], matrices, strict=True))

    def matrix(expr):
        if expr.is_commutative:
            return complex(expr) * np.eye(32)
        if expr.is_Add or expr.is_Mul:
            return reduce(np.add if expr.is_Add else np.matmul, map(matrix, expr.args))
        return known[expr]

    A, B = (random_sum(random.Random(seed), OPERATORS[name], SCALARS["floats"]) for seed in (2, 3))
    assert np.allclose(matrix(ud.NO(A * B)), matrix(A) @ matrix(B))
    assert np.allclose(matrix(ud.commutator(A, B)), matrix(A) @ matrix(B) - matrix(B) @ matrix(A))


def test_long_words_are_left_to_the_general_product():
    numbers = [ud.fermion("c", j)[1] * ud.fermion("c", j)[0] for j in range(40)]
    (form,) = to_forms(sp.Add(*(sp.Mul(*numbers[:length]) for length in range(25, 40))))
    assert bit_product(form, form) is None
    assert form * form == word_by_word(form, form)


@pytest.mark.parametrize("operators", [FERMIONS, PAULIS])
def test_the_size_limit_holds(operators):
    A, B = (ud.NO(random_sum(random.Random(seed), operators, SCALARS["integers"])) for seed in (2, 3))
    for call in (lambda: ud.NO(A * B), lambda: ud.commutator(A, B)):
        with ud.size_limit(45), pytest.raises(ud.LimitExceeded):
            call()


def test_a_large_result_is_the_sum_that_sympy_would_build():
    rng = random.Random(4)
    for scalar in SCALARS.values():
        result = ud.NO(random_sum(rng, FERMIONS + BOSONS, scalar) * random_sum(rng, BOSONS, scalar) + x)
        assert result.args == sp.Add(*(sp.Mul(*sp.Mul.make_args(term)) for term in result.args)).args


@pytest.mark.parametrize(
    "scalar",
    [
        SCALARS["integers"],
        SCALARS["floats"],
        SCALARS["fractions"],
        lambda rng: rng.randint(1, 9) * (x + sp.I),
    ],
    ids=["integers", "floats", "fractions", "symbols"],
)
@pytest.mark.parametrize(
    "operators", [FERMIONS[:8], BOSONS, FERMIONS[:4] + BOSONS[:4]], ids=["c", "a", "both"]
)
def test_dense_operators_as_matrix_products(operators, scalar, monkeypatch):
    monkeypatch.setattr(dense_contractions, "_FEWEST_PAIRS", 0)
    monkeypatch.setattr(dense_contractions, "_MERGES_PER_ENTRY", 0)
    monkeypatch.setattr(bit_products, "_UNTAGGED_BITS", 0)
    monkeypatch.setattr(
        dense_contractions, "_matrix_rows", spy := Mock(wraps=dense_contractions._matrix_rows)
    )
    rng, down, up = random.Random(2), operators[::2], operators[1::2]
    words = [(*pair, u) for pair in combinations_with_replacement(up, 2) for u in down]
    words += [(u, v) for u in up for v in down] + list(combinations_with_replacement(down, 2))
    left, right = to_forms(*(sp.Add(*(sp.Mul(scalar(rng), *word) for word in words)) for _ in range(2)))
    product = word_by_word(left, right)
    assert Form(bit_product(left, right)) == product
    assert Form(bit_product(left, right, meetings=10**6)) == product - word_by_word(right, left)
    assert spy.called or scalar is SCALARS["fractions"]  # their common denominator is too long


@pytest.mark.parametrize("operators", OPERATORS.values(), ids=OPERATORS)
def test_the_adjoint_reverses_each_product(operators):
    rng = random.Random(3)
    terms = [(rng.randint(1, 9) + sp.I * x, *rng.choices(operators, k=rng.randint(0, 7))) for _ in range(40)]
    reverse = sp.Add(*(sp.Mul(*(factor.adjoint() for factor in reversed(term))) for term in terms))
    assert ud.dagger(sp.Add(*(sp.Mul(*term) for term in terms))) == ud.NO(reverse)
