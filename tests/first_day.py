"""Seeded rigs as a lab might first put them together, and what commissioning makes of each behind the C module."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from app.errors import BenchError
from app.rigs.rig import build_rig
from estimators.findings import Code
from estimators.vectors import wrap_angles
from sim_backend.faults import Fault
from tests.hal.firmware.stepped_drive import bench_behind
from tests.random_motors import random_rig

CASES = ("brusa", "drone", "gimbal", "hub", "hub-23", "reluctance", "strong-carrier", "surface", "traction")
SILENT = {Code.SENSOR_DEAD, Code.SENSOR_FROZEN, Code.NO_CURRENT}
#: Any one of these codes names the fault. With none, it is no fault once the bench has dealt with it.
NAMES = {
    None: set(),
    Fault.CURRENT_SENSOR_DEAD: SILENT,
    Fault.CURRENT_SENSOR_FROZEN: SILENT,
    Fault.CURRENT_SENSOR_REVERSED: {Code.SENSOR_REVERSED},
    Fault.CURRENT_SENSOR_MISSCALED: {Code.SENSOR_GAIN},
    Fault.CURRENT_SENSORS_DEAD: SILENT,
    Fault.CURRENT_SENSORS_FROZEN: SILENT,
    Fault.CURRENT_SENSORS_REVERSED: {Code.SENSOR_REVERSED},
    Fault.CURRENT_SENSORS_MISSCALED: {Code.SENSORS_READ_LOW},
    Fault.CURRENT_SENSORS_CLIPPING: {Code.SENSOR_CLIPS},
    Fault.CURRENT_SENSORS_SWAPPED: {Code.SENSOR_ORDER},
    Fault.BUS_READING_WRONG: {Code.BUS_READING},
    Fault.PHASES_SWAPPED: {Code.PHASE_ORDER},
    Fault.PHASE_OPEN: {Code.PHASE_OPEN},
    Fault.BAD_JOINT: {Code.BAD_JOINT},
    Fault.OUTPUT_FILTER: {Code.OUTPUT_FILTER},
    Fault.ENCODER_REVERSED: {Code.ENCODER_REVERSED},
    Fault.ENCODER_PLAY: {Code.ENCODER_PLAY},
    Fault.ENCODER_SLIP: {Code.ENCODER_RATE, Code.ENCODER_SLIPS},
    Fault.ENCODER_FROZEN: {Code.ENCODER_STILL},
    Fault.ENCODER_BEFORE_INDEX: set(),
}
SENSOR_FAULTS = [fault for fault in Fault if fault.startswith("current_sensor")]
#: Once the rig has been commissioned, a fault of all the sensors can no longer be told apart so finely.
LATER_NAMES = NAMES | {
    Fault.CURRENT_SENSORS_REVERSED: {Code.SENSORS_OPPOSE},
    Fault.CURRENT_SENSORS_SWAPPED: {Code.SENSORS_OPPOSE},
    Fault.CURRENT_SENSORS_MISSCALED: {Code.SENSOR_SCALE_CHANGED},
}


def mounted_rig(seed, fault):
    """The nameplate is only roughly right, the winding may be warm, and the encoder sits at any angle."""
    document, random = random_rig(seed), np.random.default_rng([seed, 1])
    motor, saliency = document["motor"], random.uniform(0.88, 1.12)
    ratios = {"resistance_ohm": random.uniform(0.9, 1.35), "pm_flux_wb": random.uniform(0.9, 1.08)}
    ratios |= {"l_d_h": saliency, "l_q_h": saliency * random.uniform(0.97, 1.03)}
    document["commissioning"] = {"automatic": False}
    document["simulation"] = {
        "motor": {key: ratio * motor[key] for key, ratio in ratios.items()},
        "sensors": {"encoder_offset_rad": random.uniform(-math.pi, math.pi)},
        "faults": [str(fault)] if fault else [],
    }
    return build_rig(document, document["name"], Path.cwd())


@dataclass(frozen=True)
class Outcome:
    codes: tuple[Code, ...]
    error: str
    #: The true current's peak over the drive's trip level.
    peak: float
    #: Of the current loop's frame afterwards, from the rotor's true angle, rad. NaN if commissioning failed.
    frame_error_rad: float
    calibration: object = None

    def is_right_for(self, fault):
        """A sound rig draws nothing; a faulty one draws its own name first, and is corrected or refused."""
        named = self.codes[0] in NAMES[fault] if self.codes else not (NAMES[fault] or self.error)
        return named and not self.frame_error_rad > 0.1


def first_day(rig, firmware, seed=0):
    bench, plant = bench_behind(firmware, rig, seed=seed)
    findings, error, frame_error, calibration = (), "", math.nan, None
    with bench:
        try:
            findings = (calibration := bench.commission()).findings
        except BenchError as failure:
            findings, error = failure.findings, str(failure)
        if not error and all(found.corrected for found in findings):
            frame_error = _frame_error(bench, plant)
    return Outcome(tuple(found.code for found in findings), error, _peak(plant, rig), frame_error, calibration)


def _frame_error(bench, plant):
    """With no second flash, a q current must be one in the true rotor's frame."""
    bench.start()
    bench.set(i_q_a=0.4 * bench.rig.file.limits.current_a, injection_v=0.0)
    bench.hold(0.3)
    machine = plant.state.machine
    current_dq = machine.current / machine.rotor
    turn = math.tau if bench.rig.file.motor.has_magnet else math.pi
    return abs(float(wrap_angles(np.angle(current_dq / 1j), turn)))


