"""The `[simulation]` table of a rig file. The defaults are the paper's bench: a linear motor, an averaged inverter."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hal.settings import Settings
from sim_backend.faults import Fault

FluxHarmonic = Annotated[float, Field(ge=-0.2, le=0.2)]
InductanceHarmonic = Annotated[float, Field(ge=-0.5, le=0.5)]
Imbalance = Annotated[list[Annotated[float, Field(ge=-0.5, le=1)]], Field(min_length=3, max_length=3)]
#: A sensor's skew is followed to first order, which holds while it is a small part of the PWM period.
MAX_SKEW_PERIODS = 0.1
PhaseOrder = Literal["abc", "acb", "bac", "bca", "cab", "cba"]


class SaturationSettings(Settings):
    """What the rated current does to the incremental inductances. A flux map takes its place."""

    d_axis: float = Field(default=0.0, ge=0, le=0.45)  # the share of L_d that +i_d takes
    q_axis: float = Field(default=0.0, ge=0, le=0.65)  # the share of L_q that i_q takes
    cross: float = Field(default=0.0, ge=0, le=0.3)  # −L_dq under i_q, as a share of the smaller inductance


class HarmonicSettings(Settings):
    """Each is named by its order in the stator frame. A negative size reverses its phase."""

    # Of the magnet's flux.
    flux_5: FluxHarmonic = 0.0
    flux_7: FluxHarmonic = 0.0
    flux_11: FluxHarmonic = 0.0
    flux_13: FluxHarmonic = 0.0
    flux_phases_rad: list[float] = Field(default=[0.0, 0.0, 0.0, 0.0], min_length=4, max_length=4)  # of those four
    # Of the main saliency, (L_d − L_q)/2.
    saliency_4: InductanceHarmonic = 0.0
    saliency_8: InductanceHarmonic = 0.0
    saliency_10: InductanceHarmonic = 0.0
    saliency_14: InductanceHarmonic = 0.0
    inductance_6: InductanceHarmonic = 0.0
    inductance_12: InductanceHarmonic = 0.0
    #: At the rated current, the energy of those six is larger by this share.
    load_growth: float = Field(default=0.0, ge=0, le=10)
    saliency_phase_rad: float = Field(default=0.0, ge=-7, le=7)  # added to 6θ in those six


class TrueMotorSettings(Settings):
    """The motor as it really is. A key that is left out takes the nameplate's value."""

    pole_pairs: int | None = Field(default=None, ge=1, le=100)
    resistance_ohm: float | None = Field(default=None, ge=0, le=1e3)
    l_d_h: float | None = Field(default=None, ge=1e-6, le=2)
    l_q_h: float | None = Field(default=None, ge=1e-6, le=2)
    pm_flux_wb: float | None = Field(default=None, ge=0, le=50)
    flux_map: str | None = None
    #: Saturates the motor by `knee_law`, with its knee at this current.
    saturation_current_a: float | None = Field(default=None, gt=0)
    initial_angle_rad: float | None = None  # electrical; drawn from the seed if left out
    #: The peak current at which `saturation` and `harmonics` are stated; by default the rig's limit.
    rated_current_a: float | None = Field(default=None, ge=1e-3, le=1e4)
    saturation: SaturationSettings = SaturationSettings()
    harmonics: HarmonicSettings = HarmonicSettings()
    eddy_fraction: float = Field(default=0.0, ge=0, le=0.8)  # the share of the inductance lost at high frequency
    eddy_time_constant_s: float = Field(default=3e-4, ge=1e-6, le=1)
    resistance_imbalance: Imbalance = Field(default=[0.0, 0.0, 0.0])  # each phase, as a share of the whole
    inductance_imbalance: Imbalance = Field(default=[0.0, 0.0, 0.0])  # and as a share of the smaller inductance

    @model_validator(mode="after")
    def _one_law(self) -> Self:
        if self.flux_map and self.saturation_current_a:
            raise ValueError("give either flux_map or saturation_current_a, not both")
        return self


class InverterSettings(Settings):
    sample_rate_hz: float = Field(default=5000.0, ge=1000, le=1e6)  # also the PWM frequency
    switching: bool = False  # false: averaged over each period
    dead_time_s: float = Field(default=1e-6, ge=0, le=2e-5)
    dead_time_shape: Literal["atan", "tanh", "linear"] = "atan"  # this and the knee shape the averaged inverter
    dead_time_knee_a: float = Field(default=0.3, gt=0)
    #: Both switches of a switching leg together; by default in proportion to the rated current.
    output_capacitance_f: float | None = Field(default=None, ge=0, le=1e-4)
    device_drop_v: float = Field(default=0.0, ge=0, le=10)
    delay_samples: int = Field(default=1, ge=0, le=7)
    voltage_limit: bool = True
    current_bandwidth_rad_s: float = Field(default=250.0, gt=0, le=1e5)


