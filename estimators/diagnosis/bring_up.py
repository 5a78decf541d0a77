"""The numerics of the bring-up: how the sensors are wired, and how the encoder sits on the rotor."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, permutations, product

import numpy as np

from estimators.calibration import EncoderAlignment
from estimators.diagnosis.fit import SUSPECT_RATIO
from estimators.findings import Code, Finding, finding, phases_named, refusal
from estimators.parameters import Motor
from estimators.vectors import AXES, PHASES, Reals, Vectors, rms, wrap_angles

CLARKE = 2 / 3 * np.array([AXES.real, AXES.imag])
#: A sensor is dead below this share of the liveliest one's response.
DEAD_SHARE = 0.08
#: A gain is corrected beyond these ratios, of three sensors and of two. The fit takes up what is less.
MOST_GAIN, MOST_GAIN_OF_TWO = 1.06, 1.1
#: Two rates of turning agree within this share.
SAME_RATE = 0.02
#: With frequency, eddy currents lower a winding's impedance by less than the first ratio, and nothing raises it.
MOST_FALL, MOST_RISE = 2.2, 1.35
#: Heat can raise the resistance by this ratio more than the inductance is ever off.
HEAT = 1.3


@dataclass(frozen=True)
class Response:
    """Of the three readings (rows) to a sine on the α and the β axis (columns), with the loop open, A/V."""

    admittance: Vectors
    turn_rad: float  # of the sine, in one sample
    volts: float
    peak_a: float

    @classmethod
    def of(cls, takes: list[tuple[Reals, Vectors, Reals]], turn_rad: float, volts: float) -> "Response":
        """Each take has the readings, the voltage and the injection's phase, for another direction of the voltage."""
        currents, voltages = [], []
        for readings, voltage, phase in takes:
            known = np.isfinite(phase)
            window = np.hanning(len(phase))[known]
            weights = 2 * np.exp(-1j * phase[known]) * window / window.sum()
            currents.append((readings[:, known] - readings[:, known].mean(axis=1, keepdims=True)) @ weights)
            voltages.append([voltage[known].real @ weights, voltage[known].imag @ weights])
        return cls(
            np.linalg.lstsq(np.array(voltages), np.array(currents))[0].T, turn_rad, volts, float(np.abs(currents).max())
        )

    def impedance(self, matrix: Reals) -> Vectors:
        return np.asarray(np.linalg.pinv(CLARKE @ matrix @ self.admittance))


@dataclass(frozen=True)
class Responses:
    """At two amplitudes. The inverter's voltage error is much the same in both, so their difference is free of it."""

    first: Response
    last: Response

    def gain(self, nameplate: Motor, sample_rate_hz: float) -> float:
        """Roughly, of the liveliest sensor."""
        slope = (self.last.peak_a - self.first.peak_a) / (self.last.volts - self.first.volts)
        return float(slope * impedances(nameplate, self.last.turn_rad, sample_rate_hz)[0])

    def ratios(self, matrix: Reals, nameplate: Motor, sample_rate_hz: float) -> tuple[Reals, Reals]:
        """The least and the most that the impedance of the smaller and the larger axis can be, over the nameplate's."""
        first, last = self.first, self.last
        share = min(first.peak_a / max(last.peak_a, 1e-300), 0.9)
        slope = (last.impedance(matrix) - share * first.impedance(matrix)) / (1 - share)
        stated = impedances(nameplate, last.turn_rad, sample_rate_hz)
        least, most = (np.linalg.svd(z, compute_uv=False)[::-1] / stated for z in (slope, last.impedance(matrix)))
        return np.minimum(least, most), most


