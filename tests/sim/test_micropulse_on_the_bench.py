"""Both MicroPulse drivers against the emulator, with stages, a multiplexer and faults."""

import math
import tomllib
from contextlib import closing, contextmanager

import numpy as np
import pytest
from scipy.signal import hilbert

from insonify_daq.errors import InputError, PassingFaultError
from insonify_daq.instruments.micropulse import CONVENTIONAL_DRIVER, DRIVER
from insonify_daq.options import parse_options
from insonify_daq.scan.probe import Probe, Sequence
from insonify_sim import Bench, Conditions, FaultPlan
from insonify_sim.emulators.micropulse import CONVENTIONAL_EMULATOR, EMULATOR
from insonify_sim.samples import points

POINT = points.KIND.build(points.KIND.options(points=[{"x": 0, "z": 15e-3}]), None)
SINGLE = Probe(kind="single", center_frequency=5e6, delay=0.4e-6)
BOTH = pytest.mark.parametrize("kind", [DRIVER, CONVENTIONAL_DRIVER], ids=lambda kind: kind.name)


class Rig:
    def __init__(self, driver, bench, faults):
        self.driver, self.bench, self.faults = driver, bench, faults
        self.stage = bench.add_carriage("x", {}, (-1, 1), 0)

    def start(self):
        probe, roles = self.bench.probe, self.driver.roles
        self.driver.connect()
        if roles.array:
            (firing,), self.sampling = roles.array.program(Sequence().build_firings(probe, 1540))
            self.pulse = firing.transmit.pulse
        else:
            (self.pulse,), self.sampling = (
                roles.pulser.excitations(probe.build_pulse()),
                roles.digitiser.expected_sampling,
            )
            roles.pulser.set_up(probe.build_pulse())
            roles.digitiser.set_up_digitiser(roles.pulser.repetition_rate)
            roles.pulser.switch_on()

    def signal(self):
        roles = self.driver.roles
        if roles.array:
            return roles.array.fire().samples[0] - 32768.0
        roles.digitiser.arm()
        roles.pulser.trigger(roles.digitiser.averages)
        return roles.digitiser.read().samples[0] - 32768.0

    def path(self):
        """How far the echo has travelled."""
        peak = self.sampling.start_time + np.abs(hilbert(self.signal())).argmax() / self.sampling.frequency
        return (peak - self.pulse.peak_delay) * 1540


@contextmanager
def running(kind=CONVENTIONAL_DRIVER, probe=SINGLE, **changes):
    table = tomllib.loads(kind.example) | {"averages": 64, "timeout": "120 s"} | changes
    options = parse_options(kind.options, table, "instrument")
    bench, faults = Bench(probe, POINT, Conditions(delays=False)), FaultPlan()
    emulated = EMULATOR if kind is DRIVER else CONVENTIONAL_EMULATOR
    with (
        closing(emulated.start(bench, options.model_dump(), faults)) as emulator,
        closing(kind.create(options.model_copy(update={"address": emulator.address}))) as driver,
    ):
        rig = Rig(driver, bench, faults)
        rig.start()
        yield rig


@BOTH
def test_echo_follows_the_stage(kind):
    # At one shot a second, only an emulator that leaves out its delays answers in time.
    with running(kind, repetition_rate="1 Hz", averages=256) as rig:
        for x in (0, 8e-3, -3e-3):
            rig.stage.move_to(x, 1)
            assert rig.path() == pytest.approx(2 * math.hypot(x, 15e-3), abs=5e-5)


@BOTH
@pytest.mark.parametrize("fault", EMULATOR.faults)
def test_a_fault_is_passing_and_no_older_echo_gets_through(kind, fault):
    with running(kind) as rig:
        rig.faults.add(fault, after=1)
        rig.signal()
        rig.stage.move_to(8e-3, 1)
        with pytest.raises(PassingFaultError):
            rig.signal()
        rig.driver.close()
        rig.start()
        assert rig.path() == pytest.approx(34e-3, abs=5e-5)


def test_separate_receive_channel_hears_the_receiver_that_is_switched_in():
    probe = Probe(kind="pitch-catch", elements=2, offset=8e-3, pitch=12e-3, width=0, center_frequency=5e6)
    with running(probe=probe, transmit_channel=3, receive_channel=4) as rig:
        for receiver, path in ((0, 32e-3), (1, 40e-3)):
            rig.bench.cabling.receiver = receiver
            assert rig.path() == pytest.approx(path, abs=5e-5)
        heard = np.abs(rig.signal()).max()
        rig.bench.cabling.receiver = None
        assert np.abs(rig.signal()).max() < heard / 10


def test_voltage_and_gain_scale_the_echo_and_making_safe_ends_the_drive():
    with running(gain="50 dB") as rig:
        strong = rig.signal().max()
    with running(gain="38 dB", voltage="200 V") as rig:
        assert rig.signal().max() / strong == pytest.approx(0.5, rel=0.03)
        with pytest.raises(PassingFaultError, match="not fired"):
            rig.driver.read()
        assert rig.bench.cabling.output.drive.volts == (200,)
        assert rig.driver.report().unverified["damping"] == "733 ohm"
        rig.driver.make_safe()
        assert rig.bench.cabling.output.drive is None


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"receive_channel": 13}, "no channel 13"),
        ({"voltage": "325 V"}, "50 V to 300 V"),
        ({"pulse_width": "14 ns"}, "16 ns to 1.01 µs"),
        ({"damping": "50 ohm"}, "66 ohm, 51 ohm"),
        ({"filter": 13}, "1, 2, 3"),
        ({"window": "0us:641us"}, "2 to 32000"),
    ],
)
def test_what_the_conventional_channels_cannot_do_is_refused(changes, words):
    with pytest.raises(InputError, match=words), running(**changes):
        pass
