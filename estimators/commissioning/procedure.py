"""From signals and an encoder angle to a calibration, or to the reason why there is none."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import ValidationError

from estimators.base import Setup, Signals
from estimators.calibration import MIN_SALIENCY, Calibration, Conditions, EncoderAlignment, Quality
from estimators.commissioning import quality
from estimators.commissioning.corrections import fit_correction
from estimators.commissioning.encoder import resolution, smooth
from estimators.commissioning.first_guess import Regression, first_guess, regress
from estimators.commissioning.model_fit import Fit
from estimators.commissioning.samples import Samples
from estimators.commissioning.summary import Summary
from estimators.diagnosis import response as carrier
from estimators.diagnosis.drift import MOST_JOINT, bad_joint
from estimators.diagnosis.fit import MOST_MAP_ERROR, judge_fit, map_error
from estimators.diagnosis.record import coarse_encoder, diagnose, has_three_sensors
from estimators.diagnosis.wiring import check_regression, minding_probes
from estimators.encoder_errors import eccentricity_terms, unwrap
from estimators.findings import Code, CommissioningError, finding, refusal
from estimators.gradient import Gradient
from estimators.lti import Lti
from estimators.magnetics import Magnetics
from estimators.parameters import Motor
from estimators.vectors import RAD_S_PER_RPM, Reals

#: Beyond these the calibration is refused: the estimators would be no use even on its own data.
MAX_RMSD_RAD = 0.35
MAX_RESIDUAL_FRACTION = 0.7
MAX_RESIDUAL_FRACTION_WITHOUT_CARRIER = 0.15
#: A given map stays in use unless it leaves this many times the measured one's residual.
MOST_MAP_RESIDUAL = 1.15
MEASURED_CONSTANTS = ("l_d_h", "l_q_h", "pm_flux_wb")


def commission(
    signals: Signals,
    encoder: Reals,
    setup: Setup,
    settings: Mapping[str, object] | None = None,
    carrier_source: Literal["voltage", "current"] = "voltage",
    model: Calibration | None = None,
    light_load: slice = slice(None),
    phase_sum: Reals | None = None,
) -> Calibration:
    """`encoder` is the electrical angle as read, and `settings` those of the built-in estimators by name.

    With `model`, all that does not depend on the injection is kept, and only the paper's corrections are fitted.
    Those are fitted on the `light_load` part, since they cannot follow the dead time's effect over the whole range.
    """
    setup, settings, reading = replace(setup, calibration=None), settings or {}, unwrap(encoder)
    with minding_probes(signals, reading, setup):
        response = carrier.examine(signals[light_load], reading[light_load], setup, carrier_source == "voltage")
        carrier.check_turning(reading)
        direction = carrier.encoder_direction(signals[light_load], reading[light_load], setup, response)
    smoothed = smooth(reading, setup.sample_rate_hz, round(setup.cycle_samples) if setup.injection.amplitude_v else 2)
    speed = np.gradient(smoothed) * setup.sample_rate_hz
    conditions = Conditions(
        injection=setup.injection,
        sample_rate_hz=float(setup.sample_rate_hz),
        peak_current_a=float(np.nanpercentile(np.abs(signals.current), 99)),
        speed_rpm=float(np.nanmedian(np.abs(speed)) / setup.nameplate.pole_pairs / RAD_S_PER_RPM),
        carrier_source=carrier_source,
        current_lag_rad=response.lag_rad if response else 0.0,
    )
    coarse, limit_a = coarse_encoder(resolution(reading)), conditions.peak_current_a
    if model:
        kept = model.conditions.model_dump(include={"peak_current_a", "i_d_range_a", "i_q_range_a"})
        calibration = model.model_copy(update={"conditions": conditions.model_copy(update=kept), "corrections": {}})
    elif np.isfinite(signals.voltage).any():
        try:
            calibration = _fitted(signals, smoothed, direction, setup, conditions, resolution(reading), phase_sum)
        except CommissioningError as error:
            causes = diagnose(signals, (direction or 1) * reading, phase_sum, setup, limit_a)
            raise CommissioningError(*causes, *coarse, *error.findings) from None
    else:
        calibration = _without_voltage(response, direction, setup, conditions)

    errors = calibration.encoder
    theta = errors.apply(smoothed) + errors.lag_s * errors.direction * speed
    theta += eccentricity_terms(smoothed / setup.nameplate.pole_pairs) @ errors.eccentricity_rad
    if not model:
        faults = diagnose(signals, theta, phase_sum, replace(setup, calibration=calibration), limit_a)
        # What else the fit has made of currents that cannot be believed is not to be believed either.
        # A suspicion of low readings stays, since the current limits rest on it.
        standing = [found for found in calibration.findings if not faults or found.code is Code.SENSORS_READ_LOW]
        calibration = calibration.model_copy(update={"findings": [*faults, *standing, *coarse]})
        most = MAX_RESIDUAL_FRACTION if setup.injection.amplitude_v else MAX_RESIDUAL_FRACTION_WITHOUT_CARRIER
        if (left := calibration.quality.residual_fraction or 0.0) >= most:
            whose = "carrier" if setup.injection.amplitude_v else "motor"
            raise CommissioningError(*faults, *coarse, finding(Code.UNEXPLAINED, percent=100 * left, whose=whose))
    if response and calibration.salient:
        (some, chosen), fitted = quality.pieces(signals[light_load], setup), replace(setup, calibration=calibration)
        angles = theta[light_load][chosen]
        corrections = {
            kind.name: fit_correction(kind, settings.get(kind.name), fitted, some, angles, response.lag_rad)
            for kind in (Lti, Gradient)
        }
        calibration = calibration.model_copy(update={"corrections": corrections})
    if model:
        return calibration
    judged = quality.judge(calibration, signals, theta, setup, settings)
    best = min(judged.rmsd_after_rad.values(), default=0.0)
    if best > MAX_RMSD_RAD and calibration.salient and setup.injection.amplitude_v:
        raise CommissioningError(*calibration.findings, finding(Code.POOR_FIT, rmsd_rad=best))
    judged = judged.model_copy(update={"residual_fraction": calibration.quality.residual_fraction})
    return calibration.model_copy(update={"quality": judged})


def _fitted(
    signals: Signals,
    reading: Reals,
    direction: int | None,
    setup: Setup,
    conditions: Conditions,
    count_rad: float,
    phase_sum: Reals | None,
) -> Calibration:
    def attempt(sign: int) -> tuple[Regression, Samples, int]:
        samples = Samples.of(signals, sign * reading, reading / setup.nameplate.pole_pairs, setup)
        return regress(samples, setup), samples, sign

    regression, samples, direction = min(map(attempt, [direction] if direction else [1, -1]), key=_unexplained)
    with minding_probes(signals, direction * reading, setup):
        check_regression(regression, samples, setup)

    def fit(setup: Setup) -> tuple[Summary, Calibration]:
        try:
            with np.errstate(all="ignore"):
                found = Summary(Fit(samples, setup, first_guess(regression, setup)), count_rad)
                return found, _calibration(found, direction, conditions, found.residual_fraction())
        except (ValidationError, np.linalg.LinAlgError):
            unequal = regress(samples, setup, unequal_phases=True)
            joint = 3 * abs(unequal.imbalance) > MOST_JOINT * unequal.resistance > 0
            causes = (
                [bad_joint(unequal.imbalance)] if joint and unequal.unexplained < 0.7 * regression.unexplained else []
            )
            raise CommissioningError(*causes, finding(Code.NO_POSSIBLE_MOTOR)) from None

    found, measured = fit(replace(setup, flux_map=None))
    calibration, findings = (
        measured,
        judge_fit(measured, setup.nameplate, found.play_rad, has_three_sensors(signals, phase_sum)),
    )
    if given := setup.flux_map:
        if (error := map_error(Magnetics(0.0, 0.0, 0.0, given), found.magnetics, found.currents)) > MOST_MAP_ERROR:
            findings.append(finding(Code.MAP_DISAGREES, percent=100 * error))
        else:
            calibration = _better(measured, fit(setup)[1])
        assert calibration.flux
        flux = calibration.flux.model_copy(update={"compared_map": given.constants})
        calibration = calibration.model_copy(update={"flux": flux})
    return calibration.model_copy(update={"findings": findings})


def _better(measured: Calibration, mapped: Calibration) -> Calibration:
    """A map also holds beyond the commissioned currents. The constants are the measured ones either way."""
    if (mapped.quality.residual_fraction or 0.0) > MOST_MAP_RESIDUAL * (measured.quality.residual_fraction or 0.0):
        return measured
    keys = [f"motor.{name}" for name in MEASURED_CONSTANTS]
    uncertainty = {key: value for key, value in mapped.uncertainty.items() if key not in keys}
    uncertainty |= {key: measured.uncertainty[key] for key in keys if key in measured.uncertainty}
    motor = mapped.motor.model_copy(update=measured.motor.model_dump(include=set(MEASURED_CONSTANTS)))
    return mapped.model_copy(update={"motor": motor, "uncertainty": uncertainty})


def _unexplained(attempt: tuple[Regression, Any, Any]) -> float:
    return attempt[0].unexplained


def _calibration(found: Summary, direction: int, conditions: Conditions, residual: float) -> Calibration:
    low, high = np.percentile(found.currents.view(np.float64).reshape(-1, 2), [0.1, 99.9], axis=0).tolist()
    covered = {
        "peak_current_a": float(np.percentile(np.abs(found.currents), 99.9)),
        "i_d_range_a": [low[0], high[0]],
        "i_q_range_a": [low[1], high[1]],
    }
    return Calibration(
        motor=Motor(**found.motor.model_dump()),
        conditions=conditions.model_copy(update=covered),
        encoder=found.encoder(direction),
        drive=found.drive(),
        flux=found.flux(),
        eddy_currents=found.eddy_currents(),
        uncertainty=found.uncertainty(),
        quality=Quality(residual_fraction=residual),
    )


def _without_voltage(
    response: carrier.Response | None, direction: int | None, setup: Setup, conditions: Conditions
) -> Calibration:
    """The encoder's offset modulo π, with the nameplate to say which axis is d."""
    if not response:
        raise refusal(Code.NEEDS_VOLTAGE, waveform=setup.injection.waveform)
    if direction == -1:
        raise refusal(Code.DIRECTION_AMBIGUOUS)
    motor, saliency = setup.nameplate, np.mean(response.locus * np.exp(-2j * response.theta))
    if abs(saliency) < MIN_SALIENCY:
        raise refusal(Code.NO_SALIENCY, percent=100 * abs(saliency))
    offset = -0.5 * float(np.angle(saliency if motor.l_q_h >= motor.l_d_h else -saliency))
    return Calibration(motor=motor, conditions=conditions, encoder=EncoderAlignment(offset_rad=offset))
