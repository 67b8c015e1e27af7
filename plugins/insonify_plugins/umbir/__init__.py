"""Multi-frequency ultrasound model-based iterative reconstruction (UMBIR) of one borehole section.

Choose it for a collimated transmitter that sends narrow-band bursts through known layers to a row of
receivers. It finds the reflectivity x, and the gains g of the direct arrivals, that minimise

    ‖y - A x - D g‖² / 2σ² + Σ b ρ(x_s - x_r)

where y holds the traces of every burst, A their echoes from each pixel, D their direct arrivals, and the sum
over neighbouring pixels is an edge-preserving prior (Bouman and Sauer 1993; Thibault and others 2007).
"""

from insonify import sdk
from insonify_plugins.umbir.compression import compress_pulse
from insonify_plugins.umbir.options import PulseOptions, UmbirOptions
from insonify_plugins.umbir.tool import as_tool


def objection(scene: sdk.Scene) -> str | None:
    tool = as_tool(scene.geometry)
    if isinstance(tool, str):
        return tool
    if not isinstance(scene.medium, sdk.Layered):
        return "it needs a uniform or layered medium"
    return None if scene.grid.y is None else "it makes sections, not volumes"


def prepare(scene: sdk.Scene, options: UmbirOptions) -> sdk.Migration:
    from insonify_plugins.umbir.inversion import Inversion

    return Inversion(scene, options)


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    summary = "Model-based iterative reconstruction, for one transmitter and a row of receivers"
    return [sdk.Method("umbir", summary, prepare, UmbirOptions, objection, preference=15, reentrant=True)]


@sdk.hookimpl
def insonify_processing() -> list[sdk.Step | sdk.Filter]:
    summary = "Matched filter that shortens tone bursts and removes their phase"
    return [sdk.Step("compress-pulse", summary, compress_pulse, PulseOptions)]
