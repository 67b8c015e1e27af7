"""How a peer's script takes its turns. It is run with two file names: its inputs and its results."""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

given = np.load(sys.argv[1])


def take_turns(work: Callable[[], Any], **results: Any) -> None:
    """Saves what `work` returns as `output`, and then times it once for each line of standard input."""
    np.savez(sys.argv[2], output=work(), **results)
    for _ in sys.stdin:
        started = time.perf_counter()
        work()
        print("seconds", time.perf_counter() - started, flush=True)
