"""Any expression to its normal form."""

from functools import lru_cache, reduce

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.physics.quantum import AntiCommutator, Commutator

from ..errors import InvalidInput, shown
from ..families.family import LADDER
from ..kernel.form import Form
from ..kernel.functions.applied import NoInverse, applied
from ..kernel.inert import Unknown, multiplied
from ..kernel.sites import index_entry
from ..kernel.sums.ranges import Limit, condition, is_whole
from ..kernel.sums.summed import summed
from ..kernel.translates import all_translates
from ..operators.arguments import as_expr
from ..operators.functions import OperatorFunction, ordered_derivative
from ..operators.lattice_sum import LatticeSum, ladder_species
from ..operators.polynomial_reader import PolynomialReader, SiteOperator, holds_operator
from ..scalars.conversion import atom_expr, atom_symbols, replace_symbols, to_scalar, to_sympy
from ..scalars.exact import Coefficient, Kind, terms_of
from ..scalars.univariate_functions import Z, is_finite


def to_forms(*values: object, basis: str | None = None) -> list[Form]:
    """The normal forms of a calculation's inputs. Read together, they get one basis for each subsystem."""
    exprs = [as_expr(value) for value in values]
    return list(map(Reader(*exprs, basis=basis).read, exprs))


@lru_cache(maxsize=1 << 12, typed=True)
def _holds_index_sum(expr: sp.Expr) -> bool:
    if isinstance(expr, sp.Sum | sp.Integral):
        return all(len(ends) == 3 for ends in expr.limits)
    whole_power = expr.is_Pow and expr.exp.is_Integer and expr.exp > 0
    return bool(expr.is_Add or expr.is_Mul or whole_power) and any(map(_holds_index_sum, expr.args))


def _fraction_of(end: sp.Expr) -> sp.Expr:
    """The fractional part of the number in the end of a range, if the rest is an integer."""
    number, rest = sp.expand(end).as_coeff_Add()
    return number % 1 if number.is_finite and is_whole(rest) and number % 1 else sp.S.Zero


def _may_have_pole(value: Coefficient, symbols: set) -> bool:
    return any(
        not is_finite(atom_expr(atom, power).xreplace({symbol: Z}))
        for monomial in terms_of(value)
        for atom, power in monomial
        if atom.kind is not Kind.IDEMPOTENT
        for symbol in atom_symbols(atom) & symbols
    )


