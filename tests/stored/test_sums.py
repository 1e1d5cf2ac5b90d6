"""Sums, integrals and commutators in results, as pickled in format 1."""

import pickle
from pathlib import Path

import pytest
import sympy as sp

import sympy_unidyn as ud

p, t = sp.symbols("p t", real=True)
i, N = sp.symbols("i N", integer=True)


def results():
    """What ``sums-format-1.pickle`` was made from."""
    (a, ad), (b, _) = ud.boson("a", i), ud.boson("b", p, continuous=True)
    return [
        ud.NO(sp.Sum(ad * a, (i, 1, N))),
        ud.NO(sp.Integral(p * b, (p, 0, t))),
        ud.bch(*ud.operators("A B"), order=2),
        ud.NO(sp.Integral(sp.exp(sp.I * p), (p, 0, t))),
        ud.NO(sp.Sum(1 / i - 1 / (i + 1), (i, 1, sp.oo))),
    ]


def test_they_keep_their_values_and_their_hooks():
    stored = pickle.loads((Path(__file__).parent / "sums-format-1.pickle").read_bytes())
    assert [ud.NO(old - new) for old, new in zip(stored, results(), strict=True)] == [0] * 5
    assert sp.lambdify(t, stored[3])(float(sp.pi)) == pytest.approx(2j)
    assert float(stored[4].expand()) == pytest.approx(1)