def breaking(rig, firmware, calibration, fault, turning, seed=0):
    """A sensor fails in a commissioned rig. A frozen or clipping one shows only once the current moves."""
    bench, plant = bench_behind(firmware, rig, calibration, seed)
    limits = rig.file.limits
    speed_rpm = turning * 0.2 * min(limits.speed_rpm, rig.file.ratings.base_speed_rpm)
    start = {"speed_rpm": speed_rpm, "acceleration_rpm_s": limits.acceleration_rpm_s, "i_q_a": 0.2 * limits.current_a}
    more = {"set": {"i_q_a": 0.9 * calibration.conditions.peak_current_a}}
    steps = [{"hold": 0.3}, {"inject": str(fault)}, {"hold": 0.2}, more, {"hold": 0.6}]
    with bench:
        result = bench.run({"name": "breaking", "start": start, "step": steps})
    return Outcome(tuple(found.code for found in result.findings), result.cause, _peak(plant, rig), math.nan)


def hard_use(rig, firmware, calibration, seed=0):
    """What a sound rig draws in full steps of current, at rest and up against the voltage limit, with a hot winding."""
    true, limits = rig.file.simulation.motor, rig.file.limits
    hot = {"resistance_ohm": 1.4 * (true.resistance_ohm or rig.file.motor.resistance_ohm)}
    hot |= {} if rig.true_flux_map else {"pm_flux_wb": 0.92 * (true.pm_flux_wb or rig.file.motor.pm_flux_wb)}
    rig = rig.changed({f"simulation.motor.{key}": value for key, value in hot.items()})
    most_a, fastest = 0.8 * calibration.conditions.peak_current_a, 0.85 * limits.speed_rpm
    steps = [step for share in (1, -1, 0, 0.5) for step in ({"set": {"i_q_a": share * most_a}}, {"hold": 0.15})]
    speeds = (0.0, 0.1 * fastest, min(fastest, rig.file.ratings.base_speed_rpm))
    ramps = [{"ramp": {"speed_rpm": rpm}, "duration_s": 0.1 + rpm / limits.acceleration_rpm_s} for rpm in speeds]
    sequence = {"name": "hard use", "step": [step for ramp in ramps for step in (ramp, *steps)]}
    bench, _ = bench_behind(firmware, rig, calibration, seed)
    with bench:
        return bench.run(sequence)


def _peak(plant, rig):
    return plant.peak_current_a / (1.5 * rig.file.limits.current_a)
