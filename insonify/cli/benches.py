"""Checks a bench without scanning: doctor, sim, and scan's --dry-run and warnings."""

import math
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from insonify.cli import flags
from insonify_daq.errors import InsonifyError
from insonify_daq.units import format_duration, format_quantity

if TYPE_CHECKING:
    from insonify.setup import Setup
    from insonify_daq.scan.rig import Estimate, Rig

_SPARSEST = 30  # wavelengths between neighbours; sparse arrays stay far below this


def doubts(setup: "Setup") -> Iterator[str]:
    """What a valid setup probably does not mean: mostly a unit that is a thousand times off.

    None of them stops a scan, since an unusual experiment may mean it.
    """
    tables, geometry = setup.tables, setup.rig().estimate().geometry
    probe, speeds, end = tables.probe, geometry.sound_speeds, float(geometry.times[-1])
    frequency = format_quantity(probe.center_frequency, "Hz")
    if probe.center_frequency * (end - geometry.start_time) < 1:
        yield f"probe.center_frequency is {frequency}, so a trace holds less than one cycle. Check its unit."
    if not speeds:
        return
    wavelengths = (probe.pitch or 0) * probe.center_frequency / max(speeds)
    if probe.kind == "linear" and wavelengths > _SPARSEST:
        yield f"probe.pitch is {wavelengths:.0f} wavelengths at {frequency}. Check the units of both."
    # A probe that turns or rises carries its reach with it, and a map's speeds are not all known here.
    if tables.grid.z and set(tables.scan.axes) <= {"x", "y"} and tables.medium.file is None:
        deepest = float(geometry.elements.position[:, 2].max()) + max(speeds) * end / 2
        if min(tables.grid.z) > deepest:
            yield (
                f"grid.z starts at {format_quantity(min(tables.grid.z), 'm')}, but traces end at "
                f"{format_quantity(end, 's')}, with echoes from {format_quantity(round(deepest, 4), 'm')}. "
                "The image will be empty: record for longer, or move the grid."
            )


def dry_run(setup: "Setup", out: Path, frames: int | None) -> None:
    """Loading the setup has checked the path against its limits. This says what the scan would take."""
    rig = setup.rig()
    estimate, schedule = rig.estimate(), rig.schedule
    geometry, positions = estimate.geometry, max(len(estimate.path), 1)
    for name, values in schedule.axes.items():
        unit = rig.motion.axes[name].role.options.unit
        first, last = (format_quantity(value, unit) for value in (values[0], values[-1]))
        print(f"{name:<10} {len(values)} positions from {first} to {last}, within the limits")
    each = f"{geometry.trace_count} × {geometry.sample_count} samples"
    print(f"{'positions':<10} {positions}, each of {each}" if estimate.path else f"{'frame':<10} {each}")
    size = positions * geometry.trace_count * geometry.sample_count * 2
    period = max(estimate.seconds, schedule.period)
    if frames is None:
        print(f"{'time':<10} until stopped, at up to {1 / period:.3g} frames a second")
        size, frames = math.ceil(schedule.size_limit), 1
    else:
        seconds = (frames - 1) * period + estimate.seconds
        print(f"{'frames':<10} {frames}")
        print(f"{'time':<10} {format_duration(seconds)}, plus acceleration and transfers")
    free = shutil.disk_usage(next(folder for folder in out.resolve().parents if folder.exists())).free
    print(f"{'size':<10} about {format_quantity(size * frames, 'B')}; {format_quantity(free, 'B')} is free")
    if 2 * size * frames > free:
        raise InsonifyError(
            "The disk is too small: finishing a recording briefly needs twice its size. Use --out."
        )
    print(f"{'method':<10} {_method_for(setup, estimate)}")
    print("No instrument was touched.")


def _method_for(setup: "Setup", estimate: "Estimate") -> str:
    """A scan that cannot be imaged live can still be recorded, so that is told and not refused."""
    from insonify.plugins.registry import registry
    from insonify_daq.model import Run, gather_geometry
    from insonify_reconstruct.methods.plan import build_scene

    try:
        run = Run(estimate.geometry, path=estimate.path)
        geometry = gather_geometry(run.geometry, run.path) if run.path and not run.turns else run.geometry
        scene = build_scene(setup.tables, geometry)
        return f"{registry().catalogue.suitable(setup.tables.method.name, scene).name}; {scene.grid}"
    except InsonifyError as error:
        return f"none, so there will be no live image. {error}"


def doctor(setup_file: flags.SetupFile, sim: flags.Sim = False) -> None:
    """Check the instruments, without firing or moving.

    Each must be within reach, and be the one that the setup names.
    """
    from insonify.live.emulator_process import EmulatorProcess
    from insonify.setup import load_setup

    setup = load_setup(setup_file)
    with ExitStack() as stack:
        rig = setup.rig(stack.enter_context(EmulatorProcess(setup)).addresses() if sim else None)
        healthy = [_examine(rig, name) for name in rig.instruments]
    if not all(healthy):
        raise typer.Exit(1)


def _examine(rig: "Rig", name: str) -> bool:
    instrument = rig.instruments[name].role
    try:
        instrument.connect()
        record = rig.record(name)
        verdict, what = (
            ("ok", record.identity) if record.identity else ("unverified", "it cannot identify itself")
        )
        lines = [f"{what} ({record.driver})"]
        for axis_name, axis in instrument.roles.axes.items():
            scanned = {key: values for key, values in rig.schedule.axes.items() if key == axis_name}
            rig.motion.check(scanned, ask_controllers=True)
            if axis.is_referenced() is not False:
                lines.append(f"{axis_name} is at {format_quantity(axis.position(), axis.options.unit)}")
            elif axis.options.home:
                lines.append(f"{axis_name} will be homed")
            else:
                raise InsonifyError(f"{axis_name} has no reference position. Home it, or set home = true.")
    except InsonifyError as error:
        verdict, lines = "FAILED", [str(error).removeprefix(f"{name}: ")]
    finally:
        instrument.close()
    print(f"{verdict:<10} {name}: {'; '.join(lines)}", flush=True)
    return verdict != "FAILED"


def sim(setup_file: flags.SetupFile) -> None:
    """Run only the emulators, for any client, until Ctrl-C."""
    from insonify.live.emulator_process import emulating
    from insonify.setup import load_setup
    from insonify_daq.scan.interrupts import Interrupts, StopRequested

    setup = load_setup(setup_file)
    with Interrupts() as interrupts, emulating(setup) as (_, addresses):
        for name, address in addresses.items():
            print(f"{name} ({setup.connections[name].driver.name}): {address or 'needs no address'}")
        print("Emulating until you press Ctrl-C", flush=True)
        with suppress(StopRequested), interrupts.allowed():
            while True:
                time.sleep(0.5)


COMMANDS = (doctor, sim)
