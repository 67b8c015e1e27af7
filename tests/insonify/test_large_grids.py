"""Grids under the limit whose working arrays would be far larger. benchmarks/bench_limits.py has real sizes."""

import numpy as np
import pytest

import insonify
from echoes import around, correlation, matrix, plane_waves, record
from insonify import Elements, Frame, Grid, InsonifyError, sdk
from insonify_daq import limits
from insonify_daq.model.turns import turn_geometry
from insonify_plugins.das import rows


def test_plane_waves_are_summed_by_tiles_where_their_table_would_be_too_large(monkeypatch):
    frame, grid = record(plane_waves([5]), [(1e-3, 12e-3)]), around(1e-3, 12e-3, step=1e-4)
    by_rows = insonify.prepare("das", frame, grid=grid)(frame)
    monkeypatch.setattr(rows, "_MOST_RAYS", 100)
    monkeypatch.setattr(rows, "_receive_table", None)
    assert correlation(insonify.prepare("das", frame, grid=grid)(frame).values, by_rows.values) > 0.99


def test_resampling_refuses_a_result_past_the_limit():
    with pytest.raises(InsonifyError, match=r"100,000 pixels needs 3\.7 GiB"):
        sdk.Resampler(np.zeros(100_000), 1)(np.zeros((1, 10_000)))


def test_a_turn_counts_the_pixels_of_all_its_azimuths(monkeypatch):
    geometry = turn_geometry(matrix(Elements.linear(2, 1e-3), sample_count=64), [0, 0.1, 0.2])
    frame = Frame(np.zeros((geometry.trace_count, 64), np.float32), geometry)
    monkeypatch.setattr(limits, "GRID_PIXELS", 40)
    with pytest.raises(InsonifyError, match="At 3 azimuths the grid has 48 pixels"):
        insonify.prepare("das", frame, grid=Grid(*[np.linspace(1e-3, 2e-3, 4)] * 2))(frame)
