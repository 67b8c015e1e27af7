"""UMBIR: 140 x 70 pixels and three bursts at 2 MHz, beside 100 products each way with a scipy.sparse matrix."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import signal, sparse

import boreholes
import insonify
from harness import Figure, peak_megabytes, race, timed
from insonify import sdk
from insonify_reconstruct.measure.wall_pick import pick_wall

RATE, WALL, PRODUCTS = 2e6, 238.5e-3, 100
GRID = insonify.Grid(np.arange(-20, 120) * 3e-3, 61.5e-3 + np.arange(70) * 3e-3)
LAYERS = {"densities": boreholes.DENSITIES[boreholes.CONCRETE], "attenuations": (2, 2, 30)}


def full_rate_section() -> insonify.Frame:
    frame = boreholes.section()
    count = round(frame.geometry.sample_count * RATE / frame.geometry.sampling_frequency)
    geometry = replace(frame.geometry, sampling_frequency=RATE, sample_count=count)
    return frame.with_signal(signal.resample(frame.volts(), count, axis=1), geometry)


def sparse_matrix(geometry: insonify.Geometry, medium: insonify.Layered) -> sparse.csc_array:
    """Each pixel's column holds every burst at its delay, for its commanded duration and within the record.

    Only where the entries lie matters to the time of a product, so they are the bare drives, in float32.
    """
    times = sdk.trace_rays(geometry.elements, sdk.Scene(geometry, GRID, medium).points(), medium).time
    starts = np.rint((times[0] + times[geometry.trace_receiver]) * RATE).astype(np.int32).T
    drives = []
    for transmit in geometry.transmits:
        pulse = transmit.pulse
        count = round(len(pulse.waveform) / pulse.waveform_sampling_frequency * RATE)
        drives.append(signal.resample(pulse.waveform, count).astype(np.float32))
    values = np.concatenate([drives[burst] for burst in geometry.trace_transmit])
    lags = np.concatenate(
        [np.arange(len(drives[burst]), dtype=np.int32) for burst in geometry.trace_transmit]
    )
    lengths = np.array([len(drives[burst]) for burst in geometry.trace_transmit])
    traces = np.repeat(np.arange(geometry.trace_count, dtype=np.int32), lengths)
    ends = np.cumsum([0, *np.clip(geometry.sample_count - starts, 0, lengths).sum(axis=1)]).astype(np.int32)
    entries, rows = np.empty(ends[-1], np.float32), np.empty(ends[-1], np.int32)
    for pixel, start in enumerate(starts):
        samples = start[traces] + lags
        inside, own = samples < geometry.sample_count, slice(ends[pixel], ends[pixel + 1])
        entries[own], rows[own] = values[inside], (traces * geometry.sample_count + samples)[inside]
    return sparse.csc_array(
        (entries, rows, ends), (geometry.trace_count * geometry.sample_count, len(starts))
    )


def one_section() -> None:
    frame = full_rate_section()
    insonify.prepare("umbir", frame, grid=GRID, **LAYERS)(frame)


def measure() -> Iterator[Figure]:
    frame = full_rate_section()
    plan = insonify.prepare("umbir", frame, grid=GRID, **LAYERS)
    image = plan(frame)
    matrix, pixels = sparse_matrix(frame.geometry, plan.medium), image.values.ravel()

    def from_scratch() -> float:
        started = time.perf_counter()
        insonify.prepare("umbir", frame, grid=GRID, **LAYERS)(frame)
        return time.perf_counter() - started

    pair, whole, each = race(
        timed(lambda: matrix.T @ (matrix @ pixels)), from_scratch, timed(lambda: plan(frame)), rounds=3
    )
    baseline = PRODUCTS * pair
    against = f"against {baseline:.1f} s for {matrix.nnz / 1e6:.0f} million entries"
    name = "umbir: times as fast as sparse products"
    yield Figure(f"{name}, with matrices", baseline / whole, 10, detail=f"{whole:.2f} s {against}")
    detail = f"{each * 1e3:.0f} ms for {image.details['iterations']} iterations, on one core"
    yield Figure(f"{name}, in a survey", baseline / each, 30, detail=detail)
    yield Figure("umbir: peak memory, MB", peak_megabytes("bench_umbir", "one_section()"), most=1000)
    radius = pick_wall(image, frame.geometry, plan.medium).radius or np.inf
    yield Figure("umbir: error of the wall, mm", abs(radius - WALL) * 1e3, most=6)
