"""The adjoint Lindblad generator, which takes an observable to its rate of change, on normal forms."""

from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from typing import NamedTuple, Protocol

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.physics.quantum.constants import hbar as QUANTUM_HBAR

from ...errors import InvalidInput, shown
from ...expressions.dissipators import Channel
from ...expressions.reading import Reader
from ...families.family import CARTESIAN, LADDER
from ...kernel.form import Form
from ...kernel.sites import Site
from ...kernel.sums.ranges import Limit
from ...kernel.sums.summed import summed
from ...kernel.words import Factor, Terms, Word, add_into, is_odd
from ...numeric.parameters import atom_exprs
from ...operators.polynomial_reader import SiteOperator, bases_in, site_operators
from ...scalars.conversion import atom_expr, conjugate, map_atoms, to_scalar
from ...scalars.exact import HALF, IMAGINARY, Coefficient
from ..expectation import symbol_named


def _subsystem(site: Site, symbolic: frozenset) -> tuple:
    return site.species if site.species in symbolic else (site.species, site.key)


@lru_cache(maxsize=16)
def _told_bases(
    operators: frozenset[SiteOperator], symbolic: frozenset, basis: str | None
) -> dict[tuple, str]:
    basis_of = bases_in(operators)
    told: dict[tuple, str] = {}
    for operator in operators:
        subsystem = _subsystem(operator.site, symbolic)
        if (found := basis or basis_of(operator.site)) and told.get(subsystem) != LADDER:
            told[subsystem] = found
    return told


class Bases(NamedTuple):
    """The basis of each subsystem. Sites of a species that has a symbolic index may coincide, so they share one."""

    symbolic: frozenset
    ladder: frozenset

    @staticmethod
    def preferring(groups: list[frozenset[SiteOperator]], basis: str | None = None) -> "Bases":
        """Each subsystem in the basis of the first group of operators that tells."""
        symbolic = frozenset(op.site.species for group in groups for op in group if not op.site.plain)
        chosen: dict[tuple, str] = {}
        for group in reversed(groups):
            chosen |= _told_bases(group, symbolic, basis)
        return Bases(symbolic, frozenset(key for key, found in chosen.items() if found == LADDER))

    def of(self, site: Site) -> str:
        return LADDER if _subsystem(site, self.symbolic) in self.ladder else CARTESIAN

    def read(self, expr: sp.Expr) -> Form:
        return Reader(expr).read(expr).rebased(self.of)


class _Jump(NamedTuple):
    rate: Coefficient
    O: Form
    P: Form
    P_adjoint: Form
    limits: tuple[Limit, ...]

    def applied(self, observable: Form) -> Form:
        change = self.P_adjoint.commutator(observable) * self.O + self.P_adjoint * observable.commutator(
            self.O
        )
        return summed(change * (self.rate * HALF), self.limits)


class Model(Protocol):
    """A master equation as the moment equations see it. ``Generator`` says what each method does."""

    time: sp.Symbol
    bases: Bases

    def read(self, expr: sp.Expr) -> Form: ...
    def combined(self, exprs: list[sp.Expr], build: Callable[..., Form]) -> Form: ...
    def applied(self, observable: Form) -> Form: ...
    def representative(self, word: Word) -> tuple[Word, int]: ...
    def position(self, site: Site) -> int | None: ...
    def needs(self, sites: Iterable[Site]) -> dict[sp.Expr, int]: ...
    def sample(self) -> "Generator": ...
    def sampled(self, expr: sp.Expr) -> Form: ...


def rate_matrix(
    jumps: Iterable[tuple[Coefficient, Form, Form]], conjugated: Callable
) -> dict[tuple, Coefficient]:
    """K in Σ rate O ρ P† = Σ K[u, v] u ρ v†, over words u and v, from each (rate, O, P)."""
    matrix: dict[tuple, Coefficient] = {}
    for rate, O, P in jumps:
        for v, y in P.terms.items():
            weight = rate * conjugated(y)
            for u, x in O.terms.items():
                matrix[u, v] = matrix.get((u, v), 0) + weight * x
    return matrix


