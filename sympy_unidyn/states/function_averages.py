"""Expectation values of words that hold functions of operators, on concrete sites.

Each step rewrites one function in simpler ones or removes one subsystem from the word, until a polynomial is left.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise, permutations
from math import prod
from typing import TypeGuard

import sympy as sp

from ..families.family import CARTESIAN, LADDER, Local
from ..families.spins import Spin, falling, spins
from ..flows.conjugation import conjugated
from ..flows.splitting import is_diagonal
from ..kernel.form import Form
from ..kernel.functions.applied import Applied
from ..kernel.sites import Site, overlap
from ..kernel.words import Factor, Word, spread, word_sites
from ..scalars.conversion import conjugate, to_scalar, to_sympy
from ..scalars.exact import Coefficient, raised, total
from ..scalars.univariate_functions import EXP
from .boson_averages import NoAverage, as_power, boson_average, boson_degrees, guarded
from .function_rewrites import as_exponentials, in_simpler_functions
from .local import Fock, Level, State, amplitude, moment
from .spin_coherent import as_pointing
from .word_factors import factor_forms, mapped_factor, monomials_in, ordered_product, replaced, with_argument

States = Mapping[tuple, State]  # by the key of the site


def _subsystem(site: Site) -> tuple:
    return site.species, site.key if site.plain else None


def _with_deltas(value: Coefficient) -> Coefficient:
    """δ(p, 0) for 0^p. Ordering leaves n a^(n - 1), whose value in the vacuum would read 0 · ∞ at n = 0."""
    expr = to_sympy(value)
    powers = [x for x in expr.atoms(sp.Pow) if x.base == 0 and not x.exp.is_nonnegative]
    # As in ``_ladder_climbed``, a delta would put one symbol for another, and move the poles of a factorial.
    cases = {
        x: sp.KroneckerDelta(x.exp, 0)
        if len(x.free_symbols) == 1
        else sp.Piecewise((1, sp.Eq(x.exp, 0)), (0, True))
        for x in powers
    }
    return to_scalar(expr.xreplace(cases)) if cases else value


def outer_ladders_replaced(word: Word, amplitude_of: Callable[[Site], Coefficient]) -> Form | None:
    """Let annihilators that reach the ket, and creators that reach the bra, take their eigenvalues; None if none do."""
    word, sign = spread(word)
    forms, changed = factor_forms(word), False
    for side in (0, 1):
        blocked: set[Site] = set()
        for position in range(len(word))[:: -1 if side else 1]:
            held = [
                (site, local) for site, local in monomials_in(word[position]) if site.family.ladder_ordered
            ]
            blocked.update(site for site, local in held if local[1 - side])
            # Within a function a fermion's place matters, so only a bare one reaches the state.
            reaching = {_subsystem(s) for s, _ in held if not s.fermionic or word[position][1] is not None}
            for site, _ in held:
                if amplitude_of(site) is None or any(overlap(site, other) for other in blocked):
                    reaching.discard(_subsystem(site))
                    blocked.add(site)
            if not reaching:
                blocked.update(site for site, _ in held)
                continue

            def image(site: Site, local: Local, side: int = side, reaching: set = reaching) -> Form | None:
                if _subsystem(site) not in reaching:
                    return None
                value = amplitude_of(site)
                return Form.scalar(raised(value if side else conjugate(value), local[side]))

            forms[position] = mapped_factor(word[position], image)
            if word[position][1] is None and forms[position].is_scalar:
                forms[position] = Form.scalar(_with_deltas(forms[position].constant))
            if not forms[position].terms:
                return Form({})
            if word[position][1] is None:
                return ordered_product(forms) * sign
            changed = True
        if changed:
            return ordered_product(forms) * sign
    return None


def function_average(form: Form, states: States) -> Coefficient:
    return total(value * _word_average(word, states) for word, value in form.terms.items())


def _word_average(word: Word, states: States) -> Coefficient:
    """Try the rewrites from the cheapest on, and start again after the first that applies."""
    functions = [position for position, (_, local) in enumerate(word) if local is None]
    if not functions:
        return prod(moment(states[site.key], site.family, local) for site, local in word)
    simpler = outer_ladders_replaced(word, lambda site: amplitude(states[site.key]))
    if simpler is not None:
        return function_average(simpler, states)
    for position, side in ((len(word) - 1, 1), (0, 0)):
        if position in functions and _keeps_vacuum(word[position][0].argument, side, states):
            value = mapped_factor(word[position], lambda *_: Form({}))
            return function_average(replaced(word, position, value), states)
    inside = sorted({s for position in functions for s in word[position][0].sites}, key=lambda site: site.key)
    bosons = [site for site in inside if site.family.kind == "boson"]
    for site in inside:
        if (value := _spin_removed(word, site, states)) is not None:
            return value
    for first, second in pairwise(functions):
        if second > first + 1 and _is_squeezer(head := word[first][0]):
            passed = conjugated(head.argument, ordered_product(factor_forms(word[first + 1 : second])))
            order = [*factor_forms(word[:first]), passed, *factor_forms((word[first], *word[second:]))]
            return function_average(ordered_product(order), states)
    for position in functions:
        if (simpler := in_simpler_functions(word[position][0])) is not None:
            return function_average(replaced(word, position, simpler), states)
    for site in bosons:
        if (value := _boson_removed(word, site, states)) is not None:
            return value
    # Only an exponential of a†a can be moved past an exponential of a or a†.
    for position in functions:
        if (simpler := as_exponentials(word[position][0])) is not None:
            return function_average(replaced(word, position, simpler), states)
    for site in bosons:
        if (value := _ladder_climbed(word, site, states)) is not None:
            return value
    if any(site.family.kind == "spin" and site.family.dimension is None for site in inside):
        raise NoAverage("it depends on the size of the spin. Give a number: spin(name, s=...).")
    raise NoAverage("no closed form is implemented for this function in this state. Use to_numpy.")


def _is_squeezer(function: Applied) -> bool:
    """Whether this is exp(G) for pairs of bosons made and destroyed. Two such merge once nothing stands between."""
    return function.body == EXP and boson_degrees(function.argument) == {(2, 0), (0, 2)}


def _keeps_vacuum(argument: Form, side: int, states: States) -> bool:
    """Whether each operator term destroys the ket (side 1) or the bra (side 0), as hopping does the vacuum."""
    return argument.plain and all(
        any(s.family.ladder_ordered and local[side] and amplitude(states[s.key]) == 0 for s, local in word)
        for word in argument.terms
        if word
    )


def _axis(word: Word, site: Site) -> str | None:
    """The component of a spin that the word's functions hold, if they hold only one."""
    arguments = (head.argument for head, local in word if local is None)
    inner = (x if site.family.basis == CARTESIAN else _in_basis(x, site, CARTESIAN) for x in arguments)
    held = [m for x in inner for w in x.terms for f in w for s, m in monomials_in(f) if s.key == site.key]
    axes = {g for m in held for g, _ in site.family.in_basis(CARTESIAN).powers(m)}
    return axes.pop() if len(axes) == 1 else None


