"""A calibration's values, each with its uncertainty or with the reason why it has none."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from app.traces.units import Units
from estimators.calibration import Calibration, DriveModel
from estimators.drive_model import drop_curve
from estimators.parameters import Motor

Status = Literal["found", "not determined", "none found", "from the flux map", "uncertainty not determined"]
RADIANS = Units()
#: An error within this many standard deviations of zero is no evidence of one.
EVIDENCE = 3.0
MOTOR, INVERTER, SENSORS, ENCODER, ESTIMATORS = "Motor", "Inverter", "Current sensors", "Encoder", "Estimators"
_PREFIXED = {"H": "mH", "Wb": "mWb", "s": "µs", "A": "mA", "fraction": "%"}
_FACTORS = {"H": 1e3, "Wb": 1e3, "s": 1e6, "A": 1e3, "fraction": 100.0}
_CONSTANTS = {
    "resistance_ohm": ("Resistance", "Ω"),
    "l_d_h": ("Ld", "H"),
    "l_q_h": ("Lq", "H"),
    "pm_flux_wb": ("Magnet flux", "Wb"),
}


@dataclass(frozen=True)
class Value:
    """In SI units. `uncertainty` is one standard deviation."""

    key: str
    group: str
    name: str
    unit: str
    value: float
    uncertainty: float | None
    status: Status
    nameplate: float | None = None

    def label(self, units: Units = RADIANS) -> str:
        return f"{self.name} ({_PREFIXED.get(self.unit) or units.name(self.unit)})" if self.unit else self.name

    def in_words(self, units: Units = RADIANS) -> str:
        """In the unit that `label` names."""
        factor = self._factor(units)
        number = figure(factor * self.value)
        if self.uncertainty is not None:
            number = _plus_minus(factor * self.value, factor * self.uncertainty)
        if self.status == "found":
            return number
        if self.status == "none found":
            return self.status if self.uncertainty is None else f"none found ({number})"
        if self.status == "not determined":
            return f"not determined ({number} in use)" if self.value else self.status
        return f"{number}, {self.status}"

    def beside_nameplate(self) -> tuple[str, str]:
        """The nameplate's value, and how far this one is from it."""
        if self.nameplate is None:
            return "", ""
        comparable = self.nameplate and self.status != "not determined"
        apart = f"{100 * (self.value / self.nameplate - 1):+z.1f} %".replace("-", "−") if comparable else ""
        return figure(self._factor(RADIANS) * self.nameplate), apart

    def as_json(self) -> dict[str, Any]:
        return {"value": self.value, "uncertainty": self.uncertainty, "unit": self.unit, "status": self.status}

    def _factor(self, units: Units) -> float:
        return _FACTORS.get(self.unit) or units.factor(self.unit)


def figure(value: float, digits: int = 4) -> str:
    """With no exponent for a large number."""
    text = f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:z.{digits}g}"
    return text.replace("-", "−")


def values_of(calibration: Calibration, nameplate: Motor | None = None) -> list[Value]:
    read = _Reader(calibration)
    values = list(_motor(read, nameplate))
    if calibration.drive:
        values += _drive(read, calibration.drive)
    return [*values, *_encoder(read), *_estimators(read)]


class _Reader:
    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration
        #: Whether the fit looked for each error, so that one that it left out is one that it did not find.
        self.searched = bool(calibration.drive and calibration.uncertainty)

    def fitted(self, key: str, group: str, name: str, unit: str, value: float) -> Value:
        deviation = self.calibration.uncertainty.get(key)
        return Value(key, group, name, unit, value, deviation, "not determined" if deviation is None else "found")

    def error(self, key: str, group: str, name: str, unit: str, parts: dict[str, float]) -> Value:
        """One that a rig may not have. Of two parts, a cosine's and a sine's, it is the amplitude."""
        value = math.hypot(*parts.values()) if len(parts) > 1 else sum(parts.values())
        deviations = [self.calibration.uncertainty[part] for part in parts if part in self.calibration.uncertainty]
        if len(deviations) < len(parts):
            absent = self.searched and not value
            return Value(key, group, name, unit, value, None, "none found" if absent else "not determined")
        deviation = max(deviations)
        status: Status = "found" if abs(value) > EVIDENCE * deviation else "none found"
        return Value(key, group, name, unit, value, deviation, status)

    def of_drive(self, key: str, group: str, name: str, unit: str, *fields: str) -> Value:
        parts = {f"drive.{field}": getattr(self.calibration.drive, field) for field in fields or [key]}
        return self.error(f"drive.{key}", group, name, unit, parts)

    def derived(self, key: str, group: str, name: str, unit: str, value: float) -> Value:
        """One to which the fit gives no standard deviation."""
        return Value(key, group, name, unit, value, None, "uncertainty not determined")


