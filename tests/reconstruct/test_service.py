from pathlib import Path

import numpy as np
import pytest

from commands import eventually
from echoes import matrix
from insonify import Elements, Frame, Pose
from insonify_daq.model import Outcome, Run
from insonify_daq.stream import Publisher
from insonify_reconstruct.methods.recipe import Recipe
from insonify_reconstruct.service.service import Service

GEOMETRY = matrix(Elements.linear(1, 1e-3), sample_count=16)


def recipe(method):
    return Recipe(method={"name": method}, grid={"x": [0, 1e-3, 2e-3], "z": [1e-3, 2e-3]})


def frame(index, **fields):
    return Frame(np.full((1, 16), index, np.int16), GEOMETRY, index=index, **fields)


def shown(view, index):
    return eventually(lambda: view.state.frame and view.state.frame.index == index and view.state.image)


@pytest.fixture
def source():
    with Publisher() as publisher:
        yield publisher


@pytest.fixture
def service(source, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1] / "support"))
    with Service(source.endpoint, "unruly:main", recipe("mean")) as service:
        yield service


@pytest.fixture
def view(source, service):
    source.start(Run(GEOMETRY))
    source.publish(frame(0))
    shown(service.views[0], 0)
    return service.views[0]


def test_the_last_frame_is_always_imaged(source, service, view):
    for index in range(1, 500):
        source.publish(frame(index))
    source.stop(Outcome("complete", 500))
    assert service.ended.wait(30)
    assert view.wait_until_idle(30)
    assert view.state.image.values[0, 0].real == 499


@pytest.mark.parametrize(("method", "same_process"), [("slow", True), ("hangs", False)])
def test_a_method_can_be_cancelled_whether_or_not_it_cooperates(
    source, view, monkeypatch, method, same_process
):
    if same_process:
        monkeypatch.setattr("insonify_reconstruct.service.worker._CANCEL_GRACE", 20)
    process = view.state.image.details["process"]
    view.configure(recipe(method))
    eventually(
        lambda: view.state.activity == "migrating" and (method == "hangs" or view.state.progress == 0.5)
    )
    view.cancel()
    source.publish(frame(1))
    assert view.wait_until_idle(30)
    assert view.state.activity == "cancelled"
    view.configure(recipe("mean"))
    assert (shown(view, 1).details["process"] == process) == same_process


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("raises", "The method raises failed in unruly.py"),
        ("crashes", "The method crashes brought its process down (exit code 7)"),
        ("misshapen", "must index its result [z, x]"),
        ("absent", "There is no method 'absent'"),
    ],
)
def test_a_failing_method_is_named_and_the_service_goes_on(source, view, method, message):
    view.configure(recipe(method))
    assert message in eventually(lambda: view.state.error)
    view.configure(recipe("mean"))
    source.publish(frame(1))
    assert shown(view, 1).values[0, 0].real == 1
    assert not view.state.error


def test_a_preview_is_shown_until_a_whole_image_replaces_it(source, view):
    whole = view.state.image
    view.configure(recipe("previews"))
    assert eventually(lambda: view.state.preview)[0].values[0, 0] == 7
    assert view.state.image is whole
    view.configure(recipe("mean"))
    source.publish(frame(1))
    shown(view, 1)
    assert view.state.preview is None


def test_a_method_that_hangs_is_named_and_its_worker_replaced(source, view, monkeypatch):
    process = view.state.image.details["process"]
    monkeypatch.setenv("INSONIFY_PATIENCE", "2")
    view.configure(recipe("hangs"))
    assert "The method hangs gave no sign for 2 s" in eventually(lambda: view.state.error)
    monkeypatch.delenv("INSONIFY_PATIENCE")
    view.configure(recipe("mean"))
    source.publish(frame(1))
    assert shown(view, 1).details["process"] != process


def test_a_scan_grows_on_its_planned_path_and_ends_on_the_positions_read_back(source, service):
    view = service.views[0]
    source.start(Run(GEOMETRY, 4, tuple(Pose(x=n * 1e-3) for n in range(4))))
    for index in range(3):
        source.publish(frame(index, pose=Pose(x=index * 1.01e-3)))
    growing = shown(view, 2)
    assert (growing.values[0, 0], growing.details["x"]) == (0.75 + 0.75j, "0.003")
    source.publish(frame(3, pose=Pose(x=3.5e-3)))
    whole = shown(view, 3)
    assert (whole.values[0, 0], whole.details["x"]) == (1.5 + 1j, "0.0035")
