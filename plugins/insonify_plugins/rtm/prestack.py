"""The pre-stack form: the sum of every shot's image."""

import math

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.rtm.correlation import ShotImager
from insonify_plugins.rtm.domain import Domain, find_domain
from insonify_plugins.rtm.gathers import gather, ringing
from insonify_plugins.rtm.options import RtmOptions
from insonify_plugins.rtm.shifted import ShiftedFields, suits
from insonify_plugins.rtm.snapshots import snapshot_times

_WORKING_FIELDS = 20  # arrays of the domain's size that a shot needs besides the snapshots
_FEWEST_SNAPSHOTS = 8
_DARKEST = 0.01  # of the typical illumination; darker pixels are raised no further


class PreStack:
    def __init__(self, scene: sdk.Scene, options: RtmOptions) -> None:
        self._pixels = scene.grid
        transmit = scene.geometry.trace_transmit
        order = np.argsort(transmit, kind="stable")
        self._shots = np.split(order, np.flatnonzero(np.diff(transmit[order])) + 1)
        self.imager, self._at_once, self._shifted = None, 1, None
        if domain := find_domain(scene, sdk.signal_band(scene.geometry, options.band)):
            self._at_once, room = _share_memory(scene.geometry, domain, options.memory)
            self.imager = ShotImager(domain, options.direct_wave, options.illumination, room)
            if not options.illumination and suits(scene, domain.spacing):
                shifted = ShiftedFields(self.imager, scene.geometry.elements, self._at_once)
                self._shifted = shifted if shifted.bytes < options.memory else None

    def __call__(self, frame: sdk.Frame) -> NDArray[np.complex64]:
        if (imager := self.imager) is None:
            return np.zeros(self._pixels.shape, np.complex64)
        domain = imager.domain
        shots = [rows if frame.arrived is None else rows[frame.arrived[rows]] for rows in self._shots]
        shots = [rows for rows in shots if len(rows)]
        gathers = filter(None, (gather(frame, rows, domain) for rows in shots))
        if self._shifted:
            return domain.on_pixels(self._shifted(gathers), self._pixels)
        total = np.zeros((1 + imager.illumination, *domain.imaged.shape), np.float32)

        def image() -> NDArray[np.complex64]:
            signed = total[0]
            if imager.illumination and total[1].any():
                energy = total[1] / total[1].mean()
                signed = signed / (energy + np.float32(_DARKEST))
            return domain.on_pixels(signed, self._pixels)

        try:
            for done, shot in enumerate(sdk.spread(imager, gathers, at_once=self._at_once), 1):
                total += shot
                sdk.report_progress(done / len(shots), image)
        finally:
            imager.stores.release()
        return image()


def _share_memory(geometry: sdk.Geometry, domain: Domain, memory: float) -> tuple[int, int]:
    """How many shots may run together, and how many snapshots each may hold.

    Fewer shots at once is the cheaper way to save memory, so a source's field is cut up only if one is too many.
    """
    working = 4 * _WORKING_FIELDS * math.prod(domain.medium.grid.shape)
    snapshot = 4 * math.prod(domain.imaged.shape)
    if (least := math.ceil((working + _FEWEST_SNAPSHOTS * snapshot) / 1e6)) * 1e6 > memory:
        raise sdk.InputError(
            f"Reverse-time migration of this region needs at least {least} MB, and memory is "
            f"{memory / 1e6:g} MB. Raise it, or use a smaller region or a lower band."
        )
    enters, leaves = domain.crossing_times(geometry.elements.position)
    longest = max(
        (each.delays + leaves[each.elements]).max() - (each.delays + enters[each.elements]).min()
        for each in geometry.transmits
    )
    count = len(snapshot_times((0, longest + 2 * ringing(domain.band)), domain)[0]) + 1
    at_once = int(memory // (working + count * snapshot))
    return (at_once, count) if at_once else (1, int((memory - working) // snapshot))
