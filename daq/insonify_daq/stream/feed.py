"""Decides what a source sends to each consumer next. No sockets here."""

import math
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from insonify_daq import encoding
from insonify_daq.errors import InputError, StreamError
from insonify_daq.model import Frame, Outcome, Run
from insonify_daq.store.recent import RecentFrames
from insonify_daq.stream.messages import (
    BATCH_FRAMES,
    VERSION,
    FrameMessage,
    GapMessage,
    Message,
    Request,
    Start,
    Status,
    StatusMessage,
    Stop,
)

History = Callable[[int], Frame | None]
Send = Callable[[bytes, encoding.Buffer | None], bool]
"""Sends a header and samples to one consumer, or returns False if they must wait."""

WINDOW_FRAMES = 1024
WINDOW_BYTES = 2**25
BATCH_BYTES = 2**18
STATUS_SECONDS = 0.05


class Stream:
    """One run as it is published. The scan's thread writes it, and the publisher's thread reads it."""

    def __init__(self, run: Run, history: History | None, first: int, resumed: bool) -> None:
        self.name = uuid.uuid4().hex[:16]
        self.start = encoding.pack(Start(VERSION, self.name, encoding.run_to_map(run), first, resumed))
        self.run = run
        self.end = first
        """One past the newest frame's index."""
        self.newest: Frame | None = None
        self.outcome: Outcome | None = None
        self._ring = RecentFrames()
        self._keeps_ring = history is None
        self.history = history or self._ring.frame_from

    def add(self, frame: Frame) -> None:
        geometry = self.run.geometry
        if self.outcome is not None:
            raise StreamError("The run has stopped. Start another before publishing.")
        if frame.index < self.end:
            raise InputError(f"Frame indices must rise: {self.end} or more is next, not {frame.index}.")
        if frame.samples.shape != (geometry.trace_count, geometry.sample_count):
            raise InputError(f"Frame {frame.index} does not have the geometry of its run.")
        if self._keeps_ring:
            self._ring.add(frame)
        self.newest = frame
        self.end = frame.index + 1


class _InFlight(NamedTuple):
    end: int
    frames: int
    size: int


class Feed:
    """What one consumer last asked for, and what it has been sent since."""

    def __init__(self, send: Send) -> None:
        self.request = Request(VERSION, credit=0)
        self.heard = 0.0
        self._send = send
        self._started = ""
        self._status: Status | None = None
        self._status_time = -math.inf
        self._may_send_status = self._owes_answer = False
        self._cursor = self._frames = self._bytes = 0
        self._in_flight: deque[_InFlight] = deque()
        self._stopped = False

    def hear(self, request: Request, now: float) -> None:
        if request.stream != self.request.stream or request.next < self.request.next:
            self._rewind(request.next)
        self.request, self.heard = request, now
        self._cursor = max(self._cursor, request.next)
        while self._in_flight and self._in_flight[0].end <= request.next:
            arrived = self._in_flight.popleft()
            self._frames, self._bytes = self._frames - arrived.frames, self._bytes - arrived.size
        # One status for each request, so that none pile up before a consumer that is not reading.
        self._may_send_status = request.credit > 0
        self._owes_answer |= request.ping

    def knows(self, stream: Stream | None) -> bool:
        return stream is not None and self.request.stream == stream.name

    def serve(self, stream: Stream | None, status: Status | None, now: float) -> bool:
        """Send at most one message, so that consumers take turns. Returns whether one was sent."""
        sent = self._serve(stream, status, now)
        if not sent and self._owes_answer:
            sent = self._say(StatusMessage(VERSION, self._status))
        self._owes_answer &= not sent
        return sent

    def _serve(self, stream: Stream | None, status: Status | None, now: float) -> bool:
        if stream is not None and not self.knows(stream):
            if self._started == stream.name or not self._send(stream.start, None):
                return False
            self._started, self._status = stream.name, None
            return True
        due = self._may_send_status and now >= self._status_time + STATUS_SECONDS
        if due and status != self._status:
            return self._send_status(status, now)
        if stream is None or self._stopped or self.request.done or not self.request.credit:
            return False
        # In this order, because an outcome means that `end` is final.
        outcome, end = stream.outcome, stream.end
        if self._cursor < end and (self.request.contract == "complete" or stream.newest is not None):
            return self._room() > 0 and self._send_next(stream, end, self.request.batch)
        if outcome is None:
            return False
        if status != self._status:
            return self._send_status(status, now)
        self._stopped = self._say(Stop(VERSION, stream.name, outcome, min(self._cursor, end)))
        return self._stopped

    def _rewind(self, index: int) -> None:
        self._cursor, self._frames, self._bytes, self._stopped = index, 0, 0, False
        self._in_flight.clear()

    def _room(self) -> int:
        """How many more frames may be under way."""
        full = self._bytes >= WINDOW_BYTES and self._frames >= 2
        return 0 if full else min(self.request.credit, WINDOW_FRAMES) - self._frames

    def _say(self, message: Message) -> bool:
        return self._send(encoding.pack(message), None)

    def _send_status(self, status: Status | None, now: float) -> bool:
        if not self._say(StatusMessage(VERSION, status)):
            return False
        self._status, self._status_time, self._may_send_status = status, now, False
        return True

    def _send_next(self, stream: Stream, end: int, batch: int) -> bool:
        latest, first = self.request.contract == "latest", self._cursor
        headers: list[encoding.FrameMap] = []
        parts: list[memoryview] = []
        try:
            frame = stream.newest if latest else stream.history(first)
            if frame is not None and (latest or frame.index == first):
                headers, parts = self._batch(stream, frame, 1 if latest else min(batch, end - first))
                packed = encoding.pack(FrameMessage(VERSION, stream.name, headers[0], headers[1:]))
                end = headers[-1].index + 1
            elif frame is not None:
                end = max(min(frame.index, end), first + 1)
        except Exception:
            if len(parts) > 1:
                return self._send_next(stream, end, 1)
            # A frame that cannot be read or encoded is a gap, and no reason to end everyone's stream.
            parts, end = [], end if latest else first + 1
        samples = None if not parts else parts[0] if len(parts) == 1 else b"".join(parts)
        if samples is None:
            packed = encoding.pack(GapMessage(VERSION, stream.name, first, end - first))
        if not self._send(packed, samples):
            return False
        sent = _InFlight(end, max(len(parts), 1), len(samples or b""))
        self._in_flight.append(sent)
        self._cursor, self._frames, self._bytes = end, self._frames + sent.frames, self._bytes + sent.size
        return True

    def _batch(
        self, stream: Stream, first: Frame, most: int
    ) -> tuple[list[encoding.FrameMap], list[memoryview]]:
        """`first`, and the small frames that wait behind it, since a message costs more than they do."""
        header, samples = encoding.frame_to_map(first)
        headers, parts, size = [header], [samples], len(samples)
        count = min(most, self._room(), BATCH_FRAMES, BATCH_BYTES // size)
        with suppress(Exception):  # That frame's own turn comes next.
            for index in range(first.index + 1, first.index + count):
                frame = stream.history(index)
                if frame is None or frame.index != index or frame.samples.nbytes != size:
                    break
                header, samples = encoding.frame_to_map(frame)
                headers.append(header)
                parts.append(samples)
        return headers, parts
