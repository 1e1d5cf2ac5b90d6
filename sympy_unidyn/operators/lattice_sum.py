"""Sums of an operator over all cells of an infinite lattice."""

from collections.abc import Iterable
from functools import cached_property

import sympy as sp
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer

from ..errors import InvalidInput, InvalidType, shown
from ..families.family import LADDER
from ..kernel.form import Form
from ..kernel.sites import Site
from ..kernel.translates import Wavevector, adjoint_sum, anchored, coordinates, reduced_wavevector
from ..scalars.conversion import NOT_FINITE
from .arguments import as_expr
from .base import OperatorExpr
from .generators import polynomial_expr
from .polynomial_reader import NotPolynomial, PolynomialReader, holds_operator, site_operators


def ladder_species(sites: Iterable[Site]) -> set[tuple]:
    """The spins of which some site is in the ladder basis. On a lattice all sites of one spin share a basis."""
    return {site.species for site in sites if site.family.basis == LADDER and site.family.kind == "spin"}


def _dimension(density: sp.Expr) -> int | None:
    """The number of coordinates of every site, once each operator is known to have a place on a lattice."""
    operators = sorted(site_operators([density]), key=sp.default_sort_key)
    for operator in operators:
        family, cell = operator.site.family, coordinates(operator.site)
        if family.dimension is None or family.continuous or not cell or any(type(x) is not int for x in cell):
            raise InvalidInput(
                "A LatticeSum holds Pauli operators, fermions, transitions and spins of a given size s, at integer "
                f"coordinates, such as pauli(0, 1) or spin('S', 0, s=1), not {shown(operator)}"
            )
        if len(cell) != len(coordinates(operators[0].site)):
            raise InvalidInput(
                f"A LatticeSum mixes lattice dimensions: {operators[0]} and {operator}. "
                "Give every site the same number of coordinates."
            )
    return len(coordinates(operators[0].site)) if operators else None


def _wavevector(momentum: object, dimension: int | None) -> Wavevector:
    if momentum is None:
        return ()
    if isinstance(momentum, str | bytes | dict | set):
        raise InvalidType(f"momentum is a tuple with a component for each axis, not {shown(momentum)}")
    given = momentum if isinstance(momentum, Iterable | sp.MatrixBase) else [momentum]
    components = [as_expr(component, "A component of momentum") for component in given]
    for component in components:
        if holds_operator(component) or component.has(*NOT_FINITE) or component.is_real is False:
            raise InvalidInput(
                f"A component of momentum is a real number or a symbol, not {shown(component)}"
            )
    if dimension not in (None, len(components)):
        raise InvalidInput(
            f"The sites have {dimension} coordinate{'s' * (dimension != 1)}, so momentum needs as many "
            f"components, not {shown(momentum)}"
        )
    return reduced_wavevector(components)


class LatticeSum(OperatorExpr):
    """The sum of all translates of ``density`` over the infinite lattice, the one by r weighted with exp(iq·r).

    The density is a polynomial in Pauli operators, fermions, transitions and spins of a given size. A site's integer
    indices are its coordinates; its name and its text indices tell the sites of one cell apart. ``momentum`` is q,
    a real number or symbol for each axis. Each term is moved so that its first cell is the origin, so equal sums
    compare equal.

    >>> import sympy_unidyn as ud
    >>> from sympy import pi
    >>> ud.LatticeSum(ud.PauliString({3: "X", 4: "X"}) + 2*ud.pauli(7)[2])
    LatticeSum(X[0]*X[1] + 2*Z[0])
    >>> c, cd = ud.fermion("c", 1)
    >>> ud.LatticeSum(cd*c, momentum=(pi,))
    LatticeSum(-Dagger(c[0])*c[0], momentum=(pi,))
    """

    def __new__(cls, density: object, momentum: object = None) -> sp.Expr:
        density = as_expr(density, "The density of a LatticeSum")
        wavevector = _wavevector(momentum, _dimension(density))
        try:
            return cls.from_form(PolynomialReader(density).read(density), wavevector)
        except NotPolynomial as error:
            raise InvalidInput(
                f"A LatticeSum holds a polynomial in operators, not {shown(error.args[0])}"
            ) from None

    @classmethod
    def from_form(cls, density: Form, momentum: Wavevector = ()) -> sp.Expr:
        if ladders := ladder_species(density.sites):
            density = density.rebased(lambda site: LADDER if site.species in ladders else None)
        density = anchored(density, momentum).canonical()
        if not density.terms:
            return sp.S.Zero
        total = OperatorExpr.__new__(cls, polynomial_expr(density), *[sp.Tuple(*momentum)] * bool(momentum))
        total.density_form = density
        return total

    @property
    def density(self) -> sp.Expr:
        """The polynomial whose translates are summed."""
        return self.args[0]

    @property
    def momentum(self) -> Wavevector:
        """The components of q, or an empty tuple if it is zero."""
        return self.args[1].args if len(self.args) > 1 else ()

    @cached_property
    def dimension(self) -> int | None:
        """The number of coordinates of a site; None if the density is a scalar and there is no momentum."""
        return next((len(coordinates(site)) for site in self.density_form.sites), len(self.momentum) or None)

    def _with(self, density: sp.Expr) -> sp.Expr:
        return LatticeSum(density, *self.args[1:])

    def _eval_adjoint(self) -> sp.Expr:
        return self.from_form(*adjoint_sum(self.density_form, self.momentum))

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Expr:
        return LatticeSum(*(arg._subs(old, new) for arg in self.args))

    def _eval_evalf(self, precision: int) -> sp.Expr:
        return self._with(self.density.evalf(sp.core.evalf.prec_to_dps(precision)))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        # By its momentum, the derivative weights each translate with its position, and is no LatticeSum.
        return None if sp.Tuple(*self.momentum).has(symbol) else self._with(self.density.diff(symbol))

    def _eval_nseries(self, x: sp.Symbol, n: int, logx: sp.Expr | None, cdir: int = 0) -> sp.Expr:
        if sp.Tuple(*self.momentum).has(x):
            raise InvalidInput(f"A LatticeSum has no series in its momentum {x}. Expand its moments instead.")
        series = sp.expand(self.density.nseries(x, n=n))
        parts = [term.as_independent(x, as_Add=False) for term in sp.Add.make_args(series.removeO())]
        return sp.Add(*(power * self._with(rest) for rest, power in parts), series.getO() or 0)

    def _sympystr(self, printer: Printer, *args: object) -> str:
        momentum = f", momentum={printer._print(self.momentum)}" if self.momentum else ""
        return f"LatticeSum({printer._print(self.density)}{momentum})"

    _sympyrepr = _sympystr

    def _pretty(self, printer: Printer, *args: object) -> prettyForm:
        return prettyForm(*prettyForm(*printer._print_seq(self.args).parens()).left("LatticeSum"))

    def _latex(self, printer: Printer, *args: object) -> str:
        wave = rf"e^{{i {printer._print(self.momentum)} \cdot \mathbf{{r}}}} " if self.momentum else ""
        return (
            rf"{{\sum_{{\mathbf{{r}}}} {wave}\left[{printer._print(self.density)}\right]_{{\mathbf{{r}}}}}}"
        )
