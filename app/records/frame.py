"""Processed samples: what the bench plots, checks and records."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from app.documents import suggest
from app.errors import InputError

# Values of an estimator's status channel.
NOT_VALID, POLARITY_UNKNOWN, POLARITY_KNOWN = 0, 1, 2

#: The inverter's stream, in the order of `hal.samples.Row`.
STREAM_UNITS = {
    "i_a": "A",
    "i_b": "A",
    "i_c": "A",
    "u_alpha": "V",
    "u_beta": "V",
    "u_dc": "V",
    "encoder_counts": "",
    "carrier_phase": "rad",
    "injection_v": "V",
    "injection_hz": "Hz",
    "theta_control": "rad",
}
SETPOINT_UNITS = {"speed_ref_rpm": "rpm", "i_d_ref": "A", "i_q_ref": "A"}
#: From the encoder: its electrical angle, its speed, and the currents in its frame.
ENCODER_UNITS = {"theta": "rad", "speed_rpm": "rpm", "i_d": "A", "i_q": "A"}
#: The estimators that have a virtual output.
VIRTUAL_OUTPUT_ESTIMATORS = ("lti", "gradient")


def estimator_units(name: str) -> dict[str, str]:
    """One estimator's channels. The error is wrapped to ±π/2 until the status is `POLARITY_KNOWN`, then to ±π."""
    units = {f"theta_{name}": "rad", f"error_{name}": "rad", f"speed_{name}_rpm": "rpm", f"status_{name}": ""}
    if name in VIRTUAL_OUTPUT_ESTIMATORS:
        units |= {f"y_alpha_{name}": "1/H", f"y_beta_{name}": "1/H"}
    return units


@dataclass(frozen=True)
class Layout:
    """Names and units of a frame's rows."""

    units: dict[str, str]
    sample_rate_hz: float

    @classmethod
    def of_bench(cls, estimators: Sequence[str], sample_rate_hz: float) -> "Layout":
        units = STREAM_UNITS | SETPOINT_UNITS | ENCODER_UNITS
        for name in estimators:
            units |= estimator_units(name)
        return cls(units, sample_rate_hz)

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.units)}

    @property
    def estimators(self) -> list[str]:
        return [name.removeprefix("status_") for name in self.units if name.startswith("status_")]

    def row(self, channel: str) -> int:
        if channel not in self._rows:
            raise InputError(f"there is no channel '{channel}' ({suggest(channel, self.units)})")
        return self._rows[channel]

    def sample_at(self, time_s: float) -> int:
        """The first sample at or after `time_s`, allowing for the rounding of a decimal time."""
        return math.ceil(time_s * self.sample_rate_hz - 1e-4)


@dataclass(frozen=True)
class Frame:
    """Consecutive samples of named channels: `frame["i_q"]`, `frame.t`. A lost sample is NaN in every channel."""

    layout: Layout
    first_sample: int
    data: NDArray[np.float32]  # shape (channels, samples)

    def __len__(self) -> int:
        return self.data.shape[1]

    def __getitem__(self, channel: str) -> NDArray[np.float32]:
        return self.data[self.layout.row(channel)]

    @property
    def channels(self) -> list[str]:
        return list(self.layout.units)

    @property
    def end_sample(self) -> int:
        return self.first_sample + len(self)

    @property
    def t(self) -> NDArray[np.float64]:
        """Seconds on the drive's sample clock."""
        return np.arange(self.first_sample, self.end_sample) / self.layout.sample_rate_hz

    def between(self, first_sample: int, end_sample: int) -> "Frame":
        """A view of the samples that lie in that range."""
        start = min(max(first_sample - self.first_sample, 0), len(self))
        stop = max(end_sample - self.first_sample, start)
        return Frame(self.layout, self.first_sample + start, self.data[:, start:stop])
