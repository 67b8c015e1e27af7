"""Shorthand for the two ends of a stream."""

from functools import partial

import msgpack

import commands
from insonify_daq.model import Outcome
from runs import plain_frame, plain_run

RUN = plain_run()
PATIENCE = 20
eventually = partial(commands.eventually, seconds=PATIENCE)


def publish(publisher, indices, recorder=None, run=RUN):
    for index in indices:
        frame = plain_frame(run, index)
        if recorder:
            recorder.append(frame)
        publisher.publish(frame)


def until_stop(subscriber):
    items = []
    while not (items and isinstance(items[-1], Outcome)):
        items.append(subscriber.receive(PATIENCE))
        assert items[-1] is not None
    return items


def frames(indices, run=RUN):
    return [plain_frame(run, index) for index in indices]


def message(kind, **fields):
    return msgpack.packb({"version": 1, "type": kind} | fields)
