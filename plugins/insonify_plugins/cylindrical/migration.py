"""Prepares the sum of `cylindrical`, and runs it on each frame."""

import math
from typing import Any, NamedTuple, cast

import numpy as np

from insonify import sdk
from insonify_plugins.cylindrical.options import TURN, CylindricalOptions, Eccentricity, image_azimuths
from insonify_plugins.cylindrical.rays import NODES, tabulate

_WEIGHTS = 1024
_PHASES = 1024
_WIDEST = math.radians(80)
_STARTS = 9  # radii of an off-centre transducer for which rays are tabulated
_MOST_TABLE_BYTES = 2**29
_ROWS = 256


class _Sources(NamedTuple):
    """Each trace's transducer, about the pipe's axis."""

    x: Any
    radius: Any
    azimuth: Any
    radial: Any
    tangential: Any
    """With `radial`, the direction in which it faces."""
    start: Any
    """Its radius, as a place among those of the tables."""


class _Paths(NamedTuple):
    slowness: float
    """That of the first layer, where rays are straight."""
    table_of: Any
    """For each radius, the number of its table, or -1 in the first layer."""
    tables: Any
    reaches: Any
    widest: float
    """No ray goes further round the pipe."""
    least_cosine: float
    weights: Any
    """The aperture, at even cosines from the least to 1."""


class Cylindrical:
    def __init__(self, scene: sdk.Scene, options: CylindricalOptions) -> None:
        geometry, grid, medium = scene.geometry, scene.grid, cast(sdk.Layered, scene.medium)
        azimuths = image_azimuths(geometry, cast(float, options.azimuth_step))
        sdk.Grid(grid.x, grid.z, azimuths)  # refuses a volume that is too large
        self._axes = {"radius": grid.z, "azimuth": azimuths, "x": grid.x}
        self._sources = sources = _locate(geometry, options.eccentricity or Eccentricity())
        self._paths = _paths(scene, options, sources)

        delays = np.array([each.delays[0] + each.pulse.peak_delay for each in geometry.transmits])
        along = max(grid.x.max() - sources.x.min(), sources.x.max() - grid.x.min())
        latest = 2 * math.hypot(grid.z.max() + sources.radius.max(), along) / min(medium.speeds)
        band = sdk.signal_band(geometry, options.band)
        self._baseband = sdk.Baseband(geometry, band, delays[geometry.trace_transmit], (0, latest))
        self._phasors = np.exp(2j * np.pi * (np.arange(_PHASES) + 0.5) / _PHASES).astype(np.complex64)

    def __call__(self, frame: sdk.Frame) -> sdk.Image:
        baseband, count = self._baseband, frame.geometry.trace_count
        arrived = np.ones(count, bool) if frame.arrived is None else frame.arrived
        signals = np.empty((count, baseband.count), np.complex64)
        sdk.parallel(
            lambda rows: baseband.fill(signals[rows], frame, rows, np.arange(count)[rows], arrived[rows]),
            [rows for rows in sdk.chunks(count, _ROWS) if arrived[rows].any()],
        )
        radii, azimuths, x = self._axes.values()
        order = slice(None, None, 1 if x[0] <= x[-1] else -1)
        values = np.zeros((len(azimuths), len(radii), len(x)), np.complex64)
        data = (
            np.flatnonzero(arrived),
            signals,
            (baseband.origin, baseband.rate, baseband.carrier),
            self._phasors,
        )
        pixels = radii.copy(), x[order].copy()
        for part in sdk.chunks(len(azimuths), 4 * sdk.thread_count()):
            sdk.parallel(
                lambda j: _sum(azimuths[j], *pixels, self._sources, self._paths, *data, values[j]),
                range(len(azimuths))[part],
            )
            sdk.report_progress(part.stop / len(azimuths))
        return sdk.Image(np.ascontiguousarray(values.swapaxes(0, 1)[:, :, order]), self._axes)


def _locate(geometry: sdk.Geometry, offset: Eccentricity) -> _Sources:
    x, y, z = geometry.elements.position[geometry.trace_receiver].T
    y, z = y + offset.distance * math.sin(offset.bearing), z + offset.distance * math.cos(offset.bearing)
    facing = np.arctan2(*geometry.elements.direction[geometry.trace_receiver, 1:].T)
    radius = np.hypot(y, z)
    azimuth = np.where(radius > 1e-9, np.arctan2(y, z), facing)
    start = (radius - radius.min()) * ((_STARTS - 1) / np.ptp(radius) if np.ptp(radius) > 1e-6 else 0)
    return _Sources(x.copy(), radius, azimuth, np.cos(facing - azimuth), np.sin(facing - azimuth), start)


