"""Input past each stated limit, and grids just under theirs, in processes whose memory is capped.

The cap is on address space, which only Linux enforces. The peak memory is measured everywhere.
"""

import json
import os
import struct
import sys
import tempfile
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import msgpack
import numpy as np
import psutil
import zmq

import commands
import insonify
from benches import bench_text
from harness import Figure, peak_megabytes
from insonify.conformance.cases import cases
from insonify.conformance.echoes import as_frame, echoes
from insonify.conformance.speeds import through_disc
from insonify.plugins.registry import registry
from insonify_daq import encoding, limits
from insonify_daq.model import Outcome, Run
from insonify_daq.store import Recorder, journal
from insonify_reconstruct.methods.progress import Cancelled, listening

REFUSAL_CAP, WORK_CAP = 2**30, 2**32
REFUSAL_SECONDS = 5.0
"""Of processor time, with that of any process that the command starts."""
WORK_SECONDS = 2.0
"""A method that takes minutes over the largest grid is cancelled after this much processor time."""
STAGE = '{ axis = 1, limits = "-50mm:50mm", home = true }'
SHAPES = {"square": (5792, 5792, 1), "tall": (33, 10**6, 1), "wide": (10**6, 33, 1), "vast": (99, 99, 30_000)}
"""Pixels in x and in z, and how many times the usual region's sides they span."""
# The methods of plane waves, and these on other acquisitions, for which they have other code.
OTHER_CASES = {
    "zero-offset line through layers": ("stolt", "phase-shift", "split-step", "rtm"),
    "zero-offset line": ("cint",),
    "full matrix": ("das",),
    "ring": ("bent-ray", "fwi"),
    "pitch-catch borehole section": ("umbir",),
    "turning transducer": ("cylindrical",),
}
Trial = tuple[str, str, list[Any]]
"""A name, words that the refusal must have, and a command's arguments."""


def cap_memory(more: int) -> None:
    """On top of what the interpreter and its libraries have reserved. Child processes inherit it."""
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + more,) * 2)


def setups(folder: Path) -> Iterator[Trial]:
    bench = "newport-esp", "keysight-infiniivision"
    for name, words, text in (
        ("a window of 1000 s", "window", commands.SMALL_SETUP.replace('"34 us"', '"1000 s"')),
        ("a billion elements", "elements", commands.SMALL_SETUP.replace("= 48", "= 1000000000")),
        ("a line of 10¹⁰ positions", "limit", bench_text(*bench, scan='x = "0mm:10mm:1e-9mm"', x=STAGE)),
        (
            "a raster of 10⁸ positions",
            "1,000,000",
            bench_text(*bench, scan='x = "0mm:10mm:0.001mm"\ny = "0mm:10mm:0.001mm"', x=STAGE),
        ),
        ("a setup of 2 MiB", "1 MiB", commands.SMALL_SETUP + "# \n" * 700_000),
    ):
        (path := folder / "setup.toml").write_text(text, encoding="utf-8")
        yield name, words, ["scan", path, "--sim", "--headless", "--out", folder / "never.h5"]


def recording(path: Path) -> Path:
    case = cases()[0]
    with Recorder(path, Run(case.geometry)) as recorder:
        recorder.append(as_frame(echoes(case.geometry, case.targets), case.geometry))
        recorder.finish(Outcome("complete", 1))
    return path


def grids(folder: Path) -> Iterator[Trial]:
    command = ["reconstruct", recording(folder / "grids.h5"), "--out", folder / "never.png"]
    yield "an axis of 10¹² pixels", "limit", [*command, "--x=0mm:1000mm:1e-9mm"]
    for method in registry().catalogue.ranked(cases()[0].scene):
        axes = ["--x=0mm:100mm:0.001mm", "--z=0mm:100mm:0.001mm"]
        yield f"10¹⁰ pixels for {method.name}", "33,554,432", [*command, "--method", method.name, *axes]


def absurd_run() -> dict[str, Any]:
    run = msgpack.unpackb(encoding.encode_run(Run(cases()[0].geometry)))
    run["geometry"]["sample_count"] = 10**12
    return run


def files(folder: Path) -> Iterator[Trial]:
    """Each is small, and claims to hold far more."""
    for name, shape in (
        ("samples", (1, 168, 10**10)),
        ("index", (10**12,)),
        ("geometry/trace_receiver", (10**12,)),
    ):
        with h5py.File(path := recording(folder / f"{Path(name).name}.h5"), "r+") as file:
            del file[name]
            file.create_dataset(name, shape, np.int32, chunks=True)
            if name == "samples":
                file["geometry"].attrs["sample_count"] = shape[-1]
        yield f"a recording with a vast /{name}", "limit", ["info", path]

    path = folder / "scan.h5.journal"
    path.write_bytes(journal.PREAMBLE + journal.record_start(journal.Kind.RUN, msgpack.packb(absurd_run())))
    yield "a journal of vast frames", "limit", ["info", path]
    head = struct.pack("<4sIqIII", b"\xa5REC", journal.Kind.RUN, 0, 2**32 - 1, 2**32 - 1, 0)
    path.write_bytes(journal.PREAMBLE + head + struct.pack("<I", zlib.crc32(head)))
    yield "a journal with a record of 8 GiB", "damaged", ["info", path]

    image = insonify.Image(np.ones((2, 2)), {"z": np.arange(2), "x": np.arange(2)})
    insonify.save_image(image, path := folder / "image.h5")
    with h5py.File(path, "r+") as file:
        del file["image"]
        file.create_dataset("image", (10**6, 10**6), np.float32, chunks=True)
    yield "an image file of 10¹² pixels", "too large", ["info", path]

    path = folder / "trace.isf"
    path.write_bytes(
        b':WFMPRE:BYT_NR 2;BIT_NR 16;ENCDG BIN;BN_FMT RI;BYT_OR MSB;NR_PT 499999999;PT_FMT Y;XUNIT "s";'
        b'XINCR 1E-8;XZERO 0;PT_OFF 0;YUNIT "V";YMULT 1;YOFF 0;YZERO 0;:CURVE #9999999998' + bytes(64)
    )
    yield "an oscilloscope's file of 500 million points", "trace.isf", ["info", path]
    with (path := folder / "table.csv").open("wb") as file:
        file.write(b"time (s),signal (V)\n" + b"".join(b"%de-8,0.1\n" % n for n in range(300_000)))
        file.truncate(2**31)
    yield "a table of 2 GiB", "limit", ["info", path]


