"""Lattice operators as sparse matrices on a ring or a torus, built without the package's algebra."""

from functools import cache, reduce
from itertools import product
from math import prod

import numpy as np
import sympy as sp
from scipy import sparse

import sympy_unidyn as ud
from sympy_unidyn.operators.polynomial_reader import SiteOperator, site_operators


def local_matrix(operator):
    family, name = operator.site.family, operator.generator
    size = family.dimension
    if family.kind == "transition":
        return np.outer(*np.eye(size)[list(name)])
    if family.kind == "fermion":
        return np.eye(2, k=1 if name == "-" else -1)
    s = (size - 1) / 2
    m = s - np.arange(size)
    up = np.diag(np.sqrt(s * (s + 1) - m[1:] * (m[1:] + 1)), 1)
    matrices = {"+": up, "-": up.T, "x": (up + up.T) / 2, "y": (up - up.T) / 2j, "z": np.diag(m)}
    return matrices[name] * (2 if family.kind == "pauli" else 1)


def sublattice(site):
    return site.name, tuple(entry for entry in site.index if isinstance(entry, str))


class Ring:
    """Sites are ordered by cell, then by name. Fermions get Jordan-Wigner strings in that order."""

    def __init__(self, edges, operators, values=()):
        self.edges, self.values = edges, dict(values)
        self.families = dict(
            sorted({sublattice(op.site): op.site.family for op in site_operators(operators)}.items())
        )
        self.cells = list(product(*map(range, edges)))
        self.sites = list(product(self.cells, self.families))
        self.size = prod(self.families[own].dimension for _, own in self.sites)
        self.identity = sparse.identity(self.size, complex, "csr")
        self._generator = cache(self._new_generator)

    def _new_generator(self, operator, shift):
        cell = [x for x in operator.site.index if not isinstance(x, str)]
        cell = tuple((x + step) % edge for x, step, edge in zip(cell, shift, self.edges, strict=True))
        place, factors = self.sites.index((cell, sublattice(operator.site))), []
        for k, (_, own) in enumerate(self.sites):
            passed = k < place and operator.site.fermionic and self.families[own].fermionic
            factors.append(np.diag([1, -1]) if passed else np.eye(self.families[own].dimension))
        factors[place] = local_matrix(operator)
        return reduce(lambda a, b: sparse.kron(a, b, "csr"), map(sparse.csr_array, factors))

    def number(self, scalar):
        return complex(sp.S(scalar).subs(self.values))

    def matrix(self, expr, shift=None):
        expr, shift = sp.S(expr), shift or self.cells[0]
        if isinstance(expr, ud.LatticeSum):
            q = [self.number(x) for x in expr.momentum] or [0] * len(self.edges)
            return sum(np.exp(1j * np.dot(q, r)) * self.matrix(expr.density, r) for r in self.cells)
        if isinstance(expr, SiteOperator):
            return self._generator(expr, shift)
        if expr.is_commutative:
            return self.number(expr) * self.identity
        if expr.is_Add:
            return sum(self.matrix(term, shift) for term in expr.args)
        scalars, factors = expr.args_cnc() if expr.is_Mul else ([], [expr.base] * int(expr.exp))
        return self.number(sp.Mul(*scalars)) * reduce(
            lambda a, b: a @ b, (self.matrix(f, shift) for f in factors)
        )

    def layers(self, H, A, order, D=()):
        """Lⁿ A, where iL is the adjoint Lindbladian."""
        H, found, jumps = self.matrix(H), [self.matrix(A)], []
        for (rate, *sides), cell in product(D, self.cells):
            jumps.append(
                (self.number(rate), self.matrix(sides[-1], cell).conj().T, self.matrix(sides[0], cell))
            )
        for _ in range(order):
            X = found[-1]
            loss = sum(g * (a @ X @ b - (a @ b @ X + X @ a @ b) / 2) for g, a, b in jumps)
            found.append(H @ X - X @ H - 1j * loss)
        return found

    def moments(self, H, A, order):
        norms = [np.sum(abs(X.data) ** 2) for X in self.layers(H, A, order)]
        return np.array(norms) / norms[0]

    def quench(self, H, A, order, rho, D=()):
        """In a state given as a vector or a density matrix, and per cell for a LatticeSum."""
        cells = len(self.cells) if A.has(ud.LatticeSum) else 1
        layers = self.layers(H, A, order, D)
        values = [np.vdot(rho, X @ rho) if rho.ndim == 1 else X.multiply(rho.T).sum() for X in layers]
        return np.array(values) * 1j ** np.arange(order + 1) / cells

    def numbers(self, exprs):
        return np.array([self.number(expr) for expr in exprs])
