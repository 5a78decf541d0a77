"""The keys of a rig file that may lie behind each kind of failure."""

from collections.abc import Iterable

from app.bench.state import Trip, TripKind
from estimators.findings import Code, Finding

LOAD_KEYS = ("simulation.shaft.load_torque_limit_nm",)
INJECTION_KEYS = ("injection.amplitude_v", "injection.frequency_hz", "simulation.inverter.dead_time_s")
_KEYS: dict[TripKind | Code, tuple[str, ...]] = {
    TripKind.UNDER_VOLTAGE: (
        "limits.bus_min_v",
        "simulation.bus.source_resistance_ohm",
        "simulation.bus.precharge_current_a",
    ),
    TripKind.OVER_VOLTAGE: (
        "limits.bus_max_v",
        "simulation.bus.chopper_resistance_ohm",
        "simulation.bus.capacitance_f",
    ),
    TripKind.LOST_SAMPLES: ("limits.gap_s",),
    TripKind.OVER_CURRENT: ("limits.current_a",),
    TripKind.OVERSPEED: ("limits.speed_rpm", *LOAD_KEYS),
    TripKind.BELT_SLIP: LOAD_KEYS,
    TripKind.LOST_LOCK: INJECTION_KEYS,
    **dict.fromkeys((Code.NO_INJECTION, Code.INJECTION_TOO_WEAK, Code.UNEXPLAINED, Code.POOR_FIT), INJECTION_KEYS),
}


def keys_behind(trip: Trip | None, findings: Iterable[Finding] = ()) -> list[str]:
    kinds: list[TripKind | Code] = [trip.kind if trip else TripKind.OTHER, *(found.code for found in findings)]
    return [key for kind in kinds for key in _KEYS.get(kind, ())]
