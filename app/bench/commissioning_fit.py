"""From the samples of a commissioning, live or recorded, to its calibration."""

import math
from dataclasses import dataclass, replace

import numpy as np

from app.errors import InputError
from app.estimation.config import EstimatorConfig
from app.estimation.stream import phase_sum_of, signals_of
from app.records.frame import Frame
from estimators import polarity
from estimators.calibration import Calibration, PolarityRule
from estimators.commissioning.procedure import commission
from estimators.encoder_errors import unwrap
from estimators.findings import Code, Finding, finding
from estimators.vectors import Reals, wrap_angles

#: The events of a recording that mark its parts have one of these as `details["stage"]`.
LIGHT_LOAD, CLIMB, TURNED, PULSES, PULSED = "light load", "climb", "turned", "pulses", "pulsed"


@dataclass(frozen=True)
class Measured:
    """`config` is the provisional one that the bring-up left."""

    config: EstimatorConfig
    turning: Frame
    light_samples: int
    first_reading_mech: float
    pulses: Frame | None = None
    pulse_a: float = 0.0


def fit_calibration(measured: Measured, model: Calibration | None = None) -> Calibration:
    config, turning = measured.config, measured.turning
    if not (known := config.setup.calibration):
        raise InputError("the bring-up's result is missing")
    encoder = unwrap(known.encoder.undo(turning["theta"]))
    # The eccentricity follows the shaft, so it matters under which pole pair the record starts.
    apart = known.motor.pole_pairs * measured.first_reading_mech - encoder[np.isfinite(encoder)][:1].sum()
    encoder += math.tau * round(apart / math.tau)
    signals, light, phase_sum = signals_of(turning.data), slice(measured.light_samples), phase_sum_of(turning.data)
    found = commission(signals, encoder, config.setup, config.settings, "voltage", model, light, phase_sum)
    found = found if known.motor.has_magnet else _on_the_drives_side(found, encoder, turning)
    found = found.made_on(config.rig.simulated, float(np.nanmean(turning["u_dc"])))
    if model:
        return found
    fitted = {"fit": {"residual_percent": 100 * (found.quality.residual_fraction or 0.0)}}
    stages = known.bring_up | {"climb": {"current_a": found.conditions.peak_current_a}} | fitted
    findings = _together(known.findings, found, config)
    found = found.model_copy(update={"wiring": known.wiring, "bring_up": stages, "findings": findings})
    return _with_polarity_rule(found, measured, measured.pulses) if measured.pulses else found


def _together(earlier: list[Finding], found: Calibration, config: EstimatorConfig) -> list[Finding]:
    """The fit knows better than the bring-up whether the sensors read low, since it has the resistance too."""
    later = {each.code for each in found.findings}
    findings = [each for each in earlier if each.code not in {*later, Code.SENSORS_READ_LOW}] + found.findings
    if config.rig.file.commissioning.trust_current_sensors:
        return [each for each in findings if each.code is not Code.SENSORS_READ_LOW]
    if config.sensor_scale < 1 and Code.SENSORS_READ_LOW not in later:
        reached_a = found.conditions.peak_current_a
        findings.append(finding(Code.CLIMB_LIMITED, reached_a=reached_a, planned_a=reached_a / config.sensor_scale))
    return findings


def _on_the_drives_side(found: Calibration, encoder: Reals, frame: Frame) -> Calibration:
    """With no magnet, either end of the d axis will do. The drive's own gives i_q the sign of its set-point."""
    if np.nanmean(np.cos(found.encoder.apply(encoder) - frame["theta_control"])) > 0:
        return found
    turned = found.encoder.model_copy(update={"offset_rad": float(wrap_angles(found.encoder.offset_rad + math.pi))})
    return found.model_copy(update={"encoder": turned, "flux": found.flux.half_a_turn_on() if found.flux else None})


def _with_polarity_rule(found: Calibration, measured: Measured, pulses: Frame) -> Calibration:
    setup = measured.config.setup
    assert setup.calibration
    reading = setup.calibration.encoder.undo(pulses["theta"])
    axis = float(np.angle(np.nanmean(np.exp(1j * found.encoder.apply(reading)))))
    setup = replace(setup, calibration=found)
    asymmetry = polarity.measure_asymmetry(signals_of(pulses.data), axis, measured.pulse_a, setup)
    rule = PolarityRule(current_a=measured.pulse_a, asymmetry=asymmetry) if asymmetry else None
    return found.model_copy(update={"polarity": rule})
