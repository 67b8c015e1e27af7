"""Delay-and-sum of sources that nothing lit, against closed-form arrivals."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import commands
import insonify
from echoes import PULSE, SPEED, any_firings, around, correlation, gaussian_burst, peak, record
from insonify import Elements, Frame, Grid, Pose, Transmit
from insonify_daq.model import Outcome, Run, gather_geometry
from insonify_daq.store import Recorder
from insonify_reconstruct.model import SpeedMap

SOURCE = (1.7e-3, 14.2e-3)
ARRAY = Elements.linear(64, 0.15e-3)
LATE = replace(PULSE, peak_delay=0.7e-6)


def listening(elements=ARRAY, sources=(SOURCE,), **fields):
    return record(any_firings(elements, [Transmit([], LATE)], **{"sample_count": 400} | fields), sources)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"start_time": 7.03e-6},
        {"start_time": -3e-6},
        {"demodulation_frequency": 5e6, "sampling_frequency": 8e6, "start_time": 4.1e-6},
    ],
    ids=["rf", "gated", "before the trigger", "iq"],
)
def test_the_image_is_the_sum_of_the_pulse_at_each_one_way_delay(fields):
    frame, grid = listening(**fields), around(*SOURCE, step=50e-6)
    image = insonify.prepare("das", frame, grid=grid, f_number=0, band=(1e6, 9e6))(frame)
    x = ARRAY.position[:, 0, None, None]
    extra = np.hypot(grid.x - x, grid.z[:, None]) - np.hypot(SOURCE[0] - x, SOURCE[1])
    assert correlation(image.values, gaussian_burst(extra / SPEED, PULSE).sum(axis=0)) > 0.995
    assert image.envelope.max() == pytest.approx(len(ARRAY), rel=0.02)
    assert peak(image) == pytest.approx(SOURCE, abs=10e-6)


def test_a_source_under_a_faster_layer_is_in_place():
    frame = listening(sound_speeds=(SPEED, 2700.0), interfaces=(6e-3,))
    assert peak(insonify.prepare(None, frame, grid=around(*SOURCE))(frame)) == pytest.approx(
        SOURCE, abs=30e-6
    )


def test_a_map_of_speed_overrules_the_stated_speed():
    frame = listening()
    frame = Frame(frame.volts(), replace(frame.geometry, sound_speeds=(1400.0,)))
    cover = Grid(np.arange(-60, 61) * 0.1e-3, np.arange(170) * 0.1e-3)
    plan = insonify.prepare(
        None, frame, grid=around(*SOURCE), medium=SpeedMap(cover, np.full(cover.shape, SPEED))
    )
    assert plan.method == "das"
    assert peak(plan(frame)) == pytest.approx(SOURCE, abs=30e-6)


def scanned():
    one = any_firings(Elements.linear(1, 0.15e-3), [Transmit([], LATE)], sample_count=400)
    return record(gather_geometry(one, [Pose(x=x) for x in ARRAY.position[:, 0]]), [SOURCE])


@pytest.mark.parametrize(
    ("make", "source"),
    [
        (lambda: listening(Elements.ring(128, 8e-3), [(2e-3, -3e-3)]), (2e-3, -3e-3)),
        (lambda: listening(sources=[(6.5e-3, 22e-3)]), (6.5e-3, 22e-3)),
        (scanned, SOURCE),
    ],
    ids=["inside a ring", "past the array's end", "by a scanned hydrophone"],
)
def test_the_defaults_find_a_source(make, source):
    frame = make()
    plan = insonify.prepare(None, frame)
    assert plan.method == "das"
    assert peak(plan(frame)) == pytest.approx(source, abs=40e-6)


def test_the_command_images_a_passive_recording_to_the_depth_that_one_way_reaches(tmp_path):
    sources = [(-2e-3, 6e-3), (1e-3, 26e-3)]  # an echo from the second would arrive after the record's end
    frame = listening(sources=sources)
    with closing(Recorder(tmp_path / "heard.h5", Run(frame.geometry))) as recorder:
        recorder.append(frame)
        recorder.finish(Outcome("complete", 1))
    said = commands.insonify("reconstruct", tmp_path / "heard.h5", "--out", tmp_path / "image.h5")
    assert said.code == 0, said.err
    image = insonify.open_image(tmp_path / "image.h5")
    assert image.details["method"] == "das"
    assert image.z[-1] == pytest.approx(SPEED * (frame.geometry.times[-1] - LATE.peak_delay), abs=0.1e-3)
    for source in sources:
        assert peak(image, source) == pytest.approx(source, abs=40e-6)
