"""`insonify plugin new`. Installing what it writes is left to .ci/plugins."""

import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from insonify import InsonifyError
from insonify.cli.scaffolding import Kind, new
from insonify.conformance.drivers import check_driver


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_kind_passes_ruff_and_its_own_tests():
    for kind in Kind:
        new(Path(f"lab-{kind}"), kind)
    modules = " ".join(f"../lab-{kind}" for kind in Kind)
    # The method's test takes long, and .ci/plugins runs the same checks.
    quick = ["-k", "not right_place", "-o", f"pythonpath={modules}"]
    for command in (
        ["ruff", "check", "--no-cache", "--extend-select", "I,B,UP"],
        ["ruff", "format", "--no-cache", "--check"],
        ["pytest", "-q", "-c", "lab-step/pyproject.toml", *quick, "-W", "error", "."],
    ):
        done = subprocess.run([sys.executable, "-m", *command], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def test_a_path_with_capitals_gives_a_plain_name(capsys, clock):
    Path("my work").mkdir()
    new(folder := Path("my work/My_Box"), Kind.driver)
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    assert project["entry-points"]["insonify"] == {"my-box": "my_box"}
    assert not any("insonify" in dependency for dependency in project["dependencies"])
    assert "insonify plugin check my-box" in capsys.readouterr().out
    module = runpy.run_path(str(folder / "my_box.py"))
    row = next(check_driver(module["insonify_drivers"]()[0], module["insonify_emulators"]()[0]))
    assert (row.subject, row.passed) == ("driver my-box", True)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("kept", "already exists"),
        (".", "already exists"),
        ("absent/mine", "no folder"),
        ("3d", "Start with a letter"),
        ("mine.py", "cannot name"),
        ("m" * 41, "up to 40"),
        ("lambda", "keyword"),
        ("Signal", "standard library"),
        ("tests", "reserved"),
        ("das", "already taken"),
        ("hand_set", "already taken"),
        ("numpy", "installed package"),
        ("pyserial", "installed package"),
    ],
)
def test_a_bad_name_is_refused_and_nothing_is_written(name, reason):
    Path("kept").mkdir()
    with pytest.raises(InsonifyError, match=reason):
        new(Path(name))
    assert list(Path().rglob("*")) == [Path("kept")]
