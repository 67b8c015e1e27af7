"""Recording while streaming every frame to another process, beside raw pyzmq and a plain file."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from multiprocessing.connection import Client, Connection, Listener
from pathlib import Path

import numpy as np
import zmq

from harness import Figure, race
from insonify import Elements, Firing, Frame, Geometry, Pulse, Transmit
from insonify_daq.model import Outcome, Pose, Run
from insonify_daq.store import Recorder
from insonify_daq.stream import Publisher, Subscriber

# Transmits, receivers, 16-bit samples in a trace, and frames in a round.
SIZES = {
    "plane waves": (11, 128, 1700, 60),
    "one firing of an array": (1, 64, 2000, 1000),
    "single traces": (1, 1, 2000, 8000),
}
PATIENCE = 120


def consume(orders: Connection) -> None:
    """The other process. For each order it takes every frame, and answers with the sum of their last samples."""
    while order := orders.recv():
        kind, endpoint, count = order
        if kind == "raw":
            with zmq.Context() as context, context.socket(zmq.PULL) as socket:
                socket.connect(endpoint)
                socket.recv()
                orders.send("ready")
                ends = (socket.recv(copy=False).buffer[-2:] for _ in range(count))
                orders.send(sum(int.from_bytes(end, "little", signed=True) for end in ends))
        else:
            with Subscriber(endpoint, "complete") as subscriber:
                orders.send(sum(frame.samples.item(-1) for frame in subscriber.frames(PATIENCE)))


def frames_of(transmits: int, receivers: int, samples: int, count: int) -> list[Frame]:
    """Each has a pose and a time, as in a scan. Eight blocks of noise take turns as their samples."""
    firings = [Firing(Transmit(range(receivers), Pulse(5e6)), range(receivers))] * transmits
    geometry = Geometry.from_firings(
        Elements.linear(receivers, 0.3e-3), firings, sampling_frequency=25e6, sample_count=samples
    )
    noise = np.random.default_rng(0).integers(-2048, 2048, (8, geometry.trace_count, samples), np.int16)
    return [
        Frame(noise[n % 8], geometry, index=n, timestamp=time.time(), pose=Pose(x=n * 1e-4))
        for n in range(count)
    ]


def check_received(orders: Connection, frames: list[Frame]) -> None:
    if not orders.poll(PATIENCE) or orders.recv() != sum(frame.samples.item(-1) for frame in frames):
        raise RuntimeError("The other process did not get the frames that were sent.")


def recorded_and_streamed(orders: Connection, frames: list[Frame]) -> float:
    run = Run(frames[0].geometry, len(frames))
    with (
        tempfile.TemporaryDirectory() as folder,
        Recorder(Path(folder, "scan.h5"), run) as recorder,
        Publisher() as publisher,
    ):
        publisher.start(run, recorder.frame_from)
        orders.send(("stream", publisher.endpoint, len(frames)))
        publisher.wait_for_consumers(1, PATIENCE)
        started = time.perf_counter()
        for frame in frames:
            recorder.append(frame)
            publisher.publish(frame)
        publisher.stop(Outcome("complete", len(frames)))
        orders.poll(PATIENCE)
        seconds = time.perf_counter() - started
        check_received(orders, frames)
        if recorder.frames != len(frames):
            raise RuntimeError("Not every frame was recorded.")
    return seconds


def raw_pyzmq(orders: Connection, frames: list[Frame]) -> float:
    """The samples alone, in one part, with no header and no acknowledgement."""
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.bind("tcp://127.0.0.1:*")
        orders.send(("raw", socket.getsockopt_string(zmq.LAST_ENDPOINT), len(frames)))
        socket.send(b"")
        orders.recv()
        started = time.perf_counter()
        for frame in frames:
            socket.send(frame.samples, copy=False)
        orders.poll(PATIENCE)
        seconds = time.perf_counter() - started
        check_received(orders, frames)
    return seconds


def plain_file(frames: list[Frame]) -> float:
    """Each frame is handed to the operating system, as the recorder's is. Nothing is synced."""
    with tempfile.TemporaryDirectory() as folder, Path(folder, "plain").open("wb", buffering=0) as file:
        started = time.perf_counter()
        for frame in frames:
            file.write(frame.samples.data)
        return time.perf_counter() - started


def compared(name: str, orders: Connection, frames: list[Frame]) -> Figure:
    times = race(
        lambda: recorded_and_streamed(orders, frames),
        lambda: raw_pyzmq(orders, frames),
        lambda: plain_file(frames),
        rounds=5,
    )
    size = frames[0].samples.nbytes
    ours, raw, plain = (len(frames) * size / seconds / 1e6 for seconds in times)
    detail = f"{ours:.0f} MB/s, {len(frames) / times[0]:.0f} frames/s; pyzmq {raw:.0f}, file {plain:.0f} MB/s"
    label = f"rate over the slower peer's, {name} ({size / 1e3:.0f} kB)"
    return Figure(label, ours / min(raw, plain), 0.5, detail=detail)


def measure() -> Iterator[Figure]:
    key = os.urandom(16)
    with (
        Listener(authkey=key) as listener,
        subprocess.Popen([sys.executable, __file__, listener.address, key.hex()]),
        listener.accept() as orders,
    ):
        for name, size in SIZES.items():
            yield compared(name, orders, frames_of(*size))
        orders.send(None)


if __name__ == "__main__":
    consume(Client(sys.argv[1], authkey=bytes.fromhex(sys.argv[2])))
