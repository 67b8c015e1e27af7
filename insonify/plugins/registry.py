"""Finds plugins through the `insonify` entry-point group, one at a time, so that a broken one stops no other."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import entry_points
from typing import Any

import pluggy

from insonify.plugins import builtin, hooks
from insonify_daq.formats.reader import Reader
from insonify_daq.instruments.roles import Driver
from insonify_reconstruct.methods.catalogue import Catalogue
from insonify_reconstruct.methods.contract import Filter, Method, Step
from insonify_sim import Emulator, SampleKind


@dataclass(frozen=True)
class Problem:
    plugin: str
    reason: str


class Registry:
    """What the installed plugins provide. Each hook is called only when its results are first needed."""

    def __init__(self) -> None:
        self.problems: list[Problem] = []
        self._manager = pluggy.PluginManager(hooks.GROUP)
        self._manager.add_hookspecs(hooks)
        self._manager.register(builtin, "insonify")
        for entry in sorted(entry_points(group=hooks.GROUP), key=lambda entry: entry.name):
            try:
                self._manager.register(entry.load(), entry.name)
            except (Exception, SystemExit) as error:
                self.problems.append(Problem(entry.name, f"{type(error).__name__}: {error}"))

    def _collect(self, hook: str, kinds: tuple[type, ...], key: str = "name") -> dict[str, Any]:
        found: dict[str, Any] = {}
        for implementation in getattr(self._manager.hook, hook).get_hookimpls():
            plugin = implementation.plugin_name
            try:
                for item in implementation.function():
                    if not isinstance(item, kinds):
                        raise TypeError(f"{hook} returned a {type(item).__name__}")
                    name = getattr(item, key)
                    if found.setdefault(name, item) is not item:
                        self.problems.append(Problem(plugin, f"the name {name!r} is already taken"))
            except Exception as error:
                self.problems.append(Problem(plugin, f"{type(error).__name__}: {error}"))
        return found

    @cached_property
    def catalogue(self) -> Catalogue:
        return Catalogue(
            self._collect("insonify_methods", (Method,)), self._collect("insonify_processing", (Step, Filter))
        )

    @cached_property
    def drivers(self) -> Mapping[str, Driver]:
        return self._collect("insonify_drivers", (Driver,))

    @cached_property
    def emulators(self) -> Mapping[str, Emulator]:
        return self._collect("insonify_emulators", (Emulator,), "driver")

    @cached_property
    def samples(self) -> Mapping[str, SampleKind]:
        return self._collect("insonify_samples", (SampleKind,))

    @cached_property
    def readers(self) -> Mapping[str, Reader]:
        return self._collect("insonify_readers", (Reader,))


@cache
def registry() -> Registry:
    """The process's one registry, built on first use."""
    return Registry()
