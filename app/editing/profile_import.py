"""A sequence from a table of speed and torque against time. Between two rows each moves in a straight line."""

import heapq
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from app.captures.model import Capture, Channel, Floats, read
from app.captures.names import signal_of
from app.captures.sources import open_capture
from app.captures.units import SECONDS, fold, words
from app.editing.entries import tidy
from app.editing.new_sequence import starting_limits
from app.editing.toml_text import Document, written
from app.errors import InputError
from app.labels import words_and_unit
from app.messages import Action, worded
from app.rigs.rig import Rig
from app.sequences.schema import SEQUENCE_FORMAT_VERSION

MAX_BYTES = 64 * 1024**2
MAX_CORNERS = 500
#: A row this near the line between its neighbours, as a share of the column's greatest value, makes no step.
TOLERANCE = 1e-3
#: For each set-point: the words that name it, and what one of each unit is in its own.
_NAMES = {
    "speed_rpm": "speed|spd|velocity|rpm|n|omega|ω|w|drehzahl|vitesse|velocidad",
    "torque_nm": "torque|trq|tq|tau|τ|m|t|te|tl|load|moment|drehmoment|couple|par|nm",
}
_UNITS = {
    "speed_rpm": {"rpm|(1|r|u|rev|tr)/min|min-1": 1.0, "krpm": 1e3, "rad/?s": 60 / math.tau, "rps|rev/s": 60.0},
    "torque_nm": {"nm": 1.0, "mnm": 1e-3, "ncm": 1e-2, "knm": 1e3, "lbf?ft|ftlbf?": 1.355818},
    "i_q_a": {"a": 1.0, "ma": 1e-3},
    "i_d_a": {"a": 1.0, "ma": 1e-3},
}  # fmt: skip
_FILLERS = re.compile(
    "ref|reference|set|point|setpoint|target|demand|cmd|command|motor|shaft|rotor|mech|mechanical|in|soll"
)
_ADVICE = "head the columns Time (s), Speed (RPM) and Torque (Nm)"


@dataclass(frozen=True)
class ImportedProfile:
    text: str
    #: How the file was read, for the user to check.
    notes: list[str]


def import_profile(path: Path, rig: Rig) -> ImportedProfile:
    if path.is_file() and path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_BYTES >> 20} MB for a profile; save fewer rows")
    with open_capture([path]) as capture:
        notes: list[str] = [
            worded(warning, lambda part: "" if part is Action.HOW_TO_SET_TIME else None)
            for warning in capture.warnings
            if "whole numbers" not in warning
        ]
        times, columns = _columns(capture, str(path), notes)
    values = np.array(list(columns.values()))
    corners, worst = _corners(times, values)
    if len(corners) < len(times):
        within = f", which keep within {100 * worst:.2g} % of each column's greatest value" if worst > 1e-9 else ""
        notes.append(f"Its {len(times)} rows make {len(corners) - 1} steps{within}")
    points = [{key: tidy(float(f"{column[row]:.7g}")) for key, column in columns.items()} for row in corners]
    steps = list(filter(None, map(_step, points, points[1:], np.diff(times[corners]))))
    if any("speed_rpm" in step.get("set", {}) for step in steps):
        notes.append("Where the speed jumps, the load drive follows at its usual acceleration")
    document = {"format_version": SEQUENCE_FORMAT_VERSION, "name": path.stem, "start": points[0], "step": steps}
    return ImportedProfile(written(document | starting_limits(rig, float(times[-1]))), notes)


def _step(before: Document, after: Document, duration_s: float) -> Document | None:
    changes = {key: value for key, value in after.items() if value != before[key]}
    if "i_d_a" in changes and "torque_nm" in after:  # the torque's q current depends on it
        changes["torque_nm"] = after["torque_nm"]
    if not (seconds := tidy(round(float(duration_s), 6))):
        return {"set": changes} if changes else None
    return {"ramp": changes, "duration_s": seconds} if changes else {"hold": seconds}


def _columns(capture: Capture, source: str, notes: list[str]) -> tuple[Floats, dict[str, Floats]]:
    found: dict[str, tuple[Channel, float]] = {}
    read_as = []
    for channel in capture.channels:
        if not (meaning := _meaning(channel, source)):
            read_as.append(f"'{channel.name}' is left out")
            continue
        key, unit, scale = meaning
        if key in found:
            both = f"'{found[key][0].name}' and '{channel.name}'"
            raise InputError(f"{source}: {both} could both be the {words_and_unit(key)[0].lower()}; keep one")
        found[key] = channel, scale
        read_as.append(f"'{channel.name}' is the {words_and_unit(key)[0].lower()} in {unit or words_and_unit(key)[1]}")
    if "torque_nm" in found and "i_q_a" in found:
        raise InputError(f"{source}: has both a torque and a q current, which set the same thing; keep one")
    if not found:
        names = ", ".join(channel.name for channel in capture.channels[:8])
        raise InputError(f"{source}: none of its columns ({names}) is a speed, a torque or a current; {_ADVICE}")
    times = _times(next(iter(found.values()))[0], source)
    notes.insert(0, f"It lasts {times[-1]:g} s; {', '.join(read_as[:12])}")
    columns = {}
    for key, (channel, scale) in found.items():
        values = columns[key] = scale * read(channel.values, 0, len(channel.values))
        if not (np.isfinite(values).all() and np.array_equal(_times(channel, source), times)):
            gaps = np.flatnonzero(~np.isfinite(values))
            where = f"row {gaps[0] + 1} of the numbers" if len(gaps) else "some rows"
            raise InputError(f"{source}: '{channel.name}' has no number in {where}; fill in every cell")
    return times, columns


