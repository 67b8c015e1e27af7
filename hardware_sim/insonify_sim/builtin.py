"""The samples and emulators that come with insonify. Each loads its physics only when it is used."""

from insonify_sim.bench import Emulator, SampleKind
from insonify_sim.emulators import micropulse
from insonify_sim.samples import layers, phantom, points, recording

SAMPLES: tuple[SampleKind, ...] = (phantom.KIND, points.KIND, layers.KIND, recording.KIND)
EMULATORS: tuple[Emulator, ...] = (micropulse.EMULATOR,)
