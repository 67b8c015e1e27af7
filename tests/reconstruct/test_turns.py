"""A turning tool: its stations as frames, a method at each azimuth, and the panorama."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import insonify
from echoes import PULSE, matrix, record
from insonify import Elements, Geometry, Grid, Pose, Transmit, sdk
from insonify_daq.model import Recording, Run, gather_geometry
from insonify_daq.model.turns import as_turn, gather_turn
from insonify_daq.scan.schedule import Schedule
from insonify_reconstruct.methods.catalogue import Catalogue
from insonify_reconstruct.methods.plan import Plan
from insonify_reconstruct.methods.recipe import Recipe
from insonify_reconstruct.model.polar import panorama
from insonify_reconstruct.service.growth import Growth

TOOL = Elements([[x, 0, 1e-3] for x in np.arange(9) * 1e-3], [[0.3, 0, 1], *[[0, 0, 1]] * 8])
SECTION = Geometry(TOOL, (Transmit([0], PULSE),), [0] * 8, range(1, 9), 20e6, 500, sound_speeds=(1540,))
GRID = Grid(np.arange(0, 8e-3, 0.2e-3), np.arange(8e-3, 16e-3, 0.05e-3))
PATH = Schedule(azimuth=np.radians([0, 100, 200, 300]), x=[0.5, 0.6]).path()


def radius_at(pose):
    return 10e-3 + 0.5e-3 * pose.azimuth + 10e-3 * (pose.x - 0.5)


@pytest.fixture(scope="module")
def frames():
    read_back = [replace(pose, azimuth=pose.azimuth + 1e-4 * np.sin(n)) for n, pose in enumerate(PATH)]
    return [
        replace(record(SECTION, [(3e-3, radius_at(pose))]), index=n, pose=pose)
        for n, pose in enumerate(read_back)
    ]


def test_each_station_is_a_frame_and_one_plan_images_them_all(frames):
    recording = Recording(Path(), "test", Run(SECTION, 8, PATH), frames)
    plan = insonify.prepare("das", recording[0], grid=GRID)
    assert len(recording) == 2
    for station in recording:
        image = plan(station)
        assert np.degrees(image.axes["azimuth"]) == pytest.approx([0, 100, 200, 300], abs=0.01)
        for number, azimuth in enumerate(image.axes["azimuth"]):
            row, column = np.unravel_index(image.envelope[:, number].argmax(), GRID.shape)
            assert image.axes["radius"][row] == pytest.approx(
                radius_at(replace(station.pose, azimuth=azimuth)), abs=5e-5
            )
            assert image.x[column] == pytest.approx(station.pose.x + 3e-3, abs=2.1e-4)


def test_a_growing_turn_migrates_each_section_once_and_in_its_place(frames):
    seen = []

    def prepare(scene, options):
        return lambda frame: (
            seen.append(frame) or np.full(scene.grid.shape, np.abs(frame.volts()[0]).argmax())
        )

    growth = Growth(Run(SECTION, 8, PATH))
    plan = Plan(Catalogue({"count": sdk.Method("count", "", prepare)}), Recipe(), growth.geometry, GRID)
    images = []
    for frame in frames:
        growth.add(frame)
        images.append(plan(growth.frame()))
    assert len(seen) == 8
    assert (images[4].values[0, :, 0] > 0).tolist() == [
        False,
        False,
        False,
        True,
    ]  # the second turn runs backwards
    assert (np.diff(images[-1].values[0, :, 0]) > 0).all()


def test_a_method_that_reuses_its_buffer_gives_each_azimuth_its_own_section(frames):
    buffer = np.empty(GRID.shape, np.float32)

    def migrate(frame):
        buffer[:] = np.abs(frame.volts()[0]).argmax()
        return buffer

    turn, method = gather_turn(frames[:4]), sdk.Method("thrifty", "", lambda scene, options: migrate)
    image = Plan(Catalogue({"thrifty": method}), Recipe(), turn.geometry, GRID)(turn)
    assert (np.diff(image.values[0, :, 0]) > 0).all()


def test_other_geometries_are_no_turn(frames):
    assert as_turn(gather_turn(frames[:4]).geometry).section.trace_count == 8
    single = matrix(Elements([[0, 0, 1e-3]]))
    for geometry in (
        SECTION,
        matrix(Elements.ring(8, 0.01)),
        gather_geometry(single, PATH),
        gather_geometry(SECTION, PATH),
    ):
        assert as_turn(geometry) is None


def test_the_panorama_turns_from_z_towards_y_and_leaves_the_unscanned_side_empty():
    radius, azimuth = np.linspace(0.05, 0.2, 31), np.radians(np.arange(0, 181, 10))
    laid, axes = panorama(np.add.outer(radius, np.degrees(azimuth)), radius, azimuth)

    def at(pose):
        _, y, z = Elements([[0, 0, 0.12]]).placed(pose).position[0]
        return laid[np.abs(axes["z"] - z).argmin(), np.abs(axes["y"] - y).argmin()]

    assert [at(Pose(azimuth=np.radians(a))) for a in (0, 62, 180)] == pytest.approx(
        [0.12, 60.12, 180.12], abs=1e-3
    )
    assert np.isnan(at(Pose(azimuth=np.radians(-8))))