def judge_impedance(
    slow: Responses, faster: list[Responses], matrix: Reals, nameplate: Motor, sample_rate_hz: float
) -> tuple[Motor, float, list[Finding]]:
    """The motor as the current loop should take it, its impedance over the nameplate's, and what that suggests."""

    def inductive(responses: Responses) -> bool:
        return impedances(nameplate, responses.last.turn_rad, sample_rate_hz)[0] > 2 * nameplate.resistance_ohm

    bounds = {each.last.turn_rad: each.ratios(matrix, nameplate, sample_rate_hz) for each in (slow, *faster)}
    (slow_least, slow_most), found, change = bounds[slow.last.turn_rad], [], dict[str, float]()
    ratios, changes = np.minimum(bounds[faster[0].last.turn_rad][0], slow_most), []
    for lower, higher in combinations(sorted((slow, *faster), key=lambda each: each.last.turn_rad), 2):
        (low_least, low_most), (high_least, high_most) = bounds[lower.last.turn_rad], bounds[higher.last.turn_rad]
        rise, fall = float((high_least / low_most).max()), float((low_least / high_most).max())
        margin = 1 if inductive(lower) else HEAT**2
        changes += [rise - 1] * (rise > margin * MOST_RISE) + [1 / fall - 1] * (fall > margin * MOST_FALL)
    if changes:
        ratios = slow_least
        found.append(finding(Code.OUTPUT_FILTER, percent=100 * max(map(abs, changes))))
    elif ratios.min() > SUSPECT_RATIO * (1 if inductive(faster[0]) else HEAT):
        found.append(finding(Code.SENSORS_READ_LOW, scale=1 / ratios.mean()))
        change["resistance_ohm"] = float(ratios.mean()) * nameplate.resistance_ohm
    if change or (inductive(faster[0]) and not found and np.abs(np.log(ratios)).max() > math.log(SUSPECT_RATIO)):
        axes = sorted(("l_d_h", "l_q_h"), key=lambda key: getattr(nameplate, key))
        change |= {key: float(ratio) * getattr(nameplate, key) for key, ratio in zip(axes, ratios, strict=True)}
    return nameplate.model_copy(update=change), float(ratios.mean()), found


def impedances(motor: Motor, turn_rad: float, sample_rate_hz: float) -> Reals:
    """Of the smaller and the larger axis, as a sampled drive sees them."""
    reactances = 2 * math.sin(turn_rad / 2) * sample_rate_hz * np.sort([motor.l_d_h, motor.l_q_h])
    return np.asarray(np.hypot(reactances, motor.resistance_ohm * math.cos(turn_rad / 2)))


def sensor_matrix(
    slow: Response, frozen_a: Reals, two_sensors: bool, delay_samples: float, nameplate: Motor
) -> tuple[Reals, list[Finding]]:
    """The matrix that turns the readings into the phase currents, and the faults that it corrects.

    A winding's admittance is symmetric, and its current lags by less than a quarter period. Of all the ways in which
    the sensors could be wired, only the true one shows both. `frozen_a` is 0, or what a sensor reads with no current.
    """
    _refuse_silent_sensors(slow.admittance, frozen_a)
    real = (slow.admittance * np.exp(1j * (math.pi / 4 + delay_samples * slow.turn_rad))).real
    saliency = abs(math.log(nameplate.l_q_h / nameplate.l_d_h))

    def misfit(wiring: _Wiring) -> float:
        y = CLARKE @ wiring.matrix @ real
        if np.trace(y) <= 0 or np.linalg.det(y) <= 0:
            return math.inf
        # With two sensors a wrong wiring can be symmetric too, but it has too much saliency.
        too_salient = max(math.log(np.linalg.cond(y)) - saliency, 0.0) if two_sensors else 0.0
        changes = 0.02 * len(wiring.findings()) + two_sensors * 0.08 * np.ptp(np.log(np.abs(wiring.gains)))
        return float(abs(y[0, 1] - y[1, 0]) / np.trace(y) + 0.3 * too_salient + changes)

    best = min(_of_two(real) if two_sensors else _of_three(slow.admittance), key=misfit)
    if misfit(best) > 1:
        raise refusal(Code.SENSORS_OPPOSE)
    return best.matrix, best.findings()


