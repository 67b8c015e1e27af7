import os
import re
import shutil
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import h5py
import msgpack
import numpy as np
import pytest

from insonify_daq.errors import FileError
from insonify_daq.model import Outcome
from insonify_daq.store import READER, Recorder, journal_of
from runs import plain_frame, plain_run, rich_frame, rich_run

ROOT = Path(__file__).parents[3]
HDF5 = ROOT / "tests" / "fixtures" / "version1.h5"
JOURNAL = ROOT / "tests" / "fixtures" / "version1-journal.bin"
RUN = plain_run()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.h5"


@pytest.fixture
def journal(path, monkeypatch):
    """The bytes of a journal of three frames, and where each of its records ends."""
    monkeypatch.setattr(os, "fsync", lambda _: None)  # These tests open it hundreds of times.
    with Recorder(path, RUN) as recorder:
        ends = [recorder.size]
        for index in range(3):
            recorder.append(plain_frame(RUN, index))
            ends.append(recorder.size)
    return journal_of(path).read_bytes(), ends


def frames_after_resuming(path):
    with Recorder.resume(path) as recorder:
        recorder.append(plain_frame(RUN, 9))
    with READER.read(path) as recording:
        assert all(frame == plain_frame(RUN, frame.index) for frame in recording)
        return [frame.index for frame in recording], " ".join(recording.notes)


def test_a_journal_cut_at_any_byte_gives_its_whole_frames_and_resumes(path, journal):
    data, ends = journal
    for length in range(len(data) + 1):
        journal_of(path).write_bytes(data[:length])
        if length < ends[0]:
            with pytest.raises(FileError, match="cut off"):
                READER.read(path)
            continue
        whole = sum(end <= length for end in ends[1:])
        with READER.read(path) as recording:
            assert len(recording) == whole
            assert ("no whole record" in " ".join(recording.notes)) == (length not in ends)
        indices, notes = frames_after_resuming(path)
        assert indices == [*range(whole), 9]
        assert "left out" not in notes


def test_damage_at_any_byte_of_a_frame_costs_that_frame_alone_and_is_reported(path, journal):
    data, ends = journal
    for at in range(ends[1], ends[2]):
        for replacement in bytes([data[at] ^ 0x40]), b"":
            journal_of(path).write_bytes(data[:at] + replacement + data[at + 1 :])
            indices, notes = frames_after_resuming(path)
            assert indices == [0, 2, 9]
            assert "damaged" in notes
    with Recorder.resume(path) as recorder:
        recorder.finish(Outcome("complete", 10))
    with READER.read(path) as recording:
        assert "damaged" in recording.events[0].message
        assert "gaps" in recording.notes[0]


def test_reading_ahead_never_keeps_a_torn_tail_that_resuming_replaces(path, journal):
    data, ends = journal
    journal_of(path).write_bytes(data[: ends[-1] - 1])
    with Recorder.resume(path) as recorder:
        assert recorder.frame_from(0) == plain_frame(RUN, 0)
        for index in 5, 6:
            recorder.append(plain_frame(RUN, index))
        assert recorder.frame_from(2) == plain_frame(RUN, 5)


def test_damage_after_opening_is_caught_when_the_frame_is_read(path, journal):
    data, _ = journal
    with READER.read(path) as recording:
        journal_of(path).write_bytes(data[:-1] + b"\xff")
        with pytest.raises(FileError, match=r"Frame 2 .* checksum"):
            recording[2]


@pytest.mark.parametrize("file", [HDF5, JOURNAL])
def test_version_1_files_stay_readable(file):
    assert READER.recognises(file)
    with READER.read(file) as recording:
        assert recording.run == rich_run()
        assert list(recording.acquired) == [rich_frame(rich_run(), index) for index in range(3)]
        assert recording.acquired[2].samples[3].tolist() == [29, 30, 31, 32, 33]
        assert [event.message for event in recording.events] == ["Paused."]
        assert recording.outcome == Outcome("stopped", 3, "Stopped by the operator.")


