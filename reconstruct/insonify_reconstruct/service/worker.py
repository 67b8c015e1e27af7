"""The service's handle on a worker process, which it can cancel, and which it replaces if it dies."""

import os
import threading
import time
from collections.abc import Callable
from typing import Any

from insonify_daq.encoding import encode_frame, encode_geometry
from insonify_daq.errors import InsonifyError
from insonify_daq.model import Frame, Geometry
from insonify_daq.processes import Child, PeerGoneError
from insonify_reconstruct.methods.progress import Cancelled
from insonify_reconstruct.methods.recipe import Recipe
from insonify_reconstruct.model import Image
from insonify_reconstruct.service import messages

_CANCEL_GRACE = 1.0
_PATIENCE = 120


def _patience() -> int:
    """How many seconds a method may take without reporting progress."""
    setting = os.environ.get("INSONIFY_PATIENCE", "")
    return int(setting) if setting.isdecimal() and int(setting) > 0 else _PATIENCE


def _tables(recipe: Recipe) -> dict[str, Any]:
    return recipe.model_dump(mode="json", include=set(Recipe.model_fields))


class MethodError(InsonifyError):
    """A method refused, raised, hung or brought its process down."""


class Worker:
    """One thread uses it; any thread may set `cancel`. `entry` names a function that calls `work`.

    A method that reports progress is cancelled there. One that does not is killed with its process.
    """

    def __init__(self, entry: str, on_progress: Callable[[messages.Progress], None]) -> None:
        self.cancel = threading.Event()
        self._entry, self._on_progress = entry, on_progress
        self._child: Child | None = Child(entry, messages.Reply)
        self._prepared: tuple[Recipe, Geometry, messages.Prepared] | None = None
        self._method = "The method"

    def is_prepared(self, recipe: Recipe, geometry: Geometry) -> bool:
        return self._prepared is not None and self._prepared[:2] == (recipe, geometry)

    def prepare(self, recipe: Recipe, geometry: Geometry) -> messages.Prepared:
        if self._prepared is None or not self.is_prepared(recipe, geometry):
            self._prepared, self._method = None, f"The method {recipe.method.name or ''}".strip()
            summary, _ = self._ask(messages.Prepare(_tables(recipe), encode_geometry(geometry)))
            self._prepared, self._method = (recipe, geometry, summary), f"The method {summary.method}"
        return self._prepared[2]

    def migrate(self, recipe: Recipe, frame: Frame, on_preview: Callable[[Image], None]) -> Image:
        self.prepare(recipe, frame.geometry)
        header, samples = encode_frame(frame)
        return messages.decode_image(*self._ask(messages.Migrate(header), samples, on_preview))

    def autofocus(self, recipe: Recipe, frame: Frame, layer: int | None) -> messages.Focused:
        header, samples = encode_frame(frame)
        request = messages.Autofocus(_tables(recipe), encode_geometry(frame.geometry), header, layer)
        return self._ask(request, samples)[0]

    def _ask(
        self,
        request: messages.Request,
        payload: Any = b"",
        on_preview: Callable[[Image], None] = lambda image: None,
    ) -> tuple[Any, memoryview]:
        child = self._child = self._child or Child(self._entry, messages.Reply)
        deadline, patience, quiet = None, _patience(), 0.0
        try:
            child.send(request, payload)
            while deadline is None or time.monotonic() < deadline:
                if deadline is None and self.cancel.is_set():
                    child.send(messages.Cancel())
                    deadline = time.monotonic() + _CANCEL_GRACE
                match received := child.receive(0.05):
                    case None:
                        quiet += 0.05  # counted, not timed, so that a computer's sleep is no hang
                        if quiet > patience:
                            self.close(patience=0)
                            raise MethodError(
                                f"{self._method} gave no sign for {patience} s, and was stopped. If it is only "
                                "slow, have it call sdk.report_progress, or set INSONIFY_PATIENCE."
                            )
                    case (messages.Progress() as progress, _):
                        quiet = 0.0
                        self._on_progress(progress)
                    case (messages.Result(preview=True) as header, values):
                        on_preview(messages.decode_image(header, values))
                    case (messages.Failed(message), _):
                        raise MethodError(message)
                    case (messages.Abandoned(), _):
                        raise Cancelled
                    case (_, _):
                        return received
        except PeerGoneError:
            code = self.close()
            raise MethodError(f"{self._method} brought its process down (exit code {code}).") from None
        self.close(patience=0)
        raise Cancelled

    def close(self, patience: float = 1.0) -> int | None:
        child, self._child, self._prepared = self._child, None, None
        return child.stop(patience) if child else None
