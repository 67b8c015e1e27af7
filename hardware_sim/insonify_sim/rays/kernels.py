"""The hot loops of `scattering` and `arrivals`, which have the formulas."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from insonify_reconstruct.compute import kernel

Array = NDArray[Any]

_LANES = 32


class Paths(NamedTuple):
    """Between elements and scatterers, each of shape (elements, scatterers).

    At frequency number k, a path passes `strength * step**k * sinc(k * width) * sinc(k * height)`.
    """

    strength: Array
    step_real: Array
    step_imag: Array
    width: Array
    height: Array


class Shots(NamedTuple):
    """The firing elements and the receivers of all shots, each with the number of its shot.

    At frequency number k, a firing element sends `weights * firing_step**k`.
    """

    firing: Array
    firing_shot: Array
    weights: Array
    firing_step: Array
    receivers: Array
    trace_shot: Array
    shot_count: int


@kernel
def _sinc(x: np.float32) -> np.float32:
    """sin(pi x) / (pi x) to 3e-6, as a polynomial, because a loop that calls `sin` is not vectorised."""
    x = abs(x) + np.float32(1e-10)
    whole = np.int32(x + np.float32(0.5))
    rest = x - np.float32(whole)
    odd = np.float32(np.int32(whole & 1))
    square = rest * rest
    series = np.float32(-0.19075182) + square * np.float32(0.02614785)
    series = np.float32(-1.64493407) + square * (np.float32(0.81174243) + square * series)
    return (np.float32(1) - odd - odd) * (np.float32(1) + square * series) * rest / x


@kernel
def _by_element(numbers: Array, elements: int) -> Array:
    """`np.argsort(numbers)` by counting, since numba's own sort takes seconds to compile."""
    places, order = np.empty(elements + 1, np.int64), np.empty(len(numbers), np.int64)
    places[:] = 0
    for number in numbers:
        places[number + 1] += 1
    for e in range(elements):
        places[e + 1] += places[e]
    for i, number in enumerate(numbers):
        order[places[number]] = i
        places[number] += 1
    return order


@kernel
def add_cluster(spectra: Array, paths: Paths, amplitudes: Array, shots: Shots, pulse: Array) -> None:
    """Add the echo of scatterers to `spectra`, of shape (traces, frequencies). Vectorised over scatterers."""
    strength, step_real, step_imag, width, height = paths
    firing, firing_shot, weights, firing_step, receivers, trace_shot, shot_count = shots
    elements, count = strength.shape
    wave_real, wave_imag = strength.copy(), np.zeros_like(strength)
    path_real, path_imag = np.empty_like(strength), np.empty_like(strength)
    field_real = np.empty((shot_count, count), np.float32)
    field_imag = np.empty((shot_count, count), np.float32)
    sent = weights.copy()
    # Going element by element uses each path many times while it is in the nearest cache.
    firing_order, trace_order = _by_element(firing, elements), _by_element(receivers, elements)
    off_plane = False
    for value in height.flat:
        off_plane |= value != 0
    for k in range(len(pulse)):
        number = np.float32(k)
        for e in range(elements):
            for p in range(count):
                directivity = _sinc(number * width[e, p])
                path_real[e, p] = directivity * wave_real[e, p]
                path_imag[e, p] = directivity * wave_imag[e, p]
            if off_plane:
                for p in range(count):
                    directivity = _sinc(number * height[e, p])
                    path_real[e, p] *= directivity
                    path_imag[e, p] *= directivity
            for p in range(count):
                real, imag = wave_real[e, p], wave_imag[e, p]
                wave_real[e, p] = real * step_real[e, p] - imag * step_imag[e, p]
                wave_imag[e, p] = real * step_imag[e, p] + imag * step_real[e, p]
        if pulse[k] != 0:
            field_real[:] = 0
            field_imag[:] = 0
            for i in firing_order:
                e, s = firing[i], firing_shot[i]
                real, imag = np.float32(sent[i].real), np.float32(sent[i].imag)
                for p in range(count):
                    a, b = path_real[e, p], path_imag[e, p]
                    field_real[s, p] += real * a - imag * b
                    field_imag[s, p] += real * b + imag * a
            for s in range(shot_count):
                for p in range(count):
                    field_real[s, p] *= amplitudes[p]
                    field_imag[s, p] *= amplitudes[p]
            for trace in trace_order:
                e, s = receivers[trace], trace_shot[trace]
                real, imag = np.float32(0), np.float32(0)
                for p in range(count):
                    real += field_real[s, p] * path_real[e, p] - field_imag[s, p] * path_imag[e, p]
                    imag += field_real[s, p] * path_imag[e, p] + field_imag[s, p] * path_real[e, p]
                spectra[trace, k] += pulse[k] * complex(real, imag)
        for i in range(len(sent)):
            sent[i] *= firing_step[i]