class Generator:
    """A ↦ i[H, A]/ħ + Σ rate (P†AO - {P†O, A}/2)."""

    def __init__(
        self, H: sp.Expr, channels: tuple[Channel, ...], hbar: sp.Expr, time: sp.Symbol, bases: Bases
    ) -> None:
        """A jump changes only the observables that share a site with it, or (None) are odd in fermions as it is."""
        self.time, self.bases = time, bases
        self.hamiltonian = bases.read(H) * to_scalar(1 / hbar)
        self._turning = self.hamiltonian * IMAGINARY
        self.jumps = [self._jump(channel) for channel in channels]
        self._acting_on: dict[Site | None, list[int]] = {}
        self._unplaced: list[int] = []
        self._local: dict[Site, list[_Jump]] = {}
        self._local_changes: dict[Factor, Form] = {}
        for number, jump in enumerate(self.jumps):
            sites = jump.O.sites | jump.P.sites
            plain = jump.O.plain and jump.P.plain and not jump.limits
            if plain and len(sites) == 1 and not (site := next(iter(sites))).fermionic:
                self._local.setdefault(site, []).append(jump)
            elif jump.O.plain and jump.P.plain:
                for place in _places([*jump.O.terms, *jump.P.terms]):
                    self._acting_on.setdefault(place, []).append(number)
            else:
                self._unplaced.append(number)

    def _jump(self, channel: Channel) -> _Jump:
        rate, O, P = map(self.bases.read, channel[:3])
        adjoint = P.adjoint()
        if self.time in P.symbols and not self.time.is_real:
            real = sp.Dummy(real=True)
            adjoint = P.substituted({self.time: real}).adjoint().substituted({real: self.time})
        return _Jump(rate.constant, O, P, adjoint, tuple(Limit(*ends) for ends in channel.ranges))

    def read(self, expr: sp.Expr) -> Form:
        return self.bases.read(expr).canonical()

    sampled = read

    def combined(self, exprs: list[sp.Expr], build: Callable[..., Form]) -> Form:
        """``build`` of the forms of some operators."""
        return build(*map(self.read, exprs)).canonical()

    def representative(self, word: Word) -> tuple[Word, int]:
        """The word that has the same moment, up to a sign. Without identical subsystems, that is the word itself."""
        return word, 1

    def position(self, site: Site) -> int | None:
        """Which index numbers the site among identical subsystems."""
        return None

    def needs(self, sites: Iterable[Site]) -> dict[sp.Expr, int]:
        """For each symbolic count of subsystems, the least value at which these sites exist."""
        return {}

    def sample(self) -> "Generator":
        """The model on explicit subsystems."""
        return self

    def table(self) -> dict[tuple, Coefficient]:
        """The coefficients of H under (word,), and those of the dissipator under pairs of words."""
        dissipator = rate_matrix((jump[:3] for jump in self.jumps), conjugate)
        return {(word,): value for word, value in self.hamiltonian.terms.items()} | dissipator

    def applied(self, observable: Form) -> Form:
        numbers: Iterable[int] = range(len(self.jumps))
        changes = [self._turning.commutator(observable)]
        if observable.plain:
            changes.append(self._local_part(observable))
            near = (self._acting_on.get(place, ()) for place in _places(observable.terms))
            numbers = sorted(set(self._unplaced).union(*near))
        return Form.sum(
            [*changes, *(self.jumps[number].applied(observable) for number in numbers)]
        ).canonical()

    def _local_part(self, observable: Form) -> Form:
        """Jumps on a single site change that site's factor alone, in the same way in every word."""
        terms: Terms = {}
        for word, value in observable.terms.items():
            for k, factor in enumerate(word):
                if factor not in self._local_changes:
                    jumps = self._local.get(factor[0], ())
                    self._local_changes[factor] = Form.sum(
                        jump.applied(Form({(factor,): 1})) for jump in jumps
                    )
                changed = self._local_changes[factor].terms.items()
                add_into(terms, ((word[:k] + new + word[k + 1 :], x) for new, x in changed), value)
        return Form(terms)

    def _forms(self) -> list[Form]:
        return [self.hamiltonian, *(form for jump in self.jumps for form in (jump.O, jump.P))]

    def words(self) -> set[Word]:
        return {word for form in self._forms() for word in form.terms}

    def keeps_hermiticity(self) -> bool:
        """Whether a Hermitian ρ provably stays Hermitian, if parameters that nothing marks as complex are real."""
        rates = [jump.rate for jump in self.jumps]
        values = [*rates, *(value for form in self._forms() for value in form.terms.values())]
        conjugated, H = real_conjugation(values), self.hamiltonian
        adjoint = Form.sum(Form({word: 1}).adjoint() * conjugated(value) for word, value in H.terms.items())
        if not (H - adjoint).canonical().is_scalar:
            return False
        # The dissipator is Σ K[u, v] u ρ v† + …, and K must be a Hermitian matrix.
        K = rate_matrix((jump[:3] for jump in self.jumps), conjugated)
        return all(Form.scalar(x - conjugated(K.get((v, u), 0))).is_zero() for (u, v), x in K.items())


