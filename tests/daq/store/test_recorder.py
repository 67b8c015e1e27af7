import errno
import json
import os
import shutil
import subprocess
import sys
import threading
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from insonify_daq.errors import FileError, InputError
from insonify_daq.model import Frame, Outcome
from insonify_daq.store import READER, Recorder, durable, hdf5_writer, journal_of, journal_writer
from runs import plain_frame, plain_run, rich_frame, rich_run

RUN = plain_run()
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2] / "support")}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.h5"


def add(recorder, indices):
    return [recorder.append(plain_frame(recorder.run, index)) for index in indices]


def record(path, count, status=None):
    with Recorder(path, RUN) as recorder:
        add(recorder, range(count))
        recorder.log("first part")
        if status:
            recorder.finish(Outcome(status, count))


def recorded(path):
    with READER.read(path) as recording:
        frames = list(recording.acquired)
        assert all(frame == plain_frame(recording.run, frame.index) for frame in frames)
        return [frame.index for frame in frames]


def files(path):
    return {file.name: file.read_bytes() for file in path.parent.iterdir()}


@pytest.mark.parametrize("finished", [False, True])
def test_everything_recorded_reads_back(path, finished):
    run, outcome = rich_run(), Outcome("stopped", 4, "Stopped by the operator µ")
    frames = [rich_frame(run, index) for index in range(4)]
    with Recorder(path, run) as recorder:
        recorder.log("before")
        assert all(recorder.append(frame) for frame in frames)
        recorder.log("after")
        if finished:
            assert recorder.finish(outcome) == path
    assert list(files(path)) == ["scan.h5" if finished else "scan.h5.journal"]
    assert READER.recognises(path)
    with READER.read(path) as recording:
        assert recording.run == run
        assert list(recording.acquired) == frames
        assert recording.acquired[0].samples.dtype == np.int16
        assert len(recording) == 2
        assert [event.message for event in recording.events] == ["before", "after"]
        assert recording.outcome == (outcome if finished else None)
        assert ("running or was killed" in " ".join(recording.notes)) != finished


def test_iq_samples_read_back(path):
    run = replace(RUN, geometry=replace(RUN.geometry, demodulation_frequency=5e6))
    frame = Frame((np.arange(8) * (1 - 2j)).astype(np.complex64)[None], run.geometry)
    with Recorder(path, run) as recorder:
        recorder.append(frame)
        recorder.finish(Outcome("complete", 1))
    with READER.read(path) as recording:
        assert recording[0] == frame
        assert recording[0].samples.dtype == np.complex64


def test_garbled_text_cannot_stop_a_recording_from_finishing(path):
    with Recorder(path, RUN) as recorder:
        add(recorder, [0])
        recorder.log("reply \0\udcff")
        recorder.finish(Outcome("failed", 1, "\0\udcff"))
    with READER.read(path) as recording:
        assert recording.events[0].message == "reply ␀\\udcff"


@pytest.mark.parametrize(("status", "resumable"), [(None, True), ("stopped", True), ("complete", False)])
def test_nothing_is_overwritten(path, status, resumable):
    record(path, 2, status)
    before = files(path)
    for attempt in Recorder.check_free, lambda path: Recorder(path, RUN):
        with pytest.raises(FileError, match="--out") as refusal:
            attempt(path)
        assert ("--resume" in str(refusal.value)) == resumable
    assert files(path) == before


def test_a_file_that_appears_during_the_scan_is_not_overwritten(path):
    with Recorder(path, RUN) as recorder:
        add(recorder, range(2))
        path.write_text("someone's notes")
        with pytest.raises(FileError, match="exists already"):
            recorder.finish(Outcome("complete", 2))
    assert path.read_text() == "someone's notes"
    assert recorded(journal_of(path)) == [0, 1]


