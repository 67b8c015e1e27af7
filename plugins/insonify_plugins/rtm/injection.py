"""The source signals that make a region's first row carry the recorded field, running backwards.

With angular wavenumbers, a row of sources S(kx, ω) sends down the field j S / (2 kz). So S is -2j kz times
the traces' spectrum, once the phase shift exp(j kz d) has taken that through each flat layer above. Working
in kx also interpolates the scan's positions to every column, which keeps grating lobes out.
"""

import math

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.arrays import Floats
from insonify_plugins.blocks.sizes import check_size
from insonify_plugins.rtm.regions import Region
from insonify_plugins.zero_offset.lattice import Lattice

_RINGING = 4  # reciprocal bandwidths over which a signal fades in or out
_SLACK = 1.3  # rays that go too far, or take too long, have faded out at this multiple of the limit


class Injection:
    def __init__(
        self, scene: sdk.Scene, options: sdk.ApertureOptions, lattice: Lattice, region: Region
    ) -> None:
        geometry, grid, self._lattice = scene.geometry, region.medium.grid, lattice
        band = sdk.signal_band(geometry, options.band)
        ringing = _RINGING / (band[1] - band[0])
        across = max(grid.x[-1] - lattice.x[0], lattice.x[-1] - grid.x[0])
        vertical = sum(thickness / speed for speed, thickness in region.overburden)
        slanted = sum(math.hypot(thickness, across) / speed for speed, thickness in region.overburden)
        end = min(geometry.times[-1] - lattice.delay, slanted + region.longest_time) + ringing

        self.sources = sdk.Elements(np.stack([grid.x, 0 * grid.x, np.full(len(grid.x), grid.z[0])], axis=1))
        self.rate = 2.5 * band[1]
        self.duration = max(min(region.longest_time, end - vertical), 0) + ringing
        """When the reversed signals reach time zero."""
        played = np.arange(math.ceil((self.duration + 2 * ringing) * self.rate)) / self.rate

        # Both periods are long enough that nothing which the phase shift moves can wrap into the region.
        window = lattice.delay + vertical - 2 * ringing, lattice.delay + end
        slack = (_SLACK - 1) * end + played[-1] + max(geometry.start_time - window[0], 0)
        self._spectra = sdk.BandSpectra(geometry, band, window, slack=slack)
        frequencies = self._spectra.frequencies
        width = (1 + _SLACK) * across + lattice.step
        highest = math.floor(width * min(0.5 / lattice.step, band[1] / region.overburden[0][0]))
        check_size((2 * highest + len(played)) * (len(frequencies) + len(grid.x) + len(lattice.x)) * 3)
        kx = np.arange(-highest, highest + 1)[:, None] / width

        turns = frequencies * (lattice.delay - self._spectra.middle) + 0 * kx
        cosines = [_cosine(kx * speed / np.maximum(frequencies, 1)) for speed, _ in region.overburden]
        weight, sideways, delay = options.weight(cosines[0]) * 1.0, 0 * turns, 0 * turns
        for (speed, thickness), cosine in zip(region.overburden, cosines, strict=True):
            turns += frequencies * cosine * thickness / speed
            path = max(thickness, 0) / np.maximum(cosine, 1e-6)
            sideways += path * np.sqrt(1 - cosine**2)
            delay += path / speed
            weight *= cosine > 0
        weight *= _fade((np.maximum(sideways / across, delay / end) - 1) / (_SLACK - 1))
        kz = 2 * np.pi * frequencies * cosines[-1] / region.overburden[-1][0]
        cell = grid.x[1] - grid.x[0]
        self._filter = (-2j * kz * cell * lattice.step / width * weight * _phasor(turns)).astype(np.complex64)

        beyond = 1 - np.minimum(grid.x - grid.x[0], grid.x[-1] - grid.x) / region.side
        outside = np.maximum(1 - played / ringing, (played - played[-1]) / ringing + 1)
        self._to_kx = _phasor(-kx * lattice.x)
        self._to_x = _phasor(grid.x[:, None] * kx.T) * _fade(beyond)[:, None]
        self._to_time = _phasor(frequencies[:, None] * (self.duration - played)) * _fade(outside)

    def signals(self, frame: sdk.Frame) -> NDArray[np.complex64]:
        """The analytic signal of each source, reversed in time."""
        traces, weights = self._lattice.terms(frame)
        spectra = np.zeros((len(traces), len(self._to_time)), np.complex64)
        self._spectra.fill(spectra, frame, traces, weights)
        return self._to_x @ ((self._to_kx @ spectra * self._filter) @ self._to_time)


def _cosine(sine: Floats) -> Floats:
    return np.sqrt(np.maximum(1 - sine**2, 0))


def _fade(place: Floats) -> NDArray[np.float32]:
    """Falls smoothly from 1 to 0 as `place` goes from 0 to 1."""
    return (0.5 + 0.5 * np.cos(np.pi * np.clip(place, 0, 1))).astype(np.float32)


def _phasor(turns: Floats) -> NDArray[np.complex64]:
    return np.exp(2j * np.pi * turns).astype(np.complex64)
