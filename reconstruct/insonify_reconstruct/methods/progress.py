"""Lets a slow method say how far it is, show what it has so far, and be cancelled there."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

Preview = Callable[[], Any]
"""Gives the image so far, as a migration would return it."""


@dataclass
class _Listener:
    tell: Callable[[float], None]
    fraction: float = 0.0

    def __call__(self, fraction: float) -> None:
        self.fraction = fraction
        self.tell(fraction)


_listener: ContextVar[_Listener | None] = ContextVar("progress", default=None)
_viewer: ContextVar[Callable[[Preview], None] | None] = ContextVar("viewer", default=None)


class Cancelled(BaseException):
    """The result is no longer wanted. It is no `Exception`, so that a method's own handlers let it pass."""


def report_progress(fraction: float, preview: Preview | None = None) -> None:
    """Say that `fraction` of the work is done. Raises `Cancelled` if the user has cancelled it.

    `preview` gives the image so far. It is called at once or not at all, and only when a page can show it.
    """
    if listener := _listener.get():
        listener(fraction)
    if preview is not None and (viewer := _viewer.get()):
        viewer(preview)


def keep_alive() -> None:
    """Report the last fraction again, while waiting for work that is done elsewhere."""
    if listener := _listener.get():
        listener(listener.fraction)


def current_listener() -> Callable[[float], None]:
    """Whoever listens now, for work that rescales the progress of its parts."""
    return _listener.get() or (lambda fraction: None)


@contextmanager
def listening(listener: Callable[[float], None]) -> Iterator[None]:
    """Pass the progress of the work done in this block to `listener`, which any thread may call."""
    token = _listener.set(_Listener(listener))
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def progress_between(first: float, last: float) -> Iterator[None]:
    """What this block reports from 0 to 1 counts as the part of the whole from `first` to `last`."""
    outer = current_listener()
    with listening(lambda fraction: outer(first + fraction * (last - first))):
        yield


@contextmanager
def viewing(viewer: Callable[[Preview], None] | None) -> Iterator[None]:
    """Offer the previews of the work done in this block to `viewer`, or to nobody."""
    token = _viewer.set(viewer)
    try:
        yield
    finally:
        _viewer.reset(token)


@contextmanager
def finishing_previews(finish: Callable[[Any], Any]) -> Iterator[None]:
    """Pass the previews of this block through `finish`."""
    outer = _viewer.get()
    with viewing(outer and (lambda preview: outer(lambda: finish(preview())))):
        yield
