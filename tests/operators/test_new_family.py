"""Families that the package does not know, each defined by its rules and one operator class."""

import pickle
from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import sympy_unidyn as ud
from sympy_unidyn.errors import InvalidInput
from sympy_unidyn.families.enveloping import Enveloping
from sympy_unidyn.families.family import ONE, Band, Family
from sympy_unidyn.operators.factories import generators
from sympy_unidyn.operators.generators import FamilyOperator
from sympy_unidyn.scalars.conversion import to_scalar

t = sp.Symbol("t", real=True)


class Clock(Family):
    """The monomials U^a V^b, with U|k⟩ = |k + 1⟩ and V|k⟩ = ω^k |k⟩. Small letters are the inverses."""

    kind, rank = "clock", 10

    def __init__(self, order):
        super().__init__()
        self.parameters = self.dimension = order
        self.levels = tuple(range(order))

    def _phase(self, power):
        return sp.expand_complex(sp.exp(2 * sp.pi * sp.I * power / self.dimension))

    def multiply(self, left, right):
        powers = tuple((x + y) % self.dimension for x, y in zip(left, right, strict=True))
        return ((powers if any(powers) else None, to_scalar(self._phase(left[1] * right[0]))),)

    def generator(self, generator):
        last = self.dimension - 1
        return (({"U": (1, 0), "u": (last, 0), "V": (0, 1), "v": (0, last)}[generator], 1),)

    def powers(self, local):
        return [(letter, power) for letter, power in zip("UV", local, strict=True) if power]

    def adjoint_generator(self, generator):
        return generator.swapcase()

    def stems(self, name):
        return {letter: letter + name for letter in "UuVv"}

    def bands(self, generator, level, dimension):
        sign = 1 if generator.isupper() else -1
        if generator in "Uu":
            return [Band(sign), Band(sign * (1 - dimension))]
        return [Band(0, self._phase(sign * k), level == k) for k in self.levels]

    def trace(self, local):
        return 0


clock_family = cache(Clock)


class ClockOperator(FamilyOperator, family=Clock):
    def _family(self, order):
        return clock_family(int(order))

    def _latex_parts(self):
        return self._stem(), "", []

    def _source(self, name_and_index):
        position = "UuVv".index(self.generator)
        return f"clock({self.site.family.dimension}, {', '.join(name_and_index)})[{position}]"


def clock(order, name="w", *index):
    return generators(clock_family(order), name, index, "UuVv")


class Euclidean(Enveloping):
    """Translations and the rotation of a plane. Its letters are a spin's, and it has no matrices or states."""

    kind, rank = "euclidean", 11

    def adjoint_generator(self, generator):
        return generator

    def stems(self, name):
        return {letter: name + letter for letter in "xyz"}


class Majorana(Family):
    """One Hermitian operator whose square is 1. Its letter is a spin's, and it has no matrices, trace or states."""

    kind, rank, dimension, fermionic = "majorana", 12, 2, True

    def multiply(self, left, right):
        return ONE

    def generator(self, generator):
        return (("x", 1),)

    def powers(self, local):
        return [("x", 1)]

    def adjoint_generator(self, generator):
        return generator

    def stems(self, name):
        return {"x": name}

    def is_odd(self, local):
        return True


EUCLIDEAN = Euclidean("xyz", {(2, 0): [(1, to_scalar(sp.I))], (2, 1): [(0, to_scalar(-sp.I))]})
MAJORANA = Majorana()


class EuclideanOperator(FamilyOperator, family=Euclidean):
    def _family(self):
        return EUCLIDEAN


class MajoranaOperator(FamilyOperator, family=Majorana):
    def _family(self):
        return MAJORANA


def majorana(index):
    return generators(MAJORANA, "gamma", [index], "x")[0]


def clock_matrices(order):
    return np.roll(np.eye(order), 1, axis=0), np.diag(np.exp(2j * np.pi * np.arange(order) / order))


