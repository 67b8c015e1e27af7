"""The scan itself: acquire a frame, record it, and only then publish it."""

import logging
import time
from typing import Any

from insonify_daq.errors import InsonifyError, InstrumentError, PassingFaultError
from insonify_daq.model import Frame, Outcome
from insonify_daq.scan.interrupts import Interrupts, StopRequested
from insonify_daq.scan.operator import Operator
from insonify_daq.scan.rig import Rig
from insonify_daq.scan.schedule import Schedule
from insonify_daq.store import Recorder
from insonify_daq.stream import Publisher

log = logging.getLogger("insonify")


class Scan:
    """Runs a connected rig to the end of the recorder's run."""

    def __init__(
        self,
        rig: Rig,
        schedule: Schedule,
        recorder: Recorder,
        publisher: Publisher,
        interrupts: Interrupts,
        *,
        hold: bool = False,
    ) -> None:
        self._rig, self._schedule, self._recorder = rig, schedule, recorder
        self._publisher, self._interrupts = publisher, interrupts
        self._planned = recorder.run.planned_frames
        self._index = recorder.next_index
        self._told: set[str] = set()
        actions = {"record": self._set_keeping} if self._planned is None else {}
        self.operator = Operator(publisher, interrupts, actions, hold=hold)
        self.operator.update(acquired=self._index, **self._recording())

    def run(self) -> Outcome:
        """Scan until done, stopped or failed. The instruments are safe when this returns or raises."""
        try:
            self._acquire_all()
            outcome = Outcome("complete", self._index)
        except StopRequested:
            outcome = Outcome("stopped", self._index)
        except InsonifyError as error:
            outcome = Outcome("failed", self._index, str(error))
        finally:
            self._rig.shut_down()
        self.operator.update(state="finished", seconds_left=None, message=outcome.message)
        return outcome

    def _acquire_all(self) -> None:
        period = 1 / self._schedule.frame_rate if self._schedule.frame_rate else 0.0
        due = time.monotonic()
        while self._planned is None or self._index < self._planned:
            self.operator.listen(due - time.monotonic())
            if not self.operator.running:
                self.operator.wait_until_running()
                continue
            due = max(due + period, time.monotonic())
            frame = self._acquire()
            self._recorder.append(frame)
            self._publisher.publish(frame)
            self._index += 1
            if frame.clipped:
                self._tell_once("The signal is clipping. Lower the gain or widen the digitiser's range.")
            if self._recorder.full:
                self._tell_once("The size limit is reached: the view stays live, but is no longer recorded.")
            self.operator.count_frame(self._index, self._planned, **self._recording())

    def _acquire(self) -> Frame:
        attempt = 0
        while True:
            try:
                with self._interrupts.allowed():
                    if attempt:
                        self._rig.connect()
                    return self._rig.acquire(self._index)
            except PassingFaultError as fault:
                attempt += 1
                if attempt > self._schedule.retries:
                    raise InstrumentError(f"{fault} Frame {self._index} failed {attempt} times.") from fault
                self._tell(f"{fault} Trying frame {self._index} again.")
                self.operator.listen(0.1 * 2 ** min(attempt - 1, 6))

    def _set_keeping(self, keep: int) -> None:
        self._recorder.keeping = bool(keep)
        self.operator.update(acquired=self._index, **self._recording())

    def _recording(self) -> dict[str, Any]:
        recorder = self._recorder
        return {
            "recorded": recorder.frames,
            "keeping": recorder.keeping and not recorder.full,
            "room": recorder.room,
        }

    def _tell(self, message: str) -> None:
        log.warning(message)
        self._recorder.log(message)
        self.operator.update(message=message)

    def _tell_once(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            self._tell(message)
