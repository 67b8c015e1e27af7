"""Picks the first arrival of each trace that one element sent to another.

The pulse is learnt from the data, so its shape and phase need not be known. The envelope's first rise finds
an arrival to within a cycle, and its phase against the pulse's foot, or else its leading half, then times it.
Later waves, even stronger ones, are left out of both.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.arrays import Floats
from insonify_plugins.blocks.geometry import sources_of

_PER_PERIOD = 12  # samples of the windows in which arrivals are sought
NEAREST = 4  # wavelengths; any nearer, and the arrival is lost in the transmit pulse
_LEAST_SNR = 4.0  # noise's envelope passes this many times its RMS in one sample of ten million
_CLEAR_FOOT = 8.0  # times the noise, which then moves a pick by less than a fiftieth of a period
_FIRST_RISE = 0.1  # of the window's peak; anything weaker that comes before it is not taken for the arrival
_TRACES_PER_TASK = 256


@dataclass(frozen=True)
class Picks:
    """One value for each trace of a frame."""

    time: Floats
    """The travel time, with `delay` taken off. Where the quality is 0 it is only the expected time."""
    quality: Floats
    """From 0, for no pick, to 1, for a strong arrival of the common shape."""
    delay: float
    """How much later than the pulse's stated delay all arrivals come, judged by the shortest paths.

    It is 0 where they are too alike in length to tell a delay from a speed, as between two facing arrays.
    """


def pick_first_arrivals(frame: sdk.Frame, expected: float | Floats, contrast: float = 0.1) -> Picks:
    """`expected` is the speed of the bath, or else a travel time for each trace.

    Arrivals are sought within the fraction `contrast` of the expected time, after any common delay.
    """
    geometry = frame.geometry
    sources, position = sources_of(geometry), geometry.elements.position
    if np.ndim(expected) == 0:
        expected = np.linalg.norm(position[geometry.trace_receiver] - position[sources], axis=1) / expected
    time, quality = np.array(expected, np.float64), np.zeros(geometry.trace_count)
    frequency = min(transmit.pulse.center_frequency for transmit in geometry.transmits)
    traces = np.flatnonzero((sources >= 0) & (time * frequency > NEAREST))
    if not traces.size:
        return Picks(time, quality, 0.0)
    reader = _Reader(frame, _PER_PERIOD * frequency)
    delay, width = _common_delay(reader, traces, time)
    reach = contrast * time[traces] * reader.rate + 2 * width
    lags = np.arange(-int(reach.max()) - 2 * width, int(reach.max()) + 2 * width + 1)
    windows, noise = reader.windows(traces, time[traces] + delay, lags)
    rise, height = _first_rises(np.abs(windows) * (np.abs(lags) <= reach[:, None] + width), noise, width)
    heard = np.flatnonzero(height > _LEAST_SNR * noise)
    if not heard.size:
        return Picks(time, quality, 0.0)
    traces, windows, rise = traces[heard], windows[heard], rise[heard]
    # The shortest paths stay in the bath, so they have the pulse as it was sent.
    short = time[traces] <= 1.001 * np.quantile(time[traces], 0.2)
    place, likeness = _against_pulse(windows, rise, noise[heard], short, width)
    late = delay + (place + lags[0]) / reader.rate
    quality[traces] = likeness * (1 - np.square(_LEAST_SNR * noise[heard] / height[heard]))
    common = _at_no_distance(time[traces][short], late[short])
    time[traces] += np.where(quality[traces] > 0, late - common, 0)
    return Picks(time, quality, common)


def _at_no_distance(time: Floats, late: Floats) -> float:
    """How late a path of no length would be. Unlike a wrong speed, a delay does not grow with the path."""
    if np.std(time) < 0.1 * np.mean(time):
        return 0.0
    miss = late - np.median(late)
    for _ in range(5):  # a straight line, with Cauchy's weights against wild picks
        usual = 3.5 * np.median(np.abs(miss)) + 1e-6 * time.max()
        slope, delay = np.polyfit(time, late, 1, w=1 / np.hypot(1, miss / usual))
        miss = late - slope * time - delay
    return float(delay)


class _Reader:
    """Reads analytic traces at `rate`, on a clock that starts when their pulse's peak leaves."""

    def __init__(self, frame: sdk.Frame, rate: float) -> None:
        geometry, self._frame, self.rate = frame.geometry, frame, rate
        sent = [
            (each.pulse.peak_delay + each.delays[each.weights != 0].sum(), np.sign(each.weights.sum()))
            for each in geometry.transmits
        ]
        self._leaves, self._signs = np.array(sent)[geometry.trace_transmit].T
        # A filter that cut into the pulse would ring ahead of it.
        low, high = sdk.signal_band(geometry)
        band = sdk.signal_band(geometry, (low, 1.5 * high))
        self._baseband = sdk.Baseband(geometry, band, np.zeros(_TRACES_PER_TASK))
        self.duration = geometry.sample_count / geometry.sampling_frequency

    def windows(
        self, traces: NDArray[Any], centres: Floats, lags: NDArray[Any]
    ) -> tuple[NDArray[np.complex64], Floats]:
        """Each trace at `lags` samples from its centre, and the RMS of its noise."""
        baseband, geometry = self._baseband, self._frame.geometry
        out, noise = np.empty((len(traces), len(lags)), np.complex64), np.empty(len(traces))
        first, last = (geometry.times[[0, -1]] - baseband.origin) * baseband.rate
        recorded = np.arange(int(max(first, 0)), int(min(last, baseband.count - 1)) + 1, 4)
        carrier = np.exp(2j * np.pi * baseband.carrier * lags / self.rate).astype(np.complex64)
        for part in sdk.chunks(len(traces), _TRACES_PER_TASK):
            own = traces[part]
            rows = np.empty((len(own), baseband.count), np.complex64)
            baseband.fill(rows, self._frame, slice(len(own)), own, self._signs[own])
            rows[~np.isfinite(rows)] = 0
            # A fifth of Rayleigh noise lies below 0.47 of its RMS, and echoes seldom fill the rest of a record.
            noise[part] = np.quantile(np.abs(rows[:, recorded]), 0.2, axis=1) / 0.472
            start = (centres[part] + self._leaves[own] - baseband.origin)[:, None]
            place = (start + lags / self.rate) * baseband.rate
            before = np.clip(place.astype(int), 0, baseband.count - 2)
            early, late = (np.take_along_axis(rows, before + n, axis=1) for n in (0, 1))
            out[part] = (early + (place - before).astype(np.float32) * (late - early)) * carrier
            out[part] *= np.exp(2j * np.pi * baseband.carrier * start) * ((place >= first) & (place <= last))
        return out, noise


