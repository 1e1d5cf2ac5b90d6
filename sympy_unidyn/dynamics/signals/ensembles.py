"""One subsystem's state as a sum of dyads |ket⟩⟨bra|, or as a distribution over a symbolic level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import factorial
from typing import NamedTuple

import sympy as sp
from gmpy2 import mpq
from sympy.functions.combinatorial.numbers import stirling

from ...allowance import Unsolved
from ...errors import InvalidInput
from ...families.spins import Spin, falling
from ...kernel.sites import Site
from ...scalars.arithmetic import is_rational
from ...scalars.conversion import to_scalar
from ...scalars.exact import HALF, IMAGINARY, Coefficient, raised
from ...spectral.tidying import tidied
from ...spectral.waves import vanishes
from ...states.boson_averages import boson_average, exponential_terms, series
from ...states.kept_powers import kept_power
from ...states.local import (
    UNKNOWN_SIZE,
    Bloch,
    Coherent,
    Fock,
    Level,
    State,
    Thermal,
    Unpolarized,
    amplitude,
    level_number,
)
from ...states.spin_coherent import Pointing
from .kets import Ladder

Vector = dict[int, Coefficient]
_LISTED_LEVELS = 41  # of a spin coherent state; a larger spin is a sum over one symbolic level


@dataclass(frozen=True, repr=False)
class Populations(State):
    """A mixture of a spin's levels, with these weights from m = s down."""

    weights: tuple

    def __post_init__(self) -> None:
        pass


@dataclass(frozen=True, repr=False)
class Unexcited(State):
    """The vacuum of a boson that stands for the bright state of spins, which holds one quantum at most."""


