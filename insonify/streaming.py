"""Follows a live scan from a program of one's own."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Self

from insonify_daq import stream
from insonify_daq.model import Frame, Run


class Subscriber:
    """Receives the frames of a source, which may start later, vanish and come back.

    Under the "complete" contract, every recorded frame arrives once and in order. Under "latest", each is the
    newest there is, and the last always arrives. `keys` is a folder from `insonify keys`, needed off loopback.
    """

    def __init__(
        self,
        endpoint: str,
        contract: stream.Contract = "complete",
        *,
        keys: str | PathLike[str] | None = None,
    ) -> None:
        self._stream = stream.Subscriber(endpoint, contract, keys=None if keys is None else Path(keys))

    @property
    def run(self) -> Run | None:
        """What the source has said of its run. It is known before the first frame."""
        return self._stream.run

    @property
    def skipped(self) -> int:
        """How many frames were passed over under "latest", or were never recorded under "complete"."""
        return self._stream.skipped

    def frames(self, timeout: float | None = 10.0) -> Iterator[Frame]:
        """The frames until the run ends. Raises `InsonifyError` if the source is silent for `timeout` seconds.

        A paused source is not silent.
        """
        return self._stream.frames(timeout)

    def close(self) -> None:
        self._stream.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
