"""Moments of words, written as polynomials in those that a cumulant expansion keeps."""

from collections.abc import Callable, Iterable, Iterator
from itertools import combinations
from math import comb

from ...errors import InvalidInput, shown
from ...expressions.writing import word_expr
from ...families.family import Generator
from ...kernel.form import Form
from ...kernel.sites import Site, overlap
from ...kernel.words import Word, word_sites
from ...limits import check_size
from ...scalars.exact import HALF, Coefficient

MomentSum = dict[tuple[int, ...], Coefficient]  # a sorted tuple of numbered moments stands for their product
Runs = tuple[tuple[Site, Generator, int], ...]  # a product of powers of generators, in any order


def runs_of(word: Word) -> Runs:
    return tuple((site, g, n) for site, local in word for g, n in site.family.powers(local))


def degree(runs: Runs) -> int:
    return sum(abs(n) for _, _, n in runs)


def _is_odd(runs: Runs) -> bool:
    return sum(n for site, _, n in runs if site.fermionic) % 2 == 1


def product_of(runs: Runs) -> Form:
    form = Form.scalar(1)
    for site, generator, power in runs:
        form = form * Form.generator(site, generator, power)
    return form


def _splits(runs: Runs, most: int, first: bool = True) -> Iterator[tuple[Runs, Runs, int]]:
    """Each block of at most ``most`` generators that holds the first, with the rest and its signed count."""
    if not runs or not most:
        yield (), runs, 1
        return
    site, generator, power = runs[0]
    for taken in range(int(first), min(power, most) + 1):
        ways = comb(power - 1, taken - 1) if first else comb(power, taken)
        inside = ((site, generator, taken),) if taken else ()
        outside = ((site, generator, power - taken),) if taken < power else ()
        for block, rest, count in _splits(runs[1:], most - taken, False):
            sign = -1 if site.fermionic and outside and _is_odd(block) else 1
            yield inside + block, outside + rest, sign * ways * count


def _combined(parts: Iterable[tuple[Coefficient, MomentSum, MomentSum]]) -> MomentSum:
    """The sum of weight * left * right."""
    result: MomentSum = {}
    for weight, left, right in parts:
        for u, x in left.items():
            x = x * weight
            for v, y in right.items():
                key = tuple(sorted(u + v))
                result[key] = result[key] + x * y if key in result else x * y
        check_size(len(result), "This cumulant expansion")
    return {key: value for key, value in result.items() if value}


_ONE: MomentSum = {(): 1}


class Expansion:
    """Numbers the moments that are kept. With an ``order``, every cumulant beyond it is taken to vanish."""

    def __init__(
        self,
        order: int | None,
        representative: Callable[[Word], tuple[Word, int]],
        vanishes: Callable[[Runs], bool] | None,
    ) -> None:
        """A word has the moment of its ``representative``, times a sign. A symmetry says which moment ``vanishes``."""
        self.order, self._representative, self._vanishes = order, representative, vanishes
        self.dropped: set[Runs] = set()
        self.words: list[Word] = []
        self._numbers: dict[Word, int] = {}
        self._word_moments: dict[Word, MomentSum] = {(): _ONE}
        self._moments: dict[Runs, MomentSum] = {(): _ONE}
        self._cumulants: dict[Runs, MomentSum] = {}

    def number(self, word: Word) -> int:
        if word not in self._numbers:
            self._numbers[word] = len(self.words)
            self.words.append(word)
        return self._numbers[word]

    def expanded(self, form: Form) -> MomentSum:
        return _combined((value, _ONE, self._word_moment(word)) for word, value in form.terms.items())

    def keeps(self, runs: Runs) -> bool:
        # A single fermion operator has no mean, so a pair is the first order.
        size = degree(runs)
        return (
            self.order is None or size <= self.order or (size == 2 and all(run[0].fermionic for run in runs))
        )

    def _drops(self, runs: Runs) -> bool:
        if self._vanishes is None or not self._vanishes(runs):
            return False
        if self.keeps(runs):
            self.dropped.add(runs)
        return True

    def _word_moment(self, word: Word) -> MomentSum:
        """⟨word⟩: zero, a numbered moment, or its expansion."""
        if word not in self._word_moments:
            if any(local is None for _, local in word):
                raise InvalidInput(
                    f"moment_equations needs polynomials in finitely many operators, not {shown(word_expr(word)[0])}. "
                    "Give a Sum numerical limits, or expand a function in a series; LME_expval_evo takes both."
                )
            if self._drops(runs := runs_of(word)):
                self._word_moments[word] = {}
            elif self.keeps(runs):
                standard, sign = self._representative(word)
                self._word_moments[word] = {(self.number(standard),): sign} if sign else {}
            else:
                self._word_moments[word] = self._factorized(word)
        return self._word_moments[word]

    def _factorized(self, word: Word) -> MomentSum:
        """⟨word⟩ as the sum over partitions of products of the cumulants that are kept."""
        runs = runs_of(word)
        coincide = any(overlap(*pair) for pair in combinations(word_sites(word), 2))
        if coincide or any(power < 0 for _, _, power in runs):
            raise InvalidInput(
                f"{shown(word_expr(word)[0])} has no cumulant expansion, as it holds "
                + ("indices that may be equal. Give them values." if coincide else "an inverse.")
            )
        # ⟨QP⟩ ≈ ⟨Q⟩⟨P⟩ would make a real quantity complex. Such factors are symmetrized first, which leaves
        # terms of lower degree.
        mirrored = tuple(
            run
            for site, local in word
            for run in runs_of(((site, local),))[:: 1 if len(site.family.adjoint(local)) == 1 else -1]
        )
        if mirrored == runs:
            return self._moment(runs)
        lower = self.expanded(Form({word: 1}) - product_of(mirrored))
        return _combined((HALF, _ONE, part) for part in (self._moment(runs), self._moment(mirrored), lower))

    def _partitions(self, runs: Runs, sign: int) -> Iterator[tuple[int, MomentSum, MomentSum]]:
        """The terms κ(block) ⟨rest⟩ of ⟨runs⟩, but for the cumulant of the whole."""
        for block, rest, count in _splits(runs, max(self.order or 0, 2)):
            # Parity superselection: a product of two moments that are odd in fermions vanishes.
            if (
                rest
                and self.keeps(block)
                and not (_is_odd(block) and _is_odd(rest))
                and not self._drops(block)
            ):
                yield sign * count, self._cumulant(block), self._moment(rest)

    def _moment(self, runs: Runs) -> MomentSum:
        if runs not in self._moments:
            kept = self.keeps(runs)
            self._moments[runs] = (
                self.expanded(product_of(runs)) if kept else _combined(self._partitions(runs, 1))
            )
        return self._moments[runs]

    def _cumulant(self, runs: Runs) -> MomentSum:
        if runs not in self._cumulants:
            self._cumulants[runs] = _combined([(1, _ONE, self._moment(runs)), *self._partitions(runs, -1)])
        return self._cumulants[runs]