@dataclass(frozen=True, repr=False)
class Squeezed(State):
    """The state exp(up a†²/2)|0⟩. ``down`` is the conjugate of ``up``, ``size`` their modulus, up to its sign.

    ``vacuum`` is the probability of no photon, √(1 - size²). For a squeeze by r these are tanh(r) and 1/cosh(r).
    """

    up: sp.Expr
    down: sp.Expr
    size: sp.Expr
    vacuum: sp.Expr

    def averaged(self, pairs: sp.Dummy, parts: Mapping[int, sp.Expr]) -> sp.Expr:
        """As ``level_average``, for the level 2k with k = ``pairs``.

        It has the probability vacuum · C(2k, k) (size/2)^2k, and the part 2m has the weight
        down^m (2k + 1)(2k + 3)…(2k + 2m - 1). The mean of exp(wk) is vacuum/√(1 - size² exp(w)).
        """
        weighted = (
            sp.prod((self.down if d > 0 else self.up) * (2 * pairs + j) for j in range(1, abs(d), 2))
            * value.xreplace({pairs: pairs + max(-d, 0) // 2})
            for d, value in parts.items()
            if d % 2 == 0
        )
        summand = tidied(sp.Add(*weighted))
        if (terms := exponential_terms(summand, pairs)) is None:
            weight = sp.binomial(2 * pairs, pairs) * (self.size / 2) ** (2 * pairs)
            return self.vacuum * series(weight, summand, pairs)
        if any((abs(self.size**2 * sp.exp(rate)) - 1).is_nonnegative for _, _, rate in terms):
            raise InvalidInput("This function of a†a diverges in this state.")
        means, highest = [], {rate: power for _, power, rate in sorted(terms, key=lambda term: term[1])}
        for scale, power, rate in terms:
            ratio, top = self.size**2 * sp.exp(rate), highest[rate]
            root = (
                self.vacuum * kept_power(1 - ratio, -top - sp.S.Half)
                if rate != 0
                else self.vacuum ** (-2 * top)
            )
            for j in range(power + 1):  # k^p is a sum of falling factorials, each of which is a derivative
                ways = stirling(power, j) * sp.rf(sp.S.Half, j)
                means.append(scale * root * ways * ratio**j * (1 - ratio) ** (top - j))
        return sp.Add(*means)


class Ensemble(NamedTuple):
    """The dyads that add up to a state. With a ``level``, the one ket is that level, to be averaged over."""

    ladder: Ladder | None
    dyads: list[tuple[Vector, Vector]]
    level: sp.Dummy | None = None


def _mixture(weights: Sequence[Coefficient]) -> list[tuple[Vector, Vector]]:
    return [({level: weight}, {level: 1}) for level, weight in enumerate(weights) if weight]


def _along(vector: Sequence[sp.Expr], top: int) -> list[tuple[Vector, Vector]]:
    """The coherent state of a spin top/2, or any state of a spin 1/2.

    In the states I-^k|s⟩ its matrix is ((1 + z)/2)^(top - k) ((1 - z)/2)^j ((x + iy)/2)^(k - j) top!/((top - j)! k!)
    for k ≥ j, and likewise with x - iy for k < j.
    """
    x, y, z = map(to_scalar, vector)
    up, down, across = (1 + z) * HALF, (1 - z) * HALF, [(x + sign * IMAGINARY * y) * HALF for sign in (1, -1)]

    def entry(k: int, j: int) -> Coefficient:
        weight = raised(up, top - max(k, j)) * raised(down, min(k, j)) * raised(across[k < j], abs(k - j))
        return weight * mpq(falling(top, j), factorial(k))

    levels = range(top + 1)
    if up and is_rational(up) and vanishes(up * down - across[0] * across[1]):
        # One ket keeps the symmetry of a pure state, which its basis states lack.
        scale = raised(entry(0, 0), -1)
        ket, bra = {k: entry(k, 0) for k in levels}, {j: entry(0, j) * scale for j in levels}
        return [({k: x for k, x in ket.items() if x}, {j: x for j, x in bra.items() if x})]
    columns = [{k: x for k in levels if (x := entry(k, j))} for j in levels]
    return [(column, {j: 1}) for j, column in enumerate(columns) if column]


def ensemble(site: Site, state: State) -> Ensemble:
    family, alone = site.family, _mixture([1])
    level = sp.Dummy("n", integer=True, nonnegative=True)
    if family.kind == "boson":
        if isinstance(state, Unexcited) or amplitude(state) == 0:
            return Ensemble(Ladder(0, reach=1 if isinstance(state, Unexcited) else None), alone)
        if isinstance(state, Fock):
            return Ensemble(Ladder(to_scalar(state.n)), alone)
        return Ensemble(Ladder(to_scalar(level) * (2 if isinstance(state, Squeezed) else 1)), alone, level)
    if isinstance(state, Level) and isinstance(family, Spin):
        size = to_scalar(UNKNOWN_SIZE if state.s is None else state.s)
        return Ensemble(Ladder(size - to_scalar(state.label), size), alone)
    if isinstance(state, Pointing):
        size = to_scalar(state.s)
        if state.z in (1, -1):
            return Ensemble(Ladder(size * (1 - int(state.z)), size), alone)
        if not state.s.is_Rational or 2 * state.s >= _LISTED_LEVELS:
            return Ensemble(Ladder(to_scalar(level), size), alone, level)
        top, dyads = int(2 * state.s), _along((state.x, state.y, state.z), int(2 * state.s))
    elif isinstance(state, Bloch):
        top, dyads = 1, _along((state.px, state.py, state.pz), 1)
    elif isinstance(state, Populations | Unpolarized):
        count = family.dimension or 0
        weights = state.weights if isinstance(state, Populations) else [mpq(1, count)] * count
        top, dyads = len(weights) - 1, _mixture(weights)
    elif isinstance(state, Fock | Thermal):
        filling = to_scalar(state.n if isinstance(state, Fock) else state.nbar)
        return Ensemble(None, _mixture([1 - filling, filling]))
    elif isinstance(state, Level):
        return Ensemble(None, _mixture([0] * level_number(state, family) + [1]))
    else:
        raise Unsolved
    return Ensemble(Ladder(0, mpq(top, 2)) if isinstance(family, Spin) else None, dyads)


def level_average(state: State, level: sp.Dummy, parts: Mapping[int, sp.Expr]) -> sp.Expr:
    """⟨X⟩, where X|n⟩ = Σ_d parts[d] a†^d|n⟩ for n = ``level``, and a negative d stands for a^|d|.

    In a coherent state the part d has the weight conjugate(α)^d, or α^|d| with the level higher by |d|.
    """
    if isinstance(state, Pointing | Squeezed):
        return state.averaged(level, parts)
    alpha = state.alpha if isinstance(state, Coherent) else sp.S.Zero
    weighted = (
        (sp.conjugate(alpha) if d > 0 else alpha) ** abs(d) * value.xreplace({level: level + max(-d, 0)})
        for d, value in parts.items()
    )
    summand, one = tidied(sp.Add(*weighted)), sp.Lambda(level, 1)
    return boson_average(state, one, one, lambda n: summand.xreplace({level: n}))
