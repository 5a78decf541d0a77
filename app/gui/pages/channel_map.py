"""Which of a capture's channels carries which signal, with a preview of each."""

import math

from PySide6.QtWidgets import QGridLayout, QLineEdit, QWidget

from app.captures.names import SIGNALS
from app.captures.summary import CaptureSummary, ChannelSummary
from app.errors import InputError
from app.gui.advice import UNUSED, signal_label
from app.gui.canvas import Canvas
from app.gui.fields import Choice
from app.gui.plot import NEUTRAL, TRACE_COLOURS
from app.gui.widgets import STRETCH, Card, clear, column, label, row, set_hint
from app.traces.curves import Curve, extent
from app.traces.envelope import guess_wraps, split_at_wraps
from app.traces.ticks import time_unit
from app.typed_numbers import parse_number

MAX_CHANNELS_SHOWN = 24
UNIT_HINT = "Replaces the file's unit: A, mA, V, or for theta rad, deg, mech_rad, mech_deg or such as 4096counts."


class ChannelRow:
    def __init__(self, channel: ChannelSummary, signal: str) -> None:
        self.name, self.signal = channel.name, Choice([UNUSED])
        for each in SIGNALS:
            self.signal.addItem(signal_label(each), each)
        self.signal.setMinimumContentsLength(12)
        self.scale, self.unit = QLineEdit(placeholderText="1"), QLineEdit(placeholderText=channel.unit)
        self.signal.setCurrentIndex(max(self.signal.findData(signal), 0))
        self.scale.setFixedWidth(60)
        self.unit.setFixedWidth(90)
        set_hint(self.scale, "Such as 10 for a current probe of 10 A/V.")
        set_hint(self.unit, UNIT_HINT)
        self.plot = Canvas("", interactive=False)
        self.plot.setFixedHeight(84)
        self._channel = channel
        self.signal.currentIndexChanged.connect(lambda _: self._colour())
        self._colour()

    def target(self) -> str:
        scale, unit = self.scale.text().strip(), self.unit.text().strip()
        return self.name + (f"*{parse_number(scale, 'a scale')!r}" if scale else "") + (f":{unit}" if unit else "")

    def _colour(self) -> None:
        kind, channel = (self.signal.currentData() or UNUSED)[0], self._channel
        colour = TRACE_COLOURS["iut".index(kind)] if kind in "iut" else NEUTRAL
        curve = Curve(channel.preview_t, channel.preview_min, channel.preview_max, colour)
        least, most = extent([curve])
        if not math.isfinite(most - least):
            return
        if kind == "t" and most > least:
            places, low, high = split_at_wraps(guess_wraps(curve.low, curve.high, most - least))
            curve = Curve(curve.t[places], low, high, colour)
        self.plot.set_ranges((float(curve.t[0]), float(curve.t[-1])))
        self.plot.show_curves([curve])


class ChannelMap(Card):
    def __init__(self) -> None:
        self._grid, self._more = QGridLayout(), Choice((), self._add_chosen)
        self._more.setPlaceholderText("Show another channel")
        self._more.setMinimumContentsLength(24)
        super().__init__(column(self._grid, row(self._more, STRETCH), STRETCH, margin=12))
        self._grid.setColumnStretch(4, 1)
        self._grid.setVerticalSpacing(2)
        self._grid.setHorizontalSpacing(10)
        self.rows: list[ChannelRow] = []
        self._found: dict[str, str] = {}
        self._hidden: list[ChannelSummary] = []

    def show_capture(self, summary: CaptureSummary) -> None:
        clear(self._grid)
        self.rows = []
        self._found = {signal: name for signal, name in summary.signals.items() if signal != "t"}
        start_s, step_s = summary.start_s or 0.0, summary.sample_interval_s
        across = f"time in {time_unit(start_s, start_s + summary.samples * step_s)[0]}" if step_s else "rows"
        for place, heading in enumerate(("Channel", "Signal", "Scale", "Unit", f"Preview, over {across}")):
            self._grid.addWidget(label(heading, "muted"), 0, place)
        ordered = sorted(summary.channels, key=lambda channel: channel.name not in self._found.values())
        for channel in ordered[:MAX_CHANNELS_SHOWN]:
            self._add(channel)
        self._hidden = ordered[MAX_CHANNELS_SHOWN:]
        self._offer_more()

    def mapping(self) -> list[str]:
        """As `--map` takes it: only what differs from what the names say by themselves."""
        used = [(each.signal.currentData(), each.target()) for each in self.rows if each.signal.currentData()]
        given = [f"{signal}={target}" for signal, target in used if self._found.get(signal) != target]
        twice = [signal for signal, _ in used if sum(other == signal for other, _ in used) > 1]
        if twice:
            raise InputError(f"{signal_label(twice[0])} is given to two channels; set one of them to '{UNUSED}'")
        return given + [f"{signal}=none" for signal in self._found if signal not in dict(used)]

    def _add(self, channel: ChannelSummary) -> None:
        signal = next((signal for signal, name in self._found.items() if name == channel.name), UNUSED)
        self.rows.append(added := ChannelRow(channel, signal))
        name = label(channel.name if len(channel.name) < 22 else f"…{channel.name[-20:]}")
        set_hint(name, channel.name)
        parts: tuple[QWidget, ...] = (name, added.signal, added.scale, added.unit, added.plot)
        for place, part in enumerate(parts):
            self._grid.addWidget(part, len(self.rows), place)

    def _offer_more(self) -> None:
        self._more.offer(channel.name for channel in self._hidden)
        self._more.setCurrentIndex(-1)
        self._more.setVisible(bool(self._hidden))

    def _add_chosen(self) -> None:
        self._add(self._hidden.pop(self._more.currentIndex()))
        self._offer_more()
