"""Any CiA 402 drive in profile velocity mode as the load drive."""

import math
import time
from collections.abc import Callable
from enum import Enum
from typing import Literal

from pydantic import Field

from hal.devices import LoadDrive, LoadStatus
from hal.drivers.canopen_link import DEVICE_TYPE, CanopenLink, CanSettings
from hal.errors import DeviceError, LinkError

CONSUMER_HEARTBEAT, IDENTITY, ABORT_CONNECTION, ERROR_CODE = 0x1016, 0x1018, 0x6007, 0x603F
CONTROLWORD, STATUSWORD, MODE, ACTIVE_MODE, SUPPORTED_MODES = 0x6040, 0x6041, 0x6060, 0x6061, 0x6502
ACTUAL_VELOCITY, ACCELERATION, DECELERATION, TARGET_VELOCITY = 0x606C, 0x6083, 0x6084, 0x60FF
DISABLE_VOLTAGE, SHUT_DOWN, SWITCH_ON, ENABLE_OPERATION, FAULT_RESET = 0x00, 0x06, 0x07, 0x0F, 0x80
PROFILE_VELOCITY, FAULT_ON_LINK_LOSS = 3, 1
TRANSITION_S = 1.0
RPM = math.tau / 60
#: By the leading digits of the error code.
ERRORS = {
    "8130": "its heartbeat stopped",
    "321": "DC link over-voltage",
    "322": "DC link under-voltage",
    "2": "over-current",
    "4": "it is overheated",
}


class DriveState(Enum):
    """The statusword's mask and value."""

    NOT_READY = (0x4F, 0x00)
    SWITCH_ON_DISABLED = (0x4F, 0x40)
    READY_TO_SWITCH_ON = (0x6F, 0x21)
    SWITCHED_ON = (0x6F, 0x23)
    OPERATION_ENABLED = (0x6F, 0x27)
    QUICK_STOP = (0x6F, 0x07)
    FAULT_REACTION = (0x4F, 0x0F)
    FAULT = (0x4F, 0x08)


DRIVING = (DriveState.OPERATION_ENABLED, DriveState.QUICK_STOP, DriveState.FAULT_REACTION)
FAULTED = (DriveState.FAULT, DriveState.FAULT_REACTION)


class Cia402Settings(CanSettings):
    #: The drive's units for 1 RPM, and for 1 RPM/s, of its own motor. No default is safe.
    units_per_rpm: float = Field(gt=0)
    units_per_rpm_s: float = Field(gt=0)
    belt_ratio: float = Field(default=1.0, gt=0, le=1000)  # turns of the load motor for one of the test motor
    direction: Literal[1, -1] = 1
    watchdog_s: float = Field(default=0.5, ge=0.2, le=3)


