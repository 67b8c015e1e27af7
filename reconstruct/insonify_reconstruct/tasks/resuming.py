"""Keeps finished tasks on disk until the image that they belong to is whole."""

import hashlib
import io
import logging
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from insonify_daq import __version__
from insonify_reconstruct.shelf import Shelf

_SHELF = Shelf("shots", 2**31)
# Work that is over sooner than this is cheaper to repeat than to keep.
_WORTH_KEEPING = 2.0


@dataclass
class _Job:
    began: float = field(default_factory=time.monotonic)
    keys: list[str] = field(default_factory=list)
    told: bool = False


_job: ContextVar[_Job | None] = ContextVar("job", default=None)


@contextmanager
def resumable() -> Iterator[None]:
    """Tasks that finish in this block are kept if it is left by an error, an interrupt or a kill."""
    if _job.get() is not None:
        yield
        return
    job = _Job()
    token = _job.set(job)
    try:
        yield
    finally:
        _job.reset(token)
    for key in job.keys:
        _SHELF.remove(key)


class Finished:
    """The results of one function, found by all that they depend on: its code, its data and the task."""

    def __init__(self, function: Callable[[Any], Any] | None) -> None:
        self._job = _job.get()
        self._prefix = self._job and function and _digest((__version__, _code_stamp(function), function))

    def key(self, task: Any) -> str | None:
        return _digest((self._prefix, task)) if self._prefix else None

    def get(self, key: str | None) -> Any:
        if not (key and self._job and (content := _SHELF.get(key))):
            return None
        if not self._job.told:
            self._job.told = True
            logging.getLogger("insonify").info("Resuming from the shots that an earlier run finished.")
        self._job.keys.append(key)
        return np.load(io.BytesIO(content), allow_pickle=False)

    def put(self, key: str | None, result: Any) -> None:
        late = self._job and time.monotonic() - self._job.began >= _WORTH_KEEPING
        if key and self._job and late and isinstance(result, np.ndarray) and not result.dtype.hasobject:
            np.save(content := io.BytesIO(), result, allow_pickle=False)
            _SHELF.put(key, content.getvalue())
            self._job.keys.append(key)


def _digest(value: Any) -> str | None:
    """Pickling only serves to reach every byte. Nothing is unpickled."""
    pickler = pickle.Pickler(content := io.BytesIO(), 4)
    pickler.fast = True  # no memo, so that equal values give equal bytes whether or not they are one object
    try:
        pickler.dump(value)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError, RecursionError):
        return None
    return hashlib.sha256(content.getbuffer()).hexdigest()[:32]


def _code_stamp(function: Any) -> list[bytes]:
    """The source beside the function, so that an edited method never meets its older results."""
    while isinstance(function, partial):
        function = function.func
    module = sys.modules.get(getattr(function, "__module__", ""))
    if not (name := getattr(module, "__file__", None)):
        return []
    files = sorted(Path(name).parent.glob("*.py")) if getattr(module, "__package__", "") else [Path(name)]
    return [file.read_bytes() for file in files if file.is_file()]
