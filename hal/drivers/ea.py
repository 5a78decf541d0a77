"""Elektro-Automatik PS 9000, PSB 10000 and PSB 20000 supplies as the DC bus."""

import re
from collections.abc import Iterable
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from hal.devices import BusStatus, DcBus, Demands
from hal.drivers.scpi import NoReplyError, ScpiLink, VisaSettings, number
from hal.errors import DeviceError

#: By the bit of STAT:QUES. With over-temperature and power-fail the output may still read ON.
ALARMS = {
    0: "over-voltage",
    1: "over-current",
    2: "over-power",
    3: "over-temperature",
    13: "power-fail",
    14: "master-slave",
}
#: Likewise, the user events. One that is set only to signal or warn has its bit too, but leaves the output on.
EVENTS = {
    4: "over-voltage detection (OVD)",
    5: "under-voltage detection (UVD)",
    6: "over-current detection (OCD)",
    7: "under-current detection (UCD)",
    8: "over-power detection (OPD)",
}
WATCHDOG_FIRED = 1 << 7  # of STAT:OPER
PAUSE_S, GAP_S = 0.015, 0.006  # the maker asks for 5 ms between any two messages
PROTECTION = "VOLT:PROT"
MAX_QUEUED_ERRORS = 20
MAX_COMMANDS = 5  # in one message


class EaSettings(VisaSettings):
    current_a: float = Field(gt=0, le=1e4)
    power_w: float = Field(gt=0, le=1e7)
    sink_current_a: float | None = Field(default=None, ge=0, le=1e4)  # PSB only
    sink_power_w: float | None = Field(default=None, ge=0, le=1e7)
    #: Longer than the drives' watchdogs, so that the bus outlasts them.
    watchdog_s: int = Field(default=3, ge=1, le=10)

    @model_validator(mode="after")
    def _both_sink_ceilings(self) -> Self:
        if (self.sink_current_a is None) != (self.sink_power_w is None):
            raise ValueError("give both sink_current_a and sink_power_w, since the lower ceiling regulates")
        return self


class _Reading(NamedTuple):
    alarms: int
    operation: int
    owner: str
    output_on: bool
    voltage_v: float
    current_a: float


class _Watchdog(NamedTuple):
    after_remote: str
    seconds: float
    active: bool