def test_the_journal_is_laid_out_as_documented(journal):
    data, _ = journal
    assert data[:20] == b"insonify journal\x01\0\0\0"
    at, records = 20, []
    while at < len(data):
        marker, kind, index, header, payload, body_sum, head_sum = struct.unpack_from("<4sIqIIII", data, at)
        body = data[at + 32 : at + 32 + header + payload]
        assert (marker, head_sum, body_sum) == (b"\xa5REC", zlib.crc32(data[at : at + 28]), zlib.crc32(body))
        records.append((kind, index, msgpack.unpackb(body[:header]), body[header:]))
        at += 32 + len(body)
    assert [record[:2] for record in records] == [(1, 0), (3, 0), (3, 1), (3, 2)]
    assert records[2][2:] == (
        {"index": 1, "dtype": "int16", "scale": 1, "offset": 0, "timestamp": 1001},
        struct.pack("<8h", *range(7, 15)),
    )


def test_the_documented_lines_read_a_recording_without_insonify(path):
    with Recorder(path, rich_run()) as recorder:
        recorder.append(frame := rich_frame(rich_run(), 0))
        recorder.finish(Outcome("complete", 1))
    text = (ROOT / "docs" / "formats.md").read_text(encoding="utf-8")
    (code,) = [code for code in re.findall(r"```python\n(.*?)```", text, re.S) if "scan.h5" in code]
    code += "np.savez('read', signal=signal, times=times, x=x, receivers=receivers)"
    subprocess.run([sys.executable, "-c", code], cwd=path.parent, check=True)
    with np.load(path.parent / "read.npz") as read:
        assert np.array_equal(read["signal"], frame.volts())
        assert np.array_equal(read["times"], frame.times)
        assert read["receivers"][:, 0].tolist() == [1e-3, -1e-3, 1e-3, -1e-3]
        assert read["x"].tolist() == [0]


def test_a_newer_format_is_refused_by_name(path, journal):
    data, _ = journal
    journal_of(path).write_bytes(data[:16] + b"\x02" + data[17:])
    newer = shutil.copy(HDF5, path.with_name("newer.h5"))
    with h5py.File(newer, "r+") as file:
        file.attrs["format_version"] = 2
    for file in path, newer:
        assert READER.recognises(file)
        for attempt in READER.read, Recorder.resume:
            with pytest.raises(FileError, match=r"version 2.*Upgrade"):
                attempt(file)


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_other_files_are_not_read_through_a_recording(path, kind):
    shutil.copy(HDF5, path)
    other = str(shutil.copy(HDF5, path.with_name("other.h5")))
    with h5py.File(path, "r+") as file:
        shape = file["samples"].shape
        del file["samples"]
        if kind == "link":
            file["samples"] = h5py.ExternalLink(other, "samples")
        elif kind == "storage":
            file.create_dataset("samples", shape, np.int16, external=[(other, 0, 120)])
        else:
            layout = h5py.VirtualLayout(shape, np.int16)
            layout[:] = h5py.VirtualSource(other, "samples", shape)
            file.create_virtual_dataset("samples", layout)
    with pytest.raises(FileError, match="links are not followed"):
        READER.read(path)


@pytest.mark.parametrize(
    ("name", "shape", "message"),
    [("index", (2**40,), "limit"), ("geometry/trace_receiver", (2**33,), "limit"), ("scale", (2,), "/scale")],
)
def test_an_inconsistent_or_oversized_recording_is_refused(path, name, shape, message):
    shutil.copy(HDF5, path)
    with h5py.File(path, "r+") as file:
        del file[name]
        file.create_dataset(name, shape, np.int32, chunks=True)
    with pytest.raises(FileError, match=message):
        READER.read(path)


def test_other_and_cut_files_are_not_mistaken_for_recordings(path):
    assert not READER.recognises(path)
    h5py.File(path, "w").close()
    for data in path.read_bytes(), b"", b"text", HDF5.read_bytes()[:5000]:
        path.write_bytes(data)
        assert not READER.recognises(path)
        with pytest.raises(FileError):
            READER.read(path)
