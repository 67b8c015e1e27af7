"""Closed-form echoes of point targets: truth that shares no code with the methods or the simulator."""

import numpy as np
from scipy.optimize import minimize

from insonify import Elements, Firing, Frame, Geometry, Grid, Pulse, Transmit

SPEED = 1540.0
PULSE = Pulse(5e6, 0.6)


def gaussian_burst(time, pulse):
    """The analytic echo, peaking at time 0. Its real part is odd, so that like a real echo it has no DC."""
    sigma = np.sqrt(2 * np.log(2)) / (np.pi * (pulse.bandwidth or 0.6) * pulse.center_frequency)
    return -1j * np.exp(-0.5 * (time / sigma) ** 2 + 2j * np.pi * pulse.center_frequency * time)


def fermat_time(start, end, speeds, interfaces):
    """The least time from one point down to another, by searching over where the path meets each interface."""
    depths = np.array([start[2], *(z for z in interfaces if start[2] < z < end[2]), end[2]])
    crossed = np.array(speeds)[np.searchsorted(interfaces, (depths[1:] + depths[:-1]) / 2)]
    offset = np.hypot(end[0] - start[0], end[1] - start[1])

    def microseconds(crossings):
        return 1e6 * np.sum(np.hypot(np.diff([0, *crossings * 1e-3, offset]), np.diff(depths)) / crossed)

    if len(depths) == 2:
        return microseconds(np.zeros(0)) * 1e-6
    guess = 1e3 * offset * (depths[1:-1] - depths[0]) / (depths[-1] - depths[0])
    return minimize(microseconds, guess, method="BFGS", options={"gtol": 1e-7}).fun * 1e-6


def record(geometry, targets, burst=gaussian_burst):
    """A frame of targets (x, z) or (x, y, z). Every firing element sends its own wavelet, as Huygens says."""
    fine = np.arange(-4e-6, 2 * geometry.times[-1] + 40e-6, 1 / 400e6)
    analytic = np.zeros((geometry.trace_count, geometry.sample_count), complex)
    for target in targets:
        point = np.array(target if len(target) == 3 else (target[0], 0, target[1]))
        medium = geometry.sound_speeds, geometry.interfaces
        if geometry.interfaces:
            travel = np.array([fermat_time(e, point, *medium) for e in geometry.elements.position])
        else:
            travel = np.linalg.norm(geometry.elements.position - point, axis=1) / geometry.sound_speeds[0]
        for number, transmit in enumerate(geometry.transmits):
            arrivals = transmit.delays + travel[transmit.elements] if len(transmit.elements) else np.zeros(1)
            weights = transmit.weights if len(transmit.elements) else np.ones(1)
            reach = 12 / transmit.pulse.center_frequency + 2 * transmit.pulse.peak_delay
            near = fine[(fine > arrivals.min() - reach) & (fine < arrivals.max() + reach)]
            field = weights @ burst(near - arrivals[:, None] - transmit.pulse.peak_delay, transmit.pulse)
            traces = np.flatnonzero(geometry.trace_transmit == number)
            heard = geometry.times - travel[geometry.trace_receiver[traces], None]
            analytic[traces] += np.interp(heard, near, field, left=0, right=0)
    if geometry.is_iq:
        carrier = np.exp(-2j * np.pi * geometry.demodulation_frequency * geometry.times)
        return Frame((analytic * carrier).astype(np.complex64), geometry)
    return Frame(analytic.real.astype(np.float32), geometry)


def _geometry(elements, firings, fields):
    fields = {"sampling_frequency": 20e6, "sample_count": 900, "sound_speeds": (SPEED,), **fields}
    return Geometry.from_firings(elements, firings, **fields)


def plane_waves(degrees=(-8, 0, 12), elements=None, pulse=PULSE, origin_time=None, **fields):
    elements = elements or Elements.linear(96, 0.2e-3)
    speed = fields.get("sound_speeds", (SPEED,))[0]
    waves = [Transmit.plane_wave(elements, pulse, np.radians(a), speed, origin_time) for a in degrees]
    return _geometry(elements, [Firing(wave, range(len(elements))) for wave in waves], fields)


def matrix(elements=None, pulse=PULSE, half=False, **fields):
    elements = elements or Elements.linear(24, 0.3e-3, 0.1e-3)
    everyone = range(len(elements))
    firings = [Firing(Transmit([e], pulse), everyone[e:] if half else everyone) for e in everyone]
    return _geometry(elements, firings, fields)


def any_firings(elements, transmits, **fields):
    return _geometry(elements, [Firing(transmit, range(len(elements))) for transmit in transmits], fields)


def around(x, z, half=1.5e-3, step=25e-6):
    offsets = np.arange(-half, half + step / 2, step)
    return Grid(x + offsets, z + offsets)


def peak(image, near=None, radius=2e-3):
    """The (x, z) of the envelope's maximum, refined by parabolas, within `radius` of `near` if that is given."""
    envelope = image.envelope
    masked = envelope
    if near is not None:
        masked = envelope * (np.hypot(image.x - near[0], image.z[:, None] - near[1]) <= radius)
    row, column = np.unravel_index(masked.argmax(), envelope.shape)

    def refined(axis, profile, at):
        if not 0 < at < len(axis) - 1:
            return axis[at]
        before, top, after = profile[at - 1 : at + 2].astype(float)
        return axis[at] + (axis[1] - axis[0]) * 0.5 * (before - after) / (before - 2 * top + after)

    return np.array([refined(image.x, envelope[row], column), refined(image.z, envelope[:, column], row)])


def width(image, point):
    """The -6 dB width in x of the target whose peak is at `point`."""
    profile = image.envelope[np.abs(image.z - point[1]).argmin()]
    at = np.abs(image.x - point[0]).argmin()
    ends = []
    for side in (slice(at, None), slice(at, None, -1)):
        level, x = profile[side] / profile[at], image.x[side]
        below = np.argmax(level < 0.5)
        ends.append(np.interp(0.5, level[[below, below - 1]], x[[below, below - 1]]))
    return abs(ends[0] - ends[1])


def correlation(a, b):
    """The normalised inner product. It is 1 only if the two agree in phase as well as in shape."""
    return np.vdot(a, b).real / (np.linalg.norm(a) * np.linalg.norm(b))
