"""From the inverter's stream to what an estimator may see."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.base import Setup, Signals
from estimators.vectors import Reals, Vectors, clarke
from estimators.waveforms.waveform import MAX_SAMPLES_PER_PERIOD
from hal.samples import Row
from ipmsm_kernels import live_kernel

I_A, I_B, I_C, U_ALPHA, U_BETA = map(int, (Row.I_A, Row.I_B, Row.I_C, Row.U_ALPHA, Row.U_BETA))
U_DC, CARRIER_PHASE, INJECTION_V, INJECTION_HZ = map(
    int, (Row.U_DC, Row.CARRIER_PHASE, Row.INJECTION_V, Row.INJECTION_HZ)
)


def signals_of(data: NDArray[np.float32]) -> Signals:
    """`data` is C-contiguous and starts with the rows of `Row`. The encoder's rows go no further than here."""
    n = data.shape[1]
    signals = Signals(np.empty(n, np.complex128), np.empty(n, np.complex128), np.empty(n), np.empty(n), np.empty(n))
    _unpack(data, signals.current, signals.voltage, signals.carrier_phase, signals.carrier_v, signals.bus_v)
    return signals


def phase_sum_of(data: NDArray[np.float32]) -> Reals:
    return np.asarray(data[I_A : I_C + 1].sum(axis=0, dtype=np.float64))


def frequency_stretches(data: NDArray[np.float32], hz: float, setup: Setup) -> list[tuple[int, int, float]]:
    """Start, stop and frequency of each stretch. A frequency counts only while it is injected and usable."""
    lowest = setup.sample_rate_hz / MAX_SAMPLES_PER_PERIOD
    highest = setup.injection.shape.fastest_hz(setup.sample_rate_hz) * (1 + 1e-6)
    stretches, start = [], 0
    while start < data.shape[1]:
        stop = _next_change(data, start, hz, lowest, highest)
        if stop > start:
            stretches.append((start, stop, hz))
        if stop < data.shape[1]:
            hz = float(data[INJECTION_HZ, stop])
        start = stop
    return stretches


@live_kernel
def _unpack(
    data: NDArray[np.float32], current: Vectors, voltage: Vectors, phase: Reals, amplitude: Reals, bus_v: Any
) -> None:
    for k in range(len(current)):
        current[k] = clarke(1.0 * data[I_A, k], 1.0 * data[I_B, k], 1.0 * data[I_C, k])
        voltage[k] = complex(data[U_ALPHA, k], data[U_BETA, k])
        phase[k], amplitude[k], bus_v[k] = data[CARRIER_PHASE, k], data[INJECTION_V, k], data[U_DC, k]


@live_kernel
def _next_change(data: NDArray[np.float32], start: int, hz: float, lowest: float, highest: float) -> int:
    for k in range(start, data.shape[1]):
        if data[INJECTION_HZ, k] != hz and data[INJECTION_V, k] > 0 and lowest <= data[INJECTION_HZ, k] <= highest:
            return k
    return data.shape[1]
