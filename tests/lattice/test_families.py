"""Fermions, spins, levels, momenta, dissipators and large groups: one suite for every engine, judged by matrices."""

import numpy as np
import pytest
import sympy as sp

import sympy_unidyn as ud
from sympy_unidyn.lattice.general import GeneralRun
from sympy_unidyn.lattice.models.integer_model import read_model, read_operators
from sympy_unidyn.lattice.models.symmetry_search import point_group
from sympy_unidyn.lattice.results import NestedCommutators
from sympy_unidyn.lattice.storage.layer import PackedLayer
from tests.lattice.models import J, h, heisenberg, hop, hubbard, ising, occupation, steps, string, v
from tests.lattice.rings import Ring

S, P, I = ud.LatticeSum, ud.PauliString, sp.I
q, k, g = sp.symbols("q k gamma")
HALF = sp.S.Half


def c(*index):
    return ud.fermion("c", *index)[0]


def spin(x, s=1, name="S"):
    return ud.spin(name, x, s=s)


def ladder(x, s=1):
    return ud.spin_ladder("S", x, s=s)


def E(x, j, k):
    return ud.transitions("E", "gef", x)(j, k)


def exchange(first, second):
    return sum(a * b for a, b in zip(first, second, strict=True))


SPINLESS = S(hop(c(0), c(1)) + v * occupation(c(0)) * occupation(c(1)))
CURRENT = I * (ud.dagger(c(0)) * c(1) - ud.dagger(c(1)) * c(0))
XXZ = S(P("XX") + P("YY") + J * P("ZZ"))
CHAIN = S(P("XX") + h * P("Z") + J * P("X"))
LOWER = P("X") - I * P("Y")
HOLSTEIN = hop(c(0), c(1)) + h * occupation(c(0)) * P("X") + J * P("Z")

# H, A, D, and the cells of a ring that holds two steps.
CHAINS = {
    "spinless": (SPINLESS, S(CURRENT), [], 6),
    "Hubbard": (*hubbard(1), [], 4),
    "pairing and far hopping": (
        S(hop(c(0), c(2)) + hop(ud.dagger(c(0)), c(1)) * h),
        S(occupation(c(0))),
        [],
        6,
    ),
    "one fermion": (SPINLESS, c(2), [], 6),
    "fermion wave": (SPINLESS, S(c(0), momentum=q), [], 6),
    "fermions and spins": (S(HOLSTEIN), S(P("Y") * CURRENT), [], 4),
    "spin 1/2": (S(exchange(spin(0, HALF), spin(1, HALF))), spin(0, HALF)[2], [], 6),
    "spin 1": (S(exchange(spin(0), spin(1)) + h * spin(0)[2] ** 2), spin(0)[0], [], 5),
    "ladders": (S(ladder(0)[0] * ladder(1)[1] * J + spin(0)[0] * spin(1)[2]), S(spin(0)[2]), [], 4),
    "spin 3/2": (S(spin(0, 1.5)[2] * spin(1, 1.5)[2] + h * spin(0, 1.5)[0]), S(spin(0, 1.5)[1]), [], 3),
    "spin 2": (S(spin(0, 2)[2] * spin(1, 2)[2] + h * spin(0, 2)[0]), S(spin(0, 2)[1]), [], 3),
    "two sizes": (
        S(exchange(spin(0), spin(0, HALF, "T")) + J * spin(1)[2] * spin(0, HALF, "T")[2]),
        S(spin(0)[0]),
        [],
        3,
    ),
    "levels": (
        S(E(0, "g", "e") * E(1, "e", "f") + E(0, "e", "g") * E(1, "f", "e") + h * E(0, "g", "g")),
        S(E(0, "e", "e")),
        [],
        4,
    ),
    "symbolic momentum": (XXZ, S(P("Z"), momentum=q), [], 6),
    "momentum pi": (CHAIN, S(P("XY") + P("Z"), momentum=sp.pi), [], 6),
    "momentum 2 pi/3": (XXZ, S(P("IZ") + P("XY"), momentum=2 * sp.pi / 3), [], 6),
    "shifted momentum": (CHAIN, S(P("IZ") + P("Y"), momentum=q + sp.pi), [], 6),
    "decay": (CHAIN, S(P("Z")), [[g, LOWER / 2]], 6),
    "local decay": (CHAIN, P("IY"), [[g, LOWER / 2], [h, P("Z")]], 6),
    "shared jumps": (XXZ, S(P("Z")), [[g, LOWER + P("IZ")], [I * h, P("X"), P("IY")]], 6),
    "decay of a wave": (CHAIN, S(P("Z"), momentum=q), [[g, LOWER]], 6),
    "only decay": (0, S(P("ZZ")), [[g, LOWER]], 4),
    "fermion loss": (SPINLESS, S(CURRENT), [[g, c(0) + 2 * c(1)], [h, occupation(c(0))]], 6),
    "dephased fermion": (SPINLESS, c(0), [[g, occupation(c(0))]], 6),
    "spin decay": (S(spin(0)[0] * spin(1)[0]), S(spin(0)[2]), [[g, ladder(0)[1]]], 4),
    "level decay": (S(E(0, "g", "e") * E(1, "e", "g")), E(0, "e", "e"), [[g, E(0, "e", "f")]], 5),
}


