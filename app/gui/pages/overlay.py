"""One run's channels, or two runs over each other. Zooming reads the disk again, so any length can be shown."""

import math
from collections.abc import Sequence

import numpy as np
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QWidget

from app.gui.bands import Band, Bands, compile_drawing
from app.gui.fields import Choice
from app.gui.pages.parts import Newest
from app.gui.plot import TRACE_COLOURS, Legend, Plot
from app.gui.scope import channels as naming
from app.gui.scope.envelope import break_overview
from app.gui.scope.strip import LEAST_RANGE
from app.gui.session import Session
from app.gui.widgets import column, row
from app.records.reader import Run

ALL_ERRORS = "all errors"
POINTS = 1200
SECOND_RUN_COLOUR = TRACE_COLOURS[2]


class Overlay(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._reading = session, Newest(session)
        self._runs: Sequence[Run] = ()
        self.choices = [Choice((), self._read) for _ in range(2)]
        self.plots, self._legends = [Plot(), Plot("Time (s)")], [Legend(), Legend()]
        self.bands = [Bands(plot.view) for plot in self.plots]
        layout = column(spacing=2)
        for choice, legend, plot in zip(self.choices, self._legends, self.plots, strict=True):
            choice.setMinimumContentsLength(13)
            plot.view.setMouseEnabled(True, False)
            layout.addLayout(row(choice, legend, spacing=12, grow=1))
            layout.addWidget(plot, 1)
        self.setLayout(layout)
        self._settled = QTimer(self, singleShot=True, interval=120)
        self._settled.timeout.connect(self._read)
        self.plots[1].view.setXLink(self.plots[0].view)
        self.plots[0].view.sigXRangeChanged.connect(lambda *_: self._settled.start())

    def show_runs(self, runs: Sequence[Run]) -> None:
        self._runs = runs
        shared = [name for name in runs[0].layout.units if all(name in run.layout.units for run in runs)]
        errors = [name for name in shared if name.startswith("error_")]
        for choice, first in zip(self.choices, (errors[-1] if errors else "", "speed_rpm"), strict=True):
            several = len(runs) == 1 and bool(errors)
            choice.offer([ALL_ERRORS] * several + shared, ALL_ERRORS if several and first in errors else first)
        longest_s = max(max(run.duration_s for run in runs), 1e-3)
        for plot in self.plots:
            plot.view.setLimits(xMin=0, xMax=longest_s, minXRange=5e-4)
        self.plots[0].view.setXRange(0, longest_s, padding=0)
        self._read()

    def _read(self) -> None:
        runs, wanted, (start, stop) = (
            self._runs,
            [c.currentText() for c in self.choices],
            self.plots[0].view.viewRange()[0],
        )
        self._settled.stop()
        if runs:
            self._reading.run(
                "",
                lambda _: [_traces(runs, channel, max(start, 0), stop) for channel in wanted],
                self._draw,
                self._session.complain,
            )

    def _draw(self, groups: list[tuple[str, dict[str, Band]]]) -> None:
        for plot, bands, legend, (unit, traces) in zip(self.plots, self.bands, self._legends, groups, strict=True):
            bands.show_bands(sorted(traces.values(), key=lambda band: -np.nanmean(np.r_[0, band.high - band.low])))
            legend.show_entries({name: band.colour for name, band in traces.items()}, unit and f"in {unit}")
            least, most = bands.extent()
            if math.isfinite(most - least):
                spare = max(LEAST_RANGE.get(unit, 1.0) - (most - least), 0.0) / 2
                plot.view.setYRange(least - spare, most + spare, padding=0.08)


def _traces(runs: Sequence[Run], wanted: str, start_s: float, stop_s: float) -> tuple[str, dict[str, Band]]:
    compile_drawing()
    layout = runs[0].layout
    channels = [f"error_{name}" for name in layout.estimators] if wanted == ALL_ERRORS else [wanted]
    traces = {}
    for letter, run in zip("AB", runs, strict=False):
        overview = run.overview(channels, POINTS, start_s, stop_s)
        for channel, (name, colour) in naming.styles(channels, layout.estimators).items():
            low, high = overview.minimum[channel], overview.maximum[channel]
            if naming.wraps(channel):
                low, high = break_overview(low, high, math.pi if channel.startswith("error") else math.tau)
            shown = f"{letter}: {run.manifest.name[:30]}" if len(runs) > 1 else name
            traces[shown] = Band(overview.t, low, high, SECOND_RUN_COLOUR if letter == "B" else colour)
    unit = layout.units[channels[0]]
    return naming.UNIT_NAMES.get(unit, unit), traces
