import socket
from contextlib import closing, nullcontext
from types import SimpleNamespace

import pytest
import pyvisa
from pyvisa.constants import StatusCode

from insonify_daq.errors import InputError, PassingFaultError
from insonify_daq.instruments.links.visa import VisaLink, resource_name


def test_a_bare_host_means_a_raw_socket():
    assert resource_name("localhost", 5025) == "TCPIP::localhost::5025::SOCKET"
    assert resource_name("127.0.0.1:7", 5025) == "TCPIP::127.0.0.1::7::SOCKET"
    assert resource_name("GPIB0::9::INSTR", 5025) == "GPIB0::9::INSTR"


@pytest.mark.parametrize("address", ["", "a b", "GPIB0::9\n*RST", "TCPIP::localhost::99999::SOCKET"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError):
        resource_name(address, 5025)


def test_every_byte_value_arrives_in_fragments_with_nagle_off(scripted_peer):
    peer = scripted_peer(lambda line: bytes(range(256)), fragment=3)
    with closing(VisaLink("scope", peer.address, 1, 5)) as link:
        link.write(b"go\r", 5)
        assert link.read_exactly(256, 5) == bytes(range(256))
        assert link._socket._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_a_peer_that_hangs_up_is_a_lost_link_and_not_a_timeout(scripted_peer):
    peer = scripted_peer(lambda line: peer.hang_up())
    with closing(VisaLink("scope", peer.address, 1, 5)) as link:
        link.write(b"go\r", 5)
        with pytest.raises(PassingFaultError, match="Lost the link to the scope"):
            link.read_exactly(1, 30)


def test_a_refused_connection_is_noticed_on_opening():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(PassingFaultError, match="Cannot reach"):
            VisaLink("scope", f"127.0.0.1:{ours.getsockname()[1]}", 1, 1)


class Bus:
    """A message-based resource that objects, as instruments do, to a command while a reply is unread."""

    session = 1

    def __init__(self):
        self.visalib, self.output, self.events = self, b"", []

    def write_raw(self, data):
        self.events += ["interrupted"] * bool(self.output)
        self.output = b"x" * int(data) + b"\n"

    def read(self, session, count):
        if not self.output:
            self.events.append("unterminated")
            raise pyvisa.VisaIOError(StatusCode.error_timeout)
        data, self.output = self.output[:count], self.output[count:]
        return data, StatusCode.success_max_count_read if self.output else StatusCode.success

    def ignore_warning(self, *codes):
        return nullcontext()

    def clear(self):
        self.output = b""
        self.events.append("clear")


@pytest.fixture
def bus(monkeypatch):
    bus = Bus()
    monkeypatch.setattr(pyvisa, "ResourceManager", lambda: SimpleNamespace(open_resource=lambda *a, **k: bus))
    return bus, VisaLink("scope", "GPIB0::7::INSTR", 1, 1)


@pytest.mark.parametrize("size", [2**16 - 1, 2**16, 2**16 + 1, 2**22])
def test_a_message_is_read_to_its_end_before_the_next_command(bus, size):
    bus, link = bus
    link.write(b"%d" % size, 1)
    assert link.read_exactly(size, 5) == b"x" * size
    link.write(b"1", 1)
    assert link.read_exactly(3, 1) == b"\nx\n"
    assert bus.events == []


def test_a_bus_is_cleared_and_never_asked_to_talk_without_cause(bus):
    bus, link = bus
    link.discard()
    link.write(b"5", 1)
    link.clear()
    assert bus.events == ["clear"]
    with pytest.raises(PassingFaultError, match="No complete reply"):
        link.read_exactly(1, 0.1)
