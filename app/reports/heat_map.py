"""A sweep's RMSD over its first two axes, a panel for each estimator."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from app.records.result import RunResult
from app.reports.style import ALARM, figure_style, new_figure, plain, save_figure
from estimators.vectors import Reals

Point = tuple[Mapping[str, float], RunResult]
MAX_LABELS = 10


def draw_heat_map(title: str, axes: Mapping[str, Sequence[float]], points: Sequence[Point], path: Path) -> None:
    """Writes `path` and a PDF beside it. Over any further axes a cell shows its worst point."""
    across, *others = axes
    upward = others[0] if others else None
    names = list(dict.fromkeys(name for _, result in points for name in result.estimators)) or [""]
    with figure_style():
        figure = new_figure(3.0 if upward else 1.9, 3.2 * len(names))
        worst = f", worst over {', '.join(others[1:])}" if others[1:] else ""
        figure.suptitle(
            plain(f"{title}: RMSD in rad{worst}", 120) + "   (○ least,  × no valid result)", x=0.01, ha="left"
        )
        for panel, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
            cells = np.full((len(axes[upward]) if upward else 1, len(axes[across])), -np.inf)
            for values, result in points:
                score = result.estimators.get(name)
                good = score and result.outcome in ("pass", "fail") and score.valid_fraction > 0.9
                cell = axes[upward].index(values[upward]) if upward else 0, axes[across].index(values[across])
                cells[cell] = max(cells[cell], score.rmsd_rad if good and score and score.rmsd_rad else np.inf)
            _draw_panel(panel, cells)
            panel.set(title=plain(name), xlabel=plain(across), ylabel=plain(upward or ""))
            panel.set_xticks(*_ticks(axes[across]), rotation=45)
            panel.set_yticks(*_ticks(axes[upward] if upward else []))
        for suffix in (path.suffix, ".pdf"):
            save_figure(figure, path.with_suffix(suffix), overwrite=True)


def _draw_panel(panel: Axes, cells: Reals) -> None:
    scored = np.ma.masked_invalid(cells)
    low, high = (scored.min(), scored.max()) if scored.count() else (0.01, 1.0)
    image = panel.imshow(scored, origin="lower", aspect="auto", cmap="viridis_r", norm=LogNorm(0.95 * low, 1.05 * high))
    ticks = np.geomspace(low, high, 4)
    bar = panel.figure.colorbar(image, ax=panel, ticks=ticks, format="%.2g")
    bar.minorticks_off()
    panel.grid(False)
    panel.plot(*np.nonzero(cells == np.inf)[::-1], "x", color=ALARM)
    if scored.count():
        panel.plot(*np.unravel_index(scored.argmin(), cells.shape)[::-1], "o", color="black", markerfacecolor="none")


def _ticks(values: Sequence[float]) -> tuple[range, list[str]]:
    shown = range(0, len(values), max(1, -(-len(values) // MAX_LABELS)))
    return shown, [f"{values[index]:.4g}" for index in shown]
