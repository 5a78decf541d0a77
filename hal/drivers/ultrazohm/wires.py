"""The two generations of the JavaScope protocol. They differ only in who speaks when."""

import math
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Sequence

from hal.drivers.ultrazohm.commands import ENABLE_CONTROL, ENABLE_SYSTEM, NO_OP, STOP, Command, pack
from hal.errors import LinkError

RECEIVE_BYTES = 1 << 18
#: Unread frames beyond these are dropped, the oldest first, which shows as a gap.
MAX_UNREAD_FRAMES = 20_000
#: How long `finish` waits for a Stop to go out.
FAREWELL_S = 0.2
#: Enable System is repeated only this soon after the first: too soon for anyone to have stopped the drive at its panel.
REPEAT_S = 0.1


class StreamingWire:
    """Frames come unasked, and the drive queues the commands."""

    protocol = "streaming"
    #: Whether commands are still waiting on this side.
    busy = False

    def __init__(self, opened: socket.socket, name: str) -> None:
        self._socket, self._name = opened, name
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        opened.setblocking(False)

    def finish(self) -> None:
        """Nothing waits on this side."""

    def close(self) -> None:
        self._socket.close()

    def send(self, commands: Sequence[Command]) -> None:
        message = pack(*commands)
        try:
            sent = self._socket.send(message)
        except BlockingIOError:
            sent = 0
        except OSError as error:
            raise LinkError(f"the link to {self._name} is lost: {error.strerror}") from None
        if sent < len(message):
            raise LinkError(f"{self._name} no longer takes commands")

    def receive(self, timeout_s: float) -> bytes:
        try:
            if not select.select([self._socket], [], [], timeout_s)[0]:
                return b""
            if received := self._socket.recv(RECEIVE_BYTES):
                return received
        except BlockingIOError:
            return b""
        except (OSError, ValueError) as error:
            raise LinkError(f"the link to {self._name} is lost: {getattr(error, 'strerror', None) or error}") from None
        raise LinkError(f"the link to {self._name} is lost: it hung up, as it does when another client connects")


class LockstepWire:
    """The drive sends one frame, then waits for one message, and ignores a read that is not exactly one command.

    So a thread answers each frame. It only relays: with nothing to say it sends a no-op, which feeds no watchdog.
    The drive has no queue, but applies its newest command in every cycle.
    """

    protocol = "lockstep"

    def __init__(self, wire: StreamingWire, frame_bytes: int, frame_s: float, cycle_s: float) -> None:
        self._wire, self._frame_bytes, self._frame_s, self._cycle_s = wire, frame_bytes, frame_s, cycle_s
        self._commands: deque[Command] = deque()
        self._frames: deque[bytes] = deque(maxlen=MAX_UNREAD_FRAMES)
        self._choosing = threading.RLock()  # re-entrant, because a signal handler may send a Stop
        self._arrived, self._stop_waits = threading.Event(), threading.Event()
        self._error: LinkError | None = None
        self._last: Command = (NO_OP, 0.0)
        self._repeat_until = math.inf

    def start(self, awaited: bool) -> None:
        """`awaited`: the drive's last frame has been read, and not yet answered."""
        threading.Thread(target=self._relay, args=(awaited,), name="UltraZohm lockstep", daemon=True).start()

    @property
    def busy(self) -> bool:
        return bool(self._commands)

    def finish(self) -> None:
        deadline = time.monotonic() + FAREWELL_S
        while self._stop_waits.is_set() and time.monotonic() < deadline:
            time.sleep(0.001)

    def close(self) -> None:
        self._wire.close()  # which ends the thread

    def send(self, commands: Sequence[Command]) -> None:
        """A Stop overtakes what waits, and cancels any enable among it. It goes twice, since the drive can miss one."""
        if self._error:
            raise LinkError(str(self._error))
        with self._choosing:
            for command in commands:
                if command[0] == STOP:
                    self._commands = deque([command, command, *self._without(ENABLE_SYSTEM, ENABLE_CONTROL, STOP)])
                    self._stop_waits.set()
                elif not self._commands or self._commands[-1] != command:
                    self._commands.append(command)
                if command[0] == ENABLE_SYSTEM:
                    self._repeat_until = math.inf

    def receive(self, timeout_s: float) -> bytes:
        self._arrived.clear()
        if not self._frames and not self._error:
            self._arrived.wait(timeout_s)
        if not self._frames and self._error:
            raise LinkError(str(self._error))
        return b"".join([self._frames.popleft() for _ in range(len(self._frames))])

    def _without(self, *identifiers: int) -> deque[Command]:
        return deque(command for command in self._commands if command[0] not in identifiers)

    def _relay(self, awaited: bool) -> None:
        rest = b""
        try:
            while True:
                if awaited:
                    self._answer()
                rest += self._wire.receive(0.05)
                if awaited := bool(whole := len(rest) - len(rest) % self._frame_bytes):
                    self._frames.append(rest[:whole])
                    rest = rest[whole:]
                    self._arrived.set()
        except LinkError as error:
            self._error = error
            self._stop_waits.clear()
            self._arrived.set()

    def _answer(self) -> None:
        with self._choosing:
            enabling = bool(self._commands) and self._commands[0][0] == ENABLE_SYSTEM
        if enabling:
            # Let the next frame fall due, so that Enable Control can follow at once.
            self._stop_waits.wait(self._frame_s)
        elif self._last[0] != NO_OP and not self._stop_waits.is_set():
            # While the drive catches up, its frames come faster than it applies commands.
            time.sleep(2 * self._cycle_s)
        with self._choosing:
            self._last = self._commands.popleft() if self._commands else (NO_OP, 0.0)
            if self._last[0] == ENABLE_SYSTEM:
                now = time.monotonic()
                self._repeat_until = min(self._repeat_until, now + REPEAT_S)
                if now > self._repeat_until:
                    self._last, self._commands = (NO_OP, 0.0), self._without(ENABLE_SYSTEM, ENABLE_CONTROL)
            self._wire.send([self._last])
            if self._last[0] == STOP:
                self._stop_waits.clear()
