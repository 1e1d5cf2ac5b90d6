"""Replacing operators as a map of the algebra."""

from collections.abc import Mapping
from itertools import combinations, product, zip_longest

import sympy as sp
from sympy.core.symbol import Str

from ..errors import InvalidInput, InvalidType, shown
from ..expressions.reading import to_forms
from ..expressions.writing import to_expr
from ..families.family import CARTESIAN, LADDER, Generator
from ..kernel.sites import Site, overlap
from ..kernel.translates import coordinates, placed_at
from ..operators.arguments import as_expr, mapped
from ..operators.generators import generator_expr
from ..operators.labels import argument_entry
from ..operators.lattice_sum import LatticeSum
from ..operators.polynomial_reader import SiteOperator, holds_operator, site_operators
from ..operators.unevaluated import rebuilt
from ..scalars.conversion import replace_symbols, to_sympy
from .ordering import NO

Images = dict[SiteOperator, sp.Expr]  # of the generators of one subsystem


def _adjoint(expr: sp.Expr) -> sp.Expr:
    return to_expr(to_forms(expr)[0].adjoint())


def _generators(site: Site) -> list[SiteOperator]:
    """The generators of a subsystem, in both of its bases."""
    found: dict[Generator, SiteOperator] = {}
    for generator in site.family.stems(site.name):
        basis = LADDER if generator in ("+", "-") else CARTESIAN
        found[generator] = generator_expr(site.in_basis(basis), generator)
    return list(found.values())


def _combination(target: sp.Expr, known: list[SiteOperator]) -> list[sp.Expr] | None:
    """The numbers x with target = x[0] + Σ x[k + 1] known[k], if there are any."""
    forms = to_forms(1, *known, target, basis=LADDER)
    words = list({word: None for form in forms for word in form.terms})
    matrix = sp.Matrix([[to_sympy(form.terms.get(word, 0)) for form in forms] for word in words])
    echelon, pivots = matrix.rref()
    if len(forms) - 1 in pivots:
        return None
    return [echelon[pivots.index(k), -1] if k in pivots else sp.S.Zero for k in range(len(forms) - 1)]


def _linear_image(target: sp.Expr, images: Images) -> sp.Expr | None:
    if (weights := _combination(target, list(images))) is None:
        return None
    return sp.Add(*(weight * image for weight, image in zip(weights, [1, *images.values()], strict=True)))


def _product(x: sp.Expr, y: sp.Expr) -> sp.Expr:
    return sp.Mul._from_args([x, y], False)


def _with_commutators(images: Images, site: Site) -> Images | None:
    """``images`` and those of the spin components that their commutators give; None if they break the spin's rules."""
    more, pairs = dict(images), list(combinations(images, 2))
    for x, y in pairs:
        target = NO(_product(x, y) - _product(y, x))
        value = NO(_product(more[x], more[y]) - _product(more[y], more[x]))
        if (expected := _linear_image(target, more)) is not None:
            if NO(value - expected) != 0:
                return None
            continue
        new, weights = next((g, w) for g in _generators(site) if (w := _combination(target, [*more, g])))
        rest = sp.Add(*(w * v for w, v in zip(weights, [1, *more.values()], strict=False)))
        pairs += [(new, other) for other in more]
        more[new] = NO((value - rest) / weights[-1])
    return more


def _with_products(images: Images, site: Site) -> Images | None:
    """``images`` and those that E(j, k) E(k, l) = E(j, l) gives; None if they break that rule."""
    more, pairs = dict(images), list(product(images, repeat=2))
    for x, y in pairs:
        (j, k), (m, n) = x.generator, y.generator
        target, value = generator_expr(site, (j, n)), NO(_product(more[x], more[y]))
        if k == m and target not in more:
            more[target] = value
            pairs += [pair for other in more for pair in ((target, other), (other, target))]
        elif NO(value - (more[target] if k == m else 0)) != 0:
            return None
    return more