def values(size):
    return {v: 0.7, h: -1.3, J: 0.4, g: 0.9, q: 2 * np.pi / size, k: 4 * np.pi / size}


def general(H, A, order, D=None):
    return NestedCommutators(GeneralRun(read_operators(H, A, D), order, False))


@pytest.fixture(params=["plain", "compiled", "general"])
def commutators(request, use_engine):
    if request.param == "general":
        return general
    use_engine(request.param)
    return lambda H, A, order, D=None: ud.nested_commutators(H, A, order, D=D)


@pytest.mark.parametrize("name", CHAINS)
def test_operators_equal_matrices_on_a_ring(name, commutators):
    H, A, D, size = CHAINS[name]
    ring = Ring([size], [sp.S(H), A], values(size))
    assert abs(ring.matrix(commutators(H, A, 2, D)[2]) - ring.layers(H, A, 2, D)[2]).max() < 1e-9


@pytest.mark.parametrize(
    "name, size",
    [
        ("spinless", 8),
        ("one fermion", 6),
        ("fermion wave", 8),
        ("spin 1/2", 6),
        ("spin 1", 5),
        ("ladders", 5),
        ("spin 3/2", 4),
        ("spin 2", 4),
        ("levels", 5),
        ("symbolic momentum", 7),
        ("momentum pi", 8),
        ("momentum 2 pi/3", 9),
        ("shifted momentum", 8),
    ],
)
def test_moments_equal_matrices_on_a_ring(name, size, each_engine):
    H, A, _, _ = CHAINS[name]
    ring = Ring([size], [H, A], values(size))
    assert np.allclose(ring.numbers(ud.moments(H, A, 2)), ring.moments(H, A, 2))


def bonds(pairs, letters):
    return sum(string((x + a, 0, 0), (x + b, *cell)) for a, b, cell in pairs for x in letters)


def field(names):
    return sum(string((f"Z{name}", 0, 0)) for name in names)


TRIANGULAR = [("a", "a", cell) for cell in ((1, 0), (0, 1), (1, 1))]
HONEYCOMB = [("a", "b", cell) for cell in ((0, 0), (-1, 0), (0, -1))]
KAGOME = [
    (a, b, cell)
    for a, b, far in (("a", "b", (-1, 0)), ("a", "c", (0, -1)), ("b", "c", (1, -1)))
    for cell in ((0, 0), far)
]
KITAEV = sum(bonds([pair], letter) for pair, letter in zip(HONEYCOMB, "XYZ", strict=True))
FCC = sum(string(("X", 0, 0, 0), ("X", *cell)) for cell in [*steps(3), (1, -1, 0), (0, 1, -1), (1, 0, -1)])
a, b = (lambda *cell, name=name: ud.fermion(name, *cell)[0] for name in "ab")
GRAPHENE = sum(
    hop(a(0, 0), b(*cell)) + v * occupation(a(0, 0)) * occupation(b(*cell)) for *_, cell in HONEYCOMB
)
CHIRALITY = sum(
    sp.LeviCivita(*map("XYZ".index, t)) * P("".join(t)) for t in sp.utilities.iterables.permutations("XYZ")
)
Z2, Z3 = string(("Z", 0, 0)), string(("Z", 0, 0, 0))

