"""The rig as a diagram, with each part's state and readings as they are seen. What is not seen is "unknown"."""

import math
from dataclasses import dataclass, replace

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from app.bench.state import Role, Snapshot, State, TripKind
from app.gui.session import Session
from app.gui.theme import colours, scaled_font
from app.gui.widgets import number
from app.rigs.schema import ENCODER

AVERAGED_S = 0.1
#: The device that reports on each part.
DEVICES = {"Supply": Role.BUS, "Test inverter": Role.INVERTER, "Load inverter": Role.LOAD, "Load motor": Role.LOAD}
#: The kinds of trip, and the devices' own failures, that point to each part.
BLAMED: dict[str, set[Role | TripKind]] = {
    "Supply": {Role.BUS, TripKind.OVER_VOLTAGE, TripKind.UNDER_VOLTAGE},
    "Test inverter": {Role.INVERTER, TripKind.OVER_CURRENT, TripKind.CURRENT_SENSORS, TripKind.LOST_SAMPLES},
    "Test motor": {TripKind.ENCODER, TripKind.LOST_LOCK},
    "Load inverter": {Role.LOAD, TripKind.OVERSPEED},
    "Belt": {TripKind.BELT_SLIP},
}
UNKNOWN = "unknown"
CENTRED = Qt.AlignmentFlag.AlignCenter


@dataclass(frozen=True)
class Part:
    name: str
    reading: str
    role: str = ""  # a colour of the theme; none while it is off


def describe(now: Snapshot, passive_bus: bool, speed_rpm: float, current_a: float, injection_v: float) -> list[Part]:
    """The readings are the stream's, and NaN without one."""
    pointers = {now.trip.kind, now.trip.role} if now.trip else set()

    def part(name: str, on: bool | None, reading: str) -> Part:
        if now.state == State.DISCONNECTED:
            return Part(name, "–")
        if DEVICES.get(name) in now.unconfirmed:
            return Part(name, "not confirmed" if on is not None else UNKNOWN, "danger")
        role = "warning" if on is None else "good" if on else ""
        blamed = pointers.intersection(BLAMED.get(name, ()))
        return Part(name, UNKNOWN if on is None else reading, "danger" if blamed else role)

    def read(value: float, on: bool | None) -> bool | None:
        return bool(on) if math.isfinite(value) else None

    drawn = f", {number(now.bus_current_a, '.2f')} A" if math.isfinite(now.bus_current_a) else ""
    volts = f"{number(now.bus_voltage_v, '.0f')} V"
    bus = part("DC bus", read(now.bus_voltage_v, False), volts)
    injecting = f"on, injecting {number(injection_v, '.3g')} V" if injection_v > 0 else "on"
    control = now.setpoints.control
    test = part("Test inverter", now.inverter_enabled, injecting if now.inverter_enabled else "off")
    turning = f"{number(speed_rpm, '.1f')} RPM, {number(current_a, '.2f')} A"
    return [
        part("Supply", False, "passive")
        if passive_bus
        else part("Supply", now.supply_on, f"on{drawn}" if now.supply_on else "off"),
        Part("DC bus", f"{volts} live", "warning") if now.bus_live and math.isfinite(now.bus_voltage_v) else bus,
        test if control == ENCODER else replace(test, name=f"Test inverter, sensorless: {control[:12]}"),
        part("Test motor", read(current_a, now.inverter_enabled), turning),
        part("Load inverter", now.load_enabled, "on" if now.load_enabled else "off"),
        part("Load motor", read(now.load_speed_rpm, now.load_enabled), f"{number(now.load_speed_rpm, '.1f')} RPM"),
        part("Belt", read(speed_rpm, abs(speed_rpm) > 0.5), ""),
    ]


