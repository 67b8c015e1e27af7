"""What UFF has no place for, kept beside the channel data as an array of bytes that other programs pass over.

USTB fails on a field that it does not know inside an object, so this is an array at the file's root.
"""

import math
from typing import Any

import msgspec
import numpy as np

from insonify_daq import limits
from insonify_daq.encoding import RunMap, pack, unpack
from insonify_daq.errors import InputError
from insonify_daq.formats.arrays import Container
from insonify_daq.formats.uff.objects import label
from insonify_daq.model import Pose

GROUP = "channel_data"
"""The object that the extras describe."""
SIMULATED = "Simulated data"
"""How the object's `info` starts, so that other programs show it and their copies keep it."""
_NAME = "insonify"


class FrameExtras(msgspec.Struct):
    unit: str
    timestamp: float
    pose: Pose
    clipped: bool


class Extras(msgspec.Struct):
    run: RunMap
    frames: list[FrameExtras]


_DECODER = msgspec.msgpack.Decoder(Extras)


def put_extras(file: Any, extras: Extras) -> None:
    dataset = file.create_dataset(_NAME, data=np.frombuffer(pack(extras), np.uint8)[None], compression="gzip")
    label(dataset, _NAME, "single", complex=0, imaginary=0)


def read_extras(file: Container) -> Extras | None:
    if (node := file.find(_NAME)) is None:
        return None
    if node.kind != "uint8" or math.prod(node.shape) > limits.HEADER_BYTES:
        raise InputError(f"{node.entry} is not a description of the run.")
    return unpack(file.read(node, np.uint8).tobytes(), _DECODER, "description of the run")
