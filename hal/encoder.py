"""The encoder whose counts arrive in the inverter's stream."""

import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from hal.devices import Encoder
from hal.samples import Row, SampleBlock
from hal.settings import Settings

COUNTS = int(Row.ENCODER_COUNTS)  # NumPy takes microseconds to index by an enum


class StreamEncoderSettings(Settings):
    # Above 2**24 a count no longer fits the stream's 32-bit floats.
    counts_per_turn: float = Field(default=2**17, gt=0, le=2**24)
    offset_counts: float = 0.0
    direction: Literal[1, -1] = 1
    #: The counter's period, needed only if that is not a whole number of turns.
    wrap_counts: int | None = Field(default=None, ge=4, le=2**24)


class StreamEncoder(Encoder):
    Settings = StreamEncoderSettings

    def __init__(self, settings: StreamEncoderSettings) -> None:
        self.resolution_mech = math.tau / settings.counts_per_turn
        self._rad_per_count = settings.direction * self.resolution_mech
        self._offset = np.float64(settings.offset_counts)
        self._counts_per_turn, wrap = settings.counts_per_turn, settings.wrap_counts
        self._wrap = wrap if wrap and wrap % settings.counts_per_turn else None
        self._last_reading: float | None = None
        self._carried = 0.0

    def angle_mech(self, block: SampleBlock) -> NDArray[np.float64]:
        angle = block.data[COUNTS] - self._offset
        if self._wrap:
            self._unwrap(angle, self._wrap)
        angle *= self._rad_per_count
        return angle

    def _unwrap(self, counts: NDArray[np.float64], period: int) -> None:
        known = np.isfinite(counts)
        if not len(readings := counts[known]):
            return
        before = readings[0] if self._last_reading is None else self._last_reading
        carried = self._carried - period * np.cumsum(np.rint(np.diff(readings, prepend=before) / period))
        self._last_reading, self._carried = readings[-1], carried[-1] % self._counts_per_turn
        counts[known] = readings + carried
