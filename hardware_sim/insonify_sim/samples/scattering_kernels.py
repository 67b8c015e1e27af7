"""The hot loops of `scattering`, which has the formula."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_reconstruct.compute import kernel

Array = NDArray[Any]


@kernel
def _sinc(x: np.float32) -> np.float32:
    """sin(pi x) / (pi x) to 3e-6, as a polynomial, because a loop that calls `sin` is not vectorised."""
    x = max(abs(x), np.float32(1e-10))
    whole = np.floor(x + np.float32(0.5))
    rest = x - whole
    odd = whole - np.float32(2) * np.floor(whole * np.float32(0.5))
    square = rest * rest
    series = np.float32(-0.19075182) + square * np.float32(0.02614785)
    series = np.float32(-1.64493407) + square * (np.float32(0.81174243) + square * series)
    return (np.float32(1) - odd - odd) * (np.float32(1) + square * series) * rest / x


@kernel
def sum_spectra(
    strength: Array,
    step_real: Array,
    step_imag: Array,
    width: Array,
    height: Array,
    amplitudes: Array,
    firing: Array,
    firing_shot: Array,
    weights: Array,
    firing_step: Array,
    receivers: Array,
    trace_shot: Array,
    pulse: Array,
    shot_count: int,
    length: int,
) -> Array:
    """The spectra of windows of `length` samples, shape (traces, length // 2 + 1).

    At frequency number k, the path between an element and a scatterer passes
    `strength * step**k * sinc(k * width) * sinc(k * height)`, all of shape (elements, scatterers), and a
    firing element sends `weights * firing_step**k`. Frequencies past half the sampling rate alias.
    """
    elements, count = strength.shape
    spectra = np.zeros((len(receivers), length // 2 + 1), np.complex64)
    wave_real, wave_imag = strength.copy(), np.zeros_like(strength)
    path_real, path_imag = np.empty_like(strength), np.empty_like(strength)
    field_real = np.empty((shot_count, count), np.float32)
    field_imag = np.empty((shot_count, count), np.float32)
    sent = weights.copy()
    off_plane = np.abs(height).max() > 0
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
            for i in range(len(firing)):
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
            alias = min(k % length, length - k % length)
            sign = np.float32(1 if alias == k % length else -1)
            # The inverse transform counts its first and last bins once, and the others twice.
            factor = pulse[k] * np.float32(2 if alias == 0 or 2 * alias == length else 1)
            for trace in range(len(receivers)):
                e, s = receivers[trace], trace_shot[trace]
                real, imag = np.float32(0), np.float32(0)
                for p in range(count):
                    real += field_real[s, p] * path_real[e, p] - field_imag[s, p] * path_imag[e, p]
                    imag += field_real[s, p] * path_imag[e, p] + field_imag[s, p] * path_real[e, p]
                spectra[trace, alias] += complex(
                    real * factor.real - imag * factor.imag, sign * (real * factor.imag + imag * factor.real)
                )
        for i in range(len(sent)):
            sent[i] *= firing_step[i]
    return spectra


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
