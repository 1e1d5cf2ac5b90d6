"""``tidy``: every rewrite is exact, and the forms that it promises."""

import os
import subprocess
import sys
from random import Random

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Abs, Integral, Sum, cos, cosh, exp, factorial, oo, pi, sin, sinc, sinh, sqrt, tan, tanh

import sympy_unidyn as ud
from tests.dynamics.systems import ONE, D, I, J, P, Q, S, a, ad, assert_evolves, b, bd, na, nb, t, w
from tests.textbook.resonance import WEAK, Fx, Fy, beta, wI

i = sp.I
x, y, k = sp.symbols("x y k")
r, p = sp.Symbol("r", real=True), sp.Symbol("p", negative=True)
m, n = sp.symbols("m n", integer=True, nonnegative=True)
W = sqrt(x**2 + y**2)

ANGLES = [
    x,
    y / 2,
    x + y,
    2 * x,
    x * y,
    W,
    W / 2,
    r,
    p * x,
    x + pi / 3,
    sqrt(x**2),
    Abs(r),
    i * y,
    sqrt(x * y),
]
WEIGHTS = [
    x,
    y,
    r,
    i,
    W,
    1 / W,
    1 / (x + W),
    1 / (x - y),
    1 / (x + i * y),
    sqrt(x),
    sqrt(y),
    sqrt(-x),
    sqrt(1 / x),
]
WEIGHTS += [
    sqrt(x**2),
    sqrt(p),
    Abs(r),
    sqrt(2),
    sp.cbrt(x),
    x**y,
    sp.conjugate(x),
    sp.log(x),
    exp(i * pi / 3),
]
FUNCTIONS = [
    cos,
    sin,
    cos,
    sin,
    cosh,
    sinh,
    tan,
    tanh,
    sinc,
    exp,
    lambda z: exp(i * z),
    lambda z: exp(-i * z),
]
FUNCTIONS += [lambda z: sqrt(cos(z)), lambda z: sqrt(exp(2 * i * z)), lambda z: 1 / (1 + cos(z))]


def random_scalar(rng):
    """A product of sums in a few angles, multiplied out, so that there is something to find."""
    angles, weights = rng.sample(ANGLES, 2), [*rng.sample(WEIGHTS, 2), 1, -1, 2]

    def term():
        return rng.choice(weights) * rng.choice(FUNCTIONS)(rng.choice(angles)) ** rng.choice((0, 1, 1, 2))

    product = sp.Mul(*(term() + term() for _ in range(rng.randint(1, 2))))
    return sp.expand_mul(product, deep=False) + rng.choice((0, term()))


def assert_equal(first, second, rng):
    """At complex values, and on the negative axis, where the branch cuts are."""
    for size in (
        lambda: rng.randint(-150, 150) + i * rng.randint(1, 150) * rng.choice((1, -1)),
        lambda: -rng.randint(1, 150),
    ):
        values = {x: size() / sp.Integer(101), y: size() / sp.Integer(103)}
        values |= {r: sp.Rational(rng.choice((-7, 5)), 9), p: -sp.Rational(3, 7)}
        one, other = (complex(expr.xreplace(values).evalf(30)) for expr in (first, second))
        assert one == pytest.approx(other, rel=1e-10, abs=1e-12), values


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_every_rewrite_is_exact(seed):
    expr = random_scalar(rng := Random(seed))
    assert_equal(expr, sp.sympify(ud.tidy(expr)), rng)


