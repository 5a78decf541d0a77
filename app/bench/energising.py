"""The one confirmation before a rig is energised, and the one statement afterwards."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

from app.bench.state import Snapshot
from app.rigs.rig import Rig

DISCHARGE_WAIT_S = 5.0


@dataclass(frozen=True)
class Energising:
    """The most that will be asked of a rig. By hand that is whatever its limits allow."""

    name: str
    real: bool
    passive_bus: bool
    bus_v: float
    speed_rpm: float
    current_a: float
    trip_current_a: float
    #: How high it goes by itself, beyond any set-points.
    notice: str = ""

    @classmethod
    def of(cls, rig: Rig, speed_rpm: float | None = None, current_a: float | None = None, notice: str = "") -> Self:
        file, limits = rig.file, rig.file.limits
        passive = (file.devices or {}).get("bus", {}).get("driver") == "passive"
        speed_rpm = limits.speed_rpm if speed_rpm is None else speed_rpm
        current_a = limits.current_a if current_a is None else current_a
        return cls(
            rig.name, not rig.simulated, passive, file.bus.voltage_v, speed_rpm, current_a, limits.current_a, notice
        )

    @classmethod
    def worst_of(cls, cases: Iterable[Self]) -> Self:
        cases = sorted(cases, key=lambda case: (bool(case.notice), case.current_a))
        keys = ("bus_v", "speed_rpm", "current_a", "trip_current_a")
        return replace(cases[-1], **{key: max(getattr(case, key) for case in cases) for key in keys})

    def in_words(self) -> str:
        bus = "The bus is passive, and must be at" if self.passive_bus else "The bus goes to"
        return (
            f"{self.name} is {'REAL HARDWARE' if self.real else 'simulated'}. {bus} {self.bus_v:g} V, and the motors"
            f" turn at up to {self.speed_rpm:.4g} RPM and {self.current_a:.3g} A."
            f" The bench trips at {self.trip_current_a:g} A."
        )


def await_discharge(look: Callable[[], Snapshot]) -> None:
    """After a shutdown, for as long as that may take. Nothing here discharges a passive bus."""
    deadline = time.monotonic() + DISCHARGE_WAIT_S
    while discharging(look()) and time.monotonic() < deadline:
        time.sleep(0.05)


def discharging(now: Snapshot) -> bool:
    return now.bus_live and not (now.rig.simulated or now.alarms or Energising.of(now.rig).passive_bus)


def closing_statement(now: Snapshot) -> str:
    """Of a real rig that has been shut down."""
    reading = "an unknown voltage" if math.isnan(now.bus_voltage_v) else f"{now.bus_voltage_v:.0f} V"
    if Energising.of(now.rig).passive_bus and now.bus_live:
        return f"The bus is still LIVE at {reading}: it is passive, so switch it off at the mains"
    return f"The bus is still LIVE at {reading}" if now.bus_live else f"The bus has discharged to {reading}"