class EaSupply(DcBus):
    """Holds remote control only while the output is on. Any message feeds the supply's watchdog, `status` too.

    The supply stores its settings, so they are handed back as they were found. Its adjustment limits are never written.
    """

    Settings = EaSettings

    def __init__(self, settings: EaSettings) -> None:
        self._settings = settings
        self._link = ScpiLink(settings, "the supply", barrier="*STB?", pause_s=PAUSE_S, gap_s=GAP_S)
        self._in_charge = False
        self._fault: str | None = None
        self._separator = ";"
        self._found: dict[str, float] = {}
        self._found_watchdog = _Watchdog("AUTO", 0.0, False)
        self._verified: Demands | None = None

    @property
    def address(self) -> str:
        return self._settings.address

    def open(self) -> str:
        self._in_charge, self._fault, self._verified = False, None, None
        identity = self._link.open()
        if not re.search(r"(?i)elektro|\bEA\b|\bPS[BI]? ?\d{4,5}", identity):
            raise DeviceError(f"{self._link.name} is not an Elektro-Automatik supply: it says {identity!a}")
        # The 20000 series takes a chained header as relative to the one before.
        self._separator = ";:" if re.search(r"(?i)[A-Z] ?2\d{4}(?!\d)", identity.split(",")[1]) else ";"
        self.rated_voltage_v, amperes, watts = self._numbers("SYST:NOM:VOLT", "SYST:NOM:CURR", "SYST:NOM:POW")
        for key, rating in (("current_a", amperes), ("power_w", watts)):
            if (wanted := getattr(self._settings, key)) > rating:
                raise DeviceError(f"{key} is {wanted:g}, but {self._link.name} is rated for {rating:g}")
        return identity

    def close(self) -> None:
        self._link.close()

    def verify(self, demands: Demands) -> list[str]:
        """Goes through `switch_on` but for its last step, once for each connection."""
        if demands != self._verified:
            if self._read().output_on:
                raise DeviceError(f"{self._link.name} has its output on, so its settings cannot be tried")
            try:
                self._set_up(demands.bus_v, demands.over_voltage_v)
            finally:
                if self._in_charge:
                    self.switch_off()
            self._verified = demands
        return []

    def heartbeat(self) -> None:
        if self._in_charge:
            self._link.query("*STB?", int)

    def status(self) -> BusStatus:
        reading = self._read()
        return BusStatus(reading.output_on, reading.voltage_v, reading.current_a, self._fault)

    def switch_on(self, voltage_v: float, over_voltage_v: float) -> None:
        self._set_up(voltage_v, over_voltage_v)
        self._link.rest()
        self.interlock()
        self._link.write("OUTP ON")
        self._refuse_errors("OUTP ON")

    def switch_off(self) -> None:
        held, self._in_charge = self._in_charge, False
        if held:
            self._link.write("OUTP OFF")
        reading = self._read()
        if reading.output_on:
            self._take_control()
            self._in_charge = False
            self._link.write("OUTP OFF")
            reading = self._read()
        if reading.output_on:
            raise DeviceError(f"{self._link.name} keeps its output on")
        # Its watchdog ends remote control, but leaves our settings behind.
        if reading.owner == "REMOTE" or (self._found and reading.owner == "NONE" and self._lock()):
            self._hand_back(reading.voltage_v)

    def reset_fault(self) -> None:
        self._errors()
        self._fault = None

    def _set_up(self, voltage_v: float, over_voltage_v: float) -> None:
        link, settings = self._link, self._settings
        self._read()  # before the error queue, because reading that acknowledges alarms
        if self._fault:
            raise DeviceError(f"{link.name} has a fault: {self._fault}")
        if self.rated_voltage_v and voltage_v > self.rated_voltage_v:
            raise DeviceError(f"{link.name} is rated for {self.rated_voltage_v:g} V, not {voltage_v:g} V")
        ceilings = {"VOLT": voltage_v, "CURR": settings.current_a, "POW": settings.power_w}
        self._refuse_above_limits(ceilings)
        sink = {}
        if settings.sink_current_a is not None and settings.sink_power_w is not None:
            sink = {"SINK:CURR": settings.sink_current_a, "SINK:POW": settings.sink_power_w}
        if not self._found:
            self._remember([PROTECTION, *ceilings], list(sink))
        self._take_control()
        self._errors()
        link.write("OUTP OFF")
        self._set({PROTECTION: over_voltage_v} | ceilings)
        if sink:
            self._set(sink)
        self._arm_watchdog()

    def _refuse_above_limits(self, ceilings: dict[str, float]) -> None:
        limits = self._numbers(*(f"{header}:LIM:HIGH" for header in ceilings))
        for wanted, limit, unit in zip(ceilings.values(), limits, "VAW", strict=True):
            if wanted > limit:
                raise DeviceError(
                    f"{self._link.name} has an adjustment limit of {limit:g} {unit}, below the rig's"
                    f" {wanted:g} {unit}: raise it under Limits at its front panel"
                )

    def _remember(self, source: list[str], sink: list[str]) -> None:
        """A query that the supply does not know gets no reply at all."""
        link, lacks = self._link, "did not give its settings"
        try:
            found = dict(zip(source, self._numbers(*source), strict=True))
            if sink:
                lacks = "cannot sink: remove sink_current_a and sink_power_w"
                found.update(zip(sink, self._numbers(*sink), strict=True))
            lacks = "has no watchdog, so it would stay on when the PC has gone: update its firmware"
            self._found_watchdog = self._watchdog()
            if not self._found_watchdog.seconds:
                raise DeviceError(f"{link.name} {lacks}")
        except NoReplyError:
            link.query("*STB?", int)
            raise DeviceError(f"{link.name} {lacks}") from None
        self._found = found

    def _hand_back(self, voltage_v: float) -> None:
        """Only once the output has read back as off, since this may disarm the watchdog."""
        link, found = self._link, dict(self._found)
        if found:
            if found[PROTECTION] < 1.05 * voltage_v:
                del found[PROTECTION]  # the bus is still charged, and would trip it
            commands = [*_assignments(found), *_watchdog_commands(self._found_watchdog)]
            for first in range(0, len(commands), MAX_COMMANDS):
                link.write(self._separator.join(commands[first : first + MAX_COMMANDS]))
        link.write("SYST:LOCK OFF")
        self._found = {}

    def _read(self) -> _Reading:
        query = self._query("STAT:QUES:COND", "STAT:OPER:COND", "SYST:LOCK:OWN", "OUTP", "MEAS:ARR")
        reading = self._link.query(query, _reading)
        if alarms := _names(ALARMS, reading.alarms):
            self._fault = self._fault or f"its {alarms} protection tripped"
        if self._in_charge and reading.owner != "REMOTE":
            # A watchdog that its owner keeps on may have set the bit before this run.
            starved = reading.operation & WATCHDOG_FIRED and reading.owner != "LOCAL"
            self._fault = self._fault or ("its heartbeat stopped" if starved else "its front panel took control")
            self._in_charge = False
        if self._in_charge and not reading.output_on and (events := _names(EVENTS, reading.alarms)):
            self._fault = self._fault or f"its {events} switched the output off"
        return reading

    def _lock(self) -> bool:
        self._link.write("SYST:LOCK ON")
        return self._link.query("SYST:LOCK:OWN?", _owner) == "REMOTE"

    def _take_control(self) -> None:
        if not self._lock():
            raise DeviceError(f"{self._link.name} refuses remote control: allow it at its front panel")
        self._in_charge = True

    def _arm_watchdog(self) -> None:
        armed = _Watchdog("OFF", self._settings.watchdog_s, True)
        self._command(_watchdog_commands(armed))
        if self._watchdog() != armed:
            raise DeviceError(f"{self._link.name} did not arm its watchdog")

    def _watchdog(self) -> _Watchdog:
        return self._link.query(self._query("POW:STAG:AFT:REM", "SYST:COMM:MON:TIM", "SYST:COMM:MON:ACT"), _watchdog)

    def _set(self, values: dict[str, float]) -> None:
        self._command(_assignments(values))
        for (header, wanted), got in zip(values.items(), self._numbers(*values), strict=True):
            # The supply rounds to its display's last digit.
            if abs(got - wanted) > 0.005 * wanted + (1.0 if "POW" in header else 0.06):
                raise DeviceError(f"{self._link.name} reads back {header} as {got:g}, not {wanted:g}")

    def _command(self, commands: Iterable[str]) -> None:
        message = self._separator.join(commands)
        self._link.write(message)
        self._refuse_errors(message)

    def _query(self, *headers: str) -> str:
        return self._separator.join(f"{header}?" for header in headers)

    def _numbers(self, *headers: str) -> list[float]:
        def parse(reply: str) -> list[float]:
            return [number(part) for part, _ in zip(reply.split(";"), headers, strict=True)]

        return self._link.query(self._query(*headers), parse)

    def _refuse_errors(self, command: str) -> None:
        if errors := self._errors():
            raise DeviceError(f"{self._link.name} refused {command}: {'; '.join(errors)}")

    def _errors(self) -> list[str]:
        errors: list[str] = []
        while (error := self._link.query("SYST:ERR?", _error)) and len(errors) < MAX_QUEUED_ERRORS:
            errors.append(error)
        return errors


