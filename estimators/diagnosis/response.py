"""Checks that need no model: is there a carrier, is it wired right, and does the encoder match the currents?"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.base import Setup, Signals
from estimators.calibration import MIN_SALIENCY
from estimators.commissioning.first_guess import regress
from estimators.commissioning.samples import Samples
from estimators.encoder_errors import unwrap
from estimators.findings import Code, CommissioningError, refusal
from estimators.vectors import Reals, Vectors, rms, wrap_angles
from estimators.waveforms import DEFAULT_WAVEFORM

#: Electrical turns. The saliency repeats every half turn.
MIN_TURNS = 0.9
#: An encoder that moves less than this is at rest.
STILL_RAD = 0.1


@dataclass(frozen=True)
class Response:
    """The signals averaged over windows of a few carrier periods."""

    ripple_alpha: Vectors  # phasors: the carrier's current is Re(ripple · −e^(j·phase))
    ripple_beta: Vectors
    theta: Reals  # the encoder, unwrapped

    @property
    def lag_rad(self) -> float:
        """How far the α current lags that of a pure inductance without delay."""
        return float(-np.angle(self.ripple_alpha.mean()))

    @property
    def ripple_a(self) -> float:
        return float(np.hypot(abs(self.ripple_alpha.mean()), abs(self.ripple_beta.mean())))

    @property
    def locus(self) -> Vectors:
        """The virtual output about its centre, as a fraction of that centre, free of the carrier's lag."""
        centre = self.ripple_alpha.mean()
        locus = (self.ripple_alpha / centre).real + 1j * (self.ripple_beta / centre).real
        return locus - locus.mean()


def examine(signals: Signals, theta: Reals, setup: Setup, from_voltage: bool) -> Response | None:
    """Raises if the carrier's current is not as it should be. Only a sine on the α axis has a `Response`."""
    if setup.injection.waveform != DEFAULT_WAVEFORM:
        return None
    response = measure_response(signals, theta, setup.samples_per_period)
    check_carrier_current(response, setup, from_voltage)
    return response


def measure_response(signals: Signals, theta: Reals | None, samples_per_period: float) -> Response:
    length = round(4 * samples_per_period)
    count = len(signals) // length
    if count < 4:
        raise refusal(Code.TOO_FEW_SAMPLES, samples=str(len(signals)), least=str(4 * length))

    def windows(values: Vectors | Reals) -> NDArray[Any]:
        return np.asarray(values)[: count * length].reshape(count, length)

    weights = np.sin(math.pi * (np.arange(length) + 0.5) / length) ** 2
    weights /= weights.sum()
    current = windows(signals.current)
    mean_current = current @ weights
    keep = np.isfinite(mean_current) & (windows(signals.carrier_v).real.min(axis=1) > 0)
    angles = np.zeros(count) if theta is None else windows(unwrap(theta)).real @ weights
    keep &= np.isfinite(angles)
    if keep.sum() < 4:
        raise refusal(Code.NO_INJECTION)
    ripple, reference = current - mean_current[:, None], -2 * np.exp(-1j * windows(signals.carrier_phase))
    alpha, beta = (ripple.real * reference) @ weights, (ripple.imag * reference) @ weights
    return Response(alpha[keep], beta[keep], angles[keep])


def check_turning(theta: Reals) -> None:
    """`theta` is unwrapped."""
    turns = np.ptp(theta[np.isfinite(theta)]) / math.tau if np.isfinite(theta).any() else 0.0
    if turns < MIN_TURNS:
        raise refusal(Code.TOO_LITTLE_TURNING, turns=turns)


def check_encoder_moves(response: Response) -> None:
    locus = response.locus
    swept = np.sum(np.angle(locus[1:] * locus[:-1].conj()))
    steady = abs(np.mean(locus[1:] * locus[:-1].conj())) > 0.8 * rms(locus) ** 2
    if np.ptp(response.theta) < STILL_RAD and rms(locus) > MIN_SALIENCY and steady and abs(swept) > 2 * math.tau:
        raise refusal(Code.ENCODER_STILL)


