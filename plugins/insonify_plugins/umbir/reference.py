"""Pulses measured from a reference shot: the same tool, in the same layers, facing a known air-backed wall.

The wall is a row of pixels of reflectivity -1, whose transfer function W to each receiver is known. The pulse
that fits the shot's spectra Y best is Σ conj(W) Y / Σ |W|², summed over the receivers. It is then cut to the
commanded pulse's duration, which removes what arrives at other times.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.umbir.options import UmbirOptions
from insonify_plugins.umbir.paths import echo_paths
from insonify_plugins.umbir.pulses import Echo
from insonify_plugins.umbir.system import check_size
from insonify_plugins.umbir.tool import Tool

_WALL_POINTS = 1024


def measured_echoes(
    geometry: sdk.Geometry, tool: Tool, medium: sdk.Layered, commanded: Sequence[Echo], options: UmbirOptions
) -> list[Echo]:
    """The echo of each burst on the trigger's clock, from the first position of `options.reference`."""
    shot = _first_position(str(options.reference))
    own = shot.geometry
    if not _same_tool(own, geometry):
        raise sdk.InputError(
            f"{options.reference} was not shot with this probe and these bursts. Record the reference with the "
            "same setup."
        )
    check_size(own.sample_count * len(commanded[0].frequencies), 32, "Record a shorter reference")
    radius = options.reference_radius or 0.0
    x, y, _ = geometry.elements.position.T
    heights = np.linspace(x.min() - 2 * radius, x.max() + 2 * radius, _WALL_POINTS)
    wall = np.stack(np.broadcast_arrays(heights, y.mean(), radius), axis=1)
    paths = echo_paths(geometry.elements, tool, medium, wall, options)
    volts = shot.volts()
    if options.reference_blank is not None:
        blank = _first_position(options.reference_blank)
        if not (_same_tool(blank.geometry, own) and np.array_equal(blank.times, shot.times)):
            raise sdk.InputError(
                f"{options.reference_blank} was not shot like {options.reference}. Record both with one setup."
            )
        volts = volts - blank.volts()
    signal = volts * np.exp(2j * np.pi * own.demodulation_frequency * own.times)
    heard = paths.gain.any() and paths.delay.min() + max(echo.middle for echo in commanded) < own.times[-1]
    if not (heard and signal.any() and np.isfinite(signal).all()):
        raise sdk.InputError(
            f"{options.reference} holds no echo from a wall at that radius. Check reference_radius."
        )

    echoes, peaks = [], []
    for echo, traces in zip(commanded, tool.traces, strict=True):
        frequencies = echo.frequencies
        spectra = signal[traces] @ np.exp(-2j * np.pi * own.times[:, None] * frequencies)
        transfer = -np.array([paths.transfer(r, frequencies).sum(axis=1) for r in range(len(traces))])
        power = (np.abs(transfer) ** 2).sum(axis=0)
        fitted = (transfer.conj() * spectra).sum(axis=0) / (power + 1e-6 * power.max())
        fitted *= (frequencies >= echo.band[0]) & (frequencies <= echo.band[1])
        pulse = np.fft.ifft(fitted * np.exp(2j * np.pi * frequencies * echo.middle))
        step = frequencies[1] - frequencies[0]
        to_end = 1 - np.abs(np.fft.fftfreq(len(pulse), step)) / echo.reach
        pulse *= np.sin(np.pi / 2 * np.clip(4 * to_end, 0, 1)) ** 2
        echoes.append(replace(echo, centred=np.fft.fft(pulse)))
        peaks.append(np.abs(pulse).max() * len(pulse) * step)
    return [replace(echo, centred=echo.centred / max(peaks)) for echo in echoes]


def _first_position(name: str) -> sdk.Frame:
    """As it was acquired, which is in the tool's own coordinates whichever way the tool faced."""
    try:
        recording = sdk.open(name)
    except sdk.FileError as error:
        raise sdk.FileError(
            f"The reference shot: {error} A relative name is taken from the current folder."
        ) from None
    with recording:
        if not recording.acquired:
            raise sdk.FileError(f"The reference shot {name} holds no frames. Record it again.")
        return recording.acquired[0]


def _same_tool(one: sdk.Geometry, other: sdk.Geometry) -> bool:
    """Wherever each stands along the hole and however it is turned, which also rounds the last digits."""

    def shape(elements: sdk.Elements) -> NDArray[np.float64]:
        apart = elements.position - elements.position[0]
        return np.column_stack(
            [apart[:, 0], np.hypot(apart[:, 1], apart[:, 2]), elements.direction[:, 0], elements.size]
        )

    return (
        len(one.elements) == len(other.elements)
        and np.allclose(shape(one.elements), shape(other.elements), rtol=0, atol=1e-6)
        and one.transmits == other.transmits
        and np.array_equal(one.trace_receiver, other.trace_receiver)
        and np.array_equal(one.trace_transmit, other.trace_transmit)
    )
