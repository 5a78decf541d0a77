"""Polling the load drive and the bus, whose answers take too long for the supervising thread to wait."""

import math
from collections.abc import Callable
from typing import Any

from app.bench.safety import Safety
from app.bench.state import Role, Trip
from app.bench.workers import Pending, Worker
from app.messages import Action, Message
from hal.devices import BusStatus, DcBus, LoadDrive, LoadStatus
from hal.errors import DeviceError, LinkError

POLL_S = 0.05
#: A slow device that has not answered for this long counts as lost.
ANSWER_S = 1.5
#: An answer that is older than this no longer says what the device does.
FRESH_S = 1.0

LINK_ADVICE = "Check its cable and power, then reset"
DEVICE_ADVICE = Message("Remove the cause, then reset", Action.HOW_TO_RESET)


def device_trip(role: Role, error: BaseException) -> Trip:
    if isinstance(error, DeviceError):
        advice = LINK_ADVICE if isinstance(error, LinkError) else DEVICE_ADVICE
        return Trip(f"the {role} failed: {error}", advice, role=role)
    return Trip(
        f"the {role}'s driver raised {type(error).__name__}: {error}", "This is a fault in the driver", role=role
    )


class SlowDevice:
    """Each poll is also the device's heartbeat, so that it stops if the supervising loop does."""

    def __init__(self, role: Role, device: LoadDrive | DcBus, safety: Safety, threaded: bool) -> None:
        self.role, self.device, self.worker, self._safety = role, device, Worker(role, threaded), safety
        device.interlock = safety.interlock
        self.status: Any = None
        self.polls = 0  # how many have been answered
        self.problem: Trip | None = None
        #: A call that a program waits for. It has a time-out of its own, and a poll behind it is not late.
        self.awaited: Pending | None = None
        self._poll: Pending | None = None
        self._asked_at, self._expected_when_asked = -math.inf, False
        self._answered_at = -math.inf
        self._commands: list[Pending] = []
        self._hurry = self.hurried = False  # the next poll, and the last one

    def fresh_status(self, now: float) -> Any:
        """None if the last poll failed, or is too long ago."""
        return self.status if now - self._answered_at <= FRESH_S else None

    @staticmethod
    def is_on(status: LoadStatus | BusStatus) -> bool:
        return status.enabled if isinstance(status, LoadStatus) else status.output_on

    def command(self, call: Callable[[], None]) -> None:
        """Nobody waits for it; a failure trips."""
        self._commands.append(self.worker.submit(call))

    def hurry(self) -> None:
        """Ask in the next round, unless a poll is under way."""
        self._hurry = self._poll is None

    def watch(self, now: float) -> Trip | None:
        due = now - self._asked_at >= POLL_S - 1e-9
        if self._poll is None and (due or self._hurry) and self._safety.polls(self.role):
            self.hurried, self._hurry = not due, False
            self._asked_at, self._expected_when_asked = now, self.role in self._safety.expected_on
            self._poll = self.worker.submit(self._ask_and_beat)
        try:
            while self._commands and self._commands[0].done():
                if not (command := self._commands.pop(0)).cancelled():
                    command.result()
            if self._poll is not None and self._poll.done():
                poll, self._poll = self._poll, None
                if not poll.cancelled():
                    status = poll.result()
                    self.problem = self._judge(status)
                    self.status, self.polls, self._answered_at = status, self.polls + 1, now
            elif self._poll is not None and self.awaited:
                self._asked_at = now
            elif self._poll is not None and now - self._asked_at > ANSWER_S:
                self.problem = Trip(f"the {self.role} has not answered for {ANSWER_S:g} s", LINK_ADVICE, role=self.role)
        except Exception as error:
            self.problem, self._answered_at = device_trip(self.role, error), -math.inf
        return self.problem

    def _ask_and_beat(self) -> LoadStatus | BusStatus:
        status = self.device.status()
        if self._safety.feeds(self.role, seen_off=not self.is_on(status)):
            self.device.heartbeat()
        return status

    def _judge(self, status: LoadStatus | BusStatus) -> Trip | None:
        if status.fault:
            return Trip(f"the {self.role} reports a fault: {status.fault}", DEVICE_ADVICE, role=self.role)
        if self._expected_when_asked and self.role in self._safety.expected_on and not self.is_on(status):
            return Trip(f"the {self.role} switched off by itself", DEVICE_ADVICE, role=self.role)
        return None