def _common_delay(reader: _Reader, traces: NDArray[Any], time: Floats) -> tuple[float, int]:
    """When most of the shorter paths are loud at once, and the samples that the pulse takes to rise from half."""
    some = traces[np.argsort(time[traces], kind="stable")[: len(traces) // 3 + 1]]
    some = some[:: len(some) // _TRACES_PER_TASK + 1]
    most = int(reader.duration * reader.rate / 2)
    envelope = np.abs(reader.windows(some, time[some], np.arange(-most, most + 1))[0])
    stack = np.square(envelope / np.maximum(envelope.max(axis=1, keepdims=True), 1e-30)).mean(axis=0)
    peak = int(np.argmax(stack >= 0.5 * stack.max()))
    while peak + 1 < len(stack) and stack[peak + 1] > stack[peak]:
        peak += 1
    floor = np.median(stack)
    width = int(np.argmax(stack[peak::-1] - floor <= (stack[peak] - floor) / 4))
    return (peak - most) / reader.rate, int(np.clip(width, _PER_PERIOD // 3, 6 * _PER_PERIOD))


def _first_rises(envelope: NDArray[Any], noise: Floats, width: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """The sample at which each envelope's first pulse has risen half way, and that pulse's height."""
    samples = np.arange(envelope.shape[1])
    level = np.maximum(_FIRST_RISE * envelope.max(axis=1), _LEAST_SNR * noise)
    start = np.argmax(envelope > level[:, None], axis=1)[:, None]
    pulse = envelope * ((samples >= start) & (samples <= start + 1.5 * width))
    height = pulse.max(axis=1)
    below = (envelope <= height[:, None] / 2) & (samples <= pulse.argmax(axis=1)[:, None])
    return np.max(below * samples, axis=1), height


def _against_pulse(
    windows: NDArray[Any], rise: NDArray[Any], noise: Floats, clean: NDArray[np.bool_], width: int
) -> tuple[Floats, Floats]:
    """Where each arrival's envelope would peak, in samples, and how much it is like the `clean` ones."""
    place, likeness, _, turn = _aligned(windows, rise, clean, np.arange(-width, 3 * width // 2 + 1))
    # The envelope's peak is the one instant of a pulse that does not depend on its phase.
    at, after = np.rint(place[clean]).astype(int), np.arange(3 * width)
    whole = _cut(windows[clean], at, after)
    whole /= np.maximum(np.abs(whole).max(axis=1, keepdims=True), 1e-30)
    envelope = np.abs(np.exp(1j * turn * (place[clean] - at)) @ whole)
    top = np.maximum(envelope - 0.8 * envelope.max(), 1e-30)
    # The foot of the pulse holds the least of any wave that follows closely, but the most noise.
    early, early_likeness, level, _ = _aligned(windows, rise, clean, np.arange(-2 * width, 1 - width // 2))
    clear = level > _CLEAR_FOOT * noise
    # A pulse that rises within a cycle has no foot, only the tail of its Hilbert transform.
    if width >= _PER_PERIOD * 2 // 3 and (clear & clean).any():
        place = np.where(clear, early - np.median((early - place)[clear & clean]), place)
        likeness = np.where(clear, early_likeness, likeness)
    # If the phase and the envelope differ by half a period, the pick may be a cycle out.
    doubt = np.clip((place - rise - np.median((place - rise)[clean])) * turn, -np.pi, np.pi)
    return place + top @ after / top.sum(), likeness**2 * (3 + np.cos(doubt)) / 4


def _aligned(
    windows: NDArray[Any], rise: NDArray[Any], clean: NDArray[np.bool_], span: NDArray[Any]
) -> tuple[Floats, Floats, Floats, float]:
    """Moves each rise until the `span` of samples about it is in phase with the mean of the `clean` ones.

    Also gives their correlation, their RMS, and the radians by which the pulse turns in a sample.
    """
    taper = np.sin(np.pi * (np.arange(len(span)) + 0.5) / len(span)).astype(np.float32)
    at, place = rise, rise.astype(np.float64)
    for _ in range(3):
        pieces = _cut(windows, at, span) * taper
        size = np.linalg.norm(pieces, axis=1)
        pieces /= np.maximum(size, 1e-30)[:, None]
        turn = max(float(np.angle(np.vdot(pieces[clean, :-1], pieces[clean, 1:]))), 0.1)
        pulse = np.exp(1j * turn * (place - at)[clean]) @ pieces[clean]
        match = pieces @ pulse.conj() / max(float(np.linalg.norm(pulse)), 1e-30)
        place = at - np.angle(match) / turn
        at = np.rint(place).astype(int)
    return place, np.minimum(np.abs(match), 1), size / np.linalg.norm(taper), turn


def _cut(windows: NDArray[Any], at: NDArray[Any], span: NDArray[Any]) -> NDArray[Any]:
    return np.take_along_axis(windows, np.clip(at[:, None] + span, 0, windows.shape[1] - 1), axis=1)
