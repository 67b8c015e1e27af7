"""Pulse compression: each trace is correlated with the echo that its burst is expected to give."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.umbir.options import PulseOptions
from insonify_plugins.umbir.pulses import commanded_echoes

_MOST_SAMPLES = 2**26


def compress_pulse(frame: sdk.Frame, options: PulseOptions) -> sdk.Frame:
    """Echoes then peak at their travel time. One scale serves all bursts, so stronger ones count for more."""
    from scipy import fft

    geometry = frame.geometry
    chosen = _chosen_transmits(geometry, options)
    pulses = tuple(dict.fromkeys(transmit.pulse for transmit in geometry.transmits))
    echoes = commanded_echoes(pulses, options.phase)
    rate, count = geometry.sampling_frequency, geometry.sample_count
    length = count + math.ceil(rate * max(abs(echo.middle) + echo.reach for echo in echoes))
    if length * max(geometry.trace_count, len(pulses)) > _MOST_SAMPLES:
        raise sdk.InputError(
            "The traces and pulses are too long for compress-pulse. Check the probe's delay."
        )
    length = fft.next_fast_len(length)
    frequencies = fft.fftfreq(length, 1 / rate)
    if geometry.is_iq:
        spectra = np.array([echo.spectrum(frequencies + geometry.demodulation_frequency) for echo in echoes])
    else:
        # Each bin stands for the frequency in the pulse's own Nyquist zone, or for its negative.
        spectra = np.empty((len(pulses), length), np.complex128)
        for row, pulse, echo in zip(spectra, pulses, echoes, strict=True):
            true = frequencies + rate * np.round((pulse.center_frequency - frequencies) / rate)
            row[:] = echo.spectrum(true)
            row += np.roll(row[::-1], 1).conj()
    gain = max((np.abs(e.centred) ** 2).sum() * (e.frequencies[1] - e.frequencies[0]) for e in echoes)
    filters = (spectra.conj() / gain).astype(np.complex64)

    kept = np.isin(geometry.trace_transmit, chosen)
    which = np.array([pulses.index(transmit.pulse) for transmit in geometry.transmits])
    filtered = fft.ifft(fft.fft(frame.volts()[kept], length) * filters[which[geometry.trace_transmit[kept]]])
    transmits = tuple(
        sdk.Transmit(t.elements, sdk.Pulse(t.pulse.center_frequency, t.pulse.bandwidth), t.delays, t.weights)
        for t in (geometry.transmits[index] for index in chosen)
    )
    compressed = replace(
        geometry,
        transmits=transmits,
        trace_transmit=np.searchsorted(chosen, geometry.trace_transmit[kept]).astype(np.int32),
        trace_receiver=geometry.trace_receiver[kept],
    )
    signal = filtered[:, :count] if geometry.is_iq else filtered[:, :count].real
    result = frame.with_signal(np.ascontiguousarray(signal), compressed)
    return result if frame.arrived is None else replace(result, arrived=frame.arrived[kept])


def _chosen_transmits(geometry: sdk.Geometry, options: PulseOptions) -> NDArray[np.intp]:
    """Bursts are counted for each transmitter, since a turn or a scan has one at every position."""
    counters: defaultdict[bytes, Iterator[int]] = defaultdict(itertools.count)
    bursts = [next(counters[transmit.elements.tobytes()]) for transmit in geometry.transmits]
    return np.flatnonzero(np.isin(bursts, options.chosen(max(bursts) + 1)))
