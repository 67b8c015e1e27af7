"""The consumer's end of the stream."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import zmq

from insonify_daq import encoding, limits
from insonify_daq.errors import InputError, StreamError
from insonify_daq.model import Frame, Outcome, Run
from insonify_daq.stream import messages
from insonify_daq.stream.feed import WINDOW_BYTES, WINDOW_FRAMES
from insonify_daq.stream.inbox import Inbox, Item
from insonify_daq.stream.messages import HEARTBEAT_SECONDS, NO_WAIT, VERSION, Command, Contract
from insonify_daq.stream.security import checked_endpoint, load_keys

_QUEUED_REQUESTS = 32
_STALE_SECONDS = 0.05
_GRACE_SECONDS = 0.002
_COMMAND_MILLISECONDS = 1000
_LINGER_MILLISECONDS = 200


class Subscriber:
    """Receives runs from a source, which may start later, vanish and come back.

    Under the "complete" contract every frame arrives once and in order, or else a `Gap` in its place.
    Under "latest", `receive` gives the newest frame, and always the last one. A function can choose per run.
    """

    def __init__(
        self,
        endpoint: str,
        contract: Contract | Callable[[Run], Contract] = "complete",
        *,
        keys: Path | None = None,
    ) -> None:
        self.endpoint = checked_endpoint(endpoint, keys)
        self._keys = None if keys is None else load_keys(keys, "consumer", "source.key")
        self._inbox = Inbox(contract)
        self.connected = False
        """Whether the source had spoken lately when `receive` last listened."""
        self.rejected = 0
        """Messages that made no sense."""
        self.problem = ""
        """What was wrong with the last of those, or why the connection was cut."""
        self._should_ask, self._source_runs_ahead = True, False
        self._unreported_frames = self._unreported_bytes = self._unanswered_requests = 0
        self._asked = self._pinged = self._heard = self._returned = -math.inf
        self._unanswered_since = math.inf
        self._receiving, self._commanding = threading.Lock(), threading.Lock()
        self._closing = threading.Event()
        self._context = zmq.Context()
        self._socket = self._connect()
        self._command_socket: zmq.Socket[Any] | None = None
        self._ask(listening=False)
        self._heart = threading.Thread(target=self._beat, name="insonify-subscriber", daemon=True)
        self._heart.start()

    @property
    def run(self) -> Run | None:
        """The run whose start came last."""
        return self._inbox.run

    @property
    def skipped(self) -> int:
        """Frames left out under "latest" or lost in gaps, over all runs."""
        return self._inbox.skipped

    def receive(self, timeout: float | None) -> Item | None:
        """The next thing that the source has to tell, or None after `timeout` seconds."""
        with self._receiving:
            now, items = time.monotonic(), self._inbox.items
            deadline = math.inf if timeout is None else now + timeout
            self._check_open()
            if self._inbox.contract == "latest" and now > self._returned + _STALE_SECONDS:
                self._refresh(min(deadline, now + _STALE_SECONDS))
            while not items:
                self._check_open()
                if not self._read():
                    self._wait(deadline)
                    self._read()
                if time.monotonic() >= deadline:
                    break
            self._returned = time.monotonic()
            return items.popleft() if items else None

    def frames(self, timeout: float | None = 10.0) -> Iterator[Frame]:
        """The frames until the stop. Raises `StreamError` if the source is silent for `timeout` seconds.

        A paused source is not silent. Gaps are passed over; `receive` reports them.
        """
        patience, since = math.inf if timeout is None else timeout, time.monotonic()
        while (left := max(since, self._heard) + patience - time.monotonic()) > 0:
            item = self.receive(left)
            if isinstance(item, Outcome):
                return
            if isinstance(item, Frame):
                yield item
                since = time.monotonic()
        cause = f" A message was refused. {self.problem}" if self.problem else ""
        raise StreamError(
            f"Nothing came from {self.endpoint} for {patience:g} s. Check that the source is running, "
            f"and that both ends have the same keys.{cause}"
        )

    def send(self, command: Command) -> bool:
        """Pass a command to the source, from any thread. False if none is reached within a second."""
        header = encoding.pack(messages.CommandMessage(VERSION, command))
        messages.decode(header, messages.FROM_CONSUMER)  # A wrong command is the caller's error.
        with self._commanding:
            self._check_open()
            if self._command_socket is None:
                # A socket that queues nothing: a command must never wait for some later scan and move it.
                self._command_socket = self._connect(immediate=True)
            try:
                self._command_socket.send(header)
            except zmq.Again:
                return False
            return True

    def close(self) -> None:
        """Leave, within a bounded time. A `receive` in another thread raises `StreamError`."""
        self._closing.set()
        self._heart.join()
        with self._receiving, self._commanding:
            if not self._context.closed:
                self._say(messages.Leave(VERSION))
                self.connected = False
                self._context.destroy(linger=_LINGER_MILLISECONDS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check_open(self) -> None:
        if self._closing.is_set():
            raise StreamError(f"The stream from {self.endpoint} has been closed.")

    def _connect(self, *, immediate: bool = False) -> "zmq.Socket[Any]":
        socket = self._context.socket(zmq.DEALER)
        socket.immediate = immediate
        socket.sndtimeo = _COMMAND_MILLISECONDS
        socket.sndhwm = _QUEUED_REQUESTS
        socket.rcvhwm = WINDOW_FRAMES
        socket.maxmsgsize = limits.FRAME_BYTES + 1024  # CURVE adds a little to each part.
        socket.ipv6 = self.endpoint.startswith("tcp://[")
        if self._keys is not None:
            socket.curve_secretkey = self._keys.secret
            socket.curve_publickey = self._keys.public
            socket.curve_serverkey = self._keys.trusted[0]
        try:
            socket.connect(self.endpoint)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise StreamError(f"{self.endpoint} is no source's address. Give its host and port.") from error
        return socket

    def _say(self, message: messages.Message) -> bool:
        with suppress(zmq.Again):
            self._socket.send(encoding.pack(message), NO_WAIT)
            return True
        return False

    def _ask(self, *, listening: bool = True, ping: bool = False) -> None:
        inbox = self._inbox
        credit = 0 if not listening else 1 if inbox.contract == "latest" else WINDOW_FRAMES
        request = messages.Request(
            VERSION, inbox.stream, inbox.contract, inbox.next, credit, inbox.done, ping, messages.BATCH_FRAMES
        )
        sent = self._say(request)
        self._should_ask = not (sent and listening)
        self._unanswered_requests += 1
        # ZeroMQ drops an offending source without a word. The only sign is a queue that is shut but not full.
        if not sent and self._unanswered_requests < _QUEUED_REQUESTS // 4:
            self.connected = False
            self.problem = (
                "The connection was cut: the source sent more than the limit of "
                f"{limits.FRAME_BYTES / 2**30:.0f} GiB at once, has other keys, or is no stream of frames. "
                "Mend that, and connect again."
            )
        self._asked = time.monotonic()
        self._unreported_frames = self._unreported_bytes = 0

    def _beat(self) -> None:
        """While the caller is busy with a frame, tell the source that this consumer is slow, not gone."""
        while not self._closing.wait(HEARTBEAT_SECONDS):
            if self._receiving.acquire(blocking=False):
                try:
                    if time.monotonic() >= self._asked + HEARTBEAT_SECONDS:
                        self._ask(listening=False)
                finally:
                    self._receiving.release()

    def _wait(self, deadline: float) -> None:
        # A source that runs ahead needs no request for each frame, which would cost as much as the frame.
        credited = self._source_runs_ahead and self._unreported_frames and self._inbox.contract == "complete"
        if credited and self._poll(min(deadline, time.monotonic() + _GRACE_SECONDS)):
            return
        now = time.monotonic()
        if now >= self._unanswered_since + messages.SILENCE_SECONDS:
            self.connected = False
        ping = now >= max(self._pinged, self._heard) + HEARTBEAT_SECONDS
        if ping or self._should_ask or now >= self._asked + HEARTBEAT_SECONDS:
            self._ask(ping=ping)
        if ping:
            self._pinged, self._unanswered_since = now, min(self._unanswered_since, now)
        self._poll(min(deadline, now + HEARTBEAT_SECONDS / 5))

    def _poll(self, deadline: float) -> bool:
        return bool(self._socket.poll(max(math.ceil(1000 * (deadline - time.monotonic())), 0)))

    def _refresh(self, deadline: float) -> None:
        """A frame that waited while the caller was away may no longer be the newest, so ask once more."""
        inbox = self._inbox
        while time.monotonic() < deadline and self._read():
            pass
        if not inbox.done and any(isinstance(item, Frame) for item in inbox.items):
            self._ask(ping=True)
            # The answer is a newer frame or else the known status. A new status may come before either.
            while self._poll(deadline):
                known = inbox.status
                self._read()
                if inbox.status == known:
                    break

    def _read(self) -> bool:
        """Take in a message, if one is waiting."""
        parts = messages.receive_parts(self._socket)
        if not parts:
            return False
        run, self._unanswered_requests = None, 0
        try:
            message = messages.decode(parts[0].buffer, messages.FROM_SOURCE)
            if len(parts) != 1 + isinstance(message, messages.FrameMessage):
                raise InputError("A frame is a header and its samples, and any other message only a header.")
            if isinstance(message, messages.Start):
                run = None if message.stream == self._inbox.stream else encoding.run_from_map(message.run)
            elif isinstance(message, messages.StatusMessage):
                self._should_ask |= self._inbox.take_status(message.status)
            elif count := self._inbox.take(message, parts[-1].buffer):
                self._report(count, len(parts[-1]))
        except InputError as error:
            self.rejected += 1
            self.problem = str(error)
            return True
        self.connected, self._heard, self._unanswered_since = True, time.monotonic(), math.inf
        if isinstance(message, messages.Start) and run is not None:
            self._inbox.take_start(message, run)
            # Under "latest", a frame asked for now would age while the caller prepares for the run.
            self._ask(listening=self._inbox.contract == "complete")
        return True

    def _report(self, count: int, size: int) -> None:
        """Renew the source's credit before it runs out, and acknowledge a stop at once."""
        self._should_ask = True
        self._unreported_frames += count
        self._unreported_bytes += size
        self._source_runs_ahead |= self._unreported_frames > 1
        due = self._unreported_frames >= WINDOW_FRAMES // 4 or self._unreported_bytes >= WINDOW_BYTES // 4
        if self._inbox.done or (due and self._inbox.contract == "complete"):
            self._ask()
