"""Ten times the frames, positions, survey stations and pixels: processor time for each, and peak memory.

A time is given over that of ten runs at the usual size. So 1 is in proportion, and a quadratic step nears 10.
Each size runs in a fresh process, after a run at the usual size that loads libraries and kernels. The ten runs
keep their files: on a virtual machine, even a plain write is several times faster into a deleted file's pages.
"""

import json
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import insonify
from echoes import matrix, plane_waves
from harness import Figure, peak_megabytes
from insonify import Elements, Firing, Frame, Geometry, Grid, Pulse, Transmit, products
from insonify.page.wall import pack_wall
from insonify.report import survey, write_report
from insonify.views.wall_logs import judged, wall_log
from insonify_daq.model import Outcome, Pose, Run
from insonify_daq.store import Recorder, journal_of
from insonify_plugins.das.tables import TABLE_BUDGET
from insonify_reconstruct.measure.wall import WallLog, WallOptions
from insonify_reconstruct.methods.recipe import Recipe
from insonify_reconstruct.service.growth import Growth

MOST_TIME = 1.5  # what is above 1 allows for noise, and for data that no longer fits the processor's caches
TICK = 0.016  # of processor time on Windows, where a short step can seem to take none
LOOKS = 20  # how often the live view fetches a growing scan
TRACE_SAMPLES = 2000
Steps = Iterator[str]
"""Does one step after another, and yields the name of each when it is done. An empty name is not timed."""


def noise(run: Run, indices: range) -> Iterator[Frame]:
    shape = run.geometry.trace_count, run.geometry.sample_count
    block = np.random.default_rng(0).integers(-2048, 2048, shape, np.int16)
    for index in indices:
        pose = run.path[index] if run.path else Pose()
        yield Frame(block + np.int16(index % 2048), run.geometry, index=index, pose=pose)


def require(condition: bool, what: str) -> None:
    if not condition:
        raise RuntimeError(f"Wrong result: {what}.")


def stored(path: Path, run: Run, count: int) -> Steps:
    """A scan that is killed before its last frame, looked at, resumed, finished and read."""
    with Recorder(path, run) as recorder:
        for frame in noise(run, range(count - 1)):
            recorder.append(frame)
    path.with_suffix(".kept").hardlink_to(journal_of(path))
    yield "recording"
    with insonify.open(path) as recording:
        require(len(recording.acquired) == count - 1, "the journal's frames")
    yield "opening the journal"
    with Recorder.resume(path) as recorder:
        recorder.append(next(noise(run, range(recorder.next_index, count))))
        yield "resuming"
        recorder.finish(Outcome("complete", count))
    yield "finishing"
    with insonify.open(path) as recording:
        traces = sum(len(frame.samples) for frame in recording)
    require(traces == count * run.geometry.trace_count, "the traces read")
    yield "opening and gathering" if run.path else "opening and reading"


