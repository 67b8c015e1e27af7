"""Whole runs, in separate processes: emulator, driver, recording, stream, service and method."""

import json
import re
import signal
import socket
import sys

import numpy as np
import pytest

import insonify
from commands import SMALL_SETUP, SMALL_TARGET, all_ended, eventually, refusal, running, succeeds
from echoes import peak
from insonify_daq.stream import Subscriber

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


@pytest.fixture
def setup(tmp_path):
    path = tmp_path / "setup.toml"
    path.write_text(SMALL_SETUP)
    return path


def recorded_frames(path):
    try:
        with insonify.open(path) as recording:
            return len(recording)
    except insonify.InsonifyError:
        return 0


def test_the_phantom_demo_finds_every_wire_and_leaves_its_files(tmp_path):
    succeeds("demo", "phantom", "--headless", "--frames", 12, "--out", tmp_path)
    left = {path.name for path in tmp_path.iterdir()}
    assert left == {"setup.toml", "scan.h5", "image.h5", "image.png", "measurements.json", "report.html"}
    points = json.loads((tmp_path / "measurements.json").read_text())["points"]
    found = np.array([(point["x_mm"], point["z_mm"]) for point in points])
    wires = [(2, 9), (2, 18), (2, 27), (2, 36), (2, 45), (-14, 40), (10, 40)]
    assert all(np.hypot(*(found - wire).T).min() < 0.06 for wire in wires)
    assert len(points) == len(wires) + 1  # and the bead

    image = insonify.open_image(tmp_path / "image.h5")
    assert (image.details["frame"], image.details["simulated"]) == ("11", "true")
    in_cyst = np.hypot(image.x + 6e-3, image.z[:, None] - 32e-3) < 2.5e-3
    beside = np.hypot(image.x - 8e-3, image.z[:, None] - 32e-3) < 2.5e-3
    assert image.decibels()[beside].mean() - image.decibels()[in_cyst].mean() > 20

    succeeds("reconstruct", tmp_path / "scan.h5", "--frame", -1, "--out", tmp_path / "again.h5")
    again = insonify.open_image(tmp_path / "again.h5")
    assert np.abs(again.values - image.values).max() < 1e-5 * image.envelope.max()  # float32 rounding
    succeeds("reconstruct", tmp_path / "scan.h5", "--out", tmp_path / "first.h5")
    moved = np.abs(insonify.open_image(tmp_path / "first.h5").envelope - image.envelope)
    assert moved.max() > 0.2 * image.envelope.max()

    assert "already holds a recording" in refusal("demo", "phantom", "--headless", "--out", tmp_path)


@pytest.mark.parametrize("sequence", ['kind = "full-matrix"', 'kind = "half-matrix"', None])
def test_a_scan_puts_a_target_where_it_is(setup, tmp_path, sequence):
    if sequence:
        setup.write_text(re.sub(r'kind = "plane-waves"\nangles.*', sequence, SMALL_SETUP))
    succeeds("scan", setup, "--sim", "--headless", "--frames", 3, "--out", tmp_path / "scan.h5")
    facts = json.loads(succeeds("info", tmp_path / "scan.h5", "--json").out)
    assert (facts["frames"], facts["simulated"], facts["status"]) == (3, True, "complete")
    assert facts["instruments"][0]["driver"] == "micropulse"
    succeeds("reconstruct", tmp_path / "scan.h5", "--out", tmp_path / "image.h5")
    assert peak(insonify.open_image(tmp_path / "image.h5")) == pytest.approx(SMALL_TARGET, abs=30e-6)


