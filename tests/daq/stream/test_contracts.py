"""What each contract delivers, and in what order."""

import queue
import re
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

from insonify_daq.errors import InputError
from insonify_daq.model import Outcome, Run
from insonify_daq.store import Recorder
from insonify_daq.stream import Command, Gap, Publisher, Status, Subscriber, messages
from insonify_daq.stream import publisher as publishing
from runs import plain_frame, plain_run, rich_frame, rich_run
from streams import PATIENCE, RUN, eventually, frames, message, publish, until_stop

pytestmark = pytest.mark.usefixtures("clock")


@pytest.mark.parametrize("consumer_first", [False, True])
def test_frame_0_arrives_whichever_end_starts_first(own, consumer_first):
    with Publisher() as earlier:
        endpoint = earlier.endpoint
    if consumer_first:
        subscriber = own(Subscriber(endpoint))
        assert subscriber.receive(0.01) is None
        assert not subscriber.connected
    publisher = own(Publisher(endpoint))
    run, outcome = rich_run(), Outcome("complete", 2, "done")
    publisher.start(run)
    publisher.publish(rich_frame(run, 0))
    publisher.publish(rich_frame(run, 1))
    publisher.stop(outcome)
    if not consumer_first:
        subscriber = own(Subscriber(endpoint))
    assert until_stop(subscriber) == [run, rich_frame(run, 0), rich_frame(run, 1), outcome]
    assert subscriber.connected


def test_readiness_is_the_reply_to_start_and_the_first_frame_then_always_arrives():
    for _ in range(20):
        with Publisher() as publisher, Subscriber(publisher.endpoint, "latest") as subscriber:
            publisher.start(RUN)
            assert not publisher.wait_for_consumers(1, 0.005)
            assert subscriber.receive(PATIENCE) == RUN
            assert publisher.wait_for_consumers(1, PATIENCE)
            publish(publisher, [0])
            assert subscriber.receive(PATIENCE) == plain_frame(RUN, 0)


def test_a_stalled_complete_consumer_loses_nothing_and_a_latest_one_counts_its_drops(
    own, publisher, tmp_path
):
    recorder = own(Recorder(tmp_path / "scan.h5", RUN))
    complete, latest = own(Subscriber(publisher.endpoint)), own(Subscriber(publisher.endpoint, "latest"))
    publisher.start(RUN, recorder.frame_from)
    assert complete.receive(PATIENCE) == latest.receive(PATIENCE) == RUN
    publish(publisher, range(3000), recorder)
    outcome = Outcome("complete", 3000)
    recorder.finish(outcome)
    publisher.stop(outcome)
    assert until_stop(latest) == [plain_frame(RUN, 2999), outcome]
    assert latest.skipped == 2999
    assert not publisher.drain(0.01)
    assert until_stop(complete) == [*frames(range(3000)), outcome]
    assert publisher.drain(PATIENCE)


@pytest.mark.parametrize("contract", ["complete", "latest"])
def test_an_overloaded_consumer_gets_each_header_with_its_own_samples(own, publisher, tmp_path, contract):
    run = plain_run(100_000)
    recorder = own(Recorder(tmp_path / "scan.h5", run))
    subscriber = own(Subscriber(publisher.endpoint, contract))

    def scan():
        publisher.start(run, recorder.frame_from)
        publisher.wait_for_consumers(1, PATIENCE)
        publish(publisher, range(300), recorder, run)
        publisher.stop(Outcome("complete", 300))

    source, indices = threading.Thread(target=scan), []
    source.start()
    for frame in subscriber.frames(PATIENCE):
        assert frame == plain_frame(run, frame.index)
        indices.append(frame.index)
        time.sleep(0.001)
    source.join()
    assert indices == sorted(set(indices))
    assert (indices[-1], len(indices) + subscriber.skipped) == (299, 300)
    assert contract == "latest" or subscriber.skipped == 0


def test_a_frame_that_aged_in_the_queue_gives_way_to_the_newest(own, publisher, monkeypatch):
    subscriber = own(Subscriber(publisher.endpoint, "latest"))
    publisher.start(RUN)
    assert subscriber.receive(PATIENCE) == RUN
    assert subscriber.receive(0.02) is None
    publish(publisher, [0])
    aged = time.monotonic() + 1.1
    eventually(lambda: time.monotonic() > aged)
    publish(publisher, range(1, 10))
    monkeypatch.setattr("insonify_daq.stream.subscriber._STALE_SECONDS", 1.0)  # Time for a busy machine.
    assert subscriber.receive(PATIENCE).index == 9
    assert subscriber.skipped == 9


def test_unrecorded_frames_are_gaps_for_complete_but_shown_by_latest(own, publisher, tmp_path):
    recorder = own(Recorder(tmp_path / "scan.h5", RUN))
    publisher.start(RUN, recorder.frame_from)
    for index in range(8):
        recorder.keeping = index in (2, 5)
        publish(publisher, [index], recorder)
    publisher.stop(outcome := Outcome("stopped", 8))
    two, five, seven = frames([2, 5, 7])
    expected = [RUN, Gap(0, 2), two, Gap(3, 2), five, Gap(6, 2), outcome]
    assert until_stop(complete := own(Subscriber(publisher.endpoint))) == expected
    assert complete.skipped == 6
    assert until_stop(own(Subscriber(publisher.endpoint, "latest"))) == [RUN, seven, outcome]


