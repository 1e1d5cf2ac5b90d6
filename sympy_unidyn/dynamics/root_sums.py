"""Functions of the roots of a polynomial that has no short formula for them."""

from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from .compact import rounded


def _monic(coefficients: tuple, x: sp.Expr) -> sp.Expr:
    return sp.Add(x ** len(coefficients), *(c * x**k for k, c in enumerate(coefficients)))


def _unused_symbol(expr: sp.Expr) -> sp.Symbol:
    taken = {str(symbol) for symbol in expr.free_symbols}
    return sp.Symbol(
        next(name for name in ("x", "y", "xi", *(f"x{j}" for j in range(99))) if name not in taken)
    )


def _numbers(args: tuple, bits: int) -> tuple | None:
    try:
        return tuple(arg._to_mpmath(bits) for arg in args)
    except (ValueError, TypeError):
        return None


def _reduced(polynomial: list, coefficients: list) -> list:
    order = len(coefficients)
    while len(polynomial) > order:
        top = polynomial.pop()
        polynomial[-order:] = [x - top * c for x, c in zip(polynomial[-order:], coefficients, strict=True)]
    return polynomial


@lru_cache(maxsize=1 << 10)
def _exponential_remainder(s: Any, coefficients: tuple, bits: int) -> tuple[list, int]:
    """exp(s x) modulo the polynomial, by scaling and squaring, with the precision that it was found at."""
    order = len(coefficients)
    radius = 2 * max(abs(c) ** (mpmath.mpf(1) / (order - k)) for k, c in enumerate(coefficients))
    squarings = 8 + (max(0, int(mpmath.mag(radius * s))) if radius and s else 0)
    bits += 40 + 4 * order + 2 * squarings
    with mpmath.workprec(bits):
        step, result = s / 2**squarings, [mpmath.mpf(0)] * order
        for n in range(order + bits // 8, 0, -1):
            result = _reduced([1, *(x * step / n for x in result)], list(coefficients))
        for _ in range(squarings):
            result = _reduced(list(np.convolve(np.array(result, object), result)), list(coefficients))
    return result, bits


def _residue_sum(s: Any, k: int, coefficients: tuple, bits: int) -> Any:
    remainder, bits = _exponential_remainder(s, coefficients, bits)
    with mpmath.workprec(bits):
        return _reduced([0] * k + remainder, list(coefficients))[-1]


def _double(s: complex, k: int, *coefficients: complex) -> complex:
    return complex(_residue_sum(mpmath.mpc(s), int(k.real), tuple(map(mpmath.mpc, coefficients)), 53))


class ExpRootSum(sp.Function):
    """``ExpRootSum(s, k, c0, c1, …)`` is the sum of x^k exp(s x) / p'(x) over the roots x of p.

    Here p = c0 + c1 x + … + x^n. ``evolve`` returns it where p has no short roots. Where roots coincide it takes
    its limit, so it is finite for all arguments. ``evalf``, ``diff`` and ``lambdify`` work on it.

    >>> import sympy_unidyn as ud
    >>> ud.ExpRootSum(1, 0, 1, 0).evalf()  # p = 1 + x**2 gives sin(1)
    0.841470984807897
    """

    _imp_ = staticmethod(np.vectorize(_double, otypes=[complex]))

    @classmethod
    def eval(cls, s: sp.Expr, k: sp.Expr, *coefficients: sp.Expr) -> sp.Expr | None:
        if k.is_Float:
            return cls(s, int(k), *coefficients)
        if s.is_zero:
            return sp.expand(_reduced([0] * int(k) + [1] + [0] * len(coefficients), list(coefficients))[-1])
        return None

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        numbers = _numbers(self.args, bits + 30)
        if numbers is None:
            return None
        return sp.Expr._from_mpmath(_residue_sum(numbers[0], int(self.args[1]), numbers[2:], bits), bits)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        s, k, *coefficients = self.args
        full = np.array([*coefficients, sp.S.One], object)
        square = np.convolve(full, full)[:-1]
        changes = [(j, c.diff(symbol)) for j, c in enumerate(coefficients)]
        return s.diff(symbol) * self.func(s, k + 1, *coefficients) - sp.Add(
            *(change * self.func(s, k + j, *square) for j, change in changes if change != 0)
        )

    def _eval_conjugate(self) -> sp.Expr:
        return self.func(*map(sp.conjugate, self.args))

    def rounded(self, digits: int) -> sp.Expr:
        s, k, *coefficients = self.args
        return self.func(rounded(s, digits), k, *(rounded(c, digits) for c in coefficients))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        s, k, *coefficients = self.args
        x = _unused_symbol(self)
        p = _monic(tuple(coefficients), x)
        top, bottom = printer._print(x**k * sp.exp(s * x)), printer._print(p.diff(x))
        text = (
            rf"\left[\sum_{{{printer._print(x)}:\ {printer._print(p)} = 0}} \frac{{{top}}}{{{bottom}}}\right]"
        )
        return text if exp is None else f"{text}^{{{exp}}}"


def numerical_roots(coefficients: list, bits: int) -> list:
    """The roots of the monic polynomial with these lower coefficients, by real part and then imaginary part."""
    order = len(coefficients)
    with mpmath.workprec(bits):
        radius = max(abs(c) ** (mpmath.mpf(1) / (order - k)) for k, c in enumerate(coefficients)) or 1
        scaled = [1, *(coefficients[order - k] / radius**k for k in range(1, order + 1))]
        start = [
            mpmath.mpc(x) + mpmath.mpc(j, 1) / 10**12 for j, x in enumerate(np.roots([*map(complex, scaled)]))
        ]
        roots = mpmath.polyroots(scaled, maxsteps=20 * bits, extraprec=order * bits // 2, roots_init=start)
        return sorted(
            (x * radius for x in roots), key=lambda x: (mpmath.nint(x.real / radius * 2**40), x.imag)
        )


class PolynomialRoot(sp.Function):
    """``PolynomialRoot(j, c0, c1, …)`` is root number j, by real part, of c0 + c1 x + … + x^n."""

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        numbers = _numbers(self.args[1:], bits + 30)
        if numbers is None:
            return None
        return sp.Expr._from_mpmath(numerical_roots(list(numbers), bits + 10)[int(self.args[0])], bits)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        p = _monic(self.args[1:], _unused_symbol(self))
        text = rf"\operatorname{{root}}_{{{self.args[0]}}}\left({printer._print(p)}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"
