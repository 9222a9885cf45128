"""Public names that are imported on first use, so that the command line starts quickly."""

import importlib
import sys
from collections.abc import Callable, Mapping


def exports(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """A package's ``__getattr__`` and ``__dir__``. ``homes`` maps modules to their names."""
    where = {name: module for module, names in homes.items() for name in names.split()}

    def get(name: str) -> object:
        if name not in where:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(importlib.import_module(f"{package}.{where[name]}"), name)
        setattr(sys.modules[package], name, value)
        return value

    return get, lambda: sorted(where)


class Deferred:
    """A class attribute that stands for a public name of a package, looked up when it is read."""

    def __init__(self, package: str, name: str) -> None:
        self._package, self._name = package, name

    def __get__(self, instance: object, owner: type) -> object:
        return getattr(importlib.import_module(self._package), self._name)
