"""An oracle for the algebra: textbook matrices, and an evaluator that multiplies an expression as it is written."""

import itertools
from functools import reduce

import numpy as np
import scipy.linalg
import sympy as sp
from hypothesis import strategies as st
from sympy.physics.quantum import AntiCommutator, Commutator

import sympy_unidyn as ud

SCALARS = (1, -1, 2, sp.I, sp.Rational(1, 3), sp.sqrt(2))
PARITY = np.diag([1.0, -1.0])


def spin_matrices(s):
    m = np.arange(s, -s - 1, -1)
    plus = np.diag(np.sqrt(s * (s + 1) - m[1:] * (m[1:] + 1)), 1)
    return (plus + plus.T) / 2, (plus - plus.T) / 2j, np.diag(m), plus, plus.T


class Model:
    """Subsystems are added one by one. Matrices are compared on the states that truncation cannot reach."""

    def __init__(self):
        self.subsystems = []

    def add(self, operators, matrices, trusted=None, fermion=False):
        size = len(matrices[0])
        self.subsystems.append((dict(zip(operators, matrices, strict=True)), size, trusted or size, fermion))
        self._embedded = {}
        return self

    def boson(self, *label, levels=14, trusted=3):
        a = np.diag(np.sqrt(np.arange(1, levels)), 1)
        matrices = (a, a.T, (a + a.T) / 2**0.5, 1j * (a.T - a) / 2**0.5)
        return self.add(ud.boson(*label) + ud.quadratures(*label), matrices, trusted)

    def fermion(self, *label):
        c = np.array([[0.0, 1], [0, 0]])
        return self.add(ud.fermion(*label), (c, c.T), fermion=True)

    def spin(self, *label, s=None, stand_in=1.5):
        operators = ud.spin(*label, s=s) + ud.spin_ladder(*label, s=s)
        return self.add(operators, spin_matrices(stand_in if s is None else float(s)))

    def pauli(self, *site):
        return self.add(ud.pauli(*site), [2 * matrix for matrix in spin_matrices(0.5)[:3]])

    def transitions(self, name, levels, *index):
        E, unit = ud.transitions(name, levels, *index), np.eye(len(levels))
        pairs = list(itertools.product(range(len(levels)), repeat=2))
        return self.add(
            [E(levels[j], levels[k]) for j, k in pairs], [np.outer(unit[j], unit[k]) for j, k in pairs]
        )

    def free(self, operators, size=3):
        rng = np.random.default_rng(len(self.subsystems))
        matrices = [rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size)) for _ in operators]
        adjoints = [sp.adjoint(operator) for operator in operators]
        return self.add([*operators, *adjoints], matrices + [matrix.conj().T for matrix in matrices])

    @property
    def operators(self):
        return [operator for table, *_ in self.subsystems for operator in table]

    def _operator(self, operator):
        if operator not in self._embedded:
            (place,) = [j for j, (table, *_) in enumerate(self.subsystems) if operator in table]
            odd = self.subsystems[place][3]
            factors = [
                table[operator] if j == place else PARITY if odd and fermion and j < place else np.eye(size)
                for j, (table, size, _, fermion) in enumerate(self.subsystems)
            ]
            self._embedded[operator] = reduce(np.kron, factors).astype(complex)
        return self._embedded[operator]

    def _function(self, body, variable, matrix):
        if body == sp.exp(variable):
            return scipy.linalg.expm(matrix)
        if not np.allclose(matrix, matrix.conj().T) and not np.allclose(matrix, np.diag(np.diag(matrix))):
            rewritten = sp.expand(body.rewrite(sp.exp))
            terms = [term.as_independent(variable, as_Add=False) for term in sp.Add.make_args(rewritten)]
            return sum(
                complex(scalar) * scipy.linalg.expm(complex(sp.simplify(rest.diff(variable) / rest)) * matrix)
                for scalar, rest in terms
            )
        diagonal = np.allclose(matrix, np.diag(np.diag(matrix)))
        values, vectors = (np.diag(matrix), np.eye(len(matrix))) if diagonal else np.linalg.eigh(matrix)
        values = np.round(values, 13).astype(complex) + 0
        table = {value: complex(body.subs(variable, value.real + sp.I * value.imag)) for value in set(values)}
        return (vectors * [table[value] for value in values]) @ vectors.conj().T

    def matrix(self, expr):
        expr = sp.S(expr)
        identity = np.eye(np.prod([size for _, size, *_ in self.subsystems]), dtype=complex)
        if isinstance(expr, sp.Sum | sp.Product):
            *inner, (index, lower, upper) = expr.limits
            body = expr.func(expr.function, *inner) if inner else expr.function
            terms = [self.matrix(body.subs(index, value)) for value in range(int(lower), int(upper) + 1)]
            return (
                sum(terms, 0 * identity) if isinstance(expr, sp.Sum) else reduce(np.matmul, terms, identity)
            )
        if expr.is_Add:
            return sum(map(self.matrix, expr.args))
        if expr.is_commutative and not expr.has(sp.Sum):
            return complex(expr.doit()) * identity
        if expr.is_Mul:
            return reduce(np.matmul, map(self.matrix, expr.args))
        if expr.is_Pow and expr.exp.is_Integer:
            return np.linalg.matrix_power(self.matrix(expr.base), int(expr.exp))
        if isinstance(expr, Commutator | AntiCommutator):
            left, right = map(self.matrix, expr.args)
            return left @ right + (1 if isinstance(expr, AntiCommutator) else -1) * right @ left
        if isinstance(expr, sp.adjoint):
            return self.matrix(expr.args[0]).conj().T
        if isinstance(expr, ud.OperatorFunction):
            (variable,), body = expr.args[0].args
            if body.is_Pow and body.base == variable and body.exp.is_Integer:
                return np.linalg.matrix_power(self.matrix(expr.args[1]), int(body.exp))
            return self._function(body, variable, self.matrix(expr.args[1]))
        if expr.is_Function or expr.is_Pow:
            variable = sp.Dummy()
            (argument,) = [arg for arg in expr.args if not arg.is_commutative]
            return self._function(expr.xreplace({argument: variable}), variable, self.matrix(argument))
        return self._operator(expr)

    def assert_equal(self, first, second, values=None):
        masks = [np.arange(size) < trusted for _, size, trusted, _ in self.subsystems]
        block = np.ix_(*[reduce(np.kron, masks).astype(bool)] * 2)
        left, right = (
            (side if isinstance(side, np.ndarray) else self.matrix(sp.S(side).subs(values or {})))[block]
            for side in (first, second)
        )
        assert np.abs(left - right).max() <= 1e-9 * (1 + np.abs(left).max()), (first, second, values)


def polynomials(operators, scalars=SCALARS, degree=4, terms=3):
    words = st.lists(st.sampled_from(list(operators)), min_size=1, max_size=degree).map(
        lambda fs: sp.Mul(*fs)
    )
    term = st.tuples(st.sampled_from(list(scalars)), words).map(lambda pair: pair[0] * pair[1])
    return st.lists(term, min_size=1, max_size=terms).map(lambda parts: sp.Add(*parts))
