"""Gathers the positions of a mechanical scan as they arrive."""

import weakref
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model import Frame, Geometry, Pose, Run, gather, gather_geometry
from insonify_daq.model.turns import gather_turn, turn_geometry

_MOST_SHEETS = 3  # one that is shown, one that is being imaged, and one for the page's raw view


class _Sheet:
    """Room for a sweep's signal. Once no frame uses it, adding the new positions is cheaper than a new copy."""

    def __init__(self, positions: int, geometry: Geometry) -> None:
        shape = (positions, geometry.trace_count, geometry.sample_count)
        self.signal = np.zeros(shape, np.complex64 if geometry.is_iq else np.float32)
        self.arrived = np.zeros(shape[:2], bool)
        self.filled = 0
        self._lent: weakref.ref[NDArray[Any]] | None = None

    @property
    def is_free(self) -> bool:
        return self._lent is None or self._lent() is None

    def lend(self) -> NDArray[Any]:
        # An array made from the buffer stays alive as long as any view of it. A plain view would not.
        lent = np.asarray(self.signal.data)
        self._lent = weakref.ref(lent)
        return lent.reshape(-1, lent.shape[-1])


class Growth:
    """The current sweep, or the current station of a survey, as one frame.

    While the sweep grows, the frame has the planned path's geometry, so one plan serves throughout. Once it
    has ended, the frame has the positions that the stages reported, exactly as the recording will give it.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._positions = run, run.positions_per_frame
        self._azimuths = sorted(pose.azimuth for pose in run.path[: self._positions]) if run.turns else []
        self.geometry = (
            turn_geometry(run.geometry, self._azimuths)
            if run.turns
            else gather_geometry(run.geometry, run.path)
        )
        self._frames: list[Frame] = []
        self._sheets: list[_Sheet] = []
        self._ended = False
        self._snapshot: Frame | None = None

    def add(self, frame: Frame) -> None:
        if self._frames and frame.index // self._positions != self._frames[-1].index // self._positions:
            self._frames, self._sheets = [], []
        self._frames.append(frame)
        self._snapshot = None

    @property
    def is_whole(self) -> bool:
        return len(self._frames) == self._positions

    def _slot(self, frame: Frame) -> int:
        planned = frame.index % len(self._run.path)
        return self._azimuths.index(self._run.path[planned].azimuth) if self._azimuths else planned

    def end(self) -> None:
        self._ended, self._snapshot = True, None

    def frame(self) -> Frame | None:
        if self._snapshot is None and self._frames:
            self._snapshot = self._gathered()
        return self._snapshot

    def _gathered(self) -> Frame:
        newest = self._frames[-1]
        if self._ended or self.is_whole:
            self._sheets = []
            return replace(
                (gather_turn if self._azimuths else gather)(self._frames),
                index=newest.index,
                timestamp=newest.timestamp,
            )
        sheet = next((sheet for sheet in self._sheets if sheet.is_free), None)
        if sheet is None:
            sheet = _Sheet(self._positions, self._run.geometry)
            self._sheets = [*self._sheets[1 - _MOST_SHEETS :], sheet]
        for frame in self._frames[sheet.filled :]:
            slot = self._slot(frame)
            sheet.signal[slot], sheet.arrived[slot] = frame.volts(), True
        sheet.filled = len(self._frames)
        return Frame(
            sheet.lend(),
            self.geometry,
            unit=newest.unit,
            index=newest.index,
            timestamp=newest.timestamp,
            pose=replace(newest.pose, azimuth=0.0) if self._azimuths else Pose(),
            clipped=any(frame.clipped for frame in self._frames),
            arrived=sheet.arrived.ravel(),
        )
