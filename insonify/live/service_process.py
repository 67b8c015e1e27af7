"""Runs the reconstruction service in a process of its own, so that nothing it does can hold up a scan."""

import contextlib
import threading
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from msgspec import Struct

from insonify_daq.errors import InsonifyError
from insonify_daq.options import parse_options
from insonify_daq.processes import Child, PeerGoneError, connect_to_parent
from insonify_reconstruct.methods.recipe import Recipe
from insonify_reconstruct.model import Image
from insonify_reconstruct.service.messages import Prepared, Result, decode_image, encode_image

_REPORT_PERIOD = 0.1
_RELOAD_GRACE = 3.0


class _Start(Struct, tag=True):
    source: str
    changes: dict[str, Any]
    keys: str | None
    page: str | None


class _SendImage(Struct, tag=True):
    pass


class Report(Struct, tag=True):
    """How the service is doing."""

    started: bool = False
    """It is up, and its page listens."""
    ready: bool = False
    """It has seen a run, and has prepared for it or failed to."""
    settled: bool = False
    """The run has ended, and its last image is made."""
    refused: bool = False
    """The source sends nothing but what cannot be taken. `error` says why."""
    connected: bool = False
    url: str = ""
    watched: bool = False
    """The page is open in a browser."""
    plan: Prepared | None = None
    acquired: int = 0
    images: int = 0
    rate: float = 0.0
    mean_rate: float = 0.0
    """Images a second, over the last two seconds and over the last minute."""
    progress: float | None = None
    frame: int = 0
    """The index of the frame behind the newest image."""
    simulated: bool = False
    as_set_up: bool = False
    """The operator has not changed how it images."""
    note: str = ""
    error: str = ""
    reloads: int = 0
    """How many times a plugin's file was saved and taken into use."""
    plugin_error: str = ""


class ServiceProcess:
    """`page` is the page's address, or None for no page. Another thread calls `on_report` with each report."""

    def __init__(
        self,
        source: str,
        changes: Recipe,
        keys: Path | None,
        page: str | None,
        on_report: Callable[[Report], None],
    ) -> None:
        self.report = Report()
        self._on_report = on_report
        self._image: Image | None = None
        self._gone = self._closing = False
        self._condition = threading.Condition()
        self._child = Child(f"{__name__}:main", Report | Result)
        tables = changes.model_dump(mode="json", exclude_unset=True, include=set(Recipe.model_fields))
        self._child.send(_Start(source, tables, None if keys is None else str(keys), page))
        threading.Thread(target=self._follow, daemon=True).start()

    def _follow(self) -> None:
        with contextlib.suppress(PeerGoneError):
            while not self._closing:
                if received := self._child.receive(0.2):
                    self._take(*received)
        if not self._closing:
            self._gone = True
            error = "The reconstruction service has ended."
            started = self.report.started
            self._take(Report(started=started, error=error if started else self.report.error or error))

    def _take(self, message: Report | Result, payload: Any = None) -> None:
        with self._condition:
            if isinstance(message, Result):
                self._image = decode_image(message, payload)
            else:
                self.report = message
                self._on_report(message)
            self._condition.notify_all()

    def wait_until_started(self) -> None:
        if not self.wait_until(lambda report: report.started):
            raise InsonifyError(self.report.error)

    def wait_until(self, condition: Callable[[Report], bool], timeout: float = float("inf")) -> bool:
        """Whether `condition` came true before the timeout or the end of the process."""
        with self._condition:
            # Short waits, because on Windows a long one would hold up Ctrl-C.
            while not self._condition.wait_for(lambda: self._gone or condition(self.report), 0.2):
                if (timeout := timeout - 0.2) <= 0:
                    break
            return not self._gone and condition(self.report)

    def image(self) -> Image | None:
        """The newest image, if there is one."""
        self._image = None
        if self.report.images:
            with contextlib.suppress(PeerGoneError):
                self._child.send(_SendImage())
                self.wait_until(lambda _: self._image is not None, 30)
        return self._image

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._child.stop()


def main() -> None:
    from insonify.live.carry_over import without_removed_options
    from insonify.live.worker_process import ENTRY
    from insonify.plugins.registry import registry
    from insonify.plugins.reloading import Reloader
    from insonify.recorded import recipe_beside
    from insonify_reconstruct.service.service import Service

    channel = connect_to_parent(_Start | _SendImage)
    start, _ = channel.wait()
    changes = parse_options(Recipe, start.changes, "The recipe", typed=False)
    with ExitStack() as stack:
        try:
            reloader = stack.enter_context(Reloader())
            service = stack.enter_context(
                Service(start.source, ENTRY, changes, keys=start.keys and Path(start.keys))
            )
            page = None
            if start.page is not None:
                from insonify.page.server import PageServer

                page = stack.enter_context(PageServer(service, registry().catalogue, start.page))
        except InsonifyError as error:
            channel.send(Report(error=str(error)))
            return

        methods = registry().catalogue.methods

        def on_save(loaded: bool) -> None:
            nonlocal methods
            before, methods = methods, registry().catalogue.methods
            for each in list(service.views):
                if (recipe := without_removed_options(each.recipe, before, methods)) != each.recipe:
                    each.configure(recipe)
            if page:
                page.show_plugins(registry().catalogue, reloader.error)
            for each in list(service.views) if loaded else ():
                each.restart()

        reloader.watch(on_save)
        view, ready, compared = service.views[0], False, page is None
        while True:
            if channel.receive(_REPORT_PERIOD) and view.state.image is not None:
                channel.send(*encode_image(view.state.image))
            started, ended = service.started.is_set(), service.ended.is_set()
            if started and service.run and not compared:
                compared = True  # only once, so that the operator can close it
                with contextlib.suppress(InsonifyError):  # the first view shows what is wrong with a setup
                    if len(service.views) == 1 and (second := recipe_beside(service.run, view.recipe)):
                        service.add_view(second)
            idle, state = view.wait_until_idle(0), view.state
            ready = ready or (started and (idle or state.plan is not None))
            refusal = service.refusal
            report = Report(
                started=True,
                ready=ready,
                settled=ended and idle,
                refused=bool(refusal),
                connected=service.connected,
                url=page.url if page else "",
                watched=bool(page and page.watched(_RELOAD_GRACE)),
                plan=state.plan,
                acquired=service.status.acquired,
                images=state.images,
                rate=view.rate(2.0),
                mean_rate=view.rate(60.0),
                progress=state.progress,
                frame=state.frame.index if state.frame else 0,
                simulated=bool(service.run and service.run.simulated),
                as_set_up=service.as_set_up,
                note=state.note,
                error=refusal or service.error or state.error,
                reloads=reloader.reloads,
                plugin_error=reloader.error,
            )
            channel.send(report)
