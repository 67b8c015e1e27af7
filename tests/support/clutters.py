"""Simulated array data in random media, and the truth about them. All is in SI units.

"paper" has the settings of Tsogka, Borcea and Papanicolaou, "Array imaging in random media", and "small" is for
the tests: a third of the size, and as many mean free paths deep. Passive objects are points that sound at time
zero. Active ones are pressure-release discs, a wavelength across, lit by the middle element. The paper's text
gives neither the pulse's shape nor the objects' places, so those are ours.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from echoes import gaussian_burst
from insonify_daq.model import Elements, Firing, Frame, Geometry, Pulse, Transmit
from insonify_reconstruct.model import Grid, SpeedMap
from insonify_reconstruct.waves.solver import WaveSolver
from insonify_sim.cache import cached, fingerprint
from insonify_sim.waves.clutter import ClutterOptions, cluttered

SPEED = 3000.0
WAVELENGTH = 0.01
BAND = (150e3, 450e3)
PULSE = Pulse(300e3, 1.0, 8e-6)
RATE = 2e6
LAYOUTS = {"one": ((0, 0),), "three": ((-3, -2), (3, -2), (0, 3))}
"""The objects' x and z in wavelengths, from the middle of the search domain."""
_HIGHEST = 600e3


@dataclass(frozen=True)
class Setting:
    count: int
    """Elements, half a wavelength apart."""
    distance: float
    strength: float
    reach: float
    """Half the width of the search domain."""
    cell: float


SETTINGS = {"small": Setting(61, 0.3, 0.052, 0.06, 1.25e-3), "paper": Setting(181, 0.9, 0.03, 0.1, 1.25e-3)}


def scan(size, mode, seed=0, layout="one", strength=None):
    """One "passive" or "active" frame, gated round the search domain. A `strength` of 0 leaves no clutter."""
    setting = SETTINGS[size]
    elements = Elements.linear(setting.count, WAVELENGTH / 2, 0.0)
    near = setting.distance - setting.reach
    far = np.hypot(setting.distance + setting.reach, elements.position[-1, 0] + setting.reach)
    if mode == "active":
        near, far = 2 * near, far + np.hypot(setting.distance + setting.reach, setting.reach)
    first, last = round((near / SPEED - 20e-6) * RATE), round((far / SPEED + 40e-6) * RATE)
    firing = {"passive": [], "active": [setting.count // 2]}[mode]
    geometry = Geometry.from_firings(
        elements,
        [Firing(Transmit(firing, PULSE), range(setting.count))],
        sampling_frequency=RATE,
        sample_count=last - first,
        start_time=first / RATE,
        sound_speeds=(SPEED,),
    )
    strength = setting.strength if strength is None else strength
    return Frame(
        _traces(size, mode, seed if strength else 0, layout, strength, last)[:, first:].copy(), geometry
    )


@lru_cache(maxsize=32)
def _traces(size, mode, seed, layout, strength, count):
    setting, speeds = SETTINGS[size], medium(size, seed, strength)
    elements = Elements.linear(setting.count, WAVELENGTH / 2, 0.0)
    places, x, z = centres(size, layout), speeds.grid.x, speeds.grid.z[:, None]
    sources, void = Elements([(across, 0, down) for across, down in places]), None
    if mode == "active":
        sources = Elements([(0, 0, 0)])
        void = np.any([np.hypot(x - a, z - b) <= WAVELENGTH / 2 + 1e-9 for a, b in places], axis=0)
    signals = np.tile(_signal(), (len(sources), 1))

    def solve():
        solver = WaveSolver(speeds, _HIGHEST, void=void)
        return solver.record(sources, signals, RATE, elements, count / RATE)

    key = fingerprint("clutters", setting, mode, places, signals, speeds.speed, count)
    return cached(key, (setting.count, count), solve)


def _signal():
    """The half derivative of the pulse, because spreading in two dimensions takes a half integral."""
    burst = gaussian_burst(np.arange(256) / RATE - PULSE.peak_delay, PULSE).real
    tilt = np.sqrt(1j * np.fft.rfftfreq(256, 1 / RATE) / PULSE.center_frequency)
    return np.fft.irfft(np.fft.rfft(burst) * tilt)[:64].astype(np.float32)


def medium(size, seed=0, strength=None):
    """The true speeds, which reach two wavelengths past the array's ends and past the search domain."""
    setting = SETTINGS[size]
    half = round(((setting.count - 1) / 4 + 2) * WAVELENGTH / setting.cell)
    x = np.arange(-half, half + 1) * setting.cell
    z = (
        np.arange(-8, round((setting.distance + setting.reach + 2 * WAVELENGTH) / setting.cell))
        * setting.cell
    )
    speed = np.full((len(z), len(x)), SPEED)
    if strength := setting.strength if strength is None else strength:
        options = ClutterOptions(correlation="gaussian", strength=strength, length=WAVELENGTH / 2, seed=seed)
        speed = cluttered(speed, options, x, z)
    return SpeedMap(Grid(x, z), speed)


def centres(size, layout="one"):
    """The objects' x and z, shape (objects, 2)."""
    return np.array(LAYOUTS[layout]) * WAVELENGTH + (0, SETTINGS[size].distance)


def truth(size, mode, layout="one"):
    """Where an image should peak: at each source, or on each disc's near face."""
    return centres(size, layout) - (0, WAVELENGTH / 2 if mode == "active" else 0)


def grid(size, pixel=WAVELENGTH / 2):
    """The search domain: a square round the objects, 20 wavelengths wide in the paper."""
    setting = SETTINGS[size]
    half = round(setting.reach / pixel)
    axis = np.arange(-half, half + 1) * pixel
    return Grid(axis, setting.distance + axis)
