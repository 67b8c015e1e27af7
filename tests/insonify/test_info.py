import json
import shutil

import pytest

import insonify
from commands import succeeds
from insonify_daq.errors import FileError


def test_a_scope_trace_is_described_by_its_signal_and_no_geometry(data):
    path = data / "scope/lecroy/pulse.trc"
    labels = {line.split()[0]: line for line in succeeds("info", path).out.splitlines()}
    assert "-1.3359 V to 2.5039 V" in labels["signal"]
    assert not {"elements", "transmits", "medium"} & set(labels)
    facts = json.loads(succeeds("info", path, "--json").out)
    assert facts["first_signal_range"] == pytest.approx([-1.33591, 2.50394], abs=1e-5)


def test_a_folder_without_a_step_shows_its_files_and_asks_for_one(data, tmp_path):
    for number in (10, 9, 11):
        shutil.copyfile(data / "scope/lecroy/pulse.trc", tmp_path / f"p{number}.trc")
    (tmp_path / "0 notes.txt").write_text("gel")
    said = succeeds("info", tmp_path).out
    assert "3, p9.trc to p11.trc" in said
    assert "--step 1mm" in said
    assert json.loads(succeeds("info", tmp_path, "--json").out)["first"]["samples"] == 502


def test_a_name_too_long_for_the_system_is_a_file_error(tmp_path):
    with pytest.raises(FileError, match="Check the path"):
        insonify.open(tmp_path / ("x" * 300))
