"""The scan itself: acquire a frame, record it, and only then publish it."""

import logging
import time
from collections.abc import Callable
from typing import Any

from insonify_daq.errors import InsonifyError
from insonify_daq.model import Outcome
from insonify_daq.scan.interrupts import Interrupts, StopRequested
from insonify_daq.scan.operator import Operator
from insonify_daq.scan.rig import Rig
from insonify_daq.store import Recorder
from insonify_daq.stream import Publisher

log = logging.getLogger("insonify")

# A frame that is late by up to this part of a period does not delay the ones after it.
_CATCH_UP = 0.5
# Seconds between sweeps for which the pulser is switched off. Setting up again may itself take a few.
_LONG_WAIT = 10.0
_SWITCH_ON_AGAIN = "If you switch it off, switch it on again before the scan goes on."


class Scan:
    """Runs a connected rig to the end of the recorder's run."""

    def __init__(
        self,
        rig: Rig,
        recorder: Recorder,
        publisher: Publisher,
        interrupts: Interrupts,
        *,
        hold: bool = False,
    ) -> None:
        self._rig, self._recorder, self._path = rig, recorder, recorder.run.path
        self._publisher, self._interrupts = publisher, interrupts
        self._planned = recorder.run.planned_frames
        self._index = recorder.next_index
        self._told: set[str] = set()
        actions = {"record": self._set_keeping} if self._planned is None else {}
        self.operator = Operator(publisher, interrupts, actions, hold=hold)
        self.operator.update(acquired=self._index, **self._recording())
        if hold:
            self._rest(self._tell)  # already now, because preparing the view can take minutes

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

    def _rest(self, tell: Callable[[str], None]) -> None:
        """Switch the pulser off until the next frame, since a scan that waits may have hands in its tank."""
        if instruction := self._rig.rest():
            message = f"{instruction} {_SWITCH_ON_AGAIN}"
            tell(message)
            self.operator.update(message=message)

    def _acquire_all(self) -> None:
        self._rig.wait, self._rig.tell = self.operator.listen, self._tell
        period, positions = self._rig.schedule.period, max(len(self._path), 1)
        due = self._next_sweep_due(period, positions)
        while self._planned is None or self._index < self._planned:
            new_sweep = self._index % positions == 0
            if new_sweep and due - time.monotonic() > _LONG_WAIT:
                self._rest(self._tell_once)
            self.operator.listen(due - time.monotonic() if new_sweep else 0.0)
            if not self.operator.running:
                self._rest(self._tell)
                self.operator.wait_until_running()
                continue
            if new_sweep and time.monotonic() < due:
                continue
            if self.operator.status.message.endswith(_SWITCH_ON_AGAIN):
                self.operator.update(message="")
            if new_sweep:
                due = max(due, time.monotonic() - _CATCH_UP * period) + period
            with self._interrupts.allowed():
                frame = self._rig.acquire(
                    self._index, self._path[self._index % positions] if self._path else None
                )
            self._recorder.append(frame)
            self._publisher.publish(frame)
            self._index += 1
            if frame.clipped:
                self._tell_once("The signal is clipping. Lower the gain or widen the digitiser's range.")
            if self._recorder.full:
                self._tell_once(
                    "The size limit is reached: the view stays live, but is no longer recorded.",
                    on_page=False,
                )
            self.operator.count_frame(self._index, self._planned, **self._recording())

    def _next_sweep_due(self, period: float, positions: int) -> float:
        """On the monotonic clock. A resumed time-lapse keeps its rhythm."""
        began = self._recorder.frame_from((self._index - 1) // positions * positions) if self._index else None
        return time.monotonic() + (min(began.timestamp + period - time.time(), period) if began else 0.0)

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

    def _tell(self, message: str, on_page: bool = True) -> None:
        log.warning(message)
        with self._interrupts.held():
            self._recorder.log(message)
        if on_page:
            self.operator.update(message=message)

    def _tell_once(self, message: str, on_page: bool = True) -> None:
        if message not in self._told:
            self._told.add(message)
            self._tell(message, on_page)
