"""What emulated motion controllers share: a serial line, motors that count steps, and the faults of a move."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from insonify_sim.bench import Bench
from insonify_sim.carriage import Carriage
from insonify_sim.conditions import FaultKind, Faults
from insonify_sim.emulators.server import Connection, LoopbackServer

FAULTS: tuple[FaultKind, ...] = ("stale-reply", "dropped-connection", "reset", "limit-switch")


def wired_axes(wiring: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    return {name: wiring[name] for name in ("x", "y", "z", "azimuth") if wiring.get(name) is not None}


def mount(bench: Bench, name: str, wiring: Mapping[str, Any]) -> Carriage:
    """A stage of ±150 mm or two turns each way. It starts off its home, so that an unhomed count is wrong."""
    if name == "azimuth":
        return bench.add_carriage(name, wiring, (-2.05 * math.tau, 2.05 * math.tau), math.radians(3))
    return bench.add_carriage(name, wiring, (-0.151, 0.151), 2e-3)


@dataclass
class Motor:
    """A carriage as its controller sees it: whole steps, counted from `zero`."""

    carriage: Carriage
    step: float
    zero: float = 0.0

    @property
    def count(self) -> int:
        return round((self.carriage.position - self.zero) / self.step)

    def forget(self) -> None:
        """Stop, and count from here, as at power-on."""
        self.carriage.stop()
        self.zero = self.carriage.position


class EmulatedController(ABC):
    """Its state outlives a connection, as a controller's outlives a cable. Subclasses call `_listen` last."""

    def __init__(self, bench: Bench, faults: Faults) -> None:
        self._delays, self._faults = bench.delays, faults
        self._changed = threading.Condition()
        self._connection: Connection | None = None
        self._last_reply = ""
        self._doomed: list[Motor] = []
        self._closed = False

    def _listen(self) -> None:
        self.power_cycle()
        self._server = LoopbackServer(self._serve)
        self.address = f"socket://{self._server.address}"
        self._clock = threading.Thread(target=self._keep_time, name="emulated stage", daemon=True)
        self._clock.start()

    def close(self) -> None:
        self._server.close()
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._clock.join()

    def power_cycle(self) -> None:
        with self._changed:
            self._doomed = []
            self._power_on()
            self._changed.notify()

    @abstractmethod
    def _power_on(self) -> None: ...

    @abstractmethod
    def _hear(self, data: bytes) -> None: ...

    @abstractmethod
    def _advance(self) -> float | None:
        """Do what has become due. Returns the seconds until more is, if that needs no client."""

    def _opened(self) -> None:  # noqa: B027
        """A client has opened the port."""

    def _say(self, line: str) -> None:
        self._last_reply = line
        if self._connection is not None:
            self._connection.send(f"{line}\r\n".encode("latin-1"))

    def _move(self, legs: list[tuple[Motor, int, float]]) -> None:
        """Start one move, given each motor's target count and speed, with any fault that is due."""
        stale, dropped, reset, trip = map(self._faults.due, FAULTS)
        for motor, count, speed in legs:
            target = motor.zero + count * motor.step
            motor.carriage.move_to(
                (motor.carriage.position + target) / 2 if reset else target, speed, trip=trip
            )
        if reset:
            self._doomed = [motor for motor, _, _ in legs]
        if stale:
            self._say(self._stale_reply())
        if dropped and self._connection is not None:
            self._connection.drop()

    def _stale_reply(self) -> str:
        return self._last_reply

    def _catch_up(self) -> float | None:
        if self._doomed:
            if left := max(motor.carriage.seconds_left for motor in self._doomed):
                self._advance()
                return left
            self.power_cycle()
        return self._advance()

    def _serve(self, connection: Connection) -> None:
        with self._changed:
            self._connection = connection
            self._opened()
            self._changed.notify()
        while data := connection.receive():
            with self._changed:
                self._catch_up()
                self._hear(data)
                if self._catch_up() is not None:
                    self._changed.notify()

    def _keep_time(self) -> None:
        with self._changed:
            while not self._closed:
                self._changed.wait(self._catch_up())
