"""Migrates a line through the plate as far as it is known, on a grid fine enough to measure on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from insonify_reconstruct.measure.bone.fracture import sampled
from insonify_reconstruct.measure.bone.line import Line
from insonify_reconstruct.measure.bone.model import Plate
from insonify_reconstruct.measure.bone.surface import muted, without_layers
from insonify_reconstruct.measure.contract import Subject
from insonify_reconstruct.methods.plan import Plan
from insonify_reconstruct.model import Grid, Image, Medium


@dataclass(frozen=True, eq=False)
class Pass:
    """One line and one plate with no bottom. Each image is made when it is first asked for."""

    subject: Subject
    line: Line
    plate: Plate
    depth: float
    """How far below the surface to image."""

    @property
    def wavelength(self) -> float:
        """In the plate."""
        return self.plate.speed * self.line.period

    @cached_property
    def grid(self) -> Grid:
        plate, x = self.plate, self.line.x
        shortest = min(plate.couplant_speed, plate.speed, plate.filling_speed) * self.line.period
        across = np.linspace(x[0], x[-1], int(np.ptp(x) / (shortest / 7)) + 2)
        return Grid(across, np.arange(self.line.z, plate.surface.z.max() + self.depth, shortest / 12))

    @cached_property
    def takes_maps(self) -> bool:
        return self.subject.accepts(self.plate.speeds(self.grid))

    @cached_property
    def whole(self) -> Image:
        return self._plan(self.line.frame(muted(self.line, self.plate.surface, self.line.traces)))

    @cached_property
    def scattered(self) -> Image:
        """The image without the layers' echoes."""
        return self._plan(self.line.frame(without_layers(self.line, self.plate.surface)))

    @cached_property
    def brightness(self) -> float:
        """The surface's level in the whole image."""
        x = self.grid.x
        z = self.plate.surface(x) + np.linspace(-1, 1, 9)[:, None] * self.wavelength / 8
        return float(np.median(np.abs(sampled(self.whole, x, z)).max(axis=0)))

    def scattered_through(self, medium: Medium) -> Image:
        frame = self.line.frame(without_layers(self.line, self.plate.surface))
        return self.subject.plan(frame, medium, self.grid)(frame)

    def with_plate(self, plate: Plate) -> Self:
        return replace(self, plate=plate, depth=self.depth * plate.speed / self.plate.speed)

    @cached_property
    def _plan(self) -> Plan:
        layered = self.plate.surface.shape == "flat" or not self.takes_maps
        medium = self.plate.layers() if layered else self.plate.speeds(self.grid)
        return self.subject.plan(self.line.frame(self.line.traces), medium, self.grid)