@contextmanager
def source(*parts: Any) -> Iterator[str]:
    """Answers the first request with these parts."""
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.linger, socket.rcvtimeo = 0, 120_000
        socket.bind("tcp://127.0.0.1:*")
        answering = threading.Thread(
            target=lambda: socket.send_multipart([socket.recv_multipart()[0], *parts], copy=False)
        )
        endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        answering.start()
        yield endpoint
        answering.join()


def messages(_: Path) -> Iterator[Trial]:
    start = {"version": 1, "type": "start", "stream": "a", "run": absurd_run()}
    for name, parts in (
        ("a stream of vast frames", [msgpack.packb(start)]),
        ("a message's header over 64 MiB", [bytes(limits.HEADER_BYTES + 1)]),
        ("a message over 1 GiB", [b"", np.zeros(limits.FRAME_BYTES + 2**20, np.uint8)]),
    ):
        with source(*parts) as endpoint:
            yield name, "limit", ["serve", "--source", endpoint, "--headless"]


def refuse_all(kind: str, out: str) -> None:
    """In a process of its own."""
    registry()
    cap_memory(REFUSAL_CAP + (kind == "messages") * 2 * limits.FRAME_BYTES)  # the source is here too
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for name, words, arguments in globals()[kind](Path(folder)):
            began = sum(os.times()[:4])
            said = commands.insonify(*arguments)
            message = " ".join(said.err.rpartition("Error: ")[2].replace(folder + os.sep, "").split())
            clear = said.code == 1 and said.err.count("Error: ") == 1 and words in message
            results.append((name, sum(os.times()[:4]) - began, clear, message))
    Path(out).write_text(json.dumps(results))


def on_largest_grids(method: str, case_name: str, out: str) -> None:
    """In a process of its own."""
    case = next(case for case in cases() if case.name == case_name)
    frame = (
        through_disc(case)
        if case_name == "ring"
        else as_frame(echoes(case.geometry, case.targets), case.geometry)
    )
    results, deadline = {}, 0.0

    def watch(_: float) -> None:
        if time.process_time() > deadline:
            raise Cancelled

    cap_memory(WORK_CAP)
    for shape, (across, down, spread) in SHAPES.items():
        axes = (case.grid.x, across), (case.grid.z, down)
        grid = insonify.Grid(*(np.linspace(a[0], a[0] + spread * np.ptp(a), count) for a, count in axes))
        results[shape], deadline = "cancelled", time.process_time() + WORK_SECONDS
        try:
            with suppress(Cancelled), listening(watch):
                insonify.prepare(method, frame, grid=grid, medium=case.medium)(frame)
                results[shape] = "made"
        except insonify.InsonifyError:
            results[shape] = "refused"
        except MemoryError:
            results[shape] = "OUT OF MEMORY"
    Path(out).write_text(json.dumps(results))


def largest_picture(out: str) -> None:
    """In a process of its own."""
    cap_memory(WORK_CAP)
    with tempfile.TemporaryDirectory() as folder:
        said = commands.insonify(
            *("reconstruct", recording(Path(folder, "scan.h5")), "--out", Path(folder, "image.png")),
            *("--x=-4mm:7.58mm:0.002mm", "--z=11mm:22.58mm:0.002mm", "--out", Path(folder, "image.h5")),
        )
    Path(out).write_text(json.dumps({"square": "made" if said.code == 0 else "OUT OF MEMORY"}))


def in_capped_process(function: str, *arguments: str) -> tuple[Any, float]:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "results.json")
        peak = peak_megabytes("bench_limits", f"{function}(*{[*arguments, str(out)]})")
        return json.loads(out.read_text()), peak


def refusals(kind: str) -> Iterator[Figure]:
    results, peak = in_capped_process("refuse_all", kind)
    for name, seconds, clear, message in results:
        yield Figure(
            f"s to refuse {name}", seconds if clear else np.inf, None, REFUSAL_SECONDS, message[:150]
        )
    yield Figure(f"peak MB while refusing those {kind}", peak, most=400)


def bounded(name: str, function: str, *arguments: str) -> Figure:
    results, peak = in_capped_process(function, *arguments)
    detail = ", ".join(f"{shape} {result}" for shape, result in results.items())
    peak = np.inf if "OUT OF MEMORY" in results.values() else peak
    return Figure(f"peak MB, {name}", peak, most=round(WORK_CAP / 1e6), detail=detail)


def methods_and_cases() -> list[tuple[str, str]]:
    others = [(method, case) for case, methods in OTHER_CASES.items() for method in methods]
    catalogue, first = registry().catalogue, cases()[0]
    suitable = [method for method in catalogue.ranked(first.scene) if not method.objection(first.scene)]
    return [(method.name, first.name) for method in suitable] + others


def measure() -> Iterator[Figure]:
    for kind in "setups", "grids", "files", "messages":
        yield from refusals(kind)
    yield bounded("the largest grid as a picture and a file", "largest_picture")
    for method, case in methods_and_cases():
        yield bounded(f"{method} of {case}", "on_largest_grids", method, case)
