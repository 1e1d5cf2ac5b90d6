"""Products of normal forms on the vacuum, without ordering the whole product."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from math import comb, factorial, inf, prod

from ..kernel.form import Form
from ..kernel.sites import Site
from ..kernel.sums.summed import Summed
from ..kernel.words import Word, is_odd
from ..limits import check_size
from ..progress import tracked
from ..scalars.exact import Coefficient, Scalar, terms_of, total

_PRODUCTS_PER_TERM = 4  # products of two words that count as one term against the size limit

IsEmpty = Callable[[Site], bool]  # whether a site is a ladder mode in its vacuum


def _opened(word: Word) -> Word:
    return word[0][0].word if word and isinstance(word[0][0], Summed) else word


def _degrees(word: Word, is_empty: IsEmpty) -> tuple[int, int] | None:
    """How many creators and annihilators of empty modes a word holds; None if it is no polynomial."""
    word = _opened(word)
    if any(local is None for _, local in word):
        return None
    held = [local for site, local in word if is_empty(site)]
    return sum(local[0] for local in held), sum(local[1] for local in held)


def _half(factors: Sequence[Form], side: int, is_empty: IsEmpty) -> dict[tuple, dict[Word, Coefficient]]:
    """Plain factors applied to the ket (side 1) or the bra (side 0), with the terms grouped by their quanta."""
    state, previous = Form.scalar(1), 1
    for step, form in enumerate(tracked(factors[::-1] if side else factors, "Contracting"), 1):
        work = len(form.terms) * len(state.terms)
        forecast = work * len(state.terms) // previous if step < len(factors) else work
        check_size(max(work, forecast) // _PRODUCTS_PER_TERM, "This vacuum value")
        previous, terms = len(state.terms) or 1, (form * state if side else state * form).terms.items()
        state = Form({word: x for word, x in terms if not any(is_empty(s) and m[side] for s, m in word)})
    groups: dict[tuple, dict[Word, Coefficient]] = {}
    for word, value in state.terms.items():
        groups.setdefault(tuple((s, m[1 - side]) for s, m in word if is_empty(s)), {})[word] = value
    return groups


def _from_both_ends(factors: Sequence[Form], is_empty: IsEmpty) -> Form:
    middle = len(factors) // 2
    bras, kets = _half(factors[:middle], 0, is_empty), _half(factors[middle:], 1, is_empty)
    parts = []
    for quanta in tracked([quanta for quanta in bras if quanta in kets], "Contracting"):
        # Both sides are reduced to their other subsystems, which commute with the bosons that are taken out.
        bosons = {site: count for site, count in quanta if not site.fermionic}
        fermions = {site for site, _ in quanta if site.fermionic}
        bra, ket = (
            Form({tuple(f for f in word if f[0] not in bosons): x for word, x in side[quanta].items()})
            for side in (bras, kets)
        )
        product = _fermions_contracted(bra, ket, fermions) if fermions else bra * ket
        parts.append(product * prod(map(factorial, bosons.values())))
    return Form.sum(parts)


def _fermions_contracted(bra: Form, ket: Form, modes: set[Site]) -> Form:
    """bra * ket, where each word of the bra annihilates all of ``modes`` and each of the ket creates them."""

    def without_modes(form: Form, side: int) -> Form:
        terms = {}
        for word, value in form.terms.items():
            # The modes move to the right end of a bra's word, and to the left end of a ket's.
            crossings = sum(
                is_odd(tuple(f for f in (word[:place] if side else word[place:]) if f[0] not in modes))
                for place, (site, _) in enumerate(word)
                if site in modes
            )
            terms[tuple(f for f in word if f[0] not in modes)] = value * (-1) ** crossings
        return Form(terms)

    return without_modes(bra, 0) * without_modes(ket, 1) * (-1) ** comb(len(modes), 2)


def on_vacuum(factors: Sequence[Form], is_empty: IsEmpty) -> Form:
    """A form with the same expectation value as the product.

    Factors are applied from the right. A term is dropped once it annihilates the ket, or holds more quanta than the
    factors that remain can remove.
    """
    if all(form.plain for form in factors):
        return _from_both_ends(factors, is_empty)
    degrees = cache(lambda word: _degrees(word, is_empty))
    reach = cache(lambda form: max(((degrees(word) or (0, inf))[1] for word in form.terms), default=0))
    # A symbolic mode that is not certainly empty may still be an empty one.
    exact = all(site.plain or is_empty(site) for form in set(factors) for site in form.sites)
    capacity = [0.0 if exact else inf]
    for form in factors:
        capacity.append(capacity[-1] + reach(form))
    ket = Form.scalar(1)
    for position in tracked(range(len(factors))[::-1], "Contracting"):
        terms = (factors[position] * ket).terms.items()
        counted = ((word, value, degrees(word) or (0, 0)) for word, value in terms)
        ket = Form(
            {word: value for word, value, (up, down) in counted if not down and up <= capacity[position]}
        )
        degrees.cache_clear()
    return ket


def parity_if_linear(form: Form, is_empty: IsEmpty) -> bool | None:
    """Whether a form that is linear in empty modes is fermionic; None for any other form."""
    parities = set()
    for word in form.terms:
        word = _opened(word)
        if word and (len(word) > 1 or sum(_degrees(word, is_empty) or ()) != 1):
            return None
        parities.add(is_odd(word))
    return parities.pop() if len(parities) == 1 else None


def wick_sum(
    factors: Sequence[Form], odd: dict[Form, bool], value_of: Callable[[Form], Coefficient]
) -> Coefficient:
    """The vacuum value of a product of linear forms, as the sum over their pairings."""
    fields = {form: number for number, form in enumerate(dict.fromkeys(factors))}
    order = [fields[form] for form in factors]
    forms = [form - form.constant for form in fields]
    pairs = {(left, right) for place, left in enumerate(order) for right in set(order[place + 1 :])}
    contractions = {(i, j): x for i, j in sorted(pairs) if (x := value_of(forms[i] * forms[j]))}
    means, signs = [form.constant for form in fields], [odd[form] for form in fields]
    values = list(contractions.values())
    if (
        len(fields) == len(order)
        and len(set(values)) == len(values)
        and all(type(x) is Scalar for x in values)
    ):
        # No two pairings give the same term, so counting them foretells the size.
        _pairings(order, dict.fromkeys(contractions, 1), [0] * len(fields), [False] * len(fields), size=int)
    return _pairings(order, contractions, means, signs, size=lambda value: len(terms_of(value)))


def _pairings(
    order: list[int], contractions: dict, means: list[Coefficient], odd: list[bool], size: Callable
) -> Coefficient:
    """From the right, each field pairs with one that waits, or waits itself. Equal waiting lists are merged."""
    partners = {j: {i for i, other in contractions if other == j} for j in set(order)}
    remaining = Counter(order)
    waiting: dict[tuple[int, ...], Coefficient] = {(): 1}
    for field in tracked(order[::-1], "Contracting"):
        remaining[field] -= 1
        room = {j: sum(remaining[i] for i in others) for j, others in partners.items()}
        capacity = sum(remaining[i] for i in {i for i, _ in contractions})
        parts: dict[tuple[int, ...], list[Coefficient]] = {}
        for queue, value in waiting.items():
            moves = [(queue, means[field])] if means[field] else []
            for other, count in Counter(queue).items():
                if (field, other) in contractions:
                    place = queue.index(other)
                    sign = (-1) ** sum(odd[j] for j in queue[:place]) if odd[field] else 1
                    moves.append(
                        (queue[:place] + queue[place + 1 :], contractions[field, other] * (sign * count))
                    )
            if not (odd[field] and field in queue):
                sign = (-1) ** sum(odd[j] for j in queue if j < field) if odd[field] else 1
                moves.append((tuple(sorted((field, *queue))), sign))
            for new, weight in moves:
                if len(new) <= capacity and all(count <= room[j] for j, count in Counter(new).items()):
                    parts.setdefault(new, []).append(value * weight)
        waiting = {queue: value for queue, values in parts.items() if (value := total(values))}
        check_size(sum(map(size, waiting.values())), "This vacuum value")
    return waiting.get((), 0)
