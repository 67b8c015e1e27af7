"""The two ways to get a frame's traces: from an array controller, or one by one through a single channel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from insonify_daq.errors import InputError, PassingFaultError
from insonify_daq.instruments.roles import ArrayController, Digitiser, Pulser, Switch, Traces
from insonify_daq.model import Firing, Frame, Geometry, Sampling, Transmit
from insonify_daq.scan.blame import Named
from insonify_daq.scan.probe import Probe

_JITTER_SAMPLES = 4


class Source(Protocol):
    def expected(self) -> tuple[Sequence[Firing], Sampling, float]:
        """The firings, the sampling and the seconds that a frame takes, from the setup alone."""

    def set_up(self) -> tuple[Sequence[Firing], Sampling]:
        """Set the connected instruments up. Returns the firings and the sampling as they really are."""

    def acquire(self, geometry: Geometry) -> Frame: ...


class ArraySource:
    def __init__(self, array: Named[ArrayController], firings: Sequence[Firing]) -> None:
        self._array, self._firings = array, firings

    def expected(self) -> tuple[Sequence[Firing], Sampling, float]:
        array = self._array.role
        return self._firings, array.expected_sampling, len(self._firings) * array.seconds_per_firing

    def set_up(self) -> tuple[Sequence[Firing], Sampling]:
        with self._array as array:
            return array.program(self._firings)

    def acquire(self, geometry: Geometry) -> Frame:
        with self._array as array:
            traces = array.fire()
        return Frame(
            traces.samples, geometry, traces.scale, traces.offset, traces.unit, clipped=traces.clipped
        )


class ChannelSource:
    """Each excitation in turn, heard by each receiver in turn."""

    def __init__(
        self, probe: Probe, pulser: Named[Pulser], digitiser: Named[Digitiser], switch: Named[Switch] | None
    ) -> None:
        if probe.kind not in ("single", "pitch-catch"):
            raise InputError(
                f"A {probe.kind} probe needs an array controller. Use a single or pitch-catch probe."
            )
        receivers = len(probe.receivers)
        if switch is None and receivers > 1:
            raise InputError(f"{receivers} receivers need a multiplexer to reach one digitiser. Add one.")
        if switch is not None and switch.role.receiver_count != receivers:
            wired = switch.role.receiver_count
            raise InputError(
                f"{switch.name} lists {wired} channels for the probe's {receivers} receivers. Match them."
            )
        self._pulser, self._digitiser, self._switch, self._response = (
            pulser,
            digitiser,
            switch,
            probe.build_pulse(),
        )
        with pulser as role:
            pulses = role.excitations(self._response)
        self._firings = [Firing(Transmit([0], pulse), probe.receivers) for pulse in pulses]
        self._traces = [(number, receiver) for number in range(len(pulses)) for receiver in range(receivers)]
        self._receiver: int | None = None

    def expected(self) -> tuple[Sequence[Firing], Sampling, float]:
        digitiser = self._digitiser.role
        shots = len(self._traces) * digitiser.averages
        return self._firings, digitiser.expected_sampling, shots / self._pulser.role.repetition_rate

    def set_up(self) -> tuple[Sequence[Firing], Sampling]:
        """Ends with a trial shot, because a scope tells its true time axis only with a waveform."""
        self._receiver = None
        with self._pulser as pulser:
            pulser.set_up(self._response)
        with self._digitiser as digitiser:
            digitiser.set_up_digitiser(pulser.repetition_rate)
        with self._pulser:
            pulser.switch_on()
        return self._firings, self._trace(0, 0).sampling or digitiser.expected_sampling

    def _trace(self, excitation: int, receiver: int) -> Traces:
        with self._pulser as pulser:
            pulser.select(excitation)
        if self._switch is not None and receiver != self._receiver:
            self._receiver = None
            with self._switch as switch:
                switch.connect_receiver(receiver)
            self._receiver = receiver
        with self._digitiser as digitiser:
            digitiser.arm()
            with self._pulser:
                pulser.trigger(digitiser.averages)
            return digitiser.read()

    def acquire(self, geometry: Geometry) -> Frame:
        traces = [self._trace(*which) for which in self._traces]
        first = traces[0]
        offsets = np.array(
            [trace.sampling.start_time - geometry.start_time if trace.sampling else 0 for trace in traces]
        )
        with self._digitiser:
            for trace in traces:
                if trace.sampling and not fits(trace.sampling, geometry):
                    raise PassingFaultError("its time base has changed since the scan began.")
                if (trace.scale, trace.offset) != (first.scale, first.offset):
                    raise PassingFaultError("its vertical scale changed within one position.")
        frame = Frame(
            np.concatenate([trace.samples for trace in traces]),
            geometry,
            first.scale,
            first.offset,
            first.unit,
        )
        return replace(
            frame,
            clipped=any(trace.clipped for trace in traces),
            time_offsets=offsets if offsets.any() else None,
        )


def fits(sampling: Sampling, geometry: Geometry) -> bool:
    """Whether samples belong on a geometry's time axis, trigger jitter aside."""
    return (
        sampling.count == geometry.sample_count
        and abs(sampling.frequency / geometry.sampling_frequency - 1) < 1e-6
        and abs(sampling.start_time - geometry.start_time) * sampling.frequency <= _JITTER_SAMPLES
    )
