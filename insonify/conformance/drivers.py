"""The contract of each role, tried on a driver against its own emulator and never on a real instrument."""

import math
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from unittest.mock import patch

import numpy as np

from insonify.conformance.driver_bench import Subject, Trial, lateness, shut_down, trial
from insonify.conformance.results import Check
from insonify.plugins.registry import registry
from insonify_daq.errors import InsonifyError, locate
from insonify_daq.instruments.roles import Driver
from insonify_daq.model import Frame, Pose
from insonify_daq.units import format_quantity
from insonify_sim import Emulator
from insonify_sim.bench import carriages
from insonify_sim.cabling import PulserOutput
from insonify_sim.conditions import FaultKind

WITHIN = 30e-9  # 0.02 mm of water
_PLACED_WITHIN = {"m": 5e-6, "rad": math.radians(0.02)}
_PATIENT = "120 s"  # an emulator's first frame may compile kernels

Clause = Callable[[Subject], str | None]
"""Raises if the driver breaks it. Returns a remark if it could not be judged."""


class _BreachError(Exception):
    """What the driver did, and what is probably wrong."""


def check_driver(driver: Driver, emulator: Emulator | None = None) -> Iterator[Check]:
    """Run the driver's example against `emulator`, which by default is the one registered under its name."""
    row = partial(Check, f"driver {driver.name}")
    emulator = emulator or registry().emulators.get(driver.name)
    if emulator is None:
        reason = "It has no emulator, and is never tried on a real instrument. Add `insonify_emulators`."
        yield row("instrument", "has an emulator", False, reason)
        return
    subject = Subject(driver, emulator)
    for case, name, clause in _clauses(subject):
        try:
            remark = clause(subject)
        except (Exception, SystemExit) as error:
            yield row(case, name, False, _explain(error))
            if clause in (_example, _no_default_address, _connecting, _echoes):
                yield row(case, "the other checks", None, "They wait until that is mended.")
                return
        else:
            yield row(case, name, None if remark else True, remark or "")


def _clauses(subject: Subject) -> Iterator[tuple[str, str, Clause]]:
    yield "instrument", "its example is a valid table", _example
    yield "instrument", "has no default address", _no_default_address
    yield "instrument", "connecting neither fires nor moves", _connecting
    if subject.has("address"):
        yield "instrument", "names an address that does not answer", _dead_address
    roles = subject.roles
    if roles.array or roles.pulser or roles.digitiser or roles.switch:
        yield "traces", "echoes are on time, and new", _echoes
    if roles.pulser:
        yield "pulser", "ends switched off", _ends_off
    if roles.digitiser:
        yield "digitiser", "averaging lowers the noise", _averaging
        yield "digitiser", "tells of clipping", _clipping
        if not roles.pulser:
            yield "digitiser", "no trigger gives an error", _no_trigger
    for axis in roles.axes:
        yield f"{axis} axis", "the probe is where it says", partial(_positions, axis=axis)
    for kind in subject.emulator.faults:
        yield "faults", f"{kind} gives no wrong trace", partial(_fault, kind=kind)


def _explain(error: BaseException) -> str:
    if isinstance(error, _BreachError | InsonifyError):
        return str(error)
    return (
        f"It failed in {locate(error)}. Unless that is a slip in the code, raise "
        "`InstrumentError`, or `PassingFaultError` if reconnecting may cure it."
    )


def _require(condition: object, otherwise: str) -> None:
    if not condition:
        raise _BreachError(otherwise)


def _refusal(action: Callable[[], object]) -> str:
    """The message with which an action fails. Empty if it succeeds."""
    try:
        action()
    except InsonifyError as error:
        return str(error)
    return ""


@contextmanager
def _unplugged(otherwise: str) -> Iterator[None]:
    """Keeps Python's sockets and pyserial from reaching anything, and fails if they are asked to."""
    ways = ["socket.getaddrinfo", "serial.Serial.open"]
    ways += [f"socket.socket.{name}" for name in ("connect", "connect_ex", "sendto")]
    with ExitStack() as stack:
        tried = [stack.enter_context(patch(way, side_effect=OSError("unplugged"))) for way in ways]
        try:
            yield
        finally:
            _require(not any(way.called for way in tried), otherwise)


