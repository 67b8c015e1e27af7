"""The samples and emulators that come with insonify. Each loads its physics only when it is used."""

from insonify_sim.bench import Emulator, SampleKind
from insonify_sim.emulators import micropulse
from insonify_sim.emulators.digitisers import keysight_infiniivision, lecroy
from insonify_sim.emulators.pulsers import acs_a1580, hand_set, keysight_33500b, ultratek
from insonify_sim.emulators.stages import grbl, newport_esp, zaber
from insonify_sim.emulators.switches import keysight_34972a
from insonify_sim.samples import bone, borehole, breast, concrete, layers, phantom, points, recording

SAMPLES: tuple[SampleKind, ...] = (
    phantom.KIND, points.KIND, layers.KIND, bone.KIND, bone.PLEXIGLAS, borehole.CONCRETE_CYLINDER,
    borehole.GRANITE_BLOCK, breast.KIND, concrete.KIND, recording.KIND,
)  # fmt: skip
_MODULES = (
    micropulse, acs_a1580, hand_set, keysight_33500b, ultratek, keysight_infiniivision, lecroy, grbl, newport_esp,
    zaber, keysight_34972a,
)  # fmt: skip
EMULATORS: tuple[Emulator, ...] = (
    *(module.EMULATOR for module in _MODULES),
    micropulse.CONVENTIONAL_EMULATOR,
)