def mixes_axes(form: Form, site: Site) -> bool:
    """Whether the functions in one word hold several components of a spin. Their value then needs its matrices."""
    return any(
        _axis(word, site) is None
        for word in form.terms
        if any(other.key == site.key for f in word if f[1] is None for other in word_sites((f,)))
    )


def _in_basis(form: Form, site: Site, basis: str) -> Form:
    return form.rebased(lambda other: basis if other.key == site.key else None)


def turned(form: Form, site: Site, axis: str) -> Form:
    """The form with one spin's axes renamed in a cycle, so that ``axis`` is z. It is left in the ladder basis."""
    start, ladder = "xyz".index(axis) + 1, site.in_basis(LADDER)
    names = dict(zip(("xyz" * 2)[start:], "xyz", strict=False))

    def image(other: Site, local: Local) -> Form:
        if other.key != site.key:
            return Form.on_site(other, ((local, 1),))
        return Form.on_site(
            ladder, ladder.family.spelled((names[g], n) for g, n in other.family.powers(local))
        )

    return _in_basis(form, site, LADDER) if axis == "z" else _in_basis(form, site, CARTESIAN).mapped(image)


def _spin_removed(word: Word, site: Site, states: States) -> Coefficient:
    """The value, if the functions hold one component of the spin, or if its state implies a size; else None."""
    if not isinstance(family := site.family, Spin):
        return None
    state, axis, ladder = states[site.key], _axis(word, site), site.in_basis(LADDER)
    pointing = as_pointing(state, family)
    if isinstance(state, Level) and axis == "z":
        terms = turned(Form({word: 1}), site, axis).terms.items()
        return total(x * _in_level(w, ladder, state, states) for w, x in terms)
    if pointing and axis:
        level = sp.Dummy("k", integer=True, nonnegative=True)
        parts: dict[int, sp.Expr] = {}
        for w, x in turned(Form({word: 1}), site, axis).terms.items():
            step, weight, rest = _descended(w, ladder, to_scalar(pointing.s - level), to_scalar(pointing.s))
            parts[step] = parts.get(step, 0) + to_sympy(x * weight * function_average(rest, states))
        return to_scalar(pointing.turned(axis).averaged(level, parts))
    size = getattr(state, "s", sp.S.Half)
    if family.size is not None or size is None or not size.is_Rational:
        return None
    sized = Site(spins(family.basis, to_scalar(size)), site.name, site.index)

    def image(other: Site, local: Local) -> Form | None:
        return Form.on_site(sized, sized.family.spelled(family.powers(local))) if other is site else None

    return function_average(ordered_product([mapped_factor(factor, image) for factor in word]), states)


def _in_level(word: Word, site: Site, state: Level, states: States) -> Coefficient:
    weight = function_average(ordered_product(factor_forms(tuple(f for f in word if f[0] is site))), states)
    if not weight:
        return 0
    rest = _descended(word, site, to_scalar(state.label), 0)[2]
    return to_scalar(guarded(to_sympy(weight), to_sympy(function_average(rest, states))))


