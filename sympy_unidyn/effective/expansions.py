"""The public calls, and the checks of their arguments."""

import warnings
from numbers import Integral

import sympy as sp

from ..errors import InvalidInput, InvalidType, shown
from ..flows.evolution_input import check_namesakes
from ..limits import check_size
from ..operators.arguments import as_expr
from .result import EffectiveHamiltonian
from .static_series import StaticSeries


def _checked_count(count: object, name: str) -> int:
    if not isinstance(count, Integral) or isinstance(count, bool):
        raise InvalidType(f"{name} must be an integer, not {shown(count)}")
    if int(count) < 0:
        raise InvalidInput(f"{name} must be 0 or more, not {count}")
    return int(count)


def _checked_order(order: object) -> int:
    count = _checked_count(order, "order")
    check_size(count**3 // 6, f"A perturbation series of order {order}")
    return count


def _listed(value: object, role: str) -> tuple[sp.Expr, ...]:
    return tuple(as_expr(x, role) for x in (value if isinstance(value, list | tuple | sp.Tuple) else [value]))


def schrieffer_wolff(H0: object, V: object, order: int, keep: object = None) -> EffectiveHamiltonian:
    """exp(S)(H0 + V)exp(-S) through an order in V, with only the terms that commute with H0.

    V may be a list: its first order, its second order, and so on. With ``keep``, an operator or a list of them, the
    terms that commute with those are kept instead. S has no kept part. No Fock space is truncated.

    >>> import sympy_unidyn as ud
    >>> from sympy import symbols
    >>> w, D, g = symbols("w D g")
    >>> (a, ad), (Sp, Sm), Sz = ud.boson(), ud.spin_ladder("S", s=1/2), ud.spin("S", s=1/2)[2]
    >>> ud.schrieffer_wolff(w*ad*a + (w + D)*Sz, g*(a*Sp + ad*Sm), 2)[2]
    g**2/(2*D) + g**2*(1 + 2*Dagger(a)*a)*Sz/D
    """
    kept = None if keep is None else _listed(keep, "An operator in keep")
    order = _checked_order(order)
    result = EffectiveHamiltonian("schrieffer_wolff", as_expr(H0, "H0"), _listed(V, "V")[:order], order, kept)
    if isinstance(result.series, StaticSeries) and (levels := result.series.resonance()):
        where = ", ".join(f"{counter} = {level}" for counter, level in levels.items())
        warnings.warn(
            f"An energy difference of H0 vanishes at {where}. The series does not hold for states that V takes "
            "to such levels within the order.",
            stacklevel=2,
        )
    return result


def floquet_expansion(H: object, t: object, order: int, harmonics: int | None = None) -> EffectiveHamiltonian:
    """The van Vleck expansion of a periodic H through 1/ω^order. Order 0 is the time average.

    The generator S(t) is the micromotion: the propagator is exp(-S(t)) exp(-i t r.hamiltonian) exp(S(0)).
    ``harmonics=M`` keeps only the harmonics of H up to Mω. Above order 0, a modulated phase needs it.

    >>> import sympy_unidyn as ud
    >>> from sympy import cos, sin, symbols
    >>> w, g, t = symbols("w g t")
    >>> Ix, Iy, Iz = ud.spin("I")
    >>> ud.floquet_expansion(g*(Ix*cos(w*t) + Iy*sin(w*t)), t, 1).hamiltonian
    -g**2*Iz/(2*w)
    """
    hamiltonian = as_expr(H, "The Hamiltonian")
    if not isinstance(t, sp.Symbol) or not t.is_commutative:
        raise InvalidType(f"The time must be a Symbol, not {shown(t)}. The arguments are (H, t, order).")
    check_namesakes(t, hamiltonian)
    order, highest = _checked_order(order), None
    if harmonics is not None:
        highest = _checked_count(harmonics, "harmonics")
        check_size((2 * highest + 1) ** (min(order, 3) + 1), f"A series in {highest} harmonics")
    return EffectiveHamiltonian("floquet_expansion", hamiltonian, t, order, highest)
