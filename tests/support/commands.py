"""Runs the command line as a user does: in this process where that is enough, or in one of its own."""

import contextlib
import io
import re
import subprocess
import sys
import time
from dataclasses import dataclass

import psutil

from insonify.cli import main

SMALL_SETUP = """
[instruments.array]
driver = "micropulse"
sampling_frequency = "25 MHz"
window = ["2 us", "34 us"]
gain = "20 dB"

[probe]
kind = "linear"
elements = 48
pitch = "0.3 mm"
center_frequency = "5 MHz"
delay = "0.5 us"

[sequence]
kind = "plane-waves"
angles = ["-4 deg", "11 deg"]

[scan]
frame_rate = "50 Hz"

[medium]
speed = "1540 m/s"

[grid]
x = "-6mm:6mm:0.1mm"
z = "8mm:20mm:0.05mm"

[sample]
kind = "points"
points = [{ x = "2.5 mm", z = "15 mm" }]
"""
SMALL_TARGET = (2.5e-3, 15e-3)


@dataclass
class Said:
    code: int
    out: str
    err: str


def insonify(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as end:
            return Said(end.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("the command did not exit")


def succeeds(*arguments):
    said = insonify(*arguments)
    assert said.code == 0, said.err or said.out[-2000:]
    return said


def refusal(*arguments):
    """The message with which a command fails."""
    said = insonify(*arguments)
    assert said.code != 0
    assert len(re.findall(r"\bError: ", said.err)) == 1, said.err
    return said.err


@contextlib.contextmanager
def running(*arguments, log, **options):
    """The command in a process of its own, with all that it says going to the file `log`."""
    with log.open("w") as file:
        command = [sys.executable, "-m", "insonify", *map(str, arguments)]
        process = psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, **options)
    try:
        yield process
    finally:
        if process.poll() is None:
            process.kill()
        process.wait()


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


def all_ended(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))
