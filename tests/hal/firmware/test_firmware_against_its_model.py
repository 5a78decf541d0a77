"""The C module closes the loop on the realistic plant, while the simulator's model follows on the same samples."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

from app.bench.backend import build_plant
from app.rigs.rig import load_rig
from estimators.calibration import Calibration, Conditions, Correction, EncoderAlignment
from estimators.parameters import Injection
from estimators.vectors import RAD_S_PER_RPM, clarke, wrap_angles
from estimators.waveforms import WAVEFORMS
from hal.firmware.contract import WAVEFORM_CODES, AngleSource, FaultCode
from hal.samples import Row
from ipmsm_kernels import assign, new_record
from sim_backend import firmware
from sim_backend.emulators import drive_firmware as wire
from sim_backend.emulators.drive_firmware import Platform
from tests.first_day import SENSOR_FAULTS
from tests.hal.firmware.compiled import SPEED, SWITCHING, THETA, VALID, CompiledFirmware

CHARGING_SAMPLES = 1000
RIGS = {
    "constant": {},
    "mapped": {"motor.saturation_current_a": 12, "estimators.gradient.gamma_alpha": 300},
    "many poles": {"motor.pole_pairs": 7, "estimators.gradient.bandwidth_beta_rad_s": 900},
}


@dataclass
class Differences:
    voltage_v: float = 0.0
    frame_rad: float = 0.0
    estimate_rad: float = 0.0
    estimate_rad_s: float = 0.0
    valid_samples: int = 0


def made_up_calibration(rig):
    """Every correction is in play, and none comes from a fit, so that these tests stand alone."""
    injection = Injection(frequency_hz=400, amplitude_v=20)
    return Calibration(
        motor=rig.file.motor.nameplate(),
        conditions=Conditions(injection=injection, sample_rate_hz=5000, peak_current_a=5, speed_rpm=60),
        encoder=EncoderAlignment(offset_rad=0.02 * rig.file.motor.pole_pairs),
        corrections={"gradient": Correction(phase_lag_rad=0.7, l1=0.97, l2_per_h=4, l3=0.9)},
    )


class Pair:
    def __init__(self, flashed, name, bus_v=521.0):
        rig = load_rig("realistic-bench", RIGS[name] | {"firmware.trip_under_voltage_v": 0})
        self.build, library = flashed(f"realistic {name}", rig, made_up_calibration(rig))
        self.plant, self.config = (
            build_plant(load_rig("realistic-bench", {"motor.pole_pairs": rig.file.motor.pole_pairs})),
            self.build.config,
        )
        self.plant.link.source_v, self.plant.link.on = bus_v, 1
        self.plant.advance(CHARGING_SAMPLES)
        self.plant.load.enabled, self.plant.load.acceleration = 1, 60.0
        self.drive, self.apart, self.observer = CompiledFirmware(self.plant, library), Differences(), None
        self.model = new_record(firmware.FIRMWARE, delay=1, limited=1, guarded=1)
        self.table = firmware.configure(self.model, self.config)
        self.drive.set_field(wire.WATCHDOG_S, 3)
        self.drive.set_field(wire.HEARTBEAT, 1)

    def inject(self, name, volts, hz, anew=True):
        for field, value in (
            (wire.WAVEFORM, WAVEFORM_CODES.index(name)),
            (wire.INJECTION_V, volts),
            (wire.INJECTION_HZ, hz),
        ):
            self.drive.set_field(field, value)
        if anew:
            firmware.set_waveform(self.model, WAVEFORMS[name])
        firmware.set_injection(self.model, volts, hz, self.config.sample_rate_hz)

    def start(self):
        self.run(0.03)
        self.drive.enter(Platform.CONTROL)
        self.model.enabled = 1

    def aim(self, current, rpm):
        self.drive.set_field(wire.I_D, current.real)
        self.drive.set_field(wire.I_Q, current.imag)
        self.model.reference, self.plant.load.target = current, rpm * RAD_S_PER_RPM

    def choose(self, source, angle=0.0):
        f, self.observer = self.model, None
        self.drive.set_field(wire.FIXED_ANGLE, angle)
        self.drive.set_field(wire.ANGLE_SOURCE, source)
        if source == AngleSource.ESTIMATE:
            self.observer = self.build.observer(f.carrier_hz, f.carrier_v)
        elif source == AngleSource.FIXED:
            assign(f, integral=f.integral * np.exp(1j * (f.theta - angle)), source=firmware.FIXED, observed_theta=angle)
        else:
            f.source = firmware.FROM_ENCODER

    def run(self, seconds):
        """Returns the stream."""
        return np.hstack([self._sample() for _ in range(round(seconds * self.config.sample_rate_hz))])

    def _sample(self):
        f, apart, step = self.model, self.apart, 1 / self.config.sample_rate_hz
        block = self.drive.run(1)[0]
        s = block.data[:, 0].tolist()
        firmware.choose_angle(f, s[Row.ENCODER_COUNTS], 0, step)
        command = firmware.command_voltage(f, self.table, tuple(s[:3]), s[Row.U_DC], step)
        assert f.tripped == self.drive.fault_code
        firmware.delay_command(f, command)
        gates = self.plant.firmware["pending"][self.plant.firmware["head"]]
        apart.voltage_v = max(apart.voltage_v, abs(command - complex(*s[3:5])), abs(command - gates))
        apart.frame_rad = max(apart.frame_rad, abs(math.remainder(f["theta"] - s[Row.THETA_CONTROL], math.tau)))
        if self.observer:
            theta, speed, valid = self.observer.observe(block)
            assert valid == self.drive.io[VALID]
            if valid:
                assign(f, observed_theta=theta, observed_speed=speed, source=firmware.FROM_OBSERVER)
                apart.estimate_rad = max(apart.estimate_rad, abs(math.remainder(theta - self.drive.io[THETA], math.pi)))
                apart.estimate_rad_s = max(apart.estimate_rad_s, abs(speed - self.drive.io[SPEED]))
                apart.valid_samples += 1
        return block.data


def mean_current(stream):
    vector = clarke(*np.eye(3)[0]) * stream[0] + clarke(*np.eye(3)[1]) * stream[1] + clarke(*np.eye(3)[2]) * stream[2]
    return np.mean(vector * np.exp(-1j * stream[Row.THETA_CONTROL]))


def test_the_module_has_every_waveform():
    assert set(WAVEFORM_CODES) == set(WAVEFORMS)


@pytest.mark.parametrize(
    ("rig", "waveform", "hz"),
    [
        ("constant", "alpha-sine", 400),
        ("mapped", "rotating", 625),
        ("constant", "d-sine", 1250),
        ("mapped", "d-square", 2500),
        ("constant", "d-square", 1000),
        ("mapped", "none", 400),
    ],
)
def test_each_waveform_matches_through_steps_of_current_and_frequency(flashed, rig, waveform, hz):
    pair = Pair(flashed, rig)
    pair.inject(waveform, 10, hz)
    pair.start()
    pair.aim(-1 + 5j, 100)
    pair.run(0.08)
    pair.inject(waveform, 6, hz / 2, anew=False)
    pair.aim(2 - 3j, 100)
    assert mean_current(pair.run(0.12)[:, -200:]) == pytest.approx(2 - 3j, abs=0.15)
    assert pair.apart.voltage_v < 1e-3 and pair.apart.frame_rad < 1e-5


def test_the_voltage_limit_matches_and_does_not_wind_up(flashed):
    pair = Pair(flashed, "constant", bus_v=12.0)
    pair.inject("alpha-sine", 3, 400)
    pair.start()
    pair.aim(12j, 0)
    stream = pair.run(0.1)
    assert (np.hypot(*stream[3:5]) / stream[Row.U_DC]).max() == pytest.approx(3**-0.5, rel=1e-5)
    pair.aim(1j, 0)
    assert mean_current(pair.run(0.06)[:, -100:]) == pytest.approx(1j, abs=0.15)
    assert pair.apart.voltage_v < 1e-3


@pytest.mark.parametrize("rig", RIGS)
def test_the_estimator_and_every_hand_over_match(flashed, rig):
    pair = Pair(flashed, rig)
    pair.inject("alpha-sine", 20, 400)
    pair.start()
    pair.aim(3j, 0)
    pair.run(0.05)
    pair.choose(AngleSource.FIXED, float(np.float32(wrap_angles(pair.model.theta + 0.2))))
    pair.run(0.02)
    pair.choose(AngleSource.ENCODER)
    pair.aim(3j, 20)
    stream = [pair.run(0.1)]
    pair.choose(AngleSource.ESTIMATE)
    stream.append(pair.run(0.15))
    pair.aim(3j, -20)
    stream.append(pair.run(0.2))
    pair.choose(AngleSource.ENCODER)
    stream.append(pair.run(0.05))
    apart = pair.apart
    rounding = 1e-3 if rig == "mapped" else 1e-5  # an inductance is a small difference between a map's fluxes
    assert apart.valid_samples > 1500 and apart.voltage_v < 5e-3
    assert max(apart.estimate_rad, apart.frame_rad, apart.estimate_rad_s / 100) < rounding
    assert np.abs(wrap_angles(np.diff(np.hstack(stream)[Row.THETA_CONTROL]))).max() < 0.01  # it never jumps


@pytest.mark.parametrize("rig", ["constant", "mapped"])
@pytest.mark.parametrize("fault", SENSOR_FAULTS)
def test_both_trip_in_the_same_sample_on_a_broken_sensor(flashed, request, rig, fault):
    if (rig, fault) == ("constant", "current_sensors_misscaled"):
        limit = "saturation that the drive does not know hides the weak response: 1.52 times the trip level"
        request.applymarker(pytest.mark.xfail(reason=limit, strict=True))
    pair = Pair(flashed, rig)
    pair.inject("alpha-sine", 10, 400)
    pair.start()
    pair.aim(2j, 100)
    pair.run(0.05)
    pair.plant.inject(fault)
    pair.aim(9j, 100)
    pair.run(0.12)
    assert pair.drive.fault_code in (FaultCode.CURRENT_SUM, FaultCode.CURRENT_MISMATCH)
    assert pair.plant.peak_current_a < 1.5 * pair.config.trip_current_a


def sensorless(flashed):
    pair = Pair(flashed, "constant")
    pair.inject("alpha-sine", 20, 400)
    pair.start()
    pair.aim(1j, 30)
    pair.drive.set_field(wire.ANGLE_SOURCE, AngleSource.ESTIMATE)
    pair.drive.run(1000)
    assert pair.drive.io[VALID]
    return pair


def from_the_encoder_rad(pair, stream):
    c = pair.config
    encoder = math.tau * c.pole_pairs * c.turns_per_count * stream[Row.ENCODER_COUNTS] - c.offset_rad
    return np.abs(wrap_angles(stream[Row.THETA_CONTROL] - encoder.astype(float)))


@pytest.mark.parametrize("i_d", [0, math.nan])
def test_a_start_inherits_no_angle_from_the_estimate_before_the_stop(flashed, i_d):
    pair = sensorless(flashed)
    pair.drive.set_field(wire.I_D, i_d)
    pair.drive.enter(Platform.IDLE)
    pair.drive.run(2)
    pair.drive.set_field(wire.I_D, 0)
    pair.drive.enter(Platform.CONTROL)
    assert from_the_encoder_rad(pair, pair.drive.run(20)[0].data).max() < 1e-5 and pair.drive.io[SWITCHING]


def test_a_new_frequency_is_bridged_on_the_encoder(flashed):
    pair = sensorless(flashed)
    pair.drive.set_field(wire.INJECTION_HZ, 500)
    stream = pair.drive.run(1000)[0].data
    assert pair.drive.io[SWITCHING] and pair.drive.io[VALID] and from_the_encoder_rad(pair, stream).max() < 0.3
    assert np.abs(wrap_angles(np.diff(stream[Row.THETA_CONTROL].astype(float)))).max() < 0.01


def test_it_is_blind_for_no_longer_than_15_ms(flashed):
    pair = sensorless(flashed)
    pair.drive.set_field(wire.INJECTION_V, 0)
    blind = 0
    while pair.drive.io[SWITCHING] and blind < 1000:
        pair.drive.run(1)
        blind = 0 if pair.drive.io[VALID] else blind + 1
    assert pair.drive.fault_code == FaultCode.NO_ESTIMATE and blind == pytest.approx(75, abs=2)


@pytest.mark.parametrize("apart_rad", [1.0, math.pi])
def test_it_trips_by_itself_on_loss_of_lock(flashed, apart_rad):
    """Half a turn is the worst case, in which the torque reverses, though the estimate looks as good as ever."""
    pair = sensorless(flashed)
    pair.plant.state.sensors.encoder_offset += apart_rad / pair.config.pole_pairs
    pair.drive.run(2)
    assert pair.drive.fault_code == FaultCode.LOST_LOCK and not pair.drive.io[SWITCHING]
