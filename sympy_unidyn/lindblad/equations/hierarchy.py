"""The closed set of moments that some observables need, with the rate of change of each."""

from collections.abc import Callable
from functools import cache, cached_property
from heapq import heappop, heappush
from itertools import count
from math import prod
from typing import NamedTuple, NoReturn

import sympy as sp

from ...errors import InvalidInput, InvalidType, LimitExceeded, shown
from ...expressions.writing import word_expr
from ...kernel.form import Form
from ...kernel.words import Word, word_sites
from ...progress import tracked
from ...scalars.conversion import to_sympy
from ...scalars.exact import Coefficient, terms_of, total
from ...scalars.zero_test import simplified
from ..expectation import Expectation, word_value
from .charges import Charge
from .cumulants import Expansion, MomentSum, Runs, degree, runs_of
from .generator import Model
from .sizes import Spreading, check_predicted_size, check_terms

DEFAULT_EQUATIONS = 5000
_SPARE_DEGREE = 6
_FORECASTS = (64, 256, 1024, 4096)  # the numbers of equations after which the size of the set is estimated


class HierarchyNotClosed(LimitExceeded, ValueError):
    """The observables' equations keep calling for new moments."""


class Closure(NamedTuple):
    """A model, and the rules by which its equations are closed. A word that ``is_absent`` gets no equation."""

    model: Model
    order: int | None
    charges: tuple[Charge, ...]
    max_equations: int | None
    is_absent: Callable[[Word], bool] | None = None

    @property
    def is_reduced(self) -> bool:
        """Whether some moments are left out, as zero or as equal to others."""
        return bool(self.charges) or self.model.sample() is not self.model

    def expansion(self) -> Expansion:
        @cache
        def vanishes(runs: Runs) -> bool:
            return any(0 not in charge.of(runs) for charge in self.charges)

        return Expansion(self.order, self.model.representative, vanishes if self.charges else None)


class Hierarchy:
    """``changes[n]`` is d⟨words[n]⟩/dt for each n in ``changes``. It relies on no relation between moments."""

    def __init__(self, closure: Closure, observables: list[Form], with_adjoints: bool = True) -> None:
        """Equations are ordered as the observables are, and then by degree."""
        self.closure, self.generator, self.time = closure, closure.model, closure.model.time
        self.expansion, self.observables = closure.expansion(), observables
        self.words = self.expansion.words
        self.changes: dict[int, MomentSum] = {}
        self.change_of = cache(self._derived)
        self.requested = self._moments_in(observables)
        adjoints = [
            Form({self.words[n]: 1}).adjoint() for n in self.requested if with_adjoints and self.hermitian
        ]
        seeds = list(dict.fromkeys(self.requested + self._moments_in(adjoints)))
        if closure.order is not None and (sample := self.generator.sample()) is self.generator:
            check_predicted_size(sample, seeds, self.words, self.change_of)
        self._close(seeds, closure.max_equations)
        self._check_coefficients()
        requested = {number: position for position, number in enumerate(self.requested)}

        def position(number: int) -> tuple:
            runs = runs_of(self.words[number])
            creators = sum(power for _, generator, power in runs if generator == "+")
            return requested.get(number, len(requested)), degree(runs), creators, number

        self.changes = {number: self.changes[number] for number in sorted(self.changes, key=position)}

    @cached_property
    def hermitian(self) -> bool:
        return self.generator.sample().keeps_hermiticity()

    def _derived(self, number: int) -> MomentSum:
        if self.closure.is_absent and self.closure.is_absent(self.words[number]):
            return {}
        return self.moments_of(self.generator.applied(Form({self.words[number]: 1})))

    def moments_of(self, form: Form) -> MomentSum:
        terms = self.expansion.expanded(form).items()
        return {key: tidy for key, value in terms if (tidy := simplified(value))}

    def holds(self, forms: list[Form]) -> bool:
        return all(number in self.changes for number in self._moments_in(forms))

    def _moments_in(self, forms: list[Form]) -> list[int]:
        return list(dict.fromkeys(n for form in forms for key in self.expansion.expanded(form) for n in key))

    def _unbounded_degree(self, word: Word) -> int:
        """The degree in subsystems of infinite dimension or of a symbolic count: the ways to go on for ever."""
        return sum(
            degree(runs_of(((site, local),)))
            for site, local in word
            if local is not None
            and (site.family.dimension is None or self.generator.position(site) is not None)
        )

    def _close(self, seeds: list[int], max_equations: int | None) -> None:
        """Follow the highest degree first, so that a hierarchy without end shows itself within a few steps."""
        model = self.generator.sample().words()
        reach = max([2, *map(self._unbounded_degree, model)])
        top = max([1, *(self._unbounded_degree(self.words[n]) for n in seeds)]) * reach + _SPARE_DEGREE
        low = max([2, *(degree(runs_of(self.words[n])) for n in seeds)])
        sites = {site for word in [*model, *(self.words[n] for n in seeds)] for site, _ in word}
        found, queue, high, terms = set(seeds), [(0, n) for n in sorted(seeds)], 0, 0
        spreading = Spreading(self.generator, self.closure.expansion())
        for _ in tracked(count(), "Deriving equations"):
            if not queue:
                return
            number = heappop(queue)[1]
            self.changes[number] = self.change_of(number)
            terms += len(self.changes[number])
            check_terms(terms)
            if len(self.changes) in _FORECASTS and self.generator.sample() is self.generator:
                words = (self.words[n] for n in sorted(found))
                spreading.check(w for w in words if self.expansion.order or degree(runs_of(w)) <= low)
            for new in sorted({n for key in self.changes[number] for n in key} - found):
                word = self.words[new]
                size = degree(runs_of(word))
                found.add(new)
                heappush(queue, (-self._unbounded_degree(word), new))
                high += size > low
                if any(site.symbols and site not in sites for site in word_sites(word)):
                    raise InvalidInput(
                        f"The equations do not close: they lead on to {self.shown(new)}, at a new symbolic site. "
                        "Give the sum numerical limits, or for identical subsystems ask for the sites 1, 2, …."
                    )
                if max_equations is not None:
                    if len(found) > max_equations:
                        raise self._not_closed(f"within max_equations={max_equations}", new)
                elif self.expansion.order is None and self._unbounded_degree(word) > top:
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
                    implied.add(self.expansion.number(self.generator.representative(*adjoint)[0]))
        return kept

    def written(self, moments: MomentSum) -> sp.Expr:
        return to_sympy(
            total(
                prod((word_value(self.words[n], self.time) for n in key), start=x)
                for key, x in moments.items()
            )
        )

    def polynomial(self, operator: sp.Expr) -> MomentSum:
        """⟨operator⟩ in the moments of this set."""
        polynomial = self.moments_of(self.generator.read(operator))
        for number in {n for key in polynomial for n in key} - self.changes.keys():
            raise UnknownMoment(
                f"These equations do not determine {self.shown(number)}. Add {shown(operator)} to the observables."
            )
        return polynomial


class UnknownMoment(InvalidInput, KeyError):
    """A solution was asked for an operator that its equations do not hold."""

    __str__ = InvalidInput.__str__
