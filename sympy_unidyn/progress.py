"""Progress bars for long symbolic work. They go to stderr, and only once a job has proved slow."""

import sys
from collections.abc import Iterable, Iterator
from time import monotonic
from typing import TypeVar

T = TypeVar("T")

QUIET_SECONDS = 5.0


def tracked(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield ``items``, with a bar if the loop outlasts ``QUIET_SECONDS``. Short loops never import tqdm."""
    iterator = iter(items)
    deadline = monotonic() + QUIET_SECONDS
    for done, item in enumerate(iterator, 1):
        yield item
        if monotonic() > deadline:
            from tqdm import tqdm

            if total is None and hasattr(items, "__len__"):
                total = len(items)  # type: ignore[arg-type]
            interval = 0.2 if sys.stderr.isatty() else 5.0
            yield from tqdm(iterator, label, total, leave=False, initial=done, mininterval=interval)
            return
