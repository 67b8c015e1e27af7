"""Steps that the readers of other programs' files share."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.errors import FileError, InputError
from insonify_daq.formats.arrays import Container, open_container
from insonify_daq.model import Frame, Geometry, LazyFrames, Pulse, Recording, Run, Transmit
from insonify_daq.model.values import Floats, Indices
from insonify_daq.units import format_quantity


@contextmanager
def opening(path: Path) -> Iterator[Container]:
    """A container that stays open if the block succeeds. Values that the model refuses blame the file."""
    container = open_container(path)
    try:
        yield container
    except BaseException as error:
        container.close()
        if isinstance(error, InputError):
            raise FileError(f"{path} is inconsistent. {error}") from None
        raise


def build_recording(
    container: Container,
    format: str,
    geometry: Geometry,
    count: int,
    read: Callable[[int], NDArray[Any]],
    notes: Sequence[str],
    *,
    simulated: bool = False,
    **frame_fields: Any,
) -> Recording:
    """A recording of `count` frames with the samples `read(index)`. Closing it closes the container."""
    frames = LazyFrames(count, lambda index: Frame(read(index), geometry, index=index, **frame_fields))
    run = Run(geometry, planned_frames=count, simulated=simulated, software="")
    return Recording(container.path, format, run, frames, notes=notes, close=container.close)


def sampling_of(times: Floats, name: str) -> tuple[float, float]:
    """The start time and sampling frequency. The whole span gives the rate, as single steps are rounded."""
    step = (times[-1] - times[0]) / (len(times) - 1)
    if not step > 0 or np.abs(times - times[0] - step * np.arange(len(times))).max() > 0.1 * step:
        raise InputError(f"{name} does not rise in even steps. Resample the traces to one rate.")
    return float(times[0]), 1 / float(step)


def element_indices(numbers: Sequence[float] | Floats, first: int, count: int, name: str) -> Indices:
    """Indices from 0, for element numbers that start at `first`."""
    indices = np.asarray(numbers, np.float64) - first
    wrong = (indices < 0) | (indices >= count) | (indices != np.round(indices))
    if wrong.any():
        raise InputError(
            f"{name} names element {indices[wrong][0] + first:g}, but the elements are numbered "
            f"from {first} to {count - 1 + first}."
        )
    return indices.astype(np.int32)


def single_element_transmits(firing: Indices, pulse: Pulse) -> tuple[tuple[Transmit, ...], Indices]:
    """A transmit for each element that fires, and each trace's transmit, from each trace's firing element."""
    elements, trace_transmit = np.unique(firing, return_inverse=True)
    return tuple(Transmit([element], pulse) for element in elements), trace_transmit.astype(np.int32)


def estimate_center_frequency(samples: NDArray[Any], sampling_frequency: float) -> tuple[float, str]:
    """The centroid of the RF spectrum's part above -6 dB, and a note that says so."""
    traces = samples[:: -(-len(samples) // 251)].astype(np.float64)
    power = (np.abs(np.fft.rfft(traces - traces.mean(axis=1, keepdims=True))) ** 2).sum(axis=0)
    # Smoothing keeps one narrow line, from interference or regular echoes, from being taken for the band.
    power = np.convolve(power, np.ones(len(power) // 64 * 2 + 1), "same")
    if not power.max() > 0:
        raise InputError(
            "It states no centre frequency, and its samples hold no signal to estimate one from."
        )
    power[power < power.max() / 4] = 0
    frequency = float(power @ np.fft.rfftfreq(traces.shape[1], 1 / sampling_frequency) / power.sum())
    estimate = format_quantity(float(f"{frequency:.3g}"), "Hz")
    return (
        frequency,
        f"The file states no centre frequency: {estimate} is estimated from the echoes' spectrum.",
    )
