"""Whatever we return stays correct under SymPy's own functions."""

import copy
import pickle
import subprocess
import sys

import pytest
import sympy as sp
from sympy import I, Rational, Sum, cos, exp, sin, sqrt
from sympy.physics.quantum import Dagger, Operator
from sympy.physics.quantum.boson import BosonOp
from sympy.physics.quantum.fermion import FermionOp
from sympy.physics.quantum.pauli import SigmaMinus, SigmaPlus, SigmaX, SigmaY, SigmaZ

import sympy_unidyn as ud
from sympy_unidyn import NO
from tests.explicit_matrices import Model

x, y = sp.symbols("x y")
i, j, k, n, N = sp.symbols("i j k n N", integer=True)
a, ad = ud.boson()
Q, P = ud.quadratures()
Ix, Iy, Iz = ud.spin("I")
Ip, Im = ud.spin_ladder("I")
A, B = ud.operators("A B")
VALUES = {x: Rational(1, 3), y: Rational(-2, 7), n: 2, k: 2, N: 3}


def c(index):
    return ud.fermion("c", index)[0]


BOSON, SPIN, FREE = Model().boson("a", levels=40), Model().spin("I"), Model().free([A, B])
CHAIN = Model().fermion("c", 1).fermion("c", 2).fermion("c", 3)
RESULTS = [
    (BOSON, (x * a + ad / (1 + y)) ** 3),
    (BOSON, (a + ad) ** 4),
    (BOSON, a * ad**2 * a * sqrt(2) + cos(x) ** 2 * a + sin(x) ** 2 * a),
    (BOSON, a**2 * ad**n * x),
    (BOSON, a * cos(x * ad * a) * ad + exp(x * ad + a / 4)),
    (BOSON, exp(I * x * Q + I * P / 2) * Q + cos(x * Q) ** 2 * P),
    (BOSON, a * sqrt(ad * a + 1 + x) + ad / (ad * a + 1 + x)),
    (SPIN, cos(x * Iz) * Ix * cos(x * Iz) + sin(x * Iz) * Ix * sin(x * Iz)),
    (SPIN, sin(x * Iz) * Ix * cos(x * Iz) + exp(y * Ix) * exp(x * Iy) * exp(-y * Ix)),
    (SPIN, sin(Ix + x * Iy) ** 2 + Ip * exp(x * Iz) * Im),
    (FREE, (A + x * B) ** 2 + A**-1 * B * Dagger(A) + exp(A / 3 + x * B)),
    (FREE, A * B * A * B * x + B * A * B * y - A**-1 * B**-1 * A**-1),
    (CHAIN, Sum(x * c(i), (i, 1, N)) * Dagger(c(k)) - Dagger(c(k)) * Sum(c(i), (i, 1, N))),
    (CHAIN, c(k) * Sum(x * Dagger(c(i + 1)) * c(i), (i, 1, N - 1)) * c(1)),
    (CHAIN, Sum(c(i), (i, 1, N)) * Sum(y**i * Dagger(c(i)), (i, 1, N - 1)) + x * c(k) * Dagger(c(1))),
]


def through_cse(expr):
    replacements, (reduced,) = sp.cse(expr)
    return reduced.subs(replacements[::-1])


REWRITES = {
    "expand": sp.expand,
    "expand trig": lambda expr: sp.expand(expr, trig=True),
    "simplify": sp.simplify,
    "trigsimp": sp.trigsimp,
    "powsimp": sp.powsimp,
    "factor_terms": sp.factor_terms,
    "together": sp.together,
    "cse": through_cse,
    "doit": lambda expr: expr.doit(),
    "doit after subs": lambda expr: expr.subs(VALUES).doit(),
    "evalf": lambda expr: expr.evalf(),
    "evalf after subs": lambda expr: expr.subs(VALUES).evalf(),
    "deepcopy": copy.deepcopy,
    "pickle": lambda expr: pickle.loads(pickle.dumps(expr)),
    "Dagger twice": lambda expr: Dagger(Dagger(expr)),
}


@pytest.mark.parametrize("rewrite", REWRITES.values(), ids=REWRITES)
@pytest.mark.parametrize("model, expr", RESULTS)
def test_results_survive(model, expr, rewrite):
    model.assert_equal(rewrite(NO(expr)), expr, VALUES)


def central_difference(model, expr, at):
    step = Rational(1, 10**4)
    near = [model.matrix(expr.subs({**VALUES, x: at + m * step})) for m in (-2, -1, 1, 2)]
    return (near[0] - 8 * near[1] + 8 * near[2] - near[3]) / (12 * float(step))


@pytest.mark.parametrize("model, expr", RESULTS)
def test_derivatives_are_right_or_left_unevaluated(model, expr):
    derivative = NO(expr).diff(x)
    if derivative.has(sp.Derivative):
        assert expr.has(Ix + x * Iy, A / 3 + x * B)
    else:
        model.assert_equal(central_difference(model, expr, VALUES[x]), derivative, VALUES)


