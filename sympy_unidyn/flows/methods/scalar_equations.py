"""Methods that solve p([H, ·]) rho = 0 for a polynomial p with scalar coefficients, or reduce a problem to that."""

from functools import reduce

from ...allowance import Unsolved, spend
from ...kernel.form import Form
from ...kernel.words import Word, is_plain, plain_product
from ...scalars.arithmetic import atoms_of, size
from ...scalars.exact import Coefficient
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
    if form.plain and flow.hamiltonian.plain:
        result.plain = True
    return result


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