@pytest.mark.parametrize(
    "expr, short",
    [
        (cos(x) ** 2 + sin(x) ** 2, 1),
        (3 - 4 * cos(x) + cos(2 * x), 8 * sin(x / 2) ** 4),
        (cos(x) + i * sin(x), exp(i * x)),
        ((exp(x) - exp(-x)) / (exp(x) + exp(-x)), tanh(x)),
        (exp(-x / 2) / (2 * cosh(x / 2) - sinh(x / 2)), 2 / (exp(x) + 3)),
        (exp(-x) / (1 - exp(-x)), 1 / (exp(x) - 1)),
        (k / (cosh((x + y) / 2) * cosh((x - y) / 2)), 2 * k / (cosh(x) + cosh(y))),
        ((y * sinh(x) + (k + cos(t)) * cosh(x)) / cosh(x), k + cos(t) + y * tanh(x)),
        (exp(x * (1 - k / (k + 1))), exp(x / (k + 1))),
        (1 / (k + i * w) + 1 / (k - i * w), 2 * k / (k**2 + w**2)),
        ((x**2 - y**2) * cos(x) / (x - y), (x + y) * cos(x)),
        (1 / (W - x) - 1 / (W + x), 2 * x / y**2),
        (0.5 * exp(i * x) + 0.5 * exp(-i * x), cos(x)),
        (sin(t * sqrt(x**2)) / sqrt(x**2), sin(t * x) / x),
        (sqrt(x**2) * cos(t * sqrt(x**2 + 2 * x * y + y**2)), sqrt(x**2) * cos(t * (x + y))),
        (sin(t * Abs(r)) / Abs(r), sin(r * t) / r),
        ((cos(x) ** 2 - sin(x) ** 2) ** n, cos(2 * x) ** n),
        (sp.Piecewise((1 - sin(x) ** 2, r > 0), (0, True)), sp.Piecewise((cos(x) ** 2, r > 0), (0, True))),
        (sp.Matrix([1 - sin(x) ** 2]), sp.Matrix([cos(x) ** 2])),
        (sp.Eq(y, 2 * sin(x) * cos(x)), sp.Eq(y, sin(2 * x))),
        (I.x * cos(x) ** 2 + I.x * sin(x) ** 2 + a * ad - ad * a, I.x + 1),
    ],
    ids=str,
)
def test_short_forms(expr, short):
    assert ud.tidy(expr) == short


@pytest.mark.parametrize(
    "expr",
    [
        sqrt(x * y) - sqrt(x) * sqrt(y),
        sqrt(x) * sqrt(1 / x),
        sqrt(exp(2 * i * x)) * exp(-i * x),
        sin(t * Abs(r)),
        cos(Abs(x)),
        Sum(sqrt(k**2), (k, -n, n)) ** 2,
        Sum(x**n * k, (n, 0, oo)) - Sum(x**k * n, (k, 0, oo)),
        cos(x) ** 500 + sin(x) ** 500,
        x**100000 + cos(x) - 1,
        sp.oo * x,
        sp.nan,
    ],
    ids=str,
)
def test_what_has_no_shorter_form_stays(expr):
    assert ud.tidy(expr) == expr


def test_a_real_quotient_is_not_factored_into_complex_parts():
    short = (cos(t) ** 2 + k**2 * sin(t) ** 2) * sp.coth(x)
    found = ud.tidy(sp.expand((cos(t) ** 2 + k**2 * sin(t) ** 2) * (1 + 2 / (exp(2 * x) - 1))))
    assert sp.count_ops(found) <= sp.count_ops(short) + 1
    assert complex((found - short).subs({t: 0.3, k: 0.7j, x: -0.4})) == pytest.approx(0)


def test_a_sum_too_long_to_search_is_factored():
    power = (cos(x) + sp.log(y) + x + y) ** 4
    assert ud.tidy(sp.expand(power)) == power


@pytest.mark.parametrize(
    "first, second",
    [
        (Sum(x**n / factorial(n), (n, 0, oo)), Sum(x**m / factorial(m), (m, 0, oo))),
        (Sum(x**n / factorial(n), (n, 0, oo)), Sum(x**k / factorial(k), (k, 0, oo))),
        (Sum(x**n / factorial(n), (n, 1, oo)), Sum(x ** (k + 1) / factorial(k + 1), (k, 0, oo))),
        (Sum(cos(n * x) ** 2, (n, 0, m)), Sum(1 + cos(2 * k * x), (k, 0, m)) / 2),
        (Sum(x**n * y**m, (n, 0, m), (m, 0, oo)), Sum(x**m * y**k, (m, 0, k), (k, 0, oo))),
        (Integral(exp(-t * x**2), (x, 0, 1)), Integral(exp(-t * r**2), (r, 0, 1))),
        (sp.Product(cos(n * x), (n, 1, m)), sp.Product(cos(k * x), (k, 1, m))),
    ],
    ids=str,
)
def test_equal_sums_cancel(first, second):
    assert ud.tidy(first - second) == 0
    assert ud.tidy(first * I.z - second * I.z) == 0


