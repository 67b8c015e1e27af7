"""Who may use a stream: this machine, or else only holders of CURVE keys."""

import ipaddress
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq
from zmq.auth.certs import load_certificate
from zmq.utils import z85

from insonify_daq.errors import FileError, StreamError

_TCP = re.compile(r"tcp://(?P<host>\[[0-9A-Fa-f:.]+\]|[\w.*-]+):(?P<port>[0-9]{1,5}|\*)")


def checked_endpoint(endpoint: str, keys: Path | None) -> str:
    """The endpoint as ZeroMQ should get it. One that leaves this machine is refused without keys."""
    if endpoint.startswith("ipc://"):
        return endpoint
    match = _TCP.fullmatch(endpoint)
    if match is None or (match["port"] != "*" and int(match["port"]) > 65535):
        raise StreamError(f"{endpoint!r} is not an endpoint. Write it like tcp://127.0.0.1:5555.")
    if match["host"] == "localhost":
        return f"tcp://127.0.0.1:{match['port']}"
    try:
        loopback = ipaddress.ip_address(match["host"].strip("[]")).is_loopback
    except ValueError:
        loopback = False  # A name could resolve to anything.
    if not loopback and keys is None:
        raise StreamError(
            f"{endpoint} is not a loopback address, so the stream needs CURVE keys. "
            "Make them with `insonify keys` and give both ends --keys FOLDER, or use 127.0.0.1."
        )
    return endpoint


def create_keys(folder: Path) -> None:
    """Write a key pair for a source and one for its consumers, as ZeroMQ certificate files."""
    files = {}
    for role in "source", "consumer":
        public, secret = zmq.curve_keypair()
        text = f'metadata\ncurve\n    public-key = "{public.decode()}"\n'
        files[folder / f"{role}.key"] = text, 0o644
        files[folder / f"{role}.key_secret"] = f'{text}    secret-key = "{secret.decode()}"\n', 0o600
    for path in files:
        if os.path.lexists(path):
            raise FileError(f"{path} exists, and keys are never overwritten. Choose another folder.")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for path, (text, mode) in files.items():
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                file.write(text.encode())
    except OSError as error:
        raise FileError(f"Keys cannot be written to {folder}: {error.strerror}.") from error


@dataclass(frozen=True, repr=False)
class Keys:
    """One end's key pair, and the public keys of the ends that it trusts."""

    public: bytes
    secret: bytes
    trusted: tuple[bytes, ...]


def load_keys(folder: Path, own: str, trusted: str) -> Keys:
    """The pair in `own`.key_secret, and the public keys in the files that match the pattern `trusted`."""
    if not zmq.has("curve"):
        raise StreamError("This build of pyzmq has no CURVE. Install pyzmq from its binary wheel.")
    public, secret = _load(folder / f"{own}.key_secret")
    if secret is None:
        raise StreamError(f"{folder / own}.key_secret holds no secret key. Create the keys again.")
    others = tuple(_load(path)[0] for path in sorted(folder.glob(trusted)))
    if not others:
        raise StreamError(f"{folder} has no {trusted}. Copy it from where the keys were created.")
    return Keys(public, secret, others)


def _load(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = load_certificate(path)
        if all(len(z85.decode(key)) == 32 for key in (public, secret or public)):
            return public, secret
    except Exception:  # pyzmq raises whatever its parsing trips over.
        pass
    raise StreamError(f"{path} is missing or holds no CURVE key. Copy it from where the keys were created.")


class Gatekeeper:
    """Makes a socket a CURVE server, and answers ZeroMQ's question whether a peer's key is trusted."""

    def __init__(self, guarded: "zmq.Socket[Any]", keys: Keys) -> None:
        self._trusted = {z85.decode(key) for key in keys.trusted}
        # ZeroMQ asks at this fixed address (its RFC 27). With nobody there, it would admit any key.
        self.socket = guarded.context.socket(zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")
        guarded.zap_domain = b"insonify"
        guarded.curve_secretkey = keys.secret
        guarded.curve_publickey = keys.public
        guarded.curve_server = True

    def answer(self) -> None:
        version, number, _, _, _, mechanism, *credentials = self.socket.recv_multipart()
        admitted = mechanism == b"CURVE" and credentials[0] in self._trusted
        self.socket.send_multipart([version, number, b"200" if admitted else b"400", b"", b"", b""])
