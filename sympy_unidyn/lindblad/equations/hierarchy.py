"""The closed set of moments that some observables need, with the rate of change of each."""

from heapq import heappop, heappush
from itertools import count
from typing import NoReturn

import sympy as sp

from ...errors import InvalidInput, InvalidType, LimitExceeded, shown
from ...expressions.writing import word_expr
from ...kernel.form import Form
from ...kernel.words import Word, word_sites
from ...limits import check_size
from ...progress import tracked
from ...scalars.exact import Coefficient, terms_of
from ...scalars.zero_test import simplified
from ..expectation import Expectation
from .cumulants import Expansion, MomentSum, degree, runs_of
from .generator import Generator

DEFAULT_EQUATIONS = 5000
_SPARE_DEGREE = 6


class HierarchyNotClosed(LimitExceeded, ValueError):
    """The observables' equations keep calling for new moments."""


def _unbounded_degree(word: Word) -> int:
    """The degree in subsystems of infinite dimension: the only way to go on for ever."""
    return degree(runs_of(tuple(f for f in word if f[1] is not None and f[0].family.dimension is None)))


class Hierarchy:
    """``changes[n]`` is d⟨words[n]⟩/dt for each n in ``changes``. It relies on no relation between moments."""

    def __init__(
        self, generator: Generator, observables: list[Form], order: int | None, max_equations: int | None
    ) -> None:
        """Equations are ordered as the observables are, and then by degree."""
        self.generator, self.time = generator, generator.time
        self.expansion = Expansion(order)
        self.words = self.expansion.words
        self.changes: dict[int, MomentSum] = {}
        self.hermitian = generator.keeps_hermiticity()
        self.requested = self._moments_in(observables)
        adjoints = [Form({self.words[n]: 1}).adjoint() for n in self.requested if self.hermitian]
        self._close(list(dict.fromkeys(self.requested + self._moments_in(adjoints))), max_equations)
        self._check_coefficients()
        requested = {number: position for position, number in enumerate(self.requested)}

        def position(number: int) -> tuple:
            runs = runs_of(self.words[number])
            creators = sum(power for _, generator, power in runs if generator == "+")
            return requested.get(number, len(requested)), degree(runs), creators, number

        self.changes = {number: self.changes[number] for number in sorted(self.changes, key=position)}

    def _moments_in(self, forms: list[Form]) -> list[int]:
        return list(dict.fromkeys(n for form in forms for key in self.expansion.expanded(form) for n in key))

    def _close(self, seeds: list[int], max_equations: int | None) -> None:
        """Follow the highest degree first, so that a hierarchy without end shows itself within a few steps."""
        model = self.generator.words()
        reach = max([2, *map(_unbounded_degree, model)])
        top = max([1, *(_unbounded_degree(self.words[n]) for n in seeds)]) * reach + _SPARE_DEGREE
        low = max([2, *(degree(runs_of(self.words[n])) for n in seeds)])
        sites = {site for word in [*model, *(self.words[n] for n in seeds)] for site, _ in word}
        found, queue, high, terms = set(seeds), [(0, n) for n in sorted(seeds)], 0, 0
        for _ in tracked(count(), "Deriving equations"):
            if not queue:
                return
            number = heappop(queue)[1]
            change = self.generator.applied(Form({self.words[number]: 1}))
            self.changes[number] = _tidied(self.expansion.expanded(change))
            terms += len(self.changes[number])
            check_size(terms, "This set of moment equations")
            for new in sorted({n for key in self.changes[number] for n in key} - found):
                word = self.words[new]
                size = degree(runs_of(word))
                found.add(new)
                heappush(queue, (-_unbounded_degree(word), new))
                high += size > low
                if any(site.symbols and site not in sites for site in word_sites(word)):
                    raise InvalidInput(
                        f"The equations do not close: they lead on to {self.shown(new)}, at a new symbolic site. "
                        "Give the sum over sites numerical limits."
                    )
                if max_equations is not None:
                    if len(found) > max_equations:
                        raise self._not_closed(f"within max_equations={max_equations}", new)
                elif self.expansion.order is None and _unbounded_degree(word) > top:
                    raise self._not_closed("as their degree keeps growing", new)
                elif self.expansion.order is None and high > DEFAULT_EQUATIONS:
                    raise self._not_closed(f"within {DEFAULT_EQUATIONS} further moments", new)

    def _not_closed(self, reason: str, number: int) -> HierarchyNotClosed:
        order = "order=2 (or higher)" if self.expansion.order is None else "a lower order"
        return HierarchyNotClosed(
            f"The moment equations do not close {reason}: they have reached {self.shown(number)}. "
            f"Pass {order} to close them by cumulant expansion, or a larger max_equations to search further."
        )

    def _check_coefficients(self) -> None:
        atoms = {a for value in self.coefficients() for monomial in terms_of(value) for a, _ in monomial}
        for atom in atoms:
            for part in (*sp.preorder_traversal(atom.base), *sp.preorder_traversal(atom.exponent)):
                if isinstance(part, Expectation) and part.args[-1].has(self.time):
                    raise InvalidInput(
                        f"moment_equations takes no expectation value, such as {shown(part)}, in H or D. "
                        "For a mean field, write the operator itself and pass order=1."
                    )

    def __reduce__(self) -> NoReturn:
        raise InvalidType(
            "A set of equations and its solutions cannot be pickled. Store their .equations, or solution[A]."
        )

    def coefficients(self) -> set[Coefficient]:
        return {value for change in self.changes.values() for value in change.values()}

    def shown(self, number: int) -> str:
        return f"<{shown(word_expr(self.words[number])[0])}>"

    def independent(self) -> list[int]:
        """The moments that are left when ⟨A†⟩ = ⟨A⟩* accounts for the others."""
        kept, implied = [], set()
        for number in self.changes:
            if number not in implied:
                kept.append(number)
                if self.hermitian and len(adjoint := Form({self.words[number]: 1}).adjoint().terms) == 1:
                    implied.add(self.expansion.number(*adjoint))
        return kept

    def polynomial(self, operator: sp.Expr) -> MomentSum:
        """⟨operator⟩ in the moments of this set."""
        polynomial = _tidied(self.expansion.expanded(self.generator.bases.read(operator).canonical()))
        for number in {n for key in polynomial for n in key} - self.changes.keys():
            raise UnknownMoment(
                f"These equations do not determine {self.shown(number)}. Add {shown(operator)} to the observables."
            )
        return polynomial


class UnknownMoment(InvalidInput, KeyError):
    """A solution was asked for an operator that its equations do not hold."""

    __str__ = InvalidInput.__str__


def _tidied(polynomial: MomentSum) -> MomentSum:
    return {key: tidy for key, value in polynomial.items() if (tidy := simplified(value))}
