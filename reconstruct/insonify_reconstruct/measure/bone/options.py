"""What the bone measurement has to be told."""

from pydantic import Field

from insonify_daq.options import Length, Options, Speed


class BoneOptions(Options):
    speed: Speed = Field(3500.0, ge=100, le=20000)
    """The sound speed assumed in the bone or plate. Thickness is proportional to it."""
    filling_speed: Speed | None = Field(None, ge=100, le=20000)
    """The sound speed assumed in a fracture. Width is proportional to it. By default, the couplant's."""
    estimate_speed: bool = False
    """Also look for the speed that focuses the echoes best, within 25 % of `speed`, and report it."""
    dead_zone: Length | None = Field(None, ge=0)
    """The surface is at least this far from the transducer. By default, one and a half wavelengths."""
