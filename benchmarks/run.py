"""Runs the benchmarks (all, or those named) and fails if a target is missed. `make bench` calls it."""

import importlib
import sys
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(1, str(HERE.parent / "tests/support"))  # the closed-form echoes and the naive twins

names = sys.argv[1:] or sorted(path.stem.removeprefix("bench_") for path in HERE.glob("bench_*.py"))
missed = 0
for name in names:
    benchmark = importlib.import_module(f"bench_{name}")
    print(f"\n{(benchmark.__doc__ or name).splitlines()[0]}", flush=True)
    for figure in benchmark.measure():
        print(figure, flush=True)
        missed += not figure.met
sys.exit(f"\n{missed} short of target" if missed else 0)
