"""A CiA 402 drive on the load motor, behind a serial-line CAN adapter."""

import math
import re
import selectors
import struct
from enum import IntEnum

from sim_backend.emulators.port import Port
from sim_backend.faults import Fault
from sim_backend.plant import Plant

NODE_ID = 3
#: Speeds are in hundredths of an RPM, and ramps in hundredths of an RPM/s.
UNITS_PER_RPM = 100
_RAD_S_PER_UNIT = math.tau / 60 / UNITS_PER_RPM
CONSUMER, CONTROLWORD, MODE, LINK_LOSS = (0x1016, 1), (0x6040, 0), (0x6060, 0), (0x6007, 0)
TARGET, ACCELERATION, DECELERATION, ERROR_CODE = (0x60FF, 0), (0x6083, 0), (0x6084, 0), (0x603F, 0)
WRITABLE = {CONTROLWORD: "<H", MODE: "<b", LINK_LOSS: "<h", TARGET: "<i"}
WRITABLE |= dict.fromkeys([CONSUMER, ACCELERATION, DECELERATION], "<I")
BAD_COMMAND, READ_ONLY, NO_OBJECT, BAD_LENGTH = 0x05040001, 0x06010002, 0x06020000, 0x06070010
NO_HEARTBEAT, OVER_VOLTAGE, OVERHEATED = 0x8130, 0x3210, 0x4310
#: After a lost heartbeat the drive brakes at this rate, rad/s², for at most this long.
REACTION_RAMP, REACTION_S = 100.0, 2.0


class State(IntEnum):
    """As the statusword shows it."""

    DISABLED = 0x40
    READY = 0x21
    SWITCHED_ON = 0x23
    ENABLED = 0x27
    FAULT_REACTION = 0x0F
    FAULT = 0x08


