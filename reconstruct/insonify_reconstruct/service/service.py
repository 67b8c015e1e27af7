"""Follows a source's stream, and keeps views of it up to date."""

import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Literal, Self

from insonify_daq.errors import InsonifyError
from insonify_daq.model import Frame, Geometry, Outcome, Run
from insonify_daq.stream import Command, Status, Subscriber
from insonify_reconstruct.measure.wall import WallLog
from insonify_reconstruct.methods.plan import build_scene
from insonify_reconstruct.methods.recipe import MediumOptions, Recipe, recorded_recipe
from insonify_reconstruct.model import Image
from insonify_reconstruct.service.growth import Growth
from insonify_reconstruct.service.view import View


def _contract(run: Run) -> Literal["complete", "latest"]:
    """Every position of a mechanical scan belongs to its image. Of a live array, only the newest frame does."""
    return "complete" if run.path else "latest"


class Service:
    """Reconstructs as the run's own setup says, apart from `changes`. `worker_entry` is as for `Worker`."""

    def __init__(
        self, source: str, worker_entry: str, changes: Recipe | None = None, *, keys: Path | None = None
    ) -> None:
        self.run: Run | None = None
        self.status = Status()
        self.outcome: Outcome | None = None
        self.newest: Frame | None = None
        """The last frame received, as it was acquired."""
        self.wall_map: Image | None = None
        """For a survey, the wall's radius at every station so far."""
        self.error = ""
        self.started = threading.Event()
        self.ended = threading.Event()
        self.listeners: list[Callable[[], None]] = []
        """Called from any thread when something has changed. They must return at once."""
        self._entry, self._changes = worker_entry, changes or Recipe()
        self._set_up: Recipe | None = None
        self._subscriber = Subscriber(source, _contract, keys=keys)
        self._lock = threading.Lock()
        self._growth: Growth | None = None
        self._geometry: Geometry | None = None
        self._walls = WallLog()
        self._closed = False
        self.views = [View(worker_entry, self.frame, self._changed)]
        self._thread = threading.Thread(target=self._follow, name="insonify service", daemon=True)
        self._thread.start()

    @property
    def connected(self) -> bool:
        return self._subscriber.connected

    @property
    def refusal(self) -> str:
        """Why the source is not being followed, if that is because of what it sent."""
        stuck = self._subscriber.problem and not (self.connected or self.ended.is_set())
        return f"The source's stream was refused. {self._subscriber.problem}" if stuck else ""

    def send(self, command: Command) -> bool:
        """Whether the command reached the source."""
        return self._subscriber.send(command)

    @property
    def as_set_up(self) -> bool:
        """Whether the first view still images as the setup and the flags say."""
        return self.views[0].recipe == self._set_up

    def add_view(self, recipe: Recipe) -> None:
        """Another reconstruction of the same frames, with a worker of its own."""
        view = View(self._entry, self.frame, self._changed)
        self.views.append(view)
        view.configure(recipe, self._geometry)

    def set_medium(self, medium: MediumOptions) -> None:
        """For every view."""
        for view in list(self.views):
            own = medium.model_copy(update={"estimate": view.recipe.medium.estimate})
            view.configure(view.recipe.model_copy(update={"medium": own}))

    def remove_views(self) -> None:
        """All but the first."""
        while len(self.views) > 1:
            self.views.pop().close()

    def frame(self) -> Frame | None:
        """The newest frame, or for a mechanical scan all of its sweep so far."""
        with self._lock:
            return self._growth.frame() if self._growth else self.newest

    def _follow(self) -> None:
        while not self._closed:
            try:
                self._take(self._subscriber.receive(0.1))
            except InsonifyError as error:
                self.error = str(error)
                self._changed()

    def _take(self, item: object) -> None:
        if isinstance(item, Run):
            try:
                self._begin(item)
            finally:
                self.started.set()
        elif isinstance(item, Frame):
            with self._lock:
                self.newest = item
                if self._growth:
                    self._growth.add(item)
            self._refresh()
            if self.run and self.run.turns and self._growth and self._growth.is_whole:
                self._log_station()
        elif isinstance(item, Status):
            self.status = item
        elif isinstance(item, Outcome):
            if self._growth:
                with self._lock:
                    self._growth.end()
                self._refresh()
            self.outcome = item
            self.ended.set()
        else:
            return
        self._changed()

    def _begin(self, run: Run) -> None:
        before, self.run, self.outcome, self.error = self.run, run, None, ""
        self.ended.clear()
        self._walls, self.wall_map = WallLog(), None
        with self._lock:
            self.newest = self._growth = None
            self._growth = Growth(run) if run.path else None
        self._geometry = self._growth.geometry if self._growth else run.geometry
        # A seek or a repeat of the same setup keeps what the operator has chosen meanwhile.
        kept = before is not None and before.setup == run.setup
        self._set_up = recorded_recipe(run).changed_by(self._changes)
        first = self.views[0].recipe if kept else self._set_up
        for number, view in enumerate(list(self.views)):
            view.configure(view.recipe if number else first, self._geometry)

    def _log_station(self) -> None:
        """Waits until the station is imaged, so that none is skipped. The source replays what comes meanwhile."""
        view, station = self.views[0], self.frame()
        while not (self._closed or view.wait_until_idle(0.1)):
            pass
        state = view.state
        if station is not None and state.frame is station and state.image is not None:
            with suppress(InsonifyError):  # not every method's image shows a wall
                self._walls.add(state.image, build_scene(view.recipe, station.geometry), station.pose.x)
                self.wall_map = self._walls.image()

    def _refresh(self) -> None:
        if not self.error:
            for view in list(self.views):
                view.refresh()

    def _changed(self) -> None:
        for listener in list(self.listeners):
            listener()

    def close(self) -> None:
        self._closed = True
        self._thread.join()
        self._subscriber.close()
        for view in self.views:
            view.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
