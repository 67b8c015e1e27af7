"""What elements round a breast hear: one wave simulation for each shot, with the direct wave left in."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.interpolate import make_interp_spline

from insonify_daq.errors import InputError
from insonify_daq.model import Elements
from insonify_reconstruct.compute import parallel
from insonify_reconstruct.model import Grid, SpeedMap
from insonify_sim.acquisition import Acquisition, Echoes, Shot, Volts
from insonify_sim.cache import cached
from insonify_sim.samples.breast import BreastOptions
from insonify_sim.samples.breast_tissues import FAT, UNEVENNESS, Breast
from insonify_sim.waves.sections import mixed, resolving
from insonify_sim.waves.source import pulse_source, simulation
from insonify_sim.waves.windows import MOST_CELLS

# Cells in a wavelength at the edge of the band. Methods get by on three or four.
_CELLS_AT_EDGE = 6
_FEWEST_CELLS_IN_RADIUS = 50
_MARGIN = 6  # cells


class BreastSample:
    def __init__(self, options: BreastOptions) -> None:
        self._options = options

    def prepare(self, acquisition: Acquisition) -> Echoes:
        @lru_cache(maxsize=2)
        def media(breast: Breast, step: float) -> SpeedMap:
            return _medium(breast, acquisition.elements, step)

        @lru_cache(maxsize=1)
        def echoes() -> Volts:
            return np.concatenate(
                parallel(lambda shot: self._fire(acquisition, shot, media), acquisition.shots)
            )

        return lambda clock: echoes()

    def _fire(
        self, acquisition: Acquisition, shot: Shot, media: Callable[[Breast, float], SpeedMap]
    ) -> Volts:
        options, sampling, elements = self._options, acquisition.sampling, acquisition.elements
        volts = np.zeros((len(shot.receivers), sampling.count), np.float32)
        if not (shot.transmitters and shot.receivers and any(acquisition.drive.volts)):
            return volts
        source = pulse_source(acquisition.drive, acquisition.response, options.water_speed)
        times, count = source.timing(sampling, shot)
        if not count:
            return volts
        signals = source.signals(np.subtract(shot.delays, min(shot.delays))) * np.array(shot.weights)[:, None]
        breast = Breast(options, (*options.shift_for(shot.transmitters[0]),))
        medium = media(breast, cell_size(options, source.highest))
        sources, receivers = (
            Elements(elements.position[each], elements.direction[each], elements.size[each])
            for each in (list(shot.transmitters), list(shot.receivers))
        )
        run = simulation(medium, None, source, sources, signals[:, :count], receivers, count)
        traces = make_interp_spline(np.arange(count), cached(*run), 5, axis=1)
        volts[:, times >= 0] = traces(times[times >= 0])
        return volts


def cell_size(options: BreastOptions, highest_frequency: float) -> float:
    """The step of the simulation's grid."""
    wavelength = min(FAT[0], options.water_speed) / highest_frequency
    return resolving(
        Breast(options), min(wavelength / _CELLS_AT_EDGE, options.radius / _FEWEST_CELLS_IN_RADIUS)
    )


def _medium(breast: Breast, elements: Elements, step: float) -> SpeedMap:
    """The breast and all the elements, with a little water round them."""
    places = elements.position[:, [0, 2]]
    if not breast.options.empty and (breast.depth(*places.T) > 0).any():
        raise InputError(
            "An element lies inside the breast, which is centred on the origin. "
            "Use a larger ring, or give the sample a smaller radius or shift."
        )
    reach, half = breast.options.radius * (1 + UNEVENNESS), elements.size[:, :1] / 2
    lows = np.minimum((places - half).min(axis=0), np.subtract(breast.center, reach)) / step - _MARGIN
    highs = np.maximum((places + half).max(axis=0), np.add(breast.center, reach)) / step + _MARGIN
    if np.prod(highs - lows) > MOST_CELLS:
        raise InputError(
            f"The breast cannot be simulated: it takes over {MOST_CELLS:,} cells of {step * 1e3:.2g} mm. "
            "Use a smaller ring, or lower the probe's frequency."
        )
    x, z = (
        np.arange(math.floor(low), math.ceil(high) + 1) * step for low, high in zip(lows, highs, strict=True)
    )
    return SpeedMap(Grid(x, z), *mixed(breast, x, z, step, breast.center))
