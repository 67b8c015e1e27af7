"""The sample "breast": a slice of a breast in water, for a ring of elements round it (Heinz 2018, section 4.1)."""

import numpy as np
from pydantic import Field

from insonify_daq.model.values import Floats
from insonify_daq.options import Length, Options, Speed
from insonify_sim.acquisition import Sample
from insonify_sim.bench import OpenFile, SampleKind
from insonify_sim.samples.points import Attenuation
from insonify_sim.waves.clutter import ClutterOptions


class Tumour(Options):
    """A nearly round mass. Only the part that lies under the skin exists."""

    x: Length = Field(-13e-3, ge=-1, le=1)
    """The x of its centre."""
    z: Length = Field(14e-3, ge=-1, le=1)
    """The z of its centre."""
    radius: Length = Field(4e-3, ge=0, le=0.1)
    """Its mean radius. 0 mm removes it."""


class BreastOptions(Options):
    """Skin, fat, gland, vessels and a tumour, centred on the origin."""

    radius: Length = Field(34e-3, ge=5e-3, le=0.15)
    """The mean radius of the outline. The gland and the vessels grow with it."""
    skin: Length = Field(2e-3, ge=0, le=0.01)
    """The skin's thickness."""
    tumour: Tumour = Tumour()
    """Where the tumour is, and how large."""
    seed: int = Field(0, ge=0)
    """Chooses the outline, the gland and the vessels."""
    water_speed: Speed = Field(1500.0, ge=1400, le=1600)
    """The speed of sound in the bath."""
    attenuation: Attenuation = Field(0.0, ge=0, le=2e-3)
    """Loss in all the tissues, such as "0.5 dB/cm/MHz"."""
    shift: Length = Field(0.0, ge=0, le=0.02)
    """The standard deviation, along x and along z, of a random shift of the whole breast for each shot."""
    shift_seed: int = Field(0, ge=0)
    """Chooses the shifts."""
    empty: bool = False
    """Leaves only the water, for a calibration."""
    clutter: ClutterOptions | None = None
    """Random changes of speed in all the tissues. They shift with the breast."""

    def shift_for(self, element: int) -> Floats:
        """The x and z of the breast's centre in the shot whose first firing element this is."""
        return self.shift * np.random.default_rng([self.shift_seed, element]).standard_normal(2) + 0.0


def _build(options: BreastOptions, open_file: OpenFile) -> Sample:
    from insonify_sim.samples.breast_waves import BreastSample

    return BreastSample(options)


KIND = SampleKind("breast", "A slice of a breast with a tumour, in water, for a ring", BreastOptions, _build)
