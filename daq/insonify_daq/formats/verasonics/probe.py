"""The probe: where its elements are, its lens, and which column of the buffer each element fills."""

from functools import cached_property

import numpy as np

from insonify_daq.formats.foreign import element_indices
from insonify_daq.formats.verasonics.structs import Struct
from insonify_daq.formats.verasonics.workspace import Workspace
from insonify_daq.model import Elements
from insonify_daq.model.values import Floats, Indices
from insonify_daq.units import format_quantity

_LINEAR, _CURVED = 0, 1
_NOT_POINTS = {3: "an annular array", 4: "a row-column array"}


class Probe:
    def __init__(self, workspace: Workspace, column_count: int) -> None:
        self._workspace, self._trans, self._column_count = workspace, workspace.trans, column_count
        self._kind = self._trans.whole("type", 1, 0, 4, default=_LINEAR)
        if self._kind in _NOT_POINTS:
            raise workspace.fault(
                f"the probe is {_NOT_POINTS[self._kind]} (Trans.type {self._kind}), whose elements insonify "
                "cannot describe. It reads linear, curved and two-dimensional arrays."
            )
        table = self._trans.table("ElementPos")
        if table.shape[1] < 3 or self._trans.number("numelements", default=len(table)) != len(table):
            raise self._trans.fault(
                "ElementPos", 1, "needs a row of x, y and z for each of Trans.numelements."
            )
        self._metres = {"mm": 1e-3, "wavelengths": workspace.speed * workspace.period}
        self._units = self._find_units(table[:, :3])
        scale = self._metres[self._units]
        width = self._trans.number("elementWidth", default=0) * scale
        position = table[:, :3] * scale
        self.elements = Elements(position, self._directions(table, position), (width, 0))
        self._multiplexer = self._trans.inner("HVMux")

    def _find_units(self, position: Floats) -> str:
        if chosen := self._workspace.options.length_unit:
            return chosen
        stated, fitting = self._trans.text("units"), []
        if self._trans.has("spacingMm") and len(position) > 1:
            step = np.median(np.linalg.norm(np.diff(position, axis=0), axis=1))
            pitch = self._trans.number("spacingMm") * 1e-3
            fitting = [name for name, size in self._metres.items() if abs(step * size - pitch) < 0.02 * pitch]
        if stated in self._metres and (stated in fitting or not fitting):
            return stated
        if not stated and len(fitting) == 1:
            self._workspace.note(
                f"Trans.units is absent; Trans.spacingMm shows it to be {fitting[0]}", "length_unit=UNIT"
            )
            return fitting[0]
        found = f"is {stated!r}" if stated else "is absent"
        clash = f", but Trans.spacingMm fits positions in {fitting[0]}" if len(fitting) == 1 else ""
        raise self._trans.fault(
            "units", 1, f"{found}{clash}. Add --read length_unit=mm or length_unit=wavelengths."
        )

    def _directions(self, table: Floats, position: Floats) -> Floats:
        azimuth, elevation = np.pad(table, ((0, 0), (0, 2)))[:, 3:5].T
        if self._kind == _CURVED and not azimuth.any() and self._trans.has("radiusMm"):
            azimuth = np.arcsin(np.clip(position[:, 0] / (self._trans.positive("radiusMm") * 1e-3), -1, 1))
        across = np.cos(elevation)
        return np.stack([np.sin(azimuth) * across, np.sin(elevation), np.cos(azimuth) * across], axis=1)

    @cached_property
    def lens_delay(self) -> float:
        """One way, in seconds."""
        workspace, value = self._workspace, self._trans.number("lensCorrection", default=0)
        unit = workspace.options.lens_unit or self._units
        delay = value * self._metres[unit] / workspace.speed
        if value and unit == "mm" and not workspace.options.lens_unit:
            workspace.note(
                f"Trans.lensCorrection is taken to be in mm, which makes {format_quantity(delay, 's')} each way",
                "lens_unit=wavelengths",
            )
        return delay

    @cached_property
    def _connector(self) -> Indices:
        """Each element's column, from 0."""
        workspace, count = self._workspace, len(self.elements)
        field, in_order = workspace.options.connector, np.arange(count, dtype=np.int32)
        if field == "none":
            return in_order
        present = [name for name in ("ConnectorES", "Connector") if self._trans.has(name)]
        if field is None and not present:
            workspace.note("Trans names no connector, so column n of the buffer is taken to be element n")
            return in_order
        name = field or present[0]
        numbers = self._trans.table(name).ravel()
        if not field and not np.array_equal(numbers, self._trans.table(present[-1]).ravel()):
            raise workspace.fault(
                "Trans.ConnectorES and Trans.Connector differ, and importers disagree on which orders the columns. "
                "Add --read connector=ConnectorES or --read connector=Connector; the right one focuses a wire."
            )
        if len(numbers) != count:
            raise self._trans.fault(name, 1, f"has {len(numbers)} values for {count} elements.")
        if not field and count == self._column_count < numbers.max():
            workspace.note(
                f"Trans.{name} names columns that the buffer lacks, so its {count} are taken to be in element order"
            )
            return in_order
        columns = element_indices(numbers, 1, 2**20, f"Trans.{name}")
        if not field and not np.array_equal(columns, in_order):
            workspace.note(
                f"The columns are put in element order by Trans.{name}, as if the saving script had not done so",
                "connector=none",
            )
        return columns

    def aperture(self, struct: Struct, entry: int) -> tuple[Indices, Indices]:
        """The elements that a TX or a Receive is connected to, and their columns, both from 0."""
        workspace, count = self._workspace, len(self.elements)
        if not struct.number("aperture", entry, 0):
            return np.arange(count, dtype=np.int32), self._connector
        if workspace.options.multiplexer == "first-element":
            size = min(count, self._column_count)
            elements = (
                np.arange(size, dtype=np.int32) + struct.whole("aperture", entry, 1, count - size + 1) - 1
            )
            return elements, self._connector[elements] % self._column_count
        name = "ApertureES" if self._multiplexer.has("ApertureES") else "Aperture"
        if not self._multiplexer.has(name) or len(table := self._multiplexer.table(name)) != count:
            raise struct.fault(
                "aperture",
                entry,
                "selects elements of a multiplexed probe, but Trans.HVMux has no table with a row for each "
                "element. If it is the first of a run of elements, add --read multiplexer=first-element.",
            )
        channels = table[:, struct.whole("aperture", entry, 1, table.shape[1]) - 1]
        elements = np.flatnonzero(channels).astype(np.int32)
        workspace.note(
            f"Each aperture's elements and columns are taken from Trans.HVMux.{name}",
            "multiplexer=first-element",
        )
        if workspace.options.connector == "none":
            return elements, elements if self._column_count >= count else np.arange(
                len(elements), dtype=np.int32
            )
        if workspace.options.connector:
            return elements, self._connector[elements]
        return elements, element_indices(channels[elements], 1, 2**20, f"Trans.HVMux.{name}")

    def per_element(self, struct: Struct, field: str, entry: int, elements: Indices) -> Floats:
        """A field's values for `elements`, whether it lists only those or the whole probe."""
        values = struct.table(field, entry).ravel()
        if len(values) == len(self.elements):
            return values[elements]
        if len(values) != len(elements):
            raise struct.fault(field, entry, f"has {len(values)} values for {len(elements)} elements.")
        return values
