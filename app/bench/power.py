"""The one order each for power-up, shutdown and reset. Each step is confirmed by read-back."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from app.bench.drives import Drives
from app.bench.programs import TICK, Program, TripError, call, compute, read_back, together, until
from app.bench.safety import Input, Safety
from app.bench.slow_devices import DEVICE_ADVICE, LINK_ADVICE, SlowDevice
from app.bench.state import Role, Trip, TripKind
from app.bench.supervisor import Supervisor
from app.errors import RigError
from app.rigs.schema import RigFile
from estimators.diagnosis.record import coarse_encoder
from estimators.findings import Code, finding, phases_named
from estimators.vectors import RAD_S_PER_RPM
from hal.devices import Demands, Devices
from hal.samples import Row

CONFIRM_S = 2.0
#: The rest of a shutdown waits no longer than this for the inverter.
PROMPT_S = 0.5
#: A reset waits this long for a lost stream: for an attempt to connect that is failing, and then for a new one.
RECONNECT_S = 6.0
ATTEMPTS = 3
CHARGE_S = 10.0
STOPPED_RPM = 5.0
#: Shutdown brakes at no more than this, RPM/s.
BRAKING_RPM_S = 1000.0
#: The load motor looks for the encoder's index at this speed at most, over this many turns.
HOMING_RPM, HOMING_TURNS = 30.0, 1.5
#: Of the current limit. With the inverter off, a sensor that reads more would drive the current loop.
MOST_IDLE_READING = 0.25
#: The trips whose samples are searched for a fault of the rig.
EXAMINED = (TripKind.OVER_CURRENT, TripKind.CURRENT_SENSORS, TripKind.LOST_LOCK)


def demands_of(rig: RigFile) -> Demands:
    speed, acceleration = rig.limits.speed_rpm * RAD_S_PER_RPM, rig.limits.acceleration_rpm_s * RAD_S_PER_RPM
    return Demands(rig.bus.voltage_v, rig.bus_max_v, speed, acceleration)


class Power:
    """Up: bus, load drive, inverter. Down: inverter, load drive, and the bus last, to absorb the braking energy."""

    def __init__(
        self,
        rig: RigFile,
        devices: Devices,
        supervisor: Supervisor,
        drives: Drives,
        safety: Safety,
        log: Callable[..., None],
    ) -> None:
        self._rig, self._devices, self._supervisor, self._drives = rig, devices, supervisor, drives
        self._safety, self._log = safety, log

    def look(self) -> Program[bool]:
        """Until every device has said what it does, so that one that is on or has a fault has been seen."""
        s = self._supervisor
        return (yield from until(s, lambda: s.blocks and s.load.polls and s.bus.polls, CONFIRM_S))

    def bus_on(self) -> Program[None]:
        s, safety, devices, rig = self._supervisor, self._safety, self._devices, self._rig
        safety.take(Input.CHARGE)
        yield from self._require(until(s, lambda: s.streaming, CONFIRM_S), "the inverter sends no samples", LINK_ADVICE)
        yield from self._require_echo()
        yield from self.look()
        # A drive that was left half-way to enabled would start as soon as it had a bus.
        devices.inverter.disable()
        yield from call(s, s.load, devices.load.disable)
        yield from self._require(self._inverter_is(False), "the inverter is enabled and does not stop", DEVICE_ADVICE)
        yield from self._verify()
        yield from self._switch_on(s.bus, lambda: devices.bus.switch_on(rig.bus.voltage_v, rig.bus_max_v))
        charged_v = 0.5 * (rig.bus_min_v + rig.bus.voltage_v)
        if not (yield from until(s, lambda: s.stream.bus_voltage_v >= charged_v, CHARGE_S)):
            cause = f"bus under-voltage: it reached only {s.stream.bus_voltage_v:.0f} V of {rig.bus.voltage_v:g} V"
            switchable = devices.bus.switchable
            advice = "Check the supply, its limits" if switchable else "Switch the bus on at the mains. Check it"
            raise TripError(
                Trip(cause, f"{advice}, its wiring and the inverter's voltage sensor", kind=TripKind.UNDER_VOLTAGE)
            )
        s.stream.expect_bus(True)
        safety.take(Input.DONE)

    def enable(self) -> Program[None]:
        s, safety = self._supervisor, self._safety
        safety.take(Input.ENABLE)
        yield from self._require_echo()
        yield from self._switch_on(s.load, self._devices.load.enable)
        if s.inverter_status.awaits_index:
            yield from self._find_index()
        if self._shaft_turns():
            # Some inverters short the windings as they start, which a turning magnet would drive current through.
            yield from self._brake()
            at_rest = until(s, lambda: not self._shaft_turns(), CONFIRM_S)
            yield from self._require(
                at_rest, "the load drive does not bring the shaft to rest", DEVICE_ADVICE, Role.LOAD
            )
        self._drives.prepare_inverter()
        taken = until(s, self._devices.inverter.ready, RECONNECT_S)
        yield from self._require(taken, "the inverter does not take its corrections", LINK_ADVICE)
        if s.loop_closed:
            yield from self._require_no_current()
        with safety.switching_on(Role.INVERTER):
            self._devices.inverter.enable()
        yield from self._require(self._inverter_is(True), "the inverter did not enable", DEVICE_ADVICE)
        safety.confirm_on(Role.INVERTER)
        safety.take(Input.DONE)
        self._drives.begin()

    def shut_down(self) -> Program[None]:
        """A step that fails does not skip the rest. A device that is not confirmed off is left to its watchdog."""
        s, safety = self._supervisor, self._safety
        # Every stop tries again what was not confirmed, and also takes down what was found on.
        if not (safety.may_be_energised or s.seen_on):
            return
        for slow in (s.load, s.bus):
            slow.worker.cancel_waiting()
        self._drives.rest()
        yield from together(self._cut_inverter(), self._brake_own_load())
        if not (yield from self._switch_off(s.load, self._devices.load.disable)):
            # Its watchdog may yet brake the shaft into the bus.
            yield from until(s, lambda: abs(s.stream.speed_mech) < STOPPED_RPM * RAD_S_PER_RPM, 2 * CONFIRM_S)
        s.stream.expect_bus(False)
        if safety.trip and safety.trip.kind in (TripKind.OVER_VOLTAGE, TripKind.UNDER_VOLTAGE):
            safety.explain(s.bus_reading.findings())
        if self._devices.bus.switchable:
            yield from self._switch_off(s.bus, self._devices.bus.switch_off)
        else:
            safety.switching_off(Role.BUS)
            safety.confirm_off(Role.BUS)
        if Role.INVERTER in safety.abandoned:
            # A silent stream is the cause, not the new connection that the next attempt may put in its place.
            yield from until(s, lambda: s.streaming or safety.trip, self._rig.limits.stall_s)
            # By now its watchdog has acted, or its link may be back.
            if not (yield from self._attempt(self._inverter_off(CONFIRM_S))):
                safety.raise_alarm(Role.INVERTER)
        if safety.trip and safety.trip.kind in EXAMINED and not (safety.trip.findings or safety.alarms):
            yield from self._examine()

    def reset(self) -> Program[None]:
        """Clears the latch if the cause has gone. Nothing is switched on."""
        self._safety.take(Input.RESET)
        try:
            if not (yield from self._clear_devices()):
                unwell = Trip("the devices do not all say that they are off", LINK_ADVICE)
                raise TripError(self._supervisor.problem or self._safety.trip or unwell)
        except TripError as error:
            self._safety.take(Input.FAILED)
            raise RigError("the fault is still there: " + str(error.trip)) from None
        for role in Role:
            self._safety.confirm_off(role)
        self._drives.rest()
        self._safety.take(Input.DONE)

    def _find_index(self) -> Program[None]:
        s, limits, load = self._supervisor, self._rig.limits, self._devices.load
        rpm, rate = min(HOMING_RPM, 0.5 * limits.speed_rpm), min(BRAKING_RPM_S, limits.acceleration_rpm_s)
        self._log("command", f"turn at {rpm:g} RPM until the encoder has passed its index")
        yield from call(s, s.load, lambda: load.set_speed(rpm * RAD_S_PER_RPM, rate * RAD_S_PER_RPM))
        if not (yield from until(s, lambda: not s.inverter_status.awaits_index, HOMING_TURNS * 60 / rpm + rpm / rate)):
            cause = f"the encoder has shown no index in {HOMING_TURNS:g} turns"
            raise TripError(Trip(cause, "Check its index channel and its coupling", kind=TripKind.ENCODER))
        yield from self._brake()

    def _require_no_current(self) -> Program[None]:
        s, most_a = self._supervisor, MOST_IDLE_READING * self._rig.limits.current_a
        # Corrections of the sensors' offsets may still be on their way.
        if not (yield from until(s, lambda: not (abs(s.newest[: Row.U_ALPHA]) > most_a).any(), PROMPT_S)):
            readings = abs(s.newest[: Row.U_ALPHA])
            phases = phases_named(readings > most_a)
            trip = Trip("the inverter was not enabled, as it reads a current", "", kind=TripKind.CURRENT_SENSORS)
            raise TripError(
                trip.because_of(finding(Code.SENSOR_FROZEN, phases=phases, reading_a=float(readings.max())))
            )

    def _examine(self) -> Program[None]:
        """Once everything is off."""
        s, evidence = self._supervisor, self._supervisor.evidence
        if (yield from until(s, lambda: evidence.complete, PROMPT_S)):
            coarse = coarse_encoder(self._devices.encoder.resolution_mech * self._rig.motor.pole_pairs)
            try:
                self._safety.explain((yield from compute(evidence.findings)) or coarse)
            except Exception as error:  # the trip stands without its explanation
                self._log("note", f"the samples before the trip could not be examined: {error}")

    def _cut_inverter(self) -> Program[None]:
        self._say("switch the inverter off")
        if not (yield from self._attempt(self._inverter_off(PROMPT_S))):
            self._safety.abandon(Role.INVERTER)

    def _brake_own_load(self) -> Program[None]:
        """One that was found running is in a mode that nobody here has set, and its watchdog is running out."""
        if Role.LOAD in self._safety.ours:
            self._say("brake")
            yield from self._attempt(self._brake())

    def _clear_devices(self) -> Program[bool]:
        s, devices = self._supervisor, self._devices
        devices.inverter.disable()
        devices.inverter.reset_fault()
        yield from call(s, s.load, devices.load.disable)
        yield from call(s, s.load, devices.load.reset_fault)
        yield from call(s, s.bus, devices.bus.switch_off)
        yield from call(s, s.bus, devices.bus.reset_fault)
        stale = s.blocks + 3
        return (
            (yield from read_back(s, s.load, lambda status: not status.enabled, CONFIRM_S))
            and (yield from read_back(s, s.bus, lambda _: Role.BUS not in s.seen_on, CONFIRM_S))
            and (yield from until(s, lambda: s.blocks > stale, RECONNECT_S))
            and (yield from until(s, lambda: s.all_well, CONFIRM_S))
        )

    def _verify(self) -> Program[None]:
        """Whatever would refuse the run does so now, on a dead bus."""
        s, devices, demands = self._supervisor, self._devices, demands_of(self._rig)
        devices.inverter.set_waveform(self._rig.injection.waveform)
        notes = [
            *devices.inverter.verify(demands),
            *(yield from call(s, s.load, lambda: devices.load.verify(demands))),
            *(yield from call(s, s.bus, lambda: devices.bus.verify(demands))),
        ]
        for note in notes:
            self._log("note", note)

    def _switch_on(self, slow: SlowDevice, command: Callable[[], None]) -> Program[None]:
        def unless_stopped() -> None:
            self._safety.interlock()  # it may have waited behind a poll, and its driver may never ask
            command()

        with self._safety.switching_on(slow.role):
            switching = call(self._supervisor, slow, unless_stopped)
        yield from switching
        confirmed = read_back(self._supervisor, slow, slow.is_on, CONFIRM_S)
        yield from self._require(confirmed, f"the {slow.role} did not switch on", DEVICE_ADVICE, slow.role)
        self._safety.confirm_on(slow.role)

    def _switch_off(self, slow: SlowDevice, command: Callable[[], None]) -> Program[bool]:
        s, safety = self._supervisor, self._safety

        def once() -> Program[bool]:
            yield from call(s, slow, command)
            return (yield from read_back(s, slow, lambda status: not slow.is_on(status), CONFIRM_S))

        # One bad reply must not leave a device on, and a dead link must not hold up the next step.
        give_up = s.now + CONFIRM_S
        safety.switching_off(slow.role)
        self._say(f"switch the {slow.role} off")
        for _ in range(ATTEMPTS):
            if (yield from self._attempt(once())):
                safety.confirm_off(slow.role)
                return True
            if s.now > give_up:
                break
        safety.raise_alarm(slow.role)
        return False

    def _attempt(self, step: Program[bool]) -> Program[bool]:
        try:
            return (yield from step)
        except TripError as error:
            self._safety.latch(error.trip)
        except Exception as error:
            self._safety.latch(Trip(f"a shutdown step failed: {error}", LINK_ADVICE))
        return False

    def _inverter_off(self, timeout_s: float) -> Program[bool]:
        inverter = self._devices.inverter
        inverter.disable()
        inverter.set_current(0.0, 0.0)
        inverter.set_angle_source(None)
        if off := (yield from self._inverter_is(False, timeout_s)):
            self._safety.confirm_off(Role.INVERTER)
        return off

    def _brake(self) -> Program[bool]:
        """Ends early, to let the shaft coast, if the bus cannot take the energy or the speed does not fall."""
        s, rig = self._supervisor, self._rig
        if s.load.problem or not (s.load.status and s.load.status.enabled):
            return False
        rate = min(BRAKING_RPM_S, rig.limits.acceleration_rpm_s) * RAD_S_PER_RPM
        yield from call(s, s.load, lambda: self._devices.load.set_speed(0.0, rate))
        # A speed from before the command may be from the middle of a ramp upwards.
        polls = s.load.polls
        yield from until(s, lambda: s.load.polls > polls or self._bus_is_full(), PROMPT_S)
        least = abs(s.load.status.speed_mech)

        def over() -> bool:
            nonlocal least
            speed = abs(s.load.status.speed_mech)
            least = min(least, speed)
            unsafe = s.load.problem or self._bus_is_full() or speed > least + 0.15 * rate
            return bool(unsafe or not s.load.status.enabled or speed < STOPPED_RPM * RAD_S_PER_RPM)

        return (yield from until(s, over, 1.5 * least / rate + 0.5))

    def _shaft_turns(self) -> bool:
        held_by_load = not self._drives.rules.no_torque_reason
        return held_by_load and abs(self._supervisor.load.status.speed_mech) > 4 * STOPPED_RPM * RAD_S_PER_RPM

    def _bus_is_full(self) -> bool:
        return self._supervisor.stream.bus_voltage_v > self._rig.bus_max_v

    def _require_echo(self) -> Program[None]:
        echoed = until(self._supervisor, self._devices.inverter.ready, CONFIRM_S)
        yield from self._require(echoed, "the inverter does not echo the heartbeat", "Its firmware must provide that")

    def _inverter_is(self, enabled: bool, timeout_s: float = CONFIRM_S) -> Program[bool]:
        """Only samples from after the command count."""
        s, stale = self._supervisor, self._supervisor.blocks + 3
        yield TICK
        return (yield from until(s, lambda: s.blocks > stale and s.inverter_status.enabled == enabled, timeout_s))

    def _say(self, text: str) -> None:
        with suppress(Exception):  # nothing may stand in the way of a shutdown
            self._log("command", text)

    @staticmethod
    def _require(step: Program[Any], cause: str, advice: str, role: Role = Role.INVERTER) -> Program[None]:
        if not (yield from step):
            raise TripError(Trip(cause, advice, role=role))
