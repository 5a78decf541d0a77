"""The gains of `fused`. Each follows from the motor, the carrier and the commissioned noise, so none is retuned."""

import math

from estimators.base import Setup
from estimators.calibration import DROP_SEGMENTS, DriveModel
from estimators.flux_filter import ACCELERATION, BIAS_ALPHA, BIAS_BETA, DROP_GAIN, PM_FLUX, RESISTANCE, SPEED
from estimators.jit import Record

SHAFT_BANDWIDTH = 230.0  # rad/s


def tune(t: Record, setup: Setup, magnetics: Record, model: DriveModel, voltage_noise_factor: float) -> None:
    step, carrier_rad_s = 1 / setup.sample_rate_hz, math.tau * setup.injection.frequency_hz
    flux_noise = magnetics.l_q * model.current_noise_a
    t.step, t.current_variance = step, model.current_noise_a**2
    # Half as much again as on the commissioning data, and never quite none.
    voltage_noise = 1.5 * model.voltage_noise_v_root_s
    t.flux_variance = voltage_noise_factor**2 * (
        voltage_noise**2 * step + (0.1 * flux_noise * carrier_rad_s * step) ** 2
    )

    # Well below the carrier, or the speed would swallow the q-axis half of the saliency signal.
    t.jerk_variance = ((carrier_rad_s / 16) ** 3 * step * flux_noise / magnetics.pm_flux) ** 2
    # A change of torque widens that, to what a shaft needs whatever the carrier.
    surprised_bandwidth = min(SHAFT_BANDWIDTH, carrier_rad_s / 5)
    t.surprise_gain = 3000 * (surprised_bandwidth**3 * step / magnetics.pm_flux) ** 2
    t.surprise_smoothing = -math.expm1(-surprised_bandwidth * step)
    t.least_speed = 2e-4 * carrier_rad_s
    # The misfit is averaged over four periods, and alarms from about three standard deviations.
    t.misfit_smoothing = -math.expm1(-0.25 / setup.samples_per_period)
    t.per_misfit_variance = 1 / (8 * t.misfit_smoothing * t.current_variance)

    t.spread[:RESISTANCE] = 100 * flux_noise, 100 * flux_noise, 0.1, 0.02 * carrier_rad_s, 1e-5 * carrier_rad_s**2
    t.bound[SPEED], t.bound[ACCELERATION] = 1 / step, carrier_rad_s**2
    slope_at_zero_ohm = abs(model.drop_v[DROP_SEGMENTS // 10]) * 9 / model.drop_knee_a
    # A current sensor drifts by about its own noise.
    offset_v = (
        0.1 * flux_noise * carrier_rad_s + (slope_at_zero_ohm + setup.motor.resistance_ohm) * model.current_noise_a
    )
    if not setup.drive:
        offset_v *= 10  # it also has to take up the guessed shape of the drop
    # Each slow state's size; then, as fractions of it, the doubt at the start and the drift in a second.
    for state, size, spread, drift in (
        (RESISTANCE, max(setup.motor.resistance_ohm, 0.8 * setup.nameplate.resistance_ohm), 0.2, 0.003),
        (PM_FLUX, magnetics.pm_flux, 0.05 if setup.drive else 0.2, 0.001),
        (DROP_GAIN, 0.0 if setup.drive else 1.0, 2.0, 0.0),
        (BIAS_ALPHA, offset_v, 1.0, 0.007),
        (BIAS_BETA, offset_v, 1.0, 0.007),
    ):
        t.spread[state], t.drift[state], t.bound[state] = spread * size, (drift * size) ** 2 * step, 4 * spread * size
