"""Lattice operators that the string engines cannot step: a staggered H, or an A with several momenta.

The general normal form gives each order as a sum over momenta. The string engines take the norm or the value of each.
"""

from itertools import combinations, zip_longest

import sympy as sp

from ..errors import InvalidInput, shown
from ..kernel.form import Form
from ..kernel.translates import Translates, Wavevector
from ..scalars.exact import IMAGINARY, Coefficient, raised, total
from .engine.stepping import History
from .general import GeneralRun
from .models.integer_model import Operators, static_model
from .models.model import Letters
from .models.symmetry import trivial_group
from .run import Run


def _differ(first: Wavevector, second: Wavevector) -> bool:
    """Whether they are distinct in the zone for all values of their symbols, and by more than rounding."""
    turns = (sp.expand((p - q) / (2 * sp.pi)) for p, q in zip_longest(first, second, fillvalue=sp.S.Zero))
    return any(x.is_number and abs(float(x) - round(float(x))) > 1e-9 for x in turns)


class ModulatedRun(GeneralRun):
    def __init__(self, operators: Operators, order: int, progress: bool | None) -> None:
        super().__init__(operators, order, progress)
        self._operators = operators
        self._summed = any(isinstance(part, Translates) for part in operators.observable.composites)

    def _parts(self, n: int, purpose: str) -> list[Run] | None:
        """Order n as runs of order 0, one for each momentum. None if it has operators off the lattice."""
        densities: dict[Wavevector | None, dict] = {}
        for word, value in self._layers[n].terms.items():
            if not self._summed:
                densities.setdefault(None, {})[word] = value
            elif len(word) == 1 and isinstance(summed := word[0][0], Translates):
                densities.setdefault(summed.momentum, {})[summed.word] = value
            else:
                raise self._no_value(n, purpose)
        runs = []
        for momentum, terms in densities.items():
            density = Form(terms)
            if not density.plain or (read := static_model(self._operators, density, momentum)) is None:
                return None
            runs.append(Run(History(read[0], trivial_group(read[0])), read[1], 0))
        return runs

    def squared_norm(self, n: int) -> Coefficient:
        if not self._summed or (parts := self._parts(n, "Moments")) is None:
            return super().squared_norm(n)
        for first, second in combinations((part.notation.momentum for part in parts), 2):
            if not _differ(first, second):
                raise InvalidInput(
                    f"Order {n} holds the momenta {shown(first or 0)} and {shown(second or 0)}, and its norm depends "
                    "on whether they are equal. Give them exact values, such as 2*pi/3."
                )
        return total(part.squared_norm(0) for part in parts)

    def quench_values(self, state: object) -> list[Coefficient]:
        values = []
        for n in range(self.order + 1):
            if (parts := self._parts(n, "Quench coefficients")) is None:
                return super().quench_values(state)
            values.append(total(part.quench_values(state)[0] for part in parts) * raised(IMAGINARY, n))
        return values

    def quench_parts(self, n: int) -> dict[Letters, Coefficient]:
        if not self._summed or (parts := self._parts(n, "Quench coefficients")) is None:
            return super().quench_parts(n)
        found: dict[Letters, Coefficient] = {}
        for part in parts:
            for counts, value in part.quench_parts(0).items():
                found[counts] = found.get(counts, 0) + value * raised(IMAGINARY, n)
        return found
