"""Elements of a Lie algebra as plain mappings, and what the series need to know about the algebra."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

from sympy import Expr

from ..limits import check_size
from ..scalars.exact import Coefficient, terms_of, total

Element = dict[Any, Coefficient]  # from a basis element to its non-zero coefficient


class LieAlgebra:
    """A basis with its bracket."""

    def adjoint(self, left: Element) -> Callable[[Element], Element]:
        """The bracket with ``left``, for use on many elements."""
        raise NotImplementedError

    def expression(self, element: Element) -> Expr:
        raise NotImplementedError

    def needed_order(
        self, generators: Sequence[Element], order: int, series: Callable[[int], list[Element]], call: str
    ) -> int:
        """``order``, or a lower degree past which all brackets of the generators vanish.

        Refuses an order whose result would be too large. ``series(n)`` computes the job to a trial order.
        """
        raise NotImplementedError


def combination(parts: Iterable[tuple[Coefficient, Element]]) -> Element:
    """The sum of weight times element."""
    summands: dict[Hashable, list[Coefficient]] = {}
    for weight, element in parts:
        for basis, value in element.items():
            summands.setdefault(basis, []).append(value * weight)
    sums = ((basis, total(values) if len(values) > 1 else values[0]) for basis, values in summands.items())
    result = {basis: value for basis, value in sums if value}
    check_size(size(result), "A term of this series")
    return result


def size(element: Element) -> int:
    """The number of terms when written out."""
    return sum(len(terms_of(value)) for value in element.values())
