"""The gains of `fused`. Each follows from the motor, the carrier and the commissioned noise, so none is retuned."""

import math
from dataclasses import dataclass, replace

import numpy as np

from estimators.base import Setup
from estimators.calibration import DROP_SEGMENTS, DriveModel
from estimators.fused.kalman import ACCELERATION, BIAS_ALPHA, BIAS_BETA, DROP_GAIN, PM_FLUX, RESISTANCE, SPEED
from estimators.vectors import Reals
from ipmsm_kernels import Record, assign

#: The least that the motion's bandwidth widens to in a manoeuvre, if the carrier allows, rad/s.
SHAFT_BANDWIDTH = 230.0


@dataclass(frozen=True)
class Tuning:
    """Pure numbers. A cycle is the carrier's period, or with no carrier twelve samples."""

    averaging: float  # the rate of the filter's own averages, per cycle
    sample_noise: float  # the voltage noise of a sample over the commissioned one, which was not white
    slow_noise: float  # how much of the commissioned slow voltage noise is added
    load_noise: float  # voltage noise as a share of R·i
    manoeuvre: float  # how hard a lasting innovation loosens the motion
    alarm: float  # the lasting innovation's power, over that of noise, from which the process noise grows
    heating: float  # R's drift in a second at the commissioned current, as a share of R
    flux_drift: float  # the magnet's, as a share of its flux
    resistance_doubt: float  # what the filter's R may be off by, as a share of R
    voltage_doubt: float  # the steady voltage error, over the commissioned slow noise


WITH_CARRIER = Tuning(0.25, 2.0, 0.3, 0.0, 1500.0, 2.0, 0.0, 0.001, 0.0005, 1.0)
#: No ripple has to be averaged away, and nothing pins the angle while the slow states take up the model's errors.
WITHOUT_CARRIER = Tuning(2.0, 1.4, 0.5, 0.15, 3000.0, 1.0, 0.5, 0.027, 0.15, 3.0)
#: Those values are for a model that leaves at least this share of R·i as a slow voltage, as on a real drive's log.
ROUGH_SHARE = 0.003


def guessed_drive(setup: Setup, m: Record) -> DriveModel:
    """Without a calibration: the usual delay, and a typical drop whose size the filter has to find."""
    volts = setup.injection.amplitude_v or 15 * m.pm_flux + 0.1
    ripple_a = volts / (_cycle_rad_s(setup) * 0.5 * (m.l_d + m.l_q))
    return DriveModel(
        voltage_delay_s=setup.assumed_delay_samples / setup.sample_rate_hz,
        drop_v=np.linspace(0, _usual_drop_v(setup, m), DROP_SEGMENTS + 1).tolist(),
        drop_knee_a=ripple_a,
        current_noise_a=0.04 * ripple_a,
        voltage_noise_v_root_s=0.0005 * volts,
    )


def tune_filter(t: Record, setup: Setup, m: Record, model: DriveModel, voltage_noise_factor: float) -> None:
    k, step, cycle_rad_s = _tuning(setup), 1 / setup.sample_rate_hz, _cycle_rad_s(setup)
    flux_noise, resistance = m.l_q * model.current_noise_a, setup.motor.resistance_ohm
    floor_v = 0.1 * flux_noise * cycle_rad_s
    assign(t, step=step, current_variance=model.current_noise_a**2, alarm=k.alarm)
    t.flux_variance = (k.slow_noise * model.voltage_noise_v_root_s) ** 2 * step + (0.4 * floor_v * step) ** 2
    t.flux_variance *= voltage_noise_factor**2
    t.voltage_gain = (k.sample_noise * voltage_noise_factor * step) ** 2
    t.load_variance = (k.load_noise * resistance * step) ** 2
    if setup.calibration and (eddy := setup.calibration.eddy_currents):
        t.eddy_pole = math.exp(-step / eddy.time_constant_s)
        t.eddy = complex(eddy.l_d_h, eddy.l_q_h) * (1 - t.eddy_pole) * eddy.time_constant_s / step

    # Well below the carrier, or the speed would swallow the q-axis half of the saliency signal.
    t.jerk_gain = ((cycle_rad_s / 16) ** 3 * step) ** 2
    beside_carrier = max(min(SHAFT_BANDWIDTH, cycle_rad_s / 5), cycle_rad_s / 11)
    manoeuvre_rad_s = beside_carrier if setup.injection.shape.injects else cycle_rad_s / 4
    t.manoeuvre_gain = k.manoeuvre * (manoeuvre_rad_s**3 * step) ** 2
    t.manoeuvre_smoothing = -math.expm1(-manoeuvre_rad_s * step)
    t.smoothing, t.least_speed = -math.expm1(-k.averaging / max(setup.cycle_samples, 8)), 2e-4 * cycle_rad_s
    t.least_current = math.hypot(3 * model.current_noise_a, 0.03 * setup.injection.ripple_a(min(m.l_d, m.l_q)))
    without_magnet = max(10 * setup.injection.amplitude_v / cycle_rad_s, 300 * flux_noise)
    t.least_flux2 = (0.5 * m.pm_flux if setup.nameplate.has_magnet else without_magnet) ** 2

    motion = [100 * flux_noise, 100 * flux_noise, 0.1, 0.02 * cycle_rad_s, 1e-5 * cycle_rad_s**2]
    t.initial_variance[:RESISTANCE] = np.square(motion)
    t.bound[SPEED], t.bound[ACCELERATION] = 1.5 / step, cycle_rad_s**2
    if setup.calibration and (commissioned_a := setup.calibration.conditions.peak_current_a):
        t.heating = (k.heating * resistance / commissioned_a**2) ** 2 * step
    # A current sensor drifts by about its own noise. With no calibration the offset also takes up the drop's shape.
    offset_v = (floor_v + (model.slope_at_zero_ohm + resistance) * model.current_noise_a) * (1 if setup.drive else 10)
    # Each slow state's size; then, as fractions of it, the doubt at the start and the drift in a second.
    for state, size, spread, drift in (
        (RESISTANCE, max(resistance, 0.8 * setup.nameplate.resistance_ohm), 0.2, 0.003),
        (PM_FLUX, m.pm_flux, 0.05 if setup.drive else 0.2, k.flux_drift),
        (DROP_GAIN, 0.0 if setup.drive else 1.0, 2.0, 0.0),
        (BIAS_ALPHA, offset_v, 1.0, 0.007),
        (BIAS_BETA, offset_v, 1.0, 0.007),
    ):
        t.initial_variance[state], t.drift_variance[state] = (spread * size) ** 2, (drift * size) ** 2 * step
        t.bound[state] = 4 * spread * size


