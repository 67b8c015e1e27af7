"""The commands that list what is installed: methods, and plugin list."""

import textwrap
from typing import Annotated, Any

import typer

_WRAP: dict[str, Any] = {"width": 100, "subsequent_indent": "    ", "break_on_hyphens": False}


def methods() -> None:
    """List the methods and processing steps, with their options."""
    from insonify.plugins.registry import registry
    from insonify_daq.options import option_help

    catalogue = registry().catalogue
    for heading, entries in (("Methods", catalogue.methods), ("Processing", catalogue.processing)):
        print(heading)
        for name, entry in sorted(entries.items()):
            aliases = ", ".join(getattr(entry, "aliases", ()))
            print(f"\n  {name}{f' (also {aliases})' if aliases else ''}: {entry.summary}")
            for option in option_help(entry.options):
                print(f"    {option.name} ({option.kind}; {option.default})\n        {option.text}".rstrip())
        print()


def plugins(
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 if any has a problem.")] = False,
) -> None:
    """List the plugins: where each came from, what it provides, and why any is not in use."""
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
