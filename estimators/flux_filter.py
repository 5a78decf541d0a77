"""An extended Kalman filter on the motor's flux linkage, for one guess of the magnet's polarity.

The voltage predicts the flux and the current measures it. The back-EMF so carries the angle without lag, the
carrier's current pins it through the saliency, and the filter weighs the two by the commissioned noise.
"""

import math

import numpy as np

from estimators.jit import Record, kernel, record_type
from estimators.magnetics import current_step, flux_at, split_inductance
from estimators.vectors import Vectors, norm2, scaled, unit, wrap

# Flux in the rotor frame; the motion; the drift since commissioning of R, the magnet's flux and the drop's scale;
# and a voltage offset in the stator frame, which at rest would otherwise pass for a slow rotation.
FLUX_D, FLUX_Q, THETA, SPEED, ACCELERATION, RESISTANCE, PM_FLUX, DROP_GAIN, BIAS_ALPHA, BIAS_BETA = range(10)
STATES = 10
#: How well the instant of the drop is known, in samples.
TIMING_DOUBT = 0.05

TUNING = record_type(
    real="step current_variance flux_variance jerk_variance surprise_smoothing surprise_gain"
    " misfit_smoothing per_misfit_variance least_speed",
    spread=(np.float64, STATES),  # standard deviation at the start
    drift=(np.float64, STATES),  # variance added each sample
    bound=(np.float64, STATES),
)
FILTER = record_type(
    real="surprise slow_speed alarm mean_inductance score spun turned",
    vector="rotor load pace misfit saliency model_flux agreement voltage_error",
    weight=np.float64,
    x=(np.float64, STATES),
    p=(np.float64, (STATES, STATES)),
    d_row=(np.float64, STATES),
    q_row=(np.float64, STATES),
)


@kernel
def start(f: Record, t: Record, m: Record, table: Vectors, current: complex, theta: float, speed: float) -> None:
    for row in range(STATES):
        f.x[row] = 0.0
        for column in range(STATES):
            f.p[row, column] = t.spread[row] ** 2 if row == column else 0.0
    f.x[THETA], f.x[SPEED] = wrap(theta, math.tau), speed
    f.rotor = unit(theta)
    f.load, f.pace, f.slow_speed = current * f.rotor.conjugate(), speed, speed
    f.model_flux = flux_at(m, table, current * f.rotor.conjugate())[0]
    f.x[FLUX_D], f.x[FLUX_Q] = f.model_flux.real, f.model_flux.imag
    f.surprise = f.alarm = f.score = f.spun = f.turned = f.weight = 0.0
    f.agreement = f.voltage_error = f.misfit = 0j


@kernel
def predict(f: Record, t: Record, d: Record, slow_current: complex) -> None:
    """Carry the flux over one sample of the drive model `d`. `slow_current` is the current without its carrier."""
    x, p, step = f.x, f.p, t.step
    back = unit(-x[SPEED] * step)
    x[THETA] += x[SPEED] * step
    x[SPEED] += x[ACCELERATION] * step
    f.rotor *= back.conjugate()
    to_rotor = f.rotor.conjugate()
    drift_v = scaled(x[RESISTANCE], d.mean_current) + scaled(x[DROP_GAIN], d.drop)
    drift_v += complex(x[BIAS_ALPHA], x[BIAS_BETA])
    gained = (d.flux_step - scaled(step, drift_v)) * to_rotor
    # At a steady load and speed, R and the magnet's flux cannot be told apart. Noise or the carrier in their
    # sensitivities would seem to tell them apart, so these follow only real changes.
    f.load = _with_backlash(f.load, slow_current * to_rotor, t.current_variance * 9)
    f.slow_speed += t.misfit_smoothing * (x[SPEED] - f.slow_speed)
    f.pace = _with_backlash(f.pace, complex(f.slow_speed), t.least_speed**2)
    by_resistance, by_flux = scaled(-step, f.load), -step * f.pace.real
    by_drop = scaled(-step, d.drop * to_rotor)
    by_bias = scaled(-step, to_rotor)
    flux = complex(x[FLUX_D] + x[PM_FLUX], x[FLUX_Q]) * back + gained
    x[FLUX_D], x[FLUX_Q] = flux.real - x[PM_FLUX], flux.imag

    # P ← F·P·Fᵀ + Q. F is the identity but for these two rows, and the two integrators of the motion.
    d_row = (
        back.real,
        -back.imag,
        gained.imag,
        step * flux.imag,
        0.0,
        by_resistance.real,
        0.0,
        by_drop.real,
        by_bias.real,
        -by_bias.imag,
    )
    q_row = (
        back.imag,
        back.real,
        -gained.real,
        -step * flux.real,
        0.0,
        by_resistance.imag,
        by_flux,
        by_drop.imag,
        by_bias.imag,
        by_bias.real,
    )
    dd = dq = qq = 0.0
    for column in range(STATES):
        with_d = with_q = 0.0
        for k in range(STATES):
            with_d += d_row[k] * p[column, k]
            with_q += q_row[k] * p[column, k]
        f.d_row[column], f.q_row[column] = with_d, with_q
        dd, dq, qq = dd + with_d * d_row[column], dq + with_d * q_row[column], qq + with_q * q_row[column]
    for k in range(THETA, STATES):
        p[FLUX_D, k] = p[k, FLUX_D] = f.d_row[k]
        p[FLUX_Q, k] = p[k, FLUX_Q] = f.q_row[k]
    for state in (THETA, SPEED):
        rate = state + 1
        variance = p[state, state] + step * (2 * p[state, rate] + step * p[rate, rate])
        for k in range(STATES):
            p[state, k] = p[k, state] = p[state, k] + step * p[rate, k]
        p[state, state] = variance
    # Where the drop is steep, noise and doubt about the instant of the current become voltage noise.
    doubt = t.current_variance + TIMING_DOUBT**2 * norm2(d.current - d.previous)
    flux_variance = (t.flux_variance + step * step * d.slope2 * doubt) * (1 + f.alarm)
    p[FLUX_D, FLUX_D], p[FLUX_Q, FLUX_Q] = dd + flux_variance, qq + flux_variance
    p[FLUX_D, FLUX_Q] = p[FLUX_Q, FLUX_D] = dq
    # A lasting q-axis surprise is a change of torque: loosen the motion rather than let it spoil the rest.
    p[ACCELERATION, ACCELERATION] += t.jerk_variance + t.surprise_gain * f.surprise**2
    for k in range(RESISTANCE, STATES):
        if p[k, k] < t.spread[k] ** 2:
            p[k, k] += t.drift[k] * (1 + 30 * f.alarm)