def _descended(word: Word, site: Site, m: Coefficient, s: Coefficient) -> tuple[int, Coefficient, Form]:
    """(d, x, R) with word|m⟩ = x R I-^d|m⟩, or I+^-d for a negative d. Functions may hold the spin's Iz alone."""
    step, weight, forms = 0, 1, []

    def image(other: Site, local: Local) -> Form | None:
        return Form.scalar(raised(m - step, sum(local))) if other is site else None

    for head, local in reversed(word):
        if head is not site:
            forms.append(mapped_factor((head, local), image))
            continue
        for move in [1] * local[2] + [0] * local[1] + [-1] * local[0]:
            if not move:
                weight = weight * (m - step)
            elif move * step < 0:  # back towards m, along a link that was passed before
                upper = m - min(step, step + move)
                weight = weight * (s + upper) * (s - upper + 1)
            step += move
    return step, weight, ordered_product(forms[::-1])


def _as_scalar(factor: Factor, variable: sp.Symbol) -> sp.Expr:
    """A function of a alone, or of a† alone, at a scalar."""
    scalar = mapped_factor(factor, lambda _, local: Form.scalar(to_scalar(variable ** sum(local))))
    return to_sympy(scalar.constant)


def _is_nested_diagonal(head: object) -> TypeGuard[Applied]:
    """Whether this is a function of terms such as a† f(a†a) a, which keep every quantum number."""
    return isinstance(head, Applied) and not head.argument.plain and is_diagonal(head.argument)


def _held(factor: Factor, site: Site) -> list[Local]:
    """The monomials of one boson in a factor. Those that keep its number only together count as a†a."""
    held = [local for other, local in monomials_in(factor) if other is site]
    return [(1, 1)] if held and _is_nested_diagonal(factor[0]) else held


def _at_level(factor: Factor, site: Site, level: sp.Expr) -> Form:
    """A function of a†a, and maybe of other subsystems, at a number of quanta."""
    if _is_nested_diagonal(head := factor[0]):
        terms = []
        for word, value in head.argument.terms.items():
            removed = sum(local[0] for other, local in word if other is site)
            if weight := value * falling(to_scalar(level), removed):
                terms.append(
                    ordered_product(_at_level(f, site, level - removed) for f in word if f[0] is not site)
                    * weight
                )
        return with_argument(head, Form.sum(terms).canonical())

    def image(other: Site, local: Local) -> Form | None:
        return Form.scalar(falling(to_scalar(level), local[0])) if other is site else None

    return mapped_factor(factor, image)


def _ladder_climbed(word: Word, site: Site, states: States) -> Coefficient:
    """Follow a Fock state through powers of a and a† and functions of a†a, in any order; None for another shape.

    On the unnormalized states a†^k |0⟩, a creator only counts up and an annihilator also gives the factor k.
    """
    if not isinstance(state := states[site.key], Fock):
        return None
    variable, level, weight, forms = sp.Dummy(), state.n, sp.S.One, []
    for factor in reversed(word):
        held = _held(factor, site)
        if all(m == n for m, n in held):
            forms.append(_at_level(factor, site, level))
            continue
        raises, lowers = (any(local[side] for local in held) for side in (0, 1))
        if factor[1] is not None:
            up, down = factor[1]
        else:
            alone = word_sites((factor,)) == {site} and not (raises and lowers)
            power = as_power(sp.Lambda(variable, _as_scalar(factor, variable))) if alone else None
            if power is None:
                return None
            weight, (up, down) = weight * power[0], ((power[1], 0) if raises else (0, power[1]))
        weight, level = weight * sp.ff(level, down), level - down + up
        if weight == 0:
            return 0
    gap, rest = level - state.n, function_average(ordered_product(forms[::-1]), states)
    if gap.is_zero is False:
        return 0
    weight = guarded(weight, to_sympy(rest))
    if any(gap == x - y for x, y in permutations(gap.free_symbols, 2)):
        return to_scalar(weight * sp.KroneckerDelta(gap, 0))
    # Beside δ(n, m - 2), n! would become (m - 2)!, which has poles where the delta vanishes.
    return to_scalar(sp.Piecewise((weight, sp.Eq(gap, 0)), (0, True)))


def _boson_removed(word: Word, site: Site, states: States) -> Coefficient:
    """The value of F(a†) D(a†a) G(a), where D may also hold other subsystems; None for another shape."""
    variable = sp.Dummy()
    outer, middle, stage = [sp.S.One, sp.S.One], [], 0
    for factor in word:
        held = _held(factor, site)
        if not held:
            middle.append(factor)
            continue
        shape = 1 if all(m == n for m, n in held) else 0 if not any(n for _, n in held) else 2
        if shape < stage or (shape == 2 and any(m for m, _ in held)):
            return None
        stage = shape
        if shape == 1:
            middle.append(factor)
        elif word_sites((factor,)) != {site}:
            return None
        else:
            outer[shape // 2] *= _as_scalar(factor, variable)

    def diagonal(level: sp.Expr) -> sp.Expr:
        return to_sympy(
            function_average(ordered_product([_at_level(f, site, level) for f in middle]), states)
        )

    left, right = (sp.Lambda(variable, side) for side in outer)
    return to_scalar(boson_average(states[site.key], left, right, diagonal))
