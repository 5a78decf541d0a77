"""What a capture holds, for `inspect` and the window."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from app.captures.automatic_map import automatic_map
from app.captures.model import PIECE_ROWS, Capture, Channel, Clock, Floats, Progress, part_of, pieces, read
from app.captures.names import SIGNALS
from app.captures.quality import OVER_RANGE, Trusted, assess
from app.captures.sources import open_capture
from app.captures.timebase import Timebase, find_timebase
from app.errors import InputError
from app.messages import Action, MapOption, Message

PREVIEW_BINS = 500


@dataclass(frozen=True)
class ChannelSummary:
    name: str
    unit: str
    #: In `unit`. None if the first sample is missing or over range.
    first: float | None
    samples: int
    sample_interval_s: float | None
    start_s: float | None
    #: The extremes in each of up to `PREVIEW_BINS` equal stretches; NaN where one has no valid sample.
    preview_min: Floats
    preview_max: Floats
    #: Each stretch's start: seconds, or the row number if the timing is unknown.
    preview_t: Floats


@dataclass(frozen=True)
class CaptureSummary:
    """The timing is that of the first current, or else of the longest channel. It is None if it cannot be found."""

    format: str
    samples: int
    sample_interval_s: float | None
    start_s: float | None
    lost_samples: int
    channels: list[ChannelSummary]
    #: Signal to channel, for the names that map themselves.
    signals: dict[str, str]
    warnings: list[str]

    def as_json(self) -> dict[str, Any]:
        """Everything but the previews."""
        channels = [
            {name: value for name, value in vars(channel).items() if not name.startswith("preview")}
            for channel in self.channels
        ]
        return vars(self) | {"channels": channels}


def describe(paths: Sequence[Path], progress: Progress | None = None) -> CaptureSummary:
    with open_capture(paths, part_of(progress, 0.0, 0.7)) as capture:
        found = automatic_map(capture.channels)
        currents = [source.channel for signal, source in found.sources.items() if signal[0] == "i"]
        bases = {clock: _timebase(clock, capture) for clock in dict.fromkeys(c.clock for c in capture.channels)}
        channels = []
        for index, channel in enumerate(capture.channels, 1):
            channels.append(_summarise(channel, bases[channel.clock], channel in currents, capture))
            part_of(progress, 0.7, 1.0)(index / len(capture.channels))
        main = currents[0] if currents else max(capture.channels, key=lambda channel: len(channel.values))
    base = bases[main.clock]
    signals = {"t": main.clock.name} if main.clock and main.clock.name else {}
    signals |= {signal: found.sources[signal].channel.name for signal in SIGNALS if signal in found.sources}
    capture.warnings += found.inferred.values()
    for signal, rivals in found.contested.items():
        capture.warnings.append(Message(f"{signal} could be any of {', '.join(rivals[:8])}; choose with ", Action.MAP))
    return CaptureSummary(
        format=capture.format,
        samples=base.samples(main.values) if base else len(main.values),
        sample_interval_s=base.step_s if base else None,
        start_s=base.start_s if base else None,
        lost_samples=base.lost if base else 0,
        channels=channels,
        signals=signals,
        warnings=list(dict.fromkeys(capture.warnings)),
    )


def _timebase(clock: Clock | None, capture: Capture) -> Timebase | None:
    """Bad timing does not hide the channels, whose names the user needs in order to mend it with --map."""
    if clock is None:
        fix = Message("give ", MapOption("t", "COLUMN"), " or ", MapOption("t", "5kHz"))
        capture.warnings.append("No time column or sample rate was found; " + fix)
        return None
    try:
        base = find_timebase(clock, capture.source)
    except InputError as error:
        subject = "The file " if clock.stamps is None else "The "
        capture.warnings.append(subject + Message(error).removeprefix(f"{capture.source}: "))
        return None
    capture.warnings += base.warnings
    return base


def _summarise(channel: Channel, base: Timebase | None, is_current: bool, capture: Capture) -> ChannelSummary:
    series = base.align(channel.values) if base else channel.values
    for kind, (count, _) in assess(series, find_clipping=is_current).faults.items():
        if count := count - (base.lost if base and kind == "missing" else 0):
            capture.warnings.append(f"{channel.name}: {count} {kind} samples")
    width = max(math.ceil(len(series) / PREVIEW_BINS), 1)
    lows, highs = [np.empty(0)], [np.empty(0)]
    for _, piece in pieces(Trusted(series), width * max(PIECE_ROWS // width, 1)):
        edges = np.arange(0, len(piece), width)
        lows.append(np.fmin.reduceat(piece, edges))
        highs.append(np.fmax.reduceat(piece, edges))
    rows = np.arange(0, len(series), width, dtype=float)
    first = next(iter(read(series, 0, 1).tolist()), math.nan)
    return ChannelSummary(
        name=channel.name,
        unit=channel.unit,
        first=first if abs(first) <= OVER_RANGE else None,
        samples=base.samples(channel.values) if base else len(channel.values),
        sample_interval_s=base.step_s if base else None,
        start_s=base.start_s if base else None,
        preview_min=np.concatenate(lows),
        preview_max=np.concatenate(highs),
        preview_t=base.start_s + base.step_s * rows if base else rows,
    )
