"""The public calls for nested commutators: they check their arguments and choose an engine."""

from contextlib import nullcontext
from typing import Any

import sympy as sp

from ..errors import InvalidInput, shown
from ..limits import check_size
from .engine.stepping import History
from .general import GeneralRun
from .models.integer_model import Operators, integer_model, is_two_level, read_operators
from .models.symmetry import trivial_group
from .models.symmetry_search import point_group
from .modulated import ModulatedRun
from .options import checked_options, refuse_unknown, whole_number
from .results import NO_MOMENTS, NestedCommutators
from .run import Run
from .storage.store import Store, as_directory

LARGEST_TABULATED = 4  # in a finite system, larger subsystems do not repay the table of their products


def _suits_strings(operators: Operators, sums_only: bool) -> bool:
    """Whether to try the string engines. A finite system of other subsystems counts its own words, not strings."""
    if operators.on_lattice:
        return True
    sites = {site for form in operators.forms for site in form.sites}
    if all(map(is_two_level, sites)):
        return True
    return sums_only and all((site.family.dimension or 0) <= LARGEST_TABULATED for site in sites)


def compute(
    H: object,
    A: object,
    order: int,
    keep_layers: bool,
    norm: bool = False,
    expectation: bool = False,
    D: object = None,
    *,
    workers: int | None = None,
    memory_limit: int | str | None = None,
    disk_limit: int | str | None = None,
    directory: object = None,
    client: object = None,
    symmetry: bool = True,
    progress: bool | None = None,
    **unknown: object,
) -> Any:
    """Check the options, and run the engine that suits the operators. A directory gets both kinds of sums."""
    refuse_unknown(unknown, compute)
    order = whole_number(order, "order", 0)
    check_size(order, "A list of so many orders")
    options = checked_options(workers, memory_limit, symmetry, progress, client, disk_limit)
    path = None if directory is None else as_directory(directory)

    operators = read_operators(H, A, D)
    stores = {
        "directory": directory,
        "client": client,
        "memory_limit": memory_limit,
        "disk_limit": disk_limit,
    }
    needs = [name for name, given in stores.items() if given is not None]
    translated = integer_model(operators) if needs or _suits_strings(operators, norm or expectation) else None
    if translated is None:
        for name in needs:
            raise InvalidInput(
                f"`{name}` needs a LatticeSum for H, or a finite system of Pauli operators, fermions, transitions and "
                f"spins of a given size, not H = {shown(H)} with A = {shown(A)}. Leave it out."
            )
        return (ModulatedRun if operators.on_lattice else GeneralRun)(operators, order, progress)
    model, notation = translated
    group = point_group(model) if symmetry else trivial_group(model)
    with nullcontext() if path is None else Store.writer(path, model, notation, group) as store:
        history = History(model, group if store is None else store.group, store)
        history.extend(order, keep_layers, norm, expectation, options)
    return Run(history, notation, order)


def open_run(directory: object) -> Run:
    store = Store(as_directory(directory))
    history = History(store.model, store.group, store)
    return Run(history, store.notation, len(history.records) - 1)


def nested_commutators(
    H: object, A: object, order: int, *, D: object = None, **options: Any
) -> NestedCommutators:
    """The sequence ``r`` with ``r[n]`` = Lⁿ A for n from 0 to ``order``, where L = [H, ·].

    It also has ``r.moments()``, ``r.quench_coefficients(p=None, state=None)`` and ``r.string_counts()``. An entry
    becomes an expression only when it is asked for. H and A may hold any operators. The compiled engine takes a
    ``LatticeSum`` H with A a ``LatticeSum`` or local, and finite systems of the same operators.

    ``D`` lists dissipators as in ``LME_expval_evo``. On a lattice each is summed over all cells. iL is then the
    adjoint Lindbladian, so that A(t) = Σ (it)ⁿ Lⁿ A/n! still holds.

    ================  ==========================================================================================
    option            meaning
    ================  ==========================================================================================
    ``workers``       threads; by default the cores that the process may use
    ``memory_limit``  the peak memory of the whole process, in bytes or as ``"4GB"``; the rest goes to disk
    ``disk_limit``    the most that the run keeps on disk; a step that would pass it takes several passes
    ``directory``     store the run there, and resume or extend the one that is there
    ``client``        a Dask client whose workers share ``directory``
    ``symmetry``      ``False`` turns off the use of the point group; results are the same
    ``progress``      ``True`` or ``False``; by default it shows once a run has taken five seconds
    ================  ==========================================================================================

    >>> import sympy_unidyn as ud
    >>> from sympy import Symbol
    >>> H = ud.LatticeSum(ud.PauliString("XX") + Symbol("h")*ud.PauliString("Z"))
    >>> r = ud.nested_commutators(H, ud.LatticeSum(ud.PauliString("Z")), 3)
    >>> r[1]
    LatticeSum(-2*I*X[0]*Y[1] - 2*I*Y[0]*X[1])
    >>> r.string_counts()
    [1, 2, 4, 4]
    """
    return NestedCommutators(compute(H, A, order, True, False, False, D, **options))


