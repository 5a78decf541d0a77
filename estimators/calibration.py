"""What commissioning finds, and the conditions that it holds for."""

import math
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from estimators.findings import Code, Finding
from estimators.learnt_flux import LearntFlux
from estimators.parameters import Injection, Motor, Parameters
from estimators.vectors import Reals
from estimators.waveforms import DEFAULT_WAVEFORM

CALIBRATION_FORMAT_VERSION = 3
DROP_SEGMENTS = 40
SLOW_S = 0.05
#: With less (L_q − L_d)/(L_q + L_d) than this, an injection tells nothing of the angle.
MIN_SALIENCY = 0.012
#: One sample of computation and half a sample of hold.
USUAL_DELAY_SAMPLES = 1.5


class Correction(Parameters):
    """The paper's φ_p, as a lag, and its ℓ1..ℓ3: y_α ← ℓ1·y_α + ℓ2 and y_β ← ℓ3·y_β."""

    phase_lag_rad: float = 0.0
    l1: float = 1.0
    l2_per_h: float = 0.0
    l3: float = 1.0


#: Volts of one phase, piecewise linear in |i| / (|i| + knee) from 0 to 1.
DropTable = Annotated[list[float], Field(min_length=DROP_SEGMENTS + 1, max_length=DROP_SEGMENTS + 1)]


class Edges(Parameters):
    """The part of the drop that is decided by the current at each of a PWM period's two edges."""

    odd_v: DropTable  # by the mean of both edges
    even_v: DropTable  # by half their difference, the first less the second
    first_edge: Literal["rising", "falling"]
    #: These two only place the edges. A phase switches as late as one commanded `dead_time_v` lower would, or half as
    #: late where a current of `commutation_a` helps it along.
    dead_time_v: float = Field(ge=0)
    commutation_a: float = Field(gt=0)


class VoltageNoise(Parameters):
    """The rms voltage that the model leaves unexplained in one sample."""

    floor_v: float = Field(ge=0)
    #: Along a phase's axis while its current is within about `zero_crossing_a` of zero.
    zero_crossing_v: float = Field(ge=0)
    zero_crossing_a: float = Field(gt=0)
    relative: float = Field(ge=0)  # of the voltage across the inductance and the back-EMF


