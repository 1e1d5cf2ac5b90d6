"""A signal from dense matrices: the state as a density matrix, and each step as a matrix exponential."""

from functools import reduce

import numpy as np
import sympy as sp
from scipy.linalg import expm

import sympy_unidyn as ud
from sympy_unidyn.operators.polynomial_reader import site_operators
from tests.explicit_matrices import Model, spin_matrices


def written_out(expr, values):
    """The expression at these values. Finite sums and products are written out, and a series has 25 terms."""

    def listed(binder):
        *inner, (index, lower, upper) = binder.limits
        body = binder.func(binder.function, *inner) if inner else binder.function
        terms = (written_out(body, {index: j}) for j in range(lower, 25 if upper is sp.oo else upper + 1))
        return (sp.Add if isinstance(binder, sp.Sum) else sp.Mul)(*terms)

    expr = sp.S(expr).subs(values)
    closed = lambda x: not any(sp.Tuple(*x.limits[-1][1:]).free_symbols)  # noqa: E731
    while binders := [
        x for x in sp.preorder_traversal(expr) if isinstance(x, sp.Sum | sp.Product) and closed(x)
    ]:
        expr = expr.xreplace({binders[0]: listed(binders[0])})
    return expr


def _local_density(state, site, size, values):
    def number(x):
        return complex(sp.S(x).subs(values))

    levels = np.arange(size)
    if isinstance(state, ud.Coherent):
        lowering = np.diag(np.sqrt(levels[1:]), 1)
        ket = expm(number(state.alpha) * lowering.T)[:, 0]
        return np.outer(ket, ket.conj())
    if isinstance(state, ud.Thermal):
        nbar = number(state.nbar)
        return np.diag([1 - nbar, nbar] if site.fermionic else (nbar / (1 + nbar)) ** levels)
    x, y, z, *_ = spin_matrices((size - 1) / 2)
    if isinstance(state, ud.Bloch):
        return np.eye(2) / 2 + number(state.px) * x + number(state.py) * y + number(state.pz) * z
    if isinstance(state, ud.SpinCoherent):
        ket = (expm(-1j * number(state.phi) * z) @ expm(-1j * number(state.theta) * y))[:, 0]
        return np.outer(ket, ket.conj())
    level = number(state.n if isinstance(state, ud.Fock) else state.label).real
    return np.diag(levels == ((size - 1) / 2 - level if site.family.kind == "spin" else level)).astype(float)


def matrix_signal(steps, observable, state, values, levels=None, any_size=1.5):
    steps = [(written_out(H, values), complex(sp.S(time).subs(values))) for H, time in steps]
    observable, operator = written_out(observable, values), written_out(getattr(state, "operator", 1), values)
    base = {
        (op.site.name, op.site.index): x
        for key, x in getattr(state, "base", state).items()
        for op in site_operators([key])
    }
    found = site_operators([observable, operator, *(H for H, _ in steps)])
    sites = sorted({op.site.key: op.site for op in found}.values(), key=lambda site: site.key)
    levels = levels or {1: 22, 2: 8}.get(sum(site.family.kind == "boson" for site in sites), 4)
    traced = {op.site.key for op in site_operators([operator])} if isinstance(state, ud.Mixed) else ()
    model, factors = Model(), []
    for site in sites:
        label, family = (site.name, *site.index), site.family
        {
            "boson": lambda: model.boson(*label, levels=levels),  # noqa: B023
            "fermion": lambda: model.fermion(*label),  # noqa: B023
            "spin": lambda: model.spin(*label, s=family.size and float(family.size), stand_in=any_size),  # noqa: B023
            "pauli": lambda: model.pauli(*site.index),  # noqa: B023
            "transition": lambda: model.transitions(site.name, family.levels, *site.index),  # noqa: B023
        }[family.kind]()
        size, own = model.subsystems[-1][1], {}
        local = base.get((site.name, site.index))
        for (name, index), x in base.items():
            if local is None and name == site.name and index and isinstance(index[0], sp.Wild):
                local, own = x, {index[0]: site.index[0]}
        local = local or ud.Fock(0)
        factors.append(
            np.eye(size) if site.key in traced else _local_density(local, site, size, values | own)
        )
    rho, matrix = reduce(np.kron, factors), model.matrix(operator)
    rho = matrix @ rho if isinstance(state, ud.Mixed) else matrix @ rho @ matrix.conj().T
    for H, time in steps:
        propagator = expm(-1j * time * model.matrix(H))
        rho = propagator @ rho @ propagator.conj().T
    return np.trace(rho @ model.matrix(observable)) / np.trace(rho)
