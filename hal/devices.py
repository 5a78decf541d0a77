"""The four roles of a rig. Every backend, simulated or real, passes `hal.contract`.

Constructors touch nothing. `open` connects and identifies, and never energises. Failures raise `DeviceError`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from hal.errors import UnsupportedError
from hal.samples import SampleBlock


@dataclass(frozen=True, slots=True)
class InverterStatus:
    enabled: bool
    fault: str | None = None
    fault_code: int | None = None  # its `hal.firmware.contract.FaultCode`, if it has one
    awaits_index: bool = False  # of an incremental encoder, whose counts will jump there


@dataclass(frozen=True, slots=True)
class LoadStatus:
    enabled: bool
    speed_mech: float  # rad/s, referred to the test motor's shaft
    fault: str | None = None


@dataclass(frozen=True, slots=True)
class BusStatus:
    output_on: bool
    voltage_v: float | None  # None: the device has no meter, so the inverter's stream is the only reading
    current_a: float | None = None
    fault: str | None = None


@dataclass(frozen=True, slots=True)
class Demands:
    """The most that a run may ask of the devices."""

    bus_v: float
    over_voltage_v: float
    speed_mech: float  # rad/s
    acceleration_mech: float  # rad/s²


@dataclass(frozen=True, slots=True)
class FirmwareIdentity:
    """What a drive reports of its firmware. That of contract version 1 has no hashes."""

    contract: int
    rig_hash: int | None = None
    calibration_hash: int | None = None  # None if it was built without one

    def __str__(self) -> str:
        if self.rig_hash is None:
            return f"firmware contract {self.contract}"
        calibration = "no calibration" if self.calibration_hash is None else f"calibration {self.calibration_hash:05X}"
        return f"firmware contract {self.contract}, rig {self.rig_hash:05X}, {calibration}"


class AngleObserver(Protocol):
    """An estimator as a drive's firmware hosts it."""

    def observe(self, block: SampleBlock) -> tuple[float, float, bool]:
        """Return the electrical angle and speed at the block's last sample, and whether they are valid."""


class Device(ABC):
    #: The bench puts its own here, which raises once Stop has been pressed. A driver that takes several exchanges
    #: to switch on calls it just before the one that energises, and lets the exception pass.
    interlock: Callable[[], None] = staticmethod(lambda: None)

    @abstractmethod
    def open(self) -> str:
        """Connect and return the device's identity. Changes nothing on the device."""

    @abstractmethod
    def close(self) -> None:
        """Release the link. Never raises, and may be called twice."""

    @abstractmethod
    def heartbeat(self) -> None:
        """Feed the device's watchdog once. Only the caller's loop does this: a driver never beats by itself."""

    @abstractmethod
    def reset_fault(self) -> None:
        """Clear a latched fault. Never enables."""

    def verify(self, demands: Demands) -> list[str]:
        """Raise whatever would later refuse a run, and return what the operator should know. Never energises.

        Called on a device that is off, before the bus comes on. It may try settings out. An inverter's never blocks.
        """
        return []

    @property
    def address(self) -> str | None:
        """Names the physical device, so that two programs cannot take it at once."""
        return None


class Inverter(Device):
    """The test motor's drive. Only `open` and `read` may block, and `disable` may be called from any thread.

    Commands are requests: `status` shows their effect once `read` has brought newer samples.
    """

    sample_rate_hz: float
    #: Why this drive cannot leave the encoder; None if it can.
    no_sensorless_reason: str | None = "the drive's firmware takes its angle only from the encoder"
    #: The waveforms that it can inject. For "none" it is only ever given an amplitude of 0.
    waveforms: tuple[str, ...] = ("alpha-sine", "none")
    #: The estimators that its firmware runs, for `use_hosted_estimator`. None if it takes an `AngleObserver` instead.
    hosted_estimators: tuple[str, ...] | None = None
    #: Once it is open. `open` may also narrow the three above to what this firmware can do.
    firmware_identity: FirmwareIdentity | None = None
    #: Whether it takes `set_corrections`, once it is open.
    correctable: bool = False

    @abstractmethod
    def enable(self) -> None:
        """Start switching. Raises if the drive has a fault or is not yet known to follow the heartbeat."""

    @abstractmethod
    def disable(self) -> None: ...

    @abstractmethod
    def set_current(self, i_d: float, i_q: float) -> None:
        """Current references in A, peak-valued. The bench turns a torque set-point into these."""

    @abstractmethod
    def set_injection(self, amplitude_v: float, frequency_hz: float) -> None: ...

    @abstractmethod
    def status(self) -> InverterStatus: ...

    @abstractmethod
    def read(self, max_samples: int, timeout_s: float) -> SampleBlock | None:
        """Wait for `max_samples`; return fewer at the timeout or before a gap, and None if there are none."""

    def ready(self) -> bool:
        """Whether `enable` would be accepted as far as the link goes, e.g. the heartbeat has been echoed."""
        return True

    def set_waveform(self, name: str) -> None:
        """Choose one of `waveforms`, while disabled. A drive that has more than the default ones overrides this."""
        if name not in Inverter.waveforms:
            raise UnsupportedError(f"the drive cannot inject {name}, only {' or '.join(Inverter.waveforms)}")

    def set_angle_source(self, source: AngleObserver | float | None) -> None:
        """Control in an observer's frame, at a fixed electrical angle, or (None) in the encoder's frame."""
        if source is not None:
            raise UnsupportedError(self.no_sensorless_reason)

    def use_hosted_estimator(self, name: str) -> None:
        """Control in the frame of one of `hosted_estimators`, until the next `set_angle_source`."""
        raise UnsupportedError(f"the drive's firmware does not host {name}")

    def set_corrections(self, values: Mapping[str, float]) -> None:
        """Replace all the fields of `hal.firmware.contract.CORRECTIONS`, or with none go back to the flashed ones.

        They take effect before any later command.
        """
        if values:
            raise UnsupportedError("the drive's firmware takes no corrections")


class LoadDrive(Device):
    """The speed-controlled load motor. Calls come from one thread and may block up to the link's timeout."""

    @abstractmethod
    def enable(self) -> None:
        """Enable at a speed reference of zero."""

    @abstractmethod
    def disable(self) -> None:
        """Remove torque; the shaft coasts."""

    @abstractmethod
    def set_speed(self, speed_mech: float, acceleration_mech: float) -> None:
        """Ramp to `speed_mech` (rad/s) at `acceleration_mech` (rad/s², positive). Never enables."""

    @abstractmethod
    def status(self) -> LoadStatus: ...


class DcBus(Device):
    """The supply of both inverters. Calls come from one thread and may block up to the link's timeout."""

    #: False for a bus that is only monitored: `switch_on` and `switch_off` then do nothing.
    switchable: bool = True
    #: The most that it can give, if `open` can tell.
    rated_voltage_v: float | None = None

    @abstractmethod
    def switch_on(self, voltage_v: float, over_voltage_v: float) -> None:
        """Set the limits and protection, read them back, then switch the output on."""

    @abstractmethod
    def switch_off(self) -> None: ...

    @abstractmethod
    def status(self) -> BusStatus: ...


class Encoder(ABC):
    """The test motor's shaft angle, in step with the currents."""

    #: One count, rad.
    resolution_mech: float

    @abstractmethod
    def angle_mech(self, block: SampleBlock) -> NDArray[np.float64]:
        """The mechanical angle of each sample, rad. It may wrap by any whole number of turns."""


@dataclass(frozen=True)
class Devices:
    inverter: Inverter
    load: LoadDrive
    bus: DcBus
    encoder: Encoder
