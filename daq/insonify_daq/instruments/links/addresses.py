"""The kinds of `address` in a driver's table. None has a default, so that nothing is reached by accident."""

from typing import Annotated

from pydantic import AfterValidator

from insonify_daq.errors import InputError
from insonify_daq.instruments.links.serial import check_serial_address
from insonify_daq.instruments.links.tcp import split_address
from insonify_daq.instruments.links.visa import resource_name

_ANY_PORT = 1


def _check_tcp(address: str) -> str:
    split_address(address, _ANY_PORT)
    return address


def _check_visa(address: str) -> str:
    resource_name(address, _ANY_PORT)
    return address


TcpAddress = Annotated[str, AfterValidator(_check_tcp)]
VisaAddress = Annotated[str, AfterValidator(_check_visa)]
SerialAddress = Annotated[str, AfterValidator(check_serial_address)]


def required(address: str | None, device: str, example: str = "host") -> str:
    """An address is asked for only on connecting, because a simulated scan and a dry run need none."""
    if address is None:
        raise InputError(
            f'The {device} has no address. Add one to its table in the setup, such as address = "{example}", '
            "or simulate it with --sim."
        )
    return address
