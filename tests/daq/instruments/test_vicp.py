import socket
from contextlib import closing

import pytest

from insonify_daq.errors import PassingFaultError
from insonify_daq.instruments.links.vicp import VicpLink


def block(flags, number, payload):
    return bytes([flags, 1, number, 0]) + len(payload).to_bytes(4, "big") + payload


@pytest.fixture
def ends():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        link = VicpLink("scope", f"127.0.0.1:{listener.getsockname()[1]}", 5)
        with closing(link), listener.accept()[0] as scope, scope.makefile("rb") as received:
            yield link, scope, received


def test_the_first_message_clears_and_numbers_wrap_to_one(ends):
    link, _, received = ends
    for _ in range(256):
        link.write(b"A\n", 5)
    expected = [block(0x91, 1, b"A\n"), *(block(0x81, n, b"A\n") for n in [*range(2, 256), 1])]
    assert received.read(2560) == b"".join(expected)


def test_only_the_reply_to_the_last_message_is_read(ends):
    link, scope, _ = ends
    link.write(b"A?\n", 5)
    scope.sendall(block(0x81, 1, b"half read"))
    assert link.read_exactly(2, 5) == b"ha"
    link.write(b"B?\n", 5)
    every = bytes(range(256))
    reply = block(0x81, 1, b"late") + block(0x80, 2, every) + block(0x88, 2, b"1") + block(0x81, 2, every)
    for byte in reply:
        scope.sendall(bytes([byte]))
    assert link.read_exactly(512, 5) == every * 2
    with pytest.raises(PassingFaultError, match="ended too soon"):
        link.read_exactly(1, 5)


def test_old_firmware_without_numbers_is_heard(ends):
    link, scope, _ = ends
    link.write(b"A?\n", 5)
    scope.sendall(block(0x81, 0, b"1\n") + block(0x81, 0, b"2\n"))
    assert link.read_exactly(4, 5) == b"1\n2\n"


@pytest.mark.parametrize(("sent", "message"), [(b"HTTP/1.1 400", "not VICP"), (b"\x81\x01", "Lost the link")])
def test_another_protocol_or_a_close_raises(ends, sent, message):
    link, scope, _ = ends
    scope.sendall(sent)
    scope.shutdown(socket.SHUT_WR)
    with pytest.raises(PassingFaultError, match=message):
        link.read_exactly(1, 5)
