"""Exact square roots of expressions too large for ``sympy.sqrt``."""

import sympy as sp
from gmpy2 import mpq
from sympy.printing.printer import Printer

# SymPy looks for square factors of an integer under a root, and overflows past the range of a double.
_SEARCHED_BITS = 400
# It also asks each sum under a root for its sign, which for a long one takes longer than finding the sum did.
_SEARCHED_TERMS = 12


class SquareRoot(sp.Function):
    """The root of a huge positive rational. SymPy would factor an ordinary power again in every product."""

    nargs = 1
    is_positive = True
    is_algebraic = True

    def _eval_evalf(self, precision: int) -> sp.Expr:
        return sp.sqrt(sp.Float(self.args[0], precision=precision + 10))._eval_evalf(precision)

    def _eval_power(self, exponent: sp.Expr) -> sp.Expr | None:
        if exponent.is_Integer and abs(exponent) > 1:
            return self.args[0] ** (exponent // 2) * self ** (exponent % 2)
        return None

    def _sympystr(self, printer: Printer) -> str:
        return f"sqrt({mpq(self.args[0].p, self.args[0].q)})"  # Python refuses to print integers this long

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        square = mpq(self.args[0].p, self.args[0].q)
        root = rf"\sqrt{{\frac{{{square.numerator}}}{{{square.denominator}}}}}"
        return root if exp is None else rf"\left({root}\right)^{{{exp}}}"

    def _pythoncode(self, printer: Printer) -> str:
        return printer._print(self.evalf(50))

    _numpycode = _mpmathcode = _lambdacode = _pythoncode


def _rational_root(square: sp.Rational) -> sp.Expr:
    if (square.p * square.q).bit_length() <= _SEARCHED_BITS:
        return sp.sqrt(square)
    (top, top_is_exact), (bottom, bottom_is_exact) = (sp.integer_nthroot(x, 2) for x in (square.p, square.q))
    return sp.Rational(top, bottom) if top_is_exact and bottom_is_exact else SquareRoot(square)


def exact_root(square: sp.Expr) -> sp.Expr:
    number, rest = square.as_coeff_Mul()
    if number < 0:
        number, rest = -number, -rest
    if sum(len(part.args) for part in rest.atoms(sp.Add)) > _SEARCHED_TERMS:
        return _rational_root(number) * sp.Pow(rest, sp.S.Half, evaluate=False)
    return _rational_root(number) * sp.sqrt(rest)
