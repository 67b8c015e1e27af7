"""Tasks for the tests of spreading, in a module that a cluster's workers can import."""

import os
import time
from pathlib import Path

import numpy as np


def noted(folder, number):
    """Leaves a note of each call, and waits while a file says so."""
    Path(folder, f"{number}-{os.getpid()}-{time.monotonic_ns()}").touch()
    while Path(folder, f"hold{number}").exists():
        time.sleep(0.02)
    if Path(folder, f"fail{number}").exists():
        raise ZeroDivisionError(number)
    return np.full(3, number, np.float32)


def calls(folder, number):
    """The process of each call."""
    return [int(path.name.split("-")[1]) for path in Path(folder).glob(f"{number}-*")]
