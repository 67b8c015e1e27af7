import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from clocks import steady_clock

os.environ["INSONIFY_NO_BROWSER"] = "1"
# The workers already fill the cores, and OpenBLAS's threads spin while they wait for one.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Importing makes a great many objects, and little garbage."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.enable()


def pytest_collection_modifyitems(items):
    """Whole runs first and the quickest files last, so that the workers finish together."""
    order = {name: place for place, name in enumerate(("insonify", "plugins", "reconstruct", "sim"))}
    root = Path(__file__).parent
    items.sort(key=lambda item: order.get(item.path.relative_to(root).parts[0], len(order)))


def pytest_collection_finish():
    """Every test module is imported by now. A full garbage collection need not walk through them again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def only_installed_plugins():
    """Loading a plugin's file keeps it for the rest of the process, and would show it to later tests."""
    from insonify.plugins.registry import registry
    from insonify.plugins.sources import named, set_named

    yield
    if named():
        set_named([])
        registry.cache_clear()


@pytest.fixture
def clock():
    with steady_clock() as clock:
        yield clock


def missing(reason):
    """Skips, except in CI, where everything must be there."""
    (pytest.fail if os.environ.get("INSONIFY_REQUIRE_ALL") else pytest.skip)(reason)


@pytest.fixture(scope="module")
def browser():
    from browsers import chromium, find_chromium

    if not find_chromium():
        missing("Chromium is not installed; put it on the path, or name it in INSONIFY_CHROMIUM")
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings. They are other people's files, so they live outside the project."""
    folder = Path(os.environ.get("INSONIFY_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if os.environ.get("INSONIFY_WITHOUT_DATA"):
        pytest.skip("INSONIFY_WITHOUT_DATA leaves out the tests on public recordings")
    if not folder.is_dir():
        missing(f"the public recordings are not in {folder}; set INSONIFY_DATA")
    return folder
