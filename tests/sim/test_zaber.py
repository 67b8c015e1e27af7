import pytest

from insonify_daq.errors import InstrumentError, PassingFaultError
from serial_stages import StageBench


@pytest.fixture
def bench():
    with StageBench("zaber") as bench:
        yield bench


def test_replies_have_the_documented_form(bench):
    sent = b"/1 1 home\n/1 1\n/1 1 04 move abs 1000:EC\n/1 1 08 move abs 999999:53\n"
    assert bench.exchange(sent, b"BADDATA\r\n") == (
        b"@01 1 OK BUSY WR 0\r\n@01 1 OK IDLE -- 0\r\n@01 1 04 OK BUSY -- 0\r\n@01 1 08 RJ IDLE -- BADDATA\r\n"
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [({"resolution": 32}, "64 microsteps per step"), ({"device": 2}, "rotary"), ({"axis": 2}, "BADAXIS")],
)
def test_a_stage_that_is_not_as_described_is_refused(bench, change, words):
    with pytest.raises(InstrumentError, match=words):
        bench.connect(x=bench.table["x"] | change, azimuth=None)


def test_an_absent_device_is_named(bench):
    with pytest.raises(PassingFaultError, match="Device 7 did not answer"):
        bench.connect(x=bench.table["x"] | {"device": 7}, timeout="1s")


def test_only_a_microstep_size_that_was_read_counts_as_verified(bench):
    report = bench.connect()[0].report()
    assert list(report.unverified) == ["x.microstep_size"]
    assert "azimuth.microstep_size" in report.settings


def test_zaber_motion_drives_the_emulator(bench):
    zaber = pytest.importorskip("zaber_motion")
    from zaber_motion.ascii import Connection

    with Connection.open_tcp("127.0.0.1", bench.port) as connection:
        connection.default_request_timeout = 60_000
        axis = connection.get_device(1).get_axis(1)
        assert axis.warnings.get_flags() == {"WR"}
        axis.home()
        axis.move_absolute(64000)
        with pytest.raises(zaber.MotionLibException, match="BADDATA"):
            axis.move_absolute(99_999_999)
        assert axis.get_position() == 64000
    assert bench.bench.pose.x == pytest.approx(0.01)
