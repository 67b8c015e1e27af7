"""What a source and a consumer say to each other."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import zmq
from msgspec import Meta, Struct

from insonify_daq import encoding
from insonify_daq.encoding import Count, FrameMap, RunMap
from insonify_daq.errors import InputError
from insonify_daq.model import Outcome

VERSION = 1
BATCH_FRAMES = 256
HEARTBEAT_SECONDS = 0.25
SILENCE_SECONDS = 5.0
"""After this long without a word, a peer counts as gone."""

Contract = Literal["complete", "latest"]
T = TypeVar("T", bound="Message")


@dataclass(frozen=True)
class Status:
    """What a source is doing. Only the newest is delivered."""

    state: Literal["ready", "running", "paused", "finished"] = "ready"
    acquired: int = 0
    recorded: int = 0
    keeping: bool = False
    """Whether frames are being recorded."""
    room: float | None = None
    """Bytes left for the recording."""
    seconds_left: float | None = None
    message: str = ""
    commands: tuple[str, ...] = ()
    """The names of the commands that the source accepts now."""
    position: int | None = None
    """A replay's place in its file."""


@dataclass(frozen=True)
class Command:
    """A consumer's wish. `value` is 1 or 0 for "record", and a position for "seek"."""

    name: Literal["start", "pause", "resume", "stop", "record", "seek"]
    value: int = 0


@dataclass(frozen=True)
class Gap:
    """Frames that were acquired, but that the source no longer has."""

    first: int
    count: int


class Message(Struct, tag_field="type"):
    version: int


class Request(Message, tag="request"):
    """Says all that a source needs to know of a consumer, so that neither has anything to recover."""

    stream: str = ""
    contract: Contract = "complete"
    next: Count = 0
    credit: Count = 1
    done: bool = False
    ping: bool = False
    batch: Count = 1


class CommandMessage(Message, tag="command"):
    command: Command


class Leave(Message, tag="leave"):
    pass


class Start(Message, tag="start"):
    stream: str
    run: RunMap
    first: Count = 0
    resumed: bool = False


class FrameMessage(Message, tag="frame", omit_defaults=True):
    stream: str
    frame: FrameMap
    more: Annotated[list[FrameMap], Meta(max_length=BATCH_FRAMES - 1)] = []
    """The frames that follow it in a batch. Their samples, of the same size, follow its own."""


class GapMessage(Message, tag="gap"):
    stream: str
    first: Count
    count: Count


class StatusMessage(Message, tag="status"):
    status: Status | None = None


class Stop(Message, tag="stop"):
    stream: str
    outcome: Outcome
    next: Count = 0


class _Versioned(Struct):
    version: int


FROM_CONSUMER = msgspec.msgpack.Decoder(Request | CommandMessage | Leave)
FROM_SOURCE = msgspec.msgpack.Decoder(Start | FrameMessage | GapMessage | StatusMessage | Stop)
_VERSIONED = msgspec.msgpack.Decoder(_Versioned)
# As plain integers, because combining pyzmq's flags costs as much as sending a small message.
NO_WAIT = int(zmq.DONTWAIT)
NO_WAIT_MORE = int(zmq.DONTWAIT | zmq.SNDMORE)


def decode(header: encoding.Buffer, decoder: "msgspec.msgpack.Decoder[T]") -> T:
    try:
        message = encoding.unpack(header, decoder, "message")
    except InputError:
        # Another version may have another shape, and then the version is the cause to name.
        _check_version(encoding.unpack(header, _VERSIONED, "message").version)
        raise
    _check_version(message.version)
    return message


def _check_version(version: int) -> None:
    if version != VERSION:
        raise InputError(f"The message is of stream version {version}, and this insonify speaks {VERSION}.")


def receive_parts(socket: "zmq.Socket[Any]") -> list[zmq.Frame]:
    """The parts of a waiting message, uncopied, or none if there is no message."""
    try:
        parts = [socket.recv(NO_WAIT, copy=False)]
    except zmq.Again:
        return []
    while parts[-1].more:
        parts.append(socket.recv(NO_WAIT, copy=False))
    return parts
