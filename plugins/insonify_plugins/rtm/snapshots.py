"""When to take a source's field, and how to have it latest first. `fwi` correlates fields in the same way."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from insonify import sdk
from insonify_plugins.blocks.arrays import Floats, Singles
from insonify_plugins.rtm.domain import Domain


def snapshot_times(lit: tuple[float, float], domain: Domain) -> tuple[Floats, float]:
    """Times on whole steps, and their interval. Above the band's Nyquist rate, a sum of products is exact."""
    step = domain.solver.step
    # The steps carry each frequency as a slightly higher one.
    interval = step * math.floor(np.pi / 2 / math.asin(np.pi * domain.band[1] * step))
    return interval * np.arange(math.floor(lit[0] / interval), math.ceil(lit[1] / interval) + 1.0), interval


def latest_first(
    simulate: Callable[[Floats], Iterable[Singles]], times: Floats, room: int
) -> Iterator[Singles]:
    """The snapshots in the order of a field that runs backwards. It simulates again for each `room` of them."""
    for stop in range(len(times), 0, -room):
        held = list(simulate(times[max(stop - room, 0) : stop]))
        while held:
            yield held.pop()


def still_wanted(_: float) -> None:
    """The solver's `progress`. Shots run side by side, so each only gives the user a chance to cancel."""
    sdk.keep_alive()
