import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sympy_unidyn.lie.tables.wide_integers import WideIntegers


@given(st.lists(st.integers(-(2**130), 2**130), min_size=4, max_size=4), st.integers(0, 2**32))
def test_sums_grow_past_any_fixed_width(start, seed):
    rng = np.random.default_rng(seed)
    everything = np.arange(4)
    wide, exact = WideIntegers(start, everything), np.array(start, dtype=object)
    for _ in range(200):
        targets, sources = rng.permutation(4)[:3], rng.integers(4, size=3)
        wide.add(targets, sources)
        exact[targets] += exact[sources]
    assert wide.take(everything).tolist() == exact.tolist()
