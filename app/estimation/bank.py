"""All of a rig's estimators over one stream. Live use and replay both go through here."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.estimation.config import EstimatorConfig
from app.estimation.stream import frequency_stretches, signals_of
from app.records.frame import NOT_VALID, POLARITY_KNOWN, POLARITY_UNKNOWN, Layout
from estimators.base import Estimate, Estimator, Signals
from estimators.vectors import RAD_S_PER_RPM, Reals, wrap
from ipmsm_kernels import live_kernel

Rows = NDArray[np.float32]


class EstimatorBank:
    """Fills the estimators' channels of a frame. An estimator that raises is reported once, then is not valid."""

    def __init__(
        self,
        config: EstimatorConfig,
        layout: Layout,
        on_failure: Callable[[str, str], None],
        build: Callable[[str, float], Estimator] | None = None,
    ) -> None:
        self.config, self._on_failure, self._build = config, on_failure, build or config.build
        self._first_rows = {name: layout.row(f"theta_{name}") for name in config.kinds}
        self._output_rows = {
            name: layout.row(f"y_alpha_{name}") for name in config.kinds if f"y_alpha_{name}" in layout.units
        }
        self._uncertainty_rows = {
            name: layout.row(f"uncertainty_{name}") for name in config.kinds if f"uncertainty_{name}" in layout.units
        }
        self._rpm_per_rad_s = 1 / (RAD_S_PER_RPM * config.setup.nameplate.pole_pairs)
        self._estimators: dict[str, Estimator | None] = {}
        self._restart(config.setup.injection.frequency_hz)

    def process_stream(self, data: Rows, theta: Reals) -> None:
        """`data` is a frame's array that starts with the inverter's stream. `theta` only scores the estimates."""
        signals = signals_of(data)
        for start, stop, frequency_hz in frequency_stretches(data, self._frequency_hz, self.config.setup):
            if frequency_hz != self._frequency_hz:
                self._restart(frequency_hz)
            self.process(signals if stop - start == len(signals) else signals[start:stop], theta, data, start)

    def process(self, signals: Signals, theta: Reals, data: Rows, start: int = 0) -> None:
        """Write the estimates of `signals` into the columns of `data` from `start`."""
        stop = start + len(signals)
        for name, row in self._first_rows.items():
            angle, valid, speed, known, output, uncertainty = self._estimate(name, signals)
            _write_estimate(angle, valid, speed, known, theta, self._rpm_per_rad_s, data, row, start)
            if name in self._output_rows:
                row = self._output_rows[name]
                data[row, start:stop], data[row + 1, start:stop] = output.real, output.imag
            if name in self._uncertainty_rows:
                data[self._uncertainty_rows[name], start:stop] = np.where(valid, uncertainty, math.nan)

    def accept_polarity(self, north: float) -> None:
        for estimator in filter(None, self._estimators.values()):
            estimator.accept_polarity(north)

    def _restart(self, frequency_hz: float) -> None:
        self._frequency_hz = float(np.float32(frequency_hz))
        for name in self.config.kinds:
            try:
                idle = self.config.provisional or name in self.config.unable
                self._estimators[name] = None if idle else self._build(name, frequency_hz)
            except Exception as error:
                self._fail(name, error)

    def _estimate(self, name: str, signals: Signals) -> tuple[NDArray[Any], ...]:
        if estimator := self._estimators[name]:
            try:
                return _arrays(estimator.process(signals), len(signals))
            except Exception as error:
                self._fail(name, error)
        return _arrays(Estimate(np.full(len(signals), math.nan), np.zeros(len(signals), np.bool_)), len(signals))

    def _fail(self, name: str, error: Exception) -> None:
        self._estimators[name] = None
        self._on_failure(name, f"{type(error).__name__}: {error}")


def _arrays(estimate: Estimate, samples: int) -> tuple[NDArray[Any], ...]:
    """Of exactly the types and length that the kernel was compiled for, whatever a custom estimator returns."""
    arrays = []
    for values, kind, absent in (
        (estimate.theta, np.float64, math.nan),
        (estimate.valid, np.bool_, False),
        (estimate.speed, np.float64, math.nan),
        (estimate.polarity_known, np.bool_, False),
        (estimate.virtual_output, np.complex128, math.nan),
        (estimate.uncertainty, np.float64, math.nan),
    ):
        array = np.full(samples, absent, kind) if values is None else np.require(values, kind, ["C", "W"])
        if array.shape != (samples,):
            raise ValueError(f"it returned an array of shape {array.shape} for {samples} samples")
        arrays.append(array)
    return tuple(arrays)


@live_kernel
def _write_estimate(
    angle: Reals,
    valid: NDArray[np.bool_],
    speed: Reals,
    known: NDArray[np.bool_],
    theta: Reals,
    rpm_per_rad_s: float,
    data: Rows,
    row: int,
    start: int,
) -> None:
    for k in range(len(angle)):
        column = start + k
        if valid[k] and math.isfinite(angle[k]):
            data[row, column] = wrap(angle[k], math.tau)
            data[row + 1, column] = wrap(angle[k] - theta[column], math.tau if known[k] else math.pi)
            data[row + 2, column] = rpm_per_rad_s * speed[k]
            data[row + 3, column] = POLARITY_KNOWN if known[k] else POLARITY_UNKNOWN
        else:
            data[row, column] = data[row + 1, column] = data[row + 2, column] = math.nan
            data[row + 3, column] = NOT_VALID