@kernel
def add_point(spectra: Array, paths: Paths, amplitudes: Array, shots: Shots, pulse: Array) -> None:
    """`add_cluster` for a single scatterer, as a moving one is. Vectorised over frequencies."""
    strength, step_real, step_imag, width, height = paths
    firing, firing_shot, weights, firing_step, receivers, trace_shot, shot_count = shots
    count = len(pulse)
    path = np.empty((len(strength), count), np.complex64)
    real, imag = np.empty(count + _LANES, np.float32), np.empty(count + _LANES, np.float32)
    for e in range(len(strength)):
        # In double precision, as in the other calls, so that `_powers` is compiled once.
        step = np.complex128(complex(step_real[e, 0], step_imag[e, 0]))
        _powers(real, imag, np.complex128(strength[e, 0]), step)
        for k in range(count):
            directivity = _sinc(np.float32(k) * width[e, 0]) * _sinc(np.float32(k) * height[e, 0])
            path[e, k] = complex(directivity * real[k], directivity * imag[k])
    field = np.zeros((shot_count, count), np.complex64)
    for i in range(len(firing)):
        _powers(real, imag, weights[i] * amplitudes[0], firing_step[i])
        e, s = firing[i], firing_shot[i]
        for k in range(count):
            field[s, k] += complex(real[k], imag[k]) * path[e, k]
    field *= pulse
    for trace in range(len(receivers)):
        e, s = receivers[trace], trace_shot[trace]
        for k in range(count):
            spectra[trace, k] += field[s, k] * path[e, k]


@kernel
def add_rays(spectra: Array, rows: Array, amplitudes: Array, steps: Array, sweeps: Array, count: int) -> None:
    """Add `amplitude * step**k * prod(sinc(k * sweeps))` to each ray's row, for frequencies k < `count`."""
    real, imag = np.empty(count + _LANES, np.float32), np.empty(count + _LANES, np.float32)
    for ray in range(len(rows)):
        _powers(real, imag, amplitudes[ray], steps[ray])
        for sweep in sweeps[ray]:
            if sweep != 0:
                for k in range(count):
                    directivity = _sinc(np.float32(k) * sweep)
                    real[k] *= directivity
                    imag[k] *= directivity
        row = spectra[rows[ray]]
        for k in range(count):
            row[k] += complex(real[k], imag[k])


@kernel
def _powers(real: Array, imag: Array, value: complex, step: complex) -> None:
    """Fill with `value * step**k`. Each is made from one far enough back for the loop to be vectorised."""
    leap = 1 + 0j
    for k in range(_LANES):
        real[k], imag[k] = (value * leap).real, (value * leap).imag
        leap *= step
    a, b = np.float32(leap.real), np.float32(leap.imag)
    for k in range(len(real) - _LANES):
        c, d = real[k], imag[k]
        real[k + _LANES], imag[k + _LANES] = a * c - b * d, a * d + b * c


@kernel
def add_windows(volts: Array, windows: Array, starts: Array) -> None:
    """Add each window to its trace from its start, as far as it lies within the trace."""
    for trace in range(len(volts)):
        start = starts[trace]
        first, last = max(start, 0), min(start + windows.shape[1], volts.shape[1])
        if first < last:
            target, source = volts[trace, first:last], windows[trace, first - start : last - start]
            for i in range(len(target)):
                target[i] += source[i]


@kernel
def restore_windows(volts: Array, original: Array, starts: Array, length: int) -> None:
    """Undo `add_windows` exactly, by copying from the original."""
    for trace in range(len(volts)):
        first, last = max(starts[trace], 0), min(starts[trace] + length, volts.shape[1])
        if first < last:
            target, source = volts[trace, first:last], original[trace, first:last]
            for i in range(len(target)):
                target[i] = source[i]
