import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings. They are other people's files, so they live outside the project."""
    folder = Path(os.environ.get("INSONIFY_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        reason = f"the public recordings are not in {folder}; set INSONIFY_DATA"
        if os.environ.get("INSONIFY_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder
