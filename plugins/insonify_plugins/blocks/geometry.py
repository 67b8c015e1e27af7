"""Small questions about a geometry."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from insonify import sdk


def center_frequency(geometry: sdk.Geometry) -> float:
    """The highest among the pulses."""
    return max(transmit.pulse.center_frequency for transmit in geometry.transmits)


def sources_of(geometry: sdk.Geometry) -> NDArray[np.int64]:
    """The element that sent each trace, or -1 where it was not a single one."""
    firing = [transmit.elements[transmit.weights != 0] for transmit in geometry.transmits]
    return np.array([each[0] if len(each) == 1 else -1 for each in firing], np.int64)[geometry.trace_transmit]


def some_elements(geometry: sdk.Geometry, numbers: ArrayLike) -> sdk.Elements:
    every, chosen = geometry.elements, np.asarray(numbers)
    return sdk.Elements(every.position[chosen], every.direction[chosen], every.size[chosen])
