"""The bench that all emulators share, and how samples and emulators are registered."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from insonify_daq.model import Elements, Pose, Recording, Sampling
from insonify_daq.options import Options
from insonify_daq.scan.probe import Probe
from insonify_sim.acquisition import Acquisition, Echoes, Response, Sample, Shot, Volts
from insonify_sim.cabling import Cabling
from insonify_sim.carriage import Carriage
from insonify_sim.conditions import Conditions, FaultKind, Faults


def _stopwatch() -> Callable[[], float]:
    start = time.perf_counter()
    return lambda: time.perf_counter() - start


class Bench:
    """The physical truth: the probe, the sample, the stages, the cables and the time."""

    def __init__(
        self,
        probe: Probe,
        sample: Sample,
        conditions: Conditions | None = None,
        clock: Callable[[], float] | None = None,
        pose: Pose | None = None,
    ) -> None:
        self.probe, self.sample, self._conditions = probe, sample, conditions or Conditions()
        self.delays = self._conditions.delays
        """Whether moves, relays and triggers are to take their real time."""
        self.clock = clock or _stopwatch()
        """Seconds since the bench was set up. Samples move by it."""
        self.cabling = Cabling(self.delays)
        self._carriages: dict[str, Carriage] = {}
        self._fixed_pose = pose or Pose()
        self._prepared: tuple[object, Echoes] | None = None

    def add_carriage(
        self, name: str, wiring: Mapping[str, Any], travel: tuple[float, float], start: float
    ) -> Carriage:
        """Mount the probe on an axis. `wiring` is the axis's table, which says where the sample lies."""
        backlash = self._conditions.rotary_backlash if name == "azimuth" else self._conditions.backlash
        self._carriages[name] = Carriage(
            travel,
            start,
            origin=wiring.get("origin", 0.0),
            reverse=wiring.get("reverse", False),
            backlash=backlash,
            delays=self.delays,
        )
        return self._carriages[name]

    @property
    def pose(self) -> Pose:
        """Where the probe really is."""
        return replace(
            self._fixed_pose, **{name: axis.true_position for name, axis in self._carriages.items()}
        )

    def signal(self, sampling: Sampling, passband: tuple[float, float] | None = None) -> Volts:
        """The noiseless volts at a single-channel digitiser's input for a trigger now: shape (1, time).

        They follow from the pulser's output, the closed relay and the probe's true position.
        """
        output, receiver, pose = self.cabling.output, self.cabling.receiver, self.pose
        receivers = tuple(self.probe.receivers)
        if output.drive is None or receiver is None or receiver >= len(receivers):
            return np.zeros((1, sampling.count), np.float32)
        key = (pose, output.drive, passband or output.passband, sampling)
        if self._prepared is None or self._prepared[0] != key:
            # All receivers hear one shot, so stepping through them costs one simulation.
            shot = Shot((0,), (0.0,), (1.0,), receivers)
            acquisition = Acquisition(
                self.elements(pose), (shot,), output.drive, self.response(key[2]), sampling
            )
            self._prepared = key, self.sample.prepare(acquisition)
        return self._prepared[1](self.clock())[receiver : receiver + 1] * np.float32(output.gain)

    def elements(self, pose: Pose) -> Elements:
        """The probe's elements at a pose, in the sample's coordinates."""
        return self.probe.build_elements().placed(pose)

    def response(self, passband: tuple[float, float] | None = None) -> Response:
        """The probe's two-way response, followed by a receive filter."""
        return Response(self.probe.center_frequency, self.probe.bandwidth, self.probe.delay, passband)


def carriages(bench: Bench) -> Mapping[str, Carriage]:
    """By axis, for checks on a driver. It is no member of the bench, since an emulator knows only its own."""
    return bench._carriages


OpenFile = Callable[[str, str | None], Recording]
"""Opens a file, with a layout if one is named. Both names are taken from the setup's folder."""


@dataclass(frozen=True)
class SampleKind:
    """A sample, as a plugin registers it. A setup's `[sample]` names it with `kind = "<name>"`."""

    name: str
    summary: str
    options: type[Options]
    build: Callable[[Any, OpenFile], Sample]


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
    start: Callable[[Bench, dict[str, Any], Faults], RunningEmulator]
    """Also takes the instrument's setup table, in SI, to learn what is cabled where.

    Settings must not be taken from that table: they reach an emulator over the wire or not at all.
    """
    faults: tuple[FaultKind, ...] = ()
    """The faults that it can inject."""
