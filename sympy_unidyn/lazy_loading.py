"""Loading each subpackage when one of its public names is first used."""

import ast
from contextvars import Context
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

import sympy as sp


def _public_names(module: str) -> list[str]:
    """A module's ``__all__``, a plain list. It is read from the source, if there is one, without running it."""
    source = find_spec(module).loader.get_source(module)  # type: ignore[union-attr]
    for statement in ast.parse(source or "").body:
        if isinstance(statement, ast.Assign) and getattr(statement.targets[0], "id", "") == "__all__":
            return ast.literal_eval(statement.value)
    return import_module(module).__all__


def loaded(module: str) -> ModuleType:
    """Import a module. Its constants must not depend on a ``size_limit`` or ``evaluate(False)`` around the call."""
    with sp.evaluate(True):
        return Context().run(import_module, module)


@cache
def _homes_of(package: str, subpackages: tuple[str, ...]) -> dict[str, str]:
    modules = [f"{package}.{name}" for name in subpackages]
    return {name: module for module in modules for name in _public_names(module)}


class LazyPackage(ModuleType):
    """A package whose public names are ``_OWN_NAMES`` and those that its ``_SUBPACKAGES`` list."""

    _OWN_NAMES: tuple[str, ...]
    _SUBPACKAGES: tuple[str, ...]

    @property
    def _homes(self) -> dict[str, str]:
        return _homes_of(self.__name__, self._SUBPACKAGES)

    @property
    def __dict__(self) -> dict[str, object]:  # type: ignore[override]
        """Everything, loaded: ``vars`` of the package is the namespace in which an ``srepr`` is read back."""
        for name in self._homes:
            getattr(self, name)
        return super().__dict__

    @property
    def __all__(self) -> list[str]:
        return [*self._OWN_NAMES, *self._homes]

    def __getattr__(self, name: str) -> object:
        if not name.startswith("_"):
            if name in self._homes:
                value = super().__dict__[name] = getattr(loaded(self._homes[name]), name)
                return value
            if name.isidentifier() and find_spec(f"{self.__name__}.{name}"):
                return loaded(f"{self.__name__}.{name}")
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}", name=name, obj=self)

    def __setattr__(self, name: str, value: object) -> None:
        # Python binds a subpackage to its name once it is loaded, but `operators` is also a function.
        if not (isinstance(value, ModuleType) and name in self._homes):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dict__, *self.__all__})

    def __reduce__(self) -> tuple:
        # cloudpickle, which sends a notebook's functions to workers, knows only plain modules.
        return import_module, (self.__name__,)
