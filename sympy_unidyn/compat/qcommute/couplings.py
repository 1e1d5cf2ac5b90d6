"""QCommute's polynomials as plain containers, and their way to and from SymPy scalars."""

import re
from collections.abc import Iterable, Mapping, Set

import sympy as sp
from gmpy2 import mpq

from ...errors import InvalidInput, InvalidType, shown
from ...operators.arguments import as_expr
from ...scalars.conversion import atom_expr, to_scalar
from ...scalars.exact import IMAGINARY, IMAGINARY_ATOM, Coefficient, Kind, raised, terms_of, total

Exponents = tuple[int, ...]  # of h0, h1, ..., with no trailing zero
Prefactor = dict[tuple[Exponents, bool], mpq]  # (exponents, whether i is a factor) -> non-zero rational

MOST_PARAMETERS = 1000
LARGEST_EXPONENT = 1_000_000


def trimmed(exponents: Iterable[int]) -> Exponents:
    powers = list(exponents)
    while powers and not powers[-1]:
        powers.pop()
    return tuple(powers)


def add_into(polynomial: Prefactor, key: tuple[Exponents, bool], number: mpq) -> None:
    number += polynomial.pop(key, 0)
    if number:
        polynomial[key] = number


def parameter_count(polynomials: Iterable[Prefactor]) -> int:
    return max((len(exponents) for polynomial in polynomials for exponents, _ in polynomial), default=0)


def parameter_number(parameter: sp.Expr) -> int | None:
    """k, for a symbol named hk."""
    match = re.fullmatch(r"h(0|[1-9][0-9]{0,2})", parameter.name) if parameter.is_Symbol else None
    return int(match[1]) if match else None


def scalar_list(values: object, name: str, example: str) -> list[sp.Expr]:
    if not isinstance(values, Iterable) or isinstance(values, str | Mapping | Set):
        raise InvalidType(f"{name} must be a list {example}, not {shown(values)}")
    scalars = [as_expr(value, f"Each entry of {name}") for value in values]
    if not all(scalar.is_commutative for scalar in scalars):
        raise InvalidInput(f"{name} must be scalars, in a list {example}, not {shown(values)}")
    return scalars


class Parameters:
    """What h0, h1, ... stand for: the caller's list, or else the symbols of those names."""

    def __init__(self, parameters: object) -> None:
        self._given = (
            None if parameters is None else scalar_list(parameters, "parameters", "such as [hx, hz]")
        )
        self._monomials: dict[tuple[Exponents, bool], Coefficient] = {}
        self._named: dict[int, sp.Expr] = {}

    def _value(self, number: int) -> Coefficient:
        if self._given is None:
            return to_scalar(sp.Symbol(f"h{number}"))
        if number >= len(self._given):
            raise InvalidInput(f"The file uses h{number}, so parameters needs more than {shown(self._given)}")
        return to_scalar(self._given[number])

    def scalar(self, polynomial: Prefactor) -> Coefficient:
        for exponents, imaginary in [key for key in polynomial if key not in self._monomials]:
            value = IMAGINARY if imaginary else 1
            for number, power in enumerate(exponents):
                value = value * raised(self._value(number), power) if power else value
            self._monomials[exponents, imaginary] = value
        return total(self._monomials[key] * number for key, number in polynomial.items())

    def _number(self, parameter: sp.Expr) -> int:
        if self._given is not None:
            number = self._given.index(parameter) if parameter in self._given else None
        else:
            number = parameter_number(parameter)
        if number is None or self._named.setdefault(number, parameter) != parameter:
            raise InvalidInput(
                f"QCommute's parameters are h0, h1, ... Say which of them {shown(parameter)} is, by listing "
                f"them in order: parameters=[{parameter}, ...]."
            )
        return number

    def polynomial(self, value: Coefficient) -> Prefactor:
        """``value`` in powers of h0, h1, ... It must be an exact polynomial in the parameters."""
        found: Prefactor = {}
        for monomial, number in terms_of(value).items():
            powers: dict[int, int] = {}
            for atom, power in monomial:
                if atom.kind is Kind.INEXACT or power < 0 or power != int(power):
                    piece = "a Float" if atom.kind is Kind.INEXACT else shown(atom_expr(atom, power))
                    raise InvalidInput(
                        f"QCommute's files hold exact polynomials, but a coefficient has {piece} in it. "
                        "Replace that by a symbol."
                    )
                if atom is not IMAGINARY_ATOM:
                    powers[self._number(atom_expr(atom, 1))] = int(power)
            exponents = tuple(powers.get(k, 0) for k in range(max(powers, default=-1) + 1))
            add_into(found, (exponents, (IMAGINARY_ATOM, 1) in monomial), number)
        return found
