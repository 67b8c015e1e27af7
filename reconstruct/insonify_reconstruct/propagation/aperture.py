"""The aperture: how much a ray counts, by the angle at which it meets its element."""

import math
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from insonify_daq.options import Band, Options
from insonify_reconstruct.methods.contract import Scene
from insonify_reconstruct.signal.band import center_frequency, signal_band


class ApertureOptions(Options):
    """The options that methods with an aperture and a band share."""

    f_number: float | None = Field(None, ge=0, le=100)
    """Depth over the width of the aperture; 0 uses every element. By default, what the elements can see."""
    window: Literal["tukey", "boxcar", "hann", "hamming"] = "tukey"
    """Weighting across the aperture. Tukey tapers the outer quarter."""
    band: Band | None = None
    """Frequencies to keep, as low:high. By default, the pulse's band down to about -20 dB."""

    def completed(self, scene: Scene) -> Self:
        """With the defaults that follow from the scene. A plan calls it before `prepare`."""
        f_number = _natural_f_number(scene) if self.f_number is None else self.f_number
        return self.model_copy(update={"f_number": f_number, "band": signal_band(scene.geometry, self.band)})

    @property
    def widest_sine(self) -> float:
        """The sine of the widest angle that counts."""
        return 1 / math.hypot(1, 2 * (self.f_number or 0))

    def weight(self, cosine: NDArray[Any]) -> NDArray[np.float32]:
        """The weight of rays at the given cosines to their elements' directions."""
        cosine = np.asarray(cosine, np.float32)
        if not self.f_number:
            return (cosine > 0).astype(np.float32)
        # 0 on the element's axis, and 1 at the aperture's edge.
        place = 2 * self.f_number * np.sqrt(np.maximum(1 - cosine**2, 0)) / np.maximum(cosine, 1e-6)
        inside = (place <= 1) & (cosine > 0)
        if self.window == "boxcar":
            return inside.astype(np.float32)
        if self.window == "tukey":
            place = 4 * place - 3
        level = 0.54 if self.window == "hamming" else 0.5
        return inside * (level + (1 - level) * np.cos(np.float32(np.pi) * np.clip(place, 0, 1)))


def _natural_f_number(scene: Scene) -> float:
    """The f-number at which an element's own directivity, cos θ sinc(width sin θ / λ), has fallen off.

    Plane and focused waves stop at -3 dB, which keeps grating lobes down. Where single elements fire,
    resolution counts for more: a scanned transducer runs on to -14 dB, and an array takes its whole main lobe.
    """
    geometry = scene.geometry
    width = float(np.median(geometry.elements.size[:, 0]))
    wavelength = scene.speed_at_probe / center_frequency(geometry)
    angle = np.radians(np.arange(0.3, 90, 0.02))
    directivity = np.cos(angle) * np.sinc(width * np.sin(angle) / wavelength)
    floor = 0.71
    if all(len(transmit.elements) <= 1 for transmit in geometry.transmits):
        floor = 0.03 if geometry.trace_count > len(geometry.transmits) else 0.2
    return float(f"{0.5 / math.tan(angle[np.argmax(directivity < floor)]):.2g}")
