import warnings

import pytest

from insonify_daq.errors import InstrumentError
from serial_stages import StageBench, go


@pytest.fixture
def bench():
    with StageBench("newport") as bench:
        yield bench


def test_it_answers_as_a_real_controller_was_captured_to(bench):
    heard = bench.exchange(b"VE?\r01SN?\r01MD\r01TP\r01MO?\r1PA1.5\rTE?\r", b"113\r\n")
    assert heard == b"ESP300 Version 3.08 09/09/02\r\n2\r\n1\r\n0.00000\r\n0\r\n113\r\n"


@pytest.mark.parametrize("unit", [3, 4, 5, 6])
def test_the_controllers_unit_is_honoured(bench, unit):
    bench.exchange(b"1SN%d\rTE?\r" % unit, b"\n")
    assert go(bench.homed()[1], 0.0254) == pytest.approx(0.0254)
    assert bench.bench.pose.x == pytest.approx(0.0254)


@pytest.mark.parametrize(("unit", "name"), [(0, "encoder counts"), (7, "degree")])
def test_a_unit_that_is_no_length_is_refused(bench, unit, name):
    bench.exchange(b"1SN%d\rTE?\r" % unit, b"\n")
    with pytest.raises(InstrumentError, match=name):
        bench.connect()


def test_old_errors_are_not_blamed_on_a_new_move(bench):
    bench.exchange(b"1XX\r9TP\r1PA1\rVE?\r", b"\n")
    assert go(bench.homed()[1], 0.002) == pytest.approx(0.002)


def test_pymeasure_drives_the_emulator(bench):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns that it does not know whether the device speaks SCPI
        esp = pytest.importorskip("pymeasure.instruments.newport").ESP300(
            f"TCPIP::127.0.0.1::{bench.port}::SOCKET",
            visa_library="@py",
            timeout=60_000,
            write_termination="\r",
            read_termination="\r\n",
        )
    try:
        esp.x.position = 1.5
        assert esp.error == 113
        esp.x.enable()
        esp.x.home()
        esp.x.wait_for_stop()
        esp.x.position = 12.5
        esp.x.wait_for_stop()
        assert (esp.x.position, esp.x.units, esp.y.units, esp.errors) == (12.5, "millimeter", "degree", [])
        assert bench.bench.pose.x == pytest.approx(0.0125)
    finally:
        esp.adapter.close()
