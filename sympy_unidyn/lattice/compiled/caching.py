"""Numba's cache of compiled kernels, made so that its failure costs a compilation and never a run."""

from contextlib import suppress

from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher


class _ForgivingCache(FunctionCache):
    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a file that is empty or cut short can raise nearly anything
            with suppress(OSError):
                self.flush()  # an empty index, so that the new compilation is saved
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(Exception):  # a full disk or quota, or a damaged index that could not be replaced
            super().save_overload(signature, compiled)


def cached(dispatcher: Dispatcher) -> Dispatcher:
    """What ``cache=True`` does. Numba has no public way to give a function another kind of cache."""
    with suppress(RuntimeError, OSError):  # no directory can be written
        dispatcher._cache = _ForgivingCache(dispatcher.py_func)
    return dispatcher
