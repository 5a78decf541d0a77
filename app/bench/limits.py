"""The limits that every sample of the stream is checked against."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from app.bench.state import Role, Trip, TripKind
from app.rigs.schema import RigFile
from estimators.calibration import EncoderAlignment
from estimators.vectors import RAD_S_PER_RPM, Reals, clarke, norm2, wrap
from hal.samples import Row
from ipmsm_kernels import live_kernel

I_A, I_B, I_C, U_DC, THETA_CONTROL = map(int, (Row.I_A, Row.I_B, Row.I_C, Row.U_DC, Row.THETA_CONTROL))
# One plain array holds the limits, the filters and the verdict: it is the cheapest thing to hand to a kernel.
(
    STEP, SMOOTHING, PER_ANGLE, OFFSET, MAX_CURRENT, MAX_SPEED, MIN_BUS, MAX_BUS, MAX_JUMP, MAX_LOCK_ERROR,
    ANGLE, SPEED, CONTROL_ANGLE, CONTROL_SPEED, BUS, SEEN, STILL, MAY_JUMP, VALUE,
) = range(19)  # fmt: skip
NOT_A_NUMBER, OVER_CURRENT, OVER_VOLTAGE, UNDER_VOLTAGE, FROZEN, JUMP, OVERSPEED, LOST_LOCK = range(1, 9)
SPEED_FILTER_S = 0.004

ENCODER_ADVICE = "Check the encoder's cable and coupling"
INDEX_ADVICE = ". An incremental one jumps at its first index: turn the shaft once before starting"


class StreamLimits:
    def __init__(self, rig: RigFile, sample_rate_hz: float, resolution_mech: float) -> None:
        self._rig, self._pole_pairs = rig, rig.motor.pole_pairs
        s = self._s = np.zeros(VALUE + 1)
        s[STEP], s[SMOOTHING] = 1 / sample_rate_hz, -math.expm1(-1 / (SPEED_FILTER_S * sample_rate_hz))
        s[MAX_CURRENT], s[MAX_SPEED] = rig.limits.current_a, rig.limits.speed_rpm * RAD_S_PER_RPM
        s[MAX_BUS], s[MAX_JUMP], s[BUS] = rig.bus_max_v, 0.01 + 4 * resolution_mech, math.nan
        self.align(EncoderAlignment())
        self.expect_bus(False)
        self.expect_lock(False)

    @property
    def angle_mech(self) -> float:
        """The encoder's last reading."""
        return float(self._s[ANGLE])

    @property
    def speed_mech(self) -> float:
        """The encoder's, rad/s, in its own direction."""
        return float(self._s[SPEED])

    @property
    def control_speed_rpm(self) -> float:
        """Of the angle that the current loop uses."""
        return float(self._s[CONTROL_SPEED]) / (self._pole_pairs * RAD_S_PER_RPM)

    @property
    def bus_voltage_v(self) -> float:
        return float(self._s[BUS])

    @property
    def encoder_still_s(self) -> float:
        return float(self._s[STILL] * self._s[STEP])

    def align(self, encoder: EncoderAlignment) -> None:
        self._s[PER_ANGLE], self._s[OFFSET] = encoder.direction * self._pole_pairs, encoder.offset_rad

    def scale_current(self, sensor_scale: float) -> None:
        self._s[MAX_CURRENT] = sensor_scale * self._rig.limits.current_a

    def expect_index(self, awaited: bool) -> None:
        """An incremental encoder's count jumps at its first index."""
        self._s[MAY_JUMP] = awaited

    def expect_bus(self, on: bool) -> None:
        self._s[MIN_BUS] = self._rig.bus_min_v if on else -math.inf

    def expect_lock(self, sensorless: bool) -> None:
        self._s[MAX_LOCK_ERROR] = self._rig.limits.lock_error_rad if sensorless else math.inf

    def skip(self) -> None:
        """After a gap, the step to the next angle says nothing."""
        self._s[SEEN] = 0

    def check(self, data: NDArray[np.float32], angle_mech: Reals) -> Trip | None:
        """The first limit that this block passes."""
        verdict = _check(self._s, data, angle_mech)
        return replace(self._describe(verdict, float(self._s[VALUE])), limit=True) if verdict else None

    def _describe(self, verdict: int, value: float) -> Trip:
        rig, limits, speed_rpm = self._rig, self._rig.limits, abs(value) / RAD_S_PER_RPM
        return {
            NOT_A_NUMBER: Trip(
                "NaN in the inverter's stream", "Check its sensors and the channel map", role=Role.INVERTER
            ),
            OVER_CURRENT: Trip(
                "over-current: {} A passed the limit of {} A".format(*_apart(value, float(self._s[MAX_CURRENT]))),
                "Check the motor's wiring, the inverter and its current loop",
                kind=TripKind.OVER_CURRENT,
            ),
            OVER_VOLTAGE: Trip(
                "bus over-voltage: {} V passed the limit of {} V".format(*_apart(value, rig.bus_max_v)),
                "Check the supply and the braking chopper, or brake more gently",
                kind=TripKind.OVER_VOLTAGE,
            ),
            UNDER_VOLTAGE: Trip(
                "bus under-voltage: {} V fell below the limit of {} V".format(*_apart(value, rig.bus_min_v)),
                "Check the supply and its current and power limits",
                follows_supply=True,
                kind=TripKind.UNDER_VOLTAGE,
            ),
            FROZEN: Trip(
                "the encoder is frozen: its count stopped dead at speed", ENCODER_ADVICE, kind=TripKind.ENCODER
            ),
            JUMP: Trip(
                f"the encoder jumped by {value:.3g} rad in one sample",
                ENCODER_ADVICE + INDEX_ADVICE,
                kind=TripKind.ENCODER,
            ),
            OVERSPEED: Trip(
                "overspeed: {} RPM passed the limit of {} RPM".format(*_apart(speed_rpm, limits.speed_rpm)),
                "Check the load drive and the belt",
                kind=TripKind.OVERSPEED,
            ),
            LOST_LOCK: Trip(
                f"loss of lock: the angle in control is {abs(value):.2f} rad off the encoder",
                "Commission again, or use another estimator or a stronger injection",
                kind=TripKind.LOST_LOCK,
            ),
        }[verdict]


