"""Motors, and records of them made straight from the plant."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from app.bench.automatic_calibration import automatic_calibration
from app.bench.backend import build_plant
from app.estimation.config import EstimatorConfig
from app.estimation.stream import signals_of
from app.rigs.rig import load_rig
from estimators.base import Setup, Signals
from estimators.commissioning.procedure import commission
from estimators.parameters import Injection, Motor
from estimators.vectors import RAD_S_PER_RPM, wrap_angles
from hal.samples import Row
from sim_backend.plant import Plant, PlantDesign
from sim_backend.settings import SimulationSettings


def motor(pole_pairs=3, resistance_ohm=0.47, l_d_h=0.00338, l_q_h=0.00507, pm_flux_wb=0.1323):
    return Motor(**locals())


MOTOR = motor()
INJECTION = Injection(frequency_hz=400, amplitude_v=2)
IDEAL = {
    "inverter": {"dead_time_s": 0},
    "sensors": {"current_noise_a": 0, "current_offset_a": [0, 0, 0], "current_step_a": 0, "encoder_counts_per_turn": 0},
}
#: Rig keys of the measured motor in shared/flux-maps.
MEASURED_MOTOR = {
    "motor.pole_pairs": 2,
    "motor.resistance_ohm": 0.63,
    "motor.l_d_h": 0.026,
    "motor.l_q_h": 0.14,
    "motor.pm_flux_wb": 0.44,
    "injection.amplitude_v": 20,
    "limits.current_a": 20,
    "commissioning.current_a": 2,
}


@dataclass
class Take:
    signals: Signals
    encoder: np.ndarray
    theta: np.ndarray
    sample_rate_hz: float

    def error(self, estimate, from_s=0.8):
        known = False if estimate.polarity_known is None else estimate.polarity_known
        apart = estimate.theta - self.theta
        error = np.where(known, wrap_angles(apart), wrap_angles(apart, math.pi))
        return np.where(estimate.valid, error, np.nan)[round(from_s * self.sample_rate_hz) :]


def rms(values):
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def running_plant(simulation=None, true=MOTOR, injection=INJECTION, seed=0, flux_map=None):
    plant = Plant(PlantDesign(SimulationSettings.model_validate(simulation or {}), true, flux_map=flux_map), seed)
    return _started(plant, injection)


def _started(plant, injection):
    # As a commissioned drive would know it.
    sensors, pole_pairs = plant.design.settings.sensors, plant.design.nameplate.pole_pairs
    turns, offset = sensors.encoder_direction / plant.counts_per_turn, sensors.encoder_offset_rad * pole_pairs
    plant.correct({"turns_per_count": turns, "offset_rad": sensors.encoder_direction * offset})
    plant.link.on = 1
    plant.advance(round(0.1 * plant.sample_rate_hz))
    plant.set_waveform(injection.waveform)
    plant.set_injection(injection.amplitude_v, injection.frequency_hz)
    plant.firmware.enabled = plant.load.enabled = 1
    plant.load.acceleration = 300.0
    return plant


def record(profile, simulation=None, true=MOTOR, injection=INJECTION, seed=0, flux_map=None):
    """`profile` holds (seconds, RPM, i_q); the speed takes a second to change, but for the first."""
    return _drive(running_plant(simulation, true, injection, seed, flux_map), profile, true.pole_pairs)


def record_on(rig, profile, seed=0):
    """The same on a rig, whose encoder is made exact so that it gives the true angle. i_q may be i_d + j·i_q."""
    errors = ("counts_per_turn", "eccentricity_rad", "ellipticity_rad", "lag_s")
    rig = rig.changed({f"simulation.sensors.encoder_{name}": 0 for name in errors})
    return _drive(_started(build_plant(rig, seed), rig.file.injection), profile, rig.file.motor.pole_pairs)


def setup_of(rig):
    """As the rig commissions itself."""
    return EstimatorConfig.of(rig, automatic_calibration(rig), rig.file.simulation.inverter.sample_rate_hz).setup


@cache
def realistic_setup():
    return setup_of(load_rig("realistic-bench"))


@cache
def realistic_record(profile, seed=0):
    return record_on(load_rig("realistic-bench"), profile, seed)


def _drive(plant, profile, pole_pairs):
    parts = []
    for seconds, speed_rpm, i_q in [(0.5, *profile[0][1:]), *profile]:
        if parts:
            plant.load.acceleration = max(abs(speed_rpm * RAD_S_PER_RPM - plant.load.target), 1.0)
        plant.load.target = speed_rpm * RAD_S_PER_RPM
        plant.firmware.reference = i_q if isinstance(i_q, complex) else 1j * i_q
        parts.append(plant.advance(round(seconds * plant.sample_rate_hz)).data)
    data, sensors = np.hstack(parts[1:]), plant.state.sensors
    encoder = data[Row.ENCODER_COUNTS].astype(float) * math.tau / sensors.counts_per_turn * pole_pairs
    theta = sensors.direction * (encoder - sensors.encoder_offset * pole_pairs)
    return Take(signals_of(data), encoder, theta, plant.sample_rate_hz)


def three_levels(speed_rpm=60, current_a=2):
    return [(0.7, speed_rpm, level * current_a) for level in (0, 0.5, 1)]


def commissioned(simulation=None, true=MOTOR, injection=INJECTION, current_a=2):
    """From a nameplate that is 20 % off."""
    take = record(three_levels(180 / true.pole_pairs, current_a), simulation, true, injection)
    off = motor(true.pole_pairs, 1.2 * true.resistance_ohm, 0.8 * true.l_d_h, 1.2 * true.l_q_h, 0.8 * true.pm_flux_wb)
    calibration = commission(take.signals, take.encoder, Setup(off, injection, take.sample_rate_hz))
    return Setup(off, injection, take.sample_rate_hz, calibration)


@cache
def paper_setup():
    return commissioned()


def write_capture(path, take, columns=("t", "i_a", "i_b", "i_c", "u_alpha", "u_beta", "theta"), **replaced):
    current, turn = take.signals.current, np.exp(2j * math.pi / 3)
    values = {
        "t": np.arange(len(current)) / take.sample_rate_hz,
        "i_a": current.real,
        "i_b": (current / turn).real,
        "i_c": (current * turn).real,
        "u_alpha": take.signals.voltage.real,
        "u_beta": take.signals.voltage.imag,
        "theta": wrap_angles(take.theta),
    } | replaced
    np.savetxt(
        path, np.column_stack([values[name] for name in columns]), "%.6f", ",", header=",".join(columns), comments=""
    )
    return path
