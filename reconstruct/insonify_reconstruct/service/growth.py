"""Gathers the positions of a mechanical scan as they arrive."""

from dataclasses import replace

import numpy as np

from insonify_daq.model import Frame, Run, gather, gather_geometry


class Growth:
    """The current sweep as one frame.

    While the sweep grows, the frame has the planned path's geometry, so one plan serves throughout. Once it
    has ended, the frame has the positions that the stages reported, exactly as the recording will give it.
    """

    def __init__(self, run: Run) -> None:
        self.geometry = gather_geometry(run.geometry, run.path)
        self._positions = len(run.path)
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

    def end(self) -> None:
        self._ended, self._snapshot = True, None

    def frame(self) -> Frame | None:
        if self._snapshot is None and self._frames:
            self._snapshot = self._gathered()
        return self._snapshot

    def _gathered(self) -> Frame:
        newest = self._frames[-1]
        if self._ended or len(self._frames) == self._positions:
            return replace(gather(self._frames), index=newest.index, timestamp=newest.timestamp)
        for frame in self._frames[self._copied :]:
            self._signal[frame.index % self._positions] = frame.volts()
            self._arrived[frame.index % self._positions] = True
        self._copied = len(self._frames)
        return Frame(
            self._signal.reshape(self.geometry.trace_count, -1).copy(),
            self.geometry,
            unit=newest.unit,
            index=newest.index,
            timestamp=newest.timestamp,
            clipped=any(frame.clipped for frame in self._frames),
            arrived=self._arrived.ravel(),
        )
