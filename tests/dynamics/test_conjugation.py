"""exp(G) X exp(-G), as the layers below ``evolve`` ask for it."""

import numpy as np
import pytest
from scipy.linalg import expm
from sympy import cosh, sinh

import sympy_unidyn as ud
from sympy_unidyn.expressions.reading import to_forms
from sympy_unidyn.expressions.writing import to_expr
from sympy_unidyn.flows.conjugation import conjugated
from tests.dynamics.systems import PAIR, A, I, P, Q, S, a, ad, g, na, w


@pytest.mark.parametrize(
    ("G", "X", "space"),
    [
        (-g * I.z + w * I.p, I.x, {I.z: None}),
        (g * (I.p * S.m + I.z), I.y * S.z, PAIR),
        (-w * A.z**2, A.p, {A.z: 4}),
        (-g * na**2, a, {a: 4}),
    ],
)
def test_a_generator_need_not_be_anti_hermitian(G, X, space):
    G_matrix, X_matrix = (ud.to_numpy(x, space, {g: 0.3, w: 0.7}) for x in (G, X))
    for result in (conjugated(G, X), to_expr(conjugated(*to_forms(G, X)))):
        assert np.allclose(
            ud.to_numpy(result, space, {g: 0.3, w: 0.7}), expm(G_matrix) @ X_matrix @ expm(-G_matrix)
        )


def test_squeezing_is_written_in_hyperbolic_functions():
    assert conjugated(g * (a**2 - ad**2) / 2, a) == cosh(g) * a + sinh(g) * ad


def test_no_closed_form_is_an_error():
    with pytest.raises(ud.NoClosedForm):
        conjugated(P**2 + Q**4, Q)
