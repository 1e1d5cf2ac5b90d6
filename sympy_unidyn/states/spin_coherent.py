"""Spin coherent states, of any size. Such a state of size s is 2s spins 1/2 that all point the same way."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import comb, factorial, prod

import sympy as sp
from gmpy2 import mpq

from ..errors import InvalidInput, shown
from ..families.family import Family, Local
from ..families.spins import Spin, falling
from ..limits import check_size
from ..scalars.conversion import rational, to_scalar
from ..scalars.exact import Coefficient, total
from .boson_averages import exponential_terms, series
from .kept_powers import kept_power
from .local import UNKNOWN_SIZE, Bloch, Level, State, whole


@dataclass(frozen=True, repr=False)
class SpinCoherent(State):
    """One spin in the state exp(-i phi Iz) exp(-i theta Iy)|m = s⟩, which points along the angles theta and phi.

    ``s`` is the size of a spin that was created without one, and may be a symbol. A Pauli site counts as a spin 1/2.

    >>> import sympy_unidyn as ud
    >>> from sympy import symbols
    >>> theta, phi, s = symbols("theta phi s")
    >>> Ix, Iy, Iz = ud.spin("I")
    >>> ud.expect(Ix, {Iz: ud.SpinCoherent(theta, phi, s)})
    s*sin(theta)*cos(phi)
    """

    theta: sp.Expr
    phi: sp.Expr
    s: sp.Expr = None

    def _check(self) -> None:
        if self.theta.is_real is False or self.phi.is_real is False:
            raise InvalidInput(f"The angles of {self} must be real")
        if self.s is not None:
            object.__setattr__(self, "s", s := whole(self.s, 2))
            if s.is_Float or (2 * s).is_integer is False or s.is_positive is False:
                raise InvalidInput(f"SpinCoherent takes a positive multiple of 1/2 as s, not {shown(s)}")

    def _on(self, family: Family) -> State | None:
        if family.kind not in ("spin", "pauli"):
            return None
        size = self.s if family.dimension is None else rational(mpq(family.dimension - 1, 2))
        if self.s not in (None, size):
            raise InvalidInput(f"{self} needs the spin's own size as s, which is {size}")
        across = sp.sin(self.theta)
        vector = across * sp.cos(self.phi), across * sp.sin(self.phi), sp.cos(self.theta)
        if family.dimension == 2:
            return Bloch(*vector)
        return Pointing(*vector, UNKNOWN_SIZE if size is None else size)


@dataclass(frozen=True, repr=False)
class Pointing(State):
    """The coherent state of a spin of size ``s`` along a unit vector."""

    x: sp.Expr
    y: sp.Expr
    z: sp.Expr
    s: sp.Expr

    def _on(self, family: Family) -> State | None:
        return self

    def _moment(self, family: Family, local: Local) -> Coefficient:
        """From ⟨exp(aI₁) exp(bI₂) exp(cI₃)⟩ = (1 + u)^2s = Σ C(2s, j) u^j, where 1 + u is the value for a spin 1/2.

        u and its powers are held by their derivatives at 0, up to the exponents of the monomial.
        """
        names, top = zip(*family.powers(local), strict=True)
        orders = list(product(*(range(n + 1) for n in top)))
        check_size(len(orders) ** 2 * sum(top), "So high a moment of a spin coherent state")
        vector = [to_scalar(part) for part in (self.x, self.y, self.z)]
        u = {k: Bloch.of_powers(vector, zip(names, k, strict=True)) for k in orders[1:]}
        power, terms = u, []
        for j in range(1, sum(top) + 1):
            terms.append(falling(to_scalar(2 * self.s), j) * mpq(1, factorial(j)) * power.get(top, 0))
            power = {
                k: total(
                    x * u[rest] * prod(map(comb, k, lower))
                    for lower, x in power.items()
                    if (rest := tuple(a - b for a, b in zip(k, lower, strict=True))) in u
                )
                for k in orders
                if sum(k) > j
            }
        return total(terms)

    def turned(self, axis: str) -> "Pointing":
        """The same state once the axes are renamed in a cycle, so that ``axis`` is z."""
        start = "xyz".index(axis) + 1
        x, y, z = ((self.x, self.y, self.z) * 2)[start : start + 3]
        return Pointing(x, y, z, self.s)

    def averaged(self, level: sp.Symbol, parts: Mapping[int, sp.Expr]) -> sp.Expr:
        """⟨X⟩, where X|k⟩ = Σ_d parts[d] I-^d |k⟩ for k = ``level`` = s - m, and a negative d stands for I+^|d|.

        The part d gives (2s)!/(2s - |d|)! ((x ∓ iy)/2)^|d| times its binomial mean over 2s - |d| spins, each of
        which is down with probability (1 - z)/2. For a negative d the level is higher by |d|.
        """
        by_count: dict[sp.Expr, list[sp.Expr]] = {}
        for d, value in parts.items():
            across = (self.x - sp.sign(d) * sp.I * self.y) / 2
            weight = sp.Mul(*(2 * self.s - j for j in range(abs(d)))) * across ** abs(d)
            if weight != 0:
                shifted = value.xreplace({level: level + max(-d, 0)})
                by_count.setdefault(2 * self.s - abs(d), []).append(weight * shifted)
        return sp.Add(*(binomial_mean(sp.Add(*v), level, count, self.z) for count, v in by_count.items()))


def binomial_mean(value: sp.Expr, k: sp.Symbol, count: sp.Expr, z: sp.Expr) -> sp.Expr:
    """The mean of ``value`` over the number k of spins 1/2 that are down, among ``count`` with polarization z.

    The mean of exp(rk) is exp(r count/2) (cosh(r/2) - z sinh(r/2))^count, and powers of k are its derivatives.
    """
    if z in (1, -1):
        return value.xreplace({k: count * (1 - z) / 2})
    if (terms := exponential_terms(value, k)) is None:
        weight = sp.binomial(count, k) * ((1 + z) / 2) ** (count - k) * ((1 - z) / 2) ** k
        return series(weight, value, k, count)
    means = []
    for scale, power, rate in terms:
        for j in range(power + 1):  # k^p is a sum of falling factorials, each of which takes j spins away
            left, half = count - j, sp.expand(rate / 2)
            taken = sp.Mul(*(count - step for step in range(j))) * ((1 - z) / 2 * sp.exp(rate)) ** j
            if ways := taken * sp.functions.combinatorial.numbers.stirling(power, j):
                base = sp.cosh(half) - z * sp.sinh(half)
                means.append(scale * ways * sp.exp(half * left) * kept_power(base, left))
    return sp.Add(*means)


def as_pointing(state: State, family: Family) -> Pointing | None:
    """A spin's state as a coherent one, if it is one: m = ±s is."""
    if isinstance(state, Level) and isinstance(family, Spin) and state.s is not None:
        sign = next((sign for sign in (1, -1) if sp.expand(state.label - sign * state.s) == 0), None)
        return None if sign is None else Pointing(0, 0, sign, state.s)
    return state if isinstance(state, Pointing) else None