@dataclass(frozen=True)
class _Wiring:
    """Each sensor's phase and gain. Without a third, its phase is the rest."""

    phases: tuple[int, ...]
    gains: tuple[float, ...]

    @property
    def matrix(self) -> Reals:
        matrix = np.zeros((3, 3))
        matrix[self.phases, range(len(self.phases))] = 1 / np.array(self.gains)
        if len(self.phases) == 2:
            matrix[3 - sum(self.phases)] = -matrix.sum(axis=0)
        return matrix

    def findings(self) -> list[Finding]:
        found = []
        if self.phases != (0, 1, 2)[: len(self.phases)]:
            order = [*self.phases, 3 - sum(self.phases)][:3]
            found.append(finding(Code.SENSOR_ORDER, True, order=", ".join(PHASES[phase] for phase in order)))
        if backwards := "".join(PHASES[k] for k, gain in enumerate(self.gains) if gain < 0):
            found.append(finding(Code.SENSOR_REVERSED, True, phases=backwards))
        odd = [(PHASES[k], abs(gain)) for k, gain in enumerate(self.gains) if abs(gain) != 1]
        return found + [finding(Code.SENSOR_GAIN, True, phases=phase, gain=gain) for phase, gain in odd]


def _of_three(admittance: Vectors) -> Iterator[_Wiring]:
    """The currents sum to zero, which gives the gains but for a common factor."""
    gains = 1 / np.linalg.svd(np.hstack([admittance.real, admittance.imag]))[0][:, -1]
    gains = _rounded(gains / np.median(np.abs(gains)), MOST_GAIN)
    for phases, sign in product(permutations(range(3)), (1, -1)):
        yield _Wiring(phases, tuple(sign * gains))


def _of_two(real: Reals) -> Iterator[_Wiring]:
    """Only the symmetry can give their gains' ratio. The one that reads more is taken as right, which is safer."""
    for phases in permutations(range(3), 2):
        shares = CLARKE @ _Wiring(phases, (1.0, 1.0)).matrix
        first, second = (shares[0, k] * real[k, 1] - shares[1, k] * real[k, 0] for k in range(2))
        ratio = abs(second / first) if first * second else 1.0
        sizes = _rounded(np.array([1, ratio]) / max(1, ratio), MOST_GAIN_OF_TWO)
        for signs, gains in product(product((1, -1), repeat=2), (np.ones(2), sizes)):
            yield _Wiring(phases, tuple(gains * signs))


def _rounded(gains: Reals, most: float) -> Reals:
    return np.where(np.abs(np.log(np.abs(gains))) < math.log(most), np.sign(gains), gains)


def _refuse_silent_sensors(admittance: Vectors, frozen_a: Reals) -> None:
    sizes = np.linalg.norm(admittance, axis=1)
    if not (silent := sizes < DEAD_SHARE * sizes.max()).any():
        return
    phases = phases_named(silent)
    if frozen_a[silent].any():
        raise refusal(Code.SENSOR_FROZEN, phases=phases, reading_a=float(np.abs(frozen_a[silent]).max()))
    # With a phase open, a voltage along its axis drives no current through the other two either.
    axis = AXES[silent][0]
    if silent.sum() == 1 and np.linalg.norm(admittance @ [axis.real, axis.imag]) < 0.15 * np.linalg.norm(admittance):
        raise refusal(Code.PHASE_OPEN, phases=phases)
    raise refusal(Code.SENSOR_DEAD, phases=phases)


