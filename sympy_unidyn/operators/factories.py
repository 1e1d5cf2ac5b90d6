"""The public calls that create operators."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real

import sympy as sp
from gmpy2 import mpq

from ..errors import InvalidInput, InvalidType, shown
from ..families.bosons import bosons
from ..families.family import CARTESIAN, LADDER, Family, Generator
from ..families.fermions import fermions
from ..families.paulis import DEFAULT_NAME, PAULI
from ..families.spins import spins
from ..families.transitions import transition_family
from ..kernel.sites import Site
from ..limits import check_size
from .generators import generator_expr
from .labels import checked_index, checked_name, plain_entry


def _site(family: Family, name: str, index: Sequence) -> Site:
    if family.continuous and not index:
        raise InvalidInput(
            f"A continuous mode needs an index: write {family.kind}({name!r}, k, continuous=True)"
        )
    return Site(family, checked_name(name).name, tuple(plain_entry(checked_index(entry)) for entry in index))


def generators(family: Family, name: str, index: Sequence, letters: Iterable[Generator]) -> tuple:
    """The operators of one subsystem, after checking its name and index."""
    site = _site(family, name, index)
    return tuple(generator_expr(site, letter) for letter in letters)


def boson(name: str = "a", *index: object, continuous: bool = False) -> tuple[sp.Expr, sp.Expr]:
    """The pair (a, a†) of a boson mode: [a_i, a†_j] = δ_ij, or ``DiracDelta(i - j)`` if ``continuous``.

    An index is an integer, a string (a label) or a SymPy expression.

    >>> import sympy_unidyn as ud
    >>> a, ad = ud.boson("a", 1)
    >>> ud.NO(a*ad)
    Dagger(a[1])*a[1] + 1
    """
    return generators(bosons(LADDER, bool(continuous)), name, index, "-+")


def quadratures(name: str = "a", *index: object) -> tuple[sp.Expr, sp.Expr]:
    """The pair (Q, P) of the mode ``boson(name, *index)``: Q = (a + a†)/√2 and [Q, P] = i.

    >>> import sympy_unidyn as ud
    >>> Q, P = ud.quadratures("a")
    >>> ud.commutator(Q, P)
    I
    """
    return generators(bosons(CARTESIAN, False), name, index, "QP")


def fermion(name: str = "c", *index: object, continuous: bool = False) -> tuple[sp.Expr, sp.Expr]:
    """The pair (c, c†) of a fermion mode. All fermion modes anticommute, whatever their names.

    >>> import sympy_unidyn as ud
    >>> (c, cd), (d, dd) = ud.fermion("c"), ud.fermion("d")
    >>> ud.NO(c*dd)
    -Dagger(d)*c
    """
    return generators(fermions(bool(continuous)), name, index, "-+")


def _spin_size(s: sp.Expr) -> mpq | None:
    if s is None:
        return None
    real = isinstance(s, Real | sp.Rational | sp.Float) and not isinstance(s, bool)
    if real and (size := s if isinstance(s, sp.Rational) else float(s)) > 0 and 2 * size % 1 == 0:
        return mpq(int(2 * size), 2)
    raise InvalidInput(f"s must be a positive multiple of 1/2 or None, not {shown(s)}")


def spin(name: str = "I", *index: object, s: object = None) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The components (Ix, Iy, Iz) of a spin.

    With ``s=None`` only the commutation rules hold. A size ``s=1/2``, ``1``, … adds every product identity of
    that spin.

    >>> import sympy_unidyn as ud
    >>> Ix, Iy, Iz = ud.spin("I", s=1/2)
    >>> ud.NO(Ix*Iy)
    I*Iz/2
    """
    return generators(spins(CARTESIAN, _spin_size(s)), name, index, "xyz")


