"""A scan that is paused, held for the Start button or between sweeps leaves no pulser firing."""

from dataclasses import replace

import pytest

from benches import bench_text, rigged, timing_errors
from insonify_daq.model import Run
from insonify_daq.scan.interrupts import Interrupts
from insonify_daq.scan.loop import Scan
from insonify_daq.store import Recorder
from insonify_daq.stream import Command, Publisher


def waits(pulser, folder):
    """Holds a scan, and pauses it after a frame. Returns the drive and the message while it waits."""
    with rigged(bench_text(pulser)) as (rig, bench), Publisher() as publisher:
        run = Run(rig.start()[0], 2)
        assert bench.cabling.output.drive is not None
        with Recorder(folder / "scan.h5", run) as recorder:
            publisher.start(run)
            scan, seen = Scan(rig, recorder, publisher, Interrupts(), hold=True), []
            wait = scan.operator.wait_until_running

            def look():
                seen.append((bench.cabling.output.drive, scan.operator.status.message))

            def look_and_go_on():
                look()
                publisher.commands.put(Command(scan.operator.status.commands[0]))
                wait()

            def pause(frame):
                assert not scan.operator.status.message
                publisher.commands.put(Command("pause"))

            look()
            scan.operator.wait_until_running, publisher.publish = look_and_go_on, pause
            assert scan.run().status == "complete"
            assert max(timing_errors(recorder.frame_from(index)).max() for index in range(2)) < 30e-9
    return seen


@pytest.mark.usefixtures("clock")
def test_the_pulser_is_off_while_a_scan_waits_and_on_again_for_its_frames(tmp_path):
    assert waits("acs-a1580", tmp_path) == [(None, "")] * 3


@pytest.mark.usefixtures("clock")
def test_the_operator_is_told_of_a_pulser_that_cannot_be_switched_off(tmp_path):
    assert ["off by hand" in message for _, message in waits("hand-set", tmp_path)] == [True] * 3


def lapses(pulser, interval, folder, clock):
    """Takes three frames, skipping the waits. Returns the drive and the message in each, and the log."""
    with (
        rigged(bench_text(pulser, scan=f'interval = "{interval}"')) as (rig, bench),
        Publisher() as publisher,
    ):
        run = Run(rig.start()[0], 3)
        with Recorder(folder / "scan.h5", run) as recorder:
            publisher.start(run)
            scan, seen, logged = Scan(rig, recorder, publisher, Interrupts()), [], []

            def skip(seconds=0.0):
                if seconds > 0:
                    seen.append((bench.cabling.output.drive, scan.operator.status.message))
                    clock.skip(seconds)

            def publish(frame):
                assert not scan.operator.status.message
                assert timing_errors(frame).max() < 30e-9

            scan.operator.listen, publisher.publish, recorder.log = skip, publish, logged.append
            assert scan.run().status == "complete"
    return seen, logged


def test_the_pulser_is_off_between_the_sweeps_of_a_time_lapse(tmp_path, clock):
    assert lapses("acs-a1580", "1 h", tmp_path, clock) == ([(None, "")] * 2, [])


def test_the_pulser_stays_on_through_a_short_wait(tmp_path, clock):
    seen, _ = lapses("acs-a1580", "9 s", tmp_path, clock)
    assert {drive is not None for drive, _ in seen} == {True}


def test_a_time_lapse_shows_a_hand_set_pulser_at_each_wait_and_logs_it_once(tmp_path, clock):
    seen, logged = lapses("hand-set", "1 h", tmp_path, clock)
    assert "off by hand" in logged[0]
    assert [message for _, message in seen] == logged * 2


@pytest.mark.usefixtures("clock")
def test_a_pulser_that_also_moves_an_axis_is_on_again_after_a_rest():
    with rigged(bench_text("acs-a1580", "newport-esp")) as (rig, _):
        rig.start()
        rig.motion.axes = {name: replace(axis, name="acs-a1580") for name, axis in rig.motion.axes.items()}
        rig.rest()
        assert timing_errors(rig.acquire(0, None)).max() < 30e-9
        assert not rig.told
