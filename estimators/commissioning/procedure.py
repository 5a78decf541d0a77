"""From signals and an encoder angle to a calibration, or to the reason why there is none."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from estimators.base import Estimator, Setup, Signals
from estimators.calibration import Calibration, Conditions, EncoderAlignment, Quality
from estimators.commissioning import diagnosis
from estimators.commissioning.corrections import fit_correction
from estimators.commissioning.errors import CommissioningError
from estimators.commissioning.model_fit import ModelFit, fit_model
from estimators.fused import Fused
from estimators.gradient import Gradient
from estimators.lti import Lti
from estimators.parameters import Motor
from estimators.vectors import RAD_S_PER_RPM, Reals, wrap_angles

MAX_FIT_SAMPLES = 60_000
#: The estimators need time to settle, so what they are run on is bounded in carrier periods.
MAX_SCORED_PERIODS = 6000
PIECES = 12
#: Beyond this the calibration is refused: the estimator would be no use even on its own data.
MAX_RMSD_RAD = 0.35
MAX_RESIDUAL_FRACTION = 1.0


def commission(
    signals: Signals,
    encoder: Reals,
    setup: Setup,
    settings: Mapping[str, object] | None = None,
    carrier_source: Literal["voltage", "current"] = "voltage",
    model: Calibration | None = None,
) -> Calibration:
    """`encoder` is the electrical angle as read, and `settings` those of the built-in estimators by name.

    With `model`, its motor, drive and encoder are kept, and only the paper's corrections are fitted.
    """
    setup, settings = replace(setup, calibration=None), settings or {}
    has_voltage = bool(np.isfinite(signals.voltage).any())
    response = diagnosis.measure_response(signals, encoder, setup.samples_per_period)
    diagnosis.check_carrier_current(response, setup, carrier_source == "voltage")
    direction = diagnosis.encoder_direction(response, setup.nameplate.pole_pairs)
    diagnosis.check_turning(response)
    if direction < 0 and not has_voltage:
        raise CommissioningError(
            "the currents turn against the encoder: either swapped phases b and c, or an encoder that counts backwards."
            " Without a voltage the two look alike, so correct the one that is wrong"
        )
    theta = direction * _smooth(diagnosis.unwrap(encoder), setup.samples_per_period)
    response = replace(response, theta=direction * response.theta)
    speed = np.nanmedian(np.abs(np.diff(theta))) * setup.sample_rate_hz / setup.nameplate.pole_pairs
    conditions = Conditions(
        injection=setup.injection,
        sample_rate_hz=float(setup.sample_rate_hz),
        peak_current_a=float(np.percentile(np.abs(response.current), 99)),
        speed_rpm=float(speed / RAD_S_PER_RPM),
        carrier_source=carrier_source,
        current_lag_rad=response.lag_rad,
    )

    if model:
        offset, drive, motor = model.encoder.offset_rad, model.drive, model.motor
        residual = model.quality.residual_fraction
    elif has_voltage:
        fit = _fit(*_pieces(signals, theta, MAX_FIT_SAMPLES), setup, response)
        offset, drive, residual = float(wrap_angles(fit.encoder_offset_rad)), fit.drive, fit.residual_fraction
        motor = Motor(
            pole_pairs=setup.nameplate.pole_pairs,
            resistance_ohm=fit.resistance_ohm,
            l_d_h=fit.l_d_h,
            l_q_h=fit.l_q_h,
            pm_flux_wb=fit.pm_flux_wb,
        )
    else:
        offset, drive, residual, motor = _offset_from_saliency(response, setup.nameplate), None, None, setup.nameplate
    alignment = EncoderAlignment(offset_rad=offset, direction=1 if direction > 0 else -1)
    calibration = Calibration(motor=motor, conditions=conditions, encoder=alignment, drive=drive)

    signals, theta = _pieces(signals, theta - offset, round(MAX_SCORED_PERIODS * setup.samples_per_period))
    fitted = replace(setup, calibration=calibration)
    corrections = {
        kind.name: fit_correction(kind, settings.get(kind.name), fitted, signals, theta, response.lag_rad)
        for kind in (Lti, Gradient)
    }
    calibration = calibration.model_copy(update={"corrections": corrections})
    if model:
        return calibration
    kinds: dict[str, type[Estimator]] = {"lti": Lti, "gradient": Gradient, **({"fused": Fused} if has_voltage else {})}
    before, after = (
        {name: _rmsd(kind(known, settings.get(name)), signals, theta) for name, kind in kinds.items()}
        for known in (setup, replace(setup, calibration=calibration))
    )
    if min(after.values()) > MAX_RMSD_RAD:
        raise CommissioningError(
            f"the fit is poor: the best estimator is {min(after.values()):.2f} rad rms off the encoder on this data."
            " Raise the injection's amplitude, turn more slowly, or give a saturating motor its flux map"
        )
    quality = Quality(residual_fraction=residual, rmsd_before_rad=before, rmsd_after_rad=after)
    return calibration.model_copy(update={"quality": quality})


def _fit(signals: Signals, theta: Reals, setup: Setup, response: diagnosis.Response) -> ModelFit:
    # The back-EMF leads the magnet by a quarter turn, and outweighs the drops where the current is least.
    quiet = np.abs(response.current) <= np.percentile(np.abs(response.current), 30)
    along_q = response.voltage * np.exp(-1j * response.theta) * np.gradient(response.theta)
    offset = -float(np.angle(-1j * along_q[quiet].sum()))
    delay_s = float(np.clip(response.lag_rad + 0.1, 0, math.pi)) / (math.tau * setup.injection.frequency_hz)
    fit = fit_model(signals, theta, setup, offset, delay_s, response.ripple_a)
    if fit.pm_flux_wb < 0:
        fit = replace(fit, pm_flux_wb=-fit.pm_flux_wb, encoder_offset_rad=fit.encoder_offset_rad + math.pi)
    plausible = min(fit.l_d_h, fit.l_q_h) > 1e-6 and max(fit.l_d_h, fit.l_q_h) < 2 and 0 < fit.pm_flux_wb < 50
    if not (plausible and fit.resistance_ohm < 1e3 and fit.residual_fraction < MAX_RESIDUAL_FRACTION):
        raise CommissioningError(
            f"the motor's model does not explain the data: {100 * fit.residual_fraction:.0f} % of the carrier's flux is"
            " left over. Check the scale and order of the voltages and currents, and that the encoder does not slip;"
            " a saturating motor needs its flux map or a smaller current, and a carrier that is small beside the"
            " inverter's dead-time drop needs a larger amplitude or a lower bus voltage"
        )
    if abs(fit.l_q_h - fit.l_d_h) < diagnosis.MIN_SALIENCY * (fit.l_q_h + fit.l_d_h):
        raise CommissioningError(diagnosis.NO_SALIENCY.format(f"L_q/L_d is {fit.l_q_h / fit.l_d_h:.3f}"))
    return fit


def _offset_from_saliency(response: diagnosis.Response, motor: Motor) -> float:
    """Modulo π. With no voltage to tell them apart, the nameplate says which axis is d."""
    saliency = np.mean(response.locus * np.exp(-2j * response.theta))
    if abs(saliency) < diagnosis.MIN_SALIENCY:
        raise CommissioningError(diagnosis.NO_SALIENCY.format(f"{100 * abs(saliency):.1f} % of it follows the rotor"))
    return -0.5 * float(np.angle(saliency if motor.l_q_h >= motor.l_d_h else -saliency))


def _smooth(theta: Reals, samples_per_period: float) -> Reals:
    """A local cubic over six periods: the encoder's steps, times the magnet's flux, would drown the carrier."""
    half = round(3 * samples_per_period)
    weights = np.linalg.pinv(np.vander(np.linspace(-1, 1, 2 * half + 1), 4))[-1]
    edge = np.full(half, np.nan)
    return np.r_[edge, np.convolve(theta, weights, "valid"), edge]


def _pieces(signals: Signals, theta: Reals, most: int) -> tuple[Signals, Reals]:
    """Stretches from all over a long record, with missing samples between them, so that the work is bounded."""
    if len(theta) <= most:
        return signals, theta
    length = most // PIECES
    starts = np.linspace(0, len(theta) - length, PIECES).astype(int)
    chosen = (starts[:, None] + np.arange(length)).ravel()
    signals = signals[chosen]
    for first in range(length, len(chosen), length):
        signals.current[first : first + length // 10] = np.nan
    return signals, theta[chosen]


def _rmsd(estimator: Estimator, signals: Signals, theta: Reals) -> float:
    """Modulo π. An estimator that is mostly not valid scores as a random angle would."""
    estimate = estimator.process(signals)
    counted = estimate.valid & np.isfinite(theta)
    counted[: len(theta) // 10] = False
    if counted.mean() < 0.2:
        return math.pi / math.sqrt(12)
    return float(np.sqrt(np.mean(wrap_angles(estimate.theta[counted] - theta[counted], math.pi) ** 2)))
