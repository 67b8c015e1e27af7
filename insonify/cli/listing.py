"""The commands that list what is installed: methods, and plugin list."""

import textwrap
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from insonify_daq.errors import InputError, suggest

_WRAP: dict[str, Any] = {"width": 100, "subsequent_indent": "    ", "break_on_hyphens": False}


def methods(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="Show only this one.")] = None,
) -> None:
    """List methods, steps, measurements and file formats.

    Each comes with its options.
    """
    from insonify.plugins.registry import names_of, registry
    from insonify.setup import MEASUREMENTS

    catalogue = registry().catalogue
    sections: dict[str, Mapping[str, Any]] = {
        "Methods, for --method and --set, or a setup's [method]": catalogue.methods,
        "Processing, for a setup's [[processing]]": catalogue.processing,
        "Measurements, for `insonify measure` and its --set, or a setup's [measure]": MEASUREMENTS,
        "File formats, recognised by content, with their options for --read": registry().readers,
    }
    known = [each for entries in sections.values() for entry in entries.values() for each in names_of(entry)]
    if name is not None and name not in known:
        raise InputError(f"No method, step, measurement or format is named {name!r}. {suggest(name, known)}")
    for heading, entries in sections.items():
        shown = [entries[key] for key in sorted(entries) if name in (None, *names_of(entries[key]))]
        if shown:
            print(heading, *map(_described, shown), sep="\n\n", end="\n\n")


def _described(entry: Any) -> str:
    from insonify.plugins.registry import names_of
    from insonify_daq.options import option_help

    name, *aliases = names_of(entry)
    also = f" (also {', '.join(aliases)})" if aliases else ""
    lines = [textwrap.fill(f"  {name}{also}: {entry.summary}", **_WRAP)]
    for option in option_help(entry.options):
        lines.append(f"    {option.name} ({option.kind}; {option.default})")
        lines += textwrap.wrap(option.text, 100, initial_indent=" " * 8, subsequent_indent=" " * 8)
    return "\n".join(lines)


def plugins(
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 if any has a problem.")] = False,
) -> None:
    """List the plugins and what each provides.

    It also says where each came from, and why any is not in use.
    """
    from insonify.plugins.registry import KINDS, Registry, name_of
    from insonify.plugins.sources import named

    found = Registry(named(), quiet=True).everything()
    for plugin in found:
        print(f"{plugin.source.name} ({plugin.source.origin})")
        for kind, noun in KINDS.items():
            if names := [name_of(item) for item in plugin.provided if isinstance(item, kind)]:
                print(textwrap.fill(f"  {noun}{'s' * (len(names) > 1)}: {', '.join(names)}", **_WRAP))
        for problem in plugin.problems:
            print(f"  FAILED: {problem}")
    if strict and any(plugin.problems for plugin in found):
        raise typer.Exit(1)


COMMANDS = (methods,)