def real_conjugation(values: list[Coefficient]) -> Callable[[Coefficient], Coefficient]:
    """Complex conjugation in which a parameter of these values is real unless something marks it as complex."""
    stand_ins = _stand_ins(values)
    originals = {new: old for old, new in stand_ins.items()}
    image = cache(
        lambda *pair: to_scalar(sp.conjugate(atom_expr(*pair).xreplace(stand_ins)).xreplace(originals))
    )
    return lambda value: map_atoms(value, image)


def _stand_ins(values: list[Coefficient]) -> dict[sp.Expr, sp.Dummy]:
    """A real symbol for each parameter that is neither declared complex nor conjugated."""
    exprs, kinds = atom_exprs(values), (sp.Symbol, sp.Indexed, AppliedUndef)
    conjugated = {part.args[0] for part in exprs.atoms(sp.conjugate, sp.re, sp.im)}
    under_roots = sp.Tuple(*(power.base for power in exprs.atoms(sp.Pow) if not power.exp.is_integer))
    return {
        unknown: sp.Dummy(positive=True) if under_roots.has(unknown) else sp.Dummy(real=True)
        for unknown in exprs.atoms(*kinds)
        if unknown not in conjugated
        and (unknown.is_complex is None or (unknown.is_real and unknown.is_negative is None))
    }


def _places(words: Iterable[Word]) -> set[Site | None]:
    places: set[Site | None] = set()
    for word in words:
        places.update(site for site, _ in word)
        if is_odd(word):
            places.add(None)
    return places


def channel_exprs(channels: Iterable[Channel]) -> list[sp.Expr]:
    return [part for channel in channels for part in channel[:3]]


generator_of = lru_cache(maxsize=8)(Generator)  # calls that share a model read it once


@lru_cache(maxsize=8)
def _model_operators(H: sp.Expr, channels: tuple[Channel, ...]) -> tuple[frozenset, frozenset]:
    return frozenset(site_operators([H])), frozenset(site_operators(channel_exprs(channels)))


def conventions(
    H: sp.Expr,
    channels: tuple[Channel, ...],
    observables: list[sp.Expr],
    hbar_is_one: bool,
    basis: str | None,
    model_decides: bool = False,
    charges: Iterable[sp.Expr] = (),
) -> tuple[sp.Expr, Bases]:
    """ħ, and the bases: those of the observables, unless ``model_decides``."""
    if hbar_is_one not in (True, False):
        raise InvalidInput(f"hbar_is_one must be True or False, not {shown(hbar_is_one)}")
    observed, (coherent, dissipative) = frozenset(site_operators(observables)), _model_operators(H, channels)
    conserved = frozenset(site_operators(charges))
    operators = observed | coherent | dissipative | conserved
    Reader(*operators, basis=basis)  # refuses a bad basis, and operators that print alike
    groups = [coherent | dissipative, observed] if model_decides else [observed, coherent, dissipative]
    hbar = sp.S.One
    if not hbar_is_one:
        # Declared relations, such as [x, p] = iħ, hold their symbols among the operator's rules.
        exprs = [H, *channel_exprs(channels), *observables, *{op.args[2].content for op in operators}]
        hbar = QUANTUM_HBAR if any(e.has(QUANTUM_HBAR) for e in exprs) else symbol_named("hbar", exprs)
    return hbar, Bases.preferring([*groups, conserved], basis)


def generator_for(
    H: sp.Expr,
    channels: tuple[Channel, ...],
    observables: list[sp.Expr],
    time: sp.Symbol,
    hbar_is_one: bool,
    basis: str | None,
) -> Generator:
    """The generator in the bases of the observables."""
    hbar, bases = conventions(H, channels, observables, hbar_is_one, basis)
    return generator_of(H, channels, hbar, time, bases)
