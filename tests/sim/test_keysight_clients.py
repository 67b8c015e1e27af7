"""pymeasure's drivers, and raw commands, against the Keysight emulators."""

from contextlib import ExitStack

import numpy as np
import pytest
from pymeasure.instruments.agilent import Agilent33500
from pymeasure.instruments.keysight import KeysightDSOX1102G

from insonify_daq.scan.probe import Probe
from insonify_sim.acquisition import Drive
from insonify_sim.bench import Bench
from insonify_sim.cabling import PulserOutput
from insonify_sim.conditions import FaultPlan
from insonify_sim.emulators.digitisers import keysight_infiniivision
from insonify_sim.emulators.pulsers import keysight_33500b
from insonify_sim.rays.scattering import Propagation, Scatterers, ScattererSample

pytestmark = pytest.mark.filterwarnings("ignore:It is not known whether this device:FutureWarning")


@pytest.fixture
def bench():
    sample = ScattererSample(Propagation(1540, 0, 1), Scatterers(np.array([[0, 0, 15.4e-3]]), np.ones(1)))
    return Bench(Probe(kind="single", center_frequency=2e6), sample)


@pytest.fixture
def client(bench):
    def connect(module, driver):
        emulator = module.EMULATOR.start(bench, {}, FaultPlan())
        stack.callback(emulator.close)
        name = f"TCPIP::{emulator.address.replace(':', '::')}::SOCKET"
        instrument = driver(name, visa_library="@py", read_termination="\n", write_termination="\n")
        stack.callback(instrument.adapter.close)
        instrument.adapter.connection.timeout = 60_000
        return instrument

    with ExitStack() as stack:
        yield connect


def test_pymeasure_uploads_and_fires_a_burst(bench, client):
    generator, codes = (
        client(keysight_33500b, Agilent33500),
        [0, 23170, 32767, 23170, 0, -23170, -32767, -23170],
    )
    generator.data_volatile_clear()
    generator.data_arb("tone", codes)
    generator.arb_file, generator.shape, generator.arb_srate = "tone", "ARB", 8e6
    generator.output_load, generator.amplitude = 50, 1
    generator.burst_mode, generator.burst_ncycles = "TRIG", 5
    generator.trigger_source, generator.burst_state, generator.output = "BUS", True, True
    assert generator.check_errors() == []
    before = bench.cabling.triggers()
    generator.trigger()
    assert generator.complete == "1"
    assert bench.cabling.triggers() == before + 1
    np.testing.assert_allclose(bench.cabling.output.drive.volts, np.tile(codes, 5) / 32767 / 2)
    assert bench.cabling.output.drive.step == pytest.approx(125e-9)


def test_pymeasure_downloads_an_echo(bench, client):
    bench.cabling.output = PulserOutput(Drive((100.0,), 250e-9), repetition_rate=1000, gain=100)
    scope = client(keysight_infiniivision, KeysightDSOX1102G)
    scope.ch1.scale, scope.timebase_range, scope.timebase_offset = 0.025, 20e-6, 18e-6
    scope.write(":TRIG:SOUR EXT;LEV 1;SWE NORM")
    scope.acquisition_type = "average"
    scope.digitize("channel1")
    volts, preamble = scope.download_data("channel1", 1000)
    assert (len(volts), preamble["points"], preamble["type"]) == (1000, 1000, "AVERAGE")
    peak = preamble["xorigin"] + np.abs(volts).argmax() * preamble["xincrement"]
    assert peak == pytest.approx(20.125e-6, abs=60e-9)
    assert scope.check_errors() == []


@pytest.mark.parametrize(
    ("message", "reply"),
    [
        (b"OUTP:LOAD INF;:VOLT?", b"+2.000000000000000E-01"),
        (b"FUNC:ARB:SRAT 1E9;SRAT?;:SYST:ERR?", b"+2.500000000000000E+08;-222"),
        (b"DATA:ARB a,#232" + bytes(32) + b";ARB a,0,0,0,0,0,0,0,0;:SYST:ERR?", b"+786"),
        (b"OUTP3 ON;:SYST:ERR?", b"-114"),
    ],
)
def test_the_generator_has_its_quirks(bench, message, reply):
    assert keysight_33500b.Generator(bench, {}, FaultPlan()).scpi.execute(message).startswith(reply)
