"""The LeCroy driver, and other people's clients, against the emulator."""

import os
import select
import socket
import threading
import time
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest
import pyvicp

from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.formats.scopes.wavedesc import decode_waveform
from insonify_daq.instruments.digitisers.lecroy import DRIVER
from insonify_daq.options import parse_options
from insonify_daq.scan.probe import Probe
from insonify_sim.acquisition import Drive
from insonify_sim.bench import Bench
from insonify_sim.cabling import PulserOutput
from insonify_sim.conditions import Conditions, FaultPlan
from insonify_sim.emulators.digitisers.lecroy import EMULATOR, device, settings

DRIVE = Drive((1.0,), 1e-7)


class Tone:
    """A sine of 5 MHz on the trigger's clock."""

    amplitude = 0.5

    def at(self, start, frequency, count):
        return self.amplitude * np.sin(2 * np.pi * 5e6 * (start + np.arange(count) / frequency))

    def prepare(self, acquisition):
        axis = acquisition.sampling
        return lambda clock: self.at(axis.start_time, axis.frequency, axis.count)[None].astype(np.float32)


class Lab:
    def __init__(self, stack):
        self.stack, self.tone, self.faults = stack, Tone(), FaultPlan()
        self.bench = Bench(Probe(kind="single", center_frequency=5e6), self.tone, Conditions())
        self.bench.cabling.output = PulserOutput(DRIVE)
        self.emulator = stack.enter_context(closing(EMULATOR.start(self.bench, {}, self.faults)))
        self.port = int(self.emulator.address.split(":")[1])

    def scope(self, rate=1e3, **options):
        options = {"address": self.emulator.address, "window": (10e-6, 20e-6), **options}
        scope = self.stack.enter_context(closing(DRIVER.create(DRIVER.options(**options))))
        scope.connect()
        scope.set_up_digitiser(rate)
        return scope

    def shoot(self, scope, shots=None):
        scope.arm()
        for _ in range(scope.averages if shots is None else shots):
            self.bench.cabling.fire()
        return scope.read()

    def error(self, traces):
        sampling = traces.sampling
        truth = self.tone.at(sampling.start_time, sampling.frequency, sampling.count)
        return np.sqrt(np.mean((traces.samples[0] * traces.scale + traces.offset - truth) ** 2))


@pytest.fixture
def lab():
    with ExitStack() as stack:
        yield Lab(stack)


@pytest.mark.parametrize(
    ("window", "memory"),
    [((10e-6, 20e-6), 10_000), ((0, 200e-6), 10_000), ((-8e-6, 1e-6), 10_000), ((0, 1.5e-3), 500_000)],
)
def test_each_shot_has_its_own_true_time_axis_and_the_same_count(lab, window, memory):
    scope = lab.scope(window=window, memory=memory)
    shots, expected = [lab.shoot(scope) for _ in range(5)], scope.expected_sampling
    for traces in shots:
        assert (traces.samples.shape, traces.samples.dtype) == ((1, expected.count), np.int16)
        assert traces.sampling.frequency == expected.frequency
        assert abs(traces.sampling.start_time - window[0]) * expected.frequency <= 0.5001
        assert lab.error(traces) < 0.009  # the noise is 7.8 mV
        assert not traces.clipped
    assert len({traces.sampling.start_time for traces in shots}) == 5


def test_a_scope_that_delays_its_left_edge_still_covers_the_window_or_is_refused(lab, monkeypatch):
    monkeypatch.setattr(settings.Settings, "screen_start", property(lambda self: -self.number("TRDL")))
    assert lab.error(lab.shoot(lab.scope())) < 0.009
    with pytest.raises(InstrumentError, match="does not cover the window"):
        lab.scope(window=(-1e-6, 9e-6))


def test_an_average_is_complete_and_holds_nothing_from_before(lab, clock):
    scope = lab.scope(averages=64)
    assert lab.error(lab.shoot(scope)) < 0.0012
    lab.tone.amplitude = -0.25
    assert lab.error(lab.shoot(scope)) < 0.0012
    with pytest.raises(PassingFaultError, match="only 63 of 64"), clock.hurried():
        lab.shoot(scope, 63)


def test_an_average_may_take_longer_than_the_timeout(lab):
    lab.bench.cabling.output = PulserOutput(DRIVE, repetition_rate=8)
    assert lab.error(lab.shoot(lab.scope(8, averages=16, timeout=1.5), 0)) < 0.0025


def test_a_trigger_before_arming_is_not_a_shot(lab, clock):
    scope = lab.scope()
    scope.arm()
    lab.bench.cabling.fire()
    with pytest.raises(PassingFaultError, match="no trigger"), clock.hurried():
        lab.shoot(scope, 0)
    with pytest.raises(InstrumentError, match="not armed"):
        scope.read()


def test_a_record_is_taken_at_its_trigger_not_when_it_is_read(lab):
    scope = lab.scope()
    scope.arm()
    lab.bench.cabling.fire()
    deadline = time.monotonic() + 10
    while lab.emulator.sweeps.mode != "STOP" and time.monotonic() < deadline:
        time.sleep(0.001)
    lab.tone.amplitude = 0
    traces = scope.read()
    assert traces.samples.max() * traces.scale > 0.45


