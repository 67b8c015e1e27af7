"""Small benches over one point in water, whose echo times are known in closed form."""

from dataclasses import dataclass

from benches import PROBE, bench_text, roles_of
from insonify_sim import Bench

SWITCHED_PULSERS = ("acs-a1580", "keysight-33500b", "ultratek-compactpulser")
_GRID = '[grid]\nx = "-2mm:6mm:0.2mm"\nz = "17mm:23mm:0.1mm"\n'


@dataclass(frozen=True)
class Job:
    text: str
    positions: list[float]
    """The x of each frame."""


def line_scan(*drivers: str, count: int, scan: str = "", **changes: str) -> Job:
    """Away from the point, in steps that make each position's echo later than the last."""
    step = 8 / count
    millimetres = [4 + step * number for number in range(count)]
    path = f"x = {[f'{x} mm' for x in millimetres]}\n{scan}"
    text = bench_text(*drivers, probe=_probe(drivers), scan=path, **changes)
    return Job(text + _GRID, [x * 1e-3 for x in millimetres])


def still_array(rate: float, frames: int = 0) -> Job:
    """Without `frames`, it scans until it is stopped."""
    scan = f'frame_rate = "{rate} Hz"\n' + (f"frames = {frames}" if frames else "")
    return Job(bench_text("micropulse", probe=_probe(("micropulse",)), scan=scan) + _GRID, [0.0] * frames)


def _probe(drivers: tuple[str, ...]) -> str:
    for roles in map(roles_of, drivers):
        if roles.array:
            return PROBE.replace("single", "linear") + '\nelements = 3\npitch = "1 mm"\nwidth = "0.1 mm"'
        if roles.switch:
            shape = f'elements = {roles.switch.receiver_count}\noffset = "3 mm"\npitch = "1 mm"'
            return PROBE.replace("single", "pitch-catch") + f'\n{shape}\nwidth = "0.1 mm"'
    return PROBE


def pulser_is_on(bench: Bench) -> bool:
    """As the emulated cable has it, whatever the driver believes."""
    output = bench.cabling.output
    return output.drive is not None or output.repetition_rate > 0
