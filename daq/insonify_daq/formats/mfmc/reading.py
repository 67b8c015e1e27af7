"""Opens one sequence of an MFMC file. The file's t = 0 is taken as the trigger."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from insonify_daq import limits
from insonify_daq.errors import InputError
from insonify_daq.formats import faults, foreign
from insonify_daq.formats.mfmc import extras
from insonify_daq.formats.mfmc.fields import Fields, find_sequences
from insonify_daq.formats.mfmc.laws import Laws, read_laws
from insonify_daq.formats.mfmc.options import MfmcOptions
from insonify_daq.formats.mfmc.placements import Placements, read_placements
from insonify_daq.formats.mfmc.probes import Probes, read_probes
from insonify_daq.formats.mfmc.samples import Samples
from insonify_daq.formats.mfmc.wedge import read_layers
from insonify_daq.model import Frame, Geometry, LazyFrames, Pose, Pulse, Recording, Run, Transmit
from insonify_daq.model.values import Floats, Indices


def open_mfmc(path: Path, options: MfmcOptions) -> Recording:
    notes: list[str] = []
    with ExitStack() as resources, faults.blaming(path, "MFMC"):
        sequences = find_sequences(resources.enter_context(h5py.File(path, "r")))
        sequence = _Sequence(path, _choose(sequences, options.sequence, notes), options, notes)
        run, frames = sequence.arrange()
        frames[0]  # a scale or frame that the model refuses is found now
        notes = list(dict.fromkeys(notes))
        return Recording(path, "mfmc", run, frames, notes=notes, close=resources.pop_all().close)


def _choose(sequences: dict[str, Fields], wanted: str | int | None, notes: list[str]) -> Fields:
    listing = ", ".join(f"{number} ({name})" for number, name in enumerate(list(sequences)[:20], 1))
    if wanted is None:
        if len(sequences) > 1:
            notes.append(
                f"The file has {len(sequences)} sequences: {listing}. The first is read; "
                "choose another with --read sequence=2."
            )
        wanted = 1
    choices = {str(number): fields for number, fields in enumerate(sequences.values(), 1)} | sequences
    if str(wanted) not in choices:
        raise InputError(f"It has no sequence {wanted!r}. Choose from: {listing}.")
    return choices[str(wanted)]


class _Sequence:
    def __init__(self, path: Path, fields: Fields, options: MfmcOptions, notes: list[str]) -> None:
        self._fields, self._options, self._notes = fields, options, notes
        self._ours = extras.TIME_SHIFT in fields
        self._samples = samples = Samples(path, fields)
        self._probes = probes = read_probes(fields, notes, ours=self._ours)
        step = fields.number("TIME_STEP")
        if step <= 0:
            raise InputError(f"Its TIME_STEP must be positive, not {step:g}.")
        # The reciprocal of a reciprocal may be off in its last digit.
        self._rate = float(f"{1 / step:.15g}")
        self._demodulation = self._demodulation_frequency()
        self._laws = laws = read_laws(fields, probes, samples.scans, cache(self._pulse), options)
        placements = read_placements(fields, len(probes.groups), samples.frames, samples.scans)
        self._layers = read_layers(fields, probes, placements.matrices[np.unique(placements.rows)], notes)
        self._placements = replace(placements, matrices=self._layers.levelling @ placements.matrices)
        silent = np.array([probes.dead[transmit.elements].all() for transmit in laws.transmits])
        self._dead = np.flatnonzero(silent[laws.scan_transmit] | probes.dead[laws.scan_receiver])
        if len(self._dead):
            notes.append(
                f"The {len(self._dead)} A-scans of elements that are marked as dead are set to zero."
            )
        if "DAC_CURVE" in fields and np.ptp(fields.numbers("DAC_CURVE", -1, finite=False)) > 0:
            notes.append("The samples include the gain of the file's DAC_CURVE.")
        scale, offset = fields.numbers(extras.SIGNAL, 2).tolist() if extras.SIGNAL in fields else (1, 0)
        unit = "V" if fields.text(extras.UNIT) == "V" else "count"
        self._signal: dict[str, Any] = {"scale": scale, "offset": offset, "unit": unit}

    def _stated_frequency(self, probe: int) -> float:
        return self._options.center_frequency or self._probes.groups[probe].number("CENTRE_FREQUENCY", 0.0)

    def _demodulation_frequency(self) -> float:
        given = self._options.demodulation_frequency
        if not self._samples.is_complex:
            if given:
                raise InputError("Its samples are real. Leave out demodulation_frequency.")
            return 0.0
        if frequency := given or self._fields.number(extras.DEMODULATION, 0.0):
            return frequency
        first = self._samples.read(0)
        power = (np.abs(np.fft.fft(first[:: -(-len(first) // 251)].astype(complex))) ** 2).sum(axis=0)
        frequencies, stated = np.fft.fftfreq(len(power), 1 / self._rate), self._stated_frequency(0)
        if power[np.abs(frequencies - stated) < 0.7 * stated].sum() <= 0.9 * power.sum():
            raise InputError(
                "Its samples are complex, and MFMC does not record the frequency by which they were mixed down. "
                "Give it, as in --read demodulation_frequency=5MHz."
            )
        self._notes.append(
            "The complex samples lie around the centre frequency, so they are taken as the analytic signal, "
            "whose real part is read. If they were mixed down, give --read demodulation_frequency."
        )
        return 0.0

    def _pulse(self, probe: int) -> Pulse:
        frequency = self._stated_frequency(probe) or self._demodulation
        if not frequency:
            first = self._samples.read(0, imaginary=False)
            frequency, note = foreign.estimate_center_frequency(first, self._rate)
            self._notes.append(note)
        elif not self._stated_frequency(probe):
            self._notes.append("The file states no centre frequency: the demodulation frequency is used.")
        # The format gives BANDWIDTH no unit, but fractions and hertz are far apart.
        stated = self._probes.groups[probe].number("BANDWIDTH", 0.0)
        fraction = stated if stated <= 2 else stated / frequency
        if stated and not 0.01 <= fraction <= 2:
            self._notes.append(f"A BANDWIDTH of {stated:g} is neither a fraction nor in Hz, and is left out.")
        return Pulse(frequency, fraction if 0.01 <= fraction <= 2 else None)

    def _read(self, frame: int) -> NDArray[Any]:
        samples = self._samples.read(frame, imaginary=self._demodulation > 0)
        samples[self._dead] = 0
        return samples

    def _geometry(self, matrices: Floats, rows: Indices) -> Geometry:
        """The geometry of the frames whose A-scans have these placements."""
        geometry = _place(self._probes, self._laws, matrices, rows, self._rate, self._samples.count)
        if (geometry.elements.direction[:, 2] < -0.5).all() and not self._ours:
            self._notes.append("The file places the probe facing -z, so its echoes come from smaller z.")
        return replace(
            geometry,
            start_time=self._fields.number("START_TIME") + self._fields.number(extras.TIME_SHIFT, 0.0),
            demodulation_frequency=self._demodulation,
            sound_speeds=tuple(self._layers.speeds),
            interfaces=tuple(self._layers.interfaces),
        )

    def _run(self, geometry: Geometry, count: int, path: Sequence[Pose] = ()) -> Run:
        simulated = bool(self._fields.number(extras.SIMULATED, 0.0))
        return Run(geometry, planned_frames=count, path=tuple(path), simulated=simulated, software="")

    def arrange(self) -> tuple[Run, LazyFrames]:
        placements, options, count = self._placements, self._options, self._samples.frames
        kept, carried = self._kept_frames(), placements.as_poses()
        if options.step is not None:
            if not placements.whole_frames:
                raise InputError(
                    "Its probe moves during a frame, so one step cannot place it. Leave out step."
                )
            poses = np.outer(np.arange(count), (options.step, 0, 0, 0))
            mounted = placements.matrices[placements.rows[0, 0]]
            return self._on_stages(mounted, poses, poses, None)
        if carried and kept is not None:
            mounted, poses = carried
            poses[:, 3] += 2 * np.pi * np.round((kept[:, 3] - poses[:, 3]) / (2 * np.pi))
            path = self._fields.numbers(extras.PATH, -1, 4) if extras.PATH in self._fields else poses[:0]
            return self._on_stages(mounted, poses, path, kept)
        if carried and placements.moves:
            mounted, poses = carried
            return self._on_stages(mounted, poses, poses[: placements.sweep], None)
        return self._in_place(placements)

    def _kept_frames(self) -> Floats | None:
        """What we wrote about each frame, unless another program has added frames since."""
        kept = self._fields.numbers(extras.FRAMES, -1, 4) if extras.FRAMES in self._fields else None
        if kept is None or len(kept) != self._samples.frames:
            return None
        if kept[0, 0] < 0 or kept[:, 0].max() > 2**53:
            raise InputError(f"{extras.FRAMES} holds a frame number that cannot be.")
        return kept

    def _on_stages(
        self, mounted: Floats, poses: Floats, path: Floats, kept: Floats | None
    ) -> tuple[Run, LazyFrames]:
        """Frames as a scan records them: one geometry in the probe's coordinates, and a pose for each."""
        geometry = self._geometry(mounted[None], np.zeros((1, 1), np.int32))
        planned = [Pose(*pose) for pose in path.tolist()] if self._options.gather else []
        if not self._options.gather:
            # Ungathered frames are imaged in the probe's coordinates.
            geometry = replace(geometry, interfaces=tuple(z - poses[0, 2] for z in geometry.interfaces))
        run = self._run(geometry, len(poses), planned)
        if kept is None:
            self._check_sweep(run.positions_per_frame)

        def load(number: int) -> Frame:
            index, timestamp, clipped = (number, 0.0, 0.0) if kept is None else kept[number, :3].tolist()
            frame = Frame(self._read(number), geometry, pose=Pose(*poses[number].tolist()), **self._signal)
            return replace(frame, index=int(index), timestamp=timestamp, clipped=bool(clipped))

        return run, LazyFrames(len(poses), load)

    def _in_place(self, placements: Placements) -> tuple[Run, LazyFrames]:
        """Frames in global coordinates: those of a probe at rest, or whole sweeps that no pose can describe."""
        size = placements.sweep if self._options.gather else 1
        self._check_sweep(size)

        def geometry_at(first: int) -> Geometry:
            return self._geometry(
                placements.matrices, placements.rows[placements.frame_row[first : first + size]]
            )

        usual = geometry_at(0)
        varies = placements.moves and not self._options.gather

        def load(number: int) -> Frame:
            parts = [self._read(number * size + n) for n in range(size)]
            samples = np.concatenate(parts) if size > 1 else parts[0]
            return Frame(samples, geometry_at(number) if varies else usual, index=number, **self._signal)

        count = self._samples.frames // size
        return self._run(usual, count), LazyFrames(count, load)

    def _check_sweep(self, frames: int) -> None:
        if frames * self._samples.scans * self._samples.count * 4 > limits.FRAME_BYTES:
            raise InputError(
                f"Its scan of {frames} frames is too large to gather into one. "
                "Read them one by one with --read gather=false."
            )


