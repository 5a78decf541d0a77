"""The `Inverter` over a JavaScope connection. docs/hardware.md states what the firmware must provide."""

import math
import threading
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from hal.devices import AngleObserver, Demands, Inverter, InverterStatus
from hal.drivers.ultrazohm.commands import ENABLE_CONTROL, ENABLE_SYSTEM, SEND_FIELD, STOP, Command
from hal.drivers.ultrazohm.connection import Connection
from hal.drivers.ultrazohm.corrections import Corrections
from hal.drivers.ultrazohm.frames import COUNT_PERIOD, ECHO, FAULT_CODE, Run
from hal.drivers.ultrazohm.heartbeat import Heartbeat
from hal.drivers.ultrazohm.settings import UltraZohmSettings
from hal.errors import DeviceError, LinkError, UnsupportedError
from hal.firmware.contract import (
    CONTRACT_VERSION,
    HOSTED_ESTIMATOR,
    WAVEFORM_CODES,
    AngleSource,
    FaultCode,
    describe_fault,
    known_fault,
)
from hal.samples import Row, SampleBlock

RUNNING, ERROR = 1 << 1, 1 << 2
OWN_FIRMWARE = "the drive's firmware takes its angle only from the encoder; that of ipmsm-bench firmware can leave it"
#: A stream that has been silent this long is replaced when a stop or a reset needs it.
SILENT_S = 0.4
MAX_ECHO_LAG_S = 1.5
#: Enable System releases the gates, so Enable Control follows it in every cycle for this long.
ENABLING_S = 0.001
#: The drive can miss a command. The repeats go out with the first, since a later one could undo a stop at its panel.
ENABLE_REPEATS = 2


