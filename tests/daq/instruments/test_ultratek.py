from contextlib import ExitStack, closing

import pytest

from commands import eventually
from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.instruments.pulsers.ultratek import DRIVER
from insonify_daq.options import parse_options
from insonify_daq.scan.probe import Probe
from insonify_sim import Bench, FaultPlan
from insonify_sim.emulators.pulsers.ultratek import EMULATOR
from terminals import pseudo_terminal

PROBE = Probe(kind="single", center_frequency=2.25e6)
PULSE = PROBE.build_pulse()


def pulser(address, **options):
    return closing(DRIVER.create(DRIVER.options(address=address, **{"timeout": 20, **options})))


@pytest.mark.parametrize("echo", [False, True])
def test_exchange_is_byte_exact_whether_or_not_commands_are_echoed(scripted_peer, echo):
    peer = scripted_peer(lambda line: f"{line}\r".encode() * echo + b"G=200\r" * (line == "G?"), b"G=7\r", 1)
    with pulser(f"socket://{peer.address}", repetition_rate=5e3, voltage_code=300, damping_code=0) as driver:
        driver.connect()
        driver.set_up(PULSE)
        driver.switch_on()
        driver.make_safe()
        report = driver.report()
    assert peer.received == b"G?\rP0\rT0\rD0\rV300\rW222\rG200\rG?\rP500\rG?\rP0\rP0\rG?\r"
    assert (report.identity, report.settings) == ("", {"gain_code": "200"})
    assert report.unverified["pulse_width"] == "222 ns"


@pytest.mark.parametrize("terminal", [False, True])
def test_it_pulses_only_between_switching_on_and_making_safe(terminal):
    bench = Bench(PROBE, None)
    with ExitStack() as stack:
        address = stack.enter_context(closing(EMULATOR.start(bench, {}, FaultPlan()))).address
        if terminal:
            address = stack.enter_context(pseudo_terminal(address))
        driver = stack.enter_context(pulser(address, gain_code=400, repetition_rate=250))
        driver.connect()
        driver.set_up(PULSE)
        assert bench.cabling.output.drive is None
        driver.switch_on()
        output = bench.cabling.output
        assert (output.repetition_rate, output.gain, output.drive.step) == pytest.approx((250, 100, 222e-9))
        assert driver.excitations(PULSE)[0].peak_delay == pytest.approx(111e-9, abs=2e-9)
        driver.close()
        driver.make_safe()
        assert (bench.cabling.output.drive, bench.cabling.output.repetition_rate) == (None, 0)


def test_a_gain_that_is_not_taken_is_an_error(scripted_peer):
    peer = scripted_peer(lambda line: b"G=600\r" * (line == "G?"))
    with pulser(f"socket://{peer.address}", gain_code=800) as driver:
        driver.connect()
        with pytest.raises(InstrumentError, match="gain code 800, but reports 600"):
            driver.set_up(PULSE)


@pytest.mark.parametrize(
    ("reply", "error", "words"),
    [(b"error:2\r\n", InstrumentError, "answered 'error:2'"), (b"", PassingFaultError, "No complete reply")],
)
def test_another_device_is_sent_nothing_but_the_question(scripted_peer, reply, error, words):
    peer = scripted_peer(lambda line: reply)
    with pulser(f"socket://{peer.address}", timeout=20 if reply else 0.3) as driver:
        with pytest.raises(error, match=words):
            driver.connect()
        driver.make_safe()
    assert eventually(lambda: peer.received) == b"G?\r"


@pytest.mark.parametrize(
    ("key", "value"),
    [("repetition_rate", "5.01 kHz"), ("repetition_rate", "15 Hz"), ("pulse_width", "22.5 ns"),
     ("gain_code", 841), ("gain_code", "1\rP500"), ("address", "loop://")],
)  # fmt: skip
def test_bad_settings_are_refused(key, value):
    with pytest.raises(InputError, match=key):
        parse_options(DRIVER.options, {key: value}, "pulser")


def test_there_is_no_default_address():
    with pulser(None) as driver, pytest.raises(InputError, match="no address"):
        driver.connect()
