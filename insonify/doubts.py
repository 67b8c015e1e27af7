"""What a valid setup probably does not mean: mostly a unit that is a thousand times off."""

from collections.abc import Iterator

from insonify.setup import Setup
from insonify_daq.units import format_quantity

_SPARSEST = 30  # wavelengths between neighbours; sparse arrays stay far below this


def doubts(setup: Setup) -> Iterator[str]:
    """None of them stops a scan, since an unusual experiment may mean it."""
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
