"""The `[simulation]` table of a rig file. The defaults are the paper's bench with every imperfection on."""

from typing import Literal, Self

from pydantic import Field, model_validator

from hal.settings import Settings


class TrueMotorSettings(Settings):
    """The motor as it really is. A key that is left out takes the nameplate's value."""

    pole_pairs: int | None = Field(default=None, ge=1, le=100)
    resistance_ohm: float | None = Field(default=None, ge=0, le=1e3)
    l_d_h: float | None = Field(default=None, ge=1e-6, le=2)
    l_q_h: float | None = Field(default=None, ge=1e-6, le=2)
    pm_flux_wb: float | None = Field(default=None, gt=0, le=50)
    flux_map: str | None = None
    #: Saturates the motor by `FluxMap.from_law`, with its knee at this current.
    saturation_current_a: float | None = Field(default=None, gt=0)
    initial_angle_rad: float | None = None  # electrical; drawn from the seed if left out

    @model_validator(mode="after")
    def _one_law(self) -> Self:
        if self.flux_map and self.saturation_current_a:
            raise ValueError("give either flux_map or saturation_current_a, not both")
        return self


class InverterSettings(Settings):
    sample_rate_hz: float = Field(default=5000.0, ge=1000, le=1e6)  # also the PWM frequency
    dead_time_s: float = Field(default=1e-6, ge=0, le=2e-5)
    dead_time_shape: Literal["atan", "tanh", "linear"] = "atan"
    dead_time_knee_a: float = Field(default=0.3, gt=0)
    delay_samples: int = Field(default=1, ge=0, le=7)
    voltage_limit: bool = True
    current_bandwidth_rad_s: float = Field(default=250.0, gt=0, le=1e5)


class SensorSettings(Settings):
    current_noise_a: float = Field(default=0.003, ge=0)  # rms a phase
    current_offset_a: list[float] = Field(default=[0.008, -0.005, 0.002], min_length=3, max_length=3)
    current_gain: list[float] = Field(default=[1.0, 1.0, 1.0], min_length=3, max_length=3)
    current_step_a: float = Field(default=0.002, ge=0)
    encoder_counts_per_turn: int = Field(default=2**17, ge=0, le=2**24)  # 0: not quantised
    encoder_offset_rad: float = 0.02  # mechanical
    encoder_direction: Literal[1, -1] = 1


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
    shaft: ShaftSettings = ShaftSettings()
    bus: BusSettings = BusSettings()
    paper_control: PaperControlSettings | None = None