def test_a_drive_without_hard_links_works(path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    record(path, 2, "complete")
    assert (list(files(path)), recorded(path)) == (["scan.h5"], [0, 1])


def test_two_scans_cannot_share_a_journal(path):
    with Recorder(path, RUN) as recorder:
        add(recorder, [0])
        with pytest.raises(FileError, match="Another scan"):
            Recorder.resume(path)
        add(recorder, [1])
    assert recorded(path) == [0, 1]


def test_a_second_process_reads_during_and_after_the_scan(path):
    script = (
        "import sys, pathlib; from insonify_daq.store import READER;"
        "print([int(frame.samples[0, 0]) for frame in READER.read(pathlib.Path(sys.argv[1]))])"
    )
    with Recorder(path, RUN) as recorder:
        add(recorder, range(2))
        assert json.loads(subprocess.check_output([sys.executable, "-c", script, path])) == [0, 7]
        add(recorder, [2])
        recorder.finish(Outcome("complete", 3))
        assert json.loads(subprocess.check_output([sys.executable, "-c", script, path])) == [0, 7, 14]


def test_frames_are_not_kept_while_keeping_is_off_or_past_the_limit(path):
    with Recorder(path, RUN, size_limit=1500) as recorder:
        assert add(recorder, [0]) == [True]
        recorder.keeping = False
        assert add(recorder, [1, 2]) == [False, False]
        recorder.keeping = True
        assert recorder.room == 1500 - recorder.size
        kept = sum(add(recorder, range(3, 50)))
        assert (recorder.full, recorder.room, recorder.next_index) == (True, 0, 50)
        assert recorder.frames == 1 + kept
        assert 1400 < recorder.size == journal_of(path).stat().st_size <= 1500
        recorder.finish(Outcome("stopped", 50))
    assert recorded(path) == [0, *range(3, 3 + kept)]


def test_history_is_served_from_another_thread_throughout(path):
    indices = [index for index in range(5000) if index % 5]
    seen = []
    with Recorder(path, RUN) as recorder:

        def follow():
            while len(seen) < len(indices) and not abandoned.is_set():
                if frame := recorder.frame_from(seen[-1].index + 1 if seen else 0):
                    seen.append(frame)

        abandoned, follower = threading.Event(), threading.Thread(target=follow)
        follower.start()
        add(recorder, indices)
        recorder.finish(Outcome("complete", 5000))
        follower.join(30)
        abandoned.set()
        assert seen == [plain_frame(RUN, index) for index in indices]
        assert recorder.frame_from(5) == plain_frame(RUN, 6)
        assert recorder.frame_from(5000) is None
    assert recorded(path) == indices


def test_memory_does_not_follow_the_size_of_the_recording(path):
    run = plain_run(2**19)
    tracemalloc.start()
    try:
        with Recorder(path, run) as recorder:
            for index in range(120):
                recorder.append(Frame(np.full((1, 2**19), index, np.int16), run.geometry, index=index))
            recorder.finish(Outcome("complete", 120))
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 2
    finally:
        tracemalloc.stop()
        path.unlink()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"index": 0}, "must rise"),
        ({"unit": "V"}, "another file"),
        ({"samples": np.zeros((1, 8), np.float32)}, "another file"),
        ({"geometry": replace(RUN.geometry, start_time=1e-6)}, "geometry"),
    ],
)
def test_a_frame_that_does_not_belong_is_refused(path, change, message):
    with Recorder(path, RUN) as recorder:
        add(recorder, [0])
        with pytest.raises(InputError, match=message):
            recorder.append(replace(plain_frame(RUN, 1), **change))


def test_a_run_without_frames_leaves_no_file(path):
    with Recorder(path, RUN) as recorder:
        recorder.log("no trigger")
        assert recorder.finish(Outcome("failed", 0)) is None
    assert not files(path)


def test_the_journal_is_synced_in_the_background(path, monkeypatch):
    synced = threading.Event()
    monkeypatch.setattr(journal_writer, "SYNC_SECONDS", 0.01)
    with Recorder(path, RUN) as recorder:
        monkeypatch.setattr("insonify_daq.store.durable.sync", lambda _: synced.set())
        add(recorder, [0])
        assert synced.wait(10)


@pytest.mark.parametrize("status", [None, "stopped", "failed"])
def test_a_scan_resumes_where_it_ended(path, status):
    record(path, 3, status)
    with Recorder.resume(path) as recorder:
        assert (recorder.run, recorder.frames, recorder.next_index) == (RUN, 3, 3)
        recorder.log("second part")
        add(recorder, [3, 4])
        assert [recorder.frame_from(index).index for index in range(5)] == [0, 1, 2, 3, 4]
    assert recorded(path) == recorded(journal_of(path)) == [0, 1, 2, 3, 4]
    with Recorder.resume(path) as recorder:
        add(recorder, [5])
        recorder.finish(Outcome("complete", 6))
    assert (list(files(path)), recorded(path)) == (["scan.h5"], [0, 1, 2, 3, 4, 5])
    with READER.read(path) as recording:
        assert [event.message for event in recording.events] == ["first part", "second part"]


@pytest.mark.parametrize("status", [None, "stopped"])
def test_a_resume_that_is_called_off_changes_nothing(path, status):
    record(path, 3, status)
    if status is None:
        os.truncate(journal_of(path), journal_of(path).stat().st_size - 5)
    before = files(path)
    with Recorder.resume(path) as recorder:
        recorder.log("resumed")
    assert files(path) == before


def test_a_complete_or_missing_scan_is_not_resumed(path):
    with pytest.raises(FileError, match="nothing to resume"):
        Recorder.resume(path)
    record(path, 1, "complete")
    with pytest.raises(FileError, match="is complete"):
        Recorder.resume(path)
    assert list(files(path)) == ["scan.h5"]


def test_a_journal_without_its_earlier_part_says_so(path):
    record(path, 2, "stopped")
    with Recorder.resume(path) as recorder:
        add(recorder, [2])
    path.unlink()
    with pytest.raises(FileError, match="missing"):
        Recorder.resume(path)
    with READER.read(path) as recording:
        assert "earlier frames are missing" in " ".join(recording.notes)


