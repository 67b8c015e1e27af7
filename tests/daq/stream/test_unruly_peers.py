"""Either end may be silent, stalled, misused or sending garbage."""

import threading

import msgpack
import numpy as np
import pytest
import zmq

from insonify_daq.errors import InputError, StreamError
from insonify_daq.model import Frame
from insonify_daq.stream import Publisher, Subscriber, feed, messages
from insonify_daq.stream import publisher as publishing
from runs import plain_frame, plain_run
from streams import PATIENCE, RUN, eventually, message, publish

pytestmark = pytest.mark.usefixtures("clock")


def test_a_silent_source_is_an_error_but_a_paused_one_is_not(own, publisher, monkeypatch):
    subscriber = own(Subscriber(publisher.endpoint))
    publisher.start(RUN)
    threading.Timer(1.5, publish, [publisher, [0]]).start()
    stream = subscriber.frames(1)
    assert next(stream).index == 0
    publisher.close()
    monkeypatch.setattr(messages, "SILENCE_SECONDS", 0.1)
    with pytest.raises(StreamError, match="Nothing came"):
        next(stream)
    assert not subscriber.connected


def test_garbage_from_a_consumer_is_counted_and_harms_nobody(own, publisher, raw):
    garbage = [
        [b""],
        [b"\x83\xa7ver"],
        [b"\xc1"],
        [message("request", version=2)],
        [message("request"), b"x"],
    ]
    garbage += [[message("request", next=-1)], [message("command", command={"name": "explode"})]]
    sender = raw(zmq.DEALER)
    sender.connect(publisher.endpoint)
    for parts in garbage:
        sender.send_multipart(parts)
    eventually(lambda: publisher.rejected == len(garbage))
    publisher.start(RUN)
    publish(publisher, [0])
    assert next(own(Subscriber(publisher.endpoint)).frames(PATIENCE)) == plain_frame(RUN, 0)
    assert publisher.commands.empty()


def test_garbage_from_a_source_is_counted_and_the_next_frame_works(own, raw):
    source = raw(zmq.ROUTER)
    subscriber = own(Subscriber(f"tcp://127.0.0.1:{source.bind_to_random_port('tcp://127.0.0.1')}"))
    peer, _ = source.recv_multipart()
    source.send_multipart([peer, feed.Stream(RUN, None, 0, False).start])
    assert subscriber.receive(PATIENCE) == RUN
    while not (stream := msgpack.unpackb(source.recv_multipart()[1])["stream"]):
        pass
    header = message("frame", stream=stream, frame={"index": 0, "dtype": "int16"})
    garbage = [[b""], [header[:9]], [header], [header, bytes(15)], [message("start", stream="x", run={})]]
    one, two = ({"index": index, "dtype": "int16"} for index in range(2))
    garbage += [[message("frame", stream=stream, frame=one, more=[two]), bytes(size)] for size in (16, 33)]
    garbage += [[message("hologram", version=2)]]
    for parts in [*garbage, [header, bytes(16)]]:
        source.send_multipart([peer, *parts])
    assert subscriber.receive(PATIENCE) == Frame(np.zeros((1, 8), np.int16), RUN.geometry)
    assert subscriber.rejected == len(garbage)
    assert "version 2" in subscriber.problem


def test_a_source_that_is_cut_off_for_an_oversized_message_is_explained(own, raw, monkeypatch):
    monkeypatch.setattr("insonify_daq.limits.FRAME_BYTES", 1000)
    source = raw(zmq.ROUTER)
    subscriber = own(Subscriber(f"tcp://127.0.0.1:{source.bind_to_random_port('tcp://127.0.0.1')}"))
    source.send_multipart([source.recv_multipart()[0], b"", bytes(10_000)])
    eventually(lambda: subscriber.receive(0.01) or subscriber.problem)
    assert "more than the limit" in subscriber.problem
    assert not subscriber.connected


def test_a_consumer_that_stops_reading_holds_up_neither_the_others_nor_closing(own, raw):
    run = plain_run(1_000_000)
    samples, read = plain_frame(run, 0).samples, []

    def history(index):
        read.append(index)
        return Frame(samples, run.geometry, index=index)

    with Publisher() as publisher:
        publisher.start(run, history, next_index=1000)
        stalled = raw(zmq.DEALER)
        stalled.rcvhwm = 1
        stalled.connect(publisher.endpoint)
        stalled.send(message("request"))
        stalled.send(message("request", stream=msgpack.unpackb(stalled.recv())["stream"], credit=10**6))
        eventually(lambda: len(read) * samples.nbytes >= feed.WINDOW_BYTES)
        publish(publisher, [1000], run=run)
        assert next(own(Subscriber(publisher.endpoint, "latest")).frames(PATIENCE)).index == 1000
        assert (len(read) - 1) * samples.nbytes < feed.WINDOW_BYTES
    assert not publisher._thread.is_alive()


def test_the_number_of_consumers_is_bounded_and_one_that_leaves_makes_room(own, publisher, monkeypatch):
    monkeypatch.setattr(publishing, "MOST_CONSUMERS", 1)
    publisher.start(RUN)
    with Subscriber(publisher.endpoint) as first:
        assert first.receive(PATIENCE) == RUN
        second = own(Subscriber(publisher.endpoint))
        eventually(lambda: publisher.rejected)
        assert second.receive(0.05) is None
    assert second.receive(PATIENCE) == RUN


def test_closing_ends_a_receive_in_another_thread(publisher):
    subscriber = Subscriber(publisher.endpoint)
    closer = threading.Timer(0.05, subscriber.close)
    closer.start()
    with pytest.raises(StreamError, match="closed"):
        subscriber.receive(None)
    closer.join()


def test_misuse_is_named(publisher):
    with pytest.raises(StreamError, match="No run"):
        publish(publisher, [0])
    publisher.start(RUN)
    with pytest.raises(InputError, match="must rise"):
        publish(publisher, [1, 1])
    with pytest.raises(InputError, match="geometry"):
        publish(publisher, [2], run=plain_run(9))
    with pytest.raises(InputError, match="Did you mean 'latest'"):
        Subscriber(publisher.endpoint, "lastest")
    with pytest.raises(StreamError, match="cannot listen"):
        Publisher(publisher.endpoint)
