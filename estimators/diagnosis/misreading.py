"""Which misreading of the currents best explains a stretch of a record, by the motor's voltage equation."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.signal import lfilter

from estimators.base import Setup, Signals
from estimators.findings import Code, Finding, finding
from estimators.magnetics import Magnetics, flux_at
from estimators.vectors import AXES, Reals, Vectors
from ipmsm_kernels import Record, kernel

#: A stretch ends with the record, and starts this many samples before a jump in the reading.
MOST_SAMPLES, BEFORE_JUMP = 3000, 24
#: A misreading must leave less than this share of what the readings as they are leave unexplained.
BETTER = 0.4
SCALES = np.exp(np.r_[np.linspace(-1.8, -0.3, 26), np.linspace(0.3, 0.8, 6)])
#: A hot winding looks like any scale from here up, unless that began with a jump.
HOT = 0.62
#: Until it is measured, the inverter's voltage error may be this share of the bus voltage.
MOST_DROP_SHARE = 0.03


@dataclass(frozen=True)
class Stretch:
    """With no missing sample, and the inverter on. The last sample may be the one that tripped."""

    signals: Signals
    rotor: Vectors
    setup: Setup
    magnetics: Magnetics

    @classmethod
    def of(cls, signals: Signals, theta: Reals, setup: Setup) -> Self:
        return cls(signals, np.exp(1j * np.nan_to_num(theta)), setup, setup.magnetics())

    def misfit(self, current: Vectors) -> float:
        """If `current` is the true one. The back-EMF and the inverter's voltage error are left free."""
        setup, signals, step = self.setup, self.signals, 1 / self.setup.sample_rate_hz
        flux = np.empty_like(current)
        _find_flux(self.magnetics.record, self.magnetics.table, current, self.rotor, flux)
        middle, drive = 0.5 * (current[1:] + current[:-1]), setup.drive
        delay = drive.voltage_delay_s / step if drive else setup.assumed_delay_samples
        places = np.arange(len(signals))
        voltage = np.interp(places[1:] - 0.5 - delay, places, np.nan_to_num(signals.voltage))
        size_a = float(np.abs(current).max()) + 1e-12
        drop = np.tanh((middle[:, None] * AXES.conj()).real / (0.05 * size_a)) @ AXES * (2 / 3)
        steps = [step * (voltage - setup.motor.resistance_ohm * middle) - np.diff(flux), step * drop]
        first = min(math.ceil(delay), len(middle) - 1)  # before it, the voltage that acts is unknown
        sums = lfilter(
            [1], [1, -math.exp(-3 / setup.cycle_samples)], np.array([*steps, np.diff(self.rotor)])[:, first:]
        )
        magnet = sums[2] / (np.linalg.norm(sums[2]) + 1e-3 * math.sqrt(len(middle)))
        left, drop = (each - magnet * np.vdot(magnet, each) for each in sums[:2])
        bus_v = 0.0 if signals.bus_v is None else float(np.nanmax(signals.bus_v))
        most_v = 1.5 * drive.drop_at_most_v(size_a) if drive else MOST_DROP_SHARE * bus_v
        drop_v = np.clip(np.vdot(drop, left).real / (np.vdot(drop, drop).real + 1e-300), 0, most_v)
        return float(np.linalg.norm(left - drop_v * drop))


def of_all_sensors(signals: Signals, theta: Reals, setup: Setup) -> Finding | None:
    """Sensors that are all reversed, swapped or mis-scaled still sum to zero. That may have begun with a jump."""
    off = np.flatnonzero(~(np.abs(signals.voltage[:-1]) > 0) | ~np.isfinite(signals.current + theta)[:-1])
    start = int(off[-1]) + 1 if len(off) else 0
    if len(signals) - start < 8 or not np.isfinite(signals.current[-1]):
        return None
    bend = np.abs(np.diff(signals.current[start:], n=2))
    jump = start + 2 + int(np.argmax(bend > 0.7 * bend.max()))
    trials = [(max(jump - BEFORE_JUMP, start), jump), (max(len(signals) - MOST_SAMPLES, start), 0)]
    share, found = min((_best(signals, theta, setup, *trial) for trial in trials), key=lambda best: best[0])
    return found if share < BETTER else None


def _best(signals: Signals, theta: Reals, setup: Setup, first: int, onset: int) -> tuple[float, Finding]:
    part = slice(first, first + MOST_SAMPLES)
    stretch, read = Stretch.of(signals[part], theta[part], setup), signals.current[part]
    faulty = np.arange(len(read)) >= onset - first
    turned = [sign * axis * each for sign in (1, -1) for axis in AXES for each in (read, read.conj())][1:]
    candidates = [(current, finding(Code.SENSORS_OPPOSE)) for current in turned]
    # Against a nameplate alone, a wrong scale cannot be told from a wrong inductance.
    scales = SCALES[SCALES < HOT] if setup.drive else []
    scales = SCALES[(SCALES < 1) | bool(setup.drive)] if onset else scales
    candidates += [(read / scale, finding(Code.SENSOR_SCALE_CHANGED, scale=round(scale, 2))) for scale in scales]
    misfits = [stretch.misfit(np.where(faulty, current, read)) for current, _ in candidates]
    return min(misfits) / (stretch.misfit(read) + 1e-300), candidates[int(np.argmin(misfits))][1]


@kernel
def _find_flux(m: Record, table: Vectors, current: Vectors, rotor: Vectors, flux: Vectors) -> None:
    for k in range(len(current)):
        flux[k] = rotor[k] * flux_at(m, table, current[k] * rotor[k].conjugate())[0]
