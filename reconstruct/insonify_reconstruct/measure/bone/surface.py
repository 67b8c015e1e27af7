"""The upper surface, from the first strong echo of each trace, and what the traces hold without it."""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from insonify_daq.model.values import Floats
from insonify_reconstruct.measure.bone.curves import simplest_curve, spread
from insonify_reconstruct.measure.bone.line import Complex, Line
from insonify_reconstruct.measure.peaks import vertex

_PULSE_PERIODS = 2.5  # how far a pulse reaches on each side of its peak
_FAINTEST_WALL = 0.01  # of the surface's echo
_RINGING = 0.3  # the same, one period after it


@dataclass(frozen=True, eq=False)
class Surface:
    x: Floats
    z: Floats
    shape: str
    """"flat", "tilted", "curved" or "uneven"."""
    arrivals: Floats
    """The time of its echo in each trace."""
    scatter: float
    """Of the picks about it, in metres."""
    echo: Complex = field(repr=False)
    """The typical trace, with the surface's echo moved to the mean of `arrivals`."""

    def __call__(self, x: Floats | float) -> Floats:
        return np.asarray(np.interp(x, self.x, self.z))


def find_surface(line: Line, speed: float, dead_zone: float) -> Surface | None:
    """`speed` is the couplant's. None if no echo runs through most of the scan."""
    envelope = np.abs(line.traces)
    peaks = envelope == ndimage.maximum_filter1d(envelope, round(2 * line.period / line.interval) + 1)
    peaks &= line.times > 2 * dead_zone / speed
    peaks[:, [0, -1]] = False
    heights = envelope * peaks
    first = np.argmax(heights > 0.5 * heights.max(axis=1, keepdims=True), axis=1)
    echoes = line.traces[np.arange(len(first)), first]
    # Noise alone peaks at about three times its median.
    usable = np.abs(echoes) > np.maximum(4.5 * np.median(envelope, axis=1), 0.3 * np.median(np.abs(echoes)))
    usable &= first > 0
    if usable.mean() < 0.5:
        return None

    # The envelope says where the echo is, and the phase how its time changes from trace to trace.
    picks = line.times[0] + vertex(envelope, first) * line.interval
    phase = np.angle(echoes) + 2 * np.pi * (picks - line.times[first]) / line.period
    ahead = np.angle(np.exp(1j * phase) * np.exp(-1j * phase[usable]).sum())
    ranges = (picks - ahead * line.period / (2 * np.pi)) * speed / 2
    wavelength = speed * line.period
    smooth, shape = simplest_curve(line.x, ranges, usable, wavelength / 100, wavelength / 3)

    # Each echo comes along the surface's normal, not from straight below.
    sine = np.clip(np.gradient(smooth, line.x), -0.7, 0.7)
    x = np.maximum.accumulate(line.x - smooth * sine)
    z = line.z + smooth * np.sqrt(1 - sine**2)
    arrivals = 2 * smooth / speed
    level = line.advanced(line.traces, arrivals - arrivals.mean())
    echo = np.median(level.real, axis=0) + 1j * np.median(level.imag, axis=0)
    return Surface(x, z, shape, arrivals, spread((ranges - smooth)[usable]), echo)


def muted(line: Line, surface: Surface, traces: Complex) -> Complex:
    """Without what comes before the surface's echo, such as the transducer's own ringing."""
    early = (surface.arrivals[:, None] - line.times) / line.period
    return traces * np.clip(_PULSE_PERIODS - early, 0, 1)


def without_layers(line: Line, surface: Surface) -> Complex:
    """The traces without the echoes that keep in step with the surface's, which would drown a fracture's."""
    return muted(
        line, surface, line.traces - line.advanced(surface.echo, surface.arrivals.mean() - surface.arrivals)
    )


def wavelet(line: Line, surface: Surface, times: Floats) -> Complex:
    """The surface's echo at these times from its peak."""
    since = line.times - surface.arrivals.mean()
    window = np.clip(_PULSE_PERIODS - np.abs(since) / line.period, 0, 1)
    return np.interp(times, since, surface.echo * window, left=0, right=0)


def wall_delay(line: Line, surface: Surface) -> float | None:
    """Roughly how long after the surface's echo the back wall's comes, if one does."""
    from scipy.signal import find_peaks

    arrival = surface.arrivals.mean()
    envelope = np.abs(line.advanced(line.traces, surface.arrivals - arrival))
    profile, delays = np.median(envelope, axis=0), line.times - arrival
    top = int(np.abs(delays).argmin())
    noise = np.median(profile) / np.sqrt(len(envelope))
    peaks, found = find_peaks(profile, prominence=max(_FAINTEST_WALL * profile[top], 6 * noise))
    for peak in peaks[np.argsort(-found["prominences"])]:
        # Sound that bounces between transducer and surface comes at multiples of the surface's time, and
        # keeps its sign. A back wall turns the pulse over.
        bounces = delays[peak] / arrival
        in_step = abs(bounces - round(bounces)) * arrival < line.period / 4
        upright = (surface.echo[peak] * surface.echo[top].conjugate()).real > 0
        # The surface's own pulse rings on, so a wall that follows it closely has to be stronger.
        periods = delays[peak] / line.period
        clear = periods > 1.5 and profile[peak] > _RINGING * profile[top] / periods**2
        if clear and not (in_step and upright):
            return float(delays[peak])
    return None