def too_weak(found_a: float, expected_a: float, frequency_hz: float) -> CommissioningError:
    return refusal(Code.INJECTION_TOO_WEAK, found_ma=1e3 * found_a, expected_ma=1e3 * expected_a, hz=frequency_hz)


def check_carrier_current(response: Response, setup: Setup, from_voltage: bool) -> None:
    motor, injection = setup.nameplate, setup.injection
    expected = injection.amplitude_v / (math.tau * injection.frequency_hz * max(motor.l_d_h, motor.l_q_h))
    scatter = np.hypot(response.ripple_alpha.std(), response.ripple_beta.std())
    if response.ripple_a < max(0.05 * expected, 0.3 * scatter):
        raise too_weak(response.ripple_a, expected, injection.frequency_hz)
    alpha, beta = response.ripple_alpha.mean(), response.ripple_beta.mean()
    axis = 0.5 * math.atan2(2 * (alpha * beta.conjugate()).real, abs(alpha) ** 2 - abs(beta) ** 2)
    # At rest a strong saliency also tilts the current; over a turn it averages out.
    if abs(axis) > math.radians(40) and np.ptp(response.theta) > math.pi:
        raise refusal(Code.CURRENTS_OFF_AXIS, angle_deg=abs(math.degrees(axis)))
    if from_voltage and abs(wrap_angles(response.lag_rad - 0.75)) > 2.2 and setup.samples_per_period > 8:
        raise refusal(Code.CURRENTS_WRONG_SIGN)


def encoder_direction(signals: Signals, theta: Reals, setup: Setup, response: Response | None) -> int | None:
    """+1 or −1, or None if nothing shows it. Raises if the encoder turns at another rate, or phases are swapped."""
    pole_pairs = setup.nameplate.pole_pairs
    salient = response is not None and rms(response.locus) > MIN_SALIENCY / 2
    by_saliency = _rate(response.locus, response.theta, 2) if response and salient else None
    voltage, angles, forwards = _slow_voltage(signals, theta, setup)
    # The back-EMF turns over with the speed and the resistive drop does not; either may be the larger.
    by_voltage = _nearest_to_one(_rate(voltage * forwards, angles, 1), _rate(voltage, angles, 1))
    if by_saliency and by_voltage and abs(by_saliency + by_voltage) < 0.05 * abs(by_voltage):
        raise refusal(Code.CURRENTS_SWAPPED)
    # Dead time can fake a little saliency, and a load bends the voltage: one witness for the encoder is enough.
    rate = _nearest_to_one(by_saliency, by_voltage)
    if rate is None:
        return None
    if rate != 1 and (
        not by_saliency or (0.5 < abs(rate) < 2 and abs(rate) != 1 and np.isfinite(signals.voltage).any())
    ):
        # A load turns the saliency, and at low speed the voltage too, so the whole equation has the last word.
        left = {k: _unexplained(signals, k * unwrap(theta), setup) for k in {1.0, -1.0, rate}}
        rate = min(
            left, key=lambda k: left[k] * (1 if k != rate else 1.03 if 0.8 < abs(k) < 1.25 and k != -1 else 0.97)
        )
    if abs(rate) != 1:
        raise _wrong_rate(abs(rate), pole_pairs)
    return 1 if rate > 0 else -1


def carrier_delay_samples(signals: Signals, setup: Setup) -> float | None:
    """Roughly, from the carrier's phase; None where resistance and dead time take too much of it to tell."""
    period, motor = setup.samples_per_period, setup.nameplate
    if not setup.injection.amplitude_v or setup.injection.shape.follows_d_axis:
        return None
    turn = np.exp(-1j * signals.carrier_phase[1:])
    voltage, current = (np.nansum(np.diff(signal) * turn) for signal in (signals.voltage, signals.current))
    reactance = math.tau * setup.injection.frequency_hz * 2 / (1 / motor.l_d_h + 1 / motor.l_q_h)
    if not 0.5 * abs(voltage) < reactance * abs(current) < 1.5 * abs(voltage):
        return None
    lag = np.angle(voltage / current) - math.asin(min(reactance * abs(current / voltage), 1.0))
    return float(wrap_angles(lag)) * period / math.tau


