"""One suite for the plain, the compiled and the general engine, with explicit matrices as the judge."""

from functools import reduce
from itertools import product

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sympy_unidyn as ud
from sympy_unidyn.lattice.engine import plain
from sympy_unidyn.lattice.engine.stepping import History, Options
from sympy_unidyn.lattice.general import GeneralRun
from sympy_unidyn.lattice.models import symmetry
from sympy_unidyn.lattice.models.integer_model import read_model, read_operators
from sympy_unidyn.lattice.models.model import Geometry, Model, add_into, monomial
from sympy_unidyn.lattice.models.symmetry_search import point_group
from sympy_unidyn.lattice.results import NestedCommutators
from sympy_unidyn.lattice.storage.layer import PackedLayer
from tests.lattice.models import J, h, ising, mixed_field_chain, results, steps, string

S, P = ud.LatticeSum, ud.PauliString
theta = sp.Symbol("theta")
MATRICES = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}

BONDS = [string(("X", 0, 0), ("X", *step)) for step in steps(2)]
Z2 = string(("Z", 0, 0))
CURRENT = string(("X", 0, 0), ("Y", 1, 0)) - string(("Y", 0, 0), ("X", 1, 0))
KITAEV = string(("Xa", 0, 0), ("Xb", 0, 0)) * J + sum(
    string((f"{letter}a", 0, 0), (f"{letter}b", *cell)) for letter, cell in (("Y", (-1, 0)), ("Z", (0, -1)))
)
HONEYCOMB = sum(string(("Xa", 0, 0), ("Xb", *cell)) for cell in ((0, 0), (-1, 0), (0, -1)))
STRAINED = HONEYCOMB + string(("Xa", 0, 0), ("Xb", 0, 0))
KAGOME = sum(
    string((f"X{a}", 0, 0), (f"X{b}", *cell))
    for a, b, far in (("a", "b", (-1, 0)), ("a", "c", (0, -1)), ("b", "c", (1, -1)))
    for cell in ((0, 0), far)
)
PLAQUETTE = string(*(("X", *cell) for cell in product((0, 1), repeat=2)))


def field(names):
    return sum(string((f"Z{name}", 0, 0)) for name in names)


