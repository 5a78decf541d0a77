"""What no commissioning can have found, although it has the form of a calibration: the marks of a damaged file."""

import math
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from estimators.calibration import Calibration
from estimators.diagnosis.bring_up import CLARKE
from estimators.findings import Code
from estimators.learnt_flux import LearntFlux

MOST_A, MOST_V = 1e5, 1e4
#: The least and greatest value of the keys that match. All are far beyond any bench, and the first match counts.
BOUNDS = {
    "uncertainty.*": (0, 1e6),
    "findings.*": (-1e30, 1e30),
    "bring_up.*": (-1e30, 1e30),
    "wiring.sensor_matrix": (-1e3, 1e3),
    "quality.*": (0, 1e3),
    "conditions.sample_rate_hz": (1, 1e10),
    "conditions.bus_voltage_v": (0, 1e5),
    "conditions.peak_current_a": (0, MOST_A),
    "conditions.speed_rpm": (0, 1e7),
    "corrections.*.l[13]": (-1e3, 1e3),
    "encoder.eccentricity_rad": (-math.pi, math.pi),
    "drive.drop_weights": (-100, 100),
    "drive.skew_*": (-0.05, 0.05),
    "drive.drop_knee_a": (1e-9, MOST_A),
    "flux.inductance_uncertainty_h": (0, 1e3),
    "flux.currents.highest_*": (1e-6, MOST_A),
    "flux.currents.lowest_*": (-MOST_A, -1e-6),
    "polarity.asymmetry": (-10, 10),
    "*_rad": (-1e3, 1e3),
    "*_per_h": (-1e9, 1e9),
    "*_a": (-MOST_A, MOST_A),
    "*_v": (-MOST_V, MOST_V),
    "*_ohm": (-1e3, 1e3),
    "*_h": (-2, 2),
    "*": (-1e9, 1e9),
}
#: No inductance is this many times the larger at zero current, even in a corner that the fit never saw.
MOST_INDUCTANCE_RATIO = 10


def damage(calibration: Calibration) -> str | None:
    """The first thing that is wrong, with its key."""
    for key, value in _numbers(calibration.model_dump()):
        least, most = next(bounds for pattern, bounds in BOUNDS.items() if fnmatchcase(key, pattern))
        if wrong := [number for number in value if not least <= number <= most]:
            return f"'{key}' holds {wrong[0]:g}, and must be from {least:g} to {most:g}"
    for found in calibration.findings:
        scale = found.values.get("scale")
        if found.code is Code.SENSORS_READ_LOW and not (isinstance(scale, float) and 0 < scale <= 1):
            return f"'findings': {found.code} must have a scale between 0 and 1"
    if abs(np.linalg.det(CLARKE @ np.reshape(calibration.wiring.sensor_matrix, (3, 3)) @ CLARKE.T)) < 1e-3:
        return "'wiring.sensor_matrix' leaves nothing of the current in some direction"
    for key in ("i_d_range_a", "i_q_range_a"):
        if (covered := getattr(calibration.conditions, key)) and covered[0] > covered[1]:
            return f"'conditions.{key}' must have the least current first"
    if calibration.drive and calibration.flux:
        for key in ("current_offset_alpha_a", "current_offset_beta_a"):
            if abs(offset_a := getattr(calibration.drive, key)) > 10 * calibration.flux.currents.size_a:
                return f"'drive.{key}' holds {offset_a:g}, which is far more than any current that was measured"
    return _damaged_flux(calibration, calibration.flux) if calibration.flux else None


def _damaged_flux(calibration: Calibration, flux: LearntFlux) -> str | None:
    motor, (i_d, i_q), seen = calibration.motor, flux.currents.grid(25), set()
    most_h = MOST_INDUCTANCE_RATIO * max(motor.l_d_h, motor.l_q_h)
    for number, series in enumerate(flux.series, 1):
        if (series.kind, series.order) in seen:
            return f"'flux.series.{number}' is the second of kind {series.kind} and order {series.order}"
        seen.add((series.kind, series.order))
        slopes = np.gradient(flux.currents.gradient(series.matrix(), i_d, i_q), i_d, i_q)
        if (found_h := float(np.percentile(np.abs(slopes), 90))) > most_h:
            return (
                f"'flux.series.{number}' gives inductances of {found_h:.3g} H, but 'motor.l_d_h' is {motor.l_d_h:.3g}"
            )
    mean = flux.mean_map(motor, 25).flux
    if min(np.mean(np.diff(mean.real, axis=0) > 0), np.mean(np.diff(mean.imag, axis=1) > 0)) < 0.7:
        return "'flux.series' and the motor's inductances give a flux that falls as the current rises"
    return None


def _numbers(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, list[float]]]:
    for name, value in table.items():
        key = prefix + name
        if isinstance(value, dict):
            yield from _numbers(value, f"{key}.")
        elif isinstance(value, float):
            yield key, [value]
        elif isinstance(value, list):
            for number, item in enumerate(value, 1):
                if isinstance(item, dict):
                    yield from _numbers(item, f"{key}.{number}.")
                else:
                    yield key, item if isinstance(item, list) else [item]
