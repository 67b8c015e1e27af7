"""The options of coherent interferometry."""

from pydantic import Field

from insonify import sdk


class CintOptions(sdk.ApertureOptions):
    decoherence_frequency: sdk.Frequency | None = Field(None, gt=0)
    """Frequencies up to this far apart are correlated: Ωd / 2π. By default it is chosen from the image."""
    decoherence: float | None = Field(None, ge=0)
    """κd: traces up to c / (ω κd) apart are correlated, and 0 correlates all. By default it is chosen too."""
    smoothing: float = Field(1.0, ge=0, le=1e6)
    """α: how much speckle counts against blur when they are chosen. More gives a smoother image."""
