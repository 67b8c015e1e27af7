"""The source's end of the stream."""

import queue
import socket
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Self

import zmq

from insonify_daq import encoding
from insonify_daq.errors import InputError, StreamError
from insonify_daq.model import Frame, Outcome, Run
from insonify_daq.stream import messages
from insonify_daq.stream.feed import STATUS_SECONDS, WINDOW_FRAMES, Feed, History, Stream
from insonify_daq.stream.messages import NO_WAIT, NO_WAIT_MORE, Command, CommandMessage, Request, Status
from insonify_daq.stream.security import Gatekeeper, checked_endpoint, load_keys

MOST_CONSUMERS = 32
MOST_COMMANDS = 64
_REQUEST_BYTES = 4096
_MESSAGES_PER_TURN = 32
_LINGER_MILLISECONDS = 500
_ROUND_SECONDS = 0.001
# Below this size, copying samples is cheaper than lending them to ZeroMQ.
_COPY_BYTES = 2**19


class Publisher:
    """Serves a run to any consumers from its own thread, so that none of them can slow the caller.

    The samples of a published frame are sent uncopied, and must not change afterwards.
    """

    def __init__(self, endpoint: str = "tcp://127.0.0.1:*", *, keys: Path | None = None) -> None:
        endpoint = checked_endpoint(endpoint, keys)
        secrets = None if keys is None else load_keys(keys, "source", "consumer*.key")
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.router_mandatory = True  # A full queue must not drop a message unnoticed.
        self._socket.sndhwm = WINDOW_FRAMES
        self._socket.rcvhwm = _MESSAGES_PER_TURN
        self._socket.maxmsgsize = _REQUEST_BYTES
        self._socket.ipv6 = endpoint.startswith("tcp://[")
        self._gatekeeper = None if secrets is None else Gatekeeper(self._socket, secrets)
        try:
            self._socket.bind(endpoint)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise StreamError(
                f"The stream cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}. Choose another."
            ) from error
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        """Where consumers connect, with the port that was chosen."""
        self.commands: queue.Queue[Command] = queue.Queue(MOST_COMMANDS)
        self.rejected = 0
        """Messages that made no sense, or for whose sender or command there was no room."""
        self._stream: Stream | None = None
        self._status: Status | None = None
        self._feeds: dict[bytes, Feed] = {}
        self._changed = threading.Condition()
        self._alarm, self._bell = socket.socketpair()
        self._rung = self._closing = False
        self._thread = threading.Thread(target=self._serve, name="insonify-publisher", daemon=True)
        self._thread.start()

    def start(self, run: Run, history: History | None = None, next_index: int = 0) -> None:
        """Begin a run, in place of any earlier one. Its first published frame will be `next_index` or later.

        `history(index)` gives the first recorded frame from `index` on. Record a frame before publishing it.
        """
        # Consumers of a scan that died carry on where they were. A second start here is a fresh beginning.
        resumed = next_index > 0 and self._stream is None
        self._stream = Stream(run, history, next_index, resumed)
        self._wake()

    def publish(self, frame: Frame) -> None:
        self._current().add(frame)
        self._wake()

    def set_status(self, status: Status) -> None:
        before, self._status = self._status, status
        # Mere progress can wait for the thread's next round.
        if before is None or before.state != status.state:
            self._wake()

    def stop(self, outcome: Outcome) -> None:
        """End the run. Consumers get the stop after their last frame; `drain` waits for that."""
        message = outcome.message.encode(errors="backslashreplace").decode()
        self._current().outcome = Outcome(outcome.status, int(outcome.frames), message)
        self._wake()

    def wait_for_consumers(self, count: int, timeout: float | None) -> bool:
        """Wait until `count` consumers have replied to this run's start."""
        with self._changed:
            return self._changed.wait_for(
                lambda: sum(feed.knows(self._stream) for feed in self._feeds.values()) >= count, timeout
            )

    def drain(self, timeout: float | None) -> bool:
        """Wait until every consumer that is still there has acknowledged the stop."""
        with self._changed:
            return self._stream is None or self._changed.wait_for(
                lambda: all(feed.knows(self._stream) and feed.request.done for feed in self._feeds.values()),
                timeout,
            )

    def close(self) -> None:
        """Stop serving, within a bounded time."""
        self._closing = True
        self._ring()
        self._thread.join(timeout=5)  # Only a history that hangs can take this long.
        self._bell.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _current(self) -> Stream:
        if self._stream is None:
            raise StreamError("No run has been started on this stream.")
        return self._stream

    def _wake(self) -> None:
        if self._feeds and not self._rung:
            self._rung = True
            self._ring()

    def _ring(self) -> None:
        with suppress(OSError):
            self._bell.send(b"!")

    def _serve(self) -> None:
        poller = zmq.Poller()
        poller.register(self._socket, zmq.POLLIN)
        poller.register(self._alarm.fileno(), zmq.POLLIN)
        if self._gatekeeper is not None:
            poller.register(self._gatekeeper.socket, zmq.POLLIN)
        try:
            busy, began = False, 0.0
            while not self._closing:
                # Waking for each frame of a very fast source would cost that source more than the frame does.
                if not busy and (early := began + _ROUND_SECONDS - time.perf_counter()) > 0:
                    time.sleep(early)
                ready = dict(poller.poll(0 if busy else int(1000 * STATUS_SECONDS)))
                began = time.perf_counter()
                if self._alarm.fileno() in ready:
                    self._alarm.recv(4096)
                    self._rung = False
                if self._gatekeeper is not None and self._gatekeeper.socket in ready:
                    self._gatekeeper.answer()
                if self._socket in ready:
                    self._listen()
                else:
                    # Only with nothing left to read is silence the consumer's, and not our own delay.
                    self._forget_silent()
                busy = self._feed()
        finally:
            self._alarm.close()
            self._context.destroy(linger=_LINGER_MILLISECONDS)
            for identity in list(self._feeds):
                self._forget(identity)

    def _listen(self) -> None:
        for _ in range(_MESSAGES_PER_TURN):
            parts = messages.receive_parts(self._socket)
            if not parts:
                return
            try:
                if len(parts) != 2:
                    raise InputError("A consumer's message has one part.")
                message = messages.decode(parts[1].bytes, messages.FROM_CONSUMER)
                if isinstance(message, Request):
                    self._hear(parts[0].bytes, message)
                elif isinstance(message, CommandMessage):
                    self.commands.put_nowait(message.command)
                else:
                    self._forget(parts[0].bytes)
            except (InputError, queue.Full):
                self.rejected += 1
        self._forget_silent(2)  # A flood must not keep the dead alive for ever.

    def _hear(self, identity: bytes, request: Request) -> None:
        with self._changed:
            if identity not in self._feeds:
                if len(self._feeds) >= MOST_CONSUMERS:
                    raise InputError("There are too many consumers.")
                self._feeds[identity] = Feed(partial(self._send, identity))
            self._feeds[identity].hear(request, time.monotonic())
            self._changed.notify_all()

    def _forget(self, identity: bytes) -> None:
        with self._changed:
            self._feeds.pop(identity, None)
            self._changed.notify_all()

    def _forget_silent(self, patience: float = 1) -> None:
        since = time.monotonic() - patience * messages.SILENCE_SECONDS
        for identity in [identity for identity, feed in self._feeds.items() if feed.heard < since]:
            self._forget(identity)

    def _feed(self) -> bool:
        """Give the consumers some turns, and return whether there may be more to send."""
        feeds, now = list(self._feeds.values()), time.monotonic()
        for _ in range(_MESSAGES_PER_TURN):
            feeds = [feed for feed in feeds if self._serve_one(feed, now)]
            if not feeds or time.monotonic() > now + STATUS_SECONDS:
                break
        return bool(feeds)

    def _serve_one(self, feed: Feed, now: float) -> bool:
        stream = self._stream
        try:
            return feed.serve(stream, self._status, now)
        except InputError:  # A status that cannot be encoded must not hold up the frames.
            return feed.serve(stream, None, now)

    def _send(self, identity: bytes, header: bytes, samples: encoding.Buffer | None) -> bool:
        try:
            self._socket.send(identity, NO_WAIT_MORE)
        except zmq.Again:
            return False
        except zmq.ZMQError:
            self._forget(identity)
            return False
        self._socket.send(header, NO_WAIT if samples is None else NO_WAIT_MORE)
        if samples is not None:
            self._socket.send(samples, NO_WAIT, copy=len(samples) < _COPY_BYTES)
        return True