def _completed(given: Images) -> Images:
    """The images of all the generators of a subsystem. One that the given ones do not fix stays itself."""
    images, site = dict(given), next(iter(given)).site
    for key, value in given.items():
        if _linear_image(key.adjoint(), images) is None:
            images[key.adjoint()] = _adjoint(value)
    kind = site.family.kind
    if extended := {"spin": _with_commutators, "pauli": _with_commutators, "transition": _with_products}.get(
        kind
    ):
        # Setting Ix and Iy to numbers is no map of the algebra, and must not make Iz vanish.
        more = extended(images, site)
        images = more if more and all(map(holds_operator, more.values())) else images
    if kind not in ("boson", "spin"):
        return images
    for generator in sorted(_generators(site), key=lambda g: g.generator in ("+", "-")):
        if generator not in images:
            image = _linear_image(generator, images)
            if image is not None and all(x.site.species == site.species for x in site_operators([image])):
                image = NO(image, LADDER if generator.generator in ("+", "-") else CARTESIAN)
            images[generator] = generator if image is None else image
    return images


class _Substitution:
    def __init__(self, mapping: Mapping) -> None:
        self._symbols: dict[sp.Expr, sp.Expr] = {}
        given: dict[tuple, Images] = {}
        for old, new in mapping.items():
            key, value = as_expr(old, "A key of the mapping"), as_expr(new, f"The value for {shown(old)}")
            scale, operator = key.as_independent(*site_operators([key]), as_Add=False)
            if isinstance(operator, SiteOperator) and scale.is_number:
                given.setdefault((operator.site.species, operator.site.key), {})[operator] = value / scale
            elif not (
                key.is_Symbol or (holds_operator(key) and not site_operators([key]) and len(key.args) < 2)
            ):
                raise InvalidInput(
                    f"A key of substitute is one operator or one symbol, not {shown(key)}. For a product, use subs."
                )
            elif key.is_commutative and holds_operator(value):
                raise InvalidInput(f"{key} commutes with everything, so it cannot become {shown(value)}")
            else:
                self._symbols[key] = value
        # A key for one site comes before a pattern.
        ordered = sorted(given.values(), key=lambda images: len(next(iter(images)).atoms(sp.Wild)))
        self._rules = [_completed(images) for images in ordered]

    def _image(self, operator: SiteOperator) -> sp.Expr:
        """Where a key may or may not be this site, the image holds the delta that decides."""
        site, terms, remaining = operator.site, [], sp.S.One
        for images in self._rules:
            key = next((key for key in images if key.generator == operator.generator), None)
            if key is None or key.site.species != site.species or (found := _matched(key.site, site)) is None:
                continue
            wilds, weight = found
            if weight == 1 and not wilds:
                return images[key]
            wilds = {wild: replace_symbols(index, self._symbols) for wild, index in wilds.items()}
            weight = replace_symbols(weight, self._symbols)
            terms.append(remaining * weight * replace_symbols(images[key], wilds))
            remaining *= 1 - weight
        return sp.Add(*terms, remaining * replace_symbols(operator, self._symbols))

    def __call__(self, expr: sp.Basic) -> sp.Basic:
        if isinstance(expr, SiteOperator):
            return self._image(expr)
        if expr in self._symbols:
            return self._symbols[expr]
        if not holds_operator(expr) and (isinstance(expr, sp.Expr) or not expr.has(SiteOperator)):
            return replace_symbols(expr, self._symbols)
        if isinstance(expr, LatticeSum):
            return self._lattice_sum(expr)
        if isinstance(expr, sp.Derivative) and not self._symbols.keys().isdisjoint(expr.variables):
            return self(ordered) if (ordered := NO(expr)) != expr else replace_symbols(expr, self._symbols)
        if isinstance(expr, sp.Sum | sp.Integral | sp.Product) and all(len(x) == 3 for x in expr.limits):
            *inner, (index, *ends) = expr.limits
            self._check_unbound(index, expr)
            new = sp.Dummy(index.name, **index.assumptions0)
            body = replace_symbols(
                rebuilt(expr, [expr.function, *inner]) if inner else expr.function, {index: new}
            )
            return rebuilt(expr, [self(body), sp.Tuple(new, *map(self, ends))])
        return rebuilt(expr, [self(arg) for arg in expr.args])

    def _check_unbound(self, index: sp.Symbol, binder: sp.Expr) -> None:
        """Refuse {a_i: ...} beside a sum over i. It would mean one mode, and is nearly always meant for all."""
        species = {operator.site.species for operator in site_operators([binder])}
        for key in (next(iter(images)) for images in self._rules):
            if index in key.free_symbols and key.site.species in species:
                raise InvalidInput(
                    f"The key {key} is one subsystem, but {shown(binder)} runs over {index}. "
                    f"For every site, use Wild({index.name!r}) as the index of the key."
                )

    def _lattice_sum(self, expr: LatticeSum) -> sp.Expr:
        species = {operator.site.species for operator in site_operators([expr.density])}
        for key in (next(iter(images)) for images in self._rules):
            if key.site.species in species and not all(isinstance(e, sp.Wild) for e in key.site.index):
                raise InvalidInput(
                    f"{shown(expr)} is the same on every site, so the key {key} needs Wild indices"
                )
        density = NO(self(expr.density))
        total = LatticeSum(density, *(replace_symbols(q, self._symbols) for q in expr.args[1:]))
        if operators := site_operators([expr.density]):
            shift = [sp.Dummy(integer=True) for _ in coordinates(operators.pop().site)]
            if NO(self(_translated(expr.density, shift)) - _translated(density, shift)) != 0:
                raise InvalidInput(
                    f"The image of {shown(expr)} differs from cell to cell. Substitute in a larger cell, whose sites "
                    "have names of their own, or put the phase into the momentum."
                )
        return total


