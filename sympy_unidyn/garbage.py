"""Keeping Python's cycle collector out of loops that build many lasting objects."""

import gc
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

_FEWEST_ITEMS = 500


@contextmanager
def _paused() -> Iterator[None]:
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def collector_paused(items: int) -> AbstractContextManager[None]:
    """Suspend the collector for a loop over many items that makes no cycles.

    It would walk the growing result, and all of SymPy, again and again: a fifth of the time of a large product.
    """
    return _paused() if items >= _FEWEST_ITEMS and gc.isenabled() else nullcontext()
