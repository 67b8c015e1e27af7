"""Layers, and lone elements over points, against formulas and wave integrals worked out here."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.signal import hilbert
from scipy.special import j0

from insonify_daq.errors import InputError
from insonify_daq.model import Elements, Pose, Sampling
from insonify_daq.options import parse_options
from insonify_sim import Acquisition, Drive, Response, Shot
from insonify_sim.samples import layers, points

WATER, ACRYLIC, ALUMINIUM = (1480, 1000), (2730, 1180), (6320, 2700)
AXIS = Sampling(200e6, 24_000, 0)
DRIVE, RESPONSE, LAG = Drive((100.0,), 100e-9), Response(5e6, 0.6, 0.4e-6), 0.45e-6
LONE = Elements([(0, 0, 0)])


def stack(*rows, scatterers=(), **last):
    tables = [{"speed": c, "density": rho, "thickness": h} for (c, rho), h in rows]
    tables[-1] |= last
    return layers.KIND.build(layers.KIND.options(layers=tables, points=scatterers), None)


def trace(sample, elements=LONE, axis=AXIS, response=RESPONSE):
    shot = Shot((0,), (0.0,), (1.0,), (len(elements) - 1,))
    return sample.prepare(Acquisition(elements, (shot,), DRIVE, response, axis))(0)[0]


def unit_echo():
    """The peak from a scatterer of amplitude 1 at 10 mm, which is also a mirror's after 10 mm of travel."""
    return trace(stack((WATER, None), scatterers=[{"x": 0, "z": 10e-3}])).max()


def at(signal, travel):
    """The analytic signal where an echo should peak, in unit echoes."""
    return np.interp(travel + LAG, np.arange(AXIS.count) / AXIS.frequency, hilbert(signal)) / unit_echo()


def test_interfaces_echo_with_their_coefficients_signs_and_spreading():
    signal = trace(stack((WATER, 20e-3), (ALUMINIUM, 30e-3), (ACRYLIC, 15e-3)))
    z = [1480e3, 6320 * 2700, 2730 * 1180, 343 * 1.2]
    travel, distance, passed = 0, 0, 1
    for number, (speed, thickness) in enumerate([(1480, 20e-3), (6320, 30e-3), (2730, 15e-3)]):
        travel, distance = travel + 2 * thickness / speed, distance + 2 * thickness * speed / 1480
        reflected = (z[number + 1] - z[number]) / (z[number + 1] + z[number])
        assert at(signal, travel) == pytest.approx(passed * reflected * 10e-3 / distance, rel=0.01)
        passed *= 1 - reflected**2


@pytest.mark.parametrize("degrees", [10, 25, 45, 60])
def test_pitch_catch_reflection_follows_rayleigh_also_past_the_critical_angle(degrees):
    angle = math.radians(degrees)
    pair = Elements([(0, 0, 0), (40e-3 * math.tan(angle), 0, 0)]).placed(Pose(x=7e-3, y=1e-3, z=5e-3))
    signal = trace(stack((WATER, 25e-3), (ACRYLIC, None)), pair)
    square = (1480 / 2730) ** 2 - math.sin(angle) ** 2
    root = math.sqrt(square) if square > 0 else -1j * math.sqrt(-square)
    rayleigh = (1.18 * math.cos(angle) - root) / (1.18 * math.cos(angle) + root)
    distance = 40e-3 / math.cos(angle)
    expected = rayleigh * math.cos(angle) ** 2 * 10e-3 / distance
    assert at(signal, distance / 1480) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("x", "y"), [(0, 0), (12e-3, 0), (-30e-3, 20e-3)])
def test_scatterer_echoes_at_the_least_time(x, y):
    rows = (WATER, 20e-3), (ALUMINIUM, 10e-3), (ACRYLIC, None)
    signal = trace(stack(*rows, scatterers=[{"x": x, "y": y, "z": 45e-3}])) - trace(stack(*rows))

    def microseconds(crossings):
        steps = np.diff([0, *crossings, math.hypot(x, y) * 1e3])
        return (np.hypot(steps, [20, 10, 15]) / [1.48, 6.32, 2.73]).sum()

    least = minimize(microseconds, [0, 0]).fun * 1e-6
    assert np.abs(hilbert(signal)).argmax() / AXIS.frequency == pytest.approx(2 * least + LAG, abs=5e-9)


def test_refracted_level_matches_the_sommerfeld_integral():
    rows, x = ((WATER, 20e-3), (ACRYLIC, None)), 12e-3
    signal = trace(stack(*rows, scatterers=[{"x": x, "z": 40e-3}])) - trace(stack(*rows))
    k1, k2 = 2 * np.pi * 5e6 / 1480, 2 * np.pi * 5e6 / 2730
    k, step = np.linspace(0, k2, 200_000, endpoint=False, retstep=True)
    z1, z2 = np.sqrt(k1**2 - k**2), np.sqrt(k2**2 - k**2)
    passed = 2 * 1180 * z1 / (1180 * z1 + 1000 * z2)
    field = abs((k / z1 * (z1 / k1) * passed * j0(k * x) * np.exp(20e-3j * (z1 + z2))).sum() * step)
    level = np.abs(hilbert(signal)).max() / unit_echo()
    assert level == pytest.approx((10e-3 * field) ** 2 * 1000 / 1180, rel=0.02)


def test_attenuation_and_a_turned_wide_element_weaken_an_interface():
    narrow, wide = Response(5e6, 0.05, 0.4e-6), Elements([(0, 0, 0)], size=(1e-3, 1e-3))

    def level(elements, **last):
        return np.abs(hilbert(trace(stack((WATER, 20e-3), **last), elements, response=narrow))).max()

    assert 20 * math.log10(level(wide) / level(wide, attenuation=0.5e-4)) == pytest.approx(10, abs=0.05)
    expected = (math.cos(0.1) * np.sinc(5e6 * 1e-3 * math.sin(0.1) / 1480)) ** 2
    assert level(wide.placed(Pose(azimuth=0.1))) / level(wide) == pytest.approx(expected, rel=0.01)


def test_probe_behind_a_plate_sees_what_one_in_front_sees():
    plate = stack((WATER, 20e-3), (ACRYLIC, 10e-3), (WATER, None), scatterers=[{"x": 4e-3, "z": 25e-3}])
    pair = Elements([(0, 0, 0), (9e-3, 0, 0)], size=(1e-3, 0))
    front, behind = trace(plate, pair), trace(plate, pair.placed(Pose(z=50e-3, azimuth=math.pi)))
    assert np.abs(front - behind).max() < 1e-4 * front.max()


@pytest.mark.parametrize("azimuth", [0.5, math.pi / 2, math.pi, -2])
def test_turning_probe_and_point_together_changes_nothing(azimuth):
    def echo(turn):
        point = {"x": 1e-3, "y": 30e-3 * math.sin(turn + 0.02), "z": 30e-3 * math.cos(turn + 0.02)}
        element = Elements([(0, 0, 0)], (0.05, 0, 1), (6e-3, 2e-3)).placed(Pose(azimuth=turn))
        return trace(points.KIND.build(points.KIND.options(points=[point]), None), element)

    assert np.abs(echo(azimuth) - echo(0)).max() < 1e-4 * echo(0).max()


def test_only_the_last_layer_may_be_endless():
    water = {"speed": "1480 m/s", "density": "1 g/cm^3"}
    assert parse_options(layers.KIND.options, {"layers": [water]}, "sample").layers[0].density == 1000
    with pytest.raises(InputError, match=r"layer 1 .* needs a thickness"):
        parse_options(layers.KIND.options, {"layers": [water, water]}, "sample")
