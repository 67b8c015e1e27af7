import tomllib
from contextlib import closing

import numpy as np
import pytest
from scipy.signal import hilbert

from insonify_daq.errors import InputError
from insonify_daq.instruments.pulsers.hand_set import DRIVER
from insonify_daq.model import Sampling
from insonify_daq.options import parse_options
from insonify_daq.scan.probe import Probe
from insonify_sim import Bench, FaultPlan
from insonify_sim.emulators.pulsers.hand_set import EMULATOR
from insonify_sim.samples import points

PROBE = Probe(kind="single", center_frequency=2.25e6, delay=0.5e-6)


def options(**changes):
    return parse_options(DRIVER.options, tomllib.loads(DRIVER.example) | changes, "pulser")


def test_every_setting_is_unverified_and_the_operator_is_told_to_switch_off():
    driver = DRIVER.create(options(front_panel={"gain": "=40 dB - 0"}))
    driver.connect()
    report = driver.report()
    assert (report.identity, report.settings) == ("", {})
    assert report.unverified == {
        "model": "Panametrics 5800PR",
        "repetition_rate": "1 kHz",
        "gain": "40 dB",
        "front_panel.gain": "=40 dB - 0",
    }
    assert "Switch the Panametrics 5800PR off" in driver.make_safe()


@pytest.mark.parametrize(
    "changes", [{}, {"pulse_width": "200 ns"}, {"pulse_width": "100 ns", "voltage": "300 V"}]
)
def test_it_runs_from_the_start_and_echoes_peak_when_the_driver_says(changes):
    chosen = options(**changes)
    bench = Bench(PROBE, points.KIND.build(points.KIND.options(points=[{"x": 0, "z": 15.4e-3}]), None))
    with closing(EMULATOR.start(bench, chosen.model_dump(), FaultPlan())) as emulator:
        output = bench.cabling.output
        assert (emulator.address, output.repetition_rate, output.gain) == ("", 1e3, 100)
        peak = np.abs(hilbert(bench.signal(Sampling(200e6, 8000, 0))[0])).argmax() / 200e6
    (pulse,) = DRIVER.create(chosen).excitations(PROBE.build_pulse())
    assert peak == pytest.approx(20e-6 + pulse.peak_delay, abs=5e-9)
    assert pulse.waveform == ((300,) if "voltage" in changes else ())


@pytest.mark.parametrize(
    "changes",
    [{"address": "COM3"}, {"repetition_rate": "0 Hz"}, {"model": "a\nb"}, {"front_panel": {"energy": 50}}],
)
def test_bad_tables_are_refused(changes):
    with pytest.raises(InputError, match=next(iter(changes))):
        options(**changes)
