"""What the plugins provide. They load one at a time, so that a broken one stops no other."""

import logging
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import pluggy

from insonify.plugins import builtin, hooks, loading
from insonify.plugins.sources import Named, Source, installed_sources, named, named_sources, set_named
from insonify_daq import __version__
from insonify_daq.errors import InputError
from insonify_daq.formats.reader import Reader
from insonify_daq.instruments.roles import Driver
from insonify_daq.options import Options
from insonify_daq.processes import is_child
from insonify_reconstruct.methods.catalogue import Catalogue
from insonify_reconstruct.methods.contract import Filter, Method, Step
from insonify_sim import Emulator, SampleKind

KINDS = {
    Method: "method",
    Step: "step",
    Filter: "filter",
    Driver: "driver",
    Emulator: "emulator",
    SampleKind: "sample",
    Reader: "reader",
}


@dataclass
class Plugin:
    source: Source
    loaded: object | None = None
    provided: list[Any] = field(default_factory=list)
    """What is in use, from the hooks that have been called so far."""
    problems: list[str] = field(default_factory=list)


class Registry:
    """Each hook is called only when its results are first needed."""

    def __init__(self, paths: Sequence[Named] = (), *, quiet: bool = False) -> None:
        self._quiet = quiet
        self._manager = pluggy.PluginManager(hooks.GROUP)
        self._manager.add_hookspecs(hooks)
        own = Source("core", f"insonify {__version__}", lambda: builtin, "insonify")
        by_path = [source for each in paths for source in named_sources(each)]
        # A package's folder stands in for its installed copy.
        folders = {source.name for source in by_path if Path(source.origin).is_dir()}
        installed = [s for s in installed_sources() if s.distribution == "insonify" or s.name not in folders]
        self.plugins = [Plugin(source) for source in (own, *installed, *by_path)]
        for plugin in self.plugins:
            try:
                plugin.loaded = loading.load(plugin.source, self._manager)
            except (Exception, SystemExit) as error:
                self._fault(plugin, loading.describe(error))

    def _fault(self, plugin: Plugin, reason: str) -> None:
        plugin.problems.append(reason)
        if plugin.source.distribution:  # one that the user named is an error instead
            self._tell(logging.WARNING, f"The plugin {plugin.source.name} ({plugin.source.origin}): {reason}")

    def _tell(self, level: int, text: str) -> None:
        if not self._quiet:
            logging.getLogger("insonify").log(level, text)

    def _collect(self, hook: str, *kinds: type) -> dict[str, Any]:
        functions = {
            id(each.plugin): each.function for each in getattr(self._manager.hook, hook).get_hookimpls()
        }
        owners: dict[str, tuple[Plugin, Any]] = {}
        for plugin in self.plugins:
            try:
                function = functions.get(id(plugin.loaded), tuple)
                items = _checked(function(), hook, kinds)
            except (Exception, SystemExit) as error:
                self._fault(plugin, loading.describe(error))
                continue
            for item in items:
                self._claim(owners, plugin, item)
        return {name: item for name, (_, item) in owners.items() if name == name_of(item)}

    def _claim(self, owners: dict[str, tuple[Plugin, Any]], plugin: Plugin, item: Any) -> None:
        """The first keeps a name, unless the user named the second by its path. Either way it is told."""
        names = names_of(item)
        for name in names:
            if name not in owners:
                continue
            owner, held = owners[name]
            what, where = f"{KINDS[type(item)]} {name!r}", owner.source.origin
            if plugin.source.distribution or not owner.source.distribution:
                self._fault(plugin, f"its {what} is not in use, because {where} has that name. Rename one.")
                return
            self._tell(logging.WARNING, f"The {what} of {plugin.source.origin} replaces that of {where}.")
            owner.provided = [each for each in owner.provided if each is not held]
            for taken in [taken for taken, (_, each) in owners.items() if each is held]:
                del owners[taken]
        owners.update(dict.fromkeys(names, (plugin, item)))
        plugin.provided.append(item)

    @cached_property
    def catalogue(self) -> Catalogue:
        return Catalogue(
            self._collect("insonify_methods", Method), self._collect("insonify_processing", Step, Filter)
        )

    @cached_property
    def drivers(self) -> Mapping[str, Driver]:
        return self._collect("insonify_drivers", Driver)

    @cached_property
    def emulators(self) -> Mapping[str, Emulator]:
        return self._collect("insonify_emulators", Emulator)

    @cached_property
    def samples(self) -> Mapping[str, SampleKind]:
        return self._collect("insonify_samples", SampleKind)

    @cached_property
    def readers(self) -> Mapping[str, Reader]:
        return self._collect("insonify_readers", Reader)

    def everything(self) -> list[Plugin]:
        """The plugins, once every hook has been called."""
        _ = self.catalogue, self.drivers, self.emulators, self.samples, self.readers
        return self.plugins

    def check_named(self) -> None:
        """Raises an error if a plugin that the user named by its path has a problem."""
        for plugin in self.everything():
            if plugin.problems and not plugin.source.distribution:
                raise InputError(f"The plugin {Path(plugin.source.origin).name}: {' '.join(plugin.problems)}")

    def blame(self, error: Exception) -> str | None:
        """The error in words, if it was raised in the code of a plugin that is not ours."""
        frames = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
        for plugin in self.plugins:
            module = getattr(plugin.loaded, "__name__", type(plugin.loaded).__module__).partition(".")[0]
            if plugin.source.distribution != "insonify" and module in {n.partition(".")[0] for n in frames}:
                return f"The plugin {plugin.source.name} failed in {loading.describe(error)}"
        return None


def name_of(item: Any) -> str:
    return item.driver if isinstance(item, Emulator) else item.name


def names_of(item: Any) -> tuple[str, ...]:
    """Its name, and then its aliases."""
    return (name_of(item), *getattr(item, "aliases", ()))


def _checked(result: Any, hook: str, kinds: tuple[type, ...]) -> list[Any]:
    wanted = " or ".join(f"sdk.{kind.__name__}" for kind in kinds)
    if result is None or isinstance(result, kinds):
        raise InputError(f"{hook} must return a list of {wanted}.")
    items = list(result)
    for item in items:
        if type(item) not in kinds:
            raise InputError(f"{hook} returned a {type(item).__name__} in place of an {wanted}.")
        if not (isinstance(name_of(item), str) and name_of(item).strip()):
            raise InputError(f"{hook} returned something with no name.")
        options = getattr(item, "options", Options)
        if not (isinstance(options, type) and issubclass(options, Options)):
            raise InputError(f"the options of {name_of(item)} must be a subclass of sdk.Options.")
        if isinstance(item, Method) and options.__module__.partition(".")[0] != "insonify_plugins":
            options.model_json_schema()  # the page's forms need it, and must not fail for all because of one
    return items


@cache
def registry() -> Registry:
    """The process's one registry, built on first use. Its problems are told once, by the command itself."""
    return Registry(named(), quiet=is_child())


def use_plugins(paths: Sequence[Path]) -> None:
    """Load these files and folders too, here and in every process that this one starts."""
    before = named()
    wanted = [Named(path) for path in dict.fromkeys(path.resolve() for path in paths)]
    replace_named([*(each for each in before if each not in wanted), *wanted])


def replace_named(plugins: Sequence[Named]) -> None:
    """If any of them fails to load, this raises an error and changes nothing."""
    before = named()
    set_named(plugins)
    registry.cache_clear()
    try:
        registry().check_named()
    except BaseException:
        set_named(before)
        registry.cache_clear()
        raise
