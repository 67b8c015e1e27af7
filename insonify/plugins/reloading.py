"""Reloads plugin files when they are saved, keeping the last version that loaded.

A new version is first tried in a process of its own, so one that hangs or crashes as it loads harms nothing.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

from msgspec import Struct

from insonify.plugins.registry import Registry, replace_named
from insonify.plugins.sources import Named, named, set_named
from insonify_daq.errors import InputError, InsonifyError
from insonify_daq.processes import Child, PeerGoneError, connect_to_parent

_POLL = 0.2
_LONGEST_LOAD = 60.0


class _Trial(Struct):
    plugins: list[tuple[str, str | None]]


class _Verdict(Struct):
    problem: str


class Reloader:
    """From now on this process and its children load copies of the named files, which only it replaces."""

    def __init__(self) -> None:
        self.error = ""
        """Why the saved version of a file is not the one in use."""
        self.reloads = 0
        self._problems: dict[Path, str] = {}
        self._closed = threading.Event()
        self._seen = {each.path: _read(each.path) or b"" for each in named() if each.path.is_file()}
        self._folder = TemporaryDirectory(prefix="insonify-plugins-") if self._seen else None
        self._copies = 0
        self._thread: threading.Thread | None = None
        set_named([self._copied(each.path) if each.path in self._seen else each for each in named()])

    def watch(self, on_change: Callable[[bool], None]) -> None:
        """Another thread calls `on_change` after each save, with whether the registry has changed."""
        if self._seen:
            self._thread = threading.Thread(target=self._watch, args=(on_change,), daemon=True)
            self._thread.start()

    def _copied(self, path: Path) -> Named:
        self._copies += 1
        copy = Path(self._folder.name if self._folder else "", f"{self._copies}.py")
        copy.write_bytes(self._seen[path])
        return Named(path, copy)

    def _watch(self, on_change: Callable[[bool], None]) -> None:
        latest: dict[Path, bytes | None] = {}
        while not self._closed.wait(_POLL):
            for path, seen in self._seen.items():
                # Editors save in several steps, so a file must read the same twice.
                code, before = _read(path), latest.get(path)
                latest[path] = code
                if code is not None and code == before != seen:
                    self._seen[path] = code
                    on_change(self._reload(path))

    def _reload(self, path: Path) -> bool:
        plugins = [self._copied(path) if each.path == path else each for each in named()]
        try:
            self._try(plugins, path)
            replace_named(plugins)
        except InsonifyError as error:
            self._problems[path] = f"{str(error).rstrip('.')}. Its last good version is in use."
        else:
            self._problems.pop(path, None)
            self.reloads += 1
        self.error = " ".join(self._problems.values())
        return path not in self._problems

    def _try(self, plugins: list[Named], path: Path) -> None:
        child, deadline = Child(f"{__name__}:main", _Verdict), time.monotonic() + _LONGEST_LOAD
        try:
            child.send(_Trial([(str(each.path), str(each.copy) if each.copy else None) for each in plugins]))
            while not (received := child.receive(_POLL)):
                if self._closed.is_set() or time.monotonic() > deadline or _read(path) != self._seen[path]:
                    raise InputError(f"The plugin {path.name} did not finish loading")
        except PeerGoneError:
            raise InputError(f"The plugin {path.name} brought its process down as it loaded") from None
        finally:
            child.stop(0)
        if received[0].problem:
            raise InputError(received[0].problem)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        if self._thread:
            self._thread.join()
        if self._folder:
            self._folder.cleanup()


def _read(path: Path) -> bytes | None:
    with suppress(OSError):
        return path.read_bytes()
    return None


def main() -> None:
    channel = connect_to_parent(_Trial)
    trial, _ = channel.wait()
    try:
        plugins = [Named(Path(path), Path(copy) if copy else None) for path, copy in trial.plugins]
        Registry(plugins, quiet=True).check_named()
        channel.send(_Verdict(""))
    except InsonifyError as error:
        channel.send(_Verdict(str(error)))
