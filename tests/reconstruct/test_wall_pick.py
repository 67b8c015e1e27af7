import numpy as np
import pytest

from insonify_daq.errors import InputError
from insonify_daq.model import Firing, Geometry, Pulse, Transmit
from insonify_daq.scan.probe import Probe
from insonify_reconstruct.measure.wall_pick import lit_heights, pick_reflectors, pick_wall
from insonify_reconstruct.model import Image, Layered

MEDIUM = Layered([1500, 2600], [0.06])
PROBE = Probe(kind="pitch-catch", elements=15, offset=0.07, pitch=0.013, tilt=0.35, center_frequency=1e5)
GEOMETRY = Geometry.from_firings(
    PROBE.build_elements(),
    [Firing(Transmit([0], Pulse(1e5)), PROBE.receivers)],
    sampling_frequency=1e6,
    sample_count=9,
)
X, Z = np.arange(0, 0.3, 3e-3), np.arange(0.03, 0.3, 3e-3)


def ridge(radius, level=-1.0, first=0.0, last=0.14):
    return level * np.exp(-(((Z[:, None] - radius) / 6e-3) ** 2)) * ((first <= X) & (last >= X))


def section(values):
    return Image(values + 0.01 * np.random.default_rng(0).normal(size=(len(Z), len(X))), {"z": Z, "x": X})


def test_the_lit_heights_lie_among_the_midpoints_and_follow_the_tilt():
    low, high = lit_heights(GEOMETRY, MEDIUM, 0.24)
    assert 0.07 / 2 < low < 0.08 < high < 0.252 / 2
    upright = PROBE.model_copy(update={"tilt": 0.0}).build_elements()
    firing = Firing(GEOMETRY.transmits[0], PROBE.receivers)
    geometry = Geometry.from_firings(upright, [firing], sampling_frequency=1e6, sample_count=9)
    assert sum(lit_heights(geometry, MEDIUM, 0.24)) < low + high


@pytest.mark.parametrize("radius", [0.2, 0.2011, 0.2025])
def test_the_wall_is_placed_between_pixels_whatever_the_lining_and_unlit_heights_show(radius):
    clutter = ridge(0.06, -5) + ridge(0.12, -2, 0.15, 0.3) + ridge(0.27, 1.5)
    pick = pick_wall(section(ridge(radius) + clutter), GEOMETRY, MEDIUM)
    assert pick.radius == pytest.approx(radius, abs=2e-4)
    assert pick.strength == pytest.approx(1, abs=0.05)
    assert pick.height == pytest.approx(sum(lit_heights(GEOMETRY, MEDIUM, radius)) / 2, abs=1e-3)


def test_complex_values_and_falling_radii_give_the_same_pick():
    image = Image((ridge(0.2) + 1j * ridge(0.15, 3))[::-1], {"z": Z[::-1], "x": X})
    assert pick_wall(image, GEOMETRY, MEDIUM).radius == pytest.approx(0.2, abs=2e-4)


def test_reflectors_come_nearest_first_without_their_side_lobes():
    picks = pick_reflectors(section(ridge(0.25) + ridge(0.225, -0.5) + ridge(0.12, -0.6)), GEOMETRY, MEDIUM)
    assert [pick.radius for pick in picks] == pytest.approx([0.12, 0.25], abs=3e-4)


@pytest.mark.parametrize(
    "image", [section(0), section(ridge(0.2, 1)), Image(0 * ridge(0.2), {"z": Z, "x": X})]
)
def test_nothing_stands_out_of_noise_silence_or_a_positive_reflector(image):
    assert pick_wall(image, GEOMETRY, MEDIUM).radius is None


def test_a_grid_that_misses_the_lit_heights_is_refused():
    with pytest.raises(InputError, match="Widen its x"):
        pick_wall(Image(ridge(0.2), {"z": Z, "x": X + 0.2}), GEOMETRY, MEDIUM)


def test_ringing_that_could_be_a_cycle_out_and_an_echo_on_the_edge_are_not_picked():
    two_walls = ridge(0.2) + ridge(0.225, -0.9)
    assert pick_wall(section(two_walls), GEOMETRY, MEDIUM).radius == pytest.approx(0.2, abs=3e-4)
    ringing = two_walls + ridge(0.2125, 0.95) + ridge(0.1875, 0.9) + ridge(0.175, -0.8)
    assert pick_wall(section(ringing), GEOMETRY, MEDIUM).radius is None
    assert pick_wall(section(ridge(Z[-3])), GEOMETRY, MEDIUM).radius is None
