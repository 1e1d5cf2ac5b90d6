"""Translation-invariant sums of Pauli strings."""

from functools import cached_property

import sympy as sp
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer

from ..errors import InvalidInput, shown
from ..kernel.form import Form
from ..kernel.translates import anchored
from .arguments import as_expr
from .base import OperatorExpr
from .generators import polynomial_expr
from .polynomial_reader import NotPolynomial, PolynomialReader, site_operators


class LatticeSum(OperatorExpr):
    """The sum of all translates of a Pauli polynomial over the infinite lattice.

    The lattice has as many dimensions as the sites have coordinates. Each string of the density is moved so that
    its first site is the origin, so equal sums compare equal.

    >>> import sympy_unidyn as ud
    >>> ud.LatticeSum(ud.PauliString({3: "X", 4: "X"}) + 2*ud.pauli(7)[2])
    LatticeSum(X[0]*X[1] + 2*Z[0])
    """

    def __new__(cls, density: object) -> sp.Expr:
        """Checks that the density is a polynomial in Pauli operators on one lattice."""
        density = as_expr(density, "The density of a LatticeSum")
        operators = sorted(site_operators([density]), key=sp.default_sort_key)
        for operator in operators:
            site = operator.site
            if site.family.kind != "pauli" or not site.index or not all(type(x) is int for x in site.index):
                raise InvalidInput(
                    f"A LatticeSum holds Pauli operators at integer coordinates, such as pauli(0, 1), "
                    f"not {shown(operator)}"
                )
            if len(site.index) != len(operators[0].site.index):
                raise InvalidInput(
                    f"A LatticeSum mixes lattice dimensions: {operators[0]} and {operator}. "
                    "Give every site the same number of coordinates."
                )
        try:
            return cls.from_form(PolynomialReader(density).read(density))
        except NotPolynomial as error:
            raise InvalidInput(
                f"A LatticeSum holds a polynomial in Pauli operators, not {shown(error.args[0])}"
            ) from None

    @classmethod
    def from_form(cls, density: Form) -> sp.Expr:
        density = anchored(density).canonical()
        if not density.terms:
            return sp.S.Zero
        total = OperatorExpr.__new__(cls, polynomial_expr(density))
        total.density_form = density
        return total

    @property
    def density(self) -> sp.Expr:
        """The Pauli polynomial whose translates are summed."""
        return self.args[0]

    @cached_property
    def dimension(self) -> int | None:
        """The number of coordinates of a site; None if the density is a scalar."""
        return next((len(site.index) for site in self.density_form.sites), None)

    def _eval_adjoint(self) -> sp.Expr:
        return self.from_form(self.density_form.adjoint())

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Expr:
        return LatticeSum(self.density._subs(old, new))

    def _eval_evalf(self, precision: int) -> sp.Expr:
        return LatticeSum(self.density.evalf(sp.core.evalf.prec_to_dps(precision)))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return LatticeSum(self.density.diff(symbol))

    def _eval_nseries(self, x: sp.Symbol, n: int, logx: sp.Expr | None, cdir: int = 0) -> sp.Expr:
        series = sp.expand(self.density.nseries(x, n=n))
        parts = [term.as_independent(x, as_Add=False) for term in sp.Add.make_args(series.removeO())]
        return sp.Add(*(power * LatticeSum(rest) for rest, power in parts), series.getO() or 0)

    def _sympystr(self, printer: Printer, *args: object) -> str:
        return f"LatticeSum({printer._print(self.density)})"

    _sympyrepr = _sympystr

    def _pretty(self, printer: Printer, *args: object) -> prettyForm:
        return prettyForm(*prettyForm(*printer._print(self.density).parens()).left("LatticeSum"))

    def _latex(self, printer: Printer, *args: object) -> str:
        density = printer._print(self.density)
        return rf"{{\sum_{{\mathbf{{r}}}} \left[{density}\right]_{{\mathbf{{r}}}}}}"
