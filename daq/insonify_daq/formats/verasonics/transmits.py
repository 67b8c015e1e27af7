"""Transmit events from TX and TW. The delays say all, so TX.Steer, focus and Origin are not needed."""

from collections.abc import Sequence

import numpy as np

from insonify_daq.formats.verasonics.probe import Probe
from insonify_daq.formats.verasonics.workspace import Workspace
from insonify_daq.model import Pulse, Transmit
from insonify_daq.units import format_quantity

FIELDS = "waveform aperture Apod Delay"
_SAME_BAND = 0.4


def read_transmit(workspace: Workspace, probe: Probe, entries: Sequence[int], tuned_to: float) -> Transmit:
    """What the TX `entries`, whose echoes were added up, amount to. With none it is passive listening.

    `tuned_to` is the frequency that the receiver was set to, or zero.
    """
    parts = [_single(workspace, probe, entry, tuned_to) for entry in dict.fromkeys(entries) if entry]
    parts = [part for part in parts if len(part.elements)]
    if not parts:
        return Transmit([], _pulse(workspace, probe, None, tuned_to))
    if len(parts) == 1 or workspace.options.accumulated == "first":
        return parts[0]
    elements, delays, weights = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("elements", "delays", "weights")
    )
    firing, first, place = np.unique(elements, return_index=True, return_inverse=True)
    if np.abs(delays - delays[first][place]).max() > 1e-10 or len({part.pulse for part in parts}) > 1:
        raise workspace.fault(
            f"the echoes of TX {', '.join(map(str, dict.fromkeys(entries)))} were added up, and no single "
            "transmit describes them. To take them as echoes of the first, add --read accumulated=first."
        )
    summed = np.bincount(place, weights)
    if np.abs(summed).max() < 1e-6:
        workspace.note(
            "Pulses of opposite sign were added up, which leaves harmonics; they are taken to lie at "
            + format_quantity(parts[0].pulse.center_frequency, "Hz"),
            "center_frequency=FREQUENCY",
        )
        return parts[0]
    return Transmit(firing, parts[0].pulse, delays[first], summed)


def _single(workspace: Workspace, probe: Probe, entry: int, tuned_to: float) -> Transmit:
    tx, tw = workspace.tx, workspace.tw
    elements, _ = probe.aperture(tx, entry)
    weights = probe.per_element(tx, "Apod", entry, elements)
    delays = probe.per_element(tx, "Delay", entry, elements) * workspace.period
    waveform = tx.whole("waveform", entry, 1, tw.count, default=1 if tw.count == 1 else None)
    if workspace.transmit_frequency(waveform) and (tw.table("Parameters", waveform)[0, 3:4] < 0).any():
        weights = -weights
    firing = weights != 0
    return Transmit(
        elements[firing], _pulse(workspace, probe, waveform, tuned_to), delays[firing], weights[firing]
    )


def _pulse(workspace: Workspace, probe: Probe, waveform: int | None, tuned_to: float) -> Pulse:
    options, frequency = workspace.options, workspace.options.center_frequency
    if frequency is None:
        frequency = (waveform and workspace.transmit_frequency(waveform)) or workspace.probe_frequency
        if tuned_to and abs(tuned_to / frequency - 1) > _SAME_BAND:
            workspace.note(
                f"The echoes are taken to lie at the {format_quantity(tuned_to, 'Hz')} of Receive.demodFrequency, "
                f"not at {format_quantity(frequency, 'Hz')}",
                "center_frequency=FREQUENCY",
            )
            frequency = tuned_to
    band = np.ptp(workspace.trans.table("Bandwidth")) * 1e6 if workspace.trans.has("Bandwidth") else 0
    delay = _peak_delay(workspace, probe, waveform) if options.delay is None else options.delay
    return Pulse(frequency, min(float(band) / frequency, 2) or None, delay)


def _peak_delay(workspace: Workspace, probe: Probe, waveform: int | None) -> float:
    if waveform is None:
        return probe.lens_delay
    if not workspace.tw.has("peak", waveform):
        workspace.note(
            "TW.peak is absent and taken as zero, so echoes lie half a pulse too deep", "delay=TIME"
        )
        return 2 * probe.lens_delay
    return float(np.median(workspace.tw.table("peak", waveform))) * workspace.period + 2 * probe.lens_delay