class Reader(PolynomialReader):
    """Reads the expressions of one calculation. They must have passed ``as_expr``."""

    _lattice: LatticeSum | None = None

    def __init__(self, *exprs: sp.Basic, basis: str | None = None) -> None:
        super().__init__(*exprs, basis=basis)
        ladders = ladder_species(self._sites.values())
        others = [
            own
            for own, site in self._sites.items()
            if site.species in ladders and site.family.basis != LADDER
        ]
        if others and any(expr.has(LatticeSum) for expr in exprs):  # a sum reaches every site of its spins
            self._sites = self._sites | {site: site.in_basis(LADDER) for site in others}

    def read_scalar(self, expr: sp.Expr) -> Form:
        if expr.is_Atom or not _holds_index_sum(expr):
            return super().read_scalar(expr)
        if expr.is_Add:
            return Form.sum(map(self.read_scalar, expr.args))
        if expr.is_Mul:
            return self._product(expr.args)
        return self.read_scalar(expr.base) ** expr.exp.p if expr.is_Pow else self._bound(expr)

    def read_other(self, expr: sp.Expr) -> Form:
        """Every node that is no sum, product or whole power. What has no known rule becomes an ``Unknown``."""
        if isinstance(expr, OperatorFunction):
            return self._function(expr, expr.body, expr.argument)
        if isinstance(expr, LatticeSum):
            return self._lattice_sum(expr)
        if isinstance(expr, Commutator):
            return self.read(expr.args[0]).commutator(self.read(expr.args[1]))
        if isinstance(expr, AntiCommutator):
            return self.read(expr.args[0]).anticommutator(self.read(expr.args[1]))
        if isinstance(expr, sp.adjoint):
            return self.read(expr.args[0]).adjoint()
        if isinstance(expr, sp.Sum | sp.Integral | sp.Product):
            return self._bound(expr)
        if isinstance(expr, sp.Piecewise):
            return self._piecewise(expr)
        if isinstance(expr, sp.UnevaluatedExpr):
            return self.read(expr.args[0])
        if isinstance(expr, sp.transpose):
            # SymPy writes the adjoint of a Product as the transpose of its conjugate.
            original = sp.conjugate(expr.args[0])
            if not any(map(holds_operator, original.atoms(sp.conjugate))):
                return self.read(original).adjoint()
        if expr.is_commutative or isinstance(expr, sp.conjugate | sp.transpose):
            raise InvalidInput(
                f"{shown(expr)} applies a function meant for scalars to an operator, and SymPy has not kept its "
                "order. For an adjoint write dagger(A); for |A| write sqrt(dagger(A)*A)."
            )
        if expr.is_Pow or isinstance(expr, sp.Function):
            arguments = {arg for arg in expr.args if holds_operator(arg)}
            if len(arguments) == 1:
                (argument,) = arguments
                return self._function(
                    expr, expr.func(*(Z if arg == argument else arg for arg in expr.args)), argument
                )
        if isinstance(expr, sp.Derivative) and not holds_operator(sp.Tuple(*expr.variables)):
            whole = expr.expr.is_Pow and expr.expr.base.is_Add  # the power of a sum stays as it is written
            if not whole and (evaluated := reduce(ordered_derivative, expr.variables, expr.expr)) != expr:
                return self.read(evaluated)
        if isinstance(expr, sp.Subs) and not expr.expr.has(sp.Derivative):
            return self.read(
                expr.expr.subs(dict(zip(expr.variables, expr.point, strict=True)), simultaneous=True)
            )
        return Form(Unknown(expr).terms)

    def _function(self, expr: sp.Expr, body: sp.Expr, argument: sp.Expr) -> Form:
        form = self.read(argument)
        if expr.is_Pow and expr.exp.is_Integer and form.terms == Unknown(argument).terms:
            return Form(Unknown(1 / argument).terms) ** -expr.exp.p
        if body.is_Pow and body.exp.is_Float and body.exp % 1 == 0:
            body = body.base ** int(body.exp)
        try:
            return applied(body, form)
        except NoInverse:
            raise InvalidInput(
                f"{shown(expr)} is a negative power of {shown(argument)}, which has no inverse. "
                "Only operators from operators() may be inverted."
            ) from None

    def _lattice_sum(self, expr: LatticeSum) -> Form:
        if expr.dimension is not None:
            self._lattice = self._lattice or expr
            if expr.dimension != self._lattice.dimension:
                raise InvalidInput(
                    f"{shown(self._lattice)} and {shown(expr)} mix lattice dimensions. "
                    "Give every site the same number of coordinates."
                )
        has_spins = any(site.family.basis for site in expr.density_form.sites)
        return all_translates(self.read(expr.density) if has_spins else expr.density_form, expr.momentum)

    def _piecewise(self, expr: sp.Piecewise) -> Form:
        """The sum of the branches, each times the indicator that it is the first whose condition holds."""
        parts, remaining = [], 1
        for position, (branch, truth) in enumerate(expr.args):
            holds, form = condition(truth), self.read(branch)
            earlier = [(0, pair.cond) for pair in expr.args[:position]]
            tested = truth.free_symbols.union(*(other.free_symbols for _, other in earlier))
            for word, value in form.terms.items():
                if _may_have_pole(value, tested):
                    # Times an indicator, 1/(i - j) would be 0/0 at the i = j that the condition leaves out.
                    guarded = sp.Piecewise(*earlier, (to_sympy(value), truth), (0, True))
                    parts.append(Form({word: to_scalar(guarded)}))
                else:
                    parts.append(Form({word: value * remaining * holds}))
            remaining = remaining * (1 - holds)
        if expr.args[-1].cond is not sp.true:
            raise InvalidInput(f"{shown(expr)} is undefined where no condition holds. End it with (0, True).")
        return Form.sum(parts)

    def _bound(self, expr: sp.Expr) -> Form:
        body, limits = opened(expr)
        form = self.read(body)
        return reduce(multiplied, limits, form) if isinstance(expr, sp.Product) else summed(form, limits)


def opened(expr: sp.Expr) -> tuple[sp.Expr, list[Limit]]:
    """The body of a Sum, Integral or Product, in bound indices that occur nowhere else, and their limits."""
    integral = isinstance(expr, sp.Integral)
    if any(len(ends) != 3 for ends in expr.limits):
        raise InvalidInput(f"{shown(expr)} needs both limits, as in (k, -oo, oo)")
    # The outermost index is renamed first, since an inner range may depend on it.
    body, limits = expr.function, []  # type: sp.Expr, list[Limit]
    renaming: dict[sp.Expr, sp.Expr] = {}
    labels = {entry for operator in body.atoms(SiteOperator) for entry in operator.args[1]}
    labels.update(entry for call in body.atoms(sp.Indexed, AppliedUndef) for entry in call.args)
    for variable, lower, upper in reversed(expr.limits):
        ends = (lower.xreplace(renaming), upper.xreplace(renaming))
        offset = sp.S.Zero
        if not integral:
            # The bound index is an integer if it can be, so m = -3/2 … 3/2 is read as that integer plus 1/2.
            offset = _fraction_of(ends[1] if ends[0].is_infinite else ends[0])
            ends = (sp.S(index_entry(ends[0] - offset)), sp.S(index_entry(ends[1] - offset)))
        index = sp.Dummy(str(variable), **Limit(variable, *ends, integral).assumptions)
        renaming[variable] = index + offset
        if integral and (ends[0] - ends[1]).is_extended_positive:
            body, ends = -body, ends[::-1]
        limits.insert(0, Limit(index, *ends, integral, variable not in labels))
    return replace_symbols(body, renaming), limits
