"""The tables of a rig file."""

from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from app.messages import Key, Message
from app.rigs.estimator_table import ENCODER as ENCODER
from app.rigs.estimator_table import EstimatorsTable
from app.rigs.ratings import LEAST_SALIENCY, Ratings
from estimators.parameters import Injection, Motor
from hal.settings import Settings
from sim_backend.settings import SimulationSettings

RIG_FORMAT_VERSION = 1


def motor_key(name: str) -> Key:
    """For a message in which `[motor]` goes without saying."""
    return Key(f"motor.{name}", name)


class MotorTable(Motor):
    """The nameplate, and the flux map that the estimators use."""

    flux_map: str | None = None
    #: Instead of a file: `FluxMap.from_law`, with its knee at this current.
    saturation_current_a: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _one_law(self) -> Self:
        if self.flux_map and self.saturation_current_a:
            raise ValueError(
                Message("give either ", motor_key("flux_map"), " or ", motor_key("saturation_current_a"), ", not both")
            )
        return self

    def nameplate(self) -> Motor:
        return Motor(**self.model_dump(include=set(Motor.model_fields)))


class InjectionTable(Injection):
    #: The amplitude falls from full at half this speed to none at this speed.
    fade_out_rpm: float | None = Field(default=None, gt=0)


class BusTable(Settings):
    voltage_v: float = Field(default=521.0, ge=5, le=2000)


class Limits(Settings):
    """Passing one trips the bench."""

    current_a: float = Field(default=10.0, gt=0, le=1e4)  # peak of the current vector
    speed_rpm: float = Field(default=1500.0, gt=0, le=1e5)
    acceleration_rpm_s: float = Field(default=2000.0, gt=0, le=1e6)
    injection_v: float | None = Field(default=None, gt=0)  # by default a quarter of the bus voltage
    bus_min_v: float | None = Field(default=None, ge=0)  # by default 80 % of the bus voltage
    bus_max_v: float | None = Field(default=None, gt=0)  # by default 125 %
    slip_rpm: float = Field(default=10.0, gt=0)  # between the encoder and the load drive, beyond 5 %
    lock_error_rad: float = Field(default=0.7, gt=0, le=3)  # between the encoder and an estimator in control
    gap_s: float = Field(default=0.05, ge=0, le=1)  # the most samples that may be lost in one second
    stall_s: float = Field(default=0.25, ge=0.03, le=2)  # the longest silence of the stream


class CommissioningTable(Settings):
    automatic: bool = True  # a simulated rig without a calibration commissions itself
    speed_rpm: float | None = Field(default=None, gt=0)  # by default it follows the carrier and the motor
    current_a: float | None = Field(default=None, gt=0)  # the highest; by default all that the limit leaves
    polarity_current_a: float | None = Field(default=None, ge=0)  # by default half the limit; 0: no test
    trust_current_sensors: bool = False  # true: where the two disagree, the nameplate is what is wrong


class BenchTable(Settings):
    """How the bench and the built-in sequences fit the motor. `app.rigs.sizing` fills in what is left out."""

    sized_for: Literal["paper", "motor"] | None = None
    #: The built-in sequences' speeds and currents are the paper's times these.
    speed_scale: float = Field(default=1.0, gt=0, le=1e4)
    current_scale: float = Field(default=1.0, gt=0, le=1e4)


class FirmwareTable(Settings):
    """For `ipmsm-bench firmware`."""

    trip_current_a: float | None = Field(default=None, gt=0, le=1e5)  # by default 150 % of limits.current_a
    trip_voltage_v: float | None = Field(default=None, gt=0, le=1e4)  # by default 110 % of limits.bus_max_v
    trip_under_voltage_v: float | None = Field(default=None, ge=0, le=1e4)  # by default 90 % of limits.bus_min_v
    dead_time_s: float | None = Field(default=None, ge=0, le=2e-5)  # by default up to 2 µs are allowed for
    current_bandwidth_rad_s: float = Field(default=250.0, gt=0, le=1e5)
    delay_samples: float = Field(default=1.0, ge=0, le=7)


class RigFile(Settings):
    format_version: int = RIG_FORMAT_VERSION
    name: str = Field(default="", max_length=200)
    calibration: str | None = None
    motor: MotorTable
    injection: InjectionTable
    bus: BusTable = BusTable()
    limits: Limits = Limits()
    bench: BenchTable = BenchTable()
    estimators: EstimatorsTable = Field(default=EstimatorsTable(), validate_default=True)
    commissioning: CommissioningTable = CommissioningTable()
    firmware: FirmwareTable = FirmwareTable()
    #: Replace the defaults of the sequence parameters of the same name.
    defaults: dict[str, float] = Field(default_factory=dict)
    #: Present on a real rig; checked by `app.rigs.hardware`.
    devices: dict[str, Any] | None = None
    simulation: SimulationSettings = SimulationSettings()

    @property
    def ratings(self) -> Ratings:
        return Ratings(self.motor.nameplate(), self.bus.voltage_v, self.limits.current_a)

    @property
    def salient(self) -> bool:
        return bool(self.motor.flux_map) or self.ratings.saliency >= LEAST_SALIENCY

    @property
    def bus_min_v(self) -> float:
        return 0.8 * self.bus.voltage_v if self.limits.bus_min_v is None else self.limits.bus_min_v

    @property
    def bus_max_v(self) -> float:
        return self.limits.bus_max_v or 1.25 * self.bus.voltage_v

    @field_validator("estimators")
    @classmethod
    def _follow_waveform(cls, table: EstimatorsTable, info: ValidationInfo) -> EstimatorsTable:
        return table.following(info.data["injection"].shape) if "injection" in info.data else table

    @model_validator(mode="after")
    def _bus_within_limits(self) -> Self:
        if not self.bus_min_v < self.bus.voltage_v < self.bus_max_v:
            bus = Message(Key("bus.voltage_v"), f" is {self.bus.voltage_v:g} V")
            limits = Message(Key("limits.bus_min_v"), " and ", Key("limits.bus_max_v"))
            raise ValueError(bus + ", outside " + limits + f" ({self.bus_min_v:g} to {self.bus_max_v:g} V)")
        return self
