"""An Elektro-Automatik PS 9000, or PSB 20000, feeding the plant's bus."""

import math
import time

from sim_backend.emulators.faults import LinkFault
from sim_backend.emulators.habits import Habit
from sim_backend.emulators.port import Surroundings
from sim_backend.emulators.scpi import ScpiError, ScpiPort, is_on, one_of, value_within

UNITS = {"VOLT": "V", "CURR": "A", "POW": "W"}
#: The supply hangs up on a client that is silent for this long.
IDLE_S = 5.0
GAP_S = 0.005
#: Their bits of STAT:QUES.
ALARMS = {
    LinkFault.BUS_OVERHEATED: 1 << 3,
    LinkFault.BUS_EVENT_ALARM: 1 << 6,
    LinkFault.BUS_EVENT_SIGNAL: 1 << 7,
    LinkFault.BUS_POWER_FAIL: 1 << 13,
    LinkFault.BUS_MASTER_SLAVE: 1 << 14,
}
NO_POWER = ALARMS[LinkFault.BUS_OVERHEATED] | ALARMS[LinkFault.BUS_POWER_FAIL]
SWITCH_OFF = ALARMS[LinkFault.BUS_EVENT_ALARM] | ALARMS[LinkFault.BUS_MASTER_SLAVE]


class EaEmulator(ScpiPort):
    role = "bus"
    max_commands = 5

    def __init__(self, surroundings: Surroundings) -> None:
        super().__init__(surroundings)
        # The smallest of a 750 V series that suits the rig.
        volts = 750.0 * math.ceil(1.4 * self.plant.design.bus_voltage_v / 750)
        amperes = 20.0 * math.ceil(self.plant.design.settings.bus.precharge_current_a / 20)
        self._nominal = {"VOLT": volts, "CURR": amperes, "POW": volts * amperes}
        self._values = dict.fromkeys(UNITS, 0.0)
        for name, rating in self._nominal.items():
            self._values |= {f"{name}:LIM:HIGH": rating, f"{name}:PROT": 11 * rating / 10}
        self.relative_headers = Habit.PSB_20000 in self.habits
        self._model = f"PSB 2{volts:04g}" if self.relative_headers else f"PS 9{volts:g}"
        if self.relative_headers:
            self._values |= {"SINK:CURR": 0.0, "SINK:POW": 0.0}
        #: How many messages came so soon after a query that a real supply might have missed them.
        self.hurried = 0
        self._replied_at, self._alarms = -math.inf, 0
        self._remote = self._monitoring = self._starved = self._over_voltage = False
        self._after_remote, self._monitor_s = "AUTO", 5.0

    @property
    def stored(self) -> dict[str, float | str]:
        """What the next user finds."""
        watchdog = {"SYST:COMM:MON:TIM": self._monitor_s, "SYST:COMM:MON:ACT": self._monitoring}
        return {**self._values, **watchdog, "POW:STAG:AFT:REM": self._after_remote}

    def connected(self) -> None:
        self._connected_s, self._replied_at = self.plant.time_s, -math.inf

    def take_input(self) -> None:
        self.hurried += time.perf_counter() - self._replied_at < GAP_S
        super().take_input()

    def reply(self, message: bytes) -> None:
        self._replied_at = time.perf_counter()
        super().reply(message)

    def supervise(self) -> None:
        now, link = self.plant.time_s, self.plant.link
        if self._remote and self.has(LinkFault.PANEL):
            self._leave_remote()
        # It also runs for a client that is connected without remote control.
        if (self._remote or self.client) and self._monitoring and now - self.heard_s > self._monitor_s:
            self._leave_remote()
            self._starved = True
        if link["on"] and link["voltage"] > self._values["VOLT:PROT"]:
            link.on, self._over_voltage = False, True
        if alarms := self._standing_alarms() & ~self._alarms:
            self._alarms |= alarms
            self._regulate()
        if self._alarms & SWITCH_OFF:
            link.on = False
        if self.client and now - max(self.heard_s, self._connected_s) > IDLE_S:
            self.hang_up()

    def answer(self, header: str) -> str:
        header, link = header.removeprefix("SOUR:"), self.plant.link
        volts, amperes = float(link.voltage), float(link.source_current)
        self._refuse_watchdog(header)
        if header in self._values:
            return f"{self._values[header]:.2f} {UNITS[header.removeprefix('SINK:').split(':')[0]]}"
        if header == "SYST:ERR":
            self._over_voltage = self._over_voltage and volts > self._values["VOLT:PROT"]
            self._alarms = self._standing_alarms()
            self._regulate()
            return self.next_error()
        measured = {"VOLT": f"{volts:.2f}V", "CURR": f"{amperes:.3f}A", "POW": f"{volts * amperes:.0f}W"}
        answers = {
            "*IDN": f"EA Elektro-Automatik (emulated),{self._model}-{self._nominal['CURR']:g},0,V3.09",
            "*STB": "0",
            "OUTP": "ON" if link.on else "OFF",
            "MEAS:ARR": ", ".join(measured.values()),
            "SYST:LOCK:OWN": "REMOTE" if self._remote else "LOCAL" if self.has(LinkFault.PANEL) else "NONE",
            "STAT:QUES:COND": str(self._over_voltage | self._alarms | self._remote << 10 | bool(link.on) << 11),
            "STAT:OPER:COND": str(self._starved << 7 | bool(link.on) << 8),
            "SYST:COMM:MON:ACT": "ON" if self._monitoring else "OFF",
            "SYST:COMM:MON:TIM": f"{self._monitor_s:g}",
            "POW:STAG:AFT:REM": self._after_remote,
            **{f"MEAS:{name}": reading for name, reading in measured.items()},
            **{f"SYST:NOM:{name}": f"{rating:.1f} {UNITS[name]}" for name, rating in self._nominal.items()},
        }
        if header not in answers:
            raise ScpiError(-100)
        return answers[header]

    def obey(self, header: str, argument: str) -> None:
        header = header.removeprefix("SOUR:")
        self._refuse_watchdog(header)
        if self.has(LinkFault.PANEL) or not (self._remote or header == "SYST:LOCK"):
            raise ScpiError(-201 if self.has(LinkFault.PANEL) else -221)
        if header == "SYST:LOCK" and is_on(argument):
            self._remote, self._starved = True, False
        elif header == "SYST:LOCK":
            self._leave_remote()
        elif header == "OUTP":
            if is_on(argument) and self._over_voltage:
                raise ScpiError(-221)
            self.plant.link.on = is_on(argument)
        elif header == "SYST:COMM:MON:ACT":
            self._monitoring = is_on(argument)
        elif header == "SYST:COMM:MON:TIM":
            self._monitor_s = value_within(argument, 1, 36000)
        elif header == "POW:STAG:AFT:REM":
            self._after_remote = one_of(argument, "OFF", "AUTO")
        elif header in self._values:
            self._set(header, argument)
        else:
            raise ScpiError(-100)

    def _set(self, header: str, argument: str) -> None:
        values, (name, *kind) = self._values, header.split(":")
        if name == "SINK":
            values[header] = value_within(argument, 0, self._nominal[kind[0]])
        elif not kind:
            values[header] = value_within(argument, 0, values[f"{name}:LIM:HIGH"])
        elif kind == ["PROT"]:
            values[header] = value_within(argument, 0, 1.1 * self._nominal[name])
        else:
            values[header] = value_within(argument, values[name], 1.02 * self._nominal[name])
        self._regulate()

    def _regulate(self) -> None:
        """The first ceiling that is reached does."""
        values, link = self._values, self.plant.link
        link.source_v = values["VOLT"]
        amperes = min(values["CURR"], values["POW"] / max(values["VOLT"], 1.0))
        link.precharge_current = 0.0 if self._alarms & NO_POWER else amperes

    def _standing_alarms(self) -> int:
        return sum(bit for fault, bit in ALARMS.items() if self.has(fault))

    def _refuse_watchdog(self, header: str) -> None:
        if Habit.NO_SUPPLY_WATCHDOG in self.habits and header.startswith("SYST:COMM:MON"):
            raise ScpiError(-100)

    def _leave_remote(self) -> None:
        if self._remote and self._after_remote == "OFF":
            self.plant.link.on = False
        self._remote = False
