"""Runs tasks on this machine's cores, or on the user's cluster, and gives their results in order."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

from insonify_reconstruct import compute
from insonify_reconstruct.methods.progress import keep_alive
from insonify_reconstruct.tasks.resuming import Finished

Task = TypeVar("Task")
Result = TypeVar("Result")

# In the environment, so that the service and its workers inherit it.
SCHEDULER = "_INSONIFY_SCHEDULER"
_POLL = 0.1
on_worker: ContextVar[bool] = ContextVar("on_worker", default=False)


class Runner(Protocol):
    @property
    def room(self) -> int:
        """How many tasks may be under way."""

    def submit(self, task: Any) -> Any: ...

    def result(self, ticket: Any, timeout: float) -> Any:
        """Raises `TimeoutError` while it is not ready."""

    def abandon(self, tickets: list[Any]) -> None: ...


class _Threads:
    def __init__(self, function: Callable[[Any], Any], at_once: int | None) -> None:
        self._function, self.room = function, min(at_once or 2**30, compute.thread_count())

    def submit(self, task: Any) -> Future[Any]:
        return compute.submit(self._function, task, here=self.room == 1)

    def result(self, ticket: Future[Any], timeout: float) -> Any:
        ticket.exception(timeout)  # so that the task's own TimeoutError is not taken for ours
        if isinstance(error := ticket.exception(), TimeoutError):
            raise RuntimeError(f"A task timed out: {error}") from error
        return ticket.result()

    def abandon(self, tickets: list[Future[Any]]) -> None:
        compute.abandon(tickets)


def scheduler() -> str | None:
    """The address of the cluster that work goes to. A cluster's own workers keep theirs."""
    return None if on_worker.get() else os.environ.get(SCHEDULER) or None


def spread(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    at_once: int | None = None,
    keep: bool = True,
) -> Iterator[Result]:
    """`function(task)` for each task, in order, on all cores or on the cluster that the user named.

    Use it for shots. The function and the tasks must be picklable, and hold all that a result depends on.
    `at_once` bounds how many run together on this machine. With `keep`, results that are arrays outlast an
    interrupted reconstruction, which then resumes from them.
    """
    runner: Runner
    if address := scheduler():
        from insonify_reconstruct.tasks.cluster import ClusterRunner

        runner = ClusterRunner(address, function)
    else:
        runner = _Threads(function, at_once)
    finished = Finished(function if keep else None)
    waiting: deque[tuple[str | None, Any, Any]] = deque()

    def oldest() -> Any:
        key, ticket, result = waiting[0]
        while ticket is not None:
            keep_alive()
            with suppress(TimeoutError):
                result, ticket = runner.result(ticket, _POLL), None
                finished.put(key, result)
        waiting.popleft()
        return result

    try:
        for task in tasks:
            known = finished.get(key := finished.key(task))
            waiting.append((key, runner.submit(task) if known is None else None, known))
            while len(waiting) >= runner.room:
                yield oldest()
        while waiting:
            yield oldest()
    finally:
        runner.abandon([ticket for _, ticket, _ in waiting if ticket is not None])
