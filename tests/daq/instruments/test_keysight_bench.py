"""The three Keysight drivers together, on emulators that share one bench."""

import tomllib
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import hilbert
from scipy.signal.windows import tukey

from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.instruments.digitisers.keysight_infiniivision import DRIVER as SCOPE
from insonify_daq.instruments.pulsers.keysight_33500b import DRIVER as GENERATOR
from insonify_daq.instruments.switches.keysight_34972a import DRIVER as SWITCH
from insonify_daq.model import Sampling
from insonify_daq.options import parse_options
from insonify_daq.scan.probe import Probe
from insonify_sim.acquisition import Drive
from insonify_sim.bench import Bench
from insonify_sim.cabling import PulserOutput
from insonify_sim.conditions import Conditions, FaultPlan
from insonify_sim.emulators.digitisers import keysight_infiniivision
from insonify_sim.emulators.pulsers import keysight_33500b
from insonify_sim.emulators.server import LoopbackServer
from insonify_sim.emulators.switches import keysight_34972a
from insonify_sim.rays.scattering import Propagation, Scatterers, ScattererSample

PROBE = Probe(
    kind="pitch-catch", elements=4, offset=5e-3, pitch=4e-3, width=0, center_frequency=2.5e6, delay=1e-6
)
PARTS = {
    "generator": (GENERATOR, keysight_33500b.Generator, keysight_33500b.EMULATOR),
    "scope": (SCOPE, keysight_infiniivision.Oscilloscope, keysight_infiniivision.EMULATOR),
    "switch": (SWITCH, keysight_34972a.SwitchUnit, keysight_34972a.EMULATOR),
}


def options_for(driver, **changes):
    return parse_options(driver.options, tomllib.loads(driver.example) | changes, "test")


@pytest.fixture
def build(tmp_path, monkeypatch):
    monkeypatch.setenv("INSONIFY_CACHE", str(tmp_path))

    def build(modules=None, **tables):
        sample = ScattererSample(Propagation(1540, 0, 1), Scatterers(np.array([[0, 0, 20e-3]]), np.ones(1)))
        rig = SimpleNamespace(bench=Bench(PROBE, sample, Conditions()), faults={}, devices={}, addresses={})
        # The first echo loads the simulator's kernels, which must not count against a short timeout.
        rig.bench.cabling.output = PulserOutput(Drive((1.0,), 1e-7))
        rig.bench.signal(Sampling(40e6, 2000, 0))
        for name, (driver, device, _) in PARTS.items():
            options = options_for(driver, **tables.get(name, {}))
            rig.faults[name] = FaultPlan()
            fitted = [modules] * (name == "switch")
            rig.devices[name] = device(rig.bench, options.model_dump(), rig.faults[name], *fitted)
            server = LoopbackServer(rig.devices[name].scpi.serve)
            stack.callback(server.close)
            rig.addresses[name] = server.address
            setattr(rig, name, driver.create(options.model_copy(update={"address": server.address})))
            stack.callback(getattr(rig, name).close)
        return rig

    with ExitStack() as stack:
        yield build


def start(rig, on=True):
    for name in PARTS:
        getattr(rig, name).close()
        getattr(rig, name).connect()
    rig.generator.set_up(PROBE.build_pulse())
    rig.scope.set_up_digitiser(rig.generator.repetition_rate)
    if on:
        rig.generator.switch_on()
    return rig


def acquire(rig, excitation=0, receiver=0):
    rig.generator.select(excitation)
    rig.switch.connect_receiver(receiver)
    rig.scope.arm()
    rig.generator.trigger(rig.scope.averages)
    return rig.scope.read()


def volts(traces):
    return traces.samples[0] * traces.scale + traces.offset


def arrival(traces):
    power = np.abs(hilbert(volts(traces))) ** 2
    weights = np.maximum(power - power.max() / 4, 0)
    middle = np.average(np.arange(len(power)), weights=weights)
    return traces.sampling.start_time + middle / traces.sampling.frequency


def travel_time(receiver):
    return (20e-3 + np.hypot(20e-3, 5e-3 + 4e-3 * receiver)) / 1540


@pytest.mark.parametrize("channel", [1, 2])
def test_each_burst_and_receiver_gives_its_echo_on_time(build, channel):
    scope = {"range": "0.2 V", "window": "10us:50us", "channel": channel}
    rig = start(build(generator={"channel": channel}, scope=scope, switch={"channels": [103, 101, 230, 102]}))
    for excitation, pulse in enumerate(rig.generator.excitations(PROBE.build_pulse())):
        for receiver in range(4):
            traces = acquire(rig, excitation, receiver)
            assert arrival(traces) == pytest.approx(travel_time(receiver) + pulse.peak_delay, abs=25e-9)
            assert (traces.samples.dtype, traces.clipped) == (np.uint16, False)
            assert traces.sampling.frequency == pytest.approx(rig.scope.expected_sampling.frequency)


@pytest.mark.parametrize("load", ["50 ohm", "high"])
def test_the_drive_is_the_tukey_burst_that_was_asked_for(build, load):
    bursts = [{"frequency": "1 MHz", "duration": "20 us", "taper": 0.3, "amplitude": "3 V"}]
    rig = start(build(generator={"bursts": bursts, "load": load}))
    drive = rig.bench.cabling.output.drive
    times = np.arange(1281) / 64e6
    expected = 150 * tukey(1281, 0.3) * np.sin(2 * np.pi * 1e6 * times)
    np.testing.assert_allclose(drive.volts, [0, *expected[1::2], 0], atol=0.01)
    assert drive.step == pytest.approx(1 / 32e6)
    np.testing.assert_allclose(rig.generator.excitations(PROBE.build_pulse())[0].waveform, drive.volts)