class UltraZohm(Inverter):
    """The drive applies one command a control cycle. So that Stop never finds a queue there, all other commands
    wait here, where a newer value replaces an older one, and go out with `read`.

    A lost link is made again only to deliver a stop or a reset, since connecting displaces any other client.
    """

    Settings = UltraZohmSettings
    no_sensorless_reason = None
    waveforms: tuple[str, ...] = WAVEFORM_CODES
    hosted_estimators = (HOSTED_ESTIMATOR,)

    def __init__(self, settings: UltraZohmSettings) -> None:
        self.settings, self._fields, self.sample_rate_hz = settings, settings.send_fields, settings.sample_rate_hz
        self._enabling_cycles = min(max(math.ceil(ENABLING_S * self.sample_rate_hz), 2), 50)
        self._lock = threading.RLock()  # re-entrant, because a signal handler may call `disable`
        self._connection: Connection | None = None
        self._reconnecting: threading.Thread | None = None
        self._wants_link = self._connecting = False
        self._contract = 1
        self._lost = "the UltraZohm is not connected"
        self._is_open, self._protocol = False, str(settings.protocol)
        self._forget()

    def _forget(self) -> None:
        self._waiting: dict[int, float] = {}
        self._runs: deque[Run] = deque()  # their counts are our sample numbers
        self._buffered = self._next_sample = self._doubted_until_beat = 0
        self._next_count: int | None = None
        self._heart = Heartbeat()
        self._fault: str | None = None
        self._fault_code: FaultCode | None = None
        self._corrections, self._awaits_index = Corrections(self._fields), False
        #: The two fields that corrections borrow.
        self._frame = {SEND_FIELD + self._fields.fixed_angle: 0.0, SEND_FIELD + self._fields.angle_source: 0.0}
        self._beat_due = self._running = self._starting = self._clearing = False
        self._heard_at = self._drive_idle_at = self._silence_s = 0.0

    @property
    def address(self) -> str:
        return f"{self.settings.host}:{self.settings.port}"

    def open(self) -> str:
        self.close()
        self._forget()
        self._adopt(Connection(self.settings, self.settings.protocol, stop_first=False))
        self._is_open = True
        stream = f"{self.sample_rate_hz:g} samples/s, {self._protocol} protocol"
        return f"UltraZohm at {self.address}, {stream}, {self.firmware_identity}"

    def verify(self, demands: Demands) -> list[str]:
        if self._contract > CONTRACT_VERSION:
            raise DeviceError(f"the UltraZohm has firmware contract {self._contract}: update this program")
        return []

    def close(self) -> None:
        with self._lock:
            self._is_open = False
            if self._connection:
                self._connection.finish()
            self._drop("the UltraZohm is not connected")
        if self._reconnecting:
            self._reconnecting.join()  # or it might displace whoever takes the drive next

    def heartbeat(self) -> None:
        self._beat_due = True

    def ready(self) -> bool:
        return self._echoes() and not self._corrections.pending

    def _echoes(self) -> bool:
        return bool(self._connection and self._heart.echoed and self._heart.lag_s < MAX_ECHO_LAG_S)

    def enable(self) -> None:
        if self._fault:
            raise DeviceError(f"the UltraZohm has a fault: {self._fault}")
        if not self._echoes():
            raise DeviceError("the UltraZohm does not echo the heartbeat, so it is not enabled")
        if self.correctable:
            with self._lock:
                self._corrections.want()
        self._queue((SEND_FIELD + self._fields.watchdog_s, self.settings.watchdog_s), (ENABLE_SYSTEM, 0.0))
        self._clearing = False

    def disable(self) -> None:
        # Not even the lock is waited for: its holder may be queuing for the interpreter.
        starting = self._starting or ENABLE_SYSTEM in self._waiting
        self._send([(STOP, 0.0)])
        with self._lock:
            self._waiting.pop(ENABLE_SYSTEM, None)
            if self._starting or starting:
                self._send([(STOP, 0.0)])  # an enable may have slipped out after the first
                # Samples from before the enable would pass for proof of this stop.
                self._starting, self._doubted_until_beat = False, self._heart.sent + 1
            if not self._connection or self._silence_s > SILENT_S:
                self._reconnect()

    def reset_fault(self) -> None:
        """Stop is what takes the stock state machine out of its error state."""
        self._queue((self.settings.error_reset_id, 0.0))
        self._clearing = True
        self.disable()

    def set_current(self, i_d: float, i_q: float) -> None:
        self._queue((SEND_FIELD + self._fields.i_d, i_d), (SEND_FIELD + self._fields.i_q, i_q))

    def set_injection(self, amplitude_v: float, frequency_hz: float) -> None:
        fields = self._fields
        self._queue((SEND_FIELD + fields.injection_hz, frequency_hz), (SEND_FIELD + fields.injection_v, amplitude_v))

    def set_waveform(self, name: str) -> None:
        if self._contract > 1 and name in WAVEFORM_CODES:
            self._queue((SEND_FIELD + self._fields.waveform, WAVEFORM_CODES.index(name)))
        else:
            super().set_waveform(name)

    def set_angle_source(self, source: AngleObserver | float | None) -> None:
        if self._contract == 1:
            super().set_angle_source(source)
        elif source is None:
            self._queue_angle_source(AngleSource.ENCODER)
        elif isinstance(source, int | float):
            self._queue((SEND_FIELD + self._fields.fixed_angle, math.remainder(source, math.tau)))
            self._queue_angle_source(AngleSource.FIXED)
        else:
            raise UnsupportedError("a PC is too slow to give the UltraZohm's current loop its angle")

    def use_hosted_estimator(self, name: str) -> None:
        if self._contract == 1 or name != HOSTED_ESTIMATOR:
            super().use_hosted_estimator(name)
        self._queue_angle_source(AngleSource.ESTIMATE)

    def set_corrections(self, values: Mapping[str, float]) -> None:
        if not self.correctable:
            return super().set_corrections(values)
        with self._lock:
            self._corrections.want(values)

    def status(self) -> InverterStatus:
        enabled = self._running or self._heart.echoed < self._doubted_until_beat
        return InverterStatus(enabled, self._fault, self._fault_code, self._awaits_index)

    def read(self, max_samples: int, timeout_s: float) -> SampleBlock | None:
        self._flush()
        self._fill(max_samples, timeout_s)
        if not self._runs:
            if not self._connection:
                raise LinkError(self._lost)
            return None
        first, parts, count = self._runs[0].count, [], 0
        while self._runs and count < max_samples and self._runs[0].count == first + count:
            parts.append(self._runs[0].take(max_samples - count))
            count += len(parts[-1])
            self._note(parts[-1])
            if not len(self._runs[0]):
                self._runs.popleft()
        self._buffered -= count
        data = np.empty((len(Row), count), np.float32)
        np.concatenate([part.signals[: len(Row)] for part in parts], axis=1, out=data)
        return SampleBlock(first, data)

    def _queue(self, *commands: Command) -> None:
        with self._lock:
            for identifier, value in commands:
                self._waiting[identifier] = value
                if identifier in self._frame:
                    self._frame[identifier] = value

    def _queue_angle_source(self, source: AngleSource) -> None:
        """After all that waits, such as the angle to fix."""
        with self._lock:
            self._waiting.pop(SEND_FIELD + self._fields.angle_source, None)
            self._queue((SEND_FIELD + self._fields.angle_source, source))

    def _flush(self) -> None:
        with self._lock:
            now = time.monotonic()
            if not self._connection or now < self._drive_idle_at or self._connection.busy:
                return
            commands = self._next_corrections() if self._corrections.pending else self._next_commands()
            if self._beat_due and self._heart.can_beat:
                self._beat_due = False
                commands.insert(0, (SEND_FIELD + self._fields.heartbeat, self._heart.next_value()))
            if commands:
                self._drive_idle_at = now + 2 * len(commands) / self.sample_rate_hz
                self._send(commands)

    def _next_corrections(self) -> list[Command]:
        commands = self._corrections.take()
        angle, source = self._frame.items()
        self._queue(angle)
        self._queue_angle_source(AngleSource(int(source[1])))
        return commands

    def _next_commands(self) -> list[Command]:
        commands = [command for command in self._waiting.items() if command[0] != ENABLE_SYSTEM]
        # The drive drops ENABLE_CONTROL until its state machine has acted on ENABLE_SYSTEM, which nothing shows.
        if ENABLE_SYSTEM in self._waiting:
            self._starting = True
            commands += [(ENABLE_SYSTEM, 0.0), (ENABLE_CONTROL, 0.0)] * ENABLE_REPEATS
            commands += [(ENABLE_SYSTEM, 0.0)] + [(ENABLE_CONTROL, 0.0)] * self._enabling_cycles
        elif self._starting:
            commands.append((ENABLE_CONTROL, 0.0))
        self._waiting.clear()
        return commands

    def _send(self, commands: list[Command]) -> None:
        if connection := self._connection:
            try:
                connection.send(commands)
            except LinkError as error:
                self._lose(connection, error)

    def _lose(self, connection: Connection, error: LinkError) -> None:
        with self._lock:
            if connection is self._connection:
                self._drop(str(error))

    def _fill(self, samples: int, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        while self._buffered < samples and (connection := self._connection):
            wait_s = max(0.0, deadline - time.monotonic())
            try:
                self._number(connection.receive(wait_s))
                # One sleep and one large read cost far less than waking for every frame.
                due_s = min((samples - self._buffered) / self.sample_rate_hz, deadline - time.monotonic())
                if due_s > 0:
                    time.sleep(due_s)
            except LinkError as error:
                self._lose(connection, error)
            if not wait_s:
                break
        # Only time spent listening counts as silence: this program may have been the one that paused.
        self._silence_s = 0.0 if self._buffered else self._silence_s + timeout_s

    def _number(self, runs: list[Run]) -> None:
        for run in runs:
            now = time.monotonic()
            lost = 0 if self._next_count is None else (run.count - self._next_count) % COUNT_PERIOD
            if lost > COUNT_PERIOD // 2:
                # The drive's count went back, as after a restart, so only the PC's clock can size the gap.
                lost = max(1000, round((now - self._heard_at) * self.sample_rate_hz))
            self._next_count, run.count = run.count + len(run), self._next_sample + lost
            self._next_sample, self._heard_at = run.count + len(run), now
            self._buffered += len(run)
            self._runs.append(run)

    def _note(self, run: Run) -> None:
        """The status follows the samples handed out, so that a cause in them is seen before its effect."""
        with self._lock:
            self._running = bool(run.status[-1] & RUNNING)
            self._starting = self._starting and not self._running
            self._heart.hear(float(run.signals[ECHO, -1]))
        self._awaits_index = self._contract > 2 and bool(run.signals[FAULT_CODE, -1] == FaultCode.NO_INDEX)
        if (failed := run.status & ERROR != 0).any():
            # Latched here, because the very Stop that follows a trip clears the drive's error state.
            if not self._fault:
                code = float(np.fmax.reduce(run.signals[FAULT_CODE, failed]))
                self._fault, self._fault_code = describe_fault(code, self._contract), known_fault(code, self._contract)
        elif self._running and self._heart.lag_s > MAX_ECHO_LAG_S:
            late = f"the heartbeat's echo is over {MAX_ECHO_LAG_S:g} s late: commands are lost, or the samples are old"
            self._fault = self._fault or late
        elif self._clearing:
            self._fault, self._fault_code, self._clearing = None, None, False

    def _adopt(self, connection: Connection) -> None:
        self._connection, self._protocol, self._heart = connection, connection.protocol, Heartbeat()
        self._silence_s, self._doubted_until_beat, self._starting = 0.0, 0, False
        self.firmware_identity, self._contract = connection.firmware_identity, connection.firmware_identity.contract
        self.no_sensorless_reason = None if self._contract > 1 else OWN_FIRMWARE
        self.correctable = self._contract > 2
        self._corrections.forget()
        self.waveforms = WAVEFORM_CODES if self._contract > 1 else Inverter.waveforms

    def _drop(self, why: str) -> None:
        connection, self._connection, self._lost = self._connection, None, why
        self._waiting.pop(ENABLE_SYSTEM, None)
        if connection:
            connection.close()

    def _reconnect(self) -> None:
        """On a thread of its own, since the caller's loop has other watchdogs to feed. Called under the lock."""
        self._wants_link = self._is_open
        if self._wants_link and not self._connecting:
            self._connecting = True
            self._reconnecting = threading.Thread(target=self._connect_again, name="UltraZohm reconnect", daemon=True)
            self._reconnecting.start()

    def _connect_again(self) -> None:
        """A request that comes during an attempt earns one more, since that attempt may be about to fail."""
        while True:
            with self._lock:
                self._connecting, self._wants_link = self._wants_link and self._is_open, False
                if not self._connecting:
                    return
            with suppress(DeviceError):  # `read` goes on raising the first cause
                connection = Connection(self.settings, self._protocol, stop_first=True)
                with self._lock:
                    self._drop(self._lost)
                    self._wants_link = False
                    if self._is_open:
                        self._adopt(connection)
                    else:
                        connection.close()
