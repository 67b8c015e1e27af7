"""Delay-and-sum through maps of speed, and inside rings."""

import numpy as np
import pytest

import echoes
import insonify
from insonify import sdk
from transmissions import PULSE, SPEED, bursts, distances, ends, in_gradient, ring

AXIS = np.arange(-30e-3, 30.1e-3, 0.5e-3)
GRADIENT = 8e3
MAP = sdk.SpeedMap(sdk.Grid(AXIS, AXIS), np.tile(SPEED + GRADIENT * AXIS[:, None], len(AXIS)))
TARGET = np.array([6e-3, 0, 9e-3])
NEAR = echoes.around(6e-3, 9e-3, 2e-3, 0.1e-3)


def image(frame, grid, medium, method="das", **options):
    return insonify.prepare(method, frame, grid=grid, medium=medium, **options)(frame)


def echo_in_gradient(geometry):
    return bursts(geometry, sum(in_gradient(end, TARGET, GRADIENT) for end in ends(geometry)))


@pytest.mark.parametrize(("method", "options"), [("das", {}), ("dmas", {"baseband": True})])
def test_a_ring_focuses_through_a_map_and_not_without_it(method, options):
    geometry = ring()
    frame = sdk.Frame(echo_in_gradient(geometry), geometry)
    focused = image(frame, NEAR, MAP, method, **options)
    np.testing.assert_allclose(echoes.peak(focused), TARGET[::2], atol=0.05e-3)
    assert np.linalg.norm(echoes.peak(image(frame, NEAR, sdk.Uniform(SPEED), method)) - TARGET[::2]) > 0.5e-3


def test_a_plane_wave_is_bent_by_a_map():
    elements = sdk.Elements(sdk.Elements.linear(48, 0.7e-3).position - (0, 0, 10e-3))
    wave = sdk.Transmit(range(48), PULSE, 1e-6)
    geometry = sdk.Geometry.from_firings(
        elements, [sdk.Firing(wave, range(48))], sampling_frequency=6e6, sample_count=300
    )
    down = np.log((SPEED + GRADIENT * TARGET[2]) / (SPEED - GRADIENT * 10e-3)) / GRADIENT
    frame = sdk.Frame(bursts(geometry, down + in_gradient(elements.position, TARGET, GRADIENT)), geometry)
    np.testing.assert_allclose(echoes.peak(image(frame, NEAR, MAP)), TARGET[::2], atol=0.05e-3)
    with pytest.raises(sdk.InputError, match="uniform or layered"):
        image(frame, NEAR, MAP, "minimum-variance")


@pytest.mark.parametrize("mapped", [False, True])
def test_the_direct_wave_does_not_swamp_a_ring_by_default(mapped):
    geometry, grid = ring(), sdk.Grid(AXIS[20:-20], AXIS[20:-20])
    if mapped:
        echo, direct = echo_in_gradient(geometry), in_gradient(*ends(geometry), GRADIENT)
    else:
        echo = bursts(geometry, sum(np.linalg.norm(end - TARGET, axis=1) for end in ends(geometry)) / SPEED)
        direct = distances(geometry) / SPEED
    frame = sdk.Frame(0.01 * echo + bursts(geometry, direct), geometry)
    medium = MAP if mapped else sdk.Uniform(SPEED)
    np.testing.assert_allclose(echoes.peak(image(frame, grid, medium)), TARGET[::2], atol=0.25e-3)
    swamped = image(frame, grid, medium, direct_wave="keep", opening_angle=np.pi)
    assert swamped.envelope.max() > 3 * image(frame, grid, medium).envelope.max()


def test_pairs_beyond_the_opening_angle_are_left_out():
    geometry = ring()
    wide = distances(geometry) > 2 * 25e-3 * np.sin(np.radians(46))
    frame = sdk.Frame(echo_in_gradient(geometry) * wide[:, None], geometry)
    assert not image(frame, NEAR, MAP).envelope.any()
    assert image(frame, NEAR, MAP, opening_angle=2.0).envelope.max() > 1