class Cia402Drive(LoadDrive):
    """Has its own state machine, because canopen's enables the drive on a fault reset."""

    Settings = Cia402Settings

    def __init__(self, settings: Cia402Settings) -> None:
        self._settings, self._link = settings, CanopenLink(settings)
        self._per_speed = settings.direction * settings.belt_ratio * settings.units_per_rpm / RPM
        self._per_acceleration = settings.belt_ratio * settings.units_per_rpm_s / RPM
        self._ramp: int | None = None

    @property
    def address(self) -> str:
        return f"{self._settings.interface} {self._settings.channel}"

    def open(self) -> str:
        link = self._link
        link.open()
        if (profile := link.read(DEVICE_TYPE) & 0xFFFF) != 402:
            raise DeviceError(f"{link.name} is not a CiA 402 drive: its profile is {profile}")
        if not link.read(SUPPORTED_MODES) & 1 << (PROFILE_VELOCITY - 1):
            raise DeviceError(f"{link.name} has no profile velocity mode")
        link.read(CONSUMER_HEARTBEAT, 1)  # a drive without it would run on when the PC has gone
        return f"CiA 402 drive, vendor {link.read(IDENTITY, 1):08X}h, {link.name}"

    def close(self) -> None:
        self._link.close()

    def heartbeat(self) -> None:
        self._link.send(0x700 + self._settings.host_id, b"\x05")

    def status(self) -> LoadStatus:
        state = self._state()
        speed = self._link.read(ACTUAL_VELOCITY, signed=True) / self._per_speed
        fault = self._fault() if state in FAULTED else None
        return LoadStatus(state in DRIVING, speed, "it is in quick stop" if state is DriveState.QUICK_STOP else fault)

    def enable(self) -> None:
        link = self._link
        if self._state() in FAULTED:
            raise DeviceError(f"{link.name} has a fault: {self._fault()}")
        link.send(0x000, bytes([0x01, self._settings.node_id]))  # NMT start
        self._step(DISABLE_VOLTAGE, DriveState.SWITCH_ON_DISABLED)
        self._ramp = None
        self._set(TARGET_VELOCITY, 0, 0)
        link.write(MODE, 0, PROFILE_VELOCITY, size=1)
        self._await(lambda: link.read(ACTIVE_MODE, size=1) == PROFILE_VELOCITY, "profile velocity mode")
        self._set(ABORT_CONNECTION, 0, FAULT_ON_LINK_LOSS, size=2)
        self._set(CONSUMER_HEARTBEAT, 1, self._settings.host_id << 16 | round(1000 * self._settings.watchdog_s))
        for command, state in (
            (SHUT_DOWN, DriveState.READY_TO_SWITCH_ON),
            (SWITCH_ON, DriveState.SWITCHED_ON),
            (ENABLE_OPERATION, DriveState.OPERATION_ENABLED),
        ):
            self.heartbeat()  # the drive's watchdog arms only with the first one
            self._step(command, state)

    def disable(self) -> None:
        self._link.write(CONTROLWORD, 0, DISABLE_VOLTAGE, size=2)
        self._await(lambda: self._state() not in DRIVING, "a state without torque")
        # Left armed, the watchdog would fault the idle drive as soon as this program ended.
        self._link.write(CONSUMER_HEARTBEAT, 1, 0)

    def reset_fault(self) -> None:
        if self._state() in FAULTED:
            self._link.write(CONSUMER_HEARTBEAT, 1, 0)
            self._link.write(CONTROLWORD, 0, DISABLE_VOLTAGE, size=2)
            self._link.write(CONTROLWORD, 0, FAULT_RESET, size=2)
            # A fault that stays is for `status` to report.
            self._within(lambda: self._state() not in FAULTED, TRANSITION_S / 2)
            self._link.write(CONTROLWORD, 0, DISABLE_VOLTAGE, size=2)

    def set_speed(self, speed_mech: float, acceleration_mech: float) -> None:
        ramp = round(acceleration_mech * self._per_acceleration)
        if ramp < 1:
            raise DeviceError(f"{acceleration_mech / RPM:g} RPM/s is below the resolution of {self._link.name}")
        if ramp != self._ramp:
            self._ramp = None
            self._link.write(ACCELERATION, 0, ramp)
            self._link.write(DECELERATION, 0, ramp)
            self._ramp = ramp
        self._link.write(TARGET_VELOCITY, 0, round(speed_mech * self._per_speed), signed=True)

    def _state(self) -> DriveState:
        word = self._link.read(STATUSWORD, size=2)
        for state in DriveState:
            if word & state.value[0] == state.value[1]:
                return state
        raise LinkError(f"{self._link.name} gave a garbled statusword, {word:04X}h")

    def _fault(self) -> str:
        try:
            code = f"{self._link.read(ERROR_CODE, size=2):04X}"
        except LinkError:
            raise
        except DeviceError:
            return "it gives no error code"
        meaning = next((text for digits, text in ERRORS.items() if code.startswith(digits)), "see its manual")
        return f"{meaning} (error {code}h)"

    def _set(self, index: int, subindex: int, value: int, size: int = 4) -> None:
        self._link.write(index, subindex, value, size)
        if (got := self._link.read(index, subindex, size)) != value:
            raise DeviceError(f"{self._link.name} reads back {index:04X}h as {got}, not {value}")

    def _step(self, command: int, wanted: DriveState) -> None:
        self._link.write(CONTROLWORD, 0, command, size=2)
        self._await(lambda: self._state() is wanted, f"the state '{wanted.name.lower().replace('_', ' ')}'")

    def _await(self, reached: Callable[[], bool], what: str) -> None:
        if not self._within(reached, TRANSITION_S):
            why = f": {self._fault()}" if self._state() in FAULTED else ""
            raise DeviceError(f"{self._link.name} did not reach {what}{why}")

    @staticmethod
    def _within(reached: Callable[[], bool], timeout_s: float) -> bool:
        deadline = time.monotonic() + timeout_s
        while time.monotonic() < deadline:
            if reached():
                return True
            time.sleep(0.005)
        return reached()
