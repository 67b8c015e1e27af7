"""The emulator against raw bytes."""

import socket
import threading
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest

from insonify_daq.scan.probe import Probe
from insonify_sim import Bench, FaultPlan
from insonify_sim.emulators.micropulse import EMULATOR, firing

PROBE = Probe(kind="linear", elements=2, pitch=1e-3, center_frequency=5e6)
STATUS = b"\x15\x07" + bytes(12) + b"\xff" * 4
STOPPED = bytes.fromhex("2d 08 00 00 03 00 00 00")
SETUP = (
    "DOF 4 PRF 55000\r\nTXF 1 0 -1 TXF 1 1 0 RXF 1 0 -1 0 RXF 1 2 0 0 RXF 1 1 0 0 TXN 256 1 RXN 256 1\r"
    "txf 2 2 Ah  TXN 101h 2 RXN 257 1 # the second element\r"
    "SWP 1 256 - 257 GATS 1 100 104 AWFS 1 1 AMPS 1 13"
)


class KnownSample:
    """Gives element e the volts (e + 1) * (0, 1/8, -1/8, 0, ...), and keeps what it was asked."""

    def __init__(self):
        self.asked, self.free = [], threading.Event()
        self.free.set()

    def prepare(self, acquisition):
        self.asked.append(acquisition)
        self.free.wait(30)
        receivers = np.array([element for shot in acquisition.shots for element in shot.receivers])
        axis = acquisition.sampling
        ticks = round(axis.start_time * axis.frequency) + np.arange(axis.count)
        volts = np.outer(receivers + 1, np.take([0, 1 / 8, -1 / 8, 0], ticks % 4))
        return lambda clock: volts.astype(np.float32)


class Client:
    def __init__(self, address):
        host, port = address.split(":")
        self.socket = socket.create_connection((host, int(port)), 60)

    def send(self, line):
        self.socket.sendall(line.encode("latin-1") + b"\r")

    def until(self, marker):
        data = b""
        while not data.endswith(marker):
            data += (more := self.socket.recv(2**16))
            assert more
        return data.removesuffix(marker)

    def ask(self, line):
        self.send(line + "\rSTA 7")
        return self.until(STATUS)

    def codes(self, line, count=4):
        return np.frombuffer(self.ask(line), "<u2").reshape(-1, 4 + count)[:, 4:].astype(int)

    def close(self):
        self.socket.close()


@pytest.fixture
def client(monkeypatch):
    monkeypatch.setattr(firing, "NOISE", 0)
    with ExitStack() as stack:
        sample = KnownSample()
        emulator = stack.enter_context(closing(EMULATOR.start(Bench(PROBE, sample), {}, FaultPlan())))
        client = stack.enter_context(closing(Client(emulator.address)))
        client.sample, client.emulator = sample, emulator
        assert client.ask(SETUP) == b""
        yield client


def test_full_matrix_is_byte_exact(client):
    assert client.ask("CALS 0") == bytes.fromhex(
        "1a 10 00 00 ff 08 04 01  00 80 00 90 00 70 00 80"
        "1a 10 00 00 ff 08 04 02  00 80 00 a0 00 60 00 80"
        "1a 10 00 00 00 09 04 01  00 80 00 90 00 70 00 80"
        "1a 10 00 00 00 09 04 02  00 80 00 a0 00 60 00 80  01 01"
    )
    assert client.ask("CALS 1") + b"\x01\x01" == client.ask("CAL 0")
    assert client.ask("DOF 1 AMP 257 3 CAL 257") == bytes.fromhex("1a 0c 00 00 00 01 01 00  80 98 68 80")


def test_conventional_test_is_byte_exact_and_hears_only_its_own_channel(client):
    client.ask("NUM 1 PSV 1 300 PDW 1 7 222 TXN 1 1 RXN 1 1 GAT 0 100 104 AWF 1 1 FRQ 1 12 1")
    ascan = bytes.fromhex("1a 10 00 00 00 00 04 00  00 80 00 90 00 70 00 80")
    assert client.ask("CAL 1") == ascan
    assert client.ask("DISS 1 CAL 0") == ascan + b"\x01\x01"
    drive = client.sample.asked[0].drive
    assert (drive.volts, drive.step) == ((300,), pytest.approx(222e-9))
    for elsewhere in ("RXN 1 2", "RXN 1 1 TXN 1 2"):
        assert client.codes(f"{elsewhere} CAL 1").tolist() == [[32768] * 4]


def test_reset_answers_with_the_identity_and_clears_the_settings(client):
    assert client.ask("STS -1")[7] == 4
    identity = client.ask("RST 50")
    assert (len(identity), identity[0], identity[4] >> 4, identity[7], identity[9]) == (32, 0x23, 5, 1, 50)
    assert identity[2] + 256 * (identity[17] - 1) == 128
    assert client.ask("SRST 0") == identity
    assert client.ask("CALS 0") == b"\x01\x01"


def test_settings_reach_the_sample(client):
    client.ask("PAV 5 5 150 PAW 1 2 80 FRQS 0 3 1 DLYS 1 50 CALS 1")
    (asked,) = client.sample.asked
    assert [(shot.transmitters, shot.delays, shot.receivers) for shot in asked.shots] == [
        ((0,), (0.0,), (0, 1)),
        ((1,), (1e-8,), (0, 1)),
    ]
    assert (asked.drive.volts, asked.drive.step) == ((150,), pytest.approx(80e-9))
    assert (asked.sampling.start_time, asked.sampling.frequency, asked.sampling.count) == (1.5e-6, 100e6, 4)
    assert asked.response.passband == (0.75e6, 5e6)


