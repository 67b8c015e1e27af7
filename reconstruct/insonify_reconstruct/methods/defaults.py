"""The medium and the grid to use when the user names none."""

import math

import numpy as np

from insonify_daq.errors import InputError
from insonify_daq.model import Geometry
from insonify_daq.model.turns import faces_several_azimuths
from insonify_daq.model.values import Floats
from insonify_reconstruct.model import Grid, Layered, Medium, SpeedMap
from insonify_reconstruct.model.medium import layers_or_uniform
from insonify_reconstruct.signal.band import center_frequency

_MOST_PIXELS = 2**20
# The first few wavelengths hold the transmit pulse's own ringing, which would set the image's peak.
_DEAD_WAVELENGTHS = 5


def default_medium(geometry: Geometry) -> Layered:
    if not geometry.sound_speeds:
        raise InputError("The data does not state a sound speed. Give one, such as --speed 1540m/s.")
    return layers_or_uniform(geometry.sound_speeds, geometry.interfaces)


def default_grid(
    geometry: Geometry,
    medium: Medium,
    x: Floats | None = None,
    y: Floats | None = None,
    z: Floats | None = None,
) -> Grid:
    """A grid over all that the record can show, a quarter wavelength fine, keeping the axes that are given."""
    if isinstance(medium, SpeedMap):
        own = medium.grid
        return Grid(own.x if x is None else x, own.z if z is None else z, own.y if y is None else y)
    position = geometry.elements.position
    wavelength = min(medium.speeds) / center_frequency(geometry)
    spans = {name: (float(row.min()), float(row.max())) for name, row in zip("xyz", position.T, strict=True)}
    if faces_several_azimuths(geometry.elements):  # they turn about x, so z is the radius
        spans["z"] = _depths(geometry, medium, float(np.hypot(*position[:, 1:].T).max()))
        spans["y"] = (0.0, 0.0)
    elif (geometry.elements.direction[:, 2] > 0).all():  # otherwise the elements surround what they see
        spans["z"] = _depths(geometry, medium, spans["z"][1]) if z is None else (z.min(), z.max())
        spans["x"] = _widened(geometry, spans["x"], spans["z"][1] - position[:, 2].min())
    if y is None and spans["y"][1] - spans["y"][0] < wavelength:
        del spans["y"]

    axes = {name: axis for name, axis in {"x": x, "y": y, "z": z}.items() if axis is not None}
    free = {name: span for name, span in spans.items() if name not in axes}
    # A wide element blurs sideways by about half its width, so finer pixels would show nothing more.
    sideways = max(wavelength / 4, float(np.median(geometry.elements.size[:, 0])) / 12)
    steps = {name: wavelength / 4 if name == "z" else sideways for name in free}
    room = max(_MOST_PIXELS / math.prod(len(axis) for axis in axes.values()), 256 ** len(free) / 4)
    wanted = math.prod((high - low) / steps[name] + 1 for name, (low, high) in free.items())
    coarser = max(wanted / room, 1) ** (1 / max(len(free), 1))
    axes |= {name: _round_axis(*span, steps[name] * coarser) for name, span in free.items()}
    return Grid(axes["x"], axes["z"], axes.get("y"))


def _depths(geometry: Geometry, medium: Layered, top: float) -> tuple[float, float]:
    from insonify_reconstruct.propagation.rays import depth_reached

    first = geometry.transmits[0]
    legs = 2 if len(first.elements) else 1
    fired = [t.pulse.peak_delay + (t.delays.mean() if len(t.delays) else 0) for t in geometry.transmits]
    start, end = ((time - float(np.mean(fired))) / legs for time in geometry.times[[0, -1]])
    if end <= 0:
        raise InputError("The record ends before the pulse is sent. Check the start time and the delays.")
    start = max(start, min(_DEAD_WAVELENGTHS / first.pulse.center_frequency, end / 8))
    return depth_reached(start, top, medium), depth_reached(end, top, medium)


def _widened(geometry: Geometry, span: tuple[float, float], depth: float) -> tuple[float, float]:
    """Single elements of an array see well past its ends. Plane waves and scanned transducers do not."""
    width = span[1] - span[0]
    several_receivers = geometry.trace_count > len(geometry.transmits)
    if width > 0 and not (several_receivers and all(len(t.elements) <= 1 for t in geometry.transmits)):
        return span
    margin = max(depth / 2 - width, 0) / 2
    return span[0] - margin, span[1] + margin


def _round_axis(low: float, high: float, step: float) -> Floats:
    """An axis that covers low to high, on multiples of the nearest round step."""
    decade = 10 ** math.floor(math.log10(step))
    step = decade * min((1, 1.5, 2, 2.5, 3, 4, 5, 7.5, 10), key=lambda n: abs(math.log(n * decade / step)))
    return step * np.arange(
        math.floor(low / step + 1e-6), math.ceil(high / step - 1e-6) + 1, dtype=np.float64
    )