def _names(bits: dict[int, str], register: int) -> str:
    return " and ".join(name for bit, name in bits.items() if register >> bit & 1)


def _assignments(values: dict[str, float]) -> list[str]:
    return [f"{header} {value:.3f}" for header, value in values.items()]


def _watchdog_commands(watchdog: _Watchdog) -> list[str]:
    return [
        f"POW:STAG:AFT:REM {watchdog.after_remote}",
        f"SYST:COMM:MON:TIM {watchdog.seconds:.0f}",
        f"SYST:COMM:MON:ACT {'ON' if watchdog.active else 'OFF'}",
    ]


def _reading(reply: str) -> _Reading:
    alarms, operation, owner, output, measured = reply.split(";")
    volts, amperes, _watts = map(number, measured.split(","))
    return _Reading(int(alarms), int(operation), _owner(owner), _is_on(output), volts, amperes)


def _watchdog(reply: str) -> _Watchdog:
    if reply in ("OFF", "AUTO"):
        return _Watchdog(reply, 0.0, False)  # old firmware answers only the first query
    after, seconds, active = reply.split(";")
    if after.strip() not in ("OFF", "AUTO"):
        raise ValueError(reply)
    return _Watchdog(after.strip(), number(seconds), _is_on(active))


def _owner(reply: str) -> str:
    if reply.strip() not in ("REMOTE", "NONE", "LOCAL"):
        raise ValueError(reply)
    return reply.strip()


def _is_on(reply: str) -> bool:
    return ("OFF", "ON").index(reply.strip()) == 1


def _error(reply: str) -> str | None:
    if not (found := re.fullmatch(r'([-+]?\d+), ?"[ -~]*"', reply)):
        raise ValueError(reply)
    return reply if int(found[1]) else None
