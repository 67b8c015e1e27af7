"""Focal laws: which elements send and listen for each A-scan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from insonify_daq.errors import InputError
from insonify_daq.formats import foreign
from insonify_daq.formats.mfmc import extras
from insonify_daq.formats.mfmc.fields import Fields
from insonify_daq.formats.mfmc.options import MfmcOptions
from insonify_daq.formats.mfmc.probes import Probes
from insonify_daq.model import Pulse, Transmit
from insonify_daq.model.values import Floats, Indices


@dataclass(frozen=True)
class Laws:
    """Elements are numbered through all probes, from 0."""

    transmits: Sequence[Transmit]
    scan_transmit: Indices
    scan_receiver: Indices


def read_laws(
    sequence: Fields, probes: Probes, scans: int, pulse_of: Callable[[int], Pulse], options: MfmcOptions
) -> Laws:
    """`pulse_of` gives the pulse of a probe, by its index."""
    shift = sequence.number(extras.TIME_SHIFT, 0.0)
    groups, which = sequence.referred("TRANSMIT_LAW", scans)
    first_use = np.unique(which, return_index=True)[1]
    # Some writers give every A-scan a law of its own, so laws are told apart by what they say.
    distinct: dict[object, tuple[tuple[float, ...], Transmit]] = {}
    keys = []
    for law, use in zip(groups, first_use.tolist(), strict=True):
        number, transmit = _transmit(law, probes, pulse_of, options, shift)
        key = number, transmit.elements.tobytes(), transmit.delays.tobytes(), transmit.weights.tobytes()
        rank = number, int(transmit.elements[0]) if len(transmit.elements) == 1 else -1, use
        distinct[key] = min(rank, distinct.get(key, (rank,))[0]), transmit
        keys.append(key)
    order = {key: n for n, key in enumerate(sorted(distinct, key=lambda key: distinct[key][0]))}
    groups, listening = sequence.referred("RECEIVE_LAW", scans)
    return Laws(
        [distinct[key][1] for key in order],
        np.array([order[key] for key in keys], np.int32)[which],
        np.array([_receiver(law, probes) for law in groups], np.int32)[listening],
    )


def _elements(law: Fields, probes: Probes) -> Indices:
    numbers, addresses = law.numbers("ELEMENT", -1), law.addresses("PROBE")
    if len(addresses) not in (1, len(numbers)):
        raise InputError(
            f"{law.label} has {len(numbers)} elements, but {len(addresses)} references to probes."
        )
    elements = np.zeros(len(numbers), np.int32)
    for address in set(addresses.tolist()):
        if address not in probes.addresses:
            raise InputError(f"{law.label} uses a probe that is not in PROBE_LIST, so it has no placement.")
        own = np.flatnonzero(probes.probe == probes.addresses.index(address))
        chosen = np.broadcast_to(addresses == address, len(numbers))
        elements[chosen] = own[foreign.element_indices(numbers[chosen], 1, len(own), law.label)]
    return elements


def _optional(law: Fields, name: str, count: int, default: float) -> Floats:
    return law.numbers(name, count) if name in law else np.full(count, default)


def _transmit(
    law: Fields, probes: Probes, pulse_of: Callable[[int], Pulse], options: MfmcOptions, shift: float
) -> tuple[float, Transmit]:
    elements = _elements(law, probes)
    delays, weights = _optional(law, "DELAY", len(elements), 0), _optional(law, "WEIGHTING", len(elements), 1)
    if extras.TRANSMIT in law:
        number, frequency, bandwidth, peak_delay = law.numbers(extras.TRANSMIT, 4).tolist()
        pulse = Pulse(options.center_frequency or frequency, bandwidth or None, peak_delay)
        delays = delays + (shift - peak_delay)
    else:
        number, pulse = 0, pulse_of(int(probes.probe[elements[0]]))
        firing = (weights != 0) & ~probes.dead[elements]
        if firing.any():
            elements, delays, weights = elements[firing], delays[firing], weights[firing]
    if options.delay is not None:
        pulse = replace(pulse, peak_delay=options.delay)
    return number, Transmit(elements, pulse, delays, weights)


def _receiver(law: Fields, probes: Probes) -> int:
    elements = _elements(law, probes)
    listening = np.flatnonzero(_optional(law, "WEIGHTING", len(elements), 1)) if len(elements) > 1 else [0]
    if len(listening) != 1:
        raise InputError(
            f"{law.label} sums {len(listening)} elements, so its A-scan is already beamformed. "
            "Record each element's own signal."
        )
    if _optional(law, "DELAY", len(elements), 0)[listening[0]]:
        raise InputError(
            f"{law.label} has a DELAY, and MFMC does not say which way that shifts a received signal. "
            "Save the A-scans without receive delays."
        )
    return int(elements[listening[0]])
