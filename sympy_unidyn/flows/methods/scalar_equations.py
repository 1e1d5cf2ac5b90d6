"""Methods that solve p([H, ·]) rho = 0 for a polynomial p with scalar coefficients, or reduce a problem to that."""

from functools import cache, reduce

from ...allowance import Unsolved, spend
from ...garbage import collector_paused
from ...kernel.form import Form
from ...kernel.words import Terms, Word, add_into, is_plain, plain_product
from ...scalars.arithmetic import atoms_of, size
from ...scalars.exact import Coefficient, Monomial, from_terms, terms_of
from ...spectral.waves import contracted, wave_of
from ..counted import product
from ..derivation import MAX_ORDER
from .flow import Flow, generator_powers


def as_a_whole(flow: Flow, form: Form) -> Form:
    """A sum can close although its words do not: H itself is one."""
    return flow.clock.value(flow.modes(flow.bracket, form, flow.order(form, 12)))


def by_words(flow: Flow, form: Form) -> Form:
    """Evolve each word alone, without the factors that H does not touch, and add the results."""
    terms = list(flow.divided(form))
    images = {inside: flow.image(inside) for inside in dict.fromkeys(term[0] for term in terms)}
    if all(image.terms == {inside: 1} for inside, image in images.items()):
        return form
    sizes = {inside: image.size for inside, image in images.items()}
    spend(3 * sum(size(value) * sizes[inside] for inside, _, value in terms))
    with collector_paused(len(terms)):
        return Form(_evolved_terms(terms, images), plain=form.plain and flow.hamiltonian.plain)


def _evolved_terms(terms: list[tuple[Word, Word, Coefficient]], images: dict[Word, Form]) -> Terms:
    """Put in the images, and shorten the coefficients by the addition formulas.

    Terms with the same bystanders are evolved together, without the scalars that they share. In a pulse sequence
    thousands of such groups are the same small problem.
    """
    own = atoms_of(*(x for image in images.values() for x in image.terms.values()))
    fresh = frozenset(filter(wave_of, own))

    @cache
    def solved(*cores: tuple[Word, Monomial, Coefficient]) -> list[tuple[Word, bool, Coefficient]]:
        values: dict[Word, dict] = {}
        for inside, monomial, number in cores:
            values.setdefault(inside, {})[monomial] = number
        sums = Form.sum(images[inside] * from_terms(value) for inside, value in values.items()).terms
        return [(word, is_plain(word), contracted(x, fresh) if fresh else x) for word, x in sums.items()]

    groups: dict[Word, list] = {}
    for inside, outside, value in terms:
        groups.setdefault(outside, []).append((inside, value))
    evolved: Terms = {}
    for outside, members in groups.items():
        rows = [(inside, *term) for inside, value in members for term in terms_of(value).items()]
        shared = frozenset.intersection(*[row[1] for row in rows])
        shared = shared.difference([pair for pair in shared if pair[0] in own])
        scale = from_terms({shared: 1})
        for word, plain, value in solved(*[(inside, monomial - shared, x) for inside, monomial, x in rows]):
            products = plain_product(word, outside) if plain and outside else None
            add_into(evolved, products or (Form({word: 1}) * Form({outside: 1})).terms.items(), value * scale)
    return evolved


def directly(flow: Flow, word: Form, limit: int = MAX_ORDER) -> Form:
    """Solve the word's own equation. Under a ``limit`` on its order, leave long roots to the propagator."""
    modes = flow.modes(flow.bracket, word, flow.order(word, limit))
    if limit < MAX_ORDER and flow.finite and any(len(mode.denominator) > 3 for mode in modes):
        raise Unsolved
    return flow.clock.value(modes)


def from_generators(flow: Flow, word: Form) -> Form:
    """The product of the word's evolved generators."""
    powers = generator_powers(*word.terms)
    return reduce(product, [flow.image(single) for single, power in powers for _ in range(power)])


def keeps_generators_linear(flow: Flow, form: Form) -> bool:
    """Whether the word's generators only ever turn into other generators, as in a rotation or a beam splitter."""
    (word,) = form.terms
    reached = [single for single, _ in generator_powers(word) or [(word, 1)]]
    if not flow.hamiltonian.plain and not generator_powers(word):
        return False  # a chain may have no end, and a lone generator gains nothing from the answer
    for single in reached:
        new = [other for other in flow.bracket(Form({single: 1})).terms if other not in reached]
        if any(generator_powers(other) or not is_plain(other) for other in new):
            return False
        reached += new
    return not any(site.family.kind == "transition" for site in flow.hamiltonian.sites)