def grown(run: Run) -> Steps:
    growth, every = Growth(run), min(len(run.path) // LOOKS, run.positions_per_frame)
    shown = None  # as in a view, which keeps the frame of its last image while it fetches the next
    for frame in noise(run, range(len(run.path))):
        growth.add(frame)
        if frame.index % every == 0 or growth.is_whole:
            shown = growth.frame()
    require(growth.is_whole and shown is not None, "the grown scan")
    yield "the live scan's growth"


def reported(path: Path, work: str) -> Steps:
    with insonify.open(path) as recording:
        made = products.measure(recording, 0, Recipe())
        image = made.image()
        yield work
        write_report(path.with_suffix(".html"), recording, made.frame, image, made.values, "")
    yield "the report"


def frames(folder: Path, count: int) -> Steps:
    geometry = plane_waves([0], Elements.linear(128, 0.3e-3), sample_count=2400)
    yield from stored(folder / "scan.h5", Run(geometry, count), count)


def positions(folder: Path, count: int) -> Steps:
    """A line, so that its image grows with it."""
    path = tuple(Pose(x=n * 0.2e-3) for n in range(count))
    setup = f'[method]\nname = "phase-shift"\n[grid]\nx = "0mm:{count // 5}mm:0.2mm"\nz = "10mm:30mm:0.1mm"'
    run = Run(matrix(Elements([(0, 0, 0)]), sample_count=TRACE_SAMPLES), count, path, setup=setup)
    yield from stored(folder / "scan.h5", run, count)
    yield from grown(run)
    yield from reported(folder / "scan.h5", "reconstruction")


def stations(folder: Path, count: int) -> Steps:
    tool = Elements([(x, 0, 0) for x in (0, *(0.07 + 0.013 * np.arange(15)))])
    firing = Firing(Transmit([0], Pulse(58e3, 0.8)), range(1, 16))
    geometry = Geometry.from_firings(
        tool, [firing], sampling_frequency=480e3, sample_count=250, sound_speeds=(2620,)
    )
    path = tuple(Pose(x=n * 0.05, azimuth=a) for n in range(count) for a in np.radians(range(0, 180, 20)))
    setup = (
        '[method]\nname = "das"\nf_number = 0.5\n[measure]\nname = "wall"\n'
        '[grid]\nx = "0mm:180mm:6mm"\nz = "60mm:270mm:3mm"'
    )
    run = Run(geometry, len(path), path, setup=setup)
    yield from stored(folder / "scan.h5", run, len(path))
    yield from grown(run)
    yield from reported(folder / "scan.h5", "imaging and picking the wall")


def logged_stations(_: Path, count: int) -> Steps:
    """A long survey's picks, with an anomaly at every station."""
    radii = np.full((count, 37), 0.23)
    radii[:, 10:14] = 0.18
    places = (0.05 * np.arange(count)).tolist()
    log = WallLog(np.radians(np.arange(37) * 5), places, places, list(radii))
    yield ""
    for _look in range(LOOKS):
        pack_wall(log.image(), "")
    yield "showing the live wall log"
    nominal, anomalies = judged(log.image(), WallOptions())
    require(len(anomalies) == count, "the anomalies")
    rows = [
        {"station_mm": each["station_mm"], "height_mm": 0.0, "wall_radius_mm": row}
        for each, row in zip(anomalies, (radii * 1e3).tolist(), strict=True)
    ]
    values = {"nominal_radius_mm": nominal, "anomalies": anomalies, "stations": rows}
    values |= {"azimuth_deg": [5.0 * n for n in range(37)], **rows[0]}
    yield ""
    for suffix in ".csv", ".las":
        wall_log(values, suffix, simulated=True)
        yield f"the {suffix} log"
    survey.abridged(values)
    survey.draw_wall_map(values)
    yield "the report's wall map"


def pixels(folder: Path, count: int) -> Steps:
    """The same region, ever finer."""
    across = round((count / 2) ** 0.5)
    grid = Grid(np.linspace(-9e-3, 9e-3, across), np.linspace(5e-3, 32e-3, count // across))
    for method, name, geometry in (
        ("das", "a full matrix", matrix()),
        ("das", "plane waves", plane_waves()),
        ("stolt", "plane waves", plane_waves()),
    ):
        frame = replace(next(noise(Run(geometry), range(1))), scale=1e-3)
        yield ""
        image = insonify.prepare(method, frame, grid=grid)(frame)
        require(image.values.shape == grid.shape and image.envelope.max() > 0, "the image")
        yield f"{method} of {name}"
    insonify.save_image(image, folder / "image.h5")
    insonify.save_image(image, folder / "image.png")
    yield "the image file and the picture"


# The usual size, and the most bytes that each one more may add to the peak memory. Frames and stations pass
# through, and may add little. A line and an image are held whole, and may be there eight times over.
SUBJECTS: dict[Callable[[Path, int], Steps], tuple[int, int]] = {
    frames: (60, 128 * 2400 * 2 // 20),
    positions: (500, 8 * (4 * TRACE_SAMPLES + 8 * 201)),
    stations: (8, 200_000),
    logged_stations: (300, 20_000),
    pixels: (256 * 512, 8 * 8 + TABLE_BUDGET // (9 * 256 * 512)),  # das keeps tables up to a fixed budget
}


def clocked(steps: Iterable[str]) -> dict[str, float]:
    seconds, began = {}, time.process_time()
    for name in steps:
        seconds[name], began = time.process_time() - began, time.process_time()
    return {name: value for name, value in seconds.items() if name}


def run_sizes(name: str, sizes: list[int], out: str) -> None:
    """In a process of its own. The first size only warms it."""
    with tempfile.TemporaryDirectory() as folder:
        runs = [clocked(globals()[name](Path(tempfile.mkdtemp(dir=folder)), size)) for size in sizes]
    Path(out).write_text(json.dumps({step: np.mean([run[step] for run in runs[1:]]) for step in runs[0]}))


def in_fresh_process(name: str, sizes: list[int]) -> tuple[dict[str, float], float]:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "seconds.json")
        peak = peak_megabytes("bench_scale", f"run_sizes({name!r}, {sizes}, {str(out)!r})")
        return json.loads(out.read_text()), peak


def figures(subject: Callable[[Path, int], Steps]) -> Iterator[Figure]:
    (usual, most_bytes), name = SUBJECTS[subject], subject.__name__
    small, _ = in_fresh_process(name, [usual] * 11)
    _, small_peak = in_fresh_process(name, [usual] * 2)
    large, large_peak = in_fresh_process(name, [usual, 10 * usual])
    label = f"{10 * usual:,} {name.replace('_', ' ')}"
    for step in small:
        detail = f"{large[step]:.3f} s against {small[step]:.3f} s"
        yield Figure(f"{label}: {step}", large[step] / (10 * (small[step] or TICK)), None, MOST_TIME, detail)
    added = (large_peak - small_peak) * 1e6 / (9 * usual)
    detail = f"{large_peak:.0f} MB against {small_peak:.0f} MB"
    yield Figure(f"{label}: kB of memory for each one more", added / 1e3, None, most_bytes / 1e3, detail)


def measure() -> Iterator[Figure]:
    for subject in SUBJECTS:
        yield from figures(subject)
