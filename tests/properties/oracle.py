"""The number or matrix of any expression at given values, by textbook matrices and none of the package's code."""

import cmath
import math
import operator
from functools import reduce

import numpy as np
import scipy.linalg
import sympy as sp
from sympy.physics.quantum import AntiCommutator, Commutator

import sympy_unidyn as ud

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)
SCALAR = {
    **{
        getattr(sp, name): getattr(cmath, name)
        for name in ["exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh"]
    },
    sp.sinc: lambda x: cmath.sin(x) / x if x else 1,
    sp.conjugate: lambda x: x.conjugate(),
    sp.Abs: abs,
    sp.re: lambda x: x.real,
    sp.im: lambda x: x.imag,
    sp.KroneckerDelta: lambda i, j: abs(i - j) < 1e-12,
    sp.Heaviside: lambda x, at_zero: at_zero if x == 0 else x.real > 0,
    sp.Mod: lambda x, n: x.real % n.real,
    sp.ceiling: lambda x: math.ceil(x.real),
    sp.floor: lambda x: math.floor(x.real),
}
RELATIONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Undefined(Exception):
    """The expression divides by zero at these values, as a closed form may where a frequency vanishes."""


def times(left, right):
    return left @ right if np.ndim(left) and np.ndim(right) else left * right


def slope(function, at, step=2e-3):
    weights = ((1, 45), (2, -9), (3, 1))
    return sum(w * (function(at + k * step) - function(at - k * step)) for k, w in weights) / (60 * step)


class Oracle:
    def __init__(self, model):
        """``model`` is a ``tests.explicit_matrices.Model``."""
        self.matrices = {op: model.matrix(op) for op in model.operators}
        self.one = np.eye(len(next(iter(self.matrices.values()))), dtype=complex)
        masks = [np.arange(size) < trusted for _, size, trusted, _ in model.subsystems]
        self.trusted = np.ix_(*[reduce(np.kron, masks).astype(bool)] * 2)
        self.indexed = {(op.args[0], tuple(op.args[1]), op.args[3]): m for op, m in self.matrices.items()}

    def matrix(self, expr, values):
        try:
            value = self.value(sp.S(expr), {key: complex(x) for key, x in values.items()})
        except ZeroDivisionError:
            raise Undefined from None
        return value if np.ndim(value) else value * self.one

    def added(self, terms):
        terms = list(terms)
        total = sum((x for x in terms if not np.ndim(x)), 0j)
        matrices = [x for x in terms if np.ndim(x)]
        return sum(matrices) + total * self.one if matrices else total

    def value(self, expr, at):
        if expr.is_Symbol:
            return at[expr]
        if expr.is_Add:
            return self.added(self.value(term, at) for term in expr.args)
        if expr.is_Mul:
            product = 1
            for factor in expr.args:
                product = times(product, self.value(factor, at))
                if not np.ndim(product) and product == 0 and not (factor.is_Symbol and not factor.is_integer):
                    return 0j  # n a**(n - 1) at n = 0, or an indicator beside a site that does not exist
            return product
        if not expr.args:
            if not expr.is_finite:
                raise Undefined
            return complex(expr)
        if expr in self.matrices:
            return self.matrices[expr]
        if isinstance(expr, ud.OperatorFunction):
            (z,), body = expr.args[0].args
            return self.function(body, z, self.value(expr.args[1], at), at)
        if isinstance(expr, sp.physics.quantum.Operator):
            index = tuple(sp.Integer(round(self.value(entry, at).real)) for entry in expr.args[1])
            return self.indexed[expr.args[0], index, expr.args[3]]
        if isinstance(expr, sp.Sum | sp.Integral | sp.Product):
            return self.bound(expr, len(expr.limits), at)
        return self.call(expr, at)

    def call(self, expr, at):
        if isinstance(expr, sp.Indexed):
            return 1 / (2 + self.value(expr.indices[0], at)) + 0.3j
        if isinstance(expr, sp.Piecewise):
            return next(self.value(branch, at) for branch, truth in expr.args if self.holds(truth, at))
        if isinstance(expr, sp.Subs):
            points = {x: self.value(point, at) for x, point in zip(expr.variables, expr.point, strict=True)}
            return self.value(expr.expr, at | points)
        if isinstance(expr, sp.Derivative):
            x, *others = expr.variables
            inner = sp.Derivative(expr.expr, *others) if others else expr.expr
            return slope(lambda point: self.value(inner, at | {x: point}), at[x], 2e-2)
        args = [self.value(arg, at) for arg in expr.args]
        if isinstance(expr, Commutator | AntiCommutator):
            return times(*args) + times(*args[::-1]) * (-1 if isinstance(expr, Commutator) else 1)
        if isinstance(expr, sp.adjoint):
            return np.conj(args[0]).T
        if any(map(np.ndim, args)):
            z, place = sp.Dummy(), next(k for k, arg in enumerate(args) if np.ndim(arg))
            return self.function(
                expr.func(*expr.args[:place], z, *expr.args[place + 1 :]), z, args[place], at
            )
        if expr.is_Pow:
            base, power = args
            return (base + 0j) ** (round(power.real) if power == round(power.real) else power)
        if expr.func in SCALAR:
            return complex(SCALAR[expr.func](*args))
        return complex(expr.func(*map(sp.nsimplify, args)))

    def holds(self, truth, at):
        if truth.is_Relational:
            gap = self.value(truth.lhs - truth.rhs, at)
            return RELATIONS[truth.rel_op](abs(gap) if truth.rel_op in "!==" else gap.real, 0)
        return bool(truth.func(*(self.holds(part, at) for part in truth.args)) if truth.args else truth)

    def bound(self, expr, depth, at):
        if not depth:
            return self.value(expr.function, at)
        x, *ends = expr.limits[depth - 1]
        lower, upper = (self.value(end, at).real for end in ends)
        if isinstance(expr, sp.Integral):
            half = (upper - lower) / 2
            points = zip(lower + half * (NODES + 1), WEIGHTS * half, strict=True) if half else ()
        else:
            count = round(upper - lower + 1)
            points = ((lower + k, np.sign(count)) for k in range(min(count, 0), max(count, 0)))
        parts = [self.bound(expr, depth - 1, at | {x: complex(point)}) * weight for point, weight in points]
        return reduce(times, parts, 1 + 0j) if isinstance(expr, sp.Product) else self.added(parts)

    def function(self, body, z, argument, at):
        """f(argument): by powers, the spectrum, or Cauchy's formula for an argument with no eigenbasis."""
        if not np.ndim(argument):
            return self.value(body, at | {z: argument})
        base, power = body.as_base_exp()
        if base == z and not power.has(z) and (n := self.value(power, at)) == round(n.real):
            if n.real < 0 and np.linalg.cond(argument) > 1e8:
                raise Undefined
            return np.linalg.matrix_power(argument, round(n.real))
        if body == sp.exp(z):
            return scipy.linalg.expm(argument)
        spectrum, vectors = np.linalg.eig(argument)
        if np.linalg.cond(vectors) < 1e3:
            values = [self.value(body, at | {z: complex(x)}) for x in np.round(spectrum, 13) + 0]
            return (vectors * values) @ np.linalg.inv(vectors)
        centre = spectrum.mean()
        circle = (2 * abs(spectrum - centre).max() + 1) * np.exp(2j * np.pi * (np.arange(48) + 0.5) / 48)
        terms = (
            self.value(body, at | {z: complex(centre + x)})
            * x
            * np.linalg.inv((centre + x) * self.one - argument)
            for x in circle
        )
        return sum(terms) / len(circle)
