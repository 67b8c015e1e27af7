"""Errors whose message is written for the user: it names the cause and the remedy."""

import re
import sys
import traceback
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

_HOST = re.compile(r"insonify(_daq|_reconstruct|_sim)?|pluggy|typer|click|importlib_metadata")
_LONGEST_MESSAGE = 400


class InsonifyError(Exception):
    """A problem that the user can mend. The command line prints it without a traceback."""

    _instrument = ""
    """The name in the setup of the instrument that caused it, once the scan knows. It is not for programs."""


class InputError(InsonifyError, ValueError):
    """A setup, option, flag or argument is wrong, or past a stated limit."""


class FileError(InsonifyError):
    """A file cannot be read or written."""


class StreamError(InsonifyError):
    """The frame stream cannot be opened, or its peer has gone."""


class InstrumentError(InsonifyError):
    """An instrument cannot be reached, refused a command or reports a fault."""


class PassingFaultError(InstrumentError):
    """A fault that reconnecting and trying again may cure: a timeout, a cut block, a lost link."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to a wrong one, or else lists them all."""
    choices = sorted(known)
    if close := get_close_matches(word.lower(), choices, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."


def locate(error: BaseException) -> str:
    """An unexpected error on one line, with the last place that led to it in the plugin that we called."""
    places = [
        (str(frame.f_globals.get("__name__")).partition(".")[0], Path(frame.f_code.co_filename).name, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    theirs = (name for name, *_ in places if not (_HOST.fullmatch(name) or name in sys.stdlib_module_names))
    plugin = next(theirs, None)
    own = [place for place in places if place[0] == plugin] or places
    where = "".join(f"{file}, line {line}: " for _, file, line in own[-1:])
    return f"{where}{type(error).__name__}: {' '.join(str(error).split())[:_LONGEST_MESSAGE]}"