# H, A, D, an order, and the size of the group.
LATTICES = {
    "triangular": (S(bonds(TRIANGULAR, "X") + h * field("a")), S(field("a")), [], 5, 12),
    "triangular, local": (S(bonds(TRIANGULAR, "XYZ")), string(("Za", 4, -7)), [], 3, 24),
    "honeycomb": (S(bonds(HONEYCOMB, "X") + h * field("ab")), S(field("a") - field("b")), [], 6, 12),
    "honeycomb, local": (S(bonds(HONEYCOMB, "X") + h * field("ab")), field("b"), [], 6, 6),
    "kagome": (S(bonds(KAGOME, "X") + h * field("abc")), S(field("abc")), [], 4, 12),
    "Kitaev": (S(KITAEV), S(sum(string((x + y, 0, 0)) for x in "XYZ" for y in "ab")), [], 4, 12),
    "fcc": (S(FCC + h * Z3), S(Z3), [], 3, 48),
    "Heisenberg": (heisenberg(2), Z2, [], 4, 16),
    "chirality": (
        S(P("XX") + P("YY") + P("ZZ") + J * (P("XIX") + P("YIY") + P("ZIZ"))),
        S(CHIRALITY),
        [],
        3,
        12,
    ),
    "Dzyaloshinskii-Moriya": (S(P("XY") - P("YX") + h * P("ZZ")), S(P("X")), [], 5, 2),
    "Hubbard": (*hubbard(2), [], 3, 32),
    "Hubbard chain": (*hubbard(1), [], 5, 16),
    "graphene": (S(GRAPHENE), S(occupation(a(0, 0)) - occupation(b(0, 0))), [], 4, 24),
    "staggered": (heisenberg(2), S(Z2, momentum=(sp.pi, sp.pi)), [], 4, 16),
    "stripe": (ising(2)[0], S(string(("X", 0, 0), ("Y", 1, 0)), momentum=(sp.pi, q)), [], 4, 1),
    "diagonal wave": (ising(2)[0], S(string(("Z", 2, 1)), momentum=(q, q)), [], 5, 2),
    "two waves": (ising(2)[0], S(Z2, momentum=(q, k)), [], 4, 1),
    "K point": (S(bonds(HONEYCOMB, "X") + h * field("ab")), S(field("ab"), momentum=(q, -q)), [], 5, 2),
    "decay": (ising(2)[0], Z2, [[g, string(("X", 0, 0)) - I * string(("Y", 0, 0))]], 5, 8),
    "spin 1": (S(exchange(spin(0), spin(1))), spin(0)[2], [], 4, 4),
    "large couplings": (
        S(2**70 * hop(c(0), c(1)) + (2**40 + 1) * occupation(c(0)) * occupation(c(1))),
        S(CURRENT),
        [],
        5,
        4,
    ),
}


def sums(r, D):
    polarized = r._run.history.model.counts_letters
    return r.string_counts(), D or r.moments(), polarized and r.quench_coefficients()


@pytest.mark.parametrize("name", LATTICES)
def test_results_do_not_depend_on_the_group(name, use_engine):
    H, A, D, order, size = LATTICES[name]
    assert len(point_group(read_model(H, A, D)[0])) == size
    use_engine("plain")
    expected = ud.nested_commutators(H, A, order, D=D)
    assert expected[1] == general(H, A, 1, D)[1]
    use_engine("compiled")
    for symmetry in (True, False):
        r = ud.nested_commutators(H, A, order, D=D, symmetry=symmetry)
        history = r._run.history
        assert isinstance(history.records[order].layer, PackedLayer)
        assert dict(history.terms(history.records[order].layer)) == expected._run.history.records[order].layer
        assert sums(r, D) == sums(expected, D)


@pytest.mark.parametrize("name", CHAINS)
def test_the_compiled_engine_equals_the_plain_one(name, use_engine):
    H, A, D, _ = CHAINS[name]
    use_engine("plain")
    expected = ud.nested_commutators(H, A, 4, D=D)
    use_engine("compiled")
    r = ud.nested_commutators(H, A, 4, D=D)
    history = r._run.history
    assert dict(history.terms(history.records[4].layer)) == expected._run.history.records[4].layer
    assert sums(r, D) == sums(expected, D)


