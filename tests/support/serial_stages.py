"""A stage's driver and its emulator on a bench, set up from the driver's example."""

import socket
import time
import tomllib
from contextlib import ExitStack

from insonify_daq.instruments.stages import grbl, newport_esp, zaber
from insonify_daq.options import parse_options
from insonify_daq.scan.probe import Probe
from insonify_sim.bench import Bench, carriages
from insonify_sim.conditions import Conditions, FaultPlan
from insonify_sim.emulators.stages import grbl as grbl_emulator
from insonify_sim.emulators.stages import newport_esp as newport_emulator
from insonify_sim.emulators.stages import zaber as zaber_emulator

KINDS = {
    "newport": (newport_esp.DRIVER, newport_emulator.EMULATOR),
    "zaber": (zaber.DRIVER, zaber_emulator.EMULATOR),
    "grbl": (grbl.DRIVER, grbl_emulator.EMULATOR),
}


class StageBench(ExitStack):
    def __init__(self, kind, delays=False, x=None, **changes):
        super().__init__()
        self.driver, emulator = KINDS[kind]
        self.table = tomllib.loads(self.driver.example) | changes
        self.table["x"] |= x or {}
        probe = Probe(kind="linear", elements=2, pitch=1e-3, center_frequency=5e6)
        self.bench, self.faults = Bench(probe, None, Conditions(delays=delays)), FaultPlan()
        wiring = parse_options(self.driver.options, self.table, "stage").model_dump()
        self.emulator = emulator.start(self.bench, wiring, self.faults)
        self.callback(self.emulator.close)
        self.carriage = carriages(self.bench)["x"]
        self.port = int(self.emulator.address.rsplit(":", 1)[1])

    def connect(self, address=None, **changes):
        table = self.table | {"address": address or self.emulator.address} | changes
        stage = self.driver.create(parse_options(self.driver.options, table, "stage"))
        self.callback(stage.close)
        stage.connect()
        return stage, stage.roles.axes["x"]

    def homed(self):
        stage, x = self.connect()
        home(x)
        return stage, x

    def exchange(self, sent, last):
        """What another program hears when it sends these bytes, up to `last`."""
        with socket.create_connection(("127.0.0.1", self.port), 60) as client:
            client.sendall(sent)
            heard = b""
            while not heard.endswith(last):
                heard += (more := client.recv(1))
                assert more
            return heard


def finish(axis):
    deadline = time.monotonic() + 20
    while axis.is_moving():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def home(axis):
    axis.start_homing()
    finish(axis)


def go(axis, target):
    """Move, and read the position back, both in the scan's coordinates."""
    axis.start_move(axis.options.origin + target)
    finish(axis)
    return axis.position() - axis.options.origin
