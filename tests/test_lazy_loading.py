"""The package loads its parts on first use, and behaves as if it had loaded them all."""

import pickle
import subprocess
import sys
from importlib import import_module

import pytest

import sympy_unidyn as ud

FRESH_SESSION = """
import pickle, sys
import sympy as sp
import sympy_unidyn as ud

def has_loaded(*names):
    return any(name in sys.modules for name in names)

assert {"NO", "operators", "moments"} <= set(dir(ud)) and not hasattr(ud, "nothing")
assert ud.bch_coeff("AAB") == sp.Rational(1, 12)
assert not has_loaded("sympy.physics", "numpy", "sympy_unidyn.kernel")

with sp.evaluate(False), ud.size_limit(1):
    ud.NO
a = pickle.loads(sys.stdin.buffer.read())
A, B = ud.operators("A B")
from sympy.physics.quantum import Commutator, Operator
assert isinstance(a, Operator) and Commutator(a, a.adjoint()).doit() == 1
assert ud.commutator(*ud.quadratures("a")) == sp.I
assert not has_loaded("sympy_unidyn.lattice", "sympy_unidyn.lindblad")

assert ud.lattice.moments is ud.moments
assert set(ud.__all__) <= set(vars(ud))
from sympy_unidyn import *
assert operators is ud.operators and callable(operators) and bch(A, B, order=1) == A + B
assert not has_loaded("numba", "matplotlib", "dask", "qutip")
"""


def test_a_fresh_session():
    subprocess.run([sys.executable, "-c", FRESH_SESSION], input=pickle.dumps(ud.boson()[0]), check=True)


def test_the_names_are_those_of_the_subpackages():
    modules = [import_module(f"sympy_unidyn.{name}") for name in ud._SUBPACKAGES]
    public = [(name, getattr(module, name)) for module in modules for name in module.__all__]
    assert sorted(ud.__all__) == sorted(["__version__", "size_limit", *(name for name, _ in public)])
    assert all(getattr(ud, name) is value for name, value in public)


def test_an_unknown_name():
    with pytest.raises(AttributeError, match="no attribute 'evolv'"):
        ud.evolv  # noqa: B018
    with pytest.raises(ImportError):
        from sympy_unidyn.lie import evolve  # noqa: F401


def test_the_package_can_be_sent_to_a_worker():
    assert pickle.loads(pickle.dumps(ud)) is ud
