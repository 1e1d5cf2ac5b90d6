"""Inputs that several benchmarks use."""

import sympy as sp

import sympy_unidyn as ud


def bose_hubbard(modes: int) -> tuple[sp.Expr, sp.Expr]:
    """An open chain with symbolic J and U, not in normal order, and the sum of b² over its modes."""
    J, U = sp.symbols("J U")
    b, bd = zip(*(ud.boson("b", site) for site in range(modes)), strict=True)
    hopping = [J * (b[j] * bd[j + 1] + b[j + 1] * bd[j]) for j in range(modes - 1)]
    return sp.Add(*hopping, *(U * (bd[j] * b[j]) ** 2 for j in range(modes))), sp.Add(*(x**2 for x in b))


def pairs_under_sums(pairs: int) -> tuple[sp.Expr, sp.Expr]:
    """a[p0] a[p1] … times the sum of f(q0, q1, …) a†[q0] a†[q1] … over every q, and the same without f and sums."""
    p, q = sp.symbols(f"p:{pairs}"), sp.symbols(f"q:{pairs}")
    down, up = (sp.Mul(*(ud.boson("a", j)[side] for j in indices)) for side, indices in enumerate((p, q)))
    return down * sp.Sum(sp.Function("f")(*q) * up, *((index, -sp.oo, sp.oo) for index in q)), down * up
