"""Coherent interferometry prepared for one scene."""

from typing import cast

import numpy as np

from insonify import sdk
from insonify_plugins.cint import search
from insonify_plugins.cint.aperture import Aperture, as_aperture, central_wavelength
from insonify_plugins.cint.functional import Functional, Legs, check_size
from insonify_plugins.cint.options import CintOptions
from insonify_plugins.cint.spectra import Spectra

_SEARCHING = 0.9  # its part of the work


class Interferometry:
    def __init__(self, scene: sdk.Scene, options: CintOptions) -> None:
        self._scene, self._options = scene, options
        self._aperture = aperture = cast(Aperture, as_aperture(scene))
        band = sdk.signal_band(scene.geometry, options.band)
        self._legs = Legs(scene, options, aperture, band[1])
        times = self._legs.bounds(scene.grid, aperture.legs)
        self.spectra = Spectra(scene.geometry, aperture, band, times, options.decoherence_frequency)
        check_size(aperture, self.spectra)
        decoherence, frequency = options.decoherence, options.decoherence_frequency
        speed = scene.speed_at_probe
        self.candidates = (
            search.decoherences_to_try(aperture, band, speed) if decoherence is None else [decoherence],
            search.frequencies_to_try(band) if frequency is None else [frequency],
        )

    def functional(self, frame: sdk.Frame) -> Functional:
        return Functional(frame, self._aperture, self.spectra, self._legs, self._scene.speed_at_probe)

    def __call__(self, frame: sdk.Frame) -> sdk.Image:
        functional, grid = self.functional(frame), self._scene.grid
        if functional.silent:
            return sdk.Image(np.zeros(grid.shape, np.float32), grid.axes)
        decoherence, frequency = self._options.decoherence, self._options.decoherence_frequency
        if decoherence is not None and frequency is not None:
            return sdk.Image(functional.image(grid, decoherence, frequency), grid.axes)
        with sdk.progress_between(0, _SEARCHING):
            wavelength = central_wavelength(self._scene)
            choice = search.choose(functional, grid, wavelength, self._options.smoothing, *self.candidates)
        with sdk.progress_between(_SEARCHING, 1):
            return sdk.Image(functional.image(grid, *choice), grid.axes, details=self._told(*choice))

    def _told(self, decoherence: float, frequency: float) -> dict[str, str]:
        """All the options as they were used, and those that the search chose as flags."""
        found = {"decoherence_frequency": frequency, "decoherence": decoherence}
        used = self._options.model_copy(update=found).describe()
        chosen = (name for name in found if getattr(self._options, name) is None)
        return {
            "options": ", ".join(f"{name} = {text}" for name, text in used.items()),
            "chosen": " ".join(f"--set {name}={used[name].replace(' ', '')}" for name in chosen),
        }