def test_law_is_latched_when_it_is_attached(client):
    client.ask("TXF 1 1 -1 TXF 1 2 500 CAL 256")
    client.ask("TXN 256 1 CAL 256")
    assert [asked.shots[0].transmitters for asked in client.sample.asked] == [(0,), (1,)]


@pytest.mark.parametrize(
    ("setting", "codes"),
    [
        ("GAN 256 24", [32768, 32768 + 8173, 32768 - 8173, 32768]),
        ("GAN 256 80", [32768, 65535, 0, 32768]),
        ("AWF 256 0", [0, 8192, 8192, 0]),
        ("AWF 256 2", [0, 8192, 0, 0]),
        ("AWF 256 3", [0, 0, 8192, 0]),
        ("RXF 1 1 0 -24 RXN 256 1", [32768, 32768 + 2053, 32768 - 2053, 32768]),
        ("RXF 1 1 10 0 RXN 256 1", [32768, 32768, 32768 + 4096, 32768 - 4096]),
        ("RXF 2 100 0 0 RXN 256 2", [32768] * 4),
    ],
)
def test_gain_rectifier_and_receive_law_shape_the_samples(client, setting, codes):
    assert client.codes(f"{setting} CAL 256")[0].tolist() == codes


def test_noise_is_fresh_and_falls_with_averaging(client, monkeypatch):
    monkeypatch.setattr(firing, "NOISE", 1e-3)
    one, two = (client.codes("GAT 256 0 8000 CAL 256", 8000) for _ in range(2))
    three, four = (client.codes("AMP 256 13 4 CAL 256", 8000) for _ in range(2))
    assert (one - two).std() / (three - four).std() == pytest.approx(4, rel=0.15)


def test_only_enabled_tests_and_sweeps_fire(client):
    assert len(client.ask("SWP 2 257 256 257 CALS 0")) == 4 * 16 + 2
    assert len(client.ask("ENAS 2 DISS 1 DIS 257 CALS 0")) == 2 * 16 + 2


@pytest.mark.parametrize(
    ("line", "reply"),
    [
        ("DOF 4 WHAT 1", "06 06"),
        ("12", "06 00"),
        ("DOF 4\t# tab", "06 05"),
        ("DOF 4.0", "06 04"),
        ("DOF \xb2", "06 04"),
        ("DOF 4 " * 200, "06 80"),
        ("DOF", "06 81"),
        ("DOF 6", "06 81"),
        ("GANS 1 281 CALS 0", "06 82"),
        ("GAN 1280 0", "06 81"),
        ("PSV 13 100", "06 81"),
        ("PSV 1 325", "06 82"),
        ("PDW 1 8 100", "06 82"),
        ("TXN 1 13", "06 82"),
        ("AMP 1 13", "06 82"),
        ("FRQ 256 5 1", "06 82"),
        ("TXF 1 0 0", "06 82"),
        ("TXF 1 129 0", "06 82"),
        ("TXF 1 1 25001", "06 83"),
        ("PAV 1 2 110", "06 83"),
        ("PAW 1 2 101", "06 83"),
        ("GATS 1 0 8001", "06 83"),
        ("SWP 1 257 - 256", "06 83"),
        ("SWP 1 256-257", "06 06"),
        ("RST 30", "06 81"),
        ("OUT", "06 81"),
        ("ECON 0 1 0 0\rPRF 0", "2d 0d 00 00 43 02 04 00" + b"PRF 0".hex()),
        ("ECON 0 1 0 0\rXYZ", "2d 0b 00 00 43 01 00 00" + b"XYZ".hex()),
        ("OUT 13h 1 2", "13 01 02 00 00"),
        ("OUT 1 9 9", "01 09"),
    ],
)
def test_replies_to_faulty_lines_and_to_out(client, line, reply):
    assert client.ask(line) == bytes.fromhex(reply)


def test_settings_outlive_the_connection_and_commands_may_come_in_fragments(client):
    before = client.ask("CALS 0")
    with closing(Client(client.emulator.address)) as second:
        for byte in b"CALS 0\r":
            second.socket.sendall(bytes([byte]))
        assert second.ask("") == before
        assert client.socket.recv(1) == b""


def test_continuous_firing_runs_until_stopped(client):
    frame = client.ask("CALS 1")
    client.send("STPS 1")
    data = b""
    while len(data) < 3 * len(frame):
        data += client.socket.recv(2**16)
    client.send("STX OUT 1 9")
    data += client.until(b"\x01\x09")
    assert data == frame * (len(data) // len(frame))
    assert client.ask("") == b""


def test_stop_discards_and_is_answered_while_the_sample_is_busy(client):
    client.sample.free.clear()
    client.send("CALS 0 CALS 0 STX 1")
    assert not client.until(STOPPED).strip(b"\0")
    client.sample.free.set()
    assert len(client.ask("CALS 0")) == 4 * 16 + 2


def test_repetition_rate_is_a_ceiling(client):
    client.ask("AMPS 1 13 1 PRF 50 CALS 1")
    start = time.perf_counter()
    client.ask("CALS 1")
    assert time.perf_counter() - start >= 0.06  # four firings need at least three intervals