@pytest.mark.parametrize("order", [3, 4])
def test_ordering_matrices_trace_and_levels(order):
    U, u, V, v = clock(order)
    shift, phase = clock_matrices(order)
    expr = (V + 2 * U + v * u) ** 3 * sp.adjoint(U + sp.I * V)
    matrix = np.linalg.matrix_power(phase + 2 * shift + phase.conj() @ shift.T, 3)
    matrix = matrix @ (shift + 1j * phase).conj().T
    assert ud.NO(U**order) == 1
    assert np.allclose(ud.to_numpy(expr, {U: None}), matrix)
    assert np.allclose(ud.to_numpy(ud.NO(expr), {U: None}), matrix)
    assert np.allclose(np.array(ud.to_matrix(V * U, {U: None}), dtype=complex), phase @ shift)
    assert np.isclose(complex(ud.normalized_trace(expr)), np.trace(matrix) / order)
    for level in range(order):
        assert np.isclose(complex(ud.expect(expr, {U: ud.Level(level)})), matrix[level, level])


def test_evolution_beside_a_known_family():
    U, u, V, _ = clock(4)
    X, _, Z = ud.pauli()
    shift, phase = clock_matrices(4)
    propagator = expm(-0.7j * np.kron(shift + shift.T, np.diag([1, -1])))
    expected = propagator @ np.kron(phase, [[0, 1], [1, 0]]) @ propagator.conj().T
    evolved = ud.evolve((U + u) * Z, t, V * X)
    assert np.allclose(ud.to_numpy(evolved, {U: None, Z: None}, {t: 0.7}), expected)


def test_a_function_is_averaged_through_the_familys_own_rules():
    U, u, _, _ = clock(4)
    shift, _ = clock_matrices(4)
    value = ud.expect(sp.exp(t * (U + u)), {U: ud.Level(1)})
    assert np.isclose(complex(value.subs(t, 0.3)), expm(0.3 * (shift + shift.T))[1, 1])


def test_printing_and_pickling():
    V = clock(3, "w", 2)[2]
    assert (str(V), sp.latex(V), sp.srepr(V)) == ("Vw[2]", "{Vw_{2}}", "clock(3, 'w', Integer(2))[2]")
    assert pickle.loads(pickle.dumps(V)) == V


def test_rules_alone_give_ordering_and_evolution():
    px, py, rotation = generators(EUCLIDEAN, "e", [], "xyz")
    assert ud.commutator(px, py) == 0
    assert ud.evolve(rotation, t, px) == px * sp.cos(t) + py * sp.sin(t)
    first, second = majorana(1), majorana(2)
    assert ud.NO(first**2) == 1
    assert ud.evolve(sp.I * first * second, t, first) == first * sp.cos(2 * t) - second * sp.sin(2 * t)
    j, k = sp.symbols("j k", integer=True)
    assert ud.anticommutator(majorana(j), majorana(k)) == 2 * sp.KroneckerDelta(j, k)
    assert ud.anticommutator(majorana(j), ud.fermion()[0]) == 0


@pytest.mark.parametrize("operator", [generators(EUCLIDEAN, "e", [], "z")[0], majorana(1)], ids=str)
def test_what_a_family_does_not_provide_is_refused(operator):
    for call in (ud.to_numpy, ud.to_matrix):
        with pytest.raises(InvalidInput, match="fixes no matrix"):
            call(operator, {operator: 2})
    with pytest.raises(InvalidInput, match="trace"):
        ud.normalized_trace(operator)
    with pytest.raises(InvalidInput, match="have no states"):
        ud.vev(operator)
    for state in (ud.Level(0), ud.Fock(0), ud.Thermal(0), ud.Coherent(1), ud.Bloch(0, 0, 1)):
        with pytest.raises(InvalidInput, match="have no states"):
            ud.expect(operator, {operator: state})
    with pytest.raises(InvalidInput, match="SymPy has no operator"):
        ud.to_sympy(operator)


def test_levels_without_matrices_and_strings_without_two_levels_are_refused(monkeypatch):
    monkeypatch.setattr(Majorana, "levels", (0, 1))
    with pytest.raises(InvalidInput, match="has no matrices"):
        ud.expect(majorana(1), {majorana(1): ud.Level(0)})
    monkeypatch.setattr(Majorana, "bands", lambda *_: [Band(1)])
    monkeypatch.setattr(Majorana, "dimension", 3)
    with pytest.raises(InvalidInput, match="Jordan-Wigner"):
        ud.to_numpy(majorana(1), {majorana(1): None})


@pytest.mark.parametrize(("kind", "rank"), [("spin", 2), ("other", 2)])
def test_a_kind_or_rank_in_use_is_refused(kind, rank):
    with pytest.raises(InvalidInput, match="of its own"):

        class Other(FamilyOperator, family=type("Other", (Family,), {"kind": kind, "rank": rank})):
            pass
