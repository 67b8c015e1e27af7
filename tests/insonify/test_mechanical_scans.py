"""Scans with stages: their paths, their safety, and how they survive faults, pauses and kills."""

import json
import random
import re
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import insonify
from benches import bench_text, rigged, timing_errors
from commands import all_ended, eventually, refusal, running, succeeds
from commands import insonify as command
from echoes import peak
from insonify.live.emulator_process import emulating
from insonify.setup import parse_setup
from insonify_daq.model import Run
from insonify_daq.scan.interrupts import Interrupts
from insonify_daq.scan.loop import Scan
from insonify_daq.store import Recorder
from insonify_daq.stream import Command, Publisher
from insonify_sim.bench import carriages

EXAMPLES = Path(__file__).parents[2] / "examples"
LINE = 'x = "-4mm:8mm:0.25mm"'
POSITIONS = np.arange(49) * 0.25e-3 - 4e-3
STAGE = '{ axis = 1, limits = "-5mm:10mm", speed = "20mm/s", home = true %s }'


def write(folder, text):
    (folder / "setup.toml").write_text(text)
    return folder / "setup.toml"


def scanned(folder, text, *flags):
    succeeds("scan", write(folder, text), "--sim", "--headless", "--out", folder / "scan.h5", *flags)
    return insonify.open(folder / "scan.h5")


def assert_whole_line(recording):
    assert recording.outcome.status == "complete"
    assert [frame.index for frame in recording.acquired] == list(range(49))
    assert np.allclose([frame.pose.x for frame in recording.acquired], POSITIONS, atol=2e-6)
    assert max(timing_errors(frame).max() for frame in recording.acquired) < 30e-9


def count(path):
    try:
        with insonify.open(path) as recording:
            return len(recording.acquired)
    except insonify.InsonifyError:
        return 0


def without_delays(name):
    return (EXAMPLES / "benches" / name).read_text() + "\n[simulator]\ndelays = false\n"


def test_the_immersion_example_finds_its_targets_under_the_surface(tmp_path):
    with scanned(tmp_path, without_delays("immersion-line.toml")) as recording:
        [frame], pulser = recording, recording.run.instruments[0]
    assert pulser.unverified["front_panel.energy"] == "50 uJ"
    image = insonify.prepare("das", frame)(frame)
    for target in [(-6e-3, 28e-3), (4e-3, 35e-3)]:
        assert peak(image, target, 3e-3) == pytest.approx(target, abs=0.1e-3)


def test_the_raster_example_finds_its_target_in_the_volume(tmp_path):
    with scanned(tmp_path, without_delays("raster.toml")) as recording:
        image = insonify.prepare("das", recording[0])(recording[0])
    z, y, x = np.unravel_index(image.envelope.argmax(), image.envelope.shape)
    assert (image.x[x], image.y[y], image.z[z]) == pytest.approx((1.5e-3, -1e-3, 15e-3), abs=0.15e-3)


def test_the_rotating_example_takes_every_burst_and_receiver_at_every_pose(tmp_path):
    with scanned(tmp_path, without_delays("rotating-tool.toml")) as recording:
        frames, pulses = (
            list(recording.acquired),
            [transmit.pulse for transmit in recording.run.geometry.transmits],
        )
    assert [frame.samples.shape[0] for frame in frames] == [8] * 21
    assert pulses[0].center_frequency < 480e3 < 520e3 < pulses[1].center_frequency
    loudest = max(frames[:7], key=lambda frame: np.square(frame.volts()).sum())
    assert loudest.pose.azimuth == pytest.approx(0, abs=1e-4)
    assert np.degrees([frames[n].pose.azimuth for n in (0, 6, 7, 13)]) == pytest.approx(
        [-30, 30, 30, -30], abs=0.01
    )


def test_a_real_b_scan_comes_back_through_the_emulated_scope_and_stage(tmp_path, data):
    file, layout = (
        data / "synaptus/LineScan2D_PinsPlexiAluSDH.mat",
        EXAMPLES / "layouts/synaptus-line-scan.toml",
    )
    stage = '{ axis = 1, limits = "0mm:120mm", home = true }'
    probe = 'kind = "single"\nwidth = "6 mm"\ncenter_frequency = "2.25 MHz"'
    text = bench_text(
        "newport-esp",
        probe=probe,
        scan='x = "0mm:110mm:1mm"',
        x=stage,
        window='"58us:142us"',
        range='"0.3 V"',
    )
    text = re.sub(r"(?s)\[medium\].*\[simulator\]", "[simulator]", text)
    text += '[medium]\nlayers = "1480m/s:73.3mm,2730m/s:31mm,6320m/s"\n'
    text += f"[sample]\nkind = 'recording'\nfile = '{file}'\nlayout = '{layout}'\n"
    with scanned(tmp_path, text) as recording:
        frame = recording[0]
    image = insonify.prepare(
        "das", frame, grid=insonify.Grid(np.arange(10e-3, 0.1, 0.25e-3), np.arange(0.045, 0.14, 1e-4))
    )(frame)
    for x, z in [(29.80, 50.85), (88.62, 65.73), (39.80, 85.74), (80.34, 97.44), (50.25, 124.72)]:
        assert peak(image, (x * 1e-3, z * 1e-3), 3e-3) * 1e3 == pytest.approx((x, z), abs=0.5)


