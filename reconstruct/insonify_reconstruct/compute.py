"""How hot loops are compiled and spread over the cores.

Kernels release the GIL and run on a plain thread pool. Unlike numba's own threading layers, that is safe
when two reconstructions run at once, and it lets FFTs and kernels share one pass over the cache.
"""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

KERNEL_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy"}
_inside = threading.local()
_QUIET_SECONDS = 10.0


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function with numba on first use, cached on disk wherever a folder is writable."""
    from numba import njit

    _announce_compiling()
    compiled = njit(**KERNEL_OPTIONS)(function)
    with suppress(RuntimeError):  # numba found no writable folder
        try:
            from insonify_reconstruct.kernel_cache import KernelCache

            compiled._cache = KernelCache(function)
        except (ImportError, AttributeError, TypeError):  # ours builds on parts of numba that may change
            compiled.enable_caching()
    return compiled


@cache
def _announce_compiling() -> None:
    """Log each spell of compiling once, so that the first use of a method does not seem to hang."""
    from numba.core import event

    def on_start(listener: Any, _: Any) -> None:
        if not listener.depth and time.monotonic() - listener.ended > _QUIET_SECONDS:
            logging.getLogger("insonify").info("Compiling kernels. This is needed only on first use.")
        listener.depth += 1

    def on_end(listener: Any, _: Any) -> None:
        listener.depth, listener.ended = max(listener.depth - 1, 0), time.monotonic()

    methods = {"on_start": on_start, "on_end": on_end, "depth": 0, "ended": -float("inf")}
    event.register("numba:compile", type("Announcer", (event.Listener,), methods)())


def thread_count() -> int:
    """The cores that this process may use, or `INSONIFY_THREADS` if that is set."""
    setting = os.environ.get("INSONIFY_THREADS", "")
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a pool's threads do not survive a user's fork.
    return ThreadPoolExecutor(thread_count(), "insonify", lambda: setattr(_inside, "pool", True))


def parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`[function(item) for item in items]`, on all cores."""
    work = list(items)
    if len(work) < 2 or thread_count() == 1 or hasattr(_inside, "pool"):
        return [function(item) for item in work]
    futures = [submit(function, item) for item in work]
    try:
        return [future.result() for future in futures]
    except BaseException:
        abandon(futures)
        raise


def submit(function: Callable[[Item], Result], item: Item, *, here: bool = False) -> Future[Result]:
    """Start one call on the pool. One that is made `here`, or from within the pool, is over on return."""
    if not (here or hasattr(_inside, "pool")):
        return _pool(os.getpid()).submit(copy_context().run, function, item)
    done: Future[Result] = Future()
    done.set_result(function(item))
    return done


def abandon(futures: Iterable[Future[Any]]) -> None:
    """No task may still be writing to the caller's buffers once an error reaches it."""
    for future in [future for future in futures if not future.cancel()]:
        future.exception()


def chunks(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover `range(count)`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