class Cia402Emulator(Port):
    role = "load"

    def __init__(self, plant: Plant, faults: set[str], selector: selectors.BaseSelector) -> None:
        super().__init__(plant, faults, selector)
        self.state = State.DISABLED
        self._values = dict.fromkeys([*WRITABLE, ERROR_CODE], 0) | {ACCELERATION: 60_000, DECELERATION: 60_000}
        self._adapter_open = self._operational = False
        self._heard_s: float | None = None  # the heartbeat consumer arms with the first beat
        self._faulted_s = 0.0

    def connected(self) -> None:
        self._adapter_open = False

    def take_input(self) -> None:
        for line in self.messages(b"\r"):
            frame = re.fullmatch(r"t([0-7][0-9A-F]{2})[0-8]((?:[0-9A-F]{2}){0,8})", line)
            if frame and self._adapter_open:
                self.outbox += b"z\r"
                self._on_frame(int(frame[1], 16), bytes.fromhex(frame[2]))
            elif re.fullmatch(r"O|C|S[0-8]|", line):
                self._adapter_open = line == "O"
                self.outbox += b"\r"
            else:
                self.outbox += b"\a"

    def supervise(self) -> None:
        now, limit_s = self.plant.time_s, (self._values[CONSUMER] & 0xFFFF) / 1000
        if Fault.LOAD_FAULT in self.plant.faults:
            self._trip(OVERHEATED)
        elif self.plant.state["load_tripped"]:
            self._trip(OVER_VOLTAGE)
        elif self._heard_s is not None and limit_s and now - self._heard_s > limit_s:
            self._heard_s = None
            if self._values[LINK_LOSS] == 1:
                self._trip(NO_HEARTBEAT, brake=self.state is State.ENABLED)
            elif self._values[LINK_LOSS]:
                self._enter(State.DISABLED)
        if self.state is State.FAULT_REACTION and (abs(self._speed()) < 0.3 or now - self._faulted_s > REACTION_S):
            self._enter(State.FAULT)

    def _on_frame(self, identifier: int, data: bytes) -> None:
        if identifier == 0 and len(data) == 2 and data[1] in (0, NODE_ID):
            self._operational = data[0] == 1
        elif identifier == 0x700 + (self._values[CONSUMER] >> 16) and len(data) == 1:
            self._heard_s = self.plant.time_s
        elif identifier == 0x600 + NODE_ID and len(data) == 8 and data[0] != 0x80:
            self.reply(_frame(0x580 + NODE_ID, self._serve(data)))

    def _serve(self, request: bytes) -> bytes:
        command, key = request[0], struct.unpack_from("<HB", request, 1)
        readable = self._readable()

        def abort(code: int) -> bytes:
            return b"\x80" + request[1:4] + struct.pack("<I", code)

        if key not in readable:
            return abort(NO_OBJECT)
        if command == 0x40:
            value = struct.pack(*readable[key])
            return bytes([0x43 | (4 - len(value)) << 2]) + request[1:4] + value.ljust(4, b"\0")
        if command & 0xF3 != 0x23:
            return abort(BAD_COMMAND)
        if key not in WRITABLE:
            return abort(READ_ONLY)
        if 4 - (command >> 2 & 3) != struct.calcsize(WRITABLE[key]):
            return abort(BAD_LENGTH)
        self._write(key, struct.unpack_from(WRITABLE[key], request, 4)[0])
        return b"\x60" + request[1:4] + bytes(4)

    def _readable(self) -> dict[tuple[int, ...], tuple[str, int]]:
        voltage_enabled, remote = 0x10 * bool(self.plant.link.voltage > 50), 0x200
        return {
            **{key: (layout, self._values[key]) for key, layout in WRITABLE.items()},
            (0x1000, 0): ("<I", 0x00020192),
            (0x1018, 1): ("<I", 0),
            ERROR_CODE: ("<H", self._values[ERROR_CODE]),
            (0x6041, 0): ("<H", self.state | voltage_enabled | remote),
            (0x6061, 0): ("<b", self._values[MODE]),
            (0x606C, 0): ("<i", round(max(-2e9, min(2e9, self._speed() / _RAD_S_PER_UNIT)))),
            (0x6502, 0): ("<I", 0x0C),
        }

    def _write(self, key: tuple[int, int], value: int) -> None:
        before, self._values[key] = self._values[key], value
        if key == CONSUMER:
            self._heard_s = None
        elif key == CONTROLWORD:
            self._command(value, reset=bool(value & ~before & 0x80))
        self._steer()

    def _command(self, word: int, reset: bool) -> None:
        if self.state in (State.FAULT, State.FAULT_REACTION):
            if reset and self.state is State.FAULT and Fault.LOAD_FAULT not in self.plant.faults:
                self._values[ERROR_CODE] = self.plant.state.load_tripped = 0
                self._enter(State.DISABLED)
        elif word & 0x06 != 0x06:
            self._enter(State.DISABLED)  # it falls straight through a quick stop, as many drives do
        elif not word & 0x01:
            self._enter(State.READY)
        elif self.state is not State.DISABLED and self._operational:
            self._enter(State.ENABLED if word & 0x08 else State.SWITCHED_ON)

    def _trip(self, code: int, brake: bool = False) -> None:
        if not self._values[ERROR_CODE]:
            self._values[ERROR_CODE], self._faulted_s = code, self.plant.time_s
            if self._adapter_open:
                self.outbox += _frame(0x80 + NODE_ID, struct.pack("<HB5x", code, 1))
        self._enter(State.FAULT_REACTION if brake else State.FAULT)

    def _enter(self, state: State) -> None:
        self.state, self.plant.load.enabled = state, state in (State.ENABLED, State.FAULT_REACTION)
        self._steer()

    def _steer(self) -> None:
        load, values = self.plant.load, self._values
        if self.state is State.ENABLED and values[MODE] == 3:
            load.target = values[TARGET] * _RAD_S_PER_UNIT
            load.acceleration = (
                _RAD_S_PER_UNIT * values[ACCELERATION if abs(load.target) > abs(load.reference) else DECELERATION]
            )
        else:
            load.target, load.acceleration = 0.0, REACTION_RAMP

    def _speed(self) -> float:
        return float(self.plant.state["shaft"]["load_speed"])


def _frame(identifier: int, data: bytes) -> bytes:
    return f"t{identifier:03X}{len(data)}{data.hex().upper()}\r".encode()
