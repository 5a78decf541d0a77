"""An estimator hosted by a drive's firmware, for sensorless control."""

import math

from app.estimation.stream import signals_of
from estimators.base import Estimator
from hal.samples import SampleBlock


class FirmwareObserver:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator

    def observe(self, block: SampleBlock) -> tuple[float, float, bool]:
        estimate = self._estimator.process(signals_of(block.data))
        speed = math.nan if estimate.speed is None else float(estimate.speed[-1])
        return float(estimate.theta[-1]), speed, bool(estimate.valid[-1])
