"""Functions of the roots of a polynomial that has no short formula for them."""

from collections.abc import Sequence
from functools import lru_cache
from math import prod

import gmpy2
import mpmath
import numpy as np
import sympy as sp
from mpmath.libmp import to_rational
from numpy.typing import ArrayLike
from sympy.printing.printer import Printer

from ..errors import InvalidInput, UniDynError, shown
from ..scalars.short_forms import rounded
from .divided_differences import TILT, exponential_difference, polynomial_roots

_CANCELLING_BITS = 1100  # the range of a double


def _monic(coefficients: Sequence[sp.Expr], x: sp.Expr) -> sp.Expr:
    return sp.Add(x ** len(coefficients), *(c * x**k for k, c in enumerate(coefficients)))


def _unused_symbol(expr: sp.Expr) -> sp.Symbol:
    taken = {str(symbol) for symbol in expr.free_symbols}
    return sp.Symbol(
        next(name for name in ("x", "y", "xi", *(f"x{j}" for j in range(99))) if name not in taken)
    )


def _to_gmp(number: mpmath.mpc, bits: int) -> gmpy2.mpc:
    """An mpmath number in GMP's own complex type, whose arithmetic is far faster."""
    parts = (gmpy2.mpq(*to_rational(mpmath.mpmathify(x)._mpf_)) for x in (number.real, number.imag))
    return gmpy2.mpc(*(gmpy2.mpfr(part, bits) for part in parts), precision=bits)


def _to_mpmath(number: gmpy2.mpc) -> mpmath.mpc:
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
def _exponential_remainder(s: gmpy2.mpc, coefficients: tuple, bits: int) -> tuple[list, int]:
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


class _OfRoots(sp.Function):
    """What the two functions share. Each gives ``_precise`` on mpmath numbers, and ``_on_arrays`` on doubles."""

    @classmethod
    def _imp_(cls, *args: ArrayLike) -> ArrayLike:
        """What ``lambdify`` calls."""
        if any(isinstance(arg, mpmath.mpf | mpmath.mpc) for arg in args):
            value = cls._precise(mpmath.mp.prec, *map(mpmath.mpmathify, args))
            return value if value.imag else value.real
        with np.errstate(all="ignore"):
            return cls._on_arrays(*(np.asarray(x, complex if np.iscomplexobj(x) else float) for x in args))[
                ()
            ]

    def _mpmathcode(self, printer: Printer) -> str:
        first, *others = map(printer._print, self.args)
        return f"{self.func.__name__}({printer._module_format('mpmath.mpmathify')}({first}), {', '.join(others)})"

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        try:
            numbers = [arg._to_mpmath(bits + 30) for arg in self.args]
        except (ValueError, TypeError):
            return None
        return sp.Expr._from_mpmath(self._precise(bits, *numbers), bits)


def _count(value: sp.Expr, name: str, below: float = np.inf) -> int:
    if not (value.is_Number and value % 1 == 0 and 0 <= value < below):
        raise InvalidInput(f"{name} must be a whole number in [0, {below}), not {shown(value)}")
    return int(value)


class ExpRootSum(_OfRoots):
    """``ExpRootSum(s, k, c0, c1, …)`` is the sum of x^k exp(s x) / p'(x) over the roots x of p.

    Here p = c0 + c1 x + … + x^n. Closed forms hold it where p has no short roots. It equals the contour integral
    ∮ x^k exp(s x) / p(x) dx / 2πi, so it stays finite where roots coincide. ``evalf``, ``diff`` and ``series`` work
    on it, and ``lambdify`` does with mpmath or with arrays in any argument.

    >>> import sympy_unidyn as ud
    >>> ud.ExpRootSum(1, 0, 1, 0).evalf()  # p = 1 + x**2 gives sin(1)
    0.841470984807897
    """

    @classmethod
    def eval(cls, s: sp.Expr, k: sp.Expr, *coefficients: sp.Expr) -> sp.Expr | None:
        if not (k.is_Integer and k >= 0):
            return cls(s, _count(k, "The power k of ExpRootSum"), *coefficients)
        if s.is_zero:
            return sp.expand(_reduced([0] * int(k) + [1] + [0] * len(coefficients), list(coefficients))[-1])
        return None

    @staticmethod
    def _precise(bits: int, s: mpmath.mpc, k: mpmath.mpf, *coefficients: mpmath.mpc) -> mpmath.mpc:
        """The top coefficient of x^k exp(s x) modulo p, with more digits where a slower rate has cancelled."""
        numbers = tuple(_to_gmp(c, bits + 30) for c in coefficients)
        for spare in (0, _CANCELLING_BITS):
            remainder, precision = _exponential_remainder(_to_gmp(s, bits + 30), numbers, bits + spare)
            with gmpy2.context(precision=precision):
                value = gmpy2.mpc(_reduced([0] * int(k) + remainder, numbers)[-1])
                bound = _reduced([0] * int(k) + list(map(abs, remainder)), [-abs(c) for c in numbers])[-1]
                if abs(value) * 2 ** (spare + 30) > bound:
                    return _to_mpmath(value)
        return mpmath.mpc(0)

    @staticmethod
    def _on_arrays(s: np.ndarray, k: np.ndarray, *coefficients: np.ndarray) -> np.ndarray:
        value = exponential_difference(s, int(k), _double_roots(coefficients))
        return value if any(map(np.iscomplexobj, (s, *coefficients))) else value.real

    def _eval_is_extended_real(self) -> bool | None:
        return all(arg.is_real for arg in self.args) or None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """Under the contour integral, 1/p changes by -Σ x^j dc_j / p²."""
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

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        s, k, *coefficients = self.args
        x = _unused_symbol(self)
        p = _monic(coefficients, x)
        top, bottom = printer._print(x**k * sp.exp(s * x)), printer._print(p.diff(x))
        text = (
            rf"\left[\sum_{{{printer._print(x)}:\ {printer._print(p)} = 0}} \frac{{{top}}}{{{bottom}}}\right]"
        )
        return text if exp is None else f"{text}^{{{exp}}}"


