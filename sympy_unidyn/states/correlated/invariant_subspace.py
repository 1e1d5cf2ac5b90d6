"""The exponential of a linear map, on the subspace that one vector spans with its images."""

from collections.abc import Callable

from ...allowance import Unsolved
from ...flows.dependence import Basis
from ...flows.derivation import Equation
from ...flows.modes import modes_of
from ...flows.time_functions import Clock
from ...kernel.form import Form


def exponential_applied(action: Callable[[Form], Form], start: Form, clock: Clock) -> Form:
    """exp(-iMt) start, from the first equation p(M) start = 0. The images of ``start`` must span a finite space.

    Factoring p finds every symmetry that matters, total spin included: each sector gives its own factors.
    """
    basis, powers = Basis(), [start]
    while basis.add(powers[-1]):
        powers.append(action(powers[-1]))
    if (weights := basis.express(powers[-1])) is None:
        raise Unsolved
    equation = Equation([*(-weights.get(k, 0) for k in range(len(powers) - 1)), 1], powers)
    return clock.denoised(clock.value(modes_of(equation, clock.notation.restored)))
