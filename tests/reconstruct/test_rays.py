import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from echoes import fermat_time
from insonify import Elements, Layered, Uniform
from insonify_reconstruct.propagation.rays import depth_reached, descent_time
from insonify_reconstruct.propagation.tracer import RayTracer, trace_rays

speeds = st.lists(st.floats(300, 7000), min_size=3, max_size=3)
ORIGIN = Elements([[0, 0, 0]])


@given(speeds, st.floats(-0.08, 0.08), st.floats(-0.02, 0.02), st.floats(0.001, 0.04))
def test_no_path_is_quicker_than_the_ray_either_way(speeds, x, y, z):
    medium, point = Layered(speeds, [0.01, 0.013]), np.array([x, y, z])
    least = fermat_time(np.zeros(3), point, speeds, medium.interfaces)
    assert trace_rays(ORIGIN, point[None], medium).time[0, 0] == pytest.approx(least, rel=2e-5)
    assert trace_rays(Elements([point]), np.zeros((1, 3)), medium).time[0, 0] == pytest.approx(
        least, rel=2e-5
    )


def test_the_ray_leaves_at_snells_angle():
    first = np.radians(10)
    second = np.arcsin(np.sin(first) * 6000 / 1500)
    point = [[0.02 * np.tan(first) + 0.01 * np.tan(second), 0, 0.03]]
    tilted = Elements([[0, 0, 0]] * 2, [[0, 0, 1], [np.sin(0.5), 0, np.cos(0.5)]])
    rays = trace_rays(tilted, point, Layered([1500, 6000], [0.02]))
    assert rays.cosine[:, 0] == pytest.approx(np.cos([first, 0.5 - first]))
    assert rays.time[0, 0] == pytest.approx(0.02 / np.cos(first) / 1500 + 0.01 / np.cos(second) / 6000)


def test_points_level_with_an_element_or_on_it_are_finite():
    for medium in (Uniform(1500), Layered([1500, 3000], [0.01])):
        rays = trace_rays(ORIGIN, np.array([[0, 0, 0], [0.015, 0, 0]]), medium)
        assert rays.time[0] == pytest.approx([0, 1e-5], abs=1e-11)
        assert np.isfinite(rays.cosine).all()


def test_a_plane_wave_refracts_and_stops_at_its_critical_angle():
    medium = Layered([1500, 3000], [0.01])
    time = descent_time(np.sin(np.radians([20, 40])) / 1500, 0, np.array([-0.001, 0.005, 0.02]), medium)
    refracted = np.arcsin(2 * np.sin(np.radians(20)))
    assert time[0, 2] == pytest.approx(0.01 * np.cos(np.radians(20)) / 1500 + 0.01 * np.cos(refracted) / 3000)
    assert np.isnan(time).tolist() == [[True, False, False], [True, False, True]]
    assert depth_reached(1e-5, 0, medium) == pytest.approx(0.02)


def test_rays_from_the_table_are_the_rays_aimed_one_by_one():
    elements, medium = Elements.linear(40, 1e-3), Layered([1480, 2730, 6320], [0.01, 0.015])
    axes = np.linspace(0.03, 0.005, 9), np.array([-0.002, 0.004]), np.linspace(-0.03, 0.01, 61)
    points = np.stack(np.meshgrid(*axes[::-1]), axis=-1).reshape(-1, 3)
    looked_up = RayTracer(elements, axes, medium, 5e6)(np.arange(40), points)
    aimed = trace_rays(elements, points, medium)
    assert 0 < np.abs(looked_up.time - aimed.time).max() < 0.01 / 5e6
    assert np.abs(looked_up.cosine - aimed.cosine).max() < 1e-3
