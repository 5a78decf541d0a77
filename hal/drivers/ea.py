"""Elektro-Automatik PS 9000 and PSB 10000 supplies as the DC bus."""

import re
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from hal.devices import BusStatus, DcBus
from hal.drivers.scpi import ScpiLink, VisaSettings, number
from hal.errors import DeviceError

ALARMS = {1: "over-voltage", 2: "over-current", 4: "over-power"}  # bits of STAT:QUES
WATCHDOG_FIRED = 1 << 7  # of STAT:OPER
PAUSE_S = 0.015
MAX_QUEUED_ERRORS = 20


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


class EaSupply(DcBus):
    """Holds remote control only while the output is on. Any message feeds the supply's watchdog, `status` too."""

    Settings = EaSettings

    def __init__(self, settings: EaSettings) -> None:
        self._settings = settings
        self._link = ScpiLink(settings, "the supply", barrier="*STB?", pause_s=PAUSE_S)
        self._in_charge = False
        self._fault: str | None = None

    @property
    def address(self) -> str:
        return self._settings.address

    def open(self) -> str:
        self._in_charge, self._fault = False, None
        identity = self._link.open()
        if not re.search(r"(?i)elektro|\bEA\b|\bPS[BI]? ?\d{4,5}", identity):
            raise DeviceError(f"{self._link.name} is not an Elektro-Automatik supply: it says {identity!a}")
        self.rated_voltage_v, amperes, watts = self._numbers("SYST:NOM:VOLT", "SYST:NOM:CURR", "SYST:NOM:POW")
        for key, rating in (("current_a", amperes), ("power_w", watts)):
            if (wanted := getattr(self._settings, key)) > rating:
                raise DeviceError(f"{key} is {wanted:g}, but {self._link.name} is rated for {rating:g}")
        return identity

    def close(self) -> None:
        self._link.close()

    def heartbeat(self) -> None:
        if self._in_charge:
            self._link.query("*STB?", int)

    def status(self) -> BusStatus:
        reading = self._read()
        return BusStatus(reading.output_on, reading.voltage_v, reading.current_a, self._fault)

    def switch_on(self, voltage_v: float, over_voltage_v: float) -> None:
        link, settings = self._link, self._settings
        self._read()  # before the error queue, because reading that acknowledges alarms
        if self._fault:
            raise DeviceError(f"{link.name} has a fault: {self._fault}")
        if self.rated_voltage_v and voltage_v > self.rated_voltage_v:
            raise DeviceError(f"{link.name} is rated for {self.rated_voltage_v:g} V, not {voltage_v:g} V")
        self._take_control()
        self._errors()
        # A limit cannot be put below its set value, so those go to zero first.
        link.write("OUTP OFF;VOLT 0;CURR 0;POW 0")
        ceilings = {"VOLT": voltage_v, "CURR": settings.current_a, "POW": settings.power_w}
        self._set({f"{header}:LIM:HIGH": value for header, value in ceilings.items()} | {"VOLT:PROT": over_voltage_v})
        self._set(ceilings)
        if settings.sink_current_a is not None and settings.sink_power_w is not None:
            self._set({"SINK:CURR": settings.sink_current_a, "SINK:POW": settings.sink_power_w})
        self._arm_watchdog()
        link.write("OUTP ON")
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
        if reading.owner == "REMOTE":
            self._link.write("SYST:COMM:MON:ACT OFF")
            self._link.write("SYST:LOCK OFF")

    def reset_fault(self) -> None:
        self._errors()
        self._fault = None

    def _read(self) -> _Reading:
        reading = self._link.query("STAT:QUES:COND?;STAT:OPER:COND?;SYST:LOCK:OWN?;OUTP?;MEAS:ARR?", _reading)
        if alarms := [name for bit, name in ALARMS.items() if reading.alarms & bit]:
            self._fault = self._fault or f"its {' and '.join(alarms)} protection tripped"
        if self._in_charge and reading.owner != "REMOTE":
            starved = reading.operation & WATCHDOG_FIRED
            self._fault = self._fault or ("its heartbeat stopped" if starved else "its front panel took control")
            self._in_charge = False
        return reading

    def _take_control(self) -> None:
        self._link.write("SYST:LOCK ON")
        if self._link.query("SYST:LOCK:OWN?", _owner) != "REMOTE":
            raise DeviceError(f"{self._link.name} refuses remote control: allow it at its front panel")
        self._in_charge = True

    def _arm_watchdog(self) -> None:
        command = f"POW:STAG:AFT:REM OFF;SYST:COMM:MON:TIM {self._settings.watchdog_s};SYST:COMM:MON:ACT ON"
        self._link.write(command)
        self._refuse_errors(f"{command} (old firmware has no watchdog)")
        after, seconds, active = self._link.query("POW:STAG:AFT:REM?;SYST:COMM:MON:TIM?;SYST:COMM:MON:ACT?", _watchdog)
        if (after, seconds, active) != ("OFF", self._settings.watchdog_s, True):
            raise DeviceError(f"{self._link.name} did not arm its watchdog")

    def _set(self, values: dict[str, float]) -> None:
        command = ";".join(f"{header} {value:.3f}" for header, value in values.items())
        self._link.write(command)
        self._refuse_errors(command)
        for (header, wanted), got in zip(values.items(), self._numbers(*values), strict=True):
            # The supply rounds to its display's last digit.
            if abs(got - wanted) > 0.005 * wanted + (1.0 if "POW" in header else 0.06):
                raise DeviceError(f"{self._link.name} reads back {header} as {got:g}, not {wanted:g}")

    def _numbers(self, *headers: str) -> list[float]:
        def parse(reply: str) -> list[float]:
            return [number(part) for part, _ in zip(reply.split(";"), headers, strict=True)]

        return self._link.query(";".join(f"{header}?" for header in headers), parse)

    def _refuse_errors(self, command: str) -> None:
        if errors := self._errors():
            raise DeviceError(f"{self._link.name} refused {command}: {'; '.join(errors)}")

    def _errors(self) -> list[str]:
        errors: list[str] = []
        while (error := self._link.query("SYST:ERR?", _error)) and len(errors) < MAX_QUEUED_ERRORS:
            errors.append(error)
        return errors


def _reading(reply: str) -> _Reading:
    alarms, operation, owner, output, measured = reply.split(";")
    volts, amperes, _watts = map(number, measured.split(","))
    return _Reading(int(alarms), int(operation), _owner(owner), _is_on(output), volts, amperes)


def _watchdog(reply: str) -> tuple[str, float, bool]:
    after, seconds, active = reply.split(";")
    return after.strip(), number(seconds), _is_on(active)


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
