"""A linear map on operators, such as [H, ·], and the first equation that its powers obey on an operator."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from ..allowance import TooLarge, Unsolved, foresee, spend
from ..kernel.form import Form
from ..kernel.words import Word
from ..scalars.arithmetic import size
from ..scalars.exact import Coefficient, from_terms
from .counted import combined
from .dependence import Basis, Key, Span, Vector, accumulate, components, precise, sampled_vector

MAX_ORDER = 100
# An equation that closes stays among words of bounded degree. So many rises in degree count as unbounded.
_DEGREE_RISES = 6
LARGEST_SPIN = 8  # states. Past that, product rules are too slow to wait for the degree to level off
_DEPTH_RISES = 3  # the same for the number of indices that a word is summed over
_COST_OF_A_TERM, _COST_OF_A_COMPOSITE_TERM, _COST_OF_A_SUM = 25, 1500, 3000


class Equation(NamedTuple):
    """``sum(polynomial[k] * powers[k]) == 0``. The polynomial is monic, lowest degree first."""

    polynomial: list[Coefficient]
    powers: list[Form]


def word_degree(word: Word, small: float = inf) -> int:
    """The degree in the generators of subsystems that have no finite size, or more than ``small`` states."""
    degree = 0
    for head, local in word:
        if local is None:
            degree += word_degree(head.word, small) if hasattr(head, "word") else 1
        elif head.family.dimension is None or (head.family.kind == "spin" and head.family.dimension > small):
            degree += sum(abs(power) for _, power in head.family.powers(local))
    return degree


def depth(word: Word) -> int:
    """The number of indices that the word is summed over."""
    return sum(len(getattr(head, "limits", ())) for head, _ in word)


def degree(form: Form) -> int:
    return max(map(word_degree, form.terms), default=0)


class LinearMap:
    """Remembers the image of each word, exactly and at the generic point."""

    def __init__(self, action: Callable[[Form], Form], sums: int = 0) -> None:
        """``sums`` weighs the sums over indices in the map. They cost much even where the image is short."""
        self._action, self._overhead = action, sums * _COST_OF_A_SUM
        self._exact: dict[Key, Form] = {}
        self._sampled: dict[Key, Vector] = {}

    def _image(self, key: Key) -> Form:
        if key not in self._exact:
            word, deltas = key
            spend(self._overhead * 4 ** depth(word))
            image = self._action(Form({word: from_terms({deltas: 1})}))
            spend((1 + image.size) * (_COST_OF_A_TERM if image.plain else _COST_OF_A_COMPOSITE_TERM))
            self._exact[key] = image if image.plain and not deltas else image.canonical()
        return self._exact[key]

    def __call__(self, form: Form) -> Form:
        parts = components(form)
        return combined(parts.values(), map(self._image, parts))

    @precise
    def order(self, form: Form, limit: int = MAX_ORDER) -> int | None:
        """The order of the first equation with scalar coefficients, or None if there is none up to ``limit``."""
        span, vector = Span(), sampled_vector(components(form))
        highest, rises = max((word_degree(word, LARGEST_SPIN) for word in form.terms), default=0), 0
        deepest = max(map(depth, form.terms), default=0) + _DEPTH_RISES
        for order in range(limit + 1):
            if not span.add(vector):
                return order
            if (reached := max(word_degree(word, LARGEST_SPIN) for word, _ in vector)) > highest:  # type: ignore[misc,has-type]
                highest, rises = reached, rises + 1
            if any(depth(word) >= deepest for word, _ in vector):  # type: ignore[misc,has-type]
                return None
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
        """The form and its first ``count`` images. Once they grow, each is taken to cost as much as the one before."""
        powers, costs = [form], []
        for left in range(count, 0, -1):
            costs.append(sum(size(x) * self._image(key).size for key, x in components(powers[-1]).items()))
            if len(costs) > 3:
                foresee(left * min(costs[-2:]))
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
