"""From a rig and its calibration to the module's configuration."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from app.documents import validate
from app.errors import InputError
from app.estimation.config import EstimatorConfig
from app.firmware.hosted_gradient import hosted_gradient
from app.messages import Message
from app.rigs.plausibility import map_ratio, question_map
from app.rigs.rig import Rig
from estimators.base import Setup
from estimators.calibration import Correction, EncoderAlignment, Wiring
from estimators.gradient import PAPER_BANDWIDTH_RATIOS
from estimators.magnetics import FluxMap, Magnetics, flux_at
from estimators.parameters import Injection
from estimators.vectors import Reals
from hal.devices import AngleObserver, FirmwareIdentity
from hal.encoder import StreamEncoderSettings
from hal.firmware.config import FirmwareConfig
from hal.firmware.contract import CONTRACT_VERSION, CORRECTIONS, HOSTED_ESTIMATOR, MAX_ELECTRICAL_TURNS
from sim_backend.plant import FINE_COUNTS

#: A finer flux map is resampled to this many points on that axis, which takes 10 kB.
MAX_MAP_POINTS = 33
#: The drive's own trips lie this far above the bench's limits, unless the rig file sets them.
CURRENT_MARGIN, VOLTAGE_MARGIN, UNDER_VOLTAGE_MARGIN = 1.5, 1.1, 0.9
#: Until it is measured, an inverter may have this dead time, up to this share of a period, and these devices' drop.
USUAL_DEAD_TIME_S, MOST_DEAD_SHARE, USUAL_DEVICE_DROP_V = 2e-6, 0.035, 1.0
#: A stated or measured voltage error may be exceeded by this ratio.
DROP_MARGIN = 1.3
ABSURD_MAP_RATIO = 100.0


@dataclass(frozen=True, eq=False)
class FirmwareBuild:
    """Raises InputError for a rig that the module cannot serve."""

    estimators: EstimatorConfig
    #: Of the drive that the hashes are for.
    contract: int = CONTRACT_VERSION

    @cached_property
    def identity(self) -> FirmwareIdentity:
        return FirmwareIdentity(self.contract, self.rig_hash, self.calibration_hash)

    @cached_property
    def rig_hash(self) -> int:
        """Of the configuration without a calibration, so that a mismatch can be laid to one or the other."""
        if not self._setup.calibration:
            return self.config.digest(self.contract)
        return replace(self, estimators=replace(self.estimators, setup=replace(self._setup, calibration=None))).rig_hash

    @property
    def calibration_hash(self) -> int | None:
        return self.config.digest(self.contract) if self._setup.calibration else None

    @cached_property
    def trips(self) -> tuple[float, float]:
        """The current and the bus voltage."""
        file = self.estimators.rig.file
        return trip_current_a(self.estimators), file.firmware.trip_voltage_v or VOLTAGE_MARGIN * file.bus_max_v

    @property
    def corrections(self) -> dict[str, float]:
        """What takes a drive that was flashed with any other calibration to this one, but for its flux map."""
        numbers = self.in_this_rig.numbers()
        return {name: numbers[name] for name in CORRECTIONS}

    @property
    def in_this_rig(self) -> FirmwareConfig:
        """A simulated drive has its own bandwidth and delay, which stand in the simulation's table."""
        rig = self.estimators.rig
        if not rig.simulated:
            return self.config
        own = rig.file.simulation.inverter
        return replace(
            self.config, current_bandwidth_rad_s=own.current_bandwidth_rad_s, delay_samples=own.delay_samples
        )

    @cached_property
    def config(self) -> FirmwareConfig:
        setup, rig, motor = self._setup, self.estimators.rig, self._setup.motor
        refuse_absurd_map(self.estimators)
        magnetics = Magnetics(motor.l_d_h, motor.l_q_h, motor.pm_flux_wb, self.flux_map)
        m, encoder, correction = magnetics.record, _encoder(rig), self._correction(0.0)
        aligned = setup.calibration.encoder if setup.calibration else EncoderAlignment()
        wiring, under_v = (
            setup.calibration.wiring if setup.calibration else Wiring(),
            rig.file.firmware.trip_under_voltage_v,
        )
        return FirmwareConfig(
            sample_rate_hz=setup.sample_rate_hz,
            delay_samples=rig.file.firmware.delay_samples,
            current_bandwidth_rad_s=rig.file.firmware.current_bandwidth_rad_s,
            trip_current_a=self.trips[0],
            trip_voltage_v=self.trips[1],
            pole_pairs=motor.pole_pairs,
            turns_per_count=aligned.direction * encoder.direction / encoder.counts_per_turn,
            offset_counts=math.fmod(encoder.offset_counts, encoder.counts_per_turn),
            offset_rad=aligned.offset_rad,
            resistance_ohm=motor.resistance_ohm,
            l_d_h=m.l_d,
            l_q_h=m.l_q,
            pm_flux_wb=m.pm_flux,
            first_i_d_a=m.first_i_d,
            first_i_q_a=m.first_i_q,
            cells_per_i_d=m.per_i_d,
            cells_per_i_q=m.per_i_q,
            flux=magnetics.table if m.mapped else None,
            lag_rad=correction.phase_lag_rad,
            lag_rad_per_hz=(self._correction(1000.0).phase_lag_rad - correction.phase_lag_rad) / 1000,
            l1=correction.l1,
            l2_per_h=correction.l2_per_h,
            l3=correction.l3,
            trip_under_voltage_v=UNDER_VOLTAGE_MARGIN * rig.file.bus_min_v if under_v is None else under_v,
            lock_error_rad=rig.file.limits.lock_error_rad,
            drop_share=drop_share(self.estimators),
            least_inductance_h=least_inductance_h(magnetics),
            sensor_offsets_a=tuple(wiring.sensor_offsets_a),
            sensor_mix=tuple((wiring.sensor_matrix - np.eye(3).ravel()).tolist()),
            swap_phases=float(wiring.swap_phases),
            **_tuning(self.estimators.settings[HOSTED_ESTIMATOR]),
        )

    @cached_property
    def flux_map(self) -> FluxMap | None:
        """The estimators' map without its harmonics."""
        magnetics, most_a = self._setup.magnetics(), self.trips[0]
        m = magnetics.record
        if not m.mapped:
            return None
        i_d = _axis(m.first_i_d, m.per_i_d, magnetics.table.shape[0] - 2, most_a)
        i_q = _axis(m.first_i_q, m.per_i_q, magnetics.table.shape[1] - 2, most_a)
        return FluxMap(i_d, i_q, np.array([[flux_at(m, magnetics.table, complex(d, q))[0] for q in i_q] for d in i_d]))

    def observer(self, frequency_hz: float, amplitude_v: float) -> AngleObserver:
        """The hosted estimator in Python, with just what the drive knows."""
        injection = Injection(frequency_hz=frequency_hz, amplitude_v=amplitude_v)
        setup = Setup(self._setup.motor, injection, self._setup.sample_rate_hz, flux_map=self.flux_map)
        return hosted_gradient(setup, self.estimators.settings[HOSTED_ESTIMATOR], self._correction(frequency_hz))

    @property
    def _setup(self) -> Setup:
        return self.estimators.setup

    def _correction(self, frequency_hz: float) -> Correction:
        setup = self._setup
        if setup.calibration:
            return setup.calibration.correction(HOSTED_ESTIMATOR, frequency_hz)
        return Correction(phase_lag_rad=2 * np.pi * frequency_hz * setup.assumed_delay_samples / setup.sample_rate_hz)


