"""Three other looks at the scope's samples: the virtual output's locus, a spectrum, and error against angle."""

import math

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QTabWidget, QWidget

from app.gui.fields import Choice
from app.gui.plot import NEUTRAL, TRACE_COLOURS, Dots, Legend, Plot, Values
from app.gui.scope.channels import UNIT_NAMES, owner
from app.gui.scope.envelope import Source
from app.gui.session import Session
from app.gui.theme import colours
from app.gui.widgets import column, row
from app.palette import estimator_colour
from app.records.frame import VIRTUAL_OUTPUT_ESTIMATORS

DOTS = 700
LIVE_S = 3.0
SPECTRUM_SAMPLES = 1 << 14


def _scattered(count: int) -> Values:
    """Samples at uneven distances: an even stride would alias the carrier."""
    return (np.arange(min(count, DOTS)) * 0.6180339887498949 % 1 * count).astype(int)


class _Cloud(QWidget):
    """One cloud of points an estimator."""

    def __init__(self, session: Session, x_label: str, y_label: str) -> None:
        super().__init__()
        self._session, self.plot, self._legend = session, Plot(x_label, y_label), Legend()
        self._legend.setContentsMargins(10, 4, 0, 0)
        self.dots: dict[str, Dots] = {}
        self.setLayout(column(self._legend, self.plot, spacing=0, grow=1))

    def _offer(self, names: list[str], note: str = "") -> None:
        if names != list(self.dots):
            for dots in self.dots.values():
                self.plot.plotItem.removeItem(dots)
            self.dots = {name: Dots(self.plot, estimator_colour(name)) for name in names}
            self._legend.show_entries({name: estimator_colour(name) for name in names}, note)

    def _scatter(self, source: Source | None, first: int, end: int, x: str, y: str) -> None:
        for name, dots in self.dots.items():
            across, up = x.format(name), y.format(name)
            data = source.between(first, end, [across, up]).data if source else np.empty((2, 0))
            dots.set_points(*data[:, _scattered(data.shape[1])])


class Locus(_Cloud):
    def __init__(self, session: Session) -> None:
        super().__init__(session, "y_α (1/H)", "y_β (1/H)")
        self.plot.view.setAspectLocked(True)
        self.circle, self._drawn = self.plot.curve(NEUTRAL, dashed=True), (0.0, 0.0)
        self.circle.setZValue(1)
        self.restyle()

    def restyle(self) -> None:
        self.circle.setPen(colours().text, width=1.5, style=Qt.PenStyle.DashLine)

    def show_samples(self, source: Source | None, first: int, end: int) -> None:
        self._offer([name for name in self._session.estimators if name in VIRTUAL_OUTPUT_ESTIMATORS], "- - ideal")
        if (circle := self._session.bench.ideal_circle()) != self._drawn:
            (centre, radius), turn = circle, np.linspace(0, math.tau, 121)
            self.circle.setData(centre + radius * np.cos(turn), radius * np.sin(turn), antialias=True)
            reach, self._drawn = 1.5 * abs(radius) or 0.1 * centre, circle
            self.plot.view.setRange(xRange=(centre - reach, centre + reach), yRange=(-reach, reach), padding=0)
        self._scatter(source, first, end, "y_alpha_{}", "y_beta_{}")


class ErrorByAngle(_Cloud):
    def __init__(self, session: Session) -> None:
        super().__init__(session, "Encoder's angle (rad)", "Error (rad)")
        self.plot.view.setRange(xRange=(-math.pi, math.pi), yRange=(-0.1, 0.1))

    def show_samples(self, source: Source | None, first: int, end: int) -> None:
        self._offer(self._session.estimators)
        self._scatter(source, first, end, "theta", "error_{}")
        most = max((np.abs(dots.y_values).max(initial=0.005) for dots in self.dots.values()), default=0.1)
        if not 0.5 < most / self.plot.view.viewRange()[1][1] < 1:
            self.plot.view.setYRange(-1.2 * most, 1.2 * most, padding=0)


