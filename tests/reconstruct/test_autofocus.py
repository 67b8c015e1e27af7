import numpy as np
import pytest

import insonify
from echoes import PULSE, SPEED, gaussian_burst, matrix, plane_waves, record
from insonify import Elements, Frame, Grid, Layered, SpeedMap, Uniform
from insonify_daq.errors import InputError
from insonify_reconstruct.measure.autofocus import autofocus
from insonify_reconstruct.measure.transmits import with_transmits
from insonify_reconstruct.methods.progress import Cancelled, listening

ARRAY = Elements.linear(48, 0.25e-3)
GRID = Grid(np.arange(-3e-3, 3.1e-3, 0.25e-3), np.arange(5e-3, 17e-3, 0.15e-3))
DEGREES = (-12, 0, 12)
WAVES = plane_waves(DEGREES, ARRAY, origin_time=0, sample_count=560)
POINTS = [(-1e-3, 9e-3), (2e-3, 11e-3)]


def focused(frame, medium, layer=None):
    return autofocus(
        frame, medium, lambda each: insonify.prepare("das", frame, grid=GRID, medium=each), layer
    )


@pytest.fixture(scope="module")
def speckle():
    """Six thousand scatterers under ideal plane waves, as spikes on a fine clock, convolved with the pulse."""
    random = np.random.default_rng(1)
    x, z, strength = (
        random.uniform(-6e-3, 6e-3, 6000),
        random.uniform(3e-3, 18e-3, 6000),
        random.normal(size=6000),
    )
    rate, traces = 8 * WAVES.sampling_frequency, []
    for angle in np.radians(DEGREES):
        for element in ARRAY.position[:, 0]:
            time = (z * np.cos(angle) + x * np.sin(angle) + np.hypot(x - element, z)) / SPEED
            spikes = np.bincount(np.round(time * rate).astype(int), strength, 8 * 560)
            traces.append(np.convolve(spikes, gaussian_burst(np.arange(-80, 81) / rate, PULSE).real, "same"))
    return Frame(np.float32(traces)[:, : 8 * 560 : 8], WAVES)


def test_speckle_alone_gives_the_speed(speckle):
    found = focused(speckle, Uniform(0.8 * SPEED))
    assert found.clear
    assert found.speed == pytest.approx(SPEED, rel=0.01)
    assert found.medium == Uniform(found.speed)


@pytest.mark.parametrize(
    "geometry", [plane_waves([0], ARRAY, sample_count=560), matrix(Elements.linear(16, 0.6e-3, 0.1e-3))]
)
def test_points_give_the_speed_to_one_wave_and_to_a_full_matrix(geometry):
    found = focused(record(geometry, POINTS), Uniform(1.2 * SPEED))
    assert found.clear
    assert found.speed == pytest.approx(SPEED, rel=0.01)


def test_one_layer_is_found_and_the_others_are_kept():
    truth = {"sound_speeds": (1500, 2700, 1600), "interfaces": (2e-3, 8e-3)}
    frame = record(plane_waves(DEGREES, ARRAY, sample_count=560, **truth), [(0, 12e-3)])
    found = focused(frame, Layered((1500, 0.8 * 2700, 1600), truth["interfaces"]), 1)
    assert found.speed == pytest.approx(2700, rel=0.03)
    assert found.medium == Layered((1500, found.speed, 1600), truth["interfaces"])


def test_it_says_when_there_is_no_clear_optimum_and_keeps_the_start(speckle):
    noise = np.random.default_rng(0).normal(size=speckle.samples.shape)
    for frame, start, words in [
        (speckle.with_signal(noise), 1500, "do not focus"),
        (with_transmits(speckle.with_signal(0 * noise), 1), 1500, "No point target"),
        (with_transmits(speckle, 1), 1500, "one transmit"),
        (speckle, 1000, "another speed"),
    ]:
        found = focused(frame, Uniform(start))
        assert (found.clear, found.speed, found.medium) == (False, start, Uniform(start))
        assert words in found.reason


def test_it_reports_progress_and_can_be_cancelled(speckle):
    heard = []

    def listen(fraction):
        heard.append(fraction)
        if fraction > 0.1:
            raise Cancelled

    with listening(listen), pytest.raises(Cancelled):
        focused(speckle, Uniform(SPEED))
    assert heard == sorted(heard)
    assert heard[-1] < 0.15


def test_what_it_cannot_vary_is_refused(speckle):
    layers = Layered((1500, 2700), (30e-3,))
    for medium, layer, words in [
        (layers, None, "which one"),
        (layers, 2, "no such layer"),
        (layers, 1, "deeper grid"),
        (SpeedMap(GRID, np.full(GRID.shape, SPEED)), None, "map"),
    ]:
        with pytest.raises(InputError, match=words):
            focused(speckle, medium, layer)
    with pytest.raises(InputError, match="needs an array"):
        focused(record(matrix(Elements.linear(1, 1e-3)), POINTS), Uniform(SPEED))


def test_fewer_angles_are_spread_evenly_whatever_order_they_were_fired_in():
    geometry = plane_waves((0, -8, 8, -4, 4), Elements.linear(2, 1e-3), sample_count=2)
    frame = Frame(np.repeat([0, -8, 8, -4, 4], 4).reshape(10, 2), geometry)
    for count, angles in [(1, [0]), (3, [0, -8, 8])]:
        fewer = with_transmits(frame, count)
        assert fewer.samples[::2, 0].tolist() == angles
        assert fewer.geometry == plane_waves(angles, geometry.elements, sample_count=2)
