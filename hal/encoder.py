"""The encoder whose counts arrive in the inverter's stream."""

import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from hal.devices import Encoder
from hal.samples import Row, SampleBlock
from hal.settings import Settings


class StreamEncoderSettings(Settings):
    # Above 2**24 a count no longer fits the stream's 32-bit floats.
    counts_per_turn: float = Field(default=2**17, gt=0, le=2**24)
    offset_counts: float = 0.0
    direction: Literal[1, -1] = 1


class StreamEncoder(Encoder):
    """Counts must wrap after a whole number of turns."""

    Settings = StreamEncoderSettings

    def __init__(self, settings: StreamEncoderSettings) -> None:
        self.resolution_mech = math.tau / settings.counts_per_turn
        self._rad_per_count = settings.direction * self.resolution_mech
        self._offset = np.float64(settings.offset_counts)

    def angle_mech(self, block: SampleBlock) -> NDArray[np.float64]:
        angle = block.data[Row.ENCODER_COUNTS] - self._offset
        angle *= self._rad_per_count
        return angle
