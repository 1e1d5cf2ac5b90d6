"""States of one subsystem, and the values of that subsystem's monomials in them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from math import factorial

import sympy as sp

from ..errors import InvalidInput, InvalidType, shown
from ..families.bosons import Mode
from ..families.family import CARTESIAN, LADDER, Family, Local
from ..families.spins import Spin, falling, spins
from ..operators.arguments import as_expr
from ..operators.labels import checked_index, plain_entry
from ..operators.polynomial_reader import holds_operator
from ..scalars.conversion import conjugate, rational, replace_symbols, to_scalar
from ..scalars.exact import HALF, Coefficient, raised, total

UNKNOWN_SIZE = sp.Dummy("s")  # of a spin that was given none; it must cancel from a result

_CHOICES = {
    "boson": "Fock, Coherent or Thermal",
    "fermion": "Fock or Thermal",
    "spin": "Level(m), SpinCoherent, or Bloch if it is a spin 1/2",
    "pauli": "Bloch, SpinCoherent, Level(0) or Level(1)",
}


def choices(family: Family) -> str:
    """The sentence that tells which states a family has."""
    if family.kind in _CHOICES or family.levels:
        return f"A {family.kind} operator takes {_CHOICES.get(family.kind, 'Level')}."
    origin = "operators()" if family.kind == "declared" else f"the {family.kind} family"
    return f"Operators from {origin} have no states."


@dataclass(frozen=True, repr=False)
class State:
    def __post_init__(self) -> None:
        for name, value in self._parameters().items():
            value = as_expr(value, f"The parameter of {type(self).__name__}")
            if holds_operator(value):
                raise InvalidType(f"{type(self).__name__} takes a scalar, not the operator {shown(value)}")
            to_scalar(value)
            object.__setattr__(self, name, value)
        self._check()

    def _parameters(self) -> dict[str, sp.Expr]:
        named = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in named.items() if value is not None}

    def _check(self) -> None:
        pass

    def _is_mixed(self) -> bool:
        """Whether the state is certainly, or for generic parameters, not pure."""
        return False

    def _substituted(self, mapping: Mapping) -> "State":
        changed = {
            k: replace_symbols(v, mapping) for k, v in self._parameters().items() if isinstance(v, sp.Expr)
        }
        return replace(self, **changed)

    def _on(self, family: Family) -> "State | None":
        """The state as this family's subsystems hold it, or None if it is none of theirs."""
        raise NotImplementedError

    def _moment(self, family: Family, local: Local) -> Coefficient:
        """The value of a monomial. A boson's is in the ladder basis."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self._parameters().values()))})"


def whole(value: sp.Expr, denominator: int = 1) -> sp.Expr:
    """A Float that stands for an exact quantum number."""
    return sp.Rational(value) if value.is_Float and (value * denominator) % 1 == 0 else value


@dataclass(frozen=True, repr=False)
class Fock(State):
    """The number state with ``n`` quanta, of a boson or a fermion.

    >>> import sympy_unidyn as ud
    >>> from sympy import Symbol
    >>> a, ad = ud.boson()
    >>> ud.expect((a + ad)**2, {a: ud.Fock(Symbol("n"))})
    2*n + 1
    """

    n: sp.Expr

    def _check(self) -> None:
        object.__setattr__(self, "n", n := whole(self.n))
        if n.is_Float or n.is_integer is False or n.is_negative:
            raise InvalidInput(f"Fock takes a whole number of quanta from 0 up, not {shown(n)}")

    def _on(self, family: Family) -> State | None:
        if family.fermionic and (self.n - 1).is_positive:
            raise InvalidInput(f"A fermion mode holds 0 or 1 quanta, so it has no state {self}")
        return self if isinstance(family, Mode) else None

    def _moment(self, family: Family, local: Local) -> Coefficient:
        return falling(to_scalar(self.n), local[0]) if local[0] == local[1] else 0


@dataclass(frozen=True, repr=False)
class Coherent(State):
    """The eigenstate of a boson's annihilator with eigenvalue ``alpha``.

    >>> import sympy_unidyn as ud
    >>> from sympy import Symbol
    >>> a, ad = ud.boson()
    >>> ud.expect(a*ad, {a: ud.Coherent(Symbol("alpha"))})
    alpha*conjugate(alpha) + 1
    """

    alpha: sp.Expr

    def _on(self, family: Family) -> State | None:
        return self if family.kind == "boson" else None

    def _moment(self, family: Family, local: Local) -> Coefficient:
        alpha = to_scalar(self.alpha)
        return raised(conjugate(alpha), local[0]) * raised(alpha, local[1])


@dataclass(frozen=True, repr=False)
class Thermal(State):
    """The thermal state of a boson or a fermion with mean occupation ``nbar``.

    >>> import sympy_unidyn as ud
    >>> from sympy import Symbol
    >>> a, ad = ud.boson()
    >>> ud.expect((ad*a)**2, {a: ud.Thermal(Symbol("n"))})
    2*n**2 + n
    """

    nbar: sp.Expr

    def _is_mixed(self) -> bool:
        return not self.nbar.is_zero

    def _check(self) -> None:
        if self.nbar.is_nonnegative is False:
            raise InvalidInput(f"Thermal takes a mean occupation from 0 up, not {shown(self.nbar)}")

    def _on(self, family: Family) -> State | None:
        if family.fermionic and (self.nbar - 1).is_positive:
            raise InvalidInput(f"A fermion's mean occupation is at most 1, so it has no state {self}")
        return self if isinstance(family, Mode) else None

    def _moment(self, family: Family, local: Local) -> Coefficient:
        return raised(to_scalar(self.nbar), local[0]) * factorial(local[0]) if local[0] == local[1] else 0


@dataclass(frozen=True, repr=False)
class Bloch(State):
    """The state (1 + px X + py Y + pz Z)/2 of a Pauli site or a spin 1/2, for which ⟨Iz⟩ = pz/2.

    >>> import sympy_unidyn as ud
    >>> from sympy import symbols
    >>> X, Y, Z = ud.pauli()
    >>> ud.expect(X*Y, {Z: ud.Bloch(*symbols("px py pz"))})
    I*pz
    """

    px: sp.Expr
    py: sp.Expr
    pz: sp.Expr

    def _check(self) -> None:
        parts = (self.px, self.py, self.pz)
        square = sp.Add(*(part**2 for part in parts if part.is_number))
        rounding = 1e-9 if square.has(sp.Float) else 0
        if any(part.is_real is False for part in parts) or (square - 1 - rounding).is_positive:
            raise InvalidInput(f"A Bloch vector is real and no longer than 1, unlike {shown(parts)}")

    def _on(self, family: Family) -> State | None:
        return self if family.kind in ("pauli", "spin") and family.dimension in (2, None) else None

    def _moment(self, family: Family, local: Local) -> Coefficient:
        vector = [to_scalar(part) for part in (self.px, self.py, self.pz)]
        if family.kind == "pauli":
            return vector["xyz".index(local)]
        return self.of_powers(vector, family.powers(local))

    def _is_mixed(self) -> bool:
        parts = (self.px, self.py, self.pz)
        return all(part.is_number for part in parts) and bool(sum(part**2 for part in parts) < 1 - 1e-9)

    @staticmethod
    def of_powers(vector: list[Coefficient], powers: Iterable[tuple[str, int]]) -> Coefficient:
        """The value of a product of powers of a spin 1/2's generators."""
        terms = spins(CARTESIAN, HALF).spelled(powers)
        return total(x if axis is None else x * HALF * vector[axis.index(1)] for axis, x in terms)


