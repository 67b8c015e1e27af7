"""Gathers the positions of a mechanical scan as they arrive."""

from dataclasses import replace

import numpy as np

from insonify_daq.model import Frame, Pose, Run, gather, gather_geometry
from insonify_daq.model.turns import gather_turn, turn_geometry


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
        shape = (self._positions, run.geometry.trace_count, run.geometry.sample_count)
        self._signal = np.zeros(shape, np.complex64 if run.geometry.is_iq else np.float32)
        self._arrived = np.zeros(shape[:2], bool)
        self._copied = 0
        self._ended = False
        self._snapshot: Frame | None = None

    def add(self, frame: Frame) -> None:
        if self._frames and frame.index // self._positions != self._frames[-1].index // self._positions:
            self._frames, self._copied = [], 0
            self._signal[:], self._arrived[:] = 0, False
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
            return replace(
                (gather_turn if self._azimuths else gather)(self._frames),
                index=newest.index,
                timestamp=newest.timestamp,
            )
        for frame in self._frames[self._copied :]:
            self._signal[self._slot(frame)] = frame.volts()
            self._arrived[self._slot(frame)] = True
        self._copied = len(self._frames)
        return Frame(
            self._signal.reshape(self.geometry.trace_count, -1).copy(),
            self.geometry,
            unit=newest.unit,
            index=newest.index,
            timestamp=newest.timestamp,
            pose=replace(newest.pose, azimuth=0.0) if self._azimuths else Pose(),
            clipped=any(frame.clipped for frame in self._frames),
            arrived=self._arrived.ravel(),
        )
