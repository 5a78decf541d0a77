"""Telling time from channels among columns that were saved side by side."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from app.captures.model import Capture, Channel, Clock, Scaled, read
from app.captures.names import key, signal_of
from app.captures.row_layouts import on_own_rows, with_peak_pairs_merged
from app.captures.units import SECONDS, known_unit, words
from app.errors import InputError
from app.messages import Action, Message

#: Keys under which headers and variables state the timing, as `names.key` folds them.
STEP_KEYS = (
    "deltax", "hresolution", "sampleinterval", "samplinginterval", "tinc", "tinterval", "xincrement", "xinc", "dt",
)  # fmt: skip
RATE_KEYS = ("samplerate", "samplingrate", "samplingfrequency", "samplefrequency", "fs")
START_KEYS = ("x0", "hoffset", "t0", "tstart", "xorigin", "xorg")
_ROW_NUMBER = re.compile("n|k|no|nr|idx|index|rows?|samples?|sample(no|number|index)|sequence|unnamed0|")
_UNIX_TIME = {"ms": 1e12, "µs": 1e15, "ns": 1e18}


def with_clocks(format_name: str, columns: list[Channel]) -> Capture:
    """Gives each channel the nearest time column on its left. A clock that a column came with is its header's."""
    first = _time_column(columns)
    if first is None:
        return Capture(format_name, columns)
    capture = Capture(format_name, [])
    stated = next((column.clock.step_s for column in columns if column.clock), None)
    clocks: dict[Channel, Clock] = {}
    for column in columns:
        if column is first or _is_another_time(column, first):
            time = replace(column, unit=column.unit or _unit_of_time(column, capture.warnings))
            capture.time_columns.append(time)
            clocks[column] = Clock(time.name, time.unit, time.values, step_s=stated)
    if _counts_down(first, columns):
        clocks[first] = replace(clocks[first], stamps=Scaled(first.values, -1.0))
        capture.warnings.append(
            f"'{first.name}' counts down, as some scopes write it; the rows are read in the file's order, and the "
            "time's sign is reversed. If the newest row does come first, reverse the rows"
        )
    clock = clocks[first]
    for column in columns:
        if column in clocks:
            clock = clocks[column]
        else:
            capture.channels.append(replace(column, clock=clock))
    capture.channels = on_own_rows(with_peak_pairs_merged(capture.channels, capture.warnings), capture.warnings)
    return capture


def joined(
    format_name: str, parts: Iterable[tuple[str, Capture]], label_warnings: bool = False
) -> tuple[Capture, list[str]]:
    """One capture from its groups, sheets or files, and the place of each channel."""
    whole, places = Capture(format_name, []), []
    for place, part in parts:
        whole.channels += part.channels
        whole.time_columns += part.time_columns
        whole.warnings += [f"{place}: " + warning if label_warnings else warning for warning in part.warnings]
        places += [place] * len(part.channels)
    return whole, places


def with_unique_names(channels: list[Channel], places: list[str]) -> list[Channel]:
    """Puts its place (a group, path or file) before each name that occurs twice. Each answers to both forms."""
    counts = Counter(channel.name for channel in channels)
    taken: Counter[str] = Counter()
    named = []
    for channel, place in zip(channels, places, strict=True):
        full = f"{place}/{channel.name}" if place else channel.name
        name = full if counts[channel.name] > 1 else channel.name
        taken[name] += 1
        made_up = list(channel.made_up)
        if _is_numbered(channel.name, counts):
            made_up.append(channel.name)
        if channel.name in made_up or re.fullmatch(r"(?i)(group|column|sheet)? ?\d+", place):
            made_up += [full] if place else []
        if taken[name] > 1:
            name += f" #{taken[name]}"
            made_up.append(name)
        aliases = (channel.name, full, *channel.aliases)
        named.append(replace(channel, name=name, aliases=aliases, made_up=tuple(made_up)))
    return named


