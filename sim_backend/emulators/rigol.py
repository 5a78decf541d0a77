"""A Rigol DS1054Z, or DHO804, with its four probes on the plant."""

import math
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hal.samples import Row, SampleBlock
from sim_backend.emulators.habits import Habit
from sim_backend.emulators.port import Surroundings
from sim_backend.emulators.scpi import ScpiError, ScpiPort, is_on, one_of, value_within

#: Each channel's signal, and how much of it makes a volt.
PROBES = {1: ("i_a", 10.0), 2: ("i_b", 10.0), 3: ("u_alpha", 10.0), 4: ("theta", 1.0)}
ROWS = [Row.I_A, Row.I_B, Row.U_ALPHA, Row.THETA_CONTROL]
PAGE_POINTS = 250_000
NOISE_CODES = 0.5
#: The trigger status still reads as before for this long after a command.
SLUGGISH_S = 0.08
AUTO_ROLL_S_PER_DIV = 0.05


class Model(NamedTuple):
    identity: str
    divisions: int
    format: str
    code_type: str
    codes_per_division: int
    centre_code: int
    depths: tuple[int, ...]


#: Its depth is shared between the channels that are on.
DS1054Z = Model(
    "DS1054Z,emulated,00.04.04", 12, "BYTE", "u1", 25, 127, (12_000, 120_000, 1_200_000, 12_000_000, 24_000_000)
)
DHO804 = Model("DHO804,emulated,00.01.02", 10, "WORD", "<u2", 6400, 32768, (1000, 10_000, 100_000, 1_000_000))