def _example(subject: Subject) -> None:
    _require(
        not getattr(subject.options(), "address", None),
        "Its example or its options give an address. Leave it None: only a setup says where an instrument is.",
    )
    with _unplugged("Making it opens a link. Leave that to `connect`."):
        roles = subject.roles
    _require(any(vars(roles).values()), "With its example it plays no role. Fill in `roles`.")


def _no_default_address(subject: Subject) -> None:
    reaching = "Given no address, it still tries to reach something. Remove the fallback or the search."
    with _unplugged(reaching), closing(subject.driver.create(subject.options())) as instrument:
        if subject.has("address"):
            said = _refusal(instrument.connect)
            _require("address" in said, "Given no address, `connect` must raise an error that asks for one.")
        else:
            instrument.connect()
            _require(
                not instrument.report().identity,
                "It reports an identity, but has no `address` at which to ask for one.",
            )


def _connecting(subject: Subject) -> None:
    with trial(subject) as run:
        for _ in range(2):
            with closing(run.instrument):
                run.instrument.connect()
                report = run.instrument.report()
        _require(any(vars(report).values()), "`report` is empty. Give its identity or its settings.")
        moved = any(carriage.moves for carriage in carriages(run.bench).values())
        _require(not moved, "An axis moved. Home in `start_homing`, never in `connect`.")
        if run.instrument.roles.pulser and subject.has("address"):
            cabling = run.bench.cabling
            fired = cabling.output.drive is not None and (
                cabling.output.repetition_rate or cabling.triggers()
            )
            _require(not fired, "The pulser fired. Switch it on in `switch_on`, never in `connect`.")


def _dead_address(subject: Subject) -> str | None:
    with trial(subject) as run, socket.socket() as closed:
        host, colon, port = run.address.rpartition(":")
        if not (colon and port.isdigit()):
            return "Its emulator's address does not end in a port."
        closed.bind(("127.0.0.1", 0))
        port = str(closed.getsockname()[1])
        options = subject.options().model_copy(update={"address": f"{host}:{port}"})
        with closing(subject.driver.create(options)) as dead:
            said = _refusal(dead.connect)
    _require(said, "`connect` succeeded where nothing listens. Open the link there, and ask who answers.")
    _require(port in said, f"The error does not say which address was tried: {said}")
    return None


def _require_on_time(frames: Sequence[Frame], suspect: str) -> None:
    for frame in frames:
        late = lateness(frame)
        _require(np.isfinite(late).all(), f"A trace is flat. {suspect}")
        worst = float(late[np.abs(late).argmax()])
        how = f"{format_quantity(float(f'{abs(worst):.3g}'), 's')} {'late' if worst > 0 else 'early'}"
        _require(abs(worst) < WITHIN, f"An echo is {how}. {suspect}")


def _require_new(frames: Sequence[Frame]) -> None:
    traces = [trace.tobytes() for frame in frames for trace in frame.samples]
    _require(
        len(set(traces)) == len(traces),
        "A trace came twice, noise and all. The driver returns an old acquisition or reuses its buffer, or "
        "the emulator adds no noise.",
    )


def _echoes(subject: Subject) -> str | None:
    roles = subject.roles
    with trial(subject, timeout=_PATIENT) if roles.array else trial(subject) as run:
        expected = run.rig.estimate().geometry.sample_count
        count = run.rig.start()[0].sample_count
        frames = [run.rig.acquire(index, None) for index in range(2)]
    _require(not frames[0].clipped, "It tells of clipping. Lower the example's gain, or check `clipped`.")
    suspect = "Check the start time, the sampling frequency and the pulse's `peak_delay`"
    if roles.array or roles.switch:
        suspect += ", and the order of the channels"
    _require_on_time(frames, f"{suspect}. The example must record 20 to 45 us, well above the noise.")
    _require_new(frames)
    _require(
        abs(expected - count) <= 0.3 * count,
        f"`expected_sampling` says {expected} samples, and {count} came. Estimates of size will be wrong.",
    )
    if frames[0].samples.dtype.kind not in "iu":
        return (
            "They are, but as floats. The instrument's own integers, with a scale, make smaller recordings."
        )
    return None


def _ends_off(subject: Subject) -> None:
    with trial(subject) as run:
        run.rig.start()
        run.rig.acquire(0, None)
        told, output = shut_down(run.rig), run.bench.cabling.output
    _require(
        (output.drive is None and not output.repetition_rate) or "off" in told,
        "It is still on after `make_safe`. Switch it off and wait for the reply, or return a sentence that "
        f"tells the operator to switch it off. {told}".strip(),
    )


