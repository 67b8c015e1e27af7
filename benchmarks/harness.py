"""What the benchmarks share: timing, peers in their own environment, and the table of targets."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).parent


@dataclass(frozen=True)
class Figure:
    """A measured value beside its target, which is a least or a most."""

    name: str
    value: float
    least: float | None = None
    most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        return (self.least is None or self.value >= self.least) and (
            self.most is None or self.value <= self.most
        )

    def __str__(self) -> str:
        target = (
            f"≥ {self.least:g}" if self.least is not None else "" if self.most is None else f"≤ {self.most:g}"
        )
        return (
            f"{'ok   ' if self.met else 'SHORT'} {self.name:<58} {self.value:>8.4g} {target:<7} {self.detail}"
        )


def timed(work: Callable[[], object]) -> Callable[[], float]:
    """A function that does `work` for about a fifth of a second and returns the median time of a call."""

    def run() -> float:
        times: list[float] = []
        while sum(times) < 0.2:
            started = time.perf_counter()
            work()
            times.append(time.perf_counter() - started)
        return float(np.median(times))

    return run


def race(*runners: Callable[[], float], rounds: int = 9) -> list[float]:
    """The median time of each runner. They take turns, so that a noisy machine slows all alike.

    A first round, which may compile, does not count.
    """
    return np.median([[runner() for runner in runners] for _ in range(rounds + 1)][1:], axis=0).tolist()


@dataclass(frozen=True)
class Peer:
    results: dict[str, Any]
    run: Callable[[], float]


@contextmanager
def peer(script: str, **inputs: Any) -> Iterator[Peer]:
    """Starts a script from peers/ with the Python that INSONIFY_PEERS names. See peers/turns.py."""
    with tempfile.TemporaryDirectory() as folder:
        given, results = Path(folder, "given.npz"), Path(folder, "results.npz")
        np.savez(given, **inputs)
        command = [os.environ["INSONIFY_PEERS"], HERE / "peers" / script, given, results]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

            def run() -> float:
                print(file=process.stdin, flush=True)
                return next(float(line.split()[1]) for line in process.stdout if line.startswith("seconds "))

            run()
            with np.load(results) as saved:
                yield Peer({name: saved[name][()] for name in saved}, run)


def peak_megabytes(module: str, call: str) -> float:
    """The most memory that a fresh process holds, interpreter and libraries included, while it makes a call."""
    report = "import psutil, sys; m = psutil.Process().memory_info(); print(getattr(m, 'peak_wset', 0) or "
    if sys.platform == "linux":  # ru_maxrss would include this process's own peak
        report += "1024 * int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]))"
    else:
        report += "__import__('resource').getrusage(0).ru_maxrss)"
    code = f"import sys; sys.path[:0] = {sys.path[:2]!r}; import {module}; {module}.{call}; {report}"
    return int(subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stdout) / 1e6


def likeness(a: Any, b: Any) -> float:
    """Pearson's correlation of two envelopes."""
    return float(np.corrcoef(a.ravel(), b.ravel())[0, 1])
