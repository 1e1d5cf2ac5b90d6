"""The two recursions of perturbation theory, on any algebra that can multiply and divide by energy differences."""

from collections.abc import Iterable, Sequence
from typing import Generic, Protocol, TypeVar, cast

from gmpy2 import mpq

from ..progress import tracked

Element = TypeVar("Element", bound=dict)


class Perturbed(Protocol[Element]):
    """A Lie algebra with an H0, which need not be one of its elements."""

    def commutator(self, left: Element, right: Element) -> Element: ...

    def combination(self, terms: Iterable[tuple[int | mpq, Element]]) -> Element: ...

    def kept(self, element: Element) -> Element:
        """The part that stays in the effective Hamiltonian."""

    def solved(self, element: Element) -> Element:
        """The S without a kept part that has [H0, S] = element, which has none either."""


class CanonicalSeries(Generic[Element]):
    """exp(S)(H0 + V)exp(-S), order by order, where ``perturbation[n - 1]`` is the order n of V.

    Let C(k, n) be the order n of [S, ·]^k (H0 + V)/k!, so that C(k, n) = Σ_j [S_j, C(k - 1, n - j)]/k. In the sum of
    the C(k, n) over k, the unknown S_n appears only as [S_n, H0]. It is chosen to cancel all that is not kept.
    """

    def __init__(self, space: Perturbed[Element], perturbation: Sequence[Element], order: int) -> None:
        self._space = space
        self.terms: list[Element] = []  # of the effective Hamiltonian, from order 1
        self._generators: list[Element] = []
        self._removed: list[Element] = []
        table = {(0, n): element for n, element in enumerate(perturbation, 1)}
        for n in tracked(range(1, order + 1), "Perturbation series"):
            source = self._extended(table, n, last=n == order)
            self.terms.append(space.kept(source))
            self._removed.append(space.combination([(1, source), (-1, self.terms[-1])]))
            table[1, n] = space.combination(
                [(-1, self._removed[-1]), (1, table.get((1, n), cast(Element, {})))]
            )

    @property
    def generators(self) -> list[Element]:
        """S_1, S_2, … The Hamiltonian does not need the last, so each is found only when it is asked for."""
        self._generators += map(self._space.solved, self._removed[len(self._generators) :])
        return self._generators

    def _extended(self, table: dict[tuple[int, int], Element], n: int, last: bool) -> Element:
        """The sum of C(k, n) over k, from the generators known so far. Unless ``last``, the table gets each."""
        space, generators = self._space, list(enumerate(self.generators[:n], 1))
        terms = [table[0, n]] if (0, n) in table else []
        for depths in [range(1, n + 1)] if last else [[k] for k in range(1, n + 1)]:
            brackets = []
            for j, generator in generators:
                inner = [(mpq(1, k), table[k - 1, n - j]) for k in depths if table.get((k - 1, n - j))]
                if inner and generator:
                    brackets.append((1, space.commutator(generator, space.combination(inner))))
            terms.append(space.combination(brackets))
            table[depths[0], n] = terms[-1]
        return space.combination((1, term) for term in terms)

    def transformed(self, element: Element, order: int) -> list[Element]:
        """The orders 1 … ``order`` of exp(S) element exp(-S)."""
        table = {(0, 0): element}
        return [self._extended(table, n, last=n == order) for n in range(1, order + 1)]