@kernel
def correct(f: Record, t: Record, m: Record, table: Vectors, current: complex) -> None:
    """Compare the predicted flux with the flux that the measured current implies."""
    x, p = f.x, f.p
    i_dq = current * f.rotor.conjugate()
    f.model_flux, along_d, along_q = flux_at(m, table, i_dq)
    f.mean_inductance, f.saliency = split_inductance(along_d, along_q)
    error_d, error_q = f.model_flux.real - x[FLUX_D], f.model_flux.imag - x[FLUX_Q]
    # Linearised at the predicted current: the measured one's noise would bias the angle.
    expected = i_dq - current_step(along_d, along_q, complex(error_d, error_q))
    by_angle = scaled(expected.real, along_q) - scaled(expected.imag, along_d)
    # A lasting misfit, in units of what noise alone would leave, means that the rig has changed.
    f.misfit += scaled(t.misfit_smoothing, complex(error_d / along_d.real, error_q / along_q.imag) - f.misfit)
    f.alarm = min(max(norm2(f.misfit) * t.per_misfit_variance - 1, 0.0), 100.0)
    f.surprise += t.surprise_smoothing * (error_q - f.surprise)

    for k in range(STATES):
        f.d_row[k] = p[FLUX_D, k] + by_angle.real * p[THETA, k]
        f.q_row[k] = p[FLUX_Q, k] + by_angle.imag * p[THETA, k]
    dd = f.d_row[FLUX_D] + by_angle.real * f.d_row[THETA] + t.current_variance * along_d.real**2
    qq = f.q_row[FLUX_Q] + by_angle.imag * f.q_row[THETA] + t.current_variance * along_q.imag**2
    dq = f.d_row[FLUX_Q] + by_angle.imag * f.d_row[THETA]
    inverse = 1 / (dd * qq - dq * dq)
    before = x[THETA]
    for row in range(STATES):
        gain_d = inverse * (f.d_row[row] * qq - f.q_row[row] * dq)
        gain_q = inverse * (f.q_row[row] * dd - f.d_row[row] * dq)
        x[row] += gain_d * error_d + gain_q * error_q
        for column in range(row + 1):
            p[row, column] = p[column, row] = p[row, column] - gain_d * f.d_row[column] - gain_q * f.q_row[column]
    for k in range(SPEED, STATES):
        x[k] = min(max(x[k], -t.bound[k]), t.bound[k])
    f.rotor *= unit(x[THETA] - before)
    if abs(x[THETA]) > math.pi:
        x[THETA] = wrap(x[THETA], math.tau)
        f.rotor = unit(x[THETA])


@kernel
def _with_backlash(held: complex, value: complex, noise2: float) -> complex:
    """`held`, until `value` is further from it than 2 % and the noise; then half way there."""
    moved = value - held
    return held + scaled(0.5, moved) if norm2(moved) > 4e-4 * norm2(value) + noise2 else held
