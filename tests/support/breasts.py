"""Simulated ring scans of the sample "breast", and the truth about them. All is in SI units.

"paper" has the settings of Heinz (2018), section 4.1, "demo" is the ring of `insonify demo breast` without the
instrument's noise, and "small" is for the tests. Sources are elements of the ring, heard by all of them. The paper
gives only its pulse's frequency, so "paper" and "small" have a Ricker wavelet, as it appears in a flat wall's echo.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bones import SPIKE, Ricker
from insonify_daq.model import Elements, Firing, Frame, Geometry, Pulse, Sampling, Transmit
from insonify_daq.options import parse_options
from insonify_reconstruct.model import Grid, SpeedMap
from insonify_sim.acquisition import Acquisition, Drive, Response, Shot
from insonify_sim.samples import breast
from insonify_sim.samples.breast_tissues import Breast
from insonify_sim.waves.sections import mixed

WATER = 1500.0


@dataclass(frozen=True)
class Ring:
    elements: Elements
    every: int
    drive: Drive
    response: Response
    axis: Sampling
    pixel: float
    reach: float
    """Half the width of the image."""
    sample: dict

    @property
    def sources(self):
        return range(0, len(self.elements), self.every)

    @property
    def pulse(self):
        response = self.response
        return Pulse(response.center_frequency, response.bandwidth, response.delay + self.drive.duration / 2)


RINGS = {
    "small": Ring(
        Elements.ring(96, 36e-3), 6, SPIKE, Ricker(400e3, 1.155, 3.5e-6), Sampling(5e6, 480, 0.0), 0.5e-3, 38e-3,
        {"radius": 26e-3, "skin": 2e-3, "tumour": {"x": -10e-3, "z": 11e-3, "radius": 4e-3}},
    ),
    "demo": Ring(
        Elements.ring(256, 45e-3, 0.5e-3), 16, Drive((200.0,), 500 * 1e-9), Response(1e6, 0.8, 2e-6, (0.75e6, 5e6)),
        Sampling(10e6, 1120, 0.0), 0.2e-3, 46e-3, {},
    ),
    "paper": Ring(
        Elements.ring(256, 0.1), 16, SPIKE, Ricker(500e3, 1.155, 3e-6), Sampling(5e6, 1280, 0.0), 0.2e-3, 0.12,
        {"radius": 80e-3, "skin": 5e-3, "tumour": {"x": -31e-3, "z": 34e-3, "radius": 7e-3}},
    ),
}  # fmt: skip


def options(size, **changes):
    return parse_options(breast.BreastOptions, RINGS[size].sample | changes, "breast", typed=False)


def scan(size, snr_db=None, shift=0.0, seed=0, empty=False):
    """One frame, in volts, with the direct wave. `empty` leaves only the water.

    `snr_db` is the mean power of the traces over that of added white noise. `shift` is the standard deviation
    of each shot's shift along x and along z. `seed` chooses the noise and the shifts, but not the anatomy.
    """
    ring = RINGS[size]
    volts = _volts(size, 0.0 if empty else shift, seed if shift and not empty else 0, empty).copy()
    if snr_db is not None:
        # A source's own trace does not count: the field of a point is infinite there, but for the grid.
        own = np.equal.outer(ring.sources, range(len(ring.elements))).ravel()
        level = np.sqrt(np.mean(volts[~own] ** 2, dtype=float)) * 10 ** (-snr_db / 20)
        volts += np.float32(level) * np.random.default_rng(seed).standard_normal(volts.shape, np.float32)
    geometry = Geometry.from_firings(
        ring.elements,
        [Firing(Transmit([source], ring.pulse), range(len(ring.elements))) for source in ring.sources],
        sampling_frequency=ring.axis.frequency,
        sample_count=ring.axis.count,
        sound_speeds=(WATER,),
    )
    return Frame(volts, geometry, unit="V")


@lru_cache(maxsize=4)
def _volts(size, shift, seed, empty):
    ring = RINGS[size]
    sample = breast.KIND.build(options(size, shift=shift, shift_seed=seed, empty=empty), None)
    shots = tuple(
        Shot((source,), (0.0,), (1.0,), tuple(range(len(ring.elements)))) for source in ring.sources
    )
    return sample.prepare(Acquisition(ring.elements, shots, ring.drive, ring.response, ring.axis))(0.0)


def grid(size, pixel=None):
    """A square that holds the ring."""
    pixel = pixel or RINGS[size].pixel
    half = round(RINGS[size].reach / pixel)
    axis = np.arange(-half, half + 1) * pixel
    return Grid(axis, axis)


def truth(size, on=None):
    """The still breast's speed and density, on `grid(size)` or on another grid of square pixels."""
    on = grid(size) if on is None else on
    return SpeedMap(on, *mixed(Breast(options(size)), on.x, on.z, on.x[1] - on.x[0])[:2])


def shifts(size, shift, seed=0):
    """The x and z of the breast's centre in each shot, shape (shots, 2)."""
    moving = options(size, shift=shift, shift_seed=seed)
    return np.array([moving.shift_for(source) for source in RINGS[size].sources])


def tumour(size):
    """Its x, z and mean radius."""
    mass = options(size).tumour
    return mass.x, mass.z, mass.radius


def inside(size, on=None, with_skin=False):
    """Which pixels lie inside the skin, or with `with_skin` inside its outer surface."""
    on, still = grid(size) if on is None else on, options(size)
    return Breast(still).depth(on.x[None, :], on.z[:, None]) > (0 if with_skin else still.skin)
