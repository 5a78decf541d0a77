"""What `--map SIGNAL=CHANNEL*SCALE:UNIT` says."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from app.captures.model import Capture, Channel, Clock, Source
from app.captures.names import (
    ANGLES,
    DUTIES,
    SIGNALS,
    VOLTAGE_SETS,
    key,
    signal_of,
    split_unit,
)
from app.captures.units import AMPERES, HERTZ, SECONDS, VOLTS, angle_unit, is_mechanical, tidy_unit
from app.documents import suggest
from app.errors import InputError
from app.messages import Action, MapOption, Message

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


_TARGET = re.compile(rf"(?P<name>.+?)(?:\s*(?P<operator>[*/])\s*(?P<scale>{_NUMBER}))?(?:\s*:(?P<unit>[^:*]+))?")


def parse_map(mapping: Sequence[str]) -> dict[str, str]:
    given: dict[str, str] = {}
    for text in mapping:
        name, _, target = (part.strip() for part in text.partition("="))
        if not name or not target or len(text) > 1000:
            form = "SIGNAL=CHANNEL, such as i_a=CH1 or i_a=CH1*10"
            raise InputError(Message(Action.MAP, f" '{text[:80]}' is not of the form {form}"))
        if key(name) in ("u", "voltage") and key(target) == "none":
            given |= {signal: "none" for members in VOLTAGE_SETS for signal in members}
            continue
        signal = signal_of(name)
        if signal is None:
            raise InputError(Message(Action.MAP, f" {text}: there is no signal '{name}' ({suggest(name, SIGNALS)})"))
        if signal in given:
            raise InputError(Message(Action.MAP, f" gives {signal} twice; keep one"))
        # theta_mech_deg=CH4 says the same as theta=CH4:mech_deg.
        said = (
            split_unit(name)[1]
            + {True: " mech", False: " elec", None: ""}[is_mechanical(name) if signal in ANGLES else None]
        )
        given[signal] = (
            target if not said or key(target) == "none" else f"{target}{' ' if ':' in target else ':'}{said}"
        )
    return given


def mapped_source(capture: Capture, signal: str, text: str) -> Source:
    columns = capture.time_columns + capture.channels if signal == "t" else capture.channels + capture.time_columns
    found = _TARGET.fullmatch(text)
    name, scale, unit = text, 1.0, ""

    def refusal(why: str) -> InputError:
        return InputError(Message(MapOption(signal, name, typed=text), f": {why}"))

    if found and not any(text in (column.name, *column.aliases) for column in columns):
        name, scale, unit = found["name"].strip(), float(found["scale"] or 1), (found["unit"] or "").strip()
        if not 1e-30 < abs(scale) < 1e30:
            raise refusal("the scale must be a finite number other than 0")
        scale = 1 / scale if found["operator"] == "/" else scale
        if name.startswith("-"):
            name, scale = name[1:], -scale
        if "*" in name:
            raise refusal("write CHANNEL*SCALE:UNIT, with a decimal point in the scale")
    if unit and signal in ANGLES:
        if not angle_unit(unit) and is_mechanical(unit) is None:
            raise refusal("the unit must be rad, deg, mech_rad, mech_deg or such as 4096counts")
    elif unit:
        unit, known = tidy_unit(unit), SECONDS if signal == "t" else VOLTS | (AMPERES if signal[0] == "i" else {})
        known = {"%": 0.01, "pu": 1.0} if signal in DUTIES else known
        if unit not in known:
            raise refusal(f"the unit must be one of {', '.join(known)}")
    return Source(_find(capture, columns, signal, name), scale, unit, explicit=True)


def _find(capture: Capture, columns: list[Channel], signal: str, name: str) -> Channel:
    folded = {key(name), key(split_unit(name)[0])} - {""}
    subject = Message(f"{capture.source}: ", MapOption(signal, name))
    for matches in (
        [column for column in columns if column.name == name],
        [column for column in columns if name in column.aliases],
        [column for column in columns if folded & {key(other) for other in (column.name, *column.aliases)}],
        # Keysight calls CH1 "1", and PicoScope calls A "Channel A".
        [column for column in columns if _input(column.name) == _input(name)],
    ):
        if len(matches) == 1 or (matches and signal == "t"):
            return matches[0]
        if matches:
            names = ", ".join(column.name for column in matches[:8])
            raise InputError(subject + f" could mean any of {names}; use the full name")
    known = suggest(name, [column.name for column in columns[:60]])
    raise InputError(subject + f": there is no channel '{name}' ({known})")


def _input(name: str) -> str:
    return re.sub("^(channel|kanal|chan|ch|c)(?=.)", "", key(name))


def retimed(capture: Capture, sources: dict[str, Source], text: str) -> dict[str, Source]:
    found = re.fullmatch(rf"({_NUMBER})\s*(\S+)", text)
    unit = tidy_unit(found[2]) if found else ""
    clocks = dict.fromkeys(source.channel.clock for source in sources.values())
    if found and unit in HERTZ | SECONDS:
        value = float(found[1]) * (HERTZ | SECONDS)[unit]
        if not 0 < value < math.inf:
            raise InputError(Message(MapOption("t", text), ": the rate or step must be above 0"))
        clocks = dict.fromkeys(clocks, Clock(step_s=1 / value if unit in HERTZ else value))
    else:
        time = mapped_source(capture, "t", text)
        column = time.channel
        if time.scale < 0:
            raise InputError(Message(MapOption("t", text), ": the scale of time must be above 0"))
        # A scale on a row number or a tick count gives seconds.
        unit = time.unit or (column.unit if column.unit in SECONDS or time.scale == 1 else "s")
        shared = Clock(column.name, unit, column.values, time.scale)
        for clock in clocks:
            # With one file a channel, each keeps its own column of that name.
            own = clock is not None and clock.name == column.name
            clocks[clock] = (
                replace(clock, unit=unit, scale=clock.scale * time.scale, step_s=None) if clock and own else shared
            )
    return {
        signal: replace(source, channel=replace(source.channel, clock=clocks[source.channel.clock]))
        for signal, source in sources.items()
    }
