"""A comparison as one figure: the images on one scale, each with its scores."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from insonify.comparison.trials import Trial
from insonify.views.labels import labelled_edges
from insonify.views.picture import draw_cells, round_ticks, shades

_PANEL = 2.7  # inches wide
_MOST_COLUMNS = 5


def draw_comparison(trials: Sequence[Trial], title: str, dynamic_range: float | None) -> Figure:
    """Trials that failed are left out, and at least one must not have. Each image's own peak is 0 dB."""
    shown = [(trial, trial.image) for trial in trials if trial.image is not None]
    several = len({trial.transmits for trial, _ in shown}) > 1
    rows = math.ceil(len(shown) / _MOST_COLUMNS)
    columns = math.ceil(len(shown) / rows)
    if several:  # a row for each number of transmits
        counts = list(dict.fromkeys(trial.transmits for trial, _ in shown))
        methods = list(dict.fromkeys(trial.method for trial, _ in shown))
        rows, columns = len(counts), len(methods)
        places = [counts.index(trial.transmits) * columns + methods.index(trial.method) for trial, _ in shown]
    else:
        places = list(range(len(shown)))
    edges, labels = labelled_edges(shown[0][1].axes)
    x, z = edges["x"], edges["z"]
    aspect = float(np.clip(np.ptp(z) / np.ptp(x), 0.3, 2))
    size = (max(columns * _PANEL + 1.3, 5.5), rows * (_PANEL * aspect + 0.62) + 0.8)
    figure = Figure(size, dpi=130, layout="compressed")
    plots = figure.subplots(rows, columns, squeeze=False).ravel()
    for place, (trial, image) in zip(places, shown, strict=True):
        values, label, style = shades(image, dynamic_range)
        plot = plots[place]
        drawn = draw_cells(plot, values, x, z, style)
        plot.set(xlim=(x.min(), x.max()), ylim=(z.max(), z.min()), aspect="equal")
        name = (
            f"{trial.method}, {trial.transmits} transmit{'s' * (trial.transmits > 1)}"
            if several
            else trial.method
        )
        plot.set_title(name, fontsize=10, fontweight="bold", loc="left", pad=17, parse_math=False)
        plot.annotate(
            _caption(trial), (0, 1), (0, 5), "axes fraction", "offset points", fontsize=7.5, color="#444c55"
        )
        left, bottom = place % columns == 0, place + columns not in places
        plot.tick_params(labelsize=8, labelleft=left, labelbottom=bottom, length=2.5)
        plot.set_xlabel(labels["x"] * bottom, fontsize=9)
        plot.set_ylabel(labels["z"] * left, fontsize=9)
    for place in set(range(len(plots))) - set(places):
        plots[place].set_axis_off()
    bar = figure.colorbar(
        drawn, ax=plots.tolist(), shrink=min(1.2 / rows, 1), aspect=28, pad=0.015, ticks=round_ticks()
    )
    bar.set_label(label, fontsize=9)
    bar.ax.tick_params(labelsize=8)
    figure.suptitle(title, fontsize=10, parse_math=False)
    return figure


def _caption(trial: Trial) -> str:
    scores, parts = trial.scores, []
    if "mean_lateral_width_mm" in scores:
        parts.append(f"FWHM {scores['mean_lateral_width_mm']:.2f} mm")
    if "mean_cnr_db" in scores:
        parts.append(f"CNR {scores['mean_cnr_db']:.1f} dB")
    if (seconds := trial.imaging) is not None:
        parts.append(f"{seconds * 1e3:.0f} ms" if seconds < 1 else f"{seconds:.1f} s")
    return " · ".join(parts)
