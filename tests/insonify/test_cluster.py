"""A real dask scheduler and workers, on loopback."""

import json
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client

import insonify
from commands import eventually, running
from echoes import PULSE, plane_waves, record
from insonify import Elements, Geometry, Grid, Pose, Transmit, sdk
from insonify_daq.errors import InsonifyError
from insonify_daq.model import Outcome, Run
from insonify_daq.model.turns import gather_turn
from insonify_daq.store import Recorder
from insonify_reconstruct.methods.progress import listening
from shots import calls, noted

GRID = Grid(np.arange(0, 8e-3, 0.2e-3), np.arange(8e-3, 16e-3, 0.05e-3))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address of a scheduler with three workers, each a process that nothing restarts."""
    folder = tmp_path_factory.mktemp("cluster")
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1] / "support")}
    shared = ["--scheduler-file", "scheduler.json", "--host", "127.0.0.1", "--no-dashboard"]
    shared += ["--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--nthreads", "1", "--no-nanny", "--memory-limit", "0"]
    with (folder / "log").open("w") as log:
        options = {"cwd": folder, "env": environment, "stdout": log, "stderr": log}
        processes = [
            subprocess.Popen([sys.executable, "-m", "dask", *role, *shared], **options)
            for role in (["scheduler", "--port", "0"], worker, worker, worker)
        ]
    try:
        eventually(lambda: (folder / "log").read_text().count("Registered to:") == 3)
        yield json.loads((folder / "scheduler.json").read_text())["address"]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_sections_and_frames_come_out_as_from_one_process(cluster):
    tool = Elements([[x, 0, 1e-3] for x in np.arange(9) * 1e-3])
    section = Geometry(tool, (Transmit([0], PULSE),), [0] * 8, range(1, 9), 20e6, 500, sound_speeds=(1540,))
    frames = [replace(record(section, [(3e-3, 0.01 + n * 1e-3)]), pose=Pose(azimuth=n)) for n in range(4)]
    turn = gather_turn(frames)

    def images():
        batch = insonify.prepare("das", frames[0], grid=GRID).map(frames)
        return [image.values for image in (*batch, insonify.prepare("das", turn, grid=GRID)(turn))]

    alone = images()
    with insonify.using_scheduler(cluster):
        for here, there in zip(alone, images(), strict=True):
            np.testing.assert_allclose(there, here, atol=1e-5 * np.abs(here).max())


def test_shots_sum_to_the_image_of_one_process_though_a_worker_is_killed_midway(cluster):
    ring, pulse = Elements.ring(12, 6e-3), sdk.Pulse(500e3, 0.8, 3e-6)
    firings = [sdk.Firing(Transmit([n], pulse), range(12)) for n in range(12)]
    geometry = Geometry.from_firings(
        ring, firings, sampling_frequency=5e6, sample_count=100, sound_speeds=(1500,)
    )
    frame = record(geometry, [(1e-3, -1e-3)])
    plan = insonify.prepare("rtm", frame, direct_wave="keep")
    alone = plan(frame).values
    with Client(cluster, set_as_default=False) as client:
        workers = [psutil.Process(number) for number in client.run(os.getpid).values()]
    killed_at = []

    def kill_after_the_first_shot(fraction):
        if fraction and not killed_at:
            workers[0].kill()
            killed_at.append(fraction)

    with insonify.using_scheduler(cluster), listening(kill_after_the_first_shot):
        np.testing.assert_allclose(plan(frame).values, alone, atol=1e-5 * np.abs(alone).max())
    assert alone.any()
    assert killed_at == [1 / 12]


def test_a_tasks_error_comes_back_and_a_killed_workers_task_is_done_again(cluster, tmp_path):
    with insonify.using_scheduler(cluster), ThreadPoolExecutor(1) as pool:
        (tmp_path / "fail9").touch()
        with pytest.raises(ZeroDivisionError):
            list(sdk.spread(partial(noted, tmp_path), [9]))
        (tmp_path / "hold3").touch()
        try:
            results = pool.submit(lambda: list(sdk.spread(partial(noted, tmp_path), range(8))))
            (worker,) = eventually(lambda: calls(tmp_path, 3))
            assert worker != os.getpid()
            psutil.Process(worker).kill()
            eventually(lambda: len(calls(tmp_path, 3)) == 2)
        finally:
            (tmp_path / "hold3").unlink()
        assert [result[0] for result in results.result(120)] == list(range(8))


def test_an_absent_scheduler_is_named(monkeypatch):
    monkeypatch.setattr("insonify_reconstruct.tasks.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with (
            pytest.raises(InsonifyError, match="No scheduler answers at tcp"),
            insonify.using_scheduler(address),
        ):
            pass


def test_a_local_cluster_images_a_batch_with_a_plugin_from_a_file(tmp_path):
    frames = [replace(record(plane_waves(), [(2e-3, 15e-3)]), index=n, scale=n + 1.0) for n in range(3)]
    with closing(Recorder(tmp_path / "scan.h5", Run(frames[0].geometry))) as recorder:
        for frame in frames:
            recorder.append(frame)
        recorder.finish(Outcome("complete", 3))
    (tmp_path / "mine.py").write_text(
        "import os, numpy\nfrom insonify import sdk\n"
        "def prepare(scene, options):\n"
        "    return lambda frame: numpy.full(scene.grid.shape, frame.scale + 1j * os.getpid())\n"
        "@sdk.hookimpl\ndef insonify_methods():\n    return [sdk.Method('mine', '', prepare)]\n"
    )
    flags = ["--plugin", "mine.py", "--method", "mine", "--frame", "1:2", "--scheduler", "local"]
    with running(
        "reconstruct", "scan.h5", *flags, "--out", "a.h5", log=tmp_path / "log", cwd=tmp_path
    ) as process:
        assert process.wait(180) == 0, (tmp_path / "log").read_text()
    values = [insonify.open_image(path).values[0, 0] for path in sorted(tmp_path.glob("a-*.h5"))]
    assert np.real(values).tolist() == [2, 3]
    assert process.pid not in np.imag(values)
    assert "Traceback" not in (tmp_path / "log").read_text()
