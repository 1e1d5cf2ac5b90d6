"""A linear map on operators, such as [H, ·], and the first equation that its powers obey on an operator."""

from collections.abc import Callable
from typing import NamedTuple

from ..algebra.allowance import TooLarge, Unsolved, spend
from ..algebra.arithmetic import combined
from ..kernel.form import Form
from ..kernel.scalars import Coefficient, from_terms
from ..kernel.words import Word
from .dependence import Basis, Span, Vector, accumulate, components, precise, sampled_vector

MAX_ORDER = 100
# An equation that closes stays among words of bounded degree. So many rises in degree count as unbounded.
_DEGREE_RISES = 6
_COST_OF_A_TERM, _COST_OF_A_COMPOSITE_TERM = 25, 1500


class Equation(NamedTuple):
    """``sum(polynomial[k] * powers[k]) == 0``. The polynomial is monic, lowest degree first."""

    polynomial: list[Coefficient]
    powers: list[Form]


def word_degree(word: Word) -> int:
    """The degree in the generators of subsystems that have no finite size."""
    degree = 0
    for head, local in word:
        if local is None:
            degree += word_degree(head.word) if hasattr(head, "word") else 1
        elif head.family.dimension is None:
            degree += sum(abs(power) for _, power in head.family.powers(local))
    return degree


def degree(form: Form) -> int:
    return max(map(word_degree, form.terms), default=0)


class LinearMap:
    """Remembers the image of each word, exactly and at the generic point."""

    def __init__(self, action: Callable[[Form], Form]) -> None:
        self._action = action
        self._exact: dict[tuple, Form] = {}
        self._sampled: dict[tuple, Vector] = {}

    def _image(self, key: tuple) -> Form:
        if key not in self._exact:
            word, deltas = key
            image = self._action(Form({word: from_terms({deltas: 1})}))
            spend((1 + image.size) * (_COST_OF_A_TERM if image.plain else _COST_OF_A_COMPOSITE_TERM))
            self._exact[key] = image if image.plain and not deltas else image.tidy()
        return self._exact[key]

    def __call__(self, form: Form) -> Form:
        parts = components(form)
        return combined(parts.values(), map(self._image, parts))

    @precise
    def order(self, form: Form, limit: int = MAX_ORDER) -> int | None:
        """The order of the first equation with scalar coefficients, or None if there is none up to ``limit``."""
        span, vector = Span(), sampled_vector(components(form))
        highest, rises = degree(form), 0
        for order in range(limit + 1):
            if not span.add(vector):
                return order
            if (reached := max(word_degree(word) for word, _ in vector)) > highest:  # type: ignore[misc,has-type]
                highest, rises = reached, rises + 1
            if order == limit or rises == _DEGREE_RISES:
                break
            vector, previous = {}, vector
            for key, weight in previous.items():
                if key not in self._sampled:
                    self._sampled[key] = sampled_vector(components(self._image(key)))  # type: ignore[index,arg-type]
                accumulate(vector, self._sampled[key], weight)  # type: ignore[index]
        if limit == MAX_ORDER and not rises:
            raise TooLarge
        return None

    def powers(self, form: Form, count: int) -> list[Form]:
        """The form and its first ``count`` images."""
        powers = [form]
        for _ in range(count):
            powers.append(self(powers[-1]))
        return powers

    def equation(self, form: Form, order: int | None) -> Equation:
        """The proven equation of the order that ``order`` found."""
        if order is None:
            raise Unsolved
        powers = self.powers(form, order)
        weights = Basis(powers[:-1]).express(powers[-1])
        if weights is None:
            raise Unsolved
        return Equation([*(-weights.get(k, 0) for k in range(order)), 1], powers)
