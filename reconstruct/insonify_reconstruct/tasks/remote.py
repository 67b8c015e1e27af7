"""A prepared migration cannot travel, so each worker of a cluster prepares its own, once."""

import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

_lock = threading.Lock()
_prepared: dict[str, Callable[[Any], Any]] = {}


@dataclass(frozen=True)
class Remote:
    """Stands for `prepare()`, wherever it is called. A worker holds only the latest."""

    prepare: Callable[[], Callable[[Any], Any]]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self, task: Any) -> Any:
        # One at a time, since a migration may reuse its buffers. It has the worker's cores to itself.
        with _lock:
            if self.token not in _prepared:
                _prepared.clear()
                _prepared[self.token] = self.prepare()
            result = _prepared[self.token](task)
            return result.copy() if hasattr(result, "copy") else result
