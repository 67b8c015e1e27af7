"""The command line. Commands import what they need when they run, so that `--help` is instant."""

import atexit
import contextlib
import gc
import logging
import os
import sys
from typing import Annotated

import typer

from insonify.cli import (
    acquiring,
    benches,
    checking,
    comparing,
    converting,
    files,
    flags,
    listing,
    measuring,
    scaffolding,
)
from insonify_daq import __version__
from insonify_daq.errors import InsonifyError

app = typer.Typer(
    help="Ultrasound acquisition and imaging. Try: insonify demo phantom",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *acquiring.COMMANDS,
    *benches.COMMANDS,
    *files.COMMANDS,
    *measuring.COMMANDS,
    *comparing.COMMANDS,
    *converting.COMMANDS,
    *listing.COMMANDS,
):
    name = command.__name__
    if name in ("demo", "scan", "replay", "serve", "reconstruct", "report", "measure"):
        command = flags.with_scheduler(command)
    app.command()(command if name in ("init", "keys") else flags.with_plugins(command))

plugin = typer.Typer(help="Write, check and list plugins.", no_args_is_help=True, rich_markup_mode=None)
plugin.command()(scaffolding.new)
plugin.command()(checking.check)
plugin.command("list")(flags.with_plugins(listing.plugins))
app.add_typer(plugin, name="plugin")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"insonify {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looks sys.stderr up each time, because the live progress line redirects it.
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        with contextlib.suppress(OSError):  # if the terminal has gone, the scan must still end in order
            print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def main(arguments: list[str] | None = None) -> None:
    """A user's mistake ends with one message and exit code 1. INSONIFY_DEBUG=1 shows its traceback."""
    if arguments is None:  # the process is ours, and need not collect its garbage as it ends
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy code page may lack µ or ×
    log, printer = logging.getLogger("insonify"), _Printer()
    log.setLevel(logging.INFO)
    log.addHandler(printer)
    try:
        app(arguments, prog_name="insonify", obj=sys.argv[1:] if arguments is None else arguments)
    except (InsonifyError, OSError, MemoryError) as error:
        if os.environ.get("INSONIFY_DEBUG"):
            raise
        reason = (
            "There is not enough memory. Use a smaller grid." if isinstance(error, MemoryError) else error
        )
        print(f"Error: {reason}", file=sys.stderr)
        sys.exit(1)
    except Exception as error:
        from insonify.plugins.registry import registry

        if os.environ.get("INSONIFY_DEBUG") or not (blame := registry().blame(error)):
            raise
        print(f"Error: {blame}\nSet INSONIFY_DEBUG=1 for the traceback.", file=sys.stderr)
        sys.exit(1)
    finally:
        log.removeHandler(printer)
