"""What a tab may ask for. Each is a JSON object whose `type` is its tag."""

from typing import Literal

from msgspec import Struct


class Shown(Struct, tag="shown"):
    """The last picture on this channel has been drawn, so the next may come."""

    channel: str


class Point(Struct, tag="point"):
    """Where the cursor is, in metres."""

    at: dict[str, float]


class Cut(Struct, tag="cut"):
    """Which section of a volume to show. Without an index it is the brightest value through the volume."""

    normal: str
    index: int | None = None


class Freeze(Struct, tag="freeze"):
    frozen: bool


class Order(Struct, tag="command"):
    name: Literal["start", "pause", "resume", "stop", "record", "seek"]
    value: int = 0


class SetMethod(Struct, tag="method"):
    view: int
    name: str
    options: dict[str, str]


class SetMedium(Struct, tag="medium"):
    """A speed, or layers."""

    text: str


class Autofocus(Struct, tag="autofocus"):
    """Find the speed of a uniform medium, or of one layer, counted from 1."""

    layer: int | None = None


class Compare(Struct, tag="compare"):
    on: bool


class Cancel(Struct, tag="cancel"):
    view: int


Shared = Order | SetMethod | SetMedium | Autofocus | Compare | Cancel
"""These change the run or the service, and so every tab."""
Request = Shown | Point | Cut | Freeze | Shared
