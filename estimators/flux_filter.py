"""An extended Kalman filter on the motor's flux linkage, for one guess of the magnet's polarity.

The voltage predicts the flux and the current measures it. The back-EMF so carries the angle without lag, the
carrier's current pins it through the saliency, and the filter weighs the two by the commissioned noise.
"""

import math

import numpy as np

from estimators.jit import Record, kernel, record_type
from estimators.magnetics import current_step, flux_at, split_inductance
from estimators.rows import row_sum
from estimators.vectors import Vectors, norm2, scaled, unit, wrap

# Flux in the rotor frame; the motion; the drift since commissioning of R, the magnet's flux and the drop's scale;
# and a voltage offset in the stator frame, which at rest would otherwise pass for a slow rotation.
FLUX_D, FLUX_Q, THETA, SPEED, ACCELERATION, RESISTANCE, PM_FLUX, DROP_GAIN, BIAS_ALPHA, BIAS_BETA = range(10)
STATES = 10
#: How well the instant of the drop is known, in samples.
TIMING_DOUBT = 0.05

_sum = row_sum(STATES)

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
    carry_covariance(f, d_row, q_row, step)
    # Where the drop is steep, noise and doubt about the instant of the current become voltage noise.
    doubt = t.current_variance + TIMING_DOUBT**2 * norm2(d.current - d.previous)
    flux_variance = (t.flux_variance + step * step * d.slope2 * doubt) * (1 + f.alarm)
    p[FLUX_D, FLUX_D] += flux_variance
    p[FLUX_Q, FLUX_Q] += flux_variance
    # A lasting q-axis surprise is a change of torque: loosen the motion rather than let it spoil the rest.
    p[ACCELERATION, ACCELERATION] += t.jerk_variance + t.surprise_gain * f.surprise**2
    for k in range(RESISTANCE, STATES):
        if p[k, k] < t.spread[k] ** 2:
            p[k, k] += t.drift[k] * (1 + 30 * f.alarm)


@kernel
def carry_covariance(f: Record, d: tuple[float, ...], q: tuple[float, ...], step: float) -> None:
    """P ← F·P·Fᵀ. F is the identity but for the flux's rows `d` and `q`, and the two integrators of the motion."""
    p = f.p
    # Written out, less the entries that are always zero: as a loop, this slows the whole estimator by half.
    _sum(
        f.d_row, (d[0], p[0]), (d[1], p[1]), (d[2], p[2]), (d[3], p[3]), (d[5], p[5]), (d[7], p[7]), (d[8], p[8]),
        (d[9], p[9]),
    )  # fmt: skip
    _sum(
        f.q_row, (q[0], p[0]), (q[1], p[1]), (q[2], p[2]), (q[3], p[3]), (q[5], p[5]), (q[6], p[6]), (q[7], p[7]),
        (q[8], p[8]), (q[9], p[9]),
    )  # fmt: skip
    dd = dq = qq = 0.0
    for k in range(STATES):
        dd, dq, qq = dd + f.d_row[k] * d[k], dq + f.d_row[k] * q[k], qq + f.q_row[k] * q[k]
    _sum(p[FLUX_D], (1.0, f.d_row))
    _sum(p[FLUX_Q], (1.0, f.q_row))
    _sum(p[THETA], (1.0, p[THETA]), (step, p[SPEED]))
    _sum(p[SPEED], (1.0, p[SPEED]), (step, p[ACCELERATION]))
    # That was F·P. Fᵀ changes the first four columns, and symmetry gives most of them.
    p[FLUX_D, FLUX_D], p[FLUX_D, FLUX_Q], p[FLUX_Q, FLUX_Q] = dd, dq, qq
    for row in range(SPEED + 1):
        p[row, THETA] += step * p[row, SPEED]
        p[row, SPEED] += step * p[row, ACCELERATION]
    p[FLUX_Q, FLUX_D], p[SPEED, THETA] = dq, p[THETA, SPEED]
    for k in range(THETA, STATES):
        p[k, FLUX_D], p[k, FLUX_Q] = p[FLUX_D, k], p[FLUX_Q, k]
    for k in range(ACCELERATION, STATES):
        p[k, THETA], p[k, SPEED] = p[THETA, k], p[SPEED, k]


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

    _sum(f.d_row, (1.0, p[FLUX_D]), (by_angle.real, p[THETA]))
    _sum(f.q_row, (1.0, p[FLUX_Q]), (by_angle.imag, p[THETA]))
    dd = f.d_row[FLUX_D] + by_angle.real * f.d_row[THETA] + t.current_variance * along_d.real**2
    qq = f.q_row[FLUX_Q] + by_angle.imag * f.q_row[THETA] + t.current_variance * along_q.imag**2
    dq = f.d_row[FLUX_Q] + by_angle.imag * f.d_row[THETA]
    # Made independent and of unit variance, the two errors each take an exactly symmetric square from P.
    shared, per_d, per_q = dq / dd, 1 / math.sqrt(dd), math.sqrt(dd / (dd * qq - dq * dq))
    _sum(f.q_row, (per_q, f.q_row), (-per_q * shared, f.d_row))
    _sum(f.d_row, (per_d, f.d_row))
    before = x[THETA]
    _sum(x, (1.0, x), (per_d * error_d, f.d_row), (per_q * (error_q - shared * error_d), f.q_row))
    for k in range(STATES):
        _sum(p[k], (1.0, p[k]), (-f.d_row[k], f.d_row), (-f.q_row[k], f.q_row))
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
