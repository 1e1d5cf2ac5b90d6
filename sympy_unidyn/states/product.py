"""Product states, and the value of a normal form in one."""

from collections.abc import Iterator, Mapping
from copy import copy
from itertools import combinations, starmap

import sympy as sp

from ..errors import InvalidInput, InvalidType, shown
from ..expressions.writing import word_expr
from ..families.bosons import Mode
from ..families.family import LADDER
from ..kernel.form import Form
from ..kernel.functions.applied import Applied
from ..kernel.inert import Multiplied, multiplied
from ..kernel.sites import Site, check_distinguishable, overlap
from ..kernel.sums.summed import Summed, summed
from ..kernel.words import Word, is_plain, word_sites
from ..limits import check_size
from ..operators.arguments import as_expr
from ..operators.generators import generator_expr
from ..operators.polynomial_reader import site_operators
from ..progress import tracked
from ..scalars.conversion import scalar_symbols, to_scalar
from ..scalars.exact import Coefficient, total
from ..scalars.zero_test import simplified
from .bath_averages import bath_average
from .boson_averages import NoAverage
from .function_averages import function_average, outer_ladders_replaced
from .function_rewrites import as_exponentials
from .local import UNKNOWN_SIZE, VACUUM, Coherent, State, Unpolarized, amplitude, choices, moment
from .word_factors import replaced

Entry = tuple[Site, State]
Assignment = dict[Site, Entry]  # for each site of a word: the subsystem that it is, and its state


def some_operator(site: Site) -> sp.Expr:
    return generator_expr(site.in_basis(LADDER), next(iter(site.family.stems(site.name))))


def _is_pattern(site: Site) -> bool:
    return any(isinstance(symbol, sp.Wild) for symbol in site.symbols)


def _admits(wild: sp.Wild, index: sp.Expr) -> bool:
    """Whether the Wild's ``properties`` and ``exclude`` allow the index, whatever values its symbols have."""
    may_be_excluded = index.free_symbols and any(x.is_number for x in wild.exclude)
    return wild.matches(index) is not None and not may_be_excluded


