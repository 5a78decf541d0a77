"""Whether what a fit has found can be true of a sound rig, and agrees with what was said of it."""

import math

import numpy as np

from estimators.calibration import Calibration
from estimators.diagnosis.drift import EVIDENCE, MOST_JOINT, MOST_MISMATCH, bad_joint
from estimators.findings import Code, Finding, finding
from estimators.magnetics import Magnetics, flux_at
from estimators.parameters import Motor
from estimators.vectors import Vectors, rms

#: Sensors are suspected of reading low from this ratio of the measured impedance to the nameplate's.
SUSPECT_RATIO = 1.3
#: Beyond these ratios a constant is not the nameplate's, however warm or saturated that was.
NAMEPLATE_RATIOS = {"resistance_ohm": 1.65, "l_d_h": 1.6, "l_q_h": 1.6, "pm_flux_wb": 1.3}
#: A nameplate may give an inductance under load, and it is measured at zero current.
ABOVE_SATURATED = {"l_d_h": 1.25, "l_q_h": 1.5}
#: Eddy currents only lower the inductance at the injection's frequency. This share more is a filter's doing.
MOST_HF_EXCESS = 0.05
MOST_PLAY_RAD = 0.01
#: Of the flux.
MOST_MAP_ERROR = 0.05


def judge_fit(calibration: Calibration, nameplate: Motor, play_rad: float, three_sensors: bool) -> list[Finding]:
    drive, motor, eddy, found = calibration.drive, calibration.motor, calibration.eddy_currents, []
    assert drive
    if play_rad > MOST_PLAY_RAD:
        found.append(finding(Code.ENCODER_PLAY, play_rad=play_rad))
    if eddy and (excess := -(eddy.l_d_h + eddy.l_q_h) / (motor.l_d_h + motor.l_q_h)) > MOST_HF_EXCESS:
        return [*found, finding(Code.OUTPUT_FILTER, percent=50 * excess)]  # half of it shows at that frequency
    imbalance = complex(drive.imbalance_real_ohm, drive.imbalance_imaginary_ohm)
    least = abs(imbalance) - EVIDENCE * calibration.uncertainty.get("drive.imbalance_real_ohm", 0.0)
    joint = 3 * least > MOST_JOINT * max(motor.resistance_ohm - abs(imbalance), nameplate.resistance_ohm)
    mismatch = math.hypot(drive.gain_mismatch_real, drive.gain_mismatch_imaginary)
    # The fit takes a part of either for the other.
    if mismatch > MOST_MISMATCH and not (joint and three_sensors):
        found.append(finding(Code.SENSOR_MISMATCH, percent=(300 if three_sensors else 170) * mismatch))
    elif joint:
        found.append(bad_joint(imbalance))
    return found + _beside_the_nameplate(calibration, nameplate, joint=3 * least > MOST_JOINT * motor.resistance_ohm)


def _beside_the_nameplate(calibration: Calibration, nameplate: Motor, joint: bool) -> list[Finding]:
    keys = [key for key in NAMEPLATE_RATIOS if getattr(nameplate, key) and f"motor.{key}" in calibration.uncertainty]
    ratios = {key: getattr(calibration.motor, key) / getattr(nameplate, key) for key in keys}
    impedances = [ratio for key, ratio in ratios.items() if key != "pm_flux_wb"]
    # Low readings raise R and both L alike, and leave the magnet's flux as it is.
    if len(impedances) > 1 and min(impedances) > SUSPECT_RATIO * max(ratios.get("pm_flux_wb", 1.0), 1.0):
        inductances = [ratios[key] for key in ("l_d_h", "l_q_h") if key in ratios]
        return [finding(Code.SENSORS_READ_LOW, scale=len(inductances) / sum(inductances))]
    if len(impedances) > 2 and max(impedances) < min(ratios.get("pm_flux_wb", 1.0), 1.0) / SUSPECT_RATIO:
        return [finding(Code.SENSORS_READ_HIGH, scale=2 / (ratios["l_d_h"] + ratios["l_q_h"]))]
    return [
        finding(Code.NAMEPLATE, key=f"motor.{key}", found=getattr(calibration.motor, key), ratio=ratio)
        for key, ratio in ratios.items()
        if max(ratio / ABOVE_SATURATED.get(key, 1.0), 1 / ratio) > NAMEPLATE_RATIOS[key]
        and not (joint and key == "resistance_ohm")
    ]


def map_error(given: Magnetics, measured: Magnetics, currents: Vectors) -> float:
    """The larger of two shares: of the magnet's flux, and of the flux that the currents add to it."""
    some = currents[:: len(currents) // 300 + 1]
    theirs, ours = (np.array([flux_at(m.record, m.table, i)[0] for i in (0j, *some)]) for m in (given, measured))
    added = rms(theirs - theirs[0] - ours + ours[0]) / rms(ours - ours[0])
    return max(added, abs(theirs[0] - ours[0]) / rms(ours))
