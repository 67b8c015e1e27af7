"""The real driver against the emulator, judged by travel times worked out here."""

import math
from contextlib import closing, contextmanager

import numpy as np
import pytest
from scipy.signal import hilbert, resample

from insonify_daq.instruments.micropulse import DRIVER
from insonify_daq.model import Firing, Transmit
from insonify_daq.scan.probe import Probe, Sequence
from insonify_sim import Bench, FaultPlan
from insonify_sim.emulators.micropulse import EMULATOR
from insonify_sim.samples import phantom, points

X, Z, SPEED = 2e-3, 15e-3, 1540
POINT = points.KIND.build(points.KIND.options(points=[{"x": X, "z": Z}]), None)


def linear(count):
    shape = {"kind": "linear", "elements": count, "pitch": 0.15e-3}
    return Probe(**shape, center_frequency=5e6, bandwidth=0.6, delay=0.4e-6)


@contextmanager
def array(probe, sample=POINT, bench=(), **options):
    with closing(EMULATOR.start(Bench(probe, sample, **dict(bench)), {}, FaultPlan())) as emulator:
        options = {
            "sampling_frequency": 25e6,
            "window": (16e-6, 30e-6),
            "gain": 45,
            "timeout": 120,
            **options,
        }
        with closing(DRIVER.create(DRIVER.options(address=emulator.address, **options))) as driver:
            driver.connect()
            yield driver


def acquire(probe, firings, **options):
    """The firings as fired, and each trace's peak time and height."""
    with array(probe, **options) as driver:
        fired, sampling = driver.program(firings)
        traces = driver.fire()
    assert not traces.clipped
    signal = (traces.samples * traces.scale + traces.offset).astype(np.float32)
    envelope = np.abs(resample(hilbert(signal), 4 * sampling.count, axis=1))
    return fired, sampling.start_time + envelope.argmax(axis=1) / 4 / sampling.frequency, envelope.max(axis=1)


def one_way(count):
    return np.hypot((np.arange(count) - (count - 1) / 2) * 0.15e-3 - X, Z) / SPEED


@pytest.mark.parametrize("count", [1, 60, 96])
@pytest.mark.parametrize("kind", ["full-matrix", "half-matrix"])
def test_matrix_echoes_arrive_on_time(kind, count):
    probe, travel = linear(count), one_way(count)
    fired, times, _ = acquire(probe, Sequence(kind=kind).build_firings(probe, SPEED), averages=256, gain=60,
                              repetition_rate=55e3, window=(19e-6, 25e-6))  # fmt: skip
    expected = np.concatenate([travel[f.transmit.elements] + travel[list(f.receivers)] for f in fired])
    assert len(times) == (count**2 if kind == "full-matrix" else count * (count + 1) // 2)
    np.testing.assert_allclose(times, expected + fired[0].transmit.pulse.peak_delay, atol=15e-9, rtol=0)


@pytest.mark.parametrize("count", [1, 60, 96])
def test_plane_waves_arrive_on_time(count):
    probe, angles = linear(count), (0.0, 0.12, 0.2)
    firings = Sequence(kind="plane-waves", angles=angles).build_firings(probe, SPEED)
    fired, times, _ = acquire(probe, firings, averages=64)
    for angle, firing, arrived in zip(angles, fired, times.reshape(3, -1), strict=True):
        outward = (X * math.sin(angle) + Z * math.cos(angle)) / SPEED if count > 1 else one_way(1)
        expected = firing.transmit.delays.mean() + outward + one_way(count) + firing.transmit.pulse.peak_delay
        np.testing.assert_allclose(arrived, expected, atol=50e-9, rtol=0)  # a quarter of a period


def test_wrong_delay_law_spoils_the_focus_and_a_late_one_delays_the_echo():
    probe, travel, everyone = linear(60), one_way(60), range(60)
    focus = travel.max() - travel
    laws = [Transmit(everyone, probe.build_pulse(), delays) for delays in (focus, focus + 1e-6, focus[::-1])]
    laws += [Transmit([element], probe.build_pulse()) for element in everyone]
    _, times, heights = acquire(probe, [Firing(law, [30]) for law in laws], averages=256, gain=28)
    assert times[0] == pytest.approx(travel.max() + travel[30] + 0.45e-6, abs=15e-9)
    assert heights[0] == pytest.approx(heights[3:].sum(), rel=0.02)
    assert times[1] - times[0] == pytest.approx(1e-6, abs=15e-9)
    assert heights[2] < heights[0] / 10


@pytest.mark.parametrize(
    ("option", "ratio"),
    [
        ({"gain": 51}, 10 ** (6 / 20)),
        ({"voltage": 50}, 0.5),
        ({"pulse_width": 40e-9}, math.sin(math.pi * 0.2)),
        ({"filter": (5e6, 10e6)}, math.sqrt(0.5)),
        ({"sampling_frequency": 100e6}, 1),
    ],
)
def test_settings_scale_the_echo(option, ratio):
    probe = linear(1).model_copy(update={"bandwidth": 0.1})
    firings = 16 * Sequence().build_firings(probe, SPEED)  # the noise on one peak is 1 % of it
    plain, changed = (acquire(probe, firings, averages=256, **each)[2].mean() for each in ({}, option))
    assert changed / plain == pytest.approx(ratio, rel=0.04)


def test_too_much_gain_clips():
    probe = linear(60)
    with array(probe, gain=70, voltage=200) as driver:
        driver.program(Sequence(kind="plane-waves", angles=[0.0]).build_firings(probe, SPEED))
        assert driver.fire().clipped


def test_bead_moves_between_frames_and_stands_still_within_one():
    probe, ticks = linear(1), iter([0.0, 1.0])
    mover = {"x": 0, "z": 15e-3, "radius": 3e-3}
    sample = phantom.KIND.build(phantom.KIND.options(speckle_density=0, wires=[], mover=mover), None)
    with array(probe, sample, {"clock": lambda: next(ticks)}, averages=256) as driver:
        driver.program(Sequence().build_firings(probe, SPEED) * 2)
        for distance in (math.hypot(3e-3, 15e-3), 18e-3):
            peaks = np.abs(hilbert(driver.fire().samples - 32768.0)).argmax(axis=1)
            np.testing.assert_allclose(16e-6 + peaks / 25e6, 2 * distance / SPEED + 0.45e-6, atol=40e-9)
