"""What each command does. Each takes the parsed arguments and returns the exit status."""

import os
import shlex
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from ..compat.qcommute import read_model
from ..compat.qcommute.couplings import parameter_count
from ..compat.qcommute.listings import MOMENTS, QUENCH
from ..compat.qcommute.terms import read_terms, string_text, term_lines
from ..compat.qcommute.text import lines
from ..errors import InvalidInput
from ..lattice import api
from ..lattice.storage import store
from ..lattice.storage.memory import budget_within
from .messages import counted, tell
from .output import Results

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 10
_SHOWN_DIFFERENCES = 5


def _print(output: Iterable[str]) -> None:
    """A name that the stream's encoding lacks is escaped."""
    encoding = sys.stdout.encoding or "utf-8"
    escaped = (s if s.isascii() else s.encode(encoding, "backslashreplace").decode(encoding) for s in output)
    sys.stdout.writelines(f"{line}\n" for line in escaped)


@contextmanager
def _client(address: str | None, quiet: bool) -> Iterator["Client | None"]:
    """A connection to the scheduler at ``address``, if there is one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InvalidInput("--scheduler needs Dask: pip install 'sympy_unidyn[cluster]'") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InvalidInput(
            f"cannot reach a Dask scheduler at {address} ({error}). "
            "Give the address that `dask scheduler` prints, as tcp://HOST:PORT."
        ) from None
    with client:
        if not quiet and not client.nthreads():
            tell(f"no worker has joined {address} yet; the large steps will wait for one")
        yield client


def _check_directory(directory: str, reusable: bool) -> None:
    path = store.as_directory(directory)
    if path.exists() and not path.is_dir():
        raise InvalidInput(f"--res-dir {directory} is a file. Name a directory.")
    if reusable or not path.exists():
        return
    if store.holds_run(path):
        raise InvalidInput(
            f"{directory} is not empty: it holds a run. Continue that with --resume, replace it with --force, "
            "or name another --res-dir."
        )
    if len(os.listdir(path)) > len(store.own_files(path)):
        raise InvalidInput(
            f"{directory} is not empty. Name another --res-dir, or add --force to store the run beside its files."
        )


def compute(arguments: Namespace) -> int:
    """Run a model file. Whatever can be refused is refused before --force removes anything."""
    model, directory = read_model(arguments.file), arguments.res_dir
    _check_directory(directory, arguments.force or arguments.resume)
    budget_within(arguments.memory_limit)
    with _client(arguments.scheduler, arguments.quiet) as client:
        if arguments.force:
            store.clear(directory)
        run = api.compute(
            *model,
            keep_layers=not arguments.moments_only,
            directory=directory,
            workers=arguments.workers,
            memory_limit=arguments.memory_limit,
            disk_limit=arguments.disk_limit,
            client=client,
            progress=not arguments.quiet,
        )
    if arguments.text_output:
        output = Results(run).terms(model.order, arguments.format)
        total = f"lines printed, for {run.string_count(model.order):,} strings"
        _print(output if arguments.quiet else counted(output, total))
    if not arguments.quiet:
        tell(f"order {model.order} is finished. For the moments: unidyn momentum {shlex.quote(directory)}")
    return 0


def _listing(name: str, arguments: Namespace) -> int:
    run, layer = api.open_run(arguments.directory), arguments.layer
    if layer is not None and layer > run.order:
        raise InvalidInput(
            f"{arguments.directory} holds the orders up to {run.order}, not {layer}. "
            "Raise n in the model file if need be, and run it with --resume."
        )
    orders = range(1, run.order + 1) if layer is None else [layer]
    _print(Results(run).listing(name, orders, arguments.format))
    return 0


momentum = partial(_listing, MOMENTS)
quench = partial(_listing, QUENCH)


def validate(arguments: Namespace) -> int:
    """Compare two lists of terms as sums, and show the first strings in which they differ."""
    names = arguments.first, arguments.second
    first, second = sums = [read_terms(counted(lines(name), f"terms of {name} read")) for name in names]
    for name, terms in zip(names, sums, strict=True):
        if not terms:  # right for a conserved observable, but also what a failed run leaves behind
            tell(f"{name} is empty, or its terms cancel: its sum is zero")
    if first == second:
        print("Files match")
        return 0
    print("Files do not match", flush=True)
    differing = sorted(s for s in first.keys() | second.keys() if first.get(s) != second.get(s))
    tell(f"the coefficients of {len(differing):,} string{'s' * (len(differing) > 1)} differ")
    for string in differing[:_SHOWN_DIFFERENCES]:
        for name, terms in zip(names, sums, strict=True):
            polynomial = terms.get(string, {})
            written = " + ".join(term_lines([(string, polynomial)], parameter_count([polynomial])))
            print(f"  {name}: {written or f'no {string_text(string) or 1}'}", file=sys.stderr)
    return 1


def verify(arguments: Namespace) -> int:
    faults = store.damaged_files(arguments.directory)
    _print(f"{path} is damaged: {reason}" for path, reason in faults)
    if not faults:
        _print([f"{arguments.directory}: all checksums match"])
    else:
        tell(
            "the rest of the run is whole. Run its model file with --resume to compute what those files held."
        )
    return 1 if faults else 0