class DriveModel(Parameters):
    """From the commanded voltage and the measured current to the motor's flux."""

    voltage_delay_s: float = Field(ge=-0.05, le=0.05)
    #: The part of the drop that follows the current through the sample. It is odd in that current.
    drop_v: DropTable
    drop_knee_a: float = Field(gt=0)
    #: Its timing: the weights of the current a sample before the interval, at its start and at its end.
    #: The interval's middle has the rest.
    drop_weights: list[float] = Field(default=[0.0, 1 / 6, 1 / 6], min_length=3, max_length=3)
    edges: Edges | None = None
    current_offset_alpha_a: float = 0.0
    current_offset_beta_a: float = 0.0
    #: Unequal sensor gains: the true current is i + (real + j·imaginary)·conj(i).
    gain_mismatch_real: float = Field(default=0.0, ge=-0.5, le=0.5)
    gain_mismatch_imaginary: float = Field(default=0.0, ge=-0.5, le=0.5)
    #: These multiply conj(i) or conj(di/dt) in the same way: sensors read at unequal times, and unequal windings.
    skew_real_s: float = 0.0
    skew_imaginary_s: float = 0.0
    imbalance_real_ohm: float = 0.0
    imbalance_imaginary_ohm: float = 0.0
    imbalance_real_h: float = 0.0
    imbalance_imaginary_h: float = 0.0
    current_noise_a: float = Field(gt=0)  # rms on each of α and β
    voltage_noise_v_root_s: float = Field(ge=0)  # density of the slow voltage that the model does not explain
    voltage_noise: VoltageNoise | None = None  # None in version 1

    @property
    def steady_drop_v(self) -> Reals:
        """The table of the whole drop at a steady current."""
        return np.add(self.drop_v, self.edges.odd_v if self.edges else 0.0)

    def drop_at_most_v(self, current_a: float) -> float:
        """Of one phase, at steady currents up to that."""
        last = math.ceil(DROP_SEGMENTS * current_a / (current_a + self.drop_knee_a))
        return float(np.abs(self.steady_drop_v[: last + 1]).max())

    @property
    def slow_voltage_v(self) -> float:
        """What the model leaves unexplained, as the rms of its means over `SLOW_S`."""
        return self.voltage_noise_v_root_s / math.sqrt(SLOW_S)

    @property
    def slope_at_zero_ohm(self) -> float:
        return abs(float(self.steady_drop_v[DROP_SEGMENTS // 10])) * 9 / self.drop_knee_a


class EddyCurrents(Parameters):
    """Each axis loses this much of its inductance well above 1/τ: L(s) = L − ΔL·sτ/(1 + sτ)."""

    l_d_h: float
    l_q_h: float
    time_constant_s: float = Field(gt=0)


class EncoderAlignment(Parameters):
    """The rotor's angle is `direction · encoder − offset_rad`, all electrical, plus the encoder's own errors."""

    offset_rad: float = 0.0
    direction: Literal[1, -1] = 1
    #: The rotor is ahead by its speed times this.
    lag_s: float = Field(default=0.0, ge=-0.05, le=0.05)
    #: And by these, times the cosine and sine of the encoder's mechanical reading, then of twice that reading.
    eccentricity_rad: list[float] = Field(default=[0.0] * 4, min_length=4, max_length=4)

    def apply(self, encoder: ArrayLike) -> Reals:
        """The direction and the offset alone. `estimators.encoder_errors` has the rest."""
        return self.direction * np.asarray(encoder, dtype=np.float64) - self.offset_rad

    def undo(self, theta: ArrayLike) -> Reals:
        return self.direction * (np.asarray(theta, dtype=np.float64) + self.offset_rad)


class Wiring(Parameters):
    """How the drive makes up for the way that its sensors and its motor are connected. The rest holds after this."""

    sensor_offsets_a: list[float] = Field(default=[0.0] * 3, min_length=3, max_length=3)
    #: Row by row. It turns the three readings, less their offsets, into the phase currents.
    sensor_matrix: list[float] = Field(default=np.eye(3).ravel().tolist(), min_length=9, max_length=9)
    swap_phases: bool = False  # the drive exchanges its outputs b and c


class PolarityRule(Parameters):
    """How the d-axis inductance differs between +`current_a` and −`current_a`, as a fraction of their mean."""

    current_a: float = Field(gt=0)
    asymmetry: float


class Conditions(Parameters):
    injection: Injection
    sample_rate_hz: float = Field(gt=0)
    peak_current_a: float = Field(ge=0)
    #: The least and the greatest current on each axis, without the carrier. None in version 1.
    i_d_range_a: list[float] | None = Field(default=None, min_length=2, max_length=2)
    i_q_range_a: list[float] | None = Field(default=None, min_length=2, max_length=2)
    speed_rpm: float
    bus_voltage_v: float | None = None
    source: Literal["capture", "rig", "simulation"] = "capture"
    #: Where the carrier's phase came from, and how far the current's carrier lagged behind the ideal one.
    carrier_source: Literal["voltage", "current"] = "voltage"
    current_lag_rad: float = 0.0

    def beyond(self, current: complex) -> str | None:
        """The commissioned range in words, if i_d + j·i_q lies well outside it."""
        margin = 0.25 * self.peak_current_a
        if abs(current) > self.peak_current_a + margin:
            return f"the {self.peak_current_a:.3g} A that was commissioned"
        if self.i_d_range_a and not self.i_d_range_a[0] - margin <= current.real <= self.i_d_range_a[1] + margin:
            return f"the commissioned i_d of {self.i_d_range_a[0]:.3g} to {self.i_d_range_a[1]:.3g} A"
        return None


class Quality(Parameters):
    #: The share of the data that was kept from the fit, and on which all here is measured. 0: on the fitted data.
    held_out_fraction: float = Field(default=0.0, ge=0, le=1)
    #: The flux that the model leaves unexplained, over the carrier's flux, or with no carrier over the motor's.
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
    flux: LearntFlux | None = None  # what the motor adds to its constants; None in version 1, or with no voltage
    eddy_currents: EddyCurrents | None = None
    #: One standard deviation of each value, by its dotted key. A value that is not here was not determined.
    uncertainty: dict[str, float] = Field(default_factory=dict)
    polarity: PolarityRule | None = None  # None if the motor does not saturate enough, or it was not tested
    quality: Quality = Quality()
    # These three came with version 3.
    wiring: Wiring = Wiring()
    #: What each stage of the bring-up measured. One that is not here was not determined.
    bring_up: dict[str, dict[str, float]] = Field(default_factory=dict)
    findings: list[Finding] = Field(default_factory=list, max_length=64)

    @property
    def suspected_scale(self) -> float:
        """The share of the true current that the sensors may be reading, going by the nameplate."""
        scales = (found.values["scale"] for found in self.findings if found.code is Code.SENSORS_READ_LOW)
        return min((float(scale) for scale in scales), default=1.0)

    @property
    def salient(self) -> bool:
        return abs(self.motor.l_q_h - self.motor.l_d_h) > MIN_SALIENCY * (self.motor.l_q_h + self.motor.l_d_h)

    def made_on(self, simulated: bool, bus_voltage_v: float) -> "Calibration":
        """Marked as made on a rig."""
        where = {"source": "simulation" if simulated else "rig", "bus_voltage_v": bus_voltage_v}
        return self.model_copy(update={"conditions": self.conditions.model_copy(update=where)})

    def correction(self, estimator: str, frequency_hz: float) -> Correction:
        """At another frequency only the lag can be carried over; `staleness` says so."""
        delay_s = self.drive.voltage_delay_s if self.drive else 0.0
        unfitted = Correction(phase_lag_rad=math.tau * self.conditions.injection.frequency_hz * delay_s)
        fitted = self.corrections.get(estimator, unfitted)
        extra_lag = math.tau * (frequency_hz - self.conditions.injection.frequency_hz) * delay_s
        return fitted.model_copy(update={"phase_lag_rad": fitted.phase_lag_rad + extra_lag})

    def staleness(self, injection: Injection, sample_rate_hz: float, bus_voltage_v: float | None = None) -> list[str]:
        """One sentence for each way in which these conditions differ from the commissioned ones."""
        then = self.conditions
        notes = []
        # Only the paper's corrections depend on the injection, and only a sine on the α axis has them.
        if injection.waveform == DEFAULT_WAVEFORM != then.injection.waveform:
            notes.append(
                f"The calibration is stale for lti and gradient: it was made with the waveform"
                f" {then.injection.waveform}. Commission again; fused carries it over."
            )
        elif injection.waveform == DEFAULT_WAVEFORM and (
            _differs(injection.frequency_hz, then.injection.frequency_hz, 0.005)
            or (injection.amplitude_v > 0 and _differs(injection.amplitude_v, then.injection.amplitude_v, 0.03))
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