def _chopped(root: gmpy2.mpc, bits: int) -> gmpy2.mpc:
    """Without a part that is below the accuracy of the iteration, so that a real root is real."""
    return gmpy2.mpc(*(part if abs(part) > abs(root) / 2**bits else 0 for part in (root.real, root.imag)))


def _place(root: mpmath.mpc) -> mpmath.mpf:
    return root.real + TILT * root.imag


def numerical_roots(coefficients: list, bits: int) -> list:
    """The roots of the monic polynomial with these lower coefficients, by real part and then imaginary part."""
    order = len(coefficients)
    if not order or not coefficients[0]:
        return sorted([mpmath.mpc(0), *numerical_roots(coefficients[1:], bits)], key=_place) if order else []
    # Simultaneous Newton steps (Weierstrass), with enough digits for a root of any multiplicity.
    precision = min(order, 8) * bits + 10 * order
    with gmpy2.context(precision=precision):
        numbers = [_to_gmp(c, precision) for c in coefficients]
        radius = max(gmpy2.root(abs(c), order - k) for k, c in enumerate(numbers))
        scaled = [1, *(numbers[order - k] / radius**k for k in range(1, order + 1))]
        guesses = np.roots([complex(c) for c in scaled])
        roots = [gmpy2.mpc(complex(x)) + gmpy2.mpc(j, 1) / 10**12 for j, x in enumerate(guesses)]
        for _ in range(order * bits):
            steps = []
            for j, x in enumerate(roots):
                steps.append(np.polyval(scaled, x) / prod(x - y for y in roots[:j] + roots[j + 1 :]))
                roots[j] = x - steps[-1]
            if max(map(abs, steps)) < gmpy2.exp2(-bits):
                roots.sort(key=_place)
                return [_to_mpmath(_chopped(x, bits) * radius) for x in roots]
    raise UniDynError(
        f"The roots of a polynomial of degree {order} did not converge. Evaluate at another precision."
    )


@lru_cache(maxsize=1 << 8)
def _rounded_roots(coefficients: tuple[complex, ...]) -> np.ndarray:
    return np.array(numerical_roots(list(coefficients), 60), complex)


def _double_roots(coefficients: Sequence[np.ndarray]) -> np.ndarray:
    """The roots along a last axis. Those of a single polynomial are worth finding to the last bit."""
    if all(c.ndim == 0 and np.isfinite(c) for c in coefficients):
        return _rounded_roots(tuple(map(complex, coefficients)))
    return polynomial_roots(np.stack(np.broadcast_arrays(*coefficients), axis=-1))


class PolynomialRoot(_OfRoots):
    """``PolynomialRoot(j, c0, c1, …)`` is root number j of c0 + c1 x + … + x^n.

    Roots count from 0, by real part and then by imaginary part. ``evalf`` and ``lambdify`` work as on
    ``ExpRootSum``, and ``diff`` does wherever the root is simple.

    >>> import sympy_unidyn as ud
    >>> ud.PolynomialRoot(1, -2, 0).evalf()
    1.41421356237310
    """

    @classmethod
    def eval(cls, j: sp.Expr, *coefficients: sp.Expr) -> sp.Expr | None:
        number = _count(j, "The number of a PolynomialRoot", len(coefficients))
        return None if j.is_Integer else cls(number, *coefficients)

    @staticmethod
    def _precise(bits: int, j: mpmath.mpf, *coefficients: mpmath.mpc) -> mpmath.mpc:
        return numerical_roots(list(coefficients), bits + 10)[int(j)]

    @staticmethod
    def _on_arrays(j: np.ndarray, *coefficients: np.ndarray) -> np.ndarray:
        root = _double_roots(coefficients)[..., int(j)]
        return root if root.imag.any() else root.real

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """p(root) stays zero, so the root changes by -Σ x^j dc_j / p'(x)."""
        p = _monic(self.args[1:], x := sp.Dummy())
        return (-p.diff(symbol) / p.diff(x)).xreplace({x: self})

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        p = _monic(self.args[1:], _unused_symbol(self))
        text = rf"\operatorname{{root}}_{{{self.args[0]}}}\left({printer._print(p)}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"
