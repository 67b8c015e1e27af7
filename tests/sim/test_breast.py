"""The sample "breast", against travel times from its geometry."""

import numpy as np
import pytest
from scipy.signal import hilbert

import breasts
from bones import SPIKE, Ricker
from insonify_daq.errors import InputError
from insonify_daq.model import Elements, Sampling
from insonify_sim.acquisition import Acquisition, Shot
from insonify_sim.samples import breast
from insonify_sim.samples.breast_tissues import Breast
from insonify_sim.waves.sections import mixed

RING = Elements.ring(8, 24e-3)
RATE, DELAY = 100e6, 3e-6
SMALL = {"radius": 12e-3, "skin": 6e-3}


def heard(source=0, ring=RING, **changes):
    sample = breast.KIND.build(breasts.options("small", **SMALL | changes), None)
    shots = (Shot((source,), (0.0,), (1.0,), tuple(range(8))),)
    return sample.prepare(Acquisition(ring, shots, SPIKE, Ricker(5e5, 1, DELAY), Sampling(RATE, 4000, 0)))(0)


def travel_time(trace):
    return np.abs(hilbert(trace)).argmax() / RATE - DELAY


def test_the_direct_wave_is_left_in_and_crosses_water_on_time():
    distances = np.linalg.norm(RING.position - RING.position[0], axis=1)
    for trace, distance in zip(heard(empty=True, water_speed=1480)[1:], distances[1:], strict=True):
        assert travel_time(trace) == pytest.approx(distance / 1480, abs=30e-9)


def test_the_skin_echoes_from_where_each_shot_has_moved_it():
    moving = {"shift": 1e-3, "shift_seed": 3}
    options, water = breasts.options("small", **SMALL | moving), heard(empty=True)[0]
    angle = np.linspace(0, 2 * np.pi, 2000)
    outline = Breast(options).depth(np.cos(angle), np.sin(angle)) + 1
    for source in (0, 2):
        x, z = options.shift_for(source) - RING.position[source, [0, 2]]
        path = 2 * np.hypot(outline * np.cos(angle) + x, outline * np.sin(angle) + z).min()
        echo = (heard(source, **moving)[source] - water)[: round((path / 1500 + DELAY + 3e-6) * RATE)]
        assert travel_time(echo) == pytest.approx(path / 1500, abs=60e-9)
        assert echo.max() > -1.5 * echo.min(), "the skin is harder than water"


def test_shifts_are_seeded_and_have_the_stated_spread():
    shifts = np.array([breasts.shifts("small", 2e-3, seed) for seed in range(40)])
    assert (shifts[7] == breasts.shifts("small", 2e-3, 7)).all()
    assert shifts.std(axis=1, ddof=1).mean(axis=0) == pytest.approx([2e-3, 2e-3], rel=0.1)
    assert not breasts.shifts("small", 0.0).any()


def test_the_anatomy_has_every_tissue_moves_as_one_and_follows_its_seed():
    truth, (x, z, _) = breasts.truth("demo"), breasts.tumour("demo")
    grid, step = truth.grid, 0.2e-3
    for speed, density in ((1650, 1150), (1470, 937), (1515, 1040), (1580, 1040), (1530, 1020)):
        assert (np.hypot(truth.speed - speed, truth.density - density) < 0.01).sum() > 100
    assert truth.speed[np.abs(grid.z - z).argmin(), np.abs(grid.x - x).argmin()] == pytest.approx(1530)
    assert np.abs(truth.speed[~breasts.inside("demo", with_skin=True)] - 1500).mean() < 0.5

    moved = mixed(Breast(breasts.options("demo"), (5 * step, -3 * step)), grid.x, grid.z, step)[0]
    assert np.abs(np.roll(moved, (3, -5), (0, 1)) - truth.speed).max() < 0.1
    other = mixed(Breast(breasts.options("demo", seed=1)), grid.x, grid.z, step)[0]
    assert np.mean(np.abs(other - truth.speed) > 10) > 0.1


@pytest.mark.parametrize(("radius", "message"), [(10e-3, "inside the breast"), (1.0, "Use a smaller ring")])
def test_a_ring_that_cannot_be_simulated_is_refused(radius, message):
    with pytest.raises(InputError, match=message):
        heard(ring=Elements.ring(8, radius))
