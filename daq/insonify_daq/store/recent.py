"""The last few frames of a run, kept in memory."""

import threading
from bisect import bisect_left
from collections import deque

from insonify_daq.model import Frame

_MOST_FRAMES = 1024
_MOST_BYTES = 2**25


class RecentFrames:
    """A bounded, thread-safe ring of frames with rising indices. It always holds the newest."""

    def __init__(self) -> None:
        self._frames: deque[Frame] = deque()
        self._bytes = 0
        self._lock = threading.Lock()

    def add(self, frame: Frame) -> None:
        with self._lock:
            self._frames.append(frame)
            self._bytes += frame.samples.nbytes
            while len(self._frames) > (_MOST_FRAMES if self._bytes <= _MOST_BYTES else 1):
                self._bytes -= self._frames.popleft().samples.nbytes

    def frame_from(self, index: int) -> Frame | None:
        """The first frame held whose index is `index` or more."""
        with self._lock:
            frames = self._frames
            if not frames or frames[-1].index < index:
                return None
            # Without gaps, the place follows from the index.
            place = max(len(frames) - 1 - (frames[-1].index - index), 0)
            if frames[place].index != index:
                place = bisect_left(frames, index, lo=place, key=lambda frame: frame.index)
            return frames[place]
