"""The simulated rig as one object: built from its settings, advanced in samples, and broken on request."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from estimators.parameters import Motor
from estimators.waveforms import DEFAULT_WAVEFORM, WAVEFORMS
from hal.firmware.config import FirmwareConfig
from hal.samples import Row, SampleBlock
from ipmsm_kernels import assign, cell, new_record
from sim_backend import bridge, firmware, machine, stepping, wiring
from sim_backend.faults import Fault
from sim_backend.flux_tables import FluxGrid
from sim_backend.settings import SimulationSettings
from sim_backend.true_motor import TrueMotor

NOISE_ROWS = 1 << 13
MAX_SUBSTEP_S = 1e-4
#: A filter's resonance turns by at most this in a substep, rad.
MAX_RESONANCE_STEP = 0.25
ROWS = len(Row)
#: The counts of a turn that a drive reads from an encoder that the plant does not quantise.
FINE_COUNTS = 1 << 22
#: A leg's output capacitance grows with its chips' area, and so with the current that it is built for.
CAPACITANCE_F_PER_A = 1e-10
#: The devices' drop changes sign over at least this share of the rated current.
DROP_KNEE = 0.005


@dataclass(frozen=True)
class PlantDesign:
    """All that a plant is built from. `nameplate` fills in what `settings.motor` leaves out."""

    settings: SimulationSettings
    nameplate: Motor
    bus_voltage_v: float = 521.0
    rated_current_a: float = 10.0
    flux_map: FluxGrid | None = None  # the true motor's


class Plant:
    """The same design, seed and commands at the same samples give the same samples, however they are read.

    Not thread-safe. `state` is the truth, for tests and emulators; no estimator may see it.
    """

    def __init__(self, design: PlantDesign, seed: int = 0) -> None:
        self.design = design
        settings = design.settings
        self.sample_rate_hz = settings.inverter.sample_rate_hz
        self.faults: set[Fault] = set(settings.faults)
        self._random = np.random.default_rng(seed)
        self._noise = np.zeros((NOISE_ROWS, 3))
        self.sample = 0
        step = 1 / self.sample_rate_hz
        self._substeps = max(2, math.ceil(step / MAX_SUBSTEP_S - 1e-9))
        self.state = new_record(stepping.RIG, step=step, substeps=self._substeps)
        self.state.load_trip_voltage = 1.5 * design.bus_voltage_v
        #: What the drive reads in a turn of the encoder, and for each count in the samples.
        self.counts_per_turn = settings.sensors.encoder_counts_per_turn or FINE_COUNTS
        self.count_scale = 1 if settings.sensors.encoder_counts_per_turn else FINE_COUNTS
        self._cell = cell(self.state)
        # Views of what is read in every block: each look into `state` takes microseconds.
        self._trips = self._cell["firmware"]["tripped"], self._cell["load_tripped"]
        self._bus = self._cell["link"]["voltage"], self._cell["link"]["source_current"]
        self._load_speed = self._cell["shaft"]["load_speed"]
        self._awaits_index = self._cell["firmware"]["awaits_index"]
        self.firmware, self.load, self.link = self.state.firmware, self.state.load, self.state.link
        rated_a = settings.motor.rated_current_a or design.rated_current_a
        self.motor = TrueMotor(self.state.machine, settings.motor, design.nameplate, design.flux_map, rated_a)
        self._tables = self.motor.table, self.motor.energy
        self._place_rotor()
        self._build_bridge()
        self._build_drive()
        self._build_shaft(self.motor.peak_torque_nm(design.rated_current_a))
        self._build_link()
        self._apply_faults()

    @property
    def time_s(self) -> float:
        return self.sample / self.sample_rate_hz

    @property
    def energised(self) -> bool:
        """Whether an inverter is switching or the supply is on. The capacitor may still hold charge."""
        return bool(self.firmware.enabled or self.load.enabled or self.link.on)

    @property
    def inverter_trip(self) -> int:
        """Which of the drive's own protections has tripped, if any."""
        return int(self._trips[0].item(0))

    @property
    def awaits_index(self) -> bool:
        return bool(self._awaits_index.item(0))

    @property
    def peak_current_a(self) -> float:
        """The true current's greatest since the start, whatever the sensors have read."""
        return math.sqrt(self.state.peak_current_squared)

    @property
    def load_tripped(self) -> bool:
        return bool(self._trips[1].item(0))

    @property
    def load_speed_mech(self) -> float:
        return float(self._load_speed.item(0))

    @property
    def bus_reading(self) -> tuple[float, float]:
        """The bus voltage and the supply's current."""
        return float(self._bus[0].item(0)), float(self._bus[1].item(0))

    def advance(self, samples: int) -> SampleBlock:
        data, first, done = np.empty((ROWS, samples), np.float32), self.sample, 0
        while done < samples:
            used = self.sample % NOISE_ROWS
            if used == 0:
                self._random.standard_normal(out=self._noise)
            count = min(samples - done, NOISE_ROWS - used)
            stepping.run_samples(self._cell, *self._tables, self._drive_table, self._noise, data, done, done + count)
            done, self.sample = done + count, self.sample + count
        if self.faults and Fault.NAN in self.faults:
            data[Row.I_B] = np.nan
        return SampleBlock(first, data)

    def flash(self, config: FirmwareConfig, guarded: bool = True) -> None:
        """All that the drive knows. Unless `guarded`, it trips only on over-current and over-voltage."""
        self._flashed, self.firmware.guarded = config, guarded
        self.correct({})

    def correct(self, values: Mapping[str, float]) -> None:
        """As `Inverter.set_corrections`."""
        f = self.firmware
        self._drive_table = firmware.configure(f, self._flashed.corrected(values), self.count_scale)
        self.set_injection(f.carrier_v, f.carrier_hz or self.sample_rate_hz / 10)

    def set_injection(self, amplitude_v: float, frequency_hz: float) -> None:
        firmware.set_injection(self.firmware, amplitude_v, frequency_hz, self.sample_rate_hz)

    def set_waveform(self, name: str) -> None:
        amplitude_v, frequency_hz = self.firmware.carrier_v, self.firmware.carrier_hz or self.sample_rate_hz / 10
        firmware.set_waveform(self.firmware, WAVEFORMS[name])
        self.set_injection(amplitude_v, frequency_hz)

    def inject(self, fault: Fault) -> None:
        self.faults.add(fault)
        self._apply_faults()

    def clear_faults(self) -> None:
        """But for those that the rig was built with."""
        self.faults.intersection_update(self.design.settings.faults)
        self._apply_faults()

    def _apply_faults(self) -> None:
        s, faults = self.state, self.faults
        s.bridge.leg_error = 0.25 * self.design.bus_voltage_v if Fault.OVER_CURRENT in faults else 0.0
        s.load.runaway = Fault.OVERSPEED in faults
        surge = 1.35 if Fault.BUS_OVER_VOLTAGE in faults else 1.0
        s.link.source_factor = 0.5 if Fault.BUS_UNDER_VOLTAGE in faults else surge
        chopper_keeps_up = Fault.CHOPPER_FAILURE not in faults and Fault.BUS_OVER_VOLTAGE not in faults
        s.link.chopper_works = self.design.settings.bus.chopper and chopper_keeps_up
        s.sensors.frozen = Fault.ENCODER_FROZEN in faults
        s.sensors.jump = 0.3 if Fault.ENCODER_JUMP in faults else 0.0
        s.shaft.grip = 0.0 if Fault.BELT_SLIP in faults else math.inf
        sensors, cable = wiring.with_faults(self.design.settings, faults, self.motor, self.design.rated_current_a)
        wiring.connect_sensors(s.sensors, sensors)
        wiring.connect_cable(s.cable, self.motor, cable, self.sample_rate_hz)
        s.substeps = max(self._substeps, math.ceil(cable.resonance_rad_s * s.step / MAX_RESONANCE_STEP))

    def _place_rotor(self) -> None:
        drawn, given = self._random.uniform(0, math.tau), self.design.settings.motor.initial_angle_rad
        theta = drawn if given is None else given % math.tau
        machine.open_machine(self.state.machine, *self._tables, complex(math.cos(theta), math.sin(theta)))
        self.state.shaft.angle = self.state.sensors.shaft_angle = theta / self.state.machine.pole_pairs

    def _build_bridge(self) -> None:
        given, motor = self.design.settings.inverter, self.motor
        capacitance = given.output_capacitance_f
        # Any sharper, and the drop would throw the current back and forth across zero from step to step.
        stable_knee_a = given.device_drop_v * self.state.step / self.state.substeps / motor.least_inductance_h
        assign(
            self.state.bridge,
            switching=given.switching,
            dead_time=given.dead_time_s,
            dead_fraction=given.dead_time_s * self.sample_rate_hz,
            per_knee=1 / given.dead_time_knee_a,
            shape=bridge.SHAPES.index(given.dead_time_shape),
            capacitance=CAPACITANCE_F_PER_A * motor.rated_a if capacitance is None else capacitance,
            drop=given.device_drop_v,
            per_drop_knee=1 / max(DROP_KNEE * motor.rated_a, stable_knee_a),
        )

    def _build_drive(self) -> None:
        """Until it is flashed it has the nameplate, and takes the encoder as it counts."""
        inverter, paper = self.design.settings.inverter, self.design.settings.paper_control
        assign(self.firmware, delay=inverter.delay_samples, limited=inverter.voltage_limit)
        unflashed = FirmwareConfig(
            sample_rate_hz=self.sample_rate_hz,
            delay_samples=inverter.delay_samples,
            current_bandwidth_rad_s=inverter.current_bandwidth_rad_s,
            trip_current_a=3 * self.design.rated_current_a,
            trip_voltage_v=1.5 * self.design.bus_voltage_v,
            turns_per_count=1 / self.counts_per_turn,
            offset_counts=0.0,
            offset_rad=0.0,
            **self.design.nameplate.model_dump(),
        )
        self.flash(unflashed, guarded=False)
        self.set_waveform(DEFAULT_WAVEFORM)
        if paper:
            assign(self.firmware, **paper.model_dump(include={"speed_kp", "speed_ki", "current_kp", "current_ki"}))
            smoothing = -math.expm1(-paper.current_filter_rad_s / self.sample_rate_hz)
            assign(self.firmware, paper_scheme=1, feedback_smoothing=smoothing)
            self.firmware.speed_smoothing = -math.expm1(-paper.speed_filter_rad_s / self.sample_rate_hz) or 1.0
            self.state.constant_load_torque = paper.load_torque_nm

    def _build_shaft(self, peak_torque_nm: float) -> None:
        given = self.design.settings.shaft
        assign(
            self.state.shaft,
            per_inertia=1 / given.inertia_kg_m2,
            per_load_inertia=1 / given.load_inertia_kg_m2,
            stiffness=given.belt_stiffness_nm_per_rad,
            rigid=given.belt_stiffness_nm_per_rad == 0,
            damping=given.belt_damping_nm_s_per_rad,
            viscous=given.viscous_friction_nm_s_per_rad,
            coulomb=given.coulomb_friction_nm,
        )
        bandwidth = math.tau * given.speed_bandwidth_hz
        # Seen through the belt the load motor is light, which caps the gain that a step can bear.
        stable = given.load_inertia_kg_m2 * self.sample_rate_hz * self.state.substeps
        kp = min(bandwidth * (given.inertia_kg_m2 + given.load_inertia_kg_m2), stable)
        enough = max(10.0, 1.5 * peak_torque_nm)
        assign(self.load, kp=kp, ki=kp * bandwidth / 5, torque_limit=given.load_torque_limit_nm or enough)

    def _build_link(self) -> None:
        given, volts = self.design.settings.bus, self.design.bus_voltage_v
        assign(
            self.link,
            source_v=volts,
            stiff=given.stiff,
            per_capacitance=1 / given.capacitance_f,
            source_resistance=given.source_resistance_ohm,
            precharge_current=given.precharge_current_a,
            chopper_on_v=given.chopper_on * volts,
            chopper_off_v=given.chopper_off * volts,
            chopper_conductance=1 / given.chopper_resistance_ohm,
            discharge_rate=1 / given.discharge_time_constant_s,
        )
