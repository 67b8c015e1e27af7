"""One open tab. It gets the newest of everything, and only when it has drawn what it got before."""

import asyncio
import contextlib
import time
from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import msgspec
import numpy as np
from starlette.websockets import WebSocket, WebSocketDisconnect

from insonify.page import requests
from insonify.page.controls import Controls
from insonify.page.pictures import pack, pack_image, pack_levels
from insonify.page.wall import pack_wall
from insonify.views import raw
from insonify.views.labels import axis_units, worded_details
from insonify_daq.errors import InsonifyError
from insonify_daq.model import Frame
from insonify_reconstruct.service.service import Service
from insonify_reconstruct.service.view import ViewState

_STATE_PERIOD = 0.1
_RAW_PERIODS = {"trace": 0.1, "echogram": 0.25}
_LONGEST_TRACE = 8192


class Tab:
    def __init__(self, websocket: WebSocket, service: Service, controls: Controls) -> None:
        self._websocket, self._service, self._controls = websocket, service, controls
        self._wake = asyncio.Event()
        self._sent: dict[str, tuple[tuple[object, ...], float]] = {}
        """For each channel, what its last message was made from, and when the next may be."""
        self._costs: dict[str, deque[float]] = defaultdict(lambda: deque([0.0], maxlen=3))
        self._awaited: set[str] = set()
        self._point: dict[str, float] = {}
        self._cut = requests.Cut("y")
        self._views: dict[int, ViewState] = {}
        self._frozen = False
        self._state: tuple[bytes, float] = (b"", 0.0)
        self._shown: deque[tuple[float, float]] = deque(maxlen=200)
        """When each new image was drawn, and how long after its trigger."""
        self._drawing: Frame | None = None
        self._last_index: int | None = None
        self._skipped = 0

    async def serve(self) -> None:
        loop = asyncio.get_running_loop()

        def wake() -> None:
            if not self._wake.is_set():
                with contextlib.suppress(RuntimeError):  # the server has closed
                    loop.call_soon_threadsafe(self._wake.set)

        await self._websocket.accept()
        self._service.listeners.append(wake)
        tasks = [asyncio.create_task(self._listen()), asyncio.create_task(self._send_all())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            with contextlib.suppress(WebSocketDisconnect):
                done.pop().result()
        finally:
            self._service.listeners.remove(wake)
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _listen(self) -> None:
        while (message := await self._websocket.receive())["type"] != "websocket.disconnect":
            try:
                request = msgspec.json.decode(message.get("text") or "", type=requests.Request)
                if isinstance(request, requests.Shared):
                    await asyncio.to_thread(self._controls.obey, request)
                else:
                    self._take(request)
            except (InsonifyError, msgspec.DecodeError) as error:
                await self._send_json({"type": "refused", "message": str(error)})
            self._wake.set()

    def _take(self, request: requests.Request) -> None:
        if isinstance(request, requests.Shown):
            self._awaited.discard(request.channel)
            if request.channel == "image0" and (frame := self._drawing) is not None:
                self._shown.append(
                    (time.monotonic(), time.time() - frame.timestamp if frame.timestamp else 0.0)
                )
                self._drawing = None
        elif isinstance(request, requests.Point):
            self._point = request.at
        elif isinstance(request, requests.Cut):
            self._cut = request
        elif isinstance(request, requests.Freeze):
            self._frozen, self._last_index = request.frozen, None

    async def _send_all(self) -> None:
        catalogue = None
        while True:
            self._wake.clear()
            if catalogue is not self._controls.catalogue:
                catalogue, self._state = self._controls.catalogue, (b"", 0.0)
                await self._send_json({"type": "methods", "methods": self._controls.methods()})
            await self._send_state()
            await self._send_images()
            await self._send_raw()
            if (wall_map := self._service.wall_map) and (run := self._service.run):
                await self._offer("wall", (wall_map,), partial(pack_wall, wall_map, run.setup))
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._wake.wait(), _STATE_PERIOD)

    async def _send_json(self, message: dict[str, Any]) -> None:
        await self._websocket.send_text(msgspec.json.encode(message).decode())

    async def _send_state(self) -> None:
        now = time.monotonic()
        if now - self._state[1] >= _STATE_PERIOD:
            recent = [shown for shown in self._shown if shown[0] > now - 2]
            span = recent[-1][0] - recent[0][0] if recent else 0
            display = {
                "rate": (len(recent) - 1) / span if span else 0,
                "latency": median(latency for _, latency in recent) if recent else None,
                "skipped": self._skipped,
            }
            text = msgspec.json.encode({"type": "state", **self._controls.state(), "display": display})
            changed, self._state = text != self._state[0], (text, now)
            if changed:
                await self._websocket.send_text(text.decode())

    async def _offer(
        self, channel: str, sources: tuple[object, ...], build: Callable[[], bytes | None]
    ) -> bool:
        """Send what `build` makes, if the channel is free and any of its sources is another object."""
        before, when = self._sent.get(channel, ((), 0.0))
        same = len(before) == len(sources) and all(a is b for a, b in zip(before, sources, strict=True))
        if same or channel in self._awaited or time.monotonic() < when:
            return False
        started = time.monotonic()
        message = await asyncio.to_thread(build)
        # Raw views of a large scan are costly, so they get a small share of the time.
        self._costs[channel].append(time.monotonic() - started)
        pause = max(_RAW_PERIODS[channel], 10 * min(self._costs[channel])) if channel in _RAW_PERIODS else 0
        self._sent[channel] = sources, started + pause
        if message is None:
            return False
        self._awaited.add(channel)
        await self._websocket.send_bytes(message)
        return True

    async def _send_images(self) -> None:
        for number, view in enumerate(list(self._service.views)):
            channel = f"image{number}"
            if not (self._frozen and number in self._views) and channel not in self._awaited:
                self._views[number] = view.state
            state = self._views[number]
            image, frame = state.preview or (state.image, state.frame)
            if image is None or frame is None:
                continue
            header = {"channel": channel, "frame": frame.index, "details": worded_details(image)}
            build = partial(pack_image, image, self._cut, **header)
            if await self._offer(channel, (image, self._cut), build) and number == 0:
                self._count(frame)

    def _count(self, frame: Frame) -> None:
        last, self._last_index = self._last_index, frame.index
        if last is not None and frame.index > last:
            self._drawing = frame
            run, status = self._service.run, self._service.status
            # A growing scan's image holds every position, and a paused replay skips only where it is told to.
            if run and not run.path and status.state == "running":
                self._skipped += frame.index - last - 1

    async def _send_raw(self) -> None:
        held = self._views[0].frame if self._frozen and self._views else None
        newest, run = self._service.newest, self._service.run
        sources = (held or newest, self._point, self._service.outcome)
        # Until the operator points somewhere, a scan shows its newest position.
        at = self._point or (vars(newest.pose) if newest and run and run.path else {})
        for channel, pack_raw in (("trace", self._pack_trace), ("echogram", self._pack_echogram)):

            def build(pack_raw: Callable[[Frame, int], bytes] = pack_raw) -> bytes | None:
                frame = held or self._service.frame()
                return pack_raw(frame, raw.trace_nearest(frame, at)) if frame else None

            await self._offer(channel, sources, build)

    def _pack_trace(self, frame: Frame, number: int) -> bytes:
        geometry, trace = frame.geometry, raw.read_trace(frame, number)
        signal, spectrum = _thinned(trace.signal), _thinned(trace.spectrum)
        x, transmit = geometry.elements.position[:, 0], int(geometry.trace_transmit[number])
        center = geometry.transmits[transmit].pulse.center_frequency
        units = axis_units({"x": x, "time": geometry.times})
        units["frequency"] = (
            ("MHz", 1e-6) if center >= 3e5 else ("kHz", 1e-3) if center >= 300 else ("Hz", 1.0)
        )
        times = geometry.times * units["time"][1]
        header = {
            "channel": "trace",
            "units": {name: unit for name, (unit, _) in units.items()},
            "x": float(x[geometry.trace_receiver[number]] * units["x"][1]),
            "transmit": transmit + 1,
            "transmits": len(geometry.transmits) if geometry.trace_count > len(geometry.transmits) else 1,
            "unit": frame.unit,
            "times": times[[0, -1]].tolist(),
            "frequencies": (trace.frequencies[[0, -1]] * units["frequency"][1]).tolist(),
            "center": center * units["frequency"][1],
            "count": len(signal),
            "clipped": times[trace.clipped][:200].tolist(),
        }
        return pack(header, np.concatenate([signal, spectrum]))

    def _pack_echogram(self, frame: Frame, number: int) -> bytes:
        magnitude, axes = raw.echogram(frame, number)
        return pack_levels(magnitude, float(magnitude.max()), axes, channel="echogram")


def _thinned(values: Any) -> Any:
    """A long record as the least and the most of each stretch, which is what a plot of it all would show."""
    if len(values) <= _LONGEST_TRACE:
        return values
    starts = np.linspace(0, len(values), _LONGEST_TRACE // 2, endpoint=False).astype(int)
    return np.stack(
        [np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)], axis=1
    ).ravel()