def _translated(density: sp.Expr, shift: list[sp.Dummy]) -> sp.Expr:
    def moved(operator: SiteOperator) -> SiteOperator:
        cell = (x + step for x, step in zip_longest(coordinates(operator.site), shift, fillvalue=0))
        return generator_expr(placed_at(operator.site, cell), operator.generator)

    return density.xreplace({operator: moved(operator) for operator in site_operators([density])})


def _matched(pattern: Site, site: Site) -> tuple[dict, sp.Expr] | None:
    """The values of a key's ``Wild`` indices at a site, and the delta that says whether its other indices fit."""
    wilds: dict[sp.Expr, sp.Basic] = {}
    index = []
    for entry, actual in zip(pattern.index, site.index, strict=True):
        if isinstance(entry, sp.Expr):
            entry = entry.xreplace(wilds)
        if isinstance(entry, sp.Expr) and entry.has(sp.Wild):
            label = argument_entry(actual)
            found = {entry: label} if isinstance(label, Str) and entry.is_Wild else label.match(entry)
            if found is None:
                return None
            wilds, entry = wilds | found, actual
        index.append(
            entry.name if isinstance(entry, Str) else int(entry) if isinstance(entry, sp.Integer) else entry
        )
    if tuple(index) == site.index:
        return wilds, sp.S.One
    if site.family.continuous or not (delta := overlap(Site(site.family, site.name, tuple(index)), site)):
        return None
    return wilds, to_sympy(delta)


def substitute(expr: object, mapping: Mapping) -> sp.Basic:
    """``expr`` with operators replaced all at once, as a map of the algebra, and then ordered.

    The adjoint of a key follows it, as do the quadratures or ladder operators of its subsystem and the arguments of
    functions. A key with ``Wild`` indices stands for every such site. A key may also be a symbol.

    >>> import sympy_unidyn as ud
    >>> from sympy import Symbol, Wild
    >>> r, j = Symbol("r", real=True), Wild("j")
    >>> a, ad = ud.boson()
    >>> ud.substitute(ad*a, {a: a + r})
    Dagger(a)*a + r*Dagger(a) + r*a + r**2
    >>> ud.substitute(ud.boson("b", 2)[1], {ud.boson("b", j)[0]: ud.fermion("c", j + 1)[0]})
    Dagger(c[3])
    """
    if not isinstance(mapping, Mapping):
        raise InvalidType(f"mapping must be a dict such as {{a: a + r}}, not {shown(mapping)}")
    replace = _Substitution(mapping)
    return mapped(expr, lambda leaf: NO(replace(as_expr(leaf))))
