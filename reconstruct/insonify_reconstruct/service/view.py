"""A view keeps one recipe's image up to date with the newest frame."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from insonify_daq.errors import InsonifyError
from insonify_daq.model import Frame, Geometry
from insonify_reconstruct.methods.progress import Cancelled
from insonify_reconstruct.methods.recipe import MediumOptions, Recipe
from insonify_reconstruct.model import Image
from insonify_reconstruct.service.messages import Prepared, Progress
from insonify_reconstruct.service.worker import Worker

_FAILURES_ALLOWED = 3


@dataclass(frozen=True)
class ViewState:
    activity: Literal["waiting", "preparing", "migrating", "focusing", "cancelled", "failed"] = "waiting"
    progress: float | None = None
    note: str = ""
    error: str = ""
    plan: Prepared | None = None
    objections: dict[str, str | None] = field(default_factory=dict)
    image: Image | None = None
    frame: Frame | None = None
    """The frame that `image` was made from."""
    preview: tuple[Image, Frame] | None = None
    """The image so far of a slow method, and its frame. It is only ever shown, never saved or measured."""
    images: int = 0
    """How many have been made."""
    seconds: float = 0.0
    """How long the last one took."""
    autofocus: str = ""
    """What the last autofocus came to, in words, until the medium is changed again."""


@dataclass(frozen=True)
class _Focusing:
    layer: int | None
    apply: Callable[[MediumOptions], None]


class View:
    """Runs a worker on its own thread. `fetch` gives the newest frame, if any, when the worker is free."""

    def __init__(self, entry: str, fetch: Callable[[], Frame | None], on_change: Callable[[], None]) -> None:
        self.state = ViewState()
        self.recipe = Recipe()
        self._fetch, self._on_change = fetch, on_change
        self._worker = Worker(entry, self._on_progress)
        self._condition = threading.Condition()
        self._geometry: Geometry | None = None
        self._stale = self._busy = self._halted = self._closed = self._restart = False
        self._focusing: _Focusing | None = None
        self._failures = 0
        self._began = 0.0
        self._finished: deque[float] = deque(maxlen=1000)
        self._thread = threading.Thread(target=self._run, name="insonify view", daemon=True)
        self._thread.start()

    def configure(self, recipe: Recipe, geometry: Geometry | None = None) -> None:
        """Use this recipe from now on, abandoning other work. `geometry` lets it prepare before any frame."""
        with self._condition:
            if recipe != self.recipe or (geometry is not None and geometry != self._geometry):
                self._worker.cancel.set()
            if recipe.medium != self.recipe.medium:
                self.state = replace(self.state, autofocus="")
            self.recipe, self._geometry = recipe, geometry or self._geometry
            self._halted, self._failures = False, 0
            self.refresh()

    def autofocus(self, layer: int | None, apply: Callable[[MediumOptions], None]) -> None:
        """Look for the speed that focuses the newest frame, and hand a clear optimum to `apply`.

        Images wait meanwhile. Another recipe abandons the search.
        """
        with self._condition:
            if self._focusing is None:
                self._focusing = _Focusing(layer, apply)
                self._condition.notify_all()

    def restart(self) -> None:
        """Go on in a new worker, which loads the plugins afresh."""
        with self._condition:
            self._restart = True
            self._worker.cancel.set()
            self.configure(self.recipe)

    def refresh(self) -> None:
        """There is a new frame to fetch."""
        with self._condition:
            self._stale = True
            self._condition.notify_all()

    def cancel(self) -> None:
        """Abandon the work in hand, and take no more until the next `configure`.

        During autofocus, only that is abandoned.
        """
        with self._condition:
            if self._focusing and self.state.activity == "focusing":
                self._worker.cancel.set()
                return
            self._focusing = None
            self._halted = True
            self._worker.cancel.set()
            self._set(activity="cancelled", progress=None)
            self._condition.notify_all()

    def wait_until_idle(self, timeout: float | None) -> bool:
        with self._condition:
            return self._condition.wait_for(lambda: not self._busy and not self._has_work(), timeout)

    @property
    def busy_for(self) -> float:
        """How long the work in hand has taken so far."""
        return time.monotonic() - self._began if self._busy else 0.0

    def rate(self, seconds: float) -> float:
        """Images a second, over the last so many seconds."""
        now = time.monotonic()
        recent = [finished for finished in list(self._finished) if finished > now - seconds]
        return (
            (len(recent) - 1) / (recent[-1] - recent[0])
            if len(recent) > 1 and recent[-1] > recent[0]
            else 0.0
        )

    def close(self) -> None:
        with self._condition:
            self._closed = True
            self._worker.cancel.set()
            self._condition.notify_all()
        self._thread.join()
        self._worker.close()

    def _has_work(self) -> bool:
        return self._focusing is not None or (self._stale and not self._halted)

    def _run(self) -> None:
        while True:
            with self._condition:
                self._busy = False
                self._condition.notify_all()
                self._condition.wait_for(lambda: self._has_work() or self._closed)
                if self._closed:
                    return
                self._busy, recipe, focusing = True, self.recipe, self._focusing
                self._stale = self._stale and focusing is not None
                self._worker.cancel.clear()
                self._began = time.monotonic()
                restart, self._restart = self._restart, False
            if restart:
                self._worker.close()
            if focusing:
                self._focus(recipe, focusing)
                continue
            try:
                self._update(recipe)
            except Cancelled:
                self._set(activity="cancelled" if self._halted else "waiting", progress=None, note="")
            except InsonifyError as error:
                with self._condition:
                    if not self._worker.cancel.is_set():
                        self._failures += 1
                        self._halted = (
                            self.state.activity != "migrating" or self._failures >= _FAILURES_ALLOWED
                        )
                self._set(activity="failed", error=str(error), progress=None, note="")

    def _update(self, recipe: Recipe) -> None:
        frame = self._fetch()
        geometry = frame.geometry if frame else self._geometry
        if geometry is None:
            return
        if not self._worker.is_prepared(recipe, geometry):
            self._set(activity="preparing", progress=None, error="")
            self._set(plan=self._worker.prepare(recipe, geometry), activity="waiting", progress=None, note="")
            self.refresh()  # a newer frame may have come meanwhile
        elif frame is not None:
            self._set(activity="migrating")
            started = time.monotonic()
            image = self._worker.migrate(recipe, frame, lambda image: self._set(preview=(image, frame)))
            self._finished.append(time.monotonic())
            self._failures = 0
            self._set(
                activity="cancelled" if self._halted else "waiting",
                progress=None,
                note="",
                error="",
                image=image,
                frame=frame,
                preview=None,
                images=self.state.images + 1,
                seconds=self._finished[-1] - started,
            )

    def _focus(self, recipe: Recipe, focusing: _Focusing) -> None:
        before, medium, words = self.state.activity, None, "There is no frame to focus yet."
        self._set(activity="focusing", progress=None, autofocus="")
        try:
            if frame := self._fetch():
                found = self._worker.autofocus(recipe, frame, focusing.layer)
                medium, words = found.medium, found.words
        except Cancelled:
            self._worker.cancel.set()
        except InsonifyError as error:
            words = str(error)
        if self._worker.cancel.is_set():
            words = "Autofocus was cancelled."
        elif medium is not None:
            focusing.apply(MediumOptions.model_validate(medium))
        with self._condition:
            self._focusing = None
            self._set(activity=before if self._halted else "waiting", progress=None, note="", autofocus=words)

    def _on_progress(self, progress: Progress) -> None:
        objections = self.state.objections if progress.objections is None else progress.objections
        self._set(progress=progress.fraction, note=progress.note or self.state.note, objections=objections)

    def _set(self, **fields: Any) -> None:
        with self._condition:
            self.state = replace(self.state, **fields)
        self._on_change()
