"""Setting up the plant's sensors and cable from their settings, and the settings that each named fault stands for."""

import cmath
import math
from collections.abc import Set
from typing import Any

from estimators.vectors import PHASES
from ipmsm_kernels import Record, assign
from sim_backend.faults import Fault
from sim_backend.settings import CableSettings, SensorSettings, SimulationSettings
from sim_backend.true_motor import TrueMotor, sequences

#: An open phase is a joint of this many times the winding's impedance over one sample.
OPEN_JOINT = 1e6


def with_faults(
    settings: SimulationSettings, faults: Set[Fault], motor: TrueMotor, limit_a: float
) -> tuple[SensorSettings, CableSettings]:
    gains, pole_pairs = settings.sensors.current_gain, float(motor.record.pole_pairs)
    filter_h, resonance = motor.least_inductance_h / 3, math.tau * settings.inverter.sample_rate_hz / 4

    def one(factor: float) -> dict[str, Any]:
        return {"current_gain": [gains[0], factor * gains[1], gains[2]]}

    def every(factor: float) -> dict[str, Any]:
        return {"current_gain": [factor * gain for gain in gains]}

    of_sensors: dict[Fault, dict[str, Any]] = {
        Fault.CURRENT_SENSOR_DEAD: one(0),
        Fault.CURRENT_SENSOR_FROZEN: {"current_frozen": [False, True, False]},
        Fault.CURRENT_SENSOR_REVERSED: one(-1),
        Fault.CURRENT_SENSOR_MISSCALED: one(0.5),
        Fault.CURRENT_SENSORS_DEAD: every(0),
        Fault.CURRENT_SENSORS_FROZEN: {"current_frozen": [True] * 3},
        Fault.CURRENT_SENSORS_REVERSED: every(-1),
        Fault.CURRENT_SENSORS_MISSCALED: every(0.5),
        Fault.CURRENT_SENSORS_CLIPPING: {"current_clip_a": 0.35 * limit_a},
        Fault.CURRENT_SENSORS_SWAPPED: {"current_order": "acb"},
        Fault.BUS_READING_WRONG: {"bus_voltage_gain": 0.6},
        Fault.ENCODER_REVERSED: {"encoder_direction": -settings.sensors.encoder_direction},
        Fault.ENCODER_PLAY: {"encoder_play_rad": 0.06 / pole_pairs},
        Fault.ENCODER_SLIP: {"encoder_slip": 0.03},
        Fault.ENCODER_BEFORE_INDEX: {"encoder_incremental": True},
    }
    of_cable: dict[Fault, dict[str, Any]] = {
        Fault.PHASES_SWAPPED: {"phase_order": "acb"},
        Fault.PHASE_OPEN: {"open_phase": "b"},
        Fault.BAD_JOINT: {"joint_resistance_ohm": [0.0, float(motor.record.resistance), 0.0]},
        Fault.OUTPUT_FILTER: {"filter_inductance_h": filter_h, "filter_capacitance_f": resonance**-2 / filter_h},
    }
    sensors, cable = settings.sensors, settings.cable
    for fault in sorted(faults):
        sensors = sensors.model_copy(update=of_sensors.get(fault, {}))
        cable = cable.model_copy(update=of_cable.get(fault, {}))
    return sensors, cable


def connect_sensors(s: Record, given: SensorSettings) -> None:
    assign(
        s,
        noise=given.current_noise_a,
        step=given.current_step_a,
        per_step=1 / given.current_step_a if given.current_step_a else 0.0,
        gain=given.current_gain,
        offset=given.current_offset_a,
        clip=given.current_clip_a or math.inf,
        stuck=given.current_frozen,
        phase=[PHASES.index(phase) for phase in given.current_order],
        two_sensors=given.current_sensors == 2,
        bus_gain=given.bus_voltage_gain,
        counts_per_turn=given.encoder_counts_per_turn or 1,
        quantised=given.encoder_counts_per_turn > 0,
        encoder_offset=given.encoder_offset_rad,
        direction=given.encoder_direction,
        dynamic=given.current_bandwidth_hz > 0 or any(given.current_skew_s),
        time_constant=1 / (math.tau * given.current_bandwidth_hz) if given.current_bandwidth_hz else 0.0,
        skew=given.current_skew_s,
        eccentricity=given.encoder_eccentricity_rad,
        ellipticity=given.encoder_ellipticity_rad,
        encoder_lag=given.encoder_lag_s,
        play=given.encoder_play_rad,
        slip=given.encoder_slip,
    )
    if given.encoder_incremental != s.incremental:
        assign(s, incremental=given.encoder_incremental, before_index=given.encoder_incremental, zero=math.nan)


def connect_cable(c: Record, motor: TrueMotor, given: CableSettings, sample_rate_hz: float) -> None:
    first, second, _ = map(PHASES.index, given.phase_order)
    assign(c, turn=cmath.rect(1, first * math.tau / 3), mirrored=(second - first) % 3 == 2, per_inductance=0)
    joints = list(given.joint_resistance_ohm)
    if given.open_phase:
        joints[PHASES.index(given.open_phase)] = OPEN_JOINT * motor.least_inductance_h * sample_rate_hz
    motor.record.joint, motor.record.joint_unbalance = sequences(joints)
    if given.filter_inductance_h and given.filter_capacitance_f:
        assign(c, per_inductance=1 / given.filter_inductance_h, per_capacitance=1 / given.filter_capacitance_f)
        c.damping = 2 * given.filter_damping * math.sqrt(given.filter_inductance_h / given.filter_capacitance_f)
