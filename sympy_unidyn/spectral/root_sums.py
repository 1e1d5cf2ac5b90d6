"""Functions of the roots of a polynomial that has no short formula for them."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from math import prod
from typing import Any

import gmpy2
import mpmath
import numpy as np
import sympy as sp
from mpmath.libmp import to_rational

from ..errors import UniDynError
from ..scalars.short_forms import rounded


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


def _to_gmp(number: Any, bits: int) -> Any:
    """An mpmath number in GMP's own complex type, whose arithmetic is far faster."""
    parts = (gmpy2.mpq(*to_rational(mpmath.mpmathify(x)._mpf_)) for x in (number.real, number.imag))
    return gmpy2.mpc(*(gmpy2.mpfr(part, bits) for part in parts), precision=bits)


def _to_mpmath(number: Any) -> Any:
    with mpmath.workprec(max(number.precision)):
        return mpmath.mpc(
            *(mpmath.mpf(tuple(map(int, x.as_mantissa_exp()))) for x in (number.real, number.imag))
        )


def _reduced(polynomial: list, coefficients: Sequence) -> list:
    order = len(coefficients)
    while len(polynomial) > order:
        top = polynomial.pop()
        polynomial[-order:] = [x - top * c for x, c in zip(polynomial[-order:], coefficients, strict=True)]
    return polynomial


@lru_cache(maxsize=1 << 10)
def _exponential_remainder(s: Any, coefficients: tuple, bits: int) -> tuple[list, int]:
    """exp(s x) modulo the polynomial, by scaling and squaring, with the precision that it was found at."""
    order = len(coefficients)
    radius = 2 * max(gmpy2.root(abs(c), order - k) for k, c in enumerate(coefficients))
    squarings = 12 + max(0, gmpy2.get_exp(radius * abs(s)))
    bits += 40 + 4 * order + 2 * squarings
    with gmpy2.context(precision=bits):
        step, result = s / 2**squarings, [gmpy2.mpc(0)] * order
        for n in range(order + bits // 12, 0, -1):
            result = _reduced([1, *(x * step / n for x in result)], coefficients)
        for _ in range(squarings):
            result = _reduced(list(np.convolve(np.array(result, object), result)), coefficients)
    return result, bits


def _residue_sum(s: Any, k: int, coefficients: Iterable, bits: int) -> Any:
    """The value of ``ExpRootSum`` at mpmath numbers."""
    numbers = tuple(_to_gmp(c, bits + 30) for c in coefficients)
    remainder, precision = _exponential_remainder(_to_gmp(s, bits + 30), numbers, bits)
    with gmpy2.context(precision=precision):
        return _to_mpmath(gmpy2.mpc(_reduced([0] * k + remainder, numbers)[-1]))


def _evaluated(*args: Any) -> Any:
    """What ``lambdify`` calls, with numbers or arrays."""
    if any(map(np.ndim, args)):
        return np.vectorize(_evaluated, otypes=[complex])(*args)
    precise = any(isinstance(arg, mpmath.mpf | mpmath.mpc) for arg in args)
    s, k, *coefficients = (mpmath.mpmathify(arg if precise else complex(arg)) for arg in args)
    value = _residue_sum(s, int(k.real), coefficients, mpmath.mp.prec if precise else 53)
    return value if precise else complex(value)


class ExpRootSum(sp.Function):
    """``ExpRootSum(s, k, c0, c1, …)`` is the sum of x^k exp(s x) / p'(x) over the roots x of p.

    Here p = c0 + c1 x + … + x^n. ``evolve`` returns it where p has no short roots. Where roots coincide it takes
    its limit, so it is finite for all arguments. ``evalf``, ``diff`` and ``lambdify`` work on it.

    >>> import sympy_unidyn as ud
    >>> ud.ExpRootSum(1, 0, 1, 0).evalf()  # p = 1 + x**2 gives sin(1)
    0.841470984807897
    """

    _imp_ = staticmethod(_evaluated)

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


def _chopped(root: Any, bits: int) -> Any:
    """Without a part that is below the accuracy of the iteration, so that a real root is real."""
    return gmpy2.mpc(*(part if abs(part) > abs(root) / 2**bits else 0 for part in (root.real, root.imag)))


def numerical_roots(coefficients: list, bits: int) -> list:
    """The roots of the monic polynomial with these lower coefficients, by real part and then imaginary part."""
    order = len(coefficients)
    # Simultaneous Newton steps (Weierstrass), with enough digits for a root of any multiplicity.
    precision = min(order, 8) * bits + 10 * order
    with gmpy2.context(precision=precision):
        numbers = [_to_gmp(c, precision) for c in coefficients]
        radius = max(gmpy2.root(abs(c), order - k) for k, c in enumerate(numbers)) or 1
        scaled = [1, *(numbers[order - k] / radius**k for k in range(1, order + 1))]
        guesses = np.roots([complex(c) for c in scaled])
        roots = [gmpy2.mpc(complex(x)) + gmpy2.mpc(j, 1) / 10**12 for j, x in enumerate(guesses)]
        for _ in range(order * bits):
            steps = []
            for j, x in enumerate(roots):
                steps.append(np.polyval(scaled, x) / prod(x - y for y in roots[:j] + roots[j + 1 :]))
                roots[j] = x - steps[-1]
            if max(map(abs, steps)) < gmpy2.exp2(-bits):
                roots.sort(key=lambda x: (round(x.real * 2**40), x.imag))
                return [_to_mpmath(_chopped(x, bits) * radius) for x in roots]
    raise UniDynError(
        f"The roots of a polynomial of degree {order} did not converge. Evaluate at another precision."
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
