"""Telling time from channels among columns that were saved side by side."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from app.captures.model import Capture, Channel, Clock, read
from app.captures.names import key, signal_of
from app.captures.units import SECONDS

#: Keys under which headers and variables state the timing, as `names.key` folds them.
STEP_KEYS = ("deltax", "hresolution", "sampleinterval", "samplinginterval", "tinc", "tinterval", "xincrement", "dt")
RATE_KEYS = ("samplerate", "samplingrate", "samplingfrequency", "samplefrequency", "fs")
START_KEYS = ("x0", "hoffset", "t0", "tstart", "xorigin")
_ROW_NUMBER = re.compile("n|k|no|nr|idx|index|rows?|samples?|sample(no|number|index)|sequence|unnamed0")


def with_clocks(format_name: str, columns: list[Channel]) -> Capture:
    """Gives each channel the nearest time column on its left. A clock that a column came with is its header's."""
    first = _time_column(columns)
    if first is None:
        return Capture(format_name, columns)
    times = [column for column in columns if column is first or (key(column.name) == key(first.name) != "")]
    capture = Capture(format_name, [], times)
    if signal_of(first.name) != "t" and first.unit not in SECONDS:
        capture.warnings.append(
            f"No column is named as time, so the first, '{first.name}', is read as seconds; "
            "--map t=COLUMN:ms or --map t=5kHz says otherwise"
        )
    stated = next((column.clock.step_s for column in columns if column.clock), None)
    clocks = {id(time): Clock(time.name, time.unit, time.values, step_s=stated) for time in times}
    clock = clocks[id(first)]
    for column in columns:
        if id(column) in clocks:
            clock = clocks[id(column)]
        else:
            capture.channels.append(replace(column, clock=clock))
    return capture


def with_unique_names(channels: list[Channel], places: list[str]) -> list[Channel]:
    """Puts its place (a group, path or file) before each name that occurs twice. Each answers to both forms."""
    counts = Counter(channel.name for channel in channels)
    taken: Counter[str] = Counter()
    named = []
    for channel, place in zip(channels, places, strict=True):
        full = f"{place}/{channel.name}" if place else channel.name
        name = full if counts[channel.name] > 1 else channel.name
        taken[name] += 1
        name += f" #{taken[name]}" if taken[name] > 1 else ""
        named.append(replace(channel, name=name, aliases=(channel.name, full, *channel.aliases)))
    return named


def _time_column(columns: list[Channel]) -> Channel | None:
    named = [column for column in columns if signal_of(column.name) == "t"]
    # A logger may write the time of day as well as the time of the sample, and X may be a row number.
    named.sort(key=lambda column: (not _rises(column), key(column.name) in ("x", "timestamp")))
    if named and (key(named[0].name) != "x" or _rises(named[0])):
        return named[0]
    timed = next((column for column in columns[:2] if column.unit in SECONDS and _rises(column)), None)
    if timed or len(columns) < 2:
        return timed
    first = columns[0]
    if first.clock or first.unit or signal_of(first.name) or _ROW_NUMBER.fullmatch(key(first.name)):
        return None
    counts_rows = np.all(np.diff(read(first.values, 0, 100)) == 1)
    return first if _rises(first) and not counts_rows else None


def _rises(column: Channel) -> bool:
    head = read(column.values, 0, 20_000)
    head = head[np.isfinite(head)]
    return len(head) > 1 and head[-1] > head[0] and bool(np.mean(np.diff(head) >= 0) > 0.99)
