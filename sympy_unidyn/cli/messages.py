"""What the command says on stderr. That is often a log, so it gets whole lines and no bars."""

import sys
from collections.abc import Iterable, Iterator
from time import monotonic
from typing import TypeVar

T = TypeVar("T")

COUNT_SECONDS = 10.0


def tell(text: str) -> None:
    print(f"unidyn: {text}", file=sys.stderr, flush=True)


def counted(items: Iterable[T], what: str) -> Iterator[T]:
    """Yield ``items``, and now and then tell their number, followed by ``what``."""
    due = monotonic() + COUNT_SECONDS
    for count, item in enumerate(items, 1):
        yield item
        if monotonic() >= due:
            tell(f"{count:,} {what}")
            due = monotonic() + COUNT_SECONDS
