"""Faults of the current sensors, from a record of a running drive."""

import math

import numpy as np

from estimators.base import Setup, Signals
from estimators.diagnosis import misreading
from estimators.findings import Code, Finding, finding, phases_named
from estimators.vectors import AXES, PHASES, Reals, rms

#: Sound sensors sum to less than this share of the current, or of the limit.
MOST_SUM, LEAST_SUM = 0.06, 0.004
#: Of the limit: a reading below the first is none, and one above the second with the inverter off is frozen.
NO_READING, FROZEN_READING = 0.02, 0.04
SUM_WINDOW_S, BEFORE_TRIP_S = 0.25, 0.05
#: On a flat top the injection's ripple is below this share of what it should be.
CLIPPED_RIPPLE = 0.15


def phase_currents(signals: Signals, phase_sum: Reals | None) -> Reals:
    """A row for each sensor."""
    return (AXES.conj()[:, None] * signals.current).real + (0.0 if phase_sum is None else phase_sum / 3)


def in_running(
    signals: Signals, theta: Reals | None, phase_sum: Reals | None, setup: Setup, limit_a: float
) -> Finding | None:
    """A fault that has lasted, without a trip."""
    if clipped := _clipped(signals, theta, phase_currents(signals, phase_sum), setup):
        return clipped
    if phase_sum is None:
        return None
    length, worst, worst_share = round(SUM_WINDOW_S * setup.sample_rate_hz), None, MOST_SUM
    for part in np.array_split(np.arange(len(signals)), max(len(signals) // length, 1)):
        known = part[np.isfinite(signals.current[part])]
        if len(known) > 20:
            current = signals.current[known] - signals.current[known].mean()
            design = current.view(np.float64).reshape(-1, 2)
            # Only what follows the current counts: noise and offsets do not.
            explained = rms(design @ np.linalg.lstsq(design, phase_sum[known])[0])
            if explained > LEAST_SUM * limit_a and (share := explained / rms(current)) > worst_share:
                worst, worst_share = known, share
    if worst is None:
        return None
    return _odd_one_out(signals[worst], None if theta is None else theta[worst], phase_sum[worst], setup)


def at_trip(signals: Signals, theta: Reals, phase_sum: Reals, setup: Setup, limit_a: float) -> Finding | None:
    """The record ends with the inverter off, when no current can flow."""
    readings, on = phase_currents(signals, phase_sum), np.flatnonzero(np.abs(signals.voltage) > 0)
    end = int(on[-1]) + 2 if len(on) else 0  # the sample that tripped has no voltage
    after = readings[:, end + (len(signals) - end) // 2 :]
    after = after[:, np.isfinite(after[0])]
    idle_a = np.median(after, axis=1) if after.size else np.zeros(3)
    if (stuck := np.abs(idle_a) > FROZEN_READING * limit_a).any():
        return finding(Code.SENSOR_FROZEN, phases=phases_named(stuck), reading_a=float(np.abs(idle_a).max()))
    last = slice(max(end - round(BEFORE_TRIP_S * setup.sample_rate_hz), 0), end)
    if len(on) < 4 or not np.isfinite(readings[:, last]).all():
        return None
    if clipped := _clipped(signals[:end], theta[:end], readings[:, :end], setup):
        return clipped
    if abs(phase_sum[last][-1]) > max(FROZEN_READING * limit_a, 2 * MOST_SUM * abs(signals.current[last][-1])):
        odd, flat = _odd_one_out(signals[last], theta[last], phase_sum[last], setup), _flat_top(readings[:, last], 2)
        phases = str(flat.values["phases"]) if flat and odd.code in (Code.SENSOR_GAIN, Code.SENSOR_FROZEN) else ""
        return flat if len(phases) > 1 or odd.values["phases"] == phases else odd
    return (
        _silent(signals[last], readings[:, last], setup, limit_a)
        or misreading.of_all_sensors(signals[:end], theta[:end], setup)
        or _flat_top(readings[:, last], max(round(setup.cycle_samples / 2), 4))
    )


def _odd_one_out(signals: Signals, theta: Reals | None, phase_sum: Reals, setup: Setup) -> Finding:
    """The faulty sensor is the one without which the current best follows the voltage."""
    stretch = misreading.Stretch.of(signals, np.zeros(len(signals)) if theta is None else theta, setup)
    k = int(np.argmin([stretch.misfit(signals.current - 2 / 3 * axis * phase_sum) for axis in AXES]))
    wrong = np.abs(phase_sum) > 0.3 * np.abs(phase_sum).max()
    reading = phase_currents(signals, phase_sum)[k, wrong]
    true = reading - phase_sum[wrong]
    gain = float(reading @ true / (true @ true + 1e-300))
    if rms(reading) < 0.1 * rms(true):
        return finding(Code.SENSOR_DEAD, phases=PHASES[k])
    if len(reading) > 8 and np.std(reading) < 0.1 * np.std(true):
        return finding(Code.SENSOR_FROZEN, phases=PHASES[k], reading_a=abs(reading.mean()))
    if gain < 0:
        return finding(Code.SENSOR_REVERSED, phases=PHASES[k])
    return finding(Code.SENSOR_GAIN, phases=PHASES[k], gain=gain)


def _silent(signals: Signals, readings: Reals, setup: Setup, limit_a: float) -> Finding | None:
    """For readings that agree with each other: none, or none on one phase."""
    newest = max(round(min(setup.cycle_samples, 0.003 * setup.sample_rate_hz)), 3)
    silent = np.abs(readings[:, -newest:]).max(axis=1) < NO_READING * limit_a
    # A drive may trip on the very sample in which all its readings fall to nothing.
    newest_a, before_a = np.abs(readings[:, -1]).max(), np.abs(readings[:, -newest - 2 :]).max()
    if silent.all() or newest_a < min(NO_READING * limit_a, 0.1 * before_a - NO_READING * limit_a / 4):
        return finding(Code.NO_CURRENT)
    voltage = np.nan_to_num(signals.voltage)
    if silent.sum() == 1 and abs(np.mean(voltage[-newest:] * AXES[silent].conj()).real) > 0.5 * rms(voltage[-newest:]):
        return finding(Code.PHASE_OPEN, phases=phases_named(silent))
    return None


def _flat_top(readings: Reals, samples: int) -> Finding | None:
    """Readings that were right as they rose, and have stayed at their greatest for the last `samples`."""
    total, sizes = np.abs(readings.sum(axis=0)), np.abs(readings)
    level_a = sizes[:, -1].max()
    flat = (sizes[:, -samples:] > 0.98 * sizes.max()).all(axis=1)
    right = total < 0.3 * total[-1] + 0.03 * level_a
    flat &= (right & (sizes > 0.6 * level_a) & (sizes < 0.95 * level_a)).any(axis=1)
    return finding(Code.SENSOR_CLIPS, phases=phases_named(flat), level_a=level_a) if flat.any() else None


def _clipped(signals: Signals, theta: Reals | None, readings: Reals, setup: Setup) -> Finding | None:
    """Where a reading is at its greatest, the injection's ripple is missing. Noise may have been added afterwards."""
    motor = setup.motor
    if not setup.injection.shape.injects or (theta is None and not 0.5 < motor.l_q_h / motor.l_d_h < 2):
        return None
    rotor = np.ones(len(signals), complex) if theta is None else np.exp(1j * theta)
    carrier = signals.carrier_v * np.exp(1j * signals.carrier_phase)
    shapes = (rotor, rotor.conj()) if setup.injection.shape.follows_d_axis else (1, rotor**2, rotor.conj() ** 2)
    design = np.column_stack([carrier * shape for shape in shapes]).view(np.float64)[1:-1]
    known = np.isfinite(design[:, -1] + np.diff(readings[0], n=2))
    if known.sum() < 20 * setup.cycle_samples:
        return None
    levels = np.zeros(3)
    for k, reading in enumerate(readings):
        bend, size = np.diff(reading, n=2)[known], np.abs(reading)
        expected = design[known] @ np.linalg.lstsq(design[known], bend, rcond=1e-6)[0]
        noise = 0.6 * float(np.median(np.abs(bend - expected)))
        level = float(np.nanpercentile(size, 99.8))
        top = size > level - max(5 * noise, 0.01 * level)
        top = (top[:-2] & top[1:-1] & top[2:])[known]
        if top.sum() > 2 * setup.cycle_samples and rms(expected[top]) > max(0.3 * rms(expected), 3 * noise):
            ripple = math.sqrt(max(rms(bend[top]) ** 2 - 6 * noise**2, 0.0))
            if ripple < 2 * CLIPPED_RIPPLE * rms(expected[top]) and level > 20 * noise:
                in_step = bend[top] @ expected[top] / (expected[top] @ expected[top])
                levels[k] = np.median(size[1:-1][known][top]) * (abs(in_step) < CLIPPED_RIPPLE)
    return finding(Code.SENSOR_CLIPS, phases=phases_named(levels > 0), level_a=levels.max()) if levels.any() else None