def _place(probes: Probes, laws: Laws, matrices: Floats, rows: Indices, rate: float, count: int) -> Geometry:
    """Every placement that is used gets its own copy of the elements, in the order of first use."""
    scans, size, events = len(laws.scan_receiver), len(probes.probe), len(laws.transmits)
    used, first, visit = np.unique(
        np.broadcast_to(rows, (len(rows), scans)).ravel(), return_index=True, return_inverse=True
    )
    if len(used) * size > limits.SCAN_POSITIONS:
        raise InputError(
            f"Its {size} elements at {len(used)} placements are more than the {limits.SCAN_POSITIONS} "
            "that a frame may have. Split the file."
        )
    order = np.argsort(first)
    visit = np.argsort(order)[visit]
    everyone = np.tile(np.arange(size, dtype=np.int32), len(used))
    elements = probes.placed(everyone, matrices[used[order]][:, probes.probe].reshape(-1, 4, 4))
    fired, trace_transmit = np.unique(
        visit * events + np.tile(laws.scan_transmit, len(rows)), return_inverse=True
    )
    transmits = []
    for place, number in zip(*np.divmod(fired, events), strict=True):
        law = laws.transmits[number]
        transmits.append(Transmit(law.elements + place * size, law.pulse, law.delays, law.weights))
    receivers = (visit * size + np.tile(laws.scan_receiver, len(rows))).astype(np.int32)
    return Geometry(elements, tuple(transmits), trace_transmit.astype(np.int32), receivers, rate, count)