@pytest.mark.usefixtures("clock")
def test_a_time_lapse_repeats_its_path_at_its_interval(tmp_path):
    text = bench_text("newport-esp", scan='x = "0mm:2mm:1mm"\nframes = 3\ninterval = "1 s"')
    with scanned(tmp_path, text) as recording:
        assert [len(frame.samples) for frame in recording] == [3, 3, 3]
        assert recording[2].timestamp - recording[0].timestamp > 1.5


@pytest.mark.parametrize(("run_up", "error"), [("", 0.1e-3), (', run_up = "0.3mm"', 0)])
@pytest.mark.usefixtures("clock")
def test_a_run_up_takes_out_backlash(run_up, error):
    text = bench_text(
        "newport-esp", scan='x = ["5mm", "3mm"]', simulator='backlash = "0.1mm"', x=STAGE % run_up
    )
    with rigged(text) as (rig, bench):
        frames = [rig.acquire(index, pose) for index, pose in enumerate(rig.start()[1])]
        assert bench.pose.x - frames[-1].pose.x == pytest.approx(error, abs=2e-6)


@pytest.mark.parametrize(
    ("scan", "more", "message"),
    [
        ('x = "0mm:11mm:1mm"', "", "from 0 mm to 11 mm on the stage, but its limits are -5 mm to 10 mm"),
        ('x = "-5mm:0mm:1mm"', ', run_up = "0.5mm"', "from -5.5 mm to 0 mm on the stage, run-up included"),
        ('x = "0mm:6mm:1mm"', ", reverse = true", "from -6 mm to 0 mm"),
        ('y = "0mm:1mm:1mm"', "", "no instrument has that axis"),
    ],
)
def test_a_path_beyond_the_limits_is_refused_before_anything_is_touched(tmp_path, scan, more, message):
    setup = write(tmp_path, bench_text("newport-esp", scan=scan, x=STAGE % more))
    assert message in refusal("scan", setup, "--dry-run")


@pytest.mark.usefixtures("clock")
def test_a_path_beyond_the_controllers_own_travel_is_refused_before_homing():
    stage = '{ axis = 1, limits = "-5m:5m", home = true }'
    with rigged(bench_text("newport-esp", scan='x = ["0mm", "4m"]', x=stage)) as (rig, bench):
        with pytest.raises(insonify.InsonifyError, match="controller's travel"):
            rig.start()
        assert all(carriage.moves == 0 for carriage in carriages(bench).values())


@pytest.mark.usefixtures("clock")
def test_nothing_is_homed_unless_the_setup_asks():
    with rigged(bench_text("zaber-ascii", scan='x = ["1mm"]').replace("home = true", "home = false")) as (
        rig,
        bench,
    ):
        with pytest.raises(insonify.InsonifyError, match="no reference position"):
            rig.start()
        assert all(carriage.moves == 0 for carriage in carriages(bench).values())


def test_a_dry_run_estimates_time_and_size_with_no_instrument(tmp_path):
    setup = write(tmp_path, bench_text("newport-esp", scan=LINE, x=STAGE % ', settle = "2 s"'))
    said = succeeds("scan", setup, "--dry-run", "--out", tmp_path / "scan.h5").out
    assert "49 positions from -4 mm to 8 mm" in said
    assert "1 min 37 s" in said  # 48 settlings, 12 mm at 20 mm/s, and 196 shots at 1 kHz
    assert re.search(r"method +das; x -4", said)
    assert re.search(r"size +about \d", said)
    assert [path.name for path in tmp_path.iterdir()] == ["setup.toml"]


def test_doctor_tells_ok_from_unverified_from_failed(tmp_path):
    text = bench_text("newport-esp", scan=LINE)
    said = succeeds("doctor", write(tmp_path, text), "--sim").out
    assert re.search(r"ok +newport-esp: .*ESP30", said)
    assert re.search(r"unverified +hand-set", said)
    with emulating(parse_setup(bench_text("keysight-infiniivision"), "", tmp_path)) as (_, addresses):
        wrong = bench_text(
            "keysight-33500b", "keysight-infiniivision", address=f'"{addresses["keysight-infiniivision"]}"'
        )
        said = command("doctor", write(tmp_path, wrong))
    assert said.code == 1
    assert re.search(r"FAILED +keysight-33500b: .*DSO", said.out)
    assert re.search(r"ok +keysight-infiniivision", said.out)


