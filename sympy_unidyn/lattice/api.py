"""The public calls for nested commutators: they check their arguments and choose an engine."""

from contextlib import nullcontext
from numbers import Integral
from typing import Any

import sympy as sp

from ..errors import InvalidInput, InvalidType, shown
from ..expressions.reading import to_forms
from ..limits import check_size
from ..operators.arguments import as_expr
from .engine.stepping import History, Options
from .general import GeneralRun
from .models.notation import pauli_model
from .models.symmetry import point_group, trivial_group
from .results import NestedCommutators, polarization
from .run import Run
from .storage.memory import cores, parse_limit
from .storage.store import Store, as_directory


def _whole_number(value: object, name: str, least: int) -> int:
    advice = f"{name} must be an integer of at least {least}, not {shown(value)}"
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise InvalidType(advice)
    if int(value) < least:
        raise InvalidInput(advice)
    return int(value)


def compute(
    H: object,
    A: object,
    order: int,
    keep_layers: bool,
    norm: bool = False,
    expectation: bool = False,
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
    for name in unknown:
        known = ", ".join(compute.__kwdefaults__ or ())
        raise InvalidType(f"There is no option {shown(name)}. The options are {known}.")
    order = _whole_number(order, "order", 0)
    check_size(order, "A list of so many orders")
    threads = cores() if workers is None else _whole_number(workers, "workers", 1)
    if symmetry not in (True, False) or progress not in (True, False, None):
        name, value = ("progress", progress) if symmetry in (True, False) else ("symmetry", symmetry)
        raise InvalidType(f"{name} must be True or False, not {shown(value)}")
    if client is not None and not all(hasattr(client, method) for method in ("submit", "nthreads")):
        raise InvalidType(f"client must be a dask.distributed.Client, not {shown(client)}")
    options = Options(
        threads, parse_limit(memory_limit), client, progress, parse_limit(disk_limit, "disk_limit")
    )
    path = None if directory is None else as_directory(directory)

    hamiltonian, observable = (form.canonical() for form in to_forms(as_expr(H, "H"), as_expr(A, "A")))
    if (translated := pauli_model(hamiltonian, observable)) is None:
        limits = ("memory_limit", memory_limit), ("disk_limit", disk_limit)
        for name, given in (("directory", directory), ("client", client), *limits):
            if given is not None:
                raise InvalidInput(
                    f"`{name}` needs a finite system of Pauli operators or spins 1/2, or a LatticeSum for H, "
                    f"not H = {shown(H)} with A = {shown(A)}. Leave it out."
                )
        return GeneralRun(hamiltonian, observable, order, progress)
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


def nested_commutators(H: object, A: object, order: int, **options: Any) -> NestedCommutators:
    """The sequence ``r`` with ``r[n]`` = Lⁿ A for n from 0 to ``order``, where L = [H, ·].

    It also has ``r.moments()``, ``r.quench_coefficients(p=None)`` and ``r.string_counts()``. An entry becomes an
    expression only when it is asked for. H and A may hold any operators. The compiled engine takes Pauli
    operators and spins 1/2: a finite system, or a ``LatticeSum`` H with A a ``LatticeSum`` or local.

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
    return NestedCommutators(compute(H, A, order, True, False, False, **options))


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
    return NestedCommutators(compute(H, A, order, False, True, False, **options)).moments()


def quench_coefficients(H: object, A: object, order: int, p: object = None, **options: Any) -> list[sp.Expr]:
    """The values qₙ = ⟨(iL)ⁿ A⟩ for n from 0 to ``order``, so that ⟨A(t)⟩ = Σ qₙ tⁿ/n!.

    Every spin starts with the polarization ``p``, by default the symbols ``p_x, p_y, p_z``. The value of a
    ``LatticeSum`` is per cell. It takes the options of ``nested_commutators``, and never stores the last order.

    >>> import sympy_unidyn as ud
    >>> from sympy import Symbol
    >>> H = ud.LatticeSum(ud.PauliString("XX") + Symbol("h")*ud.PauliString("Z"))
    >>> ud.quench_coefficients(H, ud.LatticeSum(ud.PauliString("Z")), 4, p=(0, 0, 1))
    [1, 0, -8, 0, 128*h**2 + 128]
    """
    polarization(p)  # a bad one is refused before the work
    run = compute(H, A, order, False, False, True, **options)
    return NestedCommutators(run).quench_coefficients(p)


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