def _paths(scene: sdk.Scene, options: CylindricalOptions, sources: _Sources) -> _Paths:
    medium, radii = cast(sdk.Layered, scene.medium), scene.grid.z
    bore = medium.interfaces[0] if medium.interfaces else math.inf
    if sources.radius.max() >= bore:
        raise sdk.InputError(
            f"The transducer comes {sources.radius.max() * 1e3:.4g} mm from the pipe's axis, outside the first "
            f"layer, which ends at {bore * 1e3:.4g} mm. Count the layers from the axis, and check the standoff "
            "and the eccentricity."
        )
    refracted = radii > bore
    if refracted.any() and sources.radial.min() < 0:
        raise sdk.InputError(
            "Beyond the first layer, the eccentricity may not exceed the probe's standoff. "
            "Check both, or end the grid inside that layer."
        )
    aperture = min(math.asin(options.widest_sine), _WIDEST)
    widest = aperture + math.acos(sources.radial.min())
    starts = np.linspace(sources.radius.min(), sources.radius.max(), _STARTS if sources.start.any() else 1)
    shape = int(refracted.sum()), len(starts), NODES, NODES, 4
    if 4 * math.prod(shape) > _MOST_TABLE_BYTES:
        raise sdk.InputError("The grid has too many radii beyond the first layer. Use a larger step in z.")
    tables, reaches = np.empty(shape, np.float32), np.empty((shape[0], 2))
    for number, radius in enumerate(radii[refracted]):
        tables[number], reaches[number] = tabulate(starts, radius, medium, min(widest, _WIDEST))
    table_of = np.where(refracted, np.cumsum(refracted) - 1, -1)
    weights = options.weight(np.linspace(math.cos(aperture), 1, _WEIGHTS))
    # A straight ray that leaves inwards can reach any azimuth, and a refracted one may go further than it aims.
    widest = float(reaches[:, 0].max(initial=widest if widest < math.pi / 2 else math.pi))
    return _Paths(1 / medium.speeds[0], table_of, tables, reaches, widest, math.cos(aperture), weights)


@sdk.kernel
def _sum(
    azimuth: float,
    radii: Any,
    x: Any,
    sources: _Sources,
    paths: _Paths,
    traces: Any,
    signals: Any,
    clock: tuple[float, float, float],
    phasors: Any,
    out: Any,
) -> None:
    """Add every trace to the section at one azimuth. `x` rises."""
    origin, rate, carrier = clock
    least, tables = paths.least_cosine, paths.tables
    to_weight = (_WEIGHTS - 1) / (1 - least)
    for trace in traces:
        turned = (azimuth - sources.azimuth[trace] + math.pi) % TURN - math.pi
        if abs(turned) > paths.widest:
            continue
        cos, sin, signal = math.cos(turned), math.sin(turned), signals[trace]
        radial, tangential, station = sources.radial[trace], sources.tangential[trace], sources.x[trace]
        start = int(sources.start[trace])
        next_start, start_share = min(start + 1, tables.shape[1] - 1), sources.start[trace] - start
        middle = np.searchsorted(x, station)
        for row in range(len(radii)):
            outward, aside = radii[row] * cos - sources.radius[trace], radii[row] * sin
            across, ahead = outward**2 + aside**2, outward * radial + aside * tangential
            table, angle, angle_share = paths.table_of[row], 0, 0.0
            if table < 0:
                if ahead <= least * math.sqrt(across):
                    continue
                reach = math.sqrt(max((ahead / least) ** 2 - across, 0.0))
            else:
                place, reach = abs(turned) / paths.reaches[table, 0] * (NODES - 1), paths.reaches[table, 1]
                if place >= NODES - 1:
                    continue
                angle, angle_share = int(place), place - int(place)
            column = middle
            while column > 0 and station - x[column - 1] < reach:
                column -= 1
            for pixel in range(column, len(x)):
                along = x[pixel] - station
                if along >= reach:
                    break
                distance = math.sqrt(across + along**2)
                if table < 0:
                    slowness, cosine, lit = paths.slowness, ahead / distance, 1.0
                else:
                    place = abs(along) / reach * (NODES - 1)
                    node = min(int(place), NODES - 2)
                    slowness = cosine = lit = 0.0
                    sideways = tangential if turned >= 0 else -tangential
                    for corner in range(8 if start_share else 4):
                        i, j, k = corner >> 2, corner >> 1 & 1, corner & 1
                        share = start_share if i else 1 - start_share
                        share *= angle_share if j else 1 - angle_share
                        share *= place - node if k else 1 - place + node
                        at = table, next_start if i else start, angle + j, node + k
                        slowness += share * tables[(*at, 0)]
                        cosine += share * (tables[(*at, 1)] * radial + tables[(*at, 2)] * sideways)
                        lit += share * tables[(*at, 3)]
                time = 2 * distance * slowness - origin
                sample = time * rate
                if cosine > least and lit > 0.999 and 0 <= sample < len(signal) - 1:
                    before = int(sample)
                    value = signal[before] + np.float32(sample - before) * (
                        signal[before + 1] - signal[before]
                    )
                    weight = paths.weights[min(int((cosine - least) * to_weight + 0.5), _WEIGHTS - 1)]
                    out[row, pixel] += weight * value * phasors[int(time * carrier * _PHASES) & (_PHASES - 1)]
