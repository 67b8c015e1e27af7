"""Finds what `insonify plugin check` is asked to check."""

import re
from pathlib import Path
from typing import Any

from insonify.plugins.registry import Plugin, name_of, names_of, registry, use_plugins
from insonify_daq.errors import InputError, suggest
from insonify_daq.formats.reader import Reader
from insonify_daq.instruments.roles import Driver
from insonify_reconstruct.methods.contract import Filter, Method, Step

Checkable = Method | Step | Filter | Driver | Reader


def find_target(text: str) -> list[Checkable]:
    """What a .py file, a package folder or an installed name provides. A path is loaded into this process.

    A bare word is a folder only if it holds a pyproject.toml, so that a folder of data cannot hide a name.
    """
    path = Path(text)
    if path.suffix == ".py" or path.name != text or (path / "pyproject.toml").is_file():
        use_plugins([path])
        return _provided([p for p in registry().everything() if p.source.origin == str(path.resolve())], text)
    plugins = registry().everything()
    items = [item for plugin in plugins for item in plugin.provided if isinstance(item, Checkable)]
    whole = [p for p in plugins if _plain(text) in (_plain(p.source.name), _plain(p.source.distribution))]
    named = [item for item in items if text in names_of(item)]
    # A built-in's name means that one thing. Another package's name means all that it provides.
    if named and all(plugin.source.distribution == "insonify" for plugin in whole):
        return named
    if whole:
        return _provided(whole, text)
    known = {*map(name_of, items), *(plugin.source.name for plugin in plugins)}
    raise InputError(
        f"No plugin is installed as {text!r}, and it is no folder or .py file. {suggest(text, known)}"
    )


def _plain(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name.lower())


def _provided(plugins: list[Plugin], text: str) -> list[Any]:
    for plugin in plugins:
        if plugin.problems:
            raise InputError(f"The plugin {plugin.source.name}: {' '.join(plugin.problems)}")
    items = [item for plugin in plugins for item in plugin.provided if isinstance(item, Checkable)]
    if not items:
        raise InputError(f"{text} provides no method, step, filter, driver or reader to check.")
    return items
