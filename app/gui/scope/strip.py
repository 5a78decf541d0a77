"""One plot of the scope, with its title, legend and choice of channels."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QMenu, QWidget

from app.gui.plot import Legend, Plot, Values, zigzag
from app.gui.scope import channels as naming
from app.gui.scope.envelope import Envelope
from app.gui.widgets import button, column, label, row
from app.records.frame import Layout

#: The smallest range of an axis by its unit, so that noise at rest does not fill a plot.
LEAST_RANGE = {"rad": 0.02, "rpm": 10.0, "A": 0.5, "V": 1.0}
#: What other traces lie on, and how many pixels it stands out on each side.
REFERENCES = {"theta": 2.5, "speed_ref_rpm": 1.5}


class TimeView(pg.ViewBox):
    """Leaves the time axis to the scope, which moves all plots together. The value axis zooms by itself."""

    zoomed = Signal(float, float)  # by a factor, about a fraction of the width
    dragged = Signal(float)  # by a fraction of the width

    def __init__(self) -> None:
        super().__init__(enableMenu=False)
        self.fits_values = True
        self.disableAutoRange()

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        factor = 0.8 ** (event.delta() / 120)
        if axis == 1:
            self.fits_values = False
            self.scaleBy(y=factor, center=self.mapSceneToView(event.scenePos()))
        else:
            self.zoomed.emit(factor, self.mapFromScene(event.scenePos()).x() / self.width())
        event.accept()

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        event.accept()
        moved = event.scenePos() - event.lastScenePos()
        if axis == 1:
            self.fits_values = False
            self.translateBy(y=moved.y() * self.viewPixelSize()[1])
        elif event.button() == Qt.MouseButton.LeftButton:
            self.dragged.emit(moved.x() / self.width())

    def mouseClickEvent(self, event: Any) -> None:
        if event.double():
            self.fits_values = True


class Strip(QWidget):
    changed = Signal()
    removal_wanted = Signal()

    def __init__(self, channels: Sequence[str], layout: Layout) -> None:
        super().__init__()
        self._layout, self.view = layout, TimeView()
        self.plot = Plot(view=self.view)
        self.title, self.legend = label(role="heading"), Legend()
        self.chooser = button("Channels", None, "Choose what this plot shows.", "quiet")
        self.menu = QMenu(self.chooser)
        self.menu.aboutToShow.connect(self._fill_menu)
        self.chooser.setMenu(self.menu)
        heading = row(self.title, self.legend, self.chooser, spacing=12, grow=1)
        heading.setContentsMargins(10, 0, 6, 0)
        self.setLayout(column(heading, self.plot, spacing=0, grow=1))
        self.curves: dict[str, Any] = {}
        self.show_channels(channels)

    @property
    def channels(self) -> list[str]:
        return list(self.curves)

    def show_channels(self, channels: Sequence[str]) -> None:
        for curve in self.curves.values():
            self.plot.plotItem.removeItem(curve)
        styles = naming.styles(channels, self._layout.estimators)
        self.curves = {channel: self.plot.curve(colour) for channel, (_, colour) in styles.items()}
        for depth, curve in enumerate(self.curves.values()):
            curve.setZValue(depth - len(self.curves))
        units = list(dict.fromkeys(filter(None, (self._layout.units[channel] for channel in channels))))
        shown_units = ", ".join(naming.UNIT_NAMES.get(unit, unit) for unit in units)
        self.title.setText(naming.title(channels) + (f" ({shown_units})" if units else ""))
        self._least_range = min((LEAST_RANGE.get(unit, 1.0) for unit in units), default=1.0)
        self._entries, self._note = dict(styles.values()), None
        self.view.fits_values = True
        self.show_polarity(known=False)
        self._fit(*((-math.pi, math.pi) if "theta" in channels else (0, 0)))

    def show_polarity(self, known: bool) -> None:
        note = "" if self.channels else "none chosen"
        if any(f"error_{name}" in self.curves for name in self._layout.estimators):
            note = "wrapped to ±π" if known else "wrapped to ±π/2"
        elif any(f"theta_{name}" in self.curves for name in self._layout.estimators) and not known:
            note = "estimates modulo π"
        if note != self._note:
            self._note = note
            self.legend.show_entries(self._entries, note)

    def draw(self, t: Values, envelope: Envelope) -> None:
        """Pens stay one pixel wide, for speed: a trace is made bolder by widening its envelope."""
        least, most = math.inf, -math.inf
        bottom, top = self.view.viewRange()[1]
        pixel, bands = (top - bottom) / max(self.view.height(), 1), {}
        for channel, curve in self.curves.items():
            low, high = envelope.extremes(channel)
            if len(t):
                least, most = np.fmin.reduce(low, initial=least), np.fmax.reduce(high, initial=most)
            bands[channel] = math.inf if channel in REFERENCES else float(np.nansum(high - low))
            bold = pixel * (REFERENCES.get(channel, 0.3) if envelope.width > 1 else 0)
            curve.setData(*zigzag(t, low - bold, high + bold), connect="finite", antialias=True)
        self._stack(bands)
        if self.view.fits_values and math.isfinite(most - least):
            self._fit(*((min(least, -math.pi), max(most, math.pi)) if "theta" in self.curves else (least, most)))

    def _stack(self, bands: dict[str, float]) -> None:
        """A trace that is clearly wider than another goes behind it."""
        for back, front in itertools.pairwise(sorted(bands, key=lambda channel: self.curves[channel].zValue())):
            if bands[front] > 1.3 * bands[back]:
                depths = self.curves[back].zValue(), self.curves[front].zValue()
                self.curves[front].setZValue(depths[0])
                self.curves[back].setZValue(depths[1])
                return

    def erase(self) -> None:
        for curve in self.curves.values():
            curve.clear()
            curve.update()

    def _fit(self, least: float, most: float) -> None:
        """Changes the range only when the values leave it or fill little of it, so that the axis keeps still."""
        span, middle = float(max(most - least, self._least_range)), float(least + most) / 2
        bottom, top = self.view.viewRange()[1]
        if middle - span / 2 < bottom or middle + span / 2 > top or span < 0.5 * (top - bottom):
            self.view.setYRange(middle - 0.58 * span, middle + 0.58 * span, padding=0)

    def _fill_menu(self) -> None:
        self.menu.clear()
        for old in self.menu.findChildren(QMenu):
            old.deleteLater()
        groups: dict[str, QMenu] = {}
        for channel, unit in self._layout.units.items():
            name = naming.title([channel]).replace("Channels", "Other")
            if name not in groups:
                groups[name] = QMenu(name, self.menu)
                self.menu.addMenu(groups[name])
            action = groups[name].addAction(f"{channel}\t{naming.UNIT_NAMES.get(unit, unit)}")
            action.setCheckable(True)
            action.setChecked(channel in self.curves)
            action.triggered.connect(lambda _=False, channel=channel: self._toggle(channel))
        self.menu.addSeparator()
        self.menu.addAction("Remove this plot").triggered.connect(self.removal_wanted)

    def _toggle(self, channel: str) -> None:
        others = [name for name in self.curves if name != channel]
        self.show_channels(others if channel in self.curves else [*others, channel])
        self.changed.emit()
