"""Seeded random models, made symmetric on purpose: the compiled engine with its group against the plain one."""

from random import Random

import numpy as np
import pytest
import sympy as sp

import sympy_unidyn as ud
from sympy_unidyn.lattice.models.integer_model import read_model
from sympy_unidyn.lattice.models.symmetry_search import point_group

h, q = sp.symbols("h q", real=True)
i, j = sp.symbols("i j", cls=sp.Wild)
# Each generates a cyclic group: rotations by 60°, 120°, 90° and 180°, and a mirror.
MAPS = [[[1, -1], [1, 0]], [[0, -1], [1, -1]], [[0, -1], [1, 0]], [[-1, 0], [0, -1]], [[0, 1], [1, 0]]]
LETTERS = {
    "pauli": lambda name, cell: ud.pauli(*cell, name=name),
    "spin": lambda name, cell: ud.spin(name, *cell, s=1),
    "fermion": lambda name, cell: ud.fermion(name, *cell),
}
STATES = {
    "pauli": ud.Bloch(sp.Rational(1, 3), (-1) ** j / 2, (-1) ** i / 5),
    "spin": ud.Level(i % 2),
    "fermion": ud.Fock((i + j) % 2),
}


def random_model(seed):
    """H, A, D and a state. The symmetry also moves the sublattices, and may turn the letters of Pauli sites."""
    random = Random(seed)
    family, names = random.choice(["pauli", "pauli", "fermion", "spin"]), random.choice(["a", "ab"])
    matrix, shift = np.array(random.choice(MAPS)), np.array(random.choice([(0, 0), (1, 0)]))
    swaps, turn = random.randrange(len(names)), random.randrange(2) * (family == "pauli")
    places = [(own, cell) for own in range(len(names)) for cell in ((0, 0), (1, 0), (0, 1))]

    def images(size):
        factors = [(*place, random.randrange(6)) for place in random.sample(places, size)]
        for _ in range(12):
            choices = [(LETTERS[family](names[own], map(int, cell)), x) for own, cell, x in factors]
            yield sp.Mul(*(letters[x % len(letters)] for letters, x in choices))
            factors = [((own + swaps) % 2, matrix @ r + own * shift, x + turn) for own, r, x in factors]

    sizes = (2, 2) if family == "fermion" else (2, 1)
    density = sum(images(sizes[0])) + h * sum(images(sizes[1]))
    momentum = random.choice([None, None, (sp.pi, sp.pi), (q, q), (sp.pi / 2, 0)])
    sign = random.choice([1, -1])
    observed = sum(sign**n * image for n, image in enumerate(images(random.choice(sizes))))
    A = random.choice([ud.LatticeSum(observed, momentum)] * 2 + [next(images(sizes[1]))])
    D = [[h, jump] for jump in images(1)] if random.random() < 0.3 else None
    state = {LETTERS[family](name, (i, j))[0]: STATES[family] for name in names}
    return ud.LatticeSum(density + ud.dagger(density)), A, D, state


@pytest.mark.parametrize("seed", range(30))
def test_the_group_changes_no_result(seed, use_engine):
    H, A, D, state = random_model(seed)
    found = []
    for engine in ("plain", "compiled"):
        use_engine(engine)
        r = ud.nested_commutators(H, A, 2, D=D)
        history = r._run.history
        layer = dict(history.terms(history.records[2].layer))
        values = A.has(q) or r.quench_coefficients(state=state)
        found.append((layer, r.string_counts(), values, D or A == 0 or r.moments()))
    assert found[0] == found[1]


def test_the_models_have_groups_to_test():
    assert sum(len(point_group(read_model(*random_model(seed)[:3])[0])) > 2 for seed in range(30)) >= 15