@dataclass(frozen=True, repr=False)
class Level(State):
    """The basis state with this label.

    The label is a level of ``transitions``; for a spin, the eigenvalue m of Iz; for a Pauli site, 0 (Z = +1) or 1;
    for a boson or fermion, the number of quanta. ``s`` is the size of a spin that was created without one.

    >>> import sympy_unidyn as ud
    >>> from sympy import symbols
    >>> E = ud.transitions("E", ["g", "e"])
    >>> ud.expect(E("e", "g")*E("g", "e"), {E("g", "g"): ud.Level("e")})
    1
    >>> Ix, Iy, Iz = ud.spin("I")
    >>> ud.expect(2*Ix**2, {Iz: ud.Level(*symbols("m s"))})
    -m**2 + s**2 + s
    """

    label: sp.Expr
    s: sp.Expr = None

    def __post_init__(self) -> None:
        for name, value in self._parameters().items():
            if name == "s" or not isinstance(value, str):
                value = whole(as_expr(value, "The parameter of Level"), 2)
                object.__setattr__(self, name, sp.S(plain_entry(checked_index(value))))

    def _on(self, family: Family) -> State | None:
        if isinstance(family, Spin):
            return self._on_spin(family)
        if self.s is not None:
            return None
        label = plain_entry(checked_index(self.label))
        if isinstance(family, Mode):
            return None if isinstance(label, str) else Fock(label)._on(family)
        if family.levels is None:
            return None
        if label not in family.levels:
            raise InvalidInput(f"{self} is not among the levels {shown(list(family.levels))}")
        return Bloch(0, 0, 1 - 2 * label) if family.kind == "pauli" else self

    def _on_spin(self, family: Spin) -> State:
        size = self.s if family.size is None else rational(family.size)
        if self.s is not None and (self.s != size or (2 * size).is_integer is False or size.is_Float):
            raise InvalidInput(f"{self} needs the spin's own size as s, a positive multiple of 1/2")
        m, bound = self.label, UNKNOWN_SIZE if size is None else size
        if (
            isinstance(m, str)
            or m.is_Float
            or any(count.is_integer is False for count in (2 * m, bound - m))
            or (abs(m) - bound).is_positive
        ):
            values = "a multiple of 1/2" if size is None else f"one of {-size}, {1 - size}, …, {size}"
            raise InvalidInput(f"A spin's Level is the eigenvalue m of Iz, {values}, not {shown(m)}")
        return Level(m, size)

    def _moment(self, family: Family, local: Local) -> Coefficient:
        if isinstance(family, Spin):
            size = UNKNOWN_SIZE if self.s is None else self.s
            return family.level_value(local, to_scalar(self.label), to_scalar(size))
        level = level_number(self, family)
        if (column := family.column(local, level)) is None:
            raise InvalidInput(f"The {family.kind} family has no matrices, so nothing has a value in {self}")
        return dict(column).get(level, 0)


@dataclass(frozen=True, repr=False)
class Unpolarized(State):
    """The identity of a finite subsystem, divided by its dimension."""

    def _moment(self, family: Family, local: Local) -> Coefficient:
        if (value := family.trace(local)) is None:
            raise InvalidInput(f"The {family.kind} family has no trace. Use expect with a state.")
        return value


VACUUM = Fock(0)
_EMPTY = (VACUUM, Thermal(0))


def level_number(state: Level, family: Family) -> int:
    """The position of a labelled level in the family's matrices."""
    return (family.levels or ()).index(plain_entry(checked_index(state.label)))


def amplitude(state: State) -> Coefficient:
    """The eigenvalue of the annihilator, or None if the state has none."""
    if isinstance(state, Coherent):
        return to_scalar(state.alpha)
    return 0 if state in _EMPTY else None


def moment(state: State, family: Family, local: Local) -> Coefficient:
    """The value of a monomial of any basis."""
    if family.kind != "boson" or family.ladder_ordered:
        return state._moment(family, local)
    ladder = family.in_basis(LADDER)
    return total(
        x if m is None else x * state._moment(ladder, m) for m, x in ladder.spelled(family.powers(local))
    )
