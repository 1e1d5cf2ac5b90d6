"""The free Lie algebra in the Lyndon basis. A basis element is a Lyndon word, as text: A, B, C ... are the letters."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from heapq import heapify, heappop, heappush
from itertools import combinations, product

from sympy import Expr, Mul

from ..operators.functions import OperatorCommutator
from ..progress import tracked
from ..scalars.assembly import assemble, compare_key
from ..scalars.conversion import term_factors
from ..scalars.exact import Coefficient
from ..scalars.zero_test import simplified
from .elements import Element, LieAlgebra, combination
from .order_checks import check_lyndon_size
from .tables.lyndon_words import is_lyndon, standard_factors


def letter(number: int) -> str:
    return chr(ord("A") + number)


class FreeLieAlgebra(LieAlgebra):
    """The brackets of ``operators``, which obey no relation."""

    def __init__(self, operators: Sequence[Expr]) -> None:
        self._letters = len(operators)
        # The tables can be large, so they live no longer than the calculation.
        self._bracket, self._expansion = cache(self._basis_bracket), cache(self._expanded)
        self._written = {letter(number): (operator, 1) for number, operator in enumerate(operators)}

    def adjoint(self, left: Element) -> Callable[[Element], Element]:
        return lambda right: combination(
            (x * y, self._bracket(u, v)) for u, x in left.items() for v, y in right.items() if u != v
        )

    def _basis_bracket(self, u: str, v: str) -> dict[str, int]:
        """[u, v] in the basis. For u < v it is the word uv if that splits as u, v; else Jacobi's identity applies."""
        if u >= v:
            return {} if u == v else {word: -n for word, n in self._bracket(v, u).items()}
        if len(u) == 1 or standard_factors(u)[1] >= v:
            return {u + v: 1}
        a, b = standard_factors(u)  # [[a, b], v] = [a, [b, v]] - [b, [a, v]]
        sums: dict[str, int] = {}
        for sign, outer, inner in ((1, a, b), (-1, b, a)):
            for middle, m in self._bracket(inner, v).items():
                for word, n in self._bracket(outer, middle).items():
                    sums[word] = sums.get(word, 0) + sign * m * n
        return {word: n for word, n in sums.items() if n}

    def needed_order(
        self, generators: Sequence[Element], order: int, series: Callable[[int], list[Element]], call: str
    ) -> int:
        # Two elements of a free Lie algebra either commute or generate a free one.
        brackets = (self.adjoint(x)(y) for x, y in combinations(generators, 2))
        if not any(simplified(value) for bracket in brackets for value in bracket.values()):
            return 1
        check_lyndon_size(self._letters, order, f"{call} of {self._letters} free operators")
        return order

    def from_words(self, polynomial: dict[str, Coefficient]) -> Element | None:
        """A sum of products of letters as a sum of brackets; None if it is not one.

        A Lyndon bracket expands to its own word plus later ones, so the first word that remains names the
        next."""
        remaining, element = dict(polynomial), {}
        queue = list(remaining)
        heapify(queue)
        while queue:
            word = heappop(queue)
            if value := simplified(remaining[word]):
                if not is_lyndon(word):
                    return None
                element[word] = value
                for other, count in self._expansion(word).items():
                    if other not in remaining:
                        heappush(queue, other)
                    remaining[other] = remaining.get(other, 0) - value * count
        return element

    def _expanded(self, word: str) -> dict[str, int]:
        if len(word) == 1:
            return {word: 1}
        left, right = map(self._expansion, standard_factors(word))
        counts: Counter[str] = Counter()
        for (u, m), (v, n) in product(left.items(), right.items()):
            counts[u + v] += m * n
            counts[v + u] -= m * n
        return counts

    def expression(self, element: Element) -> Expr:
        rows = []
        for word, value in tracked(element.items(), "Writing commutators"):
            if value := simplified(value):
                operator, sign = self._commutator(word)
                rows += [scalars + Mul.make_args(operator) for scalars in term_factors(value, sign)]
        return assemble(rows)

    def _commutator(self, word: str) -> tuple[Expr, int]:
        """The bracket with its arguments in SymPy's order, and the sign of that reordering."""
        if word not in self._written:
            (left, m), (right, n) = map(self._commutator, standard_factors(word))
            if compare_key(left) > compare_key(right):
                left, right, m = right, left, -m
            self._written[word] = OperatorCommutator.of(left, right), m * n
        return self._written[word]
