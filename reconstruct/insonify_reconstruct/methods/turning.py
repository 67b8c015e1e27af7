"""Runs a method on each section of a turn, and stacks the results by radius, azimuth and x."""

import hashlib
import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq import limits
from insonify_daq.errors import InputError
from insonify_daq.model import Frame
from insonify_daq.model.turns import Turn
from insonify_daq.options import Options
from insonify_reconstruct.compute import parallel
from insonify_reconstruct.methods.contract import Method, Migration, Scene, as_image
from insonify_reconstruct.methods.progress import progress_between, report_progress, viewing
from insonify_reconstruct.model import Grid, Image
from insonify_reconstruct.model.image import REFLECTIVITY
from insonify_reconstruct.tasks.remote import Remote
from insonify_reconstruct.tasks.spreading import scheduler, spread


def _check_size(grid: Grid, turn: Turn) -> None:
    pixels = math.prod(grid.shape) * len(turn.azimuths)
    if pixels > limits.GRID_PIXELS:
        raise InputError(
            f"At {len(turn.azimuths)} azimuths the grid has {pixels:,} pixels, and the limit is "
            f"{limits.GRID_PIXELS:,}. Use larger steps or a smaller region."
        )


class TurnMigration:
    """Remembers the sections of the last turn, so that a growing one costs only its new azimuths."""

    def __init__(self, method: Method, scene: Scene, options: Options, migrate: Migration) -> None:
        self._method, self._grid, self._migrate = method, scene.grid, migrate
        self._remote = Remote(partial(method.prepare, scene, options))
        self._known: dict[bytes, Image] = {}

    def __call__(self, frame: Frame, turn: Turn) -> Image:
        _check_size(self._grid, turn)
        signals = np.split(frame.volts(), len(turn.azimuths))
        arrived = np.ones(len(signals), bool) if frame.arrived is None else frame.arrived[:: len(signals[0])]
        keys = {
            n: hashlib.blake2b(signals[n].data, digest_size=16).digest()
            for n in np.flatnonzero(arrived).tolist()
        }
        known = self._known = {key: self._known[key] for key in keys.values() if key in self._known}
        wanted = list({key: n for n, key in keys.items() if key not in known}.items())

        def section(number: int) -> Frame:
            return replace(frame.with_signal(signals[number], turn.section), arrived=None)

        def keep(key: bytes, result: NDArray[Any] | Image) -> None:
            image = as_image(result, self._grid, self._method.name)
            known[key] = replace(image, values=image.values.copy())  # a method may reuse its buffer

        def migrate(task: tuple[int, tuple[bytes, int]]) -> None:
            done, (key, number) = task
            report_progress(done / len(wanted))
            with progress_between(done / len(wanted), done / len(wanted)), viewing(None):
                keep(key, self._migrate(section(number)))

        if scheduler() and wanted:
            made = spread(self._remote, (section(number) for _, number in wanted), keep=False)
            for done, ((key, _), result) in enumerate(zip(wanted, made, strict=True), 1):
                keep(key, result)
                report_progress(done / len(wanted))
        else:
            list((parallel if self._method.reentrant else map)(migrate, enumerate(wanted)))

        kind = np.result_type(np.float32, *{image.values.dtype for image in known.values()})
        values = np.zeros((len(self._grid.z), len(signals), len(self._grid.x)), kind)
        last = None
        for number, key in keys.items():
            last = known[key]
            values[:, number] = last.values
        details = {f"{name} (last azimuth)": text for name, text in last.details.items()} if last else {}
        axes = {"radius": self._grid.z, "azimuth": turn.azimuths, "x": self._grid.x + frame.pose.x}
        return Image(values, axes, last.quantity if last else REFLECTIVITY, details)
