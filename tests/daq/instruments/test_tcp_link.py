import socket
from contextlib import closing

import pytest

from insonify_daq.errors import InputError, PassingFaultError
from insonify_daq.instruments.links.tcp import TcpLink, split_address


def link_to(peer):
    return closing(TcpLink("scope", peer.address, 1, 5))


@pytest.mark.parametrize(
    ("address", "parts"),
    [("bench", ("bench", 7)), ("127.0.0.1:99", ("127.0.0.1", 99)), ("[::1]:5", ("::1", 5))],
)
def test_address_is_split(address, parts):
    assert split_address(address, 7) == parts


@pytest.mark.parametrize("address", ["", ":5", "a:", "a:0", "a:65536", "a b", "tcp://a:1", "a:1\n"])
def test_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="host:port"):
        split_address(address, 7)


@pytest.mark.parametrize(
    ("size", "fragment"), [(256, 1), (2**16 - 1, None), (2**16 + 1, 999), (3 << 20, None)]
)
def test_every_byte_value_arrives_intact(scripted_peer, size, fragment):
    payload = (bytes(range(256)) * (size // 256 + 1))[:size]
    with link_to(scripted_peer(None, payload + b"one\r\ntwo", fragment)) as link:
        assert link.read_exactly(size, 10) == payload
        assert link.read_until(b"\r\n", 10) == b"one\r\n"
        link.unread(b"and ")
        assert link.read_exactly(7, 10) == b"and two"


def test_marker_is_found_across_fragments(scripted_peer):
    with link_to(scripted_peer(None, b"MAR" * 99 + b"MARKrest", 1)) as link:
        link.skip_past(b"MARK", 10)
        assert link.read_exactly(4, 10) == b"rest"


def test_discarded_bytes_do_not_reach_the_next_reply(scripted_peer):
    with link_to(scripted_peer(lambda line: b"fresh", b"stale")) as link:
        link.read_exactly(1, 10)
        link.discard()
        link.write(b"?\r", 10)
        assert link.read_exactly(5, 10) == b"fresh"


def test_endless_short_and_cut_replies_are_passing_faults(scripted_peer):
    peer = scripted_peer(None, b"x" * 100)
    with link_to(peer) as link:
        with pytest.raises(PassingFaultError, match="within 50 bytes"):
            link.read_until(b"\n", 10, limit=50)
        with pytest.raises(PassingFaultError, match=f"scope at {peer.address} within 50 ms"):
            link.read_exactly(101, 0.05)
        peer.hang_up()
        with pytest.raises(PassingFaultError, match="Lost the link"):
            link.read_exactly(101, 10)


def test_port_that_does_not_listen_is_named():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(PassingFaultError, match=f"Cannot reach the scope at {address}"):
            TcpLink("scope", address, 1, 0.5)
