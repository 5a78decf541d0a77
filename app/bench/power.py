"""The one order for power-up and the one for shutdown. Each step is confirmed by read-back."""

from collections.abc import Callable
from typing import Any

from app.bench.drives import Drives
from app.bench.programs import TICK, Program, TripError, call, read_back, until
from app.bench.slow_devices import DEVICE_ADVICE, LINK_ADVICE, SlowDevice
from app.bench.state import Trip
from app.bench.supervisor import Supervisor
from app.rigs.schema import RigFile
from estimators.vectors import RAD_S_PER_RPM
from hal.devices import Devices

CONFIRM_S = 2.0
#: The rest of a shutdown waits no longer than this for the inverter.
PROMPT_S = 0.5
ATTEMPTS = 3
CHARGE_S = 10.0
STOPPED_RPM = 5.0
#: Shutdown brakes at no more than this, RPM/s.
BRAKING_RPM_S = 1000.0


class Power:
    """Up: bus, load drive, inverter. Down: inverter, load drive, and the bus last, to absorb the braking energy."""

    def __init__(self, rig: RigFile, devices: Devices, supervisor: Supervisor, drives: Drives) -> None:
        self._rig, self._devices, self._supervisor, self._drives = rig, devices, supervisor, drives

    def bus_on(self) -> Program[None]:
        s, bus, rig = self._supervisor, self._devices.bus, self._rig
        yield from self._require(until(s, lambda: s.streaming, CONFIRM_S), "the inverter sends no samples", LINK_ADVICE)
        yield from self._require_echo()
        # Their first answers may show a fault, which has to trip before anything is switched on.
        yield from until(s, lambda: s.load.polls and s.bus.polls, CONFIRM_S)
        # A drive that was left enabled would start as soon as it had a bus.
        self._devices.inverter.disable()
        yield from call(s, s.load, self._devices.load.disable)
        yield from self._require(self._inverter_is(False), "the inverter is enabled and does not stop", DEVICE_ADVICE)
        yield from call(s, s.bus, lambda: bus.switch_on(rig.bus.voltage_v, rig.bus_max_v))
        switched = read_back(s, s.bus, lambda status: status.output_on, CONFIRM_S)
        yield from self._require(switched, "the DC bus did not switch on", DEVICE_ADVICE)
        s.bus.expected_on = True
        charged_v = 0.5 * (rig.bus_min_v + rig.bus.voltage_v)
        if not (yield from until(s, lambda: s.stream.bus_voltage_v >= charged_v, CHARGE_S)):
            cause = f"bus under-voltage: it reached only {s.stream.bus_voltage_v:.0f} V of {rig.bus.voltage_v:g} V"
            advice = "Check the supply, its limits" if bus.switchable else "Switch the bus on at the mains. Check it"
            raise TripError(Trip(cause, f"{advice} and its wiring"))
        s.stream.expect_bus(True)

    def enable(self) -> Program[None]:
        s = self._supervisor
        yield from self._require_echo()
        yield from call(s, s.load, self._devices.load.enable)
        enabled = read_back(s, s.load, lambda status: status.enabled, CONFIRM_S)
        yield from self._require(enabled, "the load drive did not enable", DEVICE_ADVICE)
        s.load.expected_on = True
        self._drives.enable_inverter()
        yield from self._require(self._inverter_is(True), "the inverter did not enable", DEVICE_ADVICE)
        s.inverter_expected_on = True
        self._drives.begin()

    def shut_down(
        self, log: Callable[[str], None], alarm: Callable[[str], None], failed: Callable[[Trip], None]
    ) -> Program[None]:
        """A step that fails does not skip the rest. A device that is not confirmed off is left to its watchdog."""
        s, devices = self._supervisor, self._devices
        s.inverter_expected_on = s.load.expected_on = False
        for slow in (s.load, s.bus):
            slow.worker.cancel_waiting()
            slow.polled = True
        self._drives.end()

        def attempt(step: Program[bool]) -> Program[bool]:
            try:
                return (yield from step)
            except TripError as error:
                failed(error.trip)
            except Exception as error:
                failed(Trip(f"a shutdown step failed: {error}", LINK_ADVICE))
            return False

        def switch_off(slow: SlowDevice, command: Callable[[], None], is_off: Callable[[Any], bool]) -> Program[bool]:
            def once() -> Program[bool]:
                yield from call(s, slow, command)
                return (yield from read_back(s, slow, is_off, CONFIRM_S))

            # One bad reply must not leave a device on, and a dead link must not hold up the next step.
            give_up = s.now + CONFIRM_S
            log(f"switch the {slow.name} off")
            for _ in range(ATTEMPTS):
                if (yield from attempt(once())):
                    return True
                if s.now > give_up:
                    break
            slow.beating = slow.polled = False
            alarm(f"the {slow.name} did not confirm that it is off")
            return False

        log("switch the inverter off")
        s.inverter_beating = inverter_off = yield from attempt(self._inverter_off(PROMPT_S))
        log("brake")
        yield from attempt(self._brake())
        if not (yield from switch_off(s.load, devices.load.disable, lambda status: not status.enabled)):
            # Its watchdog may yet brake the shaft into the bus.
            at_rest = STOPPED_RPM * RAD_S_PER_RPM
            yield from until(s, lambda: abs(s.stream.speed_mech) < at_rest, 2 * CONFIRM_S)
        s.bus.expected_on = False
        s.stream.expect_bus(False)
        if devices.bus.switchable:
            yield from switch_off(s.bus, devices.bus.switch_off, lambda status: not status.output_on)
        # By now its watchdog has acted, or its link may be back.
        if not inverter_off:
            s.inverter_beating = yield from attempt(self._inverter_off(CONFIRM_S))
            if not s.inverter_beating:
                alarm("the inverter did not confirm that it is off")

    def _inverter_off(self, timeout_s: float) -> Program[bool]:
        inverter = self._devices.inverter
        inverter.disable()
        inverter.set_current(0.0, 0.0)
        inverter.set_angle_source(None)
        return (yield from self._inverter_is(False, timeout_s))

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

    @staticmethod
    def _require(step: Program[bool], cause: str, advice: str) -> Program[None]:
        if not (yield from step):
            raise TripError(Trip(cause, advice))