def _apart(value: float, limit: float) -> tuple[str, str]:
    """With enough decimals to differ: the first sample to pass a limit has often only just passed it."""
    decimals = 0 if limit >= 100 else 2
    while decimals < 6 and round(value, decimals) == round(limit, decimals):
        decimals += 1
    return f"{round(value, decimals):.10g}", f"{round(limit, decimals):.10g}"


@live_kernel
def _check(s: Reals, data: NDArray[np.float32], angle_mech: Reals) -> int:
    first = 0
    for k in range(len(angle_mech)):
        total = angle_mech[k]
        for row in range(data.shape[0]):
            total += data[row, k]
        verdict, value = NOT_A_NUMBER, 0.0
        if math.isfinite(data[U_DC, k]):
            s[BUS] = data[U_DC, k]
        moved = surprise = 0.0
        if math.isfinite(angle_mech[k] + data[THETA_CONTROL, k]):
            if s[SEEN]:
                moved = wrap(angle_mech[k] - s[ANGLE], math.tau)
                surprise = moved - s[STEP] * s[SPEED]
                # The filter starts from the first step, and a jump is kept out of it.
                if s[SEEN] == 1:
                    s[SPEED], surprise = moved / s[STEP] if abs(surprise) > s[MAX_JUMP] else s[SPEED], 0.0
                if s[MAY_JUMP] and abs(surprise) > s[MAX_JUMP]:
                    surprise = 0.0
                s[SPEED] += s[SMOOTHING] * min(max(surprise, -s[MAX_JUMP]), s[MAX_JUMP]) / s[STEP]
                turned = wrap(data[THETA_CONTROL, k] - s[CONTROL_ANGLE], math.tau)
                s[CONTROL_SPEED] += 0.2 * s[SMOOTHING] * (turned / s[STEP] - s[CONTROL_SPEED])
                s[STILL] = s[STILL] + 1 if moved == 0 else 0
            s[ANGLE], s[CONTROL_ANGLE], s[SEEN] = angle_mech[k], data[THETA_CONTROL, k], s[SEEN] + 1
        else:
            s[SEEN] = 0
        if math.isfinite(total):
            current = norm2(clarke(1.0 * data[I_A, k], 1.0 * data[I_B, k], 1.0 * data[I_C, k]))
            current = max(current, data[I_A, k] ** 2, data[I_B, k] ** 2, data[I_C, k] ** 2)
            lock_error = wrap(s[CONTROL_ANGLE] - s[PER_ANGLE] * s[ANGLE] + s[OFFSET], math.tau)
            if abs(surprise) > s[MAX_JUMP]:
                verdict, value = FROZEN if moved == 0 else JUMP, surprise
            elif current > s[MAX_CURRENT] ** 2:
                verdict, value = OVER_CURRENT, math.sqrt(current)
            elif not s[MIN_BUS] <= s[BUS] <= s[MAX_BUS]:
                verdict, value = OVER_VOLTAGE if s[BUS] > s[MAX_BUS] else UNDER_VOLTAGE, s[BUS]
            elif abs(s[SPEED]) > s[MAX_SPEED]:
                verdict, value = OVERSPEED, s[SPEED]
            else:
                verdict, value = LOST_LOCK if abs(lock_error) > s[MAX_LOCK_ERROR] else 0, lock_error
        if verdict and not first:
            first, s[VALUE] = verdict, value
    return first
