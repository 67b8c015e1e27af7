"""Travel times through maps, against closed forms and Snell's law."""

import numpy as np
import pytest

from insonify import sdk

AXIS = np.arange(-30e-3, 30.1e-3, 0.4e-3)
ELEMENTS = sdk.Elements([[-11.13e-3, 0, -20.07e-3], [4e-3, 0, -20e-3]], [[0.3, 0, 1], [0, 0, 1]])


def by_depth(speeds, z=AXIS):
    return sdk.SpeedMap(sdk.Grid(AXIS, z), np.tile(speeds[:, None], len(AXIS)))


def scattered(low=-20e-3, high=20e-3):
    return np.random.default_rng(1).uniform([-20e-3, 0, low], [20e-3, 0, high], (400, 3))


def test_a_uniform_map_is_exact_even_beside_the_source_and_beyond_the_map():
    points = np.vstack([2 * scattered(), ELEMENTS.position[0] + scattered() / 50])
    rays = sdk.trace_rays(ELEMENTS, points, by_depth(np.full(len(AXIS), 1500.0)))
    way = points - ELEMENTS.position[:, None]
    distance = np.linalg.norm(way, axis=2)
    np.testing.assert_allclose(rays.time, distance / 1500, rtol=1e-5)
    np.testing.assert_allclose(
        rays.cosine, np.einsum("epk,ek->ep", way, ELEMENTS.direction) / distance, atol=1e-3
    )


@pytest.mark.parametrize("z", [AXIS, AXIS[::-1]], ids=["rising", "falling"])
def test_times_in_a_constant_gradient_follow_the_closed_form(z):
    gradient = 12e3
    points = np.vstack([scattered(), ELEMENTS.position[0] + scattered() / 20])
    squared = np.square(points - ELEMENTS.position[:, None]).sum(axis=2)
    speeds = (1800 + gradient * ELEMENTS.position[:, 2:]) * (1800 + gradient * points[:, 2])
    truth = np.arccosh(1 + gradient**2 * squared / (2 * speeds)) / gradient
    time = sdk.trace_rays(ELEMENTS, points, by_depth(1800 + gradient * z, z)).time
    np.testing.assert_allclose(time, truth, rtol=5e-4)


def test_rays_in_a_constant_gradient_are_arcs_about_the_depth_of_zero_speed():
    end, start = np.array([[20e-3, 0, -20e-3]]), ELEMENTS.position[1]
    path = sdk.Eikonal(ELEMENTS, end, by_depth(1800 + 30e3 * AXIS)).paths(1, end, 80)[0]
    centre = np.array([12e-3, -1800 / 30e3])
    assert np.ptp(path[:, 1]) > 0.7e-3
    np.testing.assert_allclose(np.hypot(*(path - centre).T), np.hypot(*(start[::2] - centre)), atol=4e-5)


def test_times_and_angles_through_layers_agree_with_snells_law():
    layers = sdk.Layered([1480, 2700, 2000], [-9.8e-3, 0.2e-3])
    medium = by_depth(np.array([layers.speed_at(z) for z in AXIS]))
    points = scattered(low=3e-3)
    snell, rays = (sdk.trace_rays(ELEMENTS, points, each) for each in (layers, medium))
    assert np.abs(rays.time - snell.time).max() < 0.4e-3 / 1480 / 5  # a fifth of a pixel
    assert np.abs(rays.cosine - snell.cosine).max() < 0.02


def test_the_tracer_gives_chosen_elements_their_own_points():
    medium, points = by_depth(1800 + 12e3 * AXIS), scattered().reshape(2, -1, 3)
    tracer = sdk.RayTracer(ELEMENTS, (AXIS, np.zeros(1), AXIS), medium, 1e6)
    expected = sdk.trace_rays(ELEMENTS, points, medium).time
    np.testing.assert_allclose(tracer(np.array([1, 0]), points[::-1]).time, expected[::-1], atol=1e-8)


def test_a_volume_of_speeds_is_refused():
    volume = sdk.SpeedMap(sdk.Grid([0, 1], [0, 1], [0, 1]), np.full((2, 2, 2), 1500))
    with pytest.raises(sdk.InputError, match="without y"):
        sdk.trace_rays(ELEMENTS, scattered(), volume)
