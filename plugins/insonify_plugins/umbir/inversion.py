"""From a scene to the model, once, and from each frame to its image."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.geometry import center_frequency
from insonify_plugins.umbir.descent import Descent, build_cliques
from insonify_plugins.umbir.options import UmbirOptions
from insonify_plugins.umbir.paths import direct_paths, echo_paths
from insonify_plugins.umbir.pulses import Echo, commanded_echoes
from insonify_plugins.umbir.reference import measured_echoes
from insonify_plugins.umbir.system import System, check_size
from insonify_plugins.umbir.tool import Tool, as_tool

# The model's pixels, in wavelengths of the highest burst in the last layer.
_FINEST, _COARSEST = 1 / 20, 1 / 4
# No model is exact, so the noise is never taken to be less than this fraction of the echoes' rms.
_LEAST_NOISE = 0.1
# The first, linear image is damped at this fraction of the largest singular value.
_DAMPING = 0.1
# The prior's scale, as a fraction of that image's peak.
_PRIOR_FRACTION = 0.02
# How many σ the best pixel's matched filter must give. Noise alone stays below it.
_SIGNIFICANCE = 5.0
_MOST_NEPERS = 20.0
_DIRECT_PARTS = {"keep": 0, "subtract-in-phase": 1, "subtract": 2}


class Inversion:
    """The migration. It changes nothing of its own, so several threads may call it at once."""

    def __init__(self, scene: sdk.Scene, options: UmbirOptions) -> None:
        geometry, medium = scene.geometry, cast(sdk.Layered, scene.medium)
        tool = cast(Tool, as_tool(geometry))
        chosen = options.chosen(len(geometry.transmits))
        self._options, self._grid, self._traces = options, scene.grid, tool.traces[chosen]

        wavelength = medium.speeds[-1] / center_frequency(geometry)
        spans = [_model_axis(axis, wavelength) for axis in (scene.grid.x, scene.grid.z)]
        check_size(spans[0][2] * spans[1][2] * (len(tool.receivers) + 1), 128, "Use a smaller grid")
        self._model = sdk.Grid(*(np.linspace(*span) for span in spans))
        points = replace(scene, grid=self._model).points()

        echoes = _fired_echoes(geometry, options)
        if options.reference is not None:
            echoes = measured_echoes(geometry, tool, medium, echoes, options)
        paths = echo_paths(geometry.elements, tool, medium, points, options)
        # Were all attenuation undone, the prior would prefer a weak reflector a few cycles too near.
        lowest = min(geometry.transmits[burst].pulse.center_frequency for burst in chosen)
        kept = np.minimum(paths.loss.min(axis=0) * lowest, _MOST_NEPERS)
        self.system = System(
            geometry,
            [echoes[burst] for burst in chosen],
            replace(paths, gain=paths.gain * np.exp(kept)),
            direct_paths(geometry.elements, tool, medium, options),
            _DIRECT_PARTS[options.direct_wave],
        )
        position = geometry.elements.position[[tool.transmitter, *tool.receivers]]
        distance = np.linalg.norm(
            points - np.clip(points, position.min(axis=0), position.max(axis=0)), axis=1
        )
        variance = 1 + (options.far_variance - 1) * (distance / (distance.max() or 1)) ** options.far_exponent
        cliques = build_cliques(self._model, variance.reshape(self._model.shape), options.sparsity)
        self._descend = Descent(self.system.columns, cliques, options)

    def __call__(self, frame: sdk.Frame) -> sdk.Image:
        traces = frame.volts()[self._traces]
        if not np.isfinite(traces).all():
            raise sdk.InputError("The traces hold values that are not finite. Check the recording.")
        # Working at a peak of 1 keeps single precision safe, whatever the signal's unit.
        unit = float(np.abs(traces).max()) or 1.0
        data, unexplained = self.system.project(traces / unit)
        options, columns, strengths = self._options, self.system.columns, self.system.strengths
        least = _LEAST_NOISE * math.sqrt(np.square(data, dtype=np.float64).mean())
        noise = options.noise / unit if options.noise else max(unexplained, least)
        # A prior scaled to noise alone would draw walls in it.
        matches = np.abs(np.einsum("pk,k->p", columns, data))
        bar = 0 if options.prior_scale else _SIGNIFICANCE * noise
        if not (matches > bar * np.sqrt(self._descend.energies)).any():
            details = {"iterations": "0", "note": "no echo stands above the noise"}
            return sdk.Image(np.zeros(self._grid.shape), self._grid.axes, details=details)
        damped = data / (strengths**2 + (_DAMPING * strengths.max()) ** 2)
        start = np.einsum("pk,k->p", columns, damped.astype(np.float32))
        scale = (
            options.prior_scale / unit
            if options.prior_scale
            else _PRIOR_FRACTION * float(np.abs(start).max())
        )
        solution = self._descend(data, start, noise, scale)
        details = {
            "noise": f"{noise * unit:.6g}",
            "prior scale": f"{scale * unit:.6g}",
            "iterations": str(len(solution.costs) - 1),
            "converged": str(solution.converged).lower(),
            "cost": ", ".join(f"{cost:.6g}" for cost in solution.costs),
            "model grid": str(self._model),
        }
        values = solution.image.reshape(self._model.shape) * unit
        z, x = (self._model.z, self._grid.z), (self._model.x, self._grid.x)
        # The axis that grows less goes first, so that the spline of a long, thin grid stays small.
        if len(z[1]) / len(z[0]) <= len(x[1]) / len(x[0]):
            values = _resampled(_resampled(values, *z).T, *x).T
        else:
            values = _resampled(_resampled(values.T, *x).T, *z)
        return sdk.Image(values, self._grid.axes, details=details)


def _fired_echoes(geometry: sdk.Geometry, options: UmbirOptions) -> list[Echo]:
    """The commanded echoes, with each transmit's delay and weight."""
    transmits = geometry.transmits
    if not all(transmit.weights[0] for transmit in transmits):
        raise sdk.InputError("A burst is fired with a weight of zero. Leave it out of the frame.")
    echoes = commanded_echoes(tuple(transmit.pulse for transmit in transmits), options.phase)
    return [
        replace(echo, centred=echo.centred * transmit.weights[0], middle=echo.middle + transmit.delays[0])
        for echo, transmit in zip(echoes, transmits, strict=True)
    ]


def _model_axis(axis: NDArray[Any], wavelength: float) -> tuple[float, float, int]:
    """The ends and the count of an even axis: the user's own, unless that is too fine or too coarse."""
    low, high = float(axis.min()), float(axis.max())
    fewest, most = (math.ceil((high - low) / (step * wavelength)) + 1 for step in (_COARSEST, _FINEST))
    return low, high, min(max(len(axis), fewest), most)


def _resampled(values: NDArray[Any], axis: NDArray[Any], wanted: NDArray[Any]) -> NDArray[Any]:
    """`values` interpolated along their first axis."""
    if len(axis) == len(wanted) and np.allclose(axis, wanted, rtol=0, atol=1e-9):
        return values
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(axis, values)(wanted))
