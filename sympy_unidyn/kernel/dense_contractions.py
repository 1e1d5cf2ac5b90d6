"""Sums over contracted modes as products of integer matrices.

Wick's theorem gives Σ_k :L_k R_k:, where L_k and R_k are what two operators leave when the modes k contract. In a
dense operator, such as a molecule's Hamiltonian, the same words are left for every k. With L_k = Σ_i L_ik l_i and
R_k = Σ_j R_kj r_j the sum is Σ_ij (L R)_ij :l_i r_j:, so each pair of words is merged once, and not once for each k.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from ..scalars.exact import Monomial

Rows = dict[Monomial, list[tuple]]  # by scalar monomial; a row is (word, its signs, number)
Task = tuple[Monomial, tuple, Rows]  # one row on the left, with its monomial, and all that it multiplies

_PRODUCTS_PER_MERGE = 16  # products of two matrix entries that cost as much as merging two words
_MERGES_PER_ENTRY = 2.5  # the cost of unpacking an entry of L R and merging its words
_FEWEST_PAIRS = 2000
_LONGEST_ENTRY = 600  # bits; every entry takes the room of the longest


def _count(rows: Rows) -> int:
    return sum(map(len, rows.values()))


def _vectors(sides: list[Rows]) -> dict[tuple, dict[int, int]]:
    """For each monomial and word, its numbers by k."""
    vectors: dict[tuple, dict[int, int]] = defaultdict(dict)
    for k, rows in enumerate(sides):
        for monomial, group in rows.items():
            for row in group:
                vectors[monomial, row[:-1]][k] = row[-1]
    return vectors


def merging_tasks(lefts: list[Rows], rights: list[Rows]) -> tuple[int, Iterator[Task]]:
    """The number of tasks, and tasks whose products add up to Σ_k lefts[k] rights[k].

    No word occurs twice under one k and one monomial.
    """
    pairs = sum(_count(left) * _count(right) for left, right in zip(lefts, rights, strict=True))
    if len(lefts) > 2 and pairs >= _FEWEST_PAIRS:
        rows, columns = _vectors(lefts), _vectors(rights)
        if len(rows) * len(columns) * (_MERGES_PER_ENTRY + len(lefts) / _PRODUCTS_PER_MERGE) < pairs:
            numbers = [x for side in (rows, columns) for vector in side.values() for x in vector.values()]
            if (
                set(map(type, numbers)) == {int}
                and (bits := max(map(int.bit_length, numbers))) < _LONGEST_ENTRY
            ):
                return len(rows), _matrix_rows(rows, columns, len(lefts), bits)
    both = zip(lefts, rights, strict=True)
    return sum(map(_count, lefts)), ((u, row, right) for left, right in both for u in left for row in left[u])


def _matrix_rows(
    rows: dict[tuple, dict], columns: dict[tuple, dict], modes: int, bits: int
) -> Iterator[Task]:
    """One row of L R at a time, for entries of L and R below 2**bits in size.

    Each row of R is one long integer, with a field of whole bytes for each entry, so a row of L R is a sum of their
    multiples. Half a field's range is added to every field, which keeps negative entries from borrowing.
    """
    width = (2 * bits + modes.bit_length()) // 8 + 1
    half, read = 1 << 8 * width - 1, int.from_bytes

    def packed(numbers: Iterable[int]) -> int:
        return read(b"".join([(x + half).to_bytes(width, "little") for x in numbers]), "little")

    halves = packed([0] * len(columns))
    right = [packed(vector.get(k, 0) for vector in columns.values()) - halves for k in range(modes)]
    places = defaultdict(list)
    for j, (monomial, word) in enumerate(columns):
        places[monomial].append((*word, slice(j * width, (j + 1) * width)))
    for (monomial, word), vector in rows.items():
        data = sum([x * right[k] for k, x in vector.items()], halves).to_bytes(width * len(columns), "little")
        partners = {
            other: [(code, signs, x) for code, signs, at in group if (x := read(data[at], "little") - half)]
            for other, group in places.items()
        }
        yield monomial, (*word, 1), partners
