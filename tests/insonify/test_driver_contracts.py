"""One suite over every driver of each role, against its emulator on the shared bench."""

import socket

import numpy as np
import pytest

from benches import PROBE, bench_text, drivers_with, rigged, roles_of, timing_errors
from insonify import InsonifyError
from insonify.plugins.registry import registry
from insonify_daq.model import Pose
from insonify_daq.options import parse_options
from insonify_daq.text import parse_toml
from insonify_sim.cabling import PulserOutput

WITHIN = 30e-9  # 0.02 mm of water
RECEIVERS = PROBE.replace(
    '"single"', '"pitch-catch"\nelements = 4\noffset = "3 mm"\npitch = "3 mm"\nwidth = "0.1 mm"'
)
EVERY_DRIVER = sorted(registry().drivers)
SIGNAL_PATH = sorted({*drivers_with("pulser"), *drivers_with("digitiser")})

pytestmark = pytest.mark.usefixtures("clock")


@pytest.fixture(autouse=True)
def quick_grbl(monkeypatch):
    monkeypatch.setattr("insonify_daq.instruments.stages.grbl.driver.STATUS_INTERVAL", 0.002)


def bench_for(name, **more):
    roles = roles_of(name)
    array = PROBE.replace('"single"', '"linear"\nelements = 3\npitch = "1 mm"\nwidth = "0.1 mm"')
    probe = RECEIVERS if roles.switch else array if roles.array else PROBE
    return bench_text(name, probe=probe, **more)


@pytest.mark.parametrize("name", EVERY_DRIVER)
def test_it_has_no_default_address_and_names_one_that_does_not_answer(name):
    driver = registry().drivers[name]
    options = parse_options(driver.options, parse_toml(driver.example, name), name)
    if "address" not in driver.options.model_fields:
        assert not driver.create(options).report().identity
        return
    with pytest.raises(InsonifyError, match="address"):
        driver.create(options).connect()
    with rigged(bench_for(name)) as (rig, _), socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        working, port = rig._connections[name].options.address, str(closed.getsockname()[1])
        dead = driver.create(options.model_copy(update={"address": f"{working.rsplit(':', 1)[0]}:{port}"}))
        with pytest.raises(InsonifyError, match=port):
            dead.connect()
        dead.close()


@pytest.mark.parametrize("name", EVERY_DRIVER)
def test_connecting_and_reporting_neither_fires_nor_moves(name):
    with rigged(bench_for(name)) as (rig, bench):
        instrument = rig.instruments[name].role
        for _ in range(2):
            instrument.connect()
            report = instrument.report()
            instrument.close()
        assert report.identity or report.settings or report.unverified
        assert all(carriage.moves == 0 for carriage in bench.carriages.values())
        if instrument.roles.pulser and name != "hand-set":
            assert bench.cabling.output.drive is None or not (
                bench.cabling.output.rate or bench.cabling.triggers()
            )


@pytest.mark.parametrize("name", [*SIGNAL_PATH, *drivers_with("array"), *drivers_with("switch")])
def test_every_trace_has_its_echo_where_the_geometry_says_and_is_new(name):
    with rigged(bench_for(name)) as (rig, _):
        geometry, _ = rig.start()
        first, second = rig.acquire(0, None), rig.acquire(1, None)
        expected = rig._source.expected()[1]
    assert max(timing_errors(first).max(), timing_errors(second).max()) < WITHIN
    assert first.samples.dtype.kind in "iu"
    assert not first.clipped
    assert (first.samples != second.samples).any(axis=1).all()
    assert expected.count == pytest.approx(geometry.sample_count, rel=0.3)


@pytest.mark.parametrize("name", drivers_with("pulser"))
def test_a_pulser_ends_switched_off_or_the_operator_is_told(name, caplog):
    with rigged(bench_for(name)) as (rig, bench):
        rig.start()
        rig.acquire(0, None)
        rig.shut_down()
        output = bench.cabling.output
    assert (output.drive is None and not output.rate) or "off" in caplog.text


@pytest.mark.parametrize("name", drivers_with("digitiser"))
def test_a_digitiser_averages_noise_down_and_tells_of_clipping(name):
    noise = []
    for averages in (1, 16):
        with rigged(bench_for(name, averages=averages)) as (rig, _):
            rig.start()
            frame = rig.acquire(0, None)
        noise.append(frame.volts()[0, frame.times > 35e-6].std())
    assert noise[1] < noise[0] / 2
    with rigged(bench_for(name, amplitude=1e4)) as (rig, _):
        rig.start()
        assert rig.acquire(0, None).clipped


@pytest.mark.parametrize("name", [name for name in drivers_with("digitiser") if not roles_of(name).pulser])
def test_without_a_trigger_there_is_an_error_and_no_frame(name, clock):
    with rigged(bench_for(name, timeout='"20 s"', scan="retries = 0")) as (rig, bench):
        rig.start()
        bench.cabling.output = PulserOutput()
        with pytest.raises(InsonifyError, match=f"^{name}: .*trigger"), clock.hurried():
            rig.acquire(0, None)


@pytest.mark.parametrize("name", drivers_with("axes"))
def test_an_axis_puts_the_probe_where_it_says(name):
    with rigged(bench_for(name, scan='x = ["1mm", "7.5mm", "3mm"]')) as (rig, bench):
        for index, pose in enumerate(rig.start()[1]):
            frame = rig.acquire(index, pose)
            assert frame.pose.x == pytest.approx(pose.x, abs=5e-6)
            assert bench.pose.x == pytest.approx(frame.pose.x, abs=5e-6)
            assert timing_errors(frame).max() < WITHIN
        with pytest.raises(InsonifyError, match="limits"):
            rig.acquire(3, Pose(x=1.0))
        assert rig.acquire(3, Pose(x=2e-3)).pose.x == pytest.approx(2e-3, abs=5e-6)


FAULTS = [(name, kind) for name in EVERY_DRIVER for kind in registry().emulators[name].faults]


@pytest.mark.parametrize(("name", "kind"), FAULTS)
def test_a_fault_is_outlived_or_ends_the_scan_and_never_gives_a_wrong_trace(name, kind):
    if roles_of(name).array:  # its first frame compiles kernels, which must not count against a short timeout
        with rigged(bench_for(name, timeout='"120 s"')) as (rig, _):
            rig.start()
            rig.acquire(0, None)
    stage = "" if roles_of(name).axes else "newport-esp"
    fault = f'faults = [{{ instrument = "{name}", kind = "{kind}", after = 3 }}]'
    text = bench_for(name, scan='x = "3mm:9mm:1mm"', simulator=fault, timeout='"1.5 s"')
    if stage:
        text += f'[instruments.stage]\ndriver = "{stage}"\n' + registry().drivers[stage].example
    frames, ended = [], None
    with rigged(text) as (rig, bench):
        try:
            for index, pose in enumerate(rig.start()[1]):
                frames.append(rig.acquire(index, pose))
                assert bench.pose.x == pytest.approx(frames[-1].pose.x, abs=5e-6)
        except InsonifyError as error:
            ended = str(error)
    assert all(timing_errors(frame).max() < WITHIN for frame in frames)
    assert len({trace.tobytes() for frame in frames for trace in frame.samples}) == sum(
        len(f.samples) for f in frames
    )
    if not stage and kind in ("limit-switch", "reset"):
        assert ended.startswith(f"{name}: ")
        assert 0 < len(frames) < 7
    else:
        assert ended is None
        assert np.allclose([frame.pose.x for frame in frames], np.arange(3, 10) * 1e-3, atol=5e-6)
