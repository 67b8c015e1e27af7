"""The command that lists what is installed: methods."""

import logging

log = logging.getLogger("insonify")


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
    for problem in registry().problems:
        log.warning(f"The plugin {problem.plugin} is not in use: {problem.reason}")


COMMANDS = (methods,)
