"""The heartbeat and its echo, which is the only acknowledgement that the drive gives."""

import time
from collections import deque

#: Whole numbers up to here are exact in a 32-bit float.
PERIOD = 1 << 20


class Heartbeat:
    def __init__(self) -> None:
        #: How many beats were sent, and how many of those the drive is known to have had.
        self.sent = self.echoed = 0
        self._unechoed: deque[tuple[float, float]] = deque(maxlen=4096)  # value and time
        self._value: float | None = None

    @property
    def can_beat(self) -> bool:
        """Counting starts from the first echo seen, lest an earlier client's beat pass for ours."""
        return self._value is not None

    @property
    def lag_s(self) -> float:
        """The age of the oldest beat that has not come back."""
        return time.monotonic() - self._unechoed[0][1] if self._unechoed else 0.0

    def next_value(self) -> float:
        self._value = (self._value or 0.0) % PERIOD + 1
        self._unechoed.append((self._value, time.monotonic()))
        self.sent += 1
        return self._value

    def hear(self, echo: float) -> None:
        if self._value is None:
            self._value = echo // 1 if 0 <= echo <= PERIOD else 0.0
        elif (
            self._unechoed and echo % 1 == 0 and (beats := (echo - self._unechoed[0][0]) % PERIOD) < len(self._unechoed)
        ):
            for _ in range(int(beats) + 1):
                self._unechoed.popleft()
            self.echoed = self.sent - len(self._unechoed)