class RigolEmulator(ScpiPort):
    """Nothing crosses its trigger level, so a single shot waits until it is forced. While it rolls, even that fails."""

    role = "scope"

    def __init__(self, surroundings: Surroundings) -> None:
        super().__init__(surroundings)
        self._model = DHO804 if Habit.DHO in self.habits else DS1054Z
        self._raw_depth = 1000  # a DHO reads out the depth that it had on entering RAW
        self._shown, self._volts_per_div = {1}, dict.fromkeys(PROBES, 1.0)
        self._s_per_div, self._mode, self._auto_roll = 1e-3, "MAIN", self._model is DHO804
        self._memory: int | None = None  # None: AUTO
        self._status = self._status_before = "STOP"
        self._changed_s = -math.inf
        self._source, self._raw, self._first, self._last = 1, False, 1, 1200
        self._parts: list[NDArray[np.float32]] = []
        self._wanted = 0  # samples of the plant that the record still lacks
        self._volts: NDArray[np.float64] | None = None
        self._noise = np.random.default_rng(0).normal(0, NOISE_CODES, PAGE_POINTS + 7919)

    def watch(self, block: SampleBlock) -> None:
        if self._status == "RUN":
            self._parts.append(block.data[ROWS])
            self._wanted -= len(block)

    def supervise(self) -> None:
        if self._status == "RUN" and self._wanted <= 0:
            volts = np.nan_to_num(np.hstack(self._parts)).astype(float)
            volts[3] = np.unwrap(volts[3])
            self._volts, self._parts = volts / [[per_volt] for _, per_volt in PROBES.values()], []
            self._enter("STOP")

    def answer(self, header: str) -> str | bytes:
        if header == "WAV:DATA":
            page = self._page()
            return b"#9%09d" % len(page) + page
        if header == "SYST:ERR":
            return self.next_error()
        span_s, centre = self._model.divisions * self._s_per_div, self._model.centre_code
        step_v = self._volts_per_div[self._source] / self._model.codes_per_division
        interval_s = span_s / (self._depth() if self._raw else 1200)
        answers = {
            "*IDN": f"RIGOL TECHNOLOGIES,{self._model.identity}",
            "*OPC": "1",
            "TRIG:STAT": self._status_before if self.plant.time_s < self._changed_s + SLUGGISH_S else self._status,
            "TIM:MAIN:SCAL": f"{self._s_per_div:e}",
            "TIM:MODE": self._timebase(),
            **({"TIM:ROLL": str(int(self._auto_roll))} if self._model is DHO804 else {}),
            "ACQ:MDEP": str(self._depth()) if self._memory else "AUTO",
            # Like old firmware, it counts the screen's points even in RAW mode.
            "WAV:PRE": f"0,{2 * self._raw},1200,1,{interval_s:e},{-span_s / 2:e},0,{step_v:e},0,{centre}",
            **{f"CHAN{channel}:SCAL": f"{volts:e}" for channel, volts in self._volts_per_div.items()},
            **{f"CHAN{channel}:DISP": str(int(channel in self._shown)) for channel in PROBES},
        }
        if header not in answers:
            raise ScpiError(-100)
        return answers[header]

    def obey(self, header: str, argument: str) -> None:
        channel = re.fullmatch(r"CHAN([1-4]):(DISP|SCAL)", header)
        if channel and channel[2] == "DISP":
            (self._shown.add if is_on(argument) else self._shown.discard)(int(channel[1]))
        elif channel:
            self._volts_per_div[int(channel[1])] = value_within(argument, 1e-3, 100)
        elif header in ("RUN", "STOP", "SING"):
            self._enter({"RUN": "AUTO", "STOP": "STOP", "SING": "WAIT"}[header])
        elif header == "TFOR":
            if self._status == "WAIT" and self._timebase() == "MAIN":
                self._parts, self._wanted = (
                    [],
                    math.ceil(self._model.divisions * self._s_per_div * self.plant.sample_rate_hz) + 1,
                )
                self._enter("RUN")
        elif header == "TIM:MAIN:SCAL":
            self._s_per_div = value_within(argument, 5e-9, 50)
        elif header == "TIM:MODE":
            self._mode = one_of(argument, "MAIN", "XY", "ROLL")
        elif header == "TIM:ROLL" and self._model is DHO804:
            self._auto_roll = one_of(argument, "0", "1") == "1"
        elif header == "ACQ:MDEP":
            memory = None if argument == "AUTO" else round(value_within(argument, 1, 24e6)) * self._sharing()
            if self._status == "STOP" or memory not in (None, *self._model.depths):
                raise ScpiError(-221)
            self._memory = memory
        else:
            self._choose_points(header, argument)

    def _choose_points(self, header: str, argument: str) -> None:
        if header == "WAV:SOUR":
            self._source = int(one_of(argument, "CHAN1", "CHAN2", "CHAN3", "CHAN4")[-1])
        elif header == "WAV:MODE":
            self._raw_depth = self._raw_depth if self._raw else self._depth()
            self._raw = one_of(argument, "NORM", "RAW") == "RAW"
        elif header == "WAV:FORM":
            one_of(argument, self._model.format)
        elif header == "WAV:STAR":
            self._first = round(value_within(argument, 1, self._depth()))
        elif header == "WAV:STOP":
            self._last = round(value_within(argument, 1, self._depth()))
        else:
            raise ScpiError(-100)

    def _enter(self, status: str) -> None:
        self._status_before, self._status, self._changed_s = str(self.answer("TRIG:STAT")), status, self.plant.time_s

    def _timebase(self) -> str:
        return "ROLL" if self._auto_roll and self._s_per_div >= AUTO_ROLL_S_PER_DIV else self._mode

    def _sharing(self) -> int:
        if self._model is DHO804:
            return 1
        return len(self._shown) if len(self._shown) in (1, 2) else 4

    def _depth(self) -> int:
        return (self._memory or self._model.depths[0]) // self._sharing()

    def _page(self) -> bytes:
        """Empty unless the scope is stopped, the channel is on and the page is small enough."""
        count = self._last - self._first + 1
        readable = self._status == "STOP" and self._raw and self._source in self._shown and 0 < count <= PAGE_POINTS
        if self._volts is None or not readable or (self._model is DHO804 and self._last > self._raw_depth):
            return b""
        per_point = self._model.divisions * self._s_per_div * self.plant.sample_rate_hz / self._depth()
        trace = self._volts[self._source - 1]
        volts = np.interp(np.arange(self._first - 1, self._last) * per_point, np.arange(len(trace)), trace)
        if PROBES[self._source][0] == "theta":
            volts = (volts + math.pi) % math.tau - math.pi
        noise = self._noise[(self._first + 1009 * self._source) % 7919 :][:count]
        codes = (
            self._model.centre_code
            + volts * (self._model.codes_per_division / self._volts_per_div[self._source])
            + noise
        )
        return bytes(
            np.clip(np.rint(codes), 0, np.iinfo(self._model.code_type).max).astype(self._model.code_type).tobytes()
        )