@pytest.mark.parametrize(
    "H, A, expected",
    [
        (SPINLESS, S(CURRENT), [v**2 / 2, v**4 / 2 + 5 * v**2 / 2, v**6 / 2 + 21 * v**4 / 2 + 35 * v**2]),
        (*hubbard(1), [v**2 / 2, v**4 / 2 + 9 * v**2 / 2, v**6 / 2 + 29 * v**4 / 2 + 100 * v**2]),
        (*hubbard(2), [v**2 / 2, v**4 / 2 + 17 * v**2 / 2, v**6 / 2 + 30 * v**4 + 424 * v**2]),
        (*LATTICES["spin 1"][:2], [sp.Rational(8, 3), sp.Rational(196, 9), sp.Rational(7076, 27)]),
        (*CHAINS["spin 1/2"][:2], [1, sp.Rational(11, 4)]),
        # Free fermions have ω = ε(k + q) - ε(k) = 4 sin(q/2) sin(k + q/2), with k uniform.
        (
            S(hop(c(0), c(1))),
            S(ud.dagger(c(0)) * c(0), momentum=q),
            [4 - 4 * sp.cos(q), 36 - 48 * sp.cos(q) + 12 * sp.cos(2 * q)],
        ),
    ],
)
def test_known_moments(H, A, expected, each_engine):
    assert ud.moments(H, A, len(expected)) == [1, *expected]


@pytest.mark.parametrize("shift", [0, sp.pi])
def test_a_symbolic_momentum_may_become_zero(shift, commutators):
    """The constants of the density sum to zero at every other momentum."""
    density, D = P("IZ") + P("XX") + h, [[g, LOWER + P("IZ")]]
    found = [x.subs(q, -shift) for x in commutators(CHAIN, S(density, momentum=q + shift), 3, D)]
    assert found == list(commutators(CHAIN, S(density), 3, D))


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: ud.moments(S(c(0) + ud.dagger(c(0))), S(CURRENT), 2), "odd in fermions"),
        (lambda: ud.moments(SPINLESS + S(c(0) * P("X")), c(0), 2), "odd in fermions"),
        (lambda: ud.nested_commutators(SPINLESS, c(0), 2, D=[[g, c(0)]]), "A must be even"),
        (lambda: ud.nested_commutators(SPINLESS, S(CURRENT), 2, D=[[g, c(0) + 1]]), "one parity"),
        (lambda: ud.nested_commutators(XXZ, P("Z"), 2, D=[[g, S(P("X"))]]), "A jump operator is local"),
        (lambda: ud.nested_commutators(XXZ, P("Z"), 2, D=[[g, Z2]]), "mix lattice dimensions"),
        (lambda: ud.nested_commutators(XXZ, S(P("Z")) ** 2, 1, D=[[g, LOWER]]), "With D on a lattice"),
        (lambda: ud.moments(XXZ, P("Z"), 2, D=[[g, LOWER]]), "not Hermitian"),
        (lambda: ud.nested_commutators(XXZ, P("Z"), 2, D=[[g, LOWER]]).moments(), "not Hermitian"),
        (lambda: ud.moments(XXZ + P("X"), S(P("Z")), 1), "LatticeSum for both"),
        (lambda: S(ud.spin("S", 0)[2]), "spins of a given size"),
        (lambda: S(ud.boson("a", 0)[0]), "A LatticeSum holds"),
        (lambda: S(P("Z"), momentum=(q, k)), "needs as many"),
        (lambda: S(P("Z"), momentum=I), "a real number or a symbol"),
        (lambda: S(P("Z"), momentum="q"), "momentum is a tuple"),
        (lambda: S(P("Z"), momentum=q).series(q, 0, 2), "no series in its momentum"),
    ],
)
def test_models_that_are_refused(call, message):
    with pytest.raises(ud.UniDynError, match=message):
        call()


@pytest.mark.parametrize("number", [0.7, 1e-9])
def test_a_float_momentum_gives_floats(number):
    second = ud.moments(XXZ, S(P("Z"), momentum=number), 1)[1]
    assert second.is_Float and abs(second / (32 * np.sin(number / 2) ** 2) - 1) < 1e-14
    assert not ud.nested_commutators(XXZ, S(P("Z"), momentum=number), 1)[1].has(sp.exp)
