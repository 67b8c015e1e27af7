"""A comparison as a table: for the terminal, a spreadsheet or a script."""

from typing import Any

from insonify.comparison.trials import Comparison, Trial
from insonify.exports import tables

_COLUMNS = {
    "transmits": ("transmits", "d"),
    "mean_lateral_width_mm": ("lateral (mm)", ".3f"),
    "mean_axial_width_mm": ("axial (mm)", ".3f"),
    "mean_cnr_db": ("CNR (dB)", ".1f"),
    "mean_gcnr": ("gCNR", ".3f"),
    "ssim": ("SSIM", ".3f"),
    "mse_db2": ("MSE (dB²)", ".1f"),
    "prepare_s": ("prepare (s)", ".3f"),
    "frame_s": ("frame (s)", ".3f"),
}


def as_values(comparison: Comparison) -> dict[str, Any]:
    """All of it, with each target's own scores."""
    return {
        "medium": str(comparison.scene.medium),
        "grid": str(comparison.scene.grid),
        "reference": comparison.reference,
        "methods": [_row(trial) for trial in comparison.trials],
    }


def as_lines(comparison: Comparison, simulated: bool) -> list[str]:
    """Columns in which no method has a score are left out."""
    rows, targets = [_row(trial) for trial in comparison.trials], comparison.targets
    shown = {key: column for key, column in _COLUMNS.items() if any(row[key] is not None for row in rows)}
    width = max(len(name) for name in ("method", *(row["method"] for row in rows)))
    facts = {
        "data": "simulated" * simulated,
        "medium": comparison.scene.medium,
        "grid": comparison.scene.grid,
        "targets": f"points: {len(targets.points)}, cysts: {len(targets.cysts)}; the scores are their means",
        "reference": comparison.reference,
    }
    lines = [f"{name:<11} {fact}" for name, fact in facts.items() if fact]
    lines += ["", "  ".join([f"{'method':<{width}}", *(f"{title:>5}" for title, _ in shown.values())])]
    for row in rows:
        cells = [
            ("-" if row[key] is None else format(row[key], style)).rjust(max(len(title), 5))
            for key, (title, style) in shown.items()
        ]
        if row["failure"]:
            cells[1:] = [" ".join(row["failure"].split())]
        lines.append("  ".join([f"{row['method']:<{width}}", *cells]))
    methods: dict[str, dict[str, None]] = {}
    for row in rows:
        for warning in row.get("warnings", ()):
            methods.setdefault(warning, {})[row["method"]] = None
    return lines + [f"Warning ({', '.join(names)}): {warning}" for warning, names in methods.items()]


def as_csv(comparison: Comparison, simulated: bool) -> str:
    keys = "method", *_COLUMNS, "options", "failure"
    return tables.as_csv(
        keys, ([row[key] for key in keys] for row in map(_row, comparison.trials)), simulated
    )


def _row(trial: Trial) -> dict[str, Any]:
    return {
        "method": trial.method,
        **dict.fromkeys(_COLUMNS),
        "transmits": trial.transmits,
        "prepare_s": trial.preparing and round(trial.preparing, 4),
        "frame_s": trial.imaging and round(trial.imaging, 4),
        "options": trial.image.details["options"] if trial.image else None,
        "failure": trial.failure or None,
        **trial.scores,
    }
