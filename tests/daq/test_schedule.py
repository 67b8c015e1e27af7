from itertools import pairwise

import pytest

from insonify_daq.errors import InputError
from insonify_daq.options import parse_options
from insonify_daq.scan.schedule import Schedule


def visited(names, **keys):
    return [tuple(getattr(pose, name) for name in names) for pose in Schedule(**keys).path()]


def test_a_raster_is_serpentine_unless_told_otherwise():
    assert visited("xy", x=[0, 1], y=[5, 6, 7]) == [(0, 5), (1, 5), (1, 6), (0, 6), (0, 7), (1, 7)]
    assert visited("xy", x=[0, 1], y=[5, 6], serpentine=False) == [(0, 5), (1, 5), (0, 6), (1, 6)]


def test_each_depth_station_gets_its_whole_turn():
    assert visited(["azimuth", "x"], azimuth=[1, 2], x=[8, 9]) == [(1, 8), (2, 8), (2, 9), (1, 9)]


def test_a_volume_moves_one_step_at_a_time():
    stops = visited("xyz", x=[0, 1, 2], y=[0, 1], z=[0, 1, 2])
    assert len(set(stops)) == 18
    assert all(sum(abs(p - q) for p, q in zip(a, b, strict=True)) == 1 for a, b in pairwise(stops))


def test_a_path_past_the_limit_is_refused_before_it_is_built():
    with pytest.raises(InputError, match="limit"):
        parse_options(Schedule, dict.fromkeys("xyz", "0mm:1m:0.1mm"), "scan")
