"""What has changed in a rig since it was commissioned, or during a record, by the calibration's voltage equation."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

from estimators import drive_model
from estimators.base import Setup, Signals
from estimators.calibration import Calibration
from estimators.commissioning.encoder import resolution, smooth
from estimators.commissioning.residual import Model, trace
from estimators.commissioning.samples import Samples
from estimators.encoder_errors import unwrap
from estimators.findings import Code, Finding, finding
from estimators.vectors import PHASES, Reals, Vectors, wrap_angles
from ipmsm_kernels import new_record

WINDOWS, LEAST_WINDOW_S, MOST_SAMPLES = 8, 0.25, 24_000
#: A change is a finding from here: the encoder's offset, rad; the sensors' scale and mismatch; one phase's resistance.
MOST_OFFSET, MOST_SCALE, MOST_MISMATCH, MOST_JOINT = 0.1, 1.3, 0.03, 0.3
#: A winding warms by up to the first ratio, but not by the second within two windows.
MOST_WARMING, MOST_STEP = 1.7, 1.3
#: It must also be this many standard deviations.
EVIDENCE = 5.0
#: The inverter's voltage error and the back-EMF may be off by these shares, in just the way that looks like a change.
MOST_DROP_ERROR, MOST_FLUX_ERROR = 0.02, 0.02
OFFSET, SCALE, RESISTANCE, JOINT, MISMATCH = 0, 1, 2, slice(3, 5), slice(5, 7)


@dataclass(frozen=True)
class Window:
    """The changes that best explain a stretch of the record, indexed as above."""

    change: Reals
    deviation: Reals
    #: The residual's energy before the changes, and after.
    before: float
    after: float

    def size(self, index: int | slice) -> float:
        """The least that it can be."""
        return max(float(np.linalg.norm(self.change[index]) - EVIDENCE * np.max(self.deviation[index])), 0.0)


def changes(signals: Signals, theta: Reals, setup: Setup, calibration: Calibration, matched: bool) -> list[Finding]:
    """`theta` is by the calibration, which must have a drive model. `matched` sensors are known to have one gain."""
    reading = unwrap(theta)
    if np.isfinite(reading).sum() < 100 or resolution(reading) > 2 * MOST_OFFSET:
        return []
    smoothed, model = smooth(reading, setup.sample_rate_hz, round(setup.cycle_samples)), _model(setup, calibration)
    samples = Samples.of(signals, smoothed, smoothed, setup).thinned(MOST_SAMPLES)
    count = min(max(round(len(signals) / setup.sample_rate_hz / LEAST_WINDOW_S), 1), WINDOWS)
    edges = np.linspace(0, len(samples.theta), count + 1).astype(int)
    parts = (samples.between(first, end) for first, end in pairwise(edges))
    windows = [window for part in parts if (window := _examine(part, model, setup, calibration, matched))]
    injected = setup.injection.shape.injects and calibration.conditions.injection.shape.injects
    return _judge(windows, setup.motor.resistance_ohm, injected) if windows else []


def bad_joint(imbalance_ohm: complex) -> Finding:
    """From the resistance that multiplies conj(i): a third of one phase's excess, at twice its axis' angle."""
    phase = PHASES[round(-np.angle(imbalance_ohm) * 3 / math.tau) % 3]
    return finding(Code.BAD_JOINT, phases=phase, excess_ohm=3 * abs(imbalance_ohm))


def _judge(windows: list[Window], resistance_ohm: float, injected: bool) -> list[Finding]:
    """One cause at most: a fault that the regression does not hold shows in several of its terms."""
    clear = [window for window in windows if window.after < 0.5 * window.before]

    unexplained = [finding(Code.MODEL_CHANGED)]

    def worst(index: int | slice, least: float) -> Window | None:
        return max((w for w in clear if w.size(index) > least), key=lambda w: w.size(index), default=None)

    # With no injection there is no instrument, and the inductances are uncertain.
    if injected and (window := worst(MISMATCH, MOST_MISMATCH)):
        mismatch = 3 * float(np.linalg.norm(window.change[MISMATCH]))
        return [finding(Code.SENSOR_MISMATCH, percent=100 * mismatch)] if mismatch < 1 else unexplained
    if injected and (window := worst(SCALE, 1 - 1 / MOST_SCALE)) and window.change[SCALE] > -0.99:
        # A wrong scale changes the resistance as it does the inductances.
        ratio, ohm = 1 + window.change[SCALE], resistance_ohm + window.change[RESISTANCE]
        apart = abs(ohm - ratio * resistance_ohm) - EVIDENCE * window.deviation[RESISTANCE]
        return (
            [finding(Code.SENSOR_SCALE_CHANGED, scale=1 / ratio)]
            if apart <= 0.5 * ratio * resistance_ohm
            else unexplained
        )
    if window := worst(OFFSET, MOST_OFFSET):
        offsets = np.unwrap([w.change[OFFSET] for w in windows if w.deviation[OFFSET] < 0.3 * MOST_OFFSET])
        if len(offsets) > 1 and np.ptp(offsets) > MOST_OFFSET:
            return [finding(Code.ENCODER_SLIPS, moved_rad=float(np.ptp(offsets)))]
        return [finding(Code.ENCODER_MOVED, moved_rad=abs(window.change[OFFSET]))]
    if window := worst(JOINT, MOST_JOINT / 3 * resistance_ohm):
        return [bad_joint(complex(*window.change[JOINT]))]
    if not resistance_ohm:
        return []
    if window := worst(RESISTANCE, (MOST_WARMING - 1) * resistance_ohm):
        ratio = 1 + window.change[RESISTANCE] / resistance_ohm
        return [finding(Code.RESISTANCE_CHANGED, ratio=ratio)] if ratio > 0 else unexplained
    for first, second in (*pairwise(windows), *zip(windows, windows[2:], strict=False)):
        low, high = sorted(resistance_ohm + each.change[RESISTANCE] for each in (first, second))
        least = high - EVIDENCE * max(first.deviation[RESISTANCE], second.deviation[RESISTANCE])
        if (
            least > MOST_STEP * low
            and low > 0.35 * resistance_ohm
            and any(each is first or each is second for each in clear)
        ):
            ohms = [resistance_ohm + each.change[RESISTANCE] for each in windows]
            return [finding(Code.RESISTANCE_CHANGED, ratio=max(ohms) / max(min(ohms), 0.5 * low))]
    return []


def _model(setup: Setup, calibration: Calibration) -> Model:
    assert calibration.drive
    d, eddy = new_record(drive_model.DRIVE), calibration.eddy_currents
    commands = drive_model.configure(d, calibration.drive, setup.motor.resistance_ohm, setup.sample_rate_hz)
    lag = eddy.time_constant_s * setup.sample_rate_hz if eddy else 1.0
    pole = math.exp(-1 / lag)
    return Model(
        d, commands, setup.magnetics(), complex(eddy.l_d_h, eddy.l_q_h) * lag * (1 - pole) if eddy else 0j, pole
    )


def _examine(samples: Samples, model: Model, setup: Setup, calibration: Calibration, matched: bool) -> Window | None:
    """Gauss–Newton on the offset, since that alone may be far from its tangent."""
    current, ripple_a = np.nan_to_num(samples.current), _ripple_a(setup)
    within = np.abs(current) < 1.25 * calibration.conditions.peak_current_a + 2 * ripple_a
    # Around a step of the current, the instrument is not the current.
    stepping = np.abs(current - samples.instrument) > 0.03 * calibration.conditions.peak_current_a + 0.5 * ripple_a
    steady = ~maximum_filter1d(stepping & samples.settled, 2 * samples.wait)
    counted = samples.settled & within & steady & (np.abs(samples.voltage) > 0)
    if counted.sum() < 20 * setup.cycle_samples:
        return None

    def at(offset: float) -> Window:
        return _regress(samples, counted, offset, model, setup, calibration, matched)

    first = window = at(0.0)
    if abs(first.change[OFFSET]) > 0.5 * MOST_OFFSET or first.after > 30 * _expected(counted, setup, calibration):
        turn = math.tau if setup.motor.has_magnet else math.pi
        # At rest half a turn shows in nothing, so a far offset has to explain much more.
        starts = [first, *map(at, wrap_angles(np.arange(1, 6) * turn / 6, turn).tolist())]
        for _ in range(2):
            starts = [at(float(wrap_angles(start.change[OFFSET], turn))) for start in starts]
        window = min(starts, key=lambda w: w.after * (1 + abs(w.change[OFFSET])) * (1 + 10 * (w.change[SCALE] < -0.9)))
    return replace(window, before=first.before)


def _ripple_a(setup: Setup) -> float:
    return setup.injection.ripple_a(min(setup.motor.l_d_h, setup.motor.l_q_h))


def _expected(counted: np.ndarray, setup: Setup, calibration: Calibration) -> float:
    """Roughly the residual's energy on a rig that is as it was commissioned."""
    assert calibration.drive
    drive, motor = calibration.drive, setup.motor
    slow = drive.slow_voltage_v * setup.cycle_samples / 3 / setup.sample_rate_hz
    return float(counted.sum()) * (slow**2 + 2 * (max(motor.l_d_h, motor.l_q_h) * drive.current_noise_a) ** 2)


