"""What commissioning finds, and the conditions that it holds for."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from estimators.parameters import Injection, Motor, Parameters
from estimators.vectors import Reals

CALIBRATION_FORMAT_VERSION = 1
DROP_SEGMENTS = 40
#: One sample of computation and half a sample of hold.
USUAL_DELAY_SAMPLES = 1.5


class Correction(Parameters):
    """The paper's φ_p, as a lag, and its ℓ1..ℓ3: y_α ← ℓ1·y_α + ℓ2 and y_β ← ℓ3·y_β."""

    phase_lag_rad: float = 0.0
    l1: float = 1.0
    l2_per_h: float = 0.0
    l3: float = 1.0


class DriveModel(Parameters):
    """From the commanded voltage and the measured current to the motor's flux."""

    voltage_delay_s: float = Field(ge=-0.05, le=0.05)
    #: The drop of one phase is odd in its current, and piecewise linear in |i| / (|i| + knee) from 0 to 1.
    drop_v: list[float] = Field(min_length=DROP_SEGMENTS + 1, max_length=DROP_SEGMENTS + 1)
    drop_knee_a: float = Field(gt=0)
    #: The drop's timing: the weights of the current a sample before the interval, at its start and at its end.
    #: The interval's middle has the rest.
    drop_weights: list[float] = Field(default=[0.0, 1 / 6, 1 / 6], min_length=3, max_length=3)
    current_offset_alpha_a: float = 0.0
    current_offset_beta_a: float = 0.0
    #: Unequal sensor gains: the true current is i + (real + j·imaginary)·conj(i).
    gain_mismatch_real: float = Field(default=0.0, ge=-0.5, le=0.5)
    gain_mismatch_imaginary: float = Field(default=0.0, ge=-0.5, le=0.5)
    current_noise_a: float = Field(gt=0)  # rms on each of α and β
    voltage_noise_v_root_s: float = Field(ge=0)  # density of the slow voltage that the model does not explain


class EncoderAlignment(Parameters):
    """The rotor's angle is `direction · encoder − offset_rad`, all electrical."""

    offset_rad: float = 0.0
    direction: Literal[1, -1] = 1

    def apply(self, encoder: ArrayLike) -> Reals:
        return self.direction * np.asarray(encoder, dtype=np.float64) - self.offset_rad

    def undo(self, theta: ArrayLike) -> Reals:
        return self.direction * (np.asarray(theta, dtype=np.float64) + self.offset_rad)


class PolarityRule(Parameters):
    """How the d-axis inductance differs between +`current_a` and −`current_a`, as a fraction of their mean."""

    current_a: float = Field(gt=0)
    asymmetry: float


class Conditions(Parameters):
    injection: Injection
    sample_rate_hz: float = Field(gt=0)
    peak_current_a: float = Field(ge=0)
    speed_rpm: float
    bus_voltage_v: float | None = None
    source: Literal["capture", "rig", "simulation"] = "capture"
    #: Where the carrier's phase came from, and how far the current's carrier lagged behind the ideal one.
    carrier_source: Literal["voltage", "current"] = "voltage"
    current_lag_rad: float = 0.0


class Quality(Parameters):
    """Measured on the commissioning data itself."""

    #: The flux that the model leaves unexplained, over the carrier's flux.
    residual_fraction: float | None = None
    rmsd_before_rad: dict[str, float] = Field(default_factory=dict)
    rmsd_after_rad: dict[str, float] = Field(default_factory=dict)


class Calibration(Parameters):
    format_version: int = CALIBRATION_FORMAT_VERSION
    motor: Motor
    conditions: Conditions
    encoder: EncoderAlignment = EncoderAlignment()
    corrections: dict[str, Correction] = Field(default_factory=dict)
    drive: DriveModel | None = None  # None if the data had no voltage
    polarity: PolarityRule | None = None  # None if the motor does not saturate enough, or it was not tested
    quality: Quality = Quality()

    def made_on(self, simulated: bool, bus_voltage_v: float) -> "Calibration":
        """Marked as made on a rig."""
        where = {"source": "simulation" if simulated else "rig", "bus_voltage_v": bus_voltage_v}
        return self.model_copy(update={"conditions": self.conditions.model_copy(update=where)})

    def correction(self, estimator: str, frequency_hz: float) -> Correction:
        """At another frequency only the lag can be carried over; `staleness` says so."""
        fitted = self.corrections.get(estimator, Correction())
        delay_s = self.drive.voltage_delay_s if self.drive else 0.0
        extra_lag = math.tau * (frequency_hz - self.conditions.injection.frequency_hz) * delay_s
        return fitted.model_copy(update={"phase_lag_rad": fitted.phase_lag_rad + extra_lag})

    def staleness(self, injection: Injection, sample_rate_hz: float, bus_voltage_v: float | None = None) -> list[str]:
        """One sentence for each way in which these conditions differ from the commissioned ones."""
        then = self.conditions
        notes = []
        if _differs(injection.frequency_hz, then.injection.frequency_hz, 0.005) or (
            injection.amplitude_v > 0 and _differs(injection.amplitude_v, then.injection.amplitude_v, 0.03)
        ):
            notes.append(
                f"The calibration is stale for lti and gradient: it was made with {then.injection.amplitude_v:.3g} V at"
                f" {then.injection.frequency_hz:.4g} Hz, not {injection.amplitude_v:.3g} V at"
                f" {injection.frequency_hz:.4g} Hz. Commission again; fused carries it over."
            )
        if _differs(sample_rate_hz, then.sample_rate_hz, 0.01):
            notes.append(
                f"The calibration is stale: it was made at {then.sample_rate_hz:g} samples a second,"
                f" not {sample_rate_hz:g}. Commission again."
            )
        if bus_voltage_v and then.bus_voltage_v and _differs(bus_voltage_v, then.bus_voltage_v, 0.05):
            notes.append(
                f"The calibration is stale: the inverter's drop was measured on a {then.bus_voltage_v:.0f} V bus,"
                f" not {bus_voltage_v:.0f} V. Commission again."
            )
        return notes


def _differs(now: float, then: float, tolerance: float) -> bool:
    return abs(now - then) > tolerance * abs(then)
