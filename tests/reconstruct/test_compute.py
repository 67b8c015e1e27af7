"""Kernels must survive threads and forks. Each case runs in an interpreter of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

PRELUDE = f"""
import sys
sys.path.insert(0, {str(Path(__file__).parents[1] / "support")!r})
import numpy as np, insonify, echoes
frame = echoes.record(echoes.plane_waves(), [(0, 0.01)])
def image():
    return insonify.prepare("das", frame, grid=echoes.around(0, 0.01))(frame).values
"""


def run(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr


def test_reconstructions_at_once_agree_under_the_workqueue_layer():
    code = """
from concurrent.futures import ThreadPoolExecutor
plan = insonify.prepare("das", frame, grid=echoes.around(0, 0.01))
silent = frame.with_signal(0 * frame.samples)
with ThreadPoolExecutor(4) as pool:
    jobs = [(pool.submit(image), pool.submit(plan, silent), pool.submit(plan, frame)) for _ in range(5)]
    for own, nothing, shared in jobs:
        assert np.array_equal(own.result(), shared.result().values) and not nothing.result().values.any()
"""
    run(PRELUDE + code, NUMBA_THREADING_LAYER="workqueue")


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_users_fork_can_reconstruct_after_its_parent_has():
    code = """
import multiprocessing
before = image()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert np.array_equal(pool.apply_async(image).get(100), before)
"""
    run(PRELUDE + code)
