"""The Schrieffer-Wolff series of H0 + V, on sums of shifts."""

from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from itertools import combinations, product

import sympy as sp
from flint import fmpq
from gmpy2 import mpq

from ..errors import InvalidInput, shown
from ..expressions.reading import to_forms
from ..expressions.writing import to_expr
from ..families.family import LADDER
from ..flows.evolution_input import Problem
from ..flows.splitting import is_diagonal
from ..kernel.form import Form
from ..kernel.functions.applied import Applied
from ..kernel.sites import Site
from ..kernel.words import Factor, plain_product
from ..operators.polynomial_reader import bases_in, site_operators
from ..progress import tracked
from ..scalars.exact import Coefficient
from .denominators import Differences, Frequencies
from .perturbation import CanonicalSeries
from .shift_expressions import Writer
from .shifts import Shift, ShiftAlgebra, Shifts, rational_parts

_FEW_SITES = 6  # up to which the unlinked terms of the wave operator cost less than nested commutators
_LEVELS_SEARCHED = 2000  # for a resonance


def _check_concrete(form: Form, expr: sp.Expr) -> None:
    """Refuse what is neither a polynomial nor a rational function of diagonal operators."""
    if not all(site.plain for site in form.sites) or not all(isinstance(x, Applied) for x in form.composites):
        raise InvalidInput(
            f"schrieffer_wolff needs a fixed number of subsystems with known rules, but {shown(expr)} holds a "
            "symbolic index, a sum without numbers for limits, or an unknown operator."
        )
    for function in (x for x in form.composites if isinstance(x, Applied)):
        if rational_parts(function) is None or not is_diagonal(function.argument):
            raise InvalidInput(
                f"schrieffer_wolff cannot treat {shown(to_expr(Form(function.terms)))}: of the functions of "
                "operators it takes only rational ones of number operators and z components. "
                "Expand it into a list of orders."
            )
        _check_concrete(function.argument, expr)


def _is_linear(site: Site, forms: Iterable[Form]) -> bool:
    """Whether a spin enters these diagonal forms only as a multiple of Iz."""
    alone = Form.generator(site, "z").terms
    return all(word in alone or site not in Form({word: 1}).sites for form in forms for word in form.terms)


