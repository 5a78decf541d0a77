"""Making the drive stop when the PC has gone: how it notices, and what it then does."""

from contextlib import suppress

from hal.drivers.canopen_link import CanopenLink, RefusedError
from hal.drivers.cia402.settings import Cia402Settings
from hal.errors import DeviceError

GUARD_TIME, LIFE_TIME_FACTOR, CONSUMER_HEARTBEAT, PRODUCER_HEARTBEAT = 0x100C, 0x100D, 0x1016, 0x1017
ERROR_BEHAVIOUR, ABORT_CONNECTION, QUICK_STOP_OPTION = 0x1029, 0x6007, 0x605A
ERROR_CONTROL = 0x700
#: The values of 6007h, the best first. A quick stop comes last, since some drives hold the shaft after it.
REACTIONS = {1: "fault", 2: "let the shaft coast", 3: "make a quick stop"}
QUICK_STOP, RAMP_THEN_DISABLE, PRE_OPERATIONAL = 3, 2, 0
LIFE_TIME_GUARDS = 4


class Watchdog:
    """The heartbeat consumer if the drive has one, and node guarding if not. Either arms with the first `feed`."""

    def __init__(self, link: CanopenLink, settings: Cia402Settings) -> None:
        self._link, self._settings = link, settings
        self._has_consumer = self._has_guarding = self._guarding = False
        self._producer_ms: int | None = None

    def survey(self) -> None:
        link = self._link
        self._has_consumer = link.has(CONSUMER_HEARTBEAT, 1)
        self._has_guarding = link.has(GUARD_TIME) and link.has(LIFE_TIME_FACTOR)
        self._guarding = not self._has_consumer
        if not (self._has_consumer or self._has_guarding):
            raise DeviceError(
                f"{link.name} has neither a heartbeat consumer (1016h) nor node guarding (100Ch, 100Dh),"
                " so it would run on when the PC has gone"
            )

    def arm(self) -> str:
        """Returns what will happen, in words."""
        reaction, settings = self._choose_reaction(), self._settings
        milliseconds = round(1000 * settings.watchdog_s)
        self._guarding = not self._link.offer(CONSUMER_HEARTBEAT, 1, settings.host_id << 16 | milliseconds)
        if self._guarding:
            self._arm_guarding(milliseconds)
        when = f"after {settings.watchdog_s:g} s without {'node guarding' if self._guarding else 'a heartbeat'}"
        if reaction:
            return f"it is set to {reaction} {when}"
        proof = "only the contract check can prove that it stops (see Hardware in the manual)"
        return f"what it does {when} cannot be set (6007h): {proof}"

    def feed(self) -> None:
        if self._guarding:
            self._link.request(ERROR_CONTROL + self._settings.node_id, 1)
        else:
            self._link.send(ERROR_CONTROL + self._settings.host_id, b"\x05")

    def disarm(self) -> None:
        """Left armed, it would fault the idle drive as soon as this program ended."""
        link = self._link
        if self._has_consumer:
            with suppress(RefusedError):
                link.write(CONSUMER_HEARTBEAT, 1, 0)
        if self._has_guarding:
            with suppress(RefusedError):
                link.write(LIFE_TIME_FACTOR, 0, 0, size=1)
                link.write(GUARD_TIME, 0, 0, size=2)
        if self._producer_ms:
            link.offer(PRODUCER_HEARTBEAT, 0, self._producer_ms, size=2)
            self._producer_ms = None

    def _arm_guarding(self, milliseconds: int) -> None:
        link = self._link
        if not self._has_guarding:
            raise DeviceError(f"{link.name} refuses a heartbeat consumer (1016h), and has no node guarding")
        # A node that sends heartbeats does not guard.
        if producer_ms := link.find(PRODUCER_HEARTBEAT, size=2):
            self._producer_ms = producer_ms
            link.set(PRODUCER_HEARTBEAT, 0, 0, size=2)
        link.set(GUARD_TIME, 0, milliseconds // LIFE_TIME_GUARDS, size=2)
        link.set(LIFE_TIME_FACTOR, 0, LIFE_TIME_GUARDS, size=1)

    def _choose_reaction(self) -> str | None:
        link = self._link
        # Many drives stop on leaving the operational state, and in this one they can still be asked why.
        link.offer(ERROR_BEHAVIOUR, 1, PRE_OPERATIONAL, size=1)
        if not link.has(ABORT_CONNECTION):
            return None
        taken = next((code for code in REACTIONS if link.offer(ABORT_CONNECTION, 0, code, size=2)), None)
        code = taken or link.find(ABORT_CONNECTION, size=2)
        if code == 0:
            raise DeviceError(f"{link.name} is set to ignore a lost link (6007h is 0), and takes no other value")
        if code == QUICK_STOP:
            link.offer(QUICK_STOP_OPTION, 0, RAMP_THEN_DISABLE, size=2)
        return REACTIONS.get(code or 0)
