"""Recognising a section: one transmitter, whose every burst is heard by the same other elements."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from insonify import sdk


@dataclass(frozen=True)
class Tool:
    transmitter: int
    receivers: NDArray[np.int32]
    traces: NDArray[np.intp]
    """The index of each burst's trace at each receiver, shape (bursts, receivers)."""


def as_tool(geometry: sdk.Geometry) -> Tool | str:
    """The tool that a geometry describes, or the reason why it is none."""
    firing = {tuple(transmit.elements.tolist()) for transmit in geometry.transmits}
    elements = firing.pop()
    if firing or len(elements) != 1:
        return "it needs one transmitter that sends every burst"
    receivers = np.unique(geometry.trace_receiver)
    if len(receivers) < 2 or elements[0] in receivers:
        return "it needs several receivers that are not the transmitter"
    shape = (len(geometry.transmits), len(receivers))
    slots = geometry.trace_transmit * len(receivers) + np.searchsorted(receivers, geometry.trace_receiver)
    if len(slots) != shape[0] * shape[1] or len(np.unique(slots)) != len(slots):
        return "it needs one trace of each burst at each receiver"
    return Tool(elements[0], receivers, np.argsort(slots).reshape(shape))
