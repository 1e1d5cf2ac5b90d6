"""Definite integrals and endless sums in results, with the numerical values that SymPy's own lack.

Under ``lambdify`` SymPy drops an integral's imaginary part, takes no array, and steps over a narrow pulse.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import mpmath
import sympy as sp
from sympy.core.evalf import prec_to_dps
from sympy.core.function import AppliedUndef
from sympy.printing.pycode import AbstractPythonCodePrinter

from ..errors import InvalidInput, shown
from .endless_sums import Summand, precise_sum, weighted_series
from .lookalikes import Lookalike, own_variable
from .poles import Whole
from .series_under_sums import Expandable, leading_term
from .univariate_functions import Z, is_finite

DOUBLE_BITS = 53


class DefiniteIntegral(Expandable, Whole, Lookalike, sp.Integral):
    """An ``Integral`` that may be complex, nested or cut by steps, and still has a value."""

    def peeled(self) -> tuple[sp.Expr, sp.Dummy, sp.Expr, sp.Expr]:
        """The integrand in a new variable, that variable, and its limits, for the outermost integration."""
        *inner, (variable, lower, upper) = self.limits
        body, new = self.of(self.function, *inner) if inner else self.function, sp.Dummy("x", real=True)
        return body.subs(variable, new), new, lower, upper

    def doit(self, **hints: object) -> sp.Expr:
        return with_steps_kept(self, lambda integral: Whole.doit(integral, **hints))

    def _numpycode(self, printer: AbstractPythonCodePrinter) -> str:
        if self.has(sp.DiracDelta):
            return printer._print(_without_kicks(self))
        body, variable, lower, upper = self.peeled()
        body = _without_cancellation(body)
        labels = {entry.base.label for entry in body.atoms(sp.Indexed)}
        symbols = sorted((s for s in body.free_symbols - labels - {variable} if s.is_Atom), key=str)
        names = [printer._print(symbol) for symbol in symbols if not isinstance(symbol, sp.Indexed)]
        marks = ", ".join(map(printer._print, features(body, variable)))
        call = printer._module_format(f"{__package__}.quadrature.definite_integral")
        return (
            f"{call}(lambda {', '.join([printer._print(variable), *names])}: {printer._print(body)}, "
            f"lambda {', '.join(names)}: [{marks}], {', '.join([*map(printer._print, (lower, upper)), *names])})"
        )

    def _mpmathcode(self, printer: AbstractPythonCodePrinter) -> str:
        if self.has(sp.DiracDelta):
            return printer._print(_without_kicks(self))
        body, variable, lower, upper = self.peeled()
        marks = ", ".join(map(printer._print, features(body, variable)))
        call = printer._module_format(f"{__name__}.precise_integral")
        function = f"lambda {printer._print(variable)}: {printer._print(body)}"
        return f"{call}({function}, [{marks}], {printer._print(lower)}, {printer._print(upper)})"

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        if self.free_symbols or any(not hasattr(call, "_imp_") for call in self.atoms(AppliedUndef)):
            return None
        if bits <= 2:  # SymPy asks for a sign wherever it builds a function of this
            return None
        try:
            return numerical_integral(self, max(bits, DOUBLE_BITS))
        except InvalidInput:
            return None if (closed := self.doit()).has(sp.Integral) else closed._eval_evalf(bits)


def with_steps_kept(integral: sp.Integral, evaluate: Callable[[sp.Integral], sp.Expr]) -> sp.Expr:
    """``evaluate(integral)`` with constant steps and sums hidden, or ``integral`` if a step would not survive.

    SymPy's ``doit`` makes Heaviside(0, 1) one half, and moves a condition out of the ``Sum`` that binds its index.
    """

    def is_constant(part: sp.Expr) -> bool:
        return part.free_symbols.isdisjoint(integral.variables)

    parts = filter(is_constant, integral.function.atoms(sp.Heaviside, sp.Sum, sp.Product))
    masks = {part: sp.Dummy() for part in parts if part.free_symbols <= integral.free_symbols}
    masked = integral.function.xreplace(masks)
    if any(is_constant(step) and step.args[1] != sp.S.Half for step in masked.atoms(sp.Heaviside)) or any(
        binder.has(sp.Heaviside, sp.Piecewise, sp.KroneckerDelta)
        for binder in masked.atoms(sp.Sum, sp.Product)
    ):
        return integral
    value = evaluate(integral.func(masked, *integral.limits) if masks else integral)
    return value.xreplace({mask: part for part, mask in masks.items()})


class InfiniteSeries(Whole, Lookalike, sp.Sum):
    """A ``Sum`` of scalars over an infinite range."""

    def _weighted(self) -> tuple[Summand, sp.Symbol, sp.Expr]:
        """The summand, index and start of the outermost sum."""
        *inner, (n, lower, upper) = self.limits
        parts = Summand.of(self.func(self.function, *inner) if inner else self.function, n)
        if upper is not sp.oo or lower.is_infinite or parts.weight == 1:
            raise InvalidInput(
                f"{shown(self)} has no factor such as x**n or 1/n! that tells where to stop summing. "
                "Use .doit() or .evalf(), or give it finite limits."
            )
        return parts, n, lower

    def _numpycode(self, printer: AbstractPythonCodePrinter) -> str:
        (rest, *weight), n, lower = self._weighted()
        lists = (f"[{', '.join(map(printer._print, pairs))}]" for pairs in weight)
        call = printer._module_format(f"{__package__}.endless_sums.floating_sum")
        index, body, start = map(printer._print, (n, rest, lower))
        return f"{call}(lambda {index}: {body}, lambda {index}: ({', '.join(lists)}), {start})"

    def _mpmathcode(self, printer: AbstractPythonCodePrinter) -> str:
        parts, n, lower = self._weighted()
        call = printer._module_format(f"{__package__}.endless_sums.precise_sum")
        index, rest, weight, start = map(printer._print, (n, parts.rest, parts.weight, lower))
        return f"{call}(lambda {index}: {rest}, lambda {index}: {weight}, {start})"

    def _eval_nseries(self, x: sp.Symbol, n: int, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        return weighted_series(self, x, n) if x in self.free_symbols else self

    def _eval_as_leading_term(self, x: sp.Symbol, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        return leading_term(self, x, lambda n: weighted_series(self, x, n).removeO().as_leading_term(x))

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        # SymPy's own summation is slow for a wide distribution, and may stop early if the terms hold Floats.
        failures = ValueError, TypeError, ArithmeticError, NameError, NotImplementedError
        with suppress(*failures), mpmath.workprec(bits + 10):
            parts, n, lower = self._weighted()
            rest, weight = (sp.lambdify(n, part, "mpmath") for part in (parts.rest, parts.weight))
            return sp.Expr._from_mpmath(mpmath.mpmathify(precise_sum(rest, weight, lower)), bits)
        # SymPy finds its numerical summation by the exact class.
        plain = sp.Expr.__new__(sp.Sum, *self.args)
        plain.is_commutative = True
        return None if (value := plain.evalf(prec_to_dps(bits) + 2)).has(sp.Sum) else value


def with_summation(expr: sp.Expr) -> sp.Expr:
    """``expr`` with each endless sum of scalars as an ``InfiniteSeries``."""

    def is_endless(part: sp.Basic) -> bool:
        return type(part) is sp.Sum and part.is_commutative and part.limits[-1][-1] is sp.oo

    def converted(series: sp.Sum) -> sp.Expr:
        old = series.variables[-1]
        new = own_variable(old.name, 733_000, series, **old.assumptions0)
        return InfiniteSeries.of(*(arg.xreplace({old: new}) for arg in series.args))

    return expr.replace(is_endless, converted) if expr.has(sp.Sum) else expr


def _without_cancellation(integrand: sp.Expr) -> sp.Expr:
    """cos u - 1 and exp u - 1 as products, which keep their digits at small u."""

    def product(total: sp.Add) -> sp.Expr:
        for constant, term in (total.args, total.args[::-1]):
            call = -term / constant
            if isinstance(call, sp.cos) or (isinstance(call, sp.exp) and call.exp.is_real):
                half = call.args[0] / 2
                wave = sp.sin(half) ** 2 if isinstance(call, sp.cos) else -sp.tanh(half) * (1 + call) / 2
                return 2 * constant * wave
        return total

    return integrand.replace(lambda part: part.is_Add and len(part.args) == 2, product)


def _without_kicks(integral: sp.Integral) -> sp.Expr:
    if (done := integral.doit()).has(sp.DiracDelta):
        raise InvalidInput(f"{integral} holds a DiracDelta that cannot be integrated. Use a narrow pulse.")
    return with_quadrature(done)


def with_quadrature(expr: sp.Basic) -> sp.Basic:
    """``expr`` with each definite integral of scalars as a ``DefiniteIntegral``."""
    if not expr.has(sp.Integral):
        return expr
    if type(expr) is not sp.Integral or not expr.is_commutative or any(len(x) != 3 for x in expr.limits):
        args = [with_quadrature(arg) for arg in expr.args]
        return expr if all(new is old for new, old in zip(args, expr.args, strict=True)) else expr.func(*args)
    result = with_quadrature(expr.function)
    for variable, lower, upper in expr.limits:
        new = own_variable(variable.name, 732_000, result, real=True)
        result = DefiniteIntegral.of(result.subs(variable, new), with_quadrature(sp.Tuple(new, lower, upper)))
    return result


def _arguments(expr: sp.Basic) -> Iterator[sp.Expr]:
    for part in sp.preorder_traversal(expr):
        if part.is_Relational:
            yield part.lhs - part.rhs
        elif isinstance(part, sp.Min | sp.Max):
            yield from (part.args[0] - other for other in part.args[1:])
        elif part.is_Pow or isinstance(part, sp.Function):
            yield from (arg for arg in part.args if isinstance(arg, sp.Expr) and arg.is_commutative)


def features(integrand: sp.Expr, x: sp.Symbol) -> list[sp.Tuple]:
    """(centre, width) of each step and pulse: where a linear argument vanishes, or a quadratic one turns."""
    found, free = set(), integrand.free_symbols
    for argument in set(_arguments(integrand)):
        if x in argument.free_symbols and argument.free_symbols <= free and argument.is_polynomial(x):
            a, b, *lower = sp.Poly(argument, x).all_coeffs() + [0]
            if len(lower) in (1, 2):
                centre, steepness = (-b / a, a) if len(lower) == 1 else (-b / (2 * a), sp.sqrt(abs(a)))
                # A parameter that vanishes must not raise ZeroDivisionError in the generated code.
                found.add(sp.Tuple(*(_guarded(part) for part in (centre, 1 / steepness))))
    return sorted(found, key=sp.default_sort_key)


def _guarded(expr: sp.Expr) -> sp.Expr:
    top, bottom = sp.fraction(sp.together(expr))
    return expr if bottom.is_number else top / (bottom + sp.Float("1e-150"))


def precise_integral(function: Callable, marks: list, lower: mpmath.mpf, upper: mpmath.mpf) -> mpmath.mpc:
    """An integral at mpmath's working precision, split at its features. Code from ``lambdify`` calls it."""
    from .quadrature import NoConvergence, edges

    low, high = sorted(mpmath.re(end) for end in (lower, upper))
    centres = [mpmath.re(centre) for centre, _ in marks]
    finite = [float(x) for x in (low, high, *centres) if mpmath.isfinite(x)] or [0.0]
    reach = 32 * max((float(abs(width)) for _, width in marks), default=0)
    start, stop = max(float(low), min(finite) - reach), min(float(high), max(finite) + reach)
    ladder = set(edges(start, stop, marks).tolist()) - set(finite)
    points = sorted({low, high, *(x for x in (*centres, *ladder) if low < x < high)})
    if len(points) < 2:
        return mpmath.mpf(0)
    allowed, size = mpmath.ldexp(1, -mpmath.mp.prec // 2), 1
    value, error = mpmath.quad(function, points, error=True)
    # mpmath's tolerance is absolute, and its estimate of the error never exceeds 1, even where the integral diverges.
    if 0 < abs(value) < allowed or allowed * abs(value) ** 2 > 1:
        size = abs(value)
        value, error = mpmath.quad(lambda x: function(x) / size, points, error=True)
    if not error <= allowed * (abs(value) or 1):
        raise NoConvergence
    value *= size
    return value if mpmath.re(lower) <= mpmath.re(upper) else -value


def numerical_integral(integral: sp.Integral, bits: int = DOUBLE_BITS) -> sp.Expr:
    """The value of an integral without free symbols. A nested or strongly oscillating one has a double's digits."""
    integral = with_quadrature(integral)
    if integral.has(sp.DiracDelta):
        return _without_kicks(integral).evalf(prec_to_dps(bits))
    body, x, *ends = integral.peeled()

    def precise() -> sp.Expr:
        function = sp.lambdify(x, body, "mpmath")
        # The nodes crowd at the ends, where an integrand such as (1 - cos x)/x**2 cancels.
        sampled = function if smooth else mpmath.extraprec(8 * bits)(function)
        with mpmath.workprec(2 * bits + 10):
            numbers = sp.lambdify([], [features(body, x), *ends], "mpmath")()
            return sp.Expr._from_mpmath(mpmath.mpmathify(precise_integral(sampled, *numbers)), bits)

    def quick() -> sp.Expr:
        return sp.sympify(complex(sp.lambdify([], integral, ["scipy", "numpy"])()), strict=True)

    smooth = is_finite(body.xreplace({x: Z}))
    if body.has(sp.Integral) or any(hasattr(call, "_imp_") for call in body.atoms(sp.Function)):
        return quick()
    first, second = (quick, precise) if smooth and bits <= DOUBLE_BITS else (precise, quick)
    try:
        return first()
    except (InvalidInput, ArithmeticError, NameError, NotImplementedError):
        return second()