class ProductState:
    """The ``state`` argument of ``expect``. ``value`` evaluates a normal form in it."""

    correlated: frozenset[Site] = frozenset()  # the subsystems that ``Pure`` or ``Mixed`` acts on

    def __init__(self, state: Mapping) -> None:
        self._listed: dict[tuple, dict[tuple, Entry]] = {}
        self._patterns: dict[tuple, Entry] = {}
        self._moments: dict[tuple, Coefficient] = {}
        self.sites = [self._add(key, local) for key, local in state.items()]
        check_distinguishable(self.sites)
        self._symbolic = {site.species for site in self.sites if not site.plain and not _is_pattern(site)}
        for species in self._symbolic:
            for first, second in combinations(self._listed[species].values(), 2):
                self._check_compatible(first, second)

    def _add(self, key: object, given: object) -> Site:
        """Check one entry of the mapping, and file it as a listed subsystem or as a Wild pattern."""
        sites = {op.site.in_basis(LADDER) for op in site_operators([as_expr(key, "A key of a state")])}
        if len(sites) != 1:
            raise InvalidInput(f"A key of a state must be an operator of one subsystem, not {shown(key)}")
        (site,) = sites
        if not isinstance(given, State):
            raise InvalidType(
                f"{shown(given)}, given for {shown(key)}, is not a state. {choices(site.family)}"
            )
        if (local := given._on(site.family)) is None:
            raise InvalidInput(f"{given} is not a state of {shown(key)}. {choices(site.family)}")
        pattern = _is_pattern(site)
        if pattern and len({entry for entry in site.index if isinstance(entry, sp.Wild)}) < len(site.index):
            raise InvalidInput(
                f"In the key {shown(key)}, each index must be a Wild of its own, or none may be"
            )
        if site.family.continuous and amplitude(local) != 0 and not (pattern and isinstance(local, Coherent)):
            raise InvalidInput(
                f"{shown(key)} is a continuous mode. The whole field can be Coherent: give the key a Wild index."
            )
        table = self._patterns if pattern else self._listed.setdefault(site.species, {})
        slot = site.species if pattern else site.key
        if slot in table:
            raise InvalidInput(f"The state lists the subsystem of {shown(key)} twice")
        table[slot] = (site, local)
        return site

    def assign(self, site: Site, state: State) -> None:
        """Give one subsystem this state, in place of any that it had."""
        self._listed.setdefault(site.species, {})[site.key] = (site, state)
        self._symbolic |= set() if site.plain else {site.species}
        self._moments.clear()

    def with_states(self, states: Mapping[Site, State]) -> "ProductState":
        """A copy in which these subsystems have these states. Their rules may differ from those of the keys."""
        other = copy(self)
        other.sites, other._moments, other._symbolic = [], {}, set(self._symbolic)
        other._listed = {species: dict(table) for species, table in self._listed.items()}
        for site, state in states.items():
            other.assign(site, state)
        return other

    def lists(self, site: Site) -> bool:
        """Whether a key without Wild indices may be this subsystem."""
        return bool(self._candidates(site))

    def state_of(self, site: Site) -> State | None:
        """The subsystem's state, or None if that depends on the value of an index."""
        found = self._candidates(site)
        if not found:
            return self.unlisted(site)
        return next((state for listed, state in found if listed.key == site.key), None)

    def listed_sites(self) -> list[Site]:
        return [site for table in self._listed.values() for site, _ in table.values()]

    def local_states(self) -> list[State]:
        return [state for _, state in self._entries()]

    def _entries(self) -> list[Entry]:
        return [*self._patterns.values(), *(e for table in self._listed.values() for e in table.values())]

    @staticmethod
    def _check_compatible(first: Entry, second: Entry) -> None:
        (u, one), (v, other) = first, second
        if not (delta := overlap(u, v)) or one == other:
            return
        pairs = list(zip(one._parameters().values(), other._parameters().values(), strict=False))
        comparable = type(one) is type(other) and all(isinstance(x, sp.Expr) for pair in pairs for x in pair)
        if not comparable or not all(Form.scalar(delta * to_scalar(x - y)).is_zero() for x, y in pairs):
            raise InvalidInput(
                f"{some_operator(u)} and {some_operator(v)} may be one subsystem, but their states differ. Give "
                "them indices that cannot coincide, or list one key with a Wild index."
            )

    def unlisted(self, site: Site) -> State:
        if site.species in self._patterns:
            pattern, state = self._patterns[site.species]
            index = (sp.Symbol(entry) if isinstance(entry, str) else sp.S(entry) for entry in site.index)
            values = dict(zip(pattern.index, index, strict=True))
            if not all(starmap(_admits, values.items())):
                raise InvalidInput(
                    f"The conditions on the Wild of {shown(some_operator(pattern))} may leave out the subsystem of "
                    f"{shown(some_operator(site))}. Use a plain Wild, and put the cases into the state, as in "
                    "Bloch(0, 0, (-1)**j)."
                )
            return state._substituted(values)._on(site.family)  # type: ignore[return-value]
        if isinstance(site.family, Mode):
            return VACUUM
        hint = " A key with a Wild index covers every site." if site.index else ""
        raise InvalidInput(
            f"No state is given for the subsystem of {shown(some_operator(site))}; only bosons and fermions have a "
            f"vacuum. List it in the state, or in the base of Pure or Mixed. {choices(site.family)}{hint}"
        )

    def _candidates(self, site: Site) -> list[Entry]:
        """The listed subsystems that a site may be."""
        listed = self._listed.get(site.species, {})
        if site.plain and site.species not in self._symbolic:
            return [listed[site.key]] if site.key in listed else []
        return [entry for entry in listed.values() if overlap(site, entry[0])]

    def amplitude(self, site: Site) -> Coefficient:
        """The eigenvalue of the site's annihilator, if it has one whatever the index is; else None."""
        if not isinstance(site.family, Mode):
            return None
        candidates = self._candidates(site)
        states = [state for _, state in candidates]
        if not any(listed.key == site.key for listed, _ in candidates):
            states.append(self.unlisted(site))
        first, *others = map(amplitude, states)
        return first if all(other == first for other in others) else None

    def value(self, form: Form) -> Coefficient:
        """The expectation value of a normal form, of either basis."""
        if self.sites:
            check_distinguishable([*self.sites, *form.sites])
        if not form.plain:
            form = form.rebased(lambda site: LADDER if site.family.kind == "boson" else None)
        value = self._total(form)
        value = simplified(value) if UNKNOWN_SIZE in scalar_symbols(value) else value
        if UNKNOWN_SIZE in scalar_symbols(value):
            raise InvalidInput(
                "This value depends on the size of a spin. Give it: Level(m, s), or spin(name, s=...)."
            )
        return value

    def _total(self, form: Form) -> Coefficient:
        return total(x * self._word_value(word) for word, x in tracked(form.terms.items(), "Averaging"))

    def _word_value(self, word: Word) -> Coefficient:
        """A plain word factorizes. Sums are opened, functions simplified, and symbolic sites taken by cases."""
        if is_plain(word) and not any(site.species in self._symbolic for site, _ in word):
            return self._plain_value(word)
        head = word[0][0]
        if isinstance(head, Summed):
            body, limits = head.opened(self.symbols)
            return summed(Form.scalar(self._total(body)), limits).constant
        if isinstance(head, Multiplied) and len(word) == 1 and _has_independent_factors(head):
            body, limit = head._opened()
            return multiplied(Form.scalar(self._total(body)), limit).constant
        try:
            if any(local is None and not isinstance(part, Applied) for part, local in word):
                raise NoAverage("it is not a polynomial or a function of finitely many subsystems.")
            if (simpler := outer_ladders_replaced(word, self.amplitude)) is not None:
                return self._total(simpler)
            sums = [
                j for j, (part, local) in enumerate(word) if local is None and _holds_other_composite(part)
            ]
            for position in sums:
                if (simpler := as_exponentials(word[position][0])) is not None:
                    return self._total(replaced(word, position, simpler))
            if (value := bath_average(word, self._total) if sums else self._by_cases(word)) is None:
                raise NoAverage("no closed form is implemented for this function of a sum.")
            return value
        except NoAverage as error:
            raise InvalidInput(f"No value is known for {shown(word_expr(word)[0])}: {error}") from None

    @property
    def symbols(self) -> set:
        entries = self._entries()
        parameters = sp.Tuple(
            *(x for _, s in entries for x in s._parameters().values() if isinstance(x, sp.Expr))
        )
        return parameters.free_symbols.union(*(site.symbols for site, _ in entries))

    def _plain_value(self, word: Word) -> Coefficient:
        product = 1
        for factor in word:
            if factor not in self._moments:
                site, local = factor
                state = next((state for _, state in self._candidates(site)), None) or self.unlisted(site)
                self._moments[factor] = moment(state, site.family, local)
            product = product * self._moments[factor]
        return product

    def _by_cases(self, word: Word) -> Coefficient:
        """Add up every way in which the sites may coincide, each weighted by its deltas."""
        sites = sorted(word_sites(word), key=lambda site: (not site.plain, site.key))
        parts = []
        for weight, assignment in tracked(self._assignments(sites, 1, {}), "Averaging"):
            parts.append(weight * _case_value(word, assignment))
            check_size(len(parts) * 100, "The cases in which these indices coincide")
        return total(parts)

    def _assignments(
        self, sites: list[Site], weight: Coefficient, chosen: Assignment
    ) -> Iterator[tuple[Coefficient, Assignment]]:
        """Each way to identify ``sites`` with listed subsystems or one another, with its product of deltas."""
        if not sites:
            yield weight, chosen
            return
        site, *rest = sites
        listed = self._candidates(site)
        opened = [entry for entry in dict.fromkeys(chosen.values()) if entry not in listed]
        shares = []
        for position, entry in enumerate(listed + opened):
            share = overlap(site, entry[0])
            # Listed sites that coincide count once; a site that was opened here differs from all before it.
            if position < len(listed) and site.species in self._symbolic:
                for earlier, _ in listed[:position]:
                    share = share * (1 - overlap(earlier, entry[0]))
            shares.append(share)
            if share:
                yield from self._assignments(rest, weight * share, {**chosen, site: entry})
        alone = weight * (1 - total(shares))
        if not Form.scalar(alone).is_zero():
            yield from self._assignments(rest, alone, {**chosen, site: (site, self.unlisted(site))})


