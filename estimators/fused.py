"""`fused`: the saliency and the back-EMF in one Kalman filter, with the logic that starts and checks it.

Until the polarity is known two filters run, half a turn apart, and the one that agrees better with the saliency
is shown. Only the right one can follow a turning rotor, which settles the polarity.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from estimators import acquisition, bandpass, drive_model, flux_filter
from estimators.base import Estimate, Estimator, Setup, Signals
from estimators.calibration import DROP_SEGMENTS, DriveModel
from estimators.flux_filter import SPEED, THETA
from estimators.flux_tuning import tune
from estimators.jit import Record, cell, kernel, live_kernel, new_record, record_type
from estimators.magnetics import MAGNETICS
from estimators.parameters import Parameters
from estimators.vectors import Reals, Vectors, norm2, scaled, unit, wrap, wrap_angles

FUSED = record_type(
    real="period ripple_per_volt2 noise_power resistance_doubt voltage_doubt per_bus_v evidence theta speed",
    whole="period_samples tracking known best age doubted blind missed",
    drive=drive_model.DRIVE,
    search=acquisition.SEARCH,
    tuning=flux_filter.TUNING,
    magnetics=MAGNETICS,
)
# In carrier periods.
SEARCH_PERIODS, SETTLE_PERIODS, BLIND_PERIODS, DOUBT_PERIODS, COAST_PERIODS = 8, 12, 2, 12, 8
#: A filter that follows the saliency this far (rad) on its own back-EMF has the right polarity.
POLARITY_TRAVEL = 0.4
MAX_EVIDENCE = 100.0
NO_BUS = np.empty(0)


class FusedSettings(Parameters):
    #: Scales the commissioned voltage noise: above 1 leans on the saliency, below 1 on the back-EMF.
    voltage_noise_factor: float = Field(default=1.0, ge=0.01, le=1000)


class Fused(Estimator):
    Settings = FusedSettings
    needs_voltage = True

    def __init__(self, setup: Setup, settings: Any = None) -> None:
        super().__init__(setup, settings)
        magnetics = setup.magnetics()
        m = magnetics.record
        carrier_rad_s, mean_inductance = math.tau * setup.injection.frequency_hz, 0.5 * (m.l_d + m.l_q)
        ripple_a = (setup.injection.amplitude_v or 1.0) / (carrier_rad_s * mean_inductance)
        model = setup.drive or _guessed_drive(setup, ripple_a)
        s = self._state = new_record(
            FUSED,
            period=1 / setup.injection.frequency_hz,
            period_samples=math.ceil(setup.samples_per_period),
            ripple_per_volt2=0.01 / (carrier_rad_s * max(m.l_d, m.l_q)) ** 2,
            noise_power=10 * model.current_noise_a**2,
            resistance_doubt=0.3 * setup.motor.resistance_ohm,
            voltage_doubt=(0.08 if setup.drive else 2.5) * abs(model.drop_v[-1]) + 0.5 * m.pm_flux,
            magnetics=m,
        )
        if setup.calibration and setup.calibration.conditions.bus_voltage_v:
            s.per_bus_v = 1 / setup.calibration.conditions.bus_voltage_v
        s.search.smoothing = -math.expm1(-0.5 / setup.samples_per_period)
        self._table = magnetics.table
        self._commands = drive_model.configure(s.drive, model, setup.motor.resistance_ohm, setup.sample_rate_hz)
        self._current_ring = bandpass.design(s.search.current_filter, setup.samples_per_period)
        self._flux_ring = bandpass.design(s.search.flux_filter, setup.samples_per_period)
        self._filters = np.zeros(2, flux_filter.FILTER)
        tune(s.tuning, setup, m, model, self.settings.voltage_noise_factor)

    def process(self, signals: Signals) -> Estimate:
        theta, speed = np.empty(len(signals)), np.empty(len(signals))
        valid, known = np.empty(len(signals), np.bool_), np.empty(len(signals), np.bool_)
        bus_v = NO_BUS if signals.bus_v is None else signals.bus_v
        _run(
            cell(self._state), self._filters, self._table, self._commands, self._current_ring, self._flux_ring,
            signals.current, signals.voltage, signals.carrier_v, bus_v, theta, speed, valid, known,
        )  # fmt: skip
        return Estimate(theta, valid, speed, known)

    def accept_polarity(self, north: float) -> None:
        s = self._state
        if s.tracking and not s.known:
            distance = np.abs(wrap_angles(self._filters["x"][:, THETA] - north))
            if distance.min() < math.pi / 4:
                s.best, s.known = distance.argmin(), 1


def _guessed_drive(setup: Setup, ripple_a: float) -> DriveModel:
    """Without a calibration: the usual delay, and a typical drop whose size the filter has to find."""
    return DriveModel(
        voltage_delay_s=setup.assumed_delay_samples / setup.sample_rate_hz,
        drop_v=np.linspace(0, 1, DROP_SEGMENTS + 1).tolist(),
        drop_knee_a=ripple_a,
        current_noise_a=0.04 * ripple_a,
        voltage_noise_v_root_s=0.0005 * (setup.injection.amplitude_v or 1.0),
    )


@live_kernel
def _run(
    state: Record,
    filters: NDArray[Any],
    table: Vectors,
    commands: Vectors,
    current_ring: Vectors,
    flux_ring: Vectors,
    current: Vectors,
    voltage: Vectors,
    carrier_v: Reals,
    bus_v: Reals,
    theta: Reals,
    speed: Reals,
    valid: NDArray[np.bool_],
    known: NDArray[np.bool_],
) -> None:
    s = state[0]
    for k in range(len(current)):
        valid[k] = False
        # Dead time takes a share of the bus voltage, which braking raises.
        if len(bus_v) and 0.5 < bus_v[k] * s.per_bus_v < 2:
            s.drive.drop_scale += s.search.smoothing * (bus_v[k] * s.per_bus_v - s.drive.drop_scale)
        if not drive_model.advance(s.drive, commands, current[k], voltage[k]):
            acquisition.restart(s.search)
            s.missed += 1
        else:
            acquisition.watch_carrier(s.search, current_ring, flux_ring, s.drive)
            power = s.search.current_power
            carrier = carrier_v[k] > 0 and power > max(s.noise_power, s.ripple_per_volt2 * carrier_v[k] ** 2)
            doubt_v = s.voltage_doubt + s.resistance_doubt * math.sqrt(norm2(s.drive.current))
            if s.missed:
                _resume(s, filters, table)
            elif s.tracking:
                valid[k] = _follow(s, filters, table, carrier, doubt_v)
            else:
                _acquire(s, filters, table, carrier, doubt_v)
        theta[k], speed[k], known[k] = s.theta, s.speed, valid[k] and s.known


@kernel
def _begin(s: Record, filters: NDArray[Any], table: Vectors, theta: float, speed: float, known: int) -> None:
    for index in range(2):
        flux_filter.start(filters[index], s.tuning, s.magnetics, table, s.drive.current, theta + index * math.pi, speed)
    s.tracking, s.known, s.best, s.age, s.doubted, s.blind = 1, known, 0, 0, 0, 0
    s.evidence = 0.0


@kernel
def _resume(s: Record, filters: NDArray[Any], table: Vectors) -> None:
    """After a short gap the rotor is about where its speed took it; after a long one, search again."""
    lost_s = (s.missed + 1) * s.drive.step
    if s.tracking and lost_s < min(COAST_PERIODS * s.period, 0.02):
        x = filters[s.best].x
        _begin(s, filters, table, x[THETA] + x[SPEED] * lost_s, x[SPEED], s.known)
    else:
        s.tracking = 0
    s.missed = 0


@kernel
def _acquire(s: Record, filters: NDArray[Any], table: Vectors, carrier: bool, doubt_v: float) -> None:
    acquisition.gather(s.search, s.drive)
    if s.search.seen < SEARCH_PERIODS * s.period_samples or s.search.seen % s.period_samples:
        return
    theta, speed, fits = acquisition.back_emf_angle(s.search, s.magnetics, table, s.drive)
    if fits and abs(speed) * s.magnetics.pm_flux > (10 if carrier else 5) * doubt_v:
        _begin(s, filters, table, theta, speed, 1)
    elif carrier:
        _begin(s, filters, table, acquisition.saliency_angle(s.search, s.magnetics, table), 0.0, 0)


@kernel
def _follow(s: Record, filters: NDArray[Any], table: Vectors, carrier: bool, doubt_v: float) -> bool:
    """Step the filters, and say whether the angle can be trusted."""
    s.age += 1
    for index in range(2):
        if index == s.best or not s.known:
            f = filters[index]
            _step(s, f, table, doubt_v)
            if s.age == SETTLE_PERIODS * s.period_samples // 2:
                # What it learnt while its speed was far off is overconfident, so it starts again from here.
                flux_filter.start(f, s.tuning, s.magnetics, table, s.drive.current, f.x[THETA], f.x[SPEED])
    if not s.known:
        _choose(s, filters, table, carrier)
    f = filters[s.best]
    drive_model.set_inductance(s.drive, f.mean_inductance, f.saliency * f.rotor * f.rotor)
    s.speed = f.x[SPEED]
    s.theta = f.x[THETA] if s.known else wrap(s.theta + wrap(f.x[THETA] - s.theta, math.pi), math.tau)

    emf_v = abs(s.speed) * s.magnetics.pm_flux
    fast = s.known and emf_v > 4 * doubt_v
    s.blind = 0 if carrier or fast else s.blind + 1
    emf_fits = norm2(f.voltage_error) < (0.5 * emf_v + 3 * doubt_v) ** 2
    fits = emf_fits if fast else f.score < 0.8
    s.doubted = max(s.doubted - 1, 0) if fits else s.doubted + 1
    settled = s.age > SETTLE_PERIODS * s.period_samples
    blind = settled and s.blind > BLIND_PERIODS * s.period_samples
    if blind or s.doubted > DOUBT_PERIODS * s.period_samples or not math.isfinite(s.theta + s.speed):
        s.tracking, s.speed, s.theta = 0, 0.0, s.theta if math.isfinite(s.theta) else 0.0
        acquisition.restart(s.search)
        return False
    return settled and s.doubted < DOUBT_PERIODS * s.period_samples // 2


@kernel
def _step(s: Record, f: Record, table: Vectors, doubt_v: float) -> None:
    """One filter's step, and its two checks against the raw signals."""
    d, search, rate = s.drive, s.search, s.search.smoothing
    theta_before, flux_before = f.x[THETA], f.model_flux
    period_turn = unit(f.x[SPEED] * s.period)
    flux_filter.predict(f, s.tuning, d, search.current_filter.mean * period_turn)
    flux_filter.correct(f, s.tuning, s.magnetics, table, d.current)
    spin = f.x[SPEED] * d.step

    unexplained = d.flux_step * f.rotor.conjugate() - (f.model_flux - flux_before * unit(-spin))
    f.voltage_error += scaled(rate, scaled(1 / d.step, unexplained) - f.voltage_error)

    # The mean of (Δψ − L0·Δi)·Δi points along L1·e^(j2θ), one period ago; `agreement/weight` is e^(j2·error).
    then = f.rotor * period_turn.conjugate()
    along = (search.ripple_flux - scaled(f.mean_inductance, search.ripple_current)) * search.ripple_current
    f.agreement += scaled(rate, along * (f.saliency * then * then).conjugate() - f.agreement)
    f.weight += rate * (norm2(f.saliency) * norm2(search.ripple_current) - f.weight)
    f.score += rate * (min(norm2(f.agreement - f.weight) / (f.weight**2 + 1e-300), 4.0) - f.score)

    # The wrong polarity misses the back-EMF by twice its size, which a drifted R must not be allowed to explain.
    emf_v = abs(f.x[SPEED]) * s.magnetics.pm_flux
    if f.score < 0.1 and emf_v > doubt_v and norm2(f.voltage_error) < 0.5 * emf_v**2:
        f.spun += spin
        f.turned += wrap(f.x[THETA] - theta_before, math.tau)
    else:
        f.spun = f.turned = 0.0


@kernel
def _choose(s: Record, filters: NDArray[Any], table: Vectors, carrier: bool) -> None:
    # Evidence is kept, because at a steady speed a drifted R lets the wrong filter agree just as well.
    shown, hidden = filters[s.best].score, filters[1 - s.best].score
    s.evidence = min(s.evidence + s.search.smoothing * (hidden - shown) / (min(hidden, shown) + 1e-4), MAX_EVIDENCE)
    if s.evidence < -1:
        s.best, s.evidence = 1 - s.best, -s.evidence
    f, other = filters[s.best], filters[1 - s.best]
    if carrier and f.spun * f.turned > 0 and min(abs(f.spun), abs(f.turned)) > POLARITY_TRAVEL:
        s.known = 1
    elif not abs(wrap(other.x[THETA] - f.x[THETA] - math.pi, math.tau)) < 0.9:
        flux_filter.start(other, s.tuning, s.magnetics, table, s.drive.current, f.x[THETA] + math.pi, -f.x[SPEED])
        other.score = f.score + 0.5
