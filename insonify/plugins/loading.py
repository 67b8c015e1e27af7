"""Loads one plugin, and says in words what is wrong if it cannot be."""

import inspect
import linecache
import re
import traceback
from pathlib import Path
from typing import Any

import pluggy

from insonify.plugins import hooks
from insonify.plugins.sources import Source
from insonify_daq.errors import InputError, InsonifyError, locate, suggest

_STATED_VERSION = re.compile(r"INSONIFY_API\b[^=\n]*=\s*(\d+)")


def load(source: Source, manager: pluggy.PluginManager) -> object:
    """The module or object, registered with `manager`. A class is made into an instance."""
    try:
        plugin = source.load()
    except Exception as error:
        # A plugin that is too new usually fails at the first name that we lack, so its source is searched.
        for frame in traceback.extract_tb(error.__traceback__):
            for line in linecache.getlines(frame.filename):
                if stated := _STATED_VERSION.match(line):
                    _check_version(int(stated[1]))
        raise
    _check_version(getattr(plugin, "INSONIFY_API", 1))
    if inspect.isclass(plugin):
        plugin = plugin()
    _check_hooks(plugin, manager)
    manager.register(plugin, f"{source.name} ({source.origin})")
    return plugin


def _check_version(needed: Any) -> None:
    if not isinstance(needed, int):
        raise InputError(f"INSONIFY_API must be a whole number, such as {hooks.API_VERSION}.")
    if needed > hooks.API_VERSION:
        raise InputError(
            f"it needs version {needed} of the plugin API, and this insonify has version "
            f"{hooks.API_VERSION}. Upgrade insonify."
        )


def _check_hooks(plugin: object, manager: pluggy.PluginManager) -> None:
    known = [name for name in vars(hooks) if name.startswith("insonify_")]
    marked = [name for name in dir(plugin) if manager.parse_hookimpl_opts(plugin, name) is not None]
    for name in marked:
        if name.rstrip("s") in ("insonify_step", "insonify_filter"):  # the nearest spelling would mislead
            raise InputError(f"there is no hook {name}. Steps and filters come from insonify_processing.")
        if name not in known:
            raise InputError(f"there is no hook {name}. {suggest(name, known)}")
    for name in known:
        if hasattr(plugin, name) and name not in marked:
            raise InputError(f"its {name} is not marked as a hook. Put @sdk.hookimpl above it.")
    if not marked:
        raise InputError(
            "it has no hooks. It must be a module, class or object with a function such as insonify_methods, "
            "marked @sdk.hookimpl."
        )


def describe(error: BaseException) -> str:
    """The error, and where the plugin's own code led to it."""
    if isinstance(error, SyntaxError):
        return f"{Path(error.filename or '').name}, line {error.lineno}: {type(error).__name__}: {error.msg}"
    return str(error) if isinstance(error, InsonifyError) else locate(error)