def refuse_absurd_map(config: EstimatorConfig) -> None:
    """The current loop's gain follows the map."""
    rig, flux_map = config.rig, config.setup.trusted_map
    if flux_map and not 1 / ABSURD_MAP_RATIO < map_ratio(rig.file.motor, flux_map) < ABSURD_MAP_RATIO:
        raise InputError(Message(f"{rig.source}: ", question_map(rig.file.motor, flux_map)[0]))


def trip_current_a(config: EstimatorConfig) -> float:
    """As the sensors read it, so it is lower where they are suspected of reading low."""
    file = config.rig.file
    return (file.firmware.trip_current_a or CURRENT_MARGIN * file.limits.current_a) * config.sensor_scale


def drop_share(config: EstimatorConfig) -> float:
    """The longest that the vector of the inverter's voltage error can be, as a share of the bus voltage."""
    file, calibration, rate_hz = config.rig.file, config.setup.calibration, config.setup.sample_rate_hz
    bus_v, stated_s = file.bus.voltage_v, file.firmware.dead_time_s
    if calibration and calibration.drive and calibration.conditions.source != "capture":
        then = calibration.conditions
        # Dead time's part follows the bus voltage, and the devices' part does not.
        measured = calibration.drive.drop_at_most_v(then.peak_current_a) / min(then.bus_voltage_v or bus_v, bus_v)
        return 4 / 3 * DROP_MARGIN * measured + 0.001
    dead = min(USUAL_DEAD_TIME_S * rate_hz, MOST_DEAD_SHARE) if stated_s is None else DROP_MARGIN * stated_s * rate_hz
    if config.rig.simulated:  # a drive knows the dead time that it is set to
        dead = max(dead, DROP_MARGIN * file.simulation.inverter.dead_time_s * rate_hz)
    return 4 / 3 * (dead + USUAL_DEVICE_DROP_V / bus_v)


