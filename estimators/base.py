"""What an estimator is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from estimators.calibration import USUAL_DELAY_SAMPLES, Calibration, DriveModel
from estimators.magnetics import FluxMap, Magnetics
from estimators.parameters import Injection, Motor, Parameters
from estimators.vectors import Reals, Vectors
from estimators.waveforms import DEFAULT_WAVEFORM


@dataclass(frozen=True, slots=True)
class Signals:
    """Consecutive samples of all that an estimator may see. A missing sample is NaN."""

    current: Vectors  # i_α + j·i_β, A
    voltage: Vectors  # commanded, injection included, V
    carrier_phase: Reals  # the injection is setup.injection.shape.voltage(carrier_phase, carrier_v, ...)
    carrier_v: Reals
    bus_v: Reals | None = None  # None in a capture

    def __len__(self) -> int:
        return len(self.current)

    def __getitem__(self, part: Any) -> "Signals":
        bus_v = None if self.bus_v is None else self.bus_v[part]
        return Signals(self.current[part], self.voltage[part], self.carrier_phase[part], self.carrier_v[part], bus_v)


@dataclass(frozen=True, slots=True)
class Estimate:
    """One value a sample. Where `polarity_known` is absent or false, the angle is modulo π."""

    theta: Reals  # electrical, rad
    valid: NDArray[np.bool_]
    speed: Reals | None = None  # electrical, rad/s
    polarity_known: NDArray[np.bool_] | None = None
    virtual_output: Vectors | None = None  # 1/H
    uncertainty: Reals | None = None  # one standard deviation of `theta`, rad


@dataclass(frozen=True)
class Setup:
    """All that an estimator may know beforehand."""

    nameplate: Motor
    injection: Injection
    sample_rate_hz: float
    calibration: Calibration | None = None
    flux_map: FluxMap | None = None
    #: From command to motor; used only without a calibration.
    assumed_delay_samples: float = USUAL_DELAY_SAMPLES
    #: The carrier's phase is taken from the current, so that delay is already in it.
    carrier_is_current: bool = False

    @property
    def motor(self) -> Motor:
        """As commissioned, or else the nameplate."""
        return self.calibration.motor if self.calibration else self.nameplate

    @property
    def stated_motor(self) -> Motor:
        """The nameplate, whose inductances may be saturated ones: a map's at zero current count where they are more."""
        l_d, l_q, _ = self.flux_map.constants if self.flux_map else (0.0, 0.0, 0.0)
        motor = self.nameplate
        return motor.model_copy(update={"l_d_h": max(l_d, motor.l_d_h), "l_q_h": max(l_q, motor.l_q_h)})

    @property
    def drive(self) -> DriveModel | None:
        return self.calibration.drive if self.calibration else None

    @property
    def trusted_map(self) -> FluxMap | None:
        """`flux_map`, unless commissioning has found its own measurement better."""
        learnt = self.calibration.flux if self.calibration else None
        lost = self.flux_map and learnt and not learnt.given_map and learnt.was_compared_with(self.flux_map)
        return None if lost else self.flux_map

    @property
    def samples_per_period(self) -> float:
        return self.sample_rate_hz / self.injection.frequency_hz

    @property
    def cycle_samples(self) -> float:
        """The carrier's period, or with no carrier a like count of samples."""
        return self.samples_per_period if self.injection.shape.injects else 12.0

    def magnetics(self) -> Magnetics:
        """The rig's own flux map, or else the learnt one, or else constants; with any harmonics that were learnt."""
        motor, learnt = self.motor, self.calibration.flux if self.calibration else None
        if learnt:
            return learnt.magnetics(motor, self.trusted_map)
        return Magnetics(motor.l_d_h, motor.l_q_h, motor.pm_flux_wb, self.flux_map)


class Estimator(ABC):
    """Causal and streaming: the output must not depend on how the input is cut into blocks.

    A new one is built whenever its settings, the calibration or the carrier's frequency change.
    """

    #: The model of this estimator's table in the rig file.
    Settings: ClassVar[type[Parameters]] = Parameters
    needs_voltage: ClassVar[bool] = False
    #: The names of the waveforms that it works with; None for any.
    waveforms: ClassVar[tuple[str, ...] | None] = (DEFAULT_WAVEFORM,)
    #: True if its estimates carry `uncertainty`, which then gets a channel.
    gives_uncertainty: ClassVar[bool] = False

    def __init__(self, setup: Setup, settings: Any = None) -> None:
        self.setup = setup
        self.settings: Any = self.Settings() if settings is None else settings

    @abstractmethod
    def process(self, signals: Signals) -> Estimate: ...

    def accept_polarity(self, north: float) -> None:  # noqa: B027
        """The standstill test found the magnet's north within a quarter turn of this electrical angle."""
