"""An UltraZohm's platform: its JavaScope server and its state machine."""

import struct
from collections import deque

import numpy as np
from numpy.typing import NDArray

from hal.samples import SampleBlock
from sim_backend.emulators.drive_firmware import ECHO, ISR_PERIOD_US, DriveFirmware, Platform
from sim_backend.emulators.faults import LinkFault
from sim_backend.emulators.habits import Habit
from sim_backend.emulators.port import Port, Surroundings
from sim_backend.faults import Fault

CHANNELS, FRAME_SAMPLES, SLOW_SIGNALS, CONTROL_QUEUE, SEND_FIELDS = 20, 15, 17, 256, 20
ENABLE_SYSTEM, ENABLE_CONTROL, STOP, FIRST_FIELD, FIRST_SELECT = 1, 2, 3, 4, 201
MISSED = {ENABLE_SYSTEM: LinkFault.MISSED_ENABLE, STOP: LinkFault.MISSED_STOP}
#: The state machine runs in the main loop, so it lags the commands.
MAIN_LOOP_S = 0.0005


class UltraZohmEmulator(Port):
    role = "inverter"

    def __init__(self, surroundings: Surroundings, firmware: DriveFirmware) -> None:
        super().__init__(surroundings)
        self.firmware, self.state, self._entered_s = firmware, Platform.IDLE, 0.0
        self.commands: deque[tuple[int, float]] = deque()
        self._selected = [0] * CHANNELS
        # Samples that do not yet fill a frame: the channels, the slow id and the status.
        self._queue: NDArray[np.float32] = np.empty((CHANNELS + 2, 0), np.float32)
        self._purging = 0
        self._lockstep = Habit.LOCKSTEP in self.habits
        #: In lockstep: frames that wait for their turn, and the newest command, which every cycle applies.
        self._frames: deque[bytes] = deque(maxlen=1_000_000 // FRAME_SAMPLES)
        self._standing: tuple[int, float] = (0, 0.0)
        self._awaits_message = False

    @property
    def impatient(self) -> bool:
        """Whether it has something to do before the emulator's next tick."""
        return bool(self.commands or (self._lockstep and self.client))

    def connected(self) -> None:
        self.commands.clear()
        self._frames.clear()
        self._queue, self._awaits_message = self._queue[:, :0], False

    def take_input(self) -> None:
        if self._lockstep:
            if self._awaits_message:
                self._read_message()
            return
        whole = len(self.inbox) // 8 * 8
        for command in struct.iter_unpack("<If", bytes(self.inbox[:whole])):
            if len(self.commands) < CONTROL_QUEUE:
                self.commands.append(self._unless_missed(command))
        del self.inbox[:whole]

    def _read_message(self) -> None:
        if len(self.inbox) == 8:
            self._standing = self._unless_missed(struct.unpack("<If", self.inbox))
        self.inbox.clear()
        self._awaits_message = False

    def _unless_missed(self, command: tuple[int, float]) -> tuple[int, float]:
        """In lockstep this is the worst case: it is missed in every cycle for which it stands."""
        return (0, 0.0) if command[0] in MISSED and self.once(MISSED[command[0]]) else command

    def run_cycles(self, most: int) -> SampleBlock:
        """Advance the plant by up to that many control cycles, of which each takes at most one command."""
        if self._lockstep or self.commands:
            self._obey(*(self._standing if self._lockstep else self.commands.popleft()))
        block, signals = self.firmware.run(1 if self.commands or self.state is Platform.RUNNING else most)
        self.supervise()
        if self.client:
            self._stream(block, signals)
        return block

    def transmit(self, keep_back: int = 0) -> None:
        if self._frames and not self._awaits_message:
            self.outbox += self._frames.popleft()
            self._awaits_message = True
            if self.inbox:
                self._read_message()
        split = self.has(LinkFault.SPLIT_FRAMES) and not self._lockstep
        super().transmit(1 + self.plant.sample * 37 % 1300 if split else 0)

    def supervise(self) -> None:
        if self.firmware.fault_code and self.state is not Platform.ERROR:
            self._enter(Platform.ERROR)

    def _obey(self, identifier: int, value: float) -> None:
        settled = self.plant.time_s - self._entered_s >= MAIN_LOOP_S
        if identifier == STOP:
            self._enter(Platform.IDLE)
        elif identifier == ENABLE_SYSTEM and self.state is Platform.IDLE:
            self._enter(Platform.RUNNING)
        elif identifier == ENABLE_CONTROL and self.state is Platform.RUNNING and settled:
            self._enter(Platform.CONTROL)
        elif 0 <= identifier - FIRST_FIELD < SEND_FIELDS:
            self.firmware.set_field(identifier - FIRST_FIELD, value)
        elif 0 <= identifier - FIRST_SELECT < CHANNELS and 0 <= value < self.firmware.signal_count:
            self._selected[identifier - FIRST_SELECT] = int(value)

    def _enter(self, state: Platform) -> None:
        self.state, self._entered_s = state, self.plant.time_s
        self.firmware.enter(state)

    def _stream(self, block: SampleBlock, signals: NDArray[np.float32]) -> None:
        cycle = np.arange(block.first_sample, block.end_sample)
        signals[ISR_PERIOD_US] = 1e6 / self.plant.sample_rate_hz
        if self.has(LinkFault.NO_HEARTBEAT_ECHO):
            signals[ECHO] = 0.0
        samples = np.empty((CHANNELS + 2, len(cycle)), np.float32)
        samples[:CHANNELS], samples[-2], samples[-1] = signals[self._selected], cycle % SLOW_SIGNALS, self._status()
        self._queue = np.concatenate([self._queue, samples], axis=1)
        if Fault.LOST_SAMPLES in self.plant.faults:
            self.plant.faults.discard(Fault.LOST_SAMPLES)
            self._purging += 3 * FRAME_SAMPLES
        self._purging += 1000 * self.once(LinkFault.ALIASED_GAP)
        purged = min(self._purging, self._queue.shape[1])
        self._queue, self._purging = self._queue[:, purged:], self._purging - purged
        if count := self._queue.shape[1] // FRAME_SAMPLES:
            self._send_frames(count)

    def _status(self) -> int:
        """The bits mirror the LEDs, so the first one blinks."""
        if self.state is Platform.ERROR:
            return 0b100
        return int(self.plant.time_s * (1 if self.state is Platform.IDLE else 5)) % 2 | 2 * (
            self.state is Platform.CONTROL
        )

    def _send_frames(self, count: int) -> None:
        samples, self._queue = np.hsplit(self._queue, [count * FRAME_SAMPLES])
        rows = samples.reshape(CHANNELS + 2, count, FRAME_SAMPLES).transpose(1, 0, 2)
        frames = np.zeros((count, 1 + (CHANNELS + 2) * FRAME_SAMPLES), "<f4")
        frames[:, 0].view("<u4")[:] = rows[:, -1, -1]
        frames[:, 1 + FRAME_SAMPLES :] = rows[:, :-1].reshape(count, -1)
        if Fault.STREAM_STALL in self.plant.faults:
            return
        if self._lockstep:
            self._frames.extend(frame.tobytes() for frame in frames)
        else:
            self.outbox += frames.tobytes()[: -501 if self.once(LinkFault.MISALIGNED_FRAME) else None]
