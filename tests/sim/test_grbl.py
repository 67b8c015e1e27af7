import time

import pytest

from insonify_daq.errors import InputError, InstrumentError
from insonify_daq.instruments.links.serial import SerialLink
from serial_stages import StageBench, go, home

NO_SWITCHES = {"home": False, "origin": "0mm", "limits": "0mm:50mm"}


@pytest.fixture
def bench():
    with StageBench("grbl") as bench:
        yield bench


def test_it_locks_homes_and_goes_silent_as_the_firmware_does(bench):
    heard = bench.exchange(b"G0 X-10\n$H\nG21 G90 G53 G0 X-10\nG4 P0.01\n?G53 G0 X5\n?", b"continue]\r\n")
    assert heard == (
        b"\r\nGrbl 1.1h ['$' for help]\r\n[MSG:'$H'|'$X' to unlock]\r\nerror:9\r\nok\r\nok\r\nok\r\n"
        b"<Idle|MPos:-10.000,-1.000,-1.000|FS:0,0|WCO:0.000,0.000,0.000>\r\n"
        b"ALARM:2\r\n[MSG:Reset to continue]\r\n"
    )
    assert bench.connect(timeout="1.5s")[1].is_referenced() is False


def test_a_board_that_reboots_on_opening_is_waited_for_and_unreferenced(bench):
    stage, x = bench.homed()
    bench.emulator.reboots_on_open, bench.emulator.boot_time = True, 0.5
    stage.connect()
    assert x.is_referenced() is False
    home(x)
    assert go(x, 0.01) == pytest.approx(bench.bench.pose.x)


def test_without_homing_a_zero_must_be_accepted_and_a_reset_is_still_noticed():
    with StageBench("grbl", x=NO_SWITCHES) as bench:
        assert bench.connect()[1].is_referenced() is False
        stage, x = bench.connect(accept_power_on_zero=True)
        assert x.is_referenced() is None
        with pytest.raises(InstrumentError, match="not enabled"):
            x.start_homing()
        assert go(x, 0.01) == pytest.approx(bench.bench.pose.x)
        stage.connect()
        assert x.is_referenced() is None
        stage.close()
        bench.emulator.power_cycle()  # nobody hears its banner
        time.sleep(0.05)
        stage.connect()
        assert x.is_referenced() is False
        with pytest.raises(InstrumentError, match="position is lost"):
            go(x, 0.02)


def test_inches_left_by_another_program_are_honoured(bench):
    bench.exchange(b"$13=1\n$H\nG20G91\n?", b">\r\n")
    assert go(bench.connect()[1], 0.02) == pytest.approx(0.02, abs=2e-6)
    assert bench.bench.pose.x == pytest.approx(0.02)


def test_work_positions_are_refused(bench):
    bench.exchange(b"$10=0\n", b"ok\r\n")
    with pytest.raises(InstrumentError, match=r"\$10=1"):
        bench.connect()


def test_a_soft_limit_alarm_does_not_block_the_next_move(bench):
    stage, x = bench.homed()
    stage.settings[20] = 0  # so that the driver does not see it coming
    with pytest.raises(InstrumentError, match="soft limits"):
        x.start_move(0.005)
    assert go(x, 0.01) == pytest.approx(bench.bench.pose.x)


def test_status_is_asked_for_five_times_a_second_at_most(bench, monkeypatch):
    asked, write = [], SerialLink.write

    def spy(link, data, timeout):
        if data == b"?":
            asked.append(time.time())
        write(link, data, timeout)

    monkeypatch.setattr(SerialLink, "write", spy)
    _, x = bench.homed()
    for target in (0.001, 0.002, 0.003):
        go(x, target)
    assert len(asked) == 4
    assert asked[-1] - asked[0] > 0.55


def test_axes_home_together_or_not_at_all(bench):
    with pytest.raises(InputError, match="together"):
        bench.connect(y={"limits": "-9mm:-1mm"})
