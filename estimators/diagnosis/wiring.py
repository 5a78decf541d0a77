"""Whether the currents are wired as the voltages are."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import permutations

import numpy as np

from estimators.base import Setup, Signals
from estimators.commissioning.first_guess import Regression, regress
from estimators.commissioning.samples import Samples
from estimators.encoder_errors import unwrap
from estimators.findings import Code, CommissioningError, Finding, finding, refusal
from estimators.vectors import AXES, PHASES, Reals, Vectors

MAX_SAMPLES = 500_000
#: Of the magnet's flux. A current that makes less may be no more than what an imbalance leaves, which turns backwards.
LEAST_CURRENT_FLUX = 0.005
MISWIRED = (Code.CURRENTS_SWAPPED, Code.CURRENTS_OFF_AXIS, Code.CURRENTS_WRONG_SIGN)


def check_phase_order(signals: Signals, setup: Setup) -> None:
    """Raises if the current turns against the voltage. Each half turn of the voltage has a vote."""
    signals, motor = signals[:MAX_SAMPLES], setup.nameplate
    length = round(4 * setup.samples_per_period) if setup.injection.shape.injects else 2
    voltage, current = _means(signals.voltage, length), _means(signals.current, length)
    least_a = LEAST_CURRENT_FLUX * motor.pm_flux_wb / max(motor.l_d_h, motor.l_q_h)
    known = (np.abs(voltage) > 0) & (np.abs(current) > least_a)
    if not known.any():
        return
    voltage, current = voltage[known] / np.abs(voltage[known]), current[known] / np.abs(current[known])
    half_turn = np.floor(np.unwrap(np.angle(voltage)) / math.pi)
    starts = np.r_[0, np.flatnonzero(np.diff(half_turn)) + 1]
    counts = np.diff(np.r_[starts, len(voltage)])
    along, against = (np.abs(np.add.reduceat(current * u, starts)) / counts for u in (voltage.conj(), voltage))
    right, wrong = (np.sum((counts >= 4) & (a > 0.8) & (b < 0.5)) for a, b in ((along, against), (against, along)))
    if wrong >= 2 and wrong > 4 * right:
        raise refusal(Code.CURRENTS_SWAPPED)


def check_regression(found: Regression, samples: Samples, setup: Setup) -> None:
    """Raises if another wiring of the currents explains the data much better."""
    if found.inductance > 0.5 * min(setup.nameplate.l_d_h, setup.nameplate.l_q_h) or not setup.injection.amplitude_v:
        return
    for axis in AXES:
        other = regress(replace(samples, current=axis * samples.current.conj()), setup)
        if other.inductance > 0 and other.unexplained < 0.7 * found.unexplained:
            raise refusal(Code.CURRENTS_SWAPPED)
    if found.inductance <= 0:
        raise refusal(Code.CURRENTS_WRONG_SIGN)


@contextmanager
def minding_probes(signals: Signals, theta: Reals | None, setup: Setup) -> Iterator[None]:
    """One reversed probe of two looks like swapped phases to the checks inside, so it is sought when they refuse."""
    try:
        yield
    except CommissioningError as error:
        if error.findings[0].code in MISWIRED and (phase := _reversed_probe(signals, theta, setup)):
            raise refusal(Code.PROBE_REVERSED, phases=phase) from None
        raise


def _reversed_probe(signals: Signals, theta: Reals | None, setup: Setup) -> str | None:
    if not (np.isfinite(signals.voltage).any() and setup.injection.shape.injects):
        return None
    angle = np.zeros(len(signals)) if theta is None else unwrap(theta)
    samples = Samples.of(signals, angle, angle, setup).thinned(8000)
    current = samples.current
    # Reversing one of two probes also changes the third current, which is worked out from them.
    rewired = [
        (PHASES[k], current - 4 / 3 * (current * AXES[k].conjugate()).real * (AXES[k] - AXES[third]))
        for k, third in permutations(range(3), 2)
    ]
    rewired += [("", sign * axis * each) for sign in (1, -1) for axis in AXES for each in (current, current.conj())]

    def misfit(wiring: tuple[str, Vectors]) -> float:
        found = regress(replace(samples, current=wiring[1]), setup)
        passive = (
            found.inductance > abs(found.saliency) and found.resistance + found.drop_v / np.nanmax(abs(current)) > 0
        )
        return found.unexplained + 0.1 * abs(found.saliency) / found.inductance if passive else math.inf

    best = min(rewired, key=misfit)
    return best[0] if math.isfinite(misfit(best)) else None


def check_carrier_phase(signals: Signals, setup: Setup) -> list[Finding]:
    """With the calibrated delay, the carrier's current must rise within a right angle of its voltage."""
    drive = setup.calibration.drive if setup.calibration else None
    if not drive or not setup.injection.shape.injects:
        return []
    signals, length = signals[:MAX_SAMPLES], round(4 * setup.samples_per_period)
    rise = np.diff(signals.current, prepend=np.nan)
    lag_rad = math.tau * (drive.voltage_delay_s * setup.sample_rate_hz + 0.5) / setup.samples_per_period
    product, most = 0j, 0.0
    for sequence in (1, -1):
        turn = np.exp(-1j * sequence * signals.carrier_phase)
        terms = _means(rise * turn, length) * _means(signals.voltage * turn, length).conj()
        product += np.nansum(terms) * np.exp(1j * sequence * lag_rad)
        most += np.nansum(np.abs(terms))
    if product.real >= 0 or abs(product) < 0.7 * most:
        return []
    return [finding(Code.CURRENT_PHASE, angle_deg=abs(np.angle(product, deg=True)))]


def _means(values: Vectors, length: int) -> Vectors:
    weights = np.hanning(length + 2)[1:-1]
    return np.asarray(values[: len(values) // length * length].reshape(-1, length) @ (weights / weights.sum()))
