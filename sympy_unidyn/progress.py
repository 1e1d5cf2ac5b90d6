"""Progress bars for long symbolic work. They go to stderr, and only once a job has proved slow."""

import sys
from collections.abc import Iterable, Iterator, Sized
from time import monotonic
from typing import TypeVar

T = TypeVar("T")

QUIET_SECONDS = 5.0
LOG_SECONDS = 30.0


def tracked(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield ``items``, with progress if the loop outlasts ``QUIET_SECONDS``. Short loops never import tqdm."""
    iterator = iter(items)
    deadline = monotonic() + QUIET_SECONDS
    for done, item in enumerate(iterator, 1):
        yield item
        if monotonic() <= deadline:
            continue
        if total is None and isinstance(items, Sized):
            total = len(items)
        # A notebook is no terminal, but it redraws a line as one does.
        if sys.stderr.isatty() or "ipykernel" in sys.modules:
            from tqdm import tqdm

            yield from tqdm(iterator, label, total, leave=False, initial=done, mininterval=0.2)
            return
        print(f"{label}: {done}" + (f" of {total}" if total else ""), file=sys.stderr, flush=True)
        deadline = monotonic() + LOG_SECONDS
