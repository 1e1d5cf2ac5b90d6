"""The list ``D`` of a master equation, checked and reduced to channels."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import sympy as sp

from ..errors import InvalidInput, InvalidType, shown
from ..limits import check_size
from ..operators.arguments import as_expr
from ..operators.polynomial_reader import holds_operator
from ..scalars.conversion import replace_symbols

_SEQUENCES = (list, tuple, sp.Tuple)
_FORMS = "[rate, O], [rate, O, P], [rate, O, (i, 1, N)] or [rate_matrix, [O1, O2]]"


class Channel(NamedTuple):
    """rate * (O ρ P† - {P†O, ρ}/2), summed over ``ranges``, each (index, first, last), innermost first."""

    rate: sp.Expr
    O: sp.Expr
    P: sp.Expr
    ranges: tuple[sp.Tuple, ...] = ()

    def replaced(self, mapping: dict) -> "Channel":
        rate, O, P, *ranges = (replace_symbols(part, mapping) for part in (*self[:3], *self.ranges))
        return Channel(rate, O, P, tuple(ranges))


_checked = lru_cache(maxsize=1 << 10, typed=True)(as_expr)


def checked(value: object, role: str) -> sp.Expr:
    """``as_expr``, which walks a model that serves many calls only once."""
    return _checked(value, role) if isinstance(value, sp.Expr) else as_expr(value, role)


def read_channels(D: object) -> tuple[Channel, ...]:
    if not isinstance(D, _SEQUENCES):
        raise InvalidType(
            f"D must be a list of dissipators such as [[gamma, a]], or [] for none, not {shown(D)}"
        )
    return tuple(channel for entry in D for channel in _entry_channels(entry))


def _is_range(item: object) -> bool:
    return (
        isinstance(item, _SEQUENCES)
        and len(item) == 3
        and isinstance(item[0], sp.Symbol | sp.Idx)
        and item[0].is_commutative
    )


def _is_array(item: object) -> bool:
    return isinstance(item, _SEQUENCES) or (hasattr(item, "tolist") and bool(getattr(item, "shape", ())))


def _entry_channels(entry: object) -> Iterator[Channel]:
    """One entry of ``D``, with its matrix of rates and its numerical ranges written out."""
    if not isinstance(entry, _SEQUENCES):
        raise InvalidType(
            f"Each dissipator is a list, {_FORMS}, not {shown(entry)}. A single one is written D = [[rate, O]]."
        )
    parts, ranges = list(entry), []  # type: list, list[sp.Tuple]
    while parts and _is_range(parts[-1]):
        ranges.insert(0, sp.Tuple(*(checked(end, "The end of a range") for end in parts.pop())))
    if len(parts) == 3 and parts[2] is None:
        parts.pop()
    if len(parts) not in (2, 3):
        raise InvalidInput(f"The dissipator {shown(entry)} is malformed. Write {_FORMS}.")
    rates, left, right = parts[0], parts[1], parts[-1]
    for rate, O, P in _matrix_entries(rates, left, right) if _is_array(rates) else [(rates, left, right)]:
        try:
            rate, O, P = checked(rate, "A rate"), checked(O, "A jump operator"), checked(P, "A jump operator")
        except InvalidType as error:
            raise InvalidType(
                f"The dissipator {shown(entry)} is malformed; write {_FORMS}. {error}"
            ) from None
        if holds_operator(rate):
            raise InvalidInput(
                f"The rate {shown(rate)} of the dissipator {shown(entry)} is an operator. Write [rate, O], rate first."
            )
        if not (holds_operator(O) or holds_operator(P) or O.is_number):
            raise InvalidInput(
                f"The dissipator {shown(entry)} has no jump operator: {shown(O)} is a scalar. Write [rate, O]."
            )
        yield from _written_out(Channel(rate, O, P, tuple(ranges)))


def _matrix_entries(rates: sp.Matrix, left: Iterable, right: Iterable) -> Iterator[tuple]:
    if not (_is_array(left) and _is_array(right)):
        raise InvalidInput(
            f"The rate matrix {shown(rates)} needs a list of jump operators, not {shown(left)}"
        )
    rows, left, right = rates.tolist() if hasattr(rates, "tolist") else rates, list(left), list(right)
    if len(rows) != len(left) or not all(_is_array(row) and len(row) == len(right) for row in rows):
        raise InvalidInput(
            f"The rate matrix {shown(rates)} must be {len(left)} by {len(right)}, to match {shown(left)}"
        )
    for (i, O), (j, P) in product(enumerate(left), enumerate(right)):
        if rows[i][j] != 0:
            yield rows[i][j], O, P


def _written_out(channel: Channel) -> Iterator[Channel]:
    """Separate channels for a range of numbers; a ``Dummy`` for any other, so that it meets no free index."""
    if not channel.ranges:
        yield channel
        return
    index, first, last = channel.ranges[-1]
    inner = channel._replace(ranges=channel.ranges[:-1])
    if any(end.is_number and end.is_finite and not end.is_Integer for end in (first, last)):
        raise InvalidInput(f"The range {shown(channel.ranges[-1])} of a dissipator must run between integers")
    if first.is_Integer and last.is_Integer:
        check_size(last - first + 1, "This sum of dissipators")
        for value in range(first, last + 1):
            yield from _written_out(inner.replaced({index: sp.Integer(value)}))
        return
    bound = sp.Dummy(integer=True)
    for part in _written_out(inner.replaced({index: bound})):
        yield part._replace(ranges=(*part.ranges, sp.Tuple(bound, first, last)))
