"""The options of reverse-time migration."""

from typing import Annotated, Literal, Self

from pydantic import Field

from insonify import sdk
from insonify_plugins.zero_offset.lattice import is_zero_offset_line


class RtmOptions(sdk.ApertureOptions):
    """`f_number` and `window` are for a zero-offset line, and those below for every other geometry."""

    direct_wave: Literal["subtract", "mute", "keep"] = "subtract"
    """Subtract a fitted simulation of it, if the data holds one; silence traces until it has passed; or keep it."""
    illumination: bool = False
    """Divide each pixel by the energy that the sources bring to it."""
    memory: Annotated[float, sdk.Unit("B")] = Field(1.2e9, ge=1e6, le=1e13)
    """For the wavefields of all the shots under way. With too little, source fields are computed again."""

    def completed(self, scene: sdk.Scene) -> Self:
        if is_zero_offset_line(scene.geometry):
            return super().completed(scene)
        return self.model_copy(update={"band": sdk.signal_band(scene.geometry, self.band)})
