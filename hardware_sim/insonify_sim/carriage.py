"""One axis of a simulated stage: where its motor is, and where the probe really is."""

import threading
import time


class Carriage:
    """Positions are the stage's own, in metres or radians. It moves at constant speed.

    The load follows the motor through `backlash`: it is level with the motor after a forward move, and ahead
    of it by the play after a backward one. Limit switches at the ends of `travel` stop the motor.
    """

    def __init__(
        self,
        travel: tuple[float, float],
        start: float,
        *,
        origin: float = 0.0,
        reverse: bool = False,
        backlash: float = 0.0,
        delays: bool = True,
    ) -> None:
        self.travel = travel
        self.moves = 0
        """How many moves have been started."""
        self._origin, self._sign, self._backlash, self._delays = (
            origin,
            -1 if reverse else 1,
            backlash,
            delays,
        )
        self._from = self._to = self._load = start
        self._started = self._duration = 0.0
        self._trips = False
        self._lock = threading.RLock()

    def move_to(self, target: float, speed: float, *, trip: bool = False) -> None:
        """Start a move. With `trip`, a limit switch stops it halfway."""
        with self._lock:
            self.stop()
            reached = (self._from + target) / 2 if trip else min(max(target, self.travel[0]), self.travel[1])
            self._to, self._trips, self.moves = reached, trip or reached != target, self.moves + 1
            self._started = time.perf_counter()
            self._duration = abs(reached - self._from) / speed if self._delays else 0.0

    def stop(self) -> None:
        with self._lock:
            self._trips &= not self.moving
            self._load, here = self._load_position(), self.position
            self._from, self._to, self._duration = here, here, 0.0

    @property
    def seconds_left(self) -> float:
        return max(self._started + self._duration - time.perf_counter(), 0.0)

    @property
    def moving(self) -> bool:
        return self.seconds_left > 0

    @property
    def at_switch(self) -> bool:
        """Whether the last move has been ended by a limit switch."""
        return self._trips and not self.moving

    @property
    def position(self) -> float:
        """The motor's position, which is all that a controller knows."""
        with self._lock:
            left = self.seconds_left
            return self._to + (self._from - self._to) * left / self._duration if left else self._to

    def _load_position(self) -> float:
        motor = self.position
        return min(max(self._load, motor), motor + self._backlash)

    @property
    def true_position(self) -> float:
        """Where the probe really is, in the sample's coordinates."""
        with self._lock:
            return self._sign * (self._load_position() - self._origin)
