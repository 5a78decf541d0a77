"""An Elektro-Automatik PS 9000 feeding the plant's bus."""

import math
import selectors

from sim_backend.emulators.faults import LinkFault
from sim_backend.emulators.scpi import ScpiError, ScpiPort, is_on, one_of, value_within
from sim_backend.plant import Plant

UNITS = {"VOLT": "V", "CURR": "A", "POW": "W"}
#: The supply hangs up on a client that is silent for this long.
IDLE_S = 5.0


class EaEmulator(ScpiPort):
    role = "bus"
    max_commands = 5

    def __init__(self, plant: Plant, faults: set[str], selector: selectors.BaseSelector) -> None:
        super().__init__(plant, faults, selector)
        # The smallest of a 750 V series that suits the rig.
        volts = 750.0 * math.ceil(1.4 * plant.design.bus_voltage_v / 750)
        amperes = 20.0 * math.ceil(plant.design.settings.bus.precharge_current_a / 20)
        self._nominal = {"VOLT": volts, "CURR": amperes, "POW": volts * amperes}
        self._values = dict.fromkeys(UNITS, 0.0)
        for name, rating in self._nominal.items():
            self._values |= {f"{name}:LIM:HIGH": rating, f"{name}:PROT": 1.1 * rating}
        self._remote = self._monitoring = self._starved = self._over_voltage = False
        self._after_remote, self._monitor_s = "AUTO", 5.0

    def connected(self) -> None:
        self._connected_s = self.plant.time_s

    def supervise(self) -> None:
        now, link = self.plant.time_s, self.plant.link
        if self._remote and self.has(LinkFault.PANEL):
            self._leave_remote()
        if self._remote and self._monitoring and now - self.heard_s > self._monitor_s:
            self._leave_remote()
            self._starved = True
        if link["on"] and link["voltage"] > self._values["VOLT:PROT"]:
            link.on, self._over_voltage = False, True
        if self.client and now - max(self.heard_s, self._connected_s) > IDLE_S:
            self.hang_up()

    def answer(self, header: str) -> str:
        header, link = header.removeprefix("SOUR:"), self.plant.link
        volts, amperes = float(link.voltage), float(link.source_current)
        if header in self._values:
            return f"{self._values[header]:.2f} {UNITS[header.split(':')[0]]}"
        if header == "SYST:ERR":
            self._over_voltage = self._over_voltage and volts > self._values["VOLT:PROT"]
            return self.next_error()
        measured = {"VOLT": f"{volts:.2f}V", "CURR": f"{amperes:.3f}A", "POW": f"{volts * amperes:.0f}W"}
        answers = {
            "*IDN": f"EA Elektro-Automatik (emulated),PS 9{self._nominal['VOLT']:g}-{self._nominal['CURR']:g},0,V3.09",
            "*STB": "0",
            "OUTP": "ON" if link.on else "OFF",
            "MEAS:ARR": ", ".join(measured.values()),
            "SYST:LOCK:OWN": "REMOTE" if self._remote else "LOCAL" if self.has(LinkFault.PANEL) else "NONE",
            "STAT:QUES:COND": str(self._over_voltage | self._remote << 10 | bool(link.on) << 11),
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
        if not kind:
            values[header] = value_within(argument, 0, values[f"{name}:LIM:HIGH"])
        elif kind == ["PROT"]:
            values[header] = value_within(argument, 0, 1.1 * self._nominal[name])
        else:
            values[header] = value_within(argument, values[name], 1.02 * self._nominal[name])
        # The first ceiling that is reached regulates.
        self.plant.link.source_v = values["VOLT"]
        self.plant.link.precharge_current = min(values["CURR"], values["POW"] / max(values["VOLT"], 1.0))

    def _leave_remote(self) -> None:
        if self._remote and self._after_remote == "OFF":
            self.plant.link.on = False
        self._remote = False