def follow_current(signals: Signals, samples_per_period: float) -> Reals:
    """The carrier's phase, moved onto that of the α current averaged over 100 periods.

    For data with no voltage: dead time shifts the current's phase with the load, so no straight line fits it.
    """
    ripple = np.diff(signals.current.real, prepend=np.nan) * np.exp(-1j * signals.carrier_phase)
    # A difference leads its samples by a quarter period less half a sample, and the current is −cos.
    ripple = np.nan_to_num(ripple * 1j * np.exp(1j * math.pi / samples_per_period))
    half, index = round(50 * samples_per_period), np.arange(len(ripple))
    for _ in range(2):
        total = np.r_[0, np.cumsum(ripple)]
        ripple = total[np.minimum(index + half, len(index))] - total[np.maximum(index - half, 0)]
    return signals.carrier_phase + np.angle(ripple)


def _unexplained(signals: Signals, theta: Reals, setup: Setup) -> float:
    return regress(Samples.of(signals, theta, theta, setup).thinned(16_000), setup).unexplained


def _nearest_to_one(*rates: float | None) -> float | None:
    return min(filter(None, rates), key=lambda found: abs(abs(found) - 1), default=None)


def _slow_voltage(signals: Signals, theta: Reals, setup: Setup) -> tuple[Vectors, Reals, Reals]:
    """The voltage without its carrier, the angle then, and the sign of the speed."""
    length = round(4 * setup.samples_per_period) if setup.injection.shape.injects else 2
    count, weights = len(theta) // length, np.hanning(length + 2)[1:-1]
    voltage, angles = (
        np.reshape(part[: count * length], (count, length)) @ weights / weights.sum()
        for part in (signals.voltage, unwrap(theta))
    )
    known = np.isfinite(voltage + angles)
    if known.sum() < 4:
        return np.zeros(1, complex), np.zeros(1), np.zeros(1)
    # Over several windows, since a coarse encoder stands still in most.
    angles = angles[known]
    ahead = np.arange(len(angles)) + np.array([[8], [-8]])
    return voltage[known], angles, np.sign(np.subtract(*angles.take(ahead, mode="clip")))


def _wrong_rate(rate: float, pole_pairs: int) -> CommissioningError:
    pairs = rate * pole_pairs
    if pole_pairs > 1 and abs(rate - pole_pairs) < 0.04 * rate:
        return refusal(Code.ANGLE_IS_MECHANICAL, rate=rate)
    if abs(pairs - round(pairs)) < 0.04 * pairs and round(pairs) >= 1:
        return refusal(Code.POLE_PAIRS, rate=rate, found=round(pairs), stated=pole_pairs)
    return refusal(Code.ENCODER_RATE, rate=rate)


def _rate(vector: Vectors, theta: Reals, harmonic: int) -> float | None:
    """The k at which `vector` turns as e^(j·harmonic·k·θ); None if it follows no such law."""
    span = float(np.ptp(theta))
    if span < STILL_RAD:
        return None
    stride = len(theta) // 4000 + 1
    direction = (vector / np.maximum(np.abs(vector), 1e-300))[::stride]
    theta = theta[::stride]
    # Gather by angle, so that a spectrum over k can be taken whatever the speed did.
    bins = 4096
    index = np.minimum(((theta - theta.min()) / span * bins).astype(int), bins - 1)
    gathered = np.bincount(index, direction.real, bins) + 1j * np.bincount(index, direction.imag, bins)
    spectrum = np.abs(np.fft.fft(gathered, 16 * bins)) / len(theta)
    cycles = np.fft.fftfreq(16 * bins, 1 / bins)
    # Evenly spaced angles repeat the spectrum; the slowest peak is the real one.
    spectrum[np.abs(cycles) * np.percentile(np.abs(np.diff(theta)), 75) > 0.45 * span] = 0
    peak = int(spectrum.argmax())
    if spectrum[peak] < 0.55 or abs(cycles[peak]) < 0.8:
        return None
    for rate in (1.0, -1.0):
        if abs(np.mean(direction * np.exp(-1j * harmonic * rate * theta))) > 0.85 * spectrum[peak]:
            return rate
    return float(cycles[peak] * math.tau / span / harmonic)
