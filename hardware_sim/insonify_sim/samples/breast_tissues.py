"""The anatomy of the sample "breast". It is made of formulas, so it is the same on any grid and at any shift."""

from dataclasses import dataclass

import numpy as np

from insonify_daq.model.values import Floats
from insonify_sim.samples.breast import BreastOptions
from insonify_sim.waves.sections import Material

# Speed and density. The vessels' are ours, and the others are from Heinz (2018), section 4.1.
SKIN, FAT, GLAND = (1650.0, 1150.0), (1470.0, 937.0), (1515.0, 1040.0)
VESSEL, TUMOUR = (1580.0, 1040.0), (1530.0, 1020.0)

UNEVENNESS = 0.08
"""The most that the outline differs from its mean radius, as a fraction of it."""
_VESSELS = 12
_WAVES = 96


@dataclass(frozen=True)
class Breast:
    """A section, with the breast's centre at `center`. `shares` needs at least two cells along each axis."""

    options: BreastOptions
    center: tuple[float, float] = (0.0, 0.0)

    @property
    def materials(self) -> tuple[Material, ...]:
        loss, clutter = self.options.attenuation, self.options.clutter
        tissues = (Material(*each, loss, clutter) for each in (SKIN, FAT, GLAND, VESSEL, TUMOUR))
        return (Material(self.options.water_speed, 1000.0), *tissues)

    def depth(self, x: Floats, z: Floats) -> Floats:
        """How far inside the outline each point is, along the radius."""
        place = x - self.center[0] + 1j * (z - self.center[1])
        return np.asarray(self.options.radius * self._outline(place, 0, UNEVENNESS) - np.abs(place))

    def shares(self, x: Floats, z: Floats, step: float) -> list[Floats]:
        options, depth = self.options, self.depth(x, z)
        if options.empty:
            return [np.zeros_like(depth)] * 5
        x, z = x - self.center[0], z - self.center[1]

        def positive(level: Floats) -> Floats:
            slope = np.hypot(*np.gradient(level, z[:, 0], x[0]))
            return _inside(level / np.maximum(slope, 1e-9), step)

        # A ragged core of gland, from which strands run out between lobes of fat and thin towards the skin.
        outward = np.maximum(1 - depth / options.radius, 0)
        core = positive(2.0 - 7.0 * outward**2 + 1.1 * self._noise(x, z, 1, 0.13, 0.8))
        walls, half = self._noise(x, z, 2, 0.4, 0.9), np.maximum(0.36 * (0.98 - outward), 0)
        gland = np.maximum(core, positive(walls + half) - positive(walls - half))

        place = x - options.tumour.x + 1j * (z - options.tumour.z)
        tumour = _inside(options.tumour.radius * self._outline(place, 3, 0.15) - np.abs(place), step)
        tumour *= options.tumour.radius > 0

        left = _inside(depth - options.skin, step)
        skin, filled = _inside(depth, step) - left, []
        for share in (tumour, self._vessels(x, z, step), gland):
            filled.append(left * share)
            left = left - filled[-1]
        return [skin, left, *reversed(filled)]

    def _random(self, part: int) -> np.random.Generator:
        return np.random.default_rng([self.options.seed, part])

    def _outline(self, place: Floats, part: int, unevenness: float) -> Floats:
        """The radius, near 1, of a closed curve in the direction of each complex `place`."""
        orders = np.arange(2, 8)
        sizes = orders**-1.5 / (orders**-1.5).sum() * unevenness
        terms = sizes * np.exp(2j * np.pi * self._random(part).random(len(orders)))
        return np.asarray(1 + np.polyval([*terms[::-1], 0, 0], place / np.maximum(np.abs(place), 1e-12)).real)

    def _noise(self, x: Floats, z: Floats, part: int, shortest: float, longest: float) -> Floats:
        """A smooth random field of unit variance. Its wavelengths are in radii of the breast."""
        octave, direction, phase = self._random(part).random((3, _WAVES))
        wavelength = shortest * (longest / shortest) ** octave
        wave = 2 * np.pi / (wavelength * self.options.radius) * np.exp(2j * np.pi * direction)
        sizes = np.sqrt(2 * wavelength / wavelength.sum()) * np.exp(2j * np.pi * phase)
        return np.asarray(((sizes * np.exp(1j * z * wave.imag)) @ np.exp(1j * wave.real[:, None] * x)).real)

    def _vessels(self, x: Floats, z: Floats, step: float) -> Floats:
        """Tubes that cross the slice at a slant, which makes them ellipses. Most lie in the outer fat."""
        radius, share = self.options.radius, np.zeros((z.size, x.size))
        for number, (turn, out, size, slant, lean) in enumerate(self._random(4).random((_VESSELS, 5))):
            middle = radius * (0.82 - 0.45 * out**2) * np.exp(2j * np.pi * (number + turn) / _VESSELS)
            narrow, stretch = radius * (0.012 + 0.012 * size), 1 + 2 * slant**2
            reach = stretch * (narrow + step)
            rows, columns = np.abs(z[:, 0] - middle.imag) < reach, np.abs(x[0] - middle.real) < reach
            place = (x[:, columns] + 1j * z[rows] - middle) * np.exp(1j * np.pi * lean)
            vessel = _inside(narrow - np.hypot(place.real / stretch, place.imag), step)
            share[np.ix_(rows, columns)] = np.maximum(share[np.ix_(rows, columns)], vessel)
        return share


def _inside(distance: Floats, step: float) -> Floats:
    """The share of a cell whose centre is so far inside a boundary."""
    # Rounded, so that the last bit of a sum cannot make a cached simulation look new.
    return np.asarray(np.round(np.clip(distance / step + 0.5, 0, 1), 4))