def test_a_passing_fault_is_logged_and_a_lasting_one_ends_the_scan_until_it_is_resumed(tmp_path):
    faults = """faults = [
        { instrument = "lecroy-xstream", kind = "dropped-connection", after = 5 },
        { instrument = "lecroy-xstream", kind = "dropped-connection", after = 20, times = 99 },
    ]"""
    setup, out = write(tmp_path, bench_text("newport-esp", scan=LINE, simulator=faults)), tmp_path / "scan.h5"
    message = refusal("scan", setup, "--sim", "--headless", "--out", out)
    assert re.search(r"Error: lecroy-xstream: .*failed 4 times", message)
    assert "hand-set: " in message  # the operator is told to switch it off
    facts = json.loads(succeeds("info", out, "--json").out)
    assert facts["status"] == "failed"
    assert 10 < facts["acquired_frames"] < 20
    assert "lecroy-xstream" in facts["events"][0]["message"]

    before = out.read_bytes()
    write(tmp_path, bench_text("newport-esp", scan=LINE.replace("0.25", "0.5")))
    assert "scan.x: was '-4mm:8mm:0.25mm', now '-4mm:8mm:0.5mm'" in refusal(
        "scan", setup, "--sim", "--resume", "--out", out
    )
    write(tmp_path, "# a new comment\n" + bench_text("newport-esp", scan=LINE))
    assert "--sim" in refusal("scan", setup, "--resume", "--out", out)
    assert out.read_bytes() == before
    for _ in range(2):  # the second finds it complete
        with scanned(tmp_path, setup.read_text(), "--resume") as recording:
            assert_whole_line(recording)


def test_a_scan_killed_again_and_again_resumes_to_every_position_once(tmp_path):
    setup = write(tmp_path, bench_text("newport-esp", scan=LINE, x=STAGE % ', settle = "30 ms"'))
    out, chance, family = tmp_path / "scan.h5", random.Random(3), []
    for _ in range(3):
        enough = min(count(out) + chance.randint(1, 9), len(POSITIONS))
        with running(
            "scan", setup, "--sim", "--headless", "--resume", "--out", out, log=tmp_path / "log"
        ) as scan:
            eventually(lambda enough=enough: count(out) >= enough)
            family += scan.children(recursive=True)
            scan.kill()
    with scanned(tmp_path, setup.read_text(), "--resume") as recording:
        assert_whole_line(recording)
    eventually(lambda: all_ended(family), 20)


@pytest.mark.usefixtures("clock")
def test_pausing_at_every_position_gives_the_uninterrupted_scan(tmp_path):
    with rigged(bench_text("newport-esp", scan=LINE)) as (rig, _), Publisher() as publisher:
        geometry, path = rig.start()
        acquire, pauses = rig.acquire, []

        def pause_then_acquire(index, pose):
            frame = acquire(index, pose)
            publisher.commands.put(Command("pause"))
            publisher.commands.put(Command("resume"))
            return frame

        rig.acquire = pause_then_acquire
        with Recorder(tmp_path / "scan.h5", Run(geometry, len(path), path)) as recorder:
            publisher.start(recorder.run)
            publisher.set_status = lambda status: pauses.append(status.state == "paused")
            recorder.finish(Scan(rig, recorder, publisher, Interrupts()).run())
    assert np.count_nonzero(np.diff(pauses)) == 2 * 48
    with insonify.open(tmp_path / "scan.h5") as recording:
        assert_whole_line(recording)


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_mid_move_stops_the_stage_and_the_high_voltage(tmp_path, number):
    stage = '{ axis = 1, limits = "-5mm:100mm", speed = "0.5mm/s", home = true }'
    text = bench_text("newport-esp", "acs-a1580", scan='x = ["0mm", "90mm"]', x=stage).replace(
        "delays = false", ""
    )
    with emulating(parse_setup(text, "", tmp_path)) as (bench, addresses):
        for name, address in addresses.items():
            text = text.replace(f'driver = "{name}"', f'driver = "{name}"\naddress = "{address}"')
        out = tmp_path / "scan.h5"
        with running("scan", write(tmp_path, text), "--headless", "--out", out, log=tmp_path / "log") as scan:
            eventually(lambda: count(out) == 1 and carriages(bench)["x"].moving)
            assert bench.cabling.output.drive is not None
            scan.send_signal(number)
            assert scan.wait(60) == 0
        assert not carriages(bench)["x"].moving
        assert bench.cabling.output.drive is None
    assert count(out) == 1
    assert "--resume" in (tmp_path / "log").read_text()


def test_sim_serves_emulators_to_another_command(tmp_path):
    text, log = bench_text("keysight-infiniivision"), tmp_path / "log"
    with running("sim", write(tmp_path, text), log=log):
        eventually(lambda: "Ctrl-C" in log.read_text())
        address = re.search(r"infiniivision\): (\S+)", log.read_text())[1]
        said = succeeds(
            "doctor", write(tmp_path, bench_text("keysight-infiniivision", address=f'"{address}"'))
        )
    assert "KEYSIGHT" in said.out.upper()
