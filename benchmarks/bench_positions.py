"""A mechanical scan with the emulators' delays off, beside a bare script that sends the same commands."""

import socket
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

from benches import bench_text
from harness import Figure, race
from insonify.live.emulator_process import EmulatorProcess
from insonify.setup import parse_setup
from insonify_daq.model import Pose, Run
from insonify_daq.scan.interrupts import Interrupts
from insonify_daq.scan.loop import Scan
from insonify_daq.scan.rig import Rig
from insonify_daq.store import Recorder
from insonify_daq.stream import Publisher

STAGE = '{ axis = 1, limits = "-50mm:50mm", home = true }'
Exchange = list[tuple[socket.socket, bytes, bytes]]


def overheard(rig: Rig, path: tuple[Pose, ...]) -> Exchange:
    """Each command of a sweep, with its socket and the bytes that answered it."""
    exchange: Exchange = []

    def sending(original: object) -> object:
        def send(self: socket.socket, data: bytes, *flags: int) -> object:
            exchange.append((self, bytes(data), b""))
            return original(self, data, *flags)

        return send

    def receive(self: socket.socket, buffer: memoryview, *more: int) -> int:
        count = super(socket.socket, self).recv_into(buffer, *more)
        last = max(n for n, entry in enumerate(exchange) if entry[0] is self)
        exchange[last] = (*exchange[last][:2], exchange[last][2] + bytes(buffer[:count]))
        return count

    sends = {name: sending(getattr(socket.socket, name)) for name in ("send", "sendall")}
    with mock.patch.multiple(socket.socket, create=True, recv_into=receive, **sends):
        for index, pose in enumerate(path):
            rig.acquire(index, pose)
    return exchange


def bare_script(exchange: Exchange) -> None:
    """Sends the commands and reads each reply to its end. It decodes, checks and stores nothing."""
    for link, command, reply in exchange:
        link.settimeout(10)
        link.sendall(command)
        received = b""
        while len(received) < len(reply) if b"#" in reply else received.count(b"\n") < reply.count(b"\n"):
            received += link.recv(2**20)


def measure() -> Iterator[Figure]:
    text = bench_text("newport-esp", "keysight-infiniivision", scan='x = "-20mm:20mm:0.2mm"', x=STAGE)
    setup = parse_setup(text, "bench", Path())
    with (
        EmulatorProcess(setup) as emulators,
        Publisher() as publisher,
        tempfile.TemporaryDirectory() as folder,
    ):
        rig = setup.rig(emulators.addresses())
        geometry, path = rig.start()
        rig.acquire(0, path[-1])
        exchange = overheard(rig, path)
        shut_down, rig.shut_down = rig.shut_down, lambda: None  # every round uses the same connections
        cpu: dict[str, list[float]] = {"scan": [], "bare": []}

        def clocked(name: str, work: object) -> float:
            started, used = time.perf_counter(), time.process_time()
            work()
            cpu[name].append((time.process_time() - used) / len(path))
            return (time.perf_counter() - started) / len(path)

        def scan() -> float:
            with Recorder(Path(folder, f"{len(cpu['scan'])}.h5"), Run(geometry, len(path), path)) as recorder:
                publisher.start(recorder.run, recorder.frame_from)
                seconds = clocked("scan", Scan(rig, recorder, publisher, Interrupts()).run)
                if recorder.frames != len(path):
                    raise RuntimeError("The scan did not finish.")
                return seconds

        ours, bare = race(scan, lambda: clocked("bare", lambda: bare_script(exchange)), rounds=7)
        shut_down()
    detail = f"{ours * 1e3:.2f} ms against {bare * 1e3:.2f} ms, {len(exchange) / len(path):.0f} commands"
    yield Figure("time for a position over the bare script's", ours / bare, most=2, detail=detail)
    ours, bare = (sorted(times)[len(times) // 2] for times in cpu.values())
    detail = f"{ours * 1e3:.2f} ms against {bare * 1e3:.2f} ms"
    yield Figure("of which the host's processor time, over the script's", ours / bare, detail=detail)
