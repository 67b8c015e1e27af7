"""The bench that all emulators share, and how samples and emulators are registered."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from insonify_daq.model import Elements, Pose
from insonify_daq.options import Options
from insonify_daq.scan.probe import Probe
from insonify_sim.acquisition import Response, Sample


def _stopwatch() -> Callable[[], float]:
    start = time.perf_counter()
    return lambda: time.perf_counter() - start


@dataclass
class Bench:
    """The physical truth: the probe, the sample, where the probe is and what time it is."""

    probe: Probe
    sample: Sample
    clock: Callable[[], float] = field(default_factory=_stopwatch)
    """Seconds since the bench was set up. Samples move by it."""
    pose: Pose = field(default_factory=Pose)
    """Where the probe really is."""

    def elements(self, pose: Pose) -> Elements:
        """The probe's elements at a pose, in the sample's coordinates."""
        return self.probe.build_elements().placed(pose)

    def response(self, passband: tuple[float, float] | None = None) -> Response:
        """The probe's two-way response, followed by a receive filter."""
        return Response(self.probe.center_frequency, self.probe.bandwidth, self.probe.delay, passband)


@dataclass(frozen=True)
class SampleKind:
    """A sample, as a plugin registers it. A setup's `[sample]` names it with `kind = "<name>"`."""

    name: str
    summary: str
    options: type[Options]
    build: Callable[[Any], Sample]


class RunningEmulator(Protocol):
    @property
    def address(self) -> str:
        """What to give its driver as `address`."""

    def close(self) -> None:
        """Drop any client and stop listening. May be called more than once."""


@dataclass(frozen=True)
class Emulator:
    """The emulator for a driver, as a plugin registers it."""

    driver: str
    start: Callable[[Bench, dict[str, Any]], RunningEmulator]
    """Also takes the instrument's setup table, in SI, to learn what is cabled where.

    Settings must not be taken from that table: they reach an emulator over the wire or not at all.
    """
