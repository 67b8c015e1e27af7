"""Runs scans under kills, faults, full disks and unruly consumers, and fails on a miss. `make soak` calls it."""

import argparse
import importlib
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

HERE = Path(__file__).parent
sys.path[1:1] = [str(HERE.parent / "tests/support"), str(HERE.parent / "benchmarks")]
# The parts run side by side, so each process keeps to one thread.
os.environ.update(INSONIFY_THREADS="1", OPENBLAS_NUM_THREADS="1", INSONIFY_NO_BROWSER="1")

from harness import Figure  # noqa: E402
from tally import Order  # noqa: E402

PARTS = {
    "live": "live:measure",
    "kills": "blows:kills",
    "faults": "faults:measure",
    "signals": "blows:signals",
    "disk": "blows:full_disks",
}
_AT_ONCE = 3


def run_part(part: str, runs: int, minutes: float, seed: int) -> tuple[str, list[Figure]]:
    # A scan would inherit a signal that is ignored here, as under nohup.
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    module, name = PARTS[part].split(":")
    measure, began = getattr(importlib.import_module(module), name), time.monotonic()
    with tempfile.TemporaryDirectory(prefix="insonify-soak-") as folder:
        try:
            figures = measure(Order(runs, minutes, random.Random(f"{seed} {part}"), Path(folder)))
        except Exception:
            figures = [Figure("the part broke off", 1, most=0, detail=traceback.format_exc())]
    return f"{measure.__doc__.splitlines()[0]} ({time.monotonic() - began:.0f} s)", figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} [all]")
    parser.add_argument("--runs", type=int, default=100, help="of kills, and of faults [100]")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6), help="[a new one]")
    parser.add_argument("--minutes", type=float, default=10, help="of live scanning [10]")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}. Choose from {', '.join(PARTS)}.")
    if given.runs < 1 or not 1 <= given.minutes <= 30:
        parser.error("give at least 1 run, and 1 to 30 minutes.")
    if sys.platform != "linux":
        parser.error("it needs Linux, for its signals, terminals and limits on a running process.")
    print(f"Seed {given.seed}", flush=True)
    missed = 0
    with ProcessPoolExecutor(_AT_ONCE, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        parts = given.parts or PARTS
        for done in as_completed(
            pool.submit(run_part, p, given.runs, given.minutes, given.seed) for p in parts
        ):
            title, figures = done.result()
            print("", title, *figures, sep="\n", flush=True)
            missed += sum(not figure.met for figure in figures)
    sys.exit(f"\n{missed} short of target" if missed else 0)


if __name__ == "__main__":
    main()