class Trace(ProductState):
    """The state whose expectation value is the normalized trace."""

    def __init__(self) -> None:
        super().__init__({})

    def unlisted(self, site: Site) -> State:
        if site.family.dimension is None or site.family.continuous:
            spin = site.family.kind == "spin"
            hint = "Give the spin a size: spin(name, s=...)." if spin else "Use expect with a state."
            raise InvalidInput(f"{shown(some_operator(site))} has no finite dimension to trace over. {hint}")
        return Unpolarized()


def _holds_other_composite(function: object) -> bool:
    return not isinstance(function, Applied) or any(map(_holds_other_composite, function.argument.composites))


def _has_independent_factors(product: Multiplied) -> bool:
    """Whether each factor of a Product acts on one subsystem, and no two on the same."""
    if len(product.sites) != 1 or product.fermionic or product.universal:
        return False
    (site,) = product.sites
    variable = product.limit.variable
    return any(isinstance(entry, sp.Expr) and not (entry - variable).has(variable) for entry in site.index)


def _case_value(word: Word, assignment: Assignment) -> Coefficient:
    """The value once it is settled which sites are the same. Concrete stand-ins take the place of symbolic ones."""
    if any(site.family.continuous for site in assignment):
        raise NoAverage("it holds a function of a continuous mode.")
    stand_ins, states = {}, {}
    numbers: dict[tuple, int] = {}
    for site, (subsystem, state) in assignment.items():
        number = numbers.setdefault(subsystem.key, len(numbers))
        stand_ins[site] = Site(site.family, site.name, (number,))
        states[stand_ins[site].key] = state
    concrete = Form({word: 1}).mapped(lambda site, local: Form({((stand_ins[site], local),): 1}))
    return function_average(concrete, states)
