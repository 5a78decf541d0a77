"""The part of a record that the fit works on, and the part that is kept from it to judge it by."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from estimators.base import Setup, Signals
from estimators.vectors import Reals, Vectors

MAX_SAMPLES = 64_000
#: The model is then much smaller, and what counts is in a few transients.
MAX_SAMPLES_WITHOUT_CARRIER = 200_000
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
#: One block in so many is held out. An odd count of blocks shares no rhythm with a record's steps.
HELD_OUT_ONE_IN, BLOCKS = 6, 151

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Samples:
    current: Vectors
    instrument: Vectors  # nearly the same signal, with other noise
    voltage: Vectors
    bus_scale: Reals  # the bus voltage over its mean
    theta: Reals  # the encoder, electrical, smoothed and counting forwards
    speed: Reals  # its rate, rad/s
    reading_mech: Reals  # the encoder as it counts
    heat: Reals  # the share of the record's copper loss so far, less a half
    block: NDArray[np.int64]
    wait: int  # samples after a gap until every filter has settled, whatever the delay

    @cached_property
    def settled(self) -> Mask:
        index = np.arange(len(self.current))
        return index - np.maximum.accumulate(np.where(np.isfinite(self.current), 0, index)) > self.wait

    @property
    def held_out(self) -> Mask:
        return is_held_out(self.block)

    @classmethod
    def of(cls, signals: Signals, theta: Reals, reading_mech: Reals, setup: Setup) -> Self:
        """Short stretches from all over a long record, so that the work is bounded."""
        count, carrier = len(theta), setup.injection.shape.injects
        wait = math.ceil(2 * setup.cycle_samples) + 5
        chosen = _stretches(count, MAX_SAMPLES if carrier else MAX_SAMPLES_WITHOUT_CARRIER, max(400, 10 * wait))
        speed = np.gradient(theta) * setup.sample_rate_hz
        instrument = _instrument(signals.current, theta, setup)
        whole = np.isfinite(signals.current + instrument + signals.voltage + speed)[chosen]
        whole[1:] &= np.diff(chosen) == 1
        heat = np.cumsum(np.nan_to_num(np.abs(signals.current), posinf=0) ** 2) + 1e-300
        bus_v = np.ones(count) if signals.bus_v is None else signals.bus_v

        def finite(values: NDArray[Any]) -> NDArray[Any]:
            return np.nan_to_num(values[chosen], posinf=0, neginf=0)

        return cls(
            current=np.where(whole, signals.current[chosen], np.nan),
            instrument=finite(instrument),
            voltage=finite(signals.voltage),
            bus_scale=1 + finite(bus_v / np.nanmean(bus_v) - 1),
            theta=finite(theta),
            speed=finite(speed),
            reading_mech=finite(reading_mech),
            heat=finite(heat / heat[-1] - 0.5),
            block=block_of(count)[chosen],
            wait=wait,
        )

    def thinned(self, most: int) -> Self:
        chosen = _stretches(len(self.theta), most, max(200, 6 * self.wait))
        thinned = self._at(chosen)
        thinned.current[1:][np.diff(chosen) != 1] = np.nan
        return thinned

    def between(self, first: int, end: int) -> Self:
        return self._at(np.arange(first, end))

    def _at(self, chosen: NDArray[np.int64]) -> Self:
        parts = {field.name: getattr(self, field.name)[chosen] for field in fields(self) if field.name != "wait"}
        return replace(self, **parts)

    def instrumented(self) -> Self:
        return replace(self, current=np.where(np.isfinite(self.current), self.instrument, np.nan))


def _instrument(current: Vectors, theta: Reals, setup: Setup) -> Vectors:
    """The mean of the current some whole periods before and after; with no carrier, the current itself."""
    shape, period = setup.injection.shape, setup.samples_per_period
    if not shape.injects:
        return current
    lags = period * np.arange(1, 5) * math.ceil(8 / period)
    lag = round(min(lags, key=lambda lag: abs(lag - round(lag)) + 0.05 * lag / period))
    frame = np.exp(1j * theta) if shape.follows_d_axis else 1.0
    steady = np.pad(current * np.conj(frame), lag, constant_values=np.nan)
    return np.asarray(0.5 * frame * (steady[: -2 * lag] + steady[2 * lag :]))


def _stretches(count: int, most: int, length: int) -> NDArray[np.int64]:
    """Each lies somewhere else in its own share of the record, so that they keep no step with a test's rhythm."""
    pieces = max(most // length, 8)
    if count <= pieces * length:
        return np.arange(count)
    share, place = count / pieces, np.arange(pieces) * GOLDEN_RATIO % 1
    starts = (share * np.arange(pieces) + place * (share - length)).astype(int)
    return (starts[:, None] + np.arange(length)).ravel()


def block_of(count: int) -> NDArray[np.int64]:
    return np.arange(count) * BLOCKS // count


def is_held_out(block: NDArray[np.int64]) -> Mask:
    return block % HELD_OUT_ONE_IN == HELD_OUT_ONE_IN // 2
