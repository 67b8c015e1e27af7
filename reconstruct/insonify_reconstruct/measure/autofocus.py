"""The sound speed at which an array's echoes focus best, for a uniform medium or one unknown layer.

The traces are split into K groups, by angle or by the distance from transmitter to receiver, and each group
is imaged alone. Only at the true speed do the images I agree in phase, on speckle as on points:

    focus = Σ (|Σ I|² - Σ |I|²) / ((K - 1) √E)  /  Σ √E

The outer sums are over pixels, and E is Σ |I|² averaged over a few wavelengths, so that no one bright echo
decides. It is 1 for identical images and 0 for unrelated ones.

A single transmit has no groups to compare. Its focus is the image's peakedness, mean |I|⁴ / (mean |I|²)²,
which needs point targets: speckle looks the same at every speed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.errors import InputError
from insonify_daq.model import Frame, Geometry
from insonify_daq.model.turns import faces_several_azimuths
from insonify_daq.model.values import Floats
from insonify_reconstruct.measure.peaks import sharpest
from insonify_reconstruct.measure.transmits import transmit_places
from insonify_reconstruct.methods.progress import current_listener, listening
from insonify_reconstruct.model import Image, Layered, Medium
from insonify_reconstruct.model.medium import layers_or_uniform
from insonify_reconstruct.signal.band import center_frequency

_STEP = 1.02  # a wide aperture focuses only within about 1 %
_COARSE = 18  # steps to each side: from 0.70 to 1.43 times the start
_FINE = np.array([-2, -1, 1, 2]) / 3
_GROUPS = 3
_WAVELENGTHS = 8
_SURFACE_ECHO = 1.5  # wavelengths below a layer's top that are left out, and as many again that fade in
_LEAST_AGREEMENT = 0.05
_LEAST_PEAKEDNESS = 10.0  # speckle has 2
_RIVAL = 0.9
_WIDEST_DOUBT = 0.1


@dataclass(frozen=True)
class Focus:
    """Unless the optimum is `clear`, `medium` and `speed` are those that the search began with."""

    medium: Layered
    speed: float
    uncertainty: float | None
    """Half the range of speeds that focus within 5 % of the best."""
    reason: str
    """Why there is no clear optimum. It is empty if there is one."""
    speeds: Floats
    focus: Floats
    """The speeds that were tried, rising, and how well each focused."""

    @property
    def clear(self) -> bool:
        return not self.reason


def autofocus(
    frame: Frame,
    medium: Medium,
    make_plan: Callable[[Layered], Callable[[Frame], Image]],
    layer: int | None = None,
) -> Focus:
    """Search from 0.70 to 1.43 times the speed of `medium`, or of its `layer`, counted from 0 at the top.

    `make_plan(medium)` prepares a linear method for the frame, such as delay-and-sum. The interfaces and the
    other layers' speeds stay as they are. It reports progress, and so can be cancelled.
    """
    start, layer = unknown_layer(frame.geometry, medium, layer)
    parts = _parts(frame)
    top = start.interfaces[layer - 1] if layer else -np.inf
    frequency, report = center_frequency(frame.geometry), current_listener()
    trials = 2 * _COARSE + 1 + len(_FINE)
    tried: dict[float, float] = {}

    def attempt(steps: Floats) -> None:
        for speed in start.speeds[layer] * _STEP**steps:
            report(len(tried) / trials)
            with listening(lambda _: report(len(tried) / trials)):
                plan = make_plan(_with_speed(start, layer, speed))
                tried[speed] = _focus([plan(part) for part in parts], top, speed / frequency)

    attempt(np.arange(-_COARSE, _COARSE + 1.0))
    if abs(best := int(np.argmax(list(tried.values()))) - _COARSE) < _COARSE:
        attempt(best + _FINE)
    speeds, focus = np.array(sorted(tried.items())).T
    found = sharpest(speeds, focus)
    reason = _doubt(speeds, focus, found, single=len(parts) == 1)
    if found is None or reason:
        return Focus(start, start.speeds[layer], None, reason, speeds, focus)
    speed = float(f"{_centre(speeds, focus):.4g}")
    return Focus(_with_speed(start, layer, speed), speed, found[1], "", speeds, focus)


def unknown_layer(geometry: Geometry, medium: Medium, layer: int | None) -> tuple[Layered, int]:
    """The medium and the layer to vary, provided that autofocus suits them."""
    if geometry.trace_count <= len(geometry.transmits) or faces_several_azimuths(geometry.elements):
        raise InputError(
            "Autofocus needs an array that stands still, with several receivers for each transmit. "
            "For a line scan of a plate, use `insonify measure FILE bone --set estimate_speed=true`."
        )
    if not isinstance(medium, Layered):
        raise InputError("Autofocus cannot vary a map of speeds. Start from one speed, or from layers.")
    count = len(medium.speeds)
    if layer is None and count > 1:
        raise InputError(
            f"The medium has {count} layers. Say which one's speed is unknown, as with --autofocus-layer 2, "
            "or --set layer=2 for `insonify measure`."
        )
    if not 0 <= (layer or 0) < count:
        raise InputError(f"The medium, {medium}, has no such layer. Choose one of its {count}.")
    return medium, layer or 0


def _with_speed(medium: Layered, layer: int, speed: float) -> Layered:
    speeds = [speed if number == layer else own for number, own in enumerate(medium.speeds)]
    return layers_or_uniform(speeds, medium.interfaces)


def _parts(frame: Frame) -> list[Frame]:
    """The frame once for each group, with the other groups' traces silent, so that one plan serves all."""
    geometry = frame.geometry
    if len(geometry.transmits) == 1:
        return [frame]
    if all(len(transmit.elements) == 1 for transmit in geometry.transmits):
        senders = np.array([transmit.elements[0] for transmit in geometry.transmits])[geometry.trace_transmit]
        position = geometry.elements.position
        places = np.linalg.norm(position[senders] - position[geometry.trace_receiver], axis=1).round(7)
    else:
        places = transmit_places(geometry)[geometry.trace_transmit]
    distinct, ranks = np.unique(places, return_inverse=True)
    groups = ((ranks + 0.5) * min(_GROUPS, len(distinct)) / len(distinct)).astype(int)
    signal = frame.volts()
    return [frame.with_signal(signal * (groups == group)[:, None]) for group in np.unique(groups)]