class Diagram(QWidget):
    """Supply and bus on the left; two branches of an inverter and a motor; the belt that ties them on the right."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.parts: list[Part] = []
        self.setFixedHeight(round(6.6 * self.fontMetrics().height()))
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.refresh()

    def refresh(self) -> None:
        session, now = self._session, self._session.snapshot
        speed = i_d = i_q = injection = math.nan
        if now.streaming and session.history:
            frame = session.history.latest(AVERAGED_S, ["speed_rpm", "i_d", "i_q", "injection_v"])
            speed, i_d, i_q, injection = frame.data.mean(axis=1) if len(frame) else np.full(4, np.nan)
        parts = describe(now, "bus" in session.limitations, speed, math.hypot(i_d, i_q), injection)
        if parts != self.parts:
            self.parts = parts
            self.setAccessibleDescription("; ".join(f"{each.name}: {each.reading}" for each in parts))
            self.update()

    def paintEvent(self, _: QPaintEvent) -> None:
        supply, bus, test_inverter, test_motor, load_inverter, load_motor, belt = self.parts
        width = min(self.width() - 20, 920)
        left, height, middle = (self.width() - width) / 2, (self.height() - 22) / 2, self.height() / 2
        upper, lower = middle - height / 2 - 3, middle + height / 2 + 3

        def x(share: float) -> float:
            return left + share * width

        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(colours().panel))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(_pen(bus.role, 2))
            painter.drawLine(QPointF(x(0.1), middle), QPointF(x(0.355), middle))
            painter.drawPolyline(
                [QPointF(x(a), y) for a, y in ((0.4, upper), (0.355, upper), (0.355, lower), (0.4, lower))]
            )
            for y, inverter in ((upper, test_inverter), (lower, load_inverter)):
                painter.setPen(_pen(inverter.role, 1.2))
                for phase in (-5, 0, 5):
                    painter.drawLine(QPointF(x(0.6), y + phase), QPointF(x(0.7), y + phase))
                painter.setPen(_pen("", 4))
                painter.drawLine(QPointF(x(0.85), y), QPointF(x(0.94), y))
            painter.setPen(_pen(belt.role, 1.5))
            painter.drawRoundedRect(QRectF(x(0.94) - 13, upper - 13, 26, lower - upper + 26), 13, 13)
            painter.setBrush(QColor(colours().hover))
            for y in (upper, lower):
                painter.setPen(_pen("", 1.2))
                painter.drawEllipse(QPointF(x(0.94), y), 9, 9)
            painter.setFont(scaled_font(0.85))
            painter.setPen(QColor(colours().muted))
            painter.drawText(QRectF(x(0.94) + 15, middle - 10, 40, 20), Qt.AlignmentFlag.AlignVCenter, belt.name)
            for part, start, stop, y in (
                (supply, 0.0, 0.145, middle),
                (bus, 0.18, 0.325, middle),
                (test_inverter, 0.385, 0.615, upper),
                (load_inverter, 0.385, 0.615, lower),
                (test_motor, 0.655, 0.895, upper),
                (load_motor, 0.655, 0.895, lower),
            ):
                box = QRectF(
                    round(x(start)) + 0.5, round(y - height / 2) + 0.5, round(x(stop) - x(start)), round(height)
                )
                _draw_part(painter, part, box)


def _pen(role: str, width: float) -> QPen:
    return QPen(QColor(getattr(colours(), role or "faint")), width)


def _draw_part(painter: QPainter, part: Part, box: QRectF) -> None:
    theme = colours()
    outline = _pen(part.role or "border", 1)
    outline.setStyle(Qt.PenStyle.DashLine if part.reading == UNKNOWN else Qt.PenStyle.SolidLine)
    painter.setPen(outline)
    painter.setBrush(QColor(getattr(theme, f"{part.role}_tint" if part.role else "window")))
    radius = box.height() / 2 if part.name.endswith("motor") else 5
    painter.drawRoundedRect(box, radius, radius)
    painter.setFont(scaled_font(0.85))
    painter.setPen(QColor(theme.muted))
    painter.drawText(box.adjusted(0, 3, 0, -box.height() / 2), CENTRED, part.name)
    painter.setFont(scaled_font(1))
    painter.setPen(QColor(theme.text))
    painter.drawText(box.adjusted(0, box.height() / 2 - 2, 0, -3), CENTRED, part.reading)
