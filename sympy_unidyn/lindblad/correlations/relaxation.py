"""A correlation in a steady state as  limit + output · exp(matrix τ) · offsets,  in any kind of number."""

from collections.abc import Callable
from functools import cache
from math import prod
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

from ...kernel.form import Form
from ...scalars.exact import Coefficient
from ..array_arguments import warn
from ..equations.cumulants import MomentSum
from .regression import Regression


class Arithmetic(Protocol):
    def __add__(self, other: Self, /) -> Self: ...
    def __sub__(self, other: Self, /) -> Self: ...
    def __mul__(self, other: Self, /) -> Self: ...


Value = TypeVar("Value", bound=Arithmetic)
Other = TypeVar("Other", bound=Arithmetic)


class Relaxation(NamedTuple, Generic[Value]):
    limit: Value
    output: dict[int, Value]
    matrix: list[dict[int, Value]]
    offsets: list[Value]

    def mapped(self, function: Callable[[Value], Other]) -> "Relaxation[Other]":
        output, *matrix = ({k: function(x) for k, x in row.items()} for row in (self.output, *self.matrix))
        return Relaxation(function(self.limit), output, matrix, list(map(function, self.offsets)))


def relaxation(
    regression: Regression, average: Callable[[Form], Value], scalar: Callable[[Coefficient], Value]
) -> Relaxation[Value]:
    """``average`` gives an operator's steady value, and ``scalar`` that of a coefficient."""
    average, scalar = cache(average), cache(scalar)
    first = {number: average(form) for number, form in regression.equal_time.items()}
    final = first | {number: average(A) * average(B) for number, (A, B) in regression.apart.items()}

    def value(moments: MomentSum, of: dict[int, Value] = first) -> Value:
        return sum((prod(map(of.__getitem__, key), start=scalar(x)) for key, x in moments.items()), scalar(0))

    place = {product: k for k, product in enumerate(regression.linear)}
    return Relaxation(
        value(regression.output, final),
        {
            place[product]: value(weight)
            for product, weight in regression.split(iter(regression.output.items())).items()
        },
        [
            {place[product]: value(entry) for product, entry in row.items()}
            for row in regression.linear.values()
        ],
        [value({product: 1}) - value({product: 1}, final) for product in place],
    )


def warn_undamped() -> None:
    warn(
        "This correlation has a part that never decays. It is a line of zero width, which the spectrum leaves out."
    )
