"""Streams a recording as if it were live."""

import threading
import time
import uuid
from dataclasses import replace

from insonify_daq.errors import InsonifyError
from insonify_daq.model import Frame, Outcome, Recording
from insonify_daq.scan.interrupts import Interrupts, StopRequested
from insonify_daq.scan.operator import Operator
from insonify_daq.stream import Publisher

_USUAL_PERIOD = 1 / 20
_LONGEST_WAIT = 1.0


class Replay:
    """Frames go out at `frame_rate`, or else at the pace at which they were recorded.

    Each pass through the file, and each seek, is a run of its own, so consumers need not know of either.
    With `stay`, it pauses at the last frame instead of ending, so that the operator can still seek.
    """

    def __init__(
        self,
        recording: Recording,
        publisher: Publisher,
        interrupts: Interrupts,
        *,
        frame_rate: float | None = None,
        loop: bool = False,
        stay: bool = False,
    ) -> None:
        self._recording, self._publisher = recording, publisher
        self._frame_rate, self._loop, self._stay = frame_rate, loop, stay
        self._lock = threading.Lock()
        self._count = len(recording.acquired)
        self.operator = Operator(publisher, interrupts, {"seek": self._seek})
        self._begin(0)

    def _begin(self, position: int) -> None:
        self._position, self.operator.since = position, None
        self.run_played = replace(self._recording.run, planned_frames=self._count, id=uuid.uuid4().hex)
        self._publisher.start(self.run_played, self._frame, position)
        self.operator.update(acquired=position, recorded=self._count, keeping=False, position=position)

    def _frame(self, position: int) -> Frame | None:
        return replace(self._load(position), index=position) if position < self._count else None

    def _load(self, position: int) -> Frame:
        with self._lock:  # the publisher's thread reads too
            return self._recording.acquired[position]

    def _seek(self, position: int) -> None:
        self._begin(min(max(position, 0), self._count - 1))
        self._send(self._load(self._position))

    def _send(self, frame: Frame) -> None:
        self._publisher.publish(replace(frame, index=self._position, timestamp=time.time()))
        self.operator.count_frame(self._position + 1, None, position=self._position)
        self._position += 1

    def run(self) -> Outcome:
        try:
            self._play()
            outcome = Outcome("complete", self._position)
        except StopRequested:
            outcome = Outcome("stopped", self._position)
        except InsonifyError as error:
            outcome = Outcome("failed", self._position, str(error))
        self.operator.update(state="finished", message=outcome.message)
        return outcome

    def _play(self) -> None:
        sent, recorded = 0.0, 0.0
        while self._position < self._count or self._loop or self._stay:
            if self._position == self._count and not self._loop:
                self.operator.update(state="paused")
            self.operator.wait_until_running()
            if self._position == self._count:
                self._begin(0)
            position = self._position
            frame = self._load(position)
            self.operator.listen(sent + self._period(frame.timestamp - recorded) - time.monotonic())
            if self.operator.running and position == self._position:
                sent, recorded = time.monotonic(), frame.timestamp
                self._send(frame)

    def _period(self, recorded: float) -> float:
        if self._frame_rate:
            return 1 / self._frame_rate
        return min(recorded, _LONGEST_WAIT) if recorded > 0 else _USUAL_PERIOD
