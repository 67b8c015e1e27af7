"""A link through pyvisa: a vendor's VISA library if one is installed, and otherwise pyvisa-py."""

import math
import re
import socket
from contextlib import suppress
from typing import Any

from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.instruments.links.buffered import BufferedLink
from insonify_daq.instruments.links.tcp import TcpLink, split_address

_INTERFACE = re.compile(r"(?:TCPIP|USB|GPIB|ASRL|VICP|VXI|PXI)[^\s:]*::", re.IGNORECASE)
_SOCKET = re.compile(r"TCPIP\d*::(.+)::(\d+)::SOCKET", re.IGNORECASE)
_END_WAIT = 0.1


def resource_name(address: str, default_port: int) -> str:
    """The VISA resource name that an address means. `"host"` and `"host:port"` mean a raw socket."""
    if _INTERFACE.match(address) and address.isascii() and address.isprintable() and len(address) < 256:
        if raw := _SOCKET.fullmatch(address):
            split_address(f"{raw[1]}:{raw[2]}", default_port)
        return address
    try:
        host, port = split_address(address, default_port)
    except InputError:
        raise InputError(
            f'{address[:80]!r} is not an address. Write "host", "host:port" or a VISA resource name such '
            'as "TCPIP::host::INSTR".'
        ) from None
    return f"TCPIP::{f'[{host}]' if ':' in host else host}::{port}::SOCKET"


class _SessionSocket(TcpLink):
    """The socket of a pyvisa-py session, used directly.

    pyvisa-py's own reads wait for a terminator or a timeout and spin once the peer has gone, its writes
    have no timeout, and it cannot switch Nagle's algorithm off.
    """

    def __init__(self, name: str, opened: socket.socket) -> None:
        BufferedLink.__init__(self, name)
        self._socket = opened
        # pyvisa-py also reports success when the connection was refused.
        opened.getpeername()
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class VisaLink(BufferedLink):
    """Opens when it is made. `device` is what messages call the instrument.

    VISA is never told of a terminator, so binary data may hold any byte.
    """

    def __init__(self, device: str, address: str, default_port: int, timeout: float) -> None:
        name = resource_name(address, default_port)
        super().__init__(f"the {device} at {address}")
        raw = _SOCKET.fullmatch(name)
        self.message_based = raw is None and not name.upper().startswith("ASRL")
        """Whether the bus frames messages and has a device clear, as GPIB, USB, VXI-11 and HiSLIP do."""
        self._socket: _SessionSocket | None = None
        self._mid_message = False
        if raw:
            self._check_host(raw[1].strip("[]"))
        self._resource = self._open(name, timeout)
        try:
            self._configure(raw is not None)
        except Exception as error:
            self.close()
            raise self._unreachable("no connection" if isinstance(error, OSError) else error) from None

    def write(self, data: bytes, timeout: float) -> None:
        if self._socket is not None:
            return self._socket.write(data, timeout)
        if self._mid_message:
            # A reply that filled the last read exactly may still owe its newline, and a new command
            # before that is an error on the instrument.
            self._pending += self._chunk[: self._receive(self._chunk, _END_WAIT)]
        try:
            self._resource.timeout = _milliseconds(timeout)
            self._resource.write_raw(data)
        except Exception as error:
            raise self._lost(error) from None
        return None

    def discard(self) -> None:
        if self.message_based:  # asking an instrument to talk when it has nothing to say is an error
            self._pending.clear()
        else:
            super().discard()

    def clear(self) -> None:
        """Drop unread replies and, where the bus has a device clear, end whatever blocks the instrument."""
        self._mid_message = False
        if self.message_based:
            try:
                self._resource.clear()
            except Exception as error:
                if not _has_status(error, "error_nonsupported_operation"):
                    raise self._lost(error) from None
        self.discard()

    def close(self) -> None:
        # The resource manager is shared by the whole process, so it stays open.
        with suppress(Exception):
            self._resource.close()

    def _receive(self, buffer: memoryview, timeout: float) -> int:
        if self._socket is not None:
            return self._socket._receive(buffer, timeout)
        from pyvisa.constants import StatusCode

        resource, filled = self._resource, StatusCode.success_max_count_read
        self._mid_message = False
        try:
            resource.timeout = _milliseconds(timeout)
            # A serial read ends early only at a newline, so ask for no more than has arrived.
            count = min(len(buffer), max(getattr(resource, "bytes_in_buffer", len(buffer)), 1))
            with resource.ignore_warning(filled, StatusCode.success_device_not_present):
                data, status = resource.visalib.read(resource.session, count)
        except Exception as error:
            if _has_status(error, "error_timeout"):
                return 0
            raise self._lost(error) from None
        self._mid_message = self.message_based and status == filled
        buffer[: len(data)] = data
        return len(data)

    def _check_host(self, host: str) -> None:
        try:
            socket.getaddrinfo(host, None)
        except (OSError, UnicodeError):
            raise InstrumentError(f"Cannot find {self.name}: no such host. Check its address.") from None

    def _open(self, name: str, timeout: float) -> Any:
        import pyvisa

        try:
            return pyvisa.ResourceManager().open_resource(name, open_timeout=_milliseconds(timeout))
        except Exception as error:  # the back ends raise anything, down to a bare Exception
            if isinstance(error, ValueError) or _has_status(error, "error_invalid_resource_name"):
                raise InstrumentError(
                    f"VISA cannot open {self.name}: {_reason(error)}. Check the resource name, and that a "
                    "VISA library for that bus is installed."
                ) from None
            raise self._unreachable(error) from None

    def _configure(self, raw_socket: bool) -> None:
        from pyvisa.constants import ResourceAttribute

        resource = self._resource
        session = getattr(resource.visalib, "sessions", {}).get(resource.session)
        if raw_socket and isinstance(opened := getattr(session, "interface", None), socket.socket):
            self._socket = _SessionSocket(self.name, opened)
            return
        resource.read_termination = None
        if raw_socket:  # a read is to return what has arrived, and a write to leave at once
            resource.set_visa_attribute(ResourceAttribute.suppress_end_enabled, False)
            with suppress(Exception):
                resource.set_visa_attribute(ResourceAttribute.tcpip_nodelay, True)

    def _unreachable(self, error: object) -> PassingFaultError:
        return PassingFaultError(
            f"Cannot reach {self.name}: {_reason(error)}. Check that it is switched on, its cable and "
            "its address."
        )

    def _lost(self, error: object) -> PassingFaultError:
        return PassingFaultError(
            f"Lost the link to {self.name}: {_reason(error)}. Check its cable, and that no other program "
            "uses it."
        )


def _milliseconds(seconds: float) -> int:
    return math.ceil(max(seconds, 0) * 1000)


def _reason(error: object) -> str:
    return " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__


def _has_status(error: Exception, status: str) -> bool:
    from pyvisa.constants import StatusCode

    return getattr(error, "error_code", None) == StatusCode[status]
