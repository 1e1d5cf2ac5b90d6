"""Evolution under one part of a Hamiltonian, where the equations have scalar coefficients."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cached_property, reduce
from itertools import chain
from math import prod
from typing import TypeVar

from ...allowance import TooLarge, Unsolved, allowance, spend
from ...families.family import CARTESIAN
from ...kernel.form import Form
from ...kernel.sites import Site
from ...kernel.sums.summed import Summed
from ...kernel.words import Word, is_odd, is_plain, plain_product
from ...scalars.arithmetic import atoms_of, size
from ...scalars.exact import Coefficient
from ...spectral.waves import contracted, wave_of
from ..counted import product
from ..derivation import LARGEST_SPIN, LinearMap, degree
from ..modes import Mode, modes_of
from ..splitting import abbreviated, charges
from ..time_functions import Clock, Waves

T = TypeVar("T")

SEARCH, SOLVE = 0.1, 0.2  # the shares of the size limit for finding an equation's order, and for solving it
_LOW_ORDER = 3
_LARGEST_SPACE = 64  # the dimension up to which the propagator itself is worth trying


def first_success(*attempts: Callable[[], T], share: float = SOLVE) -> T:
    """The result of the first method that applies. If none does, the failure says whether size was a cause."""
    failure = Unsolved
    for attempt in attempts:
        try:
            with allowance(share):
                return attempt()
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

    def __init__(self, hamiltonian: Form, clock: Clock) -> None:
        self.written, self.clock = hamiltonian, clock
        self.hamiltonian = abbreviated(hamiltonian, clock.notation)
        self.bracket = LinearMap(
            self.hamiltonian.commutator,
            sum(len(x.limits) ** 2 for x in hamiltonian.composites if isinstance(x, Summed)),
        )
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


class ScalarFlow(Flow):
    def __init__(self, hamiltonian: Form, clock: Clock) -> None:
        super().__init__(hamiltonian, clock)
        self._images: dict[Word, Form | type[Unsolved]] = {(): Form.scalar(1)}
        dimensions = [site.family.dimension or 0 for site in hamiltonian.sites]
        spins = [site.family.dimension or 0 for site in hamiltonian.sites if site.family.kind == "spin"]
        self._finite = (
            hamiltonian.plain
            and 0 < prod(dimensions) <= _LARGEST_SPACE
            and max(spins, default=0) <= LARGEST_SPIN
        )

    def __call__(self, form: Form) -> Form:
        return first_success(lambda: self._by_words(form), lambda: self._as_a_whole(form))

    def order(self, form: Form, *limit: int) -> int | None:
        with allowance(SEARCH):
            return self.bracket.order(form, *limit)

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

    def _as_a_whole(self, form: Form) -> Form:
        """A sum can close although its words do not: H itself is one."""
        if len(form.terms) < 2:
            raise Unsolved
        return self.clock.value(self.modes(self.bracket, form, self.order(form, 12)))

    def _by_words(self, form: Form) -> Form:
        terms = list(self.divided(form))
        images = {inside: self._image(inside) for inside in dict.fromkeys(term[0] for term in terms)}
        if all(image.terms == {inside: 1} for inside, image in images.items()):
            return form
        sizes = {inside: image.size for inside, image in images.items()}
        spend(3 * sum(size(value) * sizes[inside] for inside, _, value in terms))
        evolved: dict[Word, Coefficient] = {}
        for inside, outside, value in terms:
            for word, weight in images[inside].terms.items():
                products = plain_product(word, outside) if is_plain(word) and outside else None
                for new, sign in products or (Form({word: 1}) * Form({outside: 1})).terms.items():
                    term = value * (weight if sign == 1 else weight * sign)
                    evolved[new] = evolved[new] + term if new in evolved else term
        fresh = frozenset(
            filter(wave_of, atoms_of(*(x for image in images.values() for x in image.terms.values())))
        )
        if fresh:
            evolved = {word: contracted(value, fresh) for word, value in evolved.items()}
        result = Form(evolved)
        if form.plain and self.hamiltonian.plain:
            result.plain = True
        return result

    def _image(self, word: Word) -> Form:
        if word not in self._images:
            try:
                self._images[word] = self.clock.denoised(self._solved(word))
            except Unsolved as failure:
                self._images[word] = type(failure)
        image = self._images[word]
        if isinstance(image, Form):
            return image
        raise image

    def _solved(self, word: Word) -> Form:
        form = Form({word: 1})
        with allowance(SOLVE):
            if not self.bracket(form).terms:
                return form
            if order := self.order(form, _LOW_ORDER):
                modes = self.modes(self.bracket, form, order)
                if not self._finite or all(len(mode.denominator) < 4 for mode in modes):
                    return self.clock.value(modes)
        attempts = [lambda: self._directly(form), lambda: self._from_generators(word)]
        if self._keeps_generators_linear(word):
            attempts.reverse()
        elif self._finite:
            attempts[:0] = [lambda: self._directly(form, short=True), lambda: self._conjugated(form)]
        return first_success(*attempts)

    def _keeps_generators_linear(self, word: Word) -> bool:
        """Whether the word's generators only ever turn into other generators, as in a rotation or a beam splitter."""
        reached = [single for single, _ in generator_powers(word) or [(word, 1)]]
        if not self.hamiltonian.plain and not generator_powers(word):
            return False  # a chain may have no end, and a lone generator gains nothing from the answer
        for single in reached:
            new = [other for other in self.bracket(Form({single: 1})).terms if other not in reached]
            if any(generator_powers(other) or not is_plain(other) for other in new):
                return False
            reached += new
        return not any(site.family.kind == "transition" for site in self.hamiltonian.sites)

    def _directly(self, form: Form, short: bool = False) -> Form:
        modes = self.modes(self.bracket, form, self.order(form, 4) if short else self.order(form))
        if short and any(len(mode.denominator) > 3 for mode in modes):
            raise Unsolved
        return self.clock.value(modes)

    def _from_generators(self, word: Word) -> Form:
        powers = generator_powers(word)
        if not powers:
            raise Unsolved
        return reduce(product, [self._image(single) for single, power in powers for _ in range(power)])

    @cached_property
    def _propagators(self) -> list[tuple[Form, Waves, Waves]]:
        """For each sector of the conserved charges: its projector, and there exp(-iHt) and exp(iHt)."""
        sectors = [Form.scalar(1)]
        for charge in charges(self.hamiltonian):
            action = LinearMap(charge.__mul__)
            sectors = [part for sector in sectors for part in eigenparts(action, sector)]
        action = LinearMap(self.hamiltonian.__mul__)
        solved = []
        for sector in sectors:
            modes = self.modes(action, sector, action.order(sector))
            solved.append((sector, self.clock.waves(modes), self.clock.reversed().waves(modes)))
        return solved

    def propagators(self) -> tuple[Form, Form]:
        """exp(-iHt) and exp(iHt) of a finite system."""
        _, forward, backward = zip(*self._propagators, strict=True)
        return (
            self.clock.denoised(self.clock.superposed([*chain(*forward)])),
            self.clock.denoised(self.clock.reversed().superposed([*chain(*backward)])),
        )

    def _conjugated(self, form: Form) -> Form:
        """U rho U⁻¹. A space of dimension d has up to d² frequencies, but only d energies."""
        waves = []
        for sector, forward, _ in self._propagators:
            rows = product(sector, form)
            for other, _, backward in self._propagators:
                if (block := product(rows, other)).terms:
                    for energy, left in forward:
                        half = product(left, block)
                        waves += [(energy - second, product(half, right)) for second, right in backward]
        return self.clock.superposed(waves)
