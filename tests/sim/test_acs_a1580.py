"""The A1580 driver against the emulator, and the emulator against raw bytes."""

import socket
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest
from scipy.signal import hilbert

from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.instruments.pulsers.acs_a1580 import DRIVER
from insonify_daq.options import parse_options
from insonify_daq.scan.probe import Probe
from insonify_sim.bench import Bench
from insonify_sim.conditions import Conditions, FaultPlan
from insonify_sim.emulators.pulsers.acs_a1580 import EMULATOR, device
from insonify_sim.emulators.pulsers.acs_a1580.stream import Stream
from insonify_sim.samples.points import KIND

SINGLE = Probe(kind="single", center_frequency=5e6, delay=0.4e-6)
PAIR = Probe(kind="pitch-catch", offset=15e-3, center_frequency=2e6)


class Level:
    """Steady volts, which stand for where the stage is."""

    volts = 0.1

    def prepare(self, acquisition):
        return lambda clock: np.full((1, acquisition.sampling.count), self.volts, np.float32)


class Lab:
    def __init__(self, stack, probe=SINGLE, sample=None, delays=True):
        self.stack, self.sample, self.faults = stack, sample or Level(), FaultPlan()
        self.bench = Bench(probe, self.sample, Conditions(delays=delays))
        self.emulator = stack.enter_context(closing(EMULATOR.start(self.bench, {}, self.faults)))

    def unit(self, on=True, **options):
        options = {"address": self.emulator.address, "mode": "single", "window": (0, 40e-6), **options}
        return self.start(self.stack.enter_context(closing(DRIVER.create(DRIVER.options(**options)))), on)

    def start(self, unit, on=True):
        unit.connect()
        assert not self.emulator.settings.enabled
        unit.set_up(self.bench.probe.build_pulse())
        unit.set_up_digitiser(unit.repetition_rate)
        if on:
            unit.switch_on()
        return unit

    def dial(self, port=None):
        port = port or int(self.emulator.address.split(":")[1])
        link = self.stack.enter_context(socket.create_connection(("127.0.0.1", port), 60))
        return link, self.stack.enter_context(link.makefile("rb"))

    def talk(self):
        link, replies = self.dial()

        def ask(*lines):
            link.sendall("".join(f"{line}\r\n" for line in lines).encode())
            return replies.readline().decode().removesuffix("\r\n")

        return ask


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def shoot(unit):
    unit.arm()
    return unit.read()


def volts(traces):
    return (traces.samples.mean() - 11) / 2048


@pytest.mark.parametrize(("probe", "mode", "path"), [(SINGLE, "single", 40e-3), (PAIR, "dual", 45e-3)])
def test_an_echo_peaks_when_the_excitation_says(stack, probe, mode, path):
    sample = KIND.build(KIND.options(points=[{"x": 0, "z": 20e-3}], speed=1500), None)
    unit = Lab(stack, probe, sample).unit(
        mode=mode, window=(20e-6, 40e-6), cycles=2, gain=50, averages=256, repetition_rate=1e4, timeout=60
    )
    traces = shoot(unit)
    signal = traces.samples[0] - traces.samples.mean()
    power = np.abs(hilbert(signal)) ** 2
    times = traces.sampling.start_time + np.arange(2000) / 100e6
    centre = np.average(times, weights=power * (power > power.max() / 4))
    assert centre == pytest.approx(
        path / 1500 + unit.excitations(probe.build_pulse())[0].peak_delay, abs=20e-9
    )
    assert (traces.unit, traces.samples.dtype, traces.clipped) == ("count", np.int16, False)


@pytest.mark.parametrize("delays", [True, False])
def test_no_trace_is_from_before_arming(stack, delays):
    lab = Lab(stack, delays=delays)
    unit = lab.unit(repetition_rate=200)
    for step in range(12):
        lab.sample.volts = step / 20
        assert volts(shoot(unit)) == pytest.approx(step / 20, abs=0.002)


@pytest.mark.parametrize("read", [True, False])
def test_a_backlog_is_not_taken_for_the_next_position(stack, read):
    lab = Lab(stack)
    unit = lab.unit(window=(0, 368e-6), repetition_rate=2e3)
    unit.arm()
    time.sleep(0.4)  # a host that is held up, until the sockets are full
    if read:
        unit.read()
    lab.sample.volts = -0.3
    assert volts(shoot(unit)) == pytest.approx(-0.3, abs=0.002)