@dataclass(frozen=True)
class Turning:
    """Short intervals while the load motor turns the rotor, and the drive holds a small current and then its opposite.

    The inverter's voltage error follows the current's sign, and the magnet's back-EMF does not, which tells them apart.
    """

    voltage: Vectors  # the mean over each interval, V
    current: Vectors  # at its start and its end, as two columns
    direction: Vectors  # of the current's reference, in the stator frame
    seconds: float

    def rotor(self, angle: Reals, motor: Motor) -> tuple[float, complex, float]:
        """For an `angle` that is meant to be electrical, in two columns: how many times as fast the rotor turns,
        its flux or saliency as a share of the nameplate's with the d axis' angle where `angle` is 0, and the misfit."""
        span = float(np.ptp(angle))
        rates = np.arange(-40, 40, 0.5 / span) if span < 1 else np.arange(-12, 12, 0.5 / span)
        rates = rates[(np.abs(rates) > 0.05) & (np.abs(rates) * np.abs(np.diff(angle)).max() < 1.5)]
        rate = float(min(rates, key=lambda rate: self._fit(rate * angle, motor)[2]))
        for width in (0.5 / span, 0.05 / span):
            rate = float(min(rate + width * np.linspace(-1, 1, 21), key=lambda rate: self._fit(rate * angle, motor)[1]))
        return rate, *self.axis(rate * angle, motor)

    def axis(self, angle: Reals, motor: Motor) -> tuple[complex, float]:
        return self._fit(angle, motor)[:2]

    def _fit(self, angle: Reals, motor: Motor) -> tuple[complex, float, float]:
        """Also returns the misfit of only the term that the nameplate makes the larger, lest one pass for the other."""
        rotor, half_difference = np.exp(1j * angle), 0.5 * (motor.l_d_h - motor.l_q_h)
        terms = np.diff([motor.pm_flux_wb * rotor, half_difference * rotor**2 * self.current.conj()])[..., 0].T
        terms /= self.seconds
        winding = motor.resistance_ohm * self.current.mean(axis=1)
        winding += 0.5 * (motor.l_d_h + motor.l_q_h) * np.diff(self.current)[:, 0] / self.seconds
        others = np.column_stack([np.ones(len(rotor)), self.direction, self.direction.conj()])
        by_magnet = motor.has_magnet and rms(terms[:, 0]) > 0.3 * rms(terms[:, 1])

        def solve(columns: Vectors) -> tuple[Vectors, float]:
            design = np.hstack([columns, others])
            found = np.linalg.lstsq(design, self.voltage - winding, rcond=1e-9)[0]
            return found, rms(self.voltage - winding - design @ found) / solve_none

        left = self.voltage - winding
        solve_none = rms(left - others @ np.linalg.lstsq(others, left, rcond=1e-9)[0]) + 1e-300
        ((magnet, saliency, *_), misfit), larger = solve(terms), int(rms(terms[:, 1]) > rms(terms[:, 0]))
        axis = magnet if by_magnet else abs(saliency) * np.exp(0.5j * np.angle(saliency))
        if not by_magnet and motor.has_magnet and (axis * np.conj(magnet)).real < 0:
            axis = -axis
        return complex(axis), misfit, solve(terms[:, [larger]])[1]


def align_encoder(turning: Turning, encoder: Reals, load: Reals, motor: Motor) -> tuple[EncoderAlignment, float, float]:
    """`encoder` and `load` are the shaft's angle by each, times the pole pairs.

    Returns the alignment, the flux as a share of the nameplate's, and the encoder's rate over the load drive's.
    """
    by_load = float(np.sum(np.diff(encoder)) / np.sum(np.diff(load)))
    if abs(by_load) < 0.05:
        _, axis, misfit = turning.rotor(load, motor)
        raise refusal(Code.ENCODER_STILL if abs(axis) > 0.3 and misfit < 0.7 else Code.SHAFT_STILL)
    rate, axis, misfit = turning.rotor(encoder, motor)
    if abs(axis) < 0.05 or misfit > 0.8:
        raise refusal(Code.NO_BACK_EMF)
    if abs(abs(rate) - 1) > SAME_RATE:
        pairs = abs(rate) * motor.pole_pairs
        whole = round(pairs) >= 1 and abs(pairs - round(pairs)) < SAME_RATE * pairs
        if whole and abs(abs(rate * by_load) - 1) > SAME_RATE:
            raise refusal(Code.POLE_PAIRS, rate=abs(rate), found=round(pairs), stated=motor.pole_pairs)
        raise refusal(Code.ENCODER_RATE, rate=abs(rate))
    direction = 1 if rate > 0 else -1
    axis = turning.axis(direction * encoder, motor)[0]
    offset = float(wrap_angles(-np.angle(axis)))
    return EncoderAlignment(offset_rad=offset, direction=direction), abs(axis), by_load  # type: ignore[arg-type]
