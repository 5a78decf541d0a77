"""What a rig cannot do, and why its estimates may be poor."""

from app.bench.backend import Backend
from app.bench.setpoints import SetpointRules, Setpoints
from app.estimation.config import EstimatorConfig
from app.finding_text import sentence
from estimators.findings import Code, Finding

NOT_SIMULATED = "faults can be injected only on a simulated rig"
POLARITY_NEEDS_FIRMWARE = "the polarity test needs a drive that can leave the encoder's frame"
NO_SALIENCY = "Commissioning found no rotor saliency, so the angle is known only at speed, and not at rest."
UNCALIBRATED = "There is no calibration, so the estimates rest on the nameplate and may be far off. Commission first."
OF_COMMISSIONING = (Code.LOAD_GAVE_WAY, Code.BUS_SAGGED, Code.CLIMB_LIMITED, Code.DRIVE_FRAME_OFF)


def limitations(backend: Backend, rules: SetpointRules) -> dict[str, str]:
    no_sensorless = rules.abilities.no_sensorless_reason
    reasons = {
        "sensorless": no_sensorless,
        "polarity": no_sensorless and f"{POLARITY_NEEDS_FIRMWARE}, and {no_sensorless}",
        "torque": rules.no_torque_reason,
        "faults": None if backend.simulation else NOT_SIMULATED,
        "bus": None if backend.devices.bus.switchable else "the bus is passive: switch it at the mains",
    }
    return {feature: reason for feature, reason in reasons.items() if reason}


def standing_findings(config: EstimatorConfig) -> list[Finding]:
    """What commissioning found of the rig, without what only concerned itself."""
    calibration = config.setup.calibration
    return [found for found in calibration.findings if found.code not in OF_COMMISSIONING] if calibration else []


def warnings(config: EstimatorConfig, setpoints: Setpoints) -> list[str]:
    rig, calibration, rate = config.rig, config.setup.calibration, config.setup.sample_rate_hz
    notes: list[str] = [*map(sentence, standing_findings(config))]
    if calibration:
        now = {"frequency_hz": setpoints.injection_hz, "amplitude_v": setpoints.injection_v}
        injection = config.setup.injection.model_copy(update=now)
        notes += calibration.staleness(injection, rate, rig.file.bus.voltage_v)
        if not config.setup.trusted_map and (
            beyond := calibration.conditions.beyond(complex(setpoints.i_d_a, setpoints.i_q_a))
        ):
            notes.append(f"The current is beyond {beyond}. If the motor saturates there, the estimates may be far off.")
        if not calibration.salient:
            notes.append(NO_SALIENCY)
        if calibration.conditions.source == "simulation" and not rig.simulated:
            notes.append("The calibration is of a simulated rig. Commission this one.")
    elif rig.file.commissioning.automatic and not rig.simulated:
        notes.append(UNCALIBRATED)
    if setpoints.injection_hz > rate / 10 and config.kinds.keys() & {"lti", "gradient"}:
        notes.append(
            f"The carrier is above a tenth of the PWM frequency ({rate / 10:g} Hz), which the paper advises against."
        )
    return notes
