"""One plot of the scope, with its title, legend and choice of channels."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QMenu, QWidget

from app.gui.bands import Band, Bands
from app.gui.plot import Legend, Plot, Values
from app.gui.scope import channels as naming
from app.gui.scope.envelope import Envelope
from app.gui.widgets import button, column, label, row
from app.records.frame import Layout

#: The smallest range of an axis by its unit, so that noise at rest does not fill a plot.
LEAST_RANGE = {"rad": 0.02, "rpm": 10.0, "A": 0.5, "V": 1.0}
#: Other traces lie on these, so they are drawn wide enough to show beside them.
REFERENCE_WIDTHS = {"theta": 5.0, "speed_rpm": 4.0}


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
        self.bands = Bands(self.view)
        self.show_channels(channels)

    @property
    def channels(self) -> list[str]:
        return list(self._colours)

    def show_channels(self, channels: Sequence[str]) -> None:
        self.bands.show_bands(())
        styles = naming.styles(channels, self._layout.estimators)
        self._colours, self._order = {channel: colour for channel, (_, colour) in styles.items()}, list(styles)
        units = list(dict.fromkeys(filter(None, (self._layout.units[channel] for channel in channels))))
        shown_units = ", ".join(naming.UNIT_NAMES.get(unit, unit) for unit in units)
        self.title.setText(naming.title(channels) + (f" ({shown_units})" if units else ""))
        self._least_range = min((LEAST_RANGE.get(unit, 1.0) for unit in units), default=1.0)
        self.legend.show_entries(dict(styles.values()), naming.remark(channels, self._layout.estimators))
        self.view.fits_values = True
        self._fit(*((-math.pi, math.pi) if "theta" in channels else (0, 0)))

    def draw(self, t: Values, envelope: Envelope) -> None:
        bands = {
            channel: Band(t, *envelope.extremes(channel), colour, REFERENCE_WIDTHS.get(channel, Band.width))
            for channel, colour in self._colours.items()
        }
        # A trace that is clearly wider than another goes behind it.
        spread = {channel: np.fmax(band.high - band.low, 0).sum() for channel, band in bands.items()}
        spread |= dict.fromkeys(REFERENCE_WIDTHS, math.inf)
        if any(spread[front] > 1.3 * spread[back] for back, front in itertools.combinations(self._order, 2)):
            self._order.sort(key=spread.__getitem__, reverse=True)
        self.bands.show_bands([bands[channel] for channel in self._order])
        least, most = self.bands.extent()
        if self.view.fits_values and math.isfinite(most - least):
            self._fit(*((min(least, -math.pi), max(most, math.pi)) if "theta" in bands else (least, most)))

    def _fit(self, least: float, most: float) -> None:
        """Changes the range only when the values leave it or fill little of it, so that the axis keeps still."""
        span, middle = float(max(most - least, self._least_range)), float(least + most) / 2
        bottom, top = self.view.viewRange()[1]
        if middle - 0.53 * span < bottom or middle + 0.53 * span > top or span < 0.5 * (top - bottom):
            self.view.setYRange(middle - 0.6 * span, middle + 0.6 * span, padding=0)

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
            action.setChecked(channel in self._colours)
            action.triggered.connect(lambda _=False, channel=channel: self._toggle(channel))
        self.menu.addSeparator()
        self.menu.addAction("Remove this plot").triggered.connect(self.removal_wanted)

    def _toggle(self, channel: str) -> None:
        others = [name for name in self._colours if name != channel]
        self.show_channels(others if channel in self._colours else [*others, channel])
        self.changed.emit()
