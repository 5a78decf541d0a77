"""Looking in the stream's samples for a fault of the rig: before a trip, or over a whole run."""

from collections import deque
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from app.estimation.config import EstimatorConfig
from app.estimation.stream import phase_sum_of, signals_of
from estimators.diagnosis.record import diagnose
from estimators.encoder_errors import live_alignment
from estimators.findings import Finding
from estimators.vectors import Reals
from hal.samples import Row

BEFORE_TRIP_S, AFTER_TRIP_S = 2.0, 0.1


def examine(data: NDArray[np.float32], theta: Reals, config: EstimatorConfig, tripped: bool = False) -> list[Finding]:
    """`data` starts with the rows of `Row`."""
    setup, injected = config.setup, np.flatnonzero(data[Row.INJECTION_V] > 0)
    if len(injected):
        volts, hertz = data[[Row.INJECTION_V, Row.INJECTION_HZ], injected[-1]].tolist()
        setup = replace(
            setup, injection=setup.injection.model_copy(update={"amplitude_v": volts, "frequency_hz": hertz})
        )
    setup = setup if config.aligned else replace(setup, calibration=None)
    data, limit_a = np.ascontiguousarray(data), config.rig.file.limits.current_a
    return diagnose(signals_of(data), theta, phase_sum_of(data), setup, limit_a, tripped)


class Evidence:
    """The seconds around a trip, as they came. The history is no use here: it waits for the estimators."""

    def __init__(self, config: EstimatorConfig) -> None:
        self._config, self._rate = config, config.setup.sample_rate_hz
        self._blocks: deque[tuple[NDArray[np.float32], Reals]] = deque()
        self._samples = self._since_trip = 0

    def add(self, data: NDArray[np.float32], angle_mech: Reals, tripped: bool) -> None:
        if tripped and self._since_trip > AFTER_TRIP_S * self._rate:
            return
        self._since_trip = self._since_trip + len(angle_mech) if tripped else 0
        self._blocks.append((data, angle_mech))
        self._samples += len(angle_mech)
        while self._samples > BEFORE_TRIP_S * self._rate and len(self._blocks) > 1:
            self._samples -= len(self._blocks.popleft()[1])

    @property
    def complete(self) -> bool:
        return self._since_trip > AFTER_TRIP_S * self._rate

    def findings(self) -> list[Finding]:
        """From any thread, once it is complete."""
        data, angle_mech = map(np.hstack, zip(*self._blocks.copy(), strict=True))
        setup = self._config.setup
        theta = live_alignment(setup.calibration).apply(setup.nameplate.pole_pairs * angle_mech)
        return examine(data, theta, self._config, tripped=True)
