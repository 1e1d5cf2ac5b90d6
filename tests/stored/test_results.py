"""Pickled results keep their meaning. Their shape may improve, so they are compared by value."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import sympy_unidyn as ud
import sympy_unidyn.compat.pybolano as bl

t = sp.Symbol("t")
E = ud.transitions("E", 3)
MATRIX = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 3]])


def results():
    """What ``results-format-1.pickle`` was made from: one of each class that only results hold."""
    H = sum(int(x) * E(j, k) for (j, k), x in np.ndenumerate(MATRIX))
    modes = [ud.boson("a", j) for j in range(3)]
    g = sp.Symbol("g", real=True)
    linear = g * sum(int(x) * modes[j][1] * modes[k][0] for (j, k), x in np.ndenumerate(MATRIX))
    first = modes[0][0]
    return {
        "evolved": ud.evolve(H, t, E(0, 0)),
        "frequencies": ud.evolution_equation(linear.subs(g, 1), first).frequencies,
        "solved": ud.moment_equations(linear, [], [first]).solve_exact({first: ud.Coherent(1)})[first],
        "lanczos": ud.lanczos_coefficients([1, 2 * 10**200 + 1])[0],
        "subscript": bl.get_ladder_attr(bl.ops("left")[0])[0],
    }


@pytest.fixture(params=["format 1", "now"])
def stored(request):
    if request.param == "now":
        return pickle.loads(pickle.dumps(results()))
    return pickle.loads((Path(__file__).parent / "results-format-1.pickle").read_bytes())


def test_results_keep_their_values(stored):
    propagator = expm(-2j * MATRIX)
    evolved = ud.to_numpy(stored["evolved"], {E(0, 0): None}, {t: 2})
    assert np.allclose(evolved, np.outer(propagator[:, 0], propagator[:, 0].conj()))
    assert np.allclose(sorted(-complex(f).real for f in stored["frequencies"]), np.linalg.eigvalsh(MATRIX))
    solved = stored["solved"].subs({sp.Symbol("g", real=True): 1, t: 2})
    assert complex(solved.evalf()) == pytest.approx(propagator[0, 0])
    assert stored["lanczos"] ** 2 == 2 * 10**200 + 1
    assert bl.ops(stored["subscript"]) == bl.ops("left")
