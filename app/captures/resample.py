"""Bringing channels to one rate that suits the estimators, with no net delay."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.captures.model import PIECE_ROWS, Floats, Series, pieces

#: A capture is fast when it is past both.
DRIVE_RATE_HZ, DRIVE_SAMPLES_PER_PERIOD = 55e3, 320
SAMPLES_PER_PERIOD = 32
# In multiples of the carrier frequency. PWM at five times the carrier is already in the stop band.
PASS_BAND, STOP_BAND = 2.0, 4.5
ATTENUATION_DB = 90.0


@dataclass(frozen=True)
class Trace:
    start_s: float
    step_s: float
    values: Floats

    @property
    def end_s(self) -> float:
        return self.start_s + self.step_s * (len(self.values) - 1)


def decimation(step_s: float, carrier_hz: float) -> int:
    """How many samples become one."""
    per_period = 1 / (step_s * carrier_hz)
    fast = 1 / step_s > DRIVE_RATE_HZ and per_period > DRIVE_SAMPLES_PER_PERIOD
    return int(per_period / SAMPLES_PER_PERIOD) if fast else 1


def condition(series: Series, start_s: float, step_s: float, carrier_hz: float, wrap: float | None = None) -> Trace:
    """The series as it is, or filtered and decimated if it is fast. An angle is first unwrapped by `wrap`.

    A filtered value is NaN if any sample under the filter is, and half a filter is lost at each end.
    """
    factor = decimation(step_s, carrier_hz)
    source = pieces(series, factor * max(PIECE_ROWS // factor, 1))
    source = _unwrapped(source, wrap) if wrap else source
    if factor == 1:
        values = np.empty(len(series))
        for start, piece in source:
            values[start : start + len(piece)] = piece
        return Trace(start_s, step_s, values)
    taps = _low_pass(factor, carrier_hz * step_s)
    spans, frames = len(taps), len(series) // factor
    sums = np.zeros(frames + spans)
    for start, piece in source:
        # Each frame of `factor` samples adds to `spans` outputs, so pieces need no overlap.
        shares = taps @ piece[: len(piece) // factor * factor].reshape(-1, factor).T
        for span, share in enumerate(shares):
            first = start // factor + spans - 1 - span
            sums[first : first + len(share)] += share
    return Trace(start_s + step_s * (taps.size - 1) / 2, step_s * factor, sums[spans - 1 : frames])


def on_grid(trace: Trace, start_s: float, step_s: float, count: int) -> Floats:
    """The trace's own samples where the grids coincide, else cubic interpolation; NaN outside it."""
    offset, ratio, size = (start_s - trace.start_s) / trace.step_s, step_s / trace.step_s, len(trace.values)
    if abs(offset - round(offset)) < 1e-3 and abs(ratio - 1) * count < 1e-3:
        shift = round(offset)
        if shift >= 0 and shift + count <= size:
            return trace.values[shift : shift + count]
        values = np.full(count, np.nan)
        first, stop = max(-shift, 0), min(size - shift, count)
        if first < stop:
            values[first:stop] = trace.values[first + shift : stop + shift]
        return values
    values = np.full(count, np.nan)
    for first in range(0, count if size >= 4 else 0, PIECE_ROWS):
        place = offset + ratio * np.arange(first, min(first + PIECE_ROWS, count))
        left = np.clip(np.floor(place) - 1, 0, size - 4).astype(np.int64)
        x = place - left
        total = sum(trace.values[left + k] * math.prod((x - m) / (k - m) for m in range(4) if m != k) for k in range(4))
        values[first : first + len(x)] = np.where((x > -1e-3) & (x < 3.001), total, np.nan)
    return values


def _low_pass(factor: int, carrier: float) -> Floats:
    """Kaiser-window taps, in rows of `factor`. `carrier` is in cycles a sample."""
    from scipy.signal import firwin, kaiserord

    length, beta = kaiserord(ATTENUATION_DB, (STOP_BAND - PASS_BAND) * carrier * 2)
    spans = math.ceil(length / factor)
    return firwin(spans * factor, (PASS_BAND + STOP_BAND) * carrier, window=("kaiser", beta)).reshape(spans, factor)


def _unwrapped(source: Iterator[tuple[int, Floats]], wrap: float) -> Iterator[tuple[int, Floats]]:
    last = np.empty(0)
    for start, piece in source:
        valid = np.isfinite(piece)
        if valid.any():
            values = piece[valid]
            turns = np.cumsum(np.round(np.diff(values, prepend=last if len(last) else values[0]) / wrap))
            piece[valid] = values - wrap * turns
            last = piece[valid][-1:]
        yield start, piece
