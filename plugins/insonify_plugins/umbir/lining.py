"""What a lining does to a pulse, beyond its delay and the transmission coefficients of its faces.

A casing is thin beside the wavelength, so its multiples overlap the pulse. In steel they turn the phase by
about 70 degrees each way, which would otherwise invert a reflector and move it by whole cycles.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Lining:
    """The layers from the tool's fluid to the last, at normal incidence."""

    impedances: NDArray[Any]
    transits: NDArray[Any]
    """The time to cross each layer between the first and the last."""

    def ringing(self, frequencies: NDArray[Any]) -> NDArray[np.complex128]:
        """The sum of all multiples on the way in and out, as a multiple of the direct ray."""
        steps = np.diff(self.impedances) / (self.impedances[1:] + self.impedances[:-1])
        factor = np.ones(len(frequencies), np.complex128)
        behind = factor * (steps[-1] if len(steps) else 0)
        for step, transit in zip(steps[-2::-1], self.transits[::-1], strict=True):
            returning = behind * np.exp(-4j * np.pi * frequencies * transit)
            factor /= 1 + step * returning
            behind = (step + returning) / (1 + step * returning)
        return factor**2
