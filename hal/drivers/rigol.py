"""Rigol DS1000Z and DHO oscilloscopes."""

import math
import re
import time
from collections.abc import Callable
from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from hal.drivers.scpi import ScpiLink, VisaSettings, number
from hal.errors import DeviceError
from hal.scope import Scope, ScopeRecord
from hal.settings import Settings

PAGE_POINTS = 250_000
POLL_S = 0.05
PATIENCE_S = 10.0


class Family(NamedTuple):
    divisions: int
    format: str
    code_type: str
    depths: tuple[int, ...]  # the default, for one to four channels


DS1000Z = Family(12, "BYTE", "u1", (1_200_000, 600_000, 300_000, 300_000))
DHO = Family(10, "WORD", "<u2", (1_000_000,) * 4)


class Probe(Settings):
    channel: int = Field(ge=1, le=4)
    per_volt: float = 1.0  # the signal's unit for each volt that the scope shows
    volts_per_div: float | None = Field(default=None, ge=1e-4, le=1e4)  # by default as the front panel has it


class RigolSettings(VisaSettings):
    timeout_s: float = Field(default=5.0, ge=0.05, le=60)
    depth: int | None = Field(default=None, ge=1000, le=25_000_000)
    signals: dict[Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{1,31}$")], Probe] = Field(min_length=1)

    @model_validator(mode="after")
    def _one_signal_a_channel(self) -> Self:
        if len({probe.channel for probe in self.signals.values()}) < len(self.signals):
            raise ValueError("two signals are on one channel; give each its own")
        if any(probe.per_volt == 0 for probe in self.signals.values()):
            raise ValueError("a signal's per_volt is 0; give the probe's scale")
        return self


class _Preamble(NamedTuple):
    x_increment: float
    x_origin: float
    x_reference: float
    y_increment: float
    y_origin: float
    y_reference: float


class RigolScope(Scope):
    Settings = RigolSettings

    def __init__(self, settings: RigolSettings) -> None:
        self._settings, self._family = settings, DS1000Z
        self._link = ScpiLink(settings, "the scope", barrier="*OPC?")

    @property
    def address(self) -> str:
        return self._settings.address

    def open(self) -> str:
        identity = self._link.open()
        if not (found := re.match(r"(?i)RIGOL[^,]*, ?(?:(DHO)|(?:DS|MSO)1\d{3}Z)", identity)):
            raise DeviceError(f"{self._link.name} is not a Rigol DS1000Z or DHO: it says {identity!a}")
        self._family = DHO if found[1] else DS1000Z
        return identity

    def close(self) -> None:
        self._link.close()

    def record(self, duration_s: float, progress: Callable[[float], None]) -> ScopeRecord:
        span_s, depth = self._set_up(duration_s)
        self._take_one(span_s, lambda fraction: progress(0.5 * fraction))
        if self._family is DHO:
            self._link.write(":WAV:MODE NORM")  # it takes up a new depth only on entering RAW
        self._link.write(":WAV:MODE RAW")
        self._link.write(f":WAV:FORM {self._family.format}")
        signals = {}
        for name, probe in self._settings.signals.items():
            scale, signals[name] = self._download(probe, depth)
            progress(0.5 + 0.5 * len(signals) / len(self._settings.signals))
        return ScopeRecord(scale.x_origin - scale.x_reference * scale.x_increment, scale.x_increment, signals)

    def _set_up(self, duration_s: float) -> tuple[float, int]:
        link, probes = self._link, {probe.channel: probe for probe in self._settings.signals.values()}
        # The depth can be set only while it runs. And once it is seen running, a STOP means a new record.
        link.write(":RUN")
        self._await(lambda status: status != "STOP", PATIENCE_S, "start")
        self._leave_roll_mode()
        for channel in range(1, 5):
            link.write(f":CHAN{channel}:DISP {int(channel in probes)}")
            if channel in probes and (volts := probes[channel].volts_per_div):
                self._set(f":CHAN{channel}:SCAL", volts)
        per_division = _next_step(duration_s / self._family.divisions)
        self._set(":TIM:MAIN:SCAL", per_division)
        depth = self._settings.depth or self._family.depths[len(probes) - 1]
        self._set(":ACQ:MDEP", depth)
        return per_division * self._family.divisions, depth

    def _leave_roll_mode(self) -> None:
        """A rolling scope does not trigger. As shipped, a DHO rolls by itself from 50 ms/div."""
        link, auto_roll = self._link, {":TIM:ROLL": "0"} if self._family is DHO else {}
        for header, wanted in (auto_roll | {":TIM:MODE": "MAIN"}).items():
            link.write(f"{header} {wanted}")
            if (got := link.query(f"{header}?", str)) != wanted:
                raise DeviceError(
                    f"{link.name} reads back {header} as {got[:20]!a}, not {wanted}: switch roll and XY mode off"
                    " in its Horizontal menu"
                )

    def _set(self, header: str, value: float) -> None:
        self._link.write(f"{header} {value:.9g}")
        got = self._link.query(f"{header}?", lambda reply: math.nan if reply == "AUTO" else number(reply))
        if not math.isclose(got, value, rel_tol=1e-4):
            raise DeviceError(f"{self._link.name} does not offer {header} {value:.9g}; choose a value from its menu")

    def _take_one(self, span_s: float, progress: Callable[[float], None]) -> None:
        started = time.monotonic()

        def finished(status: str) -> bool:
            progress(min((time.monotonic() - started) / span_s, 1.0))
            if status == "WAIT":
                self._link.write(":TFOR")
            return status == "STOP"

        self._link.write(":SING")
        self._await(finished, 3 * span_s + PATIENCE_S, "finish its record")

    def _await(self, wanted: Callable[[str], bool], timeout_s: float, what: str) -> None:
        deadline = time.monotonic() + timeout_s
        while not wanted(self._link.query(":TRIG:STAT?", _trigger_status)):
            if time.monotonic() > deadline:
                raise DeviceError(f"{self._link.name} did not {what} within {timeout_s:g} s")
            time.sleep(POLL_S)

    def _download(self, probe: Probe, depth: int) -> tuple[_Preamble, NDArray[np.float32]]:
        """The preamble's count of points can be wrong, so the depth stands in for it."""
        link, codes = self._link, np.empty(depth, self._family.code_type)
        link.write(f":WAV:SOUR CHAN{probe.channel}")
        scale = link.query(":WAV:PRE?", _preamble)
        for first in range(0, depth, PAGE_POINTS):
            page = codes[first : first + PAGE_POINTS]
            link.write(f":WAV:STAR {first + 1}")
            link.write(f":WAV:STOP {first + len(page)}")
            page[:] = np.frombuffer(link.query_block(":WAV:DATA?", page.nbytes), codes.dtype)
        volts = (codes.astype(np.float32) - (scale.y_origin + scale.y_reference)) * scale.y_increment
        # A 12-bit converter's top code may leave the word's last four bits clear.
        volts[codes == 0], volts[codes >= (255 if codes.itemsize == 1 else 0xFFF0)] = -np.inf, np.inf
        return scale, volts * np.float32(probe.per_volt)


def _next_step(least: float) -> float:
    """Of 1, 2, 5, 10 and so on."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= least * (1 - 1e-9))


def _trigger_status(reply: str) -> str:
    if reply not in ("TD", "WAIT", "RUN", "AUTO", "STOP"):
        raise ValueError(reply)
    return reply


def _preamble(reply: str) -> _Preamble:
    values = [number(part) for part in reply.split(",")]
    if len(values) != 10 or values[4] <= 0 or values[7] <= 0:
        raise ValueError(reply)
    return _Preamble(*values[4:])
