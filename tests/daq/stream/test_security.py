import shutil
import sys

import pytest
import zmq

from insonify_daq.errors import FileError, StreamError
from insonify_daq.stream import Command, Publisher, Subscriber, create_keys
from runs import plain_frame, plain_run


class SocketCreatedError(Exception):
    pass


@pytest.fixture
def no_sockets(monkeypatch):
    def refuse(*_):
        raise SocketCreatedError

    monkeypatch.setattr(zmq, "Context", refuse)
    monkeypatch.setattr(zmq.Socket, "__init__", refuse)


@pytest.fixture
def keys(tmp_path):
    create_keys(tmp_path / "keys")
    return tmp_path / "keys"


@pytest.mark.usefixtures("no_sockets")
@pytest.mark.parametrize("end", [Publisher, Subscriber])
class TestBeforeAnySocketExists:
    @pytest.mark.parametrize("host", ["*", "0.0.0.0", "192.0.2.1", "[::]", "127.0.0.1.invalid", "eth0"])
    def test_other_addresses_need_keys(self, end, host, keys):
        with pytest.raises(StreamError, match="CURVE"):
            end(f"tcp://{host}:5555")
        with pytest.raises(SocketCreatedError):
            end(f"tcp://{host}:5555", keys=keys)

    @pytest.mark.parametrize(
        "endpoint", ["tcp://127.0.0.1:1", "tcp://localhost:1", "tcp://[::1]:1", "ipc://a"]
    )
    def test_this_machine_needs_none(self, end, endpoint):
        with pytest.raises(SocketCreatedError):
            end(endpoint)

    @pytest.mark.parametrize(
        "endpoint", ["5555", "udp://127.0.0.1:1", "tcp://127.0.0.1:1;192.0.2.1:1", "tcp://127.0.0.1:70000"]
    )
    def test_other_forms_are_refused(self, end, endpoint):
        with pytest.raises(StreamError, match="not an endpoint"):
            end(endpoint)

    def test_missing_or_mangled_keys_are_refused(self, end, keys):
        with pytest.raises(StreamError, match="missing"):
            end("tcp://127.0.0.1:1", keys=keys.parent)
        for file in keys.glob("*.key"):
            file.write_text('public-key = "short"')
        with pytest.raises(StreamError, match="no CURVE key"):
            end("tcp://127.0.0.1:1", keys=keys)


def test_keys_are_private_and_never_overwritten(keys):
    before = {file.name: file.read_text() for file in keys.iterdir()}
    with pytest.raises(FileError, match="never overwritten"):
        create_keys(keys)
    assert {file.name: file.read_text() for file in keys.iterdir()} == before
    for role in "source", "consumer":
        assert "secret" not in before[f"{role}.key"]
        assert sys.platform == "win32" or (keys / f"{role}.key_secret").stat().st_mode & 0o077 == 0


def test_only_a_peer_with_an_authorised_key_gets_or_commands_anything(keys, tmp_path, monkeypatch):
    create_keys(other := tmp_path / "other")
    shutil.copy(keys / "source.key", other)
    run = plain_run()
    with (
        Publisher(keys=keys) as publisher,
        Subscriber(publisher.endpoint) as keyless,
        Subscriber(publisher.endpoint, keys=other) as stranger,
        Subscriber(publisher.endpoint, keys=keys) as trusted,
    ):
        publisher.start(run)
        publisher.publish(plain_frame(run, 0))
        assert next(trusted.frames(20)) == plain_frame(run, 0)
        for outsider in keyless, stranger:
            outsider.send(Command("stop"))
            assert outsider.receive(0.3) is None
            assert not outsider.connected
        monkeypatch.setattr("insonify_daq.stream.subscriber._COMMAND_MILLISECONDS", 20_000)
        assert trusted.send(Command("pause"))
        assert publisher.commands.get(timeout=20) == Command("pause")
        assert publisher.commands.empty()

    shutil.copy(other / "consumer.key", keys / "consumer-other.key")
    with Publisher(keys=keys) as publisher, Subscriber(publisher.endpoint, keys=other) as admitted:
        publisher.start(run)
        assert admitted.receive(20) == run
