"""The state machine that owns the rig's safety: what may be on, which watchdogs are fed, and what trips."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from enum import Enum, auto

from app.bench.state import Role, State, Trip
from app.errors import StoppedError
from estimators.findings import Finding

ROLES = tuple(Role)


class Mode(Enum):
    READY = auto()
    CHARGING = auto()
    BUS_ON = auto()
    ENABLING = auto()
    RUNNING = auto()
    STOPPING = auto()
    TRIPPING = auto()  # stopping, with a trip latched
    FAULTED = auto()
    RESETTING = auto()
    CLEARING = auto()  # resetting the devices, with no trip latched


class Input(Enum):
    CHARGE = auto()
    ENABLE = auto()
    RESET = auto()
    DONE = auto()  # the mode's own work has succeeded
    FAILED = auto()
    STOP = auto()
    TRIP = auto()


READY, CHARGING, BUS_ON, ENABLING, RUNNING, STOPPING, TRIPPING, FAULTED, RESETTING, CLEARING = Mode
CHARGE, ENABLE, RESET, DONE, FAILED, STOP, TRIP = Input

# fmt: off
#: Every transition there is. Stop and a trip are taken in every mode, and only a reset leaves a trip behind.
TRANSITIONS: dict[Mode, dict[Input, Mode]] = {
    READY:     {STOP: STOPPING, TRIP: TRIPPING, CHARGE: CHARGING, RESET: CLEARING},
    CHARGING:  {STOP: STOPPING, TRIP: TRIPPING, DONE: BUS_ON},
    BUS_ON:    {STOP: STOPPING, TRIP: TRIPPING, ENABLE: ENABLING},
    ENABLING:  {STOP: STOPPING, TRIP: TRIPPING, DONE: RUNNING},
    RUNNING:   {STOP: STOPPING, TRIP: TRIPPING},
    STOPPING:  {STOP: STOPPING, TRIP: TRIPPING, DONE: READY},
    CLEARING:  {STOP: STOPPING, TRIP: TRIPPING, DONE: READY, FAILED: READY},
    TRIPPING:  {STOP: TRIPPING, TRIP: TRIPPING, DONE: FAULTED},
    FAULTED:   {STOP: TRIPPING, TRIP: TRIPPING, RESET: RESETTING},
    RESETTING: {STOP: TRIPPING, TRIP: TRIPPING, DONE: READY, FAILED: FAULTED},
}
# fmt: on
#: What users are shown. In the other modes the state before them stays.
SHOWN = {
    READY: State.READY,
    BUS_ON: State.BUS_ON,
    RUNNING: State.RUNNING,
    TRIPPING: State.FAULTED,
    FAULTED: State.FAULTED,
}
FOUND_ADVICE = "Another program may have been killed, or may still command it. Check the rig, then reset"
MAINS_ADVICE = "Cut the power at the mains, and check the rig before touching it"


class Safety:
    """Anyone may read it. It changes only through its methods, on the supervising thread unless one says otherwise."""

    def __init__(
        self, cut_torque: Callable[[], None], log: Callable[..., None], on_trip: Callable[[Trip], None]
    ) -> None:
        self._cut_torque, self._log, self._on_trip = cut_torque, log, on_trip
        self.mode, self.state = READY, State.READY
        self.trip: Trip | None = None
        #: Told to switch on by this program, and not yet confirmed off.
        self.ours: frozenset[Role] = frozenset()
        #: Confirmed on, so that dropping out is a fault.
        self.expected_on: frozenset[Role] = frozenset()
        #: Did not confirm that they are off, and are left to their watchdogs.
        self.abandoned: frozenset[Role] = frozenset()
        self._alarms: dict[Role | None, str] = {}
        self._gate = threading.RLock()  # re-entrant, because a signal handler may press Stop
        self._stops_pressed = self._stops_heard = 0

    @property
    def alarms(self) -> tuple[str, ...]:
        """Shutdown steps that could not be confirmed: the rig may still be energised."""
        return tuple(self._alarms.copy().values())

    @property
    def unconfirmed(self) -> frozenset[Role]:
        return frozenset(filter(None, self._alarms.copy()))

    @property
    def stopping(self) -> bool:
        return self.mode is STOPPING or self.mode is TRIPPING

    @property
    def half_way(self) -> bool:
        """In a mode that only its own work, a stop or a trip can end."""
        return DONE in TRANSITIONS[self.mode]

    @property
    def stop_pending(self) -> bool:
        """Stop has been pressed, and the supervising thread has yet to hear of it."""
        return self._stops_pressed != self._stops_heard

    @property
    def may_be_energised(self) -> bool:
        return bool(self.ours or self.abandoned or self._alarms)

    def feeds(self, role: Role, seen_off: bool) -> bool:
        """A device that is seen to be off has no watchdog running, and its heartbeat only proves the link."""
        return seen_off or role in self.ours

    def polls(self, role: Role) -> bool:
        """On some devices any message feeds the watchdog, so one that is left to it is not even asked."""
        return role not in self.abandoned or self.mode is RESETTING

    def judge(self, problem: Trip | None, seen_on: set[Role], bus_live: bool) -> Trip | None:
        """What trips the bench, given what is wrong and what the rig is seen to do."""
        if self.mode is RESETTING:  # which switches everything off, and does its own judging
            return None
        if not self.stopping and (found := seen_on - self.ours - self.abandoned):
            names = " and the ".join(role for role in ROLES if role in found)
            cause = f"the {names} {'was' if len(found) == 1 else 'were'} found on, not switched on by this program"
            return Trip(
                cause + (f"; {problem.cause}" if problem else ""), FOUND_ADVICE, role=min(found, key=ROLES.index)
            )
        if self.mode is FAULTED or not problem:
            return None
        idle = self.mode is READY or self.mode is CLEARING
        return problem if not idle or problem.internal or (bus_live and problem.limit) else None

    # Stop, and the gate between it and everything that energises.

    def press_stop(self) -> int:
        """From any thread. Nothing can be switched on from now until `hear_stop` is given what this returns."""
        with self._gate:
            self._stops_pressed = number = self._stops_pressed + 1
            with suppress(Exception):  # the shutdown tries again, and raises the alarm
                self._cut_torque()
        return number

    def hear_stop(self, number: int) -> None:
        self.take(STOP)
        self._stops_heard = max(self._stops_heard, number)

    def interlock(self) -> None:
        """From any thread: raises unless something may be switched on now."""
        if self.stop_pending or self.mode not in (CHARGING, ENABLING):
            raise StoppedError("stopped")

    @contextmanager
    def switching_on(self, role: Role) -> Iterator[None]:
        """Stop comes either before the block, which is then not run, or after it. The block must not wait."""
        with self._gate:
            self.interlock()
            self.ours |= {role}
            yield

    # What the devices have been seen to do.

    def confirm_on(self, role: Role) -> None:
        self.expected_on |= {role}

    def switching_off(self, role: Role) -> None:
        self.expected_on -= {role}
        self.abandoned -= {role}

    def confirm_off(self, role: Role) -> None:
        self.ours -= {role}
        self.abandoned -= {role}
        self._alarms.pop(role, None)

    def abandon(self, role: Role) -> None:
        self.abandoned |= {role}
        self.ours -= {role}

    def raise_alarm(self, role: Role) -> None:
        text = f"the {role} did not confirm that it is off"
        self.abandon(role)
        if role not in self._alarms:
            self._alarms[role] = text
            self._note("alarm", text)
        self.latch(Trip(text, MAINS_ADVICE, role=role))

    def give_up(self, text: str) -> None:
        """From any thread, once the supervising thread hangs. Should it wake, it feeds nothing."""
        self.ours, self._alarms[None] = frozenset(), text

    # Transitions.

    def latch(self, trip: Trip) -> None:
        """Only the first cause is kept."""
        first = self.trip is None
        if first:
            self.trip = trip
            with suppress(Exception):
                self._cut_torque()
            self._note("trip", trip.cause, advice=trip.advice)
        self.take(TRIP)
        if first:
            with suppress(Exception):  # broken processing may be the very cause
                self._on_trip(trip)

    def blame_supply(self, supply: Trip) -> None:
        """The stream shows a falling bus sooner than the supply can be asked why."""
        if self.trip and self.trip.follows_supply:
            cause = f"{supply.cause}; then {self.trip.cause}"
            self.trip = replace(self.trip, cause=cause, advice=supply.advice, follows_supply=False, role=Role.BUS)
            self._note("note", self.trip.cause)

    def explain(self, findings: list[Finding]) -> None:
        """The faults of the rig that lie behind the trip are known only later."""
        if self.trip and findings and not self.trip.findings:
            self.trip = self.trip.because_of(*findings)
            self._note("note", self.trip.cause)

    def end_shutdown(self) -> None:
        for role in self.ours:  # none, unless the shutdown itself broke off
            self.raise_alarm(role)
        self.take(DONE)

    def take(self, event: Input) -> None:
        self.mode = TRANSITIONS[self.mode][event]
        if self.stopping:
            self.expected_on -= {Role.INVERTER, Role.LOAD}  # the bus stays, to take the braking energy
        elif self.mode is READY:
            self.trip = None
        if (state := SHOWN.get(self.mode, self.state)) != self.state:
            self.state = state
            self._note("state", state.value)

    def _note(self, kind: str, text: str, **details: str) -> None:
        with suppress(Exception):  # nothing may stand in the way of a shutdown
            self._log(kind, text, **details)
