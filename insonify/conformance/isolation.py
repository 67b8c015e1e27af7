"""Runs the checks in another process, so that a plugin that hangs or crashes becomes a failed row."""

import faulthandler
import os
import re
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import msgspec

import insonify_daq
import insonify_reconstruct
from insonify.conformance.results import Check
from insonify_daq.errors import InputError, InsonifyError
from insonify_daq.processes import Child, PeerGoneError, connect_to_parent

_LEAST_LOADING_TIME = 60.0
_MOST_PRINTED = 2000
_OWN = (
    Path(__file__).parents[1],
    *(Path(p.__file__ or "").parent for p in (insonify_daq, insonify_reconstruct)),
)
_LIBRARIES = {"numpy", "scipy", "numba", "h5py", "pydantic"}


class _Request(msgspec.Struct):
    target: str
    options: dict[str, str]
    skip: int
    """How many subjects earlier processes began."""
    patience: float
    dump: str
    """The file in which the interpreter says where it was when it crashed or ran out of time."""
    output: str
    """The file that takes what the plugin prints, which would otherwise break up the table."""


class _Began(msgspec.Struct, tag=True):
    subject: str


class _Found(msgspec.Struct, tag=True):
    check: Check


class _Ended(msgspec.Struct, tag=True):
    refusal: str = ""


def check_apart(
    target: str, options: Mapping[str, str], patience: float, printed: Callable[[str], None] = print
) -> Iterator[Check]:
    """`patience` is how many seconds one row may take. At the end, `printed` gets what the plugin printed."""
    begun = 0
    with tempfile.TemporaryDirectory() as folder, _collected(Path(folder, "output.txt"), printed) as output:
        dump = Path(folder, "stack.txt")
        while True:
            dump.write_bytes(b"")
            child, subject, case = Child(f"{__name__}:serve", _Began | _Found | _Ended), None, None
            try:
                child.send(_Request(target, dict(options), begun, patience, str(dump), str(output)))
                while not isinstance(message := child.wait()[0], _Ended):
                    if isinstance(message, _Began):
                        begun, subject, case = begun + 1, message.subject, None
                    else:
                        case = message.check.case
                        yield message.check
                if message.refusal:
                    raise InputError(message.refusal)
                return
            except PeerGoneError:
                fate = _fate(child.stop(), dump.read_text("utf-8", "replace"), patience)
            finally:
                child.stop(1.0)
            if subject is None:
                raise InputError(f"{target} did not load: {fate}.")
            yield Check(subject, f"in or after {case}" if case else "first case", "runs", False, fate)


@contextmanager
def _collected(path: Path, printed: Callable[[str], None]) -> Iterator[Path]:
    """Hands on the end of what is written to the file, since that is nearest to a failure."""
    path.touch()
    try:
        yield path
    finally:
        with path.open("rb") as file:
            skipped = file.seek(max(path.stat().st_size - _MOST_PRINTED, 0))
            text = file.read().decode(errors="replace")
        if text.strip():
            printed("...\n" + text.split("\n", 1)[-1] if skipped else text)


def _where(dump: str) -> str:
    """The innermost line that is neither insonify's nor a library's. A dump names files, and not modules."""
    standard = Path(sysconfig.get_path("stdlib"))

    def foreign(path: Path) -> bool:
        in_standard = path.is_relative_to(standard) and "site-packages" not in path.parts
        known = any(map(path.is_relative_to, _OWN)) or _LIBRARIES & set(path.parts)
        return not (in_standard or known or path.name.startswith("<"))

    places = re.findall(r'File "(.*)", line (\d+)', dump)
    chosen = [place for place in places if foreign(Path(place[0]))] or places
    return f" in {chosen[0][0]}, line {chosen[0][1]}" if chosen else ""


def _fate(code: int, dump: str, patience: float) -> str:
    where = _where(dump)
    if dump.startswith("Timeout"):
        return f"it hangs{where}: no result came in {patience:g} s. If it is only slow, raise --timeout"
    if dump:
        return f"it crashed the interpreter{where}: look for an index out of range in compiled code"
    return f"it ended the process, with exit code {code}"


def serve() -> None:
    from insonify.conformance.suite import check_subject, require_known, title
    from insonify.plugins.targets import find_target

    parent = connect_to_parent(_Request)
    request: _Request = parent.wait()[0]
    with Path(request.output).open("ab") as output:
        os.dup2(output.fileno(), 1)
    if hasattr(sys.stdout, "reconfigure"):  # by lines, so that a crash loses nothing
        sys.stdout.reconfigure(encoding="utf-8", errors="replace", line_buffering=True)
    with Path(request.dump).open("w") as dump:

        def allow(seconds: float) -> None:
            # This watchdog needs no interpreter lock, so it also ends a loop in compiled code.
            faulthandler.dump_traceback_later(seconds, file=dump, exit=True)

        faulthandler.enable(dump)
        allow(max(request.patience, _LEAST_LOADING_TIME))
        try:
            subjects = find_target(request.target)
            require_known(subjects, request.options)
        except InsonifyError as error:
            parent.send(_Ended(str(error)))
            return
        for subject in subjects[request.skip :]:
            parent.send(_Began(title(subject)))
            allow(request.patience)
            for check in check_subject(subject, request.options, typed=True):
                parent.send(_Found(check))
                allow(request.patience)
        parent.send(_Ended())