def spin_ladder(name: str = "I", *index: object, s: object = None) -> tuple[sp.Expr, sp.Expr]:
    """The pair (I+, I-) = Ix ± i Iy of the spin ``spin(name, *index, s=s)``.

    >>> import sympy_unidyn as ud
    >>> ud.commutator(*ud.spin_ladder("I"))
    2*Iz
    """
    return generators(spins(LADDER, _spin_size(s)), name, index, "+-")


def pauli(*site: object, name: str = DEFAULT_NAME) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The Pauli operators (X, Y, Z) at a site of zero or more coordinates. Another ``name`` is another sublattice.

    >>> import sympy_unidyn as ud
    >>> X, Y, Z = ud.pauli(0, 1)
    >>> ud.NO(X*Y)
    I*Z[0, 1]
    """
    return generators(PAULI, name, site, "xyz")


class PauliString(sp.Expr):
    """The product of ``pauli`` operators that a text, or a mapping from sites to letters, spells.

    Text counts sites from 0. The result is that ordinary product.

    >>> import sympy_unidyn as ud
    >>> ud.PauliString("XIZ"), ud.PauliString({(0, 0): "X", (1, 0): "Y"})
    (X[0]*Z[2], X[0, 0]*Y[1, 0])
    """

    def __new__(cls, letters: str | Mapping, name: str = DEFAULT_NAME) -> sp.Expr:
        """Concrete sites are sorted; symbolic ones, which may coincide, keep the order given."""
        if not isinstance(letters, str | Mapping):
            raise InvalidType(
                f'A PauliString is text such as "XIZ" or a dict such as {{0: "X"}}, not {shown(letters)}'
            )
        factors = []
        for where, letter in enumerate(letters) if isinstance(letters, str) else letters.items():
            if letter not in ("I", "X", "Y", "Z"):
                raise InvalidInput(f"A PauliString has the letters I, X, Y and Z, not {shown(letter)}")
            site = _site(PAULI, name, where if isinstance(where, tuple) else (where,))
            if letter != "I":
                factors.append(generator_expr(site, letter.lower()))
        if len({len(factor.site.index) for factor in factors}) > 1:
            raise InvalidInput(
                f"{shown(letters)} mixes lattice dimensions. Give every site the same number of coordinates."
            )
        if all(factor.site.plain for factor in factors):
            factors.sort(key=lambda factor: factor.site.key)
        return sp.Mul(*factors)


def transitions(name: str, levels: int | Sequence, *index: object) -> Callable[[object, object], sp.Expr]:
    """The function E with ``E(j, k)`` = ``|j⟩⟨k|``. ``levels`` is a count (0…n-1) or a sequence of labels.

    The projectors sum to 1, so ``NO`` writes the first level's through the others.

    >>> import sympy_unidyn as ud
    >>> E = ud.transitions("E", ["g", "e"])
    >>> ud.NO(E("e", "g")*E("g", "e")), ud.NO(E("g", "g"))
    (E(e, e), 1 - E(e, e))
    """
    if isinstance(levels, Integral) and not isinstance(levels, bool):
        check_size(int(levels), "The identity of so many levels")
        levels = range(int(levels))
    if not isinstance(levels, Sequence):
        raise InvalidType(f'levels is a count or a list of labels such as ["g", "e"], not {shown(levels)}')
    labels = tuple(plain_entry(checked_index(level)) for level in levels)
    if len(labels) < 2 or len(set(map(str, labels))) < len(labels):
        raise InvalidInput(f"levels must be two or more different labels, not {shown(list(labels))}")
    site = _site(transition_family(labels), name, index)
    positions = {label: position for position, label in enumerate(labels)}

    def position(level: object) -> int:
        label = plain_entry(checked_index(level))
        if label not in positions:
            raise InvalidInput(
                f"{shown(level)} is not a level of {name}; its levels are {shown(list(labels))}"
            )
        return positions[label]

    def transition(j: object, k: object) -> sp.Expr:
        return generator_expr(site, (position(j), position(k)))

    return transition
