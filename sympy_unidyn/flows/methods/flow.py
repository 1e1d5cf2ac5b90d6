"""One part of a Hamiltonian with what its methods share, and the loop that picks a method from their table."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import nullcontext
from enum import Enum, auto
from functools import cached_property
from math import prod
from typing import Any, NamedTuple, TypeAlias, TypeVar

import sympy as sp

from ...allowance import TooLarge, Unsolved, allowance
from ...families.family import CARTESIAN
from ...kernel.form import Form
from ...kernel.sites import Site
from ...kernel.sums.summed import Summed
from ...kernel.words import Word, is_odd, is_plain, plain_product
from ...scalars.exact import Coefficient
from ..conserved import Conserved, is_finite_sum
from ..derivation import LARGEST_SPIN, Equation, LinearMap, degree
from ..modes import Mode, modes_of
from ..presentation import presented
from ..splitting import abbreviated
from ..time_functions import Clock, Waves

T = TypeVar("T")
State: TypeAlias = Form | sp.Expr  # polynomials stay in normal form between steps

SEARCH, SOLVE = 0.1, 0.2  # the shares of the size limit for finding an equation's order, and for solving it
SHORT_SOLVE = 0.025  # the share for each method with operators for frequencies
_LARGEST_SPACE = 64  # the dimension up to which the propagator itself is worth trying


class Stage(Enum):
    """What a method evolves. One stage's methods hand smaller problems to the next."""

    WHOLE = auto()  # a polynomial under all of H: (Parts, Form) -> State
    POLYNOMIAL = auto()  # a polynomial under one part, with scalar frequencies: (Flow, Form) -> Form
    WORD = auto()  # a word, with scalar frequencies: (Flow, Form) -> Form
    OPERATOR_WORD = auto()  # a word, with operators for frequencies: (Flow, Form) -> list[Piece]


class Method(NamedTuple):
    """A row of the table. ``applies`` is a quick test; ``solve`` may still find no equation and raise ``Unsolved``."""

    stage: Stage
    solve: Callable
    applies: Callable[..., object] = lambda *problem: True
    share: float | None = SOLVE  # of the size limit. With None, only the smaller problems are limited


class Piece(NamedTuple):
    """``left * form * right``."""

    left: sp.Expr
    form: Form
    right: sp.Expr = sp.S.One


def added(pieces: list[Piece]) -> sp.Expr:
    forms: dict[tuple, list[Form]] = {}
    for left, form, right in pieces:
        forms.setdefault((left, right), []).append(form)
    return sp.Add(*(presented(Form.sum(parts), left, right) for (left, right), parts in forms.items()))


def first_success(*attempts: Callable[[], T], share: float = SOLVE) -> T:
    """The result of the first attempt that has one."""
    return solved([Method(Stage.WHOLE, attempt, share=share) for attempt in attempts], Stage.WHOLE)


def solved(table: Sequence[Method], stage: Stage, *problem: object) -> Any:
    """The result of the first method that applies and has one. Else the failure says whether size was a cause."""
    failure = Unsolved
    for row in (row for row in table if row.stage is stage and row.applies(*problem)):
        try:
            with nullcontext() if row.share is None else allowance(row.share):
                return row.solve(*problem)
        except TooLarge:
            failure = TooLarge
        except Unsolved:
            pass
    raise failure


def generator_powers(word: Word) -> list[tuple[Word, int]]:
    """A word as a product of powers of shorter words. The list is empty if there are none."""
    powers: list[tuple[Word, int]] = []
    for site, local in word:
        if local is None:
            powers.append((((site, local),), 1))
            continue
        for generator, power in site.family.powers(local):
            (single,) = Form.generator(site, generator, 1 if power > 0 else -1).terms
            powers.append((single, abs(power)))
    return powers if sum(power for _, power in powers) > 1 else []


def eigenparts(action: LinearMap, form: Form) -> list[Form]:
    """``form`` as a sum of eigenvectors of the map, if its eigenvalues are plain numbers; else ``[form]``."""
    order = action.order(form, 24)
    if order is None or order < 2:
        return [form]
    modes = modes_of(action.equation(form, order))
    return [mode.numerators[0] for mode in modes] if len(modes) == order else [form]


