from contextlib import ExitStack, closing

import pytest

from insonify_daq.errors import InputError, PassingFaultError
from insonify_daq.instruments.links.serial import SerialLink
from terminals import pseudo_terminal


@pytest.fixture(params=["socket", "terminal"])
def link(request, scripted_peer):
    peer = scripted_peer(lambda line: bytes(range(256)) * 40 if line == "all" else None, fragment=77)
    with ExitStack() as stack:
        address = f"socket://{peer.address}"
        if request.param == "terminal":
            address = stack.enter_context(pseudo_terminal(address))
        yield stack.enter_context(closing(SerialLink(address, 9600, device="gadget")))


def test_every_byte_value_arrives_intact(link):
    link.write(b"all\r", 5)
    assert link.read_exactly(10240, 10) == bytes(range(256)) * 40


def test_silence_is_a_passing_fault_that_names_the_device(link):
    link.discard()
    with pytest.raises(PassingFaultError, match="the gadget at"):
        link.read_until(b"\n", 0.05)


def test_a_closed_link_is_a_passing_fault(link):
    link.close()
    for use in (lambda: link.write(b"x", 1), lambda: link.read_exactly(1, 1), link.discard):
        with pytest.raises(PassingFaultError, match="Lost the link"):
            use()


@pytest.mark.parametrize(
    "address",
    ["loop://", "nonesuch://x", "socket://127.0.0.1", "socket://127.0.0.1:1?logging=debug", "", "a\0"],
)
def test_other_addresses_are_refused(address):
    with pytest.raises(InputError, match="not a serial address"):
        SerialLink(address, 9600)


def test_a_missing_port_is_explained(tmp_path):
    with pytest.raises(PassingFaultError, match="Cannot open"):
        SerialLink(str(tmp_path / "absent"), 9600)


def test_a_port_has_one_user_at_a_time_and_can_be_reopened(scripted_peer):
    with pseudo_terminal(f"socket://{scripted_peer(str.encode).address}") as port:
        with closing(SerialLink(port, 9600, hold_dtr=True)), pytest.raises(PassingFaultError, match="other"):
            SerialLink(port, 9600)
        with closing(SerialLink(port, 19200, rts_cts=True)) as link:
            link.write(b"echo\r", 5)
            assert link.read_exactly(4, 5) == b"echo"
