"""The public expectation values. They walk the expression, so that a product is contracted and never ordered."""

from collections.abc import Callable
from functools import cache

import sympy as sp
from sympy.physics.quantum import AntiCommutator, Commutator

from ..algebra.sandwiches import without_sandwiches
from ..errors import InvalidInput, shown
from ..expressions.reading import Reader, opened
from ..expressions.writing import to_expr
from ..families.bosons import Mode
from ..families.family import LADDER
from ..kernel.form import Form
from ..kernel.sites import Site, check_distinguishable
from ..kernel.sums.ranges import Limit
from ..limits import check_size
from ..operators.arguments import as_expr
from ..operators.hooks import hooked
from ..operators.polynomial_reader import SiteOperator, holds_operator, site_operators
from ..scalars.conversion import conjugate, replace_symbols, to_sympy
from ..scalars.exact import Coefficient, terms_of, total
from .contraction import on_vacuum, parity_if_linear, wick_sum
from .delta_sums import CANONICAL_TERMS, scalar_sum
from .kept_powers import finished, released
from .preparations import read_state
from .product import ProductState, Trace


class _LadderReader(Reader):
    """Reads bosons in the ladder basis, and every other subsystem in the one it came in."""

    def site(self, operator: SiteOperator) -> Site:
        site = super().site(operator)
        return site.in_basis(LADDER) if site.family.kind == "boson" else site


class _Walk:
    def __init__(self, expr: sp.Expr, state: ProductState) -> None:
        self._state, self._read = state, cache(_LadderReader(expr).read)
        self._is_empty = cache(lambda site: site.family.ladder_ordered and state.amplitude(site) == 0)

    def value(self, expr: sp.Expr) -> Coefficient:
        if isinstance(self._state, Trace) and (halves := _halves(expr)):
            return self._state.value(_closing_product(*map(self._read, halves)))
        if not holds_operator(expr) or not any(self._is_empty(s) for s in _ladder_sites(expr)):
            return self._state.value(self._read(expr))
        if expr.is_Add:
            return total(map(self.value, expr.args))
        if isinstance(expr, sp.adjoint):
            return conjugate(self.value(expr.args[0]))
        if isinstance(expr, Commutator | AntiCommutator):
            sign = -1 if isinstance(expr, Commutator) else 1
            return self._product(expr.args) + self._product(expr.args[::-1]) * sign
        return self._product((expr,))

    def _product(self, parts: tuple[sp.Expr, ...]) -> Coefficient:
        scalars: list[sp.Expr] = []
        limits: list[Limit] = []
        powers: list[tuple[sp.Expr, int]] = []
        for part in parts:
            self._gather(part, 1, scalars, powers, limits)
        scale = self._read(sp.Mul(*scalars)).constant
        if len(powers) == 1 and powers[0][1] == 1:
            (only, _), opens = powers[0], (sp.Add, sp.adjoint, Commutator, AntiCommutator)
            value = self.value(only) if isinstance(only, opens) else self._state.value(self._read(only))
        else:
            value = self._contracted([self._read(base) for base, count in powers for _ in range(count)])
        return scalar_sum(value * scale, limits) if limits else value * scale

    def _gather(self, expr: sp.Expr, count: int, scalars: list, powers: list, limits: list[Limit]) -> None:
        """Flatten ``expr ** count`` into scalars and powers of operators, moving sums over products outside."""
        if not holds_operator(expr):
            scalars.append(expr**count)
        elif expr.is_Pow and expr.exp.is_Integer and expr.exp > 0 and not isinstance(expr.base, SiteOperator):
            check_size(count * int(expr.exp), "This power")
            self._gather(expr.base, count * int(expr.exp), scalars, powers, limits)
        elif expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= 16 and not expr.base.site.plain:
            powers.append((expr.base, count * int(expr.exp)))
        elif (factors := _listed_factors(expr)) is not None:
            for factor in factors * count:
                self._gather(factor, 1, scalars, powers, limits)
        elif count == 1 and self._is_sum_of_products(expr):
            body, bound = opened(expr)
            limits[:0] = bound
            self._gather(body, 1, scalars, powers, limits)
        else:
            powers.append((expr, count))

    def _is_sum_of_products(self, expr: sp.Expr) -> bool:
        if not isinstance(expr, sp.Sum | sp.Integral) or any(len(ends) != 3 for ends in expr.limits):
            return False
        operators = site_operators([expr])
        listed = isinstance(expr, sp.Sum) and any((high - low).is_Integer for _, low, high in expr.limits)
        # Under a sum a site is any of its species, whatever the name of its index.
        crowded = {site.species for site in self._state.sites}
        return len(operators) > (4 if listed else 2) and all(
            op.site.family.ladder_ordered and op.site.species not in crowded for op in operators
        )

    def _contracted(self, factors: list[Form]) -> Coefficient:
        distinct = set(factors)
        odd = {form: parity_if_linear(form, self._is_empty) for form in distinct}
        sites = frozenset().union(*(form.sites for form in distinct))
        # Pairing fields pays where they are fewer than the modes that they are made of.
        wide = len(distinct) < len(sites) or not all(form.plain for form in distinct)
        if wide and None not in odd.values():
            return wick_sum(factors, odd, self._state.value)  # type: ignore[arg-type]
        return self._state.value(on_vacuum(factors, self._is_empty))


