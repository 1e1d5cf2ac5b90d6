"""Everything else that release 0.1.0 could pickle: equations, states, errors and the public names themselves."""

import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import sympy_unidyn as ud
import sympy_unidyn.compat.pybolano as bl
from sympy_unidyn import released_paths
from tests.stored.released_objects import D, J, g, objects, t, w

FIXTURE = Path(__file__).parent / "objects-format-1.pickle"


@pytest.fixture(scope="module", params=["format 1", "now"])
def stored(request):
    return pickle.loads(FIXTURE.read_bytes() if request.param == "format 1" else pickle.dumps(objects()))


def test_evolution_equations(stored):
    (a, ad), (Ix, Iy, _), Sz = ud.boson("a"), ud.spin("I"), ud.spin("S", s=sp.S.Half)[2]
    scalar = stored["scalar equation"]
    assert (scalar.order, scalar.coefficients, scalar.frequencies) == (2, [-(w**2), 0], [w, -w])
    assert scalar.derivatives == [Ix, w * Iy, -(w**2) * Ix]
    assert sp.latex(scalar) == r"\ddot{\rho} = - w^{2} \rho"
    assert stored["operator equation"].frequencies == [-2 * w * ad * a]
    assert ud.NO(stored["coupled equation"].derivatives[1] - (w + J * Sz) * Iy) == 0
    levels = np.linalg.eigvalsh([[0, 1, 0], [1, 1, 1], [0, 1, 3]])
    gaps = [0] + [x - y for x in levels for y in levels if x != y]
    assert np.allclose(sorted(complex(f).real for f in stored["cubic equation"].frequencies), sorted(gaps))


def test_a_population_summed_over_roots(stored):
    H, jump, one = np.array([[0, 1], [1, 1]]), np.array([[0, 1], [0, 0]]), np.eye(2)
    drift = -1j * H - jump.T @ jump / 2
    liouvillian = np.kron(drift, one) + np.kron(one, drift.conj()) + np.kron(jump, jump)
    value = stored["population"].subs({D: 1, g: 1, t: 2}).evalf()
    assert complex(value) == pytest.approx(expm(2 * liouvillian)[3, 0])
    assert abs(stored["population"].subs({D: 1, g: 1, t: 0}).evalf()) < 1e-14
    slope = stored["population"].diff(D)
    assert complex(slope.subs({D: 1, g: 1, t: 2}).evalf()) == pytest.approx(-0.27364, abs=1e-5)
    assert sp.lambdify((D, g, t), slope)(1, 1, np.array([2.0])) == pytest.approx(-0.27364, abs=1e-5)


def test_expectation_values(stored):
    now = objects()
    for name in ("indexed expectation", "expectation function"):
        assert stored[name] == now[name]
    assert set(stored["equations"]) == set(now["equations"])


def test_states(stored):
    a, ad = ud.boson("a")
    assert stored["states"] == [ud.Fock(2), ud.Coherent(g), ud.Thermal(g), ud.Bloch(0, 0, 1), ud.Level(1)]
    assert [ud.expect(ad * a, {a: state}) for state in stored["states"][:3]] == [2, g**2, g]


def test_errors(stored):
    unsolved, unclosed, invalid = stored["errors"]
    assert isinstance(unsolved, ud.NoClosedForm)
    assert unsolved.derivatives[0] == ud.boson("a")[0]
    assert isinstance(unclosed, ud.LimitExceeded)
    assert isinstance(invalid, ValueError)


@pytest.mark.parametrize(("key", "module"), [("public names", ud), ("pybolano names", bl)])
def test_public_names(stored, key, module):
    assert stored[key] == {name: getattr(module, name) for name in stored[key]}


def test_a_pickle_opens_before_the_package_is_imported():
    program = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))['states'][0])"
    result = subprocess.run([sys.executable, "-c", program, FIXTURE], capture_output=True, text=True)
    assert result.stdout == "Fock(2)\n", result.stderr


@pytest.mark.parametrize("path", released_paths.MOVED)
def test_every_released_path_holds_its_names(path):
    module = import_module(f"sympy_unidyn.{path}")
    assert all(
        callable(getattr(module, name)) for name in " ".join(released_paths.MOVED[path].values()).split()
    )
