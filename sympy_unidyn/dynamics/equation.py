"""The differential equation that an evolving operator obeys."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp
from sympy.printing.latex import LatexPrinter

from ..allowance import TooLarge, Unsolved
from ..flows.conserved import Conserved
from ..flows.counted import product
from ..flows.derivation import Equation
from ..flows.evolution_input import Problem
from ..flows.methods.flow import Flow, first_success
from ..flows.methods.rotations import rotations
from ..flows.modes import factors
from ..flows.presentation import operator_expr, presented
from ..flows.time_functions import Clock
from ..kernel.form import Form
from ..operators.arguments import as_expr
from ..scalars.arithmetic import split_square, square_root
from ..scalars.exact import HALF, IMAGINARY, raised
from ..scalars.short_forms import compact
from ..spectral.polynomials import Polynomial, centred
from ..spectral.root_sums import PolynomialRoot

_READABLE_ORDER = 8


@dataclass(frozen=True)
class EvolutionEquation:
    """What ``evolution_equation`` returns."""

    order: int
    derivatives: list[sp.Expr]
    coefficients: list[sp.Expr]
    frequencies: list[sp.Expr]

    def _right_side(self, derivative: Callable[[int], str]) -> sp.Expr:
        symbols = (sp.Symbol(derivative(k), commutative=False) for k in range(self.order))
        return sp.Add(*(c * symbol for c, symbol in zip(self.coefficients, symbols, strict=True)))

    def _latex(self, printer: LatexPrinter) -> str:
        def derivative(k: int) -> str:
            return (r"\rho", r"\dot{\rho}", r"\ddot{\rho}")[k] if k < 3 else rf"{{\rho^{{({k})}}}}"

        return f"{derivative(self.order)} = {printer._print(self._right_side(derivative))}"

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {sp.latex(self)}$"

    def __repr__(self) -> str:
        def derivative(k: int) -> str:
            return "rho" + "'" * k if k < 4 else f"rho^({k})"

        return f"{derivative(self.order)} = {self._right_side(derivative)}"


def _roots(factor: Polynomial) -> list[sp.Expr]:
    """The roots of an irreducible factor: in radicals up to a biquadratic, else as ``PolynomialRoot``."""
    mean, polynomial = centred(factor)
    if len(factor) == 2:
        return [compact(mean)]
    if len(factor) == 3:
        radii = [compact(square_root(-polynomial[0]))]
    elif len(factor) == 5 and not polynomial[1]:
        c, b = polynomial[0], polynomial[2]
        outside, inside = split_square(c)
        if inside == 1:
            first, second = (compact(square_root(sign * 2 * outside - b)) for sign in (1, -1))
            radii = [(first + second) / 2, (first - second) / 2]
        else:
            gap = compact(square_root(b * b - 4 * c) * HALF)
            radii = [sp.sqrt(compact(-b * HALF) + sign * gap) for sign in (1, -1)]
    else:
        return [PolynomialRoot(j, *map(compact, factor[:-1])) for j in range(len(factor) - 1)]
    return [compact(mean) + sign * radius for radius in radii for sign in (1, -1)]


def _angles(flow: Flow, conserved: Conserved, equation: Equation) -> list[Form]:
    """The frequencies, if they are polynomials. A root would not show that where Sz**2 has become a number."""
    with suppress(Unsolved):
        angles = [x.angle for x in rotations(flow, equation.powers[0], displaced=False) if x.on_left]
        polynomial, zero = [Form.scalar(1)], Form({})
        for angle in angles:
            pairs = zip([zero, *polynomial], [*polynomial, zero], strict=True)
            polynomial = [lower - product(angle, same) for lower, same in pairs]
        if polynomial == [conserved.form(c) for c in equation.polynomial]:
            return angles
    return []


def evolution_equation(H: object, rho: object) -> EvolutionEquation:
    """The linear differential equation that exp(-iHt) rho exp(+iHt) obeys. It renders in LaTeX.

    The result has these attributes:

    - ``order``: the order n.
    - ``derivatives``: rho and its first n time derivatives at t = 0.
    - ``coefficients``: c_0 … c_(n-1), where derivative n is the sum of c_k times derivative k.
    - ``frequencies``: the n values f, with repeats, for which exp(-ift) solves the equation.

    The coefficients are scalars, or conserved operators that multiply from the left if scalars need an order
    above eight. Raises ``NoClosedForm`` if there is no such equation.

    >>> import sympy_unidyn as ud
    >>> from sympy import Symbol
    >>> Ix, Iy, Iz = ud.spin("I")
    >>> equation = ud.evolution_equation(Symbol("w")*Iz, Ix)
    >>> equation, equation.frequencies
    (rho'' = -w**2*rho, [w, -w])
    """
    H, rho = as_expr(H, "The Hamiltonian"), as_expr(rho, "rho")
    problem = Problem(rho, [H], [H])
    hamiltonian, form = problem.read(H).canonical(), problem.read(rho).canonical()
    clock = Clock(1, problem.notation)
    hamiltonian = hamiltonian - hamiltonian.constant
    flow = Flow(hamiltonian, clock, ())

    def described(equation: Equation, conserved: Conserved | None = None) -> EvolutionEquation:
        """The equation in [H, ·] as one in d/dt = -i[H, ·], in the caller's symbols."""

        def written(expr: sp.Expr) -> sp.Expr:
            return problem.rounded(operator_expr(expr, conserved.operators if conserved else {}))

        order = len(equation.polynomial) - 1
        angles = _angles(flow, conserved, equation) if conserved else []
        return EvolutionEquation(
            order,
            [
                problem.rounded(presented(power * raised(-IMAGINARY, k)))
                for k, power in enumerate(equation.powers)
            ],
            [
                written(compact(-c * raised(-IMAGINARY, order - k)))
                for k, c in enumerate(equation.polynomial[:-1])
            ],
            [problem.rounded(presented(angle)) for angle in angles]
            or [
                written(root) for part, count in factors(equation.polynomial) for root in _roots(part) * count
            ],
        )

    def with_operators(conserved: Conserved) -> EvolutionEquation:
        return described(conserved.equation(flow.bracket, form), conserved)

    def with_scalars(*limit: int) -> EvolutionEquation:
        return described(flow.bracket.equation(form, flow.order(form, *limit)))

    try:
        return first_success(
            lambda: with_scalars(_READABLE_ORDER),
            lambda: with_operators(flow.conserved),
            with_scalars,
            lambda: with_operators(flow.conserved_with_energy),
        )
    except Unsolved as cause:
        raise problem.failure(
            cause if isinstance(cause, TooLarge) and flow.bounded else Unsolved(), H, rho
        ) from None
