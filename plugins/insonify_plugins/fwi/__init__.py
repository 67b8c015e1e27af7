"""Full-waveform inversion: the map of sound speed whose simulated traces look most like the recorded ones.

Choose it for a ring when `bent-ray` is too blurred: it resolves about a wavelength, and takes far longer. It fits
bands of rising frequency in turn (Bunks and others 1995), with gradients by the adjoint method (Tarantola 1984).
"""

from insonify import sdk
from insonify_plugins.fwi.options import FwiOptions
from insonify_plugins.tomography import bent_ray


def objection(scene: sdk.Scene) -> str | None:
    if len({transmit.pulse for transmit in scene.geometry.transmits}) > 1:
        return "it needs every shot to send the same pulse"
    return bent_ray.objection(scene)


def prepare(scene: sdk.Scene, options: FwiOptions) -> sdk.Migration:
    from insonify_plugins.fwi.inversion import WaveformInversion

    return WaveformInversion(scene, options)


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    summary = "A sharp map of sound speed by full-waveform inversion, for rings"
    return [sdk.Method("fwi", summary, prepare, FwiOptions, objection, preference=-20, slow=True)]