def test_without_history_what_fell_out_of_the_ring_is_a_gap(own, publisher):
    publisher.start(RUN)
    publish(publisher, range(1500))
    publisher.stop(outcome := Outcome("complete", 1500))
    expected = [RUN, Gap(0, 476), *frames(range(476, 1500)), outcome]
    assert until_stop(own(Subscriber(publisher.endpoint))) == expected


def test_a_frame_that_history_cannot_read_is_a_gap(own, publisher):
    publisher.start(RUN, {0: plain_frame(RUN, 0), 2: plain_frame(RUN, 2)}.__getitem__, next_index=3)
    publisher.stop(Outcome("complete", 3))
    assert until_stop(own(Subscriber(publisher.endpoint)))[1:-1] == [*frames([0]), Gap(1, 1), *frames([2])]


@pytest.mark.parametrize(
    ("asked", "counts"), [({}, [1] * 7), ({"batch": 3}, [3, 3, 1]), ({"batch": 99}, [7])]
)
def test_waiting_frames_share_a_message_only_as_far_as_batch_and_credit_allow(publisher, raw, asked, counts):
    publisher.start(RUN)
    publish(publisher, range(10))
    consumer = raw(zmq.DEALER)
    consumer.connect(publisher.endpoint)
    consumer.send(message("request"))
    stream = msgpack.unpackb(consumer.recv())["stream"]
    consumer.send(message("request", stream=stream, credit=7, **asked))
    indices = []
    for count in counts:
        header, samples = consumer.recv_multipart()
        header = msgpack.unpackb(header)
        batch = [each["index"] for each in (header["frame"], *header.get("more", ()))]
        assert len(batch) == count
        assert samples == b"".join(frame.samples.tobytes() for frame in frames(batch))
        indices += batch
    assert indices == list(range(7))
    consumer.send(message("request", stream=stream, credit=7, ping=True, **asked))
    assert msgpack.unpackb(consumer.recv())["type"] == "status"


def test_a_batch_keeps_frames_of_another_type_apart_and_loses_only_the_one_that_cannot_be_sent(
    own, publisher
):
    sent = frames(range(6))
    sent[2] = replace(sent[2], samples=sent[2].samples.astype(np.float32))
    sent[4] = replace(sent[4], unit="\ud800")
    publisher.start(RUN, sent.__getitem__, next_index=6)
    publisher.stop(Outcome("complete", 6))
    assert until_stop(own(Subscriber(publisher.endpoint)))[1:-1] == [*sent[:4], Gap(4, 1), sent[5]]


def test_a_late_joiner_gets_the_start_first(own, publisher):
    publisher.start(RUN)
    publisher.set_status(status := Status("running", acquired=5))
    publish(publisher, range(5))
    subscriber = own(Subscriber(publisher.endpoint, "latest"))
    assert [subscriber.receive(PATIENCE) for _ in range(3)] == [RUN, status, plain_frame(RUN, 4)]


def test_a_consumer_carries_on_when_its_source_dies_and_is_resumed(own, tmp_path):
    path = tmp_path / "scan.h5"
    with Recorder(path, RUN) as recorder, Publisher() as first:
        subscriber = own(Subscriber(first.endpoint))
        first.start(RUN, recorder.frame_from)
        publish(first, range(600), recorder)
        items = [subscriber.receive(PATIENCE) for _ in range(20)]
    recorder, second = own(Recorder.resume(path)), own(Publisher(first.endpoint))
    second.start(recorder.run, recorder.frame_from, recorder.next_index)
    publish(second, range(600, 610), recorder)
    second.stop(outcome := Outcome("complete", 610))
    assert items + until_stop(subscriber) == [RUN, *frames(range(610)), outcome]


def test_a_consumer_that_was_forgotten_gets_every_frame_once(own, publisher, monkeypatch):
    subscriber = own(Subscriber(publisher.endpoint))
    publisher.start(RUN)
    publish(publisher, range(600))
    items = [subscriber.receive(PATIENCE) for _ in range(20)]
    publisher.stop(outcome := Outcome("complete", 600))
    with monkeypatch.context() as patch:
        patch.setattr(messages, "SILENCE_SECONDS", 0.01)
        assert publisher.drain(PATIENCE)
    assert items + until_stop(subscriber) == [RUN, *frames(range(600)), outcome]


def test_a_busy_consumer_is_waited_for_and_a_silent_one_is_not(own, publisher, raw, monkeypatch):
    monkeypatch.setattr(messages, "SILENCE_SECONDS", 1.5)
    busy, silent = own(Subscriber(publisher.endpoint)), raw(zmq.DEALER)
    silent.connect(publisher.endpoint)
    silent.send(message("request"))
    publisher.start(RUN)
    assert msgpack.unpackb(silent.recv())["type"] == "start"
    assert busy.receive(PATIENCE) == RUN
    publisher.stop(outcome := Outcome("complete", 0))
    assert not publisher.drain(2)
    assert busy.receive(PATIENCE) == outcome
    assert publisher.drain(PATIENCE)


