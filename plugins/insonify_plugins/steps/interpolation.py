"""The step "interpolate": a new trace halfway between each two of a line scan (Spitz 1991).

At one frequency, a few straight events are predictable from trace to trace by a short filter. An event turns
as much over half a step at frequency f as over a whole step at f / 2. So the filter is fitted to the recorded
traces at f / 2, where they are not yet aliased, and the new traces at f are those that it predicts best.
Overlapping windows keep curved events nearly straight.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pydantic import Field

from insonify import sdk
from insonify_plugins.steps.traces import arrived, arrived_volts, nyquist_zone, offset_groups

_UNEVENNESS = 0.15  # of a step
_WINDOW_PERIODS = 64
_DAMPING = 1e-3


class InterpolateOptions(sdk.Options):
    events: int = Field(3, ge=1, le=8)
    """The most slopes that one window holds."""
    traces: int = Field(16, ge=4, le=64)
    """How many traces a window has. Use fewer for sharply curved events, and more for noise."""


def interpolate(frame: sdk.Frame, options: InterpolateOptions) -> sdk.Frame:
    geometry = frame.geometry
    order = _order_along_line(geometry)
    volts, present = arrived_volts(frame)[order], arrived(frame)[order]
    fine = np.zeros((2 * len(order) - 1, geometry.sample_count), np.float32)
    fine[::2] = volts
    ends = np.flatnonzero(np.diff(present, prepend=False, append=False))
    for first, last in ends.reshape(-1, 2):
        if last - first > 1 and volts[first:last].any():
            fine[2 * first + 1 : 2 * last - 1 : 2] = _between(volts[first:last], geometry, options)
    result = frame.with_signal(fine, _finer_geometry(geometry, order))
    if frame.arrived is None:
        return result
    doubled = np.repeat(present, 2)
    return replace(result, arrived=doubled[:-1] & doubled[1:])


def _order_along_line(geometry: sdk.Geometry) -> NDArray[np.intp]:
    if geometry.is_iq or nyquist_zone(geometry):
        raise sdk.InputError(
            "interpolate needs fully sampled RF, since it learns from half of each frequency. Remove it."
        )
    groups = offset_groups(geometry)
    if groups is None or groups.any() or len(groups) < 4:
        raise sdk.InputError(
            "interpolate needs a line scan of four or more positions with one trace at each. Remove it."
        )
    position = geometry.elements.position[geometry.trace_receiver]
    order = np.argsort(position[:, np.ptp(position, axis=0).argmax()], kind="stable")
    steps = np.diff(position[order], axis=0)
    usual = np.median(steps, axis=0)
    if np.linalg.norm(steps - usual, axis=1).max() >= _UNEVENNESS * np.linalg.norm(usual):
        raise sdk.InputError(
            "interpolate needs even steps along one line, with no gaps or repeats. Remove it."
        )
    return order


def _finer_geometry(geometry: sdk.Geometry, order: NDArray[np.intp]) -> sdk.Geometry:
    transmits = [geometry.transmits[number] for number in geometry.trace_transmit[order]]
    sources, receivers = np.array([t.elements[0] for t in transmits]), geometry.trace_receiver[order]
    lines = [sources] if (sources == receivers).all() else [sources, receivers]

    def halved(values: NDArray[np.float64]) -> NDArray[np.float64]:
        doubled = np.repeat(values[np.array(lines)], 2, axis=1)
        return np.asarray((doubled[:, :-1] + doubled[:, 1:]).reshape(-1, values.shape[1]) / 2)

    elements, model = geometry.elements, transmits[0]
    numbers = np.arange(2 * len(order) - 1, dtype=np.int32)
    return replace(
        geometry,
        elements=sdk.Elements(halved(elements.position), halved(elements.direction), halved(elements.size)),
        transmits=tuple(sdk.Transmit([n], model.pulse, model.delays, model.weights) for n in numbers),
        trace_transmit=numbers,
        trace_receiver=numbers + (len(lines) - 1) * len(numbers),
    )


def _between(volts: NDArray[Any], geometry: sdk.Geometry, options: InterpolateOptions) -> NDArray[Any]:
    """The traces between those of an unbroken run, blended from overlapping windows."""
    period = geometry.sampling_frequency / geometry.transmits[0].pulse.center_frequency
    highest = 1.25 * sdk.signal_band(geometry)[1] / geometry.sampling_frequency
    between = np.zeros((len(volts) - 1, volts.shape[1]), np.float32)
    for gaps, across in _windows(len(between), options.traces - 1):
        for times, along in _windows(volts.shape[1], round(_WINDOW_PERIODS * period)):
            patch = volts[gaps.start : gaps.stop + 1, times] * along
            between[gaps, times] += across[:, None] * _predicted(patch, options.events, highest)
    return between


def _windows(count: int, size: int) -> list[tuple[slice, NDArray[np.float64]]]:
    """Stretches that overlap by half or more, with tapers that add up to one."""
    size = min(size, count)
    starts = np.linspace(0, count - size, 1 - 2 * (size - count) // size).round().astype(int)
    taper, total = np.hanning(size + 2)[1:-1], np.zeros(count)
    for start in starts:
        total[start : start + size] += taper
    return [(slice(start, start + size), taper / total[start : start + size]) for start in starts]


def _predicted(patch: NDArray[Any], events: int, highest: float) -> NDArray[Any]:
    """The traces between those of one window. Above `highest` cycles a sample, neighbours are averaged."""
    from scipy import fft

    traces, count = patch.shape
    length = fft.next_fast_len(count + count // 4, real=True)
    dense = fft.rfft(patch, 2 * length).T
    known = dense[::2]
    new = (known[:, :-1] + known[:, 1:]) / 2
    if order := min(events, (traces - 1) // 2):
        used = min(int(highest * length) + 1, len(known))
        new[:used] += _correction(_error_filters(dense[:used], order), known[:used], new[:used])
    return np.asarray(fft.irfft(new.T, length)[:, :count])


def _error_filters(spectra: NDArray[Any], order: int) -> NDArray[Any]:
    """For each row, the taps that best cancel it, run forwards and backwards. The last tap is 1."""
    runs = sliding_window_view(np.stack([spectra, spectra[:, ::-1].conj()], axis=1), order + 1, axis=2)
    runs = runs.reshape(len(spectra), -1, order + 1)
    products = runs.conj().swapaxes(1, 2) @ runs
    damping = _DAMPING * products[:, -1:, -1:].real + 1e-100
    taps = np.linalg.solve(products[:, :-1, :-1] + damping * np.eye(order), -products[:, :-1, -1:])
    return np.pad(taps[..., 0], ((0, 0), (0, 1)), constant_values=1)


def _correction(filters: NDArray[Any], known: NDArray[Any], guess: NDArray[Any]) -> NDArray[Any]:
    """The change to the guessed traces that leaves the least for the filters to cancel."""
    line = np.empty((len(known), 2 * known.shape[1] - 1), complex)
    line[:, ::2], line[:, 1::2] = known, guess
    rows = np.arange(line.shape[1] - filters.shape[1] + 1)[:, None]
    forwards = np.zeros((len(line), len(rows), line.shape[1]), complex)
    forwards[:, rows, rows + np.arange(filters.shape[1])] = filters[:, None]
    both = np.concatenate([forwards, forwards[..., ::-1].conj()], axis=1)
    unknown = both[..., 1::2]
    adjoint = unknown.conj().swapaxes(1, 2)
    normal = adjoint @ unknown + _DAMPING * np.eye(guess.shape[1])
    return np.asarray(np.linalg.solve(normal, -adjoint @ (both @ line[..., None]))[..., 0])


STEP = sdk.Step(
    "interpolate", "Halve a line scan's step, following dipping echoes", interpolate, InterpolateOptions
)
