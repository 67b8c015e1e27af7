"""Consumers that behave badly on a scan's stream."""

import random
import socket
import time
from collections import Counter
from contextlib import suppress
from typing import Any

import zmq

from insonify_daq import encoding
from insonify_daq.stream import messages
from insonify_daq.stream.feed import WINDOW_FRAMES
from insonify_daq.stream.messages import VERSION, Request, Start


def misbehave(endpoint: str, seconds: float, chance: random.Random) -> Counter[str]:
    """Stall, vanish and send garbage for `seconds`. Returns how often each was done."""
    deeds, deadline = Counter[str](), time.monotonic() + seconds
    with zmq.Context() as context:
        context.linger = 0
        with context.socket(zmq.DEALER) as stalled, context.socket(zmq.DEALER) as babbler:
            stalled.rcvhwm, stalled.rcvbuf = 1, 4096
            greedy = _join(stalled, endpoint)
            deeds["stalled"] += greedy is not None
            babbler.connect(endpoint)
            while time.monotonic() < deadline:
                with suppress(zmq.Again):
                    if greedy:
                        stalled.send(greedy, zmq.DONTWAIT)  # it stays alive, and never reads
                    for _ in range(20):
                        babbler.send_multipart(_garbage(chance), zmq.DONTWAIT)
                        deeds["garbage"] += 1
                if chance.random() < 0.2:
                    deeds["vanished"] += _vanish(context, endpoint)
                    _send_no_zeromq(endpoint, chance)
                time.sleep(0.1)
    return deeds


def _join(consumer: "zmq.Socket[Any]", endpoint: str) -> bytes | None:
    """Learns the stream's name, and asks for all of it from the first frame. Returns that request."""
    consumer.connect(endpoint)
    consumer.send(encoding.pack(Request(VERSION)))
    while consumer.poll(5000):
        message = messages.decode(consumer.recv_multipart()[0], messages.FROM_SOURCE)
        if isinstance(message, Start):
            request = encoding.pack(Request(VERSION, message.stream, "complete", 0, WINDOW_FRAMES))
            consumer.send(request)
            return request
    return None


def _vanish(context: "zmq.Context[Any]", endpoint: str) -> bool:
    """Goes without a word, while frames are on their way."""
    with context.socket(zmq.DEALER) as consumer:
        return _join(consumer, endpoint) is not None and bool(consumer.poll(5000))


def _garbage(chance: random.Random) -> list[bytes]:
    request = encoding.pack(Request(VERSION))
    if chance.random() < 0.01:
        return [chance.randbytes(2**16)]  # too long, which costs it the connection
    return chance.choice(
        [
            [chance.randbytes(chance.randrange(300))],
            [request[: chance.randrange(len(request))]],
            [request, request, b""],
            [encoding.pack(Request(VERSION + 1))],
            [b"\x91" * 4000],  # lists within lists
            [b"\xdd\xff\xff\xff\xff"],  # a list that claims four billion items
        ]
    )


def _send_no_zeromq(endpoint: str, chance: random.Random) -> None:
    host, port = endpoint.removeprefix("tcp://").split(":")
    with suppress(OSError), socket.create_connection((host, int(port)), 5) as link:
        link.sendall(chance.randbytes(1000))
