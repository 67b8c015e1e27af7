"""Runs tasks through dask.distributed, which repeats those of a worker that dies."""

import atexit
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from insonify_daq import __version__
from insonify_daq.errors import InputError, InsonifyError
from insonify_reconstruct.compute import thread_count
from insonify_reconstruct.tasks.spreading import SCHEDULER, on_worker

try:
    import cloudpickle
    import dask
    import distributed
except ImportError:
    raise InputError(
        'A scheduler needs dask.distributed. Install it with: pip install ".[cluster]", in the project\'s folder.'
    ) from None

_CONNECT_SECONDS = 15
_WORKERLESS_SECONDS = 120
_RECOUNT_SECONDS = 2


class ClusterError(InsonifyError):
    """The cluster cannot be reached, or cannot do the work."""


@contextmanager
def using_scheduler(address: str) -> Iterator[None]:
    """Work in this block, and in processes started from it, goes there. "local" makes a cluster on loopback."""
    cluster, before = None, os.environ.get(SCHEDULER)
    if address == "local":
        cluster = distributed.LocalCluster(
            host="127.0.0.1",
            n_workers=thread_count(),
            threads_per_worker=1,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            silence_logs=logging.ERROR,
            env={"INSONIFY_THREADS": "1"},
        )
        address = cluster.scheduler_address
    try:
        with _client(address):
            os.environ[SCHEDULER] = address
            yield
    finally:
        _client.cache_clear()
        os.environ.pop(SCHEDULER, None)
        os.environ.update({} if before is None else {SCHEDULER: before})
        if cluster is not None:
            cluster.close()


@cache
def _client(address: str) -> Any:
    dask.config.set({"distributed.admin.large-graph-warning-threshold": "4 GB"})  # a shot's traces are large
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ClusterError(
            f"No scheduler answers at {address} ({error}). Give its address as tcp://HOST:PORT, or local."
        ) from None
    atexit.register(client.close)
    return client


class ClusterRunner:
    def __init__(self, address: str, function: Callable[[Any], Any]) -> None:
        self._address, self._client = address, _client(address)
        # Workers cannot import a plugin that was loaded from a file, so its code goes with the task.
        for name in [name for name in sys.modules if name.startswith("insonify_file_")]:
            cloudpickle.register_pickle_by_value(sys.modules[name])
        # As a task's result, it is sent once and made again if its worker dies. Scattered data would be lost.
        self._function = self._client.submit(bytes, cloudpickle.dumps(function), pure=False)
        self._threads, self._counted, self._staffed = 0, -float("inf"), time.monotonic()

    @property
    def room(self) -> int:
        return 2 * max(self._count_threads(), 1)

    def _count_threads(self) -> int:
        now = time.monotonic()
        if now - self._counted > _RECOUNT_SECONDS:
            with self._explained():
                self._threads, self._counted = sum(self._client.nthreads().values()), now
        if self._threads:
            self._staffed = now
        elif now - self._staffed > _WORKERLESS_SECONDS:
            raise ClusterError(f"The scheduler at {self._address} has no workers. Start some, and run again.")
        return self._threads

    def submit(self, task: Any) -> Any:
        with self._explained():
            return self._client.submit(_run, __version__, self._function, cloudpickle.dumps(task), pure=False)

    def result(self, ticket: Any, timeout: float) -> Any:
        self._count_threads()
        deadline = time.monotonic() + timeout
        while not ticket.done():
            if time.monotonic() > deadline:
                raise TimeoutError
            time.sleep(0.002)
        with self._explained():
            return ticket.result()

    def abandon(self, tickets: list[Any]) -> None:
        for ticket in (*tickets, self._function):
            ticket.release()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except distributed.KilledWorker:
            raise ClusterError("One task killed several workers in turn. Give them more memory.") from None
        except ModuleNotFoundError as error:
            raise ClusterError(f"A worker lacks {error.name}. Install it on every worker.") from None
        except Exception as error:
            if self._client.status == "running" and not isinstance(
                error, OSError | distributed.CancelledError
            ):
                raise
            raise ClusterError(
                f"The scheduler at {self._address} was lost ({error}). Run again to resume."
            ) from None


def _run(version: str, function: bytes, task: bytes) -> Any:
    if version != __version__:
        raise ClusterError(
            f"A worker has insonify {__version__}, not {version}. Install the same everywhere."
        )
    token = on_worker.set(True)
    try:
        return cloudpickle.loads(function)(cloudpickle.loads(task))
    finally:
        on_worker.reset(token)
