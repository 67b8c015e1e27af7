"""An open file of frames, whatever its format."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self, overload

from insonify_daq import limits
from insonify_daq.errors import FileError
from insonify_daq.model.frame import Frame
from insonify_daq.model.gather import gather
from insonify_daq.model.run import Event, Outcome, Run
from insonify_daq.model.turns import gather_turn


class LazyFrames(Sequence[Frame]):
    """A sequence that calls `load(index)` for a frame only when it is asked for."""

    def __init__(self, count: int, load: Callable[[int], Frame]) -> None:
        self._count = count
        self._load = load

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> Frame: ...
    @overload
    def __getitem__(self, index: slice) -> "LazyFrames": ...
    def __getitem__(self, index: int | slice) -> "Frame | LazyFrames":
        if isinstance(index, slice):
            chosen = range(self._count)[index]
            return LazyFrames(len(chosen), lambda number: self._load(chosen[number]))
        if not -self._count <= index < self._count:
            raise IndexError(f"There is no frame {index}: there are {self._count}, numbered from 0.")
        return self._load(int(index) % self._count)


class Recording(LazyFrames):
    """The frames of a file, loaded one at a time.

    Each item is ready for a method: a sweep of a mechanical scan, or a station of a survey, is gathered into one.
    `acquired` has the frames as they were taken, one for each position.
    """

    def __init__(
        self,
        path: Path,
        format: str,
        run: Run,
        acquired: Sequence[Frame],
        *,
        outcome: Outcome | None = None,
        events: Sequence[Event] = (),
        notes: Sequence[str] = (),
        close: Callable[[], object] = lambda: None,
    ) -> None:
        self.path = path
        self.format = format
        self.run = run
        self.acquired = acquired
        self.outcome = outcome
        """How the scan ended. None for a foreign file, and for a scan that is running or was killed."""
        self.events = tuple(events)
        self.notes = tuple(notes)
        """What the reader had to assume or leave out, in sentences for the user."""
        self._close = close
        if run.path:
            self._positions = run.positions_per_frame
            super().__init__(acquired[-1].index // self._positions + 1 if acquired else 0, self._sweep)
        else:
            super().__init__(len(acquired), acquired.__getitem__)

    def _sweep(self, number: int) -> Frame:
        size, geometry = self._positions, self.run.geometry
        # By index, not by count, so that a position lost to a damaged disk does not shift later sweeps.
        frames = self.acquired[self._count_below(number * size) : self._count_below((number + 1) * size)]
        if not frames:
            raise FileError(f"No position of frame {number} is left in {self.path}.")
        limits.check_frame_size(len(frames) * geometry.trace_count, geometry.sample_count, 4)
        return replace((gather_turn if self.run.turns else gather)(list(frames)), index=number)

    def _count_below(self, index: int) -> int:
        """How many acquired frames have a lower index. A search loads frames, so it is only made past a gap."""
        most = min(index, len(self.acquired))
        if not most or self.acquired[most - 1].index < index:
            return most
        return bisect_left(self.acquired, index, hi=most, key=lambda frame: frame.index)

    def close(self) -> None:
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Recording {str(self.path)!r}: {self.format}, {len(self)} frames>"