def test_a_phase_cycle_is_combined():
    def scan(phase):
        pulse = cos(phase) * Fx + sin(phase) * Fy
        return ud.evolve_sequence([(pulse, beta), (WEAK, t), (pulse, pi / 2)], I.z)

    cycle = ud.tidy(sum((-1) ** step * scan(step * pi / 2) for step in range(4)))
    assert cycle == -4 * sin(beta) * sin(J * t / 2) * cos(wI * t) * (I.x * S.y + I.y * S.x)


def test_shared_factors_of_operators_are_written_once():
    u, ud_ = ud.boson("u")
    total = a + b + u
    H = (w - J) * (na + nb + ud_ * u) + J * (ad + bd + ud_) * total
    result = ud.evolve(H, -t, a)
    textbook = exp(-i * w * t) * (exp(i * J * t) * a + (exp(-2 * i * J * t) - exp(i * J * t)) * total / 3)
    assert sp.count_ops(result) <= sp.count_ops(textbook)
    assert_evolves(result, [(H, -t)], a, dict.fromkeys((a, b, u), (4, 2)), seeds=(2,))
    assert ud.evolve(ONE.y, beta, 3 * ONE.z**2 - 2) == 3 * (cos(beta) * ONE.z + sin(beta) * ONE.x) ** 2 - 2


def test_the_power_of_a_long_image_is_not_multiplied_out():
    H = P**2 / (2 * w) + D * Q
    assert ud.evolve(H, t, Q**40) == (Q - t * P / w - D * t**2 / (2 * w)) ** 40


def test_the_other_spin_state_leaves_no_pole():
    field = ud.evolve((D + 2 * k * S.z) * na + w * (a + ad), -t, a)
    value = ud.expect(field, {S.z: ud.Bloch(0, 0, 1)})
    assert ud.tidy(value.subs(k, D) - w * (exp(-2 * i * D * t) - 1) / (2 * D)) == 0


def test_the_size_limit_does_not_change_the_form():
    expr = sp.expand((x * cos(y / 7) + y * sin(x / 7)) ** 2)
    with ud.size_limit(1000):
        assert ud.tidy(expr) == (x * cos(y / 7) + y * sin(x / 7)) ** 2


def test_the_form_is_the_same_in_every_process():
    program = (
        "from tests.textbook.collection import PROBLEMS\n"
        "import sympy_unidyn as ud\n"
        "for name in ('two-pulse ESEEM', 'Raman transfer', 'detuned collapse')[::{}]:\n"
        "    print(name, PROBLEMS[name].answer())\n"
        "print(ud.evolve_sequence(*PROBLEMS['two-pulse ESEEM'][:2]))"
    )
    outputs = []
    for seed, order in (("1", 1), ("2", -1)):
        command, environment = (
            [sys.executable, "-c", program.format(order)],
            os.environ | {"PYTHONHASHSEED": seed},
        )
        outputs.append(sorted(subprocess.check_output(command, env=environment, text=True).splitlines()))
    assert outputs[0] == outputs[1] and len(outputs[0]) == 4


@pytest.mark.parametrize("value", ["cos(x)", None, [x]], ids=str)
def test_only_expressions_are_taken(value):
    with pytest.raises(ud.UniDynError, match="must be a SymPy expression"):
        ud.tidy(value)


def test_the_indices_of_a_double_sum_print_differently():
    i, j, M, N = sp.symbols("i j M N", integer=True)
    z_i, z_j, z_any = (ud.pauli(site)[2] for site in (i, j, sp.Wild("j")))
    pairs = sp.Sum(z_i * z_j, (j, i + 1, N), (i, 1, N))
    value = ud.expect(sp.Sum(z_i, (i, 1, M)) * pairs, {z_any: ud.Bloch(0, 0, sp.S.Half)})
    as_read = value.xreplace({x: sp.Symbol(x.name, integer=True) for x in value.atoms(sp.Dummy)})
    for m, n in ((2, 4), (5, 3)):
        # Z² = 1, so a triple averages to 1/2 if two of its sites agree, and to 1/8 if none do.
        triples = [{a, b, c} for a in range(m) for b in range(n) for c in range(b)]
        wanted = sum(sp.Rational(1, 8 if len(sites) == 3 else 2) for sites in triples)
        assert as_read.subs({M: m, N: n}).doit() == wanted
