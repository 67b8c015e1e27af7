"""A scan that is paused, or held for the Start button, leaves no pulser firing."""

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
