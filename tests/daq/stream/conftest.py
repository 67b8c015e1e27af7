from contextlib import ExitStack

import pytest
import zmq

from insonify_daq.stream import Publisher
from streams import PATIENCE


@pytest.fixture
def own():
    """Closes whatever it is given when the test ends."""
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def publisher(own):
    return own(Publisher())


@pytest.fixture
def raw(own):
    """Makes plain ZeroMQ sockets."""
    context = own(zmq.Context())
    context.linger, context.rcvtimeo = 0, 1000 * PATIENCE
    return lambda kind: own(context.socket(kind))
