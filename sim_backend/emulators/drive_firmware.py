"""What runs in the emulated UltraZohm's control interrupt: the simulator's model of the firmware."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from estimators.waveforms import WAVEFORMS
from hal.devices import AngleObserver, FirmwareIdentity
from hal.firmware import contract
from hal.firmware.contract import MAX_WATCHDOG_S, WAVEFORM_CODES, AngleSource, FaultCode, identity_words
from hal.samples import Row, SampleBlock
from sim_backend.angle_source import AngleSelector
from sim_backend.faults import Fault
from sim_backend.plant import Plant

I_D, I_Q, INJECTION_V, INJECTION_HZ, HEARTBEAT, WATCHDOG_S, WAVEFORM, ANGLE_SOURCE, FIXED_ANGLE = range(9)
ISR_PERIOD_US, LIFECHECK, COUNTS, THOUSANDS, ECHO, FAULT_CODE, IDENTITY, SIGNALS = 2, 3, 32, 36, 37, 38, 39, 40
#: The signal of each row of the plant's samples.
PLANT_SIGNALS = [8, 9, 10, 29, 30, 31, COUNTS, 33, 34, 35, 20]


class Platform(Enum):
    IDLE = auto()
    RUNNING = auto()  # the gates are released, but the control is off
    CONTROL = auto()
    ERROR = auto()


class DriveFirmware(Protocol):
    #: Unless 0, it takes the platform to its error state.
    fault_code: int
    #: The length of its list of signals. The platform ignores the choice of any other.
    signal_count: int

    def enter(self, state: Platform) -> None: ...

    def set_field(self, field: int, value: float) -> None:
        """Send field 1 is 0 here."""

    def run(self, cycles: int) -> tuple[SampleBlock, NDArray[np.float32]]:
        """Advance the plant. Returns its samples, and a row for each signal."""


@dataclass(frozen=True)
class Flashed:
    """What firmware of the present contract was built with."""

    identity: FirmwareIdentity
    #: Builds the hosted estimator for a carrier's frequency and amplitude.
    estimator: Callable[[float, float], AngleObserver]


class ModelFirmware:
    """Without `flashed` it is a lab's own, of contract version 1. That may also keep its `stale_duty` cycles."""

    def __init__(self, plant: Plant, flashed: Flashed | None, stale_duty: bool = False) -> None:
        self._plant, self._flashed, self._stale_duty = plant, flashed, stale_duty
        self.fault_code, self.signal_count = 0, SIGNALS if flashed else IDENTITY
        self._angle, self._state, self._obeyable = AngleSelector(plant), Platform.IDLE, True
        self._corrections: dict[str, float] = {}
        self._source = 0.0  # the last that chose a frame
        self._identity = np.array(identity_words(flashed.identity) if flashed else [0] * 3, np.float32)
        self._fields, self._fed_s = [0.0] * 20, 0.0
        self._fields[WATCHDOG_S] = 0.5
        self._obeyed = self._fields.copy()

    def enter(self, state: Platform) -> None:
        """The shipped module keeps every switch off until it controls."""
        f, self._state = self._plant.firmware, state
        f.open_loop = state is Platform.RUNNING and not self._flashed
        f.enabled = state is Platform.CONTROL or f.open_loop
        if state is Platform.IDLE:
            self.fault_code = f.tripped = 0
        if self._source == AngleSource.ESTIMATE:
            self._select_angle()

    def set_field(self, field: int, value: float) -> None:
        fields = self._fields
        if value == fields[field] or (not self._flashed and (field > WATCHDOG_S or not math.isfinite(value))):
            return
        fields[field] = value
        if field == HEARTBEAT:
            self._fed_s = self._plant.time_s if math.isfinite(value) else self._fed_s
            return
        self._obeyable = not self._flashed or self._in_range()
        if self._obeyable:
            self._obey()

    def run(self, cycles: int) -> tuple[SampleBlock, NDArray[np.float32]]:
        block = self._angle.advance(cycles)
        self._hold_duty(block)
        self.fault_code = self.fault_code or self._fault()
        awaiting = FaultCode.NO_INDEX * self._plant.awaits_index
        cycle = np.arange(block.first_sample, block.end_sample)
        signals = np.zeros((SIGNALS, len(cycle)), np.float32)
        signals[PLANT_SIGNALS] = block.data
        signals[COUNTS] = block.data[Row.ENCODER_COUNTS] * self._plant.count_scale
        signals[THOUSANDS], signals[LIFECHECK] = np.divmod(cycle % 1_000_000_000, 1000)
        signals[ECHO], signals[FAULT_CODE] = self._fields[HEARTBEAT], self.fault_code or awaiting
        signals[IDENTITY] = self._identity[cycle % 3]
        return block, signals

    def _obey(self) -> None:
        plant, fields = self._plant, self._fields
        changed = {field for field, value in enumerate(self._obeyed) if fields[field] != value}
        self._obeyed = fields.copy()
        plant.firmware.reference = complex(fields[I_D], fields[I_Q])
        if WAVEFORM in changed:
            plant.set_waveform(WAVEFORM_CODES[int(fields[WAVEFORM])])
        if changed & {INJECTION_V, INJECTION_HZ, WAVEFORM} and fields[INJECTION_HZ] > 0:
            plant.set_injection(fields[INJECTION_V], min(fields[INJECTION_HZ], plant.sample_rate_hz / 2))
        if (code := int(fields[ANGLE_SOURCE])) >= contract.KEEP_SOURCE:
            return self._correct(code) if ANGLE_SOURCE in changed else None
        retuned = changed & {INJECTION_HZ, WAVEFORM} and code == AngleSource.ESTIMATE
        chosen, self._source = code != self._source, code
        if retuned:
            self._angle.select(None)  # the encoder is in charge until the new estimator is valid
        if retuned or chosen or (changed & {FIXED_ANGLE, ANGLE_SOURCE} and code == AngleSource.FIXED):
            self._select_angle()

    def _correct(self, code: int) -> None:
        if code >= contract.FIRST_CORRECTION:
            self._corrections[contract.CORRECTIONS[code - contract.FIRST_CORRECTION]] = self._fields[FIXED_ANGLE]
        elif code == contract.AS_FLASHED:
            self._corrections = {}
        self._plant.correct(self._corrections)

    def _fault(self) -> int:
        plant = self._plant
        if Fault.INVERTER_FAULT in plant.faults:
            return FaultCode.GATE_DRIVER
        if self._state not in (Platform.RUNNING, Platform.CONTROL):
            return 0
        if tripped := plant.inverter_trip:
            return tripped
        if self._angle.went_blind:
            return FaultCode.NO_ESTIMATE
        if self._flashed and not (self._obeyable and 0 < self._fields[WATCHDOG_S] <= MAX_WATCHDOG_S):
            return FaultCode.BAD_SET_POINT
        starved = plant.time_s - self._fed_s > min(self._fields[WATCHDOG_S], MAX_WATCHDOG_S)
        return FaultCode.NO_HEARTBEAT if starved else 0

    def _in_range(self) -> bool:
        fields, f = self._fields, self._plant.firmware
        code, value = fields[ANGLE_SOURCE], abs(fields[FIXED_ANGLE])
        corrects = code in range(contract.KEEP_SOURCE, contract.FIRST_CORRECTION + len(contract.CORRECTIONS))
        source = value < 1e9 if corrects else code in range(len(AngleSource)) and value <= math.tau
        if not source or fields[WAVEFORM] not in range(len(WAVEFORM_CODES)):
            return False
        waveform, hz = WAVEFORMS[WAVEFORM_CODES[int(fields[WAVEFORM])]], fields[INJECTION_HZ]
        injects = waveform.injects and fields[INJECTION_V] > 0
        return bool(
            all(abs(fields[axis]) <= f["trip_current"] for axis in (I_D, I_Q))
            and 0 <= fields[INJECTION_V] <= f["trip_voltage"] / math.sqrt(3)
            and (1 <= hz <= 1.000002 * waveform.fastest_hz(self._plant.sample_rate_hz) if injects else 0 <= hz < 1e9)
        )

    def _select_angle(self) -> None:
        source, f = self._source, self._plant.firmware
        if source == AngleSource.ESTIMATE and self._flashed and self._state is Platform.CONTROL:
            self._angle.select(self._flashed.estimator(float(f.carrier_hz), float(f.carrier_v)))
        else:
            self._angle.select(self._obeyed[FIXED_ANGLE] if source == AngleSource.FIXED else None)

    def _hold_duty(self, block: SampleBlock) -> None:
        """The stock interrupt writes the duty cycles in every state, and Enable System lets them through."""
        if self._state is not Platform.CONTROL:
            held = complex(self._plant.firmware["held"])
            block.data[[Row.U_ALPHA, Row.U_BETA, Row.INJECTION_V]] = [[held.real], [held.imag], [0.0]]
        elif self._stale_duty:
            self._plant.firmware["held"] = complex(*block.data[[Row.U_ALPHA, Row.U_BETA], -1])