def amplitude_spectrum(values: Values, rate_hz: float) -> tuple[Values, Values]:
    """Frequencies and peak amplitudes, with a Hann window and without the mean."""
    window = np.hanning(len(values))
    amplitudes = 2 * np.abs(np.fft.rfft((values - values.mean()) * window)) / window.sum()
    return np.fft.rfftfreq(len(values), 1 / rate_hz), amplitudes


class Spectrum(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._drawn = session, ("", 0.0)
        self.channel, self._note, self.plot = Choice(), Legend(), Plot("Frequency (Hz)", "dB")
        self.channel.setMinimumContentsLength(5)
        self.plot.view.setMouseEnabled(True, False)
        self.plot.view.setLimits(xMin=0, xMax=1)
        self.curve, self.carrier = self.plot.curve(TRACE_COLOURS[0]), self.plot.marker(NEUTRAL, "carrier")
        self.setLayout(column(row(self.channel, self._note, margin=6, grow=1), self.plot, spacing=0, grow=1))
        session.rig_changed.connect(self._offer)
        self._offer()

    def _offer(self) -> None:
        self.channel.offer(self._session.units, "i_a")

    def show_samples(self, source: Source | None, first: int, end: int) -> None:
        channel = self.channel.currentText()
        frame = source.between(max(first, end - SPECTRUM_SAMPLES), end, [channel, "injection_hz"]) if source else None
        if frame is None or len(frame) < 16 or not np.isfinite(frame[channel]).all():
            self.curve.setData([], [])
            self._note.show_entries({}, "needs unbroken samples" if frame else "")
            return
        rate, unit = frame.layout.sample_rate_hz, frame.layout.units[channel]
        unit = UNIT_NAMES.get(unit, unit)
        if (channel, rate) != self._drawn:
            self._drawn, name = (channel, rate), owner(channel, self._session.estimators)
            self.curve.setPen(estimator_colour(name) if name else TRACE_COLOURS[0])
            self.plot.set_label("left", f"dB re 1 {unit}")
            self.plot.view.setLimits(xMin=0, xMax=rate / 2)
            self.plot.view.setXRange(0, rate / 2, padding=0)
        hz, amplitudes = amplitude_spectrum(frame[channel].astype(float), rate)
        carrier_hz = float(np.nan_to_num(frame["injection_hz"][-1]))
        at_carrier = np.sqrt(np.sum(amplitudes[np.abs(hz - carrier_hz) <= 3 * hz[1]] ** 2) / 1.5)  # Hann's bandwidth
        self.carrier.setValue(carrier_hz)
        self._note.show_entries({}, f"{at_carrier:.3g} {unit} at {carrier_hz:g} Hz")
        low, high = self.plot.view.viewRange()[0]
        seen = (hz >= low - hz[1]) & (hz <= high + hz[1])
        level = 20 * np.log10(amplitudes[seen] + 1e-9)
        edges = np.arange(0, len(level), max(len(level) // max(self.plot.width(), 1), 1))
        peaks = np.maximum.reduceat(level, edges)
        self.curve.setData(hz[seen][edges], peaks, antialias=True)
        top = 20 * math.ceil(peaks.max() / 20 + 0.5)
        self.plot.view.setYRange(top - 120, top, padding=0)


class Analysis(QTabWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.locus, self.spectrum, self.error = Locus(session), Spectrum(session), ErrorByAngle(session)
        self.addTab(self.locus, "Locus")
        self.addTab(self.spectrum, "Spectrum")
        self.addTab(self.error, "Error by angle")
        self.setMinimumHeight(140)

    def show_samples(self, source: Source | None, first: int, end: int, live: bool) -> None:
        if source and live:
            first = max(first, end - round(LIVE_S * source.layout.sample_rate_hz))
        (self.locus, self.spectrum, self.error)[self.currentIndex()].show_samples(source, first, end)
