"""Zero-offset scans of point targets, with travel times from Fermat's principle."""

import numpy as np

from echoes import gaussian_burst
from insonify import Elements, Firing, Frame, Geometry, Grid, Pulse, SpeedMap, Transmit

WATER, BONE = 1500.0, 3500.0
PULSE = Pulse(2.25e6, 0.7, 0.6e-6)


def scan(x, y=0.0, z=0.0, size=0.0, pulse=PULSE, **fields):
    position = np.stack(np.broadcast_arrays(x, y, z), axis=-1).reshape(-1, 3)
    firings = [Firing(Transmit([n], pulse), [n]) for n in range(len(position))]
    fields = {"sampling_frequency": 12.5e6, "sample_count": 300, "sound_speeds": (WATER,), **fields}
    return Geometry.from_firings(Elements(position, size=(size, size)), firings, **fields)


def from_times(geometry, one_way):
    """The frame whose echoes have these one-way times, of shape (targets, traces)."""
    pulse = geometry.transmits[0].pulse
    analytic = sum(gaussian_burst(geometry.times - 2 * t[:, None] - pulse.peak_delay, pulse) for t in one_way)
    if geometry.is_iq:
        carrier = np.exp(-2j * np.pi * geometry.demodulation_frequency * geometry.times)
        return Frame((analytic * carrier).astype(np.complex64), geometry)
    return Frame(analytic.real.astype(np.float32), geometry)


def under_layers(geometry, targets):
    """Echoes of (x, z) or (x, y, z) targets under the geometry's layers, from a fan of Snell's rays."""
    x, y, z = geometry.elements.position.T
    times = []
    for target in targets:
        thickness = np.diff(np.clip([-np.inf, *geometry.interfaces, np.inf], z[0], target[-1]))
        speeds, thickness = np.array(geometry.sound_speeds)[thickness > 0], thickness[thickness > 0]
        sine = np.sin(np.linspace(0, 1.565, 4000))[:, None] * speeds / speeds.max()
        paths = thickness / np.sqrt(1 - sine**2)
        offset = np.hypot(x - target[0], y - target[1] if len(target) == 3 else 0)
        times.append(np.interp(offset, (paths * sine).sum(axis=1), (paths / speeds).sum(axis=1)))
    return from_times(geometry, times)


def under_surface(geometry, surface, targets):
    """Echoes of (x, z) targets in bone, whose surface lies at z = surface(x) under water."""
    x = geometry.elements.position[:, :1]
    entry = np.linspace(x.min() - 5e-3, x.max() + 5e-3, 4000)
    down = np.hypot(entry - x, surface(entry)) / WATER
    return from_times(
        geometry, [(down + np.hypot(entry - a, surface(entry) - b) / BONE).min(axis=1) for a, b in targets]
    )


def bone_map(surface, x, z):
    return SpeedMap(Grid(x, z), np.where(z[:, None] > surface(x), BONE, WATER))
