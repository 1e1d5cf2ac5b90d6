"""Perturbation series that were pickled in format 1."""

import pickle
from pathlib import Path

import sympy as sp

import sympy_unidyn as ud


def test_a_stored_series_has_its_terms_and_can_still_transform():
    static, periodic = pickle.loads((Path(__file__).parent / "effective-format-1.pickle").read_bytes())
    (w, g), (a, ad) = sp.symbols("w g"), ud.boson()
    assert list(static) == [w * ad * a, 0, -(g**2) / w] and static.transform(a) == a - g / w
    assert periodic[1] == g**2 / w and periodic.generator.has(a)