def least_inductance_h(magnetics: Magnetics) -> float:
    """Incremental, of either axis. A map's last few corners, which a fit may have only guessed, do not count."""
    m, flux = magnetics.record, magnetics.table[1:-1, 1:-1]
    at_zero = float(min(m.l_d, m.l_q))
    if not m.mapped:
        return at_zero
    slopes = np.diff(flux.real, axis=0) * m.per_i_d, np.diff(flux.imag, axis=1) * m.per_i_q
    return float(np.clip(min(np.percentile(slope, 10) for slope in slopes), 0.1 * at_zero, at_zero))


def _axis(first: float, per_ampere: float, points: int, most_a: float) -> Reals:
    """A map that has to be resampled is also cut to the currents that the drive allows."""
    last = first + (points - 1) / per_ampere
    if points > MAX_MAP_POINTS and max(first, -most_a) < min(last, most_a):
        first, last = max(first, -most_a), min(last, most_a)
    return np.linspace(first, last, min(points, MAX_MAP_POINTS))


def _tuning(settings: Any) -> dict[str, Any]:
    values = {"pll_kp": settings.pll_kp, "pll_ki": settings.pll_ki}
    for axis, ratio in zip(("alpha", "beta"), PAPER_BANDWIDTH_RATIOS, strict=True):
        bandwidth = getattr(settings, f"bandwidth_{axis}_rad_s") or 0.0
        gamma = 0.0 if bandwidth else getattr(settings, f"gamma_{axis}") or settings.gamma or 0.0
        values |= {f"{axis}_bandwidth_rad_s": bandwidth, f"{axis}_gamma": gamma}
        values[f"{axis}_bandwidth_ratio"] = 0.0 if bandwidth or gamma else ratio
    return values


def _encoder(rig: Rig) -> StreamEncoderSettings:
    if rig.file.devices is None:
        return StreamEncoderSettings(counts_per_turn=rig.file.simulation.sensors.encoder_counts_per_turn or FINE_COUNTS)
    table = dict(rig.file.devices.get("encoder", {}))
    if table.pop("driver", "stream") != "stream":
        raise InputError(f'{rig.source}: the firmware reads the encoder, so it needs devices.encoder.driver = "stream"')
    encoder = validate(StreamEncoderSettings, table, rig.source, "devices.encoder.")
    turns, rest = divmod(encoder.wrap_counts or 0, encoder.counts_per_turn)
    most = MAX_ELECTRICAL_TURNS // rig.file.motor.pole_pairs
    if rest or turns >= most:
        raise InputError(
            f"{rig.source}: the firmware needs counts that wrap by whole turns, fewer than {most}: have the drive wrap"
            " them once a turn, and remove devices.encoder.wrap_counts"
        )
    return encoder