def _focus(images: list[Image], top: float, wavelength: float) -> float:
    """Only what lies below `top` depends on the layer's speed. The echo of `top` itself does not, and fades out."""
    from scipy import ndimage

    fade = np.clip((images[0].z - top) / wavelength / _SURFACE_ECHO - 1, 0, 1)
    below = fade > 0
    if not below.any():
        raise InputError(
            f"The grid does not reach far into the layer, which begins at {top * 1e3:g} mm. Use a deeper grid."
        )
    values: list[NDArray[Any]] = [(image.values[below].T * fade[below]).T for image in images]
    energy = np.sum([np.abs(each) ** 2 for each in values], axis=0)
    if not 0 < energy.sum() < np.inf:
        return 0.0
    if len(images) == 1:
        return float(np.mean(energy**2) / np.mean(energy) ** 2)
    sizes = [
        min(max(round(_WAVELENGTHS * wavelength * len(axis) / (np.ptp(axis) or np.inf)), 1), len(axis))
        for axis in images[0].axes.values()
    ]
    amplitude = np.sqrt(np.maximum(ndimage.uniform_filter(energy, sizes), 1e-9 * energy.max()))
    agreement = (np.abs(np.sum(values, axis=0)) ** 2 - energy) / (len(images) - 1)
    return float(np.sum(agreement / amplitude) / amplitude.sum())


def _centre(speeds: Floats, focus: Floats) -> float:
    """Of the peak's top. A broad peak's highest point would follow the ripple that the pixels put on it."""
    from scipy.interpolate import PchipInterpolator

    fine = np.linspace(speeds[0], speeds[-1], 2001)
    above = np.maximum(PchipInterpolator(speeds, focus)(fine) - _RIVAL * focus.max(), 0)
    return float(np.average(fine, weights=above) if above.any() else speeds[focus.argmax()])


def _doubt(speeds: Floats, focus: Floats, found: tuple[float, float] | None, single: bool) -> str:
    span = f"from {speeds[0]:.0f} to {speeds[-1]:.0f} m/s"
    best = int(focus.argmax())
    if single and focus[best] < _LEAST_PEAKEDNESS:
        return (
            f"No point target comes into focus {span}, and one transmit cannot focus on speckle. Use several."
        )
    if focus[best] < _LEAST_AGREEMENT:
        return f"The echoes do not focus at any speed {span}. Check the grid, or start from another speed."
    if found is None or found[1] > _WIDEST_DOUBT * found[0]:
        return (
            f"No speed {span} focuses clearly better than the rest. Start from another speed, or use a "
            "grid with more echoes in it."
        )
    good = np.flatnonzero(focus > _RIVAL * focus[best])
    if focus[good[0] : good[-1] + 1].min() < _RIVAL**2 * focus[best]:
        return (
            f"Speeds near {speeds[good[0]]:.0f} and {speeds[good[-1]]:.0f} m/s focus about equally well. "
            "Use a grid that leaves out repeated echoes."
        )
    return ""
