"""Channels from named arrays and structs, as MAT and NPZ files hold them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.captures.columns import RATE_KEYS, START_KEYS, STEP_KEYS, with_clocks, with_unique_names
from app.captures.model import MAX_CHANNELS, Capture, Channel, Clock, Series
from app.captures.names import key, split_unit
from app.captures.units import tidy_unit
from app.errors import InputError

MAX_NESTING = 16


@dataclass(frozen=True)
class _Column:
    """One column or row of a matrix, which may still be on disk."""

    matrix: Any
    axis: int
    index: int

    def __len__(self) -> int:
        return int(self.matrix.shape[self.axis])

    def __getitem__(self, rows: slice) -> Any:
        return self.matrix[rows, self.index] if self.axis == 0 else self.matrix[self.index, rows]


def from_variables(format_name: str, variables: Mapping[str, Any], source: str) -> Capture:
    capture, places = Capture(format_name, []), []
    for place, part in _walk(variables, "", 0, source):
        capture.channels += part.channels
        capture.time_columns += part.time_columns
        capture.warnings += part.warnings
        places += [place] * len(part.channels)
    timed = {len(channel.values): channel.clock for channel in capture.channels if channel.clock}
    timed |= {len(time.values): Clock(time.name, time.unit, time.values) for time in capture.time_columns}
    channels = [replace(channel, clock=channel.clock or timed.get(len(channel.values))) for channel in capture.channels]
    # Short vectors with no time beside a record are its settings.
    longest = max((len(channel.values) for channel in channels), default=0)
    kept = [n for n, channel in enumerate(channels) if len(channel.values) >= min(longest, 32) or not timed]
    capture.channels = with_unique_names([channels[n] for n in kept], [places[n] for n in kept])
    return capture


def _walk(struct: Mapping[str, Any], place: str, depth: int, source: str) -> Iterator[tuple[str, Capture]]:
    if depth > MAX_NESTING:
        raise InputError(f"{source}: its structs are nested more than {MAX_NESTING} levels deep")
    if _structs(struct.get("X")) and _structs(struct.get("Y")):
        yield from _controldesk(_structs(struct["X"]), _structs(struct["Y"]), source)
        return
    # Our own export lists its units in info.units.
    clock, units = _stated_clock(struct), next(iter(_structs(struct.get("info"))), struct).get("units")
    by_length: dict[int, list[Channel]] = {}
    for name, value in struct.items():
        for label, series in _vectors(name, value):
            label, unit = split_unit(label)
            stated = units.get(name) if isinstance(units, Mapping) else struct.get(f"{name}_unit")
            by_length.setdefault(len(series), []).append(
                Channel(label, tidy_unit(_text(stated)) or unit, series, clock)
            )
        for index, inner in enumerate(_structs(value), 1):
            if "values" in inner:  # Simulink's "structure with time"
                inner = {_text(inner.get("label")) or f"{place or name}_{index}": inner["values"]}
            yield from _walk(inner, f"{place}/{name}".lstrip("/"), depth + 1, source)
    for columns in by_length.values():
        yield place, with_clocks("", columns)


def _controldesk(
    rasters: list[Mapping[str, Any]], signals: list[Mapping[str, Any]], source: str
) -> Iterator[tuple[str, Capture]]:
    """dSPACE: X holds a time vector for each raster, and Y the signals."""
    clocks = [
        next(
            (Clock("Time", tidy_unit(_text(x.get("Unit"))), stamps) for _, stamps in _vectors("", x.get("Data"))), None
        )
        for x in rasters
    ]
    for signal in signals:
        path, stated = _text(signal.get("Path")), _scalar(signal.get("XIndex"))
        for name, values in _vectors(_text(signal.get("Name")), signal.get("Data")):
            fitting = [
                clock for clock in clocks if clock and clock.stamps is not None and len(clock.stamps) == len(values)
            ]
            chosen = clocks[int(stated) - 1] if stated and stated in range(1, len(clocks) + 1) else None
            if chosen not in fitting and len(fitting) != 1:
                raise InputError(f"{source}: no single time vector in X fits '{path}/{name}'; export one raster")
            # A block's output is called Out1 or Value, and the block bears the signal's name.
            aliases = (path.rpartition("/")[2],) if key(name).rstrip("0123456789") in ("out", "in", "value") else ()
            clock = chosen if chosen in fitting else fitting[0]
            yield path, Capture("", [Channel(name, tidy_unit(_text(signal.get("Unit"))), values, clock, aliases)])


def _vectors(name: str, value: Any) -> list[tuple[str, Series]]:
    shape: tuple[int, ...] = getattr(value, "shape", ())
    if len(shape) not in (1, 2) or max(shape) < 2 or value.dtype.kind not in "fiubc":
        return []
    if value.dtype.kind == "c":
        return _vectors(f"{name}_real", np.real(value)) + _vectors(f"{name}_imag", np.imag(value))
    if len(shape) == 1:
        return [(name, value)]
    axis, count = int(shape[1] > shape[0]), min(shape)
    names = [name] if count == 1 else [f"{name}[{n + 1}]" for n in range(min(count, MAX_CHANNELS + 1))]
    if count == 3 and key(name) in ("iabc", "uabc", "vabc"):
        names = [f"{name[0]}_{phase}" for phase in "abc"]
    return [(label, _Column(value, axis, index)) for index, label in enumerate(names)]


def _stated_clock(struct: Mapping[str, Any]) -> Clock | None:
    scalars = {key(name).removesuffix("hz"): number for name, value in struct.items() if (number := _scalar(value))}
    steps = [scalars[word] for word in (*STEP_KEYS, "sampleintervals", "ts") if word in scalars]
    steps += [1 / scalars[word] for word in RATE_KEYS if word in scalars]
    start = next((scalars[word] for word in START_KEYS if word in scalars), 0.0)
    return Clock(start_s=start, step_s=steps[0]) if steps and steps[0] > 0 else None


def _structs(value: Any) -> list[Mapping[str, Any]]:
    items = value if isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object) else [value]
    return [item for item in items if isinstance(item, Mapping)]


def _scalar(value: Any) -> float | None:
    if isinstance(value, int | float) or (getattr(value, "size", 0) == 1 and value.dtype.kind in "fiu"):
        return float(np.asarray(value).item())
    return None


def _text(value: Any) -> str:
    if getattr(value, "size", 0) == 1 and value.dtype.kind == "U":
        value = value.item()
    elif 0 < getattr(value, "size", 0) < 4096 and value.dtype.kind in "iu":  # character codes not marked as text
        value = "".join(map(chr, np.ravel(value)))
    return value.strip() if isinstance(value, str) else ""