# Each with an order, and the size of its point group.
MODELS = {
    "chain": (*mixed_field_chain(), 7, 2),
    "square": (*ising(2), 6, 8),
    "cubic": (*ising(3), 5, 48),
    "anisotropic": (S(BONDS[0] + J * BONDS[1] + h * Z2), S(Z2), 5, 4),
    "chiral": (S(sum(BONDS) + J * CURRENT + h * Z2), S(Z2), 4, 2),
    "odd observable": (ising(2)[0], S(CURRENT), 6, 4),
    "d-wave observable": (ising(2)[0], S(BONDS[0] - BONDS[1]), 6, 8),
    "less symmetric observable": (ising(2)[0], S(BONDS[0] + string(("X", 0, 0), ("Y", 1, 1))), 4, 1),
    "local observable": (ising(2)[0], string(("Z", 3, -2)), 5, 8),
    "local bond": (ising(3)[0], string(("X", 0, 0, 1), ("X", 0, 1, 1)), 4, 16),
    "local odd observable": (ising(2)[0], CURRENT, 5, 4),
    "weight 3": (S(P("XZX") + h * P("YY") + J * P("ZZZ")), S(P("Z") + 2), 4, 2),
    "weight 4": (S(PLAQUETTE + h * Z2), S(Z2), 5, 8),
    "long range": (S(P({0: "X", 70: "X"}) + P("YY") + h * P("Z")), S(P("Z")), 4, 2),
    "strained honeycomb": (S(STRAINED + h * field("ab")), S(field("ab")), 6, 4),
    "staggered honeycomb": (S(STRAINED + h * field("ab")), S(field("a") - field("b")), 6, 4),
    "Kitaev": (S(KITAEV + h * field("ab")), S(field("a")), 4, 1),
    "kagome": (S(KAGOME + h * field("abc")), S(field("abc")), 4, 12),
    "rationals": (
        S(P("XX") / 3 + (h - sp.Rational(5, 7)) * P("Z") + P("X")),
        S(P("Z") / 2 + J * P("Y")),
        4,
        2,
    ),
    "huge couplings": (
        S(-(10**45) * P("XX") + (2**63 - 1) * P("Z") - 2**63 * P("X")),
        S(3**50 * P("Z")),
        6,
        2,
    ),
    "one-word couplings": (S((2**40 + 1) * P("XX") - 2**31 * P("Z") - 3 * P("X")), S(-P("Z")), 6, 2),
    "functions": (S(P("XX") / h + sp.cos(theta) * P("X") + sp.sin(theta) * P("Z")), S(P("Z")), 4, 2),
    "complex": (
        S(P("XX") + sp.I * h * P("Z") + sp.exp(sp.I * theta) * P("X")),
        S(P("X") + sp.I * P("Y")),
        4,
        2,
    ),
    "finite": (sum(P({k: "X", k + 1: "X"}) + h * P({k: "Z"}) for k in range(40)), P({31: "Z"}), 7, 1),
    "conserved": (S(P("XX") + P("YY") + J * P("ZZ")), S(P("Z")), 3, 4),
    "no Hamiltonian": (0, S(P("Z")), 2, 4),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_compiled_engine_equals_the_plain_one(name, use_engine):
    H, A, order, group = MODELS[name]
    assert len(point_group(read_model(H, A)[0])) == group
    use_engine("plain")
    expected = ud.nested_commutators(H, A, order)
    use_engine("compiled")
    for use_symmetry in (True, False):
        r = ud.nested_commutators(H, A, order, symmetry=use_symmetry)
        assert isinstance(r._run.history.records[1].layer, PackedLayer)
        assert r[order] == expected[order]
        assert results(r) == results(expected)
    assert ud.moments(H, A, order) == expected.moments()
    assert ud.quench_coefficients(H, A, order) == expected.quench_coefficients()


@pytest.mark.parametrize("name", MODELS)
def test_the_plain_engine_equals_the_general_one(name, use_engine):
    H, A, _, _ = MODELS[name]
    use_engine("plain")
    r, general = ud.nested_commutators(H, A, 2), NestedCommutators(GeneralRun(read_operators(H, A), 2, False))
    assert list(r) == list(general)
    if not A.has(ud.LatticeSum):
        assert results(r) == results(general)


def dense(terms, size):
    """The matrix of (number, {site: letter}) terms."""
    return sum(
        c * reduce(np.kron, [MATRICES[letters.get(k, "I")] for k in range(size)]) for c, letters in terms
    )


def matrix_results(H, A, order, size, p):
    state = reduce(
        np.kron, [(np.eye(2) + sum(x * MATRICES[a] for x, a in zip(p, "XYZ", strict=True))) / 2] * size
    )
    layers = [A]
    for _ in range(order):
        layers.append(H @ layers[-1] - layers[-1] @ H)
    moments = [np.vdot(layer, layer).real / np.vdot(A, A).real for layer in layers]
    return moments, [1j**n * np.sum(state.T * layer) for n, layer in enumerate(layers)]


letter_maps = st.dictionaries(st.integers(0, 4), st.sampled_from("XYZ"), min_size=1, max_size=4)
numbers = st.sampled_from([1, -2, 3, 1j, 0.5])
finite_terms = st.lists(
    st.tuples(numbers, letter_maps), min_size=1, max_size=5, unique_by=lambda t: str(sorted(t[1].items()))
)


@pytest.mark.parametrize("engine", ["plain", "compiled", "general"])
def test_finite_systems_equal_matrices(engine, use_engine):
    use_engine("plain" if engine == "general" else engine)

    @given(finite_terms, finite_terms)
    @settings(max_examples=25)
    def check(hamiltonian, observable):
        H, A = (
            sum(sp.nsimplify(c) * P(letters) for c, letters in terms) for terms in (hamiltonian, observable)
        )
        r = ud.nested_commutators(H, A, 4)
        if engine == "general":
            r = NestedCommutators(GeneralRun(read_operators(H, A), 4, False))
        p = (0.3, -0.4, 0.5)
        moments, values = matrix_results(dense(hamiltonian, 5), dense(observable, 5), 4, 5, p)
        assert np.allclose(np.array(r.moments(), float), moments)
        assert np.allclose(np.array(r.quench_coefficients(p), complex), values)

    check()


def test_a_lattice_sum_equals_a_long_enough_ring(each_engine):
    size, p = 8, (0.6, 0.1, -0.7)
    density = [(1, "XX"), (2, "ZY"), (-3, "Z"), (0.5, "X")]

    def ring(terms):
        shifted = [
            (c, {(k + j) % size: a for j, a in enumerate(text)}) for c, text in terms for k in range(size)
        ]
        return dense(shifted, size)

    moments, values = matrix_results(ring(density), ring([(1, "Y")]), 3, size, p)
    r = ud.nested_commutators(S(sum(c * P(text) for c, text in density)), S(P("Y")), 3)
    assert np.allclose(np.array(r.moments(), float), moments)
    assert np.allclose(np.array(r.quench_coefficients(p), complex), np.array(values) / size)


@st.composite
def symmetric_models(draw):
    """Random terms, summed over the group that two random elements generate."""
    dimension, sublattices, periodic = draw(st.integers(1, 3)), draw(st.integers(1, 2)), draw(st.booleans())
    geometry = Geometry(dimension, sublattices, periodic)
    about_origin = Model(geometry, (), {}, {})
    axes, signs = (
        st.permutations(range(dimension)).map(tuple),
        st.tuples(*[st.sampled_from([1, -1])] * dimension),
    )
    elements = st.builds(
        symmetry.about_centre,
        st.just(about_origin),
        st.builds(symmetry.axis_matrix, axes, signs),
        st.permutations(range(sublattices)).map(tuple),
        st.sampled_from([1, -1]),
    )
    generators = draw(st.lists(elements, min_size=1, max_size=2))
    sites = st.builds(
        geometry.site, st.tuples(*[st.integers(0, 1)] * dimension), st.integers(0, sublattices - 1)
    )
    strings = st.dictionaries(sites, st.integers(1, 3), min_size=1, max_size=3)
    codes = st.builds(monomial, st.tuples(st.integers(0, 1), st.integers(0, 1), st.integers(0, 2)))
    weights = st.sampled_from([1, -1, 2, -7, 2**62, -(2**64)])

    def operator(count, anchored, signed):
        terms = {}
        for letters, code, weight in draw(
            st.lists(st.tuples(strings, codes, weights), min_size=1, max_size=count)
        ):
            seed = tuple(sorted(letters.items()))
            orbit, waiting = {}, [(geometry.anchored(seed) if anchored else seed, weight)]
            while waiting:
                member, value = waiting.pop()
                if member not in orbit:
                    orbit[member] = value
                    for g in generators:
                        image = symmetry.image(about_origin, g, member)[0]
                        image = geometry.anchored(image) if anchored else image
                        waiting.append((image, value * g.character if signed else value))
            for member, value in orbit.items():
                add_into(terms.setdefault(member, {}), code, value)
        return {member: found for member, found in terms.items() if found}

    return Model(
        geometry,
        draw(st.sampled_from([(0, 1), (1, 0)])),
        operator(3, True, False),
        operator(2, periodic, True),
    )


def test_random_symmetric_models(compiled):
    @given(symmetric_models())
    @settings(max_examples=40)
    def check(model):
        layers = [model.observable]
        while len(layers) < 6 and plain.work(model, layers[-1]) < 6000:
            layers.append(plain.commute(model, layers[-1].items()))
        history = History(model, point_group(model))
        history.extend(len(layers) - 1, True, True, True, Options(workers=1, progress=False))
        for record, terms in zip(history.records, layers, strict=True):
            assert dict(history.terms(record.layer)) == terms
            expected = plain.sums(model, terms, True, True)
            assert (record.sums.strings, record.sums.norm) == (expected.strings, expected.norm)
            assert {k: v for k, v in record.sums.expectation.items() if v} == {
                k: v for k, v in expected.expectation.items() if v
            }

    check()


def test_many_parameters(use_engine):
    """Too many for the exponents of a moment to share one word."""
    fields = sp.symbols("h:45")
    H = sum(P({k: "X", k + 1: "X"}) + g * P({k: "Z"}) + g**2 * P({k: "X"}) for k, g in enumerate(fields))
    A = sum(P({k: "Z"}) for k in range(45))
    use_engine("plain")
    expected = ud.moments(H, A, 3)
    use_engine("compiled")
    assert ud.moments(H, A, 3) == expected


def test_boxes_too_large_for_rows_go_back_to_plain_python(use_engine):
    H = S(string(("X", 0, 0), ("X", 90, 90)) + sum(BONDS) + h * Z2)
    use_engine("plain")
    expected = ud.nested_commutators(H, S(Z2), 5)
    use_engine("compiled")
    r = ud.nested_commutators(H, S(Z2), 5)
    assert [isinstance(record.layer, PackedLayer) for record in r._run.history.records[1::4]] == [True, False]
    assert results(r) == results(expected)


def test_four_dimensions(compiled):
    # Z meets 2d bonds, each giving a string with the coefficient 2i.
    assert ud.moments(*ising(4), 2)[:2] == [1, 32]


def test_the_sums_outgrow_their_tables(use_engine):
    g = sp.symbols("g:6")
    H = S(g[0] * P("XX") + g[1] * P("YY") + g[2] * P("ZZ") + g[3] * P("X") + g[4] * P("Y") + g[5] * P("Z"))
    use_engine("plain")
    expected = results(ud.nested_commutators(H, S(P("Z")), 6))
    use_engine("compiled")
    assert results(ud.nested_commutators(H, S(P("Z")), 6)) == expected
