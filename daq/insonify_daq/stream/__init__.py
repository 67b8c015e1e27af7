"""The frame stream between a source and its consumers, over ZeroMQ. docs/stream.md has the wire format."""

from insonify_daq.stream.messages import Command, Contract, Gap, Status
from insonify_daq.stream.publisher import Publisher
from insonify_daq.stream.security import create_keys
from insonify_daq.stream.subscriber import Subscriber

__all__ = ["Command", "Contract", "Gap", "Publisher", "Status", "Subscriber", "create_keys"]