def test_a_missing_instrument_is_an_error_and_never_a_simulation(setup, tmp_path):
    assert "address" in refusal("scan", setup, "--headless", "--out", tmp_path / "scan.h5")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        setup.write_text(SMALL_SETUP.replace('gain = "20 dB"', f'address = "{address}"'))
        message = refusal("scan", setup, "--headless", "--out", tmp_path / "scan.h5")
    assert "array: " in message
    assert address in message
    assert [path.name for path in tmp_path.iterdir()] == ["setup.toml"]


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_stops_everything_and_keeps_the_recording(setup, tmp_path, number):
    out, log = tmp_path / "scan.h5", tmp_path / "log"
    with running("scan", setup, "--sim", "--out", out, log=log) as scan:
        seen = eventually(lambda: (count := recorded_frames(out)) > 5 and count)
        family = scan.children(recursive=True)
        scan.send_signal(number)
        assert scan.wait(60) == 0
    assert len(family) == 3  # emulator, service and worker
    eventually(lambda: all_ended(family), 20)
    assert "Traceback" not in log.read_text()
    with insonify.open(out) as recording:
        assert recording.outcome.status == "stopped"
        assert len(recording) == recording.outcome.frames >= seen
    assert not list(tmp_path.glob("*.journal"))


def test_a_killed_scan_opens_and_leaves_no_process(setup, tmp_path):
    out = tmp_path / "scan.h5"
    with running("scan", setup, "--sim", "--out", out, log=tmp_path / "log") as scan:
        seen = eventually(lambda: (count := recorded_frames(out)) > 5 and count)
        family = scan.children(recursive=True)
        scan.kill()
    eventually(lambda: all_ended(family), 20)
    assert recorded_frames(out) >= seen
    succeeds("reconstruct", out, "--frame", -1, "--out", tmp_path / "image.h5")
    assert peak(insonify.open_image(tmp_path / "image.h5")) == pytest.approx(SMALL_TARGET, abs=30e-6)
    assert "scan.h5" in refusal("scan", setup, "--sim", "--headless", "--out", out)


@posix_only
def test_the_scan_outlives_its_service_and_stays_live_past_its_size_limit(setup, tmp_path):
    setup.write_text(SMALL_SETUP.replace("[scan]", '[scan]\nsize_limit = "2 MB"'))
    out, log = tmp_path / "scan.h5", tmp_path / "log"
    with running("scan", setup, "--sim", "--out", out, "--listen", "tcp://127.0.0.1:*", log=log) as scan:
        eventually(lambda: "no longer recorded" in log.read_text())
        next(child for child in scan.children() if "service" in child.cmdline()[-1]).kill()
        eventually(lambda: "service has ended" in log.read_text())
        with Subscriber(re.search(r"tcp://\S+", log.read_text())[0], "latest") as consumer:
            assert next(frame for frame in consumer.frames(30) if frame.index > 40)
        scan.terminate()
        assert scan.wait(60) == 0
    with insonify.open(out) as recording:
        assert len(recording) == 12  # of 153,600 bytes each, after the run's description
        assert recording.outcome.frames > 40


def test_a_replay_feeds_a_service_started_first_with_another_method(setup, tmp_path):
    succeeds("scan", setup, "--sim", "--headless", "--frames", 40, "--out", tmp_path / "scan.h5")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        endpoint = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    flags = ("--headless", "--method", "stolt", "--out", tmp_path / "served.h5")
    with running("serve", "--source", endpoint, *flags, log=tmp_path / "log") as serve:
        # Children are not counted, because on Windows each interpreter has a launcher as well.
        eventually(
            lambda: any("worker" in " ".join(each.cmdline()) for each in serve.children(recursive=True))
        )
        replayed = ("--headless", "--rate", "15Hz", "--listen", endpoint, "--out", tmp_path / "replayed.h5")
        succeeds("replay", tmp_path / "scan.h5", *replayed)
        assert serve.wait(120) == 0
    for name, method in (("served.h5", "stolt"), ("replayed.h5", "das")):
        image = insonify.open_image(tmp_path / name)
        assert (image.details["method"], image.details["frame"]) == (method, "39")
        assert peak(image) == pytest.approx(SMALL_TARGET, abs=30e-6)


def test_a_page_that_cannot_listen_is_refused_and_leaves_no_recording(setup, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        message = refusal(
            "scan", setup, "--sim", "--page", taken.getsockname()[1], "--out", tmp_path / "scan.h5"
        )
    assert message.count("cannot listen") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["setup.toml"]
