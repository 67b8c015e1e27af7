"""The processing steps, on signals whose right answer has a closed form."""

from dataclasses import replace

import numpy as np
import pytest

from insonify import sdk
from insonify_daq.model.gather import gather_geometry
from insonify_daq.options import parse_options
from insonify_plugins.steps import insonify_processing

RATE, CENTER, COUNT = 40e6, 2e6, 1000
TIMES = 1e-6 + np.arange(COUNT) / RATE
# A step that moves elements needs a ring, and has tests of its own.
STEPS = {step.name: step for step in insonify_processing() if not step.moves_elements}
USUAL = {
    "band-pass": {"corners": [0.5e6, 1e6, 3e6, 3.5e6]},
    "decimate": {"factor": 2},
    "mute": {"before": 3e-6},
    "subtract-background": {},
    "normalise": {},
    "interpolate": {},
}


def scan(signal, x=None, offsets=(), arrived=None, **fields):
    signal = np.atleast_2d(signal)
    geometry = sdk.Geometry.from_firings(
        sdk.Elements([(offset, 0, 0) for offset in (0, *offsets)]),
        [sdk.Firing(sdk.Transmit([0], sdk.Pulse(CENTER, 1.1)), range(1, len(offsets) + 1) or [0])],
        **{"sampling_frequency": RATE, "sample_count": COUNT, "start_time": TIMES[0], **fields},
    )
    x = np.arange(len(signal) // geometry.trace_count) * 1e-3 if x is None else x
    return sdk.Frame(signal, gather_geometry(geometry, [sdk.Pose(x=at) for at in x]), arrived=arrived)


def run(name, frame, **options):
    return STEPS[name].apply(frame, parse_options(STEPS[name].options, options, name, typed=False))


def burst(frequency, times=TIMES):
    return np.exp(-(((times - 13e-6) / 4e-6) ** 2) + 2j * np.pi * frequency * times)


def ricker(delays):
    square = (np.pi * CENTER * (TIMES - np.asarray(delays)[..., None])) ** 2
    return (1 - 2 * square) * np.exp(-square)


@pytest.mark.parametrize("fields", [{}, {"demodulation_frequency": 3e6}, {"sampling_frequency": 3e6}])
def test_band_pass_is_a_trapezoid_for_rf_iq_and_undersampled_rf(fields):
    times = TIMES[0] + np.arange(COUNT) / fields.get("sampling_frequency", RATE)
    frequencies = np.array([1.55, 1.7, 2.1, 2.5, 2.9])[:, None] * 1e6
    window = np.exp(-(((times - times.mean()) / np.ptp(times) * 5) ** 2))
    tones = window * np.exp(2j * np.pi * (frequencies - fields.get("demodulation_frequency", 0)) * times)
    tones = tones if "demodulation_frequency" in fields else tones.real
    result = run("band-pass", scan(tones, **fields), corners=[1.4e6, 1.9e6, 2.3e6, 2.7e6]).volts()
    middle = slice(COUNT // 2 - 20, COUNT // 2 + 20)
    expected = np.array([0.3, 0.6, 1, 0.5, 0])[:, None] * tones
    assert np.abs(result - expected)[:, middle].max() < 0.04


@pytest.mark.parametrize("iq", [False, True])
def test_decimation_keeps_the_echo_in_place_and_drops_what_would_alias(iq):
    part, fields = (np.asarray, {"demodulation_frequency": 1e6}) if iq else (np.real, {})
    result = run("decimate", scan(part(burst(2e6) + burst(7e6) + 0.3), **fields), factor=4)
    assert result.geometry.sampling_frequency == RATE / 4
    assert np.abs(result.volts()[0] - part(burst(2e6, result.times) + 0.3)).max() < 2e-3


def test_mute_silences_outside_and_leaves_the_inside():
    result = run("mute", scan(np.ones(COUNT)), before=5e-6, after=20e-6, taper=1e-6).volts()[0]
    expected = [0, 0, 0.5, 1, 1, 0.5, 0, 0]
    at = np.array([2, 5, 5.5, 6, 19, 19.5, 20, 25]) * 1e-6
    assert np.interp(at, TIMES, result) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_the_background_is_that_of_the_arrived_traces_of_each_receiver(factor):
    signal = np.tile(ricker([5e-6, 7e-6]), (12, 1))
    signal[2] += ricker(12e-6)
    arrived = np.arange(24) < 10
    signal[~arrived] = 0
    fields = {} if factor == 1 else {"demodulation_frequency": CENTER}
    frame = scan(signal * factor, offsets=(2e-3, 4e-3), arrived=arrived, **fields)
    expected = np.zeros_like(frame.samples)
    expected[2] = ricker(12e-6) * factor
    assert np.abs(run("subtract-background", frame).volts() - expected).max() < 1e-6
    expected[:10:2] -= expected[2] / 5
    assert np.abs(run("subtract-background", frame, statistic="mean").volts() - expected).max() < 1e-6


def test_normalising_levels_the_traces_and_leaves_silence():
    frame = scan(ricker([5e-6, 9e-6, 9e-6]) * [[1e-6], [-40], [0]])
    assert np.abs(run("normalise", frame).volts()).max(axis=1) == pytest.approx([1, 1, 0])
    assert run("normalise", frame, by="rms").volts().std(axis=1) == pytest.approx([1, 1, 0], abs=1e-4)


def crossing(x):
    """Two events that move 0.7 and 0.55 periods in a millimetre, so both are aliased."""
    return ricker(4e-6 + x * 0.35e-3) - 0.7 * ricker(20e-6 - x * 0.275e-3)


def diffraction(x):
    return ricker(np.hypot(x - 20e-3, 30e-3) / 1700)


@pytest.mark.parametrize("events", [crossing, diffraction])
@pytest.mark.parametrize("direction", [1, -1])
def test_interpolation_follows_aliased_events_that_averaging_cannot(events, direction):
    fine = np.arange(79) * 0.5e-3
    x, truth = fine[::2][::direction], events(fine)
    result = run("interpolate", scan(events(x), x))
    assert result.geometry == scan(truth, result.geometry.elements.position[:, 0]).geometry
    assert result.geometry.elements.position[:, 0] == pytest.approx(fine)
    assert result.volts()[::2] == pytest.approx(truth[::2], abs=1e-6)
    linear = np.linalg.norm((truth[:-1:2] + truth[2::2]) / 2 - truth[1::2])
    assert np.linalg.norm(result.volts()[1::2] - truth[1::2]) < linear / 4


def test_interpolation_stays_within_what_has_arrived_and_keeps_the_offset():
    x = np.arange(20) * 1e-3
    arrived = np.arange(20) < 12
    arrived[[14, 16, 17]] = True
    result = run("interpolate", scan(crossing(x) * arrived[:, None], x, (3e-3,), arrived))
    assert np.flatnonzero(result.arrived).tolist() == [*range(23), 28, 32, 33, 34]
    truth = crossing(np.arange(23) * 0.5e-3)
    assert np.linalg.norm(result.volts()[:23] - truth) < 0.1 * np.linalg.norm(truth)
    geometry = result.geometry
    assert geometry.elements.position[geometry.trace_receiver, 0] == pytest.approx(np.arange(6, 45) * 0.5e-3)


@pytest.mark.parametrize("name", STEPS)
def test_traces_still_to_come_stay_silent_and_the_geometry_ignores_the_samples(name):
    frame = replace(scan(crossing(np.arange(8) * 1e-3), arrived=np.arange(8) < 5), offset=0.2)
    result = run(name, frame, **USUAL[name])
    assert result.samples.dtype == np.float32
    assert result.samples[result.arrived].any() and not result.samples[~result.arrived].any()
    silent = run(name, scan(np.zeros((8, COUNT))), **USUAL[name])
    assert silent.geometry == result.geometry and not silent.samples.any()


@pytest.mark.parametrize(
    ("name", "options", "fields", "message"),
    [
        ("band-pass", {"corners": [1e6, 2e6, 3e6]}, {}, "four rising"),
        ("band-pass", {"corners": [1e6, 3e6, 2e6, 4e6]}, {}, "four rising"),
        ("band-pass", {"corners": [30e6, 31e6, 32e6, 33e6]}, {}, "outside"),
        ("decimate", {"factor": 6}, {}, "at most 5"),
        ("mute", {}, {}, "needs a time"),
        ("mute", {"before": 1e-3}, {}, "whole record"),
        ("subtract-background", {}, {"offsets": (1e-3, 2e-3, 3e-3)}, "three positions"),
        ("interpolate", {}, {"x": np.array([0, 1, 2, 4, 5, 6]) * 1e-3}, "even steps"),
        ("interpolate", {}, {"x": np.zeros(6)}, "even steps"),
        ("interpolate", {}, {"offsets": (1e-3, 2e-3)}, "one trace at each"),
        ("interpolate", {}, {"sampling_frequency": 3e6}, "fully sampled RF"),
    ],
)
def test_steps_refuse_what_they_cannot_do(name, options, fields, message):
    with pytest.raises(sdk.InputError, match=message):
        run(name, scan(np.ones((6, COUNT)), **fields), **options)
