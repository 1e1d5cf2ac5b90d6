"""Operators in normal form as a Lie algebra. A basis element is an ordered word of the kernel."""

from collections.abc import Callable, Iterator, Sequence
from math import exp, log, prod

from sympy import Expr

from ..expressions.writing import to_expr
from ..kernel.form import Form
from ..limits import check_size, extrapolated
from ..scalars.exact import terms_of
from .elements import Element, LieAlgebra, size

_ALWAYS_TRIED = 12  # up to this order, looking ahead would cost about as much as the job
_LARGE_GENERATORS = 100  # words from which even those orders can pass the limit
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
        if order <= _ALWAYS_TRIED and sum(map(len, generators)) < _LARGE_GENERATORS:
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
    """Extrapolate from low orders, but not past what finite subsystems hold."""
    forms = [Form(generator) for generator in generators]
    dimensions: list = [site.family.dimension for site in frozenset().union(*(form.sites for form in forms))]
    finite = None not in dimensions and all(form.plain for form in forms)
    terms: dict[int, int] = {}
    monomials: dict[int, int] = {}
    for trial in range(1, min(order // 2, _HIGHEST_TRIAL) + 1):
        if trial % 2 and trial > 1 and terms[max(terms)] < _FORECAST_FROM // 10:
            continue  # odd orders only bring the forecast forward where trials are dear
        result = series(trial)
        terms[trial], monomials[trial] = sum(map(size, result)), sum(map(_monomial_count, result))
        if terms[trial] > _FORECAST_FROM and terms.get(trial - 2):
            forecast = _grown(terms, trial, order)
            yield (
                min(forecast, _grown(monomials, trial, order) * prod(dimensions) ** 2) if finite else forecast
            )
        if terms[trial] > 20 * _FORECAST_FROM:
            return


def _grown(sizes: dict[int, int], trial: int, order: int) -> int:
    """The size at ``order``, by the larger of two laws that both err low. Orders are compared two apart.

    One is a power law. The other suits the exponential growth in a lattice: the logarithm of the factor of growth
    goes on shrinking by the ratio by which it last shrank.
    """
    first, second, last = (sizes.get(trial - back, 0) for back in (4, 2, 0))
    forecast = extrapolated((trial - 2, second), (trial, last), order)
    if not 0 < first < second < last:
        return forecast
    rate = log(last / second)
    ratio = min(rate / log(second / first), 0.95)
    return max(forecast, int(last * exp(rate * ratio * (1 - ratio ** ((order - trial) / 2)) / (1 - ratio))))


def _monomial_count(element: Element) -> int:
    return len({monomial for value in element.values() for monomial in terms_of(value)})
