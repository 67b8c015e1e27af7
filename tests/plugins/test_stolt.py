import numpy as np
import pytest

import insonify
import naive
from echoes import around, correlation, matrix, plane_waves, record
from insonify import Elements, Grid, InsonifyError, Layered

TARGETS = [(-2e-3, 6e-3), (1.3e-3, 9e-3), (0.4e-3, 12e-3)]
GRID = Grid(np.linspace(-3e-3, 3e-3, 61), np.linspace(4e-3, 14e-3, 140))


def migrate_both_ways(degrees, **shear):
    geometry = plane_waves(degrees, Elements.linear(40, 0.25e-3), origin_time=0, sample_count=440)
    frame = record(geometry, TARGETS)
    image = insonify.prepare("stolt", frame, grid=GRID, f_number=0, band=(1e6, 9.5e6))(frame)
    return image.values, naive.stolt(frame, GRID.x, GRID.z, np.radians(degrees), (1e6, 9.5e6), **shear)


def test_it_is_the_papers_formula():
    assert correlation(*migrate_both_ways((-9, 0, 6))) > 0.999


def test_at_steep_angles_it_is_the_papers_formula_with_the_exact_shear():
    assert correlation(*migrate_both_ways((-20, 25), shear=lambda angle: np.tan(angle / 2))) > 0.999


def test_targets_at_either_end_of_the_record_keep_their_level():
    target, grid = (0.5e-3, 30e-3), Grid(around(0.5e-3, 0).x, np.arange(1e-3, 70e-3, 0.05e-3))
    levels = []
    for start in (0, 16e-6, 36e-6):  # the echo, at 39 µs, comes last, in the middle and first
        frame = record(plane_waves((0,), start_time=start), [target])
        levels.append(insonify.prepare("stolt", frame, grid=grid, f_number=2)(frame).envelope.max())
    assert np.ptp(levels) < 0.01 * levels[0]


def test_it_says_why_it_does_not_suit_and_what_does():
    with pytest.raises(InsonifyError, match=r"needs plane waves.*Use das"):
        insonify.prepare("stolt", matrix())
    with pytest.raises(InsonifyError, match="needs a uniform medium"):
        insonify.prepare("stolt", plane_waves(), medium=Layered([1540, 3000], [0.01]))
    with pytest.raises(InsonifyError, match="past 90°"):
        insonify.prepare("stolt", plane_waves((20,)), medium=6000)