class Flow:
    """What every method needs of one part of a Hamiltonian."""

    def __init__(self, hamiltonian: Form, clock: Clock, table: Sequence[Method]) -> None:
        """``hamiltonian`` becomes ``written``; the attribute of its name has sums of parameters abbreviated."""
        self.written, self.clock, self.table = hamiltonian, clock, table
        self.hamiltonian = abbreviated(hamiltonian, clock.notation)
        self.bracket = LinearMap(
            self.hamiltonian.commutator,
            sum(len(x.limits) ** 2 for x in hamiltonian.composites if isinstance(x, Summed)),
        )
        self.multiplication = LinearMap(self.hamiltonian.__mul__)
        self.equations: dict[tuple, Equation | None] = {}  # over conserved operators; None if there is none
        self.propagators: list[tuple[Form, Waves, Waves]] = []
        self._images: dict[Word, Form | type[Unsolved]] = {(): Form.scalar(1)}
        self._sites = hamiltonian.sites
        self._odd = any(map(is_odd, hamiltonian.terms)) or any(c.fermionic for c in hamiltonian.composites)
        self._local = all(site.plain for site in self._sites) and all(
            getattr(composite, "concrete", False) for composite in hamiltonian.composites
        )

    def divided(self, form: Form) -> Iterator[tuple[Word, Word, Coefficient]]:
        """Each term as (what the Hamiltonian acts on, the bystanders to its right, coefficient)."""
        sites, plain = self._sites, form.plain
        if self._odd:
            sites = sites | {site for site in form.sites if site.fermionic}
        fermions = any(site.fermionic for site in sites)
        for word, value in form.terms.items():
            if not (self._local and (plain or is_plain(word))):
                yield word, (), value
                continue
            inside = tuple([factor for factor in word if factor[0] in sites])
            outside = tuple([factor for factor in word if factor[0] not in sites]) if inside else word
            yield inside, outside, value * plain_product(inside, outside)[0][1] if fermions else value

    def modes(self, action: LinearMap, form: Form, order: int | None) -> list[Mode]:
        return modes_of(action.equation(form, order), self.clock.notation.restored)

    def solved(self, stage: Stage, form: Form) -> Any:
        return solved(self.table, stage, self, form)

    def image(self, word: Word) -> Form:
        """The evolved word, with scalar frequencies. A failure is remembered too."""
        if word not in self._images:
            try:
                self._images[word] = self.clock.denoised(self.solved(Stage.WORD, Form({word: 1})))
            except Unsolved as failure:
                self._images[word] = type(failure)
        image = self._images[word]
        if isinstance(image, Form):
            return image
        raise image

    def order(self, form: Form, *limit: int) -> int | None:
        with allowance(SEARCH):
            return self.bracket.order(form, *limit)

    @cached_property
    def conserved(self) -> Conserved:
        return Conserved(self.hamiltonian)

    @cached_property
    def conserved_with_energy(self) -> Conserved:
        conserved = Conserved(self.hamiltonian)
        if is_finite_sum(self.hamiltonian):
            conserved.include(self.hamiltonian)
        return conserved

    @cached_property
    def finite(self) -> bool:
        """Whether H acts on a space so small that its propagator is worth trying."""
        families = [site.family for site in self._sites]
        return (
            self.written.plain
            and 0 < prod(family.dimension or 0 for family in families) <= _LARGEST_SPACE
            and all((family.dimension or 0) <= LARGEST_SPIN for family in families if family.kind == "spin")
        )

    @cached_property
    def bounded(self) -> bool:
        """Whether every operator is sure to obey some equation: H is quadratic, or its subsystems are finite."""
        return self.hamiltonian.plain and (
            degree(self.hamiltonian) == 0
            or all(sum(n for _, n in generator_powers(word)) < 3 for word in self.hamiltonian.terms)
            and all(site.family.kind == "boson" for site in self.hamiltonian.sites)
        )

    def spreads(self, form: Form) -> bool:
        """Whether a large spin splits one line into so many that an operator is the shorter frequency."""
        # Polynomials in Ix and Iy stay short for one size more, and show that a result is Hermitian.
        spins = [site.family for site in self._sites if site.family.kind == "spin"]
        if not any((spin.dimension or 0) > 3 + (spin.basis == CARTESIAN) for spin in spins):
            return False
        if not any(map(generator_powers, self.hamiltonian.terms)):
            return False
        return any(
            self.order(Form({word: 1}), 2) is None for word in {term[0] for term in self.divided(form)}
        )

    def spares(self, factors: Mapping[Site, Collection]) -> bool:
        """Whether H commutes with all these monomials of its sites. That is quicker than looking at every word."""
        if self._odd or not self._local or any(site.fermionic for site in self._sites):
            return False
        singles = (Form({((site, local),): 1}) for site in self._sites for local in factors.get(site, ()))
        return not any(self.bracket(single).terms for single in singles)
