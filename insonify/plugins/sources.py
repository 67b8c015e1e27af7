"""Where plugins come from: installed entry points, and the files and folders that the user names."""

import json
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType

from insonify.plugins.hooks import GROUP
from insonify_daq.errors import FileError
from insonify_daq.text import parse_toml, read_text

# Through the environment, the service, its workers and the emulators load what their command loaded.
_NAMED = "_INSONIFY_NAMED_PLUGINS"


@dataclass(frozen=True)
class Source:
    name: str
    origin: str
    """A distribution and its version, or a path."""
    load: Callable[[], object]
    distribution: str = ""
    """Empty for a plugin that the user named by its path."""


@dataclass(frozen=True)
class Named:
    """A plugin's file or package folder."""

    path: Path
    copy: Path | None = None
    """If given, the file's code is read from here: it is the last version that loaded."""


def named() -> list[Named]:
    pairs = json.loads(os.environ.get(_NAMED, "[]"))
    return [Named(Path(path), copy and Path(copy)) for path, copy in pairs]


def set_named(plugins: Sequence[Named]) -> None:
    os.environ[_NAMED] = json.dumps([[str(each.path), each.copy and str(each.copy)] for each in plugins])


def installed_sources() -> list[Source]:
    """Our own come first, so that no other can take a built-in's name."""
    sources = [
        Source(entry.name, f"{entry.dist.name} {entry.dist.version}", entry.load, entry.dist.name)
        for entry in entry_points(group=GROUP)
        if entry.dist is not None
    ]
    return sorted(sources, key=lambda each: (each.distribution != "insonify", each.distribution, each.name))


def named_sources(plugin: Named) -> list[Source]:
    path = plugin.path
    if plugin.copy is None and path.is_dir():
        return _folder_sources(path)
    if path.suffix != ".py" or not (plugin.copy or path).is_file():
        raise FileError(f"There is no plugin at {path}. Give a .py file, or a folder with a pyproject.toml.")
    return [Source(path.stem, str(path), partial(_run_file, plugin))]


def _run_file(plugin: Named) -> ModuleType:
    # The prefix keeps a file called signal.py or numpy.py from shadowing anything.
    module = ModuleType(f"insonify_file_{plugin.path.stem.replace('.', '_')}")
    module.__file__ = str(plugin.path)
    code = compile((plugin.copy or plugin.path).read_bytes(), plugin.path, "exec", dont_inherit=True)
    sys.modules[module.__name__] = module
    exec(code, vars(module))
    return module


def _folder_sources(folder: Path) -> list[Source]:
    project = folder / "pyproject.toml"
    if not project.is_file():
        raise FileError(f"{folder} has no pyproject.toml. Give the package's top folder, or one .py file.")
    table = parse_toml(read_text(project), str(project))
    for key in ("project", "entry-points", GROUP):
        table = table[key] if isinstance(table.get(key), dict) else {}
    if not table:
        raise FileError(f"{project} names no plugin. Add one under [project.entry-points.{GROUP}].")

    def load(entry: EntryPoint) -> object:
        root = folder / "src" if (folder / "src").is_dir() else folder
        top = entry.module.partition(".")[0]
        if not Path(getattr(sys.modules.get(top), "__file__", None) or root).is_relative_to(root):
            # An installed copy was imported, and it is this one that is wanted.
            for name in [name for name in sys.modules if name.partition(".")[0] == top]:
                del sys.modules[name]
        sys.path.insert(0, str(root))
        try:
            return entry.load()
        finally:
            sys.path.remove(str(root))

    return [
        Source(name, str(folder), partial(load, EntryPoint(name, str(value), GROUP)))
        for name, value in table.items()
    ]
