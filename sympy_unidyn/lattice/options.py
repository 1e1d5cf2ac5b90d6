"""Checks of the options that the lattice calls share."""

from collections.abc import Callable, Iterable
from numbers import Integral
from typing import TYPE_CHECKING

from ..errors import InvalidInput, InvalidType, shown
from .engine.stepping import Options
from .storage.memory import cores, parse_limit

if TYPE_CHECKING:
    from distributed import Client


def whole_number(value: object, name: str, least: int) -> int:
    advice = f"{name} must be an integer of at least {least}, not {shown(value)}"
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise InvalidType(advice)
    if int(value) < least:
        raise InvalidInput(advice)
    return int(value)


def refuse_unknown(names: Iterable[str], call: Callable) -> None:
    """The options of ``call`` are its keyword-only arguments."""
    for name in names:
        known = ", ".join(call.__kwdefaults__ or ())
        raise InvalidType(f"There is no option {shown(name)}. The options are {known}.")


def checked_options(
    workers: object,
    memory_limit: object,
    symmetry: object,
    progress: bool | None,
    client: "Client | None" = None,
    disk_limit: object = None,
) -> Options:
    """What the engine is told. ``symmetry`` is only checked."""
    threads = cores() if workers is None else whole_number(workers, "workers", 1)
    if symmetry not in (True, False) or progress not in (True, False, None):
        name, value = ("progress", progress) if symmetry in (True, False) else ("symmetry", symmetry)
        raise InvalidType(f"{name} must be True or False, not {shown(value)}")
    if client is not None and not all(hasattr(client, method) for method in ("submit", "nthreads")):
        raise InvalidType(f"client must be a dask.distributed.Client, not {shown(client)}")
    return Options(
        threads, parse_limit(memory_limit), client, progress, parse_limit(disk_limit, "disk_limit")
    )
