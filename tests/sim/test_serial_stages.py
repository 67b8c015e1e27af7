"""Each stage's driver against its emulator. The truth is where the bench says that the probe is."""

import math
import time
from contextlib import ExitStack

import pytest

from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.options import parse_options
from insonify_sim.emulators.server import LoopbackServer
from serial_stages import KINDS, StageBench, finish, go, home
from terminals import pseudo_terminal


@pytest.fixture(params=KINDS)
def start(request, monkeypatch):
    monkeypatch.setattr("insonify_daq.instruments.stages.grbl.driver.STATUS_INTERVAL", 0.01)
    monkeypatch.setattr("insonify_sim.emulators.stages.newport_esp.SILENCE_AFTER_LIMIT", 0.1)
    with ExitStack() as stack:
        yield lambda **changes: stack.enter_context(StageBench(request.param, **changes))


def test_connecting_moves_nothing_and_knows_that_it_is_unreferenced(start):
    bench = start()
    stage, x = bench.connect()
    assert stage.report().identity
    assert (x.is_referenced(), x.position(), x.is_moving()) == (False, 0, False)
    with pytest.raises(InstrumentError, match=r"(?i)hom"):
        go(x, 0.01)
    assert bench.carriage.moves == 0


@pytest.mark.parametrize("terminal", [False, True])
def test_the_probe_is_where_the_driver_says(start, terminal):
    bench = start()
    with ExitStack() as stack:
        port = stack.enter_context(pseudo_terminal(bench.emulator.address)) if terminal else None
        stage, _ = bench.connect(port)
        for name, axis in stage.roles.axes.items():
            home(axis)
            assert axis.is_referenced()
            for target in (0.0123457, 0.04, 0.001) if name == "x" else (math.pi, -1.0):
                read = go(axis, target)
                assert read == pytest.approx(getattr(bench.bench.pose, name), abs=1e-8)
                assert read == pytest.approx(target, abs=5e-6)
        assert go(stage.roles.axes["x"], 0.01234567) != pytest.approx(0.01234567, abs=1e-9)
        stage.make_safe()
        stage.close()


def test_a_refused_move_does_not_block_the_next(start):
    _, x = start().homed()
    with pytest.raises(InstrumentError, match="refused"):
        x.start_move(x.travel()[1] + 0.01)
    assert go(x, 0.01) == pytest.approx(0.01)


@pytest.mark.parametrize("delays", [False, True])
@pytest.mark.parametrize(("kind", "words"), [("limit-switch", "limit switch"), ("reset", "reset")])
def test_a_move_that_is_cut_short_is_a_lasting_fault(start, kind, words, delays):
    bench = start(delays=delays)
    stage, x = bench.homed()
    bench.faults.add(kind)
    with pytest.raises(InstrumentError, match=words) as caught:
        go(x, 0.004)
    assert not isinstance(caught.value, PassingFaultError)
    stage.make_safe()
    if kind == "reset":
        stage.close()
        stage, x = bench.connect()
        assert x.is_referenced() is False
    home(x)
    assert go(x, 0.001) == pytest.approx(bench.bench.pose.x)


def test_a_reset_between_moves_is_noticed(start):
    bench = start()
    _, x = bench.homed()
    go(x, 0.01)
    bench.emulator.power_cycle()
    time.sleep(0.02)
    for use in (x.position, lambda: go(x, 0.02)):
        with pytest.raises(InstrumentError, match="reset"):
            use()
    assert x.is_referenced() is False
    assert bench.bench.pose.x == pytest.approx(0.01)


@pytest.mark.parametrize("delays", [False, True])
@pytest.mark.parametrize("kind", ["stale-reply", "dropped-connection"])
def test_a_passing_fault_keeps_the_position(start, kind, delays):
    bench = start(delays=delays)
    stage, x = bench.homed()
    go(x, 0.001)
    bench.faults.add(kind)
    for target in (0.003, 0.005):
        try:
            read = go(x, target)
        except PassingFaultError:
            stage.close()
            stage.connect()
            assert x.is_referenced()
            read = go(x, target)
        assert (read, bench.bench.pose.x) == pytest.approx((target, target))
    assert bench.faults.injected[kind] == 1


def test_a_new_process_finds_the_position_kept(start):
    bench = start()
    stage, x = bench.homed()
    x.start_move(x.options.origin + 0.02)
    stage.close()
    _, x = bench.connect()
    assert x.is_referenced() is not False
    assert x.position() - x.options.origin == pytest.approx(0.02)


@pytest.mark.parametrize("closed", [False, True])
def test_making_safe_stops_the_move_and_keeps_the_position(start, closed):
    bench = start(delays=True, x={"speed": "1mm/s"})
    stage, x = bench.homed()
    x.start_move(x.options.origin + 0.04)
    assert x.is_moving()
    if closed:
        stage.close()
    stage.make_safe()
    assert not bench.carriage.moving
    stage.connect()
    assert x.is_referenced()
    assert x.position() == pytest.approx(bench.carriage.position, abs=3e-6)


def test_an_interrupted_homing_is_no_reference(start):
    bench = start(delays=True)
    stage, x = bench.connect()
    bench.carriage.move_to(-0.14, 1e9)
    x.start_homing()
    stage.make_safe()
    assert not bench.carriage.moving
    assert x.is_referenced() is False
    stage.close()
    assert bench.connect()[1].is_referenced() is False


def test_too_high_a_speed_is_refused(start):
    bench = start(x={"speed": "3m/s"})
    with pytest.raises(InstrumentError, match="speed"):
        go(bench.homed()[1], 0.01)
    assert bench.bench.pose.x != pytest.approx(0.01)


def test_a_move_takes_its_time(start):
    _, x = start(delays=True).homed()
    began, here = time.perf_counter(), x.position()
    x.start_move(here - 0.1 * x.options.speed)
    finish(x)
    assert time.perf_counter() - began > 0.099


@pytest.mark.parametrize("kind", KINDS)
def test_wrong_tables_are_explained(kind):
    driver = KINDS[kind][0]
    axis = {"limits": "0mm:5mm"} | ({"microstep_size": "1um"} if kind == "zaber" else {})
    twin = axis | ({"letter": "X"} if kind == "grbl" else {})
    for table, words in [
        ({}, "at least one axis"),
        ({"x": axis, "y": twin}, "x and y are both"),
        ({"x": axis, "address": "loop://"}, "not a serial address"),
    ]:
        with pytest.raises(InputError, match=words):
            parse_options(driver.options, table, "stage")
    stage = driver.create(parse_options(driver.options, {"x": axis}, "stage"))
    assert stage.make_safe() is None
    with pytest.raises(InputError, match="no address"):
        stage.connect()


@pytest.mark.parametrize("other", KINDS)
def test_another_instrument_is_named(other):
    def serve(connection):
        while connection.receive():
            connection.send(b"ACME 9000\r\n")

    server = LoopbackServer(serve)
    try:
        with StageBench(other, timeout="1s") as bench, pytest.raises(InstrumentError, match="ACME 9000"):
            bench.connect(f"socket://{server.address}")
    finally:
        server.close()
