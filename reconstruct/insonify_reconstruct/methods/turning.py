"""Runs a method on each section of a turn, and stacks the results by radius, azimuth and x."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model import Frame
from insonify_daq.model.turns import Turn
from insonify_reconstruct.compute import parallel
from insonify_reconstruct.methods.contract import Migration
from insonify_reconstruct.methods.progress import current_listener, listening, report_progress
from insonify_reconstruct.model import Grid, Image
from insonify_reconstruct.model.image import REFLECTIVITY


class TurnMigration:
    """Remembers the sections of the last turn, so that a growing one costs only its new azimuths."""

    def __init__(self, migrate: Migration, grid: Grid, *, reentrant: bool) -> None:
        self._migrate, self._grid, self._reentrant = migrate, grid, reentrant
        self._known: dict[bytes, NDArray[Any] | Image] = {}

    def __call__(self, frame: Frame, turn: Turn) -> Image:
        signals = np.split(frame.volts(), len(turn.azimuths))
        arrived = np.ones(len(signals), bool) if frame.arrived is None else frame.arrived[:: len(signals[0])]
        keys = {
            n: hashlib.blake2b(signals[n].data, digest_size=16).digest()
            for n in np.flatnonzero(arrived).tolist()
        }
        known = self._known = {key: self._known[key] for key in keys.values() if key in self._known}
        wanted = list({key: n for n, key in keys.items() if key not in known}.items())

        def migrate(task: tuple[int, tuple[bytes, int]]) -> None:
            done, (key, number) = task
            report_progress(done / len(wanted))
            with listening(lambda fraction: outer(done / len(wanted))):
                known[key] = self._migrate(
                    replace(frame.with_signal(signals[number], turn.section), arrived=None)
                )

        outer = current_listener()
        list((parallel if self._reentrant else map)(migrate, enumerate(wanted)))

        results = {number: known[key] for number, key in keys.items()}
        sections = {
            n: result.values if isinstance(result, Image) else result for n, result in results.items()
        }
        kind = np.result_type(np.float32, *{np.asarray(section).dtype for section in sections.values()})
        values = np.zeros((len(self._grid.z), len(signals), len(self._grid.x)), kind)
        for number, section in sections.items():
            values[:, number] = section
        last = next((result for result in reversed(results.values()) if isinstance(result, Image)), None)
        details = {f"{name} (last azimuth)": text for name, text in last.details.items()} if last else {}
        axes = {"radius": self._grid.z, "azimuth": turn.azimuths, "x": self._grid.x + frame.pose.x}
        return Image(values, axes, last.quantity if last else REFLECTIVITY, details)