@pytest.mark.parametrize("earlier", [None, "stopped"])
def test_a_death_at_any_step_of_finishing_leaves_the_whole_scan(path, earlier, monkeypatch):
    snapshots = []

    def watched(function):
        def call(*arguments, **options):
            snapshots.append(shutil.copytree(path.parent, path.parents[1] / f"step{len(snapshots)}"))
            return function(*arguments, **options)

        return call

    path = path.parent / "live" / path.name
    record(path, 2, earlier)
    with Recorder.resume(path) as recorder, monkeypatch.context() as patch:
        add(recorder, [2, 3])
        patch.setattr(hdf5_writer, "_write_frames", watched(hdf5_writer._write_frames))
        patch.setattr(durable, "install", watched(durable.install))
        patch.setattr(Path, "unlink", watched(Path.unlink))
        recorder.finish(Outcome("complete", 4))
    assert len(snapshots) >= 5
    for folder in snapshots:
        assert recorded(folder / path.name) == [0, 1, 2, 3]
        with Recorder.resume(folder / path.name) as recorder:
            recorder.finish(Outcome("complete", 4))
        assert (list(files(folder / path.name)), recorded(folder / path.name)) == (["scan.h5"], [0, 1, 2, 3])
        with READER.read(folder / path.name) as recording:
            assert len(recording.events) == 1


def test_finishing_waits_for_room_on_the_disk(path, monkeypatch):
    with Recorder(path, RUN) as recorder:
        add(recorder, range(3))
        with monkeypatch.context() as patch:
            usage = shutil.disk_usage(path.parent)._replace(free=10)
            patch.setattr(shutil, "disk_usage", lambda _: usage)
            with pytest.raises(FileError, match=r"too full.*stay in the journal"):
                recorder.finish(Outcome("complete", 3))
        with READER.read(path) as recording:
            assert (len(recording), recording.outcome) == (3, Outcome("complete", 3))
        assert recorder.finish(Outcome("complete", 3)) == path


FILLER = """
import pathlib, resource, sys
from runs import plain_frame, plain_run
from insonify_daq.errors import FileError
from insonify_daq.model import Outcome
from insonify_daq.store import Recorder

resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
with Recorder(pathlib.Path(sys.argv[1]), plain_run(1000)) as recorder:
    try:
        while True:
            recorder.append(plain_frame(recorder.run, recorder.next_index))
    except FileError as error:
        print(recorder.frames, error)
    try:
        recorder.finish(Outcome("failed", recorder.frames))
    except FileError as error:
        print(error)
"""


@pytest.mark.skipif(
    sys.platform == "win32", reason="Windows has no limit on file size to stand for a full disk"
)
@pytest.mark.parametrize("room", [3500, 16000, 100_000])
def test_a_full_disk_keeps_every_earlier_frame_and_the_outcome(path, room):
    done = subprocess.run(
        [sys.executable, "-B", "-c", FILLER, path, str(room)], env=ENVIRONMENT, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    count = int(done.stdout.split()[0])
    assert "could not be recorded" in done.stdout
    assert "stay in the journal" in done.stdout
    assert list(files(path)) == ["scan.h5.journal"]
    with READER.read(path) as recording:
        assert recording.outcome == Outcome("failed", count)
    with Recorder.resume(path) as recorder:
        add(recorder, [count])
        recorder.finish(Outcome("complete", count + 1))
    assert recorded(path) == list(range(count + 1))


WRITER = """
import pathlib, sys
from runs import plain_frame, plain_run
from insonify_daq.model import Outcome
from insonify_daq.store import Recorder, hdf5_writer

path = pathlib.Path(sys.argv[1])
while True:
    with Recorder.resume(path) as recorder:
        for _ in range(25):
            recorder.append(plain_frame(recorder.run, recorder.next_index))
            print(recorder.frames, flush=True)
        recorder.finish(Outcome("stopped", recorder.frames))
"""


def test_a_writer_killed_at_random_moments_loses_and_doubles_nothing(path):
    random = np.random.default_rng(17)
    with Recorder(path, plain_run(33_000)) as recorder:
        add(recorder, [0])
    for _ in range(10):
        command = [sys.executable, "-c", WRITER, path]
        with subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.PIPE) as writer:
            lines = [writer.stdout.readline() for _ in range(random.integers(1, 30))]
            threading.Event().wait(random.choice([0, 0.001, 0.03]) * random.random())
            writer.kill()
            acknowledged = int([*lines, *writer.stdout][-1])
        indices = recorded(path)
        assert indices == list(range(len(indices)))
        assert len(indices) - acknowledged in (0, 1)
    with Recorder.resume(path) as recorder:
        recorder.finish(Outcome("complete", recorder.frames))
    assert recorded(path) == indices