def moments(H: object, A: object, order: int, **options: Any) -> list[sp.Expr]:
    """The moments μ₂ₙ = ‖Lⁿ A‖²/‖A‖² for n from 0 to ``order``, where L = [H, ·] and ‖X‖² is tr(X†X).

    Symbols count as real. It takes the options of ``nested_commutators``, and never stores the last order.

    >>> import sympy_unidyn as ud
    >>> from sympy import Symbol
    >>> X, Y, Z = ud.pauli(0, 0)
    >>> H = ud.LatticeSum(X*ud.pauli(1, 0)[0] + X*ud.pauli(0, 1)[0] + Symbol("h")*Z)
    >>> ud.moments(H, ud.LatticeSum(Z), 2)
    [1, 16, 256*h**2 + 640]
    """
    if options.pop("D", None) not in (None, [], ()):
        raise InvalidInput(NO_MOMENTS)
    return NestedCommutators(compute(H, A, order, False, True, False, **options)).moments()


def quench_coefficients(
    H: object,
    A: object,
    order: int,
    p: object = None,
    *,
    state: object = None,
    D: object = None,
    **options: Any,
) -> list[sp.Expr]:
    """The values qₙ = ⟨(iL)ⁿ A⟩ for n from 0 to ``order``, so that ⟨A(t)⟩ = Σ qₙ tⁿ/n!.

    Every spin 1/2 starts with the polarization ``p``, by default the symbols ``p_x, p_y, p_z``. Or ``state`` is a
    product state as in ``expect``, whose ``Wild`` keys may make it periodic; ``Pure`` or ``Mixed`` for one cell; or a
    ``MatrixProductState``. The value of a ``LatticeSum`` is per cell, averaged over the state's period.

    ``D`` and the options are those of ``nested_commutators``. With ``p`` the last order is never stored.

    >>> import sympy_unidyn as ud
    >>> from sympy import Symbol, Wild, pi
    >>> H = ud.LatticeSum(ud.PauliString("XX") + Symbol("h")*ud.PauliString("Z"))
    >>> ud.quench_coefficients(H, ud.LatticeSum(ud.PauliString("Z")), 4, p=(0, 0, 1))
    [1, 0, -8, 0, 128*h**2 + 128]
    >>> j = Wild("j")
    >>> neel = {ud.pauli(j)[2]: ud.Bloch(0, 0, (-1)**j)}
    >>> ud.quench_coefficients(H, ud.LatticeSum(ud.PauliString("Z"), momentum=(pi,)), 4, state=neel)
    [1, 0, -8, 0, 128]
    """
    # Order 0 shows whether the state fits, so that a bad one is refused before the work.
    NestedCommutators(compute(H, A, 0, True, False, True, D, symmetry=False)).quench_coefficients(
        p, state=state
    )
    run = compute(H, A, order, state is not None, False, True, D, **options)
    return NestedCommutators(run).quench_coefficients(p, state=state)


def load_commutators(directory: object) -> NestedCommutators:
    """Reopen a stored run, with every order that it has finished. The result is as from ``nested_commutators``.

    >>> import sympy_unidyn as ud
    >>> import tempfile
    >>> H, A = ud.LatticeSum(ud.PauliString("XX") + ud.PauliString("Z")), ud.LatticeSum(ud.PauliString("Z"))
    >>> with tempfile.TemporaryDirectory() as directory:
    ...     _ = ud.nested_commutators(H, A, 3, directory=directory)
    ...     ud.load_commutators(directory).moments()
    [1, 8, 256, 10240]
    """
    return NestedCommutators(open_run(directory))