@pytest.mark.parametrize(
    "model, expr", [row for row in RESULTS if not row[1].has(Ix + x * Iy, A / 3 + x * B)][:-3]
)
def test_series(model, expr):
    series = NO(expr).series(x, 0, 2).removeO()
    model.assert_equal(series.subs(x, 0), expr.subs(x, 0), VALUES)
    model.assert_equal(central_difference(model, expr, 0), series.diff(x), VALUES)


def test_series_of_functions_keeps_the_order():
    assert NO(NO(exp(x * (A + x * B))).series(x, 0, 4).removeO()) == NO(
        1 + x * A + x**2 * (B + A**2 / 2) + x**3 * (A * B + B * A) / 2 + x**3 * A**3 / 6
    )
    assert NO(exp(A + x * B)).series(x, 0, 2).has(sp.Derivative)  # the scalar chain rule would be wrong


def test_derivative_of_an_exponential_of_a_linear_form():
    assert NO(NO(exp(x * ad + a)).diff(x) - exp(x * ad + a) * (ad - Rational(1, 2))) == 0


def test_subs_reaches_symbols_but_neither_labels_nor_rules():
    a2 = ud.boson("a", 2)[0]
    assert (a2**2).subs(2, 3) == a2**3
    assert ud.boson("x", "x", x)[0].subs(x, 1) == ud.boson("x", "x", 1)[0]
    assert ud.boson("a", k + 1)[0].subs(k, 1) == a2 == ud.boson("a", k)[0].subs(k, 2.0)
    q, p = ud.operators("q p", lambda q, p: {(q, p): I * x}, hermitian=True)
    assert NO(p * q).subs(x, 1) == q * p - I
    assert NO(cos(x * Iz)).subs(x, 0) == 1
    assert NO(cos(x * Iz)).subs(Iz, 2) == cos(2 * x)


@pytest.mark.parametrize("modules", ["numpy", "math", "mpmath", "scipy"])
@pytest.mark.parametrize("expr", [A * B - B * A, x * a, NO(cos(x * Iz))])
def test_lambdify_refuses_operators(expr, modules):
    for arguments in ([x], [x, A, B, a, Iz]):
        with pytest.raises(ud.UniDynError, match="to_numpy"):
            sp.lambdify(arguments, expr, modules)


def test_substituting_matrices_is_right_or_refused():
    matrices = {A: sp.Matrix([[0, 1], [1, 0]]), B: sp.Matrix([[1, 0], [0, -1]])}
    assert (A * B - B * A).subs(matrices, simultaneous=True) == sp.Matrix([[0, -2], [2, 0]])
    with pytest.raises(ud.UniDynError, match="to_matrix"):
        (A * B - B * A).subs(matrices)


def test_lambdify_takes_scalar_results():
    assert sp.lambdify([x, y], ud.commutator(x * a, cos(y) * ad))(2, 0) == 2


def test_sympys_own_operators_are_accepted():
    b, f = BosonOp("a"), FermionOp("f")
    assert NO(b * Dagger(b)) == ad * a + 1 == NO(b * ad)
    assert ud.anticommutator(f, Dagger(f)) == 1
    assert NO(SigmaX(1) * SigmaY(1) - I * SigmaZ(1)) == 0
    assert ud.commutator(SigmaPlus(), SigmaMinus()) == ud.pauli()[2]
    assert NO(exp(x * b)) == NO(exp(x * a))


@pytest.mark.parametrize("unknown", [sp.Symbol("M", commutative=False), Operator("M")])
def test_an_unknown_operator_commutes_with_nothing(unknown):
    assert NO(a * unknown * ad) == a * unknown * ad
    assert NO(a * ad * unknown * (Ix + 1)) == sp.expand((ad * a + 1) * unknown * (Ix + 1))
    assert ud.commutator(unknown, Iz) == unknown * Iz - Iz * unknown
    assert ud.dagger(a * unknown) == Dagger(unknown) * ad
    assert NO((unknown + unknown**2) / unknown) == 1 + unknown


def test_importing_changes_nothing_in_sympy_and_loads_nothing_heavy():
    script = """
import sys, sympy, sympy.physics.quantum.boson, sympy.physics.quantum.fermion, sympy.physics.quantum.pauli
def snapshot():
    modules = [module for name, module in sys.modules.items() if name.startswith("sympy.")]
    classes = {value for module in modules for value in vars(module).values() if isinstance(value, type)}
    return {(cls, name): id(value) for cls in classes for name, value in vars(cls).items() if name != "_count"}
before, hooks = snapshot(), dict(sympy.Basic._constructor_postprocessor_mapping)
import sympy_unidyn
after = snapshot()
assert all(after[key] == value for key, value in before.items())
classes = {cls for cls, _ in before}
assert {key for key in after if key[0] in classes} == set(before)
assert hooks == sympy.Basic._constructor_postprocessor_mapping
assert not {"numba", "matplotlib", "dask", "qutip"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