def _halves(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """A product of sums of operators, cut in the middle."""
    factors: list[sp.Expr] = []
    for factor in sp.Mul.make_args(expr):
        base, count = factor.as_base_exp()
        whole = base.is_Add and holds_operator(base) and count.is_Integer and count > 0
        factors += [base ** (count // 2), base ** (count - count // 2)] if whole else [factor]
    sums = [place for place, f in enumerate(factors) if holds_operator(f) and f.as_base_exp()[0].is_Add]
    if len(sums) < 2:
        return None
    middle = sums[len(sums) // 2]
    return sp.Mul(*factors[:middle]), sp.Mul(*factors[middle:])


def _closing_product(left: Form, right: Form) -> Form:
    """A form with the trace of ``left * right``. Words of spins 1/2 must act on the same sites to have one."""
    sites = left.sites | right.sites
    halves = all(site.family.kind in ("pauli", "spin") and site.family.dimension == 2 for site in sites)
    if not (left.plain and right.plain and halves):
        return left * right
    groups: dict[tuple, tuple[dict, dict]] = {}
    for side, form in enumerate((left, right)):
        for word, value in form.terms.items():
            groups.setdefault(tuple(site for site, _ in word), ({}, {}))[side][word] = value
    return Form.sum(Form(first) * Form(second) for first, second in groups.values())


def _ladder_sites(expr: sp.Expr) -> set[Site]:
    return {op.site.in_basis(LADDER) for op in site_operators([expr]) if isinstance(op.site.family, Mode)}


def _listed_factors(expr: sp.Expr) -> tuple[sp.Expr, ...] | None:
    if expr.is_Mul:
        return expr.args
    if not isinstance(expr, sp.Product) or len(expr.limits) != 1:
        return None
    variable, lower, upper = expr.limits[0]
    if not (length := upper - lower + 1).is_Integer or length < 0:
        return None
    check_size(int(length), "This Product")
    return tuple(replace_symbols(expr.function, {variable: lower + step}) for step in range(length))


def _evaluated(value: object, state: ProductState, finish: Callable = finished) -> sp.Expr:
    """The value of an expression, or of each entry of a matrix. A long sum of deltas is written as it is."""
    if isinstance(value, sp.MatrixBase):
        return value.applyfunc(lambda entry: _evaluated(entry, state, finish))
    expr = without_sandwiches(as_expr(value))
    sites = [operator.site for operator in site_operators([expr])]
    check_fit(expr, state)
    result = _Walk(expr, state).value(expr)
    if len(terms_of(result)) > CANONICAL_TERMS and expr.free_symbols and not all(s.plain for s in sites):
        return released(to_sympy(result))
    return hooked(finish(to_expr(Form.scalar(result))))


def check_fit(expr: sp.Expr, state: ProductState) -> None:
    """Refuse keys that only look like the operators, and {a_i: ...} beside a sum over i, which would mean one mode."""
    if state.sites:
        check_distinguishable([*state.sites, *(operator.site for operator in site_operators([expr]))])
    indices = set().union(*(site.symbols for site in state.sites))
    for binder in expr.atoms(sp.Sum, sp.Product) if indices else ():
        for variable in indices.intersection(binder.variables) if holds_operator(binder) else ():
            raise InvalidInput(
                f"The state lists one subsystem {variable}, but {shown(binder)} runs over {variable}. "
                f"For the same kind of state on every site, use Wild({str(variable)!r}) as the index of the key."
            )


def vev(expr: object) -> sp.Expr:
    """The value of ``expr`` with every boson and fermion in its vacuum.

    >>> import sympy_unidyn as ud
    >>> from sympy import cos, symbols
    >>> (a_p, _), (_, ad_q) = (ud.boson("a", index) for index in symbols("p q"))
    >>> ud.vev(a_p*ad_q)
    KroneckerDelta(p, q)
    >>> a, ad = ud.boson()
    >>> ud.vev((a + ad)**6), ud.vev(cos(a + ad))
    (15, exp(-1/2))
    """
    return _evaluated(expr, ProductState({}), released)


def expect(expr: object, state: object) -> sp.Expr:
    """The value of ``expr`` in a state: a product state, ``Pure`` or ``Mixed``.

    A product state maps any operator of a subsystem to its ``Fock``, ``Coherent``, ``Thermal``, ``Bloch``, ``Level``
    or ``SpinCoherent`` state. A key with ``Wild`` indices stands for every such site. Unlisted bosons and fermions
    are in vacuum.

    >>> import sympy_unidyn as ud
    >>> from sympy import symbols
    >>> n, p = symbols("n p")
    >>> a, ad = ud.boson()
    >>> X, Y, Z = ud.pauli()
    >>> ud.expect(a*ad*Z, {a: ud.Thermal(n), Z: ud.Bloch(0, 0, p)})
    n*p + p
    """
    return _evaluated(expr, read_state(state))


def normalized_trace(expr: object) -> sp.Expr:
    """tr(expr)/tr(1), over Pauli sites, fermions, transitions and spins of a given size.

    >>> import sympy_unidyn as ud
    >>> Ix, Iy, Iz = ud.spin("I", s=1)
    >>> ud.normalized_trace(Iz**2 + Ix)
    2/3
    """
    return _evaluated(expr, Trace())
