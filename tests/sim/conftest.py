import pytest


@pytest.fixture(autouse=True)
def clock(clock):
    """Every test here runs on the clock that leaves out stalls."""
    return clock


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("INSONIFY_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "echoes"