def test_the_same_waveform_is_never_returned_twice(lab, monkeypatch):
    scope = lab.scope()
    lab.shoot(scope)
    old, encode = lab.emulator.sweeps.records["C1"], device.encode
    monkeypatch.setattr(device, "encode", lambda record, settings: encode(old, settings))
    with pytest.raises(PassingFaultError, match="previous waveform"):
        lab.shoot(scope)


def test_a_turned_knob_is_noticed(lab):
    scope = lab.scope()
    lab.emulator.settings.change("TDIV", "5 US")
    with pytest.raises(PassingFaultError, match="knobs"):
        lab.shoot(scope)


@pytest.mark.parametrize("averages", [1, 4])
def test_clipping_is_flagged(lab, averages):
    assert lab.shoot(lab.scope(range=0.8, averages=averages)).clipped


@pytest.mark.parametrize("averages", [1, 4])
@pytest.mark.parametrize("kind", EMULATOR.faults)
def test_a_fault_never_gives_a_wrong_trace(lab, clock, kind, averages):
    lab.faults.add(kind, after=1)
    scope = lab.scope(averages=averages)
    lab.shoot(scope)
    lab.tone.amplitude = -0.3
    if kind != "stale-reply":
        with pytest.raises(PassingFaultError), clock.hurried(once=lambda: lab.faults.injected[kind]):
            lab.shoot(scope)
        scope.connect()
        scope.set_up_digitiser(1e3)
    assert lab.error(lab.shoot(scope)) < 0.009
    assert lab.faults.injected[kind] == 1


@pytest.mark.parametrize(
    ("options", "message"), [({"channel": 3}, "no channel 3"), ({"memory": 20_000}, "reads back 10000")]
)
def test_what_the_scope_would_adjust_is_refused(lab, options, message):
    with pytest.raises(InstrumentError, match=message):
        lab.scope(**options)


@pytest.mark.parametrize(
    "table", [{"range": "20 V", "coupling": "dc-50"}, {"window": "0ns:1ns"}, {"address": "scope;STOP"}]
)
def test_impossible_options_are_refused(table):
    with pytest.raises(InputError):
        parse_options(DRIVER.options, table, "scope")


def test_another_maker_is_named(lab, monkeypatch):
    monkeypatch.setattr(device, "IDENTITY", "OTHER,X1,2,3")
    with pytest.raises(InstrumentError, match="OTHER,X1"):
        lab.scope()


@pytest.mark.parametrize("order", ["HI", "LO"])
@pytest.mark.parametrize("width", ["BYTE", "WORD"])
def test_pyvicp_fetches_what_lecroyscope_reads(lab, order, width):
    lab.bench.cabling.output = PulserOutput(DRIVE, repetition_rate=1e3)
    with closing(pyvicp.Client("127.0.0.1", lab.port, timeout=60)) as client:

        def ask(message):
            client.send(message.encode())
            return bytes(client.receive())

        assert ask("c1:volt_div 200mv;VDIV?") == b"C1:VDIV 200E-3 V\n"
        client.device_clear()
        assert ask("TDIV 2.5 US;*STB?;TDIV?;NOPE?;CMR?") == b"*STB 4;TDIV 2E-6 S;CMR 1\n"
        client.send(b"*IDN?")
        reply = ask(f"CORD {order};CFMT DEF9,{width},BIN;TRSE EDGE,SR,EX;STOP;ARM;WAIT;C1:WF? ALL")
    assert reply.startswith(b"C1:WF ALL,#9")
    waveform = decode_waveform(reply)
    truth = lab.tone.at(waveform.start_times[0], 5e8, 10_002)
    assert np.std(waveform.volts()[0] - truth) < 0.007
    if order == "LO":  # lecroyscope reads only this order
        theirs = pytest.importorskip("lecroyscope").Trace(reply)
        assert np.std(theirs.voltage - 0.5 * np.sin(2 * np.pi * 5e6 * theirs.time)) < 0.007


@pytest.fixture
def resource(lab):
    """pyvisa-py knows only port 1861, so a loopback address of this process's own is relayed to the emulator."""
    host = f"127.86.{os.getpid() // 250 % 250}.{os.getpid() % 250 + 1}"
    try:
        listener = socket.create_server((host, 1861))
    except OSError:
        pytest.skip("this system has only one loopback address")
    listener.settimeout(60)

    def relay():
        with (
            suppress(OSError),
            listener.accept()[0] as near,
            socket.create_connection(("127.0.0.1", lab.port)) as far,
        ):
            while ready := select.select([near, far], [], [], 60)[0]:
                if not (data := ready[0].recv(2**16)):
                    return
                (far if ready[0] is near else near).sendall(data)

    with listener:
        threading.Thread(target=relay, daemon=True).start()
        yield f"VICP::{host}::INSTR"


def test_the_driver_works_through_pyvisa(lab, resource, monkeypatch):
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    scope = lab.scope(address=resource, averages=2)
    assert scope.report().identity == device.IDENTITY
    assert max(lab.error(lab.shoot(scope)) for _ in range(2)) < 0.009


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_sets_and_reads_the_emulator(lab, resource):
    from pymeasure.instruments.teledyne import TeledyneMAUI

    scope = TeledyneMAUI(resource, visa_library="@py", timeout=60_000)
    with closing(scope.adapter):
        scope.timebase_scale, scope.timebase_offset, scope.ch_1.scale = 5e-6, -1e-5, 0.05
        assert (scope.timebase_scale, scope.timebase_offset, scope.ch_1.scale) == (5e-6, -1e-5, 0.05)
