"""One TCP connection to the JavaScope server: commands out, runs of samples in."""

import select
import socket
import struct
import time
from collections.abc import Iterable

import numpy as np

from hal.drivers.ultrazohm.frames import ISR_PERIOD_US, FrameDecoder, Run
from hal.drivers.ultrazohm.settings import STREAMED, UltraZohmSettings
from hal.errors import DeviceError, LinkError

ENABLE_SYSTEM, ENABLE_CONTROL, STOP = 1, 2, 3
#: Send field n, and the choice of channel n's signal, have these ids plus n.
SEND_FIELD, SELECT_CHANNEL = 3, 200
CONNECT_S = 2.0
MAX_ADRIFT_FRAMES = 50
RECEIVE_BYTES = 1 << 18

Command = tuple[int, float]
_COMMAND = struct.Struct("<If")


class Connection:
    """Blocks only while it is built, which ends with the chosen signals streaming."""

    def __init__(self, settings: UltraZohmSettings, stop_first: bool) -> None:
        self.name = f"the UltraZohm at {settings.host}:{settings.port}"
        self._decoder = FrameDecoder(settings.channels, settings.samples_per_frame)
        try:
            self._socket = socket.create_connection((settings.host, settings.port), CONNECT_S)
        except (OSError, UnicodeError) as error:
            raise LinkError(f"{self.name} cannot be reached: {getattr(error, 'strerror', None) or error}") from None
        try:
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._socket.setblocking(False)
            if stop_first:
                self.send([(STOP, 0.0)])
            self._check_rate(self._select_signals(settings), settings.sample_rate_hz)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._socket.close()

    def send(self, commands: Iterable[Command]) -> None:
        message = b"".join(_COMMAND.pack(*command) for command in commands)
        try:
            sent = self._socket.send(message)
        except BlockingIOError:
            sent = 0
        except OSError as error:
            raise LinkError(f"the link to {self.name} is lost: {error.strerror}") from None
        if sent < len(message):
            raise LinkError(f"{self.name} no longer takes commands")

    def receive(self, timeout_s: float) -> list[Run]:
        runs = self._decoder.feed(self._bytes(timeout_s))
        if self._decoder.adrift > MAX_ADRIFT_FRAMES * self._decoder.frame_bytes:
            raise LinkError(f"the frames from {self.name} are misaligned, and do not come back into step")
        return runs

    def _bytes(self, timeout_s: float) -> bytes:
        try:
            if not select.select([self._socket], [], [], timeout_s)[0]:
                return b""
            if received := self._socket.recv(RECEIVE_BYTES):
                return received
        except BlockingIOError:
            return b""
        except (OSError, ValueError) as error:
            raise LinkError(f"the link to {self.name} is lost: {getattr(error, 'strerror', None) or error}") from None
        raise LinkError(f"the link to {self.name} is lost: it hung up, as it does when another client connects")

    def _select_signals(self, settings: UltraZohmSettings) -> Run:
        """Nothing is acknowledged. So channel 1 is blanked first and set last: good frames after bad are ours."""
        signals, decoder = settings.signals, self._decoder
        chosen = [(1, 0), *enumerate((getattr(signals, name) for name in STREAMED), 2)]
        chosen += [(settings.channels, signals.lifecheck), (1, signals.lifecheck)]
        self.send((SELECT_CHANNEL + channel, signal) for channel, signal in chosen)
        deadline, heard = time.monotonic() + CONNECT_S, False
        while time.monotonic() < deadline:
            received = self._bytes(0.05)
            heard = heard or bool(received)
            if (runs := decoder.feed(received)) and decoder.skipped and not decoder.adrift:
                return runs[-1]
        if not heard:
            raise LinkError(f"{self.name} accepts the connection but sends no samples")
        raise DeviceError(
            f"{self.name} streams no life counter: signals.lifecheck, channels and samples_per_frame"
            " must match its firmware"
        )

    def _check_rate(self, run: Run, rate_hz: float) -> None:
        period_us = float(np.median(run.signals[ISR_PERIOD_US]))
        if not abs(period_us * 1e-6 * rate_hz - 1) < 0.05:
            raise DeviceError(
                f"{self.name} samples every {period_us:.4g} µs, but sample_rate_hz is {rate_hz:g}:"
                " correct that, or signals.isr_period_us"
            )