@pytest.mark.parametrize(
    ("options", "noise"), [({"on": False}, 3.6), ({"mode": "dual", "averages": 16}, 0.94)]
)
def test_without_a_burst_there_is_only_noise_which_averaging_lowers(stack, options, noise):
    traces = shoot(Lab(stack).unit(**options))
    assert (traces.samples.mean(), traces.samples.std()) == pytest.approx((11, noise), rel=0.1)


def test_gain_amplifies_and_clips_and_settings_are_read_back(stack):
    lab = Lab(stack)
    unit = lab.unit(gain=6, high_pass=500e3)
    assert volts(shoot(unit)) == pytest.approx(0.1995, abs=0.002)
    assert lab.bench.cabling.output.passband[0] == 500e3
    assert unit.report().settings.items() >= {"gain": "6 dB", "mode": "single", "frequency": "5 MHz"}.items()
    assert shoot(lab.unit(gain=30)).clipped
    assert shoot(lab.unit(clip_level=200)).clipped


@pytest.mark.parametrize("kind", EMULATOR.faults)
def test_a_fault_never_gives_a_wrong_trace(stack, clock, kind):
    lab = Lab(stack)
    lab.faults.add(kind, after=1)
    unit = lab.unit(timeout=10)
    shoot(unit)
    lab.sample.volts = -0.3
    if kind != "stale-reply":
        with pytest.raises(PassingFaultError), clock.hurried(once=lambda: lab.faults.injected[kind]):
            shoot(unit)
        lab.start(unit)
    assert volts(shoot(unit)) == pytest.approx(-0.3, abs=0.002)
    assert lab.faults.injected[kind] == 1


def test_it_is_made_safe_even_after_another_client_took_over(stack):
    lab = Lab(stack)
    unit = lab.unit()
    unit.arm()
    assert lab.talk()("TRAN:ENAB?") == "1"
    assert unit.make_safe() is None
    assert (lab.bench.cabling.output.drive, lab.bench.cabling.output.repetition_rate) == (None, 0)


def test_another_model_is_named_and_left_alone(stack, monkeypatch):
    monkeypatch.setattr(device, "IDENTITY", "OTHER,X1,2,3")
    lab = Lab(stack)
    with pytest.raises(InstrumentError, match="OTHER,X1"):
        lab.unit()
    assert lab.emulator.settings.enabled


@pytest.mark.parametrize(
    "table",
    [
        {"voltage": "101 V"},
        {"averages": 3},
        {"cycles": 1.2},
        {"window": "0us:400us"},
        {"window": "0us:300us", "repetition_rate": "5 kHz"},
        {"averages": 256, "repetition_rate": "10 Hz"},
    ],
)
def test_impossible_options_are_refused(table):
    with pytest.raises(InputError):
        parse_options(DRIVER.options, {"mode": "single", **table}, "pulser")


def test_the_emulator_answers_as_the_instrument_was_measured_to(stack):
    ask = Lab(stack).talk()
    assert [ask("*RST", "TRAN:ENAB?"), ask("DATA:LENG?"), ask("TRIG:MODE?")] == ["1", "114688", "INTernal"]
    assert [ask("AVER:DEL:CONS?"), ask("AVER:DEL:RAND?"), ask("TRIG:DEL?")] == [
        "0.99992925",
        "2e-06",
        "15000",
    ]
    assert ask("DATA:LENG 1024", "DATA:LENG 114688", "SYST:ERR?") == '-224,"Illegal parameter value"'
    assert [ask("DATA:LENG?"), ask("TRIG:INT 10 MS", "TRIG:INT?")] == ["1024", "0.01"]
    assert ask("ZZZ:NOPE 1", "SYST:ERR?") == '-113,"Undefined header;ZZZ:NOPE 1"'
    assert ask("GAIN?", *["GAIN 12"] * 35) == "0"
    assert [ask("SYST:ERR?"), ask("GAIN?")] == ['-363,"Input buffer overrun"', "0"]
    assert ask(*["Z"] * 20, "SYST:ERR:COUN?") == "17"


def test_the_emulator_sends_two_packets_after_stop(stack, monkeypatch):
    send = Stream._send  # It dawdles after sending, so that STOP comes before it has moved on.
    monkeypatch.setattr(Stream, "_send", lambda *arguments: send(*arguments) or time.sleep(0.02))
    lab = Lab(stack)
    ask = lab.talk()
    _, data = lab.dial(int(ask("DATA:LENG 1024", "TRIG:INT 200 MS", "DATA:PORT?")))
    ask("STAR AUTO", "*OPC?")
    assert data.read(2076)[:28].hex() == "46744831020000000000000000000000100400027856340000010000"
    ask("STOP", "*OPC?")
    assert [data.read(2076)[19] for _ in range(2)] == [3, 4]
