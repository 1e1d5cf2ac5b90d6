import pickle
import sys
import tracemalloc

import numpy as np
import pytest
import sympy as sp

import sympy_unidyn as ud
from sympy_unidyn.lattice.propagation import graph

j, k = sp.Wild("j"), sp.Wild("k")
X, Y, Z = ud.pauli(0, 0)
ISING = ud.LatticeSum(Z * ud.pauli(1, 0)[2] + Z * ud.pauli(0, 1)[2] + 3 * X)
UP = {ud.pauli(j, k)[2]: ud.Bloch(0, 0, 1)}
CHAIN = ud.LatticeSum(ud.PauliString("XX") + ud.PauliString("Z"))
z = ud.pauli(0)[2]


def test_threads_change_no_digit():
    one, three = (ud.propagate(ISING, Z, [0.3, 0.6], UP, threshold=2e-3, workers=n) for n in (1, 3))
    assert one.strings == three.strings > 40_000
    assert one.values.tolist() == three.values.tolist() and one.error.tolist() == three.error.tolist()


def test_a_run_stops_within_its_memory_and_says_so(monkeypatch):
    fine = ud.propagate(ISING, Z, [0.3, 0.6], UP, threshold=2e-3)
    monkeypatch.setattr(graph, "budget_within", lambda limit: 8_000_000)
    tracemalloc.start()
    try:
        with pytest.warns(UserWarning, match="ran out of memory"):
            cut = ud.propagate(ISING, Z, [0.3, 0.6], UP, threshold=1e-9, memory_limit="100GB", workers=1)
        assert tracemalloc.get_traced_memory()[1] < 8_000_000
    finally:
        tracemalloc.stop()
    assert cut.threshold > 1e-5 and np.all(abs(cut.values - fine.values) <= cut.error + fine.error)


def test_a_default_run_that_has_not_converged_warns(monkeypatch):
    monkeypatch.setattr("sympy_unidyn.lattice.propagation.refinement.DEFAULT_WORK", 1e5)
    with pytest.warns(UserWarning, match="not converged from t = 2 on"):
        ud.propagate(ISING, Z, [0, 2], UP)


def test_times_keep_their_shape_and_order():
    times = np.array([[1, 0.25], [0, 1]])
    curve, ordered = ud.propagate(CHAIN, z, times), ud.propagate(CHAIN, z, [0, sp.Rational(1, 4), 1])
    assert curve.values.dtype == float and curve.error.shape == (2, 2)
    assert curve.values.ravel().tolist() == ordered.values[[2, 1, 0, 2]].tolist()


def test_a_curve_prints_pickles_and_plots(monkeypatch):
    x, y, _ = ud.pauli(0)
    curve = ud.propagate(z, x + sp.I * y, np.linspace(0, 1, 5), {z: ud.Bloch(1, 0, 0)})
    assert np.allclose(curve.values, np.exp(2j * curve.times))
    assert repr(curve).startswith("Propagation to t = 1 on 4 strings")
    assert pickle.loads(pickle.dumps(curve)).values.tolist() == curve.values.tolist()
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("Agg")
    ax = curve.plot(label="one spin")
    real, imaginary = ax.lines
    assert (real.get_ydata() + 1j * imaginary.get_ydata()).tolist() == curve.values.tolist()
    assert ud.propagate(CHAIN, z, [0, 1]).plot(ax) is ax and len(ax.collections) == 3
    ax.figure.canvas.draw()
    pyplot.close(ax.figure)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        curve.plot()


def test_progress_goes_to_stderr_when_asked(capsys):
    ud.propagate(CHAIN, z, [1], progress=False)
    assert capsys.readouterr() == ("", "")
    ud.propagate(CHAIN, z, [1], progress=True)
    out, err = capsys.readouterr()
    assert not out and "strings" in err


c, cd = ud.fermion("c", 0)


@pytest.mark.parametrize(
    "change, error, message",
    [
        ({"times": [-1, 1]}, ValueError, "from 0 on"),
        ({"times": []}, ValueError, "from 0 on"),
        ({"times": [np.nan]}, ValueError, "from 0 on"),
        ({"times": [1j]}, ValueError, "from 0 on"),
        ({"times": sp.Symbol("t")}, TypeError, "from 0 on"),
        ({"times": [1e12]}, ud.LimitExceeded, "size_limit"),
        ({"threshold": 1}, ValueError, "threshold"),
        ({"threshold": "fine"}, TypeError, "threshold"),
        ({"H": sp.Symbol("J") * CHAIN}, ValueError, "J must have a"),
        ({"A": ud.LatticeSum(z, momentum=(sp.Symbol("q"),))}, ValueError, "q must have a"),
        ({"state": {ud.pauli(j)[2]: ud.Bloch(0, 0, sp.Symbol("p"))}}, ValueError, "p must have a"),
        ({"H": sp.I * CHAIN}, ValueError, "Hermitian"),
        ({"H": ud.LatticeSum(cd * c), "A": c}, ValueError, "Pauli operators and spins 1/2"),
        ({"H": sp.exp(z) * ud.boson()[0]}, ValueError, "Pauli operators and spins 1/2"),
        ({"D": [[-1, z]]}, ValueError, "not negative"),
        ({"D": [[1, z, ud.pauli(1)[0]]]}, ValueError, "conjugate"),
        ({"A": 0}, ValueError, "no autocorrelation"),
        ({"A": ud.pauli(2**39)[2]}, ud.LimitExceeded, "origin"),
        ({"state": "up"}, TypeError, "state is a dict"),
        ({"memory_limit": "1MB"}, ud.LimitExceeded, "Pass at least"),
        ({"workers": 0}, ValueError, "workers"),
        ({"directory": "run"}, TypeError, "no option 'directory'"),
    ],
)
def test_bad_arguments_are_refused(change, error, message):
    with pytest.raises(error, match=message):
        ud.propagate(**{"H": CHAIN, "A": z, "times": [1], **change})