class SensorSettings(Settings):
    current_noise_a: float = Field(default=0.003, ge=0)  # rms a phase
    current_offset_a: list[float] = Field(default=[0.008, -0.005, 0.002], min_length=3, max_length=3)
    current_gain: list[float] = Field(default=[1.0, 1.0, 1.0], min_length=3, max_length=3)
    current_step_a: float = Field(default=0.002, ge=0)
    current_bandwidth_hz: float = Field(default=0.0, ge=0, le=1e9)  # first order; 0: unlimited
    current_skew_s: list[float] = Field(default=[0.0, 0.0, 0.0], min_length=3, max_length=3)  # positive: sampled late
    current_sensors: Literal[2, 3] = 3  # with two, the drive takes i_c as −i_a − i_b
    current_order: PhaseOrder = "abc"  # the phases that the three sensors are on
    current_clip_a: float = Field(default=0.0, ge=0)  # 0: unlimited
    current_frozen: list[bool] = Field(default=[False] * 3, min_length=3, max_length=3)
    bus_voltage_gain: float = Field(default=1.0, ge=0.01, le=10)
    encoder_counts_per_turn: int = Field(default=2**17, ge=0, le=2**24)  # 0: not quantised
    encoder_offset_rad: float = 0.02  # mechanical
    encoder_direction: Literal[1, -1] = 1
    encoder_eccentricity_rad: float = Field(default=0.0, ge=-0.2, le=0.2)  # mechanical, once a turn
    encoder_ellipticity_rad: float = Field(default=0.0, ge=-0.2, le=0.2)  # twice a turn
    encoder_lag_s: float = Field(default=0.0, ge=0, le=2e-3)
    encoder_play_rad: float = Field(default=0.0, ge=0, le=1)  # mechanical, to either side
    encoder_slip: float = Field(default=0.0, ge=0, le=1)  # the share of the shaft's turning that it loses
    encoder_incremental: bool = False  # it counts from 0 at power-up, until its index has passed


class CableSettings(Settings):
    """From the inverter to the motor."""

    phase_order: PhaseOrder = "abc"  # the motor's phases that the inverter's are wired to
    open_phase: Literal["a", "b", "c"] | None = None
    joint_resistance_ohm: list[Annotated[float, Field(ge=0, le=1e4)]] = Field(
        default=[0.0] * 3, min_length=3, max_length=3
    )
    filter_inductance_h: float = Field(default=0.0, ge=0, le=2)  # of each phase, as is the capacitance
    filter_capacitance_f: float = Field(default=0.0, ge=0, le=1)
    filter_damping: float = Field(
        default=0.1, ge=0, le=1
    )  # the ratio that resistors in series with the capacitors give

    @property
    def resonance_rad_s(self) -> float:
        """Of the filter alone; 0 with none."""
        product = self.filter_inductance_h * self.filter_capacitance_f
        return product**-0.5 if product else 0.0

    @model_validator(mode="after")
    def _whole_filter(self) -> Self:
        if bool(self.filter_inductance_h) != bool(self.filter_capacitance_f):
            raise ValueError("give both filter_inductance_h and filter_capacitance_f, or neither")
        return self


class ShaftSettings(Settings):
    inertia_kg_m2: float = Field(default=0.01, ge=1e-5)  # the test motor and the wheel
    load_inertia_kg_m2: float = Field(default=0.005, ge=1e-5)
    belt_stiffness_nm_per_rad: float = Field(default=8000.0, ge=0)  # 0: rigid
    belt_damping_nm_s_per_rad: float = Field(default=5.0, ge=0)
    viscous_friction_nm_s_per_rad: float = Field(default=0.002, ge=0)
    coulomb_friction_nm: float = Field(default=0.03, ge=0)
    load_torque_limit_nm: float | None = Field(default=None, gt=0)  # by default, enough to hold the test motor
    speed_bandwidth_hz: float = Field(default=100.0, gt=0, le=500)


class BusSettings(Settings):
    """The levels are fractions of the bus voltage."""

    stiff: bool = False  # true: an ideal source that also sinks
    capacitance_f: float = Field(default=470e-6, gt=0)
    source_resistance_ohm: float = Field(default=5.0, gt=0)
    precharge_current_a: float = Field(default=10.0, gt=0)
    chopper: bool = True
    chopper_on: float = Field(default=1.11, gt=1)
    chopper_off: float = Field(default=1.08, gt=1)
    chopper_resistance_ohm: float = Field(default=60.0, gt=0)
    discharge_time_constant_s: float = Field(default=0.3, gt=0)


class PaperControlSettings(Settings):
    """The paper's simulation: the test motor holds the speed itself, sensorless, against a constant torque."""

    load_torque_nm: float = 0.5
    speed_kp: float = Field(default=1.0, ge=0)
    speed_ki: float = Field(default=5.0, ge=0)
    current_kp: float = Field(default=5.0, ge=0)
    current_ki: float = Field(default=5.0, ge=0)
    current_filter_rad_s: float = Field(default=300.0, gt=0)
    speed_filter_rad_s: float = Field(default=0.0, ge=0)  # 0: none, as the paper prints it


class SimulationSettings(Settings):
    motor: TrueMotorSettings = TrueMotorSettings()
    inverter: InverterSettings = InverterSettings()
    sensors: SensorSettings = SensorSettings()
    cable: CableSettings = CableSettings()
    shaft: ShaftSettings = ShaftSettings()
    bus: BusSettings = BusSettings()
    paper_control: PaperControlSettings | None = None
    faults: list[Annotated[Fault, Field(strict=False)]] = Field(default=[], max_length=len(Fault))  # from the start

    @model_validator(mode="after")
    def _within_a_period(self) -> Self:
        period_s = 1 / self.inverter.sample_rate_hz
        if max(map(abs, self.sensors.current_skew_s)) > MAX_SKEW_PERIODS * period_s:
            raise ValueError(f"sensors.current_skew_s may be at most {MAX_SKEW_PERIODS * period_s:g} s at this rate")
        if self.cable.resonance_rad_s * period_s > math.tau:
            raise ValueError("the cable's filter must resonate below inverter.sample_rate_hz")
        if self.inverter.switching and self.inverter.dead_time_s >= period_s / 2:
            raise ValueError(f"inverter.dead_time_s must be less than half the PWM period, {period_s / 2:g} s")
        return self
