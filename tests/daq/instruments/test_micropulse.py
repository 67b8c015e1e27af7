"""The driver against a scripted peer, whose bytes are written out here and owe nothing to the emulator."""

import re
import struct

import numpy as np
import pytest

from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.instruments.micropulse import CONVENTIONAL_DRIVER, DRIVER
from insonify_daq.model import Firing, Pulse, Sampling, Transmit
from insonify_daq.options import parse_options

PULSE = Pulse(5e6, 0.6, 0.4e-6)
MATRIX = [Firing(Transmit([element], PULSE), [0, 1]) for element in (0, 1)]
STOPPED = bytes.fromhex("00 00 2d 08 00 00 03 00 00 00")
END = b"\x01\x01"
CODES = [[0x8000 + trace, 0x9000, 0x7000, 0x1A01] for trace in range(4)]


def ascan(test, channel, codes, sweep=1):
    header = struct.pack(
        "<IHBB", 0x1A + 256 * (8 + 2 * len(codes)), test - 1 + 2048 * sweep, 4, channel % 256
    )
    return (
        header[:6] + bytes([4 + 32 * (channel // 256)]) + header[7:] + struct.pack(f"<{len(codes)}H", *codes)
    )


def ascans(sweep=1, first=1):
    return [ascan(256 + trace // 2, first + trace % 2, CODES[trace], sweep) for trace in range(4)]


def extended(kind, line=b"", position=0):
    return struct.pack("<IBBH", 0x2D + 256 * (8 + len(line)), 0x43, kind, position) + line


@pytest.fixture
def bench(scripted_peer):
    drivers = []

    def start(
        replies=(), *, kind=DRIVER, model=5, channels=128, rate=50, greeting=b"", fragment=None, **options
    ):
        identity = bytearray(32)
        identity[:8] = 0x23, 7, channels % 256, 4, model << 4, 1, 2, 4
        identity[9], identity[17], identity[12:16] = rate, 1 + channels // 256, bytes([2, 5, 0, 1])
        script = {"STX 1": STOPPED, "STS -1": bytes(identity), "CALS 0": b"".join(ascans()) + END}
        script |= {"SRST 50": bytes(identity), **dict(replies)}

        def answer(line):
            return bytes(map(int, line.split()[1:])) if line.startswith("OUT") else script.get(line)

        peer = scripted_peer(answer, greeting, fragment)
        peer.script = script
        options = {"window": (2e-6, 2.08e-6), "timeout": 20, **options}
        drivers.append(kind.create(kind.options(address=peer.address, **options)))
        drivers[-1].connect()
        return drivers[-1], peer

    yield start
    for driver in drivers:
        driver.close()


def test_exchange_is_byte_exact(bench):
    driver, peer = bench(gain=30.25, voltage=75, averages=4, filter=(2e6, 10e6), repetition_rate=2000)
    firings, sampling = driver.roles.array.program(MATRIX)
    traces = driver.fire()
    assert re.sub(rb"OUT 21( \d+){17}", b"OUT", peer.received) == (
        b"STX 1\rOUT\rSTS -1\rSRST 50\rECON 0 1 0 0\rDOF 4\rPRF 2000\rPAV 1 2 75\rPAW 1 2 100\r"
        b"TXF 1 0 -1 TXF 1 1 0 RXF 1 0 -1 0 RXF 1 1 0 0 RXF 1 2 0 0 TXN 256 1 RXN 256 1 "
        b"TXF 2 0 -1 TXF 2 2 0 TXN 257 2 RXN 257 1\r"
        b"SWP 1 256 - 257\rGANS 1 121\rGATS 1 100 104\rDLYS 1 0\rFRQS 1 2 1\rAWFS 1 1\rAMPS 1 13 2\rENAS 1\r"
        b"STS -1\rCALS 0\rOUT\r"
    )
    assert sampling == Sampling(50e6, 4, 2e-6)
    assert firings[0].transmit.pulse.peak_delay == pytest.approx(0.45e-6)
    assert traces.samples.dtype == np.uint16
    assert traces.samples.tolist() == CODES
    assert (traces.samples[0] * traces.scale + traces.offset)[:3].tolist() == [0, 4096, -4096]
    assert (traces.unit, traces.clipped) == ("count", False)


def test_report_keeps_what_was_read_back_apart_from_what_was_sent(bench):
    driver, _ = bench()
    driver.program(MATRIX)
    report = driver.report()
    assert "MicroPulse 6, system 7, 128 array" in report.identity
    assert report.settings["sampling_frequency"] == "50 MHz"
    assert (report.unverified["gain"], report.unverified["pulse_width"]) == ("30 dB", "100 ns")
    assert not report.settings.keys() & report.unverified.keys()


def test_firings_come_back_as_they_were_sent(bench):
    driver, peer = bench()
    early = Firing(Transmit([2, 0], PULSE, [-10.4e-9, 20.3e-9]), [1, 0])
    late = Firing(Transmit([0], PULSE, 1.0004e-6), [0])
    (early, late), _ = driver.program([early, late])
    assert early.transmit.delays.tolist() == [0, 31e-9]
    assert late.transmit.delays.tolist() == [1e-6]
    assert early.receivers == (0, 1)
    assert b"TXF 1 3 0 TXF 1 1 31 " in peer.received
    assert b"TXF 2 1 1000 " in peer.received


def test_long_laws_are_split_into_lines_that_fit(bench):
    driver, peer = bench()
    driver.program([Firing(Transmit(range(128), PULSE, 24e-6), range(128))] * 20)
    assert max(map(len, peer.received.split(b"\r"))) <= 1024
    assert peer.received.count(b" 24000") == 20 * 128


@pytest.mark.parametrize("fragment", [None, 1, 7])
@pytest.mark.parametrize(("sweep", "first"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_any_numbering_is_read_in_any_fragments(bench, sweep, first, fragment):
    driver, _ = bench({"CALS 0": b"".join(ascans(sweep, first)) + END}, fragment=fragment)
    driver.program(MATRIX)
    one, two = driver.fire(), driver.fire()
    assert one.samples.tolist() == two.samples.tolist() == CODES
    assert not np.shares_memory(one.samples, two.samples)


def test_channels_past_255_use_the_high_bits(bench):
    driver, _ = bench({"CALS 0": ascan(256, 255, CODES[0]) + ascan(256, 300, CODES[1]) + END}, channels=512)
    driver.program([Firing(Transmit([0], PULSE), [254, 299])])
    assert driver.fire().samples.tolist() == CODES[:2]


@pytest.mark.parametrize("fragment", [None, 3])
@pytest.mark.parametrize("place", range(5))
@pytest.mark.parametrize("notice", [b"\0", bytes.fromhex("2d 0c 00 00 44 00 00 00 1a 1a 1a 1a")])
def test_notices_between_ascans_are_skipped(bench, notice, place, fragment):
    messages = ascans()
    messages.insert(place, notice)
    driver, _ = bench({"CALS 0": b"".join(messages) + END}, fragment=fragment)
    driver.program(MATRIX)
    assert [driver.fire().samples.tolist() for _ in range(2)] == [CODES, CODES]


@pytest.mark.parametrize("code", [0, 0xFFF0, 0xFFFF])
def test_a_sample_at_either_rail_is_flagged(bench, code):
    driver, _ = bench({"CALS 0": b"".join(ascans()[:3]) + ascan(257, 2, [0x8000] * 3 + [code]) + END})
    driver.program(MATRIX)
    assert driver.fire().clipped


def test_stale_bytes_at_connect_are_discarded(bench):
    driver, _ = bench(greeting=ascans()[0][5:] + STOPPED + extended(4) + b"\x15" * 70_000 + ascans()[1])
    driver.program(MATRIX)
    assert driver.fire().samples.tolist() == CODES


@pytest.mark.parametrize("place", [0, 2, 4])
@pytest.mark.parametrize(
    ("message", "words"),
    [
        (b"\x06\x05", "did not understand a command, at character 5"),
        (b"\x06\x83", "refused a command's parameter"),
        (extended(1, b"CALS 0"), "does not know the command 'CALS 0'"),
        (extended(4), "overheating"),
        (extended(5), "high-voltage supply"),
        (extended(77), "unknown type 77"),
        (b"\x29\x00\x00\x00", "overloaded element"),
        (b"\x2a\x05\x00\x00\x00", "overloaded element"),
    ],
)
def test_error_in_place_of_data_is_explained_and_the_next_frame_is_right(bench, message, words, place):
    driver, peer = bench({"CALS 0": b"".join(ascans()[:place]) + message})
    driver.program(MATRIX)
    with pytest.raises(InstrumentError, match=words) as raised:
        driver.fire()
    assert not isinstance(raised.value, PassingFaultError)
    peer.script["CALS 0"] = b"".join(ascans()) + END
    assert driver.fire().samples.tolist() == CODES


def test_refused_setting_names_the_command_and_nothing_can_be_fired(bench):
    driver, peer = bench({"PAV 1 2 100": extended(2, b"DOF 4 PAV 1 2 100 PRF 5", 14)})
    with pytest.raises(InstrumentError, match="out of its limits in 'PAV 1 2 100'"):
        driver.program(MATRIX)
    with pytest.raises(InstrumentError, match="no firings loaded"):
        driver.fire()
    del peer.script["PAV 1 2 100"]
    driver.program(MATRIX)
    assert driver.fire().samples.tolist() == CODES


A, B, C, D = ascans()


@pytest.mark.parametrize(
    "reply",
    [b"", A + B + C[:11], A + B + C + D, A + B + D + END, A + C + B + D + END, C + D + A + B + END,
     A + B + C + D + D + END, A + b"\x77" + B, A + b"\x1a\xff\xff\xff" + B, ascan(256, 1, [1, 2]) + END,
     2 * (A + B + C + D + END)],
    ids=["silence", "cut", "no end", "missing", "swapped", "wrong test", "extra", "junk", "huge", "short",
         "stale"],
)  # fmt: skip
def test_damaged_frame_is_a_passing_fault_and_its_late_rest_is_never_used(bench, clock, reply):
    driver, peer = bench({"CALS 0": reply}, timeout=10)
    driver.program(MATRIX)
    with pytest.raises(PassingFaultError), clock.hurried(once=lambda: b"CALS 0" in peer.received):
        driver.fire()
    peer.send(b"".join(ascan(256 + n // 2, 1 + n % 2, [9] * 4) for n in range(4)) + END)
    peer.script["CALS 0"] = A + B + C + D + END
    assert driver.fire().samples.tolist() == CODES


def test_make_safe_reconnects_after_a_lost_link(bench):
    driver, peer = bench()
    driver.program(MATRIX)
    peer.hang_up()
    with pytest.raises(PassingFaultError, match="Lost the link"):
        driver.fire()
    peer.received.clear()
    driver.make_safe()
    assert peer.connections == 2
    assert peer.received.startswith(b"STX 1\r")


def test_another_kind_of_device_fails_to_connect(bench):
    with pytest.raises(PassingFaultError, match="No complete reply"):
        bench({"STX 1": b"-113, Undefined header\n"}, timeout=0.1)


def test_there_is_no_default_address():
    driver = DRIVER.create(DRIVER.options())
    with pytest.raises(InputError, match="no address"):
        driver.connect()
    driver.make_safe()
    driver.close()


@pytest.mark.parametrize(
    ("setup", "words"),
    [
        ({"model": 2, "channels": 0}, "no array channels"),
        ({"model": 3, "sampling_frequency": 80e6, "window": (0, 1e-6)}, "LTPA cannot sample"),
        ({"model": 0, "window": (0, 61e-6)}, "at most 3000"),
        ({"channels": 1}, "needs 2 channels"),
        ({"rate": 100}, "reports 100 MHz"),
    ],
)
def test_limits_of_the_connected_model_are_enforced(bench, setup, words):
    with pytest.raises((InputError, InstrumentError), match=words):
        bench(**setup)[0].program(MATRIX)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("address", "a b", "host:port"),
        ("sampling_frequency", "20 MHz", "Choose from: 10 MHz, 25 MHz"),
        ("gain", "70.25 dB", "0 dB to 70 dB"),
        ("gain", "-0.25 dB", "0 dB to 70 dB"),
        ("gain", "30.1 dB", "steps of 0.25 dB"),
        ("voltage", "225 V", "50 V to 200 V"),
        ("voltage", "110 V", "steps of 25 V"),
        ("pulse_width", "18 ns", "20 ns to 500 ns"),
        ("pulse_width", "97 ns", "steps of 2 ns"),
        ("window", "-1us:5us", "between 0 s and 1.92 ms"),
        ("window", "1.9ms:2ms", "between 0 s and 1.92 ms"),
        ("window", "4.01us:8.01us", '"4us:8.02us"'),
        ("window", "0us:160.02us", "8001 samples"),
        ("filter", "1MHz:5MHz", "750 kHz:5 MHz"),
        ("averages", 3, "1, 2, 4"),
        ("averages", 512, "1, 2, 4"),
        ("repetition_rate", "56 kHz", "1 Hz to 55 kHz"),
        ("repetition_rate", "1.5 Hz", "steps of 1 Hz"),
        ("timeout", "0 s", "greater than 0"),
    ],
)
def test_setting_out_of_range_or_off_step_is_refused(key, value, words):
    with pytest.raises(InputError, match=f"{key}.*{words}"):
        parse_options(DRIVER.options, {key: value}, "array")


def test_settings_at_their_limits_are_accepted():
    typed = {"gain": "70 dB", "voltage": "200 V", "pulse_width": "0.5 us", "window": "1760us:1920us"}
    options = parse_options(DRIVER.options, {**typed, "filter": "750kHz:5MHz"}, "array")
    assert options.window_samples == (88_000, 96_000)


@pytest.mark.parametrize(
    ("firings", "words"),
    [
        ([], "1 to 1024"),
        (MATRIX * 513, "1 to 1024"),
        ([Firing(Transmit([0, 1], PULSE, weights=[1, 0.5]), [0])], "weights of 1"),
        ([Firing(Transmit([0, 1], PULSE, [-1e-6, 24.001e-6]), [0])], "25.001 µs"),
        ([Firing(Transmit([], PULSE), [0])], "one firing element"),
        ([Firing(Transmit([0, 0], PULSE), [0])], "named once"),
        ([Firing(Transmit([0], PULSE), [])], "one receiving element"),
        ([Firing(Transmit([0], PULSE), [-1])], "numbered from 0"),
        ([Firing(Transmit([0], Pulse(0.5e6)), [0])], "Give a pulse_width"),
        ([Firing(Transmit([0], PULSE), range(1024))] * 1024, "GiB"),
    ],
)
def test_impossible_firings_are_refused_before_anything_is_sent(firings, words):
    with pytest.raises(InputError, match=words):
        DRIVER.create(DRIVER.options()).program(firings)


def test_conventional_exchange_is_byte_exact(bench):
    options = {"transmit_channel": 2, "receive_channel": 3, "damping": 51, "voltage": 300, "averages": 8}
    driver, peer = bench({"CAL 1": ascan(1, 0, CODES[0], 0)}, kind=CONVENTIONAL_DRIVER, filter=7, **options)
    driver.set_up(PULSE)
    driver.arm()
    driver.trigger(8)
    traces = driver.read()
    assert re.sub(rb"OUT 21( \d+){17}", b"OUT", peer.received) == (
        b"STX 1\rOUT\rSTS -1\rSRST 50\rECON 0 1 0 0\rDOF 4\rPRF 5000\rNUM 1\rPSV 2 300\rPDW 2 7 100\r"
        b"TXN 1 2\rRXN 1 3\rGAN 1 120\rGAT 1 100 104\rDLY 1 0\rFRQ 1 7 1\rAWF 1 1\rAMP 1 3 3\rENA 1\r"
        b"STS -1\rCAL 1\rOUT\r"
    )
    assert (traces.samples.tolist(), traces.sampling) == (CODES[:1], Sampling(50e6, 4, 2e-6))
    for wrong in (ascan(2, 0, CODES[0], 0), ascan(1, 0, [1, 2], 0), b"\x1a\x04\0\0"):
        peer.script["CAL 1"] = wrong
        with pytest.raises(PassingFaultError, match="wrong A-scan"):
            driver.trigger(8)


def test_conventional_voltage_that_the_model_lacks_is_refused(bench):
    with pytest.raises(InputError, match="200 V at most"):
        bench(kind=CONVENTIONAL_DRIVER, model=3, filter=1, voltage=225)