def _regress(
    samples: Samples,
    counted: np.ndarray,
    offset: float,
    model: Model,
    setup: Setup,
    calibration: Calibration,
    matched: bool,
) -> Window:
    assert calibration.drive
    rotor, step, motor = np.exp(1j * (samples.theta + offset)), 1 / setup.sample_rate_hz, setup.motor
    # The terms are of the instrument, or noise in the current would pass for a change of its scale.
    missed, traced = trace(model, samples, rotor)["residual"].copy(), trace(model, samples.instrumented(), rotor)
    current, drop_v = traced["current"], calibration.drive.drop_at_most_v(calibration.conditions.peak_current_a)
    middle, size_a = 0.5 * step * (current + np.roll(current, 1)), max(float(np.abs(current[counted]).max()), 1e-9)

    def rise(flux: Vectors) -> Vectors:
        return np.diff(flux, prepend=flux[:1])

    def through_winding(current: Vectors) -> Vectors:
        flux = traced["inductance"] * current + traced["saliency"] * current.conj()
        return rise(flux) + motor.resistance_ohm * 0.5 * step * (current + np.roll(current, 1))

    ohm = motor.resistance_ohm + drop_v / size_a
    # Each with the size that it may have. The last three only take up what would otherwise bias the others.
    terms = [
        (rise(traced["by_angle"]), 1.0),
        (rise(traced["inductance"] * current + traced["saliency"] * current.conj()), 1.0),
        (middle, 3 * ohm),
        *((unit * middle.conj(), ohm) for unit in (1, 1j)),
        *((through_winding(unit * current.conj()), 0.01 if matched else 0.3) for unit in (1, 1j)),
        (rise(rotor), 0.1 * motor.pm_flux_wb),
        *((np.full(len(rotor), unit * step), 0.02 * ohm * size_a) for unit in (1 + 0j, 1j)),
    ]

    def leaky_sum(steps: Vectors) -> Reals:
        summed = lfilter([1], [1, -math.exp(-3 / setup.cycle_samples)], np.where(counted, steps, 0))
        return np.ascontiguousarray(summed[..., counted]).view(np.float64)

    sizes = np.array([size for _, size in terms])
    design, residual = sizes[:, None] * leaky_sum(np.array([term for term, _ in terms])), leaky_sum(missed)
    curvature, pull = design @ design.T, design @ residual
    left = residual - np.linalg.lstsq(curvature, pull, rcond=1e-9)[0] @ design
    # What the model misses is no white noise: the drop's error may stay the same for the whole window.
    off_v = (
        MOST_DROP_ERROR * drop_v
        + MOST_FLUX_ERROR
        * np.abs(rise(rotor) * (motor.pm_flux_wb + traced["inductance"] * np.abs(current)))[counted].mean()
        / step
    )
    steady = off_v / EVIDENCE * step * setup.cycle_samples / 3
    variance = 4 * setup.cycle_samples * float(np.mean(left**2)) + float(counted.sum()) * steady**2 + 1e-300
    covariance = np.linalg.inv(curvature / variance + np.eye(len(sizes)))
    solution = covariance @ pull / variance
    change = sizes * solution
    change[OFFSET] += offset
    after = float(np.sum((residual - solution @ design) ** 2))
    return Window(change, sizes * np.sqrt(np.abs(np.diag(covariance))), float(residual @ residual), after)