def _one_frame(run: Trial) -> Frame:
    run.rig.start()
    return run.rig.acquire(0, None)


def _averaging(subject: Subject) -> str | None:
    if not subject.has("averages"):
        return "It has no `averages` option."
    noise = []
    for averages in (1, 16):
        with trial(subject, averages=averages) as run:
            frame = _one_frame(run)
        quiet = frame.volts()[0, frame.times > 35e-6]
        _require(quiet.size > 1, "The example must record until 45 us, so that there is noise to measure.")
        noise.append(quiet.std())
    _require(
        noise[1] < noise[0] / 2,
        "16 averages do not halve the noise. The setting does not reach the instrument, `read` returns "
        "before the last shot, or a sum is not scaled to a mean.",
    )
    return None


def _clipping(subject: Subject) -> None:
    with trial(subject, amplitude=1e4) as run:
        clipped = _one_frame(run).clipped
    _require(clipped, "An echo far beyond its range is not marked. Set `clipped` at either extreme code.")


def _no_trigger(subject: Subject) -> None:
    # A short timeout keeps the wait short. The long one is for a machine too busy even to set up within it.
    for timeout in ("1 s", "20 s"):
        with trial(subject, timeout=timeout, scan={"retries": 0}) as run:
            if said := _refusal(run.rig.start):
                continue
            run.bench.cabling.output = PulserOutput()
            said = _refusal(partial(run.rig.acquire, 0, None))
        _require(
            said, "It gave a trace with no trigger. `read` returns an old one, or it triggers by itself."
        )
        if said.startswith(f"{subject.driver.name}: ") and "trigger" in said:
            return
    raise _BreachError(f"The error must say that no trigger came, but is: {said}")


def _steps(axis: str, *steps: float) -> dict[str, list[str]]:
    """A scan in millimetres or degrees."""
    return {axis: [f"{step} {'deg' if axis == 'azimuth' else 'mm'}" for step in steps]}


def _visit(run: Trial, index: int, pose: Pose, axis: str) -> Frame:
    frame, unit = run.rig.acquire(index, pose), run.rig.motion.axes[axis].role.options.unit
    wanted, said, true = (getattr(each, axis) for each in (pose, frame.pose, run.bench.pose))
    asked, reported, reached = (format_quantity(value, unit) for value in (wanted, said, true))
    _require(
        max(abs(said - wanted), abs(true - said)) <= _PLACED_WITHIN[unit],
        f"Sent to {asked}, it reports {reported}, and the probe is at {reached}. Check the units and the sign, "
        "and that `position` and `is_moving` ask the controller.",
    )
    return frame


def _positions(subject: Subject, axis: str) -> None:
    with trial(subject, scan=_steps(axis, 1, 7.5, 3)) as run:
        path = run.rig.start()[1]
        frames = [_visit(run, index, pose, axis) for index, pose in enumerate(path)]
        _require_on_time(frames, "The probe was not yet in place. Check `is_moving`.")
        said = _refusal(lambda: run.rig.acquire(3, Pose(**{axis: 1e3})))
        _require("limits" in said, "A move beyond the limits was not refused. Check the axis's `options`.")
        _visit(run, 3, path[0], axis)


def _fault(subject: Subject, kind: FaultKind) -> None:
    axes = subject.roles.axes
    axis, frames = next(iter(axes), "x"), []
    with trial(subject, scan=_steps(axis, *range(3, 10)), fault=kind, timeout="1.5 s") as run:

        def scan() -> None:
            for index, pose in enumerate(run.rig.start()[1]):
                frames.append(_visit(run, index, pose, axis))

        ended = _refusal(scan)
    _require_on_time(
        frames, "After the fault it took a stale or partial reply, or lost settings, for good ones."
    )
    _require_new(frames)
    if axes and kind in ("limit-switch", "reset"):
        _require(ended, "The scan went on, though the position is in doubt. Raise `InstrumentError`.")
        _require(
            frames and ended.startswith(f"{subject.driver.name}: "),
            f"The scan ended for another reason than the fault: {ended}",
        )
    else:
        _require(not ended, f"The scan ended. Raise `PassingFaultError`, so that it tries again: {ended}")
