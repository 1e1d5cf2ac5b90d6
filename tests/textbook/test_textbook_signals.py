"""Every textbook signal is right, is free of i where it is real, and is at most twice as long as the textbook's."""

import pytest
import sympy as sp

from tests.textbook.collection import PROBLEMS
from tests.textbook.problem import by_matrices, is_short, value_of, values_for


@pytest.mark.parametrize("name", PROBLEMS)
def test_signal(name):
    problem = PROBLEMS[name]
    answer, values = problem.answer(), values_for(problem, seed=2)
    expected = pytest.approx(by_matrices(problem, values), abs=1e-7)
    assert value_of(problem.textbook, values) == expected
    assert value_of(answer, values) == expected
    assert is_short(answer, problem.textbook)
    assert problem.textbook.has(sp.I) or not answer.has(sp.I)
