"""Operators in normal form as a Lie algebra. A basis element is an ordered word of the kernel."""

from collections.abc import Callable, Iterator, Sequence
from math import prod

from sympy import Expr

from ..expressions.writing import to_expr
from ..kernel.form import Form
from ..limits import check_size, extrapolated
from ..scalars.exact import terms_of
from .elements import Element, LieAlgebra, size

_ALWAYS_TRIED = 12  # up to this order, looking ahead would cost about as much as the job
_SEARCHED_DEGREE = 300
_SEARCHED_TERMS = 5000
_HIGHEST_TRIAL = 16
_FORECAST_FROM = 1000  # terms of a trial result from which the final size is extrapolated


class OperatorAlgebra(LieAlgebra):
    def adjoint(self, left: Element) -> Callable[[Element], Element]:
        form = Form(left)  # which keeps its index of sites from call to call

        def bracket(right: Element) -> Element:
            result = form.commutator(Form(right))
            # Only symbolic indices bring deltas, which would pile up if they were not applied at once.
            return (result if result.plain else result.canonical()).terms

        return bracket

    def expression(self, element: Element) -> Expr:
        return to_expr(Form(element))

    def needed_order(
        self, generators: Sequence[Element], order: int, series: Callable[[int], list[Element]], call: str
    ) -> int:
        if order <= _ALWAYS_TRIED:
            return order
        last = self._last_degree(generators, min(order, _SEARCHED_DEGREE))
        if last is not None:
            return last
        job = f"{call} to degree {order:,}"
        check_size(order**3 // 3, f"{job}, for the commutators on its way,")
        for forecast in _forecasts(generators, order, series):
            check_size(forecast, job)
        return order

    def _last_degree(self, generators: Sequence[Element], order: int) -> int | None:
        """The highest degree of a non-zero nested commutator, if a short search shows that it is below ``order``."""
        adjoints = [self.adjoint(generator) for generator in generators]
        budget = _SEARCHED_TERMS + 20 * sum(map(size, generators))
        stack, last = [(generator, 1) for generator in generators], 1
        seen = set()
        while stack:
            element, degree = stack.pop()
            last, budget = max(last, degree), budget - size(element)
            if last >= order or budget < 0:
                return None
            for adjoint in adjoints:
                bracket = Form(adjoint(element)).canonical()
                if bracket.terms and (bracket, degree) not in seen:
                    seen.add((bracket, degree))
                    stack.append((bracket.terms, degree + 1))
        return last


def _forecasts(
    generators: Sequence[Element], order: int, series: Callable[[int], list[Element]]
) -> Iterator[int]:
    """Extrapolate from low orders by a power law, but not past what finite subsystems hold."""
    forms = [Form(generator) for generator in generators]
    dimensions: list = [site.family.dimension for site in frozenset().union(*(form.sites for form in forms))]
    finite = None not in dimensions and all(form.plain for form in forms)
    before = (0, 0)
    for trial in range(2, min(order // 2, _HIGHEST_TRIAL) + 1, 2):
        result = series(trial)
        now = (sum(map(size, result)), sum(map(_monomial_count, result)))
        if now[0] > _FORECAST_FROM and before[0]:
            terms, monomials = (extrapolated((trial - 2, before[k]), (trial, now[k]), order) for k in (0, 1))
            yield min(terms, monomials * prod(dimensions) ** 2) if finite else terms
            if now[0] > 20 * _FORECAST_FROM:
                return
        before = now


def _monomial_count(element: Element) -> int:
    return len({monomial for value in element.values() for monomial in terms_of(value)})
