"""Lets a slow method say how far it is, and be cancelled there."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[float], None] | None] = ContextVar("progress", default=None)


class Cancelled(BaseException):
    """The result is no longer wanted. It is no `Exception`, so that a method's own handlers let it pass."""


def report_progress(fraction: float) -> None:
    """Say that `fraction` of the work is done. Raises `Cancelled` if the user has cancelled it."""
    if listener := _listener.get():
        listener(fraction)


def current_listener() -> Callable[[float], None]:
    """Whoever listens now, for work that rescales the progress of its parts."""
    return _listener.get() or (lambda fraction: None)


@contextmanager
def listening(listener: Callable[[float], None]) -> Iterator[None]:
    """Pass the progress of the work done in this block to `listener`, which any thread may call."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