def drop_doubt_v(setup: Setup, m: Record, model: DriveModel) -> float:
    """A back-EMF has to stand clear of this before it tells the polarity, or the angle with no carrier."""
    return (0.08 if setup.drive else 2.5) * abs(model.steady_drop_v[-2]) + 0.5 * m.pm_flux


def tune_doubts(c: Record, setup: Setup, m: Record, model: DriveModel) -> Reals:
    """Returns the grid of the inductances' standard deviation."""
    period, inductance = setup.cycle_samples, 0.5 * (m.l_d + m.l_q)
    assign(c, step=1 / setup.sample_rate_hz, leak=math.exp(-math.pi / period))
    c.smoothing = -math.expm1(-0.5 / max(period, 8))
    slow_v = _tuning(setup).voltage_doubt * model.slow_voltage_v
    c.voltage = slow_v if setup.drive else 0.3 * _usual_drop_v(setup, m)
    c.resistance = (_tuning(setup).resistance_doubt if setup.drive else 0.1) * setup.motor.resistance_ohm
    c.timing = (0.05 if setup.drive else 0.5) * c.step
    if setup.calibration and (learnt := setup.calibration.flux):
        box = learnt.currents
        c.lowest = complex(box.lowest_i_d_a, -box.highest_i_q_a)
        c.span, c.growth = complex(box.highest_i_d_a, box.highest_i_q_a) - c.lowest, learnt.growth_h_per_a
        c.bend = 3 / box.size_a if learnt.series and not setup.trusted_map else 0.0  # saturation only steepens
        # The eddy currents were seen at one frequency only.
        then, now = setup.calibration.conditions.injection, setup.injection
        octaves = abs(math.log2(now.frequency_hz / then.frequency_hz)) if setup.calibration.eddy_currents else 0.0
        return np.hypot(learnt.inductance_uncertainty_h, (0.001 + 0.003 * octaves) * inductance)
    # Nothing is known of how it saturates. An armature flux as large as the magnet's would change much.
    scale = max(m.pm_flux, 30 * setup.injection.amplitude_v / _cycle_rad_s(setup), 1e-9)
    # A version 1 calibration shows by its residual how linear the motor was.
    residual = setup.calibration.quality.residual_fraction if setup.calibration else None
    change = 0.02 if setup.flux_map else min(3 * (residual or 1.0), 0.2)
    c.span, c.growth = complex(1e-9, 1e-9), change * inductance**2 / scale
    return np.full((2, 2), (0.004 if setup.drive else 0.02) * inductance)


def _tuning(setup: Setup) -> Tuning:
    if setup.injection.shape.injects:
        # With a learnt model, a lasting innovation is the shaft's doing, and must not be put down to the motor.
        return replace(WITH_CARRIER, alarm=math.inf) if setup.calibration and setup.calibration.flux else WITH_CARRIER
    if not (setup.calibration and setup.drive):
        return WITHOUT_CARRIER
    # The slow states need only be as loose as the model proved rough.
    resistive_v = setup.motor.resistance_ohm * setup.calibration.conditions.peak_current_a
    rough = min(max(setup.drive.slow_voltage_v / (ROUGH_SHARE * resistive_v + 1e-12), 0.02), 1.0)
    loose = ("load_noise", "heating", "flux_drift", "resistance_doubt")
    return replace(WITHOUT_CARRIER, **{name: rough * getattr(WITHOUT_CARRIER, name) for name in loose})


def _cycle_rad_s(setup: Setup) -> float:
    return math.tau * setup.sample_rate_hz / setup.cycle_samples


def _usual_drop_v(setup: Setup, m: Record) -> float:
    """A volt, or less on a drive whose motor needs only a few."""
    return min(1.0, max(setup.injection.amplitude_v, 15 * m.pm_flux))
