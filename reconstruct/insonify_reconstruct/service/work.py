"""The inside of a worker process: it prepares a plan, and then migrates frame after frame."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable

import numpy as np

from insonify_daq.encoding import decode_frame, decode_geometry
from insonify_daq.errors import InsonifyError, locate
from insonify_daq.options import parse_options
from insonify_daq.processes import Channel, PeerGoneError, connect_to_parent
from insonify_reconstruct.measure.speed import focus_recipe, in_words, with_medium
from insonify_reconstruct.methods.catalogue import Catalogue, objection
from insonify_reconstruct.methods.plan import Plan, build_scene, silence
from insonify_reconstruct.methods.progress import Cancelled, Preview, listening, viewing
from insonify_reconstruct.methods.recipe import Recipe
from insonify_reconstruct.service import messages

_PROGRESS_PERIOD = 0.1
_PREVIEW_PERIOD = 0.5


def work(load_catalogue: Callable[[], Catalogue]) -> None:
    """Serve the parent process until it goes."""
    channel = connect_to_parent(messages.Request)
    log = logging.getLogger("insonify")
    log.setLevel(logging.INFO)
    log.addHandler(_Notes(channel))
    _Worker(channel, load_catalogue()).serve()


class _Notes(logging.Handler):
    def __init__(self, channel: Channel) -> None:
        super().__init__()
        self._channel = channel

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(PeerGoneError):
            self._channel.send(messages.Progress(note=record.getMessage()))


class _Worker:
    def __init__(self, channel: Channel, catalogue: Catalogue) -> None:
        self._channel, self._catalogue = channel, catalogue
        self._plan: Plan | None = None
        self._name = ""
        self._recipe: Recipe | None = None
        self._lock = threading.Lock()
        self._cancelled = False
        self._reported = self._next_preview = 0.0

    def serve(self) -> None:
        while True:
            request, payload = self._channel.wait()
            if isinstance(request, messages.Cancel):  # it crossed the reply
                continue
            self._cancelled, self._reported = False, time.monotonic()
            try:
                with listening(self._on_progress):
                    if isinstance(request, messages.Prepare):
                        self._prepare(request)
                    elif isinstance(request, messages.Autofocus):
                        self._autofocus(request, payload)
                    elif self._plan is not None:
                        frame = decode_frame(request.header, payload, self._geometry)
                        self._next_preview = time.monotonic() + _PREVIEW_PERIOD
                        with viewing(self._on_preview):
                            self._channel.send(*messages.encode_image(self._plan(frame)))
            except Cancelled:
                self._channel.send(messages.Abandoned())
            except InsonifyError as error:
                self._channel.send(messages.Failed(str(error)))
            except PeerGoneError:
                raise
            except (Exception, SystemExit) as error:
                method = f"The method {self._name}".strip()
                self._channel.send(messages.Failed(f"{method} failed in {locate(error)}"))

    def _prepare(self, request: messages.Prepare) -> None:
        recipe = parse_options(Recipe, request.recipe, "The recipe", typed=False)
        plan, self._plan = self._plan, None
        self._name, self._geometry = recipe.method.name or "", decode_geometry(request.geometry)
        if plan is None or recipe != self._recipe or not plan.accepts(self._geometry):
            del plan  # so that two large plans are never held at once
            scene = build_scene(recipe, self._geometry)
            objections = {method.name: objection(method, scene) for method in self._catalogue.ranked(scene)}
            self._channel.send(messages.Progress(objections=objections))
            plan = Plan(self._catalogue, recipe, self._geometry)
            self._name = plan.method
            if self._catalogue.method(plan.method).live:
                # Kernels are compiled for each type of sample, and this is what the array controller sends.
                plan(silence(self._geometry, np.uint16))
        self._name, self._recipe = plan.method, recipe
        self._plan = plan
        estimator = recipe.medium.estimate.name if recipe.medium.estimate else None
        self._channel.send(
            messages.Prepared(
                plan.method, plan.options.describe(), str(plan.medium), str(plan.grid), estimator
            )
        )

    def _autofocus(self, request: messages.Autofocus, samples: memoryview) -> None:
        recipe = parse_options(Recipe, request.recipe, "The recipe", typed=False)
        frame = decode_frame(request.header, samples, decode_geometry(request.geometry))
        focus = focus_recipe(self._catalogue, recipe, frame, request.layer)
        medium = with_medium(recipe, focus.medium).medium.model_dump() if focus.clear else None
        self._channel.send(messages.Focused(medium, in_words(focus)))

    def _on_preview(self, preview: Preview) -> None:
        if (started := time.monotonic()) >= self._next_preview:
            self._next_preview = float("inf")
            self._channel.send(*messages.encode_image(preview(), preview=True))
            # Previews may take a tenth of the time at most.
            self._next_preview = started + max(_PREVIEW_PERIOD, 10 * (time.monotonic() - started))

    def _on_progress(self, fraction: float) -> None:
        with self._lock:
            if time.monotonic() - self._reported > _PROGRESS_PERIOD:
                self._reported = time.monotonic()
                # While work is under way, the only thing that the parent sends is a cancellation.
                self._cancelled |= self._channel.receive(0) is not None
                self._channel.send(messages.Progress(float(fraction)))
        if self._cancelled:
            raise Cancelled