@pytest.mark.parametrize("other", [RUN, replace(RUN, id="another")])
def test_starting_again_gives_consumers_the_new_start_and_a_new_contract(own, publisher, other):
    contracts = iter(["complete", "latest"])
    subscriber = own(Subscriber(publisher.endpoint, lambda _: next(contracts)))
    publisher.start(RUN)
    publish(publisher, range(2))
    assert [subscriber.receive(PATIENCE) for _ in range(3)] == [RUN, *frames(range(2))]
    publisher.start(other, next_index=50)
    publish(publisher, range(50, 53))
    publisher.stop(outcome := Outcome("complete", 53))
    assert until_stop(subscriber) == [other, plain_frame(RUN, 52), outcome]
    assert subscriber.skipped == 2


def test_only_the_newest_status_is_delivered_and_the_last_comes_before_the_stop(own, publisher):
    subscriber = own(Subscriber(publisher.endpoint))
    publisher.set_status(ready := Status(commands=("start",), room=np.float64(1e9)))
    assert subscriber.receive(PATIENCE) == ready
    publisher.start(RUN)
    for count in range(1000):
        publisher.set_status(Status("running", count))
    publisher.set_status(last := Status("finished", 1000))
    publisher.stop(outcome := Outcome("complete", 0))
    assert until_stop(subscriber) == [RUN, last, outcome]


def test_commands_arrive_in_order_while_another_thread_receives(own, publisher, monkeypatch):
    monkeypatch.setattr("insonify_daq.stream.subscriber._COMMAND_MILLISECONDS", 1000 * PATIENCE)
    subscriber = own(Subscriber(publisher.endpoint))
    listener = threading.Thread(target=subscriber.receive, args=[PATIENCE])
    listener.start()
    commands = [Command("pause"), Command("seek", 12), Command("resume")]
    assert all(subscriber.send(command) for command in commands)
    assert [publisher.commands.get(timeout=PATIENCE) for _ in commands] == commands
    publisher.start(RUN)
    listener.join()
    with pytest.raises(InputError, match="explode"):
        subscriber.send(Command("explode"))
    for _ in range(publishing.MOST_COMMANDS + 3):
        subscriber.send(Command("pause"))
    eventually(lambda: publisher.rejected == 3)


def test_a_command_for_a_source_that_has_gone_never_reaches_the_next(own):
    with Publisher() as first:
        subscriber = own(Subscriber(first.endpoint))
    assert not subscriber.send(Command("start"))
    second = own(Publisher(first.endpoint))
    eventually(lambda: subscriber.send(Command("stop")))
    assert second.commands.get(timeout=PATIENCE) == Command("stop")
    with pytest.raises(queue.Empty):
        second.commands.get_nowait()


HASTY_SOURCE = """
import os, sys
sys.path.insert(0, sys.argv[1])
from runs import plain_frame, plain_run
from insonify_daq.model import Outcome
from insonify_daq.stream import Publisher

publisher, run = Publisher(), plain_run(10_000)
print(publisher.endpoint, flush=True)
publisher.start(run)
publisher.wait_for_consumers(1, 20)
for index in range(1000):
    publisher.publish(plain_frame(run, index))
publisher.stop(Outcome("complete", 1000))
os._exit(0 if publisher.drain(20) else 1)
"""


def test_a_source_that_exits_right_after_draining_has_delivered_its_tail(own):
    command = [sys.executable, "-c", HASTY_SOURCE, Path(__file__).parents[2] / "support"]
    source = own(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    run, *rest = until_stop(own(Subscriber(source.stdout.readline().strip())))
    assert rest == [*frames(range(1000), run), Outcome("complete", 1000)]
    assert source.wait(PATIENCE) == 0


@pytest.mark.parametrize("contract", ["complete", "latest"])
def test_the_documented_source_needs_nothing_of_insonify(own, contract):
    text = (Path(__file__).parents[3] / "docs" / "stream.md").read_text(encoding="utf-8")
    (code,) = [code for code in re.findall(r"```python\n(.*?)```", text, re.S) if "ROUTER" in code]
    assert "import insonify" not in code
    assert "from insonify" not in code
    source = own(subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True))
    try:
        subscriber = own(Subscriber(source.stdout.readline().strip(), contract))
        run, *received, outcome = until_stop(subscriber)
        assert source.wait(PATIENCE) == 0
    finally:
        source.kill()
    assert isinstance(run, Run)
    assert [frame.index for frame in received] == list(range(20))
    assert (outcome, subscriber.rejected) == (Outcome("complete", 20), 0)
    # Element 15 is 0.15 mm from the axis, and the wire is 10 mm deep in the first frame.
    assert received[0].times[received[0].samples[15].argmax()] == pytest.approx(0.02 / 1540, abs=25e-9)