def _is_numbered(name: str, names: Counter[str]) -> bool:
    """Numbers that are not phases: pandas' and MATLAB's for a repeated heading, and a DAQ's, which start at 0."""
    if not (found := re.fullmatch(r"(.*?)([._ :]?| #| ?[\[(])\d+([\])]?)", name)):
        return False
    stem, mark, close = found.groups()
    # I0 beside I1 to I3 is the zero sequence.
    from_zero = f"{stem}{mark}0{close}" in names and (bool(mark) or not stem or f"{stem}3" not in names)
    return from_zero or (bool(mark) and stem in names)


def segments_refused(source: str, count: object) -> InputError:
    return InputError(f"{source}: holds {count} segments, each with its own trigger; save one segment as its own file")


def _time_column(columns: list[Channel]) -> Channel | None:
    # T is also a torque or a temperature, and X a position or a row number.
    named = [
        column
        for column in columns
        if signal_of(column.name) == "t" and (len(column.name) > 1 or column.unit in ("", "counts", *SECONDS))
    ]
    # A logger may write the time of day as well as the time of the sample.
    named.sort(key=lambda column: (not _rises(column), key(column.name) in ("x", "timestamp")))
    if named and (key(named[0].name) != "x" or _rises(named[0])):
        return named[0]
    timed = [column for column in columns if column.unit in SECONDS or _unit_in_name(column.name)]
    timed += [column for column in columns if not column.unit and "time" in words(column.name)]
    if (found := next(filter(_rises, timed), None)) or len(columns) < 2:
        return found
    first = columns[0]
    if first.clock or first.unit or signal_of(first.name) or _ROW_NUMBER.fullmatch(key(first.name)):
        return None
    return first if _rises(first) and not _counts_rows(first) else None


def _is_another_time(column: Channel, first: Channel) -> bool:
    same_name = key(column.name) == key(first.name) != ""
    return same_name and ((column.name, column.unit) == (first.name, first.unit) or _rises(column))


def _unit_in_name(name: str) -> str:
    """As in `ms_today`, `uptime_us_raw` or `millis`."""
    units = [known_unit(word) for word in words(name) if len(word) > 1] if signal_of(name) in (None, "t") else []
    return next((unit for unit in units if unit in ("s", "ms", "µs", "ns")), None) or ""


def _unit_of_time(column: Channel, warnings: list[str]) -> str:
    """For a time column that states none."""
    if unit := _unit_in_name(column.name):
        return unit
    head = read(column.values, 0, 100)
    head = head[np.isfinite(head)]
    otherwise = Message(Action.HOW_TO_SET_TIME)
    for unit, since_1970 in _UNIX_TIME.items():
        if len(head) and since_1970 < head[0] < 4 * since_1970:
            warnings.append(f"'{column.name}' has no unit, and is read as {unit} since 1970" + otherwise)
            return unit
    if signal_of(column.name) != "t" and "time" not in words(column.name):
        warnings.append(f"No column is named as time, so the first, '{column.name}', is read as seconds" + otherwise)
    elif len(head) > 2 and np.all(head % 1 == 0):
        warnings.append(f"'{column.name}' holds whole numbers with no unit, and is read as seconds" + otherwise)
    return ""


def _counts_down(time: Channel, columns: list[Channel]) -> bool:
    """A log with its newest row first falls too, but has no row numbers and no trigger for its time to pass."""
    if not _rises(replace(time, values=Scaled(time.values, -1.0))):
        return False
    start, end = (read(time.values, row, row + 1)[0] for row in (0, len(time.values) - 1))
    return bool(start > 0 > end) or any(map(_counts_rows, columns))


def _counts_rows(column: Channel) -> bool:
    return bool(np.all(np.diff(read(column.values, 0, 100)) == 1))


def _rises(column: Channel) -> bool:
    head = read(column.values, 0, 20_000)
    head = head[np.isfinite(head)]
    return len(head) > 1 and head[-1] > head[0] and bool(np.mean(np.diff(head) >= 0) > 0.99)
