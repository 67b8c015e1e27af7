"""Lets a module export names that are imported on first use, so that importing it stays quick."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any


def lazy_exports(namespace: dict[str, Any], sources: Mapping[str, Sequence[str]]) -> Callable[[str], Any]:
    """A module-level `__getattr__` that finds each name in the module under which `sources` lists it."""
    homes = {name: module for module, names in sources.items() for name in names}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {namespace['__name__']!r} has no attribute {name!r}")
        # As `from home import name` does, which also finds a submodule.
        return namespace.setdefault(name, getattr(__import__(homes[name], fromlist=[name]), name))

    return find