class StaticSeries:
    """The series for checked arguments. ``observables`` only widen the algebra, so that they can be transformed."""

    def __init__(
        self,
        H0: sp.Expr,
        V: Sequence[sp.Expr],
        order: int,
        keep: Sequence[sp.Expr] | None,
        observables: Sequence[sp.Expr] = (),
    ) -> None:
        self._arguments, self._order, self._observables = (H0, V, order, keep), order, observables
        exprs = [H0, *(keep or ()), *V, *observables]
        self._problem = Problem(sp.Tuple(*exprs), [], exprs)
        exact = [self._problem.exact(expr) for expr in exprs]
        forms = [form.canonical() for form in to_forms(*exact, basis=LADDER)]
        for form, expr in zip(forms, exprs, strict=True):
            _check_concrete(form, expr)
        count = 1 + len(keep or ())
        self._diagonal = all(map(is_diagonal, forms[:count]))
        forms = forms if self._diagonal else [form.canonical() for form in to_forms(*exact)]
        self._sites = sorted({site for form in forms for site in form.sites}, key=lambda site: site.key)
        self._algebra = algebra = self._algebra_for(forms, forms[:count])
        self.commutator, self.combination = algebra.commutator, algebra.combination
        operators = [self._read(form) for form in forms]
        self._perturbation, self._read_observables = (
            operators[count : count + len(V)],
            operators[count + len(V) :],
        )
        for j, k in combinations(range(count), 2):
            if not algebra.is_zero(algebra.commutator(operators[j], operators[k])):
                raise InvalidInput(
                    "The operators in keep must commute with H0 and with one another, but "
                    f"{shown(exprs[k])} does not commute with {shown(exprs[j])}."
                )
        digits = self._problem.notation.digits
        self._energies, *kept = (
            Differences(algebra, operator, digits)
            if self._diagonal
            else Frequencies(algebra, form, "keep" if j else "H0")
            for j, (operator, form) in enumerate(zip(operators[:count], forms, strict=False))
        )
        self._conserved = [self._energies] if keep is None else kept
        basis_of = bases_in(site_operators(exprs))
        bases = {site.key: basis_of(site) or LADDER for site in self._sites if site.family.kind == "spin"}
        self._writer = Writer(algebra, bases, digits)

    def _algebra_for(self, forms: Sequence[Form], diagonal: Sequence[Form]) -> ShiftAlgebra:
        """Bosons get counters. A spin stays in the words, gets a counter or is taken level by level."""
        if not self._diagonal:
            if any(form.composites for form in forms):
                raise InvalidInput(
                    "Beside a function of operators, H0 and the operators in keep must be diagonal."
                )
            return ShiftAlgebra(forms, [], [])
        inside = {site for form in forms for function in form.composites for site in function.sites}
        ladders: list[Site] = []
        finite: list[Site] = []
        for site in self._sites:
            kind, dimension = site.family.kind, site.family.dimension
            if kind == "spin" and dimension != 2 and site not in inside and _is_linear(site, diagonal):
                continue
            if kind in ("boson", "spin", "pauli"):
                (finite if dimension else ladders).append(site)
        return ShiftAlgebra(forms, ladders, finite)

    def _read(self, form: Form) -> Shifts:
        algebra = self._algebra

        def image(factor: Factor) -> Shifts:
            return self._function(factor[0]) if factor[1] is None else algebra.polynomial_factor(factor)

        return algebra.combination(
            (1, reduce(algebra.product, map(image, word), algebra.of_words(Form.scalar(value))))
            for word, value in form.terms.items()
        )

    def _function(self, function: Applied) -> Shifts:
        algebra, argument = self._algebra, self._read(function.argument)

        def polynomial(coefficients: list[Coefficient]) -> Shifts:
            value: Shifts = {}
            for constant in map(algebra.of_words, map(Form.scalar, coefficients)):
                value = algebra.combination([(1, algebra.product(value, argument)), (1, constant)])
            return value

        numerator, denominator = map(polynomial, rational_parts(function) or ())
        try:
            return algebra.product(
                numerator, Differences(algebra, denominator, None).reciprocal_of_operator()
            )
        except ZeroDivisionError:
            raise InvalidInput(f"{shown(to_expr(Form(function.terms)))} is infinite on some levels") from None

    def kept(self, element: Shifts) -> Shifts:
        algebra = self._algebra
        kept = reduce(lambda x, conserved: algebra.mapped(x, conserved.kept), self._conserved, element)
        if self._conserved != [self._energies]:
            stuck = algebra.mapped(algebra.combination([(1, element), (-1, kept)]), self._energies.kept)
            if not algebra.is_zero(stuck):
                raise InvalidInput(
                    f"{shown(self._written(stuck))} commutes with H0, so it cannot be removed, but keep does not "
                    "keep it. Name fewer operators in keep, or lift the degeneracy in H0."
                )
        return kept

    def solved(self, element: Shifts) -> Shifts:
        algebra = self._algebra
        solution = algebra.mapped(element, self._energies.inverse)
        return {key: value for key, x in solution.items() if (value := algebra.field.without_false_poles(x))}

    @cached_property
    def _series(self) -> CanonicalSeries[Shifts]:
        return CanonicalSeries(self, self._perturbation, self._order)

    def _changes(self, shift: Shift) -> int:
        """The number of steps and changed levels."""
        return sum(map(abs, shift[0])) + sum(local[0] != local[-1] for _, local in shift[1])

    def _stays_diagonal(self) -> bool:
        """Whether no product of V's terms up to the order has a kept part that changes the state."""
        plain = all(
            site.family.kind in ("fermion", "transition")
            for v in self._perturbation
            for _, w in v
            for site, _ in w
        )
        if (
            not self._diagonal
            or not plain
            or len(self._sites) > _FEW_SITES
            or self._conserved != [self._energies]
        ):
            return False
        reached: list[set[Shift]] = [set(self._algebra.one)]
        for _ in range(self._order):
            pairs = (
                pair
                for v, old in zip(self._perturbation, reversed(reached), strict=False)
                for pair in product(v, old)
            )
            reached.append(
                {
                    (tuple(map(sum, zip(k, l, strict=True))), w)
                    for (k, u), (l, v) in pairs
                    for w, _ in plain_product(u, v)
                }
            )
            if any(self._changes(shift) and self._energies.kept(shift) for shift in reached[-1]):
                return False
        return True

    def _rayleigh_schroedinger(self) -> list[Shifts]:
        """The same terms as ``_series`` if they are diagonal, from (H0 + V) W = W H with far fewer products.

        With X_n = Σ V_j W_(n - j) - Σ W_(n - j) H_j, H_n is the kept part of X_n and [H0, W_n] = H_n - X_n.
        """
        algebra, waves = self._algebra, [self._algebra.one]
        terms: list[Shifts] = []
        speed = max(
            (mpq(self._changes(x), j) for j, v in enumerate(self._perturbation, 1) for x in v), default=0
        )
        for n in tracked(range(1, self._order + 1), "Perturbation series"):
            parts = [(1, pair) for pair in zip(self._perturbation, reversed(waves), strict=False)]
            parts += [(-1, pair) for pair in zip(reversed(waves), terms, strict=False)]
            reach = speed * (self._order - n)  # what is further from the diagonal cannot return in time
            products = ((sign, algebra.product(*pair)) for sign, pair in parts)
            source = algebra.combination(
                (s, {k: x for k, x in p.items() if self._changes(k) <= reach}) for s, p in products
            )
            terms.append(self.kept(source))
            waves.append(algebra.combination([(-1, algebra.mapped(source, self._energies.inverse))]))
        return terms

    def _written(self, operator: Shifts) -> sp.Expr:
        try:
            return self._writer.written(operator)
        except ZeroDivisionError:
            raise InvalidInput(
                f"The lowest levels of H0 = {shown(self._arguments[0])} are in resonance. Give it a symbolic detuning."
            ) from None

    def terms(self) -> list[sp.Expr]:
        terms = self._rayleigh_schroedinger() if self._stays_diagonal() else self._series.terms
        return [self._arguments[0], *map(self._written, terms)]

    def generator(self) -> sp.Expr:
        return sp.Add(*map(self._written, self._series.generators))

    def transformed(self, A: sp.Expr) -> sp.Expr:
        if A not in self._observables:
            wider = StaticSeries(*self._arguments, [A])
            return wider.transformed(A)
        terms = self._series.transformed(self._read_observables[0], self._order)
        return sp.Add(A, *map(self._written, terms))

    def resonance(self) -> dict[sp.Expr, sp.Rational] | None:
        """Low values of the counters at which a difference that is not kept is zero."""
        algebra, field, found = self._algebra, self._algebra.field, []
        for steps, difference in self._energies.differences:
            places = [j for j in range(len(algebra.ladders)) if difference.degrees()[j] > 0]
            parts = [x[()] for x in field.by_monomials({(): difference}, lambda j: j >= len(algebra.ladders))]
            if any(all(part.degrees()[j] == 0 for j in places) for part in parts):
                continue
            count = min(50, int(_LEVELS_SEARCHED ** (1 / len(places))))
            ranges = [
                [fmpq(m, 2) for m in range(-count // 2, count // 2)]
                if j in algebra.squares
                else range(max(0, -steps[j]), count)
                for j in places
            ]
            for levels in product(*ranges):
                point = dict(zip(places, levels, strict=True))
                if not any(part.subs(point) for part in parts):
                    found.append((sum(map(abs, levels)), tuple(point.items())))
        if not found:
            return None
        counters = [to_expr(Form.on_site(site, *site.family.diagonal())) for site in algebra.ladders]
        return {
            counters[j]: sp.Rational(int(level.numerator), int(level.denominator))
            for j, level in min(found)[1]
        }