def _motor(read: _Reader, nameplate: Motor | None) -> Iterator[Value]:
    calibration = read.calibration
    for key, (name, unit) in _CONSTANTS.items():
        value = read.fitted(f"motor.{key}", MOTOR, name, unit, getattr(calibration.motor, key))
        if (
            calibration.flux
            and calibration.flux.given_map
            and not calibration.flux.compared_map
            and key != "resistance_ohm"
        ):
            value = replace(value, uncertainty=None, status="from the flux map")
        yield replace(value, nameplate=getattr(nameplate, key, None))
    if calibration.drive:
        for unit, suffix, name in (("Ω", "ohm", "Resistance imbalance"), ("H", "h", "Inductance imbalance")):
            parts = f"imbalance_real_{suffix}", f"imbalance_imaginary_{suffix}"
            yield read.of_drive(f"imbalance_{suffix}", MOTOR, name, unit, *parts)
    if eddy := calibration.eddy_currents:
        yield read.derived("eddy_currents.l_d_h", MOTOR, "Ld lost to eddy currents", "H", eddy.l_d_h)
        yield read.derived("eddy_currents.l_q_h", MOTOR, "Lq lost to eddy currents", "H", eddy.l_q_h)
    if rule := calibration.polarity:
        yield read.derived("polarity.asymmetry", MOTOR, "Asymmetry for polarity", "fraction", rule.asymmetry)


def _drive(read: _Reader, drive: DriveModel) -> Iterator[Value]:
    peak_a = read.calibration.conditions.peak_current_a
    yield read.fitted("drive.voltage_delay_s", INVERTER, "Voltage delay", "s", drive.voltage_delay_s)
    drop_v = float(drop_curve(drive, np.array(peak_a)))
    yield read.fitted("drive.drop_v", INVERTER, f"Drop at {figure(peak_a, 3)} A", "V", drop_v)
    yield read.of_drive("current_offset_alpha_a", SENSORS, "Offset on α", "A")
    yield read.of_drive("current_offset_beta_a", SENSORS, "Offset on β", "A")
    gains = "gain_mismatch_real", "gain_mismatch_imaginary"
    yield read.of_drive("gain_mismatch", SENSORS, "Gain mismatch", "fraction", *gains)
    yield read.of_drive("skew_s", SENSORS, "Skew", "s", "skew_real_s", "skew_imaginary_s")
    yield read.derived("drive.current_noise_a", SENSORS, "Noise", "A", drive.current_noise_a)


def _encoder(read: _Reader) -> Iterator[Value]:
    encoder = read.calibration.encoder
    name = "Offset" if encoder.direction > 0 else "Offset, counting backwards"
    yield read.fitted("encoder.offset_rad", ENCODER, name, "rad", encoder.offset_rad)
    yield read.error("encoder.lag_s", ENCODER, "Lag", "s", {"encoder.lag_s": encoder.lag_s})
    for first, times in ((0, "once"), (2, "twice")):
        parts = {f"encoder.eccentricity_rad.{k}": encoder.eccentricity_rad[k] for k in (first, first + 1)}
        yield read.error(f"encoder.{times}_a_turn_rad", ENCODER, f"Error {times} a turn", "rad", parts)


def _estimators(read: _Reader) -> Iterator[Value]:
    fields = {"phase_lag_rad": ("phase lag", "rad"), "l1": ("ℓ1", ""), "l2_per_h": ("ℓ2", "1/H"), "l3": ("ℓ3", "")}
    for estimator, correction in read.calibration.corrections.items():
        for field, (name, unit) in fields.items():
            key = f"corrections.{estimator}.{field}"
            yield read.derived(key, ESTIMATORS, f"{estimator}: {name}", unit, getattr(correction, field))


def _plus_minus(value: float, deviation: float) -> str:
    """Both to the second digit of the deviation."""
    places = min(max(1 - math.floor(math.log10(float(f"{deviation:.2g}"))), 0), 9) if deviation > 0 else 6
    return f"{value:z.{places}f} ± {deviation:.{places}f}".replace("-", "−")