def test_the_scale_gives_the_true_volts_and_a_small_range_clips(build):
    rig = start(build(scope={"range": "0.2 V"}))
    found = volts(acquire(rig))
    true = rig.bench.signal(Sampling(40e6, 2000, 0))[0]
    assert found @ true / (true @ true) == pytest.approx(1, abs=0.02)
    assert abs(found.mean()) < 2e-4
    assert acquire(start(build(scope={"range": "10 mV"}))).clipped


def test_averaging_outlasts_the_timeout_and_lowers_the_noise(build):
    single = volts(acquire(start(build(), on=False)))
    slow = build(generator={"repetition_rate": "8 Hz"}, scope={"averages": 16, "timeout": "1.5 s"})
    assert single.std() / volts(acquire(start(slow, on=False))).std() == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("averages", [1, 4])
def test_a_missing_shot_gives_an_error_and_never_the_old_trace(build, clock, averages):
    rig = start(build(scope={"averages": averages, "timeout": "10 s"}))
    acquire(rig)
    with pytest.raises(PassingFaultError, match="no new acquisition"):
        rig.scope.read()
    rig.generator.trigger(averages)
    rig.scope.arm()
    rig.generator.trigger(averages - 1)
    with pytest.raises(PassingFaultError, match="trigger"), clock.hurried():
        rig.scope.read()
    assert acquire(rig).samples.shape == (1, 2000)


@pytest.mark.parametrize(
    ("name", "kind", "averages"),
    [(name, kind, 1) for name, part in PARTS.items() for kind in part[2].faults]
    + [("scope", "missed-trigger", 2), ("scope", "dropped-connection", 2)],
)
def test_every_fault_passes_after_reconnecting(build, clock, name, kind, averages):
    rig = start(build(scope={"range": "0.2 V", "timeout": "10 s", "averages": averages}))
    acquire(rig)
    rig.faults[name].add(kind)
    with pytest.raises(PassingFaultError), clock.hurried(once=lambda: rig.faults[name].injected[kind]):
        acquire(rig, 1, 2)
    delay = rig.generator.excitations(PROBE.build_pulse())[1].peak_delay
    assert arrival(acquire(start(rig), 1, 2)) == pytest.approx(travel_time(2) + delay, abs=25e-9)


def test_making_safe_works_halfway_through_a_block(build):
    rig = start(build())
    rig.generator._link.write(b"DATA:ARB:DAC cut,#41000abc", 1)
    assert rig.bench.cabling.output.drive is not None
    assert rig.generator.make_safe() is None
    assert rig.bench.cabling.output.drive is None


def test_an_output_that_switched_itself_off_is_not_retried(build):
    rig = start(build())
    rig.devices["generator"].scpi.execute(b"OUTP1 OFF")
    with pytest.raises(InstrumentError, match="overload") as caught:
        acquire(rig)
    assert not isinstance(caught.value, PassingFaultError)


def test_connecting_changes_nothing_and_can_report(build):
    rig = build()
    for name, model in zip(PARTS, ["33522B", "2024A", "34972A"], strict=True):
        getattr(rig, name).connect()
        report = getattr(rig, name).report()
        assert model in report.identity and report.settings
    assert (rig.bench.cabling.output.drive, rig.bench.cabling.receiver) == (None, None)


@pytest.mark.parametrize("driver", [GENERATOR, SCOPE])
def test_no_address_and_the_wrong_instrument_are_refused(build, driver):
    with pytest.raises(InputError, match="no address"):
        driver.create(options_for(driver)).connect()
    with pytest.raises(InstrumentError, match=r"34972A.*answered"):
        driver.create(options_for(driver, address=build().addresses["switch"])).connect()


def test_a_range_that_the_scope_would_clip_is_refused(build):
    with pytest.raises(InstrumentError, match="range to 100 V: it reads back 40 V"):
        start(build(scope={"range": "100 V"}))


@pytest.mark.parametrize(
    ("driver", "changes"),
    [
        (GENERATOR, {"bursts": [{"frequency": "1 MHz"}]}),
        (GENERATOR, {"bursts": [{"frequency": "1 MHz", "duration": "1 s"}]}),
        (GENERATOR, {"bursts": [{"frequency": "1 MHz", "cycles": 3, "amplitude": "11 V"}]}),
        (SCOPE, {"averages": 0}),
        (SWITCH, {"channels": [101, 101]}),
        (SWITCH, {"channels": [401]}),
    ],
)
def test_impossible_options_are_refused(driver, changes):
    with pytest.raises(InputError):
        options_for(driver, **changes)


@pytest.mark.parametrize(
    ("modules", "words"), [({}, "is empty"), ({1: "34902A"}, "no 118"), ({1: "34905A"}, "one bank")]
)
def test_the_modules_must_have_the_listed_relays(build, modules, words):
    with pytest.raises(InstrumentError, match=words):
        build(modules, switch={"channels": [111, 118]}).switch.connect()


def test_one_bank_of_an_rf_module_steps_and_a_closed_relay_is_spared(build):
    rig = build({1: "34905A"}, switch={"channels": [121, 122]})
    rig.switch.connect()
    for receiver in (1, 1, 0):
        rig.switch.connect_receiver(receiver)
        assert rig.bench.cabling.receiver == receiver
    assert rig.devices["switch"].scpi.execute(b"DIAG:REL:CYCL? (@122)") == b"+1\n"


def test_a_module_in_the_units_own_scan_is_reported(build):
    rig = build()
    rig.devices["switch"].scpi.execute(b"ROUT:SCAN (@110)")
    with pytest.raises(InstrumentError, match="committed to scan"):
        acquire(start(rig))
