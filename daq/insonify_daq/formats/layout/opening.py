"""From a data file and its layout to a recording."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.errors import FileError, InputError
from insonify_daq.formats import foreign
from insonify_daq.formats.arrays import Container, open_container
from insonify_daq.formats.layout.acquisition import build_acquisition
from insonify_daq.formats.layout.draft import refuse_unfilled
from insonify_daq.formats.layout.sources import fill_in
from insonify_daq.formats.layout.tables import Layout, Samples
from insonify_daq.formats.traces import StoredPairs, StoredTraces
from insonify_daq.model import Geometry, Recording
from insonify_daq.options import parse_options
from insonify_daq.text import parse_toml, read_text
from insonify_daq.units import format_quantity


def open_with_layout(path: Path, layout: Path) -> Recording:
    """Open the .mat, HDF5 or .npz file `path` as the TOML file `layout` describes it.

    Raises `InputError` for a wrong layout, and `FileError` for an array that is absent or cannot be read.
    """
    tables = parse_toml(read_text(layout), str(layout))
    refuse_unfilled(tables, str(layout))
    file = open_container(path)
    try:
        described = parse_options(Layout, fill_in(tables, file, str(layout)), str(layout))
        try:
            return _build_recording(file, described)
        except InputError as error:
            raise InputError(f"{layout} does not fit {path}: {error}") from None
        except FileError as error:
            raise FileError(f"{layout}: check samples.from and samples.axes. {error}") from None
    except BaseException:
        file.close()
        raise


def _build_recording(file: Container, layout: Layout) -> Recording:
    samples, medium = layout.samples, layout.medium
    traces = StoredTraces(file, samples.source, samples.axes)
    start_time, sampling_frequency = _sampling(samples, traces)
    acquisition = build_acquisition(layout, traces)
    geometry = Geometry(
        acquisition.elements,
        acquisition.transmits,
        acquisition.trace_transmit,
        acquisition.trace_receiver,
        sampling_frequency,
        traces.sizes["time"],
        start_time,
        samples.demodulation_frequency or 0.0,
        medium.speed if medium else (),
        medium.depths if medium else (),
    )
    return foreign.build_recording(
        file,
        "layout",
        geometry,
        traces.sizes["frame"],
        _frame_reader(file, samples, traces, start_time),
        _check_rate(geometry, layout.probe.center_frequency),
        simulated=layout.simulated,
        scale=samples.scale or 1.0,
        offset=samples.offset or 0.0,
        unit="V" if samples.scale else "count",
    )


def _sampling(samples: Samples, traces: StoredTraces) -> tuple[float, float]:
    if samples.times is None:
        return samples.start_time or 0.0, samples.sampling_frequency or 0.0
    if len(samples.times) != traces.sizes["time"]:
        raise InputError(
            f"samples.times has {len(samples.times)} values, but the samples are {traces}. "
            "Check it, and the order of samples.axes."
        )
    return foreign.sampling_of(np.array(samples.times), "samples.times")


def _check_rate(geometry: Geometry, center_frequency: float) -> list[str]:
    """Refuse a rate that only a wrong unit explains, and return a note on one that is merely low."""
    rate, centre = (format_quantity(value, "Hz") for value in (geometry.sampling_frequency, center_frequency))
    ratio = geometry.sampling_frequency / center_frequency
    if not 1e-2 < ratio < 1e5:
        raise InputError(
            f"a sampling frequency of {rate} does not suit a pulse of {centre}. "
            "Check the units of samples.sampling_frequency and probe.center_frequency."
        )
    if ratio < 2 and not geometry.is_iq:
        return [f"The RF is taken as band-pass sampled, since {rate} is less than twice its {centre}."]
    return []


def _frame_reader(
    file: Container, samples: Samples, traces: StoredTraces, start_time: float
) -> Callable[[int], NDArray[Any]]:
    is_complex = traces.dtype.kind == "c" or samples.imaginary is not None
    if samples.demodulation_frequency is None:
        if is_complex:
            raise InputError(f"{traces} is complex, so it is IQ. Add samples.demodulation_frequency.")
        return traces.read
    if not is_complex:
        raise InputError(
            f"{traces} is real. Remove samples.demodulation_frequency if it is RF, "
            "or name the other part of IQ in samples.imaginary."
        )
    read = traces.read
    if samples.imaginary:
        read = StoredPairs(file, traces, StoredTraces(file, samples.imaginary, samples.axes)).read
    # A mixer that starts at the first sample lags one that starts at time zero by this many cycles.
    cycles = samples.demodulation_frequency * start_time if samples.phase_zero == "first-sample" else 0

    def read_iq(frame: int) -> NDArray[Any]:
        iq = read(frame)
        if samples.conjugate:
            np.conjugate(iq, out=iq)
        if cycles:
            iq *= np.complex64(np.exp(-2j * np.pi * cycles))
        return iq

    return read_iq
