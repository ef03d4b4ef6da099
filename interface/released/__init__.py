"""Names of earlier releases, kept so that programs written against them go on working.

This is their one home, and nothing in the package imports from it. `install` teaches Python's
import system the tables of `names`, so an old name costs nothing until a program asks for it.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from allee.released.names import MODULES, NAMES


def _old_name(module: str, name: str) -> Any:
    """What a released module called `name`: a name of its own that moved, or its successor's."""
    if place := NAMES.get(module, {}).get(name):
        path, _, renamed = place.partition(":")
        return getattr(import_module(f"allee.{path}"), renamed or name)
    if MODULES.get(module):
        successor = import_module(f"allee.{MODULES[module]}")
        if name == "__all__":
            own = [each for each in vars(successor) if not each.startswith("_")]
            return [*own, *NAMES.get(module, ())]
        if not name.startswith("__"):
            return getattr(successor, name)
    raise AttributeError(f"module 'allee.{module}' has no attribute {name!r}")


class _Loader:
    """Gives a module its old names, after running its `source` if it still has one."""

    def __init__(self, source: Any = None) -> None:
        self.source = source

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self)["source"], name)

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes the module in its usual way."""

    def exec_module(self, module: ModuleType) -> None:
        if self.source is not None:
            self.source.exec_module(module)
        path = module.__name__.removeprefix("allee.")
        vars(module)["__getattr__"] = lambda name: _old_name(path, name)


class _Finder:
    """Finds the modules that have moved, and those that names have left."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, module = fullname.partition(".")
        loader: Any = _Loader
        if package == "allee" and module in MODULES:
            return ModuleSpec(fullname, loader(), is_package=not MODULES[module])
        if package == "allee" and module in NAMES:
            for finder in sys.meta_path:
                if finder is not self and (spec := finder.find_spec(fullname, path, target)):
                    spec.loader = loader(spec.loader)
                    return spec
        return None


def install() -> None:
    """Make the old names importable."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
