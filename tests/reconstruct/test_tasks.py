"""Spreading tasks over the cores, resuming them, and plans that prepare anew for each frame."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from echoes import plane_waves, record
from insonify import sdk
from insonify_daq.errors import InputError
from insonify_reconstruct.methods.catalogue import Catalogue
from insonify_reconstruct.methods.plan import Plan
from insonify_reconstruct.methods.progress import Cancelled, listening, viewing
from insonify_reconstruct.methods.recipe import Recipe
from insonify_reconstruct.tasks.resuming import resumable
from shots import calls, noted

GRID = sdk.Grid([0, 1e-3], [5e-3, 6e-3, 7e-3])


@pytest.fixture(autouse=True)
def shelf(tmp_path, monkeypatch):
    monkeypatch.setenv("INSONIFY_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("insonify_reconstruct.tasks.resuming._WORTH_KEEPING", 0)
    return tmp_path / "cache" / "shots"


def total(folder, **options):
    with resumable():
        return sum(sdk.spread(partial(noted, folder), range(6), **options))


@pytest.mark.parametrize("at_once", [None, 1])
def test_an_interrupted_sum_resumes_and_then_leaves_nothing_behind(tmp_path, shelf, at_once):
    (tmp_path / "fail4").touch()
    with pytest.raises(ZeroDivisionError):
        total(tmp_path, at_once=at_once)
    (tmp_path / "fail4").unlink()
    assert total(tmp_path, at_once=at_once).tolist() == [15] * 3
    assert [len(calls(tmp_path, number)) for number in range(5)] == [1, 1, 1, 1, 2]
    assert not list(shelf.iterdir())


def test_other_work_and_damaged_files_are_not_resumed_from(tmp_path, shelf):
    (tmp_path / "fail2").touch()
    with pytest.raises(ZeroDivisionError):
        total(tmp_path)
    (other := tmp_path / "other").mkdir()
    total(other)
    assert len(calls(other, 0)) == 1
    for path in shelf.iterdir():
        path.write_bytes(path.read_bytes()[:-1] + b"!")
    (tmp_path / "fail2").unlink()
    assert total(tmp_path).tolist() == [15] * 3
    assert len(calls(tmp_path, 0)) == 2


def test_waiting_for_tasks_can_be_cancelled(tmp_path):
    def cancel(fraction):
        raise Cancelled

    with listening(cancel), pytest.raises(Cancelled):
        total(tmp_path)
    assert calls(tmp_path, 5) == []


def guess(scene, options):
    def migrate(frame):
        speeds = np.full(scene.grid.shape, scene.speed_at_probe + frame.index)
        sdk.report_progress(1, lambda: sdk.Image(speeds, scene.grid.axes, sdk.SOUND_SPEED))
        return sdk.Image(speeds, scene.grid.axes, sdk.SOUND_SPEED)

    return migrate


def echo_scene(scene, options):
    def migrate(frame):
        sdk.report_progress(0.5, lambda: np.ones(scene.grid.shape))
        return np.full(scene.grid.shape, scene.speed_at_probe + 1j * scene.geometry.elements.position[0, 0])

    return migrate


def needs_map(scene):
    return None if isinstance(scene.medium, sdk.SpeedMap) else "it needs a map"


def shift(frame, options):
    elements = frame.geometry.elements.placed(sdk.Pose(x=frame.index))
    return replace(frame, geometry=replace(frame.geometry, elements=elements))


CATALOGUE = Catalogue(
    {
        "guess": sdk.Method("guess", "", guess),
        "echo": sdk.Method("echo", "", echo_scene, objection=needs_map),
    },
    {
        "shift": sdk.Step("shift", "", shift, moves_elements=True),
        "double": sdk.Filter("double", "", lambda image, _: replace(image, values=2 * image.values)),
    },
)


def test_each_frame_gets_its_own_speeds_and_positions_and_is_previewed():
    frame = record(plane_waves(), [(0, 6e-3)])
    tables = {
        "method": {"name": "echo"},
        "medium": {"speed": "1500 m/s", "estimate": {"name": "guess"}},
        "processing": [{"name": "shift"}, {"name": "double"}],
    }
    plan, first = (
        Plan(CATALOGUE, Recipe(**tables), frame.geometry, GRID),
        frame.geometry.elements.position[0, 0],
    )
    for index in (0, 7):
        fractions, previews = [], []
        with listening(fractions.append), viewing(lambda preview, seen=previews: seen.append(preview())):
            image = plan(replace(frame, index=index))
        assert image.values[0, 0] == pytest.approx(2 * (1500 + index + 1j * (first + index)))
        assert "estimated by guess from 1500m/s" in image.details["medium"]
        assert fractions == [0.5, 0.75]
        assert [each.values[0, 0] for each in previews] == [1500 + index, 2]  # the filter spares the speeds


def test_a_method_that_gives_no_speeds_is_refused_as_an_estimate():
    frame = record(plane_waves(), [(0, 6e-3)])
    methods = {**CATALOGUE.methods, "plain": sdk.Method("plain", "", echo_scene)}
    recipe = Recipe(method={"name": "echo"}, medium={"estimate": {"name": "plain"}})
    with pytest.raises(InputError, match="plain holds reflectivity, not a map"):
        Plan(Catalogue(methods), recipe, frame.geometry, GRID)(frame)