def _meaning(channel: Channel, source: str) -> tuple[str, str, float] | None:
    """Its set-point, its unit as written and that unit's size."""
    name, unit = channel.name, channel.unit
    if not unit and (split := re.fullmatch(r"(.+?) ?(?:[(\[](.+)[)\]]|(?: in |/|, )(.+))", name)):
        name, unit = split[1], split[2] or split[3]
    parts = [word for word in words(re.sub("(?<=[mk])N(?=m)", "n", name)) if not _FILLERS.fullmatch(word)]
    signal = signal_of(name)
    key = f"{signal}_a" if signal in ("i_d", "i_q") else None
    if parts and not key:
        # A single letter says little, so it needs a unit that agrees, or to be the usual one.
        named = [each for each, pattern in _NAMES.items() if re.fullmatch(pattern, parts[0])]
        rest = "".join(parts[1:])
        by_unit = [each for each in _NAMES if _size(each, unit or rest)]
        if named and (len(parts[0]) > 1 or parts == ["n"]) and (not rest or by_unit == named or not unit):
            key, unit = named[0], unit or rest or parts[0] * bool(_size(named[0], parts[0]))
        elif by_unit:
            key, unit = by_unit[0], unit or rest
    if not key:
        return None
    if not (scale := _size(key, unit) if unit else 1.0) or re.search(r"(?i)\belec|_e\b", channel.name):
        raise InputError(f"{source}: '{channel.name}' is in '{unit}'; give the shaft's, in {words_and_unit(key)[1]}")
    return key, unit, scale


def _size(key: str, unit: str) -> float | None:
    plain = re.sub(r"[\s·⋅*.^_]|-(?!1)", "", fold(unit).replace("−", "-"))
    return next((size for pattern, size in _UNITS[key].items() if re.fullmatch(pattern, plain)), None)


def _times(channel: Channel, source: str) -> Floats:
    """From 0."""
    clock, rows = channel.clock, len(channel.values)
    if clock and clock.stamps is not None and clock.unit in ("", *SECONDS):
        times = read(clock.stamps, 0, rows) * clock.scale * SECONDS.get(clock.unit, 1.0)
    elif clock and clock.step_s:
        times = np.arange(rows, dtype=np.float64) * clock.step_s
    else:
        raise InputError(f"{source}: has no column of time in s, ms, min or h; {_ADVICE}")
    if len(wrong := np.flatnonzero(~(np.diff(times, prepend=times[0]) >= 0))):
        raise InputError(f"{source}: the time is missing or goes back in row {wrong[0] + 1} of the numbers")
    if not times[-1] > times[0]:
        raise InputError(f"{source}: needs rows at two times or more")
    return np.asarray(times - times[0])


def _corners(times: Floats, values: Floats) -> tuple[list[int], float]:
    """The rows that straight lines need (Douglas and Peucker), and the greatest share by which those miss another."""
    shares = values / np.maximum(np.abs(values).max(axis=1, keepdims=True), 1e-12)

    def stretch(first: int, last: int) -> tuple[float, int, int, int]:
        inner, span = slice(first, last + 1), times[last] - times[first]
        along = (times[inner] - times[first]) / span if span else np.linspace(0, 1, last + 1 - first)
        misses = np.abs(shares[:, inner] - shares[:, [first]] * (1 - along) - shares[:, [last]] * along).max(axis=0)
        return -float(misses.max()), first + int(misses.argmax()), first, last

    stretches = [stretch(0, len(times) - 1)]
    # A short table was written by hand, and every corner in it is meant.
    tolerance = TOLERANCE if len(times) > MAX_CORNERS else 1e-9
    while -stretches[0][0] > tolerance and len(stretches) < MAX_CORNERS:
        _, middle, first, last = heapq.heappop(stretches)
        heapq.heappush(stretches, stretch(first, middle))
        heapq.heappush(stretches, stretch(middle, last))
    return sorted({row for _, _, first, last in stretches for row in (first, last)}), -stretches[0][0]
